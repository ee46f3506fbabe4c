"""Spectra and checks of systems, additions and angles, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigh_tridiagonal
from scipy.special import i0

import koopcore as kc
from koopcore.analysis.checks import curves, verdict
from koopcore.analysis.plane import plane_of, states_of


@pytest.fixture(scope="module")
def spiral():
    return kc.simulate("rotation", steps=4000, seed=1)


@pytest.fixture(scope="module")
def noisy():
    truth = {"kappa": 1, "mu": 2, "sigma": 1, "noise": 0.5}
    return kc.fit(kc.simulate("ou+noise", truth, 0.1, 4000, seed=2), "ou+noise")


def gap(one, other):
    return np.sqrt(np.nanmean(np.abs(one - other) ** 2) / np.nanmean(np.abs(one) ** 2))


def test_a_rotations_eigenvalues_and_functions_are_the_closed_forms(spiral):
    result = kc.fit(spiral, "rotation", "frobenius", basis="hermite", n=6)
    found, (kappa, omega, _) = kc.spectrum(result), result.theta
    exact = -kappa * np.array([0, 1, 1, 2, 2, 2]) + 1j * omega * np.array([0, 1, -1, 0, 2, -2])
    assert found.analytic.rates == pytest.approx(exact, abs=1e-9)
    assert found.model.rates == pytest.approx(exact, abs=1e-7)
    assert found.data.rates[1] == pytest.approx(-0.5 + 2j, abs=0.15)
    ratio = found.analytic.functions[1] / (found.plane.x + 1j * found.plane.y[:, None])
    assert np.nanstd(ratio) < 1e-8
    assert gap(found.data.functions[1], found.model.functions[1]) < 0.1


def test_closed_form_functions_are_those_of_the_generators_matrix():
    model = kc.Model(
        {"x": "m - a*x + y", "y": "-x - b*y"},
        {"x": "s", "y": "0.5"},
        correlation={("x", "y"): "0.4"},
    )
    data = kc.simulate(model, {"m": 3, "a": 0.3, "b": 1, "s": 1}, 0.1, 1500, seed=3)
    found = kc.spectrum(kc.fit(data, model, "constrained", basis="legendre", n=10), 10)
    assert found.analytic.rates == pytest.approx(found.model.rates, abs=1e-6)
    assert gap(found.analytic.functions, found.model.functions) < 1e-6


def test_a_cycles_phase_turns_once_and_no_basis_flips_it():
    data = kc.simulate("hopf", {"mu": 1, "omega": 2, "b": 1, "sigma": 0.2}, steps=3000, seed=4)
    bases = [("hermite", 10), ("legendre", 15), ("rbf", 16), ("fourier", 13)]
    spectra = [kc.spectrum(kc.fit(data, "hopf", "frobenius", basis=b, n=n)) for b, n in bases]
    first, plane = spectra[0].data.functions[1], spectra[0].plane
    place = plane.x + 1j * plane.y[:, None]
    assert abs(np.nanmean(np.exp(1j * np.angle(first / place)))) > 0.99
    assert np.isnan(first[(np.abs(place) < 0.3) | (np.abs(place) > 1.6)]).all()
    assert np.isfinite(first[np.abs(np.abs(place) - 1) < 0.05]).all()
    for found in spectra:
        for system in (found.data, found.model, found.matched):
            own = system.functions[np.abs(system.rates[:6] - 2j).argmin()]
            assert np.nanmean(own * first.conj()) == pytest.approx(1, abs=0.15)
        assert found.matched.rates[1].imag == pytest.approx(2, abs=0.15)


def test_a_plane_follows_its_names_and_averages_over_the_other_variables():
    x, y, extra = np.random.default_rng(5).standard_normal((3, 12_000))
    data = kc.Dataset(np.column_stack([x, 10 + 3 * y, x + 0.5 * extra]), 1, variables=list("xyz"))
    plane = plane_of(data, ("y", "x"))
    middle = (np.abs(plane.y[:, None]) < 1) & (np.abs(plane.x - 10) < 3)
    assert np.abs(plane.picture(plane.points[2:])[0] - plane.y[:, None])[middle].max() < 0.2
    two = plane_of(data.only("x", "y"), ("y", "x"))
    assert np.nanmax(np.abs(two.picture(two.points[1:])[0] - two.x)) == 0


@pytest.mark.parametrize("plane", [("x", "x"), ("x", "q"), "xy", ("x",), 3])
def test_a_bad_plane_is_refused(spiral, plane):
    with pytest.raises(kc.InputError, match="variable"):
        kc.spectrum(kc.fit(spiral, "rotation", "frobenius"), plane=plane)


def test_two_lags_see_a_double_wells_timescale_through_noise():
    model = kc.Model("a*x - b*x^3", "s")
    data = kc.simulate(model, {"a": 1, "b": 1, "s": 0.8}, 0.1, 20_000, seed=6, noise=0.5)
    # The generator, made symmetric, is a Schrödinger operator.
    x, h = np.linspace(-3, 3, 1200, retstep=True)
    potential = (x - x**3) ** 2 / (2 * 0.64) + (1 - 3 * x**2) / 2
    beside = np.full(len(x) - 1, -0.32 / h**2)
    exact = 1 / eigh_tridiagonal(0.64 / h**2 + potential, beside, eigvals_only=True)[1]
    result = kc.fit(data, model.plus("noise"), "frobenius", n=8, delays=0)
    delayed = kc.spectrum(kc.fit(data, model.plus("noise"), "frobenius", basis="hermite"))
    plain = kc.spectrum(result, two_lags=False)
    for found in (kc.spectrum(result), delayed):
        assert -1 / found.data.rates[1].real == pytest.approx(exact, rel=0.25)
    # The plain fit ignores the noise, so the model's side is the reference fit's.
    assert -1 / kc.spectrum(result).model.rates[1].real == pytest.approx(exact, rel=0.25)
    assert -1 / plain.data.rates[1].real < exact / 5
    assert kc.implied_timescales(result, [2, 5]).values[:, 0] == pytest.approx(exact, rel=0.25)
    assert not verdict(result)[0]


def test_jumps_have_no_polynomial_eigenfunctions_of_the_plain_model():
    data = kc.simulate("ou+jumps", steps=500, seed=7)
    assert kc.spectrum(kc.fit(data, "ou+jumps", "frobenius")).analytic is None


def test_the_density_is_that_of_the_readings(noisy):
    check, (kappa, mu, sigma, noise) = kc.check_density(noisy), noisy.theta
    variance = sigma**2 / (2 * kappa) + noise**2
    exact = np.exp(-((check.x - mu) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    assert check.density == pytest.approx(exact, abs=0.05 * exact.max())


def test_an_angles_density_is_von_mises():
    model = kc.Model("-a*sin(x)", "s", wrap=(-math.pi, math.pi))
    result = kc.fit(kc.simulate(model, {"a": 0.5, "s": 1}, 0.1, 2000, seed=8), model)
    check, tight = kc.check_density(result), 2 * result.params["a"] / result.params["s"] ** 2
    exact = np.exp(tight * np.cos(check.x)) / (2 * np.pi * i0(tight))
    assert check.density == pytest.approx(exact, abs=0.07 * exact.max())
    moves = kc.check_coefficients(result).diffusion
    assert np.abs(moves.observed - 1).max() < 0.2, "A wrap is no move."


def test_only_a_variable_that_settles_has_a_density():
    result = kc.fit(kc.simulate("heston", steps=1500, seed=9), "heston")
    assert kc.check_density(result, "x").density is None
    check = kc.check_density(result, "v")
    mean = np.trapezoid(check.x * check.density, check.x)
    assert mean == pytest.approx(result.params["theta"], rel=0.1)
    x, drift, diffusion = curves(result, variable="v")
    assert drift == pytest.approx(result.params["kappa"] * (result.params["theta"] - x))
    assert diffusion == pytest.approx(result.params["xi"] * np.sqrt(x))


def test_a_cycle_that_noise_widens_for_ever_has_no_density():
    truth = dict(kc.SYSTEMS["lotka_volterra"].example) | {"sigma_x": 0.2, "sigma_y": 0.2}
    data = kc.simulate("lotka_volterra", truth, 0.5, 40, seed=12)
    assert kc.check_density(kc.fit(data, "lotka_volterra")).density is None


def misfit(binned):
    return np.sqrt(np.mean(((binned.observed - binned.model) / binned.error) ** 2))


def test_binned_moves_allow_for_noise(noisy):
    check, (kappa, _, sigma, noise) = kc.check_coefficients(noisy), noisy.theta
    variance = sigma**2 / (2 * kappa)
    slope = (variance * np.exp(-0.1 * kappa) / (variance + noise**2) - 1) / 0.1
    assert np.polyfit(check.x, check.drift.model, 1)[0] == pytest.approx(slope, rel=0.1)
    assert misfit(check.drift) < 1.5 and misfit(check.diffusion) < 1.5


@pytest.mark.parametrize("name", ["oscillator", "oscillator+noise"])
def test_binned_moves_of_a_second_variable_tell_a_wrong_fit(name):
    data = kc.simulate(name, steps=2000, seed=10)
    right, wrong = (kc.fit(data, name, fixed=held) for held in ({}, data.truth | {"sigma": 2}))
    assert misfit(kc.check_coefficients(right, "v").diffusion) < 1.5
    assert misfit(kc.check_coefficients(wrong, "v").diffusion) > 3


def test_a_hidden_variable_cannot_be_checked():
    data = kc.simulate("oscillator", steps=300, seed=11)
    result = kc.fit(kc.Dataset(data.values[:, 0], data.dt), "oscillator")
    for check in (kc.check_density, kc.check_coefficients):
        with pytest.raises(kc.InputError, match="lacks v"):
            check(result, "v")


def test_a_landscape_through_the_filter_curves_as_the_errors_say(noisy):
    found = kc.landscape(noisy, "noise", profile=True, widen=0.25, points=3)
    rise = (found.values[[0, 2]].mean() - found.values[1]) * noisy.pairs
    assert rise == pytest.approx(0.5, rel=0.25)


def test_an_unneeded_addition_has_no_landscape(noisy):
    result = kc.fit(noisy.data.head(500), "ou+noise+jumps", fixed={"jump_rate": 0})
    with pytest.raises(kc.InputError, match="holds jumps at 0"):
        kc.landscape(result, "jump_rate")


@pytest.mark.parametrize("asked_first", [False, True])
def test_a_picture_of_gappy_data_leaves_it_known_as_gappy(asked_first):
    values = np.array(kc.simulate("rotation", steps=600).values)
    values[::50, 1] = np.nan
    result = kc.fit(kc.Dataset(values, 0.1, variables=["x", "y"]), "rotation")
    data = kc.Dataset(values, 0.1, variables=["x", "y"])
    result = replace(result, data=data)
    assert not (asked_first and data.complete)
    np.testing.assert_array_equal(states_of(result).values, values)
    assert len(data.only("x", "y", complete=True)) == len(values) - 13
