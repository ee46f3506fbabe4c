"""What was hidden, given the whole record: a pass back over the filter's updates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from koopcore.data.timeline import shortest, wrapped
from koopcore.dynamics.moments import carried
from koopcore.estimation.filtering.blocks import Rows
from koopcore.likelihood.branches import BRANCHES
from koopcore.likelihood.filter import Filter, Update


@dataclass(frozen=True)
class Smoothed:
    """A row for each value of the data; NaN for one that is alone in its series.

    `state` and its `sd` have a column for each of the model's variables. `force` is the hidden
    force, `level` the factor on the noise, and `jump` the chance of a jump in the step up to that
    value. Each of those three is None if the model has no such addition, or the data no need of it.
    """

    state: np.ndarray
    sd: np.ndarray
    force: np.ndarray | None
    level: np.ndarray | None
    jump: np.ndarray | None


class Belief(NamedTuple):
    """A Gaussian over the variables and any hidden force, and `weights` on the `levels` of H."""

    mean: np.ndarray
    covariance: np.ndarray
    levels: np.ndarray
    weights: np.ndarray


def last_belief(filter_: Filter, theta: np.ndarray) -> Belief:
    """At the data's last value."""
    *_, last = filter_.updates(theta[None], filter_.ending())
    size, levels = len(filter_.plain), filter_.branching(theta[None])
    covariance = (
        np.zeros((size, size)) if last.covariance is None else last.covariance[:size, :size, 0, 0]
    )
    weights = last.branched.after.weights if last.branched else levels.stationary
    return Belief(
        last.mean[:size, 0, 0], covariance, levels.levels.ravel(), weights.sum(axis=1).ravel()
    )


def smooth(filter_: Filter, theta: np.ndarray) -> Smoothed:
    size, own = len(filter_.model.variables), len(filter_.plain)
    found = np.full((len(filter_.data), 2 * own + 2), np.nan)
    for rows in filter_.rows(40, ahead=filter_.warm):
        updates = list(filter_.updates(theta[None], rows))
        means, variances = _states(filter_, theta, updates, rows)
        parts = [
            means[..., :own],
            np.sqrt(np.maximum(variances[..., :own], 0)),
            _levels(filter_, theta, updates, rows),
        ]
        found[rows.position[rows.own]] = np.concatenate(parts, axis=2)[rows.own]
    active = filter_.active
    return Smoothed(
        wrapped(found[:, :size], filter_.model.wraps),
        found[:, own : own + size],
        found[:, size] if "memory" in active else None,
        found[:, -2] if "volatility" in active else None,
        found[:, -1] if "jumps" in active else None,
    )


def _states(
    filter_: Filter, theta: np.ndarray, updates: list[Update], rows: Rows
) -> tuple[np.ndarray, np.ndarray]:
    """Rauch, Tung and Striebel's pass, as (rows, blocks, state). A step's noise is its branches'
    mean."""
    shape = (rows.y.shape[2], len(updates[0].mean))
    branches, wraps = filter_.branching(theta[None]), filter_.model.wraps

    def matrix(values: np.ndarray | None) -> np.ndarray:
        return np.broadcast_to(
            0.0 if values is None else values[:, :, 0].transpose(2, 0, 1), (*shape, shape[1])
        )

    means = np.array([update.mean[:, 0].T for update in updates])
    covariance = matrix(updates[-1].covariance)
    variances = np.zeros_like(means)
    variances[-1] = covariance.diagonal(axis1=1, axis2=2)
    for r in range(len(updates) - 2, -1, -1):
        now, later = updates[r], updates[r + 1]
        if now.covariance is None or later.covariance is None:
            covariance = matrix(None)
            continue
        shift, spread = (
            branches.added(later.move, later.branched)
            if later.branched
            else (0.0, later.move.fresh)
        )
        spread = spread + carried(later.move.flow, now.covariance)
        scale = np.sqrt(matrix(spread).diagonal(axis1=1, axis2=2))[..., None] + 1e-150
        inverse = np.linalg.pinv(matrix(spread) / (scale * scale.mT), 1e-13, hermitian=True) / (
            scale * scale.mT
        )
        gain = (
            matrix(now.covariance)
            @ matrix(later.move.flow).mT
            @ inverse
            * rows.inside[r + 1, :, None, None]
        )
        surprise = shortest(means[r + 1].T - (later.move.mean + shift)[:, 0], wraps).T
        means[r] += (gain @ surprise[..., None])[..., 0]
        covariance = matrix(now.covariance) + gain @ (covariance - matrix(spread)) @ gain.mT
        variances[r] = covariance.diagonal(axis1=1, axis2=2)
    return means, variances


def _levels(filter_: Filter, theta: np.ndarray, updates: list[Update], rows: Rows) -> np.ndarray:
    """The noise's factor and the chance of a jump, as (rows, blocks, 2)."""
    found, branches = (
        np.full((len(updates), rows.y.shape[2], 2), np.nan),
        filter_.branching(theta[None]),
    )
    # How well what is still to come suits each level and past.
    future = np.ones((len(branches.levels), len(branches.pasts), 1, rows.y.shape[2]))
    for r, update in reversed(list(enumerate(updates))):
        if update.branched:
            joint = update.branched.posterior.copy()
            for past, jumps in enumerate(branches.pasts):
                joint[:, :, jumps] *= future[:, past, None, None]
            joint /= joint.sum(BRANCHES)
            level = (joint.sum(axis=2) * np.sqrt(branches.scales)).sum(axis=(0, 1))
            found[r] = np.column_stack([level[0], joint[:, :, 1:].sum(BRANCHES)[0]])
            future = joint.sum(axis=2) / update.branched.before.weights
            future = np.where(rows.inside[r], branches.relaxed(future, rows.step[r], True), 1)
    return found
