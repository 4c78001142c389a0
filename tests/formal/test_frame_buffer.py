"""The controller never reads the buffer that it is writing.

It is proved by induction at the RAM's port, for any address and any inputs, with the real sizes.
All that is assumed is that the reader asks for bytes inside the frame. Covers and planted bugs
need traces from power-up, so they use a frame of a few bytes.
"""

import pytest
from amaranth.hdl import Assert, Assume, Cat, Const, Cover, Module, Signal

from tests.formal.prover import cover, past, plant_bug, prove, refute
from tmled.gateware.controller.frame_buffer import FrameBuffer

ICEBREAKER = (16 * 1024 * 3, 32768)
DOUBLE = (16 * 1024 * 3, 0)
TRIPLE = (32 * 1024 * 6, 32 * 1024 * 6)
MINIATURE = (2, 1)


def bench(size, spare, *, invariants=True):
    m = Module()
    m.submodules.dut = dut = FrameBuffer(size=size, spare=spare)
    incoming, ram = dut.incoming, dut.ram
    inputs = [incoming.start, incoming.valid, incoming.data, incoming.commit, incoming.trim]
    inputs += [
        dut.front.offsets.valid,
        dut.front.offsets.payload,
        dut.reading,
        dut.trim_white,
        ram.read_data,
    ]
    m.d.comb += Assume(dut.front.offsets.payload < size)
    m.d.comb += Assume(~(incoming.valid & incoming.commit))

    address = Signal.like(ram.address)
    inputs.append(address)
    m.d.comb += Assume(~past(m, Const(1)) | (address == past(m, address)))

    # Requests and commits get to the RAM's port five cycles after the buffer's.
    writes = ram.write & (ram.address == address)
    reads = past(m, dut.front.offsets.valid & dut.front.offsets.ready, 5) & (ram.address == address)
    commits = past(m, incoming.commit, 5)
    # `fresh` rises with a new front, two stages before the port.
    swaps = past(m, dut.fresh & ~past(m, dut.fresh), 2)

    being_written = Signal()
    being_read = Signal()
    m.d.sync += being_written.eq(writes | being_written & ~commits)
    m.d.sync += being_read.eq(reads | being_read & ~swaps)
    m.d.comb += [
        Assert(~(reads & being_written), "a byte of an unfinished frame is read"),
        Assert(~(writes & being_read & ~swaps), "a byte of the front frame is written"),
        Assert(~ram.write | (ram.address < 2 * size + spare), "a write is outside the RAM"),
        Assert(
            ~past(m, dut.reading) | ~dut.fresh,
            "the front changes while it is held",
        ),
        Cover(reads & past(m, being_written, 8)),
        Cover(writes & past(m, being_read, 8)),
        Cover(being_written & past(m, dut.front.offsets.valid & dut.front.offsets.ready, 5)),
        Cover(dut.skipped),
    ]

    def inside(head, tail):
        """Whether the address is in the frame that has this head and this tail."""
        start = 3 * spare + tail * (size - spare)
        in_head = (address >= head * spare) & (address < (head + 1) * spare)
        return in_head | (address >= start) & (address < start + size - spare)

    if invariants:
        heads = (dut.front_head, dut.waiting_head, dut.back_head)
        front, waiting, back = (past(m, head, 2) for head in heads)
        tail, is_waiting = past(m, dut.front_tail, 2), past(m, dut.waiting, 2)
        written, read = being_written & ~commits, being_read & ~swaps
        m.d.comb += [
            Assert(Cat(Cat(head == n for head in heads).any() for n in range(3)).all(), "heads"),
            Assert(~read | inside(front, tail), "what was read is in the front"),
            Assert(~written | inside(back, ~tail), "what was written is in the back"),
            Assert(~(written & is_waiting) | ~inside(waiting, ~tail), "and is not waiting"),
        ]
    return m, inputs


@pytest.mark.parametrize(
    "sizes",
    [ICEBREAKER, *(pytest.param(s, marks=pytest.mark.slow) for s in (DOUBLE, TRIPLE))],
    ids=["iCEBreaker", "double", "triple"],
)
def test_the_buffer_being_written_is_never_read(tmp_path, sizes):
    prove(tmp_path, *bench(*sizes), depth=8)


def test_the_proof_is_not_empty(tmp_path):
    cover(tmp_path, *bench(*MINIATURE), depth=30)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("self.waiting.eq(0), self.skipped.eq(self.waiting)", "self.skipped.eq(self.waiting)"),
        pytest.param("self.front_tail ^ write", "self.front_tail", marks=pytest.mark.slow),
        pytest.param("quiet & ~self.fresh", "~self.fresh", marks=pytest.mark.slow),
    ],
    ids=["an overwritten frame still waits", "one tail for both", "a swap amid a write"],
)
def test_a_planted_bug_is_found(tmp_path, monkeypatch, old, new):
    plant_bug(monkeypatch, FrameBuffer.elaborate if "^" in old else FrameBuffer._swap, old, new)
    refute(tmp_path, *bench(*MINIATURE, invariants=False), depth=20)
