import numpy as np
import pandas as pd
import pytest

from koopcore.data.dataset import Dataset
from koopcore.data.preparation import prepare
from koopcore.errors import InputError
from koopcore.io import read

MONTHS = pd.date_range("2000-01-01", periods=120, freq="MS")
NOISE = np.random.default_rng(0).normal(size=120)
SIMULATED = Dataset([[1, 2, 4, 8, 16], [3, 9, 27]], 0.1, truth={"a": 1.0})


def paths(data):
    return [path.tolist() for path in data.paths]


def test_nothing_asked_returns_the_same_object():
    assert prepare(SIMULATED) is prepare(SIMULATED, window=(None, None)) is SIMULATED


def test_a_window_of_dates_includes_the_whole_of_its_last_period():
    data = prepare(Dataset(np.arange(120), times=MONTHS), window=("2001-03-01", "2002"))
    assert paths(data) == [list(range(14, 36))]
    assert (data.stamps[0], data.dt) == (MONTHS[14], 1 / 12)


def test_a_window_of_numbers_cuts_every_path_and_keeps_the_truth():
    data = prepare(SIMULATED, window=(0.1, 0.3))
    assert (paths(data), data.truth) == ([[2, 4, 8], [9, 27]], {"a": 1.0})
    assert data.clock()[0] == 0.1


def test_a_window_of_ages_is_in_ages():
    data = read(b"age BP,v\n10,1\n20,2\n30,4\n40,3\n")
    assert (
        paths(prepare(data, window=(30, 20))) == paths(prepare(data, window=(20, 30))) == [[4, 2]]
    )


def test_the_logarithm_comes_before_the_rescaling_and_each_adds_a_note():
    data = prepare(SIMULATED, log=True, scale=1 / np.log(2), shift=-1)
    np.testing.assert_allclose(data.paths[0], [-1, 0, 1, 2, 3], atol=1e-14)
    assert (data.truth, len(data.notes), SIMULATED.notes) == (None, 2, [])


def test_detrending_agrees_with_a_fitted_line():
    values = NOISE + 0.3 * np.arange(120)
    line = np.polyval(np.polyfit(np.arange(120), values, 1), np.arange(120))
    data = prepare(Dataset(values, 0.5), detrend=True)
    np.testing.assert_allclose(data.values, values - line + values.mean(), atol=1e-10)


def test_an_annual_cycle_of_months_is_the_monthly_means():
    series = pd.Series(NOISE + MONTHS.month**2, MONTHS).drop(MONTHS[40:45])
    expected = series - series.groupby(series.index.month).transform("mean") + series.mean()
    np.testing.assert_allclose(prepare(Dataset(series), season=1.0).values, expected, atol=1e-9)


def test_an_annual_cycle_of_trading_days_follows_the_calendar():
    days = pd.bdate_range("1980-01-01", "2020-01-01")
    cycle = np.sin(2 * np.pi * (days - days[0]).days.to_numpy() / 365.25)
    data = prepare(
        Dataset(cycle + 1e-4 * (days - days[0]).days, times=days), season=1, detrend=True
    )
    assert data.values.std() < 1e-9


def test_thinning_stays_within_paths():
    data = prepare(SIMULATED, thin=2)
    assert (paths(data), data.dt, data.truth) == ([[1, 4, 16], [3, 27]], 0.2, {"a": 1.0})


def test_thinning_uneven_data_finds_the_new_step():
    data = prepare(Dataset(np.arange(21), times=np.r_[0, np.cumsum([1, 3.5] * 10)]), thin=2)
    assert data.dt == 4.5


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"window": (5, None)}, "between 0.0 and 0.4"),
        ({"window": ("2020-01-01", None)}, "needs numbers"),
        ({"window": 3}, "pair"),
        ({"scale": 0}, "scale of 0"),
        ({"scale": 1e307}, "overflow"),
        ({"shift": float("nan")}, "finite"),
        ({"season": 0.1}, "two steps"),
        ({"season": 5}, "fit twice"),
        ({"thin": 1.5}, "whole number"),
        ({"thin": 5}, "no pairs"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(InputError, match=cause):
        prepare(SIMULATED, **options)


def test_the_logarithm_of_a_negative_value_is_refused():
    with pytest.raises(InputError, match="2 values at or below 0, down to -3"):
        prepare(Dataset([1, 0, -3], 1), log=True)


def changing_calendar(early, late, **options):
    """One year on the `early` working week, and three on the `late` one."""
    first = pd.bdate_range("2001-01-01", "2001-12-31", freq="C", weekmask=early)
    dates = first.append(pd.bdate_range("2002-01-01", "2004-12-31", freq="C", weekmask=late))
    return Dataset(pd.Series(np.sin(np.arange(len(dates))), dates), **options)


WEEKS = {"1111100": 252, "1111110": 312, "1111111": 365.25, "0000100": 365.25 / 7}


@pytest.mark.parametrize(
    ("early", "late"), [(a, b) for a in WEEKS for b in list(WEEKS)[:3] if a != b]
)
def test_the_calendar_is_that_of_most_rows_and_a_window_has_its_own(early, late):
    data = changing_calendar(early, late)
    assert data.dt == pytest.approx(1 / WEEKS[late])
    assert any("part-way" in note or "gaps" in note for note in data.notes)
    for window, week in ((("2001", "2001"), early), (("2002", None), late)):
        part = prepare(data, window=window)
        assert (part.dt, len(part.paths)) == (pytest.approx(1 / WEEKS[week]), 1)
        assert np.diff(part.clock()) == pytest.approx(part.dt)


def test_a_window_keeps_the_unit_a_step_set_by_hand_and_real_breaks():
    weeks, year = ("1111110", "1111100"), ("2001", "2001")
    in_months = prepare(changing_calendar(*weeks, time_unit="months"), window=year)
    assert in_months.dt == pytest.approx(12 / 312)
    assert prepare(changing_calendar(*weeks, dt="1/252"), window=year).dt == 1 / 252
    data = changing_calendar(*weeks)
    assert prepare(data, window=("2003-03-03", "2003-03-07")).dt == 1 / 252
    holed = pd.Series(data.values, data.stamps).mask(data.stamps == np.datetime64("2001-05-09"))
    assert len(prepare(Dataset(holed), window=year).paths) == 2


def test_weekly_readings_before_daily_ones_are_no_holidays():
    data = changing_calendar("0000100", "1111100")
    assert len(data.paths) > 50


def test_a_window_on_times_of_day_takes_those_or_the_time_since_the_first():
    data = Dataset(np.arange(9.0), times=pd.timedelta_range("10:00:00", periods=9, freq="min"))
    for window in (("10:02", "10:04:30"), (2, 4), (pd.Timedelta("10:02:00"), "10:04")):
        assert prepare(data, window=window).values.tolist() == [2, 3, 4]
    with pytest.raises(InputError, match="between 10:00:00 and 10:08:00"):
        prepare(data, window=("11:00", None))
    with pytest.raises(InputError, match="two times such as"):
        prepare(data, window=("10:02", 4))
