import numpy as np
import pytest

from koopcore.operators.panels import ORDER, TO_WEIGHTS, Tally


@pytest.mark.parametrize(
    "cells, points, share_kept", [(1, 1, 1), (3, 50_000, 0.9), (70_000, 40_000, 0.5), (9, 100, 0)]
)
def test_a_tally_gives_each_cell_its_direct_sums(cells, points, share_kept):
    rng = np.random.default_rng(0)
    tally, direct = Tally(cells, 2), np.zeros((cells, ORDER, 2))
    for _ in range(2):
        cell, kept = rng.integers(cells, size=points), rng.random(points) < share_kept
        u, *columns = values = rng.uniform(-1, 1, (3, points))

        def factors(own, which, room, cell=cell, values=values):
            assert (cell[which] == own).all()
            room[:] = values[1:, which]
            return values[0, which]

        tally.add(cell, kept, factors)
        terms = np.vander(u, ORDER, increasing=True)[:, :, None] * np.transpose(columns)[:, None]
        np.add.at(direct, cell[kept], terms[kept])
    occupied, weights = tally.weights()
    assert occupied.tolist() == np.flatnonzero(direct.any(axis=(1, 2))).tolist()
    np.testing.assert_allclose(weights, TO_WEIGHTS @ direct[occupied], atol=1e-8)
