"""The datasheet's rules as a test. Give pytest --tmled-port to run it on a chip on the bench."""

import pytest

from tmled.gateware import Clone
from tmled.host.hil import Tester, check_chip


@pytest.mark.tmled_virtual("tm3906b", part=Clone("tm3906b", clock=48e6))
def test_forwarding_and_reshaping(tmled_tester: Tester) -> None:
    check_chip(tmled_tester, "tm3906b", rules=["A2", "A3"]).assert_passed()
