from math import factorial

import numpy as np
import pytest
from scipy import special

import koopcore as kc


@pytest.fixture(scope="module")
def ou():
    return kc.simulate("ou", {"kappa": 0.7, "mu": 2, "sigma": 1.4**0.5}, 0.2, 400_000)


def test_ou_has_rates_n_kappa_and_hermite_eigenfunctions(ou):
    found = kc.spectrum(kc.fit(ou, "ou", "constrained", basis="spline", n=10), 3)
    core = np.abs(found.x - 2) < 2
    for system in (found.data, found.model, found.analytic):
        np.testing.assert_allclose(system.rates[:3].real, [0, -0.7, -1.4], rtol=0.03, atol=1e-6)
        for k, function in enumerate(system.functions):
            hermite = special.eval_hermitenorm(k, found.x - 2) / factorial(k) ** 0.5
            np.testing.assert_allclose(function[core], hermite[core], atol=0.1)


def test_every_eigenvalue_has_its_analytic_one(ou):
    result = kc.fit(ou, "ou", "constrained", basis="spline", n=10)
    expected = -result.params["kappa"] * np.arange(10)
    np.testing.assert_allclose(kc.spectrum(result, 3).analytic.rates, expected, atol=1e-9)


def test_the_bounded_process_has_rates_n_n_plus_one_and_legendre_eigenfunctions():
    data = kc.simulate("bounded", dt=1 / 64, steps=200_000)
    found = kc.spectrum(kc.fit(data, "bounded", "frobenius", basis="rbf-grid", n=14), 4)
    for system in (found.data, found.model, found.analytic):
        np.testing.assert_allclose(system.rates[:4].real, [0, -2, -6, -12], rtol=0.05, atol=0.02)
        for k, function in enumerate(system.functions):
            legendre = special.eval_legendre(k, found.x) * (2 * k + 1) ** 0.5
            assert np.sqrt(np.mean((function - legendre) ** 2)) < 0.1


def test_signs_do_not_flip_as_the_basis_changes():
    data = kc.simulate("double_well", steps=20_000)
    functions = [
        kc.spectrum(kc.fit(data, "double_well", "constrained", basis=family, n=n), 3).data.functions
        for family in ("spline", "legendre", "fourier")
        for n in range(6, 13)
    ]
    assert all(((each * functions[0]).sum(axis=1) > 0).all() for each in functions)


def test_implied_timescales_are_flat_and_one_bad_lag_loses_no_other(ou):
    result = kc.fit(ou, "ou", "frobenius", basis="hermite", n=3)
    found = kc.implied_timescales(result, [1, 10**6, 4], modes=2)
    np.testing.assert_allclose(found.values[[0, 2]], [[1 / 0.7, 1 / 1.4]] * 2, rtol=0.04)
    assert np.isnan(found.values[1]).all()


def test_a_fit_without_matrices_says_what_to_use(ou):
    with pytest.raises(kc.InputError, match="frobenius"):
        kc.spectrum(kc.fit(ou, "ou"))
