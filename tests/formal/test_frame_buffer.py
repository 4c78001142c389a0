"""A frame that is shown, or waits to be, is never written.

It is proved by induction at the store's port, for any sizes of a frame and any inputs. All that is
assumed is that the settings fit the store and hold still, and that a write holds until it is taken.
"""

import pytest
from amaranth.hdl import Assert, Assume, Cat, Const, Cover, Module, Mux, Signal, Value

from tests.formal.prover import cover, past, plant_bug, prove, refute
from tmled.gateware.controller.frame_buffer import FrameBuffer
from tmled.protocol.settings.capacity import Capacity

ICEBREAKER = {"memory": 132 * 1024}
CARD = {"memory": 96 * 1024, "word": 4}
MINIATURE = {"memory": 32, "block": 4}


def bench(sizes):
    m, capacity = Module(), Capacity(clock=48e6, lanes=1, chips=1, **sizes)
    m.submodules.dut = dut = FrameBuffer(capacity, tag=1)
    members = dut.signature.flatten(dut)
    inputs = [Value.cast(port) for _, member, port in members if member.flow.name == "In"]
    display, writes, store = dut.display, dut.writes, dut.store
    frame, spare = dut.settings.frame_blocks, dut.settings.spare_blocks
    began, waited = past(m, Const(1)), past(m, writes.valid & ~writes.ready)
    item, settings = writes.payload.as_value(), dut.settings.as_value()
    m.d.comb += [
        Assume((spare <= frame) & (2 * frame + spare <= capacity.blocks)),
        Assume(~began | (settings == past(m, settings))),
        Assume(~waited | writes.valid & (item == past(m, item))),
        Assume(store.reads.requests.ready),
    ]

    def inside(address, head, tail):
        """Whether the word is in the frame that has this head and this tail."""
        block = address[(capacity.block // capacity.word).bit_length() - 1 :]
        in_tail = ((block ^ spare)[0] == tail) & (block < 2 * frame + spare)
        return Mux(block < 3 * spare, block % 3 == head, in_tail)

    written, read = store.writes.payload.address, store.reads.requests.payload.address
    writing, bank, request = store.writes.valid, display.front_bank, dut.reads.requests
    front = Cat(dut.front_head, bank)
    is_staged = request.payload.newest & display.staged
    head, tail = (
        past(m, Mux(is_staged, dut.staged_head, dut.front_head), 2),
        past(m, bank ^ is_staged, 2),
    )
    reads = past(m, request.valid & (request.payload.offset < frame * capacity.block), 2)
    heads = (dut.front_head, dut.staged_head, dut.back_head)
    m.d.comb += [
        Assert(Cat(Cat(each == n for each in heads).any() for n in range(3)).all(), "heads"),
        Assert(~writing | inside(written, dut.back_head, ~bank), "a write is outside the back"),
        Assert(~writing | ~inside(written, dut.front_head, bank), "the front is written"),
        Assert(
            ~(writing & display.staged) | ~inside(written, dut.staged_head, ~bank), "and staged"
        ),
        Assert(~reads | inside(read, head, tail), "a read is outside its frame"),
        Assert(~past(m, display.reading) | (front == past(m, front)), "the front moves while held"),
        Cover(writing & display.staged),
        Cover(reads & tail),
        Cover(dut.gave_way),
    ]
    return m, [each for each in inputs if isinstance(each, Signal) and len(each)]


@pytest.mark.parametrize(
    "sizes", [ICEBREAKER, pytest.param(CARD, marks=pytest.mark.wide)], ids=["iCEBreaker", "card"]
)
def test_the_buffer_being_written_is_never_read(tmp_path, sizes):
    prove(tmp_path, *bench(sizes), depth=5)


@pytest.mark.wide
def test_the_proof_is_not_empty(tmp_path):
    cover(tmp_path, *bench(MINIATURE), depth=16)


@pytest.mark.parametrize(
    ("method", "old", "new"),
    [
        pytest.param("_write", " & display.staged", " & 0", marks=pytest.mark.wide),
        pytest.param("_write", "~display.front_bank", "display.front_bank", marks=pytest.mark.slow),
        pytest.param("_swap", "staged & ~display.reading", "staged", marks=pytest.mark.slow),
    ],
    ids=["a staged tail is written", "one tail for both", "a swap amid a frame"],
)
def test_a_planted_bug_is_found(tmp_path, monkeypatch, method, old, new):
    plant_bug(monkeypatch, getattr(FrameBuffer, method), old, new)
    refute(tmp_path, *bench(MINIATURE), depth=12)
