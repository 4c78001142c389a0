"""How new settings get from a host or the flash into the settings' memory."""

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed, reached
from tmled.gateware.common.crc import Crc32
from tmled.gateware.common.ports import Ports, Stream
from tmled.gateware.common.states import States
from tmled.gateware.common.timebase import TICKS, elapsed
from tmled.gateware.controller import signatures
from tmled.gateware.controller.settings.flash import FlashController, Operation
from tmled.gateware.controller.settings.memory import WORDS
from tmled.gateware.serial.uart import RECEIVED_BYTES
from tmled.protocol.settings.capacity import VERSION, Capacity
from tmled.protocol.settings.commands import SLOT_PAGES, Command
from tmled.protocol.settings.memory_map import settings_size, staging_size

_WAKE_TICKS = 9
_SESSION_TICKS = 128
_OPERATIONS = {
    Command.FETCH: Operation.READ,
    Command.ERASE: Operation.ERASE_SECTOR,
    Command.PROGRAM: Operation.PROGRAM,
}


class Setup(Ports):
    """A host's side of the loader. `execute` is a strobe; `data` is for an open `WRITE`.

    `state` is the two bytes of `tmled.protocol.settings.commands.State`, from the second cycle
    after the strobe.
    """

    command: Out(3)
    argument: Out(8)
    execute: Out(1)
    data: Out(RECEIVED_BYTES)
    state: In(16)


