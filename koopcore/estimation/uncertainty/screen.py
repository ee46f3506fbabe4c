"""A look at the data that spares most fits a pass over their scores."""

from weakref import WeakKeyDictionary

import numpy as np

from koopcore.diagnostics.residuals import by_level, memory
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.search.parameters import ParameterSpace
from koopcore.operators.summary import Summary

_SEEN: WeakKeyDictionary[Summary, bool] = WeakKeyDictionary()


def may_cluster(space: ParameterSpace) -> bool:
    """False only for one variable whose moves have sizes that x alone explains."""
    if not (isinstance(space, ModelSpace) and space.model.is_simple):
        return True
    summary = space.summary
    if summary not in _SEEN:
        pairs = summary.sample
        sizes = np.abs(by_level((pairs.y - pairs.x) / np.sqrt(pairs.step), pairs.x))
        _SEEN[summary] = memory(sizes, pairs.position, summary.lag).p_value < 0.01
    return _SEEN[summary]
