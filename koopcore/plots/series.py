"""Paths against time."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from koopcore.data.dataset import Dataset
from koopcore.plots import style

_MOST_BREAKS = 600


def extremes(values: np.ndarray, buckets: int) -> np.ndarray:
    """The positions of the ends, and of the lowest and highest value in each bucket, in order."""
    size = -(-len(values) // buckets)
    if size <= 2:
        return np.arange(len(values))
    whole = len(values) // size * size
    starts, rows, rest = np.arange(0, whole, size), values[:whole].reshape(-1, size), values[whole:]
    picks = [[0, len(values) - 1], starts + rows.argmin(axis=1), starts + rows.argmax(axis=1)]
    if rest.size:
        picks.append([whole + rest.argmin(), whole + rest.argmax()])
    return np.unique(np.concatenate(picks))


def outline(data: Dataset, buckets: int) -> tuple[np.ndarray, np.ndarray]:
    """A few thousand points that keep every spike, with NaN between paths."""

    def reduce() -> tuple[np.ndarray, np.ndarray]:
        kept = extremes(data.values, buckets)
        if len(data.offsets) <= _MOST_BREAKS:
            kept = np.unique(np.concatenate([kept, data.offsets[:-1], data.offsets[1:] - 1]))
        times = (data.clock() if data.stamps is None else data.stamps)[kept]
        breaks = np.flatnonzero(np.diff(np.searchsorted(data.offsets, kept, side="right"))) + 1
        return np.insert(times, breaks, times[breaks]), np.insert(data.values[kept], breaks, np.nan)

    return data.memo.get(("outline", buckets), reduce)


def path(
    data: Dataset,
    simulated: Sequence[Dataset] = (),
    colour: str = style.OPERATOR,
    height: int = 320,
    buckets: int = 1000,
) -> go.Figure:
    """The data, over any paths `simulated` on the same clock."""
    label, faint = "Simulated from the fit", style.faint(colour, 0.5)
    traces = [
        style.line(*outline(other, buckets // 2), label, faint, 1, showlegend=k == 0)
        for k, other in enumerate(simulated)
    ]
    times, values = outline(data, buckets)
    traces.append(style.line(times, values, "Data", style.DATA, 1.6 if simulated else 1.1))
    if np.isnan(values).sum() > len(values) / 4:  # Short paths reduce to lone points.
        traces[-1] |= {"mode": "lines+markers", "marker": {"size": 3}}
    across = style.axis(
        "Date" if times.dtype.kind == "M" else style.with_unit("Time", data.time_unit)
    )
    if data.offsets[1] > 1 and data.stamps is not None and data.stamps[1] < data.stamps[0]:
        across |= {"autorange": "reversed"}
    return style.figure(
        traces, y=style.value_title(data), height=height, xaxis=across, showlegend=bool(simulated)
    )
