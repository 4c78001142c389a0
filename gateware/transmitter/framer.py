"""From slices to pulses, for lanes whose currents may differ."""

from typing import Any

from amaranth.hdl import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from tmled.gateware.transmitter.current_frames import CurrentFrames
from tmled.gateware.transmitter.prefixer import Prefixer
from tmled.gateware.transmitter.pulse_sender import PulseSender
from tmled.protocol.chip import Chip
from tmled.protocol.cycles import cycles, sender_cycles
from tmled.protocol.frames import CURRENT_INTERVAL


class Framer(wiring.Component):
    """A `Prefixer` and a `PulseSender`, behind `CurrentFrames` where the chip needs those.

    `groups` says for each lane which row of `codes` it takes. `wires` has the data lines lowest,
    and then any backup lines. `FrameSender` explains the rest.
    """

    slices: stream.Interface
    codes: Any
    mode: Signal
    wires: Signal
    busy: Signal
    underrun: Signal

    def __init__(
        self,
        chip: Chip,
        *,
        clock: float,
        groups: list[int],
        backup: bool,
        max_pixels: int,
        tolerance: float = 0.0,
        current_interval: float = CURRENT_INTERVAL,
    ) -> None:
        plan = sender_cycles(chip, clock, tolerance)
        self._prefixer = Prefixer(chip, groups=groups, backup=backup)
        wires = (1 + backup) * len(groups)
        self._sender = PulseSender(plan, wires=wires, idle_level=chip.idle_level)
        self._current_frames = None
        if chip.format.current_mark:
            self._current_frames = CurrentFrames(
                chip,
                groups=groups,
                max_bits=chip.chips_for(max_pixels) * chip.word_bits,
                interval=cycles(current_interval, clock),
            )
        inputs = {name: self._prefixer.signature.members[name] for name in ("slices", "codes")}
        outputs = {name: self._sender.signature.members[name] for name in ("wires", "underrun")}
        super().__init__(inputs | {"mode": In(2), "busy": Out(1)} | outputs)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.prefixer = prefixer = self._prefixer
        m.submodules.pulses = sender = self._sender
        busy = sender.busy | prefixer.slices.valid
        if self._current_frames is None:
            connect(m, flipped(self.slices), prefixer.slices)
        else:
            m.submodules.current_frames = current_frames = self._current_frames
            connect(m, flipped(self.slices), current_frames.slices)
            connect(m, current_frames.merged, prefixer.slices)
            m.d.comb += current_frames.codes.eq(self.codes)
            busy |= current_frames.pending
        connect(m, prefixer.symbols, sender.symbols)
        m.d.comb += [prefixer.mode.eq(self.mode), prefixer.codes.eq(self.codes)]
        m.d.comb += [self.wires.eq(sender.wires), self.underrun.eq(sender.underrun)]
        m.d.comb += self.busy.eq(busy)
        return m
