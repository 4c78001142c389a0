import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tmled.gateware.serial.packets import PacketReceiver, PacketSender
from tmled.protocol.link import Packet, PacketParser
from tmled.sim.bench import run_bench

# Around the longest COBS block, of 254 bytes, with and without zeros.
PAYLOADS = [b"", b"\0", b"\0\0a\0", *(b"x" * size for size in (247, 248, 251, 252, 253))]


async def play(ctx, stream, data, spacing=12):
    for byte in data:
        ctx.set(stream.payload, byte)
        ctx.set(stream.valid, 1)
        await ctx.tick()
        ctx.set(stream.valid, 0)
        await ctx.tick().repeat(spacing)


def receive(data):
    """Each packet that the receiver ends: itself if it is said to be intact, or else `None`."""
    receiver = PacketReceiver()

    async def feed(ctx):
        await play(ctx, receiver.received, data)

    watch = {name: getattr(receiver, name) for name in ("start", "end", "ok", "kind", "tag")}
    watch |= {"valid": receiver.payload.valid, "byte": receiver.payload.payload}
    traces = run_bench(receiver, clock=48e6, benches=[feed], watch=watch)
    starts, bytes_at, ends = (traces[name].bit().edges[::2] for name in ("start", "valid", "end"))

    def packet(end):
        start = starts[starts < end][-1]
        payload = bytes(traces["byte"].value_at(at) for at in bytes_at if start < at < end)
        return Packet(traces["kind"].value_at(start), traces["tag"].value_at(start), payload)

    return [packet(end) if traces["ok"].value_at(end) else None for end in ends]


def send(packets, pause=0):
    sender = PacketSender()
    sent = bytearray()

    async def feed(ctx):
        for packet in packets:
            body = bytes([packet.kind, packet.tag]) + packet.payload
            for at, byte in enumerate(body, start=1):
                ctx.set(sender.packet.payload, {"data": byte, "last": at == len(body)})
                ctx.set(sender.packet.valid, 1)
                await ctx.tick().until(sender.packet.ready)
            ctx.set(sender.packet.valid, 0)

    async def drain(ctx):
        await ctx.tick().repeat(3 + pause)
        ctx.set(sender.encoded.ready, 1)
        while not ctx.get(sender.idle):
            *_, valid, byte = await ctx.tick().sample(sender.encoded.valid, sender.encoded.payload)
            if valid:
                sent.append(byte)

    run_bench(sender, clock=48e6, benches=[feed, drain])
    return bytes(sent)


def test_packets_are_received_among_noise():
    packets = [Packet(n, 0xFF - n, payload) for n, payload in enumerate(PAYLOADS)]
    assert receive(b"\0tml\0noise".join(packet.encode() for packet in packets)) == packets


@settings(max_examples=15)
@given(st.binary(max_size=12), st.data())
def test_damage_is_never_taken_and_never_costs_the_next_packet(payload, data):
    first, second = Packet(2, 1, payload), Packet(3, 2, b"next")
    wire = bytearray(first.encode())
    at = data.draw(st.integers(0, len(wire) - 2))
    wire[at : at + data.draw(st.integers(0, 3))] = data.draw(st.binary(max_size=2))
    *before, last = receive(wire + second.encode())
    assert last == second
    assert set(before) <= {None, first}


def test_every_flipped_byte_is_noticed():
    wire = Packet(2, 1, b"a\0b").encode()
    flipped = [wire[:at] + bytes([wire[at] ^ 0x10]) + wire[at + 1 :] for at in range(6, len(wire))]
    assert receive(b"".join(flipped) + b"\0") == [None] * len(flipped)


def test_a_packet_that_is_only_a_crc_is_damaged():
    assert receive(b"\0tmled\1\1\1\1\1\0") == [None]


@pytest.mark.parametrize("pause", [0, 8000], ids=["at once", "with the queue full"])
def test_packets_are_sent(pause):
    payloads = [random.Random(1).randbytes(600)] if pause else PAYLOADS
    packets = [Packet(0x80 + n, n + 1, payload) for n, payload in enumerate(payloads)]
    parser = PacketParser()
    assert parser.feed(send(packets, pause)) == packets
    assert parser.damaged == 0


def test_the_bytes_of_a_packet():
    assert send([Packet(1, 7)]) == b"\0tmled\x07\x01\x07" + bytes.fromhex("1db6a6c6") + b"\0"
