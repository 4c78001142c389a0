"""Colorlight's receiver cards, of which amaranth-boards knows only the 5A-75B version 7.0.

The pins are those that the chubby75 project traced. The reset of the Ethernet PHYs is left out,
because on most cards a PHY makes the FPGA's clock.
"""

from collections.abc import Callable
from typing import Any

from amaranth.build import Attrs, Clock, Connector, Pins, Platform, Resource, Subsignal
from amaranth.vendor import LatticeECP5Platform
from amaranth_boards.colorlight_5a75b_r7_0 import Colorlight_5A75B_R70Platform
from amaranth_boards.resources import LEDResources, UARTResource

from tmled.platforms.board import Board, Phy

_IO = Attrs(IO_TYPE="LVCMOS33")


def _rgmii(number: int, *, tx: str, rx: str) -> Resource:
    """Each direction is given as its clock, its control line, and data bits 0 to 3."""
    signals = []
    for name, direction, pins in (("tx", "o", tx), ("rx", "i", rx)):
        parts = zip(("clk", "ctl", "data"), pins.split(maxsplit=2), strict=True)
        signals += [Subsignal(f"{name}_{part}", Pins(at, dir=direction)) for part, at in parts]
    return Resource("eth_rgmii", number, *signals, _IO)


def _basics(*, clock: str, led: str, key: str, flash: str = "N8 T8 T7") -> list[Resource]:
    """The button is the only input that is not behind a buffer, so it doubles as `rx`."""
    spi = zip(("cs", "copi", "cipo"), flash.split(), strict=True)
    return [
        Resource("clk25", 0, Pins(clock, dir="i"), Clock(25e6), _IO),
        *LEDResources(pins=led, invert=True, attrs=_IO),
        UARTResource(0, rx=key, tx=led, attrs=_IO),
        Resource("key", 0, Pins(key, dir="i"), _IO),
        Resource("spi_flash", 0, *(Subsignal(name, Pins(pin)) for name, pin in spi), _IO),
    ]


def _sdram(*, clk: str, command: str, ba: str, a: str, dq: str) -> Resource:
    """`command` is WE, CAS and RAS. The order of the data pins does not matter."""
    outputs = {"clk": clk, "command": command, "ba": ba, "a": a}
    signals = [Subsignal(name, Pins(pins, dir="o")) for name, pins in outputs.items()]
    return Resource("sdram", 0, *signals, Subsignal("dq", Pins(dq)), _IO, Attrs(SLEWRATE="FAST"))


_SDRAM_V7 = _sdram(
    clk="C6",
    command="C7 E7 D7",
    ba="A7",
    a="A9 E10 B12 D13 C12 D11 D10 E9 D9 B7 C8",
    dq="B13 C11 C10 A11 C9 E8 B6 B9 A6 B5 A5 B4 B3 C3 A2 B2 "
    "E2 D3 A4 E4 D4 C4 E5 D5 E6 D6 D8 A8 B8 B10 B11 E11",
)


def _hub75(shared: str, *rows: str) -> list[Connector]:
    """J1 and on. A row has the pins of R0, G0, B0, R1, G1 and B1; pins 8 to 15 are `shared`."""
    return [
        Connector("j", number, " ".join([*own[:3], "-", *own[3:], shared, "-"]))
        for number, own in enumerate(map(str.split, rows), 1)
    ]


class _Card(LatticeECP5Platform):
    device = "LFE5U-25F"
    package = "BG256"
    speed = "6"  # Version 8.2 has the faster grade 7, which takes the same bitstream.
    default_clk = "clk25"


class Colorlight5A75BV6Platform(_Card):
    package = "BG381"
    resources = (
        *_basics(clock="P3", led="U16", key="R16", flash="R2 W2 V2"),
        _sdram(
            clk="B9",
            command="A10 A9 B10",
            ba="B11",
            a="B13 C14 A16 A17 B16 B15 A14 A13 A12 A11 B12",
            dq="D15 E14 E13 D12 E12 D11 C10 B17 B8 A8 C7 A7 A6 B6 A5 B5 "
            "D5 C5 D6 C6 E7 D7 E8 D8 E9 D9 E11 C11 C12 D13 D14 C15",
        ),
        _rgmii(0, tx="G1 K1 G2 H1 J1 J3", rx="H2 P2 K2 L1 N1 P1"),
        _rgmii(1, tx="U19 P19 U20 T19 T20 R20", rx="L19 M20 P20 N19 N20 M19"),
    )
    connectors = _hub75(
        "J17 F1 E2 E1 F2 C18 J18 H16",
        "B3  A2  B2  B1  C2  C1",
        "D2  H3  H4  J4  B4  A3",
        "D1  J5  K4  K5  K3  E5",
        "N3  N4  R3  T3  R1  T1",
        "U17 U18 T17 T18 K20 L20",
        "J20 K19 J19 G20 H20 G19",
        "F19 F20 E20 D20 E19 D19",
        "B20 C20 B19 B18 A19 A18",
    )


