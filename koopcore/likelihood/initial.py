"""The law of the state where a series starts, before its first reading."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from koopcore.data.inputs import Conditions
from koopcore.dynamics.equilibria import stationary_covariance
from koopcore.dynamics.hidden_chain import HiddenChain
from koopcore.dynamics.rates import jacobian
from koopcore.likelihood.plan import Plan
from koopcore.likelihood.readings import Readings
from koopcore.models.compiled import confined, evaluated
from koopcore.models.state_space import StateSpace, unpacked
from koopcore.models.typical import plain_value
from koopcore.numerics import exponential
from koopcore.operators.pairs import scattered

# A rate that relaxes by less than this over the whole record is as good as none.
_NO_RELAXATION = 0.01
_SAMPLED_ROWS, _NEWTON_STEPS = 32, 12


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
    space, gaussian, data = plan.space, plan.variables, readings.data
    centre = np.array(
        [0.0 if low < 0 < high else plain_value((low, high)) for low, high in space.domains]
    )
    centre[list(plan.seen)] = readings.centre[: len(plan.seen)]
    centres = np.tile(confined(centre, space.domains), (len(thetas), 1))
    if plan.chain is not None:
        centres[:, plan.chain] = (chain.levels * chain.weights).sum(axis=1)
    inputs = readings.inputs.mean(axis=1) if space.inputs and readings.inputs is not None else ()
    usual, spreads = Conditions(0.0, inputs), np.zeros_like(centres)
    if set(space.observed) - set(dict(space.initial)):
        centres, spreads = _behind_readings(plan, readings, centres, thetas, usual)
    point = centres.T[..., None], thetas, usual
    fields = evaluated(space, space.fields, *point)[..., 0]
    slopes = np.nan_to_num(jacobian(space, *point)[:, 0], posinf=0, neginf=0)
    drift, noise = fields[gaussian].T, unpacked(fields[len(space) :])[gaussian][:, gaussian]
    slopes, eye = slopes[:, gaussian][:, :, gaussian], np.eye(len(gaussian))

    growth, span = np.linalg.eigvals(slopes).real.max(axis=1), data.dt * len(data)
    unstable = growth * span > -_NO_RELAXATION
    changing = space.timed or space.switching or space.initial
    flat = unstable | bool(not plan.is_linear or changing or any(space.wraps))
    damping = (2 * np.maximum(growth, 0) + 1 / span)[:, None, None] * eye
    stable = slopes - flat[:, None, None] * damping
    to_rest = np.linalg.solve(stable, -drift[..., None])[..., 0]
    mean = centres[:, gaussian] + np.where(flat[:, None], 0, to_rest)
    covariance = stationary_covariance(stable, noise.transpose(2, 0, 1))
    # Twice the readings' own spread, so that the first of them is no surprise.
    covariance += np.where(flat[:, None], 2 * spreads[:, gaussian], 0)[..., None] ** 2 * eye
    if plan.is_linear and space.dynamics_have(*space.inputs):
        steady = slopes - unstable[:, None, None] * damping
        _follow_inputs(plan, readings, centres, thetas, steady, mean, covariance)

    entries = list(range(len(gaussian)))
    if space.exposure:
        mean = np.hstack([mean, mean])
        covariance = _with_averages(stable, covariance, space.exposure * data.dt)
        entries += [len(gaussian) + gaussian.index(i) for i in plan.averaged]
    if plan.remembers_level:  # Any entry will do, as the update sets it.
        entries.insert(len(gaussian), 0)
    return InitialLaw(flat, mean[:, entries], covariance[:, entries][:, :, entries])


def _behind_readings(
    plan: Plan, readings: Readings, centres: np.ndarray, thetas: np.ndarray, usual: Conditions
) -> tuple[np.ndarray, np.ndarray]:
    """The states (θ, n) that would give the readings' usual values, by Newton's method; and how
    far each would have to move to give their spread. What is positive is taken in logs."""
    space, positive = plan.space, np.array([low == 0 for low, _ in plan.space.domains])
    targets, widths = readings.on_own_scales(space).T
    for _ in range(_NEWTON_STEPS):
        terms = _locations(space, plan.columns)
        table = evaluated(space, terms, centres.T[..., None], thetas, usual)[..., 0]
        table = table.T.reshape(len(thetas), len(targets), -1)
        units = np.where(positive, centres, 1)
        inverse = np.linalg.pinv(np.nan_to_num(table[..., 1:] * units[:, None], posinf=0, neginf=0))
        steps = np.nan_to_num(inverse @ (targets - table[..., 0])[..., None])[..., 0]
        centres = np.where(positive, centres * np.exp(steps.clip(-20, 20)), centres + steps)
        if (np.abs(steps) <= 1e-9 * (np.abs(inverse) @ widths)).all():
            break
    return confined(centres.T, space.domains).T, np.abs(inverse) @ widths * units


@lru_cache(maxsize=64)
def _locations(space: StateSpace, columns: tuple[int, ...]) -> list[sp.Expr]:
    """Where each reading lies on its own scale, followed by the gradient of that."""
    locations = [space.observations[k].location for k in columns]
    return [term for each in locations for term in (each, *map(each.diff, space.state))]


def _follow_inputs(
    plan: Plan,
    readings: Readings,
    centres: np.ndarray,
    thetas: np.ndarray,
    slopes: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
) -> None:
    """A hidden variable may start wherever the inputs and readings would bring it to rest."""
    space, rows = plan.space, scattered(len(readings), _SAMPLED_ROWS)
    hidden = [k for k, i in enumerate(plan.variables) if i not in plan.seen]
    places = [plan.variables[k] for k in hidden]
    x = np.tile(centres.T[..., None], len(rows))
    x[list(plan.seen)] = readings.filled[: len(plan.seen), None, rows]
    drift = evaluated(space, [space.drift[i] for i in places], x, thetas, readings.conditions(rows))
    moves = -np.linalg.pinv(slopes[:, hidden][:, :, hidden]) @ drift.swapaxes(0, 1)
    mean[:, hidden] = centres[:, places] + moves.mean(axis=2)
    covariance[:, hidden, hidden] += 4 * moves.var(axis=2)


def _with_averages(slopes: np.ndarray, covariance: np.ndarray, exposure: float) -> np.ndarray:
    """The covariance of a stationary linear state and of its mean over the last `exposure`."""
    size = slopes.shape[1]
    blocks = np.tile(np.eye(3 * size, k=size), (len(slopes), 1, 1))
    blocks[:, :size, :size] = slopes * exposure
    # The first and second integrals of the flow over the exposure (Van Loan, 1978).
    _, once, twice = np.split(exponential(blocks)[:, :size], 3, axis=2)
    cross, half = once @ covariance, twice @ covariance
    return np.block([[covariance, cross], [cross.mT, half + half.mT]])
