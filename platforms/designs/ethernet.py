"""Strips fed over Ethernet."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from amaranth.hdl import Module
from amaranth.lib import wiring

from tmled.errors import TmledError
from tmled.gateware.ethernet.canvas import BLOCK_BYTES
from tmled.gateware.ethernet.card import MAX_LANES, Card
from tmled.platforms import selfcheck
from tmled.platforms.board import Board, Phy
from tmled.platforms.designs.controller import LanesDesign
from tmled.platforms.pins import Kind, Port
from tmled.platforms.rgmii import LONGEST_DELAY, attach_phy
from tmled.protocol.ethernet import Identity
from tmled.protocol.link import DEFAULT_ADDRESS
from tmled.units import format_quantity


@dataclass(frozen=True, kw_only=True)
class EthernetDesign(LanesDesign):
    """Strips fed by DDP at `address`. The strips' options are those of `ControllerDesign`.

    `phy` is the number of the board's Ethernet socket. `rx_delay` and `tx_delay`, in seconds,
    replace the board's own delays of the received data and of the transmit clock.
    """

    name = "ethernet"
    most_lanes = MAX_LANES

    address: str = DEFAULT_ADDRESS
    mac: str | None = None
    phy: int = 0
    rx_delay: float | None = None
    tx_delay: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        Identity.parse(self.address, self.mac)
        for delay in (self.rx_delay, self.tx_delay):
            if delay is not None and not 0 <= delay <= LONGEST_DELAY:
                raise TmledError(
                    f"cannot delay by {format_quantity(delay, 's')}; choose 0 to "
                    + format_quantity(LONGEST_DELAY, "s")
                )

    @property
    def identity(self) -> Identity:
        return Identity.parse(self.address, self.mac)

    @property
    def title(self) -> str:
        return f"Ethernet controller for {self.installation}, at {self.identity.address}"

    @property
    def notes(self) -> list[str]:
        return [
            f"Its MAC address is {self.identity.mac.hex(':')}. Send it DDP with "
            f"{self.installation.offsets[-1]} channels. Only the socket of PHY {self.phy} is used."
        ]

    def ports(self) -> list[Port]:
        return [Port("led", Kind.OUTPUT, "lit by a link, flickers with pixels"), *self.lane_ports()]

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

    def check_fit(self, board: Board, clock: float) -> None:
        self._phy_of(board)
        if clock < 40e6:
            raise TmledError("the Ethernet controller needs 40 MHz or more; leave the clock out")
        memory = board.buffer_bytes
        self.check_room(board, clock, memory and memory // 2 // BLOCK_BYTES * BLOCK_BYTES)

    def core(self, board: Board, clock: float) -> wiring.Component:
        return Card(self.installation, self.identity, clock=clock)

    def attach(self, m: Module, platform: Any, core: Any, board: Board, clock: float) -> None:
        attach_phy(m, platform, core, self._phy_of(board), self.phy, clock)

    def check(self, core: Any, clock: float) -> None:
        selfcheck.check_card(core, clock)
