"""What the filter's approximations leave, measured on seeded records simulated from the fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from koopcore.dynamics.replicas import simulate_like
from koopcore.errors import InputError
from koopcore.likelihood.filter import Filter
from koopcore.likelihood.objective import BiasCorrection, Likelihood
from koopcore.likelihood.readings import Readings
from koopcore.models.model import Model
from koopcore.operators.joint import joint_summary

# Simulated values: so many for each of the data's, within these limits.
_COPIES, _FEWEST, _MOST = 4, 8000, 60_000
# Residuals that their own law is taken from.
_RESIDUALS = 16_000


def _replicas(
    filter_: Filter, model: Model, theta: np.ndarray, lag: int, values: int
) -> Iterator[Filter]:
    """The filter on records like its own, of about so many `values` in all. One that cannot be
    simulated is left out."""
    like = filter_.readings.data.head(values)
    copies = min(-(-values // len(like)), 2 * _COPIES)
    for seed in np.random.SeedSequence(0, spawn_key=(1,)).spawn(copies):
        try:
            data = simulate_like(like, model, theta, seed)
            if filter_.plan.pairs:
                readings = Readings.of_summary(joint_summary(data, lag))
            else:
                readings = Readings.in_turn(data, filter_.space)
        except InputError:
            continue
        yield replace(filter_, readings=readings)


def measured_bias(
    objective: Likelihood, filter_: Filter, theta: np.ndarray
) -> BiasCorrection | None:
    """None if the fitted model cannot be simulated."""
    space, eye = objective.space, np.eye(len(theta))
    wanted = int(np.clip(_COPIES * len(filter_.readings.data), _FEWEST, _MOST))
    counts, gradients, spreads = [], [], []
    for replica in _replicas(filter_, space.model, theta, space.summary.lag, wanted):
        simulated = objective.using(replica)
        if np.isfinite((local := simulated.expand(theta, eye)).value):
            counts.append(replica.readings.count)
            gradients.append(local.gradient)
            spreads.append(simulated.score_covariance(theta, eye) * space.summary.lag)
    if not counts:
        return None
    gradient, spread = (np.average(each, axis=0, weights=counts) for each in (gradients, spreads))
    return BiasCorrection(theta, gradient, spread / sum(counts))


def through_own_law(
    scores: np.ndarray, filter_: Filter, model: Model, theta: np.ndarray, lag: int
) -> np.ndarray:
    """Where a step is not Gaussian, nor are the filter's `scores`. Each variable's are put through
    the law of simulated ones, smoothly, and in a straight line beyond them."""
    replicas = _replicas(filter_, model, theta, lag, _RESIDUALS)
    simulated = np.hstack(
        [np.empty((len(scores), 0)), *(each.residuals(theta).scores for each in replicas)]
    )
    knots, mapped = np.linspace(-3.5, 3.5, 15), scores.copy()
    for row, drawn in zip(mapped, simulated, strict=True):
        drawn = np.sort(drawn[np.isfinite(drawn)])
        if len(drawn) >= 1000:
            at = np.interp(knots, ndtri((np.arange(len(drawn)) + 0.5) / len(drawn)), drawn)
            slopes = 1 / np.maximum([at[2] - at[0], at[-1] - at[-3]], 1.0)
            beyond = (
                np.minimum(row - at[0], 0) * slopes[0] + np.maximum(row - at[-1], 0) * slopes[1]
            )
            row[:] = np.interp(row, at, knots) + beyond
    return mapped
