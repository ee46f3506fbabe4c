"""Eigenvalues, eigenfunctions, implied timescales and the Markov test."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

from koopcore.analysis.markov import MarkovCheck
from koopcore.analysis.spectrum import Eigensystem, Spectrum, Timescales
from koopcore.fitting.result import FitResult
from koopcore.notation import symbol, unit
from koopcore.operators.blocks import REACH_95
from koopcore.plots import style
from koopcore.plots.tiles import mode_tiles

# Eigenfunctions have mean square 1, and are cut off at this size.
_REACH = 3.5


def eigenvalues(
    found: Spectrum, result: FitResult, plane: bool = False, height: int = 400
) -> go.Figure:
    """Decay rates against mode number or, with `plane`, eigenvalues in the complex plane. The
    data's have 95% bars, but for those that cannot be told from noise."""

    def marks(system: Eigensystem, modes: Any, *look: Any) -> style.Trace:
        across, up = np.arange(1, len(system.rates) + 1), system.rates.real
        if plane:
            across, up = system.values.real, system.values.imag
        return style.dots(across[modes], up[modes], *look)

    def with_bars(modes: np.ndarray, label: str, shape: str) -> style.Trace:
        bars = style.error_bars(REACH_95 * (found.errors if plane else found.rate_errors)[modes])
        trace = marks(found.data, modes, label, style.DATA, 12, shape)
        return trace | {"error_x" if plane else "error_y": bars}

    every, is_kept = slice(None), np.arange(len(found.noise)) < found.kept
    traces = [
        with_bars(is_kept & ~found.noise, f"{found.data_label}, {found.kept} kept", "circle"),
        with_bars(~is_kept & ~found.noise, "Dropped", "circle-open"),
        marks(found.data, found.noise, "Noise", style.DATA, 10, "x-thin-open"),
        marks(found.model, every, found.model_label, style.OPERATOR, 8, "diamond"),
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
        (found.data_label, found.data, style.DATA, 3, "solid"),
        (found.model_label, found.model, style.OPERATOR, 2, "solid"),
    ]
    if found.analytic:
        systems.append(("Analytic", found.analytic, style.TRUTH, 2, "dash"))
    traces = [_bands(found, shown, levels)]
    for label, system, colour, width, dash in systems:
        rows = system.functions[shown.start : shown.stop]
        stacked = np.where(np.abs(rows) < _REACH, rows, np.nan) + levels[: len(rows), None]
        x, y = style.strands(found.x, stacked)
        traces.append(style.line(x, y, label, colour, width, dash, hoverinfo="x+name"))
    remarks = ["<br>noise" if found.noise[k] else "<br>dropped" * (k >= found.kept) for k in shown]
    names = [symbol(f"phi{k + 1}") + remark for k, remark in zip(shown, remarks, strict=True)]
    up = style.axis(
        tickvals=levels, ticktext=names, range=[levels[-1] - _REACH, _REACH], tickfont={"size": 15}
    )
    return style.figure(traces, style.value_title(result.data), height=height, yaxis=up)


def _bands(spectrum: Spectrum, shown: range, levels: np.ndarray) -> style.Trace:
    """The 95% bands of the data's functions, as one trace."""
    assert spectrum.function_errors is not None
    middle, reach = spectrum.data.functions[shown], REACH_95 * spectrum.function_errors[shown]
    low, high = np.clip([middle - reach, middle + reach], -_REACH, _REACH) + levels[:, None]
    x, y = style.strands(np.append(spectrum.x, spectrum.x[::-1]), np.hstack([low, high[:, ::-1]]))
    filled = {"fill": "toself", "fillcolor": style.faint(style.DATA, 0.3)} | style.NO_HOVER
    return style.line(x, y, "95% band", style.DATA, 0) | filled


def timescales(
    found: Timescales, model: Spectrum, result: FitResult, height: int = 420
) -> go.Figure:
    time_unit, times = result.data.time_unit, found.times
    traces = [style.line(times, times, "Timescale = lag", style.faint(style.DATA, 0.6), 1, "dot")]
    for k, values in enumerate(found.values.T, 1):
        if np.isnan(values).all():
            continue
        shape = {"symbol": ("circle", "square", "diamond")[(k - 1) % 3], "size": 9}
        # An interval that is even in the logarithm stays above 0.
        factor = np.exp(np.minimum(REACH_95 * found.errors[:, k - 1] / values, 5))
        bars = style.error_bars(values * (factor - 1))
        bars["arrayminus"] = np.nan_to_num(values * (1 - 1 / factor))
        label = f"Data, mode {k + 1}"
        traces.append(style.beads(times, values, label, style.DATA, marker=shape, error_y=bars))
        if k < len(model.model.rates) and model.model.rates[k].real < 0:
            level = [-1 / model.model.rates[k].real] * 2
            model_line = style.line(times[[0, -1]], level, "Model", style.OPERATOR, dash="dash")
            traces.append(model_line | {"showlegend": k == 1})
    across = style.log_axis(style.with_unit("Lag", time_unit), times)
    title = style.with_unit("Implied timescale" + " by two lags" * found.two_lags, time_unit)
    up = style.log_axis(title, np.outer(found.values, [0.5, 1.5]))
    return style.figure(traces, height=height, xaxis=across, yaxis=up)


def markov(check: MarkovCheck, result: FitResult, height: int = 420) -> go.Figure:
    """A panel for each mode. One that turns shows its real part."""
    times, traces, axes = check.times, [], []
    for k in range(len(check.modes)):
        predicted = check.predicted[:, k].real
        allowed = check.allowed[:, k]
        place = style.on_panel(k)
        low, high = predicted - allowed, predicted + allowed
        traces += [
            style.band(times, low, high, "Allowed", style.DATA, **place),
            style.line(times, predicted, "Predicted from one lag", style.DATA, 2, "dash", **place),
            style.line(times, check.model[:, k].real, "Model", style.OPERATOR, **place),
            style.dots(times, check.measured[:, k].real, "Measured", style.DATA, 11, **place),
        ]
        lowest = min(check.measured.real.min(), check.predicted.real.min(), 0) - 0.1
        up = style.axis("Correlation left" * (k == 0), range=[max(lowest, -1.1), 1.05])
        axes.append((style.log_axis(style.with_unit("Lag", result.data.time_unit), times), up))
    layout = style.panels(axes, 0, len(axes), gutter=0.06)
    titles = [style.caption(f"Mode {mode}", k) for k, mode in enumerate(check.modes)]
    legend, margin = style.LEGEND | {"y": 1.1}, style.MARGIN | {"t": 64}
    return style.figure(
        traces, height=height, annotations=titles, legend=legend, margin=margin, **layout
    )
