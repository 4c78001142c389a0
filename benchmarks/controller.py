"""The serial controller's frame rate, and its size with many lanes."""

import random
import tempfile
from collections.abc import Iterator

import numpy as np
from parts import run_parts

from tmled.platforms import ControllerDesign, build
from tmled.protocol import TM1906, TM1926, TM2908, TM3906B, Installation, Lane
from tmled.protocol.controller import Request
from tmled.protocol.link import Packet
from tmled.sim.virtual_controller import LaneFrame, VirtualController

BAUD = 12_000_000
ICEBREAKER_MEMORY = 1 << 17


def rate() -> Iterator[bool]:
    """Frames follow each other on the link with no gap. Only new pictures count.

    The wire's limit is at the typical bit period and reset, less the frames that set currents, and
    the link's counts levels only. Frames are timed at both ends, and the slower end counts.
    """
    print("| chip | lanes x pixels | wire, Hz | link, Hz | shown, Hz | share |")
    print("|---|---|---|---|---|---|")
    for chip in (TM3906B, TM2908, TM1906, TM1906.configure(high_speed=True), TM1926):
        for lanes in (1, 16):
            pixels = 1024 * 8 // chip.level_bits
            size = lanes * pixels * chip.pixel_bits // 8
            bits = chip.header_bits + pixels * chip.pixel_bits
            wire = 1 / (bits * chip.timing.period.typical + chip.reset.typical)
            link = BAUD / 10 / size
            board = VirtualController(chip, lanes=lanes, pixels=pixels, memory=ICEBREAKER_MEMORY)
            # Current frames come twice a second, and make a short run's result a matter of luck.
            seconds = 1.6 if chip.name == "tm1906" else 0.6
            frames: list[LaneFrame] = []
            board.listeners.append(frames.append)
            kind = Request.FRAME_16 if chip.level_bits == 16 else Request.FRAME_8
            arrivals, sent = {}, 0
            for number in range(int(seconds * link) + 1):
                # No FF, which a TM1906's first byte could not carry.
                data = random.Random(number).randbytes(size).replace(b"\xff", b"\0")
                board.write(packet := Packet(kind, 1, data).encode())
                arrivals[data] = (sent := sent + len(packet)) * 10 / BAUD
            board.run(seconds)

            shown, currents = {}, []
            for frame in frames:
                if frame.levels is None:
                    currents.append(frame.start)
                elif frame.levels.any() and frame.levels.shape[1] == pixels:  # No cut repeat.
                    data = frame.levels.astype(f">u{chip.level_bits // 8}").tobytes()
                    shown.setdefault(data, (frame.start, arrivals[data]))
            # The first two meet the black frame and the currents of power-up.
            times = np.array(list(shown.values())[2:])
            lasts = max(times[-1] - times[0])
            wire -= sum(times[0, 0] < start < times[-1, 0] for start in currents) / lasts
            speed = (len(times) - 1) / lasts
            share = speed / min(wire, link)
            print(
                f"| {chip.title} | {lanes} x {pixels} | {wire:.2f} | {link:.2f} | {speed:.2f} "
                f"| {share:.1%} |"
            )
            yield share >= 0.99


def builds() -> Iterator[bool]:
    """Whole bitstreams with two chips and a current limit, at each board's top baud rate."""
    print(
        "| board | lanes x pixels | logic cells | Fmax, MHz | clock, MHz |\n|---|---|---|---|---|"
    )
    look = {"gamma": 2.2, "white_balance": (1, 0.85, 0.7), "dither": True}
    for board, count, baud in (("icebreaker", 16, BAUD), ("ulx3s-85f", 32, 3_000_000)):
        lanes = [Lane(TM3906B, 1024, zigzag=32, null_pixels=1), Lane(TM1926, 1024)] * (count // 2)
        design = ControllerDesign(layout=Installation(lanes, max_current=20, **look), baud=baud)
        with tempfile.TemporaryDirectory() as folder:
            built = build(design, board, output=folder)
        print(
            f"| {board} | {count} x 1024 | {built.logic_cells} | {built.fmax / 1e6:.1f} "
            f"| {built.clock / 1e6:g} |"
        )
        yield board != "icebreaker" or (built.logic_cells <= 4500 and built.fmax >= 51e6)


if __name__ == "__main__":
    run_parts(__doc__, rate, builds)
