"""What the tester and its host say to each other. docs/tester.md describes it in words."""

import enum

BAUD = 3_000_000
"""The fastest that both boards can do. The bits of TM1906 at high speed need 90 % of it."""

RUN = 0x40
STOP = 0x41
RECORDS = 0x42

OUTPUTS = 12
PINS = 1 + OUTPUTS
"""What the tester records: DO, then the outputs from R1 up."""

SETTING_FIELDS = {
    "run": 8,
    "threshold": 8,
    "reset": 16,
    "mask": PINS,
    "decode": 1,
    "idle_level": 1,
    "high_speed": 1,
}
"""The start of a RUN packet, as widths in bits from the lowest. Steps follow."""

STEP_FIELDS = {"din": 8, "fdin": 8, "period": 12, "repeat": 12}
MAX_STEPS = 2048
MIN_PERIOD = 4
HOLD = 255
"""As a width: the whole period."""

REPORT_FIELDS = {"run": 8, "overflows": 8, "sequence": 16}
"""The start of a RECORDS packet. Records of 32 bits follow."""

TICK_BITS = 16
SPAN_BITS = 14
TIME_BITS = 28


class Tag(enum.IntEnum):
    """The top four bits of a record of the bit recorder. With the highest set, it holds bits."""

    ZEROS = 0
    ONES = 1
    PERIODS = 2
    FIRST = 3
    LAST = 4
    OPEN = 5
    IDLE = 6
    HELD = 7
