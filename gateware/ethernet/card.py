"""The Ethernet controller: DDP in over RGMII, and out on many lanes at once.

    rx - Deframer - Judge -+- Painter - Canvas -- Lanes ------------ dout
                           +- Mailbox - Responder - Sender --------- tx

`Canvas`, `Mailbox` and `Sender` each cross between the PHY's clock and ours.
"""

from typing import Any

from amaranth.hdl import ClockDomain, ClockSignal, Module, Signal
from amaranth.lib.cdc import PulseSynchronizer
from amaranth.lib.wiring import In, Out, connect, flipped

from tmled.errors import TmledError
from tmled.gateware.common.part import Part
from tmled.gateware.ethernet.canvas import Canvas
from tmled.gateware.ethernet.deframer import Deframer
from tmled.gateware.ethernet.judge import Judge
from tmled.gateware.ethernet.link import Link
from tmled.gateware.ethernet.mailbox import Mailbox
from tmled.gateware.ethernet.painter import Painter
from tmled.gateware.ethernet.responder import Responder
from tmled.gateware.ethernet.sender import Sender
from tmled.gateware.ethernet.signatures import EVENTS, RGMII
from tmled.gateware.ethernet.templates import NUMBERS, templates
from tmled.gateware.lanes.lanes import Lanes
from tmled.protocol.controller import Layout
from tmled.protocol.ethernet import CardConfig, Identity
from tmled.protocol.installation import Installation

MAX_LANES = 96
PHY_CLOCK = 125e6


class Card(Part):
    """Drives the strips of `installation` with the frames that are sent to `identity`.

    `rx` and `tx` are behind the pins' DDR registers, and run on `phy_clock`, which is the PHY's
    receive clock. `dout` and `backup` are those of `Lanes`. `config` is what it tells senders.
    """

    def __init__(self, installation: Installation, identity: Identity, *, clock: float) -> None:
        if len(installation.lanes) > MAX_LANES:
            raise TmledError(
                f"a card cannot have {len(installation.lanes)} lanes; choose 1 to {MAX_LANES}"
            )
        self.identity, self._installation, self._clock = identity, installation, clock
        self._lanes = lanes = Lanes(installation, clock=clock, bits=8, latency=Canvas.LATENCY)
        self.config = CardConfig(
            strips=tuple(Layout.of(installation, lanes.frame_time).all_strips),
            current=installation.lanes[0].amperes[0],
            frame_time=lanes.frame_time,
        )
        self._responder = Responder(templates(identity, self.config))
        lines = {name: lanes.signature.members[name] for name in ("dout", "backup")}
        phy = {"phy_clock": In(1), "rx": In(RGMII), "tx": Out(RGMII)}
        super().__init__({**phy, **lines, "led": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains.eth = ClockDomain(reset_less=True, local=True)
        m.d.comb += [ClockSignal("eth").eq(self.phy_clock)]
        size = self._installation.offsets[-1]
        channels = {chip.channels for chip in self._installation.chips}
        m.submodules.deframer = deframer = Deframer()
        m.submodules.judge = judge = Judge(self.identity, size=size, channels=channels)
        m.submodules.painter = painter = Painter(size)
        m.submodules.canvas = canvas = Canvas(size)
        m.submodules.lanes = lanes = self._lanes
        m.submodules.mailbox = mailbox = Mailbox()
        m.submodules.responder = responder = self._responder
        m.submodules.sender = sender = Sender()
        m.submodules.link = link = Link(clock=self._clock)

        connect(m, flipped(self.rx), deframer.rx)
        connect(m, deframer.octets, judge.octets)
        connect(m, judge.pixels, painter.pixels)
        connect(m, painter.canvas, canvas.writer)
        connect(m, lanes.memory, canvas.front)
        connect(m, judge.requests, mailbox.requests)
        connect(m, mailbox.letter, responder.letter)
        connect(m, responder.reply, sender.reply)
        connect(m, sender.tx, flipped(self.tx))
        m.d.comb += [lanes.fresh.eq(canvas.fresh), lanes.hold.eq(canvas.hold)]
        m.d.comb += [canvas.reading.eq(lanes.reading), link.tick.eq(lanes.tick)]
        m.d.comb += [deframer.gigabit.eq(link.gigabit), sender.gigabit.eq(link.gigabit)]
        m.d.comb += [self.dout.eq(lanes.dout), self.backup.eq(lanes.backup), self.led.eq(link.led)]

        events: dict[str, Any] = {"shown": lanes.reading & canvas.fresh, "skipped": canvas.skipped}
        for name, _ in EVENTS:
            crossing: Any = PulseSynchronizer("eth", "sync")
            m.submodules[f"{name}_crossing"] = crossing
            m.d.comb += crossing.i.eq(judge.events[name])
            events[name] = crossing.o
        m.d.comb += [link.up.eq(deframer.link), link.heard.eq(events["received"])]
        m.d.comb += link.pixels.eq(events["packets"])

        numbers = {"link": link.speed, "busy": canvas.waiting | canvas.fresh | lanes.unsent}
        for name, event in events.items():
            numbers[name] = count = Signal(32, name=name)
            with m.If(event):
                m.d.sync += count.eq(count + 1)
        m.d.comb += [responder.numbers[n].eq(numbers[name]) for n, name in enumerate(NUMBERS)]
        return m
