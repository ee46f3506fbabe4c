"""The objective around an estimate, and the matrices that it compares."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import plotly.graph_objects as go

from koopcore.analysis.landscape import Landscape
from koopcore.fitting.result import FitResult
from koopcore.notation import number
from koopcore.plots import style

Marks = Mapping[str, Mapping[str, float]] | None

# Filled contours lie on top of each other, so one faint colour deepens toward the minimum.
_BANDS, _TINT = 10, 0.1
_DEPTH = [[end, style.faint(style.OPERATOR, _TINT)] for end in (0, 1)]


def _levels(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value's level from 0 to 1, and the height above the lowest point at each band's edge.

    Edges are quantiles, which space a bowl's contours evenly and let no cliff hide a valley.
    """
    known, stops = values[np.isfinite(values)], np.linspace(0, 1, _BANDS + 1)
    if not known.size:
        return values, stops
    heights = np.quantile(known, 0.97 * stops**2) - known.min()
    return np.interp(np.sqrt(values - known.min()), np.sqrt(heights), stops), heights


def _rough(value: float) -> str:
    return number(float(f"{value:.2g}"))


def _colour_scale(heights: np.ndarray) -> style.Trace:
    """The shades that the layers add up to, which the contours' own scale would not show."""
    shades = [
        [(band + end) / _BANDS, style.faint(style.OPERATOR, 1 - (1 - _TINT) ** (_BANDS - band))]
        for band in range(_BANDS)
        for end in (0, 1)
    ]
    ticks = np.linspace(0, 1, _BANDS + 1)[::2]
    bar = {"tickvals": ticks, "ticktext": [_rough(height) for height in heights[::2]]}
    bar |= {"title": {"text": "Objective above its lowest", "side": "right"}}
    scale = {"color": [0], "cmin": 0, "cmax": 1, "colorscale": shades, "showscale": True}
    scale["colorbar"] = bar | {"thickness": 12, "outlinewidth": 0}
    return style.dots([None], [None], "", "", showlegend=False, marker=scale) | style.NO_HOVER


def _window(landscape: Landscape, result: FitResult, k: int) -> dict[str, Any]:
    return style.axis(
        style.parameter_title(result, landscape.names[k]), range=landscape.axes[k][[0, -1]].tolist()
    )


def _having(marks: Marks, landscape: Landscape) -> dict[str, Mapping[str, float]]:
    """A mark from a model with other additions may lack these parameters."""
    return {label: at for label, at in (marks or {}).items() if set(landscape.names) <= set(at)}


def _places(landscape: Landscape, result: FitResult, marks: Marks) -> dict[str, np.ndarray]:
    labelled = {"Estimate": result.params, **_having(marks, landscape)}
    return {label: np.array([[at[n] for n in landscape.names]]) for label, at in labelled.items()}


def contours(
    found: Landscape,
    result: FitResult,
    marks: Marks = None,
    height: int = 440,
) -> go.Figure:
    """`marks` may hold parameters labelled "Truth", "Reference" and "Picked"."""
    across, up = np.meshgrid(*found.axes, indexing="ij")
    level, heights = _levels(found.values)
    levels = {"start": 1 / _BANDS - 1, "end": -0.5 / _BANDS, "size": 1 / _BANDS}
    traces = [
        {"type": "contour", "x": found.axes[0], "y": found.axes[1], "z": -level.T}
        | {"colorscale": _DEPTH, "showscale": False, "autocontour": False, "hoverinfo": "skip"}
        | {
            "line": {"width": 0.7, "smoothing": 1.3, "color": style.faint(style.OPERATOR, 0.55)},
            "contours": {"coloring": "fill"} | levels,
        },
        _colour_scale(heights),
        style.beads(found.path[:, 0], found.path[:, 1], "Optimiser's path", style.DATA, 1.6)
        | style.NO_HOVER,
    ]
    if found.region is not None and not found.borrowed:
        x, y = found.region.T
        traces.append(style.line(x, y, "95% region", style.OPERATOR, 2.4, "dot") | style.NO_HOVER)
    for label, ((x, y),) in _places(found, result, marks).items():
        colour, shape = _MARKS[label]
        inside = all(a[0] <= at <= a[-1] for a, at in zip(found.axes, (x, y), strict=True))
        mark = style.dots([x], [y], label + " (outside)" * (not inside), colour, 13, shape)
        traces.append(style.outlined(mark) | style.NO_HOVER)
    traces.append(style.clickable(across.ravel(), up.ravel(), found.values.ravel(), _HOVER))
    return style.figure(
        traces,
        height=height,
        margin=style.MARGIN | {"t": 68, "r": 124},
        legend=style.LEGEND
        | {"x": -0.1},  # From left of the plot, it takes two rows and not three.
        xaxis=_window(found, result, 0),
        yaxis=_window(found, result, 1),
    )


_MARKS = {
    "Estimate": (style.OPERATOR, "circle"),
    "Truth": (style.TRUTH, "star"),
    "Reference": (style.REFERENCE, "diamond"),
    "Picked": (style.BY_HAND, "x"),
}
_HOVER = "(%{x:.4g}, %{y:.4g}): objective %{customdata:.4g}"


