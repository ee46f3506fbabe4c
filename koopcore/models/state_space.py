"""A generator as bare expressions: all that the numerical code needs to know of a model."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
import sympy as sp

from koopcore.memo import cached_property
from koopcore.models.formula import T

Interval = tuple[float, float]

REAL_LINE = (-float("inf"), float("inf"))


@cache
def upper(size: int) -> list[tuple[int, int]]:
    """The order in which the entries of a symmetric matrix are listed."""
    return list(combinations_with_replacement(range(size), 2))


def unpacked(entries: np.ndarray) -> np.ndarray:
    """Symmetric matrices (d, d, ...) from their upper triangles (d (d + 1) / 2, ...)."""
    return entries[_places(len(entries))]


@cache
def _places(entries: int) -> np.ndarray:
    size = int((2 * entries) ** 0.5)
    place = np.zeros((size, size), int)
    place[np.triu_indices(size)] = np.arange(entries)
    return np.maximum(place, place.T)


@dataclass(frozen=True)
class Terms:
    """dXᵢ = driftᵢ dt + diffusionᵢ dWᵢ, where the Wᵢ have this `correlation`."""

    state: tuple[sp.Symbol, ...]
    drift: tuple[sp.Expr, ...]
    diffusion: tuple[sp.Expr, ...]
    correlation: sp.ImmutableMatrix
    parameters: tuple[sp.Symbol, ...]
    domains: tuple[Interval, ...]
    wraps: tuple[Interval | None, ...]

    def __len__(self) -> int:
        return len(self.state)

    @cached_property
    def fields(self) -> tuple[sp.Expr, ...]:
        """The drifts, then the upper triangle of b bᵀ. For one variable that is (a, b²)."""
        b = self.diffusion
        return *self.drift, *(b[i] * b[k] * self.correlation[i, k] for i, k in upper(len(self)))

    @property
    def arguments(self) -> tuple[sp.Symbol, ...]:
        return *self.state, T, *self.parameters

    @cached_property
    def timed(self) -> bool:
        return any(term.has(T) for term in (*self.drift, *self.diffusion))

    @cached_property
    def linear(self) -> bool:
        """Whether every step is exactly Gaussian."""
        return self.degrees_at_most(1, 0)

    @cached_property
    def polynomial(self) -> bool:
        return all(field.is_polynomial(*self.state) for field in self.fields)

    def degrees_at_most(self, drift: int, variance: int) -> bool:
        limits = [drift] * len(self) + [variance] * len(upper(len(self)))
        return all(map(self._degree_at_most, self.fields, limits))

    def _degree_at_most(self, term: sp.Expr, degree: int) -> bool:
        if not term.has(*self.state):
            return True
        if degree == 0 or not term.is_polynomial(*self.state):
            return False
        return all(self._degree_at_most(term.diff(x), degree - 1) for x in self.state)

    def joined(self, symbol: sp.Symbol, drift: sp.Expr, diffusion: sp.Expr | int = 0) -> "Terms":
        """With one more variable, whose noise is its own."""
        return replace(
            self,
            state=(*self.state, symbol),
            drift=(*self.drift, sp.sympify(drift)),
            diffusion=(*self.diffusion, sp.sympify(diffusion)),
            correlation=sp.ImmutableMatrix(sp.diag(self.correlation, 1)),
            domains=(*self.domains, REAL_LINE),
            wraps=(*self.wraps, None),
        )

    def relaxing(self, symbol: sp.Symbol, size: str, time: str) -> "Terms":
        """With a hidden OU process, whose sd and time scale are the parameters of these names."""
        sd, tau = sp.Symbol(size), sp.Symbol(time)
        return self.joined(symbol, -symbol / tau, sd * sp.sqrt(2 / tau))

    def forced(self) -> "Terms":
        """With the hidden force of `memory` on the first variable."""
        force = sp.Symbol("_force")
        pushed = replace(self, drift=(self.drift[0] + force, *self.drift[1:]))
        return pushed.relaxing(force, "memory_size", "memory_time")

    def integrated(self, which: tuple[int, ...], gate: sp.Expr | int = 1) -> "Terms":
        """With the integral over time of `gate` × each of these variables, for `blur`."""
        terms = self
        for i in which:
            terms = terms.joined(sp.Symbol(f"_integral{i}"), gate * self.state[i])
        return terms
