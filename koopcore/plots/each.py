"""A forest plot: one parameter in each series, beside the pooled fit."""

import numpy as np
import plotly.graph_objects as go

from koopcore.errors import require_choice
from koopcore.fitting.each import EachFit
from koopcore.notation import symbol
from koopcore.plots import style

# More rows than this have their labels on hover alone.
_MOST_LABELLED = 24


def forest_rows(each: EachFit, name: str) -> list[int]:
    """The series that show this parameter, from its least value up. Each is drawn at its rank."""
    require_choice("parameter", name, each.model.parameters)
    values = each.estimates[:, each.model.parameters.index(name)]
    return np.argsort(values, kind="stable")[: np.count_nonzero(~np.isnan(values))].tolist()


def forest(each: EachFit, name: str, height: int = 440) -> go.Figure:
    """Each series' estimate and 95% interval. The band is the pooled fit's interval."""
    rows, k = forest_rows(each, name), each.model.parameters.index(name)
    values, low, high = (numbers[rows, k] for numbers in (each.estimates, each.lows, each.highs))
    labels, ranks = [style.text(each.data.labels[row], 24) for row in rows], np.arange(len(rows))
    pooled = each.pooled if each.pooled and name in each.pooled.params else None
    colour = style.colour_of(pooled) if pooled else style.REFERENCE
    left, right = _range(values, low, high)
    bars = np.clip(np.column_stack([low, high, low * np.nan]), 2 * left - right, 2 * right - left)
    few = len(rows) <= _MOST_LABELLED
    shapes = np.select(
        [values < left, values > right], ["triangle-left", "triangle-right"], "circle"
    )
    inset = (right - left) / 100
    points = style.dots(
        np.clip(values, left + inset, right - inset), ranks, "Each series", colour,
        9 if few else 5, shapes, text=labels, customdata=values,
        hovertemplate="%{text}: %{customdata:.4g}<extra></extra>",
    )  # fmt: skip
    faint = style.faint(colour, 0.8 if few else 0.35)
    lines = style.line(bars.ravel(), ranks.repeat(3), "", faint, 2 if few else 1, showlegend=False)
    traces, marks = [lines | style.NO_HOVER, points], []
    if pooled:
        first, last = np.clip(np.nan_to_num(pooled.interval()[name]), left, right)
        shade = {"type": "rect", "x0": first, "x1": last, "line": {"width": 0}, "layer": "below"}
        rule = style.rule(pooled.params[name], style.DATA, "x")
        marks = [rule | shade | {"fillcolor": style.faint(style.DATA, 0.25)}, rule]
        traces.append(style.legend_key("Pooled fit", style.DATA))
    up = style.axis(f"{len(rows):,} series, in order", showticklabels=False, showgrid=False)
    if few:
        up = style.axis(tickvals=ranks, ticktext=labels)
    title = style.parameter_title(pooled, name) if pooled else symbol(name)
    return style.figure(
        traces,
        height=height,
        xaxis=style.axis(title, range=[left, right], showgrid=True),
        yaxis=up | {"range": [-0.5 - len(rows) / 50, 1.02 * len(rows) - 0.5]},
        shapes=marks,
    )


def _range(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[float, float]:
    """All the intervals, short of letting a few wild ones shrink the rest to dots."""
    if not len(values):
        return 0.0, 1.0
    ends = np.concatenate([values, low, high])
    ends = ends[np.isfinite(ends)]
    lower, upper = np.quantile(ends, [0.2, 0.8])
    left, right = np.clip([ends.min(), ends.max()], 3 * lower - 2 * upper, 3 * upper - 2 * lower)
    margin = 0.04 * (right - left or abs(left) or 1)
    return left - margin, right + margin
