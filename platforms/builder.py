"""From a design and a board to a bitstream."""

import contextlib
import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from amaranth.back import rtlil  # pyright: ignore[reportAttributeAccessIssue]
from amaranth.hdl import Elaboratable

from tmled.errors import TmledError
from tmled.files import StrPath, replacing
from tmled.gateware.net.signatures import PHY_CLOCK
from tmled.platforms.assembly import Assembly, lay_out
from tmled.platforms.board import Board
from tmled.platforms.catalogue import AnyBoard, get_board
from tmled.platforms.clocks import PinClock
from tmled.platforms.designs import Design, EthernetDesign
from tmled.platforms.designs.own import Factory, OwnDesign
from tmled.platforms.devices import find_device
from tmled.platforms.flow import FAILURE_LOG, TimingMissed, run_flow
from tmled.platforms.pins import Pin, pin_file_text
from tmled.platforms.top import Top
from tmled.progress import progress
from tmled.protocol.cycles import USUAL_CLOCK

# What a build leaves in its folder, besides the pin table: its pins, its bitstream, and more.
_PRODUCTS = {
    "ice40": ("pins.pcf", "top.bin", "top.asc", "top.tim"),
    "ecp5": ("pins.lpf", "top.bit", "top.tim"),
}
_LEEWAY = 0.25
"""Where an estimate is no more than this over, nextpnr has the last word."""

_checked: set[bytes] = set()


@dataclass(frozen=True)
class Build:
    """A bitstream that met timing. Frequencies are in hertz."""

    bitstream: Path
    board: Board
    pins: list[Pin]
    description: str
    """The content of pins.txt."""
    clock: float
    fmax: float
    logic_cells: int
    device_cells: int
    block_rams: int
    seed: int
    phy_fmax: float | None = None
    """Of the logic on an Ethernet PHY's clock."""

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "bitstream": str(self.bitstream),
            "logic_cells": self.logic_cells,
            "block_rams": self.block_rams,
            "clock_mhz": self.clock / 1e6,
            "fmax_mhz": round(self.fmax / 1e6, 2),
            **({"phy_fmax_mhz": round(self.phy_fmax / 1e6, 2)} if self.phy_fmax else {}),
            "seed": self.seed,
            "pins": {pin.port.name: pin.location and pin.location.pin for pin in self.pins},
        }


def top_level(
    design: Design | Factory,
    board: AnyBoard,
    *,
    clock: float | None = None,
    pins: Mapping[str, str] | None = None,
    oscillator: str = "crystal",
) -> Elaboratable:
    """The checked top level, for the `build` method of a platform that has tools of its own."""
    options: dict[str, Any] = {"clock": clock, "pins": pins, "oscillator": oscillator}
    return _checked_top(lay_out(design, board, leeway=_LEEWAY, **options))


def _checked_top(assembly: Assembly) -> Top:
    """Many boards take the same core, which one process need not simulate twice."""
    core, design = assembly.core(), assembly.design.for_simulation(assembly.clock)
    if not isinstance(design, OwnDesign):
        checked = core if design is assembly.design else design.core(assembly.board, assembly.clock)
        content = repr((design, assembly.clock)) + rtlil.convert(checked, emit_src=False)
        digest = hashlib.sha256(content.encode()).digest()
        if digest not in _checked:
            with progress("Checking the core in simulation"):
                design.check(checked, assembly.clock)
            _checked.add(digest)
    return Top(assembly, core)


