"""The operator objectives, against the definitions written out with explicit inverses."""

import numpy as np
import pytest
from scipy.linalg import cholesky, expm, inv
from scipy.optimize import minimize

import koopcore as kc
from koopcore.estimation.objectives import OBJECTIVES
from koopcore.operators.basis import BASES

OU = {"kappa": 1.0, "mu": 0.5, "sigma": 0.8}
DT = 0.1


@pytest.fixture(scope="module")
def data():
    return kc.simulate("ou", OU, DT, 6000)


def slow_projector(matrix, j):
    values, right = np.linalg.eig(matrix)
    kept = np.argsort(-np.abs(values))[:j]
    return (right[:, kept] @ inv(right)[kept]).real


def by_definition(data, method, theta, j=4, truncation="project"):
    """Four RBFs on the OU process."""
    x, y = data.values[:-1], data.values[1:]
    spacing = np.ptp(data.values) / 5
    centres = data.values.min() + spacing * np.arange(1, 5)[:, None]
    z = (x - centres) / spacing
    psi, psi_next = np.exp(-(z**2)), np.exp(-(((y - centres) / spacing) ** 2))
    kappa, mu, sigma = theta
    applied = (kappa * (mu - x) * -2 * z / spacing + sigma**2 * (2 * z**2 - 1) / spacing**2) * psi
    mass = psi @ psi.T / len(x)
    edmd = psi_next @ psi.T / len(x) @ inv(mass)
    model = expm(DT * applied @ psi.T / len(x) @ inv(mass))
    slow, factor = slow_projector(edmd, j), cholesky(mass, lower=True)
    kept = {"project": slow, "both": slow_projector(model, j), "data": np.eye(4)}[truncation]
    gap = kept @ model - slow @ edmd
    if method == "operator":
        return np.linalg.norm(inv(factor) @ gap @ factor, 2) ** 2
    residuals = {
        "frobenius": gap,
        "constrained": gap @ factor,
        "perron": mass @ gap.T @ inv(mass),
        "moments": model @ psi.mean(axis=1) - psi_next.mean(axis=1),
    }
    return (residuals[method] ** 2).sum()


@pytest.mark.parametrize("method", ["frobenius", "operator", "constrained", "perron", "moments"])
@pytest.mark.parametrize(
    ("j", "truncation"), [(4, "both"), (3, "project"), (3, "both"), (3, "data")]
)
def test_an_objective_is_its_definition(data, method, j, truncation):
    point = {"kappa": 1.3, "mu": 0.4, "sigma": 0.7}
    result = kc.fit(data, "ou", method, n=4, j=j, truncation=truncation, fixed=point)
    expected = by_definition(data, method, point.values(), j, truncation)
    assert result.objective == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("method", ["frobenius", "operator", "constrained", "perron"])
@pytest.mark.parametrize(("j", "truncation"), [(4, "project"), (3, "project"), (3, "both")])
def test_the_search_finds_the_minimum_that_scipy_finds(data, method, j, truncation):
    result = kc.fit(data, "ou", method, n=4, j=j, truncation=truncation)
    best = minimize(
        lambda theta: np.log(by_definition(data, method, theta, j, truncation)),
        list(OU.values()),
        method="Nelder-Mead",
    )
    assert result.converged
    assert result.objective < np.exp(best.fun) * 1.001
    np.testing.assert_allclose(result.theta, best.x, atol=0.02)


@pytest.fixture(scope="module")
def bounded():
    return kc.simulate("bounded", dt=1 / 64, steps=64_000)


MATRIX_NORMS = ["frobenius", "operator", "constrained", "perron"]
SUITED = ["rbf-grid", "chebyshev", "legendre", "fourier", "spline"]


@pytest.mark.parametrize("family", SUITED)
@pytest.mark.parametrize("method", MATRIX_NORMS)
def test_a_basis_that_suits_the_interval_recovers_the_bounded_process(bounded, family, method):
    result = kc.fit(bounded, "bounded", method, basis=family, n=8)
    np.testing.assert_allclose(result.theta, 1, atol=0.1)


@pytest.mark.parametrize("family", [family for family in BASES if family not in SUITED])
@pytest.mark.parametrize("method", MATRIX_NORMS)
def test_a_basis_that_does_not_is_never_far_off_in_silence(bounded, family, method):
    """Inner RBFs miss the ends, and Hermite polynomials and monomials nearly repeat each other."""
    result = kc.fit(bounded, "bounded", method, basis=family, n=8)
    allowed = np.fmax(3 * np.array(list(result.stderr.values())), 0.1)
    warned = "disagreement" in [warning.code for warning in result.warnings]
    assert warned or (np.abs(result.theta - 1) < allowed).all()


def test_only_projection_truncates_without_bias(bounded):
    def error(truncation):
        result = kc.fit(
            bounded, "bounded", "frobenius", basis="chebyshev", n=16, j=4, truncation=truncation
        )
        return np.abs(result.theta - 1).max()

    assert error("project") < 0.1 < 1 < error("data")


@pytest.mark.parametrize("method", ["moments", "moments-weighted"])
def test_moments_see_the_clock_only_away_from_equilibrium_or_with_a_rate_fixed(method):
    options = {"basis": "hermite", "n": 3}
    path = kc.simulate("ou", OU, DT, 40_000)
    blind = kc.fit(path, "ou", method, **options)
    assert "time-scale" in [warning.code for warning in blind.warnings]
    assert np.isnan(blind.stderr["kappa"])

    short = kc.simulate("ou", OU, DT, 10, paths=4000, x0=3)
    for result in (
        kc.fit(path, "ou", method, fixed={"kappa": 1}, **options),
        kc.fit(short, "ou", method, fixed={"mu": 0.5}, **options),
        kc.fit(short, "ou", method, basis="hermite", n=5),
    ):
        assert "time-scale" not in [warning.code for warning in result.warnings]
        errors = np.array(list(result.stderr.values()))
        assert (np.abs(result.theta - list(OU.values())) <= 4 * errors).all()
        assert errors.max() < 0.15


@pytest.mark.parametrize("method", OBJECTIVES)
def test_a_singular_basis_gives_a_warning_and_no_crash(data, method):
    result = kc.fit(data, "ou", method, basis="rbf-grid", n=30, width=30)
    assert "ill-conditioned" in [warning.code for warning in result.warnings]
    assert np.isfinite(result.theta).all()


def test_a_complex_pair_is_kept_together():
    data = kc.simulate("ou", OU, 1.0, 300)
    values = kc.spectrum(kc.fit(data, "ou", "frobenius", n=10)).data.values
    first = int(np.flatnonzero(values.imag > 1e-9)[0]) + 1
    result = kc.fit(data, "ou", "frobenius", n=10, j=first)
    assert result.j == first + 1
    assert "complex pair" in result.notes[0]
