"""What every design has: its options, the ports that they imply, a core and a check."""

import abc
import contextlib
import dataclasses
from typing import Any, ClassVar, Self

from amaranth.hdl import Module
from amaranth.lib import wiring

from tmled.errors import TmledError
from tmled.gateware.serial.uart import MIN_BAUD, USUAL_BAUDS, can_make, cycles_per_bit
from tmled.platforms.board import Board
from tmled.platforms.devices import Resources
from tmled.platforms.pins import Kind, Port

SERIAL_PORTS = (
    Port("rx", Kind.INPUT, "serial data from the computer", idle=1),
    Port("tx", Kind.OUTPUT, "serial data to the computer"),
)


class Design(abc.ABC):
    """Something that `build` can put on a board."""

    name: ClassVar[str]
    size_option: ClassVar[str | None] = None
    """The option to lower when pins run out."""

    @property
    @abc.abstractmethod
    def title(self) -> str:
        """The design and its options, for people."""

    @abc.abstractmethod
    def ports(self, board: Board | None = None) -> list[Port]:
        """What wants a pin, in the order of the header."""

    @property
    def notes(self) -> list[str]:
        """What a user must know of it; they are printed with the pin table."""
        return []

    def notes_on(self, board: Board, clock: float) -> list[str]:
        """`notes`, and those that depend on the board."""
        return self.notes

    @classmethod
    def defaults_on(cls, board: Board) -> dict[str, Any]:
        """The options whose usual default does not suit `board`."""
        baud = getattr(cls, "baud", None)
        if baud is None or board.can_do_baud(baud):
            return {}
        return {"baud": max((rate for rate in _bauds(board) if rate < baud), default=baud)}

    def exact_clock(self, board: Board) -> float | None:
        """The frequency that it needs, if the board's usual one will not do."""
        return None

    def clock_phase(self, board: Board) -> float | None:
        """The degrees by which the domain `shifted` lags, if it needs one."""
        return None

    def synthesis(self, board: Board, clock: float) -> dict[str, str]:
        """Overrides of the platform's script for Yosys."""
        return {}

    def on_clock(self, clock: float, tolerance: float) -> Self:
        """This design for a clock that may be off by the share `tolerance`."""
        if not tolerance:
            return self
        if not dataclasses.is_dataclass(self) or not hasattr(self, "tolerance"):
            raise TmledError(
                f"the {self.name} needs an exact clock for its link to the computer; leave the "
                "oscillator out"
            )
        return dataclasses.replace(self, tolerance=tolerance)

    def for_simulation(self, clock: float) -> Self:
        """This design, or with a slow serial link, which takes minutes to simulate, a fast one."""
        if dataclasses.is_dataclass(self) and clock > 64 * getattr(self, "baud", clock):
            return dataclasses.replace(self, baud=round(clock / 16))
        return self

    def running(self) -> contextlib.AbstractContextManager[None]:
        """The context in which its gateware is elaborated."""
        return contextlib.nullcontext()

    def needs(self, board: Board) -> Resources:
        """What it would take of the board's FPGA, with its top level.

        Logic cells are an estimate, with the room that placing them takes, and a build still tries
        where that is a little too much. Memories count as they are stated.
        """
        return Resources()

    def saving(self, board: Board) -> str | None:
        """What a user could do without, where that is why it does not fit."""
        return None

    def check_fit(self, board: Board, clock: float) -> None:  # noqa: B027
        """Raise `TmledError` if the board lacks something other than pins and `needs`."""

    @abc.abstractmethod
    def core(self, board: Board, clock: float) -> wiring.Component:
        """The gateware, with a signal for each of the ports."""

    def attach(self, m: Module, platform: Any, core: Any, board: Board, clock: float) -> None:  # noqa: B027
        """Connect what the pin table does not."""

    @abc.abstractmethod
    def check(self, core: Any, clock: float) -> None:
        """Run `core` in the simulator, and raise `BuildFailure` if it misbehaves."""


def check_range(option: str, value: int, most: int) -> None:
    if not 1 <= value <= most:
        raise TmledError(f"cannot build with {value} {option}; choose 1 to {most}")


def output_ports(kind: Kind, colors: str, pixels: int, purpose: str, **more: Any) -> list[Port]:
    """R1, G1, B1, R2 and so on."""
    names = (f"{color}{pixel + 1}" for pixel in range(pixels) for color in colors.lower())
    return [Port(name, kind, purpose, member="out", bit=n, **more) for n, name in enumerate(names)]


def check_resources(board: Board, design: Design, needs: Resources, leeway: float = 0.0) -> None:
    """Logic cells may be over by the share `leeway`."""
    names, shares = ("logic cells", "block RAMs", "SPRAMs"), (1 + leeway, 1, 1)
    has = board.fpga.resources if board.fpga else needs
    for name, needed, there, share in zip(names, needs, has, shares, strict=True):
        if needed > there * share:
            raise TmledError(
                f"the {board.device} of {board.name} has too few {name} for the {design.title}: "
                f"it has {there}, and that takes {'about ' * (name == names[0])}{needed}; "
                f"{design.saving(board) or 'choose a smaller design'}, or take a larger FPGA"
            )


def _bauds(board: Board) -> list[int]:
    return [rate for rate in (MIN_BAUD, *USUAL_BAUDS) if board.can_do_baud(rate)]


def check_baud(board: Board, clock: float, baud: int) -> None:
    offer = _bauds(board)
    if not board.can_do_baud(baud) and (usable := [r for r in offer if can_make(clock, r)]):
        raise TmledError(
            f"the serial port of {board.name} cannot do {baud} baud; "
            f"choose at most {usable[-1]}, from: {', '.join(map(str, usable))}"
        )
    cycles_per_bit(clock, baud, offer)


def baud_note(baud: int, usual: int) -> list[str]:
    return [f"Give --baud {baud} to the commands that talk to this board."] * (baud != usual)
