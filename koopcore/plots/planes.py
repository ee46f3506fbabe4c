"""The data on the plane of two variables, and the drift as a flow over it."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from koopcore.analysis.checks import mean_fields, theta_of
from koopcore.analysis.plane import Plane, plane_names, plane_of, states_of
from koopcore.data.dataset import Dataset
from koopcore.fitting.result import FitResult
from koopcore.numerics import small_matrices
from koopcore.plots import style

# A label, a fit, any parameters to use in place of its own, and a colour.
Drawn = tuple[str, FitResult, dict[str, float] | None, str]

_MOST_TRACED = 2000


def cloud(plane: Plane) -> style.Trace:
    shade = np.sqrt(plane.density / plane.density.max()).round(3)
    scale = [[0, style.faint(style.DATA, 0)], [1, style.faint(style.DATA, 0.5)]]
    look = {"colorscale": scale, "zmin": 0, "zmax": 1, "showscale": False, "zsmooth": "fast"}
    return {"type": "heatmap", "x": plane.x, "y": plane.y, "z": shade} | look | style.NO_HOVER


def plane_axes(plane: Plane) -> style.Trace:
    titles = map(style.column_title, plane.columns)
    return {
        f"{at}axis": style.axis(title, showgrid=False)
        for at, title in zip("xy", titles, strict=True)
    }


def phase(data: Dataset, plane: Sequence[str] | None = None, height: int = 320) -> go.Figure:
    """A phase portrait: the start of the record as a line, over a shade for the whole of it."""
    names = plane_names(data.variables, plane)
    both = data.only(*names, complete=True)
    sheet, shown = plane_of(both, names), both.head(_MOST_TRACED)
    moves, apart = np.diff(shown.values, axis=0), np.isin(np.arange(1, len(shown)), shown.offsets)
    for move, column in zip(moves.T, sheet.columns, strict=True):
        if column.wrap:
            apart |= np.abs(move) > (column.wrap[1] - column.wrap[0]) / 2
    x, y = np.insert(shown.values, np.flatnonzero(apart) + 1, np.nan, axis=0).T
    label = "Data" if shown is both else f"The first {len(shown):,} values, over all in grey"
    trace = style.line(x, y, label, style.faint(style.DATA, 0.85), 0.7)
    if len(shown) < 200 or apart.mean() > 0.25:
        trace |= {"mode": "lines+markers", "marker": {"size": 4}}
    traces = [trace] if shown is both else [cloud(sheet), trace]
    return style.figure(traces, height=height, showlegend=shown is not both, **plane_axes(sheet))


@small_matrices()
def flows(
    drawn: Sequence[Drawn], over: FitResult, plane: Sequence[str] | None, height: int
) -> go.Figure:
    """Streamlines of each drift from the same starts, so that fits which agree lie on each
    other."""
    names = plane_names(over.model.variables, plane)
    sheet = plane_of(states_of(over), names, 48)
    traces, pictures = [cloud(sheet)], []
    for _, fit, params, _ in drawn:
        fields = mean_fields(fit, sheet.points, theta_of(fit, params))
        pictures.append(sheet.picture(fields[[fit.model.variables.index(name) for name in names]]))
    curves = sheet.streamlines(np.array(pictures))
    for k, ((label, _, params, colour), lines) in enumerate(zip(drawn, curves, strict=True)):
        parted = np.pad(lines, ((0, 0), (0, 0), (0, 1)), constant_values=np.nan)
        x, y = map(style.compact, parted.reshape(2, -1))
        # Each is thinner than the one beneath, which so stays in sight.
        width = 1.3 if params else 4.5 if k == 0 and len(drawn) > 1 and not drawn[1][2] else 2.2
        group: style.Trace = {"legendgroup": label} | style.NO_HOVER
        traces.append(
            style.line(x, y, label, colour, width, "3px,3px" if params else "solid", **group)
        )
        last = np.isfinite(lines[0]).sum(axis=1)[:, None] - [2, 1]
        tips = np.take_along_axis(lines, last[None], axis=2).reshape(2, -1)
        heads = style.dots(tips[0], tips[1], label, colour, showlegend=False, **group)
        heads["marker"] |= {"symbol": "arrow", "angleref": "previous", "line": {"width": 0}}
        heads["marker"]["size"] = np.tile([0, 5 + 2.2 * width], lines.shape[1])
        traces.append(heads)
    axes = plane_axes(sheet)
    axes["xaxis"]["title"]["text"] += style.mean_over(
        [*sheet.others, *["t"] * over.model.terms.timed]
    )
    return style.figure(traces, height=height, **axes)
