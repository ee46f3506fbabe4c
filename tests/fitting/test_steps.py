"""Steps and times in formulas: they are found, and their intervals are the likelihood's."""

import numpy as np
import pytest
from scipy.optimize import minimize

import koopcore as kc
from benchmarks.change import ou_path
from koopcore.models.switches import step_places, time_parameters

LEVEL = kc.Model("k*(m + d*step(t - tc) - x)", "s")
YEARS = 1800 + np.arange(121.0)


def river(seed, size=-300.0):
    """Yearly flows whose level steps in 1840."""
    level = 1000 + size * (YEARS[:-1] >= 1840)
    return ou_path(np.random.default_rng(seed), 120, 1, 1.0, level, 150)


def by_regression(path):
    """Each date's log-likelihood. With the step on a reading, the model is a linear regression."""
    logs = {}
    for year in YEARS[5:-5]:
        design = np.column_stack([np.ones(120), path[:-1], YEARS[:-1] >= year])
        squares = np.linalg.lstsq(design, path[1:])[1][0]
        logs[year] = -60 * (np.log(2 * np.pi * squares / 120) + 1)
    return logs


@pytest.mark.parametrize("seed", [0, 1])
def test_a_date_and_its_interval_are_those_of_a_regression_at_every_date(seed):
    path = river(seed)
    result, logs = kc.fit(kc.Dataset(path, times=YEARS), LEVEL), by_regression(path)
    best = max(logs, key=logs.get)
    assert result.params["tc"] == best and not result.warnings
    assert result.log_likelihood == pytest.approx(logs[best], abs=0.01)
    assert result.aic == pytest.approx(10 - 2 * logs[best], abs=0.02)
    allowed = [year for year in logs if 2 * (logs[best] - logs[year]) < 7.35]
    assert result.interval()["tc"] == pytest.approx((min(allowed), max(allowed)), abs=1.5)


def test_a_step_that_is_not_there_is_doubted():
    result = kc.fit(kc.Dataset(river(2, size=0), times=YEARS), LEVEL)
    assert any("may be none" in warning for warning in result.warnings)


def test_a_smooth_change_is_sought_inside_the_record():
    data = kc.Dataset(river(3), times=YEARS, time_unit="years")
    result = kc.fit(data, kc.Model("k*(m + d*tanh((t - tc)/2) - x)", "s"))
    assert result.params["tc"] == pytest.approx(1840, abs=4)
    assert result.units["d"] == result.units["m"] == "[x]" and result.units["tc"] == "year"


def test_a_step_in_the_noise_keeps_the_noise_positive():
    path = ou_path(np.random.default_rng(4), 400, 0.2, sigma=1 + (np.arange(400) >= 250))
    result = kc.fit(kc.Dataset(path, 0.2), kc.Model("-k*x", "s + r*step(t - tc)"))
    assert [result.params[p] for p in ("s", "r", "tc")] == pytest.approx([1, 1, 50], rel=0.25)


def test_a_ramp_points_to_a_time_after_the_record():
    times = 1900 + 0.1 * np.arange(2001)
    pull = 3 * (1 - np.maximum(times[:-1] - 1950, 0) / (2120 - 1950))
    data = kc.Dataset(ou_path(np.random.default_rng(5), 2000, 0.1, pull), times=times)
    result = kc.fit(data, kc.Model("-k*(1 - max(t - 1950, 0)/(tc - 1950))*x", "s"))

    def misfit(theta):
        """The exact law, with the pull held at its value in the middle of each step."""
        k, tc, s = theta
        rate = k * (1 - np.maximum(times[:-1] + 0.05 - 1950, 0) / (tc - 1950))
        variance = s**2 * -np.expm1(-0.2 * rate) / (2 * rate)
        errors = data.values[1:] - np.exp(-0.1 * rate) * data.values[:-1]
        return np.sum(errors**2 / variance + np.log(variance))

    best = minimize(misfit, [3, 2120, 1], method="Nelder-Mead").x
    assert result.params["tc"] == pytest.approx(best[1], abs=0.2 * result.stderr["tc"])


def test_which_parameters_are_times():
    model = kc.Model("a*min(t, t0)/(tc - t0) + b*step(x - c) + t/tau + sin((t - p)/P) - x", "s")
    assert time_parameters(model) == ({"t0"}, {"tc"}, {"tau"})
    assert list(step_places(model)) == ["c"]
    assert not step_places(kc.Model("k*sign(m - x)*abs(m - x)^p", "s"))
