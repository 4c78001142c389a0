"""A chip, or several in a row."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from tmled.errors import TmledError, unknown
from tmled.gateware.clone.chain import CloneChain, Drive
from tmled.platforms import selfcheck
from tmled.platforms.board import Board
from tmled.platforms.designs.design import Design, check_range, output_ports
from tmled.platforms.devices import Resources
from tmled.platforms.pins import Kind, Port
from tmled.platforms.sinks import sink_current
from tmled.protocol.catalogue import get_chip
from tmled.protocol.chip import Chip
from tmled.protocol.cycles import half_cycle_clock

MAX_CHIPS = 64

_KINDS = {Drive.OPEN_DRAIN: Kind.OPEN_DRAIN, Drive.CURRENT: Kind.SINK}


def clone_cells(chip: Chip) -> int:
    """An iCE40's logic cells for one clone, from a fit to all the chips that we know."""
    currents = sum(byte.field in tuple(chip.colors) for byte in chip.format.header)
    header = 50 * bool(chip.header_bits) + 110 * (currents > chip.channels)  # Repeats are compared.
    inputs = 30 * bool(chip.backup) + 70 * (len(chip.speeds) - 1)
    timer = 25 * any((chip.standby_timeout, chip.changeover_timeout, chip.demo_timeout))
    return round(90 + 3.3 * chip.word_bits + header + inputs + timer)


@dataclass(frozen=True)
class CloneDesign(Design):
    """`chips` clones in a row.

    `drive` is `open-drain`; or the level that lights an LED directly, `high` or `low`; or `current`
    for the FPGA's own sinks. The last three scale brightness by the current code. `dither` is that
    of `Clone`, and `tolerance` the share by which the clock may be off.
    """

    name = "clone"
    size_option = "chips"

    chip: Chip | str = "tm3906b"
    _: dataclasses.KW_ONLY
    chips: int = 1
    drive: str = Drive.OPEN_DRAIN.value
    dither: bool = True
    tolerance: float = 0.0

    def __post_init__(self) -> None:
        check_range("chips", self.chips, MAX_CHIPS)
        if self.drive not in (drives := [drive.value for drive in Drive]):
            raise unknown("drive", self.drive, drives)
        chip = get_chip(self.chip)
        if self.drive == Drive.CURRENT.value and (outputs := self.chips * chip.outputs) > 3:
            raise TmledError(
                f"the FPGA has 3 current sinks, and the {self.title} has {outputs} outputs; "
                "choose one chip of three outputs, or another --drive"
            )
        if not self.dither and chip.used_pwm_bits < 16:
            raise TmledError(f"{chip.title} has no dithered levels; leave --no-dither out")

    @property
    def _sink_current(self) -> float | None:
        sinks = self.drive == Drive.CURRENT.value
        return sink_current(get_chip(self.chip).current.max) if sinks else None

    def exact_clock(self, board: Board) -> float | None:
        return None if self.dither else half_cycle_clock(get_chip(self.chip))

    @property
    def notes(self) -> list[str]:
        note = "Feed the LEDs from at most 3.6 V, and leave at least 0.5 V for the sinks."
        return [note] if self._sink_current else []

    def needs(self, board: Board) -> Resources:
        chip = get_chip(self.chip)
        each = clone_cells(chip) + (280 * chip.outputs if chip.curve else 0)
        if self.drive != Drive.OPEN_DRAIN.value and chip.current.bits:
            each += 60 + 3 * chip.outputs * chip.current.bits
        return Resources(20 + self.chips * each)

    def saving(self, board: Board) -> str | None:
        plain = dataclasses.replace(self, drive=Drive.OPEN_DRAIN.value).needs(board).logic_cells
        if board.fpga and plain <= board.fpga.resources.logic_cells < self.needs(board).logic_cells:
            return "leave --drive out, as it fits with open-drain outputs"
        return None

    def check_fit(self, board: Board, clock: float) -> None:
        if not self.dither and board.family != "ecp5":
            raise TmledError(
                f"without dithering a clone needs an ECP5's speed, and {board.name} has an "
                f"{board.device}; choose a board such as ulx3s-12f, or leave --no-dither out"
            )

    @property
    def title(self) -> str:
        chain = f", {self.chips} in a row" if self.chips > 1 else ""
        return f"clone of {get_chip(self.chip).title}{chain}"

    def ports(self, board: Board | None = None) -> list[Port]:
        chip, drive = get_chip(self.chip), Drive(self.drive)
        ports = [Port("din", Kind.INPUT, "data in", chip.idle_level)]
        if chip.backup:
            ports.append(Port("fdin", Kind.INPUT, "backup data in", chip.idle_level))
        ports.append(Port("dout", Kind.OUTPUT, "to the next chip's DIN"))
        if chip.backup and self.chips > 1:
            ports.append(Port("backup", Kind.OUTPUT, "to the next chip's FDIN"))
        if len(chip.speeds) > 1:
            speed = int(chip.high_speed)
            ports.append(Port("set", Kind.INPUT, "high for high speed", speed, "high_speed"))
        kind = _KINDS.get(drive, Kind.OUTPUT)
        purpose = f"{'high' if drive is Drive.HIGH else 'low'} lights the LED"
        more = {"late_member": None if self.dither else "out_late", "current": self._sink_current}
        ports += output_ports(kind, chip.colors, self.chips * chip.groups, purpose, **more)
        ports = [dataclasses.replace(port, chip_pin=self._chip_pin(port)) for port in ports]

        # Those of the first chip, which alone hears what comes from outside.
        status = {"latched": ("latched", "frames reach the chip")}
        if chip.backup:
            status["backup"] = ("backup" if self.chips == 1 else "on_backup", "FDIN is in use")
        status["standby"] = ("standby", "the chip is in standby")
        for member, (name, purpose) in status.items():
            more = {"member": f"_clones.0.{member}", "optional": True, "stretched": True}
            ports.append(Port(name, Kind.OUTPUT, f"high while {purpose}", **more))
        return ports

    def _chip_pin(self, port: Port) -> str:
        chip = get_chip(self.chip)
        signal, number = port.name, self.chips if port.name == "dout" else 1
        if port.member == "out":
            before, group = divmod(port.bit // chip.channels, chip.groups)
            signal, number = f"{port.name[0]}{group + 1}", before + 1
        elif port.name == "backup":
            signal, number = "din", self.chips
        pins = ", ".join(map(str, chip.pinout.pins_for(signal))) if chip.pinout else ""
        return f"{pins} of chip {number}" if pins and self.chips > 1 else pins

    def core(self, board: Board, clock: float) -> CloneChain:
        return CloneChain(
            self.chip,
            clock=clock,
            chips=self.chips,
            drive=Drive(self.drive),
            full_current=self._sink_current,
            tolerance=self.tolerance,
            dither=self.dither,
        )

    def check(self, core: Any, clock: float) -> None:
        selfcheck.check_clone(core, clock)
