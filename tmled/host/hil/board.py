"""The tester at the far end of a serial port."""

import contextlib
import math
import os
import random
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tmled.capture.vcd_writer import write_vcd
from tmled.errors import TmledError
from tmled.files import StrPath
from tmled.host.hil.program import Program
from tmled.host.link import Link, LinkError
from tmled.protocol.chip import Chip
from tmled.protocol.fields import from_bytes, size, to_bytes
from tmled.protocol.link import Role
from tmled.protocol.tester import BAUD, RECORDS, REPORT_FIELDS, RUN, SETTING_FIELDS, STOP, TICK_BITS
from tmled.protocol.waveform import Waveform
from tmled.units import format_quantity

OVERFLOW = "the tester's buffer overflowed"
DAMAGE = "the link lost a packet"

_MAX_RECORDING = 600.0
_LEAD_IN = 1e-3  # Of the silence before a recording's first edge: enough to show a reset.
_POLLS = 200  # How often in a run its end is looked for.


class Batch(NamedTuple):
    """Records in order. `loss` says why some are missing just before them."""

    records: NDArray[np.uint32]
    loss: str | None


@dataclass(frozen=True, eq=False)
class Recording:
    """Every edge on the tester's inputs, from the waveforms' start to their end.

    `loss` is `None`, or says why the recording ends before its time: edges after it were lost.
    """

    dout: Waveform
    outputs: tuple[Waveform, ...]
    loss: str | None

    @property
    def duration(self) -> float:
        return self.dout.end - self.dout.start

    def write_vcd(self, path: StrPath) -> None:
        """Save the DO pin as `data`. A comment holds the sample rate, and any loss."""
        comment = f"Sample rate: {format_quantity(1 / self.dout.resolution, 'Hz', 9)}"
        if self.loss:
            comment += f". Ends early: {self.loss}."
        write_vcd(path, {"data": self.dout}, comment)


class Tester:
    """A board with the tester's bitstream, or a virtual one. Use it in a `with` block.

    Everything raises `TmledError` once the board has been silent for `timeout` seconds.
    """

    __test__ = False  # Or pytest would collect it, for its name.

    def __init__(
        self, port: str | os.PathLike[str], *, baud: int = BAUD, timeout: float = 5.0
    ) -> None:
        self._link = Link(port, Role.TESTER, baud=baud, timeout=timeout)
        self.clock = float(int.from_bytes(self._link.details[:4], "little"))
        """In hertz. One period is the resolution of all that the tester plays and records."""
        # Records of an earlier program's run may still be on their way.
        self._run = random.SystemRandom().randrange(256)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._link.close()

    def record(
        self, duration: float, *, wait: float = 5.0, until: Callable[[], bool] | None = None
    ) -> Recording:
        """The edges on the DO pin, for `duration` from the first, which must come within `wait`.

        `until` is called now and then, and ends the recording by returning true.
        """
        if not 0 < duration <= _MAX_RECORDING:
            raise TmledError(f"cannot record for {duration:g} s; choose up to {_MAX_RECORDING:g} s")
        deadline = time.monotonic() + wait
        edges = _Edges(self.clock, outputs=0)
        with contextlib.closing(self.run(Program())) as batches:
            for batch in batches:
                edges.add(batch)
                if edges.loss or (edges.first is not None and edges.now >= edges.first + duration):
                    break
                if (edges.first is None and time.monotonic() > deadline) or (until and until()):
                    break
        if edges.first is None and not edges.loss:
            raise no_signal(time.monotonic() - deadline + wait)
        first = edges.first or 0.0
        return edges.recording(max(0.0, first - _LEAD_IN), first + duration)

    def play(
        self,
        program: Program,
        chip: Chip,
        *,
        outputs: int = 0,
        dout: bool = True,
        until: Callable[[Recording], bool] | None = None,
    ) -> Recording:
        """Play `program` into a chip, and record DO and the first `outputs` outputs meanwhile.

        Without `dout`, only the outputs are recorded.
        It stops early once `until`, which is asked now and then, accepts the recording so far.
        """
        end = program.now / self.clock
        edges = _Edges(self.clock, outputs)
        polled = 0.0
        with contextlib.closing(self.run(program, chip, outputs=outputs, dout=dout)) as batches:
            for batch in batches:
                edges.add(batch)
                if edges.loss or edges.now >= end:
                    break
                if until and edges.now > polled + end / _POLLS:
                    polled = edges.now
                    if until(edges.recording(0.0, end)):
                        break
        return edges.recording(0.0, end)

    def run(
        self,
        program: Program,
        chip: Chip | None = None,
        *,
        outputs: int = 0,
        dout: bool = True,
        decode: bool = False,
    ) -> Generator[Batch, None, None]:
        """Start a run, and yield its records until the generator is closed."""
        self._run = (self._run + 1) % 256
        settings = dict.fromkeys(SETTING_FIELDS, 0)
        settings |= {"run": self._run, "mask": (2 << outputs) - 2 + dout, "decode": decode}
        if chip:
            settings |= {"idle_level": chip.idle_level, "high_speed": chip.high_speed}
        if chip and decode:
            settings |= self._thresholds(chip)
        request = to_bytes(SETTING_FIELDS, **settings) + program.encode()
        self._link.request(RUN, request, retry=False)
        try:
            yield from self._batches()
        except GeneratorExit:
            with contextlib.suppress(LinkError):
                self._link.send(STOP)
            raise

    def _thresholds(self, chip: Chip) -> dict[str, int]:
        times = {"threshold": chip.timing.threshold, "reset": chip.reset_threshold}
        cycles = {name: cycles_at_least(value, self.clock) for name, value in times.items()}
        if any(value >> SETTING_FIELDS[name] for name, value in cycles.items()):
            raise TmledError(
                f"{chip.title} is too slow for the tester's decoder; use `tmled hil record`"
            )
        return cycles

    def _batches(self) -> Iterator[Batch]:
        link = self._link
        sequence = overflows = 0
        deadline = time.monotonic() + link.timeout
        while packet := link.receive(deadline - time.monotonic()):
            report = from_bytes(REPORT_FIELDS, packet.payload)
            if packet.kind != RECORDS or report["run"] != self._run:
                if time.monotonic() > deadline:
                    break
                continue
            loss = OVERFLOW if report["overflows"] != overflows else None
            loss = DAMAGE if report["sequence"] != sequence else loss
            overflows = report["overflows"]
            sequence = (report["sequence"] + 1) % 2 ** REPORT_FIELDS["sequence"]
            yield Batch(np.frombuffer(packet.payload, "<u4", offset=size(REPORT_FIELDS)), loss)
            deadline = time.monotonic() + link.timeout
        raise LinkError(
            f"the tester on {link.port} has sent nothing for {link.timeout:g} s; check the cable "
            "and its power, and that no other program is using the port"
        )


