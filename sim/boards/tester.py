"""The tester's gateware with something simulated on its pins."""

import os
from typing import Any

import numpy as np
from amaranth.hdl import Cat, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.capture import check, encode, read_capture
from tmled.errors import TmledError
from tmled.files import StrPath
from tmled.gateware.clone.clone import Clone
from tmled.gateware.tester.tester import TesterCore
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.colors import Colors
from tmled.protocol.tester import BAUD, OUTPUTS
from tmled.protocol.waveform import Waveform
from tmled.sim.boards.board import SerialBoard

CLOCK = 48e6
"""Of the virtual tester, and of what is wired to it."""

MAX_CHIPS = 16

PINS = ("din", "fdin", "dout")
"""The bits of a virtual tester's watched value, from the lowest."""


def virtual_tester(
    chip: Chip | str,
    *,
    chips: int = 1,
    part: wiring.Component | None = None,
    source: StrPath | Waveform | None = None,
    channel: str | None = None,
    colors: Colors | None = None,
    baud: int = BAUD,
) -> SerialBoard:
    """A tester to put behind a pseudo-terminal, with `chips` clones of `chip` on its pins.

    In their place it can have one of these:

    - `part`: gateware of your own, a chip or a controller, on the domain `sync` at `CLOCK`. Those
      of `din`, `fdin`, `high_speed`, `dout` and `out` that it has are wired;
    - `source`: a recording of a controller, with its `channel`. Its whole frames play in a loop;
    - `colors`: an ideal controller that sends them over and over.
    """
    chip = get_chip(chip)
    if sum(given is not None for given in (part, source, colors)) + (chips != 1) > 1:
        raise TmledError("a virtual tester takes one of a strip, a part, a recording or colours")
    if not 1 <= chips <= MAX_CHIPS:
        raise TmledError(f"a virtual tester takes 1 to {MAX_CHIPS} chips, not {chips}")
    if channel is not None and not isinstance(source, str | os.PathLike):
        raise TmledError("only a recording's file has channels; leave the channel out")
    if colors is not None:
        source = encode(chip, colors)
    if isinstance(source, str | os.PathLike):
        source = read_capture(source, channel)

    if source is not None:
        parts, drive = [], ("line", _looping(source, chip))
    else:
        parts, drive = [part] if part else [Clone(chip, clock=CLOCK) for _ in range(chips)], None
    return SerialBoard(
        VirtualTester(parts, baud), clock=CLOCK, baud=baud, watch="pins", drive=drive
    )


def _looping(waveform: Waveform, chip: Chip) -> Waveform:
    """`waveform` without cut frames and with a reset at its end, so that its seam is no fault."""
    start, end = waveform.start, np.inf
    frames = check(waveform, chip).frames
    if any(not (frame.starts_inside or frame.ends_inside) for frame in frames):
        start = frames[0].end if frames[0].starts_inside else start
        end = frames[-1].start if frames[-1].ends_inside else end
    edges = waveform.edges[(waveform.edges >= start) & (waveform.edges < end)]
    edges = edges[1:] if start > waveform.start else edges
    if not len(edges):
        return Waveform.constant(waveform.initial, chip.reset.typical)
    initial = waveform.level_at(edges[0]) ^ 1
    end = max(min(end, waveform.end), edges[-1] + chip.reset.typical)
    return Waveform(initial, edges, end, edges[0] - 0.5 / CLOCK)


class VirtualTester(wiring.Component):
    """A `TesterCore` with a chain of `parts`, or with no parts `line`, on its pins."""

    rx: Signal
    tx: Signal
    line: Signal
    unwired: Signal
    pins: Signal

    def __init__(self, parts: list[Any], baud: int) -> None:
        self._parts = parts
        self._tester = TesterCore(clock=CLOCK, baud=baud, depth=32768)
        super().__init__(
            {
                "rx": In(1, init=1),
                "tx": Out(1, init=1),
                "line": In(1),
                # Pull-ups. As constants, Yosys would join their flip-flops and halve the speed.
                "unwired": In(OUTPUTS, init=2**OUTPUTS - 1),
                "pins": Out(len(PINS)),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.tester = tester = self._tester
        m.d.comb += [tester.rx.eq(self.rx), self.tx.eq(tester.tx)]
        m.d.comb += self.pins.eq(Cat(getattr(tester, name) for name in PINS))

        inputs = {"din": tester.din, "fdin": tester.fdin, "high_speed": tester.high_speed}
        dout, outputs = self.line, self.unwired
        for index, part in enumerate(self._parts):
            m.submodules[f"part{index}"] = part
            members = part.signature.members
            m.d.comb += [getattr(part, pin).eq(to) for pin, to in inputs.items() if pin in members]
            dout = part.dout if "dout" in members else self.line
            inputs |= {"din": dout, "fdin": inputs["din"]}
            if index == 0 and "out" in members:
                outputs = Cat(part.out, self.unwired)
        m.d.comb += [tester.dout.eq(dout), tester.out.eq(outputs)]
        return m
