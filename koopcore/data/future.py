"""The data's own clock and calendar, carried on past its last value."""

import math
from dataclasses import dataclass

import numpy as np

from koopcore.data import schedules
from koopcore.data.calendars import DAY, TIME_UNITS, YEAR, units_per_year
from koopcore.data.dataset import Dataset
from koopcore.data.timeline import path_numbers, shortest
from koopcore.data.transforms import Moments, epoch_seconds

_LAST_DATE = 253_370_000_000  # In seconds: the year 9999.
_SECOND = np.timedelta64(1, "s")
_RECENT = 1_000_000
# Of the times in a forecast: every step of five years of days, if there are dates to look up.
_MOST_DATES, _MOST_TIMES = 1830, 260
_SMOOTH = 50  # So many times make a smooth curve.


@dataclass(frozen=True, eq=False)
class Calendar:
    """How the stamps of `data` go on. Times count from its last value, in its time unit.

    Attributes:
        step: how far the stamps usually move in `data.dt`; in seconds for dates and durations.
        schedule: the date of each whole step, unless they simply go on evenly.
        rate: the schedule's steps in `data.dt`, which is over 1 where the data skips holidays.
        closes: whether the schedule skips hours that the data's own clock counts.
    """

    data: Dataset
    step: float
    schedule: schedules.Schedule | None = None
    rate: float = 1.0
    closes: bool = False

    def times_until(self, horizon: float) -> np.ndarray:
        """0, each step, and the horizon. Of very many steps, every few are taken."""
        stamps, steps = self.data.stamps, horizon / self.data.dt * self.rate
        if steps < 1 - 1e-6:
            return np.linspace(0, horizon, _SMOOTH + 1)
        if self.rate > 1 or math.isclose(steps, round(steps), abs_tol=1e-6):
            steps = round(steps)
        stride: float = math.ceil(steps / (_MOST_TIMES if stamps is None else _MOST_DATES))
        if steps < 6 and (stamps is None or stamps.dtype.kind == "f"):
            stride = 1 / math.ceil(_SMOOTH / steps)
        count = math.ceil(steps / stride * (1 - 1e-9))
        return np.append(np.arange(count) * (stride * horizon / steps), horizon)

    def stamps_at(self, times: np.ndarray) -> np.ndarray | None:
        """Dates, ages or times as the source would give them; None if they run off the calendar."""
        stamps, steps = self.data.stamps, times / self.data.dt * self.rate
        if stamps is None:
            return last_time(self.data) + times
        if stamps.dtype.kind == "f":
            return stamps[-1] + self.step * steps
        # Where holidays are to be expected, the horizon falls on the nearest open day.
        on_step = np.isclose(steps, steps.round(), rtol=1e-12, atol=1e-6)
        on_step |= self.rate > 1 and steps[-1] >= 1
        moved = self._seconds_in(np.where(on_step, steps.round(), steps))
        if not np.abs(_in_seconds(stamps[-1]) + moved).max() < _LAST_DATE:
            return None
        unit, size = ("ns", 1e9) if np.abs(moved).max() < 1 else ("us", 1e6)
        moved = np.round(moved) if abs(moved[1]) > 60 and self.step % 1 == 0 else moved
        last = stamps[-1].astype(f"{stamps.dtype.kind}8[{unit}]")
        return last + np.round(moved * size).astype(f"m8[{unit}]")

    def moments_at(self, times: np.ndarray) -> Moments:
        data = self.data
        if data.stamps is None or data.stamps.dtype.kind != "M":
            return Moments(last_time(data) + times)
        moved = self._seconds_in(times / data.dt * self.rate)
        elapsed = moved / self.step * data.dt if self.closes else times
        return Moments(last_time(data) + elapsed, _in_seconds(data.stamps[-1]) + moved)

    def open_clock(self) -> np.ndarray:
        """The data's clock, with a closure counted as a forecast counts it: as one step."""
        data, clock = self.data, self.data.clock()
        if not self.closes:
            return clock
        steps = np.where(_reopenings(data), data.dt, np.diff(clock))
        return clock[0] + np.r_[0, np.cumsum(steps)]

    def closure_moves(self, column: int) -> float:
        """How many times as large as over a step the moves across closures were, by their RMS."""
        data = self.data
        moves = np.diff(data.values.reshape(len(data), -1)[:, column])
        squares = shortest(moves[None], [data.columns[column].wrap])[0] ** 2
        known = np.isfinite(squares)
        across, within = squares[known & _reopenings(data)], squares[known & _linked(data)]
        return math.sqrt(across.mean() / within.mean()) if len(across) and within.any() else 1.0

    def _seconds_in(self, steps: np.ndarray) -> np.ndarray:
        """From the last stamp to these steps of the schedule, which need not be whole."""
        if self.schedule is None or self.data.stamps is None:
            return self.step * steps
        # Far past the last date that can be written, the dates themselves would overflow.
        whole = np.floor(np.clip(steps, 0, 2 * _LAST_DATE / self.step)).astype(int)
        last = self.data.stamps[-1].astype("M8[us]")
        start, end = ((self.schedule(k) - last) / _SECOND for k in (whole, whole + 1))
        start = np.where(whole == 0, 0, start)
        return start + (steps - whole) * (end - start)


