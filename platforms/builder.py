"""From a design and a board to a bitstream."""

import contextlib
import dataclasses
import hashlib
import json
import os
import re
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from amaranth.back import rtlil  # pyright: ignore[reportAttributeAccessIssue]
from amaranth.build.res import ResourceError
from amaranth.hdl import Elaboratable, Module

from tmled.errors import TmledError
from tmled.files import StrPath, replacing
from tmled.gateware.ethernet.card import PHY_CLOCK
from tmled.platforms.board import Board
from tmled.platforms.catalogue import AnyBoard, get_board
from tmled.platforms.clocks import ClockSource, InternalOscillator, choose_clock
from tmled.platforms.designs import Design, EthernetDesign
from tmled.platforms.designs.own import Factory, OwnDesign
from tmled.platforms.pins import Pin, TooFewPins, assign_pins, pin_table
from tmled.platforms.programmer import USERCODE
from tmled.platforms.selfcheck import BuildFailure
from tmled.platforms.toolchain import Fit, pin_block_rams, read_fit, shortage_in
from tmled.platforms.top import Top
from tmled.progress import progress
from tmled.units import format_quantity
from tmled.yowasp import TOOLS, ToolError, run_tool

SEEDS = range(1, 7)
"""Placement is random, so a design that misses timing is placed anew with the next of these."""

# What a build leaves in its folder, besides the pin table; the first is the bitstream.
_PRODUCTS = {"ice40": ("top.bin", "top.asc", "top.tim"), "ecp5": ("top.bit", "top.tim")}

_checked: set[bytes] = set()


@dataclass(frozen=True)
class Layout:
    """A design on a board: all that is settled before any gateware is made."""

    design: Design
    board: Board
    source: ClockSource | None
    pins: list[Pin]

    @property
    def clock(self) -> float:
        return self.board.reference if self.source is None else self.source.frequency

    @property
    def fastest_clock(self) -> float:
        """What timing must be met at."""
        internal = isinstance(self.source, InternalOscillator)
        return self.clock * (1 + InternalOscillator.tolerance * internal)

    def describe(self) -> str:
        """What is built, the pin table, and what to know before wiring."""
        board = self.board
        heading = f"{self.design.title}, on {board.name} ({board.device})"
        heading += f", for {board.revision} only" if board.revision else ""
        notes = [board.note] * bool(board.note) + self.design.notes
        if isinstance(self.source, InternalOscillator):
            notes.append("It runs on the FPGA's own oscillator, and needs no crystal.")
        elif board.clock_note:
            notes.append(board.clock_note)
        elif board.clock_pin is None:
            notes.append("An internal oscillator is too inexact to promise the datasheet's timing.")
        return "\n\n".join([heading[0].upper() + heading[1:], pin_table(self.pins), *notes])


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


def lay_out(
    design: Design | Factory,
    board: AnyBoard,
    *,
    clock: float | None = None,
    pins: Mapping[str, str] | None = None,
    oscillator: str = "crystal",
) -> Layout:
    """Choose the clock and the pins, or say at once why the board cannot take the design."""
    board = get_board(board)
    design = design if isinstance(design, Design) else OwnDesign(design)
    source = choose_clock(board, oscillator, least=clock, exact=design.exact_clock)
    layout = Layout(design, board, source, [])
    if isinstance(source, InternalOscillator | None) and clock not in (None, layout.clock):
        raise TmledError(
            f"{board.name} runs on its own {format_quantity(layout.clock, 'Hz')} clock with no "
            "PLL; leave the clock out"
        )
    design = design.on_clock(layout.clock, getattr(source, "tolerance", 0.0))
    try:
        layout = Layout(design, board, source, assign_pins(board, design.ports(), pins or {}))
    except TooFewPins as shortage:
        remedy = _what_fits(layout, pins or {})
        raise TmledError(f"cannot build the {design.title}: {shortage}; {remedy}") from None
    design.check_fit(board, layout.clock)
    return layout


