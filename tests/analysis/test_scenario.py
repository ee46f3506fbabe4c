"""Forecasts under inputs, readings and regimes, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import koopcore as kc

RAIN = np.random.default_rng(0).exponential(1, 130)
DATES = pd.date_range("2001-01-01", periods=130, freq="D")
LEVEL = np.where(np.arange(130) < 120, np.sin(np.arange(130)), np.nan)
PARAMS = {"k": 0.3, "s": 0.1}
DECAY = np.exp(-0.3)


def river(kind="hold", rows=130):
    data = kc.Dataset(
        LEVEL[:rows], times=DATES[:rows], time_unit="days", inputs={"rain": RAIN[:rows]}
    )
    return kc.fit(data, kc.Model("rain - k*x", "s", inputs={"rain": kind}), fixed=PARAMS)


def mean_under(rain, slopes=0.0):
    means = [LEVEL[119]]
    for push in rain * (1 - DECAY) / 0.3 + slopes * (1 - (1 - DECAY) / 0.3) / 0.3:
        means.append(DECAY * means[-1] + push)
    return means


@pytest.mark.parametrize(
    ("inputs", "rain"),
    [
        (None, RAIN[119:129]),
        ({"rain": 2.0}, np.full(10, 2.0)),
        ({"rain": np.arange(10) / 5}, np.arange(10) / 5),
        ({"rain": pd.Series(RAIN[::-1], DATES)}, RAIN[10:0:-1]),
    ],
)
def test_the_mean_follows_the_scenario(inputs, rain):
    ahead = kc.forecast(river(), 10, inputs=inputs)
    np.testing.assert_allclose(ahead.mean, mean_under(rain), atol=0.005)
    assert "scenario" not in [warning.code for warning in ahead.warnings]


def test_a_linear_input_goes_on_from_its_last_value():
    expected = mean_under(RAIN[119:129], np.diff(RAIN[119:]))
    for inputs in (None, {"rain": RAIN[120:]}):
        ahead = kc.forecast(river("linear"), 10, inputs=inputs)
        np.testing.assert_allclose(ahead.mean, expected, atol=0.02)


def test_with_no_future_the_last_input_is_held_and_that_is_said():
    ahead = kc.forecast(river(rows=120), 10)
    np.testing.assert_allclose(ahead.mean, mean_under(np.full(10, RAIN[119])), atol=0.005)
    assert any("last value is held" in warning for warning in ahead.warnings)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (None, "given for 11 past the data's end"),
        ({"rain": [1, 2, 3]}, "given for 3 past"),
        ({"snow": 1}, "no input 'snow'"),
        ({"rain": [np.nan] * 30}, "missing values"),
    ],
)
def test_a_scenario_that_falls_short_is_refused(inputs, message):
    with pytest.raises(kc.InputError, match=message):
        kc.forecast(river(), 20, inputs=inputs)


def test_a_backtest_uses_the_inputs_that_came():
    model = kc.Model("c*rain - k*x", "s", inputs={"rain": "hold"})
    data = kc.simulate(model, PARAMS | {"c": 1}, 1, inputs={"rain": RAIN})
    tested = kc.backtest(kc.fit(data, model), 3, origins=6)
    assert np.abs(tested.actual - tested.median).max() < 0.5
    assert "the rain that really came" in tested.summary()


def test_counts_are_forecast_as_counts():
    model = kc.Model("k*(m - x)", "s", observe={"n": "poisson(exp(x))"})
    params = {"k": 1, "m": 1, "s": 0.7}
    result = kc.fit(kc.simulate(model, params, 1, 50), model, fixed=params)
    ahead, x = kc.forecast(result, 10), stats.norm(1, 0.7 / np.sqrt(2))
    none = x.expect(lambda level: np.exp(-np.exp(min(level, 50))))
    assert ahead.probability(below=0.5)[-1] == pytest.approx(none, abs=0.01)
    assert kc.forecast(result, 10, variable="x").mean[-1] == pytest.approx(1, abs=0.015)


def test_a_forecast_starts_in_the_present_regime_and_ends_in_their_mixture():
    model = kc.MODELS["ou"].plus("regimes", varying=["mu"])
    params = {"kappa": 5, "sigma": 0.3, "mu_1": 0, "mu_2": 1, "switch_12": 0.1, "switch_21": 0.3}
    result = kc.fit(kc.Dataset(1 + np.sin(np.arange(30)) / 10, dt=1), model, fixed=params)
    ahead = kc.forecast(result, 12)
    expected = 0.25 + 0.75 * np.exp(-0.4 * ahead.times)
    np.testing.assert_allclose(ahead.probability(above=0.5), expected, atol=0.012)
