"""Built bitstreams, at the pins of the FPGA's package."""

from dataclasses import replace

import numpy as np
import pytest

from tests.gateware.rig import TM1906_FAST, TM1926, TM2908, TM3906B, US, Wire, bits_of
from tests.platforms.bitstream import FLOATING, LOCK_TIME, Bitstream
from tests.support import ROOT, need_tool, tmled_json
from tmled.protocol import Waveform

PMOD_1A = ["4", "2", "47", "45", "3", "48", "46", "44"]
PMOD_1B = ["43", "38", "34", "31", "42", "36", "32", "28"]
ICESTICK_PMOD = ["78", "79", "80", "81", "87", "88", "90", "91"]


@pytest.fixture
def built(tmp_path):
    need_tool("icebox_vlog")

    def build(*options, package="sg48", reference=12e6, **more):
        tmled_json("build", "--output", tmp_path, *options)
        return Bitstream(
            tmp_path / "top.bin", tmp_path, package=package, reference=reference, **more
        )

    return build


def read(sheet, trace):
    _, widths = trace.bit().pulses(sheet.idle)
    return "".join("01"[int(width > (sheet.zero_out + sheet.one_out) / 2e9)] for width in widths)


def check_duties(sheet, traces, lit, start, words):
    period = 2 / sum(sheet.pwm_hz)
    for trace, meant in zip(traces, sheet.duties(words).expected, strict=True):
        spans = np.diff(np.clip([*trace.times, trace.end], start, start + period))
        duty = spans[np.array(trace.values) == lit].sum() / period
        assert duty == pytest.approx(meant, abs=0.02)


def play_frame(chip, sheet, din, quiet, *words):
    """Noise while the PLL locks and for 15 µs more, which the reset must hide; then one frame."""
    wire = Wire(sheet)
    while wire.now < LOCK_TIME * 1e9 + 14 * US:
        wire.pulse(140, 250)
    frame = wire.until(LOCK_TIME * 1e9 + 50 * US).frame(*words).waveform()
    drive = {pin: Waveform.constant(level, 1) for pin, level in quiet.items()}
    return chip.run(frame.end + 1 / sheet.pwm_hz[0], drive | {din: frame}), frame


def check_clone(chip, sheet, *, din, quiet, dout, outputs):
    traces, frame = play_frame(chip, sheet, din, quiet, sheet.word(1), sheet.word(2))
    assert set(traces) == {dout, *outputs}
    assert traces[dout].values[0] == sheet.idle
    assert set(traces[dout].values) == {0, 1}
    assert read(sheet, traces[dout]) == bits_of(sheet.header + sheet.word(2))
    _, widths = traces[dout].bit().pulses(sheet.idle)
    assert widths.max() == pytest.approx(sheet.one_out * 1e-9, rel=0.06)
    for pin in outputs:
        assert traces[pin].values[0] == FLOATING
        assert set(traces[pin].values) == {0, FLOATING}
        assert traces[pin].times[1] > frame.edges[-1]
    check_duties(sheet, [traces[pin] for pin in outputs], 0, frame.end, sheet.word(1))


@pytest.mark.wide
def test_the_default_build_takes_a_frame_on_pmod_1a(built):
    din, fdin, dout, *outputs = PMOD_1A[:6]
    check_clone(built(), TM3906B, din=din, quiet={fdin: 0}, dout=dout, outputs=outputs)


LP384 = ("--board", "ice40lp384-qn32", "--pins", ROOT / "examples/tm3906b.pcf")


@pytest.mark.wide
@pytest.mark.parametrize("sheet", [TM3906B, pytest.param(TM2908, marks=pytest.mark.slow)], ids=str)
def test_an_lp384_is_a_chip_on_the_pins_of_a_pcf(built, sheet):
    name = "tm2908" if sheet is TM2908 else "tm3906b"
    chip = built(*LP384, "--chip", name, package="qn32", clock_pin="8", reference=48e6)
    frame = Wire(sheet, start=100 * US).frame(sheet.word(1), sheet.word(2)).waveform()
    traces = chip.run(frame.end + 1 / sheet.pwm_hz[0], {"1": frame, "2": Waveform.constant(0, 1)})
    outputs = [traces[pin] for pin in ("18", "19", "20")]
    assert [trace.values[0] for trace in (traces["5"], *outputs)] == [0, *[FLOATING] * 3]
    assert read(sheet, traces["5"]) == bits_of(sheet.header + sheet.word(2))
    check_duties(sheet, outputs, 0, frame.end, sheet.word(1))


