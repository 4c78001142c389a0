"""What can be wrong with a signal: each kind of fault, with its likely cause and its remedy."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

Severity = Literal["error", "warning"]


@dataclass(frozen=True, kw_only=True)
class Finding:
    """All faults of one kind. An error is what a chip would misread or reject, or a width
    outside its window; a warning is a risk."""

    kind: str
    rule: str
    """The id of the rule in docs/chips.md."""
    severity: Severity
    time: float
    """Of the first one, in seconds."""
    count: int
    problem: str
    advice: str
    worst: float | None = None
    """The time that is furthest past `limit`, where the fault is one of timing."""
    limit: float | None = None

    @property
    def message(self) -> str:
        return f"{self.problem} {self.advice}"

    def to_json(self) -> dict[str, Any]:
        return {
            "rule": self.rule,
            "severity": self.severity,
            "time_s": self.time,
            "count": self.count,
            "message": self.message,
            "kind": self.kind,
            "worst_s": self.worst,
            "limit_s": self.limit,
        }


class FindingKind(NamedTuple):
    """A kind of finding. Its texts are templates, which `SignalJudge` fills in."""

    rule: str
    severity: Severity
    problem: str
    advice: str


WIDTH_FAULTS = ("zero_short", "zero_long", "one_short", "one_long")

_OVER = "up to {worst}, {excess} over the limit of {limit}."
_UNDER = "as little as {worst}, {excess} under the limit of {limit}."
_WIDTHS = "Aim for zeros of {zero} and ones of {one}."
_GAP = "The {idle} time is too short after a "
_GAP_ADVICE = (
    "Some parts sold as {chip} then lose bits, and others do not. The driver is probably timed for "
    "an older edition. Aim for zeros of {zero} and ones of {one}, in a period of {period}."
)
_SILENT = "The line is silent for up to {worst}"
_REPEAT = "The sender probably writes only when the picture changes; repeat the last frame sooner."
_DEMO = _SILENT + ", and after {limit} a chip starts its demo pattern"

KINDS = {
    "no_signal": FindingKind(
        "A1", "error",
        "There is no whole pulse: the line stays {level}.",
        "Check the probe, its ground and the sender's pin, and record while frames are sent, at "
        "24 MHz or more.",
    ),
    "wrong_picture": FindingKind(
        "A1", "error",
        "The colours are not those that were expected: {difference}.",
        "Check the driver's pixel count and its order of colours.",
    ),
    "inverted": FindingKind(
        "A4", "error",
        "The polarity is inverted: {chip} wants {active} pulses on a line that idles {idle}, and "
        "this signal has {idle} pulses.",
        "The driver is probably set up for another chip, or ignores its invert option. Invert "
        "the pin, or add or remove an inverting level shifter.",
    ),
    "idle_level": FindingKind(
        "A7", "error",
        "The idle level is wrong: the line rests {active} between frames, where {chip} needs it "
        "{idle}, so the chips see no reset.",
        "The bits have the right polarity; the output probably falls back to {active} when a "
        "transfer ends. Set its idle level to {idle}, from power-up on.",
    ),
    "held": FindingKind(
        "A5", "error",
        "The line stays {active} for up to {worst}, away from its idle level. That is neither a "
        "bit nor a reset, and a frame that it interrupts is lost.",
        "Make sure that the output rests {idle} after each transfer, and that no interrupt can "
        "stop the sender inside a pulse.",
    ),
    "held_off": FindingKind(
        "E7", "warning",
        "The line is held {active} for up to {worst}, and after {limit} the outputs turn off.",
        "Unless that is meant, keep the line at its idle level, {idle}, between frames.",
    ),
    "zero_long": FindingKind(
        "A4", "error",
        "Zeros are too long: " + _OVER,
        "A chip may read them as ones, which shows as bright or wrong colours. The driver is "
        "probably timed for another chip, or its clock is too coarse. " + _WIDTHS,
    ),
    "zero_short": FindingKind(
        "A4", "error",
        "Zeros are too short: " + _UNDER,
        "A chip may miss them, which shifts all later bits. The driver may be timed for a faster "
        "chip, or a slow level shifter shortens its pulses. " + _WIDTHS,
    ),
    "one_long": FindingKind(
        "A4", "error",
        "Ones are too long: " + _OVER,
        "If all are, the driver is timed for a slower chip; if few are, interrupts stretch "
        "them, so send by DMA or with interrupts off. " + _WIDTHS,
    ),
    "one_short": FindingKind(
        "A4", "error",
        "Ones are too short: " + _UNDER,
        "A chip may read them either way. If they are few, they are probably zeros that an "
        "interrupt stretched, so send by DMA or with interrupts off; if many, the driver is timed "
        "for another chip. " + _WIDTHS,
    ),
    "same_bit": FindingKind(
        "A4", "error",
        "Pulses come in two widths, {short} and {long}, but {chip} reads both as {bit}s.",
        "The driver is timed for a much {pace} chip. " + _WIDTHS,
    ),
    "other_speed": FindingKind(
        "A4", "error",
        "The sender runs at {rate}, with pulses of {widths}, and {chip} is made for about {own}.",
        "{cause}",
    ),
    "runt": FindingKind(
        "A4", "warning",
        "Some pulses last as little as {worst}; a zero is sure to be read only from {limit} on.",
        "If they are few, they are probably ringing: put 100 Ω in series with the data pin, and "
        "shorten the ground lead. " + _WIDTHS,
    ),
    "stretched": FindingKind(
        "A4", "warning",
        "Some pulses last up to {worst}, longer than the longest bit period, {limit}.",
        "Interrupts probably stretch them, and a stretched zero is read as a one. Send by DMA "
        "or with interrupts off.",
    ),
    "cut": FindingKind(
        "A9", "error",
        "Some pulses are cut in two, by a gap of as little as {worst}. A chip may count both "
        "parts, so the colours shown here may not be those that were sent.",
        "That is ringing or crosstalk. Put 100 Ω in series with the data pin, run a ground wire "
        "beside the data wire, and shorten the probe's ground lead.",
    ),
    "first_pulse": FindingKind(
        "A4", "warning",
        "A frame's first pulse lasts {width}, far longer than its other pulses let one expect, "
        "so it is read as a one.",
        "It is probably a zero that was stretched while the sender started, as by a cache miss. "
        "The first pixel then shows a colour that was not sent. Run that code from RAM, or use "
        "DMA.",
    ),
    "slow_edges": FindingKind(
        "A4", "error",
        "The edges are too slow: measured at the chip's own input level of {level}, {what} last "
        "{width}, and the limit is {bound}.",
        "A slow level shifter, such as one made for I²C, or a long cable does that. Use a "
        "74AHCT125 or the like.",
    ),
    "no_reset": FindingKind(
        "A5", "error",
        "Runs of {pixels} follow each other with gaps of only {gap}. The chips take them for "
        "one long frame, and show nothing new until the line rests.",
        "If each run is a frame, raise the driver's reset time to {reset}. If they are parts of "
        "one frame, record several frames to show that.",
    ),
    "odd_length": FindingKind(
        "A5", "warning",
        "A frame has {bits} bits, and the frames around it have {usual}.",
        "{cause}",
    ),
    "foreign_header": FindingKind(
        "C1", "error",
        "Every frame starts with a header of {others}, which {chip} would show as pixels.",
        "Name the chip with --chip.",
    ),
    "spike": FindingKind(
        "A9", "warning",
        "The line has spikes, as short as {worst}. Those under {limit} are not counted as bits.",
        "They are probably ringing or crosstalk, which a real chip may not ignore. Put 100 Ω in "
        "series with the data pin, and run a ground wire beside the data wire.",
    ),
    "gap_after_zero": FindingKind("A4", "warning", _GAP + "zero: " + _UNDER, _GAP_ADVICE),
    "gap_after_one": FindingKind("A4", "warning", _GAP + "one: " + _UNDER, _GAP_ADVICE),
    "period_impossible": FindingKind(
        "A4", "error",
        "Bits come faster than {chip} can ever take them: the period is " + _UNDER,
        "Slow the sender to a bit period of {period}.",
    ),
    "period_short": FindingKind(
        "A4", "warning",
        "The bit period is too short: " + _UNDER,
        "Chips far down the strip may lose bits. Slow the sender to {period} a bit.",
    ),
    "period_long": FindingKind(
        "A4", "warning",
        "The bit period is too long: " + _OVER,
        "The sender's clock is probably slower than its driver assumes. Aim for {period} a bit.",
    ),
    "unclear_gap": FindingKind(
        "A5", "error",
        "The line idles for {worst}, more than a pause ({pause}) and less than a reset "
        "({limit}): a chip may or may not reset.",
        "Between frames, raise the driver's reset time to {reset}. Inside a frame, an interrupt "
        "or an empty buffer stalls the sender; send by DMA or with interrupts off.",
    ),
    "reset_long": FindingKind(
        "A5", "warning",
        "Frames are up to {worst} apart, and the datasheet allows a reset of at most {limit}.",
        "That is probably harmless; to be sure, repeat the last frame sooner.",
    ),
    "standby": FindingKind(
        "B3", "warning", _SILENT + ", and after {limit} the chips go dark, in standby.", _REPEAT
    ),
    "changeover": FindingKind(
        "C4", "warning",
        _SILENT + ", and after each {limit} a chip changes between DIN and its backup input, "
        "FDIN, so it may miss the next frames.",
        _REPEAT,
    ),
    "demo": FindingKind("F2", "warning", _DEMO + ".", _REPEAT),
    "demo_or_backup": FindingKind(
        "E8", "warning", _DEMO + ", or changes to FDIN if that carries frames (E5).", _REPEAT
    ),
    "bad_header": FindingKind(
        "C2", "error",
        "The header {header} is not valid, so the chips ignore the frame.",
        "{cause}",
    ),
    "fdin_only": FindingKind(
        "C4", "warning",
        "The header FFFFF5 00000A selects FDIN only. With no backup line, the first chip is then "
        "deaf until its power is cycled.",
        "Some libraries have two modes swapped: DIN only is FFFFFA 000005, and normal mode is "
        "FFFFFF 000000.",
    ),
    "test_header": FindingKind(
        "C8", "warning",
        "The header FFFFF0 00000F selects the factory test, which is not documented.",
        "Send FFFFFF 000000 for normal mode.",
    ),
    "current_range": FindingKind(
        "C5", "warning",
        "The header's currents, {codes}, have bit {bit} set, which the datasheet wants clear.",
        "Send codes of at most {top}. If these are pixel data, the header lacks its currents.",
    ),
    "test_bit": FindingKind(
        "E2", "error",
        "The packet {packet} starts with FF, so it sets currents, and its last bit selects test "
        "mode, which turns the outputs off.",
        "This is probably {colour} sent unclamped: limit each pixel's first byte to FE.",
    ),
    "mixed_packets": FindingKind(
        "E3", "warning",
        "The packet {packet}, among levels, starts with FF, so it sets currents and no colour.",
        "This is probably a level sent unclamped: limit each pixel's first byte to FE, and send "
        "currents as a frame of their own.",
    ),
    "leftover": FindingKind(
        "A6", "error",
        "A frame of {bits} bits is not {whole}: {left} left over, which no chip shows.",
        "{cause}",
    ),
    "doubtful": FindingKind(
        "A4", "warning",
        "The recording is too coarse to judge some widths: {what} measure {worst}, {excess} past "
        "the limit of {limit}, but a sample takes {resolution}.",
        "That may be the analyser's doing and not the sender's; record at a higher rate to know.",
    ),
    "coarse": FindingKind(
        "A4", "warning",
        "The recording is too coarse to judge widths closely: a sample takes {resolution}.",
        "That is no fault of the sender; record at {rate} or more.",
    ),
    "unreadable": FindingKind(
        "A4", "warning",
        "The recording is too coarse to judge: a sample takes {resolution}, so bits may be lost "
        "or misread, and the frames' content is not judged.",
        "That is no fault of the sender; record at {rate} or more.",
    ),
}  # fmt: skip
