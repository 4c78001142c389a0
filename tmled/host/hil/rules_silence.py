"""The rules of backup inputs and timeouts (B1 to B3, C3, C4, E5 to E8, F2, G1)."""

from collections.abc import Callable, Iterator

from tmled.host.hil import experiments
from tmled.host.hil.experiments import BACKUP_COLORS, Changeover, leave_din, probe
from tmled.host.hil.part import TAIL, PartUnderTest, Script, Seen, color_name
from tmled.host.hil.program import Played
from tmled.host.hil.rules_data import forwarding
from tmled.host.hil.rules_framing import bits_before_do
from tmled.host.hil.verdicts import Check, judged, near, read, stated
from tmled.protocol.frames import backup_frame
from tmled.protocol.framing import Mode


def _with_changeover(
    rule: Callable[[PartUnderTest, Changeover], Iterator[Check]],
) -> Callable[[PartUnderTest], Iterator[Check]]:
    """A part that never hears FDIN is asked no more: FDIN-only mode would leave it deaf."""

    def run(part: PartUnderTest) -> Iterator[Check]:
        if found := part.once(experiments.changeover):
            yield from rule(part, found)
        else:
            yield stated("frames on FDIN alone", "never heard (is FDIN wired?)", "heard")

    return run


def _heard(seen: Seen, sent: Played) -> str:
    return "heard" if len(seen.pulses(sent)[0]) else "ignored"


