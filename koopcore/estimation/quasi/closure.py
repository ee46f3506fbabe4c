"""What the moment equations' Gaussian closure misses over a long step, found by simulation.

From the fitted model, steps are simulated out of the data's own x. The mean gradient on them is the
closure's bias, and is taken off the objective. Each path is run again with its noise reversed,
nearly off and off, which cancels the scheme's error and all chance that is linear in the noise.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from scipy.special import ndtri

from koopcore.dynamics.moments import Motion
from koopcore.dynamics.steps import step_of
from koopcore.likelihood.objective import Predictive, Tilt
from koopcore.models.model import Model
from koopcore.models.state_space import Terms
from koopcore.operators.pairs import Pairs
from koopcore.parallel import heartbeat

_PATHS, _FAINT = 4, 1e-4
_PER_ROUND, _MOST_ROUNDS = 600, 24
# In the estimate's standard errors.
_PRECISION = 0.2


@lru_cache(maxsize=64)
def _with_amplitude(terms: Terms) -> Terms:
    amplitude = sp.Symbol("_amplitude")
    louder = tuple(amplitude * b for b in terms.diffusion)
    return replace(
        terms,
        diffusion=louder,
        parameters=(*terms.parameters, amplitude),
        wraps=(None,) * len(terms),
    )


def simulated_ends(
    model: Model,
    theta: np.ndarray,
    pairs: Pairs,
    t: np.ndarray,
    pace: float,
    amplitudes: Any = (1.0,),
    seed: int = 0,
) -> np.ndarray:
    """(d, amplitudes × paths, pairs): the same few paths from each x, with their noise scaled."""
    step, rng = (
        step_of(_with_amplitude(model.terms), "splitting", False),
        np.random.default_rng(seed),
    )
    count = int(
        np.clip(
            np.ceil(1.3 * pace * np.quantile(pairs.step, 0.99)), 3 if all(model.driven) else 6, 100
        )
    )
    h, size = pairs.step / count, len(pairs.x)
    x = np.broadcast_to(pairs.x[:, None, None], (size, len(amplitudes), _PATHS, len(pairs)))
    constants = *theta, np.reshape(amplitudes, (-1, 1, 1)), *model.noise_factor(theta).flat
    state = x if size > 1 else x[0]
    for k in range(count):
        kicks = np.sqrt(h) * rng.standard_normal((size * (1 + step.bridged), _PATHS, len(pairs)))
        state = step.function(state, (h, *kicks, *[t + k * h] * step.timed), *constants)
    return np.reshape(state, (size, -1, len(pairs)))


def one_step_scores(scores: np.ndarray, simulated: np.ndarray) -> np.ndarray:
    """Each row through the law of its `simulated` ones, smoothly, and in a straight line beyond."""
    knots, mapped = np.linspace(-3.5, 3.5, 15), []
    for row, drawn in zip(scores, simulated.reshape(len(scores), -1), strict=True):
        drawn = np.sort(drawn[np.isfinite(drawn)])
        if len(drawn) < 1000:
            mapped.append(row)
            continue
        at = np.interp(knots, ndtri((np.arange(len(drawn)) + 0.5) / len(drawn)), drawn)
        slopes = 1 / np.maximum([at[2] - at[0], at[-1] - at[-3]], 1.0)
        beyond = np.minimum(row - at[0], 0) * slopes[0] + np.maximum(row - at[-1], 0) * slopes[1]
        mapped.append(np.interp(row, at, knots) + beyond)
    return np.array(mapped)


def closure_tilt(objective: Predictive, theta: np.ndarray, seen: Any) -> Tilt:
    """Simulates from more of `seen`'s pairs until its own chance is small beside the data's."""
    frame = objective.space.frame(theta)
    order, found = np.random.default_rng(0).permutation(len(seen.pairs)), []
    for turn in range(_MOST_ROUNDS):
        heartbeat()
        which = order.take(np.arange(_PER_ROUND) + turn * _PER_ROUND, mode="wrap")
        found.append(
            _gradients(
                seen.model, theta, frame, seen.pairs[which], seen.clock[which], seen.pace, turn
            )
        )
        gradients = np.hstack(found)
        gradients = gradients[:, np.isfinite(gradients).all(axis=0)]
        covariance = np.atleast_2d(np.cov(gradients)) / gradients.shape[1]
        if not covariance.diagonal().max() * seen.count > _PRECISION**2:
            break
    return Tilt.of(theta, frame, gradients.mean(axis=1), covariance)


def _gradients(
    model: Model,
    theta: np.ndarray,
    frame: np.ndarray,
    pairs: Pairs,
    t: np.ndarray,
    pace: float,
    seed: int,
) -> np.ndarray:
    """Each pair's expected gradient of −ln p along the frame, if θ were the truth: (r, pairs)."""
    h, x = 1e-6, pairs.x[:, None]
    closed = Motion(model.terms, np.vstack([theta, theta + h * frame.T]), pace).advance(
        x, None, t, pairs.step
    )
    linear = Motion(model.terms, theta[None], pace).advance(x, None, t, pairs.step, weight=0.0)
    ends = simulated_ends(model, theta, pairs, t, pace, (1.0, -1.0, _FAINT, 0.0), seed)
    loud, faint, still = np.split(ends, [2 * _PATHS, 3 * _PATHS], axis=1)
    misses, faint = loud - still[:, :1] + linear.mean - closed.mean[:, :1], (faint - still) / _FAINT

    def outer(rows: np.ndarray) -> np.ndarray:
        return np.einsum("ipn,kpn->nik", rows, rows) / rows.shape[1]

    fresh, means = closed.fresh.transpose(2, 3, 0, 1), closed.mean.transpose(1, 2, 0)
    square = outer(misses) - outer(faint) + linear.fresh[:, :, 0].transpose(2, 0, 1)
    inverse = np.linalg.inv(fresh[0])
    by_mean = np.einsum("rni,nik,kn->rn", means[1:] - means[0], inverse, misses.mean(axis=1))
    by_spread = np.einsum(
        "rnik,nik->rn", fresh[1:] - fresh[0], inverse @ (fresh[0] - square) @ inverse
    )
    return (by_spread / 2 - by_mean) / h
