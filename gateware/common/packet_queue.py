"""Packets that wait until their checksum is known, and then for their reader."""

from typing import Any

from amaranth.hdl import Cat, DomainRenamer, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.crossing import cross_value
from tmled.gateware.common.memories import add_ram
from tmled.gateware.common.ports import Ports

INDEX_BITS, KIND_BITS = 11, 4

_BLOCK_BITS = 6


class PacketWriter(Ports):
    """Bytes of the open packet are written at any `index`, in any order.

    `commit` makes it the queue's last packet, with `length` bytes and a `kind`. `discard` forgets
    it. Either must be four cycles from any write. A packet is `too_large` from three cycles after a
    byte that did not fit, and must not be committed then. `empty` says that the reader has taken
    all.
    """

    index: Out(INDEX_BITS)
    data: Out(8)
    write: Out(1)
    commit: Out(1)
    length: Out(INDEX_BITS)
    kind: Out(KIND_BITS)
    discard: Out(1)
    too_large: In(1)
    empty: In(1)


class PacketReader(Ports):
    """The first packet, while `valid`. `data` is its word at `index`, after two `enable`s.

    `release` drops it. `followed` says that another waits, and `crowded` that the queue is half
    full.
    """

    valid: Signal
    length: Signal
    kind: Signal
    followed: Signal
    crowded: Signal
    index: Signal
    enable: Signal
    data: Signal
    release: Signal


def packet_reader(word: int = 1) -> wiring.Signature:
    flags = dict.fromkeys(("valid", "followed", "crowded"), In(1))
    about = {"length": In(INDEX_BITS), "kind": In(KIND_BITS), "data": In(8 * word)}
    index = Out(range((1 << INDEX_BITS) // word))
    return wiring.Signature(
        {**flags, **about, "index": index, "enable": Out(1, init=1), "release": Out(1)}
    )


class PacketQueue(wiring.Component):
    """A ring of `size` bytes, a power of two, from the domain `source` to `target`.

    The reader gets `word` bytes at a time. A packet takes whole blocks of 64 bytes. Both sides must
    be reset together, as `reset_together` does.
    """

    writer: PacketWriter
    reader: PacketReader

    def __init__(
        self, size: int, *, name: str, word: int = 1, source: str = "sync", target: str = "sync"
    ) -> None:
        self._blocks, self._name, self._word = size >> _BLOCK_BITS, name, word
        self._source, self._target = source, target
        super().__init__({"writer": In(PacketWriter.signature), "reader": In(packet_reader(word))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        # In blocks. The top bit tells a full ring from an empty one.
        head, tail = (Signal(self._blocks.bit_length(), name=name) for name in ("head", "tail"))
        m.submodules.write_side = DomainRenamer(self._source)(near := Module())
        m.submodules.read_side = DomainRenamer(self._target)(far := Module())
        address = self._read(far, tail, cross_value(m, head, self._source, self._target))
        domains: Any = {"domain": self._source, "read_domain": self._target}
        store, word = add_ram(
            m,
            self._name,
            bits=8 * self._word,
            depth=(self._blocks << _BLOCK_BITS) // self._word,
            address=address,
            enable=self.reader.enable,
            granularity=8,
            **domains,
        )
        bits = INDEX_BITS + KIND_BITS
        note, label = add_ram(
            m, "labels", bits=bits, depth=self._blocks, address=tail[:-1], **domains
        )
        m.d.comb += [self.reader.data.eq(word), Cat(self.reader.length, self.reader.kind).eq(label)]

        writer, low = self.writer, self._word.bit_length() - 1
        used = delayed(
            near, (head - cross_value(m, tail, self._target, self._source))[: len(head)], 1, "used"
        )
        block = writer.index[_BLOCK_BITS:]
        needed = delayed(near, used + block, 1, "needed")
        fits = needed[len(head) - 1 :] == 0
        place = Cat(writer.index[:_BLOCK_BITS], (head + block)[: len(head) - 1])
        place, writing = delayed(near, place, 1, "place"), delayed(near, writer.write, 1, "writing")
        mask = Mux(writing & fits, 1 << place[:low], 0)[: self._word]
        m.d.comb += [
            store.addr.eq(delayed(near, place[low:], 1, "address")),
            store.data.eq(delayed(near, writer.data, 2, "data").replicate(self._word)),
            store.en.eq(delayed(near, mask, 1, "mask")),
            note.addr.eq(head),
            note.data.eq(Cat(writer.length, writer.kind)),
            note.en.eq(writer.commit),
        ]
        near.d.sync += writer.too_large.eq(~writer.discard & (writer.too_large | writing & ~fits))
        blocks = delayed(near, _blocks_of(writer.length), 1, "blocks")
        with near.If(delayed(near, writer.commit, 1, "committed")):
            near.d.sync += head.eq(head + blocks)
        busy = Signal(3)
        near.d.sync += [
            busy.eq(Cat(writer.commit, busy)),
            writer.empty.eq((used == 0) & ~busy.any()),
        ]
        return m

    def _read(self, m: Module, tail: Signal, head: Value) -> Value:
        reader, low = self.reader, self._word.bit_length() - 1
        waiting = delayed(m, (head - tail)[: len(tail)], 1, "waiting")
        blocks = delayed(m, _blocks_of(delayed(m, reader.length, 1, "length")), 1, "blocks")
        settling = Signal(5)
        m.d.sync += settling.eq(Cat(1, settling) & (waiting != 0).replicate(len(settling)))
        m.d.comb += reader.valid.eq(settling[-1])
        m.d.sync += [reader.followed.eq(waiting != blocks), reader.crowded.eq(waiting[-2:].any())]
        with m.If(reader.release):
            m.d.sync += [tail.eq(tail + blocks), settling.eq(0)]
        within = _BLOCK_BITS - low
        address = Signal(within + len(tail) - 1, reset_less=True)
        with m.If(reader.enable):
            m.d.sync += address.eq(Cat(reader.index[:within], tail + reader.index[within:]))
        return address


def _blocks_of(length: Value) -> Value:
    return length[_BLOCK_BITS:] + length[:_BLOCK_BITS].any()
