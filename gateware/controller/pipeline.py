"""All of a controller between its sources and its wires."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from amaranth.hdl import Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out, connect, flipped

from tmled.gateware.common.counting import delayed
from tmled.gateware.common.ports import Stream
from tmled.gateware.common.timebase import TICKS, Timebase
from tmled.gateware.controller import signatures
from tmled.gateware.controller.frame_buffer import FrameBuffer
from tmled.gateware.controller.led import ActivityLed
from tmled.gateware.controller.output.output import OutputStages
from tmled.gateware.controller.settings.loader import SettingsLoader, Setup
from tmled.gateware.controller.settings.memory import OVERRIDES_STREAM, WORDS, SettingsMemory
from tmled.gateware.controller.sources.backfill import Backfill
from tmled.gateware.controller.stores.arbiters import share_reads, share_store
from tmled.gateware.controller.stores.block import BlockStore, SpramStore
from tmled.gateware.serial.uart import RECEIVED_BYTES
from tmled.protocol.settings.capacity import Capacity
from tmled.protocol.settings.memory_map import staging_size


@dataclass(frozen=True, kw_only=True)
class Hardware:
    """What the gateware needs to know of its board, and no host does."""

    dsp: bool = True
    """The FPGA has multipliers."""
    spram: bool = False
    flash_area: int = 0
    """The 64 KiB of the flash that are for the settings."""

    def store(self, capacity: Capacity, tag: int) -> Any:
        if self.spram:
            return SpramStore(capacity.memory, tag=tag)
        return BlockStore(capacity.memory, word=capacity.word, tag=tag)


@dataclass(frozen=True)
class Contents:
    """What a bitstream starts with: settings without their checksum, and then the nameplate.

    A simulation may leave these empty, and send them to `preload` and `seed` instead. It
    learns of later settings from `loaded`.
    """

    memory: bytes = b""
    seed: int = 0


class Pipeline(wiring.Component):
    """Shows the frames in `writes` on `wires`, as its `settings` say.

        writes ─ (backfill) ─ frame buffer ─ output stages ─ wires
                                   │               │
                                 store ─ loader ─ settings ─ text
                                           │
                                     setup, flash

    `urgent`, `accepted` and `skipped` are those of `FrameBuffer`; `shown` and `busy` those of
    `Scheduler`; `setup`, `seed`, `spi`, `identifier`, `cleared` and `booted` those of
    `SettingsLoader`. On a card, pixels that a frame leaves out keep their levels. `store` replaces
    the one that `hardware` would make.
    """

    writes: Stream
    urgent: Signal
    wires: Signal
    settings: data.View
    ticks: data.View
    text: signatures.TablePort
    setup: Setup
    overrides: Stream
    spi: signatures.Spi
    identifier: Stream
    preload: Stream
    loaded: Stream
    seed: Signal
    stopped: Signal
    ignores_flash: Signal
    shown: Signal
    skipped: Signal
    busy: Signal
    cleared: Signal
    booted: Signal

    def __init__(
        self,
        capacity: Capacity,
        contents: Contents,
        hardware: Hardware,
        store: Callable[[int], Any] | None = None,
    ) -> None:
        self.capacity, self._contents, self._hardware = capacity, contents, hardware
        self._tag = signatures.read_tag(capacity).size + capacity.card
        shares = capacity.writable and capacity.stages_in_store
        tag = self._tag + 1 + shares
        self.store = store(tag) if store else hardware.store(capacity, tag)
        super().__init__(
            {
                "writes": In(signatures.frame_writes(capacity)),
                **dict.fromkeys(("urgent", "stopped", "ignores_flash"), In(1)),
                "wires": Out(capacity.wires),
                "settings": Out(signatures.registers(capacity)),
                "ticks": Out(TICKS),
                "text": In(signatures.table_port(capacity, "text")),
                "setup": In(Setup.signature),
                "overrides": In(OVERRIDES_STREAM),
                "spi": Out(signatures.Spi.signature),
                "identifier": Out(RECEIVED_BYTES),
                "preload": In(WORDS),
                "loaded": Out(WORDS),
                "seed": In(32, init=contents.seed),
                **dict.fromkeys(("shown", "skipped", "busy", "cleared", "booted"), Out(1)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        capacity = self.capacity
        m.submodules.timebase = timebase = Timebase(clock=capacity.clock)
        m.submodules.memory = memory = SettingsMemory(capacity, self._contents.memory)
        m.submodules.buffer = buffer = FrameBuffer(capacity, tag=self._tag)
        m.submodules.output = output = OutputStages(capacity, dsp=self._hardware.dsp)
        m.submodules.store = self.store
        m.d.comb += [self.ticks.eq(timebase.ticks), output.ticks.eq(timebase.ticks)]
        m.d.comb += [part.settings.eq(memory.registers) for part in (self, buffer, output)]

        if capacity.card:
            m.submodules.backfill = backfill = Backfill(capacity)
            connect(m, flipped(self.writes), backfill.writes)
            connect(m, backfill.filled, buffer.writes)
            share_reads(m, output.reads, backfill.reads, buffer.reads)
            m.d.comb += [backfill.accepted.eq(buffer.accepted), backfill.clear.eq(buffer.clear)]
            m.d.comb += [
                backfill.gave_way.eq(buffer.gave_way),
                backfill.staged.eq(buffer.display.staged),
            ]
            m.d.comb += [backfill.settings.eq(memory.registers)]
        else:
            connect(m, flipped(self.writes), buffer.writes)
            connect(m, output.reads, buffer.reads)
        connect(m, output.display, buffer.display)
        connect(m, flipped(self.text), memory.text)
        for name in OutputStages.TABLES:
            connect(m, getattr(output, name), getattr(memory, name))
        m.d.comb += [
            buffer.urgent.eq(self.urgent),
            buffer.clear.eq(self.cleared | self.stopped),
            output.stopped.eq(self.stopped),
            self.wires.eq(output.wires),
            self.shown.eq(output.shown),
            self.skipped.eq(buffer.skipped),
            self.busy.eq(output.busy | self.overrides.valid),
            self.overrides.ready.eq(output.may_override),
            output.overridden.eq(delayed(m, memory.overrides.valid, 1, "overridden")),
            memory.overrides.payload.eq(self.overrides.payload),
            memory.overrides.valid.eq(self.overrides.valid & self.overrides.ready),
        ]
        if capacity.writable:
            self._add_loader(m, memory, buffer, output)
        else:
            connect(m, buffer.store, self.store.port)
            m.d.comb += [output.change.wanted.eq(0), self.booted.eq(1)]
        return m

    def _add_loader(
        self, m: Module, memory: SettingsMemory, buffer: FrameBuffer, output: OutputStages
    ) -> None:
        capacity = self.capacity
        m.submodules.loader = loader = SettingsLoader(capacity, area=self._hardware.flash_area)
        if capacity.stages_in_store:
            share_store(m, buffer.store, loader.store, self.store.port)
        else:
            staging = BlockStore(staging_size(capacity), word=capacity.word, tag=loader.tag_bits)
            m.submodules.staging = staging
            connect(m, loader.store, staging.port)
            connect(m, buffer.store, self.store.port)
        connect(m, flipped(self.setup), loader.setup)
        connect(m, loader.spi, flipped(self.spi))
        connect(m, loader.identifier, flipped(self.identifier))
        connect(m, loader.change, output.change)
        m.d.comb += [
            loader.settings.eq(memory.registers),
            loader.ticks.eq(self.ticks),
            memory.words.valid.eq(loader.words.valid | self.preload.valid),
            memory.words.payload.eq(
                Mux(self.preload.valid, self.preload.payload, loader.words.payload)
            ),
            memory.unsealed.eq(self.preload.valid),
            loader.held.eq(self.preload.valid),
            self.loaded.valid.eq(loader.words.valid & ~memory.full),
            self.loaded.payload.eq(loader.words.payload),
            loader.ignores_flash.eq(self.ignores_flash),
            loader.seed.eq(self.seed),
            loader.full.eq(memory.full),
            loader.gone.eq(buffer.display.empty & ~buffer.display.staged),
            memory.rewind.eq(loader.rewind),
            self.cleared.eq(loader.cleared),
            self.booted.eq(loader.booted),
        ]


class PipelineDesign(wiring.Component):
    """What all controllers have besides their `own` pins. `Pipeline` explains the members.

    The `led` is lit while the design is alive, and flickers with frames.
    """

    wires: Signal
    led: Signal
    spi: signatures.Spi
    preload: Stream
    loaded: Stream
    seed: Signal
    booted: Signal

    def __init__(self, pipeline: Pipeline, **own: wiring.Member) -> None:
        self.pipeline = pipeline
        shared = ("wires", "spi", "preload", "loaded", "seed", "booted")
        super().__init__(
            {**{n: pipeline.signature.members[n] for n in shared}, "led": Out(1), **own}
        )

    def begin(self, *, alive: Value) -> Module:
        """A module with the pipeline in it."""
        m = Module()
        m.submodules.pipeline = pipeline = self.pipeline
        m.submodules.led = led = ActivityLed()
        connect(m, pipeline.spi, flipped(self.spi))
        connect(m, flipped(self.preload), pipeline.preload)
        connect(m, pipeline.loaded, flipped(self.loaded))
        m.d.comb += [self.wires.eq(pipeline.wires), self.booted.eq(pipeline.booted)]
        m.d.comb += [pipeline.seed.eq(self.seed), self.led.eq(led.lit), led.alive.eq(alive)]
        m.d.comb += [led.ticks.eq(pipeline.ticks), led.event.eq(pipeline.shown)]
        return m
