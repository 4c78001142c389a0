"""The last stage: a ring of bytes for each wire, and the pulses that carry them."""

from collections.abc import Iterable

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.choosing import one_of
from tmled.gateware.common.counting import delayed
from tmled.gateware.common.memories import add_ram
from tmled.gateware.common.ports import Stream
from tmled.gateware.controller import signatures
from tmled.protocol.settings.capacity import Capacity


class PulseTimer(wiring.Component):
    """Times the bits of one chip's wires, from `go` until all up to `head` is sent and `finished`.

    A pulse starts after `rise`, and ends after `decide` for a zero or `fall` for a one. `zero` and
    `one` are a cycle less than those widths, and `period` two less than its length. `muted` lasts
    for the first `mute_bytes`. `place` is the bit whose group the wires need next, which they take
    at a `decide` with `takes`. It pauses before a byte, if the one after it is not there yet.
    """

    zero: Signal
    one: Signal
    period: Signal
    mute_bytes: Signal
    head: Signal
    finished: Signal
    begin: Signal
    go: Signal
    room: Signal
    primed: Signal
    running: Signal
    rise: Signal
    decide: Signal
    fall: Signal
    muted: Signal
    takes: Signal
    place: Signal

    def __init__(self, capacity: Capacity) -> None:
        self._group, self._mutes = capacity.sweep_bits, bool(capacity.backups)
        bits = capacity.ring.bit_length()
        strobes = ("room", "primed", "running", "rise", "decide", "fall", "muted", "takes")
        super().__init__(
            {
                **dict.fromkeys(("zero", "one", "period"), In(capacity.timer_bits)),
                **dict.fromkeys(("mute_bytes", "head"), In(bits)),
                **dict.fromkeys(("finished", "begin", "go"), In(1)),
                **dict.fromkeys(strobes, Out(1)),
                "place": Out(bits + 3),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        place, first = self.place, self._group - 1
        with m.If(self.begin):
            m.d.sync += place.eq(first)
        with m.Elif(self.decide):
            m.d.sync += place.eq(place + 1)
        m.d.comb += self.takes.eq(place[: first.bit_length()].all())
        filled = delayed(m, (self.head - place[3:])[: len(self.head)], 1, "filled")
        finished = delayed(m, self.finished, 1, "finished")
        in_byte = delayed(m, place[:3] != first, 1, "in_byte")
        may_send = Signal()
        m.d.sync += [
            self.room.eq(filled[-2:] == 0),
            self.primed.eq(filled[1:].any() | finished),
            may_send.eq(in_byte | filled[1:].any() | finished & filled[0]),
        ]
        if self._mutes:
            has_passed = ~in_byte & (place[3:] == self.mute_bytes) & (place[:3] == first)
            m.d.sync += self.muted.eq(self.begin | self.muted & ~has_passed)

        count = Signal.like(self.period)
        tick, sending = Signal(), Signal()
        m.d.sync += [
            count.eq(Mux(tick | ~self.running, 0, count + 1)),
            tick.eq((count == self.period) & self.running),
            self.rise.eq(tick & may_send),
            self.decide.eq((count == self.zero) & sending),
            self.fall.eq(count == self.one),
        ]
        with m.If(tick):
            m.d.sync += [sending.eq(may_send), self.running.eq(may_send | ~self.primed)]
        with m.If(self.go):
            m.d.sync += self.running.eq(1)
        return m


class Lanes(wiring.Component):
    """Keeps `bytes` in a ring for each of `wires`, and sends them from `go` on.

    Each chip has a `PulseTimer`, whose members are explained there. A sweep goes round the wires
    from `begin` on, and hands each the bits that its chip's timer is at. So all that a wire costs
    is a few flip-flops. After `primed`, a sweep must pass before `go`.
    """

    settings: data.View
    bytes: Stream
    heads: data.View
    finished: Signal
    begin: Signal
    go: Signal
    room: Signal
    primed: Signal
    running: Signal
    wires: Signal

    def __init__(self, capacity: Capacity) -> None:
        self._capacity = capacity
        super().__init__(
            {
                "settings": In(signatures.registers(capacity)),
                "bytes": In(signatures.wire_bytes(capacity)),
                "heads": In(signatures.ring_places(capacity)),
                "finished": In(capacity.chips),
                **dict.fromkeys(("begin", "go"), In(1)),
                "room": Out(capacity.chips),
                **dict.fromkeys(("primed", "running"), Out(1)),
                "wires": Out(capacity.wires),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        capacity, settings = self._capacity, self.settings
        timers = [PulseTimer(capacity) for _ in range(capacity.chips)]
        for chip, timer in enumerate(timers):
            m.submodules[f"timer{chip}"] = timer
            m.d.comb += [
                timer.zero.eq(settings.zero[chip]),
                timer.one.eq(settings.one[chip]),
                timer.period.eq(settings.period[chip]),
                timer.mute_bytes.eq(settings.mute_bytes[chip]),
                timer.head.eq(self.heads[chip]),
                timer.finished.eq(self.finished[chip]),
                timer.begin.eq(self.begin),
                timer.go.eq(self.go & settings.in_use[chip]),
                self.room[chip].eq(timer.room),
            ]
        m.d.sync += self.primed.eq((Cat(each.primed for each in timers) | ~settings.in_use).all())
        m.d.sync += self.running.eq(Cat(each.running for each in timers).any() | self.go)

        def to_members(strobes: Iterable[Value]) -> Value:
            return one_of(Cat(strobes), list(settings.members))

        planes = self._sweep(m, timers)
        bits = planes[0]
        if later := [Signal.like(plane, name="later") for plane in planes[1:]]:
            takes = to_members(each.takes for each in timers)
            decides = to_members(each.decide for each in timers)
            bits = _choose(takes, planes[0], later[0])
            for plane, taken, shifted in zip(
                later, planes[1:], [*later[1:], planes[-1]], strict=True
            ):
                m.d.sync += plane.eq(_choose(decides, _choose(takes, taken, shifted), plane))

        rises = to_members(each.rise & ~each.muted for each in timers)[: capacity.lanes]
        rises = Cat(rises, to_members(each.rise for each in timers)[capacity.lanes :])
        ends = to_members(each.fall for each in timers)
        ends |= to_members(each.decide for each in timers) & ~bits
        active = Signal(capacity.wires)
        m.d.sync += active.eq(rises | active & ~ends)
        m.d.comb += self.wires.eq(active ^ settings.idle_levels)
        return m

    def _sweep(self, m: Module, timers: list[PulseTimer]) -> list[Signal]:
        """Each wire's next group of bits, the first in the first plane."""
        capacity, group = self._capacity, self._capacity.sweep_bits
        token = Signal(capacity.wires, init=1)
        wire = Signal(range(capacity.wires), init=-2 % capacity.wires)  # Two behind the token.
        priming, is_needed = Signal(), Signal()
        m.d.sync += [
            priming.eq(self.begin | priming & ~self.go),
            is_needed.eq(priming | self.running),
        ]
        with m.If(is_needed):
            m.d.sync += token.eq(token.rotate_left(1))
            m.d.sync += wire.eq(Mux(token[1 % capacity.wires], 0, wire + 1))
        chip = Cat((token & members).any() for members in self.settings.members)
        place = one_of(delayed(m, chip, 1, "chip"), [timer.place[:-1] for timer in timers])
        place = delayed(m, place, 1, "place")

        depth, payload = capacity.wires * capacity.ring, self.bytes.payload
        write, byte = add_ram(m, "rings", bits=8, depth=depth, address=Cat(place[3:], wire))
        m.d.comb += [write.addr.eq(Cat(payload.place, payload.wire)), write.data.eq(payload.data)]
        m.d.comb += write.en.eq(self.bytes.valid)
        index = delayed(m, place[(group - 1).bit_length() : 3], 1, "index")
        bits = delayed(m, byte[::-1].word_select(index, group), 1, "bits")
        planes = [Signal(capacity.wires, name="plane", reset_less=True) for _ in range(group)]
        for plane, bit in zip(planes, bits, strict=True):
            m.d.sync += plane.eq(_choose(token.rotate_right(4), Mux(bit, -1, 0), plane))
        return planes


def _choose(mask: Value, where_set: Value, otherwise: Value) -> Value:
    """Wire by wire."""
    return where_set & mask | otherwise & ~mask
