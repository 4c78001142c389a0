"""The supported boards, and the way to a user's own."""

import copy
import functools
import re
from collections.abc import Callable
from typing import Any, cast

from amaranth.build import Platform
from amaranth.vendor import LatticeECP5Platform, LatticeICE40Platform
from amaranth_boards import ulx3s
from amaranth_boards.ecpix5 import ECPIX545Platform, ECPIX585Platform
from amaranth_boards.ice40_hx8k_b_evn import ICE40HX8KBEVNPlatform
from amaranth_boards.icebreaker import ICEBreakerPlatform
from amaranth_boards.icestick import ICEStickPlatform
from amaranth_boards.icesugar import ICESugarPlatform
from amaranth_boards.orangecrab_r0_2 import OrangeCrabR0_2_25FPlatform, OrangeCrabR0_2_85FPlatform
from amaranth_boards.tinyfpga_bx import TinyFPGABXPlatform
from amaranth_boards.upduino_v3 import UpduinoV3Platform

from tmled.errors import TmledError, unknown
from tmled.loading import is_python, load_object
from tmled.platforms.board import Board, Phy, name_of
from tmled.platforms.colorlight import CARDS
from tmled.platforms.devices import ECP5_PACKAGES, Device, find_device

AnyBoard = Board | type[Platform] | str

_FT2232H_BAUD = 12_000_000

# Past the largest bitstream with any bootloader, and inside the smallest flash that such boards
# have.
_ICE40_AREA, _ECP5_AREA = 0x0A, 0x3E


def _pins(connector: str, numbers: str) -> str:
    return " ".join(f"{connector}:{number}" for number in numbers.split())


def _ulx3s(size: str, platform: Callable[[], Platform]) -> Board:
    # Pairs 11 to 13 are shared with the ESP32, and 14 to 17 with the inputs of the ADC.
    pairs = [*range(11), *range(18, 28), *range(14, 18)]
    return Board(
        name=f"ulx3s-{size}",
        platform=platform,
        header=" ".join(_pins("gpio_0", f"{pair}+ {pair}-") for pair in pairs),
        max_baud=3_000_000,
        ftdi=True,
        # The ESP32's GPIO0 is on one or the other, by revision. Held low, it makes the ESP32 take
        # over the FPGA's JTAG pins.
        pulled_up=("L2", "F1"),
        flash_area=_ECP5_AREA,
        programmer="--board ulx3s",
    )


def _ecpix5(size: str, stock: Any) -> Board:
    def platform() -> Platform:
        # The PHY reads its mode from these pins as its reset ends. All high is RGMII at any speed.
        made = stock()
        made.resources["eth_rgmii", 0] = phy = copy.deepcopy(made.lookup("eth_rgmii"))
        next(pins for pins in phy.ios if pins.name == "rx_data").attrs["PULLMODE"] = "UP"
        return made

    return Board(
        name=f"ecpix5-{size}",
        platform=platform,
        frequency=60e6,  # A multiple of the top baud rate, as 50 MHz is not.
        max_baud=_FT2232H_BAUD,
        ftdi=True,
        phy=Phy(count=1, rx_delay=0, tx_delay=2e-9, reset_time=20e-3),
        flash_area=_ECP5_AREA,
        programmer="--board ecpix5",
        other_programmer="--board ecpix5_r03",
    )


def _orangecrab(name: str, size: str, platform: Callable[[], Platform]) -> Board:
    return Board(
        name=name,
        platform=platform,
        revision=f"revision 0.2 with the {size}",
        flash_area=_ECP5_AREA,
        programmer="--board orangeCrab",
        note="To program it, plug it in with the button held.",
    )


