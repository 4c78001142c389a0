"""The SDRAMs of the Colorlight cards, for the model in sdram.h."""

import ctypes
from typing import NamedTuple

from tmled.errors import TmledError


class Figures(NamedTuple):
    """A datasheet's limits in nanoseconds, by their usual names. The last two are in cycles."""

    power_up: float
    rcd: float
    rp: float
    ras: float
    ras_max: float
    rc: float
    rfc: float
    rrd: float
    refresh_interval: float
    wr: float
    mrd: float


PARTS = {
    "EM636165-6": Figures(200e3, 18, 18, 42, 100e3, 60, 60, 12, 15600, 2, 2),
    "M12L16161A-5": Figures(200e3, 15, 15, 30, 100e3, 48, 55, 10, 15625, 2, 2),
    "M12L64322A-5": Figures(200e3, 15, 15, 40, 100e3, 55, 55, 10, 15625, 2, 2),
    "W9816G6JH-6": Figures(200e3, 18, 18, 42, 100e3, 60, 60, 12, 15625, 2, 2),
}

_OBJECTIONS = (
    "a command came before the wait at power-up was over",
    "the first command did not precharge all banks",
    "a row was opened before eight refreshes",
    "a row was opened before the mode was set",
    "the mode is not bursts of one with a CAS latency of 2",
    *(f"t{name} was broken" for name in ("MRD", "RFC", "RP", "RC", "RRD", "RCD", "RAS")),
    "a row stayed open for too long",
    "tWR was broken",
    "a row was still open",
    "no row was open",
    "auto precharge is not modelled",
    "refreshes were missed",
    "both sides drove the bus",
    "a write had no data",
)


class SdramObjection(TmledError):
    pass


class Sdram(ctypes.Structure):
    """The start of the model's own structure, which explains the members."""

    _fields_ = (
        ("figures", ctypes.c_double * (1 + len(Figures._fields))),
        *((name, ctypes.c_uint64) for name in ("objection", "objected_at", "transfers", "now")),
        *(
            (name, ctypes.c_uint32)
            for name in ("dead_data", "dead_address", "lateness", "captured")
        ),
    )

    def fit(self, figures: Figures, *, clock: float) -> None:
        self.figures[:] = [1e9 / clock, *figures]

    def check(self) -> None:
        if self.objection:
            problem = _OBJECTIONS[self.objection - 1]
            raise SdramObjection(f"the SDRAM objects in cycle {self.objected_at}: {problem}")
