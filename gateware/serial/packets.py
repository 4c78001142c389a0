"""The packets of `tmled.protocol.link`, to and from the bytes of a UART."""

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.choosing import one_of
from tmled.gateware.common.crc import Crc32
from tmled.gateware.common.memories import add_ram
from tmled.gateware.common.states import States
from tmled.gateware.serial.uart import BYTES, RECEIVED_BYTES
from tmled.protocol.link import SYNC

PACKET_BYTES = stream.Signature(data.StructLayout({"data": 8, "last": 1}))
"""A packet to be sent: its kind, its tag, then its payload."""

_LONGEST_BLOCK = 0xFF  # The COBS code of 254 bytes with no zero after them.


def spot(m: Module, text: bytes, byte: Value, valid: Value) -> Value:
    """High from the cycle after the last byte of `text` went by, until the next byte."""
    matched = Signal(len(text))
    with m.If(valid):
        m.d.sync += matched.eq(Cat(1, matched) & Cat(byte == letter for letter in text))
    return matched[-1]


class PacketReceiver(wiring.Component):
    """Finds packets in `received`, and passes their payload on as it arrives.

    `active` is high from the end of `SYNC` until `end`. The strobe `start` says that `kind` and
    `tag` are known; they hold until the next packet's. `payload` follows, without the CRC. The
    strobe `end` comes for every packet, even one too short for `start`, and with it `ok` if the
    packet was intact: act on nothing before that. These events are many cycles apart.
    `abort` ends an open packet as damaged.
    """

    received: In(RECEIVED_BYTES)
    abort: In(1)
    active: Out(1)
    start: Out(1)
    kind: Out(8)
    tag: Out(8)
    payload: Out(RECEIVED_BYTES)
    end: Out(1)
    ok: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crc = crc = Crc32()

        byte = Signal(8)
        arrived = Signal()
        is_zero = Signal()
        m.d.sync += arrived.eq(self.received.valid)
        with m.If(self.received.valid):
            m.d.sync += [byte.eq(self.received.payload), is_zero.eq(self.received.payload == 0)]
        synced = spot(m, SYNC, self.received.payload, self.received.valid)

        block = Signal(8)  # One more than the bytes that are left of the COBS block.
        block_done = Signal()
        zero_follows = Signal()
        decoded = Signal(6)  # A bit for each byte so far, up to the least that a packet has.
        m.d.sync += block_done.eq(block == 1)
        m.d.sync += [crc.valid.eq(0), self.end.eq(0), self.ok.eq(0)]
        m.d.comb += crc.clear.eq(~self.active)

        with m.If(~self.active):
            m.d.sync += [block.eq(1), zero_follows.eq(0), self.active.eq(arrived & synced)]
        with m.Elif(self.abort):
            m.d.sync += [self.active.eq(0), self.end.eq(1)]
        with m.Elif(arrived):
            m.d.sync += crc.data.eq(Mux(block_done, 0, byte))
            with m.If(is_zero):
                m.d.sync += [self.active.eq(0), self.end.eq(1)]
                m.d.sync += self.ok.eq(block_done & decoded[-1] & crc.matches)
            with m.Elif(block_done):
                m.d.sync += [block.eq(byte), zero_follows.eq(byte != _LONGEST_BLOCK)]
                m.d.sync += crc.valid.eq(zero_follows)
            with m.Else():
                m.d.sync += [block.eq(block - 1), crc.valid.eq(1)]

        # Only the end tells which four bytes were the CRC, so the payload runs that far behind.
        held = Signal(32)
        m.d.sync += [self.start.eq(0), self.payload.valid.eq(0)]
        with m.If(crc.valid):
            m.d.sync += [
                decoded.eq(Cat(1, decoded)),
                Cat(self.payload.payload, held).eq(Cat(held, crc.data)),
                self.payload.valid.eq(decoded[-1]),
            ]
            with m.If(~decoded[0]):
                m.d.sync += self.kind.eq(crc.data)
            with m.Elif(~decoded[1]):
                m.d.sync += [self.tag.eq(crc.data), self.start.eq(1)]
        with m.If(~self.active):
            m.d.sync += decoded.eq(0)
        return m


