"""Did something change? The answer, its date, and what moved."""

import numpy as np
import pandas as pd
import pytest

import koopcore as kc
from benchmarks.change import ou_path
from koopcore.fitting.break_test import _largest_score
from koopcore.fitting.result import filter_of
from koopcore.models.stepped import stepped

LATE = np.arange(240) >= 150


def test_a_step_in_the_level_of_a_dated_record():
    path = ou_path(np.random.default_rng(0), 240, 1 / 12, 8, 5 + 1.5 * LATE, 2)
    months = pd.date_range("2000-01-01", periods=241, freq="MS")
    broken = kc.find_break(kc.Dataset(pd.Series(path, months)), "ou")
    assert broken.changed and list(broken.moved) == ["mu"]
    assert broken.moved["mu"] == pytest.approx((5, 6.5), abs=0.25)
    assert broken.interval[0] < 2012.5 < broken.interval[1] < broken.interval[0] + 1.5
    assert broken.summary().startswith("Yes, at 2012-0")
    assert broken.table().moved.to_dict() == {"kappa": False, "mu": True, "sigma": False}


def test_a_step_in_the_noise_is_not_put_down_to_the_drift():
    path = ou_path(np.random.default_rng(1), 240, 0.5, sigma=1 + LATE)
    broken = kc.find_break(kc.Dataset(path, 0.5), "ou", fixed={"mu": 0})
    assert list(broken.moved) == ["sigma"] and broken.result.stderr["mu"] == 0


def test_random_walks_are_seldom_said_to_break():
    """By the statistic's limiting law, about one in three would be."""
    walks = (ou_path(np.random.default_rng(seed), 150, 1, 1e-9) for seed in range(15))
    answers = [kc.find_break(kc.Dataset(path, 1), "ou") for path in walks]
    assert sum(answer.changed for answer in answers) <= 2
    unbroken = next(answer for answer in answers if not answer.changed)
    assert unbroken.summary().startswith("No") and unbroken.date is None and not unbroken.moved


def test_the_statistic_is_a_regression_on_a_step():
    path = ou_path(np.random.default_rng(2), 150, 1, mu=0.5 * (np.arange(150) >= 60))
    result = kc.fit(kc.Dataset(path, 1), "ou")

    def squares(*more):
        return np.linalg.lstsq(np.column_stack([np.ones(150), path[:-1], *more]), path[1:])[1][0]

    by_date = {k: 150 * (1 - squares(np.arange(150) >= k) / squares()) for k in range(8, 143)}
    tested = np.array([False, True, False])
    statistic, date = _largest_score(filter_of(result), result.theta, 1e-6 * np.eye(3), tested)
    assert date == max(by_date, key=by_date.get)
    assert statistic == pytest.approx(by_date[date], rel=1e-3)


def test_the_stepped_model_is_the_old_one_on_each_side():
    model = kc.Model("step*(tc − x²) + step(x)", "max*max(x, 1)")
    broken = stepped(model, ["step", "max"])
    values = {"step": 2, "step_after": 3, "tc": 0.5, "max": 1, "max_after": 4, broken.date: 10}
    x = np.array([-1.0, 2.0])
    for t, rate, size in ((9.9, 2, 1), (10, 3, 4)):
        fields = broken.model.coefficients(x, broken.model.vector(values), t)
        assert np.allclose(fields, [rate * (0.5 - x**2) + [0, 1], (size * np.array([1, 2])) ** 2])


@pytest.mark.parametrize(
    ("steps", "fixed", "reason"),
    [(12, {}, "too short"), (100, {"kappa": 1, "mu": 0, "sigma": 1}, "no free parameter")],
)
def test_refusals(steps, fixed, reason):
    data = kc.Dataset(ou_path(np.random.default_rng(3), steps, 0.3), 0.3)
    with pytest.raises(kc.InputError, match=reason):
        kc.find_break(data, "ou", fixed=fixed)
