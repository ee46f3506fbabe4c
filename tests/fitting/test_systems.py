import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import logm

import koopcore as kc
from koopcore.estimation.objectives import OBJECTIVES
from koopcore.operators import joint
from koopcore.parallel import Inline

LINEAR = kc.Model(
    {"x": "a*x + b*y", "y": "c*x + d*y"}, {"x": "s", "y": "r"}, correlation={("x", "y"): "rho"}
)
TRUTH = {"a": -0.5, "b": -2, "c": 1, "d": -0.3, "s": 1, "r": 0.5, "rho": 0.6}


def errors(result, truth):
    return np.abs(result.theta - list(truth.values())) / list(result.stderr.values())


def regression(data):
    return np.linalg.lstsq(data.values[:-1], data.values[1:])[0].T


@pytest.mark.parametrize("steps", [3000, 100_000])
@pytest.mark.parametrize("method", ["quasi", "likelihood"])
def test_a_linear_fit_is_the_logarithm_of_the_regression(method, steps):
    data = kc.simulate(LINEAR, TRUTH, 0.4, steps // 100, paths=100, x0=(0, 0))
    x, y = (np.vstack([path[part] for path in data.paths]) for part in (np.s_[:-1], np.s_[1:]))
    result = kc.fit(data, LINEAR, method)
    expected = logm(np.linalg.lstsq(x, y)[0].T).ravel() / 0.4
    assert (
        np.abs(result.theta[:4] - expected) < 0.05 * np.array([*result.stderr.values()])[:4]
    ).all()
    assert result.pairs == steps and errors(result, TRUTH).max() < 3.5


def test_euler_is_least_squares():
    data = kc.simulate(LINEAR, TRUTH, 0.4, 1000)
    expected = (regression(data) - np.eye(2)).ravel() / 0.4
    np.testing.assert_allclose(kc.fit(data, LINEAR, "euler").theta[:4], expected, rtol=1e-4)


@pytest.mark.parametrize("name", [n for n, model in kc.SYSTEMS.items() if not model.observe])
def test_every_system_is_recovered_quietly_from_an_automatic_start(name):
    data = kc.simulate(name, steps=8000)
    result = kc.fit(data, name)
    assert not result.warnings and errors(result, data.truth).max() < 3.5
    scores = kc.check_residuals(result).scores
    assert scores.shape == (8000, len(data.variables))
    np.testing.assert_allclose(np.cov(scores.T), np.eye(len(data.variables)), atol=0.06)
    assert pickle.loads(pickle.dumps(result)).interval() == result.interval()


def test_a_long_step_fools_euler_and_the_plain_closure_but_not_quasi():
    data = kc.simulate("double_well_2d", dt=0.5, steps=300, paths=100)
    result = kc.fit(data, "double_well_2d")
    assert not result.warnings
    assert errors(result, data.truth).max() < 3
    assert kc.fit(data, "double_well_2d", "euler").params["a"] < 0.5


def test_the_fit_does_not_depend_on_units():
    data = kc.simulate("van_der_pol", steps=2000)
    model = kc.Model({"x": "v", "v": "(m - n*x^2)*v - k*x"}, {"x": "0", "v": "s"})
    other = kc.Dataset(data.values * [1e-6, 1e-9], 1000 * data.dt, variables=["x", "v"])
    plain, scaled = kc.fit(data, model), kc.fit(other, model)
    factors = np.array([1e-3, 1e9, 1e-6, 1e-9 / 1000**0.5])
    assert (
        np.abs(scaled.theta / factors - plain.theta) < 0.05 * np.array([*plain.stderr.values()])
    ).all()


def test_uneven_steps_and_gaps():
    fine = kc.simulate("hopf", dt=0.05, steps=12_000)
    rows = np.flatnonzero(np.random.default_rng(0).random(len(fine)) < 0.3)
    values = fine.values[rows]
    values[100:110], values[500, 0] = np.nan, np.nan
    result = kc.fit(kc.Dataset(values, times=0.05 * rows, variables=["x", "y"]), "hopf")
    assert result.data.uneven and errors(result, fine.truth).max() < 3.5


@pytest.mark.parametrize("method", [name for name in OBJECTIVES if "moments" not in name])
def test_every_objective_recovers_a_linear_system_on_quadratics(method):
    data = kc.simulate("rotation", steps=6000)
    result = kc.fit(data, "rotation", method, basis="hermite", n=6)
    np.testing.assert_allclose(result.theta, list(data.truth.values()), rtol=0.15)


@pytest.mark.parametrize("basis", ["legendre", "rbf"])
@pytest.mark.parametrize("steps", [40, 400])
def test_the_edmd_matrix_is_the_direct_one_however_long_the_record(basis, steps):
    data = kc.simulate("hopf", steps=steps, paths=100)
    result = kc.fit(data, "hopf", "constrained", basis=basis, n=10)
    psi = kc.fitting.result.mismatch_of(result).operators.basis
    x, y = (
        psi(np.vstack([path[part] for path in data.paths]).T) for part in (np.s_[:-1], np.s_[1:])
    )
    expected = np.linalg.lstsq(x.T, y.T)[0].T
    np.testing.assert_allclose(kc.compare_matrices(result).edmd, expected, atol=1e-6)


def test_after_one_pass_no_model_j_or_polynomial_basis_reads_the_data_again(monkeypatch):
    data = kc.simulate("hopf", steps=400, paths=100)
    kc.fit(data, "hopf")
    monkeypatch.setattr(joint.Joint, "chunks", None)
    for model in ("hopf", "rotation"):
        for options in ({"basis": "hermite", "n": 15, "j": 5}, {"basis": "chebyshev", "n": 28}):
            assert kc.fit(data, model, "constrained", **options).pairs == 40_000


def test_an_automatic_basis_and_a_study():
    methods = {"auto": {"method": "constrained", "basis": "auto"}, "quasi": {"method": "quasi"}}
    study = kc.monte_carlo("rotation", None, methods, steps=2000, replicates=2, executor=Inline())
    np.testing.assert_allclose(study.estimates.mean(axis=0), [[0.5, 2, 1]] * 2, rtol=0.25)


def test_a_clock_in_the_formulas_and_its_frequency():
    model = kc.Model("-k*x + a*sin(w*t + p)", "s")
    truth = {"k": 1, "a": 2, "w": 3.7, "p": 0.5, "s": 0.5}
    result = kc.fit(kc.simulate(model, truth, 0.1, 1500), model)
    assert abs(result.params["w"]) == pytest.approx(3.7, abs=0.003)
    assert abs(result.params["a"]) == pytest.approx(2, rel=0.1)


def test_dates_put_the_season_on_the_calendar():
    model = kc.Model("-k*x + a*cos(2*pi*t) + b*sin(2*pi*t)", "s")
    path = kc.simulate(model, {"k": 3, "a": 5, "b": 0, "s": 1}, 1 / 12, 1203).values
    dates = pd.date_range("1900-01-01", periods=len(path), freq="MS")
    result = kc.fit(kc.Dataset(pd.Series(path, dates)[3:]), model)  # It starts in April.
    np.testing.assert_allclose([result.params["a"], result.params["b"]], [5, 0], atol=0.5)


def test_an_angle_wraps_whether_the_model_or_the_data_says_so():
    circle, formulas = (0, 2 * np.pi), ("a*sin(x)", "s")
    data = kc.simulate(kc.Model(*formulas, wrap=circle), {"a": -1, "s": 1.2}, 0.1, 8000)
    bare = kc.Dataset(data.values, data.dt)
    for source, model in ((data, kc.Model(*formulas)), (bare, kc.Model(*formulas, wrap=circle))):
        for options in ({}, {"method": "constrained", "basis": "fourier", "n": 9}):
            result = kc.fit(source, model, **options)
            assert not result.warnings and errors(result, data.truth).max() < 3.5
    warning = kc.fit(bare, kc.Model(*formulas)).warnings[0]
    assert (warning.code, warning.remedies[0].settings) == ("wraps", {"wrap": circle})


@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        (lambda x, y: [x, 0 * y], {}, "column 'y' is constant"),
        (lambda x, y: [x, 3 - 2 * x], {}, "copies of each other"),
        (lambda x, y: [x, y], {"method": "frobenius", "n": 90}, "cannot support 90"),
        (lambda x, y: [x, y], {"method": "likelihood"}, "Use the quasi"),
    ],
)
def test_bad_input_names_its_cause(columns, options, cause):
    x, y = kc.simulate("hopf", steps=200).values.T
    with pytest.raises(kc.InputError, match=cause):
        kc.fit(
            kc.Dataset(np.column_stack(columns(x, y)), 0.1, variables=["x", "y"]), "hopf", **options
        )


def test_variables_are_matched_by_name():
    data = kc.simulate("oscillator", steps=500)
    swapped = kc.Dataset(data.values[:, ::-1], data.dt, variables=["v", "x"])
    assert kc.fit(swapped, "oscillator").params == kc.fit(data, "oscillator").params
    with pytest.raises(kc.InputError, match="the model's names"):
        kc.fit(data, "hopf")
