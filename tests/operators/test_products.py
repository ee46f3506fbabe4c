import numpy as np
import pytest

import koopcore as kc
from koopcore.fitting.result import mismatch_of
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


@pytest.mark.parametrize("family", BASES)
def test_the_values_alone_are_those_that_come_with_derivatives(summary, family):
    basis = summary.basis(BasisChoice(family, 13), kc.SYSTEMS["lorenz"].domains)
    x = summary.probes[0]
    np.testing.assert_allclose(basis(x), basis.derivatives(x)[0], atol=1e-12)


@pytest.mark.parametrize(("lag", "paths"), [(1, 1), (3, 2)])
def test_a_long_record_in_rbfs_gives_the_plain_regression(lag, paths):
    data = kc.simulate("rotation", steps=10_000, paths=paths)
    operators = mismatch_of(kc.fit(data, "rotation", "constrained", n=8, lag=lag)).operators
    q, q_next = (
        operators.orthonormal(np.vstack([path[part] for path in data.paths]).T)
        for part in (np.s_[:-lag], np.s_[lag:])
    )
    np.testing.assert_allclose(operators.edmd, np.linalg.lstsq(q.T, q_next.T)[0].T, atol=1e-9)
