"""One substep of each scheme, as a program for one model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np
import sympy as sp

from koopcore.dynamics.edges import REACH, Edge
from koopcore.dynamics.program import (
    Changes,
    Number,
    Op,
    Program,
    inside,
    operation,
    select,
    sign,
    sqrt,
    traced,
)
from koopcore.models.formula import T
from koopcore.models.state_space import StateSpace

State = Sequence[Number]

# Lets a correlation of exactly ±1 have a Cholesky factor.
_RIDGE = 1e-12
# Terms of the Taylor series in which a variable follows the noise.
_SERIES = 4


@dataclass(frozen=True)
class Step:
    """The registers start with the state, then a substep's `inputs`, and then θ.

    The inputs are its length h and a kick for each variable. Then, if the step is `bridged`, a
    second such draw; the time, if the model changes with it; each measured input; the regime that
    each regime turns into; and with jumps, their number and a standard normal for each variable
    that jumps. Kicks are independent N(0, h).
    """

    program: Program
    setup: np.ndarray
    code: np.ndarray
    inputs: int
    bridged: bool


def _cholesky(matrix: Sequence[Sequence[Any]], root: Any) -> list[list[Any]]:
    """Of a correlation matrix, whose entries are expressions or values."""
    lower = [[0] * len(matrix) for _ in matrix]
    for i, row in enumerate(lower):
        for k in range(i + 1):
            rest = matrix[i][k] - sum(row[r] * lower[k][r] for r in range(k))
            row[k] = root(rest + _RIDGE) if i == k else rest / lower[k][k]
    return lower


class _Noises:
    """The independent noises that drive a model, each as a vector field on its state."""

    def __init__(self, space: StateSpace) -> None:
        size, self.space = len(space), space
        self.kicks = sp.symbols(f"_kick:{size}")
        self.independent = space.correlation.is_diagonal()
        self.constant = not space.correlation.has(T, *space.state, *space.inputs)
        if self.independent:
            self.lower = sp.eye(size)
        elif self.constant:
            factor = sp.Matrix(size, size, lambda i, r: sp.Symbol(f"_factor{i}_{r}"))
            self.lower = factor.lower_triangular()
        else:
            self.lower = sp.Matrix(_cholesky(space.correlation.tolist(), sp.sqrt))
        self.fields = [
            [b * self.lower[i, r] for i, b in enumerate(space.diffusion)] for r in range(size)
        ]

    def along(self, term: sp.Expr, field: Sequence[sp.Expr]) -> sp.Expr:
        """The derivative of `term` in the direction of a field."""
        parts = zip(self.space.state, field, strict=True)
        return sp.Add(*(speed * term.diff(x) for x, speed in parts if term.has(x)))

    def stratonovich_drift(self) -> list[sp.Expr]:
        return [
            a - sp.Add(*(self.along(field[i], field) for field in self.fields)) / 2
            for i, a in enumerate(self.space.drift)
        ]

    def series(self, terms: int) -> list[list[sp.Expr]]:
        """Each variable's flow along all the kicks at once, in powers of them."""
        correlated = self.lower * sp.Matrix(self.kicks)
        field = [b * kick for b, kick in zip(self.space.diffusion, correlated, strict=True)]
        flows = [[speed] for speed in field]
        for order in range(2, terms + 1):
            for flow in flows:
                flow.append(self.along(flow[-1], field) / order)
        return flows

    def commute(self) -> bool:
        return all(
            sp.expand(self.along(one[i], other) - self.along(other[i], one)) == 0
            for one, other in combinations(self.fields, 2)
            for i in range(len(one))
        )


