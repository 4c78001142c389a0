"""What can be built."""

import dataclasses
from typing import Any

from tmled.errors import TmledError, unknown
from tmled.loading import is_python
from tmled.platforms.board import Board
from tmled.platforms.designs.clone import CloneDesign
from tmled.platforms.designs.controller import ControllerDesign, ConverterDesign
from tmled.platforms.designs.demo import DemoDesign
from tmled.platforms.designs.design import Design
from tmled.platforms.designs.ethernet import EthernetDesign
from tmled.platforms.designs.own import OwnDesign
from tmled.platforms.designs.tester import TesterDesign
from tmled.protocol.chip import Chip

DESIGNS: dict[str, type[Design]] = {
    design.name: design
    for design in (
        CloneDesign,
        DemoDesign,
        ControllerDesign,
        TesterDesign,
        EthernetDesign,
        ConverterDesign,
    )
}


def options_of(design: type[Any]) -> list[str]:
    return [field.name for field in dataclasses.fields(design)]


def make_design(name: str, chip: Chip | str, board: Board, **options: Any) -> Design:
    """The design of that name, or of `FILE.py:NAME`. An option that is `None` keeps its default."""
    if name.lower() not in DESIGNS and not is_python(name):
        raise unknown("design", name, [*DESIGNS, "or your own as FILE.py:NAME"])
    design: Any = DESIGNS.get(name.lower(), OwnDesign)
    given = {option: value for option, value in options.items() if value is not None}
    for option in given:
        if option not in options_of(design):
            flag = "no-" * (given[option] is False) + option.strip("_").replace("_", "-")
            takers = [each for each in DESIGNS if option in options_of(DESIGNS[each])]
            raise TmledError(
                f"the {design.name} has no --{flag}; leave it out, or add "
                f"--design {' or '.join(takers)}"
            )
    if design is OwnDesign:
        return OwnDesign.load(name)
    given = design.defaults_on(board) | given
    return design(chip, **given) if "chip" in options_of(design) else design(**given)
