"""Simulating a whole layout: the controller's gateware, and what its lanes carry."""

import contextlib
import itertools
import math
from collections.abc import Iterable

import numpy as np

from tmled.errors import TmledError
from tmled.files import StrPath, check_outputs
from tmled.gateware.controller import card, serial
from tmled.host.channels import frame_bytes, quantise, to_channels, to_fractions
from tmled.progress import progress
from tmled.protocol.colors import Colors
from tmled.protocol.controller import Layout, Request
from tmled.protocol.cycles import USUAL_CLOCK
from tmled.protocol.files.layout_file import load_layout
from tmled.protocol.installation import Installation
from tmled.protocol.link import Packet
from tmled.protocol.settings.compiler import measuring_cycles
from tmled.protocol.settings.sizing import SDRAM_BYTES, Provisions, size_controller
from tmled.sim.boards.controller import SerialPipeline, VirtualController
from tmled.sim.installation_result import InstallationRun
from tmled.sim.installation_views import write_layout_page

__all__ = ["InstallationRun", "simulate_installation"]

MAX_DURATION = 60.0

_BAUD = 12_000_000
_PIXELS_ON_PAGE, _MOST_SNAPSHOTS = 1_000_000, 1000
_STEP = 10e-3


def _controller_for(installation: Installation) -> SerialPipeline:
    """All that is behind the link is the same on a card, so a card's layout runs here too."""
    if len(installation.lanes) <= serial.MAX_LANES:
        return VirtualController(installation, clock=USUAL_CLOCK, baud=_BAUD)
    if (wires := len(installation.lanes) + len(installation.backups)) > card.MAX_LANES:
        raise TmledError(
            f"no board has pins for {wires} lanes and backup lines; split the layout into parts "
            f"of up to {card.MAX_LANES}"
        )
    offer = Provisions(board="a card", clock=USUAL_CLOCK, store=SDRAM_BYTES)
    lanes = card.MAX_LANES - len(installation.backups)
    return SerialPipeline(size_controller(installation, offer, baud=_BAUD, wires=lanes), baud=_BAUD)


def simulate_installation(
    layout: Installation | StrPath,
    frames: Iterable[Colors] = (),
    *,
    rate: float = 30.0,
    duration: float | None = None,
    vcd: StrPath | None = None,
    html: StrPath | None = None,
) -> InstallationRun:
    """Run a controller for `layout`, or its file, from power-up.

    It is sent `frames`, each as `Controller.show` takes it, `rate` of them a second. Without a
    `duration`, the run ends once the last has been shown, and dithered if that applies.
    """
    check_outputs([vcd, html], None if isinstance(layout, Installation) else layout)
    installation = layout if isinstance(layout, Installation) else load_layout(layout)
    if not 0 < rate < math.inf:
        raise TmledError("the frame rate must be more than 0 Hz, such as 30Hz")
    senders = Layout.of(installation, installation.frame_time(USUAL_CLOCK))
    on_link = 10.1 * (senders.total_channels * senders.level_bits // 8 + 16) / _BAUD
    period, notes = max(1 / rate, senders.frame_time, on_link), []

    def packet(frame: Colors) -> bytes:
        channels = to_channels(senders, to_fractions(senders, frame))
        levels = frame_bytes(senders, quantise(senders, channels))
        return Packet(Request.CHANNELS_8 + (senders.level_bits == 16), 1, levels).encode()

    _check_duration(duration)
    # One frame too many is enough to refuse.
    wanted = max(1, math.ceil((duration or MAX_DURATION + 2 * period) / period - 1e-9))
    packets = [packet(frame) for frame in itertools.islice(frames, wanted)]
    if not duration and packets[1:]:
        _check_duration((len(packets) - 1) * period)
    if packets[1:] and period > 1 / rate:
        notes.append(f"These lanes take only {1 / period:.3g} frames a second, so it plays slower.")

    board = _controller_for(installation)
    # At worst a frame is measured, and waits for another and for a frame of currents.
    to_show = on_link + (3 + board.dither_frames) * senders.frame_time
    to_show += 2 * measuring_cycles(installation) / USUAL_CLOCK + 0.2e-3
    end = duration or max(len(packets) - 1, 0) * period + to_show
    count = min(_MOST_SNAPSHOTS, _PIXELS_ON_PAGE // installation.total_pixels, end / _STEP * 5)
    times = np.linspace(0, end, math.ceil(count) + 1) if html else np.array([end])

    events = [(at * period, data) for at, data in enumerate(packets)]
    events += [(time, b"") for time in np.arange(0, end, _STEP)]
    snapshots = []
    with (
        board.recording(vcd) if vcd else contextlib.nullcontext(),
        progress("Simulating the controller", end) as advance,
    ):
        for time, data in sorted([*events, *((t, None) for t in times)], key=lambda e: e[0]):
            advance(step := max(0.0, time - board.time))
            board.run(step)
            if data is None:
                snapshots.append([board.shown(number) for number in range(len(senders.strips))])
            else:
                board.write(data)
    run = InstallationRun(installation=installation, times=times, snapshots=snapshots, notes=notes)
    if html:
        write_layout_page(html, run)
    return run


def _check_duration(duration: float | None) -> None:
    if duration is not None and not 0 < duration <= MAX_DURATION:
        raise TmledError(
            f"a layout can be simulated for up to {MAX_DURATION:g} s; send fewer frames, or give a "
            "duration in that range"
        )
