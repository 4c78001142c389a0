"""The five chips. Every datasheet number stands here, once; docs/chips.md explains our readings."""

import dataclasses

from tmled.errors import unknown
from tmled.protocol.backup import Backup
from tmled.protocol.chip import Chip, Consumption, Current, Supply, Timing, Window
from tmled.protocol.framing import Framing
from tmled.protocol.pinout import Pinout
from tmled.protocol.siblings import SIBLINGS

_TWELVE_OUTPUTS = (
    *("OUTR4", "OUTG4", "OUTB4", "OUTR3", "OUTG3", "OUTB3"),
    "GND",
    *("OUTR2", "OUTG2", "OUTB2", "OUTR1", "OUTG1", "OUTB1"),
)
"""Pins 3 to 15 of TM1906 and TM1926."""

TM3905 = Chip(
    name="tm3905",
    idle_level=0,
    speeds=(
        Timing(
            zero=Window(None, 360e-9, 410e-9),
            one=Window(650e-9, 720e-9, None),
            near_zero=Window(100e-9, 360e-9, 440e-9),
            near_one=Window(580e-9, 720e-9, None),
            period=Window(1250e-9, 1250e-9, 2500e-9),
            threshold=470e-9,
            zero_out=360e-9,
            one_out=720e-9,
            delay=Window(None, 170e-9, None),
        ),
    ),
    reset=Window(200e-6, 256e-6, 20e-3),
    max_pause=50e-6,
    reset_threshold=128e-6,
    pwm_bits=12,
    pwm_frequency=Window(None, 3.6e3, None),
    current=Current(min=12e-3, max=12e-3),
    supply=Supply(
        direct=Window(4.5, 5.0, 6.5),
        through_resistor=Window(9.0, 12.0, 12.0),
        max_output=12.0,
        input_high=3.5,
    ),
    backup=Backup.BY_FRAMES,
    dummy_word=True,
    standby_timeout=1.0,
    consumption=Consumption(own=1e-3),
    pinout=Pinout(
        packages=("SOP8",),
        names=("OUTR", "OUTG", "OUTB", "GND", "DO", "DIN", "FDIN", "VDD"),
        other_packages=("flip chip", "die inside an LED"),
    ),
)

TM3906B = dataclasses.replace(
    TM3905,
    name="tm3906b",
    pinout=Pinout(
        packages=("SOP8",),
        names=("VDD", "OUTR", "OUTG", "OUTB", "DO", "GND", "DIN", "FDIN"),
        other_packages=("flip chip", "die inside an LED"),
    ),
)

TM2908 = Chip(
    name="tm2908",
    idle_level=0,
    level_bits=16,
    speeds=(
        Timing(
            zero=Window(200e-9, 240e-9, 280e-9),
            one=Window(400e-9, 480e-9, 560e-9),
            period=Window(830e-9, 1 / 1.2e6, 2500e-9),
            threshold=340e-9,
            zero_out=240e-9,
            one_out=480e-9,
            delay=Window(None, 150e-9, None),
        ),
    ),
    reset=Window(80e-6, 88e-6, 20e-3),
    max_pause=25e-6,
    reset_threshold=48e-6,
    pwm_bits=16,
    pwm_frequency=Window(None, 4e3, None),
    current=Current(min=2e-3, max=17e-3, bits=7, first_code=1),
    supply=Supply(direct=Window(3.5, 5.0, 5.5), max_output=5.0, input_high=2.8),
    framing=Framing.HEADER,
    backup=Backup.BY_SILENCE,
    dummy_word=True,
    changeover_timeout=160e-3,
    consumption=Consumption(leds_inside=True, own=2e-3),
    pinout=Pinout(
        packages=("die inside an LED",),
        names=("DIN", "FDIN", "", "DO1", "DO2", "R", "G", "B", "GND", "VDD"),
    ),
)

TM1926 = Chip(
    name="tm1926",
    idle_level=1,
    groups=4,
    speeds=(
        Timing(
            zero=Window(150e-9, 300e-9, 450e-9),
            one=Window(600e-9, 750e-9, 900e-9),
            period=Window(1111e-9, 1200e-9, 2500e-9),
            threshold=470e-9,
            zero_out=340e-9,
            one_out=680e-9,
            delay=Window(None, 180e-9, 200e-9),
        ),
    ),
    reset=Window(140e-6, 500e-6, None),
    max_pause=120e-6,
    reset_threshold=128e-6,
    pwm_frequency=Window(1 / 145e-6, 1 / 140e-6, 1 / 135e-6),
    current=Current(min=20e-3, max=20e-3),
    supply=Supply(
        direct=Window(4.5, 5.0, 5.5),
        through_resistor=Window(6.0, 12.0, 24.0),
        max_output=24.0,
        input_high=3.5,
    ),
    demo_timeout=600e-3,
    demo_step=625e-3,
    pinout=Pinout(packages=("SOP16", "DIP16"), names=("VDD", "DO", *_TWELVE_OUTPUTS, "DIN")),
)

TM1906 = dataclasses.replace(
    TM1926,
    name="tm1906",
    speeds=(
        dataclasses.replace(TM1926.timing, one=Window(600e-9, 800e-9, 1000e-9)),
        Timing(
            zero=Window(50e-9, 170e-9, 250e-9),
            one=Window(300e-9, 450e-9, 550e-9),
            period=Window(555e-9, 600e-9, 1250e-9),
            absolute_min_period=500e-9,
            threshold=275e-9,
            zero_out=170e-9,
            one_out=340e-9,
            delay=TM1926.timing.delay,
        ),
    ),
    pwm_frequency=Window(6.5e3, 7e3, 7.5e3),
    current=Current(min=10e-3, max=41e-3, bits=5),
    framing=Framing.CURRENT_PACKETS,
    backup=Backup.DIN_FIRST,
    changeover_timeout=5e-3,
    held_timeout=5e-3,
    demo_timeout=5e-3,
    demo_keeps_picture=True,
    pinout=Pinout(
        packages=("SOP18", "DIP18"), names=("SET", "DO", *_TWELVE_OUTPUTS, "DIN", "VDD", "FDIN")
    ),
)

CHIPS = {chip.name: chip for chip in (TM3905, TM3906B, TM2908, TM1906, TM1926)}
ALL_CHIPS = CHIPS | SIBLINGS


def get_chip(chip: Chip | str) -> Chip:
    """The chip of that name, in any letter case. A `Chip`, yours included, is passed through."""
    if isinstance(chip, Chip):
        return chip
    try:
        return ALL_CHIPS[str(chip).lower().replace("_", "-")]
    except KeyError:
        raise unknown("chip", chip, ALL_CHIPS) from None
