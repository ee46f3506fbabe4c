"""Paths against time."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from koopcore.data.dataset import Dataset
from koopcore.fitting.result import FitResult
from koopcore.operators.pairs import scattered
from koopcore.plots import style, time_axis

Wrap = tuple[float, float] | None

_MOST_BREAKS = 600
_REPORTED = {"force": "Hidden force", "level": "Noise level"}
_MOST_JUMPS = 400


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


def _kept(data: Dataset, values: np.ndarray, buckets: int, wrap: Wrap = None) -> np.ndarray:
    """The rows of a few thousand known `values` that keep every spike. An angle has none."""
    missing = np.isnan(values)
    known = np.flatnonzero(~missing) if missing.any() else None
    some = values if known is None else values[known]
    if wrap or not len(some):
        kept = scattered(len(some), buckets if len(some) > 3 * buckets else len(some))
    else:
        kept = extremes(some, buckets)
    kept = kept if known is None else known[kept]
    if len(data.offsets) <= _MOST_BREAKS:
        kept = np.unique(np.concatenate([kept, data.offsets[:-1], data.offsets[1:] - 1]))
    return kept[~missing[kept]]


def _parted(
    data: Dataset, kept: np.ndarray, values: np.ndarray, wrap: Wrap = None
) -> tuple[np.ndarray, np.ndarray]:
    """The times of the rows `kept`, and their `values`, with NaN between paths and at a seam."""
    times = (data.clock() if data.stamps is None else data.stamps)[kept]
    apart = np.diff(np.searchsorted(data.offsets, kept, side="right")) > 0
    if wrap:
        apart |= np.abs(np.diff(values)) > (wrap[1] - wrap[0]) / 2
    breaks = np.flatnonzero(apart) + 1
    return np.insert(times, breaks, times[breaks]), np.insert(values, breaks, np.nan)


def outline(data: Dataset, buckets: int, column: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """A few thousand points that keep every spike, with NaN between paths."""

    def reduce() -> tuple[np.ndarray, np.ndarray]:
        values, wrap = data.values.reshape(len(data), -1)[:, column], data.columns[column].wrap
        kept = _kept(data, values, buckets, wrap)
        return _parted(data, kept, values[kept], wrap)

    return data.memo.get(("outline", buckets, column), reduce)


def input_outline(
    data: Dataset, place: int, buckets: int, rows: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """As `outline`, for one input over these `rows` of its table, or else over all of them."""
    inputs = data.inputs
    rows = np.arange(len(inputs.table)) if rows is None else rows
    rows = rows[np.isfinite(inputs.table[rows, place])]
    rows = rows[extremes(inputs.table[rows, place], buckets)]
    times = (inputs.times if inputs.stamps is None else inputs.stamps)[rows]
    breaks = np.flatnonzero(np.diff(np.searchsorted(inputs.series, rows, side="right"))) + 1
    values = np.insert(inputs.table[rows, place], breaks, np.nan)
    return np.insert(times, breaks, times[breaks]), values


def _input_panel(data: Dataset, place: int, buckets: int) -> tuple[str, list[style.Trace]]:
    column, (stamps, values) = data.inputs.columns[place], input_outline(data, place, buckets)
    trace = style.line(time_axis.placed(data, stamps), values, "Input", style.INPUT, 1.2)
    return style.with_unit(column.name, column.unit), [trace]


def _trace(
    data: Dataset, column: int, buckets: int, name: str, colour: str, width: float
) -> style.Trace:
    stamps, values = outline(data, buckets, column)
    trace = style.line(time_axis.placed(data, stamps), values, name, colour, width)
    if data.columns[column].wrap and len(data) > 3 * buckets:  # It may turn between two points.
        return trace | {"mode": "markers", "marker": {"size": 2.5, "color": colour}}
    if np.isnan(values).sum() > len(values) / 4:  # Short paths reduce to lone points.
        return trace | {"mode": "lines+markers", "marker": {"size": 3}}
    return trace


def path(
    data: Dataset,
    simulated: Sequence[Dataset] = (),
    colour: str = style.OPERATOR,
    height: int = 320,
    buckets: int = 1000,
    hidden: FitResult | None = None,
    inputs: bool = False,
) -> go.Figure:
    """The data, a panel to each variable, over any paths `simulated` on the same clock.

    With a fit as `hidden`, it is that fit's data, under what the fit says was hidden in it.
    With `inputs`, each of the data's inputs has a panel at the foot.
    """
    data = hidden.data if hidden else data
    label, faint = "Simulated from the fit", style.faint(colour, 0.5)
    stack = [
        (
            style.value_title(data, k),
            [
                *(_trace(other, k, buckets // 2, label, faint, 1) for other in simulated),
                _trace(data, k, buckets, "Data", style.DATA, 1.6 if simulated else 1.1),
            ],
        )
        for k in range(len(data.columns))
    ]
    if hidden:
        _uncover(stack, hidden, buckets // 2)
    if inputs:
        stack += [_input_panel(data, place, buckets) for place in range(len(data.inputs))]
    title = time_axis.title(data)
    backward = data.offsets[1] > 1 and data.stamps is not None and data.stamps[1] < data.stamps[0]
    traces, axes, named = [], [], set()
    for k, (up, traces_of_panel) in enumerate(stack):
        for trace in traces_of_panel:
            traces.append(trace | style.on_panel(k) | {"showlegend": trace["name"] not in named})
            named.add(trace["name"])
        last = k + 1 == len(stack)
        across = style.axis(title * last, showticklabels=last, matches="x" if k else None)
        across |= {"autorange": "reversed"} if backward else {}
        axes.append((across, style.axis(up, nticks=7 if len(stack) == 1 else 5)))
    height = max(height, 80 + 84 * len(stack)) if len(stack) > 1 else height
    layout = style.panels(axes, gap=14 / height)
    return style.figure(traces, height=height, showlegend=len(named) > 1, **layout)


def _uncover(stack: list[tuple[str, list[style.Trace]]], result: FitResult, buckets: int) -> None:
    """Add the smoothed state to the data's panels, and a panel for each thing that is not seen."""
    data, model, smoothed = result.data, result.model, result.smoothed
    seen, colour = tuple(data.seen_as(model.readable)), style.colour_of(result)

    def curve(values: np.ndarray, sd: np.ndarray | None, wrap: Wrap = None) -> list[style.Trace]:
        kept = _kept(data, values, buckets, wrap)
        stamps, middle = _parted(data, kept, values[kept], wrap)
        times = time_axis.placed(data, stamps)
        traces = [style.line(times, middle, "Smoothed", colour, 1.4)]
        if wrap and len(data) > 3 * buckets:
            traces[0] |= {"mode": "markers", "marker": {"size": 2.5, "color": colour}}
        elif sd is not None:
            reach = np.full(len(middle), np.nan)
            reach[~np.isnan(middle)] = 1.96 * sd[kept]
            traces.insert(0, ribbon(times, middle, reach, colour))
        return traces

    for name, state, sd, wrap in zip(
        model.variables, smoothed.state.T, smoothed.sd.T, model.wraps, strict=True
    ):
        if name not in seen:
            stack.append((f"{style.text(name)}, hidden", curve(state, sd, wrap)))
        elif (sd > 1e-6 * np.nanstd(state)).any():
            stack[seen.index(name)][1].extend(curve(state, sd, wrap))
    for name, values in smoothed.reported.items():
        columns = values.reshape(len(data), -1).T
        for k, column in enumerate(columns, 1):
            title = _REPORTED.get(name, style.text(name)) + (f" {k}" if len(columns) > 1 else "")
            stack.append((title, curve(column, None)))
    if smoothed.jump is not None and (rows := np.flatnonzero(smoothed.jump > 0.5)).size:
        rows = rows[np.argsort(-smoothed.jump[rows])[:_MOST_JUMPS]]
        times = time_axis.placed(data, (data.clock() if data.stamps is None else data.stamps)[rows])
        marks = style.dots(
            times,
            data.values.reshape(len(data), -1)[rows, 0],
            "Likely jump",
            style.ALERT,
            7,
            "circle-open",
        )
        hover = {
            "customdata": smoothed.jump[rows],
            "hovertemplate": "%{x}: chance %{customdata:.0%}",
        }
        stack[0][1].append(marks | hover)


def ribbon(times: np.ndarray, middle: np.ndarray, reach: np.ndarray, colour: str) -> style.Trace:
    """A band that is closed at every NaN, so that it bridges no gap."""
    pieces = np.split(np.arange(len(times)), np.flatnonzero(np.isnan(middle)))
    order = np.concatenate([np.append(piece, piece[::-1]) for piece in pieces])
    side = np.concatenate([np.repeat([-1, 1], len(piece)) for piece in pieces])
    edge = style.line(times[order], middle[order] + side * reach[order], "95% band", colour, 0)
    return edge | {"fill": "toself", "fillcolor": style.faint(colour, 0.28)} | style.NO_HOVER
