import math

import numpy as np
import pytest
from scipy import integrate, stats

import koopcore as kc
from koopcore.analysis.quantities import quantities


def quoted(model, params):
    result = kc.fit(kc.simulate(model, params, 0.1, 400, seed=1), model, fixed=params)
    return {each.name: each.value for each in quantities(result)}


def test_a_half_life_and_a_mean_have_their_parameters_own_intervals():
    result = kc.fit(kc.simulate("ou", steps=3000), "ou")
    (kappa, mu, sigma), ends = result.theta, result.interval()
    life, mean, sd = quantities(result)
    assert (life.value, mean.value) == pytest.approx((math.log(2) / kappa, mu))
    assert life.interval == pytest.approx(math.log(2) / np.array(ends["kappa"][::-1]))
    assert mean.interval == pytest.approx(ends["mu"])
    assert sd.value == pytest.approx(sigma / math.sqrt(2 * kappa))
    assert sd.interval[0] < 0.03 / math.sqrt(0.4) < sd.interval[1]


def test_a_rate_that_may_be_zero_leaves_the_half_life_open():
    result = kc.fit(kc.simulate("brownian", {"mu": 0, "sigma": 1}, 0.1, 300), "ou")
    assert quantities(result)[0].interval[1] == math.inf


def test_a_double_well():
    found = quoted("double_well", {"a": 4, "b": 4, "sigma": 1})
    x = np.linspace(-2.5, 1, 100_001)
    height = 2 * (x**4 - 2 * x**2)
    behind = integrate.cumulative_trapezoid(np.exp(-height), x, initial=0)
    exact = 2 * np.trapezoid((np.exp(height) * behind)[x > -1], x[x > -1])
    assert found["Mean time between wells"] == pytest.approx(exact, rel=0.01)
    assert (found["Stable state 1"], found["Stable state 2"]) == pytest.approx((-1, 1))


def test_a_well_that_the_record_never_visits_counts_too():
    found = quoted("double_well", {"a": 1, "b": 1, "sigma": 0.2})
    assert (found["Stable state 1"], found["Stationary mean"]) == pytest.approx((-1, 0), abs=0.02)
    # Kramers' rate, which is a few per cent off at this height of barrier.
    kramers = 2 * math.pi / math.sqrt(2) * math.exp(0.5 / 0.2**2)
    assert found["Mean time between wells"] == pytest.approx(kramers, rel=0.05)


def test_a_law_that_piles_up_at_both_edges():
    found = quoted("wright_fisher", {"alpha": 0.1, "beta": 0.2, "sigma": 1})
    law = stats.beta(0.2, 0.4)
    assert found["Stationary mean"] == pytest.approx(law.mean(), rel=0.005)
    assert found["Stationary sd"] == pytest.approx(law.std(), rel=0.005)


def test_the_logistics_gamma_law():
    found = quoted("logistic", {"r": 1, "K": 10, "sigma": 0.5})
    assert found["Stationary mean"] == pytest.approx(7 * 1.25, rel=0.002)
    assert found["Stationary sd"] == pytest.approx(7**0.5 * 1.25, rel=0.002)


def test_periods():
    found = quoted("oscillator", {"k": 4, "g": 1, "sigma": 1})
    assert found["Period"] == pytest.approx(2 * math.pi / math.sqrt(3.75))
    assert found["Stationary sd of x"] == pytest.approx(8**-0.5)
    # Van der Pol's cycle is slower than the 2π of its formula's linear part.
    found = quoted("van_der_pol", {"mu": 1, "k": 1, "sigma": 0.3})
    assert found == {"Period": pytest.approx(6.6633, rel=0.002)}


def test_growth_has_none():
    assert quoted("gbm", {"mu": 0.1, "sigma": 0.2}) == {}
