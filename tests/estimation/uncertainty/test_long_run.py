"""Errors allow for clustered volatility, and are left alone without it."""

import numpy as np
import pytest
from scipy.signal import lfilter

import koopcore as kc
from koopcore.analysis.checks import verdict
from koopcore.estimation.mismatch import Mismatch
from koopcore.estimation.uncertainty.long_run import Scores, long_run


def slow(rng, size, memory):
    keep = np.exp(-1 / memory)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.standard_normal(size + 500))[500:]


def kicks_in_spells(seed, size=8000):
    rng = np.random.default_rng(seed)
    return np.exp(0.4 * slow(rng, size, 50) - 0.16) * rng.standard_normal(size)


def ou_from(kicks):
    """κ = σ = 1, if the kicks have unit variance."""
    decay = np.exp(-0.1)
    return kc.Dataset(lfilter([np.sqrt((1 - decay**2) / 2)], [1, -decay], kicks), 0.1)


def codes(result):
    return {warning.code for warning in result.warnings}


@pytest.mark.parametrize("stretch", [1000, 300], ids=["whole", "stretches"])
def test_only_the_direction_with_a_memory_is_widened_and_by_the_known_factor(stretch):
    rng, size = np.random.default_rng(0), 400_000
    mixing = np.array([[2.0, 1.0], [-1.0, 3.0]])
    values = mixing @ [slow(rng, size, 20), rng.standard_normal(size)]
    kept = np.flatnonzero(np.arange(size) % 1000 < stretch)
    found = long_run(values @ values.T / size, Scores(values[:, kept], kept), 0, size)
    unmixed = np.linalg.solve(mixing, np.linalg.solve(mixing, found).T)
    assert unmixed.diagonal() == pytest.approx([1 / np.tanh(1 / 40), 1], rel=0.2)


@pytest.mark.parametrize("parameters", [1, 3, 20])
def test_independent_scores_are_seldom_widened(parameters):
    widened = 0
    for seed in range(40):
        values = np.random.default_rng(seed).standard_t(5, (parameters, 5000))
        spread = values @ values.T / 5000
        found = long_run(spread, Scores(values, np.arange(5000)), 0, 5000)
        widened += not np.allclose(found, spread)
    assert widened <= 2


def test_spells_widen_sigma_to_its_real_spread_and_take_the_blame():
    fits = [kc.fit(ou_from(kicks_in_spells(seed)), "ou") for seed in range(40)]
    spread = np.std([fit.params["sigma"] for fit in fits])
    assert np.mean([fit.stderr["sigma"] for fit in fits]) == pytest.approx(spread, rel=0.35)
    assert sum(codes(fit) == {"clustered"} for fit in fits) >= 37
    assert "spells" in verdict(fits[0])[1]
    check = kc.check_residuals(fits[0])
    assert check.clustering.doubtful and not check.memory.doubtful
    assert "Large moves follow" in check.about_clustering()


def test_spells_hide_neither_jumps_nor_a_wrong_diffusion():
    kicks = kicks_in_spells(0)
    jumpy = kicks + 10 * (np.random.default_rng(1).random(8000) < 0.004)
    assert {"clustered", "wrong-law"} <= codes(kc.fit(ou_from(jumpy), "ou"))
    geometric = kc.Dataset(np.exp(0.6 * ou_from(kicks).values), 0.1)
    assert {"clustered", "wrong-diffusion"} <= codes(kc.fit(geometric, "ou"))


@pytest.mark.parametrize("name", ["ou", "cir", "double_well"])
def test_an_operator_fit_of_clean_data_never_visits_its_pairs(name, monkeypatch):
    monkeypatch.delattr(Mismatch, "scores")
    result = kc.fit(kc.simulate(name, steps=8000), name, "constrained")
    assert not kc.check_residuals(result).clustering.doubtful