class _Writer:
    def __init__(self, space: StateSpace, scheme: str, edges: tuple[Edge, ...]) -> None:
        self.space, self.edges, self.noises = space, edges, _Noises(space)
        self.program = program = Program()
        size = len(space)
        self.bridged = scheme == "splitting" and not self.noises.commute()
        self.registers, (self.h,), self.kicks = map(program.inputs, (size, 1, size))
        self.state: State = self.registers
        self.bridges = program.inputs(size if self.bridged else 0)
        self.t: Number = program.inputs(1)[0] if space.timed else 0.0
        measured = program.inputs(len(space.inputs))
        successors = program.inputs(space.switching.rates.rows if space.switching else 0)
        self.jump_draws = program.inputs(1 + len(space.jumps.variables) if space.jumps else 0)
        self.inputs = program.size - size
        theta = program.inputs(len(space.parameters), Changes.NEVER)
        self.constants: dict[Any, Number] = dict(zip(space.parameters, theta, strict=True))
        self.constants |= zip(space.inputs, measured, strict=True)
        if space.switching:
            self._switch(space.switching.variable, successors)
        if self.noises.constant and not self.noises.independent:
            rows = space.correlation.tolist()
            lower = _cholesky([[traced(rho, self.constants) for rho in row] for row in rows], sqrt)
            for i, r in np.ndindex(size, size):
                self.constants[self.noises.lower[i, r]] = lower[i][r]

    def _switch(self, variable: int, successors: State) -> None:
        regime = successors[0]
        for k, successor in enumerate(successors[1:]):
            regime = select(self.state[variable] - k, successor, regime)
        self.state = [*self.state[:variable], regime, *self.state[variable + 1 :]]

    def at(self, terms: Sequence[sp.Expr], x: State, t: Number, kicks: State = ()) -> list[Number]:
        values = self.constants | dict(zip(self.space.state, x, strict=True)) | {T: t}
        values |= dict(zip(self.noises.kicks, kicks, strict=False))
        return [traced(term, values) for term in terms]

    def confined(self, x: State) -> list[Number]:
        return list(map(inside, x, self.space.domains))

    def taylor(self, milstein: bool) -> State:
        drift = self.noises.stratonovich_drift() if milstein else self.space.drift
        flows = [sp.Add(*flow) for flow in self.noises.series(2 if milstein else 1)]
        drifts, moves = (self.at(terms, self.state, self.t, self.kicks) for terms in (drift, flows))
        return [x + a * self.h + move for x, a, move in zip(self.state, drifts, moves, strict=True)]

    def turns(self) -> list[State]:
        """Noises that commute act at once. Others take turns, there and back, half each time."""
        if not self.bridged:
            return [self.kicks]
        *first, last = (
            r for r, b in enumerate(self.space.diffusion) if b != 0 or not self.noises.independent
        )
        there = [(r, (self.kicks[r] + self.bridges[r]) / 2) for r in first]
        back = [(r, (self.kicks[r] - self.bridges[r]) / 2) for r in reversed(first)]
        return [
            [kick if k == r else 0.0 for k in range(len(self.space))]
            for r, kick in (*there, (last, self.kicks[last]), *back)
        ]

    def nearest(self, x: State, edges: list[Edge]) -> dict[int, tuple[Number, Number]]:
        """For each variable with one of these edges, where the nearer is, and which way is in."""
        sides: dict[int, tuple[Number, Number]] = {e.variable: (e.at, e.inward) for e in edges}
        for low, high in combinations(edges, 2):
            if (i := low.variable) == high.variable:
                above = x[i] - (low.at + high.at) / 2
                sides[i] = select(above, high.at, low.at), select(above, -1.0, 1.0)
        return sides

    def drifted(self, drift: Sequence[sp.Expr], x: State, t: Number, h: Number) -> State:
        """The classical Runge–Kutta step. Beside a pole of order p it is taken in distance^(1 + p),
        which moves at a steady speed."""
        poles = [edge for edge in self.edges if edge.pole]
        sides = self.nearest(x, poles)
        powers = {i: 1 + max(e.pole for e in poles if e.variable == i) for i in sides}

        def slopes_at(point: State, time: Number) -> State:
            slopes = self.at(drift, point, time)
            for i, (edge, inward) in sides.items():
                slopes[i] *= inward * powers[i] * abs(point[i] - edge) ** (powers[i] - 1)
            return slopes

        def moved(slopes: State, time: Number) -> State:
            ends = [value + time * slope for value, slope in zip(x, slopes, strict=True)]
            for i, (edge, inward) in sides.items():
                reached = abs(x[i] - edge) ** powers[i] + time * slopes[i]
                ends[i] = edge + inward * abs(reached) ** (1 / powers[i])
            return ends

        stages = [slopes_at(x, t)]
        for lead in (h / 2, h / 2, h):
            stages.append(slopes_at(self.confined(moved(stages[-1], lead)), t + lead))
        return moved(
            [k1 + 2 * (k2 + k3) + k4 for k1, k2, k3, k4 in zip(*stages, strict=True)], h / 6
        )

    def redrawn(self, ends: State) -> State:
        """Within reach of an edge that leaks, a power of the distance is drawn with the right mean
        and variance. The law is gamma, as CIR's is from 0."""
        x, h, ends = self.state, self.h, list(ends)
        leaks = [edge for edge in self.edges if edge.leak]
        for i, (edge, inward) in self.nearest(x, leaks).items():
            power = max(each.leak for each in leaks if each.variable == i)
            start, middle = abs(x[i] - edge) ** power, list[Number](x)
            speed, _ = self._of_distance(i, x, self.t, edge, inward, power)
            middle[i] = edge + inward * abs(start + speed * h / 2) ** (1 / power)
            halfway = self.confined(middle), self.t + h / 2
            speed, noise = self._of_distance(i, *halfway, edge, inward, power)
            mean = abs(start + speed * h)
            shape = mean**2 / (noise**2 * h)

            kick = (self.noises.lower * sp.Matrix(self.noises.kicks))[i]
            b, correlated = self.at([self.space.diffusion[i], kick], x, self.t, self.kicks)
            near = REACH**2 * b**2 * h - (x[i] - edge) ** 2
            gamma = operation(Op.GAMMA, near, shape, inward * sign(b) * correlated / sqrt(h))
            drawn = edge + inward * (mean * (gamma / shape + 1e-15)) ** (1 / power)
            ends[i] = select(near, drawn, ends[i])
        return ends

    def _of_distance(
        self, i: int, x: State, t: Number, edge: Number, inward: Number, power: float
    ) -> tuple[Number, Number]:
        """The drift and the diffusion of a power of the distance from an edge, by Itô's lemma."""
        a, b = self.at([self.space.drift[i], self.space.diffusion[i]], x, t)
        distance = abs(x[i] - edge)
        stretch = power * distance ** (power - 1)
        return stretch * (inward * a + (power - 1) / 2 * b**2 / distance), stretch * b

    def diffused(self, flows: list[list[sp.Expr]], x: State, t: Number, kicks: State) -> State:
        moved = []
        for start, flow in zip(x, flows, strict=True):
            first, second, third, fourth = self.at(flow, x, t, kicks)
            rest = third + fourth
            if flow[2] != 0:  # Beside a singular edge the series diverges.
                rest = select(abs(first) + abs(second) - abs(rest), rest, 0.0)
            moved.append(start + first + second + rest)
        return moved

    def split(self) -> State:
        """Half the drift, the noise, and the other half: weak order 2 (Ninomiya and Victoir)."""
        drift = self.noises.stratonovich_drift()
        flows = self.noises.series(_SERIES)
        half = self.h / 2
        middle = self.confined(self.drifted(drift, self.state, self.t, half))
        for kicks in self.turns():
            middle = self.confined(self.diffused(flows, middle, self.t + half, kicks))
        return self.redrawn(self.drifted(drift, middle, self.t + half, half))

    def jumped(self, x: State) -> State:
        """The jumps of a substep come at its end."""
        if not (jumps := self.space.jumps):
            return x
        (count, *normals), after = self.jump_draws, list(x)
        means, sds = (self.at(terms, x, self.t) for terms in (jumps.means, jumps.sds))
        for i, mean, sd, normal in zip(jumps.variables, means, sds, normals, strict=True):
            move = select(count, count * mean + sqrt(count) * sd * normal, 0.0)
            after[i] = x[i] * operation(Op.EXP, move) if self.space.in_log(i) else x[i] + move
        return self.confined(after)


@lru_cache(maxsize=128)
def step_of(space: StateSpace, scheme: str, edges: tuple[Edge, ...] = ()) -> Step:
    """Paths reflect at the domain's edges. The splitting scheme takes more care at hard `edges`."""
    writer = _Writer(space, scheme, edges)
    moved = writer.split() if scheme == "splitting" else writer.taylor(scheme == "milstein")
    x = list(writer.jumped(writer.confined(moved)))
    for i, circle in enumerate(space.wraps):
        if circle:
            low, period = circle[0], circle[1] - circle[0]
            x[i] -= period * operation(Op.FLOOR, (x[i] - low) / period)
    program = writer.program
    code = program.block(zip(writer.registers, x, strict=True))
    return Step(program, program.hoisted(Changes.NEVER), code, writer.inputs, writer.bridged)
