"""The largest controller that a board has room for, around the layout that it is built with."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from tmled.errors import TmledError, unknown
from tmled.protocol.chip import Chip
from tmled.protocol.files.layout_file import layout_text
from tmled.protocol.installation import Installation
from tmled.protocol.settings import costs, memory_map
from tmled.protocol.settings.capacity import Capacity, Lacking, Nameplate
from tmled.protocol.settings.commands import SLOT_PAGES
from tmled.protocol.settings.compiler import Compiler
from tmled.protocol.settings.frames import TooLarge

SDRAM_BYTES = 1 << 22
CARD_CLOCKS = {"block": 50e6, "sdram": 60e6}
"""By the kind of memory."""

_SPARE_TEXT = 256
_FULLEST = 0.9  # Of the logic cells. Past that, placing may take very long.
_MANY_BLOCK_RAMS = 108
_FASTEST_BIT = 0.58e-6
_LIMITS = {"curves": 7, "chip_curves": 15, "sweep_bits": 4, "ring": 128, "timer_bits": 16}
_LIMITS["universes"] = 2048
_MOST_PLAYLIST_WORDS = 1 << 12
_POWERS_OF_TWO = ("prefix", "ring", "sweep_bits")
_CELLS_FOR_A_BIT = {"ice40": 1.2, "ecp5": 0.14}
_MOST_BITS_IN_LOGIC = {"ice40": 2800, "ecp5": 36_000}


@dataclass(frozen=True, kw_only=True)
class Provisions:
    """What a board offers. What is `None` is not counted."""

    board: str
    clock: float
    family: str = "ecp5"
    logic_cells: int | None = None
    block_rams: int | None = None
    spram: bool = False
    store: int | None = None
    """The bytes of a store that takes no block RAM."""
    sdram: bool = False
    flash: bool = False


class Sizing(NamedTuple):
    nameplate: Nameplate
    contents: bytes
    """Of the settings' memory: the settings without their checksum, and then the nameplate."""
    compiler: Compiler
    in_logic: dict[str, bool]
    """The memories for which no block RAM is left, each with whether it never changes."""
    block_rams: int
    logic_cells: int


def size_controller(
    installation: Installation,
    offer: Provisions,
    *,
    lanes: int = 1,
    baud: int | None = None,
    mac: str | None = None,
    source: Chip | None = None,
    wires: int = 0,
    **wanted: Any,
) -> Sizing:
    """With pins for at least `lanes`, and logic for at least `wires` of them.

    `source` is a converter's chip, and `wanted` are fields of `Capacity`.
    Until it fits, it leaves out more and more of what the layout does not use.
    """
    lanes, backups = max(lanes, len(installation.lanes)), installation.backups
    wanted = {"lanes": max(lanes, wires), "backups": len(backups)} | wanted
    if source:
        wanted |= {"input_channels": source.channels, "input_bits": source.level_bits}
        baud = None  # Its frames do not come that way.
    plate = {"lanes": lanes, "backups": backups, "baud": baud, "mac": mac}
    *candidates, last = _candidates(offer, wanted)
    for capacity, squeezes in candidates:
        with contextlib.suppress(TooLarge):
            sizing = _grow(installation, offer, capacity, squeezes, plate)
            if sizing.logic_cells <= _FULLEST * (offer.logic_cells or math.inf):
                return sizing
    return _grow(installation, offer, *last, plate)


def size_card(
    installation: Installation,
    offer: Provisions,
    *,
    wires: int,
    memory: str | None,
    has_sdram: bool,
    mac: str | None,
) -> Sizing:
    """All `wires` but the backup lines are lanes. `memory` is `block`, `sdram` or either."""
    if memory is not None and memory not in CARD_CLOCKS:
        raise unknown("memory", memory, CARD_CLOCKS)
    options = {"lanes": wires - len(installation.backups), "mac": mac, "card": True}
    if memory != "sdram":
        try:
            return size_controller(installation, offer, **options)
        except TooLarge:
            if memory or not has_sdram:
                raise
    if not has_sdram:
        raise TmledError(f"{offer.board} has no SDRAM that tmled can use; choose --memory block")
    offer = dataclasses.replace(offer, clock=CARD_CLOCKS["sdram"], store=SDRAM_BYTES, sdram=True)
    return size_controller(installation, offer, **options)


