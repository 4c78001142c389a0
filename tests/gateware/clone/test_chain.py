import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tmled.gateware.clone.chain import CloneChain, Drive
from tmled.gateware.clone.dimmer import Dimmer
from tmled.protocol import TM1906, TM2908, TM3906B, Waveform, level_frame, to_waveform
from tmled.sim.bench import run_bench

CLOCK = 48e6
PERIOD = 6


def dim(chip, codes, periods, full=None):
    """Which of `periods` PWM periods pass for each code."""
    core = Dimmer(chip.current, outputs=len(codes), period=PERIOD, full=full or chip.current.max)
    seen = []

    async def bench(ctx):
        ctx.set(core.codes, sum(code << chip.current.bits * n for n, code in enumerate(codes)))
        await ctx.tick().repeat(1)
        for _ in range(periods * PERIOD):
            seen.append([ctx.get(bit) for bit in core.passes])
            await ctx.tick()

    run_bench(core, clock=CLOCK, benches=[bench])
    by_period = np.reshape(seen, (periods, PERIOD, len(codes)))
    assert (by_period == by_period[:, :1]).all(), "a period must pass whole or not at all"
    return by_period[:, 0].T


def test_e1_tm1906_is_dimmed_to_its_share_of_41_ma():
    passed = dim(TM1906, range(32), 41)
    assert passed.sum(axis=1).tolist() == [10 + code for code in range(32)]


@settings(max_examples=3)
@given(st.lists(st.integers(1, 127), min_size=6, max_size=6))
def test_c5_tm2908_is_dimmed_to_its_share_of_17_ma_with_no_long_gap(codes):
    codes = [1, 127, *codes]
    for code, passed in zip(codes, dim(TM2908, codes, 2 * 143), strict=True):
        assert passed.mean() == pytest.approx((2 + 15 * (code - 1) / 126) / 17, abs=0.002)
        assert np.diff(np.flatnonzero(passed)).max() <= 13


def test_c5_on_a_20_ma_sink_the_mean_current_is_the_codes():
    passed = dim(TM2908, [1, 64, 127], 168, full=20e-3)
    assert 20 * passed.mean(axis=1) == pytest.approx([2, 9.5, 17], abs=0.03)


@pytest.mark.wide
@pytest.mark.parametrize(("drive", "lit"), [(Drive.HIGH, 1), (Drive.LOW, 0)])
def test_direct_drive_takes_each_outputs_own_code(drive, lit):
    core = CloneChain(TM2908, clock=24e6, drive=drive)
    din = to_waveform(TM2908, [level_frame(TM2908, "ffff00", current=[17e-3, 2e-3, 17e-3])])
    end = din.end + 3 * core.pwm_period / 24e6
    traces = run_bench(
        core, clock=24e6, duration=end, drive=[(core.din, din)], watch={"": core.out}
    )
    red, green, blue = (traces[""].bit(n).time_at(lit, din.end, end) for n in range(3))
    assert traces[""].values[0] == 0b111 * (1 - lit)
    assert red == pytest.approx(end - din.end, rel=0.01)
    assert green < 0.4 * red
    assert blue == 0


def test_b1_a_chain_runs_on_its_backup_input_and_feeds_the_next_chips():
    core = CloneChain(TM3906B, clock=24e6, chips=2)
    fdin = to_waveform(TM3906B, [bytes.fromhex("000000 ff0000 00ff00 0000f0")] * 3, reset=200e-6)
    drive = [(core.fdin, fdin), (core.din, Waveform.constant(0, 1))]
    watch = {"out": core.out, "dout": core.dout, "backup": core.backup, "levels": core.levels}
    traces = run_bench(core, clock=24e6, duration=fdin.end + 20e-6, drive=drive, watch=watch)

    def sent(name):
        return np.packbits(traces[name].bit().pulses(0)[1] > 540e-9).tobytes().hex()

    assert (sent("backup"), sent("dout")) == ("00ff000000f0", "0000f0")
    assert 0b101_110 in traces["out"].values
    assert traces["levels"].values[-1] == 0x00FF00_0000FF
