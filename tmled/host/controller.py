"""Driving a controller from Python."""

import dataclasses
import functools
import os
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tmled.errors import TmledError
from tmled.files import StrPath
from tmled.host.channels import (
    channel_places,
    chip_like,
    frame_bytes,
    gamma_table,
    quantise,
    to_channels,
    to_fractions,
)
from tmled.host.grid import Grid
from tmled.host.network.cards import Cards, names_cards
from tmled.host.serial_board import SerialPortBoard
from tmled.protocol.chip import check_gamma, wire_order
from tmled.protocol.colors import Colors
from tmled.protocol.controller import Layout, Status, Strip
from tmled.protocol.ethernet import CardStatus
from tmled.protocol.files.layout_file import load_layout
from tmled.protocol.frames import Currents, current_codes
from tmled.protocol.framing import Mode
from tmled.protocol.installation import Installation
from tmled.protocol.link import DEFAULT_BAUD


class Controller:
    """The controller on a serial port, or Ethernet cards by their addresses, joined by commas.

    `layout` says what a sender needs to know of it. A level x, from 0 to 1, is sent as
    `brightness * x ** gamma`, at the chip's full resolution. `order` is the order in which the
    strips take their colours, if that is not the one in its layout. `timeout` is how
    long the board may keep silent before `LinkError` is raised. Use it from one thread at a time.
    """

    def __init__(
        self,
        port: str | os.PathLike[str],
        *,
        baud: int = DEFAULT_BAUD,
        brightness: float = 1.0,
        gamma: float = 1.0,
        order: str | None = None,
        timeout: float = 5.0,
    ) -> None:
        self.brightness, self.gamma, self._order = brightness, gamma, order
        self._check_look()
        if names_cards(name := os.fspath(port)):
            self._board = Cards(name, timeout=timeout)
        else:
            self._board = SerialPortBoard(port, baud=baud, timeout=timeout)
        self.layout = self._board.layout

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the port. The strips keep their picture."""
        self._board.close()

    def get_layout(self) -> Installation:
        """The whole layout that is in force."""
        return self._board.settings().read()

    def set_layout(
        self,
        layout: Installation | StrPath | None,
        *,
        store: bool = True,
        key: StrPath | None = None,
    ) -> None:
        """Change it to a layout, or its file, or with `None` to the one that it was built with.

        Without `store`, that lasts until power-off. A card needs the file with its `key`, by
        default the user's own. If the card's address changes, open a new `Controller` for it.
        """
        if isinstance(layout, str | os.PathLike):
            layout = load_layout(layout)
        settings = self._board.settings(key)
        before = settings.read().address if isinstance(self._board, Cards) else None
        now = settings.write(layout, store=store) if layout else settings.reset(store=store)
        if before in (None, now.address):
            self._board.read_layout()
            self.layout = self._board.layout

    @property
    def grid(self) -> Grid:
        """For pictures and patterns."""
        return Grid.of(self.layout, self._board.lanes)

    @property
    def order(self) -> str:
        """The order of the colours on the first lane's wire. Setting it changes all lanes."""
        return self._order or self.layout.used_strips[0].order

    @order.setter
    def order(self, order: str | None) -> None:
        self._order = order

    def show(self, pixels: Colors, *, wait: bool = True) -> None:
        """Send a frame. Pixels that it leaves out are black.

        `pixels` is hex colours or an array of shape (n, 3), which fill lane 0 first, or an array
        of shape (lanes, n, 3), of which each lane takes as much as it has pixels. Floats run from 0
        to 1, `uint8` to 255, and other whole numbers are the chip's own levels. Where there are
        RGBW lanes, a fourth level is white. Without one, white is made from the three colours.

        With `wait`, this returns once the chips have the frame. Without, it returns once the
        frame is on its way, and a loop of calls runs as fast as link and lanes allow.
        """
        self._check_look()
        channels = to_channels(self.layout, to_fractions(self.layout, pixels, self.gamma))
        self._send(quantise(self.layout, channels, self.brightness), wait)

    def show_channels(self, channels: NDArray[np.uint16], *, wait: bool = True) -> None:
        """Like `show`, for levels up to 65535 in one row: three a pixel, or four on RGBW lanes."""
        self._check_look()
        if self.layout.starts:
            channels = np.append(channels, 0).take(channel_places(self.layout), mode="clip")
        else:
            channels = channels[: self.layout.total_channels]
        self._send(_level_table(self.layout, self.gamma, self.brightness).take(channels), wait)

    def _send(self, levels: NDArray[Any], wait: bool) -> None:
        layout = self.layout
        if self._order is not None:
            places = _reordering(layout.all_strips, self._order)[: len(levels)]
            levels = np.pad(levels, (0, 3))[places]
        self._board.send(frame_bytes(layout, levels))
        if wait:
            self.wait_until_shown()

    def wait_until_free(self) -> None:
        """Wait until a new frame would not have to queue, to choose it as late as possible."""
        self._board.wait_until_free()

    def wait_until_shown(self) -> None:
        """Wait until the chips have the latest frame."""
        self._board.wait_until_shown()

    def status(self) -> Status:
        """The board's counters and settings."""
        return self._board.status()

    def card_statuses(self) -> dict[str, CardStatus]:
        """Each Ethernet card's link and counters, by its address."""
        return self._board.statuses() if isinstance(self._board, Cards) else {}

    def currents(self, status: Status) -> list[float]:
        """The amperes of red, green and blue under `status`."""
        codes = dict(zip(self._color_places, status.settings.codes, strict=True))
        return [self.layout.current.amperes(codes[color]) for color in range(3)]

    @property
    def _color_places(self) -> list[int]:
        """The colour that we send in the place of red, of green and of blue."""
        places = _reordering((self.layout.used_strips[0],), self.order)[:3].tolist()
        return places if max(places) < 3 else [0, 1, 2]

    def configure(
        self,
        *,
        current: Currents = None,
        mode: Mode | str | None = None,
        standby: bool | None = None,
    ) -> None:
        """Change settings, which last until power-off. `None` leaves one as it is.

        `current` is in amperes, for all colours or for each. `mode` and `standby` are TM2908's.
        """
        layout, changes = self.layout, {}
        if current is not None:
            codes = current_codes(chip_like(layout), current)
            if codes[3:] not in ((), codes[:1]):
                raise TmledError("white takes red's current here; set its own in a layout file")
            changes["codes"] = tuple(codes[color] for color in self._color_places)
        if mode is not None:
            changes["mode"] = mode = Mode.named(mode)
        if standby is not None:
            changes["standby"] = standby
        if not layout.has_modes and (standby or mode not in (None, Mode.NORMAL)):
            raise TmledError(
                f"{chip_like(layout).title} has no modes or standby to set; leave them out"
            )
        if mode is Mode.FDIN_ONLY and not layout.backup:
            raise TmledError(
                "this board has no backup lines, so FDIN-only mode would leave the first chip "
                "deaf until its power is cycled; build the controller with --backup"
            )
        if changes:
            settings = dataclasses.replace(self.status().settings, **changes)
            self._board.apply(settings)
            self.wait_until_shown()

    def _check_look(self) -> None:
        wire_order(self._order or "RGB")
        if not 0 <= self.brightness <= 1:
            raise TmledError(f"a brightness of {self.brightness:g} is out of range; choose 0 to 1")
        check_gamma(self.gamma)


@functools.lru_cache(1)
def _level_table(layout: Layout, gamma: float, brightness: float) -> NDArray[Any]:
    return quantise(layout, gamma_table(0xFFFF, gamma), brightness)


@functools.lru_cache(4)
def _reordering(strips: tuple[Strip, ...], order: str) -> NDArray[np.intp]:
    """Which channel to send in each place, so that the board's own order ends up as `order`."""
    places, start = [], 0
    for strip in strips:
        wanted = [color for color in wire_order(order) if color < len(strip.order)]
        if len(wanted) < len(strip.order):
            wanted.insert(strip.order.index("W"), 3)
        within = np.array(wanted)[np.argsort(wire_order(strip.order))]
        places.append(
            start + (np.arange(strip.pixels)[:, np.newaxis] * len(within) + within).ravel()
        )
        start += len(places[-1])
    return np.concatenate(places)
