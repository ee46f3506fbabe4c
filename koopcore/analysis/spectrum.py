"""Eigenvalues and eigenfunctions of the data's operator and of the fitted model's."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from koopcore.errors import InputError
from koopcore.estimation.mismatch import generator
from koopcore.estimation.result import FitResult, mismatch_of, workings
from koopcore.models.model import Model
from koopcore.numerics import small_matrices
from koopcore.operators.matrices import Modes, Operators
from koopcore.operators.summary import summarise
from koopcore.parallel import Progress


@dataclass(frozen=True)
class Eigensystem:
    """`values` are eigenvalues over one step, slowest first, and `rates` their logarithms per unit
    time. Rows of `functions` have mean square 1 on the data; complex ones give their real part."""

    values: np.ndarray
    rates: np.ndarray
    functions: np.ndarray


@dataclass(frozen=True)
class Spectrum:
    """`analytic` is known when the drift is linear and b² quadratic. The fit kept `kept` modes."""

    x: np.ndarray
    data: Eigensystem
    model: Eigensystem
    analytic: Eigensystem | None
    kept: int


@small_matrices()
def spectrum(result: FitResult, modes: int = 6) -> Spectrum:
    """All the eigenvalues of an operator fit, and the eigenfunctions of the slowest `modes`."""
    objective, theta = mismatch_of(result), workings(result).theta
    operators, extent = objective.operators, objective.space.summary.extent
    modes, step = min(modes, operators.rank), operators.step
    low, high = extent.quantile(np.array([0.004, 0.996]))
    x = np.linspace(low, high, 160)
    # Signs follow polynomials that depend on the data alone, so no slider can flip them.
    probes = extent.quantile(np.linspace(0.01, 0.99, 99))
    guides, triangle = np.linalg.qr(np.vander((probes - extent.mean) / extent.sd, modes, True))
    guides *= np.sign(triangle.diagonal())
    points = np.concatenate([x, probes])

    def system(rates: np.ndarray, functions: np.ndarray) -> Eigensystem:
        alignment = (functions[:, len(x) :] * guides.T[: len(functions)]).sum(axis=1, keepdims=True)
        turned = functions[:, : len(x)] * np.exp(-1j * np.angle(alignment))
        return Eigensystem(np.exp(step * rates), rates, turned.real)

    def in_basis(rates: np.ndarray, left: np.ndarray) -> Eigensystem:
        left = left[:modes] / np.linalg.norm(left[:modes], axis=1, keepdims=True)
        return system(rates, left @ operators.orthonormal(points))

    rates, left = np.linalg.eig(generator(objective.space, operators, theta)[0].T)
    order = np.lexsort((-rates.imag, -rates.real))
    analytic = None
    if result.model.preserves_polynomials and result.model.can_revert:
        known, polynomials = _polynomial_modes(
            result.model, theta, extent.mean, extent.sd, operators.rank, modes
        )
        nodes, mass = operators.transitions.x, operators.transitions.x_mass
        functions = [f(points) / np.sqrt(mass @ f(nodes) ** 2) for f in polynomials]
        analytic = system(known, np.array(functions))
    return Spectrum(
        x,
        in_basis(
            np.log(operators.modes.values.astype(complex) + 1e-300) / step, operators.modes.left
        ),
        in_basis(rates[order], left.T[order]),
        analytic,
        objective.j,
    )


def _polynomial_modes(
    model: Model, theta: np.ndarray, centre: float, scale: float, count: int, functions: int
) -> tuple[np.ndarray, list[Polynomial]]:
    """Up to `count` rates, and the eigenfunctions of the first `functions` of them.

    They are Hermite, Laguerre, Jacobi and their kin: the generator is triangular on monomials.
    """
    u = np.array([-1.0, 0.0, 1.0])
    drift, variance = model.coefficients(centre + scale * u, theta)
    a0, a1, _ = np.polynomial.polynomial.polyfit(u, drift / scale, 2)
    c0, c1, c2 = np.polynomial.polynomial.polyfit(u, variance / (2 * scale**2), 2)
    k = np.arange(count)
    # From some degree on, a polynomial may have no finite variance, and is no eigenfunction.
    k = k[np.logical_and.accumulate((k == 0) | (a1 + (2 * k - 1) * c2 < 0))]
    rates = k * a1 + k * (k - 1) * c2
    polynomials = []
    for degree in k[:functions]:
        terms = np.zeros(degree + 2)
        terms[degree] = 1
        for i in range(degree - 1, -1, -1):
            inflow = (i + 1) * ((a0 + i * c1) * terms[i + 1] + (i + 2) * c0 * terms[i + 2])
            terms[i] = inflow / (rates[degree] - rates[i])
        polynomials.append(Polynomial(terms, domain=[centre - scale, centre + scale]))
    return rates, polynomials


@dataclass(frozen=True)
class Timescales:
    """`values[i, k]` is −t / ln|λ| of mode k + 1 at `times[i]`; NaN where that lag is unusable."""

    times: np.ndarray
    values: np.ndarray


@small_matrices()
def implied_timescales(
    result: FitResult,
    lags: Sequence[int] | None = None,
    modes: int = 3,
    progress: Progress | None = None,
) -> Timescales:
    """Timescales from the EDMD matrix at several lags. For Markov data they are flat."""
    basis, data = mismatch_of(result).operators.basis, result.data
    if lags is None:
        summary = summarise(data)
        relaxation = 2 * summary.extent.sd**2 / summary.increments.sums[2].sum()
        longest = min(max(2 * relaxation, 8), max(np.diff(data.offsets).max() // 4, 2))
        lags = np.unique(np.geomspace(1, longest, 7).round().astype(int)).tolist()
    values = np.full((len(lags), modes), np.nan)
    for done, (lag, row) in enumerate(zip(lags, values, strict=True), 1):
        with suppress(InputError):
            operators = Operators(summarise(data, lag).transitions, basis)
            sizes = np.abs(Modes(operators.edmd).values[1 : modes + 1])
            row[: len(sizes)] = np.where(sizes < 1, -operators.step / np.log(sizes), np.nan)
        if progress:
            progress(done, len(lags))
    return Timescales(data.dt * np.array(lags), values)
