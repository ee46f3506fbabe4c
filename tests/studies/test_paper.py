"""Against the figures that Riseth and Taylor-King print."""

import numpy as np
import pytest

import koopcore as kc
from koopcore.studies import paper


def within_sampling_error(ours, error, printed, rounding=0.0):
    """Both figures have a Monte Carlo error, so their difference has √2 times ours."""
    return abs(ours - printed) < 3 * 2**0.5 * error + rounding


def test_table_1_for_three_rbfs_over_2000_paths():
    study = kc.monte_carlo(
        paper.UNBOUNDED_OU, paper.OU, {"RBF(3)": {"method": "frobenius", "n": 3}},
        dt=1 / 12, steps=500, replicates=2000, limit=1,
    )  # fmt: skip
    printed = [(0.0850, 0.1748), (-0.0014, 0.0317), (0.0, 0.0023)]
    for row, (bias, rmse) in zip(study.table().itertuples(), printed, strict=True):
        assert within_sampling_error(row.bias, row.bias_se, bias, 5e-5)
        assert within_sampling_error(row.rmse, row.rmse_se, rmse, 5e-5)
        assert row.failures < 7 + 3 * 14**0.5


def test_table_2_at_1000_steps():
    _, table, _ = paper.table_2(paper.Size(0, 100, 1, 0, 0))
    rows = table.dropna(subset="paper_rmse").query("steps > 500")
    assert len(rows) == 6
    assert within_sampling_error(rows.rmse, rows.rmse_se, rows.paper_rmse).all()


@pytest.mark.parametrize("family", ["chebyshev", "legendre"])
def test_polynomial_maps_are_in_the_band_at_j_equal_n(family):
    size = paper.Size(0, 0, 0, 250, 8)
    found = paper.bounded_map(paper.bounded_path(size), family, "project", size)
    assert (np.abs(found.estimates.diagonal()[:, 3:] - 1) < 0.1).all()
