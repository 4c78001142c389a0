"""The output stages, joined."""

from amaranth.hdl import Module, Signal
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from tmled.gateware.common.timebase import TICKS
from tmled.gateware.controller import signatures
from tmled.gateware.controller.output.color import ColorCorrector
from tmled.gateware.controller.output.framer import LaneFramer
from tmled.gateware.controller.output.lanes import Lanes
from tmled.gateware.controller.output.limiter import CurrentLimiter
from tmled.gateware.controller.output.reader import Reader
from tmled.gateware.controller.output.scheduler import Scheduler
from tmled.gateware.controller.output.start_picture import StartPicture
from tmled.gateware.controller.output.white import WhiteMixer
from tmled.protocol.settings.capacity import Capacity


class OutputStages(wiring.Component):
    """Sends the frame buffer's front frame to all `wires` at once. `Scheduler` explains the rest.

        reader ─ (store) ─ white mixer ─ colour ─┬─ dither, framer ─ lanes
                                           ▲     └─ limiter
                                           └────────────┘ scales

    A frame goes down the stages once to be measured, and then each time that it is sent.
    """

    TABLES = ("playlists", "prefixes", "gains", "curves", "limits")

    settings: data.View
    ticks: data.View
    playlists: signatures.TablePort
    prefixes: signatures.TablePort
    gains: signatures.TablePort
    curves: signatures.TablePort
    limits: signatures.TablePort
    reads: signatures.ReadPort
    display: signatures.Display
    change: signatures.Change
    stopped: Signal
    may_override: Signal
    overridden: Signal
    shown: Signal
    busy: Signal
    wires: Signal

    def __init__(self, capacity: Capacity, *, dsp: bool) -> None:
        self._capacity, self._dsp = capacity, dsp
        super().__init__(
            {
                "settings": In(signatures.registers(capacity)),
                "ticks": In(TICKS),
                **{name: Out(signatures.table_port(capacity, name)) for name in self.TABLES},
                "reads": Out(signatures.frame_reads(capacity, signatures.read_tag(capacity).size)),
                "display": Out(signatures.Display.signature),
                "change": In(signatures.Change.signature),
                **dict.fromkeys(("overridden", "stopped"), In(1)),
                **dict.fromkeys(("may_override", "shown", "busy"), Out(1)),
                "wires": Out(capacity.wires),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        capacity = self._capacity
        m.submodules.scheduler = scheduler = Scheduler(capacity)
        m.submodules.reader = reader = Reader(capacity)
        m.submodules.start = start = StartPicture(capacity)
        m.submodules.mixer = mixer = WhiteMixer(capacity)
        m.submodules.color = color = ColorCorrector(capacity, dsp=self._dsp)
        m.submodules.framer = framer = LaneFramer(capacity)
        m.submodules.lanes = lanes = Lanes(capacity)
        parts = (scheduler, reader, start, color, framer, lanes)
        m.d.comb += [part.settings.eq(self.settings) for part in parts]
        m.d.comb += [part.begin.eq(scheduler.orders.begin) for part in (start, framer, lanes)]

        connect(m, scheduler.display, flipped(self.display))
        connect(m, flipped(self.change), scheduler.change)
        connect(m, scheduler.orders, reader.orders)
        connect(m, reader.playlists, flipped(self.playlists))
        connect(m, reader.requests, flipped(self.reads.requests))
        connect(m, flipped(self.reads.responses), mixer.responses)
        connect(m, mixer.levels, color.raw)
        connect(m, color.curves, flipped(self.curves))
        connect(m, color.gains, flipped(self.gains))
        connect(m, color.corrected, framer.levels)
        connect(m, framer.prefixes, flipped(self.prefixes))
        connect(m, framer.bytes, lanes.bytes)
        m.d.comb += [
            scheduler.ticks.eq(self.ticks),
            scheduler.overridden.eq(self.overridden),
            scheduler.finished.eq(framer.finished),
            scheduler.primed.eq(lanes.primed),
            scheduler.running.eq(lanes.running),
            scheduler.stopped.eq(self.stopped),
            self.may_override.eq(scheduler.may_override),
            self.shown.eq(scheduler.shown),
            self.busy.eq(scheduler.busy),
            reader.room.eq(lanes.room),
            reader.landed.eq(framer.landed),
            start.step.eq(self.ticks.slow),
            mixer.start.eq(start.levels),
            mixer.brightest.eq(start.brightest),
            lanes.heads.eq(framer.heads),
            lanes.finished.eq(framer.finished),
            lanes.go.eq(scheduler.go),
            self.wires.eq(lanes.wires),
        ]
        if capacity.limiter:
            m.submodules.limiter = limiter = CurrentLimiter(capacity)
            connect(m, color.corrected, limiter.levels)
            connect(m, limiter.limits, flipped(self.limits))
            m.d.comb += [
                limiter.settings.eq(self.settings),
                limiter.start.eq(scheduler.measure),
                limiter.measured_bank.eq(self.display.measured_bank),
                limiter.front_bank.eq(self.display.front_bank),
                limiter.wire.eq(color.wire),
                color.scale.eq(limiter.scale),
                reader.measure.eq(limiter.measure),
                reader.lane.eq(limiter.lane),
                scheduler.measured.eq(limiter.done),
            ]
        return m