def build(
    design: Design | Factory,
    board: AnyBoard = "icebreaker",
    *,
    output: StrPath = "out",
    clock: float | None = None,
    pins: Mapping[str, str] | None = None,
    pin_file: StrPath | None = None,
    input_clock: float | None = None,
    oscillator: str = "crystal",
) -> Build:
    """Check `design` in simulation, build it, and leave the bitstream and its pins in `output`.

    Your own design is a class or a function that takes `clock=` and gives a `wiring.Component`.

    `clock` is the least frequency to run at. `pins` maps signals of the pin table to pins, like
    `{"din": "pmod_1:3", "fdin": "none"}`, and goes before `pin_file`, which is a PCF or an LPF.
    `input_clock` is the frequency on the pin `clk`. `oscillator` is `crystal` or `internal`.

    Raises `BuildFailure` if the check fails or timing is missed, and `TmledError` for what cannot
    be built. If the tools ran, their log is then in `output`, where nothing else has changed.
    """
    options: dict[str, Any] = {"pins": pins, "pin_file": pin_file, "input_clock": input_clock}
    board = get_board(board)
    if board.family is None and re.match("ice|lfe5|lae5", board.device, re.I):
        find_device(f"{board.device}-{board.package}")
    if board.family is None or board.toolchain not in ("IceStorm", "Trellis"):
        raise TmledError(
            f"tmled has the open tools for iCE40 and ECP5, and {board.name} needs others; in "
            "Python, give tmled.platforms.top_level(design, board) to your platform's build method"
        )
    assembly = lay_out(design, board, clock=clock, oscillator=oscillator, leeway=_LEEWAY, **options)
    constraints, *products = _PRODUCTS[board.family]
    folder = _writable_folder(output, (constraints, *products, "pins.txt", FAILURE_LOG))
    top = _checked_top(assembly)
    with tempfile.TemporaryDirectory(prefix="tmled-") as name:
        scratch = Path(name)
        try:
            fit, seed = run_flow(assembly, top, scratch)
        except TmledError as error:
            if isinstance(error, TimingMissed) and clock is None and _can_slow_down(assembly):
                return build(design, board, output=output, clock=USUAL_CLOCK, **options)
            raise _with_log(error, scratch, folder, output) from None
        description, with_clock = assembly.describe(), not assembly.tolerance
        texts = {"pins.txt": description + "\n"}
        if not (pin_file and (folder / constraints).resolve() == Path(pin_file).resolve()):
            texts[constraints] = pin_file_text(assembly.board, assembly.pins, with_clock=with_clock)
        for file, text in texts.items():
            (scratch / file).write_text(text, encoding="utf-8")
        _publish(scratch, (*products, *texts), folder)
    (folder / FAILURE_LOG).unlink(missing_ok=True)
    return Build(
        bitstream=folder / products[0],
        board=assembly.board,
        pins=assembly.pins,
        description=description,
        clock=assembly.clock,
        fmax=fit.fmax,
        logic_cells=fit.logic_cells,
        device_cells=fit.device_cells,
        block_rams=fit.block_rams,
        seed=seed,
        phy_fmax=fit.clocks[PHY_CLOCK] if isinstance(design, EthernetDesign) else None,
    )


def _can_slow_down(assembly: Assembly) -> bool:
    fpga, fast = assembly.board.fpga, assembly.clock > USUAL_CLOCK
    return isinstance(assembly.source, PinClock) and fast and fpga is not None and fpga.has_pll


def _with_log(error: TmledError, scratch: Path, folder: Path, output: StrPath) -> TmledError:
    if not (scratch / FAILURE_LOG).exists():
        return error
    with contextlib.suppress(TmledError):  # Not being able to keep it must not hide the cause.
        _publish(scratch, (FAILURE_LOG,), folder)
        error.args = (f"{error}\nThe tools' log is {Path(output, FAILURE_LOG)}",)
    return error


def _writable_folder(output: StrPath, names: tuple[str, ...]) -> Path:
    """Find out before the build whether its files could be kept. Nothing is made yet."""
    folder = Path(output).absolute()
    try:
        existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise _unwritable(output, error) from None
    for name in names:
        if (folder / name).is_dir():
            raise TmledError(f"{folder / name} is a folder; move it, or choose another output")
    return folder


def _unwritable(output: StrPath, error: OSError) -> TmledError:
    return TmledError(f"cannot write into {output}: {error.strerror}; choose a writable folder")


def _publish(scratch: Path, names: tuple[str, ...], folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(folder, error) from None
    with contextlib.ExitStack() as swaps:  # All are copied before the first is replaced.
        for name in names:
            shutil.copyfile(scratch / name, swaps.enter_context(replacing(folder / name)))
