"""The top level: a core behind its pins, on its clock."""

from typing import Any

from amaranth.build import Attrs, Pins, Resource
from amaranth.hdl import Cat, Elaboratable, Instance, Module, ResetSignal, Signal, Value
from amaranth.lib import io

from tmled.platforms import sinks
from tmled.platforms.assembly import Assembly
from tmled.platforms.clocks import add_clock
from tmled.platforms.pins import Kind, Pin, Port
from tmled.platforms.stretcher import Stretcher


class Top(Elaboratable):
    """`core` in `assembly`. Its pins are plain buffers: a register would add to DO's delay."""

    def __init__(self, assembly: Assembly, core: Any) -> None:
        self._assembly = assembly
        self._board = assembly.board
        self._core = core

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.core = self._core
        assembly, pins = self._assembly, self._assembly.pins
        sink_pins = [pin for pin in pins if pin.port.kind is Kind.SINK]
        if assembly.source is not None:
            wait = sinks.WAKE_TIME if sink_pins else 0
            add_clock(
                m,
                platform,
                self._board,
                assembly.source,
                wait=wait,
                phase=assembly.design.clock_phase(self._board),
            )
        assembly.design.attach(m, platform, self._core, self._board, assembly.clock)
        for number, pin in enumerate(self._board.pulled_up):
            pad = Pins(pin, dir="i"), Attrs(IO_TYPE="LVCMOS33", PULLMODE="UP")
            platform.add_resources([Resource("tmled_pull_up", number, *pad)])
            port = platform.request("tmled_pull_up", number, dir="-")
            m.submodules[f"pull_up_{pin}"] = Instance("IB", i_I=port.io, o_O=Signal(), a_keep=1)
        signals = {pin.port.name: self._signal(pin.port) for pin in pins}
        if names := [pin.port.name for pin in pins if pin.port.stretched]:
            m.submodules.stretcher = stretcher = Stretcher(len(names), clock=assembly.clock)
            m.d.comb += stretcher.brief.eq(Cat(signals[name] for name in names))
            signals |= {name: stretcher.long[bit] for bit, name in enumerate(names)}
        for pin in pins:
            if pin not in sink_pins:
                self._add_pin(m, platform, pin, signals[pin.port.name])
        if sink_pins:
            outputs = {
                pin.location.pin: (self._request(platform, pin).io, self._signal(pin.port))
                for pin in sink_pins
                if pin.location
            }
            m.submodules.sinks = sinks.sink_driver(
                self._board, outputs, sink_pins[0].port.current or 0, enable=~ResetSignal()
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

    def _add_pin(self, m: Module, platform: Any, pin: Pin, signal: Value) -> None:
        port = pin.port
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
        if self._board.family == "ice40":
            return Attrs(IO_STANDARD="SB_LVCMOS", PULLUP=int(pin.settings["PULLMODE"] == "UP"))
        if self._board.family == "ecp5":
            return Attrs(**pin.settings)
        # Each vendor spells its I/O standard differently, so follow the board's own LED.
        example = platform.resources.get(("led", 0))
        return Attrs(**(example.attrs if example else {}))
