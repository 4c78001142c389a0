"""The registers and the tables."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from tmled.gateware.common.counting import reached
from tmled.gateware.common.memories import add_ram, add_rom
from tmled.gateware.common.ports import Stream
from tmled.gateware.controller import signatures
from tmled.protocol.settings import memory_map
from tmled.protocol.settings.capacity import Capacity

WORDS = stream.Signature(16)
OVERRIDES_STREAM = stream.Signature(sum(memory_map.OVERRIDES.values()))

_TABLES = ("playlists", "prefixes", "gains", "curves", "limits", "text")


class SettingsMemory(wiring.Component):
    """Holds the settings, which start as `contents`, and then the nameplate. A reset keeps them.

    After `rewind`, `words` replace them from the first on, until it is `full`. Words past that
    replace the nameplate if it is `unsealed`, as only a simulation has it. `overrides` replace that
    one register. Neither stream ever waits.
    """

    words: Stream
    rewind: Signal
    unsealed: Signal
    full: Signal
    overrides: Stream
    registers: data.View
    playlists: signatures.TablePort
    prefixes: signatures.TablePort
    gains: signatures.TablePort
    curves: signatures.TablePort
    limits: signatures.TablePort
    text: signatures.TablePort

    def __init__(self, capacity: Capacity, contents: bytes) -> None:
        self._capacity, self._contents = capacity, contents
        super().__init__(
            {
                "words": In(WORDS),
                **dict.fromkeys(("rewind", "unsealed"), In(1)),
                "full": Out(1),
                "overrides": In(OVERRIDES_STREAM),
                "registers": Out(signatures.registers(capacity)),
                **{name: In(signatures.table_port(capacity, name)) for name in _TABLES},
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        capacity, tables = self._capacity, memory_map.tables(self._capacity)
        sizes = [table.entries * table.words for table in tables.values()]
        chosen = Signal(len(sizes) + 1, init=1, reset_less=True)  # One-hot.
        index = Signal(range(max(*sizes, sizes[-1] + capacity.nameplate // 2)), reset_less=True)
        is_last = Signal(reset_less=True)
        ends = Cat(reached(index, size - 2) for size in sizes)
        with m.If(self.rewind):
            m.d.sync += [chosen.eq(1), index.eq(0), is_last.eq(0)]
        with m.Elif(self.words.valid):
            m.d.sync += is_last.eq((ends & chosen).any() & ~is_last)
            m.d.sync += index.eq(Mux(is_last & ~chosen[-2], 0, index + 1))
            with m.If(is_last):
                m.d.sync += chosen.eq(chosen << 1)
        m.d.comb += self.full.eq(chosen[-1])

        contents = self._contents
        for at, (name, table) in enumerate(tables.items()):
            size = 2 * sizes[at] + capacity.nameplate * (name == "text")
            own, contents = contents[:size].ljust(size, b"\0"), contents[size:]
            is_chosen = chosen[at] | self.full & self.unsealed & (name == "text")
            writing = self.words.valid & is_chosen
            if name == "registers":
                self._add_registers(m, own, index, is_last)
            else:
                self._add_table(m, name, table.words, own, writing, index)
        return m

    def _add_registers(self, m: Module, initial: bytes, index: Value, is_last: Value) -> None:
        layout: Any = self.registers.shape()
        if not self._capacity.has_host:  # Constants, since silicon has no initial values.
            m.d.comb += self.registers.eq(int.from_bytes(initial, "little"))
            return
        words = [
            Signal(16, init=n, name="registers", reset_less=True) for n in _entries(initial, 1)
        ]
        row = Signal(-(-len(words) // 4), init=1, reset_less=True)  # One-hot, with four words each.
        writing = self.words.valid & self._capacity.writable
        with m.If(self.rewind):
            m.d.sync += row.eq(1)
        with m.Elif(writing & (index[:2].all() | is_last)):
            m.d.sync += row.eq(Mux(is_last, 0, row << 1))
        for at, word in enumerate(words):
            with m.If(writing & row[at // 4] & (index[:2] == at % 4)):
                m.d.sync += word.eq(self.words.payload)
        bits = Cat(words)[: layout.size]
        if not self._capacity.card:
            with m.If(self.overrides.valid):
                m.d.sync += layout(bits).overrides.eq(self.overrides.payload)
        m.d.comb += self.registers.eq(bits)

    def _add_table(
        self, m: Module, name: str, words: int, initial: bytes, writing: Value, index: Value
    ) -> None:
        port, init, low = getattr(self, name), _entries(initial, words), words.bit_length() - 1
        shape: Any = {
            "bits": 16 * words,
            "init": init,
            "address": port.address,
            "enable": port.enable,
        }
        if not self._capacity.writable:
            m.d.comb += port.data.eq(add_rom(m, name, **shape))
            return
        write, word = add_ram(m, name, depth=len(init), granularity=16, **shape)
        m.d.comb += [
            port.data.eq(word),
            write.addr.eq(index[low:]),
            write.en.eq(writing << index[:low]),
            write.data.eq(self.words.payload.replicate(words)),
        ]


def _entries(data: bytes, words: int) -> list[int]:
    size = 2 * words
    return [int.from_bytes(data[at : at + size], "little") for at in range(0, len(data), size)]
