"""The top level: a core behind its pins, on its clock."""

from collections.abc import Callable, Sequence
from typing import Any

from amaranth.build import Attrs, Pins, Resource
from amaranth.hdl import Elaboratable, Instance, Module, ResetSignal, Signal, Value
from amaranth.lib import io

from tmled.platforms import sinks
from tmled.platforms.board import Board
from tmled.platforms.clocks import ClockSource, add_clock
from tmled.platforms.pins import Kind, Pin, Port


class Top(Elaboratable):
    """`core` on `board`. Its pins are plain buffers: a register would add to DO's delay."""

    def __init__(
        self,
        core: Any,
        board: Board,
        pins: Sequence[Pin],
        source: ClockSource | None,
        attach: Callable[[Module, Any], None] | None = None,
    ) -> None:
        self._attach = attach
        self._core = core
        self._board = board
        self._pins = pins
        self._source = source

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.core = self._core
        sink_pins = [pin for pin in self._pins if pin.port.kind is Kind.SINK]
        if self._source is not None:
            wait = sinks.WAKE_TIME if sink_pins else 0
            add_clock(m, platform, self._board, self._source, wait=wait)
        if self._attach:
            self._attach(m, platform)
        for number, pin in enumerate(self._board.pulled_up):
            pad = Pins(pin, dir="i"), Attrs(IO_TYPE="LVCMOS33", PULLMODE="UP")
            platform.add_resources([Resource("tmled_pull_up", number, *pad)])
            port = platform.request("tmled_pull_up", number, dir="-")
            m.submodules[f"pull_up_{pin}"] = Instance("IB", i_I=port.io, o_O=Signal(), a_keep=1)
        for pin in self._pins:
            if pin not in sink_pins:
                self._add_pin(m, platform, pin)
        if sink_pins:
            outputs = {
                pin.location.pin: (self._request(platform, pin).io, self._signal(pin.port))
                for pin in sink_pins
                if pin.location
            }
            m.submodules.sinks = sinks.sink_driver(
                outputs, sink_pins[0].port.current or 0, enable=~ResetSignal()
            )
        return m

    def _signal(self, port: Port, member: str | None = None) -> Value:
        found = self._core
        for name in (member or port.member or port.name).split("."):
            found = found[int(name)] if name.isdigit() else getattr(found, name)
        return Value.cast(found)[port.bit]

    def _request(self, platform: Any, pin: Pin) -> Any:
        assert pin.location is not None
        name, direction = f"tmled_{pin.port.name}", "i" if pin.port.kind is Kind.INPUT else "o"
        pad = Pins(pin.location.pin, dir=direction, invert=pin.location.inverted)
        platform.add_resources([Resource(name, 0, pad, self._attributes(platform, pin))])
        return platform.request(name, dir="-")

    def _add_pin(self, m: Module, platform: Any, pin: Pin) -> None:
        port, signal = pin.port, self._signal(pin.port)
        if pin.location is None:
            if port.kind is Kind.INPUT:
                m.d.comb += signal.eq(port.idle)
            return
        direction = io.Direction.Input if port.kind is Kind.INPUT else io.Direction.Output
        kind = io.DDRBuffer if port.late_member else io.Buffer
        buffer: Any = kind(direction, self._request(platform, pin))
        m.submodules[f"tmled_{port.name}"] = buffer
        if port.kind is Kind.INPUT:
            m.d.comb += signal.eq(buffer.i)
        elif port.late_member:
            m.d.comb += [
                buffer.o[0].eq(signal),
                buffer.o[1].eq(self._signal(port, port.late_member)),
            ]
        elif port.kind is Kind.OUTPUT:
            m.d.comb += buffer.o.eq(signal)
        else:
            m.d.comb += [buffer.o.eq(0), buffer.oe.eq(~signal)]

    def _attributes(self, platform: Any, pin: Pin) -> Attrs:
        pulled = pin.port.kind is Kind.INPUT and pin.pulled
        if self._board.family == "ice40":
            return Attrs(IO_STANDARD="SB_LVCMOS", PULLUP=int(pulled))
        if self._board.family == "ecp5":
            pull = ("UP" if pin.port.idle else "DOWN") if pulled else "NONE"
            fast = {"SLEWRATE": "FAST"} if pin.port.late_member else {}
            if fast and pin.port.kind is Kind.OPEN_DRAIN:  # The output enable has no DDR register.
                fast["OPENDRAIN"] = "ON"
            return Attrs(IO_TYPE="LVCMOS33", PULLMODE=pull, **fast)
        # Each vendor spells its I/O standard differently, so follow the board's own LED.
        example = platform.resources.get(("led", 0))
        return Attrs(**(example.attrs if example else {}))
