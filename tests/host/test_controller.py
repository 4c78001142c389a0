import numpy as np
import pytest

from tests.host.rig import ScriptedBoard, levels, shared_board
from tmled import TmledError
from tmled.host import Controller, Layout
from tmled.host.patterns import find_strip
from tmled.protocol import Current, Mode
from tmled.protocol.link import Packet
from tmled.sim.boards.board import serving


def connected(chip):
    board = shared_board(chip)
    with serving(board) as path, Controller(path, timeout=60) as controller:
        yield controller, board


@pytest.fixture
def narrow():
    yield from connected("tm3906b")


@pytest.fixture
def wide():
    yield from connected("tm2908")


def test_the_layout_comes_from_the_board(wide):
    layout = wide[0].layout
    assert (layout.chip, layout.lanes, layout.pixels, layout.backup) == ("tm2908", 2, 3, True)
    assert layout.current == Current(min=2e-3, max=17e-3, bits=7, first_code=1)
    # The header, a dummy word and three more, at 1.2 Mbit/s, and a reset.
    assert layout.frame_time == pytest.approx((72 + 4 * 48) / 1.2e6 + 88e-6, abs=2e-6)


def test_kinds_of_pixels(wide):
    controller, board = wide
    for pixels, first in [
        ("ff8001", [0xFFFF, 0x8080, 0x0101]),
        (["0001fffe1234"], [1, 0xFFFE, 0x1234]),
        (np.array([[255, 2, 0]], np.uint8), [0xFFFF, 0x0202, 0]),
        ([(255, 2, 65535)], [255, 2, 65535]),
        (np.array([[1, 0.25, 0]], np.float32), [65535, 16384, 0]),
    ]:
        controller.show(pixels)
        assert board.picture.reshape(-1, 3).tolist() == [first] + [[0, 0, 0]] * 5


def test_an_array_for_each_lane(narrow):
    controller, board = narrow
    controller.show([[[1, 2, 3]], [[4, 5, 6]]])
    assert board.picture.tolist() == levels([1, 2, 3, 0, 0, 0, 0, 0, 0, 4, 5, 6])


def test_gamma_uses_all_16_bits_and_order_and_brightness_apply(wide):
    controller, board = wide
    controller.gamma, controller.brightness, controller.order = 2, 0.5, "brg"
    controller.show("0310ff")
    assert board.picture[0, 0].tolist() == [32768, 5, 129]


def test_frames_that_are_not_waited_for_are_all_counted(narrow):
    controller, board = narrow
    before = controller.status()
    for level in range(1, 301):  # More than there are tags.
        controller.show([(level % 256, 0, 0)], wait=False)
    controller.wait_until_shown()
    after = controller.status()
    assert after.shown + after.skipped - before.shown - before.skipped == 300
    assert (after.rejected, board.picture[0, 0, 0]) == (before.rejected, 300 % 256)


class Tampered:
    """A board, with `outward` and `inward` between it and the host."""

    def __init__(self, board):
        self.board, self.baud = board, board.baud
        self.outward = self.inward = bytes

    backlog = property(lambda self: self.board.backlog)

    def write(self, data):
        self.board.write(self.outward(data))

    def run(self, seconds):
        return self.inward(self.board.run(seconds))


@pytest.mark.parametrize("size", [62, 510])
def test_show_does_not_need_the_latency_timer_of_an_ftdi_bridge(size):
    link, held = Tampered(shared_board("tm3906b")), bytearray()

    def whole_buffers(data):
        held.extend(data)
        sent = bytes(held[: len(held) - len(held) % size])
        del held[: len(sent)]
        return sent

    with serving(link) as path, Controller(path, timeout=60) as controller:
        link.inward = whole_buffers
        for level in (1, 2, 3):
            controller.show([(level, 0, 0)])
            assert link.board.picture[0, 0, 0] == level


def test_a_damaged_frame_is_sent_again():
    link, damage = Tampered(shared_board("tm3906b")), [b"AAA"] * 2

    def outward(data):
        return data.replace(damage.pop(), b"ABA") if damage and b"AAA" in data else data

    with serving(link) as path, Controller(path, timeout=60) as controller:
        link.outward = outward
        controller.show("414141", wait=False)
        controller.status()
        controller.wait_until_shown()
        assert (damage, link.board.picture[0, 0].tolist()) == ([], [0x41] * 3)
        damage += [b"AAA"] * 3
        with pytest.raises(TmledError, match="damaged; try a shorter cable"):
            controller.show("414141")


def test_settings_change_one_at_a_time(wide):
    controller, _ = wide
    controller.order = "GRB"
    controller.configure(current=(2e-3, 17e-3, 0), mode="fdin-only")
    controller.configure(standby=True)
    settings = controller.status().settings
    assert (settings.codes, settings.mode, settings.standby) == ((127, 1, 0), Mode.FDIN_ONLY, True)
    controller.configure(current=2e-3, mode=Mode.NORMAL, standby=False)


def test_bad_requests(narrow):
    controller, _ = narrow
    for pixels, message in [
        (np.zeros((7, 3)), "7 pixels do not fit the board, which has 2 lanes of 3 TM3906B pixels"),
        (np.zeros((3, 1, 3)), "3 × 1 pixels do not fit"),
        ([(256, 0, 0)], "0 to 255"),
        ([(255.0, 0, 0)], "floats from 0 to 1"),
        ([(np.nan, 0, 0)], "floats from 0 to 1"),
        ([(-1, 0, 0)], "0 to 255"),
        ([(1, 2), (1, 2, 3)], "shape"),
        (np.zeros((0, 3)), "shape"),
        ("ffff00000000", "6 hex digits"),
    ]:
        with pytest.raises(TmledError, match=message):
            controller.show(pixels)
    for settings, message in [
        ({"current": 5e-3}, "fixed at 12 mA"),
        ({"standby": True}, "no modes or standby"),
        ({"mode": "din-only"}, "no modes or standby"),
        ({"mode": "loud"}, "choose from: normal"),
    ]:
        with pytest.raises(TmledError, match=message):
            controller.configure(**settings)


def test_c4_a_users_own_chip_with_no_backup_lines():
    layout = Layout(
        chip="mine",
        lanes=1,
        pixels=1,
        level_bits=16,
        high_speed=False,
        backup=False,
        has_modes=True,
        current=Current(min=5e-3, max=5e-3),
        frame_time=1e-3,
    )
    board = ScriptedBoard(lambda p: Packet(0x81, p.tag, b"\1\1" + layout.encode()).encode())
    with serving(board) as path, Controller(path, timeout=60) as controller:
        assert controller.layout == layout
        with pytest.raises(TmledError, match="--backup"):
            controller.configure(mode=Mode.FDIN_ONLY)


@pytest.mark.parametrize(
    ("length", "wiring", "assumed"), [(1, "BRG", "RGB"), (2, "GBR", "BRG"), (3, "GRB", "GRB")]
)
def test_a_strip_is_found_from_what_it_shows(narrow, length, wiring, assumed):
    controller, board = narrow
    controller.order = assumed
    found = find_strip(
        controller,
        1,
        is_any_lit=lambda: board.picture[1, :length].any(),
        color_seen=lambda letters: wiring[board.picture[1, 0].argmax()],
    )
    assert found == (length, wiring)
