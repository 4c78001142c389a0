"""Every test of a clone's rules once more: in Amaranth's simulator, and on each kind of netlist."""

import pytest

from tests.gateware import rig
from tests.gateware.clone import test_clone, test_tm1906, test_tm2908, test_tm3905
from tests.platforms.netlist import use_netlists
from tmled.sim.bench import run_bench

pytestmark = pytest.mark.slow

# A test that calls Amaranth's simulator itself, and not through the rig, would learn nothing here.
globals().update(
    (name, test)
    for module in (test_clone, test_tm3905, test_tm2908, test_tm1906)
    for name, test in vars(module).items()
    if name.startswith("test_") and "run_bench" not in test.__code__.co_names
)


@pytest.fixture(autouse=True, params=["amaranth", "ice40", "ecp5", "osu018"])
def family(request, monkeypatch, tmp_path_factory):
    if request.param == "amaranth":
        monkeypatch.setattr(rig, "run_clone", run_bench)
    else:
        use_netlists(monkeypatch, tmp_path_factory, request.param)
