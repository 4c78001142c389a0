# amaranth: UnusedElaboratable=no
"""The gateware with the same few ports for every chip, and how to read what comes out of them."""

import functools
from typing import Any, NamedTuple

import numpy as np
from amaranth.hdl import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from numpy.typing import NDArray

from tmled.gateware import Clone, Transmitter
from tmled.protocol.chip import Chip, Current
from tmled.protocol.frames import current_codes
from tmled.protocol.history import History, Steps
from tmled.protocol.waveform import Waveform
from tmled.sim.engines.engine import Oscillator, Outcome
from tmled.sim.sources import Show

STATUS_FLAGS = ("latched", "backup", "standby", "demo", "test_mode")
WATCHED_BITS = len(STATUS_FLAGS) + 1
"""The top bits of `status`, of which one changes whenever the rest does."""


class Changes(NamedTuple):
    """A port has each of `values` once that many clock `edges` have passed."""

    edges: NDArray[np.int64]
    values: NDArray[np.uint32]
    """A row of 32-bit words for each change, lowest first."""

    def fields(self, offset: int, count: int, width: int = 1) -> NDArray[np.int64]:
        """`count` columns of `width` bits each, from bit `offset` on."""
        octets = np.ascontiguousarray(self.values, "<u4").view(np.uint8)
        bits = np.unpackbits(octets, axis=1, count=offset + count * width, bitorder="little")
        return bits[:, offset:].reshape(len(bits), count, width) @ (1 << np.arange(width))


class CloneHarness(wiring.Component):
    """`status` is the levels, the current codes, `STATUS_FLAGS` and whether any level is set."""

    din: Signal
    fdin: Signal
    dout: Signal
    out: Signal
    status: Signal

    def __init__(self, chip: Chip, clock: float, tolerance: float) -> None:
        self.chip = chip
        self.clone = clone = Clone(chip, clock=clock, tolerance=tolerance)
        codes = clone.current if chip.current.bits else []
        # A timeout may clear the levels of a chip that is in standby already.
        is_set = clone.levels.any() if chip.standby_timeout else 0
        flags = [getattr(clone, flag) for flag in STATUS_FLAGS]
        self._status = Cat(clone.levels, codes, *flags, is_set)
        line = In(1, init=chip.idle_level)
        outputs = {"dout": Out(1), "out": Out(chip.outputs), "status": Out(len(self._status))}
        super().__init__({"din": line, "fdin": line, **outputs})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.clone = clone = self.clone
        m.d.comb += [
            clone.din.eq(self.din),
            self.dout.eq(clone.dout),
            self.out.eq(clone.out),
            self.status.eq(self._status),
        ]
        if self.chip.backup:
            m.d.comb += clone.fdin.eq(self.fdin)
        if len(self.chip.speeds) > 1:
            m.d.comb += clone.high_speed.eq(self.chip.high_speed)
        return m


