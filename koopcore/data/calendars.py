"""The step of a dated series: trading days, calendar days, months, or a faster clock."""

from dataclasses import replace

import numpy as np
import pandas as pd

from koopcore.data.remarks import counted
from koopcore.data.sampling import Clock, median_step, numeric_clock

DAY = 86_400.0
YEAR = 365.25 * DAY
_SECONDS = {
    "years": YEAR,
    "months": YEAR / 12,
    "weeks": 7 * DAY,
    "days": DAY,
    "hours": 3600.0,
    "minutes": 60.0,
    "seconds": 1.0,
    "milliseconds": 1e-3,
}
TIME_UNITS = tuple(_SECONDS)
LONGEST_HOLIDAY = 4  # trading days; a longer closure breaks the path
_TRADING_DAYS = {5: 252, 6: 312}  # in a year, by the length of the working week
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_LASTING = 6  # weeks; a weekday that is traded or closed for so long has changed the calendar
_RHYTHMS = {1: "monthly", 3: "quarterly", 6: "half-yearly", 12: "yearly"}


def units_per_year(unit: str, days_per_year: float = 365.25) -> float:
    """How many of `unit` make a year. On a trading calendar, a day is a trading day."""
    count = YEAR / _SECONDS[unit]
    return count * days_per_year / 365.25 if _SECONDS[unit] <= DAY else count


def step_in_unit(clock: Clock, unit: str) -> float:
    """The step of a dated clock in one of `TIME_UNITS`."""
    if unit == clock.unit:
        return clock.step
    per_year = (units_per_year(name, clock.days_per_year) for name in (unit, clock.unit))
    return float(f"{clock.step * next(per_year) / next(per_year):.15g}")


def clock_text(duration: np.timedelta64) -> str:
    """'10:00:01.5'. The hours go on past 24, as a spreadsheet's do."""
    length = pd.Timedelta(duration)
    seconds, fraction = divmod(abs(length), pd.Timedelta(seconds=1))
    text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    decimals = f".{fraction.value:09}".rstrip("0").rstrip(".")
    return ("-" if duration < np.timedelta64(0, "s") else "") + text + decimals


def without_zone(dates: pd.DatetimeIndex) -> np.ndarray:
    """Local dates for a series stamped at one time of day; otherwise UTC, which never jumps."""
    if dates.tz is None:
        return dates.to_numpy()
    return local_or_universal(dates.tz_localize(None).to_numpy(), dates.tz_convert(None).to_numpy())


def local_or_universal(local: np.ndarray, universal: np.ndarray) -> np.ndarray:
    known = local[~np.isnat(local)]
    time_of_day = known - known.astype("M8[D]")
    return local if np.all(time_of_day == time_of_day[:1]) else universal


def dated_clock(stamps: np.ndarray, joined: np.ndarray, skipped: np.ndarray) -> Clock:
    """The clock of sorted datetime64 or timedelta64 `stamps`, starting at 0.

    `joined` marks neighbours of the same path, and `skipped` those with a missing value between.
    """
    if np.datetime_data(stamps.dtype)[0] in ("Y", "M"):
        stamps = stamps.astype(f"{stamps.dtype.char}8[s]")
    seconds = (stamps - stamps.min()) / np.timedelta64(1, "s")
    candidates = joined & ~skipped
    typical = median_step(np.diff(seconds)[candidates])
    if typical < 0.8 * DAY or stamps.dtype.kind == "m":
        clock = numeric_clock(seconds, candidates)
        natural = ("days", "hours", "minutes")
        unit = next((unit for unit in natural if clock.step >= _SECONDS[unit]), "seconds")
        return _in_unit(clock, _SECONDS[unit], unit)

    days, change = seconds / DAY, ""
    # A daily reading is still daily when the clocks change or it is taken a little late.
    if np.mean(np.abs(days - np.round(days)) < 0.1) > 0.95:
        whole = np.round(days)
        if np.all(np.diff(whole)[joined] > 0):
            days = whole
            dates = stamps.min().astype("M8[D]") + days.astype(int)
            is_open, change = _working_week(dates)
            if trading := _trading_clock(dates, is_open, joined, skipped):
                return replace(trading, rhythm=trading.rhythm + change)
    clock = _monthly_clock(days, candidates) or _daily_clock(days, candidates)
    daily = clock.rhythm and clock.step < 2 / 365.25
    return replace(clock, rhythm=clock.rhythm + change) if daily else clock


def _in_unit(clock: Clock, size: float, unit: str) -> Clock:
    return replace(clock, times=clock.times / size, step=clock.step / size, unit=unit)


def _daily_clock(days: np.ndarray, candidates: np.ndarray) -> Clock:
    steps = np.diff(days)[candidates]
    if np.mean(steps == 7) > 0.6:
        # Holidays move a weekly reading by a day or two.
        weeks = np.round((days - median_step(days % 7)) / 7)
        if np.all(np.diff(weeks)[candidates] > 0):
            days = 7 * (weeks - weeks.min())
    clock = numeric_clock(days, candidates)
    rhythm = {1.0: "The dates are calendar days, 365.25 to a year.", 7.0: "The dates are weekly."}
    said = "" if clock.uneven else rhythm.get(clock.step, "")
    return replace(_in_unit(clock, 365.25, "years"), rhythm=said)


