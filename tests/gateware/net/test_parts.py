"""Each part of the network stack alone."""

import random

import pytest
from amaranth.hdl import ClockDomain, Const, Module
from amaranth.lib import wiring
from amaranth.sim import Simulator
from scapy.layers.dhcp import BOOTP
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from siphash24 import siphash24

from tests.gateware.card.rig import CARD_MAC, HOST, arp, ping, udp, wire
from tests.gateware.card.test_dhcp import answer
from tests.gateware.net.rig import asked_for, offer, run, strobe
from tmled.gateware.net import templates
from tmled.gateware.net.dhcp import DhcpClient
from tmled.gateware.net.header_parser import HeaderParser
from tmled.gateware.net.igmp import IgmpReporter
from tmled.gateware.net.link import LinkMonitor
from tmled.gateware.net.mac import MacReceiver, MacTransmitter
from tmled.gateware.net.packet_filter import PacketFilter
from tmled.gateware.net.responder import Responder
from tmled.gateware.net.services import Answers
from tmled.gateware.net.signatures import Route
from tmled.gateware.net.siphash import SipHash
from tmled.sim.rgmii import to_symbols

MAC, ADDRESS = int(CARD_MAC.replace(":", ""), 16), 0x0A070032

# Of the reference implementation's 64, by the message's length. Its bytes and the key's count up.
VECTORS = {
    0: "310e0edd47db6f72",
    1: "fd67dc93c539f874",
    7: "37d1018bf50002ab",
    8: "6224939a79f5f593",
    15: "e545be4961ca29a1",
    63: "724506eb4c328a95",
}


def test_siphash_gives_its_published_vectors():
    part, key = SipHash(), bytes(range(16))

    async def bench(ctx):
        ctx.set(part.key, int.from_bytes(key, "little"))
        for length, digest in VECTORS.items():
            padded = bytes(range(length)) + bytes(7 - length % 8) + bytes([length])
            await strobe(ctx, part.clear)
            ctx.set(part.words.valid, 1)
            for at in range(0, len(padded), 8):
                ctx.set(part.words.payload, int.from_bytes(padded[at : at + 8], "little"))
                ctx.set(part.last, at + 8 == len(padded))
                await ctx.tick().until(part.words.ready)
            ctx.set(part.words.valid, 0)
            await ctx.tick().until(part.done)
            assert ctx.get(part.digest).to_bytes(8, "little").hex() == digest
            assert siphash24(bytes(range(length)), key=key).digest().hex() == digest

    run(part, bench)


@pytest.mark.parametrize("gigabit", [True, False])
def test_a_mac_sends_frames_with_their_gap_and_hears_them(gigabit):
    m, frame = Module(), random.Random(1).randbytes(61)
    m.submodules.sender, m.submodules.hearer = sender, hearer = MacTransmitter(), MacReceiver()
    wiring.connect(m, sender.tx, hearer.rx)
    m.d.comb += [sender.gigabit.eq(gigabit), hearer.gigabit.eq(gigabit)]
    line, heard, octets = [], [], hearer.octets

    async def queue(ctx):
        for _ in range(2):
            await offer(ctx, sender.frames, frame)

    async def record(ctx):
        for _ in range(220 if gigabit else 440):
            await ctx.tick()
            ctl = ctx.get(sender.tx.ctl)
            line.append(ctl and ctl << 8 | ctx.get(sender.tx.data))
            heard.extend([ctx.get(octets.data)] * ctx.get(octets.valid))
            heard.extend([("end", ctx.get(octets.broken))] * ctx.get(octets.end))

    run(m, queue, record)
    symbols = to_symbols(wire(frame), gigabit=gigabit).tolist()
    busy = [at for at, symbol in enumerate(line) if symbol]
    assert [line[at] for at in busy] == symbols * 2
    assert busy[len(symbols)] - busy[len(symbols) - 1] > (12 if gigabit else 24)
    assert heard == [*wire(frame), ("end", 0)] * 2


async def receive(ctx, octets, frame):
    for octet in frame:
        ctx.set(octets.data, octet)
        await strobe(ctx, octets.valid)
    await strobe(ctx, octets.end)


def test_the_header_parser_finds_each_wrong_checksum():
    part, chance = HeaderParser(), random.Random(1)

    async def bench(ctx):
        await ctx.tick().repeat(10)
        for size in range(1, 25):
            data = bytes(chance.choices([0, 255, 255, chance.randrange(256)], k=size))
            kind, packet = ("udp", udp(data)) if size % 4 < 2 else ("icmp", ping(data))
            frame, fault = bytearray(bytes(packet)), chance.choice([None, "ip", kind])
            frame[22 if fault == "ip" else -1] ^= bool(fault) << chance.randrange(8)
            await receive(ctx, part.octets, wire(frame))
            await ctx.tick().repeat(2)
            checks = ctx.get(part.checks)
            assert [n for n in ("intact", "complete", "ip", kind) if not checks[n]] == [
                fault
            ] * bool(fault)
            assert ctx.get(part.header.ip_destination) == ADDRESS
            await ctx.tick().repeat(8)
        await receive(ctx, part.octets, wire(ping())[:-1] + b"?")
        await ctx.tick().repeat(2)
        assert not ctx.get(part.checks.intact)

    run(part, bench)


