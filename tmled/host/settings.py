"""Reading and changing a board's layout, by the commands of `tmled.protocol.settings.commands`."""

import abc
import contextlib
import functools
import time
import zlib
from collections.abc import Iterator

from tmled.errors import TmledError
from tmled.host.port import LinkError
from tmled.progress import progress
from tmled.protocol.chip import wire_order
from tmled.protocol.files.layout_file import layout_text, parse_layout
from tmled.protocol.installation import Installation
from tmled.protocol.lane import Lane
from tmled.protocol.network import Network
from tmled.protocol.settings.capacity import Nameplate
from tmled.protocol.settings.commands import SECTOR_PAGES, SLOT_PAGES, Command, State
from tmled.protocol.settings.compiler import compile_settings
from tmled.protocol.settings.memory_map import PAGE, TEXT_HEADER
from tmled.textfile import within

_ATTEMPTS = 3
_STAGINGS = 12  # One bad packet of dozens spoils each.
_CHUNK = 1024
_DESCRIPTION, _NAMEPLATE = range(2)
_MOST_TEXT = 1 << 18
_PATIENCE = 60.0  # A change waits for a frame, which on a virtual board can take this long.


class Unanswered(LinkError):
    """A command may or may not have been carried out."""


class Unreadable(LinkError):
    """The board answers, with a layout that this tmled cannot read."""


