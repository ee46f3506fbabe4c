"""Predictions where every variable is seen, so that each pair stands alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from koopcore.data.timeline import shortest
from koopcore.dynamics.moments import Motion, substeps_per_time, times
from koopcore.estimation.quasi.closure import one_step_scores, simulated_ends
from koopcore.likelihood.objective import Chunk, Predictions, Residuals, gaussian, repaced
from koopcore.memo import cached_property
from koopcore.models.model import Model
from koopcore.operators.joint import Joint
from koopcore.operators.pairs import Pairs, scattered

# Of θ × pairs at a time: enough to hide Python's overhead, and few enough to stay in the cache.
_BATCH = 24_000


@dataclass(frozen=True, eq=False)
class Seen(Predictions):
    """`pairs` are some of the summary's. With `whole` they are weighted to stand for all."""

    model: Model
    summary: Joint
    pairs: Pairs
    whole: bool = False
    euler: bool = False
    pace: float = 0.0
    loose: bool = False

    def __post_init__(self) -> None:
        weights, matched = self.summary.weighted if self.whole else (None, None)
        count = self.summary.count if self.whole else len(self.pairs)
        vars(self).update(
            position=self.pairs.position, count=count, weights=weights, matched=matched
        )

    @cached_property
    def clock(self) -> np.ndarray:
        return self.summary.data.model_time(self.pairs.position)

    def tuned(self, theta: np.ndarray, loose: bool = False) -> Self:
        if self.euler or Motion(self.model.terms, theta[None], 0).is_constant:
            return self
        some = scattered(len(self.pairs), 2000)
        pace = substeps_per_time(self.model.terms, self.pairs.x[:, some], theta, self.clock[some])
        changes = repaced(self, pace, loose)
        return replace(self, **changes) if changes else self

    def in_order(self) -> Self:
        sampled = len(self.pairs) < self.summary.count
        return replace(self, pairs=self.summary.sample, whole=False) if sampled else self

    def moments(self, thetas: np.ndarray) -> Iterator[tuple[Any, np.ndarray, np.ndarray]]:
        """Some pairs' indices, with each one's predicted mean and covariance."""
        motion = Motion(self.model.terms, thetas, self.pace, euler=self.euler, loose=self.loose)
        pairs = self.pairs
        even, most = np.ptp(pairs.step) == 0, max(_BATCH // len(thetas), 1)
        shared = motion.is_constant and even and motion.constant(pairs.step[:1])
        # Pairs with like steps go together, so that only the long ones take many substeps.
        order = None if even else np.argsort(pairs.step, kind="stable")
        for first in range(0, len(pairs), most):
            index = slice(first, first + most) if order is None else order[first : first + most]
            x, step = pairs.x[:, None, index], pairs.step[index]
            if motion.is_constant:
                move = shared or motion.constant(step)
                yield index, move.mean + times(move.flow, x), move.fresh
            else:
                move = motion.advance(
                    x, None, self.clock[index], step[0] if step[0] == step[-1] else step
                )
                yield index, move.mean, move.fresh

    def chunks(self, thetas: np.ndarray) -> Iterator[Chunk]:
        for index, mean, covariance in self.moments(thetas):
            if self.euler:  # It gives a variable with no noise no variance: use least squares.
                for i in np.flatnonzero(np.logical_not(self.model.driven)):
                    covariance[i, i] = self.summary.square_moves[i]
            errors = shortest(self.pairs.y[:, None, index] - mean, self.model.wraps)
            yield gaussian(index, *_in_turn(errors, covariance), len(errors))

    def residuals(self, theta: np.ndarray) -> Residuals:
        """Where a step's law is not Gaussian, scores are ranked among those of simulated steps."""
        own = replace(self, pairs=self.summary.sample, whole=False, euler=False).tuned(theta)
        pairs, wraps = own.pairs, self.model.wraps
        mean, covariance = np.empty_like(pairs.x), np.empty((len(wraps), *pairs.x.shape))
        for index, *moments in own.moments(theta[None]):
            mean[:, index], covariance[..., index] = moments[0][:, 0], moments[1][:, :, 0]

        def standardised(errors: np.ndarray, which: np.ndarray | slice) -> np.ndarray:
            errors, variances = _in_turn(shortest(errors, wraps), covariance[:, :, None, which])
            return errors / np.sqrt(variances)

        scores = standardised((pairs.y - mean)[:, None], slice(None))[:, 0]
        if not self.model.terms.linear:
            which = np.resize(scattered(len(pairs), 6000), 6000)
            ends = simulated_ends(self.model, theta, pairs[which], own.clock[which], own.pace)
            scores = one_step_scores(scores, standardised(ends - mean[:, None, which], which))
        pulls = (mean - pairs.x) / np.sqrt(covariance.diagonal().T)
        return Residuals(scores, pairs.position, pairs.x, pulls)


def _in_turn(errors: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each variable's error and variance, given the errors of those before it."""
    errors, variances = errors.copy(), np.empty_like(errors)
    for k in range(len(errors)):
        variances[k], column = covariance[0, 0], covariance[1:, 0]
        gain = column / covariance[0, 0]
        errors[k + 1 :] -= gain * errors[k]
        covariance = covariance[1:, 1:] - gain[:, None] * column
    return errors, variances
