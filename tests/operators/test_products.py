import numpy as np
import pytest

import koopcore as kc
from koopcore.operators.basis import BASES, BasisChoice
from koopcore.operators.joint import joint_summary


@pytest.fixture(scope="module")
def summary():
    return joint_summary(kc.simulate("lorenz", steps=1000))


@pytest.mark.parametrize("family", BASES)
def test_derivatives_match_differences(summary, family):
    basis = summary.basis(BasisChoice(family, 13), kc.SYSTEMS["lorenz"].domains)
    x, h = summary.probes[0], 1e-5 * np.eye(3)[..., None]
    found = basis.derivatives(x)
    slopes = np.array(
        [basis.derivatives(x + step, 1) - basis.derivatives(x - step, 1) for step in h]
    )
    assert found.shape == (10, 13, x.shape[1])
    np.testing.assert_allclose(found[1:4], slopes[:, 0] / 2e-5, atol=1e-7)
    np.testing.assert_allclose(found[4:], slopes[:, 1:][np.triu_indices(3)] / 2e-5, atol=1e-7)


def test_polynomials_come_by_total_degree(summary):
    basis = summary.basis(BasisChoice("monomial", 12), kc.SYSTEMS["lorenz"].domains)
    assert basis.index.sum(axis=1).tolist() == [0, 1, 1, 1, *[2] * 6, 3, 3]
    assert len({tuple(row) for row in basis.index}) == 12
