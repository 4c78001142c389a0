import itertools

import pytest

from tmled.host import Controller
from tmled.host.patterns import find_strip
from tmled.protocol import Installation, Lane
from tmled.sim.virtual import serving
from tmled.sim.virtual_controller import VirtualController


@pytest.mark.wide
def test_find_tells_any_order_with_white_on_a_lane_unlike_the_first():
    board = VirtualController(Installation([Lane("tm3906b", 1), Lane("sk6812-rgbw", 2)]))
    with serving(board) as port, Controller(port, timeout=60) as controller:
        for wiring in ["".join(each) for each in itertools.permutations("WRGB")][::5]:

            def color_seen(letters, wiring=wiring):
                seen = wiring[board.picture[1][0].argmax()]
                assert seen in letters
                return seen

            found = find_strip(
                controller, 1, is_any_lit=lambda: True, color_seen=color_seen, answers="RGBW"
            )
            assert found == (2, wiring)
        assert controller.order == "RGB"
