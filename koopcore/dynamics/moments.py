"""The mean and covariance of one step, from the moment equations closed on a Gaussian.

m′ = E a and P′ = A P + P Aᵀ + E b bᵀ, with A = E ∇a. They are exact for a linear drift. Matrices
lead with their own axes, (n, n, ...), so that every operation runs along a long batch.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from koopcore.dynamics.rates import jacobian, local_rates
from koopcore.memo import cached_property
from koopcore.models.compiled import compiled, confined, inside
from koopcore.models.formula import T
from koopcore.models.state_space import Terms, unpacked, upper

GATE, _WEIGHT = sp.symbols("_gate _weight")
_MOST_SUBSTEPS = 400
# Of a substep. Over less, the midpoint rule is right to a few parts in a thousand.
BRIEF = 0.5


def times(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The matrix `left` times the matrix `right`, or times a vector."""
    columns = left[:, :, None] if right.ndim == left.ndim else left
    total = columns[:, 0] * right[0]
    for k in range(1, len(right)):
        total += columns[:, k] * right[k]
    return total


def carried(by: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return times(times(by, covariance), by.swapaxes(0, 1))


class Move(NamedTuple):
    """The `mean` after a step, how it follows the start (`flow`), and the step's own covariance.

    A unit jump at a uniform time within the step leaves a trace u: `trace` is E u, `spread` E u uᵀ.
    """

    mean: np.ndarray
    fresh: np.ndarray
    flow: Any = None
    trace: Any = None
    spread: Any = None

    def then(self, later: "Move") -> "Move":
        """For linear moves, whose means are those from a start at 0."""
        flow = later.flow
        jumps = self.trace is not None and (
            later.trace + times(flow, self.trace),
            later.spread + carried(flow, self.spread),
        )
        mean, fresh = later.mean + times(flow, self.mean), later.fresh + carried(flow, self.fresh)
        return Move(mean, fresh, times(flow, self.flow), *(jumps or ()))


def _expected(term: sp.Expr, terms: Terms, covariance: sp.Matrix) -> sp.Expr:
    """Under N(state, covariance): exact for a polynomial, else on three points in each variable."""
    used = [i for i, x in enumerate(terms.state) if term.has(x)]
    factor, rest = term.as_independent(*terms.state, as_Add=False)

    def spread(f: sp.Expr, pairs: Sequence[tuple[int, int]]) -> sp.Expr:
        x = terms.state
        return sp.Add(*(covariance[i, k] * f.diff(x[i], x[k]) / 2 for i, k in pairs))

    if not used:
        return term
    if term.is_polynomial(*terms.state):
        series = [term]
        while series[-1] != 0 and len(series) < 5:
            series.append(spread(series[-1], [(i, k) for i in used for k in used]) / len(series))
        return sp.Add(*series)
    if term.is_Add or factor != 1:
        parts = term.args if term.is_Add else [rest]
        return (1 if term.is_Add else factor) * sp.Add(
            *(_expected(p, terms, covariance) for p in parts)
        )
    centre = {x: inside(x, domain) for x, domain in zip(terms.state, terms.domains, strict=True)}
    total = (term + spread(term, [(i, k) for i in used for k in used if i != k])).xreplace(centre)
    for i in used:
        reach = sp.sqrt(3 * sp.Abs(covariance[i, i], evaluate=False))
        for point in (terms.state[i] + reach, terms.state[i] - reach):
            moved = centre | {terms.state[i]: inside(point, terms.domains[i])}
            total += (term.xreplace(moved) - term.xreplace(centre)) / 6
    return total


@lru_cache(maxsize=256)
def _equations(terms: Terms, uncertain: bool, jumps: bool) -> Any:
    """(state, t, P at the start, weight, gate, *θ) -> its rate. The state is a flattened `Move`."""
    n, triangle = len(terms), upper(len(terms))

    def symmetric(name: str) -> sp.Matrix:
        return sp.Matrix(n, n, lambda i, k: sp.Symbol(f"_{name}{min(i, k)}_{max(i, k)}"))

    def listed(matrix: sp.Matrix) -> list[sp.Expr]:
        return [matrix[place] for place in triangle]

    fresh, start, now, spread = map(symmetric, ("fresh", "start", "now", "spread"))
    flow = sp.Matrix(n, n, lambda i, k: sp.Symbol(f"_flow{i}_{k}"))
    trace, first = sp.Matrix(sp.symbols(f"_trace:{n}")), sp.eye(n).col(0)
    slopes = sp.Matrix(
        n, n, lambda i, k: _expected(terms.drift[i].diff(terms.state[k]), terms, now)
    )
    expected = [_expected(field, terms, now) for field in terms.fields]
    growth = listed(slopes * fresh + fresh * slopes.T)
    state = [*terms.state, *listed(fresh)]
    rates = [*expected[:n], *map(sp.Add, growth, expected[n:])]
    if uncertain:
        state, rates = [*state, *flow], [*rates, *(slopes * flow)]
    if jumps:
        state += [*trace, *listed(spread)]
        rates += [
            *(slopes * trace + first),
            *listed(slopes * spread + spread * slopes.T + first * first.T),
        ]
    total = _WEIGHT * fresh + (flow * start * flow.T if uncertain else sp.zeros(n))
    common, rates = sp.cse(rates, sp.numbered_symbols("_common"), order="none")
    needed = set().union(*(term.free_symbols for term in (*rates, *(term for _, term in common))))
    steps = [(now[place], total[place]) for place in triangle if now[place] in needed]
    arguments = (tuple(state), T, tuple(listed(start)), _WEIGHT, GATE, *terms.parameters)
    return compiled(tuple(rates), arguments, (*steps, *common))


def substeps_per_time(
    terms: Terms, x: np.ndarray, theta: np.ndarray, t: Any, step: float = 0, loose: bool = False
) -> float:
    """Enough for accuracy at most of these points, and for stability at all of them.

    Over a `step` of many relaxation times the moments settle, and early errors are forgotten.
    """
    rates = np.nan_to_num(local_rates(terms, x, theta, t, noise=False), posinf=0)
    usual = min(np.quantile(rates, 0.9), 3 / step if step else np.inf)
    return float(max(usual / (0.6 if loose else 0.25), rates.max() / 1.2))


@dataclass(frozen=True)
class Motion:
    """Steps of `terms` under each row of `thetas`, for states (n, len(thetas) or 1, batch).

    The last `blurred` variables are integrals, which start each step at 0 and become the mean over
    its last `exposure`. `pace` is Runge–Kutta substeps per unit time. `euler` takes Euler's one,
    and a `loose` motion the midpoint rule's if the step is brief.
    """

    terms: Terms
    thetas: np.ndarray
    pace: float
    blurred: int = 0
    jumps: bool = False
    euler: bool = False
    loose: bool = False

    @cached_property
    def is_constant(self) -> bool:
        """Whether a move depends only on its length, and linearly on its start."""
        return self.terms.linear and not self.terms.timed and not self.euler

    def advance(
        self,
        mean: np.ndarray,
        covariance: Any,
        t: Any,
        step: Any,
        exposure: Any = 0.0,
        weight: Any = 1.0,
    ) -> Move:
        """`covariance` is None for a start that is known. `weight` scales the step's own noise."""
        mean = np.array(mean, float)
        mean[len(mean) - self.blurred :] = 0
        mean = confined(mean, self.terms.domains)
        state = self._still(mean, covariance is not None)
        for lead, length, gate in self._segments(step, exposure):
            least = 2 if 0 in self.terms.diffusion else 1
            count = min(max(math.ceil(np.max(length) * self.pace), least), _MOST_SUBSTEPS)
            state = self._integrated(state, t + lead, length, count, covariance, weight, gate)
        return self._finished(self._move(state, covariance is not None), step)

    def constant(self, step: np.ndarray, exposure: Any = 0.0) -> Move:
        """The move from 0 over each `step`: a short one, doubled until it is long enough."""
        n = len(self.terms)
        slopes = jacobian(self._open, np.zeros((n, 1)), self.thetas)
        rate = np.abs(np.linalg.eigvals(np.nan_to_num(slopes, posinf=0, neginf=0))).max()
        move, still = None, self._still(np.zeros((n, len(self.thetas), len(step))), True)
        for _, length, gate in self._segments(step, exposure):
            doublings = int(np.clip(np.log2(100 * rate * np.max(length) + 1) + 1, 4, 60))
            part = self._move(
                self._integrated(still, 0.0, length / 2**doublings, 1, None, 1.0, gate), True
            )
            for _ in range(doublings):
                part = part.then(part)
            move = move.then(part) if move else part
        assert move
        return self._finished(move, step)

    @cached_property
    def _open(self) -> Terms:
        return replace(
            self.terms, drift=tuple(a.xreplace({GATE: sp.S.Zero}) for a in self.terms.drift)
        )

    def _segments(self, step: Any, exposure: Any) -> list[tuple[Any, Any, Any]]:
        """(start, length, gate): the shutter is closed, and then open."""
        if not self.blurred:
            return [(0.0, step, 0.0)]
        closed = step - exposure
        return [(0.0, closed, 0.0)] * bool(np.any(closed > 0)) + [(closed, exposure, 1 / exposure)]

    def _still(self, mean: np.ndarray, uncertain: bool) -> np.ndarray:
        n, entries = len(mean), len(upper(len(mean)))
        rest = [
            *[0.0] * entries,
            *(np.eye(n).flat if uncertain else ()),
            *[0.0] * ((n + entries) * self.jumps),
        ]
        return np.concatenate([mean, np.multiply.outer(rest, np.ones(mean.shape[1:]))])

    def _integrated(
        self, state: np.ndarray, t: Any, length: Any, count: int, start: Any, weight: Any, gate: Any
    ) -> np.ndarray:
        n, entries = len(self.terms), upper(len(self.terms))
        uncertain = len(state) > (n + len(entries)) * (1 + self.jumps)
        equations = _equations(self.terms, uncertain, self.jumps)
        start = [0.0 if start is None else start[place] for place in entries]
        constants = start, weight, gate, *self.thetas.T[..., None]
        shape = len(state), len(self.thetas), state.shape[-1]

        def rate(point: np.ndarray, time: Any) -> np.ndarray:
            rates = np.empty(shape)
            for row, value in zip(rates, equations(point, time, *constants), strict=True):
                row[...] = value
            return rates

        if self.euler:
            return state + length * rate(state, t)
        # A variable with no noise of its own gets its variance from the higher orders.
        brief = self.loose and np.max(length) * self.pace < BRIEF
        if brief and 0 not in self.terms.diffusion:
            middle = state + length / 2 * rate(state, t)
            return state + length * rate(middle, t + length / 2)
        h = length / count
        for k in range(count):
            now = t + k * h
            slope = total = rate(state, now)
            for lead, share in ((h / 2, 2), (h / 2, 2), (h, 1)):
                slope = rate(state + lead * slope, now + lead)
                total = total + share * slope
            state = state + h / 6 * total
        return state

    def _move(self, state: np.ndarray, uncertain: bool) -> Move:
        n, entries = len(self.terms), len(upper(len(self.terms)))
        mean, fresh, flow, trace, spread = np.split(
            state, np.cumsum([n, entries, n * n * uncertain, n])
        )
        jumps = (trace, unpacked(spread)) if self.jumps else ()
        return Move(
            mean,
            unpacked(fresh),
            flow.reshape(n, n, *mean.shape[1:]) if uncertain else None,
            *jumps,
        )

    def _finished(self, move: Move, step: Any) -> Move:
        if self.blurred and move.flow is not None:
            move.flow[:, -self.blurred :] = 0
        return (
            move._replace(trace=move.trace / step, spread=move.spread / step)
            if self.jumps
            else move
        )
