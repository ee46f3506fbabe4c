"""One colour per meaning, and the few shapes that every figure is made of."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from koopcore.data.dataset import Dataset
from koopcore.data.variables import Variable
from koopcore.fitting.result import FitResult
from koopcore.notation import listing, number

Trace = dict[str, Any]

# After Okabe and Ito, so colour-blind safe, at a lightness that shows on white and on black.
DATA = "#7F8B9B"
TRUTH = "#009E73"
OPERATOR = "#2B8CD0"
REFERENCE = "#E69F00"
BY_HAND = "#CC79A7"
ALERT = "#E0342B"
INPUT = "#A5794F"
SHADES = ("#2B8CD0", "#8E6BC9", "#3FB6C6", "#A5794F", "#5668D8", "#C9508F")
# Violet to red, which no method has. Steep near zero, so that small entries show beside large ones.
DIVERGING = [
    [0, "#8250DF"],
    [0.42, "rgba(130,80,223,0.4)"],
    [0.5, "rgba(127,139,155,0.08)"],
    [0.58, "rgba(226,74,59,0.4)"],
    [1, "#E24A3B"],
]

_FONT = {"size": 13}
# Room for the usual labels. Each time that Plotly has to widen a margin, it draws everything again.
MARGIN = {"l": 72, "r": 24, "t": 44, "b": 58, "pad": 3}
LEGEND = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "font": {"size": 14}}

NO_HOVER: Trace = {"hoverinfo": "skip"}
_METHOD_COLOURS = {"quasi": REFERENCE, "euler": "#A5794F", "likelihood": "#8A9A1B"}


def colour_of(result: FitResult) -> str:
    return REFERENCE if result.method in _METHOD_COLOURS else OPERATOR


def method_colours(labels: Sequence[str]) -> list[str]:
    """The reference methods keep their own colours, and operator fits take the cool ones."""
    cool = iter([OPERATOR, "#3FB6C6", "#5668D8", "#6A9FB5", "#4B5FA0", "#1F7A8C"] * len(labels))
    return [
        next((c for key, c in _METHOD_COLOURS.items() if key in label.lower()), None) or next(cool)
        for label in labels
    ]


def faint(colour: str, opacity: float = 0.18) -> str:
    red, green, blue = (int(colour[k : k + 2], 16) for k in (1, 3, 5))
    return f"rgba({red},{green},{blue},{opacity})"


def text(label: str, most: int = 40) -> str:
    """Users' text, made safe: Plotly reads HTML tags, and LaTeX between dollar signs."""
    short = label if len(label) <= most else label[: most - 1] + "…"
    return html.escape(short, quote=False).replace("$", "&#36;")


def with_unit(name: str, unit: str) -> str:
    return f"{text(name)} ({text(unit)})" if unit and unit not in name else text(name)


def value_title(data: Dataset, column: int = 0) -> str:
    if data.variables:
        return column_title(data.columns[column])
    return with_unit(data.name, data.unit)


def column_title(column: Variable) -> str:
    return with_unit(column.title, column.unit)


def mean_over(others: Sequence[str]) -> str:
    """To follow an axis's title, where a picture leaves these out."""
    return f", mean over {text(listing(others))}" if others else ""


def parameter_title(result: FitResult, name: str) -> str:
    return with_unit(str(result.model.labels[name]), result.units[name])


def line(
    x: Any, y: Any, name: str, colour: str, width: float = 2.2, dash: str = "solid", **more: Any
) -> Trace:
    style = {"color": colour, "width": width, "dash": dash}
    return {"type": "scatter", "mode": "lines", "x": x, "y": y, "name": name, "line": style} | more


def beads(x: Any, y: Any, name: str, colour: str, width: float = 2.2, **more: Any) -> Trace:
    return line(x, y, name, colour, width, mode="lines+markers", **more)


def compact(values: np.ndarray) -> np.ndarray:
    """In half the digits, unless they lie so far from 0 that it would show."""
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    fits = 1e-30 < max(-low, high) < min(100 * (high - low), 1e30)
    return values.astype(np.float32) if fits else values


