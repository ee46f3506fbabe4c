"""Basis functions, and how estimates respond to N and J."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from koopcore.analysis.checks import histogram
from koopcore.analysis.placing import centres_of
from koopcore.analysis.plane import plane_of
from koopcore.analysis.projection import projection_of
from koopcore.cautions import ILL_CONDITIONED
from koopcore.fitting.result import FitResult
from koopcore.notation import symbol
from koopcore.plots import style
from koopcore.plots.planes import cloud, plane_axes
from koopcore.plots.tiles import basis_tiles
from koopcore.selection.basis import BasisMap, Sweep
from koopcore.studies.paper import BAND

# The paper's contours, at 1 ± 2^−n / 10.
_LEVELS = np.array([*-BAND / 2.0 ** np.arange(5), *BAND / 2.0 ** np.arange(4, -1, -1)])
_STEPS = ["#1F5F93", "#2B8CD0", "#7DB9E3", "#BBDAF0", "#FBF6DC"]
_STEPS += ["#F6D3B5", "#EDAA73", "#E07B2E", "#A84A00"]


def over_histogram(
    result: FitResult, traces: list[style.Trace], up: str, span: tuple[float, float], **layout: Any
) -> go.Figure:
    """Curves in x, with the data's histogram behind them, scaled to the `span` of the y axis."""
    counts, (low, high) = histogram(result.data), span
    shape = style.bars(counts.edges, counts.density / counts.density.max(), "Data")
    shape |= {"y": low + 0.9 * (high - low) * shape["y"], "fill": "toself"}
    up_axis = style.axis(up, range=[low, high], showgrid=False)
    return style.figure([shape, *traces], style.value_title(result.data), yaxis=up_axis, **layout)


def functions(
    result: FitResult, height: int = 380, plane: Sequence[str] | None = None
) -> go.Figure:
    """The basis functions over the data's histogram. Those of several variables are small pictures
    on a `plane`."""
    projection = projection_of(result)
    if projection.state.variables or plane is not None:
        return basis_tiles(projection, plane, height)
    return _curves(result, height)


def _curves(result: FitResult, height: int, *more: style.Trace) -> go.Figure:
    basis = projection_of(result).operators.basis
    x = np.linspace(basis.extent.low, basis.extent.high, int(np.clip(8 * basis.n, 120, 480)))
    values, traces = basis(x), []
    for k, colour in enumerate(style.SHADES[: basis.n]):
        across, up = style.strands(x, values[k :: len(style.SHADES)])
        traces.append(style.line(across, up, "", colour, 1.8, hoverinfo="skip" if more else "x+y"))
    span = 1.05 * np.clip([min(values.min(), 0), values.max()], -3, 3)
    margin = style.MARGIN | {"t": 12}
    return over_histogram(
        result,
        [*traces, *more],
        "ψ(x)",
        tuple(span),
        height=height,
        showlegend=False,
        margin=margin,
    )


def centres(result: FitResult, height: int = 380, plane: Sequence[str] | None = None) -> go.Figure:
    """The centres or knots over the data, under a grid of invisible points that can be clicked."""
    projection = projection_of(result)
    state, points = projection.state, np.array(centres_of(projection))

    def marked(x: np.ndarray, y: np.ndarray, across: np.ndarray, up: np.ndarray) -> list[Any]:
        grid = [each.ravel() for each in np.meshgrid(across, up)]
        place = "(%{x:.3g}, %{y:.3g})" if state.variables else "%{x:.3g}"
        dots = style.dots(x, y, "", style.BY_HAND, 15, hovertemplate="Remove<extra></extra>")
        dots["unselected"] = {"marker": {"opacity": 1}}
        return [style.clickable(grid[0], grid[1], grid[0], place), style.outlined(dots)]

    if not state.variables:
        extent = projection.operators.basis.extent
        across, up = np.linspace(extent.low, extent.high, 122)[1:-1], np.linspace(0, 1, 21)
        return _curves(result, height, *marked(points[:, 0], np.full(len(points), 0.5), across, up))
    sheet = plane_of(state, plane, 48)
    x, y = (points[:, state.variables.index(name)] for name in sheet.names)
    traces = [cloud(sheet), *marked(x, y, sheet.x, sheet.y)]
    margin = style.MARGIN | {"t": 12}
    return style.figure(traces, height=height, showlegend=False, margin=margin, **plane_axes(sheet))


