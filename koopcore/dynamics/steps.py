"""One substep of each scheme, written out for one model as straight-line code."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import Any

import sympy as sp

from koopcore.dynamics.edges import REACH, Edge
from koopcore.models.compiled import Capped, Redrawn, compiled, inside
from koopcore.models.formula import Magnitude, Sign, T
from koopcore.models.state_space import Terms

H, SHIFT, SPREAD = sp.symbols("_h _shift _spread")

State = Sequence[sp.Expr]


@dataclass(frozen=True)
class Step:
    """`function(x, (h, *kicks, *bridges, t, shift, spread), *θ, *factor)` is the next x.

    Kicks and bridges are independent N(0, h), and the `factor` correlates the kicks. Bridges come
    only if `bridged`, `t` only if `timed`, and the last two only with jumps.
    """

    function: Any
    bridged: bool
    timed: bool


class _Writer:
    def __init__(self, terms: Terms, confined: bool, edges: tuple[Edge, ...]) -> None:
        self.terms, self.confined, self.edges = terms, confined, edges
        self.steps: list[tuple[sp.Symbol, sp.Expr]] = []
        size = len(terms)
        self.kicks = sp.symbols(f"_kick:{size}")
        self.independent = terms.correlation.is_diagonal()
        self.bridges: tuple[sp.Symbol, ...] = ()
        self.factor = sp.Matrix(size, size, lambda i, r: sp.Symbol(f"_factor{i}_{r}"))
        self.lower = sp.eye(size) if self.independent else self.factor.lower_triangular()

    def keep(self, value: sp.Expr) -> sp.Expr:
        if value.is_Atom:
            return value
        self.steps.append((sp.Symbol(f"_value{len(self.steps)}"), value))
        return self.steps[-1][0]

    def place(self, x: State) -> list[sp.Expr]:
        """Named, and inside the domain."""
        kept = list(map(self.keep, x))
        return (
            list(map(self.keep, map(inside, kept, self.terms.domains))) if self.confined else kept
        )

    def at(self, formulas: State, x: State, t: sp.Expr) -> list[sp.Expr]:
        point = dict(zip(self.terms.state, x, strict=True)) | {T: t}
        return [self.keep(formula.xreplace(point)) for formula in formulas]

    def along_noise(self, term: sp.Expr, weights: State) -> sp.Expr:
        """The derivative of `term` in the direction b × weights."""
        parts = zip(self.terms.state, self.terms.diffusion, weights, strict=True)
        return sp.Add(*(b * weight * term.diff(x) for x, b, weight in parts))

    def stratonovich_drift(self) -> State:
        parts = enumerate(zip(self.terms.drift, self.terms.diffusion, strict=True))
        return [a - self.along_noise(b, self.terms.correlation.row(i)) / 2 for i, (a, b) in parts]

    def noise_series(self, i: int, kicks: State) -> State:
        """Variable i's flow along these kicks, in powers of them."""
        series = [self.terms.state[i]]
        for order in range(1, 5):
            series.append(self.along_noise(series[-1], kicks) / order)
        return series

    def correlated(self, kicks: State) -> State:
        return [self.keep(kick) for kick in self.lower * sp.Matrix(kicks)]

    def taylor(self, milstein: bool) -> State:
        kicks = self.correlated(self.kicks)
        drift = self.stratonovich_drift() if milstein else self.terms.drift
        return [
            a * H + sum(self.noise_series(i, kicks)[: 2 + milstein]) for i, a in enumerate(drift)
        ]

    def flows(self) -> list[State]:
        """Noises that commute act at once. Others take turns, there and back, half each time."""
        columns = [self.lower.col(r) for r in range(len(self.terms))]
        if all(
            sp.expand(self.along_noise(b * one[i], other) - self.along_noise(b * other[i], one))
            == 0
            for one, other in combinations(columns, 2)
            for i, b in enumerate(self.terms.diffusion)
        ):
            return [self.kicks]
        self.bridges = sp.symbols(f"_bridge:{len(columns)}")
        *first, last = (
            r for r, b in enumerate(self.terms.diffusion) if b != 0 or not self.independent
        )
        halves = [
            (r, (self.kicks[r] + sign * self.bridges[r]) / 2)
            for sign in (1, -1)
            for r in first[::sign]
        ]
        halves.insert(len(first), (last, self.kicks[last]))
        return [[kick * int(k == r) for k in range(len(columns))] for r, kick in halves]

    def nearest(self, x: State, edges: list[Edge]) -> dict[int, tuple[sp.Expr, sp.Expr]]:
        """For each variable with one of these edges, where the nearer is, and which way is in."""
        found = {e.variable: (sp.Float(e.at), sp.Integer(e.inward)) for e in edges}
        for one, other in combinations(edges, 2):
            if (i := one.variable) == other.variable:
                inward = self.keep(Sign(Sign((one.at + other.at) / 2 - x[i]) + sp.S.Half))
                found[i] = self.keep((one.at * (1 + inward) + other.at * (1 - inward)) / 2), inward
        return found

    def drifted(self, x: State, t: sp.Expr, h: sp.Expr) -> State:
        """The classical Runge–Kutta step. Beside a pole of order p it is taken in distance^(1 + p),
        which moves at a steady speed."""
        drift, poles = self.stratonovich_drift(), [edge for edge in self.edges if edge.pole]
        sides = self.nearest(x, poles)
        powers = {i: 1 + sp.nsimplify(max(e.pole for e in poles if e.variable == i)) for i in sides}

        def slopes_at(point: State, time: sp.Expr) -> State:
            slopes = self.at(drift, point, time)
            for i, (edge, inward) in sides.items():
                stretch = powers[i] * Magnitude(point[i] - edge) ** (powers[i] - 1)
                slopes[i] = self.keep(inward * stretch * slopes[i])
            return slopes

        def moved(changes: State) -> State:
            ends = [value + change for value, change in zip(x, changes, strict=True)]
            for i, (edge, inward) in sides.items():
                reached = Magnitude(x[i] - edge) ** powers[i] + changes[i]
                ends[i] = edge + inward * Magnitude(reached) ** (1 / powers[i])
            return ends

        slopes = [slopes_at(x, t)]
        for lead in (self.keep(h / 2),) * 2 + (h,):
            slopes.append(slopes_at(self.place(moved([lead * k for k in slopes[-1]])), t + lead))
        return moved(
            [
                h * sp.Mul(sp.Rational(1, 6), k1 + 2 * self.keep(k2 + k3) + k4, evaluate=False)
                for k1, k2, k3, k4 in zip(*slopes, strict=True)
            ]
        )

    def redrawn(self, ends: State) -> State:
        """Within reach of an edge that leaks, a power of the distance is drawn with the right mean
        and variance. The law is gamma, as CIR's is from 0."""
        x, ends, leaks = self.terms.state, list(ends), [edge for edge in self.edges if edge.leak]
        for i, (edge, inward) in self.nearest(x, leaks).items():
            power = sp.nsimplify(max(each.leak for each in leaks if each.variable == i))
            a, b, distance = self.terms.drift[i], self.terms.diffusion[i], Magnitude(x[i] - edge)
            stretch, start = power * distance ** (power - 1), self.keep(distance**power)
            speed = stretch * (inward * a + (power - 1) / 2 * b**2 / distance)
            middle = list(x)
            middle[i] = edge + inward * Magnitude(start + speed * H / 2) ** (1 / power)
            speed, variance = self.at([speed, (stretch * b) ** 2], self.place(middle), T + H / 2)
            near = REACH**2 * b**2 * H - distance**2
            z = inward * Sign(b) * self.correlated(self.kicks)[i] / sp.sqrt(H)
            law = Magnitude(start + speed * H), variance * H, z
            ends[i] = Redrawn(ends[i], near, edge, inward, 1 / power, *law)
        return ends

    def diffused(self, x: State, t: sp.Expr, kicks: State) -> State:
        moved = []
        for i in range(len(x)):
            start, first, second, third, fourth = self.noise_series(i, kicks)
            start, first, second, rest = self.at([start, first, second, third + fourth], x, t)
            # Beside a singular edge the series diverges.
            moved.append(start + first + second + (Capped(rest, first, second) if rest != 0 else 0))
        return moved

    def split(self) -> State:
        """Half the drift, the noise, and the other half: weak order 2 (Ninomiya and Victoir)."""
        half = self.keep(H / 2)
        middle = self.place(self.drifted(self.terms.state, T, half))
        for kicks in self.flows():
            middle = self.place(self.diffused(middle, T + half, self.correlated(kicks)))
        return self.redrawn(self.drifted(middle, T + half, half))


