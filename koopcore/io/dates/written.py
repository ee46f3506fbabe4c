"""A column of dates as datetime64, with day-first or month-first settled from all of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from koopcore.data.calendars import local_or_universal
from koopcore.data.remarks import Remarks, counted, quoted
from koopcore.errors import InputError
from koopcore.io.cells.date_spellings import Spelling, spelling_of
from koopcore.io.cells.numerals import is_missing
from koopcore.io.cells.shapes import Shaped

DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
NO_DATE = np.datetime64("NaT", "us")
_LATEST_SHORT_YEAR = 2049

TimesOfDay = Callable[[], np.ndarray | None]


@dataclass(frozen=True)
class Dates:
    """datetime64, or timedelta64 for bare times of day; and the order of the date's parts."""

    stamps: np.ndarray
    order: str | None


class _Parts:
    """The parts of every cell: `parts["month"]` is 0 where a cell has no month."""

    def __init__(self, cells: pa.Array) -> None:
        self.shaped = Shaped.of(cells)
        self.spellings = [spelling_of(shape) or Spelling() for shape in self.shaped.shapes]

    def __getitem__(self, part: str) -> np.ndarray:
        numbers = self.shaped.integers([s.spans.get(part, (0, 0)) for s in self.spellings])
        fixed = np.array([s.fixed.get(part, 0) for s in self.spellings])
        return numbers + fixed[self.shaped.codes] if fixed.any() else numbers

    def __contains__(self, part: str) -> bool:
        return any(part in s.spans or part in s.fixed for s in self.spellings)

    def where(self, *parts: str) -> np.ndarray:
        """The cells that have any of `parts`."""
        has = [any(part in s.spans or part in s.fixed for part in parts) for s in self.spellings]
        return np.array(has)[self.shaped.codes]


