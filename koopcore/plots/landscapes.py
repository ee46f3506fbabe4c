"""The objective around an estimate, and the matrices that it compares."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import plotly.graph_objects as go

from koopcore.analysis.landscape import Landscape
from koopcore.fitting.result import FitResult
from koopcore.plots import style

_DEPTH = [[0, style.faint(style.OPERATOR, 0.6)], [1, style.faint(style.OPERATOR, 0.02)]]


def _excess(values: np.ndarray) -> np.ndarray:
    """The root of the height above the lowest point, which spaces a bowl's contours evenly."""
    known = values[np.isfinite(values)]
    if not known.size:
        return values
    return np.sqrt(np.minimum(values, np.quantile(known, 0.97)) - known.min())


def _window(found: Landscape, result: FitResult, k: int) -> dict[str, object]:
    return style.axis(
        style.parameter_title(result, found.names[k]), range=found.axes[k][[0, -1]].tolist()
    )


def contours(
    found: Landscape,
    result: FitResult,
    marks: Mapping[str, Mapping[str, float]] | None = None,
    height: int = 440,
) -> go.Figure:
    """`marks` may hold parameters labelled "Truth", "Reference" and "Picked"."""
    across, up = np.meshgrid(*found.axes, indexing="ij")
    traces = [
        {"type": "contour", "x": found.axes[0], "y": found.axes[1], "z": _excess(found.values).T}
        | {"colorscale": _DEPTH, "showscale": False, "ncontours": 14, "hoverinfo": "skip"}
        | {
            "line": {"width": 0.7, "color": style.faint(style.OPERATOR, 0.55)},
            "contours": {"coloring": "heatmap"},
        },
        style.line(
            found.path[:, 0],
            found.path[:, 1],
            "Optimiser's path",
            style.DATA,
            1.6,
            mode="lines+markers",
            hoverinfo="skip",
        ),
    ]
    if found.region is not None:
        traces.append(
            style.line(
                found.region[:, 0],
                found.region[:, 1],
                "95% region",
                style.OPERATOR,
                2.4,
                "dot",
                hoverinfo="skip",
            )
        )
    for label, params in {"Estimate": result.params, **(marks or {})}.items():
        colour, shape = _MARKS[label]
        traces.append(
            style.dots(
                [params[found.names[0]]],
                [params[found.names[1]]],
                label,
                colour,
                13,
                shape,
                hoverinfo="skip",
            )
        )
        traces[-1]["marker"]["line"] = {"width": 1.2, "color": "white"}
    traces.append(style.clickable(across.ravel(), up.ravel(), found.values.ravel(), _HOVER))
    return style.figure(
        traces, height=height, xaxis=_window(found, result, 0), yaxis=_window(found, result, 1)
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
    marks: Mapping[str, Mapping[str, float]] | None = None,
    height: int = 480,
) -> go.Figure:
    def draped(points: np.ndarray, name: str, colour: str, mode: str) -> style.Trace:
        shape = {"type": "scatter3d", "x": points[:, 0], "y": points[:, 1], "z": found.at(points)}
        paint = {"marker": {"color": colour, "size": 6}, "line": {"color": colour, "width": 6}}
        return shape | paint | {"name": name, "mode": mode}

    traces = [
        {
            "type": "surface",
            "x": found.axes[0],
            "y": found.axes[1],
            "z": found.values.T,
            "opacity": 0.75,
        }
        | {"colorscale": [[0, "#7DB9E3"], [1, "#E6E8EA"]], "showscale": False},
        draped(found.path, "Optimiser's path", style.DATA, "lines"),
    ]
    if found.region is not None:
        traces.append(draped(found.region, "95% region", style.OPERATOR, "lines"))
    for label, params in {"Estimate": result.params, **(marks or {})}.items():
        traces.append(
            draped(
                np.array([[params[name] for name in found.names]]),
                label,
                _MARKS[label][0],
                "markers",
            )
        )
    scene: dict[str, Any] = {
        f"{letter}axis": {
            "title": {"text": style.parameter_title(result, name)},
            "range": ticks[[0, -1]].tolist(),
        }
        for letter, name, ticks in zip("xy", found.names, found.axes, strict=True)
    } | {"zaxis": {"title": {"text": "Objective"}, "exponentformat": "power"}, "aspectmode": "cube"}
    scene["camera"] = {"eye": {"x": 1.5, "y": 1.5, "z": 1.2}, "center": {"z": -0.15}}
    return style.figure(traces, height=height, scene=scene, uirevision="camera")


