"""The distinct levels in a fade from black to full at 10 % brightness, at a controller's pins.

A dithered pixel counts by its mean. Exits 1 if dithering or 16 bits gain less than they should.
"""

import sys

import numpy as np

from tmled.protocol import Installation, Lane
from tmled.sim.installation import simulate_installation

LANES = 32


def distinct_levels(chip: str, *, gamma: float, dither: bool, inputs: int) -> int:
    """The fade is laid along lanes of 64 pixels, in as many frames as that takes."""
    lanes = min(LANES, -(-inputs // (3 * 64)))
    layout = Installation([Lane(chip, 64)] * lanes, brightness=0.1, gamma=gamma, dither=dither)
    size, found = layout.offsets[-1], set()
    for frame in np.resize(np.linspace(0, 1, inputs), (-(-inputs // size), lanes, 64, 3)):
        run = simulate_installation(layout, [frame])
        found.update(*(run.levels(lane).ravel().tolist() for lane in range(lanes)))
    return len(found)


def main() -> None:
    print("| lanes of 64 pixels | levels sent | with no gamma | with a gamma of 2.2 |")
    print("|---|---|---|---|")
    missed = False
    for title, chip, dither, inputs, least in (
        ("TM3906B", "tm3906b", False, 256, 26),
        ("TM3906B, dithered", "tm3906b", True, 256, 200),
        ("TM2908", "tm2908", False, 256, 256),
        ("TM2908", "tm2908", False, 65536, 6500),
    ):
        counts = [distinct_levels(chip, gamma=g, dither=dither, inputs=inputs) for g in (1, 2.2)]
        print(f"| {title} | {inputs} | {counts[0]} | {counts[1]} |", flush=True)
        missed |= counts[0] < least
    sys.exit(missed)


if __name__ == "__main__":
    main()
