"""From an installation to the settings of one board, or to the reason why it does not fit."""

import functools
import zlib
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tmled.errors import TmledError
from tmled.protocol.chip import wire_order
from tmled.protocol.colors import parse_color
from tmled.protocol.controller import Layout
from tmled.protocol.fields import pack
from tmled.protocol.installation import START_PATTERNS, Installation, bit_cycles
from tmled.protocol.lane import Lane, longest_rest
from tmled.protocol.settings import color, memory_map, playlists
from tmled.protocol.settings.capacity import VERSION, Capacity, FrameFormat, Lacking, Nameplate
from tmled.protocol.settings.frames import FramePlan, plan_frames
from tmled.protocol.settings.host_side import host_side
from tmled.protocol.settings.limits import Limits, plan_limits
from tmled.protocol.settings.memory_map import RECORD, RECORD_WORDS, Start
from tmled.protocol.settings.prefixes import prefix
from tmled.wording import counted

_SLOWEST_BLINK = 50.0  # In hertz.
_MOST_DITHER_BITS = 4
_MOST_LOAD = 0.95
_SWEEP_LATENCY = 8
_DIVISION_CYCLES = 450

Key = TypeVar("Key", bound=Hashable)


class _Wire(NamedTuple):
    number: int
    lane: int
    is_backup: bool


def compile_settings(installation: Installation, nameplate: Nameplate) -> bytes:
    """The settings with their checksum."""
    data = Compiler(installation, nameplate).settings()
    return data + zlib.crc32(data, nameplate.seed).to_bytes(4, "little")


def measuring_cycles(installation: Installation) -> int:
    """The most that the limiter takes for a frame, while the lanes are busy too."""
    if not installation.is_limited:
        return 0
    cycles = _DIVISION_CYCLES * (len(installation.lanes) + 1)
    for lane in installation.used_lanes:
        job, size = playlists.job_cycles(lane, 256, converts=installation.channels > 3)
        cycles += job * lane.pixels * lane.chip.pixel_bits // 8 // size
    return cycles


def dither_bits(installation: Installation, clock: float) -> int:
    """That dithering adds to the lanes that have it."""
    if not any(installation.look(lane).dither for lane in installation.used_lanes):
        return 0
    frame_time = installation.frame_time(clock) + measuring_cycles(installation) / clock
    frames = int(1 / (_SLOWEST_BLINK * frame_time))
    return min(max(frames.bit_length() - 1, 0), _MOST_DITHER_BITS)


