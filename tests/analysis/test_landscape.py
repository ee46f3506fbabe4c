import numpy as np
import pytest

import koopcore as kc
from koopcore.analysis.landscape import compare_matrices
from koopcore.fitting.result import mismatch_of


@pytest.fixture(scope="module")
def data():
    return kc.simulate("ckls", steps=4000)


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "operator", "n": 4}, {"method": "frobenius", "j": 4, "truncation": "both"}],
)
def test_a_slice_is_the_objective_with_every_parameter_held(data, options):
    result = kc.fit(data, "ckls", **options)
    found = kc.landscape(result, "kappa", "gamma", points=7)
    for place in [(0, 1), (5, 2), (6, 6)]:
        held = kc.fit(data, "ckls", fixed=result.model.named(found.thetas[place]), **options)
        assert found.values[place] == pytest.approx(held.objective, rel=1e-4)
    assert np.nanmin(found.values) >= result.objective - 1e-9
    np.testing.assert_allclose(found.path[-1], result.theta[[0, 3]])


@pytest.mark.parametrize(
    ("model", "truth", "names"),
    [
        ("hopf", None, ("mu", "sigma")),
        ("ckls", None, ("sigma", "gamma")),
        (kc.Model("-k*tanh(w*(x - m))", "s"), {"k": 1, "w": 9, "m": 0, "s": 1}, ("w", "m")),
        (
            kc.Model({"x": "-k*tanh(w*(x - m))", "y": "-y"}, {"x": "s", "y": "s"}),
            {"k": 1, "w": 30, "m": 0, "s": 1},
            ("k", "m"),
        ),
    ],
)
def test_many_points_at_once_are_the_same_as_one_by_one(model, truth, names):
    data = kc.simulate(model, truth, dt=0.05, steps=3000)
    result = kc.fit(data, model, "constrained", n=8)
    found = kc.landscape(result, *names, points=9, widen=3)
    each = [mismatch_of(result).value(theta) for theta in found.thetas.reshape(81, -1)]
    np.testing.assert_allclose(found.values.ravel(), each, rtol=1e-5)


def test_a_profile_is_the_fit_with_that_parameter_fixed(data):
    result = kc.fit(data, "ckls", "constrained", basis="hermite", n=4)
    found = kc.landscape(result, "gamma", profile=True, points=5)
    for gamma, value in zip(found.axes[0], found.values, strict=True):
        held = kc.fit(data, "ckls", "constrained", basis="hermite", n=4, fixed={"gamma": gamma})
        assert value == pytest.approx(held.objective, rel=1e-2)


def test_the_window_follows_the_errors_and_the_region_is_the_95_percent_ellipse(data):
    result = kc.fit(data, "ckls")
    found = kc.landscape(result, "sigma", "gamma", widen=2, points=3)
    assert np.ptp(found.axes[1]) == pytest.approx(16 * result.stderr["gamma"])
    gaps = found.region - result.theta[2:]
    distances = (gaps @ np.linalg.inv(result.covariance[2:, 2:]) * gaps).sum(axis=1)
    np.testing.assert_allclose(distances, 5.9915, rtol=1e-4)


def test_a_wild_fit_is_framed_by_the_reference_fit():
    rates = kc.read(kc.example_path("treasury"))
    wild, reference = kc.fit(rates, "ou", "frobenius"), kc.fit(rates, "ou")
    assert wild.stderr["mu"] > 100 * np.ptp(rates.values)
    found = kc.landscape(wild, "kappa", "mu", points=9)
    assert found.borrowed == ("mu",)
    assert found.axes[1][0] < reference.params["mu"] < found.axes[1][-1]
    assert np.ptp(found.axes[1]) < 5 * np.ptp(rates.values)


def test_a_level_that_runs_away_in_every_fit_is_framed_by_the_data():
    growth = np.random.default_rng(0).normal(size=500).cumsum() + np.linspace(0, 10, 500) ** 2
    result = kc.fit(kc.Dataset(growth, 1), "ou", "frobenius", basis="hermite", n=3)
    found = kc.landscape(result, "kappa", "mu", points=5)
    assert found.borrowed == ("mu",)
    assert np.ptp(growth) < np.ptp(found.axes[1]) < 5 * np.ptp(growth)


@pytest.mark.parametrize("lag", [1, 3])
def test_at_a_small_step_the_rates_are_the_generators(lag):
    data = kc.simulate("ou", dt=0.01, steps=20_000)
    result = kc.fit(data, "ou", "frobenius", basis="hermite", n=3, lag=lag)
    rates = compare_matrices(result, {"kappa": 0.5}).as_rates()
    eigenvalues = np.sort(np.linalg.eigvals(rates.model).real)
    np.testing.assert_allclose(eigenvalues, [-1, -0.5, 0], atol=0.02)
