"""Fixtures for testing a controller through a tester, real or virtual (docs/tester.md).

pytest imports this at the start of every run, so all of tmled is imported only where it is used.
"""

import contextlib
import os
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import pytest

from tmled.errors import TmledError

if TYPE_CHECKING:
    from tmled.host.hil import Tester, Watch
    from tmled.protocol.chip import Chip


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("tmled", "testing LED controllers with a tmled tester")
    group.addoption("--tmled-port", help="the tester's serial port (default: a virtual tester)")
    group.addoption("--tmled-baud", type=int, help="the baud rate that the tester was built for")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "tmled_virtual(chip, source=, channel=, colors=, part=): what is wired to the virtual "
        "tester, which is used when there is no --tmled-port",
    )


@pytest.fixture
def tmled_tester(request: pytest.FixtureRequest) -> Iterator["Tester"]:
    """The tester on --tmled-port, or else a virtual one as the mark `tmled_virtual` describes."""
    from tmled.host.hil import Tester
    from tmled.protocol.tester import BAUD

    baud = request.config.getoption("--tmled-baud") or BAUD
    with contextlib.ExitStack() as stack:
        with _plain_failure():
            port = request.config.getoption("--tmled-port")
            if port is None:
                port = stack.enter_context(_virtual(request, baud))
            tester = stack.enter_context(Tester(port, baud=baud))
        yield tester


def _virtual(request: pytest.FixtureRequest, baud: int) -> contextlib.AbstractContextManager[str]:
    mark = request.node.get_closest_marker("tmled_virtual")
    if mark is None:
        raise TmledError(
            "there is no tester; give --tmled-port, or say what feeds a virtual one, as in "
            '@pytest.mark.tmled_virtual("tm3906b", source="recording.vcd")'
        )
    from tmled.sim.boards.board import serving
    from tmled.sim.boards.tester import virtual_tester

    options = {"baud": baud, **mark.kwargs}
    if isinstance(source := options.get("source"), str | os.PathLike):
        options["source"] = request.path.parent / source
    return serving(virtual_tester(*mark.args, **options))


@pytest.fixture
def tmled_watch(tmled_tester: "Tester") -> Callable[..., "Watch"]:
    """A function `(chip, duration=0.05, *, action=None, wait=10)` that returns a `Watch`.

    It calls `action` once the tester is listening. Then it watches for `duration`, and until it
    has seen a picture or `wait` seconds have passed.
    """
    from tmled.host.hil import Watch

    def watch(
        chip: "Chip | str",
        duration: float = 0.05,
        *,
        action: Callable[[], object] | None = None,
        wait: float = 10.0,
    ) -> "Watch":
        __tracebackhide__ = True
        with _plain_failure():
            return Watch(tmled_tester, chip).run_for_picture(duration, action=action, wait=wait)

    return watch


@contextlib.contextmanager
def _plain_failure() -> Iterator[None]:
    try:
        yield
    except TmledError as error:
        raise pytest.fail.Exception(str(error), pytrace=False) from None
