"""Where the year, month, day and time stand in one spelling of a date."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

from koopcore.io.cells.names import folded, month_number
from koopcore.io.cells.shapes import byte_span

_ZONE = (
    r"\s*(?P<half>[AaPp]\.?\s?[Mm]\.?(?![A-Za-z]))?\s*(?:Uhr)?\s*(?P<zone>Z|UTC|[A-Z]{2,3}T)?"
    r"\s*(?:(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?(?!0))?"
)
_FRACTION = r"(?:[.,:](?P<fraction>0+))?"
_CLOCKS = [
    re.compile(pattern + _ZONE + ending)
    for pattern, ending in (
        (r"(?<!0)(?P<hour>0{1,3})[:h](?P<minute>00?)(?::(?P<second>00?))?(?!0)" + _FRACTION, ""),
        (r"(?<=0[ T_])(?P<hour>00?)[.-](?P<minute>00)(?:[.-](?P<second>00))?" + _FRACTION, "$"),
        (r"(?<=0[ T_-])(?P<hour>00)(?P<minute>00)(?P<second>00)?" + _FRACTION, "$"),
        (r"(?<=0[ T])(?P<hour>00?)", "$"),
    )
]
# Hours east of Greenwich, for the zones whose clocks change.
_ZONES = {
    **{"CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "BST": 1, "WEST": 1, "AEST": 10, "AEDT": 11},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"NZST": 12, "NZDT": 13},
}
_FILLERS = re.compile(
    r"t|st|nd|rd|th|er|of|de|del|at|um|г|r|年|月|日|년|월|일"
    r"|(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|mo|di|mi|do|fr|sa|so"
    r"|(mon|diens|donners|frei|sams|sonn)tag|mittwoch|(lun|mar|mercre|jeu|vendre|same)di|dimanche"
    r"|lunes|martes|miercoles|jueves|viernes|sabado|domingo"
)
_UNTIL = re.compile(r"\s*(?:--|[-–—/~]|\.\.|\b(?:to|bis|until)\b)\s*")
_BRACKETED = re.compile(r"[\[(](.+), ?(.+)[\])]")
_PERIODS = {"m": "month", "q": "quarter", "w": "week", "h": "half_year", "s": "half_year"}
# The parts of a date, by the lengths of its numbers (2 for one or two digits) and its words.
# "first", "middle" and "final" are numbers whose order only the whole column can settle.
_LAYOUTS = {
    "4 2 2": "year month day",
    "2 2 4": "first middle year",
    "2 2 2": "first middle final",
    "4 2": "year month",
    "2 4": "month year",
    "2 name 4": "day - year",
    "name 2 4": "- day year",
    "4 name 2": "year - day",
    "2 name 2": "day - year",
    "name 2 2": "- day year",
    "name 4": "- year",
    "4 name": "year -",
    "name 2": "- year",
    "4 period 2": "year - period",
    "period 2 4": "- period year",
    "2 period 4": "period - year",
    "2 period 2": "period - year",
    "period 2 2": "- period year",
}


@dataclass
class Spelling:
    """`spans` holds the bytes of each part that is in digits, and `fixed` those in words."""

    spans: dict[str, tuple[int, int]] = field(default_factory=dict)
    fixed: dict[str, int] = field(default_factory=dict)

    @property
    def has_date(self) -> bool:
        return "year" in self.spans or "final" in self.spans

    @property
    def has_day(self) -> bool:
        return "day" in self.spans or "first" in self.spans


def spelling_of(shape: str) -> Spelling | None:
    """How a shape such as '00 Mar 0000 0:00 PM' spells a date, a time of day or both."""
    if len(shape) > 99 or "0" not in shape:
        return None
    spelling = _moment(shape) or _interval(shape)
    if spelling:
        spelling.spans = {part: byte_span(shape, *span) for part, span in spelling.spans.items()}
    return spelling


def _moment(shape: str) -> Spelling | None:
    return None if len(shape) > 60 else _date(shape) or _date_and_time(shape)


def _interval(shape: str) -> Spelling | None:
    """The start of 'start - end', 'start/end' or '[start, end)'."""
    halves = [(shape[: joint.start()], shape[joint.end() :]) for joint in _UNTIL.finditer(shape)]
    if bracketed := _BRACKETED.fullmatch(shape):
        halves = [(" " + bracketed[1], bracketed[2])]
    for half in reversed(halves):
        start, end = (re.sub(r"\s*\([A-Z/]{3,9}\)$", "", part) for part in half)  # (CET)
        if (first := _moment(start)) is None:
            continue
        last = _moment(end)
        if re.fullmatch(r"PT?(0+[A-Z]+)+", end) or (
            last
            and (last.has_day == first.has_day or ("minute" in first.spans and not last.has_date))
        ):
            first.fixed["interval"] = 1
            return first
    return None


def _date_and_time(shape: str) -> Spelling | None:
    for pattern in _CLOCKS:
        if not (clock := pattern.search(shape)):
            continue
        rest = shape[: clock.start()] + " " * len(clock[0]) + shape[clock.end() :]
        if pattern is _CLOCKS[0] and (duration := re.fullmatch(r"(?:(0{1,6}) days?,?)? *", rest)):
            spelling = Spelling({"days": duration.span(1)} if duration[1] else {})
        elif (dated := _date(rest.rstrip(" :"), timed=True)) and dated.has_day:
            spelling = dated
        else:
            continue
        _add_clock(spelling, clock)
        return spelling
    return None


def _add_clock(spelling: Spelling, clock: re.Match[str]) -> None:
    parts = {part: text for part, text in clock.groupdict().items() if text}
    spans = {part: clock.span(part) for part, text in parts.items() if text.startswith("0")}
    if "fraction" in spans:
        start, end = spans["fraction"]
        digits = min(end - start, 6)
        spans["fraction"] = (start, start + digits)
        spelling.fixed["microseconds_per_digit"] = 10 ** (6 - digits)
        if "second" not in spans:  # a stopwatch: 12:34.5
            spans["second"], spans["minute"] = spans["minute"], spans.pop("hour")
    spelling.spans.update(spans)
    if "half" in parts:
        spelling.fixed["half_day"] = 1 if parts["half"][0] in "Aa" else 2
    if "sign" in parts:
        spelling.fixed["zone_sign"] = -1 if parts["sign"] == "-" else 1
    elif "zone" in parts:
        spelling.fixed.update(zone_sign=1, zone_hour=_ZONES.get(parts["zone"], 0))


def _date(shape: str, timed: bool = False) -> Spelling | None:
    if timed and re.fullmatch(r"0{8}[T_-]?", shape):
        return Spelling({"year": (0, 4), "month": (4, 6), "day": (6, 8)})
    if not re.fullmatch(r"(?!-)([\w\s./:'’()-]|,(?=\s|0000|$))+", shape):
        return None
    spelling, kinds, spans, period = Spelling(), [], [], ""
    for token in re.finditer(r"0+|[^\W\d_]+", shape):
        word = folded(token[0])
        if word[0] == "0":
            kinds.append(str(max(2, len(word))))
        elif month := month_number(word):
            kinds.append("name")
            spelling.fixed["month"] = month
        elif word in _PERIODS:
            kinds.append("period")
            period = _PERIODS[word]
        elif _FILLERS.fullmatch(word) or _FILLERS.fullmatch(token[0]):
            continue
        else:
            return None
        spans.append(token.span())
    layout = _LAYOUTS.get(" ".join(kinds))
    if not layout or (set(kinds) <= {"2", "4"} and not _joined_like_a_date(shape, spans)):
        return None
    if period not in ("", "quarter") and "4" not in kinds:
        return None
    for part, span in zip(layout.split(), spans, strict=True):
        if part != "-":
            spelling.spans[period if part == "period" else part] = span
    return spelling


def _joined_like_a_date(shape: str, spans: list[tuple[int, int]]) -> bool:
    """Tells 1/2/2020 from the numbers 1,2,2020 and 1.5 2020."""
    joints = [shape[left[1] : right[0]].strip() for left, right in pairwise(spans)]
    if joints[0].isalpha():
        return True
    if len(joints) == 1:
        return shape[spans[0][1] : spans[1][0]] in ("-", "/", ":")
    return len(set(joints)) == 1 and joints[0] in ("-", "/", ".", "_")
