"""The SDRAM's model, the controller against it, and a card with both."""

import ctypes
import functools
import random

import numpy as np
import pytest
from litedram import modules

from tests.gateware.card import rig
from tests.gateware.controller import reference
from tests.gateware.controller.pins import random_lane, random_look, seeds
from tests.gateware.net.rig import run
from tests.support import refusal
from tmled.files import asset
from tmled.gateware.controller.stores.memory_test import MemoryTest
from tmled.gateware.controller.stores.sdram import SdramController, SdramTiming
from tmled.protocol import Lane, get_chip
from tmled.sim.boards.sdram import PARTS, Sdram, SdramObjection
from tmled.sim.compiler import cached_library

CLOCK = 60e6
wide, slow = pytest.mark.wide, pytest.mark.slow
DRIVER = """
EXPORT Sdram *create() { return new Sdram; }
EXPORT void step(Sdram *chip, int command, int bank, int address, bool drives, uint32_t data) {
    chip->cycle(command, bank, address, drives, data);
}
"""


@functools.cache
def model_library():
    source = asset("sim/native/runtime.h") + asset("sim/boards/sdram.h") + DRIVER
    library = cached_library(
        "sdram", source, (), lambda folder: [(folder / "main.cc").write_text(source)][:0]
    )
    library.create.restype = ctypes.POINTER(Sdram)
    return library


def new_chip(figures, clock=CLOCK):
    chip = model_library().create().contents
    chip.fit(figures, clock=clock)
    return chip, functools.partial(model_library().step, ctypes.byref(chip))


# RAS, CAS and WE of the datasheets' truth table, and the address.
LETTERS = {"M": (0, 0x20), "m": (0, 0x30), "F": (1, 0), "P": (2, 0x400), "A": (3, 5), "B": (3, 5)}
LETTERS |= {"W": (4, 9), "w": (4, 9), "R": (5, 9), "r": (5, 0x409), ".": (7, 0)}
START = "." * 20_000 + "P." + "F....." * 8 + "M."


@pytest.mark.parametrize(
    ("commands", "objection"),
    [
        (START + "A.B.WR...W.P.F.....A", None),
        (START[2:], "wait at power-up"),
        (START.replace("P", "."), "did not precharge"),
        (START.replace("F", ".", 1) + "A", "eight refreshes"),
        (START[:-2] + "A", "before the mode"),
        (START + "m", "CAS latency"),
        (START + "MA", "tMRD"),
        (START + "F....A", "tRFC"),
        (START + "A....PA", "tRP"),
        (START + "AB", "tRRD"),
        (START + "AR", "tRCD"),
        (START + "A...P", "tRAS"),
        (START + "A....WP", "tWR"),
        (START + "A.....F", "still open"),
        (START + "R", "no row"),
        (START + "A.r", "auto precharge"),
        (START + "A.R..W", "both sides"),
        (START + "A.w", "no data"),
        (START + "A" + "." * 10_100, "too long"),
        (START + "." * 12_600, "missed"),
        (START + ("F" + "." * 3200) * 9, "missed"),
    ],
    ids=lambda value: (value or "sound")[-12:],
)
def test_the_model_objects_to_each_broken_rule(commands, objection):
    """At 100 MHz, a letter for each cycle. B opens the second bank."""
    chip, step = new_chip(PARTS["EM636165-6"], 100e6)
    for letter in commands:
        command, address = LETTERS[letter]
        step(command, letter == "B", address, letter == "W", 0)
    if objection:
        with pytest.raises(SdramObjection, match=objection):
            chip.check()
    else:
        assert (chip.objection, chip.transfers) == (0, 3)


@pytest.mark.parametrize("name", ["M12L16161A", "M12L64322A"])
def test_litedram_has_the_models_figures_and_asks_no_more_than_the_controller_gives(name):
    part, ours = getattr(modules, name), PARTS[f"{name}-5"]
    theirs, technology = part.speedgrade_timings["default"], part.technology_timings
    assert (ours.rp, ours.rcd, ours.rfc) == (theirs.tRP, theirs.tRCD, theirs.tRFC[1])
    assert (ours.rrd, ours.refresh_interval) == (technology.tRRD[1], technology.tREFI)
    # It gives both parts the larger one's tRAS.
    assert ours.ras <= theirs.tRAS <= SdramTiming().least_open * 1e9
    assert theirs.tWR <= ours.wr / CLOCK * 1e9


