"""The controller with Ethernet."""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib.wiring import In, Out, connect, flipped

from tmled.gateware.common.counters import Counters
from tmled.gateware.common.counting import delayed
from tmled.gateware.common.crossing import synchronised
from tmled.gateware.common.timebase import TICKS, elapsed
from tmled.gateware.controller.card_replies import COUNTERS, ArtPollReplies, DdpQueries
from tmled.gateware.controller.pipeline import Contents, Hardware, Pipeline, PipelineDesign
from tmled.gateware.controller.serial_number import SerialNumber
from tmled.gateware.controller.settings.server import SettingsServer
from tmled.gateware.controller.sources import network
from tmled.gateware.controller.sources.packets import Traffic
from tmled.gateware.controller.stores.sdram import SdramPins, SdramStore
from tmled.gateware.net.signatures import Rgmii
from tmled.gateware.net.stack import NetworkStack
from tmled.protocol.settings.capacity import Capacity
from tmled.protocol.settings.memory_map import NAME_SIZE, TEXT_HEADER

MAX_LANES = 96

_OWN_MAC = 0x0674
_QUIET_SECONDS = 5


class Card(PipelineDesign):
    """Drives strips with the frames that come over the network (docs/ethernet.md).

    `phy_clock`, `rx`, `tx` and `noise` are those of `NetworkStack`. Whoever has the `key` may
    change its settings, and with `button` low at power-up it ignores stored ones. With `sdram`, the
    frames are in a memory on those pins, and the lanes stay idle unless that passes its test.
    `hurry` is for simulation: the network's timeouts then lose a millisecond at each fine tick.
    """

    phy_clock: Signal
    rx: Rgmii
    tx: Rgmii
    noise: Signal
    key: Signal
    button: Signal
    hurry: Signal
    sdram: SdramPins

    def __init__(self, capacity: Capacity, contents: Contents, hardware: Hardware) -> None:
        def store(tag: int) -> SdramStore:
            return SdramStore(capacity.memory, clock=capacity.clock, tag=tag)

        pipeline = Pipeline(capacity, contents, hardware, store if capacity.sdram else None)
        pins = {"rx": In(Rgmii.signature), "tx": Out(Rgmii.signature), "key": In(128)}
        pins |= dict.fromkeys(("phy_clock", "noise", "hurry"), In(1)) | {"button": In(1, init=1)}
        pins |= {"sdram": Out(SdramPins.signature)} if capacity.sdram else {}
        super().__init__(pipeline, **pins)

    def elaborate(self, platform: object) -> Module:
        is_linked, pipeline, capacity = Signal(), self.pipeline, self.pipeline.capacity
        m, settings = self.begin(alive=is_linked), pipeline.settings
        m.submodules.source = source = network.NetworkSource(capacity)
        m.submodules.serial = serial = SerialNumber()
        server, polls, ticks = SettingsServer(), ArtPollReplies(), self._network_ticks(m)
        link, busy, fault = Signal(16), Signal(8), Signal(8)
        name_end = TEXT_HEADER.size + NAME_SIZE
        variables: dict[str, Value] = {"link": link, "busy": busy, "memory_fault": fault}
        variables["name"] = Const(TEXT_HEADER.size << 16 | name_end, 32)
        variables["config"] = Cat(settings.replies_end, Const(name_end << 4, 20))
        services = [DdpQueries(), *[polls] * bool(capacity.universes), server]
        m.submodules.stack = stack = NetworkStack(
            network.ROUTES, services, variables, clock=capacity.clock, queue_bytes=capacity.queue
        )
        connect(m, flipped(self.rx), stack.rx)
        connect(m, stack.tx, flipped(self.tx))
        connect(m, source.datagrams, stack.datagrams)
        connect(m, source.writes, pipeline.writes)
        connect(m, pipeline.identifier, serial.identifier)
        connect(m, server.setup, pipeline.setup)

        takes: dict[int, Value] = {
            Traffic.SACN: settings.sacn.any(),
            Traffic.ARTNET: settings.takes_artnet,
        }
        takes[Traffic.ART_POLL] = settings.takes_artnet
        own_mac = Cat(serial.number, Const(_OWN_MAC, 16))
        m.d.comb += [
            *(part.ticks.eq(ticks) for part in (stack, source)),
            Cat(stack.phy_clock, stack.noise).eq(Cat(self.phy_clock, self.noise)),
            stack.enabled.eq(serial.known),
            stack.fixed.address.eq(settings.address),
            stack.fixed.mac.eq(Mux(settings.has_own_mac, own_mac, settings.mac)),
            stack.dhcp.eq(settings.dhcp),
            stack.groups.first.eq(settings.sacn),
            stack.groups.count.eq(Mux(takes[Traffic.SACN], settings.universes, 0)),
            stack.groups.extra.eq(source.sync_address),
            stack.closed.eq(
                Cat(~takes[kind] if kind in takes else 0 for kind in range(len(stack.closed)))
            ),
            serial.booted.eq(pipeline.booted),
            serial.noise.eq(synchronised(m, self.noise, "sync")),
            serial.tick.eq(pipeline.ticks.fine),
            Cat(server.key, server.serial).eq(Cat(self.key, serial.number)),
            polls.first.eq(settings.artnet),
            polls.count.eq(settings.universes),
            source.settings.eq(settings),
            source.clear.eq(pipeline.cleared),
            source.flush.eq(stack.flushed),
            pipeline.urgent.eq(source.urgent),
            pipeline.ignores_flash.eq(~synchronised(m, self.button, "sync", init=1)),
            link.eq(stack.speed),
            busy.eq(pipeline.busy | source.busy),
            self.booted.eq(serial.known & ~stack.flushed & (~pipeline.stopped | fault[0])),
        ]
        if capacity.sdram:
            connect(m, pipeline.store.pins, flipped(self.sdram))
            m.d.comb += [
                pipeline.stopped.eq(~pipeline.store.passed),
                fault.eq(pipeline.store.failed),
            ]

        events = {"shown": pipeline.shown, "skipped": pipeline.skipped, "refused": server.refused}
        for strobes in (stack.events, source.events):
            layout: Any = strobes.shape()
            events |= {name: strobes[name] for name, _ in layout}
        self._look_up(m, stack, Cat(events[name] for name in COUNTERS))
        # Not every PHY says whether it has a link.
        heard, has_heard = stack.events.received, Signal()
        is_quiet = elapsed(m, _QUIET_SECONDS, ticks.second, restart=heard)
        m.d.sync += [
            has_heard.eq(has_heard | heard),
            is_linked.eq(stack.link | has_heard & ~is_quiet),
        ]
        return m

    def _network_ticks(self, m: Module) -> Any:
        ticks, theirs, count = Signal(TICKS), self.pipeline.ticks, Signal(10)
        m.d.sync += [
            ticks.fine.eq(theirs.fine),
            ticks.milli.eq(Mux(self.hurry, theirs.fine, theirs.milli)),
            count.eq(count + ticks.milli),
            ticks.slow.eq(ticks.milli & count[:4].all()),
            ticks.second.eq(ticks.milli & count.all()),
        ]
        return ticks

    def _look_up(self, m: Module, stack: NetworkStack, events: Value) -> None:
        m.submodules.counters = counters = Counters(len(events), bits=32)
        lookups, text = stack.lookups, self.pipeline.text
        is_odd = delayed(m, lookups.index[0], 1, "is_odd")
        m.d.comb += [
            text.address.eq(lookups.index[1:]),
            lookups.text.eq(delayed(m, text.data.word_select(is_odd, 8), 1, "letter")),
            counters.events.eq(events),
            counters.index.eq(lookups.index),
            counters.hold.eq(lookups.wants_counter),
            Cat(lookups.has_counter, lookups.counter).eq(Cat(counters.valid, counters.value)),
        ]
