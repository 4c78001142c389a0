"""A virtual controller that tests give one layout after another, and what its pins carry."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
import pytest

from tmled.gateware.controller.pipeline import Contents, Hardware
from tmled.gateware.controller.serial import SerialController
from tmled.host.settings import BoardSettings, Unanswered
from tmled.platforms import ControllerDesign, get_board
from tmled.protocol import CHIPS, SIBLINGS, Installation, Lane, Waveform
from tmled.protocol.controller import Request
from tmled.protocol.link import Packet, PacketParser
from tmled.protocol.settings.commands import State
from tmled.protocol.settings.sizing import Provisions, size_controller
from tmled.sim import simulate
from tmled.sim.boards.board import SerialBoard
from tmled.sim.boards.controller import VirtualController

EVERY_CHIP = [*CHIPS.values(), *SIBLINGS.values()]
VARIANTS = [CHIPS["tm1906"].configure(high_speed=True), CHIPS["tm1906"].configure(dummy_word=True)]
LANES, BAUD = 6, 12_000_000


def seeds(usual, wide, slow):
    """Up to each of these counts, for the three kinds of run."""
    return [
        pytest.param(
            n, marks=[] if n < usual else pytest.mark.wide if n < wide else pytest.mark.slow
        )
        for n in range(slow)
    ]


class WireFrame(NamedTuple):
    start: float
    end: float
    data: bytes


class DirectSettings(BoardSettings):
    """The host's side of the settings, with no port: it runs the board as it waits."""

    name = "the board"

    def __init__(self, board):
        self.board, self.commands = board, []

    def _command(self, command, argument=0, data=b""):
        self.commands.append((command, argument))
        self.board.write(self.encode(Packet(Request.SETUP + command, 7, data or bytes([argument]))))
        parser = PacketParser()
        for _ in range(40):
            for reply in parser.feed(self.wait()):
                if reply.tag == 7:
                    return State.decode(reply.payload), reply.payload[2:]
        raise Unanswered("no answer")

    def encode(self, packet):
        return packet.encode()

    def wait(self):
        return self.board.run(0.1e-3)