class Compiler:
    """Each step raises `TmledError` for what the board cannot do, with the most that it can."""

    def __init__(self, installation: Installation, nameplate: Nameplate) -> None:
        self.installation, self.nameplate = installation, nameplate
        self.capacity: Capacity = nameplate.capacity
        self.layout = Layout.of(installation, installation.frame_time(self.capacity.clock))
        self._wires = self._assign_wires()
        self._need("chips", len(installation.chips), "different chips")
        self.frames: FramePlan = plan_frames(installation, self.layout, nameplate)

    def settings(self) -> bytes:
        text, registers = host_side(self.installation, self.layout, self.frames, self.nameplate)
        self._need("text", len(text), "bytes for the layout's description")
        contents = {
            "playlists": self._playlists(),
            "prefixes": self._prefixes(),
            "gains": self._gains(),
            "curves": [word for curve in self._curves for segment in curve for word in segment],
            "limits": self._limit_table(),
            "text": np.frombuffer(text + bytes(len(text) % 2), "<u2").tolist(),
        }
        registers |= self._line_registers() | self._schedule() | self._picture_registers()
        sizes = memory_map.tables(self.capacity)
        packed = memory_map.pack_registers(self.capacity, registers | {"version": VERSION})
        data = packed.to_bytes(2 * sizes.pop("registers").entries, "little")
        for name, table in sizes.items():
            words = np.zeros(table.entries * table.words, "<u2")
            words[: len(contents[name])] = contents[name]
            data += words.tobytes()
        return data

    def _need(self, resource: str, needed: int, what: str) -> None:
        if needed <= (most := getattr(self.capacity, resource)):
            return
        if isinstance(most, bool) or not most:
            problem = f"this board was built without {what}"
        else:
            problem = f"this board has room for {most} {what}, and the layout needs {needed}"
        raise Lacking(resource, needed, f"{problem}; change the layout, or build the board for it")

    def _assign_wires(self) -> list[list[_Wire]]:
        """For each chip."""
        lanes, plate = self.installation.lanes, self.nameplate
        if len(lanes) > plate.lanes:
            raise TmledError(
                f"this board has pins for {counted(plate.lanes, 'lane')}, and the layout has "
                f"{len(lanes)}; choose fewer, or build the board with a larger --lanes"
            )
        wires = {chip: [_Wire(n, n, False) for n in at] for chip, at in self._chips.items()}
        for number, lane in enumerate(lanes):
            if lane.backup and number not in plate.backups:
                raise TmledError(
                    f"this board has no pin for a backup line of lane {number}; leave that out, or "
                    "build the board with this layout"
                )
            if lane.backup:
                wire = self.capacity.lanes + plate.backups.index(number)
                wires[lane.chip].append(_Wire(wire, number, True))
        return list(wires.values())

    @property
    def _chips(self) -> dict[Any, list[int]]:
        return self.installation.chips

    def _each_wire(self) -> Iterable[tuple[_Wire, Lane]]:
        return ((wire, self.installation.lanes[wire.lane]) for w in self._wires for wire in w)

    @functools.cached_property
    def _gammas(self) -> list[color.Curve | None]:
        gammas = (self.installation.look(lane).gamma for lane in self.installation.lanes)
        lanes = zip(self.installation.lanes, gammas, strict=True)
        return [color.gamma_curve(g) if lane.pixels and g != 1 else None for lane, g in lanes]

    @functools.cached_property
    def _limits(self) -> Limits | None:
        if not self.installation.is_limited:
            return None
        self._need("limiter", True, "a current limit")
        return plan_limits(self.installation, self._gammas, wide=self.frames.wide)

    @functools.cached_property
    def _curves(self) -> dict[color.Curve, int]:
        curves = _numbered([*self._gammas, *(self._limits.curves if self._limits else ())])
        self._need("curves", len(curves), "gamma curves")
        return curves

    def _playlists(self) -> list[int]:
        installation, capacity = self.installation, self.capacity
        words = [0] * RECORD_WORDS * capacity.wires
        origins: dict[playlists.Playlist, int] = {}

        def place(playlist: playlists.Playlist) -> int:
            if playlist not in origins:
                origins[playlist] = origin = len(words)
                words.extend(entry.word(origin) for entry in playlist)
            return origins[playlist]

        def record(wire: int, origin: int, starts: Sequence[int], **fields: int) -> None:
            halves = [(start & 0xFFFF, start >> 16 | origin << 4) for start in starts]
            flags = pack(RECORD, **fields)
            row = [*(half for each in halves for half in each), flags & 0xFFFF, flags >> 16]
            words[RECORD_WORDS * wire : RECORD_WORDS * (wire + 1)] = row

        nothing = place(playlists.playlist(Lane.unused(), prefix=0, sent_pixels=0))
        for wire in range(capacity.wires):
            record(wire, nothing, [0] * len(FrameFormat))
        for chip, wires in zip(self._chips, self._wires, strict=True):
            lengths = {
                "prefix": installation.prefix_bits(chip) // 8,
                "sent_pixels": installation.sent_pixels(chip, capacity.clock),
            }
            for wire, following in zip(wires, [*wires[1:], None], strict=True):
                lane = installation.lanes[wire.lane]
                order = sum(each << 2 * at for at, each in enumerate(wire_order(lane.order)[:3]))
                draw_curve = self._limits and self._limits.curves[wire.lane]
                record(
                    wire.number,
                    place(playlists.playlist(lane, **lengths)),
                    self.frames.starts(wire.lane, playlists.first_pixel(lane)),
                    group=-lane.group % 512,
                    in_series=lane.pixel_draw.in_series,
                    dither=installation.look(lane).dither,
                    white=chip.channels > 3,
                    last=following is None,
                    next=following.number if following else 0,
                    order=order,
                    curve=self._curves.get(self._gammas[wire.lane] or (), 0),
                    draw_curve=self._curves.get(draw_curve or (), 0),
                )
        needed = len(words) - RECORD_WORDS * capacity.wires
        self._need("playlists", needed, "words for the lanes' lengths, rows and groups")
        return words

    def _prefixes(self) -> list[int]:
        capacity, installation = self.capacity, self.installation
        shared = not installation.currents_are_fixed and not capacity.card
        rows = {}
        for wire, lane in self._each_wire():
            dummy = (installation.prefix_bits(lane.chip) - lane.chip.header_bits) // 8
            rows[wire.number] = prefix(
                lane, dummy_bytes=dummy, backup=wire.is_backup, shared=shared
            )
        self._need("prefix", max(map(len, rows.values())), "bytes of a header or a current packet")
        return _rows(rows, capacity.prefix)

    def _gains(self) -> list[int]:
        rows = {}
        for wire, lane in self._each_wire():
            look = self.installation.look(lane)
            scales = {*look.gains, look.gamma} != {1} or look.dither or bool(self._limits)
            self._need("gains", scales, "brightness and white balance")
            self._need("dither", look.dither, "dithering")
            gains = [color.gain_word(lane.chip, gain) for gain in look.gains]
            weights = self._limits.weights[wire.lane] if self._limits else []
            rows[wire.number] = [*gains, 0][:4] + weights
        return _rows(rows, 8)

    def _limit_table(self) -> list[int]:
        if not (limits := self._limits):
            return []
        dimmings = _numbered(limits.dimmings)
        self._need("chip_curves", len(dimmings), "limits for chips with a curve")
        rows = {self.capacity.wires: _limit_row(*limits.bounds[-1], 0)}
        for wire, _ in self._each_wire():
            bound = (wire.lane, 0) if wire.is_backup else limits.bounds[wire.lane]
            curve = dimmings.get(limits.dimmings[wire.lane] or b"", 0)
            rows[wire.number] = _limit_row(*bound, curve)
        tables = np.frombuffer(b"".join(dimmings), "<u2").tolist()
        return tables + [0] * (128 * self.capacity.chip_curves - len(tables)) + _rows(rows, 4)

    def _line_registers(self) -> dict[str, Any]:
        capacity, chips = self.capacity, list(self._chips)
        plans = [bit_cycles(chip, capacity.clock) for chip in chips]
        periods = [plan.period for plan in plans]
        self._need("timer_bits", max(periods).bit_length(), "bits for the length of a bit")
        sweep = -(-(capacity.wires + _SWEEP_LATENCY) // min(periods))
        self._need("sweep_bits", sweep, "bits in flight to each wire")
        lanes = enumerate(self.installation.lanes)
        idle = {number: lane.chip.idle_level for number, lane in lanes}
        idle |= {wire.number: lane.chip.idle_level for wire, lane in self._each_wire()}
        dummy_bits = [self.installation.prefix_bits(chip) - chip.header_bits for chip in chips]
        return {
            "idle_levels": sum(level << wire for wire, level in idle.items()),
            "members": [sum(1 << wire.number for wire in wires) for wires in self._wires],
            "first_wire": [wires[0].number for wires in self._wires],
            "zero": [plan.zero - 1 for plan in plans],
            "one": [plan.one - 1 for plan in plans],
            "period": [period - 2 for period in periods],
            "in_use": _mask(True for _ in chips),
            "is_wide": _mask(chip.level_bits == 16 for chip in chips),
            "has_white": _mask(chip.channels > 3 for chip in chips),
            "has_packets": _mask(bool(chip.format.current_mark) for chip in chips),
            "mute_bytes": [bits // 8 for bits in dummy_bits],
            "reset": -(-max(plan.reset * plan.period for plan in plans) // memory_map.RESET_UNIT),
        }

    def _round_cycles(self) -> int:
        """What the reader needs for a job on each wire."""
        capacity, load, round_cycles, patience = self.capacity, 0.0, 0, []
        for _, lane in self._each_wire():
            converts = self.frames.converts(lane)
            self._need("white", converts, "the conversion between RGB and RGBW")
            cycles, size = playlists.job_cycles(lane, capacity.job_bytes, converts=converts)
            byte_cycles = 8 * bit_cycles(lane.chip, capacity.clock).period
            load, round_cycles = load + cycles / (size * byte_cycles), round_cycles + cycles
            patience.append((capacity.ring // 2 - 3) * byte_cycles)
        header = max(self.installation.prefix_bits(chip) for chip in self._chips) // 8
        # A header goes into the ring in one piece.
        self._need("ring", header + 1, "bytes in flight to each wire")
        if (excess := max(load / _MOST_LOAD, round_cycles / min(patience))) > 1:
            wires = sum(map(len, self._wires))
            raise Lacking(
                "ring",
                2 * capacity.ring,
                f"this board can feed about {int(wires / excess)} lanes like these, not {wires}; "
                "choose fewer lanes, slower chips or longer rows",
            )
        return round_cycles

    def _schedule(self) -> dict[str, Any]:
        clock, installation = self.capacity.clock, self.installation
        round_cycles, measuring = self._round_cycles(), measuring_cycles(installation)
        # A lane may end up to a word before the last one does.
        rest = min(
            longest_rest(chip) * clock - chip.word_bits * bit_cycles(chip, clock).period
            for chip in self._chips
        )
        by = max(0.0, rest - 4 * round_cycles)
        after = max(0.0, by - measuring)
        if self.frames.spare_blocks < self.frames.blocks:
            # The frame may have to be measured with nothing else to send.
            by = max(by, 1.1 * measuring)
        if dither_bits(installation, clock):
            after = 0
        blank = installation.blank_after or 0.0
        units = [unit or memory_map.TICK_CYCLES / clock for unit in memory_map.BLANK_UNITS]
        unit = next(index for index, unit in enumerate(units) if blank / unit < 130_000)
        return {
            "repeat_after": min(int(after / memory_map.REST_UNIT), 2047),
            "repeat_by": min(int(by / memory_map.REST_UNIT), 2047),
            "cuts_repeats": self.frames.cuts_repeats,
            "blank_after": round(blank / units[unit]),
            "blank_unit": unit + 1 if blank else 0,
        }

    def _picture_registers(self) -> dict[str, Any]:
        installation = self.installation
        start = installation.start or "000000"
        is_pattern = start in START_PATTERNS
        return {
            "start": Start[start.upper()] if is_pattern else Start.COLOR,
            "start_color": [] if is_pattern else parse_color(start, 8, 4),
            "start_again": installation.start_again,
            "dither_mask": (1 << dither_bits(installation, self.capacity.clock)) - 1,
            "limited": bool(self._limits),
            "last_lane": len(installation.lanes) - 1,
            "total_shift": self._limits.shift if self._limits else 0,
            "frame_blocks": self.frames.blocks,
            "spare_blocks": self.frames.spare_blocks,
            "takes_wide": self.frames.wide,
            "fills_store": self.frames.fills_store,
        }


def _numbered(things: Iterable[Key | None]) -> dict[Key, int]:
    """From 1, since 0 stands for none."""
    return {thing: n for n, thing in enumerate(dict.fromkeys(filter(None, things)), start=1)}


def _limit_row(first: int, second: int, curve: int) -> list[int]:
    return [first & 0xFFFF, first >> 16 | curve << 12, second & 0xFFFF, second >> 16]


def _mask(flags: Iterable[bool]) -> int:
    return sum(flag << bit for bit, flag in enumerate(flags))


def _rows(rows: dict[int, list[int]], size: int) -> list[int]:
    padded = (rows.get(row, []) + [0] * size for row in range(max(rows) + 1))
    return [word for row in padded for word in row[:size]]
