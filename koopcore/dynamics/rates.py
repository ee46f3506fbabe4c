"""How fast a model changes at a point, which sets the size of every numerical substep."""

from functools import lru_cache
from typing import Any

import numpy as np

from koopcore.models.compiled import compiled, stacked
from koopcore.models.formula import T
from koopcore.models.state_space import StateSpace


@lru_cache(maxsize=128)
def _derivatives(terms: StateSpace) -> tuple[Any, Any, Any]:
    slopes = tuple(a.diff(x) for a in terms.drift for x in terms.state)
    own = tuple(b.diff(x) for b, x in zip(terms.diffusion, terms.state, strict=True))
    timed = [term for term in (*terms.drift, *terms.diffusion) if term.has(T)]
    in_time = tuple(term.diff(T, order) for term in timed for order in (1, 2))
    return tuple(compiled(part, terms.arguments) for part in (slopes, own, in_time))


def jacobian(terms: StateSpace, x: np.ndarray, theta: np.ndarray, t: Any = 0.0) -> np.ndarray:
    """∂aᵢ/∂xₖ for x (d, n) and θ (..., p), as (..., n, d, d)."""
    slopes = np.moveaxis(stacked(_derivatives(terms)[0], x, theta, t), 0, -1)
    return slopes.reshape(*slopes.shape[:-1], len(terms), len(terms))


def local_rates(
    terms: StateSpace, x: np.ndarray, theta: np.ndarray, t: Any = 0.0, noise: bool = True
) -> np.ndarray:
    """At each x (d, n): |a′|, plus b′² with `noise`, plus the frequency of any clock."""
    _, own, in_time = _derivatives(terms)
    slopes = jacobian(terms, x, theta, t)
    known = np.isfinite(slopes).all(axis=(1, 2))
    rates = np.full(len(slopes), np.nan)
    rates[known] = np.abs(
        slopes[known, 0] if len(x) == 1 else np.linalg.eigvals(slopes[known])
    ).max(axis=1)
    rates += (stacked(own, x, theta, t) ** 2).max(axis=0) if noise else 0
    if not terms.timed:
        return rates
    # The given times may all fall on one phase of a cycle.
    t = np.random.default_rng(0).uniform(np.min(t), np.max(t), len(rates))
    sizes = np.linalg.norm(np.nan_to_num(stacked(in_time, x, theta, t)), axis=1)
    return rates + (sizes[1::2] / np.where(sizes[::2] > 0, sizes[::2], np.inf)).max(initial=0)