def exercise(figures, **bugs):
    """Random reads and writes. The waits at power-up and between refreshes are cut to a 20th."""
    usual = SdramTiming()._replace(**bugs)
    timing = usual._replace(
        power_up=usual.power_up / 20, refresh_interval=usual.refresh_interval / 20
    )
    part, chance = SdramController(1 << 22, clock=CLOCK, tag=4, timing=timing), random.Random(1)
    chip, step = new_chip(
        figures._replace(
            power_up=figures.power_up / 20, refresh_interval=figures.refresh_interval / 20
        )
    )
    pins, port, cells, due = part.pins, part.port, {}, []

    async def bench(ctx):
        async def tick():
            if ctx.get(port.reads.responses.valid):
                response = ctx.get(port.reads.responses.payload)
                assert (response.data, response.tag) == due.pop(0)
            step(*map(ctx.get, (pins.command, pins.bank, pins.address, pins.drives, pins.written)))
            chip.check()
            await ctx.tick()
            ctx.set(pins.read, chip.captured)

        async def put(stream, **item):
            ctx.set(stream.payload, item)
            ctx.set(stream.valid, 1)
            while not ctx.get(stream.ready):
                await tick()
            await tick()
            ctx.set(stream.valid, 0)

        places = [[base + n for n in (0, 1, 255, 256)] for base in (0, 512, 0xFFE00, 0x55400)]
        for turn in range(10):
            written, read = (places[:2], places[2:])[:: 1 if turn % 2 else -1]
            for tag in range(12):
                at, data = chance.choice(chance.choice(written)), chance.getrandbits(32)
                mask = chance.choice([15, 15, chance.randrange(16)])
                await put(port.writes, address=at, data=data, mask=mask)
                bits = sum(255 << 8 * n for n in range(4) if mask >> n & 1)
                cells[at] = cells.get(at, 0x5EED5EED) & ~bits | data & bits
                due.append((cells.get(at := chance.choice(chance.choice(read)), 0x5EED5EED), tag))
                await put(port.reads.requests, address=at, tag=tag)
            while due or not ctx.get(port.idle):
                await tick()

    run(part, bench)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[wide] * bool(at)) for at, n in enumerate(PARTS)]
)
def test_the_controller_keeps_the_rules_of_each_part(name):
    exercise(PARTS[name])


@wide
@pytest.mark.parametrize(
    ("bug", "objection"),
    [
        ({"power_up": 150e-6}, "power-up"),
        ({"refresh": 45e-9}, "tRFC"),
        ({"precharge": 16e-9}, "tRP"),
        ({"activate": 16e-9}, "tRCD"),
        ({"least_open": 30e-9}, "tRAS"),
        ({"write_recovery": 1}, "tWR"),
        ({"refresh_interval": 25e-6}, "missed"),
    ],
    ids=str,
)
def test_the_model_notices_a_bug_in_the_controller(bug, objection):
    with pytest.raises(SdramObjection, match=objection):
        exercise(PARTS["EM636165-6"], **bug)


@pytest.mark.parametrize(
    ("lost_bit", "alias", "passes"), [(0, 0, True), (1 << 31, 0, False), (0, 32, False)]
)
def test_the_memory_test_finds_a_dead_line(lost_bit, alias, passes):
    part, cells = MemoryTest(256, tag=1), {}
    writes, requests, responses = (
        part.port.writes,
        part.port.reads.requests,
        part.port.reads.responses,
    )

    async def bench(ctx):
        for signal in (writes.ready, requests.ready, part.port.idle):
            ctx.set(signal, 1)
        for _ in range(140):
            write, request, asks = map(ctx.get, (writes.payload, requests.payload, requests.valid))
            if ctx.get(writes.valid):
                cells[write.address & ~alias] = write.data & ~lost_bit
            await ctx.tick()
            ctx.set(responses.valid, asks)
            ctx.set(
                responses.payload, {"data": cells[request.address & ~alias], "tag": request.tag}
            )
        assert (ctx.get(part.passed), ctx.get(part.failed)) == (passes, not passes)

    run(part, bench)