class Probe:
    """Keeps all edges of a board's wires. `changed_at` is when it last took a layout."""

    def __init__(self, board):
        self.board, self.settings = board, DirectSettings(board)
        self._layout, self._until, self.changed_at = board.installation, board.time, board.time
        words = -(-board.nameplate.capacity.wires // 32)
        self._times = [np.array([board.time])]
        self._values = [np.array([[board.watched, 0][:words]], np.uint32)]
        board.watchers.append(self._note)

    def _note(self, times, words, until):
        if self.board.installation is not self._layout:
            self._layout, self.changed_at = self.board.installation, self._until
        self._until = until
        self._times.append(times)
        self._values.append(words.reshape(-1, self._values[0].shape[1]))

    def forget(self, until=None):
        until = self.board.time if until is None else until
        times, values = np.concatenate(self._times), np.concatenate(self._values)
        last = times.searchsorted(until, side="right") - 1
        self._times, self._values = [np.append(until, times[last + 1 :])], [values[last:]]

    def set(self, layout):
        """The view starts as the new layout does, with the lanes at rest."""
        self.forget()
        self.settings.write(layout, store=False)
        self.forget(self.changed_at)

    def show(self, channels, *, wide=False):
        """Whole numbers, in the lanes' own pixels."""
        levels = np.asarray(channels).astype(">u2" if wide else "u1")
        board, packet = self.board, Packet(Request.CHANNELS_8 + wide, 1, levels.tobytes()).encode()
        board.write(packet)
        board.run(10 * len(packet) / board.baud + 4 * board.layout.frame_time + 0.5e-3)

    def line(self, number, *, backup=False):
        plate = self.board.nameplate
        wire = plate.capacity.lanes + plate.backups.index(number) if backup else number
        self._times, self._values = [np.concatenate(self._times)], [np.concatenate(self._values)]
        times, levels = self._times[0], self._values[0][:, wire // 32] >> wire % 32 & 1
        edges = times[1:][levels[1:] != levels[:-1]]
        return Waveform(int(levels[0]), edges, self.board.time, times[0])

    def frames(self, number, *, backup=False, chip=None):
        """Those that began and ended in view."""
        chip = chip or self.board.installation.lanes[number].chip
        return frames_of(self.line(number, backup=backup), chip)

    def levels(self, number):
        """By frame, pixel and place on the wire, without the black that fills a lane up."""
        lane = self.board.installation.lanes[number]
        shown = [levels_of(lane.chip, frame.data) for frame in self.frames(number)]
        shown = [each for each in shown if each is not None]
        assert not any(each[lane.wire_pixels :].any() for each in shown)
        return np.array([each[: lane.wire_pixels] for each in shown])


def through_chips(line, chip, pixels, engine="model"):
    """The run of a strip that is powered up as `line` starts."""
    played = Waveform(line.initial, line.edges - line.start, line.end - line.start)
    size = {"chips": chip.chips_for(pixels), "duration": played.end}
    return simulate(chip, played, engine=engine, **size)


def frames_of(line, chip):
    starts, widths = line.pulses(chip.idle_level)
    is_idle = line.level_at(line.end) == chip.idle_level
    gaps = np.append(starts, line.end if is_idle else line.edges[-1])
    gaps -= np.append(line.start, starts + widths)
    bounds = np.flatnonzero(gaps >= chip.reset_threshold)
    timing, frames = chip.timing, []
    for first, stop in itertools.pairwise(bounds):
        pulses, ones = widths[first:stop], widths[first:stop] > timing.threshold
        assert all(w in timing.one for w in np.unique(pulses[ones].round(10)))
        assert all(w in timing.zero for w in np.unique(pulses[~ones].round(10)))
        assert all(p in timing.period for p in np.unique(np.diff(starts[first:stop]).round(10)))
        assert len(ones) % 8 == 0
        end = starts[stop - 1] + widths[stop - 1]
        frames.append(WireFrame(starts[first], end, np.packbits(ones).tobytes()))
    return frames


def levels_of(chip, data):
    """`None` for a frame of currents."""
    if chip.format.current_mark and data[0] == 0xFF:
        return None
    body = np.frombuffer(data[chip.header_bits // 8 :], f">u{chip.level_bits // 8}")
    return body.reshape(-1, chip.channels).astype(int)


@functools.cache
def shared_probe():
    """On a board with a backup line for each lane."""
    return Probe(VirtualController(Installation([Lane("tm2908", 1, backup=True)] * LANES)))


class SmallController(VirtualController):
    """With no multipliers."""

    def __init__(self, sizing):
        capacity = sizing.nameplate.capacity
        gateware = SerialController(capacity, Contents(), Hardware(dsp=False), baud=BAUD)
        wiring = {"watch": "wires", "parts": ["pipeline"], "recipe": (capacity, "small")}
        SerialBoard.__init__(self, gateware, clock=48e6, baud=BAUD, **wiring)
        self._boot(sizing, None)
        self._heard_until = 0.0


@functools.cache
def small_probe():
    """With the capacity of an iCE40 HX8K."""
    layout = Installation([Lane("tm2908", 1, backup=True)] * LANES)
    design = ControllerDesign(layout=layout, baud=BAUD)
    return Probe(SmallController(design.sizing(get_board("hx8k-breakout"), 48e6)))


def least_probe(layout):
    """On a board that has no stage but those that `layout` needs."""
    offer = Provisions(board="the least", clock=48e6, family="ice40", store=1 << 14)
    stages = dict.fromkeys(("gains", "limiter", "dither", "white"), False)
    sizing = size_controller(layout, offer, baud=BAUD, curves=0, chip_curves=0, **stages)
    return Probe(SmallController(sizing))


def random_lane(chance, chip, *, most=14, **options):
    def sometimes(value, otherwise=None):
        return value if chance.random() < 0.45 else otherwise

    drawn = {
        "order": "".join(chance.sample(chip.colors, chip.channels)),
        "reverse": sometimes(True, False),
        "current": [chance.uniform(chip.current.min, chip.current.max) for _ in chip.colors],
        "backup": bool(chip.backup) and sometimes(True, False),
        "null_pixels": sometimes(chance.randint(1, 5), 0),
        "zigzag": sometimes(chance.randint(1, 6)),
        "group": sometimes(chance.randint(2, 5), 1),
        "start_channel": sometimes(sometimes(chance.randint(1, 120))),
    }
    return Lane(chip, chance.randint(1, most), **drawn | options)


def random_look(chance, gammas):
    balance = [chance.choice([1, chance.random(), 0.8, 0]) for _ in range(chance.randint(3, 4))]
    look = {
        "gamma": chance.choice(gammas),
        "white_balance": balance,
        "brightness": chance.choice([1, 0.1, 0.5, chance.uniform(0.004, 1)]),
    }
    return {key: value for key, value in look.items() if chance.random() < 0.5}


def random_layout(chance, chips, *, colored=True, most=14):
    gammas = [1, 2.2, chance.choice([0.1, 0.45, 10, chance.uniform(0.5, 3)])]

    def look():
        return random_look(chance, gammas) if colored else {}

    chips = [*chips, *chance.choices(chips, k=chance.randint(0, LANES - 1 - len(chips)))]
    lanes = [random_lane(chance, chip, most=most, **look()) for chip in chips]
    lanes += [Lane.unused(chance.choice(EVERY_CHIP))] * chance.randint(0, 1)
    return Installation(chance.sample(lanes, len(lanes)), **look())
