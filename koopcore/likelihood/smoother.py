"""What was hidden, given the whole record: a pass forward through the filter, and one back."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from koopcore.data.timeline import shortest, wrapped
from koopcore.likelihood.branches import Branches
from koopcore.likelihood.filter import Filter
from koopcore.likelihood.plan import Plan
from koopcore.likelihood.recursion import recursion_of
from koopcore.models.compiled import evaluated
from koopcore.models.state_space import unpacked

# Rows from which the last state is filtered. Earlier ones have no bearing on it.
_RECENT = 20_000


@dataclass(frozen=True)
class Smoothed:
    """A row for each value of the data.

    `state` and its `sd` have a column for each of the model's variables. `force` is the hidden
    force, with a column for each if there are several; `level` the factor on the noise; `jump` the
    chance of a jump in the step up to that value; and `regime` that of each regime in that step.
    Each is None if the model has no such addition, or the data no need of it. `reported` has all
    that the additions report.
    """

    state: np.ndarray
    sd: np.ndarray
    force: np.ndarray | None
    level: np.ndarray | None
    jump: np.ndarray | None
    reported: dict[str, np.ndarray] = field(default_factory=dict)
    regime: np.ndarray | None = None


class Belief(NamedTuple):
    """A mixture of Gaussians over a space's whole state: `weights` (branches,), `means`
    (branches, n) and `covariances` (branches, n, n)."""

    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """(n, count). A variable with no variance is given its mean, whatever rounding left."""
        sds = np.sqrt(np.maximum(self.covariances.diagonal(axis1=1, axis2=2), 0))[..., None]
        correlations = np.where(sds * sds.mT > 0, self.covariances / (sds * sds.mT), 0)
        strengths, directions = np.linalg.eigh(np.clip(correlations, -1, 1))
        roots = sds * directions * np.sqrt(np.maximum(strengths, 0))[:, None]
        normals = rng.standard_normal((self.means.shape[1], count))
        branch = rng.choice(len(self.weights), count, p=self.weights / self.weights.sum())
        return self.means[branch].T + np.einsum("cik,kc->ic", roots[branch], normals)


def _forward(filter_: Filter, theta: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """For each chunk: the branches' weights (branches, rows), and the means (2 n, branches, rows)
    and covariances of the n uncertain entries, now and a step before."""
    plan = replace(filter_.plan, smoothing=True)
    recursion, size = recursion_of(plan), 2 * len(plan.uncertain)
    recorded = [recursion.weights[1], *recursion.joint]
    for record in filter_.run(recursion, theta[None], recorded):
        weights, joint = record.values[0, 0], record.values[1:, 0]
        if not plan.branching:
            weights = np.ones_like(weights)
        # A branch that failed holds NaN, which a weight of 0 would not cancel.
        likeliest = joint[:, weights.argmax(axis=0), range(weights.shape[1])]
        joint = np.where(weights > 0, joint, likeliest[:, None])
        yield weights, joint[:size], unpacked(joint[size:])


def _whole_state(plan: Plan, y: np.ndarray, uncertain: np.ndarray) -> np.ndarray:
    """(space's variables, ...) from the readings and the uncertain entries; 0 for the chain's."""
    state = np.zeros((len(plan.space), *uncertain.shape[1:]))
    state[list(plan.seen)] = y[: len(plan.seen)]
    for entry, values in zip(plan.uncertain, uncertain, strict=False):
        if entry < len(plan.variables):
            state[plan.variables[entry]] = values
    return state


def _on_chain(plan: Plan, state: np.ndarray, levels: Any, regimes: Any) -> None:
    if plan.chain is not None:
        state[plan.chain] = levels
    if plan.space.switching:
        state[plan.space.switching.variable] = regimes


def last_belief(filter_: Filter, theta: np.ndarray) -> Belief:
    """At the data's last value."""
    filter_ = replace(filter_, readings=filter_.readings.last(_RECENT))
    plan = filter_.plan
    *_, last_chunk = _forward(filter_, theta)
    weights, means, covariances = last_chunk
    mean = _whole_state(plan, filter_.readings.filled[:, -1:], means[..., -1])
    branches = filter_.branches(theta[None])
    _on_chain(plan, mean, branches.levels[0], branches.regimes)
    places = [plan.variables[entry] for entry in plan.uncertain if entry < len(plan.variables)]
    covariance = np.zeros((len(mean), *mean.shape))
    covariance[np.ix_(places, places)] = covariances[: len(places), : len(places), :, -1]
    return Belief(weights[:, -1], mean.T, covariance.transpose(2, 0, 1))


def smooth(filter_: Filter, theta: np.ndarray) -> Smoothed:
    plan, space, readings = filter_.plan, filter_.space, filter_.readings
    parts = [_merged(*chunk) for chunk in _forward(filter_, theta)]
    weights, means, covariances = map(np.concatenate, zip(*parts, strict=True))
    means, variances = _states(filter_, means, covariances)
    rows, y = readings.of_values, readings.filled[:, readings.of_values]
    state = _whole_state(plan, y, means[:, rows])
    variance = _whole_state(plan, np.zeros_like(y), variances[:, rows])

    branches = filter_.branches(theta[None])
    levels, regimes = branches.chain.levels[0], branches.chain.regimes
    weights = _weights(filter_, branches, weights)[rows]
    of_levels = weights.reshape(len(weights), -1, len(levels)).sum(axis=1)
    names, terms = [name for name, _ in space.reported], [term for _, term in space.reported]
    values = np.zeros((len(terms), len(weights)))
    for level, regime, weight in zip(levels, regimes, of_levels.T, strict=True):
        _on_chain(plan, state, level, regime)
        values += weight * evaluated(space, terms, state, theta, readings.conditions(rows))
    if plan.chain is not None:
        state[plan.chain] = of_levels @ levels
        variance[plan.chain] = of_levels @ levels**2 - state[plan.chain] ** 2
    reported = {name: np.squeeze(values[np.equal(names, name)]).T for name in names}
    return Smoothed(
        wrapped(state[: space.declared].T, space.wraps[: space.declared]),
        np.sqrt(np.maximum(variance[: space.declared].T, 0)),
        reported.get("force"),
        reported.get("level"),
        weights @ (branches.counts > 0) if space.jumps else None,
        reported,
        of_levels @ np.eye(regimes[-1] + 1)[regimes] if space.switching else None,
    )


def _merged(
    weights: np.ndarray, means: np.ndarray, covariances: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights, and the mixture's mean and covariance, each with the rows first."""
    offsets = means - means[:, :1]  # So that what all branches agree on stays exact.
    shift = (weights * offsets).sum(axis=1, keepdims=True)
    apart = offsets - shift
    covariance = ((covariances + apart[:, None] * apart) * weights).sum(axis=2)
    return weights.T, (means[:, :1] + shift)[:, 0].T, covariance.transpose(2, 0, 1)


def _states(
    filter_: Filter, means: np.ndarray, covariances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Smoothed means and variances (n, rows), from the filter's law of (now, a step before)."""
    from koopcore.dynamics.kernels.smoothing import smooth_states

    plan, kinds, size = filter_.plan, filter_.kinds.of_rows, means.shape[1] // 2
    now, before = slice(size), slice(size, None)
    sds = np.sqrt(np.maximum(covariances[:, now, now].diagonal(axis1=1, axis2=2), 0))
    per_sd = np.where(sds > 0, 1 / sds, 0)
    scale = per_sd[:, None] * per_sd[..., None]
    correlations = np.nan_to_num(covariances[:, now, now] * scale)
    precision = np.linalg.pinv(correlations, 1e-12, hermitian=True) * scale
    # Each row's state, regressed on the next one's.
    gains = np.roll(covariances[:, before, now] @ precision, -1, axis=0)
    later, later_covariance = np.roll(means, -1, axis=0), np.roll(covariances, -1, axis=0)
    # An angle is followed on the line, so that the regression never crosses its seam.
    of_entries = [*(plan.space.wraps[i] for i in plan.variables), None]
    wraps = [of_entries[entry] for entry in plan.uncertain]
    moves = means[:, now] - means[:, before]
    turns = (shortest(moves.T.copy(), wraps).T - moves).cumsum(axis=0)
    later = later + np.hstack([np.roll(turns, -1, axis=0), turns])
    mean = later[:, before] - (gains @ later[:, now, None])[..., 0]
    covariance = later_covariance[:, before, before] - gains @ later_covariance[:, now, before]
    ends = np.append(kinds[1:] < 0, True)
    mean[ends], covariance[ends] = (means[:, now] + turns)[ends], covariances[ends][:, now, now]
    mean, covariance = map(np.ascontiguousarray, (mean, covariance))
    smooth_states(np.ascontiguousarray(gains), kinds, mean, covariance)
    return mean.T, covariance.diagonal(axis1=1, axis2=2).T


def _weights(filter_: Filter, branches: Branches, filtered: np.ndarray) -> np.ndarray:
    from koopcore.dynamics.kernels.smoothing import smooth_branches

    weights, hops = np.ascontiguousarray(filtered), np.ascontiguousarray(branches.hops[:, 0])
    smooth_branches(
        branches.ends, hops, filter_.kinds.of_rows, weights, np.empty((3, hops.shape[-1]))
    )
    return weights