def calendar_dates(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Dates from their parts; NaT where there is no such date."""
    valid = (year > 0) & (year < 10_000) & (month > 0) & (month < 13) & (day > 0) & (day < 32)
    if not valid.any():
        return np.full(len(valid), NO_DATE)
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(int)
    # A table of month starts is much quicker than converting every row.
    starts = np.arange(months.min(), months.max() + 2).astype("M8[M]").astype("M8[D]")
    months -= months.min()
    dates = starts[months] + np.where(valid, day - 1, 0).astype(int)
    return np.where(valid & (dates < starts[months + 1]), dates.astype("M8[us]"), NO_DATE)


def full_years(short: np.ndarray) -> np.ndarray:
    """Two-digit years as the shortest unbroken span that ends by 2049."""
    seen = np.flatnonzero(np.bincount(short))
    last = seen[np.argmax(np.diff(np.r_[seen, seen[0] + 100]))]
    end = _LATEST_SHORT_YEAR - (_LATEST_SHORT_YEAR - last) % 100
    return end - (end - short) % 100


def parse_dates(
    cells: pa.Array,
    name: str,
    order: str | None,
    remarks: Remarks,
    beside: TimesOfDay = lambda: None,
) -> Dates:
    """`beside` gives the times of day from another column, which may settle the dates' order."""
    try:
        stamps = pc.cast(cells, pa.timestamp("us")).to_numpy(zero_copy_only=False)
        return Dates(stamps, "ymd")
    except pa.ArrowInvalid:
        pass
    parts = _Parts(cells)
    if "interval" in parts:
        remarks.note(f"{quoted(name)} holds intervals, and the start of each is its time.")
    dated = parts.where("year", "final")
    if dated.any():
        days, chosen = _days(parts, cells, name, order, remarks, beside)
        stamps = _with_clock(days, parts)
    else:
        stamps, chosen = _time_of_day(parts), None
        stamps[~parts.where("minute")] = np.timedelta64("NaT")
    bad = np.flatnonzero(np.isnat(stamps) & ~parts.shaped.each(is_missing, bool))
    if len(bad):
        example = quoted(cells[bad[0]].as_py())
        if len(bad) > max(1, 0.05 * len(cells)):
            how = f" read {DATE_ORDERS[chosen]}" if chosen and "first" in parts else ""
            raise InputError(
                f"{quoted(name)} has {counted(len(bad), 'cell')} like {example} that cannot be "
                f"dates{how}. Choose another date order or time column, or write 2020-12-31."
            )
        remarks.doubt(f"Could not read {counted(len(bad), 'date')}, such as {example}.")
    return Dates(_finest_periods(stamps, parts, remarks), chosen)


def _days(
    parts: _Parts,
    cells: pa.Array,
    name: str,
    order: str | None,
    remarks: Remarks,
    beside: TimesOfDay,
) -> tuple[np.ndarray, str | None]:
    year, month, day = parts["year"], parts["month"], parts["day"]
    digits = [end - start for start, end in (s.spans.get("year", (0, 0)) for s in parts.spellings)]
    short = (np.array(digits) == 2)[parts.shaped.codes]
    if short.any():
        year[short] = full_years(year[short])
    day[~parts.where("day")] = 1
    for period, length in (("quarter", 3), ("half_year", 6)):
        if period in parts:
            month = np.where(parts.where(period), length * (parts[period] - 1) + 1, month)
    if "week" in parts:
        return _week_starts(year, parts["week"]), "ymd"
    if "first" not in parts:
        if "day" not in parts and all(":" in shape for shape in parts.shaped.shapes if shape):
            month = 3 * month - 2 if month.max() == 4 and len(month) > 4 else month  # 1990:4
        return calendar_dates(year, month, day), _plain_order(parts)

    open_order, yearless = parts.where("first"), parts.where("final")
    first, middle, final = parts["first"], parts["middle"], parts["final"]
    layouts = {"dmy": (final, middle, first), "mdy": (final, first, middle)}
    if yearless.any():
        layouts["ymd"] = (first, middle, final)
    readings = {}
    for option, (y, m, d) in layouts.items():
        years = year.copy()
        if yearless.any():
            years[yearless] = full_years(y[yearless])
        readings[option] = calendar_dates(
            years, np.where(open_order, m, month), np.where(open_order, d, day)
        )
    example = cells[int(np.argmax(open_order & (first != middle)))].as_py()
    if order is None:
        clock = (lambda: _time_of_day(parts)) if "hour" in parts else beside
        order = _settled(readings, clock, example, name, remarks)
    elif order not in readings:
        raise InputError(f"Dates like {quoted(example)} end with the year. Choose dmy or mdy.")
    if "day" in parts:
        remarks.doubt(
            f"{quoted(name)} mixes spellings of dates, as when a spreadsheet converts only some "
            "and swaps their day and month. Check them."
        )
    return readings[order], order


def _plain_order(parts: _Parts) -> str:
    """The order of dates that leave no doubt."""
    spans = parts.spellings[int(np.argmax(parts.shaped.counts()))].spans
    leading = min(spans, key=spans.__getitem__, default="year")
    return "ymd" if leading == "year" else "dmy" if spans.get("day", (9,))[0] == 0 else "mdy"


def _week_starts(year: np.ndarray, week: np.ndarray) -> np.ndarray:
    """The Monday of each ISO week, of which the first holds 4 January."""
    fourth = calendar_dates(year, np.where((week > 0) & (week < 54), 1, 0), np.full(len(year), 4))
    weekday = (fourth.astype("M8[D]").astype(int) % 7 + 3) % 7
    return fourth + (7 * (week - 1) - weekday).astype("m8[D]")


def _settled(
    readings: dict[str, np.ndarray], clock: TimesOfDay, example: str, name: str, remarks: Remarks
) -> str:
    """The order in which all dates exist; failing that, the one in which they are evenly spaced."""
    invalid = {order: np.count_nonzero(np.isnat(days)) for order, days in readings.items()}
    possible = [order for order in readings if invalid[order] == min(invalid.values())]
    if "/" in example and "mdy" in possible:
        possible.sort(key=lambda order: order != "mdy")
    if len(possible) == 1:
        remarks.note(f"Dates like {quoted(example)} can only be {DATE_ORDERS[possible[0]]}.")
        return possible[0]
    time_of_day = clock()
    disorder = {
        order: (*_disorder(readings[order]), _stops_overnight(readings[order], time_of_day))
        for order in possible
    }
    best, runner_up = sorted(possible, key=disorder.__getitem__)[:2]
    said = f"Dates like {quoted(example)} were read {DATE_ORDERS[best]}"
    if disorder[best] < disorder[runner_up] and disorder[best][:2] == (0, 0):
        remarks.note(f"{said}, the only order in which they are evenly spaced.")
    elif disorder[best][0] == 0 < disorder[runner_up][0]:
        remarks.note(f"{said}, the only order in which they follow each other.")
    elif not np.array_equal(readings[best], readings[runner_up], equal_nan=True):
        remarks.doubt(
            f"{said}, but {quoted(name)} is ambiguous: it could be {DATE_ORDERS[runner_up]}. "
            f"Set the date order to {runner_up} if it is."
        )
    return best


def _disorder(dates: np.ndarray) -> tuple[int, int]:
    """Whether the dates double back, and how many of their steps are far from the usual one."""
    days = dates[~np.isnat(dates)].astype("M8[D]").astype(int)
    moves, steps = np.diff(days), np.diff(np.sort(days))
    steps = steps[steps > 0]
    if not len(steps):
        return 0, 0
    ratios = steps / np.median(steps)
    doubles_back = (moves > 0).any() and (moves < 0).any()
    return int(doubles_back), int(np.count_nonzero((ratios > 5) | (ratios < 0.5)))


def _stops_overnight(dates: np.ndarray, time_of_day: np.ndarray | None) -> bool:
    """Whether a change of date takes longer than any step within a day."""
    if time_of_day is None or time_of_day.dtype.kind != "m":
        return False
    stamps = np.sort(dates + time_of_day)
    stamps = stamps[~np.isnat(stamps)]
    steps = np.diff(stamps) / np.timedelta64(1, "s")
    overnight = np.diff(stamps.astype("M8[D]")).astype(bool)
    return bool(steps[overnight].max(initial=0) > 2 * steps[~overnight].max(initial=0))


def _time_of_day(parts: _Parts) -> np.ndarray:
    hour, minute, second = parts["hour"], parts["minute"], parts["second"]
    if "half_day" in parts:
        half = parts["half_day"]
        hour = np.where(half > 0, hour % 12 + 12 * (half - 1), hour)
    if "days" in parts:
        hour += 24 * parts["days"]
    microseconds = ((hour * 60 + minute) * 60 + second) * 1_000_000
    if "fraction" in parts:
        microseconds += parts["fraction"] * parts["microseconds_per_digit"]
    clock = microseconds.astype("m8[us]")
    clock[(second > 60) | ((minute > 59) & parts.where("hour"))] = np.timedelta64("NaT")
    return clock


def _with_clock(days: np.ndarray, parts: _Parts) -> np.ndarray:
    if "minute" not in parts and "hour" not in parts:
        return days
    local = days + _time_of_day(parts)
    if "zone_sign" not in parts:
        return local
    east = parts["zone_sign"] * (60 * parts["zone_hour"] + parts["zone_minute"])
    # In '10:00-11:00', what looks like a zone is the end of an interval.
    lengths = (-east - (local - days) / np.timedelta64(1, "m"))[~np.isnat(local)] % 1440
    if len(np.unique(east)) > 3 and np.mean(lengths == np.median(lengths)) > 0.9:
        return local
    return local_or_universal(local, local - east.astype("m8[m]"))


def _finest_periods(stamps: np.ndarray, parts: _Parts, remarks: Remarks) -> np.ndarray:
    """Statistical offices list quarters and months in one column; they are different series."""
    if "quarter" in parts and "month" in parts:
        quarters = parts.where("quarter")
        remarks.doubt(f"Left out {counted(quarters.sum(), 'quarterly row')} among monthly ones.")
        return np.where(quarters, NO_DATE, stamps)
    return stamps
