"""The rules of headers and current packets (C1, C2, C5 to C8, E1, E2, F1)."""

from collections.abc import Iterator

import numpy as np

from tmled.host.hil.experiments import wrong_headers
from tmled.host.hil.part import TAIL, PartUnderTest, Script, Seen
from tmled.host.hil.program import Played
from tmled.host.hil.rules_data import forwarding
from tmled.host.hil.verdicts import Check, judged, read, stated
from tmled.protocol.frames import current_codes
from tmled.protocol.framing import Mode


def bits_before_do(seen: Seen, sent: Played) -> str:
    starts, _ = seen.pulses(sent)
    if not len(starts):
        return "never"
    return f"after {np.searchsorted(sent.starts, starts[0], side='right') - 1} bits"


def c1_header(part: PartUnderTest) -> Iterator[Check]:
    script = Script(part)
    sent = script.send(part.frame("red"))
    for wrong in wrong_headers(part):
        script.send(part.frame("green", header=wrong))
    shown = script.look()
    seen = script.run()
    yield stated("forwarded", forwarding(seen, sent), (part.header() + TAIL).hex())
    if part.chips == 1:
        yield read("DO starts", bits_before_do(seen, sent), f"after {part.chip.word_bits} bits")
    if part.has_outputs:
        taken = seen.color(shown) == "green"
        yield stated("word behind a wrong header", "shown" if taken else "not shown", "not shown")


def c2_wrong_header(part: PartUnderTest) -> Iterator[Check]:
    script = Script(part)
    script.send(part.frame("red"))
    sent = [script.send(part.frame("green", header=wrong)) for wrong in wrong_headers(part)]
    shown = script.look()
    seen = script.run()
    passed = [wrong + TAIL for wrong in wrong_headers(part) if part.chip.format.passes_bad]
    all_sent = Played(sent[0].starts, sent[-1].end)
    yield read("forwarded", forwarding(seen, all_sent), b"".join(passed).hex() or "nothing")
    if part.has_outputs:
        yield read("outputs", seen.color(shown), "red")


def _with_codes(part: PartUnderTest, *codes: int) -> bytes:
    """The header with these current codes for R, G and B. Any W has that of B."""
    return part.chip.format.write_header(
        Mode.NORMAL, dict(zip("RGBW", (*codes, codes[-1]), strict=True))
    )


def c5_codes(part: PartUnderTest) -> Iterator[Check]:
    script = Script(part)
    zero = script.show(part.frame("white", header=_with_codes(part, 1, 0, 1)))
    top_bit = script.show(part.frame("white", header=_with_codes(part, 0x80, 0x81, 1)))
    seen = script.run()
    yield read("white with code 0 for G", seen.color(zero), "magenta")
    yield read("white with code 80 for R", seen.color(top_bit), "cyan")


def c6_standby(part: PartUnderTest) -> Iterator[Check]:
    script = Script(part)
    script.send(part.frame("red"))
    asleep = script.show(part.frame("white", header=_with_codes(part, 0, 0, 0)))
    waking = script.send(part.frame("green"))
    awake = script.look()
    seen = script.run()
    yield stated("with no current", seen.color(asleep), "black")
    yield stated("next frame", seen.color(awake), "green")
    yield read("forwarded", forwarding(seen, waking), (part.header() + TAIL).hex())


def c7_levels(part: PartUnderTest) -> Iterator[Check]:
    chip = part.chip
    middle = 1 << chip.level_bits - 1
    periods = round(25e-3 * chip.pwm_frequency.typical)
    script = Script(part)
    steps = (0, 1, 16)
    spans = [script.show(part.frame(part.levels([middle + up, 0, 0])), periods) for up in steps]
    seen = script.run()
    base, one, sixteen = (seen.duties(span)[0] * 2**chip.level_bits for span in spans)
    yield judged(
        "levels 1 and 16 higher",
        f"{one - base:.1f} and {sixteen - base:.1f} steps brighter",
        "1 and 16 steps brighter",
        datasheet=sixteen - base > 4,
        reading=abs(one - base - 1) < 0.9 and abs(sixteen - base - 16) < 2,
    )


def c8_test_mode(part: PartUnderTest) -> Iterator[Check]:
    script = Script(part)
    script.send(part.frame("red"))
    sent = script.send(part.frame("green", header=part.header(Mode.TEST)))
    shown = script.look()
    seen = script.run()
    yield read("forwarded", forwarding(seen, sent), (part.header(Mode.TEST) + TAIL).hex())
    yield read("outputs", seen.color(shown), "red")


def e1_current_packets(part: PartUnderTest) -> Iterator[Check]:
    packet, groups = part.chip.format.current_packet(current_codes(part.chip)), part.chip.groups
    script = Script(part)
    script.send(part.frame("green"))
    after_currents = script.show(part.frame(packet * groups))
    mixed = script.show(part.frame(packet + part.word("blue")[len(packet) :]))
    seen = script.run()
    yield stated("green, then currents", seen.color(after_currents), "green")
    yield read("mixed word", seen.color(mixed), "/".join(["green"] + ["blue"] * (groups - 1)))


def e2_test_bit(part: PartUnderTest) -> Iterator[Check]:
    packet, groups = part.chip.format.current_packet(current_codes(part.chip)), part.chip.groups
    script = Script(part)
    script.send(part.frame("green"))
    testing = script.show(part.frame((packet[:-1] + bytes([packet[-1] | 1])) * groups))
    script.send(part.frame(packet * groups))
    normal = script.show(part.frame("blue"))
    seen = script.run()
    yield read("set", seen.color(testing), "black")
    yield stated("clear", seen.color(normal), "blue")


def f1_top_level(part: PartUnderTest) -> Iterator[Check]:
    script = Script(part)
    script.send(part.frame("green"))
    shown = script.show(
        part.frame(part.levels([0xFF, 0, 0, 0][: part.chip.channels] * part.chip.groups))
    )
    yield stated("green, then FF0000", script.run().color(shown), "red")
