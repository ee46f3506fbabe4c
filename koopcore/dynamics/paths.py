"""Paths by substeps, with everything that a model's additions hide, and how many they need."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp

from koopcore.data.inputs import Conditions, Forcing
from koopcore.data.timeline import wrapped
from koopcore.dynamics.edges import Edge, hard_edges
from koopcore.dynamics.hidden_chain import (
    drawn_regimes,
    regime_chances,
    regime_generator,
    stationary_weights,
)
from koopcore.dynamics.rates import local_rates
from koopcore.dynamics.steps import Step, step_of
from koopcore.errors import InputError
from koopcore.memo import Memo
from koopcore.models.compiled import called, compiled, constants, stacked
from koopcore.models.model import Model
from koopcore.models.state_space import StateSpace
from koopcore.parallel import heartbeat

# A substep times the typical local rate. A first-order scheme biases variances by half of this.
_RATE_PER_SUBSTEP = 0.01
# The second-order scheme takes this many of those at once.
_MERGED = 5
# A variable with no noise of its own gets its variance from within the step.
_LEAST_TO_INTEGRATE = 12 * _MERGED
# These two set the order of the random draws, and so the data that a seed gives. Draws are made
# so many at a time, and fewer paths than the second number are drawn one after another.
_CHUNK, _TOGETHER_FROM = 1 << 15, 24
# Paths in the kernel at once: enough to share each operation's cost, and few enough for the cache.
_LANES = 128
_EDGE_DRAWS = 200
_BLOW_UP = 1e100


@lru_cache(maxsize=64)
def simulated_space(model: Model) -> StateSpace:
    """The model's whole state. Under blur the integral of each declared variable follows it."""
    space = model.state_space()
    if space.exposure:
        # A mean must not be taken across the seam, so angles are wrapped after it.
        space = replace(space, wraps=(None,) * len(space))
        for x in model.state:
            space = space.joined(sp.Symbol(f"_integral_{x}"), x)
    return space


