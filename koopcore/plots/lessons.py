"""The figures that only the lessons use."""

import numpy as np
import plotly.graph_objects as go

from koopcore.analysis.spectrum import Spectrum
from koopcore.fitting.result import FitResult
from koopcore.fitting.rolling import Rolling
from koopcore.notation import number, symbol
from koopcore.plots import style
from koopcore.plots.bases import over_histogram
from koopcore.plots.change import along_record
from koopcore.studies.lessons import SIZES, WELL, Cloud, Memory, Swing, fold_timescales

_HEIGHT = 600


def cloud(paths: Cloud) -> go.Figure:
    times = paths.times
    across, up = style.strands(times, paths.paths[:80])
    low, high, average = paths.mean - paths.sd, paths.mean + paths.sd, paths.paths.mean(axis=0)
    traces = [
        style.line(across, up, "Paths", style.faint(style.DATA, 0.3), 0.8) | style.NO_HOVER,
        style.band(times, low, high, "Operator's ± 1 s.d.", style.OPERATOR),
        style.line(times, paths.without_noise, "Without noise", style.BY_HAND, dash="dot"),
        style.line(times, paths.mean, "Operator's mean", style.OPERATOR, 3.5),
        style.outlined(style.dots(times[::2], average[::2], "Average of the paths", style.DATA, 9)),
    ]
    return style.figure(traces, "Time", "x", _HEIGHT)


def slow_modes(modes: Spectrum, result: FitResult) -> go.Figure:
    traces = []
    for k, (function, rate) in enumerate(zip(modes.data.functions, modes.data.rates, strict=False)):
        lifetime = f"lasts {number(-1 / rate.real, -1 / rate.real)}" if k else "lasts forever"
        look = (style.SHADES[k], 3.5, "solid") if k < modes.kept else (style.DATA, 1.2, "dot")
        traces.append(style.line(modes.x, function, f"{symbol(f'phi{k + 1}')} {lifetime}", *look))
    return over_histogram(result, traces, "Eigenfunction φ(x)", (-3, 3), height=_HEIGHT)


def errors_by_size(errors: np.ndarray) -> go.Figure:
    percent = np.minimum(100 * errors, 1000)
    faint = style.faint(style.OPERATOR, 0.4)
    traces = [
        style.dots(np.tile(SIZES, len(errors)), percent.ravel(), "One data set", faint, 7),
        style.line(SIZES, np.median(percent, axis=0), "Median", style.OPERATOR, 3.5),
    ]
    up = style.log_axis("Worst parameter's error", percent, "%")
    return style.figure(
        traces, height=_HEIGHT, xaxis=style.axis("Basis functions N", tickvals=SIZES), yaxis=up
    )


def memory(evidence: Memory) -> go.Figure:
    fits = (
        ("Ignoring noise", evidence.ignoring, style.ALERT),
        ("Allowing for it", evidence.allowing, style.REFERENCE),
    )
    traces = [
        style.line(evidence.lags, curve, f"{label}: κ = {kappa:.2f}", colour, 3.5)
        for label, (kappa, curve), colour in fits
    ]
    traces.append(
        style.outlined(style.dots(evidence.lags, evidence.seen, "Readings", style.DATA, 10))
    )
    up = style.axis("Correlation with an earlier reading", range=[-0.08, 1.04])
    return style.figure(traces, "Lag", height=_HEIGHT, yaxis=up)


def false_term(fits: dict[str, FitResult]) -> go.Figure:
    """The fitted drifts, over each one's interval for c."""
    x = np.linspace(-1.8, 1.8, 121)
    traces = []
    for (method, result), colour in zip(fits.items(), style.method_colours([*fits]), strict=True):
        name, drift = method.title(), result.model.coefficients(x, result.theta)[0]
        traces += [
            style.line(x, drift, name, colour, 3.5),
            style.line(result.interval()["c"], [name] * 2, name, colour, 4, **style.on_panel(1)),
            style.dots([result.params["c"]], [name], name, colour, 14, **style.on_panel(1)),
        ]
    traces.append(style.line(x, WELL["a"] * x - WELL["b"] * x**3, "Truth", style.TRUTH, 2, "dash"))
    drifts = style.axis("x"), style.axis("Drift", range=[-3, 3])
    terms = style.axis("The coefficient c of x⁵, with its 95% interval"), style.axis(range=[-1, 2])
    layout = style.panels([drifts, terms], 0)
    layout["yaxis"]["domain"], layout["yaxis2"]["domain"] = [0.36, 1], [0, 0.22]
    layout["xaxis2"]["autorangeoptions"] = {"include": [-0.3, 0.3]}
    return style.figure(
        traces, height=_HEIGHT, shapes=[style.rule(0, style.TRUTH, "x", "2")], **layout
    )


def swing(evidence: Swing) -> go.Figure:
    traces = [
        style.line(
            evidence.lags, evidence.predicted, "The operator's prediction", style.OPERATOR, 3.5
        ),
        style.outlined(style.dots(evidence.lags, evidence.seen, "Readings", style.DATA, 10)),
    ]
    up = style.axis("Correlation with an earlier reading", range=[-0.85, 1.05])
    return style.figure(traces, "Lag", height=_HEIGHT, yaxis=up)


def slowing(moving: Rolling, pull: float) -> go.Figure:
    """With the true timescale beside the data's, in the second panel."""
    times = moving.stamps[1]
    truth = style.line(times, fold_timescales(pull, times), "Truth", style.TRUTH, 2, "dash")
    return along_record(moving, panel_height=86).add_trace(truth | style.on_panel(1))
