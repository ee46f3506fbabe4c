"""Estimates, and the drift and diffusion that they imply."""

from collections.abc import Mapping, Sequence

import numpy as np
import plotly.graph_objects as go

from koopcore.analysis.checks import curves
from koopcore.analysis.plane import plane_names, plane_of, states_of
from koopcore.data.variables import Variable
from koopcore.errors import require_choice
from koopcore.fitting.result import FitResult, soundest
from koopcore.models.formula import T
from koopcore.notation import symbol, unit
from koopcore.plots import style
from koopcore.plots.planes import Drawn, flows


def _parameters(results: Mapping[str, FitResult]) -> list[str]:
    return list(dict.fromkeys(name for fit in results.values() for name in fit.params))


def estimates(
    results: Mapping[str, FitResult],
    truth: Mapping[str, float] | None = None,
    height: int = 0,
    names: Sequence[str] | None = None,
) -> go.Figure:
    """Each parameter on a scale of its own, with every fit's 95% interval and the truth."""
    labels = {name: label for fit in results.values() for name, label in fit.model.labels.items()}
    names = list(labels if names is None else names)
    colours = [style.colour_of(result) for result in results.values()]
    if len(results) > 2:
        colours = style.method_colours([result.method for result in results.values()])
    size = 17 if all(len(labels[name].symbol) < 6 for name in names) else 14
    traces, axes, rules = [], [], []
    for k, name in enumerate(names):
        window = _window(results, name, truth)
        for row, ((label, result), colour) in enumerate(zip(results.items(), colours, strict=True)):
            if name in result.params:
                traces.append(
                    _with_bar(result, name, -row, label, colour, window) | style.on_panel(k)
                )
                traces[-1]["showlegend"] = name == next(filter(result.params.__contains__, names))
        if truth and name in truth:
            rules.append(style.rule(truth[name], style.TRUTH, "x", style.panel_id(k)))
        label, middle = labels[name].symbol + " ", (1 - len(results)) / 2
        rows = style.axis(tickvals=[middle], ticktext=[label], tickfont={"size": size})
        rows |= {"range": [0.2 - len(results), 0.8], "showgrid": False, "fixedrange": True}
        axes.append((style.axis(nticks=6, tickangle=0, showgrid=True, range=window), rows))
    if truth:
        traces.append(style.legend_key("Truth", style.TRUTH))
    height = height or 66 + len(names) * (34 + 14 * len(results))
    layout = style.panels(axes, 30 / max(height - 102, 60))
    return style.figure(traces, height=height, shapes=rules, **layout)


def side_by_side(
    results: Mapping[str, FitResult], name: str, truth: Mapping[str, float] | None = None
) -> go.Figure:
    """One parameter by many methods, a row to each. Fits with warnings of their own are hollow."""
    require_choice("parameter", name, _parameters(results))
    results = {label: fit for label, fit in results.items() if name in fit.params}
    truth = truth if truth and name in truth else None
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
    results = {label: fit for label, fit in results.items() if name in fit.params}
    known = [truth[name]] if truth and name in truth else []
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


def coefficient_title(result: FitResult, which: str, column: Variable) -> str:
    time_unit = result.data.time_unit
    power, name = (-1, "Drift a(x)") if which == "drift" else (-0.5, "Diffusion b(x)")
    if result.model.is_system:
        name = f"{which.title()} of {column.title}"
    known = column.unit and time_unit
    return style.with_unit(name, unit([(column.unit, 1), (time_unit, power)]) if known else "")


def coefficient(
    results: Mapping[str, FitResult],
    which: str = "drift",
    truth: Mapping[str, float] | None = None,
    by_hand: Mapping[str, float] | None = None,
    height: int = 320,
    plane: Sequence[str] | None = None,
) -> go.Figure:
    """The "drift" or the "diffusion" of each fit, over the range of the data.

    A system's drift is drawn as streamlines on a `plane`, and its diffusion for those two
    variables.
    """
    fullest = max(results.values(), key=lambda fit: len(fit.params))
    drawn: list[Drawn] = [
        (label, fit, None, style.colour_of(fit)) for label, fit in results.items()
    ]
    given = (("Truth", truth, style.TRUTH), ("By hand", by_hand, style.BY_HAND))
    drawn += [(label, fullest, dict(at), colour) for label, at, colour in given if at]
    model, columns = fullest.model, fullest.data.columns
    names: Sequence[str | None] = [None]
    if model.is_system or plane is not None:
        if which == "drift":
            return flows(drawn, fullest, plane, height)
        names = plane_names(model.variables, plane)
        columns = plane_of(states_of(fullest), names).columns
    panels = list(zip(names, columns, strict=True))
    timed = model.terms.timed
    if which == "diffusion":
        noisy = {x for x, driven in zip(model.variables, model.driven, strict=True) if driven}
        panels = [panel for panel in panels if panel[0] in noisy] or panels
        timed = any(term.has(T, *model.terms.inputs) for term in model.terms.diffusion)
    traces, axes = [], []
    for k, (name, column) in enumerate(panels):
        for label, fit, params, colour in drawn:
            x, drift, diffusion = curves(fit, params, name)
            y, dash = drift if which == "drift" else diffusion, "dash" if params else "solid"
            traces.append(style.line(x, y, label, colour, dash=dash) | style.on_panel(k))
        up = style.axis(
            coefficient_title(fullest, which, column), rangemode="tozero", zeroline=True
        )
        axes.append((style.axis(style.column_title(column) + style.mean_over(["t"] * timed)), up))
    return style.figure(traces, height=height, **style.panels(axes, 0, len(axes)))
