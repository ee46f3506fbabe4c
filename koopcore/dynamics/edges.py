"""The edges of a domain at which the splitting scheme needs help, for given parameters.

Its drift is Stratonovich's. Beside a pole of that drift, a Runge–Kutta stage throws the path far
away. And where that drift leads out of the domain, as CIR's does if σ² > 4 κ μ, every reflection
adds to the mean.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from koopcore.models.compiled import compiled, stacked
from koopcore.models.state_space import StateSpace

# A substep can reach an edge from within this many of its noise's standard deviations.
REACH = 2
_HIGHEST_POLE = 12


class Edge(NamedTuple):
    """`inward` is ±1. The drift grows as distance^−`pole`. If it leads outward, `leak` is the
    power of the distance that moves as CIR does; otherwise 0."""

    variable: int
    at: float
    inward: int
    pole: float
    leak: float


@lru_cache(maxsize=128)
def _own_terms(terms: StateSpace, i: int) -> Any:
    b = terms.diffusion[i]
    return compiled((terms.drift[i], b**2, (b**2).diff(terms.state[i]) / 4), terms.arguments)


def hard_edges(
    terms: StateSpace, thetas: np.ndarray, x: np.ndarray, t: Any, h: float
) -> Iterator[Edge]:
    """For any row of `thetas`, at substeps of h, and with the other variables as in the state x."""
    for i, (low, high) in enumerate(terms.domains):
        for at, inward in ((low, 1), (high, -1)):
            if math.isinf(at) or terms.wraps[i]:
                continue
            least = min(1e-9 * abs(at) or 1e-20, 1e-4 * (high - low))
            distances = least * 10 ** np.arange(0, 30, 0.5)
            distances = distances[distances < (high - low) / 2]
            points = np.tile(x[:, None], len(distances))
            points[i] = at + inward * distances
            drift, variance, correction = stacked(_own_terms(terms, i), points, thetas, t)
            with np.errstate(all="ignore"):
                pull = inward * (drift - correction)
                # Rounding can mimic a pole over one decade, but hardly over two.
                pole = np.nanmax(-np.maximum(_order(pull), _order(pull[:, 2:])), initial=0)
                power = np.clip(2 - _order(variance), 1, 2)[:, None]
                # The drift of distance^power. If it dies at the edge, no path comes back.
                push = inward * drift + (power - 1) / 2 * variance / distances
                returns = (push[:, 0] > 0) & (_order(push * distances ** (power - 1)) < 0.05)
                # Under a steady noise and drift, a reflection is right.
                singular = (power[:, 0] < 1.99) | (pole > 0.05)
                outward = (pull < 0) & (distances**2 < REACH**2 * variance * h)
            leaks = power[returns & singular & outward.any(axis=1)].max(initial=0)
            pole = min(round(float(pole), 1), _HIGHEST_POLE)
            if pole or leaks:
                yield Edge(i, float(at), inward, pole, round(float(leaks), 2))


def _order(values: np.ndarray) -> np.ndarray:
    """The power of the distance with which each row vanishes at the edge."""
    return np.log10(np.abs(values[:, 2] / values[:, 0]))
