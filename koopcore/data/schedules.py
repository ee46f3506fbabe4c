"""The rule that a series' dates keep, so that they can be carried on: months, weekdays or hours.

A schedule gives the date of each whole step after the last date. Step 0 may differ from that date,
which a holiday may have moved.
"""

from collections.abc import Callable
from itertools import product
from typing import Literal

import numpy as np

Schedule = Callable[[np.ndarray], np.ndarray]
Roll = Literal["backward", "forward"]

_DAY = np.timedelta64(1, "D")
_WEEK = np.timedelta64(7, "D")
_MONDAY = np.datetime64("1970-01-05", "us")
_EVERY_DAY, _WEEKDAYS = [True] * 7, [True] * 5 + [False] * 2
_RECENT_DATES = 120
_RECENT_WEEKS = 5


def weekday(dates: np.ndarray) -> np.ndarray:
    """Monday is 0."""
    return (dates - _MONDAY) // _DAY % 7


def monthly(stamps: np.ndarray, months: int) -> Schedule:
    """Every so many `months`, on the day that fits the recent dates best.

    That is a day of the month or its last, perhaps moved off a weekend or on to one weekday.
    """
    dates = stamps[-_RECENT_DATES:].astype("M8[D]")
    own_months, days = dates.astype("M8[M]"), np.arange(31, 0, -1)
    one_day = (np.arange(7) == np.bincount(weekday(dates)).argmax()).tolist()
    rolls: tuple[Roll, Roll] = ("backward", "forward")
    rules = list(product((_EVERY_DAY, _WEEKDAYS, one_day), rolls))
    matches = np.array(
        [(_in_month(own_months, days[:, None], *rule) == dates).sum(axis=1) for rule in rules]
    )
    best_rule, best_day = np.unravel_index(matches.argmax(), matches.shape)
    rule, day = rules[best_rule], days[best_day]

    # The last row may be the month or quarter so far, so start from the nearest whole one.
    phase = np.bincount(own_months.astype(int) % months).argmax()
    nearby = own_months[-1] - (own_months[-1].astype(int) - phase) % months
    nearby = nearby + months * np.arange(-1, 2)
    start = nearby[np.abs(_in_month(nearby, day, *rule) - dates[-1]).argmin()]
    time_of_day = stamps[-1] - dates[-1]
    return lambda steps: _in_month(start + months * steps, day, *rule) + time_of_day


def _in_month(months: np.ndarray, day: np.ndarray, mask: list[bool], roll: Roll) -> np.ndarray:
    last = (months + 1).astype("M8[D]") - 1
    dates = np.minimum(months.astype("M8[D]") + (day - 1), last)
    return np.busday_offset(dates, 0, roll, mask)


def on_open_days(stamps: np.ndarray, linked: np.ndarray) -> tuple[Schedule, float]:
    """Trading days or weeks, and how many of the schedule's steps pass in one of the data's.

    That is a little over 1 if the data skips holidays, which the schedule cannot foresee.
    """
    dates = stamps.astype("M8[D]")
    counts = np.bincount(weekday(dates[-_RECENT_DATES:]), minlength=7)
    mask = (2 * counts >= counts.max()).tolist()
    passed = np.busday_count(dates[:-1], dates[1:], mask)[linked]
    stride = max(1, int(np.median(passed[-_RECENT_DATES:])))
    before = np.busday_offset(dates[-1], 0, "backward", mask)
    after = np.busday_offset(dates[-1], 0, "forward", mask)
    moved_early = sum(mask) == 1 and after - dates[-1] < dates[-1] - before
    start, time_of_day = after if moved_early else before, stamps[-1] - dates[-1]

    def schedule(steps: np.ndarray) -> np.ndarray:
        return np.busday_offset(start, stride * steps, weekmask=mask) + time_of_day

    skips_holidays = stride == 1 and sum(mask) > 1
    return schedule, max(1.0, float(passed.mean())) if skips_holidays else 1.0


def in_opening_hours(stamps: np.ndarray, step: np.timedelta64, exact: bool) -> Schedule | None:
    """The times of the week at which readings recur, or None if they go on round the clock.

    Stamps that are not `exact` are first moved to the nearest whole step.
    """
    last = stamps[-1]
    recent = stamps[(stamps > last - _RECENT_WEEKS * _WEEK) & (stamps <= last)]
    if not exact:
        recent = last + np.round((recent - last) / step).astype(int) * step
    recent = np.unique(recent)
    slots = _weekly_slots(recent)
    if not len(slots):
        return None
    weeks, phases = np.divmod(recent - _MONDAY, _WEEK)
    places = np.searchsorted(slots, phases, side="right") - 1
    numbers = weeks * len(slots) + places
    # Scattered outages leave a few slots unused by chance. Opening hours are kept by nearly every
    # reading, and close a good part of the record.
    keeps_hours = np.mean(slots[places] == phases) > 0.95
    open_share = (numbers[-1] - numbers[0]) * step / (last - recent[0])
    if not (keeps_hours and open_share < 0.9):
        return None

    def schedule(steps: np.ndarray) -> np.ndarray:
        week, place = np.divmod(numbers[-1] + steps, len(slots))
        return _MONDAY + week * _WEEK + slots[place]

    return schedule


def _weekly_slots(stamps: np.ndarray) -> np.ndarray:
    """The times since Monday's midnight at which there were readings more than once."""

    def recurring(period: np.timedelta64) -> np.ndarray:
        phases, counts = np.unique((stamps - _MONDAY) % period, return_counts=True)
        return phases[counts > 1]

    if stamps[-1] - stamps[0] >= (_RECENT_WEEKS - 1) * _WEEK:
        return recurring(_WEEK)
    # Too few weeks to tell a holiday from a rule, so every open day is taken to be alike.
    days = np.union1d(np.arange(5), weekday(stamps))
    return (days[:, None] * _DAY + recurring(_DAY)).ravel()