def _to_fdin(script: Script, found: Changeover) -> Played:
    """Move the chip to FDIN, with time to spare. Returns the first probe that it hears there."""
    *before, last = found.frames
    return leave_din(script, [*before, last * 5 // 4])[-1]


@_with_changeover
def dropped_word(part: PartUnderTest, found: Changeover) -> Iterator[Check]:
    """B1, C3 and E6, of which only the last is a reading."""
    chip = part.chip
    script = Script(part)
    sent = _to_fdin(script, found)
    shown = script.look()
    seen = script.run()
    judge = read if chip.policy.prefers_din else stated
    dropped = "unclear" if found.dropped is None else str(found.dropped)
    yield judge("words dropped", dropped, str(int(chip.dummy_word)))
    if part.has_outputs:
        yield judge("of red, green, blue", seen.color(shown), BACKUP_COLORS[chip.dummy_word])
    if chip.header_bits:
        yield read(
            "DO starts",
            bits_before_do(seen, sent),
            f"after {(1 + chip.dummy_word) * chip.word_bits} bits",
        )


def _back_to_din(part: PartUnderTest, found: Changeover, by: int) -> Check:
    script = Script(part)
    _to_fdin(script, found)
    probes = probe(script, script.now, experiments.ladder(part), fdin=False)
    return _frame_count("back on DIN", experiments.first_heard(script, probes)[0], by)


def _frame_count(what: str, index: int | None, by: int) -> Check:
    return judged(
        what,
        "never" if index is None else f"with frame {index + 1}",
        f"by frame {by}",
        datasheet=index is not None,
        reading=index is not None and index < by,
    )


def _with_both(part: PartUnderTest, found: Changeover | None = None) -> str:
    """Which input is forwarded after some frames on both, from DIN or else from FDIN."""
    script = Script(part)
    if found:
        _to_fdin(script, found)
    other = backup_frame(part.chip, part.frame("green", TAIL[::-1]))
    sent = [script.send(part.frame("red"), other) for _ in range(6)]
    return "DIN" if script.run().forwarded(sent[-1], part.header() + TAIL) else "not DIN"


@_with_changeover
def b2_changeover(part: PartUnderTest, found: Changeover) -> Iterator[Check]:
    yield _frame_count("on FDIN", len(found.frames) - 1, by=3)
    yield _back_to_din(part, found, by=3)
    yield read("with frames on both", _with_both(part), "DIN")


@_with_changeover
def one_way_changeover(part: PartUnderTest, found: Changeover) -> Iterator[Check]:
    """B1 and B2 of a chip that stays on FDIN, which can be asked only once."""
    yield _frame_count("on FDIN", len(found.frames) - 1, by=2)
    yield stated("words dropped", str(found.dropped), str(int(part.chip.dummy_word)))


def _changeover_time(part: PartUnderTest, found: Changeover) -> Check:
    assert part.chip.changeover_timeout
    return near("on FDIN after", found.time / part.clock, part.chip.changeover_timeout, "s")


@_with_changeover
def c4_changeover(part: PartUnderTest, found: Changeover) -> Iterator[Check]:
    yield _changeover_time(part, found)

    script = Script(part)
    late = [found.time * 5 // 4]
    [back] = probe(script, _to_fdin(script, found).end, late, fdin=False)
    fixed = script.send(part.frame("black", header=part.header(Mode.DIN_ONLY)))
    [on_fdin] = probe(script, fixed.end, late, fdin=True)
    fixed = script.send(part.frame("black", header=part.header(Mode.FDIN_ONLY)))
    [on_din] = probe(script, fixed.end, late, fdin=False)
    [still] = probe(script, script.now, [0], fdin=True)
    seen = script.run()
    yield stated("DIN after another silence", _heard(seen, back), "heard")
    yield stated("FDIN in DIN-only mode", _heard(seen, on_fdin), "ignored")
    yield stated("DIN in FDIN-only mode", _heard(seen, on_din), "ignored")
    yield stated("FDIN in FDIN-only mode", _heard(seen, still), "heard")


@_with_changeover
def e5_changeover(part: PartUnderTest, found: Changeover) -> Iterator[Check]:
    yield _changeover_time(part, found)
    yield _back_to_din(part, found, by=2)
    yield stated("with frames on both", _with_both(part, found), "DIN")


def _seconds(part: PartUnderTest, cycles: int | None) -> float | None:
    return None if cycles is None else cycles / part.clock


def b3_standby(part: PartUnderTest) -> Iterator[Check]:
    timeout = part.chip.standby_timeout
    assert timeout
    yield near("dark after", _seconds(part, experiments.time_to_dark(part, timeout)), timeout, "s")
    script = Script(part)
    awake = script.show(part.frame("red"))
    asleep = script.show(part.frame("black"))
    in_standby = script.send(part.frame("black"))
    seen = script.run()
    yield stated("next word", seen.color(awake), "red")
    yield stated("all-zero word", seen.color(asleep), "black")
    yield read("forwarded in standby", forwarding(seen, in_standby), TAIL.hex())


def e7_held(part: PartUnderTest) -> Iterator[Check]:
    timeout = part.chip.held_timeout
    assert timeout
    dark = experiments.time_to_dark(part, timeout, hold=True)
    yield stated("outputs", "stay on" if dark is None else "off", "off")
    if dark is None:
        return
    yield near("after", dark / part.clock, timeout, "s", binding=False)
    script = Script(part)
    script.send(part.frame("red"))
    # The demo pattern may also have made the output dark, but would light one again.
    since = script.now
    script.wait(since + 2 * dark + part.cycles(1.1 * (part.chip.demo_start or 0)), hold=True)
    held, released = (since + dark * 5 // 4, script.now), script.look()
    seen = script.run()
    yield stated("for as long as it is held", seen.color(held), "black")
    yield read("once released", seen.color(released), "red")


def demo_start(part: PartUnderTest) -> Iterator[Check]:
    """E8 and F2."""
    chip = part.chip
    assert chip.demo_timeout
    found = part.once(experiments.demo)
    yield near("starts after", _seconds(part, found and found.timeout), chip.demo_timeout, "s")
    if found and found.keeps_picture is not None:
        looks = {True: "last picture", False: "black"}
        yield read("first step", looks[found.keeps_picture], looks[chip.demo_keeps_picture])


def g1_pattern(part: PartUnderTest) -> Iterator[Check]:
    assert part.chip.demo_step
    found = part.once(experiments.demo)
    if found is None:
        yield stated("red, then green", "never shown", "shown")
        return
    first, _ = experiments.red_and_green(part.chip)
    states = [*map(color_name, (part.chip.demo_colors * 2)[first:][: part.demo_states])]
    yield stated(
        f"states {first} to {first + len(states) - 1}", " ".join(found.colors), " ".join(states)
    )
    yield stated("outputs", "fully on" if found.least_duty > 0.98 else "dimmed", "fully on")
    yield near("step", found.step / part.clock, part.chip.demo_step, "s", binding=False)
    counts = (experiments.demo_pixels(part, found), part.chip.demo_words * part.chip.groups)
    yield read("DO", *(f"{count} pixels a step" if count else "idle" for count in counts))
    script = Script(part)
    shown = script.show(part.frame("cyan"))
    yield read("next frames", script.run().color(shown), "cyan")
