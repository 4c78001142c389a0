"""Running Yosys, nextpnr and the packer on a top level, and saying why they failed."""

import json
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from amaranth.build.res import ResourceError

from tmled.errors import TmledError
from tmled.gateware.net.signatures import PHY_CLOCK
from tmled.platforms.assembly import Assembly, larger_device
from tmled.platforms.designs import EthernetDesign
from tmled.platforms.pins import pcf_options
from tmled.platforms.programmer import USERCODE
from tmled.platforms.selfcheck import BuildFailure
from tmled.platforms.toolchain import (
    Fit,
    pin_block_rams,
    read_fit,
    router_is_stuck,
    shortage_in,
    untie_adders,
)
from tmled.platforms.top import Top
from tmled.progress import progress
from tmled.yowasp import TOOLS, ToolError, ToolStopped, run_tool

SEEDS = range(1, 7)
"""Placement is random, so a design that fails by bad luck is placed anew with the next of these."""

FAILURE_LOG = "failed.log"

_LONGEST_PLACING = 30 * 60
# Amaranth calls an array's element `x[2]`. Yosys's ABC9 step calls a bit so, and would join them.
_HIDE_ELEMENTS = "rename -hide w:*]"
_LOGS = {"yosys": "top.rpt", "nextpnr-ice40": "top.tim", "nextpnr-ecp5": "top.tim"}


class TimingMissed(BuildFailure):
    pass


def run_flow(assembly: Assembly, top: Top, scratch: Path) -> tuple[Fit, int]:
    """Carry out the platform's own plan with our tools. Returns the fit, and the seed that made it.

    What the tools say is gathered in `FAILURE_LOG`.
    """
    synthesis, placing, *packing = _prepare(assembly, top, scratch)
    with progress("Synthesising"):
        _synthesise(synthesis, scratch)
    fits, stalls, failure = [], 0, None

    def margin(fit: Fit) -> float:
        needed, reached = _tightest(assembly, fit)
        return reached / needed

    for seed in SEEDS:
        try:
            with progress("Placing and routing" + f", try {seed}" * (seed > 1)):
                fits.append(_place(placing, seed, scratch))
        except ToolStopped:
            failure = BuildFailure(
                f"nextpnr did not finish placing and routing the {assembly.design.title}, and was "
                "stopped; any small change may help, such as another pin, size or clock"
            )
            if (stalls := stalls + 1) == 2:
                break
            untie_adders(scratch / "top.json")
            continue
        except ToolError as error:
            explained, hopeless = _explain(assembly, error, scratch)
            first, failure = failure is None, failure or explained
            if hopeless:
                break
            if first and assembly.board.family == "ice40":
                # Eight cells share one clock enable, so logic in its place lets them pack closer.
                with progress("Synthesising for a tight fit"):
                    _synthesise(synthesis, scratch, change=("synth_ice40", "synth_ice40 -nodffe"))
            continue
        if margin(fits[-1]) >= 1:
            for command in packing:
                _run(command, scratch)
            return fits[-1], seed
        if margin(fits[-1]) < 0.7:
            break  # Luck does not make up that much.
        pin_block_rams(scratch / "top.json", scratch / "placed.json")
    if failure and not fits:
        raise failure
    best = max(fits, key=margin)
    needed, reached = _tightest(assembly, best)
    raise TimingMissed(
        f"timing is missed, so no bitstream was written: the {assembly.design.title} reaches "
        f"{reached / 1e6:.1f} MHz on {assembly.board.name}, and needs "
        f"{needed / 1e6:.4g}; choose a slower clock, a smaller design or a faster "
        f"board. The slowest path:\n{best.critical_path}"
    )


