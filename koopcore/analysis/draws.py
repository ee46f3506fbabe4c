"""Sets of parameters that the data leaves plausible, drawn from a fit's joint uncertainty."""

import numpy as np
from scipy.special import ndtri

from koopcore.data.inputs import sliced
from koopcore.errors import InputError
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.uncertainty.reversion import Reversion
from koopcore.fitting.result import FitResult, space_of

# In standard errors.
NEAR_BOUND, _WILDEST = 0.01, 4.0
_WIDEST_FACTOR = 10.0
# On a ridge, a parameter's variance is this many times what it would be if the rest were known.
_RIDGE = 25.0


def plausible(result: FitResult, count: int, seed: int = 0) -> np.ndarray:
    """(count, p), with the most central draw first; only the estimate if nothing has an error.

    They are normal in the drift itself and in the logarithm of a scale, and centred where a short
    record's bias is taken out. A parameter with no error bar stays at its estimate.
    """
    space, theta = space_of(result), result._minimum
    # The σ of σ x^γ must make up for γ, by a factor that depends on the unit of x.
    unitless = space.logarithmic & space.among(result.model.noise_scales)
    covariance = _across_ridges(np.nan_to_num(result.covariance), theta, space.scales & ~unitless)
    errors = np.sqrt(np.abs(covariance.diagonal()))
    if not (free := errors > 0).any():
        return result.theta[None]
    values, vectors = np.linalg.eigh((covariance / np.outer(errors, errors))[np.ix_(free, free)])
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    normals = _balanced(count, len(root), np.random.default_rng(seed))
    changes = np.zeros((count, len(theta)))
    changes[:, free] = normals @ root * errors[free]
    changes += free * (Reversion(result.data, space, theta, covariance).debiased()[0] - theta)

    widest = np.where(unitless, np.inf, _WIDEST_FACTOR)
    factors = np.clip(np.exp(changes / theta), 1 / widest, widest)
    drawn = np.where(space.scales & (theta > 0), theta * factors, theta + changes)
    # On a bound, as at κ = 0, other parameters lose their meaning.
    margin = NEAR_BOUND * np.minimum(errors, space.high - space.low) * ~unitless
    limits = np.minimum(space.low + margin, theta), np.maximum(space.high - margin, theta)
    drawn = _straightened(space, theta, changes, np.clip(drawn, *limits), limits)
    for row in drawn if len(result.model.correlation) else ():
        try:
            result.model.noise_factor(row, space.probes[:, 0])
        except InputError:
            row[:] = theta
    return drawn


def _across_ridges(covariance: np.ndarray, theta: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Given each of the `scales` that is unknown only because others can stand in for it.

    Such a ridge bends, so a straight draw along it would leave it, and make up a wild noise. The
    data's law is the same all along it, so one point will do.
    """
    while True:
        errors = np.sqrt(np.abs(covariance.diagonal()))
        correlation = np.nan_to_num(covariance / np.outer(errors, errors))
        inflation = np.linalg.pinv(correlation, hermitian=True).diagonal()
        shares = np.where(scales & (inflation > _RIDGE), errors / theta, 0)
        if not shares.max() > 1:
            return covariance
        k = shares.argmax()
        covariance = covariance - np.outer(covariance[k], covariance[k]) / covariance[k, k]
        covariance[k] = covariance[:, k] = 0


def _balanced(count: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Standard normals: stratified over all rows, in opposite pairs, and exactly uncorrelated."""
    half = count // 2
    strata = ndtri(0.5 + (np.arange(half) + 0.5) / count)
    normals = rng.permuted(np.tile(strata, (size, 1)), axis=1).T * rng.choice([-1, 1], (half, size))
    if half > 2 * size:
        values, vectors = np.linalg.eigh(normals.T @ normals / half)
        normals = normals @ (vectors / np.sqrt(values) @ vectors.T)
    central = np.argmin((normals**2).sum(axis=1))
    normals[[0, central]] = normals[[central, 0]]
    return np.stack([normals, -normals], axis=1).reshape(count, size)


def _straightened(
    space: ModelSpace,
    theta: np.ndarray,
    changes: np.ndarray,
    drawn: np.ndarray,
    limits: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """Each draw moved until its drift is the one that its change promised to first order.

    The data measures κ and κ·μ. So where κ may be near 0, μ may be anything.
    """
    model, size = space.model, len(space.model.variables)
    moving = np.flatnonzero(
        space.among(model.drift_parameters) & ~space.scales & changes.any(axis=0)
    )
    straight = set(model.drift_parameters) <= set(model.linear_parameters)
    # The data measures neither a mean over regimes, nor a drift at a guess of the state.
    if straight or model.copies or model.observe or not moving.size:
        return drawn
    some = slice(None, None, max(space.probes.shape[-1] // 16, 1))
    x, t = space.probes[..., some], sliced(space.times, some)
    slopes = model.sensitivities(x, theta, t)[:, :size]
    promised = np.tensordot(changes, slopes, 1)
    spreads = promised.std(axis=(0, 2))[:, None]
    weights = np.where(spreads > 0, 1 / spreads, 0)
    promised += model.coefficients(x, theta, t)[:size]

    def miss(thetas: np.ndarray) -> np.ndarray:
        drifts = model.coefficients(x, thetas, t)[:size].swapaxes(0, 1)
        return ((promised - drifts) * weights).reshape(len(thetas), -1)

    nudges = 1e-5 * np.eye(len(theta))[moving] * changes.std(axis=0)
    for _ in range(3):
        old = miss(drawn)
        effects = np.nan_to_num(np.stack([old - miss(drawn + d) for d in nudges], axis=-1))
        effects *= ((limits[0] < drawn) & (drawn < limits[1]))[:, None, moving]
        sizes = np.maximum(np.linalg.norm(effects, axis=1, keepdims=True), 1e-300)
        effects /= sizes
        normal = effects.mT @ effects + 1e-10 * np.eye(len(moving))
        steps = np.linalg.solve(normal, effects.mT @ np.nan_to_num(old)[..., None]).mT / sizes
        # Far along a bent valley the joint step fails, where one parameter alone is exact.
        alone = (effects.mT @ np.nan_to_num(old)[..., None]).mT / sizes
        moves = [0, steps[:, 0] @ nudges, *(alone[:, 0].T[..., None] * nudges[:, None])]
        trials = np.array([np.clip(drawn + move, *limits) for move in moves])
        misses = np.nan_to_num([(miss(trial) ** 2).mean(axis=1) for trial in trials], nan=np.inf)
        drawn = trials[misses.argmin(axis=0), np.arange(len(drawn))]
    # A draw whose drift is nothing like the promised one would swamp the rest.
    near = misses.min(axis=0) < _WILDEST**2
    drawn[~near] = np.resize(drawn[near], drawn[~near].shape) if near.any() else theta
    return drawn


def scatter(values: np.ndarray) -> float:
    """The largest standard error of a mean over the draws, which lie along the first axis."""
    if len(values) == 1:
        return 0.0
    pairs = (values[::2] + values[1::2]) / 2
    return float(pairs.std(axis=0, ddof=1).max() / np.sqrt(len(pairs)))