class SettingsLoader(wiring.Component):
    """Stages settings in `store` at its end, and sends valid ones as `words`.

    They are valid if they pass a CRC-32 that starts from `seed`. Once it is not `held`, it tries
    the flash's first slot and then its second, unless it `ignores_flash`, and is `booted` after
    that. `identifier` has the flash's unique number first, on a card. Bytes from `setup` must be 16
    cycles apart.

    Where the frames fill the store, it has them `cleared` while settings are staged, and waits
    until they are `gone`. A host that falls silent for two seconds loses what it has staged.
    """

    settings: data.View
    ticks: data.View
    seed: Signal
    setup: Setup
    store: signatures.StorePort
    spi: signatures.Spi
    identifier: Stream
    words: Stream
    rewind: Signal
    full: Signal
    change: signatures.Change
    cleared: Signal
    gone: Signal
    held: Signal
    ignores_flash: Signal
    booted: Signal

    def __init__(self, capacity: Capacity, *, area: int) -> None:
        self._capacity, self._area = capacity, area
        size = capacity.memory if capacity.stages_in_store else staging_size(capacity)
        self.tag_bits = capacity.word.bit_length() - 1
        self._base = size - staging_size(capacity)
        super().__init__(
            {
                "settings": In(signatures.registers(capacity)),
                "ticks": In(TICKS),
                "seed": In(32),
                "setup": In(Setup.signature),
                "store": Out(signatures.store_port(size, capacity.word, self.tag_bits)),
                "spi": Out(signatures.Spi.signature),
                "identifier": Out(RECEIVED_BYTES),
                "words": Out(WORDS),
                "change": Out(signatures.Change.signature),
                **dict.fromkeys(("full", "gone", "held", "ignores_flash"), In(1)),
                **dict.fromkeys(("rewind", "cleared", "booted"), Out(1)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        setup, change = self.setup, self.change
        m.submodules.flash = flash = FlashController(area=self._area)
        wiring.connect(m, flash.spi, wiring.flipped(self.spi))
        names = "wake waking boot idle evict start transfer finish wait load"
        states = States(m, *names.split())
        count = Signal(range(staging_size(self._capacity) + 1))
        operation = Signal(Operation, init=Operation.WAKE)
        m.d.comb += flash.operations.payload.eq(operation)
        is_open, valid, in_session, taken = Signal(), Signal(), Signal(), Signal()
        is_program = operation == Operation.PROGRAM
        is_id = (operation == Operation.UNIQUE_ID) & self._capacity.card
        uses_flash, restart = Signal(), Signal()
        m.d.sync += restart.eq(0)
        m.d.comb += flash.operations.valid.eq(states["wake"] & ~self.held | states["start"])
        m.d.comb += setup.state.eq(Cat(taken, ~states["idle"], valid, Const(0, 5), flash.status))
        m.d.comb += [self.rewind.eq(states["wait"]), self.identifier.payload.eq(flash.read.payload)]
        m.d.sync += self.cleared.eq(
            in_session & self.settings.fills_store | change.wanted & ~change.keeps_picture
        )

        address = (count + self._base)[self._capacity.word.bit_length() - 1 :]
        self._stage(m, flash, address, count, is_open, valid, restart, from_flash=uses_flash)
        is_waiting = self._read_back(m, flash, address, count, loading=states["load"])
        ends = Mux(is_program, count[:8] == 0, Mux(is_id, count[4], ~is_open))
        has_begun = Signal()
        m.d.sync += has_begun.eq(states["transfer"] & (has_begun | count[0]))
        m.d.sync += flash.stop.eq(ends & (has_begun | ~is_program) & ~is_waiting)
        m.d.comb += self.identifier.valid.eq(flash.read.valid & is_id & has_begun)  # Past a dummy.
        requests, writes = self.store.reads.requests, self.store.writes
        stored = flash.read.valid & is_id | writes.valid & writes.ready
        moves = delayed(m, stored, 1, "stored") | requests.valid & requests.ready
        with m.If(restart | states["wait"] | states["start"]):
            m.d.sync += count.eq(Mux(is_program & states["start"], flash.page[:7], 0) << 8)
        with m.Elif(moves):
            m.d.sync += count.eq(count + Cat(~states["load"], states["load"]))

        def begin(next_operation: Operation) -> None:
            m.d.sync += [operation.eq(next_operation), uses_flash.eq(1)]

        # Powering up is a few commands of its own.
        tried = Signal(3)
        with states.during("wake"), m.If(~self.held):
            states.go("waking")
        is_awake = elapsed(m, _WAKE_TICKS, self.ticks.fine, restart=states["wake"])
        with states.during("waking"), m.If(is_awake):
            states.go("boot")
        is_absent = flash.status.all()
        is_calm = delayed(m, ~flash.status[0] | is_absent, 1, "is_calm")
        with states.during("boot"), m.If(is_calm):
            m.d.sync += [tried.eq(Cat(1, tried)), flash.page.eq(Mux(tried[1], SLOT_PAGES, 0))]
            with m.If(valid):
                states.go("wait")
            with m.Elif(tried[2] | tried[0] & self.ignores_flash):
                m.d.sync += [change.wanted.eq(0), in_session.eq(0), self.booted.eq(1)]
                states.go("idle")
            with m.Elif(~tried[0]):
                begin(Operation.UNIQUE_ID if self._capacity.card else Operation.STATUS)
                states.go("start")
            with m.Else():
                begin(Operation.READ)
                states.go("evict")

        is_heard = setup.execute | setup.data.valid | ~in_session
        is_silent = elapsed(m, _SESSION_TICKS, self.ticks.slow, restart=is_heard)
        with m.If(is_silent & states["idle"]):
            m.d.sync += [in_session.eq(0), is_open.eq(0), valid.eq(0)]
        with m.If(setup.execute):
            m.d.sync += taken.eq(0)
        needs_flash = setup.command.matches(*(each.value for each in _OPERATIONS))
        needs_settings = setup.command.matches(Command.APPLY.value, Command.PROGRAM.value)
        may = delayed(m, ~(needs_flash & flash.status[0] | needs_settings & ~valid), 1, "may")
        with states.during("idle"), m.If(setup.execute & may):
            m.d.sync += [flash.page.eq(setup.argument), uses_flash.eq(needs_flash), taken.eq(1)]
            for command, each in _OPERATIONS.items():
                with m.If(setup.command == command):
                    m.d.sync += operation.eq(each)
            with m.Switch(setup.command):
                with m.Case(Command.OPEN, Command.FETCH):
                    states.go("evict")
                with m.Case(Command.ERASE, Command.PROGRAM):
                    states.go("start")
                with m.Case(Command.APPLY):
                    m.d.sync += [change.wanted.eq(1), change.keeps_picture.eq(setup.argument[0])]
                    states.go("wait")
        has_room = delayed(m, self.cleared & self.gone | ~self.settings.fills_store, 1, "has_room")
        with states.during("evict"):
            m.d.sync += [in_session.eq(1), valid.eq(0), is_open.eq(0)]
            with m.If(has_room):
                m.d.sync += restart.eq(1)
                with m.If(uses_flash):
                    states.go("start")
                with m.Else():
                    states.go("idle")
        with states.during("start"), m.If(flash.idle):
            states.go("transfer")
        with states.during("transfer"), m.If(flash.idle):
            states.go("finish")
        with states.during("finish"):
            with m.If(self.booted):
                states.go("idle")
            with m.Else():
                states.go("boot")
        with states.during("wait"), m.If(change.allowed):
            states.go("load")
        with states.during("load"), m.If(self.full):
            m.d.sync += [change.wanted.eq(0), in_session.eq(0), valid.eq(0), self.booted.eq(1)]
            states.go("idle")
        return m

    def _stage(
        self,
        m: Module,
        flash: FlashController,
        address: Value,
        count: Signal,
        is_open: Signal,
        valid: Signal,
        restart: Value,
        *,
        from_flash: Value,
    ) -> None:
        """Write each byte, and check them all. A wrong first byte saves reading the rest."""
        m.submodules.crc = crc = Crc32()
        writes, word, host = self.store.writes, self._capacity.word, self.setup.data
        arrives = is_open & Mux(from_flash, flash.read.valid, host.valid)
        m.d.sync += crc.valid.eq(arrives)
        with m.If(arrives):
            m.d.sync += crc.data.eq(Mux(from_flash, flash.read.payload, host.payload))
            m.d.sync += writes.valid.eq(1)
        with m.Elif(writes.ready):
            m.d.sync += writes.valid.eq(0)
        m.d.comb += [
            crc.clear.eq(restart),
            crc.seed.eq(self.seed),
            writes.payload.address.eq(address),
            writes.payload.data.eq(crc.data.replicate(word)),
            writes.payload.mask.eq(1 << count[: word.bit_length() - 1]),
        ]
        is_first = Signal()
        is_whole = delayed(m, reached(count, settings_size(self._capacity)) & ~restart, 1, "whole")
        with m.If(crc.valid):
            m.d.sync += is_first.eq(0)
            with m.If(is_first & (crc.data != VERSION)):
                m.d.sync += is_open.eq(0)
        with m.If(is_open & is_whole & crc.settled):
            m.d.sync += [is_open.eq(0), valid.eq(crc.matches)]
        with m.If(restart):
            m.d.sync += [is_open.eq(1), is_first.eq(1)]

    def _read_back(
        self, m: Module, flash: FlashController, address: Value, count: Signal, *, loading: Value
    ) -> Value:
        """Words for the settings' memory as fast as they come, or bytes for the flash one by one.

        The result is high while such a byte is on its way.
        """
        requests, responses = self.store.reads.requests, self.store.reads.responses
        low = self._capacity.word.bit_length() - 1
        asked = Signal()
        wants_byte = (
            delayed(m, flash.written.ready & ~flash.stop & ~asked, 1, "wants_byte") & ~asked
        )
        m.d.comb += [
            requests.valid.eq(loading | wants_byte),
            requests.payload.address.eq(address),
            requests.payload.tag.eq(count[:low]),
        ]
        with m.If(requests.valid & requests.ready):
            m.d.sync += asked.eq(~loading)
        word = responses.payload.data.word_select(responses.payload.tag[1:low], 16)
        m.d.sync += self.words.payload.eq(word)
        m.d.sync += self.words.valid.eq(responses.valid & loading)
        is_odd = delayed(m, responses.payload.tag[0], 1, "is_odd")
        m.d.comb += flash.written.payload.eq(self.words.payload.word_select(is_odd, 8))
        m.d.sync += flash.written.valid.eq(responses.valid & asked)
        with m.If(flash.written.valid):
            m.d.sync += asked.eq(0)
        return asked
