"""How fast a model changes at a point, which sets the size of every numerical substep."""

from functools import lru_cache
from typing import Any

import numpy as np

from koopcore.data.inputs import Conditions
from koopcore.models.compiled import compiled, stacked
from koopcore.models.formula import T
from koopcore.models.state_space import StateSpace


@lru_cache(maxsize=128)
def _derivatives(terms: StateSpace) -> tuple[Any, Any, Any]:
    slopes = tuple(a.diff(x) for a in terms.drift for x in terms.state)
    noise_slopes = tuple(b.diff(x) for b, x in zip(terms.diffusion, terms.state, strict=True))
    timed = [term for term in (*terms.drift, *terms.diffusion) if term.has(T)]
    in_time = tuple(term.diff(T, order) for term in timed for order in (1, 2))
    return tuple(compiled(part, terms.arguments) for part in (slopes, noise_slopes, in_time))


def jacobian(terms: StateSpace, x: np.ndarray, theta: np.ndarray, t: Any = 0.0) -> np.ndarray:
    """∂aᵢ/∂xₖ for x (d, n) and θ (..., p), as (..., n, d, d)."""
    slopes = np.moveaxis(stacked(_derivatives(terms)[0], x, theta, t), 0, -1)
    return slopes.reshape(*slopes.shape[:-1], len(terms), len(terms))


def local_rates(terms: StateSpace, x: np.ndarray, theta: np.ndarray, t: Any = 0.0) -> np.ndarray:
    """At each x (d, n): |a′|, plus b′², plus the frequency of any clock."""
    size, (_, noise_slopes, in_time) = len(terms), _derivatives(terms)
    slopes = stacked(_derivatives(terms)[0], x, theta, t)
    if size == 1:
        rates = np.abs(slopes[0])
    else:
        known, rates = np.isfinite(slopes).all(axis=0), np.full(slopes.shape[1], np.nan)
        matrices = slopes.T[known].reshape(-1, size, size)
        rates[known] = np.abs(np.linalg.eigvals(matrices)).max(axis=1)
    rates += (stacked(noise_slopes, x, theta, t) ** 2).max(axis=0)
    if not terms.dynamics_have(T):
        return rates
    # The given times may all fall on one phase of a cycle.
    time, inputs = t if isinstance(t, Conditions) else (t, ())
    t = Conditions(np.random.default_rng(0).uniform(np.min(time), np.max(time), len(rates)), inputs)
    sizes = np.linalg.norm(np.nan_to_num(stacked(in_time, x, theta, t)), axis=1)
    return rates + (sizes[1::2] / np.where(sizes[::2] > 0, sizes[::2], np.inf)).max(initial=0)
