"""Boards, top levels and the toolchain."""

from tmled.platforms.board import Board
from tmled.platforms.builder import Build, build, top_level
from tmled.platforms.catalogue import BOARDS, get_board
from tmled.platforms.designs import (
    CloneDesign,
    ControllerDesign,
    ConverterDesign,
    DemoDesign,
    EthernetDesign,
    TesterDesign,
)
from tmled.platforms.programmer import program
from tmled.platforms.selfcheck import BuildFailure
from tmled.platforms.toolchain import use_packaged_tools
from tmled.platforms.verilog import to_verilog

__all__ = [
    "BOARDS",
    "Board",
    "Build",
    "BuildFailure",
    "CloneDesign",
    "ControllerDesign",
    "ConverterDesign",
    "DemoDesign",
    "EthernetDesign",
    "TesterDesign",
    "build",
    "get_board",
    "program",
    "to_verilog",
    "top_level",
    "use_packaged_tools",
]
