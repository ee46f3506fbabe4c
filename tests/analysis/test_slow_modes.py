"""Error bars on the spectrum, the Markov test, and metastable sets."""

import numpy as np
import plotly.graph_objects as go
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import eigh_tridiagonal
from scipy.signal import lfilter

import koopcore as kc
from koopcore import plots

OU = {"kappa": 1, "mu": 0, "sigma": 1}


def autoregression(*weights, steps=4000, seed=0):
    draws = np.random.default_rng(seed).standard_normal(steps + 200)
    return kc.Dataset(lfilter([1], [1, *(-w for w in weights)], draws)[200:], 1)


def on_basis(data, model="ou", **options):
    return kc.fit(data, model, "constrained", **{"basis": "hermite", "n": 3} | options)


def test_errors_are_those_of_an_autoregression_and_bands_hold_its_eigenfunction():
    errors, misses = [], []
    for seed in range(12):
        found = kc.spectrum(on_basis(data := autoregression(0.8, seed=seed), check=False))
        errors.append(found.errors[1])
        line = found.x / np.sqrt(np.mean(data.values**2))
        misses.append((found.data.functions[1] - line) / found.function_errors[1])
        assert found.rate_errors[1] == pytest.approx(found.errors[1] / found.data.values[1].real)
    assert np.mean(errors) == pytest.approx(np.sqrt((1 - 0.8**2) / 4000), rel=0.12)
    assert 0.6 < np.sqrt(np.mean(np.square(misses))) < 1.5


def test_modes_at_the_level_of_chance_are_noise_and_the_suggested_j_keeps_the_rest():
    found = kc.spectrum(on_basis(autoregression(0.5, steps=8000), basis="spline", n=12))
    # The true values are 0.5^k, and chance reaches about 0.07 with its error.
    assert found.suggested_j in (3, 4) and found.noise[5:].all() and not found.noise[:3].any()
    assert found.answer.startswith("Yes")


def test_modes_that_match_at_one_lag_are_no_agreement_where_check_says_no():
    result = on_basis(autoregression(1.3, -0.6))
    found = kc.spectrum(result)
    assert found.data.rates[1] == pytest.approx(found.model.rates[1], rel=0.1)
    assert found.answer.startswith("No") and "remember their past" in found.answer


def test_a_short_record_has_its_modes_without_errors_and_says_so():
    result = on_basis(autoregression(0.8, steps=60))
    found = kc.spectrum(result)
    assert np.isnan(found.errors).all() and "too few pairs" in found.warnings[0]
    assert np.isfinite(found.data.values).all() and go.Figure(plots.eigenfunctions(found, result))
    with pytest.raises(kc.InputError, match="too few pairs for the Markov test"):
        kc.check_markov(result)


def test_a_delay_shows_a_cycle_as_a_complex_pair_and_makes_the_state_markov():
    data = autoregression(1.3, -0.6)
    plain = kc.check_markov(on_basis(data))
    assert not plain.passes and plain.remedies[0].settings == {"delays": 1}
    # One lag of an AR(2) predicts ρ₁² at two, where Yule and Walker have 1.3 ρ₁ − 0.6.
    first = 1.3 / 1.6
    assert plain.predicted[1, 0].real == pytest.approx(first**2, abs=0.03)
    assert plain.measured[1, 0].real == pytest.approx(1.3 * first - 0.6, abs=0.03)
    delayed = on_basis(data, **plain.remedies[0].settings)
    found, root = kc.spectrum(delayed), max(np.roots([1, -1.3, 0.6]), key=np.imag)
    assert abs(found.data.values[1] - root) < 3 * found.errors[1] < 0.06
    assert kc.check_markov(delayed).passes


def test_the_markov_test_passes_clean_readings_and_fails_noisy_ones():
    clean, noisy = (kc.simulate("ou", OU, 0.1, 5000, noise=noise) for noise in (0, 0.35))
    passed, failed = kc.check_markov(on_basis(clean)), kc.check_markov(on_basis(noisy))
    assert passed.passes and not failed.passes
    np.testing.assert_allclose(passed.model[:, 0].real, np.exp(-passed.times), atol=0.06)
    assert {"additions": ("noise",)} in [remedy.settings for remedy in failed.remedies]


def test_a_model_with_a_clock_has_its_side_simulated():
    model = kc.Model("k*(sin(t) - x)", "s")
    found = kc.spectrum(kc.fit(kc.simulate(model, dt=0.2, steps=3000), model))
    assert (
        found.simulated and abs(found.model.values[1] - found.data.values[1]) < 3 * found.errors[1]
    )


@pytest.fixture(scope="module")
def well():
    data = kc.simulate("double_well", {"a": 1, "b": 1, "sigma": 0.6}, 0.02, 150_000)
    return on_basis(data, "double_well", basis="spline", n=14)


def test_two_wells_have_the_committor_and_the_rate_of_the_theory(well):
    sets, x = kc.metastable(well), np.linspace(-2, 2, 2001)
    barrier = np.exp(2 * (x**4 / 4 - x**2 / 2) / 0.36)
    outside = (sets.data.memberships < 0.9).all(axis=0) & (np.abs(sets.x) < 1)
    scale = np.interp(sets.x[outside], x, cumulative_trapezoid(barrier, x, initial=0))
    committor = (scale - scale[0]) / (scale[-1] - scale[0])
    # The generator, made symmetric, is a Schrödinger operator.
    kinetic, potential = 0.36 / 0.002**2, (x - x**3) ** 2 / 0.72 + (1 - 3 * x**2) / 2
    rate = eigh_tridiagonal(kinetic + potential, np.full(2000, -kinetic / 2), eigvals_only=True)[1]
    for side in (sets.data, sets.model):
        np.testing.assert_allclose(side.memberships.sum(axis=0), 1)
        assert side.memberships.min() >= 0 and side.memberships[0, 20] > 0.9
        np.testing.assert_allclose(side.committor[outside], committor, atol=0.08)
        np.testing.assert_allclose(side.rates.sum(axis=1), 0, atol=1e-12)
        assert -np.trace(side.rates) == pytest.approx(rate, rel=0.15)
    assert sets.data.shares[0] == pytest.approx(np.mean(well.data.values < 0), abs=0.02)
    assert not sets.warnings


def test_three_wells_are_found_by_the_gap_and_drawn():
    data = kc.simulate("three_wells", steps=8000)
    result = on_basis(data, "three_wells", basis="rbf", n=20, width=1.4, check=False)
    sets = kc.metastable(result, None)
    thirds = np.round(np.arctan2(sets.x[1], sets.x[0]) / (2 * np.pi / 3)) % 3
    agreeing = sum(np.bincount(thirds[sets.path == k].astype(int)).max() for k in range(3))
    assert len(sets.data.shares) == 3 and agreeing > 0.95 * len(thirds)
    assert np.abs(sets.data.memberships - sets.model.memberships).mean() < 0.05
    for draw in (plots.memberships, plots.committor, plots.set_path):
        assert go.Figure(draw(sets).to_dict()).data


def test_sets_that_the_spectrum_does_not_have_are_refused(well):
    with pytest.raises(kc.InputError, match="has 2 slow modes"):
        kc.metastable(well, 3)
    with pytest.raises(kc.InputError, match="no gap"):
        kc.metastable(on_basis(autoregression(0.9), n=5))
    with pytest.raises(kc.InputError, match="two different sets"):
        kc.metastable(well, between=(1, 1))