def cycles_at_least(seconds: float, clock: float) -> int:
    return math.ceil(seconds * clock - 1e-6)


def no_signal(waited: float) -> TmledError:
    return TmledError(
        f"no signal on the tester's DO pin in {format_quantity(waited, 's', 2)}; wire the "
        "controller's data line and its ground to the tester, and have it send"
    )


class _Edges:
    """Gathers the edge recorder's records, up to the first loss."""

    def __init__(self, clock: float, outputs: int) -> None:
        self._clock = clock
        self._outputs = outputs
        self._ticks = 0
        self._cycles: list[NDArray[np.int64]] = []
        self._pins: list[NDArray[np.integer]] = []
        self.now = 0.0
        self.first: float | None = None
        """When a pin first changed."""
        self.loss: str | None = None

    def add(self, batch: Batch) -> None:
        self.loss = batch.loss
        if self.loss:
            return
        is_tick = (batch.records >> 31).astype(np.int64)
        ticks = self._ticks + np.cumsum(is_tick)
        self._ticks = int(ticks[-1])
        within = batch.records & (1 << TICK_BITS) - 1
        cycles = (ticks - 1 << TICK_BITS) + np.where(is_tick, 0, within)
        pins = batch.records << 1 >> TICK_BITS + 1
        self._cycles.append(cycles)
        self._pins.append(pins)
        self.now = int(cycles[-1]) / self._clock
        if self.first is None and len(changed := cycles[pins != self._pins[0][0]]):
            self.first = int(changed[0]) / self._clock

    def recording(self, start: float, end: float) -> Recording:
        if not self._cycles:
            raise LinkError(f"{self.loss} at the very start; try again, or try another cable")
        times, pins = np.concatenate(self._cycles) / self._clock, np.concatenate(self._pins)
        end = min(end, self.now)

        def waveform(pin: int) -> Waveform:
            levels = pins >> pin & 1
            edges = times[1:][levels[1:] != levels[:-1]]
            return Waveform(int(levels[0]), edges[edges <= end], end, start, 1 / self._clock)

        return Recording(waveform(0), tuple(map(waveform, range(1, self._outputs + 1))), self.loss)
