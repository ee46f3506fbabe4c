import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import koopcore as kc


def known(model, params, dt=0.1, **more):
    return kc.fit(kc.simulate(model, params, dt, 200, seed=1, **more), model, fixed=params)


def by_quadrature(potential, variance, start, level, floor):
    x = np.linspace(floor, level, 400_001)
    height = 2 * potential(x) / variance
    behind = integrate.cumulative_trapezoid(np.exp(-height), x, initial=0)
    return 2 / variance * np.trapezoid((np.exp(height) * behind)[x >= start], x[x >= start])


@pytest.mark.parametrize(("mu", "sigma", "level"), [(0.5, 1, 2), (-2, 0.3, -5), (0.05, 1, 0.3)])
def test_brownian_passage_is_inverse_gaussian(mu, sigma, level):
    found = kc.first_passage(known("brownian", {"mu": mu, "sigma": sigma}), level, start=0)
    shape = (level / sigma) ** 2
    law = stats.invgauss(level / mu / shape, scale=shape)
    shares = np.array([0.05, 0.5, 0.95])
    assert found.mean == pytest.approx(level / mu, rel=0.005)
    assert [found.quantile(p) for p in shares] == pytest.approx(law.ppf(shares), rel=0.01)
    assert found.probability(within=law.ppf(shares)) == pytest.approx(shares, rel=0.02)


@pytest.mark.parametrize("sigma", [0.7, 0.25, 0.12])
def test_escapes_from_a_well_match_quadrature_however_rare(sigma):
    result = known("double_well", {"a": 1, "b": 1, "sigma": sigma})
    found = kc.first_passage(result, 1, start=-1)
    exact = by_quadrature(lambda x: x**4 / 4 - x**2 / 2, sigma**2, -1, 1, -1 - 3 * sigma)
    assert found.mean == pytest.approx(exact, rel=0.005)
    if sigma < 0.3:
        assert exact > 10_000 / 2
        assert found.median == pytest.approx(exact * math.log(2), rel=0.01)


def test_a_drift_away_from_the_level_may_never_arrive():
    found = kc.first_passage(known("gbm", {"mu": -0.03, "sigma": 0.2}), 2, start=1)
    assert found.mean == found.median == math.inf
    assert found.ever == pytest.approx(2 ** (2 * -0.05 / 0.04), rel=0.005)
    assert found.probability(within=1e6) == pytest.approx(found.ever, rel=0.005)
    assert "infinite" in found.warnings[0]


def test_a_fair_walk_arrives_but_has_no_mean():
    found = kc.first_passage(known("brownian", {"mu": 0, "sigma": 1}), 1, start=0)
    assert (found.mean, found.ever) == (math.inf, 1)
    assert found.median == pytest.approx(stats.levy.median(), rel=0.01)


def test_zero_is_reached_only_if_fellers_condition_fails():
    safe = known("cir", {"kappa": 1, "mu": 1, "sigma": 1})
    for level in (0, -1):
        found = kc.first_passage(safe, level)
        assert found.probability(within=100) == 0
        assert "cannot be reached" in found.warnings[0]
    # With 2 κ μ / σ² = ½, √x is an OU process of rate ½ and noise 1.
    found = kc.first_passage(known("cir", {"kappa": 1, "mu": 1, "sigma": 2}), 0, start=1)
    assert found.mean == pytest.approx(by_quadrature(lambda x: x**2 / 4, 1, -1, 0, -12), rel=0.01)


def test_an_angle_arrives_either_way_round():
    model = kc.Model(drift="0", diffusion="s", wrap=(0, 6))
    assert kc.first_passage(known(model, {"s": 1}), 5, start=1).mean == pytest.approx(8, rel=0.005)


@pytest.mark.parametrize("rate", [0.02, 2])
def test_a_jump_that_always_passes_the_level_races_the_diffusion(rate):
    jumps = {"jump_rate": rate, "jump_mean": 30, "jump_size": 0.1}
    result = known("ou+jumps", {"kappa": 1, "mu": 0, "sigma": 2**0.5} | jumps)
    # E exp(−rate T) for OU alone is a ratio of parabolic cylinder functions.
    first = special.pbdv(-rate, 0)[0] / special.pbdv(-rate, -2)[0] / math.e
    assert kc.first_passage(result, 2, start=0).mean == pytest.approx((1 - first) / rate, rel=0.01)


def test_jumps_away_from_the_level_are_solved_as_they_are_simulated():
    params = {"kappa": 1, "mu": 0, "sigma": 1, "jump_rate": 1, "jump_mean": -0.5, "jump_size": 0.5}
    rng, x, waits, h = np.random.default_rng(0), np.zeros(10_000), 0.0, 0.01
    while x.size:
        waits += h * x.size
        moved = x - h * x + h**0.5 * rng.standard_normal(x.size)
        crossed = rng.random(x.size) < np.exp(np.minimum(-2 * (0.5 - x) * (0.5 - moved) / h, 0))
        moved += (rng.random(x.size) < h) * rng.normal(-0.5, 0.5, x.size)
        x = moved[~crossed & (moved < 0.5)]
    found = kc.first_passage(known("ou+jumps", params), 0.5, start=0)
    assert found.mean == pytest.approx(waits / 10_000, rel=0.05) and found.error == 0


def test_simulated_passage_allows_for_crossings_between_substeps():
    model = kc.Model(drift={"x": "-k*x", "y": "-y"}, diffusion={"x": "s", "y": "1"})
    result = known(model, {"k": 1, "s": 1})
    found = kc.first_passage(result, 1, start=[0, 0], variable="x")
    assert found.mean == pytest.approx(by_quadrature(lambda x: x**2 / 2, 1, 0, 1, -8), rel=0.04)
    assert "Monte Carlo" in found.notes[0]


def test_uncertainty_gives_the_mean_an_interval_that_holds_the_truth():
    result = kc.fit(kc.simulate("double_well", steps=4000, seed=0), "double_well")
    found = kc.first_passage(result, 1, start=-1)
    low, high = found.interval
    assert low < by_quadrature(lambda x: x**4 / 4 - x**2 / 2, 0.49, -1, 1, -4) < high < 2.5 * low
    assert low < found.mean < high


def test_the_level_is_in_the_original_units():
    params = {"mu": 0.1, "sigma": 0.3}
    prices = kc.Dataset(np.exp(kc.simulate("brownian", params, 0.1, 200).values), 0.1)
    result = kc.fit(kc.prepare(prices, log=True), "brownian", fixed=params)
    assert kc.first_passage(result, 20, start=10).mean == pytest.approx(
        math.log(2) / 0.1, rel=0.005
    )
    assert kc.first_passage(result, -1).ever == 0