@lru_cache(maxsize=128)
def step_of(
    terms: Terms,
    scheme: str,
    scalar: bool,
    jumped: sp.Expr | None = None,
    confined: bool = True,
    edges: tuple[Edge, ...] = (),
) -> Step:
    """`jumped` is the first variable after SHIFT + SPREAD. `confined` reflects at edges, and the
    splitting scheme takes more care at the hard `edges`."""
    writer = _Writer(terms, confined, edges)
    x = writer.place(
        writer.split() if scheme == "splitting" else writer.taylor(scheme == "milstein")
    )
    if jumped is not None:
        x = writer.place([*writer.at([jumped], x, T), *x[1:]])
    for i, circle in enumerate(terms.wraps):
        if circle:
            x[i] = x[i] - (circle[1] - circle[0]) * sp.floor(
                (x[i] - circle[0]) / (circle[1] - circle[0])
            )
    inputs = (H, *writer.kicks, *writer.bridges, *[T] * terms.timed)
    inputs += (SHIFT, SPREAD) * (jumped is not None)
    state, result = (terms.state, tuple(x)) if len(terms) > 1 else (terms.state[0], x[0])
    arguments = (state, inputs, *terms.parameters, *writer.factor)
    return Step(
        compiled(result, arguments, tuple(writer.steps), scalar), bool(writer.bridges), terms.timed
    )
