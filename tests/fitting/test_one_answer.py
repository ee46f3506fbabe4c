"""One question has one answer, whichever way the engine takes to it."""

import numpy as np
import pytest

import koopcore as kc
from koopcore.parallel import Inline


def codes(result):
    return [warning.code for warning in result.warnings]


def test_a_ranking_sets_like_likelihoods_against_each_other():
    seasonal = kc.MODELS["cir"].plus("season", period=10)
    truth = dict.fromkeys(seasonal.parameters, 0) | {"kappa": 1, "mu": 1, "sigma": 0.8}
    data = kc.simulate(seasonal, truth | {"season_cos1": 0.4}, 0.5, 2000)
    table = kc.rank_models(data, ["cir", seasonal], executor=Inline()).table()
    assert list(table.model) == ["cir+season", "cir"]
    gain = kc.fit(data, seasonal).log_likelihood - kc.fit(data, "cir").log_likelihood
    assert table.log_likelihood[0] - table.log_likelihood[1] == pytest.approx(gain, abs=0.1)


def test_a_term_of_no_size_changes_nothing():
    data = kc.simulate("double_well", dt=0.5, steps=5000)
    plain = kc.fit(data, "double_well")
    timed = kc.fit(data, kc.Model("a*x - b*x^3 + 1e-30*t", "sigma"))
    assert timed.log_likelihood == pytest.approx(plain.log_likelihood, abs=1)
    for name, error in plain.stderr.items():
        assert timed.params[name] == pytest.approx(plain.params[name], abs=0.2 * error)
        assert timed.stderr[name] == pytest.approx(error, rel=0.05)


def test_an_addition_that_is_held_at_nothing_leaves_a_short_records_allowance():
    data = kc.simulate("ou", steps=500, seed=3)
    plain, noisy = (kc.fit(data, model, debias=True) for model in ("ou", "ou+noise"))
    assert codes(noisy) == ["no-reversion", "unnecessary"]
    for name, ends in plain.interval().items():
        assert noisy.interval()[name] == pytest.approx(ends, rel=0.01)
        assert noisy.params[name] == pytest.approx(plain.params[name], rel=0.01)


def test_a_needed_addition_keeps_a_short_records_allowance():
    data = kc.simulate("ou+noise", steps=1000)
    plain, debiased = (kc.fit(data, "ou+noise", debias=flag) for flag in (False, True))
    span, rate = 1000 * data.dt, plain.params["kappa"]
    assert rate - debiased.params["kappa"] == pytest.approx(4 / span, rel=0.5)
    low, high = plain.interval()["kappa"]
    assert high - rate < rate - low


def test_a_dropped_addition_still_widens_the_far_tails():
    data = kc.simulate("ou", steps=300)
    plain, noisy = (kc.fit(data, model) for model in ("ou", "ou+noise"))
    assert "unnecessary" in codes(noisy)
    assert noisy.interval(0.9999)["sigma"][0] < 0.97 * plain.interval(0.9999)["sigma"][0]


@pytest.mark.parametrize("addition, size", [("jumps", "jump_rate"), ("volatility", "vol_size")])
def test_a_start_at_nothing_does_not_lock_an_addition_off(addition, size):
    model = f"ou+{addition}"
    data = kc.simulate(model, steps=2000)
    afresh = kc.fit(data, model)
    again = kc.fit(data, model, start=afresh.params | {size: 0})
    assert again.log_likelihood == pytest.approx(afresh.log_likelihood, abs=0.1)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_forecast_with_a_hidden_force_is_the_same_in_any_unit(unit):
    data = kc.simulate("ou+memory", steps=800, seed=1)
    usual, rescaled = (
        np.array(kc.forecast(kc.fit(each, "ou+memory"), data.dt).band(0.9))[:, -1]
        for each in (data, kc.Dataset(unit * data.values, data.dt))
    )
    np.testing.assert_allclose(rescaled / unit, usual, atol=0.02 * np.ptp(usual))


def test_a_forecast_with_a_barely_known_exponent_is_the_same_in_any_unit():
    data = kc.simulate("cev", steps=300)
    usual, rescaled = (
        np.array(kc.forecast(kc.fit(each, "cev"), 5 * data.dt).band(0.9))[:, -1]
        for each in (data, kc.Dataset(1e4 * data.values, data.dt))
    )
    np.testing.assert_allclose(rescaled / 1e4, usual, atol=0.05 * np.ptp(usual))


@pytest.mark.parametrize("seed", range(4))
def test_a_correlated_hidden_variable_is_found_from_no_start(seed):
    drift, diffusion = {"u": "-a*u + w", "w": "-b*w"}, {"u": "s1", "w": "s2"}
    model = kc.Model(drift, diffusion, correlation={("u", "w"): -0.6})
    truth = {"a": 2, "b": 0.2, "s1": 1, "s2": 1}
    data = kc.simulate(model, truth, 0.1, 3000, seed=seed).only("u")
    found, told = kc.fit(data, model), kc.fit(data, model, start=truth)
    assert found.converged and found.log_likelihood > told.log_likelihood - 0.1


@pytest.mark.parametrize("addition", ["volatility", "jumps"])
def test_a_record_with_no_reversion_converges_and_says_that_first(addition):
    result = kc.fit(kc.read(kc.example_path("treasury")), f"ou+{addition}")
    assert result.converged and codes(result)[0] == "no-reversion"


def test_a_wrongly_fixed_value_is_named_and_not_the_model():
    data = kc.simulate("ou", {"kappa": 1, "mu": 0, "sigma": 1}, 0.1, 5000)
    assert codes(kc.fit(data, "ou", fixed={"sigma": 2})) == ["wrong-fixed"]
    assert not codes(kc.fit(data, "ou", fixed={"sigma": 1}))


def test_a_force_far_quicker_than_the_horizon_is_forecast_as_more_diffusion():
    truth = {"mu": 0, "sigma": 0.5, "memory_size": 10, "memory_time": 0.002}
    data = kc.simulate("brownian+memory", truth, 0.004, 200)
    result = kc.fit(data, "brownian+memory", fixed=truth)
    low, high = np.array(kc.forecast(result, 10).band(0.9))[:, -1]
    variance = 10 * (0.5**2 + 2 * 10**2 * 0.002)
    assert high - low == pytest.approx(2 * 1.645 * np.sqrt(variance), rel=0.1)


def test_under_clustering_an_operator_fits_interval_holds_the_reference():
    data = kc.simulate("ou+volatility", steps=8000)
    reference, matched = kc.fit(data, "ou"), kc.fit(data, "ou", "constrained", n=3)
    low, high = matched.interval()["sigma"]
    assert low < reference.params["sigma"] < high
    assert matched.stderr["sigma"] >= reference.stderr["sigma"]