def _prepare(assembly: Assembly, top: Top, scratch: Path) -> list[list[str]]:
    """Write the plan's files, and return its commands."""
    platform: Any = assembly.board.platform()
    try:
        with assembly.design.running():
            overrides = assembly.design.synthesis(assembly.board, assembly.clock)
            steps = (_HIDE_ELEMENTS, overrides.get("script_after_read", ""))
            overrides["script_after_read"] = "\n".join(steps)
            files = platform.prepare(top, "top", emit_src=False, **overrides).files
    except ResourceError as error:
        raise TmledError(f"{error}; choose another pin") from None
    # A platform may add steps for its own programmer, such as dfu-suffix, which ours needs not.
    commands = [
        each for each in json.loads(files["build_top.json"])["commands"] if each[0] in TOOLS
    ]
    if assembly.board.family == "ecp5":
        settings = assembly.pin_file.sysconfig.items()
        files["top.lpf"] += "".join(f"\nSYSCONFIG {key}={value};" for key, value in settings)
        # Uncompressed, it takes about 2 s to start from flash.
        for option in (["--compress"], ["--usercode", str(int.from_bytes(USERCODE))]):
            commands[2] += option * (option[0] not in commands[2])
    else:
        for pin in assembly.pins:  # Amaranth has no way to give the strength of a pull-up.
            port = f"tmled_{pin.port.name}_0__io "
            files["top.pcf"] = files["top.pcf"].replace(port, pcf_options(pin.settings) + port)
    for name, content in files.items():
        (scratch / name).parent.mkdir(parents=True, exist_ok=True)
        (scratch / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return commands


def _run(command: list[str], scratch: Path, stop: Callable[[], bool] | None = None) -> None:
    """A failure's `output` is the tool's whole log."""
    tool, *arguments = command
    log, failure = scratch / _LOGS.get(tool, "none"), None
    log.unlink(missing_ok=True)
    try:
        printed = run_tool(tool, arguments, cwd=scratch, stop=stop)
    except ToolError as error:
        printed, failure = error.output, error
    said = (log.read_text(errors="replace") if log.exists() else "") + printed
    with (scratch / FAILURE_LOG).open("a", encoding="utf-8") as file:
        file.write(f"$ {' '.join(command)}\n{said}\n")
    if failure:
        raise type(failure)(tool, said)


def _synthesise(command: list[str], scratch: Path, change: tuple[str, str] = ("", "")) -> None:
    """`change` is a replacement to make in the script."""
    script, tidy = scratch / "top.ys", "proc; flatten; opt -full; synth_"
    steps = re.sub(rf"(?<!\S){change[0]}", change[1], script.read_text(encoding="utf-8"))
    script.write_text(steps, encoding="utf-8")
    try:
        _run(command, scratch)
    except ToolError as error:
        # Yosys may crash on a rare netlist, but not once that is tidied first.
        if not re.search("ERROR: Assert|wasm trap", f"{error}{error.output}") or tidy in steps:
            raise
        _synthesise(command, scratch, change=("synth_", tidy))


def _place(command: list[str], seed: int, scratch: Path) -> Fit:
    options = ["--seed", str(seed), "--report", "fit.json", "--timing-allow-fail"]
    options += ["--write", "placed.json"]
    deadline = time.monotonic() + _LONGEST_PLACING

    def stop() -> bool:
        return time.monotonic() > deadline or router_is_stuck(scratch / "top.tim")

    _run([*command, *options], scratch, stop)
    return read_fit(scratch / "fit.json")


def _explain(assembly: Assembly, error: ToolError, scratch: Path) -> tuple[TmledError, bool]:
    """A failure of nextpnr for people, and whether another seed would end the same way."""
    if not (shortage := shortage_in(error.output, scratch / "top.json")):
        return error, True
    lack, least, hopeless = shortage
    return TmledError(
        f"the {assembly.design.title} needs {lack} on {assembly.board.name}; choose a smaller "
        f"design or a larger FPGA{larger_device(assembly, least)}\n{error}"
    ), hopeless


def _tightest(assembly: Assembly, fit: Fit) -> tuple[float, float]:
    """The frequency and Fmax of the clock with the least to spare."""
    if isinstance(assembly.design, EthernetDesign) and PHY_CLOCK not in fit.clocks:
        raise BuildFailure("nextpnr did not time the PHY's clock; please report this")
    clocks = [(assembly.clock * (1 + assembly.tolerance), fit.fmax), *fit.clocks.items()]
    return min(clocks, key=lambda clock: clock[1] / clock[0])
