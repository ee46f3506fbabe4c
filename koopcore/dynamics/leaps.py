"""Passage times for one variable that also jumps. Its chain may leap from any point to any."""

import numpy as np
from scipy.linalg import expm
from scipy.special import ndtr

from koopcore.dynamics.grid import Chain, Unresolved, as_generator
from koopcore.models.compiled import constants
from koopcore.models.state_space import StateSpace
from koopcore.parallel import heartbeat

_STEPS_PER_DOUBLING = 6
# Hops in the mean time. Past this, rounding error rivals the chance of arriving.
_MOST_HOPS = 1e13


def _landings(x: np.ndarray, mean: float, size: float) -> np.ndarray:
    """From each point to each, of rising `x`. A jump is shared between the two nearest."""
    z = (x - x[:, None] - mean) / size
    shortfall = size * (z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))
    below = np.diff(shortfall, axis=1) / np.diff(x)
    return np.maximum(np.diff(below, axis=1, prepend=0, append=1), 0)


def jump_law(space: StateSpace, thetas: np.ndarray) -> np.ndarray:
    """The rate, mean and sd of one variable's jumps, as (3, θ)."""
    assert space.jumps
    return constants(space, (space.jumps.rate, *space.jumps.means, *space.jumps.sds), thetas)


def jump_rates(chain: Chain) -> np.ndarray:
    """(θ, points, points): how often a jump from each point lands on each."""
    x = np.log(chain.x) if chain.space.in_log(0) else chain.x
    side, laws = np.sign(x[-1] - x[0]), jump_law(chain.space, chain.thetas).T
    return np.array([rate * _landings(side * x, side * mean, sd) for rate, mean, sd in laws])


def leaping_passage(chain: Chain) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Under each θ the mean time; some times; and (times, θ), the chance of having arrived."""
    rates, origin = as_generator(chain.hop_rates() + jump_rates(chain)), chain.origin
    rates[:, -1] = 0  # The last point absorbs, and stands for all beyond it.
    if not np.isfinite(rates).all():
        raise Unresolved
    means = np.linalg.solve(-rates[:, :-1, :-1], np.ones(rates.shape[1] - 1))[:, origin]
    hops = -rates[:, origin, origin]
    if not ((means > 0) & (means * hops < _MOST_HOPS)).all():
        raise Unresolved
    h, law = 4 / hops.max(), np.eye(1, rates.shape[1], origin)[None]
    step, times, arrived = expm(h * rates), [0.0], [np.zeros(len(rates))]
    while arrived[-1].min() < 1 - 1e-6 and times[-1] < 1e4 * means.max():
        heartbeat()
        for _ in range(_STEPS_PER_DOUBLING):
            law = law @ step
            times.append(times[-1] + h)
            arrived.append(law[:, 0, -1])
        step = np.maximum(step, 1e-100)  # Subnormal numbers are slow.
        step, h = step @ step, 2 * h
        step /= step.sum(axis=2, keepdims=True)
    return means, np.array(times), np.clip(np.maximum.accumulate(arrived), 0, 1)
