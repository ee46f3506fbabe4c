"""What the lines above a table declare: its step, the names of its columns, their ranges."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass

from koopcore.data.sampling import parse_step
from koopcore.errors import InputError
from koopcore.io.cells.kinds import kind_of
from koopcore.io.cells.names import time_unit_in

_MARKER = r'[\s"#@%!/;*]*'
_SAMPLING = r"(?:sampl(?:e|ing)|scan|acquisition|log(?:ging)?|record(?:ing)?|frame)"
_STEP = re.compile(
    rf"(?i){_MARKER}(?P<key>(?P<rate>(?:{_SAMPLING}|data) ?(?:rate|freq(?:uency)?)|fs|fps)"
    rf"|(?:{_SAMPLING}|time) ?(?:interval|step|increment)|{_SAMPLING} ?period"
    r"|delta ?[xt]|dt|interval|x ?incr(?:ement)?)"
    r'(?: ?[(\[]?(?P<before>[a-zµμ/]{1,12})[)\]]?)??[\s":=,;]+'
    r"(?P<number>\d+:\d\d:\d\d(?:\.\d+)?|\d*[.,]?\d+(?:e[-+]?\d+|/\d+)?)"
    r'[\s",;]*[(\[]?(?P<after>[a-zµμ/]{1,16})?[)\].]?'
    r'(?:[\s",;]+(?P=number)(?: ?(?P=after))?)*[\s",;]*'  # once for each channel
)
_HERTZ = {"khz": 1e3, "ks/s": 1e3, "mhz": 1e6, "ms/s": 1e6, "ghz": 1e9, "gs/s": 1e9}
_HERTZ |= dict.fromkeys(("", "hz", "fps", "sps", "s/s", "sa/s", "samples/s", "samples/sec"), 1.0)
_THINNED = re.compile(r"(?i)stride|every|skip|decimat|thinn|[sn]sample|downsampl")
_NAMES = re.compile(
    rf"(?i){_MARKER}(?:(?:column|field|channel|variable|signal)(?:s|[ _]?(?:name|title|label)s?)?"
    r'|names|labels)"?(?:\s*[:=]|[\s,;])(.*)'
)
_NUMBERED_NAME = re.compile(rf"(?i){_MARKER}col(?:umn)?[ _.]?(\d{{1,4}})\s*[:=,\s]\s*(\S.*)")
_BOUND = re.compile(r"(?m)^#!\s*SET\s+(min|max)_(\S+)\s+(\S+)\s*$")
_MULTIPLE_OF_PI = re.compile(r"(?i)([-+]?)(?:([\d.]+)\*?)?pi(?:/([\d.]+))?")


@dataclass(frozen=True)
class StatedStep:
    """A step and the `line` that gives it. It is not `certain` if other lines may overrule it."""

    size: float
    unit: str
    line: str
    certain: bool = True


def stated_step(preamble: str) -> StatedStep | None:
    """From a line such as 'Delta_X 0.002' or 'Sample rate: 2 kHz'."""
    steps = [step for line in preamble.splitlines() if (step := step_in(line))]
    if not steps:
        return None
    step = max(steps, key=lambda step: bool(step.unit))
    agree = all(math.isclose(other.size, step.size, rel_tol=1e-3) for other in steps)
    unit = step.unit or axis_unit(preamble)
    return StatedStep(step.size, unit, step.line, agree and not _THINNED.search(preamble))


def axis_unit(preamble: str) -> str:
    """LabVIEW counts time in seconds."""
    return "seconds" if re.search(r"(?m)^\W*X_Dimension\W+Time", preamble) else ""


def step_in(line: str) -> StatedStep | None:
    match = _STEP.fullmatch(" ".join(line[:300].replace("_", " ").split()))
    if not match:
        return None
    number, written = match["number"], re.sub("[µμ]", "u", match["after"] or match["before"] or "")
    with suppress(InputError):
        if ":" in number:
            hours, minutes, seconds = map(float, number.split(":"))
            return StatedStep(parse_step(3600 * hours + 60 * minutes + seconds), "seconds", line)
        if match["rate"] and (hertz := 1e-3 if written == "mHz" else _HERTZ.get(written.lower())):
            return StatedStep(parse_step(1 / parse_step(number) / hertz), "seconds", line)
        # A "rate" in seconds is an interval, as loggers use the word.
        if not written or ("/" not in written and time_unit_in(written)):
            return StatedStep(parse_step(number), time_unit_in(written), line)
    return None


def stated_names(lines: list[str], width: int) -> list[str]:
    """From 'Columns: t, x', or from 'Column 1: t' and so on. Channels leave out the time."""
    numbered = {int(m[1]): m[2].strip() for m in map(_NUMBERED_NAME.match, lines) if m}
    if sorted(numbered) in (list(range(width)), list(range(1, width + 1))) and width > 1:
        return [numbered[place] for place in sorted(numbered)]
    for match in filter(None, map(_NAMES.match, lines)):
        for separator in (r"[,;\t]", r"\s{2,}", r"\s"):
            names = [name for cell in re.split(separator, match[1]) if (name := cell.strip(' "\t'))]
            fits = len(names) == width or (len(names) == width - 1 and "chan" in match[0].lower())
            if names and fits and not any(kind_of(name).is_data for name in names):
                return [""] * (width - len(names)) + names
    return []


def stated_ranges(preamble: str) -> dict[str, tuple[float, float]]:
    """The limits at which columns wrap, by name, from PLUMED's '#! SET min_phi -pi'."""
    bounds = {(end, name): _bound(text) for end, name, text in _BOUND.findall(preamble)}
    ranges = {
        name: (bounds.get(("min", name), math.nan), bounds.get(("max", name), math.nan))
        for _, name in bounds
    }
    return {name: ends for name, ends in ranges.items() if 0 < ends[1] - ends[0] < math.inf}


def _bound(text: str) -> float:
    try:
        if match := _MULTIPLE_OF_PI.fullmatch(text):
            return float(match[1] + (match[2] or "1")) * math.pi / float(match[3] or 1)
        return float(text)
    except (ValueError, ZeroDivisionError):
        return math.nan