@pytest.mark.parametrize(
    "fault",
    [
        pytest.param({"dead_data": 1 << 9}, marks=wide),
        *(pytest.param(each, marks=slow) for each in ({"dead_address": 1 << 9}, {"lateness": 1})),
    ],
    ids=str,
)
def test_a_card_with_a_faulty_memory_stays_dark_and_says_so(fault):
    lanes = [Lane("tm3906b", 3), Lane("tm1926", 3)]
    card, edges = rig.new_card(rig.layout(lanes, start="ffffff"), memory="sdram", faults=fault), []
    card.watchers.append(lambda times, *_: edges.extend(times))
    with rig.on_loopback(card) as port:
        assert "--sdram-phase" in refusal("send", "--port", port, "--colors", "ffffff")
    rig.send(card, *rig.picture(b"\xff" * 18))
    card.settle()
    assert (len(rig.ask(card, rig.ping())), edges, card.watched) == (1, [], 0b10)


def random_layout(chance, *, most, count, universe_size):
    """Of a few kinds of lane, so that its settings fit the usual card."""
    names = ["tm3906b", "tm3906b", *chance.sample(["tm2908", "sk6812-rgbw", "tm1926"], 2)]
    plain = {"most": most, "backup": False, "start_channel": None}
    kinds = [
        random_lane(chance, get_chip(n), **plain, **random_look(chance, [1, 2.2])) for n in names
    ]
    lanes = [lane for lane in kinds for _ in range(count // 4)]
    limit = chance.choice([None, 1e4])
    return rig.layout(lanes, network={"universe_size": universe_size}, max_current=limit)


def check_lane(card, number, wanted):
    """It has shown each of the frames, and nothing else but black."""
    lane = card.installation.lanes[number]
    frames = (f for f in card.frames if number in f.lanes and f.levels is not None)
    seen = [frame.levels[frame.lanes.index(number), : lane.wire_pixels] for frame in frames]
    share, steps = (0, 1) if lane.chip.level_bits == 8 else (0.01, 2)
    near = np.array(
        [[(abs(s - w) <= np.maximum(steps, share * w)).all() for w in wanted] for s in seen]
    )
    assert near.any(axis=0).all(), lane
    assert all(row.any() or not levels.any() for row, levels in zip(near, seen, strict=True)), lane


@pytest.mark.parametrize("seed", seeds(0, 1, 24))
def test_bursts_at_any_offset_reach_the_lanes_of_any_layout(seed):
    """Each comes at gigabit speed while the lanes read the one before. The third has holes."""
    chance, protocol = random.Random(seed), list(rig.PORTS)[seed % 3]
    size, (most, count) = chance.randint(400, 512), (100, 48) if seed < 3 else (500, 96)
    layout = random_layout(chance, most=most, count=count, universe_size=size)
    card, edges = rig.new_card(layout, memory="sdram"), []
    card.watchers.append(lambda times, words, _: edges.append((times, words[::3] & 1)))
    depth = layout.level_bits // 8 if protocol == "ddp" else 1
    size = 2 * size + (depth == 1) if protocol == "ddp" else size
    frame, wanted = bytearray(depth * reference.first_channels(layout.lanes)[1]), []
    card.run(card.layout.frame_time * 3)
    for number in range(4):
        data = chance.randbytes(len(frame))
        made = rig.picture(data, protocol, number, size, kind=4 * (depth - 1))
        for at, packet in enumerate(made):
            if number != 2 or at in (0, len(made) - 1) or chance.random() < 0.5:
                rig.send(card, packet)
                frame[at * size : (at + 1) * size] = data[at * size : (at + 1) * size]
        card.run(card.backlog + 400e-6)
        card.skip(0.12 * (number == 2))
        card.run(card.layout.frame_time)
        levels = np.frombuffer(bytes(frame), f">u{depth}") / (256**depth - 1)
        wanted.append(reference.wanted(layout, levels))
    card.settle()
    for number in range(count):
        check_lane(card, number, [each[number] for each in wanted])
    times, levels = map(np.concatenate, zip(*edges, strict=True))
    periods = np.diff(times[1:][np.diff(levels.astype(int)) > 0])
    assert np.ptp(periods[periods < 100e-6]) < 1e-9, "a lane waited for a bit"
    assert rig.status(card)["overflowed"] == 0
