"""One variable's moves, with the mean and variance that a fit expected of each, given the past."""

from dataclasses import replace

import numpy as np

from koopcore.data.timeline import shortest
from koopcore.errors import InputError
from koopcore.estimation.quasi.seen import Seen
from koopcore.estimation.stepwise.predictions import predictions_for
from koopcore.fitting.result import FitResult, filter_of
from koopcore.likelihood.branches import BRANCHES
from koopcore.likelihood.filter import Filter
from koopcore.operators.joint import WHOLE_PAIRS, joint_summary
from koopcore.operators.pairs import Pairs, pairs_at
from koopcore.operators.summary import MIN_PAIRS, Increments


def expected_moves(result: FitResult, name: str) -> tuple[Increments, np.ndarray, np.ndarray]:
    """For a model that is not simple, on a part of a long record."""
    model, theta = result.model, result.theta
    data = result.data.only(*result.data.seen_as(model.variables))
    i, own = data.variables.index(name), predictions_for(model, joint_summary(data), {})
    if isinstance(own, Seen):
        position, (miss, variance) = own.position, _from_pairs(own.tuned(theta), theta, i)
    else:
        # The filter reads the variables in turn, and predicts the first from the past alone.
        turned = data.only(name, *(other for other in data.variables if other != name))
        own = replace(filter_of(result), data=turned, most=WHOLE_PAIRS)
        position, (miss, variance) = own.position - 1, _from_filter(own, theta)
    pairs = pairs_at(data, position, 1)
    x, move = pairs.x[i], shortest(pairs.y - pairs.x, [each.wrap for each in data.columns])[i]
    usable = np.isfinite(move + miss + variance) & ~np.isin(position + 1, data.offsets)
    if usable.sum() < MIN_PAIRS:
        raise InputError(
            f"Too few moves of {name} can be set against the model's. Check the residuals instead."
        )
    moves = Increments.of(Pairs(x, x + move, pairs.step, position)[usable])
    return moves, (move - miss)[usable], variance[usable]


def _from_pairs(own: Seen, theta: np.ndarray, i: int) -> np.ndarray:
    found = np.empty((2, len(own.pairs)))
    for index, mean, covariance in own.moments(theta[None]):
        found[0, index] = shortest(own.pairs.y[:, index] - mean[:, 0], own.model.wraps)[i]
        found[1, index] = covariance[i, i, 0]
    return found


def _from_filter(own: Filter, theta: np.ndarray) -> np.ndarray:
    found = np.empty((2, own.count))
    for rows in own.rows(1):
        parts = np.zeros((2, *rows.counted.shape))
        for r, update in enumerate(own.updates(theta[None], rows)):
            if update.branched:
                prior, (misses, precision) = update.branched.prior, update.branched.scores
                miss = (prior * misses).sum(BRANCHES)
                variance = (prior * (1 / precision + (misses - miss) ** 2)).sum(BRANCHES)
            else:
                miss, variance = update.errors[0], update.variances[0]
            parts[0, r], parts[1, r] = np.ravel(miss), np.ravel(variance)
        found[:, own.index(rows)] = parts[:, rows.counted]
    return found
