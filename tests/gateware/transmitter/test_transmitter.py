"""The transmitter, at its pins."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.gateware.rig import (
    CYCLE,
    DIN_ONLY,
    NORMAL,
    TM1906,
    TM1906_FAST,
    TM1926,
    TM2908,
    TM3905,
    TM3906B,
    US,
    bits_of,
    each,
)
from tmled import TmledError
from tmled.gateware import FrameSender, Transmitter
from tmled.sim.bench import run_bench, wait

LOWEST_CURRENTS = "ff0000" * 4
LOWEST_HEADERS = {
    "tm2908": NORMAL + "010101",
    "tm1908": NORMAL + "000000",
    "tm1914": NORMAL,
    "tm1814": "00000000ffffffff",
}


class Sent:
    """A transmitter's output for a script of pixels (a dot marks the last), waits and calls."""

    def __init__(self, sheet, *script, clock=48e6, chip=None, **options):
        self.sheet = sheet
        dut = Transmitter(chip or sheet.chip(), clock=clock, **options)
        digits = sheet.level_bits // 4

        async def source(ctx):
            for step in script:
                if callable(step):
                    step(ctx, dut)
                elif isinstance(step, str):
                    levels = {
                        color: int(step[n * digits :][:digits], 16)
                        for n, color in enumerate("rgbw"[: len(sheet.order)])
                    }
                    ctx.set(dut.pixels.payload, levels | {"last": step[-1] == "."})
                    ctx.set(dut.pixels.valid, 1)
                    await ctx.tick().until(dut.pixels.ready)
                    ctx.set(dut.pixels.valid, 0)
                else:
                    await wait(ctx, step * 1e-9)
            left = 5e-3 * clock
            async for _, _, busy in ctx.tick().sample(dut.busy):
                left -= 1
                assert left > 0, "the frame never ends"
                if not busy:
                    break

        names = [name for name in ("dout", "backup", "underrun") if hasattr(dut, name)]
        watch = {name: getattr(dut, name) for name in names}
        self.traces = run_bench(dut, clock=clock, benches=[source], watch=watch)
        self.underruns = len(self.traces["underrun"].values) // 2

    def pulses(self, line="dout"):
        waveform = self.traces[line].bit()
        assert waveform.initial == self.sheet.idle
        return [times * 1e9 for times in waveform.pulses(self.sheet.idle)]

    def frames(self, line="dout"):
        return frames_of(self.sheet, self.traces[line].bit())


def frames_of(sheet, waveform):
    """In hex. Every rest, the first and last too, must be clearly a pause or clearly a reset."""
    starts, widths = (times * 1e9 for times in waveform.pulses(sheet.idle))
    rests = np.append(starts, waveform.end * 1e9) - np.append(0, starts + widths)
    assert not ((rests > sheet.pause) & (rests < sheet.reset)).any()
    assert min(rests[0], rests[-1]) >= sheet.reset
    ones = np.split(widths > sheet.zero[2], np.flatnonzero(rests[1:-1] >= sheet.reset) + 1)
    assert all(len(frame) % 8 == 0 for frame in ones)
    return [np.packbits(frame).tobytes().hex() for frame in ones]


def pixels_of(sheet, words):
    size = sheet.level_bits * len(sheet.order) // 4
    pixels = [words[at : at + size] for at in range(0, len(words), size)]
    return [*pixels[:-1], pixels[-1] + "."]


