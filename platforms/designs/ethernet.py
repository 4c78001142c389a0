"""Strips fed over Ethernet."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

from amaranth.hdl import Instance, Module
from amaranth.lib import wiring

from tmled.errors import TmledError
from tmled.files import StrPath
from tmled.gateware.controller.card import MAX_LANES, Card
from tmled.host.network.keys import read_key
from tmled.platforms import selfcheck
from tmled.platforms.board import Board, Phy
from tmled.platforms.designs.controller import LanesDesign, provisions
from tmled.platforms.pins import Kind, Port
from tmled.platforms.rgmii import LONGEST_DELAY, attach_phy
from tmled.platforms.sdram import attach_sdram
from tmled.protocol.cycles import USUAL_CLOCK
from tmled.protocol.installation import Installation
from tmled.protocol.network import DEFAULT_ADDRESS, DHCP, Identity
from tmled.protocol.settings.sizing import CARD_CLOCKS, Sizing, size_card
from tmled.units import format_quantity

_USUAL_PHASE = 180.0


@dataclass(frozen=True, kw_only=True)
class EthernetDesign(LanesDesign):
    """Strips fed over the network. The strips' options are those of `ControllerDesign`.

    `address` is an IP address or `dhcp`, for a layout that names none. `key` is the file with the
    key that guards the settings, by default the user's own. `memory` is `block` or `sdram`, by
    default the first if the layout fits in it. `sdram_phase` is how many degrees that memory's
    clock lags. `phy` is the number of the board's Ethernet socket. `rx_delay` and `tx_delay`, in
    seconds, replace the board's own delays of the received data and of the transmit clock.
    """

    name = "ethernet"
    most_lanes = MAX_LANES

    address: str = DEFAULT_ADDRESS
    mac: str | None = None
    key: StrPath | None = None
    memory: str | None = None
    sdram_phase: float = _USUAL_PHASE
    phy: int = 0
    rx_delay: float | None = None
    tx_delay: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        Identity.parse(self.address, self.mac)
        if self.key is not None:
            read_key(self.key)
        if not 0 <= self.sdram_phase < 360:
            raise TmledError(f"a clock cannot lag by {self.sdram_phase:g} degrees; choose 0 to 359")
        for delay in (self.rx_delay, self.tx_delay):
            if delay is not None and not 0 <= delay <= LONGEST_DELAY:
                raise TmledError(
                    f"cannot delay by {format_quantity(delay, 's')}; choose 0 to "
                    + format_quantity(LONGEST_DELAY, "s")
                )

    @functools.cached_property
    def installation(self) -> Installation:
        return super().installation.at(None if self.address == DEFAULT_ADDRESS else self.address)

    @property
    def identity(self) -> Identity:
        """With DHCP, its address is 0.0.0.0."""
        return Identity.parse(self.installation.address, self.mac)

    @property
    def title(self) -> str:
        address = self.installation.address
        place = "with an address by DHCP" if address == DHCP else f"at {address}"
        return f"Ethernet controller for {self.installation}, {place}"

    @property
    def notes(self) -> list[str]:
        is_own = self.installation.address == DHCP and not self.mac
        mac = "made from its flash's serial number" if is_own else self.identity.mac.hex(":")
        return [
            f"Its MAC address is {mac}. Send it {self.installation.offsets[-1]} channels. Only the "
            f"socket of PHY {self.phy} is used.",
            "The bitstream holds the key to the card's settings, so keep it to yourself.",
        ]

    def notes_on(self, board: Board, clock: float) -> list[str]:
        capacity = self.sizing(board, clock).nameplate.capacity
        memory = "SDRAM" if capacity.sdram else "block RAM"
        room = f"Frames are in the {memory}, which holds {capacity.memory // 2 // 3:,} RGB pixels."
        if capacity.left_out and board.has_sdram:
            room += " With --memory sdram, nothing is left out."
        return [*super().notes_on(board, clock), room]

    def _lanes_on(self, board: Board) -> int:
        """With the backup lines."""
        return min(len(board.header_pins), MAX_LANES + len(self.installation.backups))

    def ports(self, board: Board | None = None) -> list[Port]:
        led = Port("led", Kind.OUTPUT, "lit by a link, flickers with pixels")
        purpose = "low at power-up for the built settings"
        button = Port("button", Kind.INPUT, purpose, idle=1, optional=True)
        count = self._lanes_on(board) - len(self.installation.backups) if board and board.phy else 0
        return [led, button, *self.lane_ports(count)]

    def _phy_of(self, board: Board) -> Phy:
        if board.phy is None or board.family != "ecp5":
            raise TmledError(
                f"{board.name} has no Ethernet; choose a Colorlight card or an ECPIX-5 with --board"
            )
        if not 0 <= self.phy < board.phy.count:
            choices = " or ".join(map(str, range(board.phy.count)))
            raise TmledError(f"{board.name} has no PHY {self.phy}; choose {choices}")
        delays = {name: getattr(self, name) for name in ("rx_delay", "tx_delay")}
        given = {name: delay for name, delay in delays.items() if delay is not None}
        return dataclasses.replace(board.phy, **given)

    def _size(self, board: Board, clock: float) -> Sizing:
        self._phy_of(board)
        return size_card(
            self.installation,
            provisions(board, clock),
            wires=max(self._lanes_on(board), len(self.lane_ports())),
            memory=self.memory,
            has_sdram=board.has_sdram,
            mac=self.mac,
        )

    def _uses_sdram(self, board: Board) -> bool:
        return self.sizing(board, USUAL_CLOCK).nameplate.capacity.sdram

    def exact_clock(self, board: Board) -> float | None:
        return CARD_CLOCKS["sdram"] if self._uses_sdram(board) else None

    def clock_phase(self, board: Board) -> float | None:
        return self.sdram_phase if self._uses_sdram(board) else None

    def check_fit(self, board: Board, clock: float) -> None:
        if clock < 40e6:
            raise TmledError("the Ethernet controller needs 40 MHz or more; leave the clock out")
        if self.sizing(board, clock).nameplate.capacity.clock != clock:
            raise TmledError("the SDRAM's timing is worked out for 60 MHz; leave the clock out")
        if self.sdram_phase != _USUAL_PHASE and not self._uses_sdram(board):
            raise TmledError(
                "this layout needs no SDRAM; add --memory sdram, or leave its phase out"
            )

    def core(self, board: Board, clock: float) -> wiring.Component:
        return Card(*self._parts(board, clock))

    def attach(self, m: Module, platform: Any, core: Any, board: Board, clock: float) -> None:
        super().attach(m, platform, core, board, clock)
        attach_phy(m, platform, core, self._phy_of(board), self.phy, clock)
        if self._uses_sdram(board):
            attach_sdram(m, platform, core.sdram)
        m.d.comb += core.key.eq(int.from_bytes(read_key(self.key, may_create=True), "little"))
        # An RC oscillator drifts against the crystal in a way that no two starts share.
        m.submodules.noise = Instance("OSCG", p_DIV=16, o_OSC=core.noise)

    def check(self, core: Any, clock: float) -> None:
        selfcheck.check_card(core, clock, self.identity)
