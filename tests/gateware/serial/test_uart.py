import random

import numpy as np
import pytest

from tmled import TmledError
from tmled.gateware.serial.uart import UartReceiver, UartTransmitter, cycles_per_bit
from tmled.protocol import Waveform
from tmled.sim.bench import run_bench

CLOCK = 48e6


def line(bits, baud, start=1.03e-6):
    flips = np.flatnonzero(np.diff([1, *bits, 1]))
    return Waveform(1, start + flips / baud, start + (len(bits) + 2) / baud)


def framed(data):
    return [bit for byte in data for bit in (0, *(byte >> n & 1 for n in range(8)), 1)]


def receive(waveform, baud):
    uart = UartReceiver(clock=CLOCK, baud=baud)
    watch = {"valid": uart.data.valid, "byte": uart.data.payload}
    traces = run_bench(
        uart, clock=CLOCK, duration=waveform.end, drive=[(uart.rx, waveform)], watch=watch
    )
    return bytes(traces["byte"].value_at(time) for time in traces["valid"].bit().edges[::2])


@pytest.mark.parametrize("error", [-0.02, -0.001, 0.02])
@pytest.mark.parametrize(("baud", "count"), [(12_000_000, 150), (8_000_000, 40), (2_500_000, 15)])
def test_bytes_with_no_gap_are_read_at_two_percent_of_error(baud, count, error):
    data = b"\x00\xff\x55\x80\x7f" + random.Random(1).randbytes(count)
    assert receive(line(framed(data), baud * (1 + error)), baud) == data


def test_a_break_is_no_byte():
    bits = [0] * 35 + [1] + framed(b"ok")
    assert receive(line(bits, 12e6), 12_000_000) == b"ok"


def test_a_spike_is_no_start_bit():
    clean = line(framed(b"ok"), 3e6)
    assert receive(Waveform(1, [0.2e-6, 0.25e-6, *clean.edges], clean.end), 3_000_000) == b"ok"


@pytest.mark.parametrize("baud", [12_000_000, 3_000_000])
def test_bytes_are_sent_with_no_gap(baud):
    data = b"\x00\xff\xa5\x01\x80"
    uart = UartTransmitter(clock=CLOCK, baud=baud)

    async def feed(ctx):
        ctx.set(uart.data.valid, 1)
        for byte in data:
            ctx.set(uart.data.payload, byte)
            await ctx.tick().until(uart.data.ready)
        ctx.set(uart.data.valid, 0)

    traces = run_bench(uart, clock=CLOCK, duration=80 / baud, benches=[feed], watch={"tx": uart.tx})
    tx = traces["tx"].bit()
    assert tx.initial == 1
    assert tx.edges == pytest.approx(line(framed(data), baud, tx.edges[0]).edges, abs=1e-10)


@pytest.mark.parametrize("baud", [16_000_000, 11_000_000, 5_000_000, 300, 0, -1])
def test_a_rate_that_the_clock_cannot_make_is_refused_with_those_it_can(baud):
    with pytest.raises(TmledError, match=r"115200, .*, 12000000$"):
        cycles_per_bit(CLOCK, baud)