def test_the_filter_sends_each_frame_to_the_queue_of_its_first_open_route():
    part = PacketFilter(
        [Route(5, 7, True, b"\x40", b"\xf0"), Route(6, 7, False), Route(7, 8, False)]
    )
    cases = [(arp(), "requests", 0), (ping(), "requests", 1), (udp(b"A", port=7), "requests", 5)]
    cases += [(udp(b"a", port=7), "datagrams", 6), (udp(b"a", port=8), None, None)]

    async def bench(ctx):
        ctx.set(part.identity, {"mac": MAC, "address": ADDRESS})
        ctx.set(part.closed, 0b100)
        await ctx.tick().repeat(10)
        for packet, name, kind in cases:
            await receive(ctx, part.octets, wire(packet))
            kept = []
            for _ in range(10):
                await ctx.tick()
                for each, queue in (("requests", part.requests), ("datagrams", part.datagrams)):
                    kept += [(each, ctx.get(queue.kind), ctx.get(queue.length))] * ctx.get(
                        queue.commit
                    )
            assert kept == [(name, kind, 64 if name == "requests" else 40)] * bool(name)

    run(part, bench)


@pytest.mark.parametrize("number", [0, 7, 1_000_000_009, 2**32 - 1])
def test_the_responder_writes_what_scapy_would(number):
    ports, body = (7, b"\0\x09"), (b"n=", templates.decimal("n", 4))
    template = templates.udp_packet(
        templates.Destination(bytes(range(6)), bytes([10, 7, 0, 1])), ports, *body
    )
    values = {"mac": Const(MAC, 48), "address": Const(ADDRESS, 32), "n": Const(number, 32)}
    part, frame = Responder([templates.ARP_REPLY, template], values), bytearray(60)

    async def bench(ctx):
        ctx.set(part.frames.empty, 1)
        ctx.set(part.replies.template, 1)
        await strobe(ctx, part.replies.wanted)
        while not ctx.get(part.frames.commit):
            if ctx.get(part.frames.write):
                frame[ctx.get(part.frames.index)] = ctx.get(part.frames.data)
            await ctx.tick()
        assert ctx.get(part.frames.length) == 60

    run(part, bench)
    headers = Ether(src=CARD_MAC, dst="00:01:02:03:04:05") / IP(
        src="10.7.0.50", dst=HOST, id=0, flags="DF"
    )
    assert frame == wire(headers / UDP(sport=7, dport=9) / f"n={number}".encode())[:-4]


@pytest.mark.parametrize(("frequency", "speed"), [(125e6, 1000), (25e6, 100), (2.5e6, 10)])
def test_the_link_monitor_tells_the_speed_by_the_clock(frequency, speed):
    m = Module()
    m.domains.eth, m.submodules.part = ClockDomain("eth"), (part := LinkMonitor(clock=60e6))

    async def bench(ctx):
        changes = [(await ctx.tick().sample(part.changed))[2] for _ in range(2100)]
        assert (ctx.get(part.speed), sum(changes)) == (speed, speed != 1000)

    simulator = Simulator(m)
    simulator.add_clock(1 / 60e6)
    simulator.add_clock(1 / frequency, domain="eth")
    simulator.add_testbench(bench)
    simulator.run()


def test_only_answers_that_are_larger_than_their_request_are_limited():
    part = Answers({3: [], 9: []}, larger={9: 100})

    async def answered(ctx, kind, length):
        sent = []
        ctx.set(part.replies.done, 1)
        await offer(
            ctx,
            part.request,
            bytes(length),
            kind,
            lambda: sent.append(ctx.get(part.replies.wanted)),
        )
        return sum(sent)

    async def bench(ctx):
        ctx.set(part.request.followed, 1)
        assert [await answered(ctx, 9, 99) for _ in range(18)] == [1] * 16 + [0] * 2
        assert [await answered(ctx, *each) for each in ((9, 100), (3, 64))] == [1, 1]
        for _ in range(4):
            await strobe(ctx, part.ticks.milli)
        assert [await answered(ctx, 9, 99) for _ in range(2)] == [1, 0]

    run(part, bench)


def test_the_igmp_reporter_goes_through_its_groups_after_each_change():
    part = IgmpReporter()

    async def bench(ctx):
        ctx.set(part.ticks.milli, 1)
        for groups, wanted in (((9, 0, 0), []), ((9, 2, 0), [9, 10]), ((9, 1, 4), [9, 4])):
            ctx.set(part.groups, dict(zip(("first", "count", "extra"), groups, strict=True)))
            assert [values["group"] for _, values in await asked_for(ctx, part)][-2:] == wanted

    run(part, bench)


def test_the_dhcp_client_is_bound_for_as_long_as_its_lease():
    part = DhcpClient()

    async def bench(ctx):
        for signal, value in ((part.enabled, 1), (part.ticks.fine, 1), (part.identity.mac, MAC)):
            ctx.set(signal, value)
        for template, kind in enumerate(("offer", "ack")):
            ((asked, values),) = await asked_for(ctx, part)
            assert (asked, ctx.get(part.bound)) == (template, 0)
            message = BOOTP(xid=values["transaction"], chaddr=MAC.to_bytes(6))
            await offer(ctx, part.request, wire(answer(message, kind, 16)))
        assert ctx.get(part.address) == 0x0A07004D
        events = {}
        for second in range(1, 18):
            await strobe(ctx, part.ticks.second)
            for template, _ in await asked_for(ctx, part):
                events[second] = template
        assert (events, ctx.get(part.bound)) == ({9: 2, 14: 3, 17: 0}, 0)

    run(part, bench)
