import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar

from koopcore.data.dataset import Dataset
from koopcore.data.sampling import parse_step
from koopcore.errors import InputError

HOLIDAYS = USFederalHolidayCalendar().holidays("2018-01-01", "2020-12-31")
WEEKDAYS = pd.bdate_range("2018-01-02", "2020-12-31")


def sampled(times, missing=(), **options):
    values = np.arange(len(times), dtype=float)
    values[list(missing)] = np.nan
    return Dataset(values, times=times, **options)


def lengths(data):
    return np.diff(data.offsets).tolist()


@pytest.mark.parametrize(
    ("text", "step"),
    [("1/252", 1 / 252), (" 1 / 365,25", 1 / 365.25), ("0,5", 0.5), ("2e-3", 2e-3)],
)
def test_parse_step(text, step):
    assert parse_step(text) == step


@pytest.mark.parametrize("text", ["", "1/0", "-1", "nan", "inf", "2**3", "1/2/3", "1,000", True])
def test_parse_step_refuses(text):
    with pytest.raises(InputError, match="positive number"):
        parse_step(text)


@pytest.mark.parametrize(
    ("step", "decimals"), [(1 / 12, 2), (1 / 12, 4), (1 / 252, 3), (0.25, 1), (1 / 30, 2), (0.1, 9)]
)
def test_rounded_stamps_are_regular_and_give_the_exact_step(step, decimals):
    data = sampled(np.round(1900 + step * np.arange(600), decimals))
    assert (data.dt, data.uneven, lengths(data)) == (step, False, [600])
    np.testing.assert_allclose(np.diff(data.clock()), step, rtol=1e-9)


def test_single_precision_stamps_are_regular():
    data = sampled((np.arange(200_000) * 0.001 + 900).astype(np.float32))
    assert (data.dt, data.uneven, lengths(data)) == (0.001, False, [200_000])


def test_an_outage_breaks_a_regular_series():
    times = np.round(np.r_[0:50, 51:80, 200:230] / 12, 2)
    data = sampled(times)
    assert (data.dt, data.uneven, lengths(data)) == (1 / 12, False, [50, 29, 30])


@pytest.mark.parametrize("draw", ["exponential", "uniform", "two steps"])
def test_uneven_steps_are_kept_as_they_are(draw):
    rng = np.random.default_rng(0)
    steps = {
        "exponential": rng.exponential(1, 500),
        "uniform": rng.uniform(0.8, 1.2, 500),
        "two steps": rng.choice([0.08, 0.09], 500),
    }[draw]
    data = sampled(np.cumsum(steps))
    assert data.uneven and lengths(data) == [500]
    np.testing.assert_allclose(np.diff(data.times), steps[1:], atol=1e-12)


def test_uneven_sampling_has_a_commonest_step_and_breaks_at_an_outage():
    steps = np.random.default_rng(0).choice([0.1, 0.25, 0.7], 400, p=[0.45, 0.3, 0.25])
    steps[100] = 50
    data = sampled(np.cumsum(steps))
    assert (data.dt, data.uneven, lengths(data)) == (0.1, True, [100, 300])


@pytest.mark.parametrize(
    ("frequency", "dt", "unit"),
    [
        ("D", 1 / 365.25, "years"),
        ("B", 1 / 252, "years"),
        ("W", 7 / 365.25, "years"),
        ("28D", 28 / 365.25, "years"),
        ("MS", 1 / 12, "years"),
        ("BME", 1 / 12, "years"),
        ("QE", 1 / 4, "years"),
        ("YS", 1, "years"),
        ("6h", 6, "hours"),
        ("15min", 15, "minutes"),
        ("100ms", 0.1, "seconds"),
        (pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu"), 1 / 252, "years"),
    ],
)
def test_calendars(frequency, dt, unit):
    dates = pd.date_range("2001-01-01", periods=120, freq=frequency)
    data = sampled(dates)
    assert (data.dt, data.time_unit, data.uneven, lengths(data)) == (dt, unit, False, [120])
    assert lengths(sampled(dates.delete(range(40, 50)))) == [40, 70]


def test_holidays_are_one_step_whether_absent_or_blank():
    trading = WEEKDAYS.difference(HOLIDAYS)
    every_day = pd.date_range(WEEKDAYS[0], WEEKDAYS[-1])
    for dates in (trading, WEEKDAYS, every_day):
        data = sampled(dates, missing=np.flatnonzero(~dates.isin(trading)))
        assert (data.dt, lengths(data)) == (1 / 252, [len(trading)])
        np.testing.assert_allclose(np.diff(data.clock()), 1 / 252)


def test_a_blank_that_is_no_holiday_breaks_trading_days():
    for dates in (WEEKDAYS, WEEKDAYS.difference(HOLIDAYS)):
        assert lengths(sampled(dates, missing=[50])) == [50, len(dates) - 51]


def test_a_weekly_reading_moved_by_a_holiday_is_still_weekly():
    dates = pd.date_range("2020-01-03", periods=40, freq="7D").to_numpy().copy()
    dates[[0, 14]] -= np.timedelta64(1, "D")
    data = sampled(dates)
    assert (data.dt, lengths(data)) == (7 / 365.25, [40])


def test_nights_break_an_intraday_series():
    days = [pd.date_range(f"2020-01-0{day} 09:30", periods=7, freq="h") for day in (6, 7, 8)]
    data = sampled(np.concatenate(days))
    assert (data.dt, data.time_unit, lengths(data)) == (1, "hours", [7, 7, 7])


def test_quarterly_values_in_monthly_rows_are_quarterly():
    months = pd.date_range("2000-01-01", periods=36, freq="MS")
    data = sampled(months, missing=np.flatnonzero(months.month % 3))
    assert (data.dt, lengths(data)) == (0.25, [12])


def test_a_repeated_stamp_keeps_its_first_value_and_breaks_only_if_they_differ():
    times = [0, 1, 2, 2, 3, 4, 5]
    same, differing = (Dataset([0, 1, 2, x, 3, 4, 5], times=times) for x in (2, 9))
    assert same.values.tolist() == differing.values.tolist() == [0, 1, 2, 3, 4, 5]
    assert (lengths(same), lengths(differing)) == ([6], [3, 3])
    assert "1 row with a repeated time stamp" in differing.notes[0]


def test_mostly_repeated_stamps_are_a_doubt():
    assert "path column" in sampled(np.repeat(np.arange(10), 2)).doubts[0]


@pytest.mark.parametrize(
    ("options", "dt", "unit"),
    [
        ({"time_unit": "days"}, 1, "days"),
        ({"time_unit": "months"}, 1 / 21, "months"),
        ({"dt": 1}, 1, "days"),
        ({"dt": "1/250"}, 1 / 250, "years"),
    ],
)
def test_the_unit_and_the_step_can_be_changed(options, dt, unit):
    data = sampled(WEEKDAYS, **options)
    assert (data.dt, data.time_unit) == (pytest.approx(dt, rel=1e-14), unit)
    np.testing.assert_allclose(np.diff(data.clock()), dt)


def test_a_schedule_that_is_missed_either_way_is_the_step():
    slips = np.random.default_rng(0).choice([-60, 0, 60], 3000, p=[0.16, 0.69, 0.15])
    assert Dataset(np.sin(np.arange(3000)), times=np.cumsum(3600.0 + slips)).dt == 3600
