"""Estimates, and the drift and diffusion that they imply."""

from collections.abc import Mapping

import numpy as np
import plotly.graph_objects as go

from koopcore.analysis.diagnostics import curves
from koopcore.fitting.result import FitResult
from koopcore.notation import symbol, unit
from koopcore.plots import style


def estimates(
    results: Mapping[str, FitResult], truth: Mapping[str, float] | None = None, height: int = 0
) -> go.Figure:
    """Each parameter on a scale of its own, with every fit's 95% interval and the truth."""
    names = next(iter(results.values())).model.parameters
    colours = [style.colour_of(result) for result in results.values()]
    if len(results) > 2:
        colours = style.method_colours([result.method for result in results.values()])
    traces, axes, rules = [], [], []
    for k, name in enumerate(names):
        for row, ((label, result), colour) in enumerate(zip(results.items(), colours, strict=True)):
            traces.append(_with_bar(result, name, -row, label, colour) | style.on_panel(k))
        if truth:
            rules.append(style.rule(truth[name], style.TRUTH, "x", style.panel_id(k)))
        middle = (1 - len(results)) / 2
        ticks: style.Trace = {
            "tickvals": [middle],
            "ticktext": [symbol(name) + " "],
            "tickfont": {"size": 17},
        }
        rows: style.Trace = {
            "range": [0.2 - len(results), 0.8],
            "showgrid": False,
            "fixedrange": True,
        }
        axes.append((style.axis(nticks=6, showgrid=True), style.axis(**ticks, **rows)))
    if truth:
        traces.append(style.legend_key("Truth", style.TRUTH))
    height = height or 36 + len(names) * (34 + 14 * len(results))
    return style.figure(
        traces,
        height=height,
        shapes=rules,
        margin=style.MARGIN | {"t": 34, "b": 26},
        **style.panels(axes, gap=30 / max(height - 60, 60)),
    )


def side_by_side(
    results: Mapping[str, FitResult], name: str, truth: Mapping[str, float] | None = None
) -> go.Figure:
    """One parameter by many methods, a row to each. Fits with warnings of their own are hollow."""
    colours = style.method_colours([result.method for result in results.values()])
    fewest = min(len(result.warnings) for result in results.values())
    traces = [
        _with_bar(result, name, label, label, colour, len(result.warnings) > fewest)
        for (label, result), colour in zip(results.items(), colours, strict=True)
    ]
    first = next(iter(results.values()))
    return style.figure(
        traces,
        style.parameter_title(first, name),
        height=70 + 38 * len(results),
        yaxis=style.axis(autorange="reversed"),
        shapes=[style.rule(truth[name], style.TRUTH, "x")] if truth else [],
        showlegend=False,
    )


def _with_bar(
    result: FitResult, name: str, row: object, label: str, colour: str, hollow: bool = False
) -> style.Trace:
    value = result.params[name]
    low, high = np.nan_to_num(result.interval()[name], nan=value)
    bar = {"type": "data", "symmetric": False, "array": [high - value], "arrayminus": [value - low]}
    bar |= {"thickness": 3, "width": 0, "color": colour}
    shape = "circle-open" if hollow else "circle"
    return style.dots([value], [row], label, colour, 10, shape, error_x=bar, hoverinfo="x+name")


def coefficient_title(result: FitResult, which: str) -> str:
    data = result.data
    power, name = (-1, "Drift a(x)") if which == "drift" else (-0.5, "Diffusion b(x)")
    return style.with_unit(
        name,
        unit([(data.unit, 1), (data.time_unit, power)]) if data.unit and data.time_unit else "",
    )


def coefficient(
    results: Mapping[str, FitResult],
    which: str = "drift",
    truth: Mapping[str, float] | None = None,
    by_hand: Mapping[str, float] | None = None,
    height: int = 320,
) -> go.Figure:
    """The "drift" or the "diffusion" of each fit, over the range of the data."""
    first, row = next(iter(results.values())), 1 if which == "drift" else 2
    drawn = [(label, curves(fit), style.colour_of(fit), "solid") for label, fit in results.items()]
    for label, params, colour in (
        ("Truth", truth, style.TRUTH),
        ("By hand", by_hand, style.BY_HAND),
    ):
        if params:
            drawn.append((label, curves(first, dict(params)), colour, "dash"))
    traces = [
        style.line(rows[0], rows[row], label, colour, dash=dash)
        for label, rows, colour, dash in drawn
    ]
    up = style.axis(coefficient_title(first, which), rangemode="tozero", zeroline=True)
    return style.figure(traces, style.value_title(first.data), height=height, yaxis=up)
