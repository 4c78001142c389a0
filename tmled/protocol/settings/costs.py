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


def logic_cells(capacity: Capacity, family: str, *, dsp: bool = True) -> int:
    """An estimate that was fitted to builds. It errs high."""
    if capacity.card:
        return 13_000 + 45 * capacity.wires
    cells = 1100 + 900 * capacity.has_host + 900 * capacity.writable + 120 * (capacity.chips - 1)
    cells += (12 + 8 * capacity.writable) * capacity.wires
    multipliers = bool(capacity.curves) + 2 * capacity.gains
    cells += 150 * multipliers + 500 * capacity.limiter + 100 * (capacity.dither + capacity.white)
    return cells