def _candidates(offer: Provisions, wanted: dict[str, Any]) -> Iterator[tuple[Capacity, bool]]:
    """Each with whether small memories go into logic, and all free block RAM into the store."""
    wires = wanted["lanes"] + wanted["backups"]
    sweep = 1 << (-(-(wires + 8) // round(_FASTEST_BIT * offer.clock)) - 1).bit_length()
    usual: dict[str, Any] = {"clock": offer.clock, "memory": 0, "sweep_bits": min(sweep, 4)}
    if offer.family == "ice40":
        usual |= {"chips": 2, "timer_bits": 8, "text": 1280, "nameplate": 768}
        usual["playlists"] = max(128, 512 - memory_map.RECORD_WORDS * wires)
    else:
        usual |= {"chips": 4, "curves": 4, "chip_curves": 2, "timer_bits": 11, "text": 3072}
        usual |= {"nameplate": 1024, "playlists": 2048 - memory_map.RECORD_WORDS * wires}
    if wanted.get("card"):
        usual |= {"word": 4, "universes": 256}
    if offer.sdram:
        usual |= {"block": 1024, "ring": 64, "universes": 1024, "sdram": True}
    whole = Capacity(**usual | wanted)
    small = dataclasses.replace(
        whole,
        playlists=min(whole.playlists, 256),
        text=1024,
        universes=min(whole.universes, 1024 if offer.sdram else 128),
    )
    without_curves = dataclasses.replace(small, curves=0, chip_curves=0)
    stages = dict.fromkeys(("gains", "limiter", "dither", "white"), False)
    plain = dataclasses.replace(without_curves, prefix=4, **stages)
    if whole.has_host:
        yield whole, False
        yield from ((each, True) for each in (whole, small, without_curves, plain))
    least = dict.fromkeys(("prefix", "playlists", "text", "nameplate", "universes"), 0)
    least |= {"chips": 1, "timer_bits": 1, "sweep_bits": 1, "ring": 64 if offer.sdram else 16}
    yield dataclasses.replace(plain, writable=False, **least), True


def _grow(
    installation: Installation,
    offer: Provisions,
    capacity: Capacity,
    squeezes: bool,
    plate: dict[str, Any],
) -> Sizing:
    """Add whatever the layout turns out to need."""
    text = layout_text(installation)
    while True:
        capacity, in_logic, bits, used = _with_store(installation, capacity, offer, squeezes)
        fits_flash = memory_map.staging_size(capacity) <= SLOT_PAGES * memory_map.PAGE
        flash = offer.flash and capacity.writable and fits_flash
        nameplate = Nameplate(
            capacity=capacity, board=offer.board, flash=flash, layout=text, **plate
        )
        try:
            if len(encoded := nameplate.encode()) > capacity.nameplate and capacity.has_host:
                raise Lacking("nameplate", len(encoded) + 16, "")
            compiler = Compiler(installation, nameplate)
            contents = compiler.settings() + encoded.ljust(capacity.nameplate, b"\0")
        except Lacking as lack:
            capacity = _with_more(capacity, lack)
            continue
        if capacity.stages_in_store and memory_map.staging_size(capacity) > capacity.memory:
            raise TooLarge(f"{offer.board} has too little memory; choose a larger board")
        cells = costs.logic_cells(capacity, dsp=offer.spram or offer.family == "ecp5")
        cells += round(bits * _CELLS_FOR_A_BIT[offer.family])
        return Sizing(nameplate, contents, compiler, in_logic, used, cells)


def _with_more(capacity: Capacity, lack: Lacking) -> Capacity:
    needed: Any = lack.needed
    if lack.resource in _POWERS_OF_TWO:
        needed = 1 << (needed - 1).bit_length()
    elif lack.resource in ("text", "nameplate"):
        needed += -needed % 64 + _SPARE_TEXT * (lack.resource == "text" and capacity.writable)
    most = {**_LIMITS, "playlists": _MOST_PLAYLIST_WORDS - memory_map.RECORD_WORDS * capacity.wires}
    if needed > most.get(lack.resource, needed):
        raise TmledError(str(lack).removesuffix(", or build the board for it"))
    return dataclasses.replace(capacity, **{lack.resource: needed})


def _with_store(
    installation: Installation, capacity: Capacity, offer: Provisions, squeezes: bool
) -> tuple[Capacity, dict[str, bool], float, int]:
    """With the memories that go into logic, their bits, and the block RAMs that are used."""
    family, in_logic = offer.family, {}
    shapes = costs.memories(capacity)
    constant = () if capacity.writable else memory_map.tables(capacity)

    def blocks(name: str) -> int:
        return costs.block_rams(*shapes[name], family)

    def is_constant(name: str) -> bool:
        return name == "templates" or name in constant

    def cost(name: str) -> float:
        """In logic, where a table that never changes mostly folds away."""
        return shapes[name][0] * shapes[name][1] / (16 if is_constant(name) else 1)

    used, spent = sum(map(blocks, shapes)), 0.0
    block = costs.BLOCK_BYTES[family]
    # Enough for two frames, at the widest that the layout may need.
    bits = 8 if capacity.card else capacity.input_bits or installation.level_bits
    frame = installation.offsets[-1] * bits // 8 * max(capacity.input_channels, 3) // 3
    frames = -(
        -(2 * -(-frame // capacity.block) * capacity.block - costs.SPRAM_BYTES * offer.spram)
        // block
    )
    for name in sorted(shapes, key=lambda name: cost(name) / blocks(name)):
        is_tiny = family == "ecp5" and cost(name) <= 2048
        is_needed = squeezes and used + max(frames, 0) > (offer.block_rams or 1 << 20)
        is_needed &= name not in ("datagrams", "requests", "replies")
        if is_tiny or (is_needed and spent + cost(name) <= _MOST_BITS_IN_LOGIC[family]):
            used, spent = used - blocks(name), spent + cost(name)
            in_logic[name] = is_constant(name)
    free = (offer.block_rams or 0) - used
    if offer.block_rams is not None and free < 0:
        raise TooLarge(f"{offer.board} has too few block RAMs; choose a larger board")
    if offer.store or offer.block_rams is None:
        # An FPGA that we do not know gets enough for three frames.
        enough = -(-(3 * frame + memory_map.staging_size(capacity)) // block) * block
        return dataclasses.replace(capacity, memory=offer.store or enough), in_logic, spent, used
    # Each byte of a word has block RAMs of its own, which Yosys takes in pairs if they are many.
    free -= free % (capacity.word * (2 if free > _MANY_BLOCK_RAMS and not squeezes else 1))
    free = min(free, 8 * squeezes) if offer.spram else free
    memory = max(free * block + costs.SPRAM_BYTES * offer.spram, 2 * capacity.block)
    return dataclasses.replace(capacity, memory=memory), in_logic, spent, used + free
