"""Each of the card's own parts alone. The rules of senders are in test_senders.py."""

import random
import zlib

import pytest

from tests.gateware.card.rig import ART_POLL, KEY, art_dmx, datagram, ddp_data, sacn_data
from tests.gateware.net.rig import offer, run, strobe
from tmled.gateware.controller.card_replies import ArtPollReplies
from tmled.gateware.controller.serial_number import SerialNumber
from tmled.gateware.controller.settings.server import SettingsServer
from tmled.gateware.controller.sources.aligner import Aligner
from tmled.gateware.controller.sources.backfill import Backfill
from tmled.gateware.controller.sources.merger import Merger
from tmled.gateware.controller.sources.network import NetworkSource
from tmled.gateware.controller.sources.packets import Traffic
from tmled.protocol.settings import packets
from tmled.protocol.settings.capacity import Capacity
from tmled.protocol.settings.commands import Command

CAPACITY = Capacity(clock=50e6, lanes=1, chips=1, memory=4096, word=4, card=True, universes=4)


def paint(ctx, writes, frame):
    """Carry out the write of this cycle, if there is one. Returns whether it is an end."""
    if not (ctx.get(writes.valid) and ctx.get(writes.ready)):
        return False
    item = ctx.get(writes.payload)
    for n in range(4 * (not item.end)):
        if item.mask >> n & 1:
            frame[item.offset + n] = item.data >> 8 * n & 255
    return item.end


def test_the_aligner_moves_any_bytes_to_any_place():
    part, chance = Aligner(CAPACITY), random.Random(1)

    async def bench(ctx):
        for _ in range(60):
            packet, frame, address = chance.randbytes(64), {}, 0
            start, offset, length = (
                chance.randint(4, 30),
                chance.randrange(40),
                chance.randrange(14),
            )
            ctx.set(part.packet, {"start": start, "offset": offset, "length": length})
            await strobe(ctx, part.start)
            while ctx.get(part.busy):
                ctx.set(part.writes.ready, chance.random() < 0.6)
                paint(ctx, part.writes, frame)
                _, _, index, enable = await ctx.tick().sample(part.index, part.enable)
                if enable:
                    ctx.set(part.data, int.from_bytes(packet[4 * address :][:4], "little"))
                    address = index
            assert frame == dict(enumerate(packet[start:][:length], offset))

    run(part, bench)


def test_the_backfill_completes_each_frame_from_the_one_before():
    part, chance = Backfill(CAPACITY), random.Random(1)
    wanted, ended = {}, [{}]

    async def sender(ctx):
        for number in range(1, 9):
            for _ in range(chance.randrange(6)):
                item = {"offset": 4 * chance.randrange(40), "data": chance.getrandbits(32)}
                ctx.set(
                    part.writes.payload, item | {"mask": chance.choice([15, chance.randrange(16)])}
                )
                ctx.set(part.writes.valid, 1)
                while not ctx.get(part.writes.ready):
                    await ctx.tick()
                paint(ctx, part.writes, wanted)
                await ctx.tick()
            ctx.set(part.writes.payload, {"end": 1})
            ctx.set(part.writes.valid, 1)
            await ctx.tick().until(part.writes.ready)
            ctx.set(part.writes.valid, 0)
            await ctx.tick().repeat(chance.choice([3, 30, 90]))
            assert len(ended) == 1 + number
            assert {at: level for at, level in ended[-1].items() if level} == {
                at: level for at, level in wanted.items() if level
            }

    async def store(ctx):
        back, replies, (requests, responses) = (
            {},
            [None] * 3,
            (part.reads.requests, part.reads.responses),
        )
        for signal in (requests.ready, part.filled.ready):
            ctx.set(signal, 1)
        while len(ended) < 9:
            if is_end := paint(ctx, part.filled, back):
                ended.append(back)
                back = dict.fromkeys(back, 0xEE)
            at = ctx.get(requests.payload.offset)
            word = sum(ended[-1].get(at + n, 0) << 8 * n for n in range(4))
            replies.append(word if ctx.get(requests.valid) else None)
            await ctx.tick()
            ctx.set(part.accepted, is_end)
            ctx.set(responses.valid, replies[-3] is not None)
            ctx.set(responses.payload.data, replies[-3] or 0)

    run(part, sender, store)


