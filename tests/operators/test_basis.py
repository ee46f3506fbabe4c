from math import factorial

import numpy as np
import pytest
from scipy import special

from koopcore.operators.basis import BASES, BasisChoice, Extent

EXTENT = Extent(np.linspace(2, 10, 257), mean=6, sd=2)
LINE = (-np.inf, np.inf)
X = np.linspace(2.013, 9.97, 41)
U, K = (X - 6) / 4, np.arange(7)[:, None]


@pytest.mark.parametrize("family", BASES)
@pytest.mark.parametrize("placement", ["even", "quantile"])
def test_derivatives_match_differences(family, placement):
    basis, h = BasisChoice(family, 7, 1.3, placement).build(EXTENT, LINE), 1e-4
    value, slope, curvature = basis.derivatives(X)
    np.testing.assert_allclose(slope, (basis(X + h) - basis(X - h)) / (2 * h), atol=1e-6)
    np.testing.assert_allclose(
        curvature, (basis(X + h) - 2 * value + basis(X - h)) / h**2, atol=1e-5
    )


@pytest.mark.parametrize(
    ("family", "expected"),
    [
        ("chebyshev", special.eval_chebyt(K, U)),
        ("legendre", special.eval_legendre(K, U)),
        ("monomial", U**K),
        ("hermite", special.eval_hermitenorm(K, 2 * U) / [[factorial(k) ** 0.5] for k in range(7)]),
        ("rbf", np.exp(-((X - (3 + K)) ** 2))),
        ("rbf-grid", np.exp(-(((X - (2 + K * 8 / 6)) / (8 / 6)) ** 2))),
    ],
)
def test_families_are_the_textbook_functions(family, expected):
    np.testing.assert_allclose(BasisChoice(family, 7).build(EXTENT, LINE)(X), expected, atol=1e-12)


def test_splines_sum_to_one():
    np.testing.assert_allclose(BasisChoice("spline", 9).build(EXTENT, LINE)(X).sum(axis=0), 1)


def test_polynomials_span_a_bounded_domain_and_not_the_data():
    basis = BasisChoice("legendre", 2).build(EXTENT, (0, 20))
    np.testing.assert_allclose(basis(np.array([0.0, 20]))[1], [-1, 1])
