"""Every model finds its truth in its own simulation."""

import pytest

import koopcore as kc
from benchmarks.sweep import MODELS, outcome

DOUBTS_OF_THE_SEARCH = {"not-converged", "unresolved", "unnecessary"}


def assert_recovered(data, model, truth=None):
    result, truth = kc.fit(data, model), truth or data.truth
    assert not DOUBTS_OF_THE_SEARCH & {warning.code for warning in result.warnings}
    for name, (low, high) in result.interval(0.999).items():
        assert low <= truth[name] <= high, name
    return result


def test_a_short_sweep():
    # A system with two additions can take twenty seconds, so those are left to the benchmark.
    cases = (outcome(seed, 1 if model.is_system else 2) for seed, model in enumerate(MODELS))
    outcomes = list(filter(None, cases))
    assert len(outcomes) >= len(MODELS) - 2
    assert not [each for each in outcomes if each.fault]
    # At the allowed rate of one case in 100, three of these would miss about once in 1,000 runs.
    assert sum(bool(each.missed) for each in outcomes) <= 2


@pytest.mark.parametrize(
    "model", ["van_der_pol+blur", "oscillator+season+blur", "three_halves+blur"]
)
def test_blur_on_a_short_record(model):
    assert_recovered(kc.simulate(model, steps=300), model)


@pytest.mark.parametrize("model", ["cir+memory", "bounded+season"])
def test_an_addition_that_pushes_at_an_edge(model):
    assert_recovered(kc.simulate(model, steps=1500), model)


def test_a_path_that_crowds_an_edge_is_not_taken_for_quick_spells():
    model = kc.MODELS["bounded"].plus("volatility")
    data = kc.simulate(model, dict(model.example) | {"theta1": 0.611, "theta2": 1.86}, steps=2000)
    result = kc.fit(data, model)
    low, high = result.interval(0.999)["vol_time"]
    assert result.converged and low < data.truth["vol_time"] < high
    assert result.params["vol_time"] > 5 * data.dt
    assert any("The diffusion may come out too small" in each for each in result.warnings)


@pytest.mark.parametrize("addition", ["memory", "volatility", "jumps"])
def test_a_system_takes_every_addition(addition):
    model = f"rotation+{addition}"
    assert_recovered(kc.simulate(model, steps=1500), model)


def test_jumps_in_a_velocity_under_blur():
    assert_recovered(kc.simulate("oscillator+blur+jumps", steps=6000), "oscillator+blur+jumps")


def test_heston_from_prices_alone():
    data = kc.simulate("heston", steps=3000)
    result = assert_recovered(data.only("x"), "heston", data.truth)
    assert result.interval()["rho"][1] < -0.2


def test_a_correlation_that_depends_on_the_state():
    drift, diffusion = {"x": "-x", "y": "-y"}, {"x": "s", "y": "s"}
    model = kc.Model(drift, diffusion, correlation={("x", "y"): "r*tanh(x)"}, bounds={"r": (-1, 1)})
    result = assert_recovered(kc.simulate(model, {"s": 1, "r": 0.8}, 0.1, 3000), model)
    assert result.stderr["r"] < 0.1


def test_a_hidden_noise_that_the_filter_cannot_follow_is_doubted():
    model = kc.Model({"x": "-x", "h": "x - h"}, {"x": "s*exp(h)", "h": "0.3"})
    result = kc.fit(kc.simulate(model, {"s": 0.3}, 0.1, 300).only("x"), model)
    assert any("The hidden h sets the size of the noise" in each for each in result.warnings)