def against_n(
    sweep: Sweep, result: FitResult, reference: FitResult, truth: Mapping[str, float] | None = None
) -> go.Figure:
    """Each estimate with its interval against N, and the condition number of M beneath."""
    traces, axes, rules = [], [], []
    for k, name in enumerate(result.model.parameters):
        place, values = style.on_panel(k), sweep.estimates[:, k]
        low, high = sweep.intervals[:, k].T
        centre, error = reference.params[name], reference.stderr[name]
        true = (truth or {}).get(name)
        # Wild fits at a large N would flatten the rest.
        gaps = np.append(np.abs(sweep.intervals[:, k] - centre), error)
        typical = np.median(gaps[np.isfinite(gaps)]) if np.isfinite(gaps).any() else 0
        reach = 2.5 * max(typical, 0 if true is None else abs(true - centre) / 2)
        if reach > 0:  # An open interval runs off the panel.
            low, high = np.clip([low, high], centre - 10 * reach, centre + 10 * reach)
        traces += [
            style.band(sweep.ns, low, high, "95% interval", style.OPERATOR, **place),
            style.beads(sweep.ns, values, "Operator fit", style.OPERATOR, **place),
            style.line(sweep.ns[[0, -1]], [centre] * 2, "Reference", style.REFERENCE, 1.8, **place),
        ]
        if true is not None:
            rules.append(style.rule(true, style.TRUTH, "y", style.panel_id(k)))
        limits = {"range": [centre - reach, centre + reach]} if reach > 0 else {}
        across = style.axis(matches="x" if k else None, showticklabels=False)
        axes.append((across, style.axis(style.parameter_title(result, name), **limits)))
    last = len(axes)
    conditions = np.minimum(sweep.conditions, 1e13)
    traces.append(style.beads(sweep.ns, conditions, "Condition", style.DATA) | style.on_panel(last))
    up = style.log_axis("Condition of M", np.append(conditions, [1, 3000]))
    axes.append((style.axis("Basis functions N", matches="x"), up))
    if np.nanmax(conditions, initial=1) > ILL_CONDITIONED / 100:
        rules.append(style.rule(ILL_CONDITIONED, style.ALERT, "y", style.panel_id(last)))
    rules += [
        style.rule(result.n or 0, style.faint(style.DATA, 0.6), "x", style.panel_id(k))
        for k in range(len(axes))
    ]
    if truth:
        traces.append(style.legend_key("Truth", style.TRUTH))
    columns = 1 + (len(axes) > 5)
    rows = -(-len(axes) // columns)
    axes[rows - 1] = axes[-1][0], axes[rows - 1][1]
    layout = style.panels(axes, 0.26 / rows, columns)
    return style.figure(traces, height=70 + 112 * rows, shapes=rules, **layout)


def n_by_j(
    found: BasisMap,
    name: str,
    target: float,
    error: float = 0.0,
    current: tuple[int, int] | None = None,
    height: int = 340,
) -> go.Figure:
    """The paper's map of one estimate: coloured within 10% of `target`, else grey.

    Where two `error`s are more than 10%, they are the band: no fit can be expected to do better.
    """
    values = found.estimates[..., found.parameters.index(name)].T
    scale = np.fmax(2 * error / BAND, abs(target)) or 1.0
    relative = (values - target) / scale
    level = np.where(np.abs(relative) < BAND, np.searchsorted(_LEVELS, relative) - 1, np.nan)
    stops = np.linspace(0, 1, len(_STEPS) + 1)
    ticks = np.array([0, 1, 2, 4.5, 7, 8, 9])
    labels = [f"{target + scale * np.interp(tick, np.arange(10), _LEVELS):.4g}" for tick in ticks]
    steps = [[end, c] for k, c in enumerate(_STEPS) for end in stops[k : k + 2].tolist()]
    traces: list[style.Trace] = [
        {"z": np.where(np.isnan(level) & ~np.isnan(values), 0, np.nan), "showscale": False}
        | {"colorscale": [[0, style.DATA], [1, style.DATA]]},
        {"z": level + 0.5, "zmin": 0, "zmax": len(_STEPS), "colorscale": steps}
        | {"colorbar": {"tickvals": ticks, "ticktext": labels, "thickness": 10, "outlinewidth": 0}},
    ]
    return over_n_and_j(found.sizes, values, traces, f"Estimate of {symbol(name)}", current, height)


def over_n_and_j(
    sizes: np.ndarray,
    values: np.ndarray,
    layers: list[style.Trace],
    title: str,
    current: tuple[int, int] | None,
    height: int,
) -> go.Figure:
    """Heat maps of `values` [J, N]. They report no clicks, so invisible points lie over them."""
    traces = [
        {"type": "heatmap", "x": sizes, "y": sizes} | style.NO_HOVER | each for each in layers
    ]
    if current:
        traces.append(style.ring(*current, "black"))
    j, n = np.triu_indices(len(sizes))
    hover = "N = %{x}, J = %{y}: %{customdata:.4g}"
    traces.append(style.clickable(sizes[n], sizes[j], values[j, n], hover))
    ends = [sizes[0] - 0.5, sizes[-1] + 0.5]
    limits = {"range": ends, "showgrid": False, "fixedrange": True}
    return style.figure(
        traces,
        height=height,
        xaxis=style.axis("Basis functions N", **limits),
        yaxis=style.axis("Modes kept J", **limits),
        annotations=[style.caption(title, 0)],
        showlegend=False,
    )
