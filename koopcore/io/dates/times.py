"""The time of each row, from a column of dates or numbers and the columns that complete it."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from koopcore.data.remarks import Remarks, counted, listed, quoted
from koopcore.errors import InputError
from koopcore.io.cells import names
from koopcore.io.cells.kinds import Kind
from koopcore.io.dates.numeric import dates_in, duration, within
from koopcore.io.dates.written import calendar_dates, full_years, parse_dates
from koopcore.io.table import COLUMNS_EXAMINED, Column, Table
from koopcore.io.text.preamble import axis_unit

_BEFORE_PRESENT = re.compile(
    r"(?i)before (the )?present|\b(cal ?|k?yrs? ?|ka ?)?b\.?p\b|b2k|\bago\b"
)
_CLOCK_PARTS = ((names.HOUR, 24, 3600), (names.MINUTE, 59, 60), (names.SECOND, 60, 1))


@dataclass(frozen=True)
class Times:
    """`stamps` are floats in `unit`, datetime64 or timedelta64, made from `columns`."""

    stamps: np.ndarray
    columns: list[Column]
    unit: str = ""
    date_order: str | None = None


def read_times(table: Table, column: Column, order: str | None, remarks: Remarks) -> Times:
    if column.kind in (Kind.DATE, Kind.TIME_OF_DAY):
        times = _spelled(table, column, order, remarks)
    elif column.kind is Kind.NUMBER:
        times = from_parts(table, column) or _numeric(table, column, order, remarks)
    else:
        raise InputError(
            f"The time column {quoted(column.name)} holds neither numbers nor dates that can be "
            f"read, but cells like {quoted(column.example)}. Choose another, or use none and "
            "give dt."
        )
    if times.stamps.dtype.kind == "M":
        times = _with_time_of_day(table, times, remarks)
    elif times.stamps.dtype.kind == "m":
        times = _past_midnight(times, remarks)
    remarks.note(f"The times are from {listed(column.name for column in times.columns)}.")
    return times


def counts_backwards(table: Table, times: Times, path: Column | None, remarks: Remarks) -> bool:
    """Whether the times are ages of samples, which grow towards the past."""
    column = times.columns[0]
    title = " ".join([column.name, column.unit, *column.aliases]).replace("_", " ")
    if times.stamps.dtype.kind != "f" or not column.named:
        return False
    stated = bool(_BEFORE_PRESENT.search(title))
    if not stated and not names.mentions(column.name, names.AGE):
        return False
    said = f"{quoted(column.name)} was read as an age, so time runs from its largest value down."
    if stated or times.unit in ("kyr", "Myr") or _BEFORE_PRESENT.search(table.preamble):
        remarks.note(said)
    elif path is not None and not names.is_one_of(path.name, names.SITE):
        remarks.doubt(
            f"{quoted(column.name)} was read as the age of each {quoted(path.name)}, which grows "
            "with time. If it counts back from the present, set the direction to backward."
        )
        return False
    else:
        remarks.doubt(f"{said} If it grows with time, set the direction to forward.")
    return True


def from_parts(table: Table, year: Column) -> Times | None:
    """Dates from a column of years and those for the month, quarter or day that go with it."""
    if year.named and not names.is_one_of(year.name, names.YEAR):
        return None
    if not year.is_whole or not within(year.values, *((0, 9999) if year.named else (1600, 2200))):
        return None
    used = [year]

    def part(vocabulary: frozenset[str], most: int, least: int = 1) -> np.ndarray | None:
        piece = _part(table, used, vocabulary, least, most)
        used.extend(piece[:1] if piece else [])
        return piece[1] if piece else None

    years, ones = year.values.copy(), np.ones(len(year))
    if within(years, 0, 99):
        known = np.isfinite(years)
        years[known] = full_years(years[known].astype(int))
    if (month := part(names.MONTH, 12)) is not None:
        repeats = year.named or _repeats(12 * years + month)
        day = part(names.DAY, 31) if repeats else None
        return Times(calendar_dates(years, month, ones if day is None else day), used, "", "ymd")
    if year.named and (quarter := part(names.QUARTER, 4)) is not None:
        return Times(calendar_dates(years, 3 * quarter - 2, ones), used, "", "ymd")
    if year.named and (day := part(names.DAY_OF_YEAR | names.DAY, 366)) is not None:
        return Times(calendar_dates(years, ones, ones) + duration(86_400 * (day - 1)), used)
    return None


def _part(
    table: Table, used: list[Column], vocabulary: frozenset[str], least: int, most: int
) -> tuple[Column, np.ndarray] | None:
    """A column by its name; without a header, the next column if its values fit."""
    if used[-1].named:
        options = [
            c for c in table.fields[:COLUMNS_EXAMINED] if names.is_one_of(c.name, vocabulary)
        ]
        if vocabulary is names.MONTH:
            options += [
                c for c in table.fields[:COLUMNS_EXAMINED] if names.is_one_of(c.name, names.COUNTER)
            ]
    else:
        options = table.fields[table.fields.index(used[-1]) + 1 : -1][:1]
    for column in options:
        if column in used:
            continue
        if column.kind is Kind.TEXT and vocabulary in (names.MONTH, names.QUARTER):
            values = _spelled_periods(column, "m" if vocabulary is names.MONTH else "q")
        elif column.is_whole and not names.is_one_of(column.name, names.COUNTER):
            values = column.values
        else:
            continue
        if within(values, least, most):
            return column, values
    return None


def _spelled_periods(column: Column, letter: str) -> np.ndarray:
    """Cells such as 'March' and 'M03', or 'Q1', as numbers."""
    encoded = column.cells.dictionary_encode()
    numbers = []
    for word in encoded.dictionary.to_pylist():
        coded = re.fullmatch(rf"(?i){letter}(0?[1-9]|1[0-2])", word)
        month = names.month_number(word) if letter == "m" else None
        numbers.append(int(coded[1]) if coded else month or np.nan)
    return np.array(numbers, float)[encoded.indices.to_numpy()]


def _repeats(stamps: np.ndarray) -> bool:
    if np.all(stamps[1:] > stamps[:-1]) or np.all(stamps[1:] < stamps[:-1]):
        return False
    return bool(np.any(stamps[1:] == stamps[:-1]) or len(pd.unique(stamps)) < len(stamps) / 2)


def _spelled(table: Table, column: Column, order: str | None, remarks: Remarks) -> Times:
    if column.array is not None:
        return Times(column.array, [column])
    dates = parse_dates(column.cells, column.name, order, remarks, lambda: _clock_beside(table))
    if dates.stamps.dtype.kind == "m" and re.fullmatch(r"\d+:\d\d", column.sample[0]):
        remarks.doubt(
            f"Times like {quoted(column.sample[0])} were read as hours and minutes. "
            "If they are minutes and seconds, give dt."
        )
    return Times(dates.stamps, [column], "", dates.order)


def _clock_beside(table: Table) -> np.ndarray | None:
    """The times of day, if they have a column of their own."""
    for column in table.fields[:COLUMNS_EXAMINED]:
        if column.kind is Kind.TIME_OF_DAY:
            with suppress(InputError):
                return _spelled(table, column, None, Remarks()).stamps
    return None


def _numeric(table: Table, column: Column, order: str | None, remarks: Remarks) -> Times:
    values = column.values
    for doubt in column.numbers.remarks.doubts:
        remarks.doubt(doubt)
    if len(column.numbers.unreadable):
        remarks.doubt(f"Could not read {counted(len(column.numbers.unreadable), 'time')}.")
    if (dates := dates_in(column, order, remarks)) is not None:
        return Times(dates, [column])
    return Times(values, [column], _unit(table, column))


def _unit(table: Table, column: Column) -> str:
    words = names.words_of(column.name)
    if written := column.unit or column.numbers.unit:
        return names.time_unit_in(written) or written
    if column.named and (unit := names.time_unit_in(column.name)):
        return unit
    if words == ["x", "value"]:
        return axis_unit(table.preamble)
    if names.mentions(column.name, names.YEAR):
        return "years"
    if names.mentions(column.name, names.AGE):
        for line in table.preamble.splitlines()[::-1]:
            explained = re.search(r"(?i)\b(thousand years|years|kyr|ka)\b", line)
            if explained and set(words) <= set(re.findall(r"[a-z0-9]+", line.lower())):
                return names.time_unit_in(explained[0])
    if words[-1:] in (["frame"], ["frames"]):
        return "frames"
    if within(column.values, 1600, 2100) and len(column) > 1:
        # Decimal years show in their step: a month, a quarter, a week or a day.
        per_year = 1 / max(np.nanmax(column.values) - np.nanmin(column.values), 1e-9)
        per_year *= len(column) - 1
        if any(abs(per_year / count - 1) < 0.02 for count in (4, 12, 52, 252, 365)):
            return "years"
    return ""


def _with_time_of_day(table: Table, times: Times, remarks: Remarks) -> Times:
    """Add a separate clock to dates that would otherwise repeat."""
    stamps, used = times.stamps, list(times.columns)
    others = [column for column in table.fields[:COLUMNS_EXAMINED] if column not in used]
    if len(others) < 2 or not _repeats(stamps):
        return times
    if np.any((stamps != stamps.astype("M8[D]")) & ~np.isnat(stamps)):
        return times
    for column in others:
        clock = None
        if column.kind is Kind.TIME_OF_DAY:
            clock = column.array
            if clock is None:
                clock = parse_dates(column.cells, column.name, None, remarks).stamps
        elif names.is_one_of(column.name, names.TIME | names.HOUR) and column.is_whole:
            clock = _compact_clock(column.values)
        if clock is not None and clock.dtype.kind == "m":
            return replace(times, stamps=stamps + clock, columns=[*used, column])
    for vocabulary, most, seconds in _CLOCK_PARTS:
        part = _part(table, used, vocabulary, 0, most) if _repeats(stamps) else None
        if not part:
            break
        used.append(part[0])
        stamps = stamps + duration(seconds * part[1])
    return replace(times, stamps=stamps, columns=used)


def _compact_clock(values: np.ndarray) -> np.ndarray | None:
    """Times of day written as 0930 or 093000."""
    if not within(values, 0, 240_000) or within(values, 0, 59):
        return None
    values = 100 * values if within(values, 0, 2400) else values
    hours, minutes, seconds = values // 10_000, values // 100 % 100, values % 100
    valid = within(minutes, 0, 59) and within(seconds, 0, 59)
    return duration(3600 * hours + 60 * minutes + seconds) if valid else None


def _past_midnight(times: Times, remarks: Remarks) -> Times:
    hours = times.stamps / np.timedelta64(1, "h")
    known = np.flatnonzero(np.isfinite(hours))
    jumps = np.diff(hours[known])
    days = np.cumsum(np.where(np.abs(jumps) > 18, -np.sign(jumps), 0)).astype(int)
    turns = np.count_nonzero(np.abs(jumps) > 18)
    if not turns or not within(hours, 0, 24) or abs(days[-1]) != turns:
        return times
    remarks.note(f"The clock passes midnight {counted(turns, 'time')}.")
    stamps = times.stamps.copy()
    stamps[known[1:]] += days.astype("m8[D]")
    return replace(times, stamps=stamps)
