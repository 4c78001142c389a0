"""Changing a board's layout, and keeping it in the flash."""

import dataclasses
import random

import pytest

from tests.gateware.controller.pins import DirectSettings, Probe, seeds
from tmled import TmledError
from tmled.host.settings import Unanswered, Unreadable
from tmled.protocol import TM3906B, Installation, Lane
from tmled.protocol.settings.commands import Command
from tmled.protocol.settings.memory_map import settings_size
from tmled.sim.boards.controller import VirtualController
from tmled.sim.boards.storage import blank_flash

BUILT = Installation.of("tm3906b", lanes=2, pixels=3)
FIRST = Installation([Lane("ws2812b", 4), Lane("tm1926", 5, reverse=True)], start="010203")
SECOND = Installation([Lane("tm2908", 2, gamma=2.2)], max_current=0.005)
FULL = Installation([Lane("tm3906b", 2, start_channel=65531)], start="070707")


def powered_up(flash, built=BUILT):
    return VirtualController(built, storage=flash)


def holding(*layouts):
    """A flash in which these were stored one after another."""
    settings = DirectSettings(powered_up(flash := blank_flash()))
    for layout in layouts:
        settings.write(layout)
    return flash


@pytest.fixture(scope="module")
def stored():
    return holding(FIRST)


def test_stored_settings_are_in_force_before_the_first_pulse(stored, monkeypatch):
    edges = []
    follow = VirtualController.follow

    def note(board, times, words, until):
        edges.extend(words.tolist())
        follow(board, times, words, until)

    monkeypatch.setattr(VirtualController, "follow", note)
    probe = Probe(powered_up(stored.copy()))
    assert edges == [0b10]  # TM1926 rests high.
    probe.board.run(3e-3)
    assert probe.board.installation == FIRST
    assert probe.frames(0)[0].data[:12] == b"\2\1\3" * 4
    assert probe.levels(1)[0].tolist() == [[1, 2, 3]] * 5


def test_another_build_starts_with_its_own_layout(stored):
    other = Installation.of("tm3906b", lanes=2, pixels=4)
    assert powered_up(stored.copy(), other).installation == other


@pytest.mark.parametrize("seed", seeds(2, 6, 40))
def test_damaged_settings_are_not_used(stored, seed):
    flash = stored.copy()
    last = settings_size(powered_up(None).nameplate.capacity) - 1
    flash[{0: last, 1: 0}.get(seed, random.Random(seed).randrange(last))] ^= 1 << seed % 8
    assert powered_up(flash).installation == BUILT


class Filmed(DirectSettings):
    """Keeps each state that the flash goes through, a few microseconds apart."""

    def __init__(self, board):
        super().__init__(board)
        self.film = [board.flash.copy()]

    def wait(self):
        changes = [c for c, _ in self.commands if c > Command.READ][-1:]
        steps = {Command.PROGRAM: 25, Command.ERASE: 4}.get(next(iter(changes), None), 1)
        sent = b""
        for _ in range(steps):
            sent += self.board.run(0.1e-3 / steps)
            if (self.board.flash != self.film[-1]).any():
                self.film.append(self.board.flash.copy())
        return sent