def _monthly_clock(days: np.ndarray, candidates: np.ndarray) -> Clock | None:
    steps = np.diff(days)[candidates]
    if steps.max() < 27:
        return None
    months = np.diff(days) * 12 / 365.25
    whole = np.round(months)
    fits = ((whole >= 1) & (np.abs(months - whole) < 0.2))[candidates]
    fixed_days = len(steps) > 5 and steps[0] < 360 and np.ptp(steps) == 0
    if fits.mean() < 0.9 or fixed_days:
        return None
    # The last row is often the month so far, which is no whole step.
    months[candidates] = np.where(fits, whole[candidates], months[candidates])
    clock = numeric_clock(days[0] * 12 / 365.25 + np.r_[0, np.cumsum(months)], candidates)
    rhythm = None if clock.uneven else _RHYTHMS.get(round(clock.step))
    said = f"The dates are {rhythm}." if rhythm else ""
    return replace(_in_unit(clock, 12, "years"), rhythm=said)


def _working_week(dates: np.ndarray) -> tuple[np.ndarray, str]:
    """The weekdays that are open for most of the rows, and a sentence if that changes part-way."""
    week, weekday = np.divmod(dates.astype(int) + 3, 7)  # Monday first
    week -= week.min()
    counts = np.bincount(7 * week + weekday, minlength=7 * (week.max() + 1)).reshape(-1, 7)
    counts = counts[counts.any(axis=1)]
    totals, rows = counts.sum(axis=0), counts.sum(axis=1)
    is_open, changed = totals > 0.1 * totals.max(), []
    if len(counts) < 2 * _LASTING:
        return is_open, ""
    full = np.count_nonzero(counts, axis=1) > 3
    for day in sorted(np.argsort(totals, kind="stable")[:2]):
        traded = counts[:, day] > 0
        is_open[day] &= 2 * rows[traded].sum() > len(dates)
        odd = (traded != is_open[day])[full]
        lasting = np.convolve(np.r_[odd, 0], np.ones(_LASTING)).max() == _LASTING
        if lasting or (not is_open[day] and odd.sum() >= _LASTING):
            changed.append(f"{_WEEKDAYS[day]}s have values in {traded.sum():,}")
    said = (
        f" The calendar changes part-way: {' and '.join(changed)} of the {len(counts):,} weeks."
        " That of most rows is used; a window is judged on its own."
    )
    return is_open, said if changed else ""


def _trading_clock(
    dates: np.ndarray, is_open: np.ndarray, joined: np.ndarray, skipped: np.ndarray
) -> Clock | None:
    """One step from each trading day to the next, if the dates leave out a weekend."""
    span = int((dates.max() - dates.min()).astype(int))
    if span < 21:
        is_open = np.arange(7) < 5
        if not np.is_busday(dates).all() or np.all(np.diff(dates.astype(int))[joined] < 3):
            return None
    per_year = _TRADING_DAYS.get(int(is_open.sum()))
    if per_year is None:
        return None
    elapsed = np.busday_count(dates.min(), dates, weekmask=is_open.tolist())
    steps = np.diff(elapsed)
    if np.mean(steps[joined] == 1) < 0.7:
        return None

    short = joined & (steps <= 1 + LONGEST_HOLIDAY)
    # Holidays do not come four in a row: that is a stretch of weekly or monthly readings.
    long = joined & (steps > 2)
    slow = np.convolve(np.convolve(long, np.ones(4)) == 4, np.ones(4), "valid") > 0
    short &= ~slow
    closed = short & (steps > 1)
    blank, absent = np.count_nonzero(closed & skipped), np.count_nonzero(closed & ~skipped)
    # Holidays come several times a year, and a file either lists them all or none.
    blanks_are_holidays = blank > absent and blank >= 3 * np.count_nonzero(joined) / per_year
    linked = short if blanks_are_holidays else short & ~(closed & skipped)
    ticks = elapsed[0] + np.r_[0, np.cumsum(np.where(linked, 1, steps))]
    if not joined.all():
        first = np.maximum.accumulate(np.where(np.r_[False, joined], 0, np.arange(len(dates))))
        ticks += elapsed[first] - ticks[first]
    rhythm = (
        f"The dates are trading days, {per_year} to a year: weekends and holidays are one step"
        + (", and days without a value are taken as holidays." if blanks_are_holidays else ".")
    )
    if slow.any():
        rhythm += (
            f" The calendar changes part-way: {counted(slow.sum(), 'step')} are weekly or slower,"
            " and form no pairs. Choose a window to fit those."
        )
    return Clock(ticks / per_year, linked, 1 / per_year, False, "years", rhythm, per_year)