def whole_state(
    model: Model, theta: np.ndarray, x: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """x (d, paths), followed by what the additions hide, drawn from its stationary law."""
    space = simulated_space(model)
    spreads = constants(space, space.spreads, theta)
    hidden = [
        np.zeros(x.shape[1]) if spread == 0 else sd * rng.standard_normal(x.shape[1])
        for spread, sd in zip(space.spreads, spreads, strict=True)
    ]
    state = np.vstack([x, *hidden])
    if space.switching:
        weights = stationary_weights(regime_generator(space, np.atleast_2d(theta)))
        state[space.switching.variable] = drawn_regimes(weights, rng.random(x.shape[1]))
    return state


def substeps_for(
    model: Model,
    theta: np.ndarray,
    x0: np.ndarray,
    dt: float,
    steps: int,
    forcing: Forcing | None = None,
) -> int:
    """Enough first-order substeps to resolve the rates that a path from x0 will meet."""
    inputs = tuple(np.quantile(forcing.values, 0.9, axis=1)) if forcing else ()
    rate = _typical_rate(model, tuple(theta), tuple(np.ravel(x0)), dt * steps, inputs)
    space = simulated_space(model)
    least = _LEAST_TO_INTEGRATE if space.diffusion.count(0) > bool(space.switching) else 1
    return max(least, math.ceil(min(dt * rate / _RATE_PER_SUBSTEP, 1e9)))


def merged(substeps: int, scheme: str) -> int:
    return -(-substeps // _MERGED) if scheme == "splitting" else substeps


@lru_cache(maxsize=64)
def _typical_rate(
    model: Model,
    params: tuple[float, ...],
    x0: tuple[float, ...],
    horizon: float,
    inputs: tuple[float, ...],
) -> float:
    """The upper quartile of the local rate along short pilot paths that adapt their own steps."""
    theta, rng, space = np.array(params), np.random.default_rng(0), simulated_space(model)
    low, high = np.array(space.domains).T[..., None]
    rounds, h = 100, np.full(32, horizon / 100)
    t = Conditions(np.linspace(0, horizon, 32), inputs)
    x, rates = whole_state(model, theta, np.tile(np.array(x0)[:, None], 32), rng), []
    formulas = compiled(space.drift + space.diffusion, space.arguments)
    for _ in range(rounds):
        drift, noise = stacked(formulas, x, theta, t).reshape(2, *x.shape)
        moved = x + drift * h + noise * (np.sqrt(h) * rng.standard_normal(x.shape))
        moved = wrapped(moved.T, space.wraps).T
        rate = local_rates(space, moved, theta, t)
        taken = (rate * h < 0.3) & ((low < moved) & (moved < high)).all(axis=0)
        rates.append(rate[taken])
        x = np.where(taken, moved, x)
        h = np.where(taken, np.minimum(1.5 * h, horizon / rounds), h / 4)
    seen = np.concatenate(rates)
    return float(np.quantile(seen, 0.75)) if seen.size else 0.0


@dataclass(frozen=True)
class Walk:
    """Substeps of a model. θ is (p,), or (paths, p) to give every path its own.

    Each gap has `substeps` of them. Their kicks are sums of `draws` smaller ones, so that every
    scheme follows the same Brownian path from the same seed. The hard `edges` are found afresh
    for each call unless given. A regime holds through each gap, or else through each step of the
    `grid`, which is an origin and a length.
    """

    model: Model
    theta: np.ndarray
    scheme: str
    substeps: int
    rng: np.random.Generator
    draws: int = 0
    edges: tuple[Edge, ...] | None = None
    forcing: Forcing | None = None
    grid: tuple[float, float] | None = None
    _chances: Memo = field(default_factory=partial(Memo, 8), init=False)

    def conditions(self, t: Any) -> Any:
        return self.forcing.at(t) if self.forcing else t

    def states(self, x: np.ndarray, gaps: np.ndarray, t0: float = 0.0) -> np.ndarray:
        """From whole states x (size, paths), the states after each gap: (gaps, size, paths)."""
        if x.shape[1] >= _TOGETHER_FROM or self.theta.ndim > 1:
            return self._together(x, gaps, t0)
        return np.concatenate([self._together(one[:, None], gaps, t0) for one in x.T], axis=2)

    def hard_edges(self, x: np.ndarray, t0: float, h: float) -> tuple[Edge, ...]:
        if self.scheme != "splitting":
            return ()
        thetas = np.atleast_2d(self.theta)[:_EDGE_DRAWS]
        return tuple(
            hard_edges(simulated_space(self.model), thetas, x[:, 0], self.conditions(t0), h)
        )

    def _together(self, x: np.ndarray, gaps: np.ndarray, t0: float) -> np.ndarray:
        from koopcore.dynamics.kernels.interpreter import run
        from koopcore.dynamics.kernels.walking import walk

        (size, paths), edges = x.shape, self.edges
        if edges is None:
            edges = self.hard_edges(x, t0, gaps.max() / self.substeps)
        step = step_of(simulated_space(self.model), self.scheme, edges)
        thetas = np.broadcast_to(self.theta, (paths, self.theta.shape[-1])).T
        registers = step.program.registers(min(paths, _LANES))
        states = np.full((len(gaps), size, paths), np.nan)
        per_chunk = max(1, _CHUNK // (self.draws or self.substeps) // paths)
        for done in range(0, len(gaps), per_chunk):
            heartbeat()
            part, reached = gaps[done : done + per_chunk], states[done : done + per_chunk]
            inputs = self._inputs(step, part, t0, paths)
            for first in range(0, paths, _LANES):
                some, lanes = slice(first, first + _LANES), min(_LANES, paths - first)
                registers[:size, :lanes] = x[:, some]
                registers[size + step.inputs :][: len(thetas), :lanes] = thetas[:, some]
                run(step.setup, registers)
                walk(step.code, registers, inputs, first, reached)
            x, t0 = reached[-1], t0 + part.sum()
            if not np.isfinite(x[0]).any():
                break
        return states

    def _inputs(self, step: Step, gaps: np.ndarray, t0: float, paths: int) -> np.ndarray:
        """(inputs, substeps, paths), in the order that `step` takes them."""
        from koopcore.dynamics.kernels.walking import add_draws

        space, rng, count = simulated_space(self.model), self.rng, len(gaps) * self.substeps
        size, inputs = len(space), np.empty((step.inputs, count, paths))
        # Only one variable has seeded paths of several schemes to keep in step.
        draws = (self.draws or self.substeps) if size == 1 else self.substeps
        ends = np.arange(self.substeps + 1) * draws // self.substeps
        inputs[0] = h = np.outer(gaps / draws, np.diff(ends)).reshape(-1, 1)
        normals = rng.standard_normal((len(gaps), draws, size, paths))
        add_draws(normals, ends, np.sqrt(gaps / draws), inputs[1 : 1 + size])
        rest = inputs[1 + size :]
        if step.bridged:
            rest[:size], rest = np.sqrt(h) * rng.standard_normal((size, count, paths)), rest[size:]
        if space.timed:
            rest[0], rest = t0 + h.cumsum(axis=0) - h, rest[1:]
        if self.forcing:
            rest[: len(space.inputs)] = self.forcing.means(t0 + np.r_[0, h.cumsum()])[..., None]
        rest = rest[len(space.inputs) :]
        if space.switching:
            regimes = space.switching.rates.rows
            self._switches(rest[:regimes], gaps, t0 + np.r_[0, h.cumsum()])
            rest = rest[regimes:]
        if space.jumps:
            (rate,) = constants(space, (space.jumps.rate,), self.theta)
            rest[0] = rng.poisson(rate * h, (count, paths))
            rest[1:] = rng.standard_normal(rest[1:].shape)
        return inputs

    def _switches(self, successors: np.ndarray, gaps: np.ndarray, times: np.ndarray) -> None:
        """Fill in what each regime turns into, as (regimes, substeps, paths)."""
        spans = np.kron(gaps, np.eye(self.substeps)[0])
        if self.grid:
            origin, length = self.grid
            spans = length * np.diff(np.ceil((times - origin) / length - 1e-6))
        successors[:] = np.arange(len(successors))[:, None, None]
        for span in np.unique(spans[spans > 0]):
            chances = self._chances.get(span, partial(self._regime_chances, span))
            uniforms = self.rng.random(successors[0, spans == span].shape)
            successors[:, spans == span] = drawn_regimes(chances.swapaxes(0, 1)[:, None], uniforms)

    def _regime_chances(self, span: float) -> np.ndarray:
        generators = regime_generator(simulated_space(self.model), np.atleast_2d(self.theta))
        return regime_chances(generators, span)

    def readings(self, x: np.ndarray, gaps: np.ndarray, t0: float = 0.0) -> np.ndarray:
        """As `states`, with the declared variables blurred if the model's are."""
        size, exposure = len(self.model.variables), self.model.state_space().exposure
        if not exposure:
            return self.states(x, gaps, t0)
        parts = np.outer(gaps, [1 - exposure, exposure] if exposure < 1 else [1])
        states, ends = (
            self.states(x, parts.ravel(), t0),
            slice(parts.shape[1] - 1, None, parts.shape[1]),
        )
        integrals = np.diff(states[:, -size:], axis=0, prepend=x[None, -size:])
        states[ends, :size] = integrals[ends] / parts[:, -1, None, None]
        return states[ends]


def read(
    space: StateSpace,
    column: int,
    state: Any,
    theta: Any,
    t: Any,
    rng: np.random.Generator,
) -> np.ndarray:
    """A draw of one of the space's observations. The arguments broadcast against each other."""
    observation = space.observations[column]
    values = called(compiled(observation.arguments, space.arguments), state, t, theta)
    return np.asarray(observation.law.draw(rng, *observation.usable(np.broadcast_arrays(*values))))


def as_read(
    model: Model,
    theta: np.ndarray,
    states: np.ndarray,
    rng: np.random.Generator,
    noise: float = 0.0,
    t: Any = 0.0,
) -> np.ndarray:
    """What is read of `states`, whose variables lie along the last axis: with the model's own
    errors and any more `noise`, and with angles in their range."""
    space = model.state_space()
    values, whole = states[..., : space.declared], np.zeros((len(space), *states.shape[:-1]))
    if space.noisy:
        whole[: states.shape[-1]] = np.moveaxis(states, -1, 0)[: len(space)]
    if space.observations:
        columns = range(len(space.observations))
        values = np.stack([read(space, k, whole, theta, t, rng) for k in columns], axis=-1)
        return values + noise * rng.standard_normal(values.shape) if noise else values
    if noise or space.noisy:
        errors = called(compiled(space.errors, space.arguments), whole, t, theta)
        sds = np.hypot(noise, np.stack(np.broadcast_arrays(*errors), axis=-1))
        values = values + sds * rng.standard_normal(values.shape)
    return wrapped(values, model.wraps)


def refuse_blow_up(model: Model, values: np.ndarray) -> None:
    """`values` has a variable to each place along its last axis."""
    low, high = np.clip(model.domains, -_BLOW_UP, _BLOW_UP).T
    if not ((low < values) & (values < high)).all():
        raise InputError(
            "The simulation blew up: a path ran off to infinity, died out, or went where the "
            "formulas are undefined. Check that the drift pulls x back, or shorten the record."
        )
