"""One variable's moves, with the mean and variance that a fit expected of each, given the past."""

import numpy as np

from koopcore.data.timeline import shortest
from koopcore.errors import InputError
from koopcore.fitting.result import FitResult, filter_of
from koopcore.likelihood.readings import Readings
from koopcore.operators.joint import WHOLE_PAIRS
from koopcore.operators.pairs import Pairs, pairs_at
from koopcore.operators.summary import MIN_PAIRS, Increments


def expected_moves(result: FitResult, name: str) -> tuple[Increments, np.ndarray, np.ndarray]:
    """For a model that is not simple, on a part of a long record."""
    filter_ = filter_of(result)
    # The filter reads the variables in turn, and predicts the first from the past alone.
    data = filter_.readings.data
    data = data.only(name, *(other for other in data.variables if other != name))
    residuals = filter_.reading(Readings.in_turn(data, filter_.space).part(WHOLE_PAIRS)).residuals(
        result.theta
    )
    position, miss, variance = (
        np.maximum(residuals.position - 1, 0),
        residuals.errors[0],
        residuals.variances[0],
    )
    pairs = pairs_at(data, position, 1)
    x, move = pairs.x[0], shortest(pairs.y - pairs.x, [each.wrap for each in data.columns])[0]
    usable = np.isfinite(move + miss + variance) & ~np.isin(residuals.position, data.offsets)
    if usable.sum() < MIN_PAIRS:
        raise InputError(
            f"Too few moves of {name} can be set against the model's. Check the residuals instead."
        )
    moves = Increments.of(Pairs(x, x + move, pairs.step, position)[usable])
    return moves, (move - miss)[usable], variance[usable]
