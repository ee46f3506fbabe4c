"""Euler's and Milstein's schemes, and how many substeps they need."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from koopcore.errors import InputError
from koopcore.models.model import Interval, Model

# A substep times the typical local rate. Either scheme biases variances by about half of this.
_RATE_PER_SUBSTEP = 0.01
_CHUNK = 1 << 15
_ARRAYS_FROM = 24
_BLOW_UP = 1e100


def substeps_for(model: Model, theta: np.ndarray, x0: float, dt: float, steps: int) -> int:
    """Enough substeps to resolve the rates that a path from x0 will meet."""
    rate = _typical_rate(model, tuple(theta), x0, dt * steps)
    return max(1, math.ceil(min(dt * rate / _RATE_PER_SUBSTEP, 1e9)))


@lru_cache(maxsize=64)
def _typical_rate(model: Model, params: tuple[float, ...], x0: float, horizon: float) -> float:
    """The upper quartile of |a′| + b′² along short pilot paths that adapt their own steps."""
    theta, rng = np.array(params), np.random.default_rng(0)
    step = model.stepper(theta, scalar=False)

    def rate_at(x: np.ndarray) -> np.ndarray:
        drift_slope, variance_slope = model.slopes(x, theta)
        return np.abs(drift_slope) + variance_slope**2 / (4 * model.coefficients(x, theta)[1])

    rounds = 100
    x, h = np.full(32, x0), np.full(32, horizon / rounds)
    rates = []
    for _ in range(rounds):
        moved = step(x, h, np.sqrt(h) * rng.standard_normal(len(x)), 0.0)
        rate = rate_at(moved)
        taken = (rate * h < 0.3) & (model.domain[0] < moved) & (moved < model.domain[1])
        rates.append(rate[taken])
        x = np.where(taken, moved, x)
        h = np.where(taken, np.minimum(1.5 * h, horizon / rounds), h / 4)
    seen = np.concatenate(rates)
    return float(np.quantile(seen, 0.75)) if seen.size else 0.0


def integrate(
    model: Model,
    theta: np.ndarray,
    starts: np.ndarray,
    gaps: np.ndarray,
    substeps: int,
    scheme: str,
    rng: np.random.Generator,
) -> np.ndarray:
    """The values after each of `gaps`, as (paths, len(gaps)). Edges of the domain reflect."""
    together = len(starts) >= _ARRAYS_FROM
    groups = [starts] if together else starts.tolist()
    advance: Callable[..., np.ndarray] = _advance_many if together else _advance_one
    step = model.stepper(theta, scalar=not together)
    per_chunk = max(1, _CHUNK // substeps // (len(starts) if together else 1))
    paths = []
    for x in groups:
        pieces = []
        for first in range(0, len(gaps), per_chunk):
            h = np.repeat(gaps[first : first + per_chunk] / substeps, substeps)
            h = h[:, None] if together else h
            noise = np.sqrt(h) * rng.standard_normal((len(h), *np.shape(x)))
            excess = noise**2 - h if scheme == "milstein" else np.zeros_like(h)
            pieces.append(
                advance(step, x, h, noise, excess, model.domain)[substeps - 1 :: substeps]
            )
            refuse_blow_up(model, pieces[-1])
            x = pieces[-1][-1]
        paths.append(np.concatenate(pieces).T)
    return np.vstack(paths)


def _advance_one(
    step: Callable[..., float],
    x: float,
    h: np.ndarray,
    noise: np.ndarray,
    excess: np.ndarray,
    domain: Interval,
) -> np.ndarray:
    def walk(x: float, low: float, high: float) -> Iterator[float]:
        for duration, kick, extra in zip(h.data, noise.data, excess.data, strict=True):
            x = step(x, duration, kick, extra)
            if not low < x < high:
                x = float(_reflect(np.array(x), domain))
            yield x

    try:
        return np.fromiter(walk(float(x), *domain), float, len(h))
    except (ArithmeticError, ValueError, TypeError):  # Python floats raise where arrays give NaN.
        return np.full(len(h), np.nan)


def _advance_many(
    step: Callable[..., np.ndarray],
    x: np.ndarray,
    h: np.ndarray,
    noise: np.ndarray,
    excess: np.ndarray,
    domain: Interval,
) -> np.ndarray:
    values = np.empty_like(noise)
    for k in range(len(noise)):
        x = values[k] = _reflect(step(x, h[k], noise[k], excess[k]), domain)
    return values


def _reflect(x: np.ndarray, domain: Interval) -> np.ndarray:
    low, high = domain
    if math.isfinite(low):
        x = np.maximum(np.maximum(x, 2 * low - x), np.nextafter(low, high) if low else 1e-300)
    if math.isfinite(high):
        x = np.minimum(np.minimum(x, 2 * high - x), np.nextafter(high, low))
        x = np.maximum(x, np.nextafter(low, high))
    return x


def refuse_blow_up(model: Model, values: np.ndarray) -> None:
    low, high = model.domain
    if not max(low, -_BLOW_UP) < values.min() <= values.max() < min(high, _BLOW_UP):
        raise InputError(
            "The simulation blew up: a path ran off to infinity, died out, or went where the "
            "formulas are undefined. Check that the drift pulls x back, or shorten the record."
        )
