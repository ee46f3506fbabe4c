"""The state on which an operator acts: each reading, and its last few changes.

What a reading leaves out, such as a velocity, shows in the readings before it (Takens, 1981).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.data.remarks import Remarks
from koopcore.data.timeline import shortest
from koopcore.data.variables import Variable
from koopcore.errors import InputError
from koopcore.models.parameter import Interval
from koopcore.operators.joint import Joint, joint_summary
from koopcore.operators.pairs import on_one_path, pairs_at
from koopcore.operators.summary import MIN_PAIRS, Summary, at_common_step, summarise

MAX_DELAYS = 6


def with_changes(readings: Sequence[np.ndarray], wraps: Sequence[Interval | None]) -> np.ndarray:
    """From readings (d, ...), the latest first: that one, then each change, as (d × count, ...).

    Changes span what the earlier readings do, and unlike them are not nearly copies of the latest.
    """
    changes = [shortest(readings[k] - readings[k + 1], wraps) for k in range(len(readings) - 1)]
    return np.concatenate([readings[0], *changes])


def state_of(data: Dataset, delays: int = 0, lag: int = 1) -> Dataset:
    """The rows that have every variable, joined by `delays` earlier readings, `lag` steps apart."""
    if data.variables:
        data = data.only(*data.variables, complete=True, flat=len(data.variables) == 1)
    if not delays:
        return data
    return data.memo.shelf("delayed", 2).get((delays, lag), lambda: _delayed(data, delays, lag))


def summary_of(state: Dataset, lag: int) -> Summary | Joint:
    return joint_summary(state, lag) if state.variables else summarise(state, lag)


def delayed_rows(data: Dataset, delays: int, lag: int) -> np.ndarray:
    """Those that follow `delays` evenly spaced earlier readings."""
    reach = delays * lag
    first = np.arange(max(len(data) - reach, 0))
    first = first[on_one_path(data, first, reach)]
    for k in range(delays if data.uneven else 0):
        first = first[at_common_step(data, pairs_at(data, first + k * lag, lag).step, lag)]
    if len(first) <= MIN_PAIRS:
        raise InputError(
            f"Only {len(first)} values follow {delays} evenly spaced earlier readings. "
            "Use fewer delays, a smaller lag, or a longer record."
        )
    return first + reach


def _delayed(data: Dataset, delays: int, lag: int) -> Dataset:
    table, rows = data.values.reshape(len(data), -1).T, delayed_rows(data, delays, lag)
    readings = [table[:, rows - k * lag] for k in range(delays + 1)]
    values = with_changes(readings, [column.wrap for column in data.columns]).T.copy()
    now = [replace(c, name=name) for name, c in data.seen_as(["x"]).items()]
    changes = [_change(column, k) for k in range(1, delays + 1) for column in now]
    line = replace(data.timeline().rows(rows), values=values, repeats=None)
    return Dataset.from_timeline(line, Remarks(), columns=[*now, *changes])


def _change(column: Variable, delay: int) -> Variable:
    if delay == 1:
        return Variable(f"Δ{column.name}", f"Change in {column.title}", column.unit)
    title = f"Change in {column.title}, {delay - 1} before"
    return Variable(f"Δ{column.name}{delay}", title, column.unit)
