"""The FPGAs that the packaged tools can build for, as their own databases describe them."""

import functools
import importlib.util
import json
import mmap
import re
import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from amaranth.vendor import LatticeICE40Platform

from tmled.errors import TmledError

ECP5_PACKAGES = {"CABGA": "BG", "CSFBGA": "MG", "TQFP": "TG"}
"""From the tools' name for a kind of package to the one in Lattice's part numbers."""


class Resources(NamedTuple):
    """What a design needs, or a device has."""

    logic_cells: int = 0
    """On iCE40 a LUT with its flip-flop; on ECP5 a LUT."""
    block_rams: int = 0
    sprams: int = 0


@dataclass(frozen=True, kw_only=True)
class Device:
    """An FPGA in one package. One that is sold with a part of a larger die has all of that die."""

    name: str
    package: str
    family: str
    die: str
    resources: Resources
    pins: tuple[str, ...]
    """Those that a design can use. The last have another use too, such as configuration."""
    clock_pins: tuple[str, ...]
    """Those with a way of their own to the clock network."""
    has_pll: bool = True
    pll_pads: tuple[str, ...] = ()
    """An iCE40's PLL takes over the input of one of these, which can then only be its clock."""
    has_oscillator: bool = False
    sink_pins: tuple[str, ...] = ()
    """The pins of its LED driver, which can only pull low."""

    @property
    def board_name(self) -> str:
        return f"{self.name}-{self.package}".lower()


@functools.cache
def devices() -> dict[str, Device]:
    """By their `board_name`."""
    return {device.board_name: device for device in (*_ice40_devices(), *_ecp5_devices())}


def find_device(name: str) -> Device:
    """From a `board_name`, or a part number such as LFE5U-25F-6BG381C."""
    device, _, package = name.upper().rpartition("-")
    kind, size = re.findall(r"^[678]?([A-Z]*)(.*?)[CI]?$", package, re.S)[0]
    for spelling in (kind, (ECP5_PACKAGES | {"TQ": "TG"}).get(kind)):
        if found := devices().get(f"{device}-{spelling}{size}".lower()):
            return found
    same = [key for key, each in devices().items() if each.name.upper() in (device, name.upper())]
    if same:
        raise TmledError(f"the tools know no {name}; choose from: {', '.join(same)}")
    known = ", ".join(dict.fromkeys(each.name for each in devices().values()))
    raise TmledError(f"the tools cannot build for the {name}; they know: {known}")


class _ChipDatabase:
    """One of nextpnr's, which is structures that point at each other by their distance.

    The offsets that are used with it are those of `ChipInfoPOD` in the pinned version's arch.h.
    """

    def __init__(self, family: str, die: str) -> None:
        with (_share(family) / family / f"chipdb-{die}.bin").open("rb") as file:
            self.data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        self.root = self.number(0)

    def number(self, at: int) -> int:
        return struct.unpack_from("<i", self.data, at)[0]

    def text(self, at: int) -> str:
        start = at + self.number(at)
        return self.data[start : self.data.find(b"\0", start)].decode()

    def array(self, at: int, item_size: int) -> range:
        start = at + self.number(at)
        return range(start, start + item_size * self.number(at + 4), item_size)


def _share(family: str) -> Path:
    package: Any = importlib.util.find_spec(f"yowasp_nextpnr_{family}")
    return Path(package.origin).parent / "share"


def _in_order(places: dict[str, Any], last: set[str]) -> tuple[str, ...]:
    def rank(pin: str) -> tuple[bool, int, str, int]:
        row = pin.rstrip("0123456789")
        return pin in last, len(row), row, int(pin.removeprefix(row))

    return tuple(sorted(places, key=rank))


@functools.cache
def _ice40_die(die: str) -> tuple[_ChipDatabase, Counter[str]]:
    db = _ChipDatabase("ice40", die)
    return db, Counter(db.text(bel).rstrip("_0123456789") for bel in db.array(db.root + 12, 20))


def _ice40_devices() -> Iterator[Device]:
    platform: Any = LatticeICE40Platform
    for name, option in platform._nextpnr_device_options.items():
        die = re.sub("--(lp|hx|up)?", "", option)
        db, kinds = _ice40_die(die)
        width, height, bels = db.number(db.root), db.number(db.root + 4), db.array(db.root + 12, 20)
        clocks = [db.data[at + 2 : at + 5] for at in db.array(db.root + 72, 12)]
        # Where the PLLs are, each with the packages in which it has no supply.
        plls = {
            db.data[bel + 16 : bel + 18]: [db.text(entry) for entry in db.array(at + 4, 12)]
            for at in db.array(db.root + 48, 12)
            if db.text(bel := bels[db.number(at)]).startswith("pll")
        }
        for at in db.array(db.root + 56, 12):
            package, colon, suffix = db.text(at).partition(":")
            if colon + suffix != platform._nextpnr_package_options.get(name, ""):
                continue
            pads = {db.text(pin): bels[db.number(pin + 4)] for pin in db.array(at + 4, 8)}
            xyz = {pin: db.data[bel + 16 : bel + 19] for pin, bel in pads.items()}
            usable = [
                xy + b"\1" for xy, marks in plls.items() if f"LOCKED_{db.text(at)}" not in marks
            ]
            driver = [bytes([x, height - 1, 0]) for x in (4, 5, 6) if kinds["hfosc"]]
            sinks = tuple(pin for place in driver for pin in xyz if xyz[pin] == place)
            pll_pads = tuple(pin for pin in xyz if xyz[pin] in usable)
            flash = {pin for pin, (x, y, _) in xyz.items() if y == 0 and x >= width - 4}
            pins = _in_order(xyz, {*flash, *sinks, *pll_pads})
            yield Device(
                name=name,
                package=package.upper(),
                family="ice40",
                die=die.removeprefix("u"),
                resources=Resources(kinds["lc"], kinds["ram"], kinds["spram"]),
                pins=pins,
                clock_pins=pll_pads + tuple(pin for pin in pins if xyz[pin] in clocks),
                has_pll=bool(usable),
                pll_pads=pll_pads,
                has_oscillator=bool(kinds["hfosc"]),
                sink_pins=sinks,
            )


@functools.cache
def _ecp5_resources(die: str) -> Resources:
    db, kinds = _ChipDatabase("ecp5", die), Counter()
    tiles = Counter(map(db.number, db.array(db.root + 24, 4)))
    for kind, tile in enumerate(db.array(db.root + 16, 24)):
        for bel in db.array(tile, 20):
            kinds[re.sub(r"^SLICE..|\d+$", "", db.text(bel))] += tiles[kind]
    return Resources(kinds["K"], kinds["EBR"])


def _ecp5_devices() -> Iterator[Device]:
    for path in sorted(_share("ecp5").glob("trellis/database/ECP5/*/iodb.json")):
        name, content = path.parent.name, json.loads(path.read_bytes())
        die = name[-3:-1].replace("12", "25")
        pads = {(pad["col"], pad["row"], pad["pio"]): pad for pad in content["pio_metadata"]}
        for package, places in content["packages"].items():
            own = {pin: pads[at["col"], at["row"], at["pio"]] for pin, at in places.items()}
            pins = _in_order(own, {pin for pin, pad in own.items() if pad["bank"] == 8})
            yield Device(
                name=name,
                package=ECP5_PACKAGES[package[:-3]] + package[-3:],
                family="ecp5",
                die=f"{die}f",
                resources=_ecp5_resources(f"{die}k"),
                pins=pins,
                clock_pins=tuple(pin for pin in pins if "PCLKT" in own[pin].get("function", "")),
            )