_BOARDS = (
    Board(
        name="icebreaker",
        flash_area=_ICE40_AREA,
        platform=ICEBreakerPlatform,
        max_baud=_FT2232H_BAUD,
        ftdi=True,
        programmer="--board ice40_generic",
        note="pmod_0 is PMOD 1A and pmod_1 is 1B. To use pmod_2, snap off its buttons and LEDs.",
    ),
    Board(
        name="icestick",
        flash_area=_ICE40_AREA,
        platform=ICEStickPlatform,
        max_baud=_FT2232H_BAUD,
        ftdi=True,
        programmer="--board ice40_generic",
    ),
    Board(
        name="hx8k-breakout",
        flash_area=_ICE40_AREA,
        platform=ICE40HX8KBEVNPlatform,
        header="j_2 j_4",
        max_baud=_FT2232H_BAUD,
        ftdi=True,
        programmer="--board ice40_generic",
    ),
    Board(
        name="upduino-v3",
        flash_area=_ICE40_AREA,
        platform=UpduinoV3Platform,
        # Without the RGB LED's pins, the flash's, and pin 35, whose input the PLL takes over.
        header=_pins("j_0", "7 8 9 10 11 13 14 15 16 17 18 19 20")
        + " "
        + _pins("j_1", "5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20"),
        clock="clk12",
        programmer="--board ice40_generic --cable ft232",
        note="The board is marked with the FPGA's pin numbers.",
        clock_note="Close the OSC solder jumper, which brings the 12 MHz clock to pin 20.",
    ),
    Board(
        name="icesugar",
        flash_area=_ICE40_AREA,
        platform=ICESugarPlatform,
        header="pmod_1 pmod_2 " + _pins("pmod_0", "3 4 9 10"),
        max_baud=2_250_000,  # Its bridge is an STM32F103.
        note="pmod_0 is marked PMOD1, and so on. Load the bitstream with icesprog.",
    ),
    Board(
        name="tinyfpga-bx",
        flash_area=_ICE40_AREA,
        platform=TinyFPGABXPlatform,
        note="Load the bitstream with tinyprog. Pins 25 to 31 are pads under the board.",
    ),
    _ulx3s("12f", ulx3s.ULX3S_12F_Platform),
    _ulx3s("25f", ulx3s.ULX3S_25F_Platform),
    _ulx3s("45f", ulx3s.ULX3S_45F_Platform),
    _ulx3s("85f", ulx3s.ULX3S_85F_Platform),
    _orangecrab("orangecrab", "25F", OrangeCrabR0_2_25FPlatform),
    _orangecrab("orangecrab-85f", "85F", OrangeCrabR0_2_85FPlatform),
    _ecpix5("45f", ECPIX545Platform),
    _ecpix5("85f", ECPIX585Platform),
    *CARDS,
)
BOARDS = {board.name: board for board in _BOARDS}


@functools.cache
def bare_board(device: Device) -> Board:
    """An FPGA with nothing around it."""
    members: dict[str, Any] = {"device": device.name, "package": device.package}
    members |= {"resources": (), "connectors": ()}
    if device.family == "ice40":
        base, programmer = LatticeICE40Platform, "--board ice40_generic --cable ft232"
        wiring = (
            "AD0 to AD2 are the flash's SCK, SI and SO, AD4 its CS, AD6 is CDONE and AD7 CRESET"
        )
    else:
        base, programmer = LatticeECP5Platform, "--cable ft232"
        wiring = "TCK, TMS, TDI, TDO and ground"
        # The slowest grade's bitstream suits all, and Amaranth does not know every package.
        members["speed"] = "8" if "5G" in device.name else "6"
        kinds = {lattices: theirs for theirs, lattices in ECP5_PACKAGES.items()}
        package = kinds[device.package[:2]] + device.package[2:]
        members["_nextpnr_package_options"] = {device.package: package}
    return Board(
        name=device.board_name,
        platform=cast(Any, type("BarePlatform", (base,), members)),
        header=" ".join(device.pins),
        is_bare=True,
        programmer=programmer,
        adapter_wiring=wiring,
    )


def get_board(board: AnyBoard) -> Board:
    """A board by its name, or a bare FPGA such as `ice40lp384-qn32`, or the user's own: a `Board`
    or an Amaranth platform class, given itself or as `file.py:Name` or `package.module:Name`."""
    found = board
    if isinstance(board, str):
        if board.lower() in BOARDS:
            return BOARDS[board.lower()]
        if ":" not in board and not is_python(board):
            if re.match(r"ice\d|l[a-z]+\d", board, re.I):
                return bare_board(find_device(board))
            others = ["an FPGA such as ice40lp384-qn32", "or your own as FILE.py:NAME"]
            raise unknown("board", board, [*BOARDS, *others])
        found = load_object(board)
    if isinstance(found, type) and issubclass(found, Platform):
        found = Board(name=name_of(found), platform=found)
    if not isinstance(found, Board):
        raise TmledError(f"{board} is neither an Amaranth platform's class nor a Board; name one")
    try:
        found.platform()
    except Exception as error:
        raise TmledError(f"cannot make the platform of {found.name}: {error}") from error
    return found