@each()
def test_a1_frames_have_typical_widths_and_no_gaps(sheet):
    sent = Sent(sheet, *pixels_of(sheet, sheet.word(1) + sheet.word(2)))
    header, digits = LOWEST_HEADERS.get(sheet.name, ""), sheet.level_bits // 4
    words = "".join(
        sheet.word(n)[at * digits :][:digits] for n in (1, 2) for at in sheet.wire_outputs
    )
    currents = ["ff0000" * (len(words) // 6)] if sheet.name in ("tm1906", "tm1829") else []
    assert sent.frames() == [header + words, *currents]

    bits = np.array([bit == "1" for bit in bits_of(header + words)])
    starts, widths = (times[: len(bits)] for times in sent.pulses())
    assert widths == pytest.approx(np.where(bits, sheet.one[1], sheet.zero[1]), abs=CYCLE / 2)
    assert np.diff(starts) == pytest.approx(sheet.period[1], abs=CYCLE / 2)
    assert sent.underruns == 0


@pytest.mark.slow
@settings(max_examples=5)
@given(st.sampled_from([TM3906B, TM2908, TM1926, TM1906_FAST]), st.integers(20, 36))
def test_any_clock_stays_inside_the_windows_without_gaps(sheet, mhz):
    sent = Sent(
        sheet, *pixels_of(sheet, sheet.word(1) * 2), clock=mhz * 1e6, backup=sheet is TM2908
    )
    assert sent.frames()[0].endswith(sheet.word(1) * 2)
    starts, widths = (times[: 2 * sheet.word_bits] for times in sent.pulses())
    for width in widths:
        low, _, high = sheet.one if width > sheet.zero[2] + 0.01 else sheet.zero
        assert low - 0.01 <= width <= high + 0.01
    assert np.ptp(np.diff(starts)) < 0.01
    assert sheet.period[0] - 0.01 <= starts[1] - starts[0] <= sheet.period[1] + 1000 / mhz


@pytest.mark.wide
@each(TM1906_FAST, TM1926)
def test_the_last_word_is_padded_with_black(sheet):
    sent = Sent(sheet, "010203.", *["040506"] * 4, "070809.", clock=24e6)
    assert sent.frames()[0] == "010203" + "000000" * 3
    assert sent.frames()[-1] == "040506" * 4 + "070809" + "000000" * 3


@each(TM3905, TM3906B)
def test_b1_the_backup_line_starts_with_a_dummy_word(sheet):
    sent = Sent(sheet, "123456", "789abc.", "def012.", backup=True, clock=16e6)
    assert sent.frames() == ["123456789abc", "def012"]
    assert sent.frames("backup") == ["000000123456789abc", "000000def012"]


def test_c3_c5_the_header_carries_mode_and_currents_and_precedes_the_dummy_word():
    def change(ctx, dut):
        ctx.set(dut.mode, 1)
        ctx.set(dut.current, [1, 2, 3])

    a, b = TM2908.word(1), TM2908.word(2)
    # The change comes while the first header is going out, and must not tear it.
    script = (a + ".", 100 * US, change, b + ".")
    sent = Sent(TM2908, *script, backup=True, current=(17e-3, 9.5e-3, 2e-3))
    first, second = NORMAL + "7f4001", DIN_ONLY + "010203"
    assert sent.frames() == [first + a, second + b]
    assert sent.frames("backup") == [first + "0" * 12 + a, second + "0" * 12 + b]


@pytest.mark.parametrize("dummy_word", [False, True])
@pytest.mark.wide
def test_e6_the_backup_line_has_a_dummy_word_only_as_an_option(dummy_word):
    chip = TM1906_FAST.chip(dummy_word=dummy_word)
    word = TM1906.word(1)
    sent = Sent(TM1906_FAST, *pixels_of(TM1906, word), chip=chip, backup=True, clock=24e6)
    assert sent.frames() == [word, LOWEST_CURRENTS]
    assert sent.frames("backup") == ["00" * 12 * dummy_word + frame for frame in sent.frames()]


@each(TM1906, TM1906_FAST)
def test_e3_the_first_wire_byte_is_never_ff(sheet):
    pixels = ("0000ff", "ffffff", "ff00fd", "00ff7f.")
    sent = Sent(sheet, *pixels, order="BRG", current=(11e-3, 12e-3, 41e-3), clock=24e6)
    assert sent.frames() == ["fe0000" + "feffff" + "fdff00" + "7f00ff", "fff844" * 4]


@pytest.mark.wide
def test_e3_currents_are_sent_again_when_they_change_or_grow_old():
    def change(ctx, dut):
        ctx.set(dut.current, [10, 10, 10])

    frame = "010203" + "0" * 18
    script = ("010203.", "010203.", "010203.", change, *["010203."] * 3)
    sent = Sent(TM1906_FAST, *script, current_interval=1.4e-3, clock=20e6)
    twenty = "ff5294" * 4
    assert sent.frames() == [
        *(frame, LOWEST_CURRENTS, frame, frame, twenty),
        *(frame, frame, frame, twenty),
    ]


def test_colour_order():
    assert Sent(TM3906B, "ff8001.", order="grb", clock=16e6).frames() == ["80ff01"]
    sent = Sent(TM2908, "111122223333.", order="BGR", current=(2e-3, 9.5e-3, 17e-3), clock=24e6)
    assert sent.frames() == [NORMAL + "7f4001" + "333322221111"]


@pytest.mark.parametrize(
    "sheet",
    [TM2908, *(pytest.param(s, marks=pytest.mark.slow) for s in (TM3906B, TM1926))],
    ids=str,
)
@pytest.mark.parametrize("spare_bits", [3, -2], ids=["in-time", "too-late"])
@pytest.mark.wide
def test_a_dry_source_gets_the_chips_whole_pause_and_no_more(sheet, spare_bits):
    first, second, third, fourth = ((f"{n}" * 12)[: sheet.level_bits * 3 // 4] for n in range(1, 5))
    header = NORMAL + "010101" if sheet.header else ""
    period = round(sheet.period[1] / CYCLE) * CYCLE
    stall = 4 * len(header + first) * period + sheet.pause - spare_bits * period
    sent = Sent(sheet, 520 * US, first, stall, second, third + ".", fourth + ".")
    padding = "000000" * (sheet.outputs // 3 - 1)
    if spare_bits > 0:
        assert sent.frames()[0] == header + first + second + third + padding[12:]
    else:
        assert sent.frames()[0] == header + first
    assert sent.frames()[1:] == [header + fourth + padding]
    assert sent.underruns == (spare_bits < 0)
    assert len(set(np.round(sent.pulses()[1]))) == 2


def test_lanes_share_one_frame():
    sender = FrameSender("tm2908", clock=24e6, lanes=2, backup=True)
    words = [TM2908.word(1), TM2908.word(2)]

    async def source(ctx):
        for index, (low, high) in enumerate(zip(*map(bits_of, words), strict=True)):
            ctx.set(sender.slices.payload, {"bits": int(high + low, 2), "last": index == 47})
            ctx.set(sender.slices.valid, 1)
            await ctx.tick().until(sender.slices.ready)
        ctx.set(sender.slices.valid, 0)
        await ctx.tick().until(~sender.busy)

    watch = {"dout": sender.dout, "backup": sender.backup}
    traces = run_bench(sender, clock=24e6, benches=[source], watch=watch)
    header = NORMAL + "010101"
    for lane, word in enumerate(words):
        assert frames_of(TM2908, traces["dout"].bit(lane)) == [header + word]
        assert frames_of(TM2908, traces["backup"].bit(lane)) == [header + "0" * 12 + word]


@pytest.mark.parametrize(
    ("chip", "options", "message"),
    [
        ("tm1926", {"backup": True}, "no backup input"),
        ("tm1906", {"current": 0.05}, "10 mA to 41 mA"),
        ("tm3905", {"current": 0.02}, "fixed at 12 mA"),
        ("tm3905", {"order": "RGG"}, "RGB, RBG, GRB"),
    ],
)
def test_bad_options_are_refused(chip, options, message):
    with pytest.raises(TmledError, match=message):
        Transmitter(chip, clock=48e6, **options)
