"""Metastable sets: along the path, over the state, and the committor between two of them."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from koopcore.analysis.metastable import Metastable
from koopcore.analysis.plane import plane_names
from koopcore.plots import style, time_axis

# None is the colour of a method, or of the truth.
_COLOURS = ("#8E6BC9", "#3FB6C6", "#A5794F", "#C9508F", "#8A9A1B", "#5668D8")


def _by_set(x: np.ndarray, y: np.ndarray, labels: np.ndarray, count: int) -> list[style.Trace]:
    return [
        style.dots(x[labels == k], y[labels == k], f"Set {k + 1}", _COLOURS[k], 3.5)
        | style.NO_HOVER
        for k in range(count)
    ]


def _two_planes(
    split: Metastable, plane: Sequence[str] | None
) -> tuple[np.ndarray, np.ndarray, style.Trace]:
    """The points on the plane, and the layout of the data's panel beside the model's."""
    state = split.state
    which = [state.variables.index(name) for name in plane_names(state.variables, plane)]
    across, up = (style.column_title(state.columns[i]) for i in which)
    axes = [
        (style.axis(across), style.axis(up, showgrid=False)),
        (style.axis(across), style.axis(showgrid=False, showticklabels=False)),
    ]
    layout = style.panels(axes, 0, 2, gutter=0.04)
    layout["annotations"] = [style.caption("Data", 0), style.caption("Model", 1)]
    layout |= {"showlegend": False, "margin": style.MARGIN | {"t": 28}}
    x, y = map(style.compact, split.x[which])
    return x, y, layout


def set_path(split: Metastable, height: int = 220) -> go.Figure:
    """The first variable against time, each value in the colour of its likeliest set."""
    state = split.state
    times = (state.clock() if state.stamps is None else state.stamps)[split.rows]
    values = style.compact(state.values.reshape(len(state), -1)[split.rows, 0])
    traces = _by_set(time_axis.placed(state, times), values, split.path, len(split.data.shares))
    legend = style.LEGEND | {"itemsizing": "constant"}
    titles = time_axis.title(state), style.value_title(state)
    return style.figure(traces, *titles, height, legend=legend)


def memberships(
    split: Metastable, plane: Sequence[str] | None = None, height: int = 320
) -> go.Figure:
    """Curves for one variable, the model's dashed. Otherwise the plane, coloured by set."""
    count = len(split.data.shares)
    if split.state.variables:
        x, y, layout = _two_planes(split, plane)
        traces = [
            trace | style.on_panel(k)
            for k, sets in enumerate((split.data, split.model))
            for trace in _by_set(x, y, sets.memberships.argmax(axis=0), count)
        ]
        return style.figure(traces, height=height, **layout)
    traces = [
        style.line(split.x, row, f"Set {k + 1}", _COLOURS[k], 3.5)
        for k, row in enumerate(split.data.memberships)
    ]
    model = style.strands(split.x, split.model.memberships)
    traces.append(style.line(*model, "Model", style.OPERATOR, 1.6, "dash"))
    return style.figure(traces, style.value_title(split.state), "Membership", height)


def committor(
    split: Metastable, plane: Sequence[str] | None = None, height: int = 320
) -> go.Figure:
    source, target = split.between
    title = f"Chance of set {target + 1} before set {source + 1}"
    if not split.state.variables:
        traces = [
            style.line(split.x, split.data.committor, "Data", style.DATA, 4.5),
            style.line(split.x, split.model.committor, "Model", style.OPERATOR, 2),
        ]
        return style.figure(traces, style.value_title(split.state), title, height)
    x, y, layout = _two_planes(split, plane)
    bar = {"title": {"text": title, "side": "right"}, "thickness": 10, "outlinewidth": 0}
    scale = [[0, _COLOURS[source]], [0.5, "#E8D9A0"], [1, _COLOURS[target]]]
    traces = []
    for k, sets in enumerate((split.data, split.model)):
        points = style.dots(x, y, "", "", 3.5, hovertemplate="%{marker.color:.2f}<extra></extra>")
        points["marker"] |= {"color": sets.committor.round(3), "colorscale": scale, "colorbar": bar}
        points["marker"] |= {"cmin": 0, "cmax": 1, "showscale": k == 0}
        traces.append(points | style.on_panel(k))
    return style.figure(traces, height=height, **layout)
