"""Reading PCF and LPF, the files in which iCE40 and ECP5 projects name their pins."""

import dataclasses
import difflib
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from tmled.errors import TmledError, unknown
from tmled.files import StrPath
from tmled.textfile import at_line, reading

NO_PIN = "none"
"""In place of a pin: an output is left out, and an input rests at its idle level."""

UNCONNECTED = "# not connected:"
"""Starts the comment in which our own files keep a `NO_PIN`, as the formats cannot."""

_COMMENT = re.compile(r"#.*|//.*|/\*(?s:.*?)(?:\*/|\Z)")
_LPF_COMMANDS = "LOCATE|IOBUF|FREQUENCY|PERIOD|SYSCONFIG|BLOCK"
_SETTING = r"(\w+) ?= ?([\w.]+)"
_NUMBER = r"(\d+\.?\d*(?:E[+-]?\d+)?)"
_UNITS = {"MHZ": 1e6, "KHZ": 1e3, "HZ": 1.0}
_PULLS = {"YES": "UP", "1": "UP", "NO": "NONE", "0": "NONE"}
# nextpnr crashes on another value, with no word of which.
_CHOICES = {
    "PULLMODE": "UP DOWN NONE",
    "PULLUP_RESISTOR": "3P3K 6P8K 10K 100K",
    "IO_TYPE": "LVCMOS33 LVCMOS25 LVCMOS18 LVCMOS15 LVCMOS12 LVTTL33 LVCMOS33D LVDS",
    "DRIVE": "4 8 12 16",
    "SLEWRATE": "FAST SLOW",
}


@dataclass(frozen=True)
class Choice:
    """The pin that a user gave a signal."""

    pin: str
    origin: str = ""
    """Its file and line."""
    settings: dict[str, str] = field(default_factory=dict)
    """As an LPF spells them, such as `PULLMODE`."""

    def error(self, message: object) -> TmledError:
        return TmledError(f"{self.origin}: {message}" if self.origin else str(message))


@dataclass
class PinFile:
    """What a file says, by the names of its signals. Only what is asked for must make sense."""

    path: StrPath = ""
    places: dict[str, list[Choice]] = field(default_factory=dict)
    settings: dict[str, list[tuple[str, str, str]]] = field(default_factory=dict)
    """Each is a key, its value and its origin."""
    frequencies: dict[str, float] = field(default_factory=dict)
    sysconfig: dict[str, str] = field(default_factory=dict)

    def choice(self, signal: str, override: str | None = None) -> Choice | None:
        """For the signal of that name in the pin table. `override` is a pin that goes first."""
        names = (signal, f"{signal}[0]", re.sub(r"(\d+)$", r"[\1]", signal))
        names = tuple(dict.fromkeys(names))
        settings = {}
        for key, value, origin in (
            s for name in ("*", *names) for s in self.settings.get(name, ())
        ):
            if value not in (choices := _CHOICES.get(key, value).split()):
                raise TmledError(f"{origin}: {unknown(key, value, choices)}")
            settings[key] = value
        if override is not None:
            return Choice(override, settings=settings)
        found = [choice for name in names for choice in self.places.get(name, ())]
        for other in found:
            if other.pin != found[0].pin:
                raise other.error(f"{signal} already has a pin ({found[0].origin}); remove one")
        return dataclasses.replace(found[0], settings=settings) if found else None

    def misspelt(self, signal: str, signals: Collection[str]) -> str:
        """A remark on the line that may be meant for `signal`, and names none of `signals`."""
        unused = [name for name in self.places if name not in signals]
        similar = difflib.get_close_matches(signal, unused, 1)
        return "".join(f" ({self.places[name][0].origin} has {name})" for name in similar)


