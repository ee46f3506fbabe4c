"""The law of the state where a series starts, before its first reading."""

from typing import NamedTuple

import numpy as np

from koopcore.dynamics.equilibria import stationary_covariance
from koopcore.dynamics.hidden_chain import HiddenChain
from koopcore.dynamics.rates import jacobian
from koopcore.likelihood.plan import Plan
from koopcore.likelihood.readings import Readings
from koopcore.models.compiled import confined, evaluated
from koopcore.models.state_space import unpacked
from koopcore.models.typical import plain_value
from koopcore.numerics import exponential

# A rate that relaxes by less than this over the whole record is as good as none.
_NO_RELAXATION = 0.01


class InitialLaw(NamedTuple):
    """For each θ: a `mean` (θ, n), a `covariance` (θ, n, n), and whether the law is `flat` along
    the variables that are seen."""

    flat: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray


def initial_law(
    plan: Plan, readings: Readings, chain: HiddenChain, thetas: np.ndarray
) -> InitialLaw:
    """The stationary law of a linear model that has one. Otherwise what is seen is flat, and what
    is hidden has the law of the model made linear at the data's centre, and stable."""
    space, own, data = plan.space, plan.variables, readings.data
    centre = np.array(
        [0.0 if low < 0 < high else plain_value((low, high)) for low, high in space.domains]
    )
    centre[list(plan.seen)] = readings.centre
    centres = np.tile(confined(centre, space.domains), (len(thetas), 1))
    if plan.chain is not None:
        centres[:, plan.chain] = chain.levels @ chain.weights
    fields = evaluated(space, space.fields, centres.T[..., None], thetas)[..., 0]
    slopes = np.nan_to_num(jacobian(space, centres.T[..., None], thetas)[:, 0], posinf=0, neginf=0)
    drift, noise = fields[own].T, unpacked(fields[len(space) :])[own][:, own].transpose(2, 0, 1)
    slopes, eye = slopes[:, own][:, :, own], np.eye(len(own))

    growth, span = np.linalg.eigvals(slopes).real.max(axis=1), data.dt * len(data)
    flat = (growth * span > -_NO_RELAXATION) | (
        not plan.is_linear or space.timed or any(space.wraps)
    )
    slopes = slopes - np.where(flat, 2 * np.maximum(growth, 0) + 1 / span, 0)[:, None, None] * eye
    to_rest = np.linalg.solve(slopes, -drift[..., None])[..., 0]
    mean = centres[:, own] + np.where(flat[:, None], 0, to_rest)
    covariance = stationary_covariance(slopes, noise)

    entries = list(range(len(own)))
    if space.exposure:
        mean = np.hstack([mean, mean])
        covariance = _with_averages(slopes, covariance, space.exposure * data.dt)
        entries += [len(own) + own.index(i) for i in plan.seen]
    if plan.remembers_level:  # Any entry will do, as the update sets it.
        entries.insert(len(own), 0)
    return InitialLaw(flat, mean[:, entries], covariance[:, entries][:, :, entries])


def _with_averages(slopes: np.ndarray, covariance: np.ndarray, exposure: float) -> np.ndarray:
    """The covariance of a stationary linear state and of its mean over the last `exposure`."""
    size = slopes.shape[1]
    blocks = np.tile(np.eye(3 * size, k=size), (len(slopes), 1, 1))
    blocks[:, :size, :size] = slopes * exposure
    # The first and second integrals of the flow over the exposure (Van Loan, 1978).
    _, once, twice = np.split(exponential(blocks)[:, :size], 3, axis=2)
    cross, half = once @ covariance, twice @ covariance
    return np.block([[covariance, cross], [cross.mT, half + half.mT]])