class Colorlight5A75BV8Platform(_Card):
    resources = (
        *_basics(clock="P6", led="T6", key="R7"),
        _sdram(
            clk="C8",
            command="B5 A6 B6",
            ba="B7 A8",
            a="A9 B9 B10 C10 D9 C9 E9 D8 E8 C7 B8",
            dq="B2 A2 C3 A3 B3 A4 B4 A5 E7 C6 D7 D6 E6 D5 C5 E5 "
            "A11 B11 B12 A13 B13 A14 B14 D14 D13 E11 C13 D11 C12 E10 C11 D10",
        ),
        _rgmii(0, tx="L1 L2 M2 M1 P1 R1", rx="J1 J2 K2 J3 K1 K3"),
        _rgmii(1, tx="J16 K14 K16 J15 J14 K15", rx="M16 P16 M15 R16 L15 L16"),
    )
    connectors = _hub75(
        "N4 N5 N3 P3 P4 M3 N1 M4",
        "C4  D4  E4  D3  F5  E3",
        "F1  F2  G2  G1  H2  H3",
        "B1  C2  C1  D1  E2  E1",
        "P5  R3  P2  R2  T2  N6",
        "T13 R12 R13 R14 T14 P12",
        "R15 T15 P13 P14 N14 H15",
        "G16 H14 G15 F15 F16 E16",
        "D16 E15 C16 B16 C15 B15",
    )


class Colorlight5A75EV7Platform(_Card):
    resources = (
        *_basics(clock="P6", led="P11", key="M13"),
        _SDRAM_V7,
        _rgmii(0, tx="M2 M3 L1 L3 P2 L4", rx="M1 N6 N1 M5 N5 M6"),
        _rgmii(1, tx="M12 R15 T14 R12 R13 R14", rx="M16 L15 P13 N13 P14 M15"),
    )
    connectors = _hub75(
        "F15 L2 K1 J5 K2 B16 J14 F12",
        "F3  F1  G3  G2  H3  H5",
        "G4  G5  J2  H2  J1  J3",
        "J4  K3  G1  K4  C2  E3",
        "C1  A3  F4  E1  F5  D1",
        "H4  K5  P1  R1  L5  F2",
        "N3  M4  T4  R5  R3  N4",
        "P4  R2  M8  M9  T6  R6",
        "R8  R7  P8  P7  N7  M7",
        "M11 N11 P12 K15 N12 L16",
        "T13 N14 M14 P16 T15 L14",
        "K16 J15 J16 J12 H15 G16",
        "P15 L12 L13 D14 R16 E16",
        "H13 J13 H12 G14 H14 G15",
        "E14 D16 C15 B15 C16 C14",
        "A15 F16 A14 E13 B14 A13",
        "G13 G12 E15 F14 F13 C13",
    )


class Colorlight5A75BV7Platform(_Card):
    """amaranth-boards has the data pins of its flash the wrong way round."""

    resources = Colorlight5A75EV7Platform.resources
    connectors = Colorlight_5A75B_R70Platform.connectors


class Colorlight5A75EV8Platform(_Card):
    resources = Colorlight5A75BV8Platform.resources
    connectors = _hub75(
        "N4 N5 N3 P3 P4 M3 N1 M4",
        "C4  D4  E4  D3  E3  F4",
        "F3  F5  G3  G4  H3  H4",
        "G5  H5  J5  J4  B1  C2",
        "C1  D1  E2  E1  F2  F1",
        "G2  G1  H2  K5  K4  L3",
        "L4  L5  P2  R2  T2  R3",
        "T3  R4  M5  P5  N6  N7",
        "P7  M7  P8  R8  M8  M9",
        "P11 N11 M11 T13 R12 R13",
        "R14 T14 D16 C15 C16 B16",
        "B15 C14 T15 P15 R15 P12",
        "P13 N12 N13 M12 P14 N14",
        "H15 H14 G16 F16 G15 F15",
        "E15 E16 L12 L13 M14 L14",
        "J13 K13 J12 H13 H12 G12",
        "G14 G13 F12 F13 F14 E14",
    )


def _card(
    name: str, revision: str, platform: Callable[[], Platform], warning: str = "", **facts: Any
) -> Board:
    connectors = 16 if "75e" in name else 8
    own_pins = (f"j_{j}:{pin}" for j in range(1, connectors + 1) for pin in (1, 2, 3, 5, 6, 7))
    return Board(
        name=f"colorlight-{name}",
        platform=platform,
        revision=revision,
        header=" ".join(own_pins),
        outputs_only=True,
        phy=Phy(count=2, rx_delay=2e-9, tx_delay=0),
        programmer="--board colorlight --cable ft232",
        adapter_wiring="J27 is TCK, J31 is TMS, J32 is TDI, J30 is TDO and J34 is ground",
        flash_area=0x1F,  # The end of the smallest flash.
        flash_bytes=facts.pop("flash_bytes", 4 << 20),
        note="Check the version that is printed on the card: on another one, these pins can fight "
        f"its Ethernet chips. {warning}J1 to J{connectors} are 5 V outputs, so they need no level "
        "shifter. The serial pins are on J19: rx is KEY+ and tx is DATA_LED-.",
        **facts,
    )


_TWO_CARDS = (
    "Two different cards are marked V6.0, so read the FPGA too: this is for the package BG256, "
    "and not for BG381. "
)

CARDS = (
    # Its button's pin has too much capacitance for 115,200 baud.
    _card(
        "5a-75b-v6", "version 6.1", Colorlight5A75BV6Platform, max_baud=9600, flash_bytes=2 << 20
    ),
    _card("5a-75b", "version 7.0", Colorlight5A75BV7Platform),
    _card("5a-75b-v8", "versions 8.0 and 8.2", Colorlight5A75BV8Platform),
    _card("5a-75e-v7", "version 7.1", Colorlight5A75EV7Platform),
    _card("5a-75e-v8", "versions 6.0 (BG256), 8.0 and 8.2", Colorlight5A75EV8Platform, _TWO_CARDS),
)
