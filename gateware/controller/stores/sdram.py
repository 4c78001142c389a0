"""Frames in an SDRAM of 32 bits, whose chip select, clock enable and byte masks are tied."""

import math
from typing import Any, NamedTuple

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import enum, wiring
from amaranth.lib.fifo import SyncFIFOBuffered
from amaranth.lib.wiring import In, Out, connect, flipped

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.ports import Ports, Stream
from tmled.gateware.controller.signatures import StorePort, store_port
from tmled.gateware.controller.stores.memory_test import MemoryTest

_COLUMN_BITS, _ROW_BITS = 8, 11
_CAS_LATENCY = 2
_READ_LATENCY = _CAS_LATENCY + 2  # The pins have a register each way.
_ALL_BANKS = 1 << 10
_MODE = _CAS_LATENCY << 4  # Bursts of one word.
_READS, _WRITES = 64, 16
_LONGEST_TURN = 128


class SdramCommand(enum.Enum, shape=3):
    """From the high bit: RAS, CAS and WE, which are active low."""

    NOTHING = 0b111
    ACTIVATE = 0b011
    READ = 0b101
    WRITE = 0b100
    PRECHARGE = 0b010
    REFRESH = 0b001
    SET_MODE = 0b000


class SdramPins(Ports):
    """Each goes through one more register, in its pin. The data pins output while it `drives`."""

    command: Out(3, init=SdramCommand.NOTHING.value)
    bank: Out(1)
    address: Out(_ROW_BITS)
    drives: Out(1)
    written: Out(32)
    read: In(32)


class SdramTiming(NamedTuple):
    """In seconds. The defaults are the worst of all parts on the cards."""

    power_up: float = 200e-6
    refresh_interval: float = 15e-6
    refresh: float = 60e-9
    precharge: float = 18e-9
    activate: float = 18e-9
    least_open: float = 42e-9
    write_recovery: int = 2
    """In cycles."""


