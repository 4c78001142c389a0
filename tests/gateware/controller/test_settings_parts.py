"""The settings' memory, the loader, and the serial link's two halves, each alone."""

import random
import struct
import zlib

import pytest
from amaranth.hdl import Module
from amaranth.lib.wiring import connect

from tests.gateware.controller.parts import bench, capacity, collecting, put, strobe, table, until
from tests.gateware.serial.test_packets import play
from tmled.gateware.controller.serial_replies import SerialReplies
from tmled.gateware.controller.settings.loader import SettingsLoader
from tmled.gateware.controller.settings.memory import SettingsMemory
from tmled.gateware.controller.sources.native import Body, NativeSource
from tmled.gateware.controller.stores.block import BlockStore
from tmled.protocol.link import Packet, PacketParser
from tmled.protocol.settings import memory_map
from tmled.protocol.settings.commands import Command, State

SMALL = capacity(
    lanes=1, chips=1, playlists=4, prefix=4, text=8, nameplate=4, curves=0, limiter=False
)
SIZE = memory_map.settings_size(SMALL) - 4


def words_of(data):
    return [word for (word,) in struct.iter_unpack("<H", data)]


def test_words_fill_the_registers_and_then_each_table_but_not_the_nameplate():
    old, new = (random.Random(seed).randbytes(SIZE + 4) for seed in range(2))
    memory = SettingsMemory(SMALL, old)

    async def contents(ctx):
        tables = memory_map.tables(SMALL)
        registers, words = ctx.get(memory.registers).as_bits(), []
        for name, (entries, _) in list(tables.items())[1:]:
            for address in range(entries + 2 * (name == "text")):
                ctx.set(getattr(memory, name).address, address)
                await ctx.tick()
                words.append(ctx.get(getattr(memory, name).data))
        return registers, words

    def expected(data):
        size = memory.registers.shape().size
        return int.from_bytes(data, "little") % (1 << size), words_of(data)[-(-size // 16) :]

    async def script(ctx):
        assert await contents(ctx) == expected(old)
        await strobe(ctx, memory.rewind)
        for number, word in enumerate(words_of(new)):
            assert ctx.get(memory.full) == (2 * number >= SIZE)
            ctx.set(memory.words.payload, word)
            await strobe(ctx, memory.words.valid, number % 2)
        assert await contents(ctx) == expected(new[:SIZE] + old[SIZE:])

    bench(memory, script)


@pytest.mark.parametrize("fault", [None, "a bit", "another build", "another version"])
def test_the_loader_applies_only_whole_settings_of_its_own_build(fault):
    m, words = Module(), []
    m.submodules.loader = loader = SettingsLoader(SMALL, area=0)
    m.submodules.store = store = BlockStore(SMALL.memory, word=2, tag=1)
    connect(m, loader.store, store.port)
    data = bytes([1 + (fault == "another version")]) + random.Random(0).randbytes(SIZE - 1)
    check = zlib.crc32(data, 7 + (fault == "another build")) ^ (fault == "a bit")

    async def command(ctx, which):
        ctx.set(loader.setup.command, which)
        await ctx.tick()
        await strobe(ctx, loader.setup.execute, 4)
        return State.decode(ctx.get(loader.setup.state).to_bytes(2, "little"))

    async def script(ctx):
        ctx.set(loader.ticks.fine, 1)
        ctx.set(loader.seed, 7)
        ctx.set(loader.change.allowed, 0)
        ctx.set(loader.words.ready, 1)
        await until(ctx, loader.booted)
        await command(ctx, Command.OPEN)
        await play(ctx, loader.setup.data, data + check.to_bytes(4, "little"), spacing=16)
        assert (
            (await command(ctx, Command.APPLY)).taken
            == ctx.get(loader.change.wanted)
            == (not fault)
        )
        assert not words
        ctx.set(loader.change.allowed, 1)
        await ctx.tick().repeat(SIZE)

    bench(m, script, background=[collecting(loader.words, words)])
    assert words[: SIZE // 2] == ([] if fault else words_of(data))


@pytest.mark.parametrize(
    ("kind", "payload", "body", "strobes"),
    [
        (0x01, b"", Body.IDENTITY, []),
        (0x10, b"ab", Body.NOTHING, ["start", "valid", "valid", "commit"]),
        (0x11, b"ab", Body.REFUSAL, []),
        (0x03, bytes([1, 2, 3, 0, 0]), Body.NOTHING, ["overrides"]),
        (0x03, bytes([1, 2, 4, 0, 0]), Body.REFUSAL, []),
        (0x21, b"\1", Body.PAGE, []),
        (0x23, b"ab", Body.STATE, ["data", "data", "execute"]),
        (0x30, b"", Body.REFUSAL, []),
    ],
)
def test_what_each_request_does(kind, payload, body, strobes):
    source, seen = NativeSource(SMALL), []
    watched = {name: getattr(source.frame, name) for name in ("start", "valid", "commit")}
    watched |= {"overrides": source.overrides.valid, "data": source.setup.data.valid}
    watched |= {"execute": source.setup.execute, "asked": source.question.asked}

    async def watch(ctx):
        seen.extend(name for name, signal in watched.items() if ctx.get(signal))
        await ctx.tick()

    async def script(ctx):
        put(ctx, source.settings, code_mask=3, modes=1)
        ctx.set(source.overrides.ready, 1)
        await play(ctx, source.received, Packet(kind, 5, payload).encode(), spacing=36)
        assert (ctx.get(source.question.body), ctx.get(source.question.tag)) == (body, 5)

    bench(source, script, background=[watch])
    assert seen == [*strobes, "asked"]


@pytest.mark.parametrize(
    ("body", "payload"),
    [
        (Body.NOTHING, b""),
        (Body.IDENTITY, bytes(range(4, 9))),
        (Body.STRIPS, bytes(range(9, 12))),
        (Body.STATE, b"\x34\x12"),
        (Body.PAGE, b"\x34\x12" + bytes(range(256))),
        (Body.STATUS, struct.pack("<III6B", 2, 0, 1, 1, 7, 0, 0, 0, 0)),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_each_reply(body, payload):
    replies, sent, parser = SerialReplies(capacity()), [], PacketParser()

    async def script(ctx):
        put(ctx, replies.settings, identity_end=9, replies_end=12, overrides=7)
        for signal in (replies.booted, replies.busy, replies.sent.ready):
            ctx.set(signal, 1)
        ctx.set(replies.state, 0x1234)
        for event in ("shown", "skipped", "shown"):
            await strobe(ctx, replies.events[event], 20)
        for name, value in {"kind": 2, "tag": 5, "body": body}.items():
            ctx.set(getattr(replies.question, name), value)
        await strobe(ctx, replies.question.asked, 500 + 22 * len(payload))

    text = table(replies.text, words_of(bytes(range(256))))
    bench(replies, script, background=[collecting(replies.sent, sent), text])
    assert bytes(sent).startswith(b"Ada\n")
    assert parser.feed(bytes(sent)) == [Packet(0x82, 5, payload)]
