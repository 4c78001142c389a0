"""The three constant-current outputs of an iCE40 UltraPlus, by Lattice's LED driver usage guide."""

import math
from collections.abc import Mapping

from amaranth.hdl import Instance, IOValue, Value

from tmled.errors import TmledError
from tmled.platforms.board import Board, Location
from tmled.units import format_quantity

WAKE_TIME = 100e-6
"""From turning their reference current on until it is steady."""

_STEPS = 6
_FULL_STEP, _HALF_STEP = 4e-3, 2e-3


def sinks_of(board: Board) -> list[Location]:
    """The sinks for red, green and blue: those of the board's own LED, if it hangs on them."""
    if board.fpga is None or not board.has_spram:
        raise TmledError(
            f"only an iCE40 UltraPlus has current sinks, and {board.name} has an {board.device}; "
            "choose --drive low, or a board such as upduino-v3"
        )
    own = [board.locate("rgb_led", color) or board.locate(f"led_{color}") for color in "rgb"]
    if {at.pin for at in own if at} == set(board.fpga.sink_pins):
        return [Location(at.pin, at.label) for at in own if at]
    return [Location(pin, f"RGB{number}") for number, pin in enumerate(board.fpga.sink_pins)]


def sink_current(wanted: float) -> float:
    """The lowest setting that passes at least `wanted` amperes."""
    for step in (_HALF_STEP, _FULL_STEP):
        if (steps := math.ceil(wanted / step - 1e-6)) <= _STEPS:
            return steps * step
    raise TmledError(
        f"the FPGA's sinks pass at most 24 mA, and this chip {format_quantity(wanted, 'A')}; "
        "choose --drive high, with transistors"
    )


def sink_driver(
    board: Board, outputs: Mapping[str, tuple[IOValue, Value]], current: float, enable: Value
) -> Instance:
    """SB_RGBA_DRV. `outputs` has the pad and the signal that lights it, by the package's pin."""
    half = abs(current / _FULL_STEP - round(current / _FULL_STEP)) > 1e-6
    steps = round(current / (_HALF_STEP if half else _FULL_STEP))
    connections = []
    for number, pin in enumerate(board.fpga.sink_pins if board.fpga else ()):
        pad, lit = outputs.get(pin, (None, 0))
        code = (1 << steps) - 1 if pad is not None else 0
        connections += [("p", f"RGB{number}_CURRENT", f"0b{code:06b}")]
        connections += [("i", f"RGB{number}PWM", lit)]
        connections += [("o", f"RGB{number}", pad)] if pad is not None else []
    return Instance(
        "SB_RGBA_DRV", *connections, p_CURRENT_MODE=f"0b{half:d}", i_CURREN=1, i_RGBLEDEN=enable
    )
