"""What a controller takes of an FPGA."""

from tmled.protocol.settings import memory_map
from tmled.protocol.settings.capacity import Capacity

SPRAM_BYTES = 1 << 17
BLOCK_BYTES = {"ice40": 512, "ecp5": 2048}

_SHAPES = {
    "ice40": ((16, 256), (8, 512), (4, 1024), (2, 2048)),
    "ecp5": ((36, 512), (18, 1024), (9, 2048), (4, 4096), (2, 8192), (1, 16384)),
}


def memories(capacity: Capacity) -> dict[str, tuple[int, int]]:
    """The width and depth of each memory but the store, by its name in the gateware."""
    tables = memory_map.tables(capacity)
    found = {name: (16 * words, entries) for name, (entries, words) in tables.items()}
    found.pop("registers")
    if capacity.has_host:
        found["text"] = 16, (capacity.text + capacity.nameplate) // 2
    found |= {"places": (16, 5 * capacity.wires + 5), "rings": (8, capacity.ring * capacity.wires)}
    if capacity.limiter:
        found |= {"scales": (9, 2 * capacity.wires), "own": (9, capacity.lanes), "numbers": (3, 32)}
    if capacity.writable and not capacity.stages_in_store:
        found["staging"] = 8 * capacity.word, memory_map.staging_size(capacity) // capacity.word
    if capacity.card:
        found |= {
            "datagrams": (32, capacity.queue // 4),
            "requests": (8, 2048),
            "replies": (8, 2048),
        }
        found |= {"templates": (18, 1024), "claims": (72, capacity.universes)}
    elif capacity.has_host:
        found |= {"queue": (8, 512), "counts": (8, 12)}
    return {name: shape for name, shape in found.items() if shape[1]}


def block_rams(bits: int, depth: int, family: str) -> int:
    return min(-(-bits // wide) * -(-depth // deep) for wide, deep in _SHAPES[family])


def logic_cells(capacity: Capacity, *, dsp: bool) -> int:
    """An estimate that was fitted to builds for an iCE40, and for a card to those for an ECP5."""
    if capacity.card:
        return 13_000 + 45 * capacity.wires
    writable, curves = capacity.writable, bool(capacity.curves)
    cells = 1130 + 1210 * capacity.has_host + 800 * writable
    cells += (140 + 80 * writable) * (capacity.chips - 1) + (10 + 12 * writable) * capacity.wires
    cells += 90 * curves + 60 * capacity.gains + 550 * capacity.limiter
    cells += 40 * (capacity.dither + capacity.white)
    return cells + (not dsp) * (400 * (curves + capacity.limiter) + 660 * capacity.gains)