def _what_fits(layout: Layout, pins: Mapping[str, str]) -> str:
    design: Any = layout.design
    option, with_pins = design.size_option, None
    for size in range(getattr(design, option) - 1, 0, -1) if option else ():
        smaller = dataclasses.replace(design, **{option: size})
        ports = smaller.ports()
        kept = {name: pin for name, pin in pins.items() if name.lower() in (p.name for p in ports)}
        with contextlib.suppress(TmledError):
            assign_pins(layout.board, ports, kept)
            with_pins = with_pins or f"its pins allow --{option} {size}"
            smaller.check_fit(layout.board, layout.clock)
            return f"the most that fits is --{option} {size}"
    return with_pins or "leave signals out with --pin NAME=none, or choose another board"


def top_level(
    design: Design | Factory,
    board: AnyBoard,
    *,
    clock: float | None = None,
    pins: Mapping[str, str] | None = None,
    oscillator: str = "crystal",
) -> Elaboratable:
    """The checked top level, for the `build` method of a platform that has tools of its own."""
    return _checked_top(lay_out(design, board, clock=clock, pins=pins, oscillator=oscillator))


def _check(layout: Layout, core: Any) -> None:
    """Many boards take the same core, which one process need not simulate twice."""
    design = layout.design.for_simulation(layout.clock)
    if design is not layout.design:
        core = design.core(layout.board, layout.clock)
    content = repr((design, layout.clock)) + rtlil.convert(core, emit_src=False)
    digest = hashlib.sha256(content.encode()).digest()
    if digest not in _checked:
        with progress("Checking the core in simulation"):
            design.check(core, layout.clock)
        _checked.add(digest)


def _checked_top(layout: Layout) -> Top:
    core = layout.design.core(layout.board, layout.clock)
    if not isinstance(layout.design, OwnDesign):
        _check(layout, core)

    def attach(m: Module, platform: Any) -> None:
        layout.design.attach(m, platform, core, layout.board, layout.clock)

    return Top(core, layout.board, layout.pins, layout.source, attach)


def build(
    design: Design | Factory,
    board: AnyBoard = "icebreaker",
    *,
    output: StrPath = "out",
    clock: float | None = None,
    pins: Mapping[str, str] | None = None,
    oscillator: str = "crystal",
) -> Build:
    """Check `design` in simulation, build it, and leave the bitstream and pins.txt in `output`.

    Your own design is a class or a function that takes `clock=` and gives a `wiring.Component`.

    `clock` is the least frequency to run at. `pins` maps signals of the pin table to pins, like
    `{"din": "pmod_1:3", "fdin": "none"}`. `oscillator` is `crystal` or `internal`. Raises
    `BuildFailure` if the check fails or timing is missed, and `TmledError` for what cannot be
    built. Files change only if all went well.
    """
    layout = lay_out(design, board, clock=clock, pins=pins, oscillator=oscillator)
    board = layout.board
    if board.family is None:
        raise TmledError(
            f"tmled has the tools for iCE40 and ECP5, and {board.name} has neither; in Python, "
            "give tmled.platforms.top_level(design, board) to your platform's build method"
        )
    products = (*_PRODUCTS[board.family], "pins.txt")
    folder = _writable_folder(output, products)
    top = _checked_top(layout)
    with tempfile.TemporaryDirectory(prefix="tmled-") as name:
        scratch = Path(name)
        fit, seed = _run_tools(layout, top, scratch)
        (scratch / "pins.txt").write_text(layout.describe() + "\n", encoding="utf-8")
        _publish(scratch, products, folder)
    return Build(
        bitstream=folder / products[0],
        board=board,
        pins=layout.pins,
        description=layout.describe(),
        clock=layout.clock,
        fmax=fit.fmax,
        logic_cells=fit.logic_cells,
        device_cells=fit.device_cells,
        block_rams=fit.block_rams,
        seed=seed,
        phy_fmax=fit.clocks[PHY_CLOCK] if isinstance(design, EthernetDesign) else None,
    )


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


