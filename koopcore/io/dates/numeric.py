"""Dates that are written as numbers: 20181010, 1990.12, epoch seconds, spreadsheet serials."""

import numpy as np

from koopcore.data.remarks import Remarks, quoted
from koopcore.io.cells import names
from koopcore.io.dates.written import calendar_dates, full_years
from koopcore.io.table import Column

_EPOCH_UNITS = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_UNIX_EPOCH = np.datetime64("1970-01-01", "us")


def within(values: np.ndarray, least: float, most: float) -> bool:
    """Whether there are values, and all but the missing ones lie between the bounds."""
    return bool(np.fmin.reduce(values) >= least and np.fmax.reduce(values) <= most)


def duration(seconds: np.ndarray) -> np.ndarray:
    """timedelta64, NaT for NaN."""
    known = np.isfinite(seconds)
    result = np.round(np.where(known, seconds, 0) * 1e6).astype(np.int64).astype("m8[us]")
    result[~known] = np.timedelta64("NaT")
    return result


def dates_in(column: Column, order: str | None, remarks: Remarks) -> np.ndarray | None:
    """The dates that a numeric time column encodes, or None if it holds plain times."""
    values = column.values
    says_date = names.mentions(column.name, names.DATE)
    if column.unit and names.time_unit_in(column.unit) and not says_date:
        return None
    if names.is_one_of(column.name, names.COUNTER - {"period"}):
        return None
    dates = (
        (_compact(values, says_date, order) if column.is_whole else _year_dot_month(values))
        or _epoch(values, column)
        or _serial(values, column, says_date)
    )
    if dates is None:
        return None
    remarks.note(f"The numbers in {quoted(column.name)} were read as {dates[1]}.")
    return dates[0]


def has_compact_dates(column: Column) -> bool:
    """Whether a column is YYYYMMDD or longer, which other numbers hardly are by chance."""
    if not (column.is_whole and within(column.values, 1e7, 1e14)) or column.is_constant:
        return False
    return _compact(column.values, False, None) is not None


def _all_dates(values: np.ndarray, *parts: np.ndarray) -> np.ndarray | None:
    dates = calendar_dates(*parts)
    wrong = np.count_nonzero(np.isnat(dates) & np.isfinite(values))
    return dates if wrong <= 0.001 * len(values) else None


def _compact(
    values: np.ndarray, says_date: bool, order: str | None
) -> tuple[np.ndarray, str] | None:
    if order in ("dmy", "mdy") or says_date:
        for option in [order] if order else ["ymd", "dmy", "mdy"]:
            if (dates := _compact_in_order(values, option)) is not None:
                return dates, f"dates in the order {option}"
    for digits in (14, 12, 10, 8, 6):
        scale = 10.0 ** (digits - 4)
        if not within(values, 1700 * scale, 2200 * scale):
            continue
        # Padded to YYYYMMDDhhmmss, which a float holds exactly.
        full = (100 * values + 1) * 1e6 if digits == 6 else values * 10.0 ** (14 - digits)
        month, day, hour, minute, second = (full // 10.0**p % 100 for p in (8, 6, 4, 2, 0))
        dates = _all_dates(values, full // 1e10, month, day)
        if dates is not None and within(hour, 0, 24) and within(np.fmax(minute, second), 0, 60):
            pattern = "YYYYMMDDhhmmss"[:digits]
            return dates + duration(3600 * hour + 60 * minute + second), f"dates, {pattern}"
    return None


def _compact_in_order(values: np.ndarray, order: str) -> np.ndarray | None:
    """DDMMYYYY, MMDDYYYY, or six digits with a two-digit year."""
    if not np.isfinite(values).all():
        return None
    if order != "ymd" and within(values, 1e6, 32e6) and within(values % 1e4, 1700, 2200):
        parts = {order[0]: values // 1e6, order[1]: values // 1e4 % 100, "y": values % 1e4}
    elif within(values, 101, 999_999) and not within(values % 100, 1, 12):
        parts = dict(zip(order, (values // 1e4, values // 100 % 100, values % 100), strict=True))
        parts["y"] = full_years(parts["y"].astype(int))
        if within(values, 1e4, 8e4) and np.ptp(values) < 2 * len(values):
            return None  # as likely spreadsheet serials
    else:
        return None
    return _all_dates(values, parts["y"], parts["m"], parts["d"])


def _year_dot_month(values: np.ndarray) -> tuple[np.ndarray, str] | None:
    """1990.01 to 1990.12, or 01.1990 to 12.1990, over more than one year."""
    if within(values, 1600, 2200):
        scaled = values * 100
        year, month = np.round(scaled) // 100, np.round(scaled) % 100
    elif within(values, 1, 13):
        scaled = values * 10_000
        year, month = np.round(scaled) % 10_000, np.round(scaled) // 10_000
    else:
        return None
    exact = within(np.abs(scaled - np.round(scaled)), 0, 1e-6) and within(year, 1600, 2200)
    if not exact or np.nanmin(year) == np.nanmax(year) or np.nanmin(month) == np.nanmax(month):
        return None
    dates = _all_dates(values, year, month, np.ones(len(values)))
    return None if dates is None else (dates, "years and months")


def _epoch(values: np.ndarray, column: Column) -> tuple[np.ndarray, str] | None:
    stated = names.mentions(column.name, names.DATE | {"timestamp", "epoch", "unix"})
    # Whole days in milliseconds, as pandas writes JSON, are dates on either side of 1970.
    plausible = within(np.abs(values), 0, 1e13) and values.any() and (stated or not column.named)
    if plausible and within(values % 86_400_000, 0, 0):
        return _UNIX_EPOCH + duration(values / 1e3), "milliseconds since 1970"
    for unit, per_second in _EPOCH_UNITS.items():
        # 1990 to 2040, unless the name says that these are dates.
        least, most = (1e8, 4.2e9) if stated else (6.3e8, 2.2e9)
        if within(values / per_second, least, most):
            return _UNIX_EPOCH + duration(values / per_second), f"{unit} since 1970"
    return None


def _serial(values: np.ndarray, column: Column, says_date: bool) -> tuple[np.ndarray, str] | None:
    if within(values, 657_000, 770_000) and (says_date or names.mentions(column.name, {"datenum"})):
        origin, kind = 719_529, "MATLAB serial dates"
    elif (says_date and within(values, 3000, 80_000)) or _steps_by_minutes(values, column):
        origin, kind = 25_569, "spreadsheet serial dates"
    else:
        return None
    seconds = (values - origin) * 86_400
    # Serials are written to five decimals or so, which is about a second.
    whole = np.round(seconds)
    exact = np.count_nonzero(np.diff(whole)) == np.count_nonzero(np.diff(seconds))
    return _UNIX_EPOCH + duration(whole if exact else seconds), kind


def _steps_by_minutes(values: np.ndarray, column: Column) -> bool:
    """Recent serial dates show in a step such as 0.0104167, which is 15 minutes of a day."""
    if not names.mentions(column.name, names.TIME) or not within(values, 30_000, 55_000):
        return False
    step = abs(float(values[1] - values[0])) if len(values) > 1 else 0.0
    minutes = step * 1440
    return (
        0.9 < minutes < 721
        and abs(minutes - round(minutes)) < 0.02
        and abs(1000 * step - round(1000 * step)) > 0.01
    )
