"""The chips as data, and their frames and waveforms. Needs no gateware."""

from tmled.protocol.backup import Backup
from tmled.protocol.catalogue import CHIPS, TM1906, TM1926, TM2908, TM3905, TM3906B, get_chip
from tmled.protocol.chip import Basis, Chip, Consumption, Current, Supply, Timing, Window
from tmled.protocol.files.chip_file import load_chip
from tmled.protocol.files.layout_file import load_layout
from tmled.protocol.frames import backup_frame, current_frame, level_frame, to_waveform
from tmled.protocol.framing import Framing, Header, Mode
from tmled.protocol.installation import Installation
from tmled.protocol.lane import Lane
from tmled.protocol.network import Network
from tmled.protocol.pinout import Pinout
from tmled.protocol.planning import Plan, plan
from tmled.protocol.power import Draw
from tmled.protocol.siblings import SIBLINGS
from tmled.protocol.waveform import Waveform

__all__ = [
    "CHIPS",
    "SIBLINGS",
    "TM1906",
    "TM1926",
    "TM2908",
    "TM3905",
    "TM3906B",
    "Backup",
    "Basis",
    "Chip",
    "Consumption",
    "Current",
    "Draw",
    "Framing",
    "Header",
    "Installation",
    "Lane",
    "Mode",
    "Network",
    "Pinout",
    "Plan",
    "Supply",
    "Timing",
    "Waveform",
    "Window",
    "backup_frame",
    "current_frame",
    "get_chip",
    "level_frame",
    "load_chip",
    "load_layout",
    "plan",
    "to_waveform",
]
