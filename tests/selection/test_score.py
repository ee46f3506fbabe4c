import numpy as np
import pytest
from scipy.linalg import orth

import koopcore as kc
from koopcore.analysis.projection import projection_of
from koopcore.parallel import Inline
from koopcore.selection.score import score_curves, score_map

OU = {"kappa": 1, "mu": 0, "sigma": 1}


def vamp(before, after):
    """1 and the squared canonical correlations, from tables with a row to a pair."""
    left, right = (orth(each - each.mean(axis=0), 1e-10) for each in (before, after))
    return np.append(1, np.linalg.svd(left.T @ right, compute_uv=False) ** 2)


@pytest.mark.parametrize(("steps", "paths", "lag"), [(400, 3, 2), (60_000, 1, 1)])
def test_the_training_score_is_that_of_the_pairs_themselves(steps, paths, lag):
    data = kc.simulate("double_well", steps=steps, paths=paths)
    centres, spacing = np.linspace(data.values.min(), data.values.max(), 9, retstep=True)
    tables = [np.exp(-(((path[:, None] - centres[1:-1]) / spacing) ** 2)) for path in data.paths]
    parts = vamp(np.vstack([t[:-lag] for t in tables]), np.vstack([t[lag:] for t in tables]))
    assert kc.score_basis(data, "rbf", 7, lag=lag).train == pytest.approx(parts.sum(), abs=1e-7)
    assert kc.score_basis(data, "rbf", 7, 3, lag).train == pytest.approx(parts[:3].sum(), abs=1e-7)


@pytest.mark.parametrize("steps", [500, 12_000])
def test_delays_score_as_the_earlier_readings_would(steps):
    data = kc.simulate("ou+noise", steps=steps)
    z = (data.values - data.values.mean()) / data.values.std()
    now, before = z[1:], z[:-1]
    table = np.column_stack([now, before, now**2, now * before, before**2])
    expected = vamp(table[:-1], table[1:]).sum()
    assert kc.score_basis(data, "hermite", 6, delays=1).train == pytest.approx(expected, abs=1e-6)


def test_the_held_out_score_finds_the_true_one_and_shows_overfitting():
    data = kc.simulate("ou", OU, 0.5, 20_000)
    score = kc.score_basis(data, "hermite", 3)
    assert abs(score.test - (1 + np.exp(-1) + np.exp(-2))) < 3 * score.stderr < 0.08
    small, large = (kc.score_basis(data.head(500), "spline", n) for n in (4, 30))
    assert large.train > small.train + 1 and large.test < small.test - 1


def test_the_curves_the_map_and_a_suggestion_give_the_same_scores():
    data = kc.simulate("double_well", steps=1500)
    result = kc.fit(data, "double_well", "constrained")
    curves = score_curves(projection_of(result), [3, 6])
    assert len(curves.families) == 8 and np.isnan(curves.families["spline"][:, 0]).all()
    fourier = kc.score_basis(data, "fourier", 6).test
    assert curves.families["fourier"][1, 1] == fourier and curves.family_at(6, fourier) == "fourier"
    cells = score_map(projection_of(result), 4).scores
    assert list(cells[2]) == [kc.score_basis(data, n=4, j=j).test for j in (2, 3, None)]
    best = kc.suggest_basis(result, executor=Inline())
    own = kc.score_basis(data, best.family, best.n, best.j if best.j < best.n else None)
    assert best.score == own and str(own) in best.reason


def test_too_few_pairs_for_blocks_are_named():
    with pytest.raises(kc.InputError, match="too few pairs for a held-out score"):
        kc.score_basis(kc.simulate("ou", steps=15), n=2)
