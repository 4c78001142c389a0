"""Chips that are built like our five, at the timing of parts sold today.

docs/siblings.md names each one's datasheet, and says which numbers are our readings.
"""

from dataclasses import replace

from tmled.protocol.backup import Backup
from tmled.protocol.chip import Basis, Chip, Consumption, Current, Supply, Timing, Window
from tmled.protocol.framing import Framing, Header, Mode

_TITAN_24V = Supply(
    direct=Window(4.5, 5.0, 6.5),
    through_resistor=Window(6.0, 12.0, 24.0),
    max_output=24.0,
    input_high=3.5,
)

_WORLDSEMI = Timing(
    zero=Window(220e-9, 340e-9, 380e-9),
    one=Window(580e-9, 640e-9, 1000e-9),
    near_zero=Window(100e-9, 340e-9, 500e-9),
    period=Window(1250e-9, 1250e-9, 2000e-9),
    threshold=530e-9,
    zero_out=360e-9,
    one_out=640e-9,
    delay=Window(None, 220e-9, 300e-9),
    gap_after_zero=580e-9,
    gap_after_one=580e-9,
)

# Older editions need ones of 750 ns and today's a gap of 580 ns, so a bit for both is longer.
_ALL_EDITIONS = replace(
    _WORLDSEMI, one=Window(580e-9, 750e-9, 1000e-9), period=Window(1250e-9, 1 / 750e3, 2000e-9)
)

WS2812B = Chip(
    name="ws2812b",
    idle_level=0,
    order="GRB",
    speeds=(replace(_ALL_EDITIONS, period=replace(_ALL_EDITIONS.period, min=1100e-9)),),
    reset=Window(280e-6, 320e-6, None),
    max_pause=25e-6,
    reset_threshold=40e-6,
    pwm_frequency=Window(None, 2e3, None),
    current=Current(min=12e-3, max=12e-3),
    supply=Supply(direct=Window(3.7, 5.0, 5.3), max_output=5.3, input_high=3.15),
    consumption=Consumption(leds_inside=True, color=17.5e-3, basis=Basis.OWNERS, own=1e-3),
)

WS2811 = replace(
    WS2812B,
    name="ws2811",
    order="RGB",
    speeds=(_WORLDSEMI,),
    pwm_frequency=Window(None, 4e3, None),
    current=Current(min=16.5e-3, max=16.5e-3),
    supply=replace(_TITAN_24V, direct=Window(3.5, 5.0, 5.7), max_output=20.0, input_high=2.75),
    consumption=Consumption(color=19e-3, basis=Basis.READING, own=1e-3),
)

WS2813 = replace(
    WS2812B,
    name="ws2813",
    speeds=(_ALL_EDITIONS,),
    max_pause=100e-6,
    reset_threshold=128e-6,
    current=Current(min=16e-3, max=16e-3),
    supply=replace(WS2812B.supply, input_high=3.5),
    backup=Backup.ONE_WAY,
    dummy_word=True,
    consumption=Consumption(leds_inside=True, color=18e-3, own=1e-3),
)

WS2815 = replace(
    WS2813,
    name="ws2815",
    speeds=(
        replace(
            _WORLDSEMI,
            one=Window(580e-9, 640e-9, 1600e-9),
            period=Window(1100e-9, 1250e-9, 2000e-9),
            gap_after_one=220e-9,
        ),
    ),
    current=Current(min=15e-3, max=15e-3),
    supply=Supply(direct=Window(9.5, 12.0, 13.5), max_output=13.5, input_high=3.5),
    consumption=Consumption(leds_inside=True, in_series=True, own=2.1e-3),
)

SK6812 = Chip(
    name="sk6812",
    idle_level=0,
    order="GRB",
    speeds=(
        Timing(
            zero=Window(200e-9, 300e-9, 400e-9),
            one=Window(600e-9, 670e-9, 1000e-9),
            near_zero=Window(100e-9, 300e-9, 500e-9),
            period=Window(1200e-9, 1250e-9, 2500e-9),
            threshold=530e-9,
            zero_out=360e-9,
            one_out=670e-9,
            delay=Window(None, 220e-9, None),
            gap_after_zero=800e-9,
            gap_after_one=200e-9,
        ),
    ),
    reset=Window(80e-6, 96e-6, None),
    max_pause=20e-6,
    reset_threshold=40e-6,
    pwm_frequency=Window(None, 1e3, None),
    current=Current(min=12e-3, max=12e-3),
    supply=Supply(direct=Window(3.7, 5.0, 5.5), max_output=5.5, input_high=3.5),
    consumption=Consumption(leds_inside=True, color=17.5e-3, basis=Basis.READING, own=1.1e-3),
)

SK6812_RGBW = replace(
    SK6812,
    name="sk6812-rgbw",
    order="GRBW",
    pwm_frequency=Window(None, 1.2e3, None),
    current=Current(min=9e-3, max=9e-3),
    supply=Supply(direct=Window(3.5, 5.0, 5.5), max_output=5.5, input_high=3.4),
    consumption=replace(SK6812.consumption, color=10e-3, white=19e-3, basis=Basis.OWNERS),
)

