import numpy as np
import pytest
from scipy.signal import lfilter

import koopcore as kc
from koopcore.parallel import Inline


@pytest.fixture(scope="module")
def data():
    return kc.simulate("double_well", steps=8000)


def fit(data, **options):
    return kc.fit(data, "double_well", "frobenius", **({"basis": "spline"} | options))


def test_the_sweep_and_the_map_hold_the_fits_that_the_sliders_give(data):
    sweep = kc.sweep_n(fit(data, n=8, j=5), [4, 7], executor=Inline())
    partials = []
    table = kc.basis_map(fit(data), 7, executor=Inline(), partial=partials.append).table()
    for k, (n, j) in enumerate([(4, 4), (7, 5)]):
        single = fit(data, n=n, j=j)
        np.testing.assert_allclose(sweep.estimates[k], single.theta)
        np.testing.assert_allclose(sweep.intervals[k], list(single.interval().values()))
        np.testing.assert_allclose(table.loc[n, j], single.theta)
    assert len(partials) == 4
    assert table.loc[3].isna().all(axis=None)  # There is no spline basis of three.


def test_a_suggestion_improves_a_poor_basis_without_the_truth(data):
    poor = fit(kc.Dataset(data.values, data.dt), basis="monomial", n=16)
    found = kc.suggest_basis(poor, executor=Inline())
    better = fit(data, basis=found.family, n=found.n, j=found.j)
    assert not better.warnings
    assert np.abs(better.theta - [1, 1, 0.7]).max() < 0.2 < np.abs(poor.theta - [1, 1, 0.7]).max()
    efficient = kc.fit(data, "double_well").stderr
    assert all(better.stderr[name] < 1.5 * efficient[name] for name in efficient)
    assert f"N = {found.n}" in found.reason


@pytest.mark.parametrize("method", ["frobenius", "constrained", "operator"])
def test_an_automatic_basis_copes_with_heavy_tails_and_is_recorded(method):
    kicks = np.random.default_rng(0).standard_t(5, 4000)
    data = kc.Dataset(100 + lfilter([1], [1, -0.98], kicks), 1 / 12)
    result, reference = kc.fit(data, "ou", method, basis="auto"), kc.fit(data, "ou")
    np.testing.assert_allclose(result.theta, reference.theta, rtol=0.25)
    assert "no evidence" in result.notes[-1]
    assert kc.fit(data, "ou", **result.options).params == result.params


def test_an_automatic_basis_keeps_a_given_size(data):
    assert fit(data, basis="auto", n=7).n == 7
    assert fit(data, basis="auto", j=6).j >= 6
