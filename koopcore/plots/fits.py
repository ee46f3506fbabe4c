"""Estimates, and the drift and diffusion that they imply."""

from collections.abc import Mapping

import numpy as np
import plotly.graph_objects as go

from koopcore.analysis.checks import curves
from koopcore.estimation.result import FitResult, soundest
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
        window = _window(results, name, truth)
        for row, ((label, result), colour) in enumerate(zip(results.items(), colours, strict=True)):
            traces.append(_with_bar(result, name, -row, label, colour, window) | style.on_panel(k))
        if truth:
            rules.append(style.rule(truth[name], style.TRUTH, "x", style.panel_id(k)))
        label, middle = symbol(name) + " ", (1 - len(results)) / 2
        rows = style.axis(tickvals=[middle], ticktext=[label], tickfont={"size": 17})
        rows |= {"range": [0.2 - len(results), 0.8], "showgrid": False, "fixedrange": True}
        axes.append((style.axis(nticks=6, showgrid=True, range=window), rows))
    if truth:
        traces.append(style.legend_key("Truth", style.TRUTH))
    height = height or 66 + len(names) * (34 + 14 * len(results))
    layout = style.panels(axes, gap=30 / max(height - 102, 60))
    return style.figure(traces, height=height, shapes=rules, **layout)


def side_by_side(
    results: Mapping[str, FitResult], name: str, truth: Mapping[str, float] | None = None
) -> go.Figure:
    """One parameter by many methods, a row to each. Fits with warnings of their own are hollow."""
    colours = style.method_colours([result.method for result in results.values()])
    fewest = len(results[soundest(results)].warnings)
    window = _window(results, name, truth)
    traces = [
        _with_bar(result, name, label, label, colour, window, len(result.warnings) > fewest)
        for (label, result), colour in zip(results.items(), colours, strict=True)
    ]
    titles = {style.parameter_title(result, name) for result in results.values()}
    return style.figure(
        traces,
        xaxis=style.axis(titles.pop() if len(titles) == 1 else symbol(name), range=window),
        height=70 + 38 * len(results),
        yaxis=style.axis(autorange="reversed", dtick=1),
        shapes=[style.rule(truth[name], style.TRUTH, "x")] if truth else [],
        showlegend=False,
    )


def _window(
    results: Mapping[str, FitResult], name: str, truth: Mapping[str, float] | None
) -> tuple[float, float]:
    """All the intervals, short of letting a wild fit shrink the soundest one to a dot."""
    known = [truth[name]] if truth else []
    ends = [[fit.params[name], *fit.interval()[name], *known] for fit in results.values()]
    best = results[soundest(results)]
    centre, error = best.params[name], np.nan_to_num(best.stderr[name], posinf=0)
    reach = max(12 * error, 0.75 * abs(centre), *(abs(value - centre) for value in known))
    low, high = np.clip([np.nanmin(ends), np.nanmax(ends)], centre - reach, centre + reach)
    pad = 0.05 * (high - low or abs(centre) or 1)
    return low - pad, high + pad


def _with_bar(
    result: FitResult,
    name: str,
    row: object,
    label: str,
    colour: str,
    window: tuple[float, float],
    hollow: bool = False,
) -> style.Trace:
    """An estimate beyond the window is an arrowhead at its edge, as is the end of an interval."""
    value, inset = result.params[name], 0.02 * (window[1] - window[0])
    ends = np.nan_to_num(result.interval()[name], nan=value)
    shown, low, high = np.clip([value, *ends], window[0] + inset, window[1] - inset)
    cut = [
        (at, side)
        for at, end, side in zip((low, high), ends, ("left", "right"), strict=True)
        if at not in (end, shown)
    ]
    rest = [0] * len(cut)
    bar = {"type": "data", "symmetric": False}
    bar |= {"array": [high - shown, *rest], "arrayminus": [shown - low, *rest]}
    bar |= {"thickness": 3, "width": 0, "color": colour}
    shape = "circle" if shown == value else "triangle-right" if shown < value else "triangle-left"
    hover = {"hovertemplate": f"{value:.4g}"}
    x = [shown, *(at for at, _ in cut)]
    shapes = [shape + "-open" * hollow, *(f"arrow-{side}" for _, side in cut)]
    return style.dots(x, [row] * len(x), label, colour, 10, shapes, error_x=bar) | hover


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
    given = (("Truth", truth, style.TRUTH), ("By hand", by_hand, style.BY_HAND))
    drawn += [(label, curves(first, dict(at)), colour, "dash") for label, at, colour in given if at]
    traces = [
        style.line(rows[0], rows[row], label, colour, dash=dash)
        for label, rows, colour, dash in drawn
    ]
    up = style.axis(coefficient_title(first, which), rangemode="tozero", zeroline=True)
    return style.figure(traces, style.value_title(first.data), height=height, yaxis=up)