def read_pin_file(path: StrPath) -> PinFile:
    """Either format, whatever the file is called."""
    file = PinFile(path)
    with reading(path, "pin file") as written:
        text = re.sub(r"[^\S\n]+", " ", written.upper())
        for names in re.findall(rf"^ ?{UNCONNECTED}(.*)", text, re.I | re.M):
            file.places |= {name: [Choice(NO_PIN)] for name in names.lower().split()}
        text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
        is_pcf = re.search(r"^ ?SET_IO\b", text, re.M)
        if not is_pcf and not re.search(r"\bLOCATE\b", text):
            raise TmledError(
                "it names no pin; give a PCF, with lines like `set_io din 4`, or an LPF, with "
                'lines like `LOCATE COMP "din" SITE "B11";`'
            )
        take = _take_pcf if is_pcf else _take_lpf
        for number, statement in enumerate(text.split("\n"), 1) if is_pcf else _statements(text):
            if words := re.sub("[\"'“”;{}]", " ", statement).split():
                with at_line(number):
                    take(file, " ".join(words), f"{path}: line {number}")
    return file


def _unreadable(example: str) -> TmledError:
    return TmledError(f"cannot read it; write it like `{example}`")


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Those of an LPF, with their first lines. A new command ends one that lacks its semicolon."""
    number = 1
    for statement in re.split(rf"(?<=;)|^(?= *(?:{_LPF_COMMANDS})\b)", text, flags=re.M):
        yield number + statement[: -len(statement.lstrip())].count("\n"), statement
        number += statement.count("\n")


def _name(text: str) -> str:
    """Amaranth joins the parts of a name with two underscores, and the pin table with one."""
    return re.sub(r"__|\.", "_", text.replace("\\", "")).lower()


def _take_pcf(file: PinFile, line: str, origin: str) -> None:
    if line.startswith("SET_FREQUENCY"):
        if not (found := re.fullmatch(rf"\w+ (\S+) {_NUMBER} ?(MHZ)?", line)):
            raise _unreadable("set_frequency clk 48")
        file.frequencies[_name(found[1])] = float(found[2]) * 1e6
        return
    options = dict(re.findall(r" -(PULLUP|PULLUP_RESISTOR) (\S+)", line))
    words = re.sub(r" -(PULLUP\w*|IO_STD) \S+| -\S+", "", line).split()
    if words[0] != "SET_IO" or len(words) != 3 or options.get("PULLUP", "NO") not in _PULLS:
        raise _unreadable("set_io din 4` or `set_io -pullup yes din 4")
    name = _name(words[1])
    file.places.setdefault(name, []).append(Choice(words[2], origin))
    settings = file.settings.setdefault(name, [])
    for key, value in options.items():
        settings.append(
            ("PULLMODE", _PULLS[value], origin) if key == "PULLUP" else (key, value, origin)
        )


def _take_lpf(file: PinFile, statement: str, origin: str) -> None:
    command = statement.partition(" ")[0]
    if command == "LOCATE":
        if not (found := re.fullmatch(r"LOCATE COMP (\S+) SITE (\S+)", statement)):
            raise _unreadable('LOCATE COMP "din" SITE "B11";')
        file.places.setdefault(_name(found[1]), []).append(Choice(found[2], origin))
    elif command == "IOBUF":
        if not (
            found := re.fullmatch(rf"IOBUF (?:ALLPORTS|PORT (\S+))((?: {_SETTING})*)", statement)
        ):
            raise _unreadable('IOBUF PORT "din" PULLMODE=UP IO_TYPE=LVCMOS33;')
        for key, value in re.findall(_SETTING, found[2]):
            file.settings.setdefault(_name(found[1] or "*"), []).append((key, value, origin))
    elif re.match("(FREQUENCY|PERIOD) (PORT|NET) ", statement):
        found = re.match(rf"(?:F\w+|(P)\w+) \w+ (\S+) {_NUMBER} ?((?(1)NS|[MK]?HZ))\b", statement)
        if not found or not (value := float(found[3])):
            raise _unreadable('FREQUENCY PORT "clk" 25 MHZ;')
        file.frequencies[_name(found[2])] = 1e9 / value if found[1] else value * _UNITS[found[4]]
    elif command == "SYSCONFIG":
        file.sysconfig |= dict(re.findall(_SETTING, statement))
