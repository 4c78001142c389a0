"""Two users of one port. The first always goes first."""

from amaranth.hdl import Cat, Module, Mux

from tmled.gateware.common.ports import Stream
from tmled.gateware.controller.signatures import ReadPort, StorePort


def merge(m: Module, first: Stream, second: Stream, shared: Stream) -> None:
    m.d.comb += [
        shared.valid.eq(first.valid | second.valid),
        shared.payload.eq(Mux(first.valid, first.payload, second.payload)),
        first.ready.eq(shared.ready),
        second.ready.eq(shared.ready & ~first.valid),
    ]


def share_reads(m: Module, first: ReadPort, second: ReadPort, shared: ReadPort) -> None:
    """The tags of `shared` have one bit more than the first's, and the second has fewer."""
    merge(m, first.requests, second.requests, shared.requests)
    ours, theirs = first.requests.payload.tag, second.requests.payload.tag
    common = Mux(first.requests.valid, ours[: len(theirs)], theirs)[: len(theirs)]
    m.d.comb += shared.requests.payload.tag.eq(
        Cat(common, ours[len(theirs) :], first.requests.valid)
    )
    response = shared.responses.payload
    for user, is_its in ((first, response.tag[-1]), (second, ~response.tag[-1])):
        m.d.comb += [
            user.responses.valid.eq(shared.responses.valid & is_its),
            user.responses.payload.data.eq(response.data),
            user.responses.payload.tag.eq(response.tag),
        ]


def share_store(m: Module, first: StorePort, second: StorePort, shared: StorePort) -> None:
    """Here the second's writes go first: they are few, and cannot wait for a burst to end."""
    merge(m, second.writes, first.writes, shared.writes)
    share_reads(m, first.reads, second.reads, shared.reads)
    m.d.comb += [first.idle.eq(shared.idle), second.idle.eq(shared.idle)]