def test_the_merger_ranks_by_priority_and_then_by_arrival_and_forgets_the_silent():
    part = Merger(3)

    async def wins(ctx, sender, universe=0, priority=100):
        ctx.set(
            part.packet,
            {"has_levels": 1, "sender": sender, "offset": universe, "priority": priority},
        )
        ctx.set(part.asked, 1)
        await ctx.tick().until(part.known)
        ctx.set(part.asked, 0)
        await strobe(ctx, part.record)
        return not ctx.get(part.verdict.is_outranked)

    async def bench(ctx):
        turns = [(1,), (2,), (1,), (1, 1), (3, 0, 99), (1, 0, 101), (2,), (3, 2, 0)]
        assert [await wins(ctx, *turn) for turn in turns] == [1, 1, 0, 1, 0, 1, 0, 1]
        for tick in range(1, 169):
            await strobe(ctx, part.ticks.slow)
            await ctx.tick().repeat(1 + 16 * (tick % 8 == 0))
            assert ctx.get(part.live) == 3 * (tick < 168)
        assert await wins(ctx, 3, 0, 0)

    run(part, bench)


@pytest.mark.parametrize(
    ("kind", "payload"),
    [
        (Traffic.DDP, ddp_data(bytes(range(1, 41)), 50)),
        (Traffic.SACN, sacn_data(8, bytes(range(1, 41)))),
        (Traffic.ARTNET, art_dmx(1, bytes(range(1, 41)))),
    ],
    ids=["ddp", "sacn", "artnet"],
)
def test_the_source_places_a_packet_and_writes_nothing_from_a_queue_that_is_flushed(kind, payload):
    part, packet = NetworkSource(CAPACITY), datagram(payload)[24:]
    settings = {"channels": [90, 0, 0], "sacn": 7, "universes": 2, "universe_size": 50}

    async def bench(ctx):
        ctx.set(part.settings, settings)
        ctx.set(part.writes.ready, 1)
        frame = {}
        await offer(ctx, part.datagrams, packet, kind, lambda: paint(ctx, part.writes, frame))
        assert frame == dict(enumerate(range(1, 41), 50))
        frame.clear()

        def flush_after_two_words():
            paint(ctx, part.writes, frame)
            ctx.set(part.flush, len(frame) == 6)

        # A flushed packet is not released, so this is the one after it.
        with pytest.raises(AssertionError, match="not released"):
            await offer(ctx, part.datagrams, packet, kind, flush_after_two_words, patience=120)
        assert len(frame) == 6

    run(part, bench)


def test_the_serial_number_is_the_crc_of_the_flashs_own():
    part = SerialNumber()

    async def bench(ctx):
        for byte in b"\xde\x61\x30\x00\xff":
            ctx.set(part.identifier.payload, byte)
            await strobe(ctx, part.identifier.valid)
            await ctx.tick().repeat(16)
        assert not ctx.get(part.known)
        ctx.set(part.booted, 1)
        assert (ctx.get(part.known), ctx.get(part.number)) == (
            1,
            zlib.crc32(b"\xde\x61\x30\x00\xff"),
        )

    run(part, bench)


def test_polls_get_at_most_255_replies_and_four_at_once():
    part, sent = ArtPollReplies(), []

    async def bench(ctx):
        ctx.set(part.replies.done, 1)
        for count in (300, 1, 1, 1, 1):
            ctx.set(part.count, count)
            sent.append([])
            poll = datagram(ART_POLL, sport=6454)
            await offer(
                ctx, part.request, poll, 0, lambda: sent[-1].append(ctx.get(part.replies.wanted))
            )

    run(part, bench)
    assert list(map(sum, sent)) == [255, 1, 1, 1, 0]


def test_the_server_passes_on_each_signed_command_once():
    part, done = SettingsServer(), []

    def signed(command, nonce, data=b"", key=KEY, serial=5):
        return packets.request(
            command, 3, data, serial=serial, tag=0, nonce=nonce.to_bytes(8), key=key
        )

    async def bench(ctx):
        def note():
            done.extend([Command(ctx.get(part.setup.command))] * ctx.get(part.setup.execute))
            done.extend([ctx.get(part.setup.data.payload)] * ctx.get(part.setup.data.valid))

        given = {"key": int.from_bytes(KEY, "little"), "serial": 5, "random": 70}
        for name, value in given.items():
            ctx.set(getattr(part, name), value)
        ctx.set(part.replies.done, 1)
        await strobe(ctx, part.ticks.slow)
        for request in [
            *[signed(Command.OPEN, 70)] * 2,
            *[signed(Command.WRITE, 71, b"settings")] * 2,
            signed(Command.ERASE, 72, key=bytes(16)),
            signed(Command.ERASE, 72, serial=packets.ANY_CARD),
            signed(Command.APPLY, 72),
        ]:
            await offer(ctx, part.request, datagram(request), 0, note)

    run(part, bench)
    assert done == [Command.OPEN, Command.WRITE, *b"settings", Command.APPLY]
