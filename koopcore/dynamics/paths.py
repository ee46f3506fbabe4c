"""Paths by substeps, with everything that a model's additions hide, and how many they need."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate

import numpy as np
import sympy as sp

from koopcore.dynamics.edges import hard_edges
from koopcore.dynamics.rates import local_rates
from koopcore.dynamics.steps import SHIFT, SPREAD, Step, step_of
from koopcore.errors import InputError
from koopcore.models.compiled import with_parameters
from koopcore.models.model import Model
from koopcore.models.state_space import Terms

# A substep times the typical local rate. A first-order scheme biases variances by half of this.
_RATE_PER_SUBSTEP = 0.01
# The second-order scheme takes this many of those at once.
_MERGED = 5
# A variable with no noise of its own gets its variance from within the step.
_LEAST_TO_INTEGRATE = 12 * _MERGED
_CHUNK = 1 << 15
_ARRAYS_FROM = 24
_EDGE_DRAWS = 200
_BLOW_UP = 1e100


@lru_cache(maxsize=64)
def whole(model: Model) -> tuple[Terms, sp.Expr | None]:
    """The variables, then any hidden force, noise level and integrals; and the effect of a jump."""
    terms, scale = model.terms, sp.S.One
    if "memory" in model.additions:
        terms = terms.forced()
    if "volatility" in model.additions:
        level = sp.Symbol("_level")
        scale = sp.exp(level - sp.Symbol("vol_size") ** 2)
        terms = replace(terms, diffusion=tuple(b * scale for b in terms.diffusion))
        terms = terms.relaxing(level, "vol_size", "vol_time")
    if "blur" in model.additions:
        # A mean must not be taken across the seam, so angles are wrapped after it.
        terms = replace(terms, wraps=(None,) * len(terms)).integrated(
            tuple(range(len(model.variables)))
        )
    x, jump = terms.state[0], SHIFT + SPREAD * scale
    jumped = x * sp.exp(jump) if model.jumps_in_log else x + jump
    return terms, jumped if "jumps" in model.additions else None


def whole_state(
    model: Model, theta: np.ndarray, x: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """x (d, paths), followed by what the additions hide, drawn from its stationary law."""
    sizes = [model.added_values(n, theta)[0] for n in ("memory", "volatility") if n in model.added]
    hidden = [size * rng.standard_normal(x.shape[1]) for size in sizes]
    return np.vstack([x, *hidden, *np.zeros_like(x)[: len(x) * ("blur" in model.additions)]])


def substeps_for(model: Model, theta: np.ndarray, x0: np.ndarray, dt: float, steps: int) -> int:
    """Enough first-order substeps to resolve the rates that a path from x0 will meet."""
    rate = _typical_rate(model, tuple(theta), tuple(np.ravel(x0)), dt * steps)
    least = _LEAST_TO_INTEGRATE if 0 in whole(model)[0].diffusion else 1
    return max(least, math.ceil(min(dt * rate / _RATE_PER_SUBSTEP, 1e9)))


def merged(substeps: int, scheme: str) -> int:
    return -(-substeps // _MERGED) if scheme == "splitting" else substeps


@lru_cache(maxsize=64)
def _typical_rate(
    model: Model, params: tuple[float, ...], x0: tuple[float, ...], horizon: float
) -> float:
    """The upper quartile of the local rate along short pilot paths that adapt their own steps."""
    theta, rng, terms = np.array(params), np.random.default_rng(0), whole(model)[0]
    step = step_of(terms, "euler", False, confined=False)
    low, high = np.array(terms.domains).T[..., None]
    rounds, t, h = 100, np.linspace(0, horizon, 32), np.full(32, horizon / 100)
    x, rates = whole_state(model, theta, np.tile(np.array(x0)[:, None], 32), rng), []
    for _ in range(rounds):
        inputs = (h, *np.sqrt(h) * rng.standard_normal(x.shape), *[t] * step.timed)
        moved = np.reshape(
            step.function(x if len(x) > 1 else x[0], inputs, *theta, *np.eye(len(x)).flat), x.shape
        )
        rate = local_rates(terms, moved, theta, t)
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
    scheme follows the same Brownian path from the same seed.
    """

    model: Model
    theta: np.ndarray
    scheme: str
    substeps: int
    rng: np.random.Generator
    draws: int = 0

    def states(self, x: np.ndarray, gaps: np.ndarray, t0: float = 0.0) -> np.ndarray:
        """From whole states x (size, paths), the states after each gap: (gaps, size, paths)."""
        if x.shape[1] >= _ARRAYS_FROM or self.theta.ndim > 1:
            return np.concatenate(list(self._pieces(x, gaps, t0, scalar=False)))
        paths = [
            np.concatenate(list(self._pieces(one[:, None], gaps, t0, scalar=True))) for one in x.T
        ]
        return np.concatenate(paths, axis=2)

    def _pieces(
        self, x: np.ndarray, gaps: np.ndarray, t0: float, scalar: bool
    ) -> Iterator[np.ndarray]:
        terms, jumped = whole(self.model)
        (size, paths), own, thetas = x.shape, len(self.model.variables), np.atleast_2d(self.theta)
        edges = hard_edges(terms, thetas[:_EDGE_DRAWS], x[:, 0], t0, gaps.max() / self.substeps)
        step = step_of(
            terms,
            self.scheme,
            scalar,
            jumped,
            edges=tuple(edges if self.scheme == "splitting" else ()),
        )
        factor = np.tile(np.eye(size)[..., None], len(thetas))
        factor[:own, :own] = np.moveaxis(self.model.noise_factor(thetas), 0, -1)
        constants = np.vstack([thetas.T, factor.reshape(size**2, -1)])
        function = with_parameters(
            step.function, constants[:, 0].tolist() if len(thetas) == 1 else list(constants)
        )
        per_chunk = max(1, _CHUNK // (self.draws or self.substeps) // paths)
        for first in range(0, len(gaps), per_chunk):
            part = gaps[first : first + per_chunk]
            inputs = self._inputs(step, part, t0, size, paths)
            state = x[:, 0].tolist() if scalar else x
            rows = zip(
                *(column[:, 0].tolist() if scalar else column for column in inputs), strict=True
            )
            try:
                walked = list(accumulate(rows, function, initial=state if size > 1 else state[0]))
                piece = np.array(walked[self.substeps :: self.substeps], float).reshape(
                    -1, size, paths
                )
            except (ArithmeticError, ValueError, TypeError):  # Floats raise where arrays give NaN.
                piece = np.full((len(part), size, paths), np.nan)
            yield piece
            if not np.isfinite(piece[-1, 0]).any():
                yield np.full((len(gaps) - first - len(part), size, paths), np.nan)
                return
            x, t0 = piece[-1], t0 + part.sum()

    def _inputs(
        self, step: Step, gaps: np.ndarray, t0: float, size: int, paths: int
    ) -> list[np.ndarray]:
        """A row for each substep, in the order that `step` takes them."""
        rng, draws = self.rng, self.draws or self.substeps
        # Only one variable has seeded paths of several schemes to keep in step.
        draws = draws if size == 1 else self.substeps
        ends = np.arange(self.substeps + 1) * draws // self.substeps
        noise = rng.standard_normal((len(gaps), draws, size, paths))
        noise *= np.sqrt(gaps / draws)[:, None, None, None]
        noise = np.add.reduceat(noise, ends[:-1], axis=1) if draws > self.substeps else noise
        noise, h = (
            noise.reshape(-1, size, paths),
            np.outer(gaps / draws, np.diff(ends)).reshape(-1, 1),
        )
        bridges = np.sqrt(h) * rng.standard_normal((size, len(h), paths)) if step.bridged else ()
        inputs = [h, *noise.swapaxes(0, 1), *bridges, *[t0 + h.cumsum(axis=0) - h] * step.timed]
        if "jumps" in self.model.additions:
            rate, mean, sd = self.model.added_values("jumps", self.theta)
            counts = rng.poisson(rate * h, (len(h), paths))
            inputs += [counts * mean, np.sqrt(counts) * sd * rng.standard_normal(counts.shape)]
        return inputs

    def readings(self, x: np.ndarray, gaps: np.ndarray, t0: float = 0.0) -> np.ndarray:
        """The declared variables after each gap, blurred if the model is: (gaps, d, paths)."""
        own, exposure = len(self.model.variables), self.model.extras.exposure
        if "blur" not in self.model.additions:
            return self.states(x, gaps, t0)[:, :own]
        parts = np.outer(gaps, [1 - exposure, exposure] if exposure < 1 else [1])
        integrals = np.diff(
            self.states(x, parts.ravel(), t0)[:, -own:], axis=0, prepend=x[None, -own:]
        )
        return integrals[parts.shape[1] - 1 :: parts.shape[1]] / parts[:, -1, None, None]


def refuse_blow_up(model: Model, values: np.ndarray) -> None:
    """`values` has a variable to each place along its last axis."""
    low, high = np.clip(model.domains, -_BLOW_UP, _BLOW_UP).T
    if not ((low < values) & (values < high)).all():
        raise InputError(
            "The simulation blew up: a path ran off to infinity, died out, or went where the "
            "formulas are undefined. Check that the drift pulls x back, or shorten the record."
        )
