"""The part of a domain from which one step cannot reach an edge.

A path that touches an edge is turned back, and its next value is far from Gaussian. The filter
would take that for a season, a force or a spell of volatility. Such steps are chosen by where they
start, so leaving them out of the objective costs precision and brings no bias.
"""

import numpy as np

from koopcore.likelihood.readings import Readings
from koopcore.models.state_space import StateSpace

# In typical moves: how near a path comes to an edge that it touches, and how far a step can reach.
_TOUCH, _REACH = 0.02, 2.5
_GROUP, _SAMPLE = 20, 20_000
# With fewer of the steps than this left, they would no longer stand for the record.
_LEAST_SHARE = 0.25


def interior(space: StateSpace, readings: Readings) -> np.ndarray | None:
    """(seen variables, 2): the least and greatest starts that are clear of the edges; or None if
    every step counts. An error of reading hides how near the path came."""
    if space.noisy or any(space.wraps):
        return None
    seen = map(space.readable.index, readings.data.variables)
    if np.isinf(limits := np.array([space.domains[i] for i in seen], float)).all():
        return None
    sample = readings.part(_SAMPLE)
    rows = np.flatnonzero(~sample.first)
    starts, ends = sample.before(rows), sample.y[:, rows]
    margins = np.zeros_like(limits)
    for k, side in np.argwhere(np.isfinite(limits)):
        margins[k, side] = _margin(np.abs(starts[k] - limits[k, side]), ends[k] - starts[k])
    limits += margins * [1, -1]
    return limits if margins.any() and within(limits, starts).mean() >= _LEAST_SHARE else None


def within(limits: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """A start that is missing counts as within."""
    outside = (starts < limits[:, :1]) | (starts > limits[:, 1:])
    return np.asarray(~outside.any(axis=0))


def _margin(distances: np.ndarray, moves: np.ndarray) -> float:
    """Going inward by groups of steps, the first distance that their own moves do not reach."""
    known = np.isfinite(moves)
    order = distances[known].argsort()
    distances, squares = distances[known][order], moves[known][order] ** 2
    if not (len(squares) and distances[0] < _TOUCH * np.sqrt(squares.mean())):
        return 0.0
    groups = np.array_split(np.arange(len(squares)), np.clip(len(squares) // _GROUP, 1, 50))
    margin = 0.0
    for group in groups:
        if distances[group].mean() > _REACH * np.sqrt(squares[group].mean()):
            break
        margin = distances[group[-1]]
    return margin