@pytest.mark.wide
@pytest.mark.parametrize(
    ("before", "cuts"),
    [
        ([FIRST], 6),
        *(pytest.param(each, 12, marks=pytest.mark.slow) for each in ([], [BUILT, FIRST])),
        *(
            pytest.param(each, None, marks=pytest.mark.slow)
            for each in ([], [FIRST], [BUILT, FIRST], [SECOND, BUILT, FIRST])
        ),
    ],
    ids=lambda value: str(len(value) if isinstance(value, list) else value),
)
def test_a_save_that_is_cut_off_leaves_the_old_settings_or_the_new(before, cuts, stored):
    """With no number of `cuts`, there is one in and after each erase and each page."""
    settings = Filmed(powered_up(stored.copy() if before == [FIRST] else holding(*before)))
    settings.write(SECOND)
    film = settings.film
    assert len(film) > 1.5 * [command for command, _ in settings.commands].count(Command.PROGRAM)
    if cuts:
        film = film[1 : -cuts // 2 : len(film) // (cuts // 2)] + film[-cuts // 2 :]
    found = [powered_up(flash).installation for flash in film]
    turn = found.index(SECOND)
    assert turn > 0
    assert found == [[BUILT, *before][-1]] * turn + [SECOND] * (len(found) - turn)
    # What a cut has left behind is not in the way of the next save.
    DirectSettings(powered_up(flash := film[turn - 1])).write(BUILT)
    assert powered_up(flash).installation == BUILT


@pytest.mark.parametrize("is_blank", [False, pytest.param(True, marks=pytest.mark.wide)])
def test_a_locked_flash_changes_nothing(stored, is_blank):
    flash = blank_flash() if is_blank else stored.copy()
    flash.flags.writeable = False
    settings = DirectSettings(powered_up(flash))
    with pytest.raises(TmledError, match=r"is locked.*nothing has changed.*--temporary"):
        settings.write(SECOND)
    assert settings.read() == (BUILT if is_blank else FIRST)
    assert settings.write(SECOND, store=False) == settings.read() == SECOND


@pytest.mark.wide
def test_a_flash_whose_first_slot_alone_is_locked(stored):
    class HalfLocked(DirectSettings):
        def _command(self, command, argument=0, data=b""):
            is_locked = command is Command.ERASE and not argument
            return super()._command(Command.WRITE if is_locked else command, argument, data)

    settings = HalfLocked(powered_up(stored.copy()))
    with pytest.raises(TmledError, match="is locked"):
        settings.write(SECOND)
    assert settings.read() == FIRST


def test_a_board_that_can_reach_no_flash():
    settings = DirectSettings(powered_up(None))
    settings.nameplate = dataclasses.replace(settings.nameplate, flash=False)
    with pytest.raises(TmledError, match=r"no flash.*--temporary"):
        settings.write(FIRST)


def own_chips(count):
    return [dataclasses.replace(TM3906B, name=f"mine{number}") for number in range(count)]


@pytest.mark.parametrize(
    ("lanes", "message"),
    [
        ([Lane("tm3906b", 1)] * 6, "pins for 5 lanes, and the layout has 6"),
        ([Lane("tm3906b", 1, backup=True)], "no pin for a backup line of lane 0"),
        ([Lane(chip, 1) for chip in own_chips(5)], "room for 4 different chips"),
        ([Lane("tm3906b", 1, gamma=2 + n) for n in range(5)], "room for 4 gamma curves"),
        ([Lane("tm3906b", 8000)] * 3, "choose 1 to 7281 pixels a lane, or at most 2 lanes"),
        ([Lane("tm3906b", 1, start_channel=70000)], "holds 65,536 channels"),
    ],
)
def test_what_does_not_fit_is_refused_with_the_most_that_does(lanes, message):
    settings = DirectSettings(VirtualController(BUILT, lanes=5))
    with pytest.raises(TmledError, match=message):
        settings.write(Installation(lanes))
    assert {command for command, _ in settings.commands} == {Command.READ}


@pytest.mark.parametrize("seed", seeds(1, 3, 30))
def test_damaged_and_lost_packets_and_replies(seed):
    """A link tries each command again, but for `WRITE`."""
    chance, faults = random.Random(seed), []

    class Noisy(DirectSettings):
        def encode(self, packet):
            data = bytearray(packet.encode())
            if chance.random() < 0.02:
                faults.append(packet.kind)
                data[chance.randrange(len(data) - 1)] ^= 1 << chance.randrange(8)
            return bytes(data)

        def _command(self, command, argument=0, data=b""):
            while True:
                try:
                    reply = super()._command(command, argument, data)
                    if chance.random() < 0.02:
                        raise Unanswered("The reply is lost.")
                    return reply
                except Unanswered:
                    if command is Command.WRITE:
                        raise

    settings = Noisy(powered_up(flash := blank_flash()))
    settings.write(FIRST)
    assert faults
    assert settings.board.installation == powered_up(flash).installation == FIRST


def test_a_change_that_the_board_has_forgotten_is_not_called_done():
    class Late(DirectSettings):
        def _command(self, command, argument=0, data=b""):
            if command is Command.APPLY:
                super()._command(Command.OPEN)  # As two seconds of silence would.
            return super()._command(command, argument, data)

    with pytest.raises(TmledError, match="did not take its new settings"):
        Late(powered_up(None)).write(FIRST, store=False)


def test_a_layout_from_a_later_tmled_can_be_replaced():
    class Later(DirectSettings):
        def _text(self, which):
            text = super()._text(which)
            return b"sparkle = true\n" + text if b'[[lane]]\nchip = "tm3906b"' in text else text

    settings = Later(powered_up(None))
    with pytest.raises(Unreadable, match=r"'sparkle'.*Update tmled"):
        settings.read()
    assert settings.write(FIRST, store=False) == settings.read() == FIRST


def test_the_picture_stays_if_only_its_look_changes():
    probe = Probe(powered_up(None))
    probe.show([200] * 18)
    probe.forget()
    probe.settings.write(dataclasses.replace(BUILT, brightness=0.5), store=False)
    probe.board.run(2e-3)
    assert list(dict.fromkeys(probe.levels(0)[:, 0, 0].tolist())) == [200, 100]


@pytest.mark.wide
def test_settings_are_staged_in_the_place_of_frames_that_fill_the_store():
    probe = Probe(powered_up(flash := blank_flash()))
    probe.set(FULL)
    probe.show([200] * 65536)
    probe.forget()
    probe.settings.write(dimmed := dataclasses.replace(FULL, brightness=0.5))
    probe.show([100] * 65536)
    assert probe.levels(0)[-1].tolist() == [[50] * 3] * 2
    assert set(probe.levels(0).ravel().tolist()) <= {200, 7, 3, 4, 0, 50}
    assert powered_up(flash).installation == dimmed


def test_a_board_whose_frames_fill_the_store_takes_them_from_power_up_on():
    probe = Probe(powered_up(blank_flash(), FULL))
    probe.show([200] * 65536)
    assert probe.levels(0)[-1].tolist() == [[200] * 3] * 2