def _run_tools(layout: Layout, top: Top, scratch: Path) -> tuple[Fit, int]:
    """Carry out the platform's own plan, with our tools in place of those on PATH."""
    platform: Any = layout.board.platform()
    try:
        with layout.design.running():
            plan = platform.prepare(top, "top", emit_src=False)
    except ResourceError as error:
        raise TmledError(f"{error}; choose another pin") from None
    for name, content in plan.files.items():
        (scratch / name).parent.mkdir(parents=True, exist_ok=True)
        (scratch / name).write_bytes(content.encode() if isinstance(content, str) else content)
    # A platform may add steps for its own programmer, such as dfu-suffix, which ours needs not.
    commands = json.loads(plan.files["build_top.json"])["commands"]
    synthesis, placing, *packing = (command for command in commands if command[0] in TOOLS)

    if layout.board.family == "ecp5":
        # Uncompressed, it takes about 2 s to start from flash.
        packing[0] += ["--compress"] * ("--compress" not in packing[0])
        packing[0] += ["--usercode", str(int.from_bytes(USERCODE))] * (
            "--usercode" not in packing[0]
        )

    with progress("Synthesising"):
        _synthesise(synthesis, scratch)
    fits = []

    def margin(fit: Fit) -> float:
        needed, reached = _tightest(layout, fit)
        return reached / needed

    for seed in SEEDS:
        with progress("Placing and routing" + (f", try {seed}" if fits else "")):
            fits.append(_place(layout, placing, seed, scratch))
        if margin(fits[-1]) >= 1:
            for tool, *arguments in packing:
                run_tool(tool, arguments, cwd=scratch)
            return fits[-1], seed
        if margin(fits[-1]) < 0.7:
            break  # Luck does not make up that much.
        pin_block_rams(scratch / "top.json", scratch / "placed.json")
    best = max(fits, key=margin)
    needed, reached = _tightest(layout, best)
    raise BuildFailure(
        f"timing is missed, so no bitstream was written: the {layout.design.title} reaches "
        f"{reached / 1e6:.1f} MHz on {layout.board.name}, and needs "
        f"{needed / 1e6:.4g}; choose a slower clock, a smaller design or a faster "
        f"board. The slowest path:\n{best.critical_path}"
    )


def _tightest(layout: Layout, fit: Fit) -> tuple[float, float]:
    """The frequency and Fmax of the clock with the least to spare."""
    if isinstance(layout.design, EthernetDesign) and PHY_CLOCK not in fit.clocks:
        raise BuildFailure("nextpnr did not time the PHY's clock; please report this")
    clocks = [(layout.fastest_clock, fit.fmax), *fit.clocks.items()]
    return min(clocks, key=lambda clock: clock[1] / clock[0])


def _synthesise(command: list[str], scratch: Path) -> None:
    """Yosys 0.71 trips over an assertion on a rare netlist, but not once that is tidied first."""
    script, log = scratch / "top.ys", scratch / "top.rpt"
    for last_try in (False, True):
        try:
            run_tool(command[0], command[1:], cwd=scratch)
            return
        except ToolError as error:
            said = error.output + (log.read_text(errors="replace") if log.exists() else "")
            if last_try or "ERROR: Assert" not in said:
                raise ToolError(command[0], said) from None
        steps = script.read_text(encoding="utf-8")
        tidy = re.sub(r"^ *synth_", "proc; flatten; opt -full; synth_", steps, flags=re.MULTILINE)
        script.write_text(tidy, encoding="utf-8")


def _place(layout: Layout, command: list[str], seed: int, scratch: Path) -> Fit:
    arguments = [*command[1:], "--seed", str(seed), "--report", "fit.json", "--timing-allow-fail"]
    arguments += ["--write", "placed.json"]
    try:
        run_tool(command[0], arguments, cwd=scratch)
    except ToolError:
        log = scratch / "top.tim"
        if shortage := shortage_in(log.read_text(errors="replace") if log.exists() else ""):
            raise TmledError(
                f"the {layout.design.title} needs {shortage} on {layout.board.name}; "
                "choose a smaller design or a larger board"
            ) from None
        raise
    return read_fit(scratch / "fit.json")
