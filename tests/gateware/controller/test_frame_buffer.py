import pytest
from amaranth.hdl import Module
from amaranth.lib import wiring
from hypothesis import given
from hypothesis import strategies as st

from tmled.gateware.common.ram import Ram
from tmled.gateware.controller.frame_buffer import FrameBuffer
from tmled.sim.bench import run_bench

SIZE = 6
A, B, C = b"aaaaaa", b"bcdefg", b"CDEFGH"


class Rig:
    def __init__(self, ctx, buffer):
        self.ctx, self.buffer = ctx, buffer

    async def strobe(self, *signals):
        for level, cycles in ((1, 1), (0, 2)):
            for signal in signals:
                self.ctx.set(signal, level)
            await self.ctx.tick().repeat(cycles)

    async def write(self, data, *, start=True, commit=True, trim=False):
        incoming = self.buffer.incoming
        if start:
            await self.strobe(incoming.start)
        for byte in data:
            self.ctx.set(incoming.data, byte)
            await self.strobe(incoming.valid)
            await self.ctx.tick().repeat(3)
        if commit:
            await self.strobe(incoming.commit, *[incoming.trim] * trim)

    async def read(self):
        """The front, which stays held afterwards."""
        ctx, buffer, data = self.ctx, self.buffer, b""
        ctx.set(buffer.reading, 1)
        for offset in range(SIZE):
            ctx.set(buffer.front.offsets.payload, offset)
            await self.strobe(buffer.front.offsets.valid)
            await ctx.tick().repeat(buffer.LATENCY - 3)
            data += bytes([ctx.get(buffer.front.level)])
            ctx.set(buffer.front.offsets.payload, SIZE - 1 - offset)
        return data

    async def next(self):
        self.ctx.set(self.buffer.reading, 0)
        await self.ctx.tick().repeat(5)
        return await self.read()


def run(script, spare):
    """Run `script`, and return how many frames were skipped."""
    m = Module()
    m.submodules.buffer = buffer = FrameBuffer(size=SIZE, spare=spare)
    m.submodules.ram = ram = Ram(2 * SIZE + spare)
    wiring.connect(m, buffer.ram, ram.port)

    async def bench(ctx):
        await script(Rig(ctx, buffer))

    traces = run_bench(m, clock=48e6, benches=[bench], watch={"skipped": buffer.skipped})
    return sum(traces["skipped"].values)


every_spare = pytest.mark.parametrize("spare", [0, 4, SIZE])


@every_spare
def test_a_frame_appears_only_when_committed_and_the_reader_lets_go(spare):
    async def script(rig):
        assert await rig.read() == bytes(SIZE)
        await rig.write(A)
        assert await rig.read() == bytes(SIZE)
        assert await rig.next() == A
        await rig.write(B, commit=False)
        assert await rig.next() == A

    assert run(script, spare) == 0


@every_spare
def test_short_long_and_trimmed_frames(spare):
    async def script(rig):
        for data, trim, expected in [
            (B * 20, False, B),
            (C[:2], False, b"CD\0\0\0\0"),
            (B, True, b"bcd\0\0\0"),
            (C + b"Ada", True, C),
            (B * 20, True, B),
        ]:
            await rig.write(data, trim=trim)
            assert await rig.next() == expected

    assert run(script, spare) == 0


@every_spare
def test_the_newest_frame_wins(spare):
    async def script(rig):
        await rig.read()
        for data in (A, B, C):
            await rig.write(data)
        assert await rig.next() == C

    assert run(script, spare) == 2


@pytest.mark.parametrize(("begun", "shown"), [(4, A), (5, bytes(SIZE))])
def test_a_waiting_frame_survives_the_head_of_the_next(begun, shown):
    async def script(rig):
        await rig.read()
        await rig.write(A)
        await rig.write(B[:begun], commit=False)
        assert await rig.next() == shown
        await rig.write(B[begun:], start=False)
        assert await rig.read() == shown
        assert await rig.next() == B

    assert run(script, spare=4) == (shown != A)


@given(
    st.integers(0, SIZE), st.lists(st.tuples(st.binary(max_size=8), st.booleans(), st.booleans()))
)
def test_whatever_is_read_is_a_whole_committed_frame_and_never_an_older_one(spare, steps):
    async def script(rig):
        candidates = [await rig.read()]
        for data, commit, let_go in steps[:8]:
            await rig.write(data, commit=commit)
            candidates += [data[:SIZE].ljust(SIZE, b"\0")] * commit
            seen = await (rig.next() if let_go else rig.read())
            assert seen in (candidates[-1:] if let_go and commit else candidates)
            del candidates[: candidates.index(seen)]

    run(script, spare)