TM1812 = Chip(
    name="tm1812",
    idle_level=0,
    groups=4,
    speeds=(
        Timing(
            zero=Window(300e-9, 370e-9, 390e-9),
            one=Window(650e-9, 850e-9, 1000e-9),
            near_zero=Window(100e-9, 370e-9, 450e-9),
            period=Window(1150e-9, 1250e-9, 2500e-9),
            threshold=470e-9,
            zero_out=320e-9,
            one_out=700e-9,
            delay=Window(None, 220e-9, 300e-9),
        ),
    ),
    reset=Window(200e-6, 256e-6, None),
    max_pause=5e-6,
    reset_threshold=16e-6,
    pwm_frequency=Window(1 / 1.5e-3, 1 / 1.3e-3, 1 / 1e-3),
    current=Current(min=20e-3, max=20e-3),
    # Its outputs are switches of 13 Ω, so the LED resistor alone sets their current.
    supply=replace(_TITAN_24V, input_high=3.8, output_drop=Window(None, 0.26, 0.6)),
    consumption=Consumption(color=45e-3, basis=Basis.READING, own=6e-3),
)

_TITAN = Timing(
    zero=Window(310e-9, 360e-9, 410e-9),
    one=Window(650e-9, 720e-9, 1000e-9),
    near_zero=Window(100e-9, 360e-9, 440e-9),
    near_one=Window(580e-9, 720e-9, 1000e-9),
    period=Window(1250e-9, 1250e-9, 2500e-9),
    threshold=470e-9,
    zero_out=350e-9,
    one_out=700e-9,
    delay=Window(None, 155e-9, None),
)

TM1903 = Chip(
    name="tm1903",
    idle_level=0,
    speeds=(_TITAN,),
    reset=Window(200e-6, 256e-6, 20e-3),
    max_pause=50e-6,
    reset_threshold=128e-6,
    pwm_frequency=Window(None, 666.0, None),
    current=Current(min=14e-3, max=14e-3),
    supply=_TITAN_24V,
    demo_timeout=600e-3,
    demo_step=625e-3,
    consumption=Consumption(own=1.5e-3),
)

TM1934 = replace(
    TM1903,
    name="tm1934",
    reset=Window(200e-6, 256e-6, None),
    current=Current(min=15e-3, max=15e-3),
    backup=Backup.BY_FRAMES,
    dummy_word=True,
    demo_timeout=None,
    demo_step=None,
)

TM1914 = replace(
    TM1934,
    name="tm1914",
    idle_level=1,
    current=Current(min=18e-3, max=18e-3),
    framing=Header(
        "FF FF mode 00 00 ~mode",
        modes=(Mode.NORMAL, Mode.DIN_ONLY, Mode.FDIN_ONLY),
        passes_bad=True,
    ),
    backup=Backup.BY_SILENCE,
    changeover_timeout=300e-3,
)

TM1814 = replace(
    TM1903,
    name="tm1814",
    idle_level=1,
    order="WRGB",
    speeds=(replace(_TITAN, delay=Window(None, 178e-9, None)),),
    max_pause=126e-6,
    reset_threshold=160e-6,
    pwm_frequency=Window(900.0, 1e3, 1.1e3),
    current=Current(min=6.5e-3, max=38e-3, bits=6),
    framing=Header("W R G B ~W ~R ~G ~B", passes_bad=True),
    demo_timeout=500e-3,
    demo_step=400e-3,
    demo_colors=(1, 2, 4, 8, 3, 6, 1, 9, 10, 12),
    demo_pixels=2048,
    consumption=Consumption(own=3.5e-3),
)

TM1829 = Chip(
    name="tm1829",
    idle_level=1,
    speeds=(
        Timing(
            zero=Window(150e-9, 300e-9, 450e-9),
            one=Window(600e-9, 800e-9, 1000e-9),
            period=Window(1200e-9, 1250e-9, 2500e-9),
            threshold=470e-9,
            zero_out=340e-9,
            one_out=680e-9,
            delay=Window(None, 180e-9, 200e-9),
        ),
    ),
    reset=Window(140e-6, 500e-6, None),
    max_pause=120e-6,
    reset_threshold=128e-6,
    pwm_frequency=Window(6.5e3, 7e3, 7.5e3),
    current=Current(min=10e-3, max=41e-3, bits=5),
    supply=replace(
        _TITAN_24V, direct=Window(4.5, 5.0, 5.5), regulator=5.0, regulator_current=4.5e-3
    ),
    framing=Framing.CURRENT_PACKETS,
    consumption=Consumption(own=7.2e-3),
)

TM1908 = Chip(
    name="tm1908",
    idle_level=0,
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
    reset=Window(80e-6, 88e-6, None),
    max_pause=25e-6,
    reset_threshold=48e-6,
    pwm_bits=16,
    pwm_frequency=Window(None, 2e3, None),
    current=Current(min=2e-3, max=25e-3, bits=7),
    supply=Supply(direct=Window(4.0, 5.0, 5.5), max_output=5.0, input_high=3.5),
    framing=Header("FF FF mode 00 00 ~mode R G B", modes=tuple(Mode), passes_bad=True),
    backup=Backup.BY_SILENCE,
    dummy_word=True,
    changeover_timeout=160e-3,
    consumption=Consumption(leds_inside=True, own=2e-3),
)

SIBLINGS = {
    chip.name: chip
    for chip in sorted(
        (each for each in list(globals().values()) if isinstance(each, Chip)),
        key=lambda each: each.name,
    )
}
"""Every entry above, by its name."""