def surface(
    found: Landscape,
    result: FitResult,
    marks: Marks = None,
    height: int = 480,
) -> go.Figure:
    def draped(points: np.ndarray, name: str, colour: str, mode: str) -> style.Trace:
        shape = {
            "type": "scatter3d",
            "x": points[:, 0],
            "y": points[:, 1],
            "z": found.at(points),
        }
        paint = {"marker": {"color": colour, "size": 6}, "line": {"color": colour, "width": 6}}
        return shape | paint | {"name": name, "mode": mode}

    traces = [
        {"type": "surface", "x": found.axes[0], "y": found.axes[1], "z": found.values.T}
        | {"opacity": 0.75}
        | {"colorscale": [[0, "#7DB9E3"], [1, "#E6E8EA"]], "showscale": False},
        draped(found.path, "Optimiser's path", style.DATA, "lines"),
    ]
    if found.region is not None:
        traces.append(draped(found.region, "95% region", style.OPERATOR, "lines"))
    for label, place in _places(found, result, marks).items():
        traces.append(draped(place, label, _MARKS[label][0], "markers"))
    scene: dict[str, Any] = {
        f"{letter}axis": {
            "title": {"text": style.parameter_title(result, name)},
            "range": ticks[[0, -1]].tolist(),
        }
        for letter, name, ticks in zip("xy", found.names, found.axes, strict=True)
    } | {"zaxis": {"title": {"text": "Objective"}, "exponentformat": "power"}}
    scene |= {"aspectmode": "manual", "aspectratio": {"x": 1.25, "y": 1.25, "z": 0.8}}
    scene["camera"] = {"eye": {"x": 1.35, "y": 1.35, "z": 1.25}, "center": {"z": -0.25}}
    margin = {"l": 0, "r": 0, "t": 30, "b": 0}
    return style.figure(traces, height=height, scene=scene, margin=margin, uirevision="camera")


def profile(
    curves: Mapping[str, Landscape],
    result: FitResult,
    marks: Marks = None,
    height: int = 380,
) -> go.Figure:
    """Labelled curves along one parameter. The points of the last can be clicked."""
    landscape = list(curves.values())[-1]
    (name,), (x,), marks = landscape.names, landscape.axes, _having(marks, landscape)
    traces = [
        style.line(curve.axes[0], curve.values, label, style.OPERATOR, dash=dash) | style.NO_HOVER
        for label, curve in curves.items()
        for dash in ["solid" if curve is landscape else "dot"]
    ]
    best = style.dots([result.params[name]], [result.objective], "Estimate", style.OPERATOR, 13)
    traces.append(best | style.NO_HOVER)
    rules = [style.rule(params[name], _MARKS[label][0], "x") for label, params in marks.items()]
    traces += [style.legend_key(label, _MARKS[label][0]) for label in marks]
    low, high = np.clip(result.interval()[name], x[0], x[-1])
    if low < high:
        shade = {"type": "rect", "x1": high, "fillcolor": style.faint(style.OPERATOR, 0.12)}
        rules.append(style.rule(low, style.OPERATOR, "x") | shade | {"line": {"width": 0}})
    traces.append(
        style.clickable(x, landscape.values, landscape.values, "%{x:.4g}: objective %{y:.4g}")
    )
    return style.figure(
        traces, y="Objective", height=height, xaxis=_window(landscape, result, 0), shapes=rules
    )


def matrices(
    titled: Mapping[str, np.ndarray],
    columns: int = 3,
    height: int = 280,
    scale: float | None = None,
) -> go.Figure:
    """Heat maps, violet for negative and red for positive. Each has its own scale unless given.

    They are tiles of one even heat map, which a browser draws much faster than several.
    """
    n = len(next(iter(titled.values())))
    zoom = 5 if n <= 8 else 1  # Cells to an entry, so that gaps can be narrower than entries.
    side, rows = n * zoom, -(-len(titled) // columns)
    across, down = round(1.12 * side), round(1.2 * side)
    shape = (2, (rows - 1) * down + side, (columns - 1) * across + side)
    shades, entries = np.full(shape, np.nan, np.float32)
    labels, captions = np.full(shape[1:], "", object), []
    for k, (title, matrix) in enumerate(titled.items()):
        top, left = k // columns * down, k % columns * across
        tile = np.s_[top : top + side, left : left + side]
        largest = float(np.abs(np.nan_to_num(matrix)).max()) or 1.0
        entries[tile] = np.kron(matrix.clip(-1e30, 1e30), np.ones((zoom, zoom)))
        shades[tile] = entries[tile] / np.clip(scale or largest, 1e-30, 1e30)
        if scale and n <= 6:
            labels[tile][2::zoom, 2::zoom] = [[f"{value:z.2f}" for value in row] for row in matrix]
        place = {"xref": "x", "yref": "y", "x": left + (side - 1) / 2, "y": top - 0.5}
        captions.append(
            style.caption(title if scale else f"{title} (± {_rough(largest)})", 0) | place
        )
    tiles: style.Trace = {"type": "heatmap", "z": shades, "customdata": entries, "showscale": False}
    tiles |= {"colorscale": style.DIVERGING, "zmin": -1, "zmax": 1}
    tiles |= {"hovertemplate": "%{customdata:.3g}<extra></extra>", "hoverongaps": False}
    if labels.any():
        tiles |= {"text": labels.tolist(), "texttemplate": "%{text}", "textfont": {"size": 13}}
    hidden = {"visible": False, "fixedrange": True, "constrain": "domain"}
    return style.figure(
        [tiles],
        height=height,
        annotations=captions,
        xaxis=hidden | {"range": [-0.5, shape[2] - 0.5]},
        yaxis=hidden
        | {"range": [shape[1] - 0.5, -0.5], "scaleanchor": "x", "constraintoward": "top"},
        margin={"l": 4, "r": 4, "t": 30, "b": 4},
        showlegend=False,
    )
