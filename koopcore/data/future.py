"""The data's own clock and calendar, carried on past its last value."""

import numpy as np

from koopcore.data.calendars import DAY, YEAR
from koopcore.data.dataset import Dataset
from koopcore.data.transforms import Moments, epoch_seconds

_LAST_DATE = 253_370_000_000  # In seconds: the year 9999.
_RECENT = 100_000


def last_time(data: Dataset) -> float:
    if data.times is None:
        return float((len(data) - 1 - data.offsets[-2]) * data.dt)
    return float(data.times[-1])


def _pace(data: Dataset) -> tuple[float, float]:
    """The last stamp, and how far the stamps move in a unit of time. Dates count in seconds."""

    def measure() -> tuple[float, float]:
        assert data.stamps is not None
        stamps = data.stamps[-_RECENT:]
        if stamps.dtype.kind in "Mm":
            zero = np.zeros((), stamps.dtype)
            stamps = (stamps - zero) / np.timedelta64(1, "s")
        linked = ~np.isin(np.arange(len(data) - len(stamps) + 1, len(data)), data.offsets)
        elapsed = np.diff(data.clock()[-_RECENT:])[linked].sum()
        pace = np.diff(stamps)[linked].sum() / elapsed if elapsed else 1.0
        # Holidays and leap days leave a record's own year a little off the calendar's.
        yearly = data.stamps.dtype.kind == "M" and data.time_unit == "years"
        return float(stamps[-1]), YEAR if yearly and abs(pace / YEAR - 1) < 0.06 else float(pace)

    return data.memo.get("pace", measure)


def moments_after(data: Dataset, times: np.ndarray) -> Moments:
    """`times` count from the last value."""
    if data.stamps is None or data.stamps.dtype.kind != "M":
        return Moments(last_time(data) + times)
    last, pace = _pace(data)
    return Moments(last_time(data) + times, last + pace * times)


def moments_of(data: Dataset) -> Moments:
    return Moments(data.clock(), epoch_seconds(data.stamps))


def stamps_after(data: Dataset, times: np.ndarray) -> np.ndarray | None:
    """Dates, ages or times as the source would give them; None if they run off the calendar."""
    if data.stamps is None:
        return last_time(data) + times
    last, pace = _pace(data)
    kind, moved = data.stamps.dtype.kind, pace * times
    if kind not in "Mm":
        return last + moved
    if not np.abs(last + moved).max() < _LAST_DATE:
        return None
    end = data.stamps[-1].astype(f"{kind}8[us]")
    steps = times / data.dt
    if kind == "M" and pace * data.dt > 0.99 * DAY and np.allclose(steps, steps.round()):
        return _whole_steps(data, end, steps.round(), pace * data.dt)
    digits = 0 if abs(moved[-1]) > 60 * len(moved) else 6
    return end + np.round(moved.round(digits) * 1e6).astype("m8[us]")


def _whole_steps(
    data: Dataset, end: np.datetime64, steps: np.ndarray, seconds: float
) -> np.ndarray:
    """On the same day of the month for monthly data, and on weekdays for trading days."""
    assert data.stamps is not None
    day, months = end.astype("M8[D]"), seconds / (YEAR / 12)
    recent = data.stamps[-60:].astype("M8[D]")
    if months > 0.9 and abs(months - round(months)) < 0.02:
        month = day.astype("M8[M]")
        later = month + (steps * round(months)).astype(int)
        closing = ((recent + 1).astype("M8[M]") > recent.astype("M8[M]")).all()
        same = later.astype("M8[D]") + (31 if closing else day - month.astype("M8[D]"))
        days = np.minimum(same, (later + 1).astype("M8[D]") - 1)
    elif seconds < 2 * DAY and len(recent) > 10 and np.is_busday(recent).all():
        days = np.busday_offset(day, np.round(steps * seconds / DAY * 5 / 7).astype(int))
    else:
        days = day + np.round(steps * seconds / DAY).astype(int)
    return end + (days - day)
