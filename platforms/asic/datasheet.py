"""What a project says of itself: its page in Tiny Tapeout's datasheet, and `info.yaml`."""

import json

from tmled.platforms.asic.pin_map import PinMap
from tmled.protocol.chip import Chip
from tmled.units import format_quantity

_MEANINGS = {
    "din": "DIN, the data input",
    "fdin": "FDIN, the backup input; tie it to the idle level if it is unused",
    "high_speed": "SET; high selects the high speed",
    "select": "the page that `readout` shows",
    "dout": "DO, to the next chip's DIN",
    "frames": "changes with each frame that reaches this chip",
    "backup": "high while FDIN is the input in use",
    "standby": "high in standby",
    "demo": "high while the demo pattern has the outputs",
    "test_mode": "high in the factory's test mode",
    "readout": "the page that `select` says",
}

_PAGE = """\
## How it works

This is the logic of a {name}, a driver for LED strips that are fed through one wire. That wire
idles {idle}, and each bit is a pulse of {zero} for a zero or {one} for a one. The chip keeps
{bits} bits of each frame, and passes the rest on with new edges. Once the wire has rested for
{reset}, it shows them as the duty of its {outputs} outputs.

| pin | signal | meaning |
|---|---|---|
{pins}
{pages}
## How to test

Set the clock to {clock}, and hold `rst_n` low for at least {reset_cycles} cycles. Send frames to
`ui[0]` as to a {name}. Each output is then low for its level's share of the time.

In the project's `test` folder, `make` does that in simulation, and `make GATES=yes` on the netlist.

## External hardware

There are no current sinks, no oscillator and no 5 V pads on this chip. Each LED needs a driver that
lights it while its output is low. Data lines to and from a 5 V strip need level shifters.
"""


def datasheet_page(chip: Chip, pins: PinMap, *, clock: float, reset_cycles: int) -> str:
    rows = [
        f"| `{pin}` | `{name}` | {_MEANINGS.get(name.partition('[')[0], 'low lights the LED')} |"
        for pin, name in pins.by_pin.items()
        if name
    ]
    pages = ""
    if pins.pages:
        pages = "\n| `select` | `readout`, from bit 0 |\n|---|---|\n"
        pages += "".join(f"| {n} | `{'`, `'.join(page)}` |\n" for n, page in enumerate(pins.pages))
    if (current := chip.current).bits:
        pages += (
            f"\nA current code of {current.first_code} asks for {format_quantity(current.min, 'A')}"
            f", and each step for {format_quantity(current.step, 'A')} more.\n"
        )
    times = {"zero": chip.timing.zero.typical, "one": chip.timing.one.typical}
    return _PAGE.format(
        name=chip.name.upper(),
        idle=("low", "high")[chip.idle_level],
        bits=chip.word_bits,
        outputs=chip.outputs,
        pins="\n".join(rows),
        pages=pages,
        clock=format_quantity(clock, "Hz", 9),
        reset=format_quantity(chip.reset.low, "s"),
        reset_cycles=reset_cycles,
        **{name: format_quantity(time, "s") for name, time in times.items()},
    )


def info_yaml(chip: Chip, pins: PinMap, *, top: str, author: str, clock: float, tiles: str) -> str:
    project = {
        "title": f"{chip.name.upper()} clone",
        "author": author,
        "discord": "",
        "description": f"The logic of the single-wire LED driver {chip.name.upper()}",
        "language": "Verilog",
        "clock_hz": round(clock),
        "tiles": tiles,
        "top_module": top,
        "source_files": ["project.v", "clone.v"],
    }
    lines = []
    for section, entries in {"project": project, "pinout": pins.by_pin}.items():
        # JSON's values are YAML's too, so any text stays text.
        values = (f"  {key}: {json.dumps(v, ensure_ascii=False)}" for key, v in entries.items())
        lines += [f"{section}:", *values, ""]
    return "\n".join([*lines, "yaml_version: 6\n"])