class TransmitterHarness(wiring.Component):
    """`pixel` is from a row of a `feed`, and `lines` is the data line and the backup line."""

    pixel: Signal
    last: Signal
    valid: Signal
    codes: Signal
    ready: Signal
    busy: Signal
    lines: Signal

    def __init__(self, chip: Chip, clock: float, backup: bool) -> None:
        self.chip = chip
        self._backup = backup
        self._transmitter = Transmitter(chip, clock=clock, backup=backup)
        inputs = {"pixel": In(64), "last": In(1), "valid": In(1), "codes": In(32)}
        super().__init__({**inputs, "ready": Out(1), "busy": Out(1), "lines": Out(2)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        core: Any = self._transmitter
        m.submodules.transmitter = core
        m.d.comb += [
            core.pixels.payload[name].eq(self.pixel[16 * at : 16 * at + 16])
            for at, name in enumerate(self.chip.colors.lower())
        ]
        m.d.comb += [
            core.pixels.payload.last.eq(self.last),
            core.pixels.valid.eq(self.valid),
            self.ready.eq(core.pixels.ready),
            self.busy.eq(core.busy),
            self.lines.eq(Cat(core.dout, core.backup if self._backup else self.chip.idle_level)),
        ]
        if self.chip.current.bits:
            m.d.comb += [
                code.eq(self.codes.word_select(n, 8)) for n, code in enumerate(core.current)
            ]
        return m


def feed(show: Show, oscillator: Oscillator) -> NDArray[np.uint64]:
    """A row for each pixel: the clock edges before it is offered, `pixel`, `codes` and `last`."""
    lowest, chosen = (
        int.from_bytes(bytes(current_codes(show.chip, current)), "little")
        for current in (None, show.current)
    )
    sizes = [len(frame) for frame in show.frames]
    rows = np.zeros((sum(sizes), 4), np.uint64)
    rows[:, 0] = oscillator.edges_until(show.times).repeat(sizes)
    places = 1 << 16 * np.arange(show.chip.channels, dtype=np.uint64)
    rows[:, 1] = np.concatenate(show.frames) @ places
    rows[np.cumsum(sizes) - 1, 3] = 1
    rows[:, 2] = chosen
    if show.current_from:
        # A frame's first pixel is on offer before that frame starts.
        rows[: sum(sizes[: show.current_from]), 2] = lowest
    return rows


def pin_waveform(
    edges: NDArray[np.int64], levels: NDArray[np.int64], oscillator: Oscillator, end: float
) -> Waveform:
    """One bit of a port, from its first value and all later ones."""
    return Waveform(int(levels[0]), oscillator.time_after(edges[1:][np.diff(levels) != 0]), end)


class Observer:
    """Turns a clone's `out` and `status` into its history, piece by piece as they come.

    Duty is counted at the pins, over whole PWM windows of which the last ends with the run. Only
    changes of duty are kept, so a steady picture takes no memory.
    """

    def __init__(
        self, harness: CloneHarness, oscillator: Oscillator, end: float, keep_outputs: bool
    ) -> None:
        self._chip, self._window = harness.chip, harness.clone.pwm_window
        self._oscillator, self._end = oscillator, end
        self._stop = int(oscillator.edges_until(end))
        self._outputs: list[Changes] | None = [] if keep_outputs else None
        self._status: list[Changes] = []
        self._duty: list[Steps] = []
        self._counted = 0
        self._uncounted = Changes(np.empty(0, np.int64), np.empty((0, 1), np.uint32))

    def add(self, out: Changes, status: Changes, edges: int) -> None:
        """Take the changes up to that many clock edges."""
        self._status += [status] if len(status.edges) else []
        if self._outputs is not None:
            self._outputs.append(out)
        out = self._uncounted = _joined([self._uncounted, out])
        first = self._counted + 1 + (self._stop - self._counted - 1) % self._window
        bounds = np.array([self._counted, *range(first, min(edges, self._stop) + 1, self._window)])
        if len(bounds) == 1:
            return
        lit = 1 - out.fields(0, self._chip.outputs)
        spans = np.diff(out.edges)[:, np.newaxis]
        totals = np.cumsum(np.insert(lit[:-1] * spans, 0, 0, axis=0), axis=0)
        at = out.edges.searchsorted(bounds, side="right") - 1
        counts = totals[at] + lit[at] * (bounds - out.edges[at])[:, np.newaxis]
        duty = np.diff(counts, axis=0) / np.diff(bounds)[:, np.newaxis]
        steps = Steps(self._oscillator.time_after(bounds[:-1]), duty).changes()
        if not self._duty or len(steps.times) > 1 or (duty[0] != self._duty[-1].values[-1]).any():
            self._duty.append(steps)
        self._counted = int(bounds[-1])
        self._uncounted = Changes(out.edges[at[-1] :], out.values[at[-1] :])

    def outcome(self) -> Outcome:
        chip, status = self._chip, _joined(self._status)
        times = self._oscillator.time_after(status.edges)
        codes_at = chip.outputs * chip.level_bits
        codes = status.fields(codes_at, chip.outputs, chip.current.bits)
        flags = status.fields(codes_at + chip.outputs * chip.current.bits, len(STATUS_FLAGS)) == 1
        levels = status.fields(0, chip.outputs, chip.level_bits).astype(np.uint16)
        duty = self._duty or [Steps.constant(np.zeros(chip.outputs))]
        history = History(
            latches=times[flags[:, 0] & ~np.insert(flags[:-1, 0], 0, False)],
            levels=Steps(times, levels).changes(),
            current=Steps(times, _amperes(chip.current)[codes]).changes(),
            duty=Steps(
                np.concatenate([steps.times for steps in duty]),
                np.concatenate([steps.values for steps in duty]),
            ).changes(),
            **{
                name: Steps(times, flags[:, n]).changes()
                for n, name in enumerate(STATUS_FLAGS)
                if n
            },
        )
        if not self._outputs:
            return Outcome(history, [])
        out = _joined(self._outputs)
        pins = out.fields(0, chip.outputs).T
        return Outcome(
            history, [pin_waveform(out.edges, p, self._oscillator, self._end) for p in pins]
        )


@functools.cache
def _amperes(current: Current) -> NDArray[np.float64]:
    return np.array([current.amperes(code) for code in range(current.last_code + 1)])


def _joined(parts: list[Changes]) -> Changes:
    edges, values = zip(*parts, strict=True)
    return Changes(np.concatenate(edges), np.concatenate(values))