class PacketSender(wiring.Component):
    """Frames each packet of `packet`, of any length, for a UART at `encoded`.

    It takes a byte every 12 cycles or so, into a queue of about 480, and `packet` may pause at any
    point. `idle` says that no packet is open and all its bytes have left.
    """

    packet: In(PACKET_BYTES)
    encoded: Out(BYTES)
    idle: Out(1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crc = crc = Crc32()

        head = Signal(9)
        tail = Signal(9)
        write, queued = add_ram(m, "queue", bits=8, depth=512, address=tail)
        # A COBS block starts with its length. That place is left open, and holds up `tail`.
        gap = Signal(9)
        used = Signal(9)
        room = Signal()
        m.d.sync += [used.eq(head - tail), room.eq(~used[-4:].all())]

        byte = Signal(8)
        is_zero = Signal()
        code = Signal(8)
        block_full = Signal()
        trailer = Signal(6)  # One-hot, after the last byte: the four of the CRC, then the end.
        in_trailer = Signal()
        check_byte = Signal(8)
        m.d.sync += [
            check_byte.eq(one_of(trailer, [crc.value.word_select(n, 8) for n in range(4)])),
            is_zero.eq(byte == 0),
            block_full.eq(code == _LONGEST_BLOCK - 1),
            crc.valid.eq(0),
        ]
        sync = Signal(len(SYNC))  # One-hot: the byte of `SYNC` that is written now.
        m.d.sync += sync.eq(sync << 1)

        names = "idle sync open choose take fetch examine check copy close end"
        states = States(m, *names.split())
        with states.during("idle"):
            m.d.sync += [gap.eq(head), trailer.eq(0), in_trailer.eq(0)]
            with m.If(self.packet.valid & room):
                m.d.sync += sync[0].eq(1)
                states.go("sync")
        with states.during("sync"), m.If(sync[-1]):
            states.go("open")
        with states.during("open"):
            m.d.sync += [gap.eq(head), code.eq(1)]
            states.go("choose")
        with states.during("choose"):
            with m.If(in_trailer):
                states.go("fetch")
            with m.Elif(room):
                states.go("take")
        with states.during("take"):
            last = self.packet.payload.last
            m.d.comb += self.packet.ready.eq(1)
            m.d.sync += [byte.eq(self.packet.payload.data), trailer.eq(last), in_trailer.eq(last)]
            with m.If(self.packet.valid):
                m.d.sync += crc.valid.eq(1)
                states.go("examine")
        with states.during("fetch"):
            m.d.sync += [byte.eq(check_byte), trailer.eq(trailer << 1)]
            states.go("examine")
        with states.during("examine"):
            states.go("check")
        with states.during("check"), m.If(~crc.busy):
            with m.If(is_zero):
                states.go("close")
            with m.Else():
                states.go("copy")
        with states.during("copy"):
            m.d.sync += code.eq(code + 1)
            with m.If(block_full):
                states.go("close")
            with m.Else():
                states.go("choose")
        with states.during("close"):
            with m.If(trailer[-1]):
                states.go("end")
            with m.Else():
                states.go("open")
        with states.during("end"):
            states.go("idle")

        m.d.comb += [crc.clear.eq(states["idle"]), crc.data.eq(byte)]
        appends = states["sync"] | states["open"] | states["copy"] | states["end"]
        sources = Cat(sync, states["copy"], states["close"])
        m.d.sync += [
            write.en.eq(appends | states["close"]),
            write.addr.eq(Mux(states["close"], gap, head)),
            write.data.eq(one_of(sources, [*SYNC, byte, code])),
        ]
        with m.If(appends):
            m.d.sync += head.eq(head + 1)

        waiting = Signal()
        stale = Signal()  # `waiting` and the byte that was read are from before `tail` moved.
        m.d.comb += self.encoded.payload.eq(queued)
        m.d.sync += [waiting.eq(tail != gap), stale.eq(0), self.encoded.valid.eq(waiting & ~stale)]
        with m.If(self.encoded.valid & self.encoded.ready):
            m.d.sync += [tail.eq(tail + 1), stale.eq(1), self.encoded.valid.eq(0)]
        m.d.sync += self.idle.eq(states["idle"] & (head == tail))
        return m
