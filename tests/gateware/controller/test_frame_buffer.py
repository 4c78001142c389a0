"""The frame buffer between a writer of bytes and a store."""

import pytest
from amaranth.hdl import Module
from amaranth.lib.wiring import connect
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.gateware.controller.parts import bench, capacity, offer, put, strobe, until
from tmled.gateware.controller.frame_buffer import FrameBuffer
from tmled.gateware.controller.sources.frame_writer import FrameWriter
from tmled.gateware.controller.stores.block import BlockStore

SIZE, BLOCK = 8, 4
A, B, C = b"aaaaaaaa", b"bcdefghi", b"CDEFGHIJ"


class Rig:
    def __init__(self, ctx, writer, buffer):
        self.ctx, self.frame, self.buffer = ctx, writer.frame, buffer

    async def write(self, data, *, start=True, commit=True, trim=False):
        ctx, frame = self.ctx, self.frame
        if start:
            await strobe(ctx, frame.start, 2)
        for byte in data:
            ctx.set(frame.data, byte)
            await strobe(ctx, frame.valid, 35)
        if commit:
            ctx.set(frame.trim, trim)
            await strobe(ctx, frame.commit, 15)

    async def read(self, newest=0):
        """The front, which stays held afterwards."""
        ctx, reads, data = self.ctx, self.buffer.reads, b""
        ctx.set(self.buffer.display.reading, 1)
        await strobe(ctx, self.buffer.display.taken)
        for offset in range(0, SIZE, 2):
            await offer(ctx, reads.requests, {"offset": offset, "newest": newest})
            await until(ctx, reads.responses.valid)
            data += ctx.get(reads.responses.payload.data).to_bytes(2, "little")
        return data

    async def next(self):
        self.ctx.set(self.buffer.display.reading, 0)
        await self.ctx.tick().repeat(8)
        return await self.read()


def run(script, spare, places=(0,)):
    """Run `script` with `spare` bytes of a third frame, and return how many frames were skipped."""
    m, room, skips = Module(), capacity(memory=64, block=BLOCK), []
    m.submodules.writer = writer = FrameWriter(room, places)
    m.submodules.buffer = buffer = FrameBuffer(room, tag=1)
    m.submodules.store = store = BlockStore(64, word=2, tag=2)
    connect(m, writer.writes, buffer.writes)
    connect(m, buffer.store, store.port)
    m.d.comb += buffer.urgent.eq(writer.urgent)

    async def start(ctx):
        put(ctx, buffer.settings, frame_blocks=SIZE // BLOCK, spare_blocks=spare // BLOCK)
        await script(Rig(ctx, writer, buffer))

    async def count(ctx):
        skips.append(ctx.get(buffer.skipped))
        await ctx.tick()

    bench(m, start, background=[count])
    return sum(skips)


every_spare = pytest.mark.parametrize("spare", [0, BLOCK, SIZE])


@every_spare
def test_a_frame_appears_only_when_committed_and_the_reader_lets_go(spare):
    async def script(rig):
        assert await rig.read() == bytes(SIZE)
        await rig.write(A)
        assert await rig.read() == bytes(SIZE)
        assert await rig.read(newest=1) == A
        assert await rig.next() == A
        await rig.write(B, commit=False)
        assert await rig.next() == A

    assert run(script, spare) == 0


@every_spare
def test_short_long_and_trimmed_frames(spare):
    async def script(rig):
        for data, trim, expected in [
            (B * 12, False, B),
            (C[:2], False, b"CD\0\0\0\0\0\0"),
            (B[:7], True, b"bcde\0\0\0\0"),
            (C + b"Ada", True, C),
        ]:
            await rig.write(data, trim=trim)
            assert await rig.next() == expected

    assert run(script, spare) == 0


def test_a_pixels_bytes_go_to_their_places():
    async def script(rig):
        await rig.write(b"GRBgrb")
        assert await rig.next() == b"RGBrgb\0\0"

    run(script, 0, places=(1, 0, 2))


@every_spare
def test_the_newest_frame_wins(spare):
    async def script(rig):
        await rig.read()
        for data in (A, B, C):
            await rig.write(data)
        assert await rig.next() == C

    assert run(script, spare) == 2


@pytest.mark.parametrize(("begun", "shown"), [(5, A), (6, bytes(SIZE))])
def test_a_waiting_frame_survives_the_head_of_the_next_and_one_byte_more(begun, shown):
    async def script(rig):
        await rig.read()
        await rig.write(A)
        await rig.write(B[:begun], commit=False)
        assert await rig.next() == shown
        await rig.write(B[begun:], start=False)
        assert await rig.read() == shown
        assert await rig.next() == B

    assert run(script, spare=BLOCK) == (shown != A)


WORDS = st.lists(st.binary(min_size=2, max_size=2), max_size=5).map(b"".join)


@settings(max_examples=10)
@given(st.sampled_from([0, BLOCK, SIZE]), st.lists(st.tuples(WORDS, st.booleans(), st.booleans())))
def test_whatever_is_read_is_a_whole_committed_frame_and_never_an_older_one(spare, steps):
    async def script(rig):
        candidates = [await rig.read()]
        for data, commit, let_go in steps[:6]:
            await rig.write(data, commit=commit)
            candidates += [data[:SIZE].ljust(SIZE, b"\0")] * commit
            seen = await (rig.next() if let_go else rig.read())
            assert seen in (candidates[-1:] if let_go and commit else candidates)
            del candidates[: candidates.index(seen)]

    run(script, spare)
