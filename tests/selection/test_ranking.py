import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import multivariate_normal

import koopcore as kc
from koopcore.parallel import Inline


def rank(*arguments, **options):
    return kc.rank_models(*arguments, executor=Inline(), **options)


def test_systems_of_the_datas_size_are_ranked_by_a_density_of_the_same_values():
    values = kc.simulate("rotation", steps=400, seed=1).values.copy()
    values[[50, 200], [0, 1]] = np.nan
    found = rank(kc.Dataset(values, 0.1, variables=["T", "h"]))
    best, table = found.candidates[0], found.table().set_index("model")
    assert set(table.index) == set(kc.SYSTEMS) - {"lorenz", "sir", "building", "absorption"}
    assert best.model.name == "rotation" and "x = T, y = h" in best.remark
    assert "quasi" in table.remark["hopf"] and np.isnan(table.bic["lotka_volterra"])
    kappa, omega, sigma = best.params.values()
    errors = values[1:] - values[:-1] @ expm(0.1 * np.array([[-kappa, omega], [-omega, -kappa]]))
    errors = errors[np.isfinite(errors).all(axis=1)]
    law = multivariate_normal([0, 0], sigma**2 * -np.expm1(-0.2 * kappa) / (2 * kappa))
    assert found.pairs == len(errors) == 396
    assert best.log_likelihood == pytest.approx(law.logpdf(errors).sum())
    assert abs(table.log_likelihood["hopf"] - best.log_likelihood) < 5


def test_an_addition_wins_only_where_it_is_needed():
    models = ["ou+noise", "ou", "ou+noise+jumps"]
    truth = {"kappa": 1, "mu": 0, "sigma": 1}
    values = kc.simulate("ou", truth, 0.1, 1000, seed=2).values.copy()
    values[100::100] = np.nan
    clean = rank(kc.Dataset(values, 0.1), models)
    assert clean.candidates[0].model.name == "ou"
    assert np.ptp(clean.table().log_likelihood) < 3, "The steps across gaps are scored by none."
    values += 0.4 * np.random.default_rng(3).standard_normal(len(values))
    table = rank(kc.Dataset(values, 0.1), models).table()
    assert list(table.model) == ["ou+noise", "ou+noise+jumps", "ou"]
    assert list(table.parameters) == [4, 4, 3] and "no need of jumps" in table.remark[1]


def test_a_model_of_fewer_variables_is_not_scored_against_a_system():
    data = kc.simulate("oscillator", steps=200, seed=4)
    first, second = rank(data, ["ou", "oscillator"]).candidates
    assert np.isfinite(first.bic) and np.isnan(second.bic) and "x and v" in second.remark
    assert np.isfinite(rank(data, ["ou"]).candidates[0].bic)


def test_a_systems_suggested_basis_gives_a_fit_that_holds_the_truth():
    data = kc.simulate("rotation", steps=1500, seed=5)
    found = kc.suggest_basis(kc.fit(data, "rotation", "frobenius"), executor=Inline())
    result = kc.fit(data, "rotation", "frobenius", basis=found.family, n=found.n, j=found.j)
    assert found.n >= 6, "Fewer functions cannot hold the squares, which show the noise."
    for name, true in data.truth.items():
        assert abs(result.params[name] - true) < 3 * result.stderr[name] < 0.6 * true