@pytest.mark.slow
def test_a_status_output_lights_a_boards_led_from_the_first_frame_on(built):
    chip = built("--pin", "latched=11", "--pin", "backup=28")
    traces, frame = play_frame(chip, TM3906B, "4", {"2": 0}, TM3906B.word(1))
    assert traces["11"].values == [1, 0]  # The red LED is lit by a low.
    assert traces["11"].times[1] > frame.edges[-1]
    assert traces["28"].values == [0]


@pytest.mark.slow
def test_an_idle_high_clone_is_idle_while_the_pll_locks(built):
    din, fdin, dout, speed, *outputs = PMOD_1A + PMOD_1B
    chip, quiet = built("--chip", "tm1906"), {fdin: 1, speed: 1}
    check_clone(chip, TM1906_FAST, din=din, quiet=quiet, dout=dout, outputs=outputs)


@pytest.mark.slow
def test_tm2908_on_the_icestick(built):
    din, fdin, dout, *outputs = ICESTICK_PMOD[:6]
    chip = built("--board", "icestick", "--chip", "tm2908", package="tq144")
    assert chip.directions["21"] == "input"  # The clock.
    check_clone(chip, TM2908, din=din, quiet={fdin: 0}, dout=dout, outputs=outputs)


@pytest.mark.slow
def test_tm1926(built):
    din, dout, *outputs = (PMOD_1A + PMOD_1B)[:14]
    chip = built("--chip", "tm1926")
    check_clone(chip, TM1926, din=din, quiet={}, dout=dout, outputs=outputs)


@pytest.mark.slow
def test_a_chain_with_direct_drive_on_chosen_pins(built):
    chip = built("--chips", 2, "--drive", "high", "--pin", "din=pmod_1:10", "--pin", "fdin=none")
    sheet, (dout, backup, *outputs) = TM3906B, PMOD_1A
    first, second, third = map(sheet.word, (1, 2, 3))
    traces, frame = play_frame(chip, sheet, "28", {}, first, second, third)
    assert read(sheet, traces[dout]) == bits_of(third)
    assert read(sheet, traces[backup]) == bits_of(second + third)
    assert all(traces[pin].values[:2] == [0, 1] for pin in outputs)
    check_duties(sheet, [traces[pin] for pin in outputs], 1, frame.end, first + second)


@pytest.mark.slow
def test_the_demo_lights_the_red_led_and_feeds_a_strip(built):
    traces = built("--design", "demo", "--pixels", 2).run(900e-6, {})
    assert traces["11"].values == [1, 0]
    assert read(TM3906B, traces["4"])[:48] == bits_of("350035353500")


@pytest.mark.slow
@pytest.mark.parametrize("error", [-0.1, 0.1])
def test_a_bare_upduino_is_a_tm3906b_with_12_ma_sinks(built, error):
    options = "--board upduino-v3 --drive current --oscillator internal --pin din=2 --pin fdin=none"
    chip = built(*options.split(), reference=48e6 * (1 + error), hard_cells=True)
    # In full-current mode each bit adds 4 mA. The oscillator is not divided.
    ones = {f"RGB{n}_CURRENT_{bit}" for n in range(3) for bit in range(3)} | {"RGBA_DRV_EN"}
    assert {name for name, bit in chip.settings.items() if bit} == ones
    sheet = replace(TM3906B, pwm_hz=[hz * (1 + error) for hz in TM3906B.pwm_hz])
    frame = Wire(sheet, start=250 * US).frame(sheet.word(1)).waveform()
    traces = chip.run(frame.end + 1 / sheet.pwm_hz[0], {"2": frame})
    # The board's LED has red on RGB2, green on RGB0 and blue on RGB1.
    check_duties(sheet, [traces[f"RGB{n}"] for n in (2, 0, 1)], 1, frame.end, sheet.word(1))