def profile(
    curves: Mapping[str, Landscape],
    result: FitResult,
    marks: Mapping[str, Mapping[str, float]] | None = None,
    height: int = 380,
) -> go.Figure:
    """Labelled curves along one parameter. The points of the last can be clicked."""
    found = list(curves.values())[-1]
    (name,), (x,) = found.names, found.axes
    traces = [
        style.line(
            curve.axes[0],
            curve.values,
            label,
            style.OPERATOR,
            dash="solid" if curve is found else "dot",
            hoverinfo="skip",
        )
        for label, curve in curves.items()
    ]
    traces.append(
        style.dots(
            [result.params[name]],
            [result.objective],
            "Estimate",
            style.OPERATOR,
            13,
            hoverinfo="skip",
        )
    )
    rules = [
        style.rule(params[name], _MARKS[label][0], "x") for label, params in (marks or {}).items()
    ]
    traces += [style.legend_key(label, _MARKS[label][0]) for label in marks or {}]
    low, high = result.interval()[name]
    if low < high:
        shade = {
            "type": "rect",
            "x1": high,
            "fillcolor": style.faint(style.OPERATOR, 0.12),
            "line": {"width": 0},
        }
        rules.append(style.rule(low, style.OPERATOR, "x") | shade)
    traces.append(style.clickable(x, found.values, found.values, "%{x:.4g}: objective %{y:.4g}"))
    return style.figure(
        traces, y="Objective", height=height, xaxis=_window(found, result, 0), shapes=rules
    )


def matrices(
    titled: Mapping[str, np.ndarray],
    columns: int = 3,
    height: int = 280,
    scale: float | None = None,
) -> go.Figure:
    """Heat maps, blue for negative and orange for positive. Each has its own scale unless given."""
    traces, axes, captions = [], [], []
    for k, (title, matrix) in enumerate(titled.items()):
        largest = float(np.abs(np.nan_to_num(matrix)).max())
        index = np.arange(1, len(matrix) + 1)
        traces.append(
            {"type": "heatmap", "z": matrix, "x": index, "y": index, "colorscale": style.DIVERGING}
            | {"zmin": -(scale or largest), "zmax": scale or largest, "showscale": False}
            | {"hovertemplate": "row %{y}, column %{x}: %{z:.3g}<extra></extra>"}
            | style.on_panel(k)
            | {"showlegend": False}
        )
        if scale and len(matrix) <= 6:
            cells = [[f"{value:z.2f}" for value in row] for row in matrix]
            traces[-1] |= {"text": cells, "texttemplate": "%{text}", "textfont": {"size": 12}}
        square: dict[str, Any] = {
            "constrain": "domain",
            "showgrid": False,
            "fixedrange": True,
            "tickvals": index[[0, -1]],
        }
        axes.append(
            (
                style.axis(**square),
                style.axis(**square, autorange="reversed", scaleanchor=f"x{style.panel_id(k)}"),
            )
        )
        captions.append(style.caption(title if scale else f"{title}, up to {largest:.2g}", k))
    layout = style.panels(axes, columns, gap=0.16)
    return style.figure(
        traces,
        height=height,
        annotations=captions,
        margin={"l": 8, "r": 8, "t": 28, "b": 8, "pad": 2},
        **layout,
    )