def calendar_of(data: Dataset, real_time: bool = False) -> Calendar:
    """With `real_time`, as a model that depends on t needs, time keeps pace with the dates."""
    rules = data.memo.get(("calendar", real_time), lambda: _rules(data, real_time))
    return Calendar(data, *rules)


def last_time(data: Dataset) -> float:
    if data.times is None:
        return float((len(data) - 1 - data.offsets[-2]) * data.dt)
    return float(data.times[-1])


def moments_of(data: Dataset) -> Moments:
    return Moments(data.clock(), epoch_seconds(data.stamps))


def _in_seconds(stamps: np.ndarray) -> np.ndarray:
    return (stamps - np.zeros((), f"{stamps.dtype.kind}8[s]")) / _SECOND


def _linked(data: Dataset) -> np.ndarray:
    return np.diff(path_numbers(data.offsets)) == 0


def _reopenings(data: Dataset) -> np.ndarray:
    """Which neighbours have a gap in one record between them."""
    return ~_linked(data) & (np.diff(path_numbers(data.series)) == 0)


def _rules(data: Dataset, real_time: bool) -> tuple[float, schedules.Schedule | None, float, bool]:
    """The fields of a `Calendar` that follow `data`."""
    linked = _linked(data)[-_RECENT:]
    if data.stamps is None or not linked.any():
        return data.dt, None, 1.0, False
    stamps, kind = data.stamps[-_RECENT - 1 :], data.stamps.dtype.kind
    if kind == "M" and np.datetime_data(stamps.dtype)[0] in ("Y", "M"):
        stamps = stamps.astype("M8[s]")
    moves = np.diff(stamps)[linked] if kind == "f" else np.diff(stamps)[linked] / _SECOND
    step = float(data.dt * moves.sum() / np.diff(data.clock()[-_RECENT - 1 :])[linked].sum())
    nominal = math.nan
    if kind != "f" and data.time_unit in TIME_UNITS:
        nominal = float(f"{data.dt * YEAR / units_per_year(data.time_unit):.12g}")
    # Late stamps, holidays and leap days leave the mean step a little off the one that is meant.
    is_nominal = abs(step / nominal - 1) < 0.06
    step = nominal if is_nominal else step
    if kind != "M" or step < 0 or data.uneven:
        return step, None, 1.0, False

    stamps, days, months = stamps.astype("M8[us]"), moves / DAY, moves / (YEAR / 12)
    if step < 0.8 * DAY:
        if real_time or linked.all() or step < 1e-6:
            return step, None, 1.0, False
        usual = np.timedelta64(round(step * 1e6), "us")
        hours = schedules.in_opening_hours(stamps, usual, exact=np.ptp(moves) == 0)
        return step, hours, 1.0, hours is not None
    whole_months = round(float(np.median(months)))
    fixed_days = len(days) > 5 and days[0] < 360 and np.ptp(days.round()) == 0
    if whole_months and abs(np.median(months) - whole_months) < 0.2 and not fixed_days:
        return step, schedules.monthly(stamps, whole_months), 1.0, False
    if np.ptp(days.round()) == 0 or np.median(np.abs(days - days.round())) > 0.1:
        return step, None, 1.0, False
    schedule, rate = schedules.on_open_days(stamps, linked)
    if real_time and is_nominal:
        first, later = schedule(np.array([0, 210]))  # Whole weeks, however many days are open.
        rate = max(1.0, step * 210 / ((later - first) / _SECOND))
    return step, schedule, rate, False
