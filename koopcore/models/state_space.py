"""A model as bare expressions: the one description that simulation, filter and forecast read."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
import sympy as sp

from koopcore.memo import cached_property
from koopcore.models.formula import T
from koopcore.models.observation import Observation
from koopcore.models.parameter import REAL_LINE, Interval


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


def have_degree(terms: Iterable[sp.Expr], most: int, state: Sequence[sp.Symbol]) -> bool:
    """Whether all are polynomials in the `state`, of this degree at `most`."""
    for term in (term for term in terms if term.has(*state)):
        slopes = (term.diff(x) for x in state if term.has(x))
        if not (most and term.is_polynomial(*state) and have_degree(slopes, most - 1, state)):
            return False
    return True


@dataclass(frozen=True)
class Jumps:
    """At Poisson times each of the `variables` moves by a normal amount, independent of the
    others'. On a positive domain it is the logarithm that moves."""

    rate: sp.Expr
    variables: tuple[int, ...]
    means: tuple[sp.Expr, ...]
    sds: tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Switching:
    """The state's `variable` counts regimes from 0. It goes from i to k at `rates[i, k]`."""

    variable: int
    rates: sp.ImmutableMatrix


@dataclass(frozen=True)
class StateSpace:
    """dXᵢ = driftᵢ dt + diffusionᵢ dWᵢ + jumps, where the Wᵢ have this `correlation`.

    Attributes:
        state: the model's declared variables, and then those that its additions hide.
        errors: for each declared variable, the sd of the error with which it is read.
        exposure: the share of a step that a reading is the mean over; 0 for an instant.
        spreads: for each variable that an addition hides, the sd with which it starts.
        noise_level: the factor by which additions have scaled every source of noise.
        reported: expressions of the hidden state that are worth showing, each with its name.
        inputs: measured functions of time, which any expression may have. Each is `held`
            between rows, or else linear.
        observations: the laws of the data's variables, if those are not the state's own.
        initial: the places of the variables whose start is given, each with that start.
    """

    state: tuple[sp.Symbol, ...]
    drift: tuple[sp.Expr, ...]
    diffusion: tuple[sp.Expr, ...]
    correlation: sp.ImmutableMatrix
    parameters: tuple[sp.Symbol, ...]
    domains: tuple[Interval, ...]
    wraps: tuple[Interval | None, ...]
    errors: tuple[sp.Expr, ...]
    exposure: float = 0.0
    jumps: Jumps | None = None
    spreads: tuple[sp.Expr, ...] = ()
    noise_level: sp.Expr = sp.S.One
    reported: tuple[tuple[str, sp.Expr], ...] = ()
    inputs: tuple[sp.Symbol, ...] = ()
    held: tuple[bool, ...] = ()
    observations: tuple[Observation, ...] = ()
    initial: tuple[tuple[int, sp.Expr], ...] = ()
    switching: Switching | None = None

    def __len__(self) -> int:
        return len(self.state)

    @cached_property
    def fields(self) -> tuple[sp.Expr, ...]:
        """The drifts, then the upper triangle of b bᵀ. For one variable that is (a, b²)."""
        b = self.diffusion
        return *self.drift, *(b[i] * b[k] * self.correlation[i, k] for i, k in upper(len(self)))

    @property
    def arguments(self) -> tuple[sp.Symbol, ...]:
        return *self.state, T, *self.parameters, *self.inputs

    @cached_property
    def timed(self) -> bool:
        """Whether the dynamics change with time, by the clock or through an input."""
        return self.dynamics_have(T, *self.inputs)

    def dynamics_have(self, *symbols: sp.Symbol) -> bool:
        return any(term.has(*symbols) for term in (*self.drift, *self.diffusion, self.correlation))

    @cached_property
    def clocked(self) -> bool:
        """Whether any formula has t in it."""
        others = (*self.observations, *(start for _, start in self.initial))
        return self.dynamics_have(T) or any(each.has(T) for each in others)

    @property
    def readable(self) -> tuple[str, ...]:
        """The names that the data's variables may have."""
        names = (each.name for each in self.observations)
        return tuple(names) or tuple(map(str, self.state[: self.declared]))

    @property
    def is_sequential(self) -> bool:
        """Whether the pairs of a record cannot stand alone, even if every variable is seen."""
        return self.hides or self.is_measured

    @property
    def is_measured(self) -> bool:
        """Whether it has inputs, laws of reading or a start, each of which has its own unit."""
        return bool(self.inputs or self.observations or self.initial)

    @cached_property
    def observed(self) -> list[int]:
        """The variables that the observations depend on."""
        declared = enumerate(self.state[: self.declared])
        return [i for i, x in declared if any(each.has(x) for each in self.observations)]

    @cached_property
    def linear(self) -> bool:
        """Whether every step is exactly Gaussian."""
        return self.degrees_at_most(1, 0)

    @cached_property
    def polynomial(self) -> bool:
        return all(field.is_polynomial(*self.state) for field in self.fields)

    def degrees_at_most(self, drift: int, variance: int) -> bool:
        covariance = self.fields[len(self) :]
        return have_degree(self.drift, drift, self.state) and have_degree(
            covariance, variance, self.state
        )

    @property
    def declared(self) -> int:
        """How many of the variables are the model's own."""
        return len(self.errors)

    @property
    def noisy(self) -> bool:
        return bool(self.observations) or any(error != 0 for error in self.errors)

    @property
    def hides(self) -> bool:
        """Whether there is more to it than readings of all the declared variables would show."""
        return bool(self.noisy or self.exposure or self.jumps or self.spreads)

    @property
    def is_diffusion(self) -> bool:
        """Whether the state is one variable with no clock and no jumps, however it is read."""
        return len(self) == 1 and not (self.timed or self.jumps)

    def in_log(self, variable: int) -> bool:
        """Whether a jump multiplies this variable."""
        return self.domains[variable][0] == 0

    def covariance(self, i: int, k: int) -> sp.Expr:
        """An entry of b bᵀ."""
        return self.fields[len(self) + upper(len(self)).index((min(i, k), max(i, k)))]

    def only(self, variable: int) -> "StateSpace":
        """One variable that moves by itself, whatever the others do."""
        one = slice(variable, variable + 1)
        formulas = self.state[one], self.drift[one], self.diffusion[one], sp.ImmutableMatrix([1])
        return StateSpace(*formulas, self.parameters, self.domains[one], (None,), (sp.S.Zero,))

    def xreplace(self, changes: Mapping[sp.Expr, sp.Expr]) -> "StateSpace":
        """With some of the symbols in the declared formulas replaced."""
        return replace(
            self,
            drift=tuple(a.xreplace(changes) for a in self.drift),
            diffusion=tuple(b.xreplace(changes) for b in self.diffusion),
            correlation=self.correlation.xreplace(changes),
            observations=tuple(each.xreplace(changes) for each in self.observations),
            initial=tuple((i, start.xreplace(changes)) for i, start in self.initial),
        )

    def pushed(self, variable: int, term: sp.Expr) -> "StateSpace":
        """With one more term in a variable's drift."""
        drift = list(self.drift)
        drift[variable] += term
        return replace(self, drift=tuple(drift))

    def joined(
        self, symbol: sp.Symbol, drift: sp.Expr, diffusion: sp.Expr = 0, spread: sp.Expr = 0
    ) -> "StateSpace":
        """With one more hidden variable, whose noise is its own. It starts at 0 ± `spread`."""
        return replace(
            self,
            state=(*self.state, symbol),
            drift=(*self.drift, sp.sympify(drift)),
            diffusion=(*self.diffusion, sp.sympify(diffusion)),
            correlation=sp.ImmutableMatrix(sp.diag(self.correlation, 1)),
            domains=(*self.domains, REAL_LINE),
            wraps=(*self.wraps, None),
            spreads=(*self.spreads, sp.sympify(spread)),
        )

    def relaxing(self, symbol: sp.Symbol, sd: sp.Expr, time: sp.Expr) -> "StateSpace":
        """With a hidden OU process of this stationary sd and time scale."""
        return self.joined(symbol, -symbol / time, sd * sp.sqrt(2 / time), sd)

    def reporting(self, name: str, value: sp.Expr) -> "StateSpace":
        return replace(self, reported=(*self.reported, (name, value)))

    def with_errors_at(self, values: Mapping[str, float]) -> "StateSpace":
        """With these values in the readings' errors, so that one of size 0 is known to be none."""
        numbers = {sp.Symbol(name): sp.nsimplify(value) for name, value in values.items()}
        return replace(self, errors=tuple(error.xreplace(numbers) for error in self.errors))
