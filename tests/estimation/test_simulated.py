"""The operator fit through noise, blur and hidden variables, on data made without koopcore."""

import pickle

import numpy as np
import pytest
from scipy.signal import lfilter

import koopcore as kc
from koopcore.parallel import Inline

STEPS, FINE, TRUTH = 3000, 20, {"kappa": 1, "mu": 0, "sigma": 1}


def fine_ou(rng):
    """Exact, at a twentieth of the step of 0.2."""
    decay = np.exp(-0.2 / FINE)
    return lfilter([np.sqrt((1 - decay**2) / 2)], [1, -decay], rng.standard_normal(STEPS * FINE))


def assert_near(result, truth):
    assert result.converged and not result.warnings
    for name, value in truth.items():
        assert abs(result.params[name] - value) < 3 * result.stderr[name] < 0.45, name


@pytest.fixture(scope="module")
def noisy():
    rng = np.random.default_rng(0)
    data = kc.Dataset(fine_ou(rng)[::FINE] + 0.3 * rng.standard_normal(STEPS), 0.2)
    return kc.fit(data, "ou+noise", "constrained", basis="hermite", n=6)


def test_noise_is_estimated_and_its_bias_goes(noisy):
    assert_near(noisy, TRUTH | {"noise": 0.3})
    plain = kc.fit(noisy.data, "ou+noise", **noisy.options | {"delays": 0})
    assert plain.interval()["kappa"][0] > 1.4 and plain.warnings[0].code == "ignored"
    assert (noisy.options["delays"], plain.options["delays"]) == (1, 0)
    assert pickle.loads(pickle.dumps(noisy)).interval() == noisy.interval()


def test_its_landscape_and_matrices_are_least_at_the_estimate(noisy):
    curve = kc.landscape(noisy, "noise", points=5)
    assert curve.values.argmin() == 2
    near, far = kc.compare_matrices(noisy), kc.compare_matrices(noisy, {"noise": 0.1})
    assert near.objective == noisy.objective
    assert np.abs(near.difference).max() < np.abs(far.difference).max() / 3


def test_blur_is_allowed_for_in_any_units():
    means = fine_ou(np.random.default_rng(1)).reshape(-1, FINE).mean(axis=1)
    result, scaled = (
        kc.fit(kc.Dataset(unit * means, 0.2), "ou+blur", "constrained", basis="hermite", n=6)
        for unit in (1, 1000)
    )
    assert_near(result, TRUTH)
    np.testing.assert_allclose(scaled.theta / [1, 1000, 1000], result.theta, atol=0.01)


def test_a_hidden_velocity_is_allowed_for():
    # dx = v dt, dv = (−4 x − 0.5 v) dt + dW, by central differences over a tiny step.
    h, draws = 0.1 / FINE, np.random.default_rng(2).standard_normal(STEPS * FINE)
    x = lfilter([h**1.5], [1 + 0.25 * h, 4 * h**2 - 2, 1 - 0.25 * h], draws)
    data = kc.Dataset(x[::FINE], 0.1)
    result = kc.fit(data, "oscillator", "constrained", basis="hermite", n=6)
    assert_near(result, {"k": 4, "g": 0.5, "sigma": 1})
    with pytest.raises(kc.InputError, match="without delays, because the data lacks v"):
        kc.fit(data, "oscillator", "constrained", delays=0)


def test_a_study_gives_its_operator_fits_the_delays_that_they_need():
    methods = {"Operator": {"method": "constrained", "basis": "hermite", "n": 6}}
    design = {"hidden": ["v"], "replicates": 1, "executor": Inline()}
    study = kc.monte_carlo("oscillator", methods=methods, **design)
    assert not study.failures.any() and study.estimates[0, 0, 0] == pytest.approx(4, rel=0.2)


@pytest.mark.parametrize("delays", [-1, 1.5, 99, "one"])
def test_bad_delays_are_refused(noisy, delays):
    with pytest.raises(kc.InputError, match="delays"):
        kc.fit(noisy.data, "ou", "constrained", delays=delays)
