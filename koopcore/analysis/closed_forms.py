"""The generator's modes, for the models whose eigenfunctions are polynomials."""

import heapq
from functools import cache

import numpy as np
from numpy.polynomial import Polynomial

from koopcore.models.model import Model
from koopcore.models.state_space import unpacked


def slowest_first(rates: np.ndarray) -> np.ndarray:
    """The order of `rates`. Conjugates stay together, even where rounding alone parts two
    decays."""
    decay = np.round(-rates.real / (np.abs(rates).max() or 1), 11)
    return np.lexsort((-rates.imag, np.abs(rates.imag), decay))


def polynomial_modes(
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


def linear_modes(
    model: Model, theta: np.ndarray, points: np.ndarray, degree: float, count: int, functions: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """Up to `count` rates of a linear system, and the first `functions` eigenfunctions at `points`.

    The rates are the sums Σ nᵢ λᵢ of the drift matrix's eigenvalues, with Σ nᵢ ≤ `degree`. The
    functions are Hermite's, in the coordinates z of its eigenvectors. None if it does not revert.
    """
    size, centre, scale = len(points), points.mean(axis=1, keepdims=True), points.std(axis=1)
    fields = model.coefficients(centre + np.diag(scale, 1)[:size], theta)
    matrix = (fields[:size, 1:] - fields[:size, :1]) / scale
    values, vectors = np.linalg.eig(matrix.T)
    if not values.real.max() < -1e-10 * np.abs(values).max():
        return None
    z = vectors.T @ (points - centre + np.linalg.solve(matrix, fields[:size, :1]))
    covariance = -vectors.T @ unpacked(fields[size:, 0]) @ vectors / (values + values[:, None])

    def moved(n: tuple[int, ...], i: int, by: int) -> tuple[int, ...]:
        return (*n[:i], n[i] + by, *n[i + 1 :])

    @cache
    def hermite(n: tuple[int, ...]) -> np.ndarray:
        if not any(n):
            return np.ones(z.shape[1])
        i = int(np.argmax(n))
        n = moved(n, i, -1)
        lower = (covariance[i, k] * n[k] * hermite(moved(n, k, -1)) for k in range(size) if n[k])
        return z[i] * hermite(n) - sum(lower)

    queue, powers = [(0.0, (0,) * size)], list[tuple[int, ...]]()
    while queue and len(powers) < 3 * count:  # More than enough to settle the last ties.
        decay, n = heapq.heappop(queue)
        powers.append(n)
        for i in range(max(np.flatnonzero(n), default=0), size * (sum(n) < degree)):
            heapq.heappush(queue, (decay - values[i].real, moved(n, i, 1)))
    rates = np.array(powers) @ values.astype(complex)
    order = slowest_first(rates)[:count]
    return rates[order], np.array([hermite(powers[k]) for k in order[:functions]])
