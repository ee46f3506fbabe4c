"""Dates carried past the data's end, against pandas' own calendars."""

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar
from pandas.tseries.offsets import BusinessHour, CustomBusinessDay

import koopcore as kc
from koopcore.data.future import calendar_of


def noise(count):
    return kc.simulate("ou", {"kappa": 0.3, "mu": 0, "sigma": 1}, 1, count - 1, seed=1).values


def dated(dates, **more):
    return kc.Dataset(pd.Series(noise(len(dates)), dates), **more)


def carried_on(data, steps, real_time=False):
    calendar = calendar_of(data, real_time)
    return pd.Index(calendar.stamps_at(calendar.times_until(steps * data.dt))).tolist()


def ranged(freq, count=200):
    return pd.date_range("2010-01-04", periods=count, freq=freq)


def in_hours(freq, *sessions):
    times = pd.date_range("2021-03-01", "2021-05-21", freq=freq)
    times = times[times.day_of_week < 5]
    return times[np.sort(np.concatenate([times.indexer_between_time(*each) for each in sessions]))]


RULES = ["ME", "MS", "BME", "BMS", "QE", "QS", "BQE", "YE", "YS", "WOM-3FRI", "LWOM-THU", "6MS"]
RULES += ["W-WED", "2W-FRI", "28D", "10D", "D", "B", "h", "36h", "5min", "250ms"]
CALENDARS = {rule: ranged(rule) for rule in RULES} | {
    "the 30th": pd.DatetimeIndex(
        [pd.Timestamp("2010-01-30 09:00") + pd.DateOffset(months=k) for k in range(200)]
    ),
    "six days a week": ranged(CustomBusinessDay(weekmask="Mon Tue Wed Thu Fri Sat")),
    "Sunday to Thursday": ranged(CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu")),
    "office hours": ranged(BusinessHour(), 400),
    "three days of office hours": ranged(BusinessHour(), 55),
    "with a lunch break": in_hours("15min", ("09:30", "11:30"), ("13:00", "15:00")),
    "all hours of the working week": in_hours("h", ("00:00", "23:00")),
    "durations": pd.timedelta_range("10:00:00", periods=200, freq="500ms"),
}


@pytest.mark.parametrize("dates", CALENDARS.values(), ids=CALENDARS)
def test_the_dates_ahead_are_the_calendars_own(dates):
    for end, steps in ((-30, 1), (-29, 3), (-28, 27), (-31, 13)):
        expected = dates[end - 1 :][: steps + 1].tolist()
        assert carried_on(dated(dates[:end]), steps) == expected


def test_three_months_from_a_leap_day_end_on_a_months_last_day():
    data = dated(pd.date_range(end="2020-02-29", periods=90, freq="ME"))
    ahead = kc.forecast(kc.fit(data, "ou"), 0.25, uncertainty=False)
    assert pd.Index(ahead.dates).tolist() == list(pd.date_range("2020-02-29", periods=4, freq="ME"))
    assert ahead.times == pytest.approx(np.arange(4) / 12)


@pytest.mark.parametrize(("rule", "years"), [("D", 1), ("W-FRI", 2), ("MS", 0.3), ("B", 5)])
def test_a_horizon_between_steps_or_far_ahead_loses_no_step(rule, years):
    dates, data = ranged(rule, 1500), dated(ranged(rule, 100))
    found = carried_on(data, years / data.dt)
    assert found[:-1] == dates[99 : 99 + int(np.ceil(years / data.dt - 1e-9))].tolist()
    assert calendar_of(data).times_until(years)[-1] == years


def test_holidays_skip_no_weekday_and_leave_years_their_length():
    data = dated(ranged(CustomBusinessDay(calendar=USFederalHolidayCalendar()), 1000))
    found = carried_on(data, 5 * 252)
    assert found == pd.bdate_range(data.stamps[-1], found[-1]).tolist()
    assert (found[-1] - found[0]).days == pytest.approx(5 * 365.25, abs=12)


def test_a_last_date_off_the_calendar_goes_back_on_to_it():
    fridays = ranged("W-FRI", 40)
    moved = fridays[:36].append(fridays[36:37] - pd.Timedelta("1D"))
    assert carried_on(dated(moved), 3)[1:] == fridays[37:].tolist()
    ends = ranged("ME", 40)
    so_far = ends[:36].append(ends[36:37] - pd.Timedelta("9D"))
    assert carried_on(dated(so_far), 3)[1:] == ends[37:].tolist()


def test_thinned_data_keeps_its_stride():
    dates = ranged("B")
    assert carried_on(kc.prepare(dated(dates[:100]), thin=3), 4) == dates[99:112:3].tolist()


@pytest.mark.parametrize("count", [60, 400, 2000])
def test_scattered_outages_are_no_opening_hours(count):
    hours = ranged("h", count + 200)
    kept = np.random.default_rng(0).random(count) > 0.08
    kept[-1] = True
    assert carried_on(dated(hours[:count][kept]), 200) == hours[count - 1 :].tolist()


def test_a_model_that_depends_on_time_keeps_pace_with_the_dates():
    data = dated(CALENDARS["office hours"])
    assert carried_on(data, 30, True) == list(pd.date_range(data.stamps[-1], periods=31, freq="h"))
    found = carried_on(dated(ranged("B")), 4 * 252, True)
    assert (found[-1] - found[0]).days == pytest.approx(4 * 365.25, abs=3)


def test_a_daily_cycle_is_carried_on_through_the_opening_hours():
    dates = CALENDARS["office hours"]
    cycle = 20 * np.cos(2 * np.pi * dates.hour.to_numpy() / 24)
    data = kc.prepare(kc.Dataset(pd.Series(cycle + noise(400) / 10, dates)[:380]), season=24)
    ahead = kc.forecast(kc.fit(data, "ou"), 20, uncertainty=False)
    assert ahead.mean[1:] == pytest.approx(cycle[380:], abs=0.3)


def test_large_moves_across_closed_hours_are_warned_of():
    dates = CALENDARS["office hours"]
    codes = {}
    for size in (0, 8):
        jumps = size * (dates.hour == 9) * np.random.default_rng(0).normal(size=400)
        result = kc.fit(kc.Dataset(pd.Series(noise(400) + jumps.cumsum(), dates)), "brownian")
        ahead = kc.forecast(result, 10, uncertainty=False)
        codes[size] = [warning.code for warning in ahead.warnings]
    assert "closures" in codes[8] and "closures" not in codes[0]


def test_the_backtest_counts_closed_hours_as_the_forecast_does():
    dates = CALENDARS["office hours"]
    found = kc.backtest(kc.fit(dated(dates), "ou"), 12, False, origins=4)
    assert pd.Index(found.when)[[0, -1]].tolist() == [dates[400 // 3 + 12], dates[-1]]


def test_a_horizon_past_the_last_date_has_no_dates():
    for dates in (ranged("ME"), ranged("B"), CALENDARS["office hours"]):
        calendar = calendar_of(dated(dates))
        assert calendar.stamps_at(calendar.times_until(1e30)) is None
