"""Eigenvalues, eigenfunctions and implied timescales."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

from koopcore.analysis.spectrum import Eigensystem, Spectrum, Timescales
from koopcore.fitting.result import FitResult
from koopcore.notation import symbol, unit
from koopcore.plots import style
from koopcore.plots.tiles import mode_tiles

# Eigenfunctions have mean square 1, and are cut off at this size.
_REACH = 3.5


def eigenvalues(
    found: Spectrum, result: FitResult, plane: bool = False, height: int = 400
) -> go.Figure:
    """Decay rates against mode number or, with `plane`, eigenvalues in the complex plane."""

    def marks(system: Eigensystem, modes: slice, *look: Any) -> style.Trace:
        across, up = np.arange(1, len(system.rates) + 1), system.rates.real
        if plane:
            across, up = system.values.real, system.values.imag
        return style.dots(across[modes], up[modes], *look)

    every, kept, dropped = slice(None), slice(found.kept), slice(found.kept, None)
    traces = [
        marks(found.data, kept, f"{found.data_label}, {found.kept} kept", style.DATA, 13),
        marks(found.data, dropped, "Data, dropped", style.DATA, 13, "circle-open"),
        marks(found.model, every, "Model", style.OPERATOR, 8, "diamond"),
    ]
    if found.analytic:
        traces.append(marks(found.analytic, every, "Analytic", style.TRUTH, 20, "line-ew-open"))
    if plane:
        return style.figure(traces, "Real part of λ", "Imaginary part of λ", height)
    per_time = unit([(result.data.time_unit, -1)]) if result.data.time_unit else ""
    across = style.axis("Mode", dtick=1 + len(found.data.values) // 7)
    up = style.with_unit("Generator eigenvalue ln|λ| / t", per_time)
    return style.figure(traces, y=up, height=height, xaxis=across)


def eigenfunctions(
    found: Spectrum, result: FitResult, first: int = 1, height: int = 400
) -> go.Figure:
    """Up to four modes from number `first`, counting from 1, each about its own zero line.

    A system's are pictures: the data's over the model's, with modulus and phase for a complex one.
    """
    if found.plane:
        return mode_tiles(found, first, height)
    total = len(found.data.functions)
    shown = range(max(min(first - 1, total - 4), 0), total)[:4]
    levels = -1.4 * _REACH * np.arange(len(shown))
    systems = [
        (found.data_label, found.data, style.DATA, 4.5, "solid"),
        ("Model", found.model, style.OPERATOR, 2, "solid"),
    ]
    if found.analytic:
        systems.append(("Analytic", found.analytic, style.TRUTH, 2, "dash"))
    traces = []
    for label, system, colour, width, dash in systems:
        rows = system.functions[shown.start : shown.stop]
        stacked = np.where(np.abs(rows) < _REACH, rows, np.nan) + levels[: len(rows), None]
        x, y = style.strands(found.x, stacked)
        traces.append(style.line(x, y, label, colour, width, dash, hoverinfo="x+name"))
    names = [symbol(f"phi{k + 1}") + ("" if k < found.kept else "<br>dropped") for k in shown]
    up = style.axis(
        tickvals=levels, ticktext=names, range=[levels[-1] - _REACH, _REACH], tickfont={"size": 15}
    )
    return style.figure(traces, style.value_title(result.data), height=height, yaxis=up)


def timescales(
    found: Timescales, model: Spectrum, result: FitResult, height: int = 420
) -> go.Figure:
    time_unit, times = result.data.time_unit, found.times
    traces = [style.line(times, times, "Timescale = lag", style.faint(style.DATA, 0.6), 1, "dot")]
    for k, values in enumerate(found.values.T, 1):
        if np.isnan(values).all():
            continue
        shape = {"symbol": ("circle", "square", "diamond")[(k - 1) % 3], "size": 9}
        traces.append(style.beads(times, values, f"Data, mode {k + 1}", style.DATA, marker=shape))
        if k < len(model.model.rates) and model.model.rates[k].real < 0:
            level = [-1 / model.model.rates[k].real] * 2
            own = style.line(times[[0, -1]], level, "Model", style.OPERATOR, dash="dash")
            traces.append(own | {"showlegend": k == 1})
    across = style.log_axis(style.with_unit("Lag", time_unit), times)
    title = style.with_unit("Implied timescale" + " by two lags" * found.two_lags, time_unit)
    up = style.log_axis(title, np.outer(found.values, [0.5, 1.5]))
    return style.figure(traces, height=height, xaxis=across, yaxis=up)