def strands(x: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Many curves as the x and y of one trace, so that a browser's work does not grow with them."""
    parted = np.pad(rows, ((0, 0), (0, 1)), constant_values=np.nan)
    return np.tile(compact(np.append(x, x[-1])), len(rows)), compact(parted.ravel())


def dots(
    x: Any, y: Any, name: str, colour: str, size: float = 9, shape: Any = "circle", **more: Any
) -> Trace:
    look = {"mode": "markers", "marker": {"color": colour, "size": size, "symbol": shape}}
    return {"type": "scatter", "x": x, "y": y, "name": name} | look | more


def ring(x: float, y: float, colour: str = BY_HAND) -> Trace:
    """Marks the setting that is in use."""
    now = dots([x], [y], "Now", colour, 16, "circle-open", showlegend=False)
    now["marker"]["line"] = {"width": 3}
    return now | NO_HOVER


def error_bars(reach: np.ndarray, colour: str = DATA) -> Trace:
    """For a trace's `error_x` or `error_y`. There is none where the reach is NaN."""
    return {"type": "data", "array": np.nan_to_num(reach, posinf=0), "color": colour, "width": 0}


def outlined(points: Trace) -> Trace:
    return points | {"marker": points["marker"] | {"line": {"width": 1.2, "color": "white"}}}


def band(
    x: np.ndarray, low: np.ndarray, high: np.ndarray, name: str, colour: str, **more: Any
) -> Trace:
    known = np.isfinite(low) & np.isfinite(high)
    outline = np.append(x[known], x[known][::-1]), np.append(low[known], high[known][::-1])
    filled = {"fill": "toself", "fillcolor": faint(colour), "hoverinfo": "skip"}
    return line(*outline, name, colour, width=0) | filled | more


def bars(edges: np.ndarray, heights: np.ndarray, name: str, **more: Any) -> Trace:
    """A histogram as one filled outline, which draws faster than bars."""
    outline = np.repeat(edges, 2), np.pad(np.repeat(heights, 2), 1)
    filled = {"fill": "tozeroy", "fillcolor": faint(DATA, 0.25), "hoverinfo": "skip"}
    return line(*outline, name, faint(DATA, 0.5), width=1) | filled | more


def rule(value: float, colour: str, axis: str = "y", panel: str = "") -> Trace:
    """A dashed line across a panel, at `value` on `axis`."""
    other = "x" if axis == "y" else "y"
    at = {f"{axis}ref": f"{axis}{panel}", f"{axis}0": value, f"{axis}1": value}
    across = {f"{other}ref": f"{other}{panel} domain", f"{other}0": 0, f"{other}1": 1}
    return {"type": "line", "line": {"color": colour, "width": 1.8, "dash": "dash"}, **at, **across}


def legend_key(name: str, colour: str) -> Trace:
    """A legend entry for a `rule`."""
    return line([None], [None], name, colour, width=1.8, dash="dash")


def axis(title: str = "", **more: Any) -> dict[str, Any]:
    plain: Trace = {"zeroline": False, "automargin": True, "exponentformat": "power", "nticks": 7}
    plain |= {"tickfont": _FONT}
    return plain | {"title": {"text": title, "standoff": 8}} | more


def log_axis(title: str, values: Any, suffix: str = "") -> dict[str, Any]:
    """A logarithmic axis over `values`, with a few round ticks. Plotly's own crowd each other."""
    known = np.asarray(values, float).ravel()
    known = np.log10(known[np.isfinite(known) & (known > 0)])
    low, high = (known.min() - 0.15, known.max() + 0.15) if known.size else (0, 1)
    powers = np.arange(np.floor(low), high, max(1, (high - low) // 3))
    ticks = np.outer(10.0**powers, [1, 2, 5] if high - low < 3.5 else [1]).ravel()
    labels = [number(tick) + suffix for tick in ticks]
    return axis(title, type="log", range=[low, high], tickvals=ticks, ticktext=labels)


def panel_id(k: int) -> str:
    return str(k + 1) if k else ""


def on_panel(k: int) -> dict[str, Any]:
    """Where a trace goes in a stack of panels. Only the first panel's traces enter the legend."""
    return {"xaxis": f"x{panel_id(k)}", "yaxis": f"y{panel_id(k)}", "showlegend": k == 0}


Axes = Sequence[tuple[dict[str, Any], dict[str, Any]]]


def panels(axes: Axes, gap: float, columns: int = 1, gutter: float = 0.2) -> dict[str, Any]:
    """The layout of panels with these (x, y) axes, from the top down and then column by column."""
    rows = -(-len(axes) // columns)
    height, width = (1 + gap) / rows, (1 + gutter) / columns
    layout: dict[str, Any] = {}
    for k, (across, up) in enumerate(axes):
        column, row = divmod(k, rows)
        if columns > 1:
            across = across | {"domain": [column * width, min((column + 1) * width - gutter, 1)]}
        domain = [max(1 + gap - (row + 1) * height, 0), 1 - row * height]
        layout[f"xaxis{panel_id(k)}"] = across | {"anchor": f"y{panel_id(k)}"}
        layout[f"yaxis{panel_id(k)}"] = up | {"domain": domain, "anchor": f"x{panel_id(k)}"}
    return layout


def caption(label: str, k: int) -> dict[str, Any]:
    """A heading above panel k."""
    place = {"xref": f"x{panel_id(k)} domain", "yref": f"y{panel_id(k)} domain", "x": 0.5, "y": 1}
    return place | {"text": label, "showarrow": False, "yanchor": "bottom", "font": {"size": 15}}


def figure(
    traces: Sequence[Trace], x: str = "", y: str = "", height: int = 320, **layout: Any
) -> go.Figure:
    """Plain dictionaries, unvalidated: validation would cost more than the fit. Tests do it."""
    base = {
        "xaxis": axis(x),
        "yaxis": axis(y),
        "height": height,
        "margin": MARGIN,
        "showlegend": True,
        "legend": LEGEND,
        "hovermode": "closest",
        # The default template takes longer to copy, send and apply than the figure itself.
        "template": {"layout": {"hoverlabel": {"align": "left"}}},
    }
    content = {"data": list(traces), "layout": base | layout}
    try:
        return go.Figure(content, _validate=False)
    except (TypeError, ValueError):  # The argument is private, so Plotly may drop it.
        return go.Figure(content)


def clickable(x: np.ndarray, y: np.ndarray, values: np.ndarray, hover: str) -> Trace:
    """Invisible points to lay over a heat map or contours, which report no clicks themselves."""
    points = dots(x, y, "", "rgba(0,0,0,0)", 12, customdata=values, showlegend=False)
    points["marker"]["maxdisplayed"] = 1  # The rest can be clicked without being drawn.
    return points | {"hovertemplate": f"{hover}<extra></extra>"}
