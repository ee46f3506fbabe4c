"""PCCA+ (Deuflhard and Weber, 2005): memberships of metastable sets from slow eigenfunctions."""

import numpy as np
from scipy.optimize import minimize

# A basis overshoots where data is sparse, so this share of the points may lie outside the simplex.
_OUTSIDE = 0.01


def mixing_matrix(functions: np.ndarray) -> np.ndarray:
    """T, such that T φ are memberships: positive, adding to 1, and as near 0 or 1 as can be.

    `functions` φ (sets, points) are taken on a sample of the data, and the first is 1.
    """
    size = len(functions)
    gram = functions @ functions.T / functions.shape[1]

    def feasible(free: np.ndarray) -> np.ndarray:
        """The other entries follow from each membership's least being 0, and their sum 1."""
        slopes = free.reshape(size - 1, size - 1)
        slopes = np.vstack([-slopes.sum(axis=0), slopes])
        offsets = -np.quantile(slopes @ functions[1:], _OUTSIDE, axis=1)
        return np.column_stack([offsets, slopes]) / offsets.sum()

    def blur(free: np.ndarray) -> float:
        """Minus Röblitz's crispness, Σ mean χ² / mean χ."""
        mixing = feasible(free)
        weights = mixing @ gram[0]
        squares = (mixing @ gram * mixing).sum(axis=1)
        return float(-(squares / weights).sum()) if (weights > 0).all() else 0.0

    start = np.linalg.pinv(functions[:, _vertices(functions)])[1:, 1:].ravel()
    options = {"xatol": 1e-3, "fatol": 1e-4, "maxfev": 600}
    return feasible(minimize(blur, start, method="Nelder-Mead", options=options).x)


def _vertices(functions: np.ndarray) -> list[int]:
    """The inner simplex: each point is all but the farthest from the span of those before it."""
    rank = int((1 - _OUTSIDE) * (functions.shape[1] - 1))
    rest, vertices = functions[1:], list[int]()
    for _ in functions:
        vertices.append(int(np.argsort(np.linalg.norm(rest, axis=0))[rank]))
        latest = rest[:, vertices[-1:]]
        if len(vertices) == 1:
            rest = rest - latest
        else:
            rest = rest - latest @ (latest.T @ rest) / (latest**2).sum()
    return vertices


def as_memberships(values: np.ndarray) -> np.ndarray:
    """T φ, brought into the simplex at the few points that lie outside it."""
    positive = np.maximum(values, 0)
    return positive / positive.sum(axis=0)