class BoardSettings(abc.ABC):
    """The settings of the board `name`.

    The flash has two slots, and a board starts from the first that is whole. So new settings go
    into the second while the first is whole, and take over when that is erased.
    """

    name: str

    @abc.abstractmethod
    def _command(
        self, command: Command, argument: int = 0, data: bytes = b""
    ) -> tuple[State, bytes]:
        """The state after it, and any page. Only `WRITE` does harm if it is carried out twice."""

    def read(self) -> Installation:
        """The layout that is in force."""
        text = self._text(_DESCRIPTION)
        try:
            return parse_layout(text.decode(errors="replace"))
        except TmledError as error:
            raise Unreadable(
                f"cannot read the layout of {self.name}: {error}. Update tmled, or give it another"
            ) from None

    @functools.cached_property
    def nameplate(self) -> Nameplate:
        text = self._text(_NAMEPLATE)
        try:
            return Nameplate.decode(text)
        except TmledError as error:
            raise LinkError(f"cannot use {self.name}: {error}") from None

    def reset(self, *, store: bool = True) -> Installation:
        """Go back to the layout that it was built with."""
        built = parse_layout(self.nameplate.layout)
        return self.write(
            built.at(built.address) if self.nameplate.capacity.card else built, store=store
        )

    def write(self, installation: Installation, *, store: bool = True) -> Installation:
        """Returns what is in force now. A card keeps its address, unless the layout has one."""
        plate = self.nameplate
        if not plate.capacity.writable:
            raise TmledError(
                f"{self.name} had no room for settings that change; build it with the new layout"
            )
        try:
            present = self.read()
        except Unreadable:
            present = None  # A later tmled may have set it, which must not keep this one out.
        if plate.capacity.card and not (installation.network or Network()).address:
            installation = installation.at(present and present.network and present.network.address)
        with within("the layout could not be read back from a board"):
            text = layout_text(parse_layout(layout_text(installation)))
        settings = compile_settings(installation, plate)
        if store:
            self._store(settings)
        else:
            self._stage(settings)
        moves = plate.capacity.card and installation.address != (present and present.address)
        try:
            self._apply(keeps_picture=bool(present and _keeps_picture(present, installation)))
            is_in_force = layout_text(self.read()) == text
        except Unanswered:
            if not moves:  # A card with another address may be out of reach.
                raise
            is_in_force = True
        if not is_in_force:
            raise LinkError(f"{self.name} did not take its new settings; try again")
        return installation

    def _page(self, number: int) -> bytes:
        return self._command(Command.READ, number)[1]

    def _text(self, which: int) -> bytes:
        first_page, inflater, text = self._page(0), zlib.decompressobj(), b""
        start = TEXT_HEADER.unpack_from(first_page)[which]
        with contextlib.suppress(zlib.error):
            for number in range(start // PAGE, 256):
                page = self._page(number) if number else first_page
                text += inflater.decompress(page[max(0, start - number * PAGE) :], _MOST_TEXT)
                if inflater.eof:
                    return text
                if len(text) >= _MOST_TEXT:
                    break
        raise Unreadable(
            f"{self.name} does not say what its layout is; try again, or build it again"
        )

    def _states(self) -> Iterator[State]:
        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            yield self._command(Command.STATE)[0]
            time.sleep(1e-3)
        raise LinkError(f"{self.name} stays busy with its settings; turn it off and on")

    def _wait(self) -> State:
        """A flash that does not answer seems to be at work for ever."""
        return next(
            s for s in self._states() if not s.busy and (s.flash == 0xFF or not s.flash & 1)
        )

    def _do(self, command: Command, argument: int = 0) -> State:
        """A command that is not taken may have been its own double, so it is tried again."""
        for _ in range(_ATTEMPTS):
            state, _ = self._command(command, argument)
            settled = self._wait() if state.busy or state.flash & 1 else state
            if state.taken:
                return settled
        raise LinkError(
            f"{self.name} stopped taking its new settings; stop any other program that changes "
            "them, and try again"
        )

    def _stage(self, settings: bytes) -> None:
        for _ in range(_STAGINGS):
            self._do(Command.OPEN)
            try:
                for at in range(0, len(settings), _CHUNK):
                    self._command(Command.WRITE, 0, settings[at : at + _CHUNK])
            except Unanswered:
                continue
            if self._wait().valid:
                return
        raise LinkError(f"the settings reach {self.name} damaged; check the cable, and try again")

    def _store(self, settings: bytes) -> None:
        """Leaves them staged."""
        remedy = "give --temporary, which lasts until the power goes"
        if not self.nameplate.flash or self._wait().flash == 0xFF:
            raise TmledError(f"{self.name} can reach no flash to keep a layout in; {remedy}")
        locked = TmledError(
            f"the flash of {self.name} is locked or faulty, so nothing has changed; unlock it with "
            f"a programmer, or {remedy}"
        )
        slot = SLOT_PAGES if self._is_whole(0) else 0
        pages = range(slot, slot - (-len(settings) // PAGE))
        with progress("Storing the layout"):
            for page in pages[::SECTOR_PAGES]:
                self._do(Command.ERASE, page)
            if self._is_whole(slot):
                raise locked
            self._stage(settings)
            for page in pages:
                self._do(Command.PROGRAM, page)
            if not self._is_whole(slot):
                raise locked
            if slot:
                self._do(Command.ERASE, 0)
                if self._is_whole(0):  # A lock may cover just one slot.
                    raise locked
                self._do(Command.FETCH, slot)

    def _is_whole(self, slot: int) -> bool:
        """If it is, it is staged now."""
        return self._do(Command.FETCH, slot).valid

    def _apply(self, *, keeps_picture: bool) -> None:
        if not self._wait().valid:
            raise LinkError(f"{self.name} has lost its new settings; try again")
        self._command(Command.APPLY, keeps_picture)
        self._wait()


def _keeps_picture(old: Installation, new: Installation) -> bool:
    """Only where the frames mean the same, and the chips need no other currents."""

    def strip(lane: Lane) -> tuple[object, ...]:
        codes = [lane.codes[color] for color in wire_order(lane.order)]
        mapping = lane.pixels, lane.null_pixels, lane.group, lane.start_channel
        return lane.chip, lane.backup, codes, mapping

    is_same = list(map(strip, old.lanes)) == list(map(strip, new.lanes))
    # A host may have raised the currents, which a new limit knows nothing of.
    return is_same and (old.currents_are_fixed or not new.currents_are_fixed)