class SdramController(wiring.Component):
    """The first `size` bytes, with one row open at a time.

    Reads and writes wait in queues, and take turns of up to 128 words, so that rows change seldom
    and neither waits for long. To write part of a word, it reads the word first.
    """

    port: StorePort
    pins: SdramPins

    def __init__(
        self, size: int, *, clock: float, tag: int, timing: SdramTiming | None = None
    ) -> None:
        self._clock, self._timing = clock, timing or SdramTiming()
        super().__init__({"port": In(store_port(size, 4, tag)), "pins": Out(SdramPins.signature)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        port, pins = self.port, self.pins
        reads = _queue(m, "reads", port.reads.requests, _READS)
        writes = _queue(m, "writes", port.writes, _WRITES)
        read, write = (
            port.reads.requests.payload.shape()(reads.r_data),
            port.writes.payload.shape()(writes.r_data),
        )

        writing, turn = Signal(), Signal(range(_LONGEST_TURN + 1))
        is_wanted, is_other_wanted = (
            Mux(writing, writes.r_rdy, reads.r_rdy),
            Mux(writing, reads.r_rdy, writes.r_rdy),
        )
        may_access = self._open_rows(m, Mux(writing, write.address, read.address), is_wanted)
        flying = Signal(_READ_LATENCY + 1)  # A bit for each read, by its age.
        m.d.sync += flying.eq(flying << 1)
        # What was read for a part of a word.
        old, asked_old, has_old = Signal(32, reset_less=True), Signal(), Signal()
        with m.If(~asked_old | flying.any()):
            m.d.sync += [old.eq(pins.read), has_old.eq(0)]
        with m.Else():
            m.d.sync += has_old.eq(1)
        merged = (
            Mux(write.mask[n], write.data.word_select(n, 8), old.word_select(n, 8))
            for n in range(4)
        )
        m.d.sync += [pins.written.eq(Cat(merged)), pins.drives.eq(0)]

        # A writer is mostly a little slower than we are, so its turn outlasts short gaps.
        rested = Signal(4)
        m.d.sync += rested.eq(Mux(writes.r_rdy, 0, Cat(1, rested)))
        is_over = turn[-1] | ~is_wanted & (rested[-1] | ~writing)
        m.d.sync += turn.eq(turn + (is_other_wanted & ~turn[-1]))
        with m.If(is_over & is_other_wanted & ~asked_old):
            m.d.sync += [writing.eq(~writing), turn.eq(0)]
        with m.Elif(may_access & (~writing | ~write.mask.all() & ~asked_old)):
            m.d.sync += [pins.command.eq(SdramCommand.READ), flying[0].eq(1), asked_old.eq(writing)]
            m.d.comb += reads.r_en.eq(~writing)
        with m.Elif(may_access & Mux(asked_old, has_old, ~flying[: _READ_LATENCY - 1].any())):
            m.d.sync += [pins.command.eq(SdramCommand.WRITE), pins.drives.eq(1), asked_old.eq(0)]
            m.d.comb += writes.r_en.eq(1)

        responses = port.reads.responses
        m.d.comb += [
            responses.valid.eq(delayed(m, reads.r_en, _READ_LATENCY + 1, "valid")),
            responses.payload.tag.eq(delayed(m, read.tag, _READ_LATENCY + 1, "tag")),
            responses.payload.data.eq(pins.read),
            port.idle.eq(writes.level == 0),
        ]
        return m

    def _open_rows(self, m: Module, address: Value, is_wanted: Value) -> Signal:
        """All commands but reads and writes. The result says that `address` can have those."""
        pins, timing = self.pins, self._timing

        def cycles(seconds: float) -> int:
            return math.ceil(seconds * self._clock)

        interval = int(timing.refresh_interval * self._clock)
        # The refreshes that are owed after the wait at power-up are the eight that it needs then.
        first = math.ceil(cycles(timing.power_up) / interval)
        timer, owed, is_powered, has_mode = (
            Signal(range(interval)),
            Signal(range(first + 2)),
            Signal(),
            Signal(),
        )
        is_time, refreshes = timer == interval - 1, Signal()
        m.d.sync += [timer.eq(Mux(is_time, 0, timer + 1)), owed.eq(owed + is_time - refreshes)]
        m.d.sync += is_powered.eq(is_powered | (owed == first))

        # Each has a bit for each cycle that is still to pass.
        busy, held = Signal(8), Signal(8)
        m.d.sync += [busy.eq(busy >> 1), held.eq(held >> 1), pins.command.eq(SdramCommand.NOTHING)]

        def issue(command: SdramCommand, takes: int) -> None:
            m.d.sync += [pins.command.eq(command), busy.eq((1 << takes - 1) - 1)]

        page = (address | Signal(_COLUMN_BITS + 1 + _ROW_BITS))[_COLUMN_BITS:]
        is_open, open_page, may_access = Signal(init=1), Signal.like(page), Signal()
        wrote = Cat(delayed(m, pins.drives, n, "wrote") for n in range(timing.write_recovery - 1))
        m.d.sync += [pins.address.eq(address[:_COLUMN_BITS]), pins.bank.eq(page[0])]
        with m.If(busy[0] | ~is_powered):
            pass
        with m.Elif(is_open & (owed.any() | is_wanted & (page != open_page))):
            with m.If(~held[0] & ~wrote.any()):
                issue(SdramCommand.PRECHARGE, cycles(timing.precharge))
                m.d.sync += [pins.address.eq(_ALL_BANKS), is_open.eq(0)]
        with m.Elif(is_open):
            m.d.comb += may_access.eq(is_wanted)
        with m.Elif(owed.any()):
            issue(SdramCommand.REFRESH, cycles(timing.refresh))
            m.d.comb += refreshes.eq(1)
        with m.Elif(~has_mode):
            issue(SdramCommand.SET_MODE, 2)
            m.d.sync += [pins.address.eq(_MODE), pins.bank.eq(0), has_mode.eq(1)]
        with m.Elif(is_wanted):
            issue(SdramCommand.ACTIVATE, cycles(timing.activate))
            m.d.sync += [pins.address.eq(page[1:]), open_page.eq(page), is_open.eq(1)]
            m.d.sync += held.eq((1 << cycles(timing.least_open) - 1) - 1)
        return may_access


def _queue(m: Module, name: str, source: Stream, depth: int) -> Any:
    width = len(Value.cast(source.payload))
    m.submodules[name] = queue = SyncFIFOBuffered(width=width, depth=depth + 1)
    m.d.comb += [
        queue.w_data.eq(source.payload),
        queue.w_en.eq(source.valid),
        source.ready.eq(queue.w_rdy),
    ]
    return queue


class SdramStore(wiring.Component):
    """An `SdramController` that is free for `port` once it has `passed` a `MemoryTest`."""

    port: StorePort
    pins: SdramPins
    passed: Signal
    failed: Signal

    def __init__(self, size: int, *, clock: float, tag: int) -> None:
        self._controller = SdramController(size, clock=clock, tag=tag)
        self._test = MemoryTest(size, tag=tag)
        results = dict.fromkeys(("passed", "failed"), Out(1))
        super().__init__({**self._controller.signature.members, **results})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.controller = controller = self._controller
        m.submodules.test = test = self._test
        connect(m, controller.pins, flipped(self.pins))
        m.d.comb += [self.passed.eq(test.passed), self.failed.eq(test.failed)]
        with m.If(test.passed):
            connect(m, flipped(self.port), controller.port)
        with m.Else():
            connect(m, test.port, controller.port)
        return m
