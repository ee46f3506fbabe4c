"""A fitted model against its data."""

import numpy as np
import plotly.graph_objects as go

from koopcore.analysis.checks import CoefficientCheck, DensityCheck, ResidualCheck
from koopcore.estimation.uncertainty.autocorrelation import Memory
from koopcore.fitting.result import FitResult
from koopcore.likelihood.predictions import LARGEST_SCORE
from koopcore.models.model import Model
from koopcore.plots import style
from koopcore.plots.fits import coefficient_title
from koopcore.selection.ranking import DECISIVE, Ranking

_CLIPPED = LARGEST_SCORE - 1e-9


def qq(check: ResidualCheck, result: FitResult, height: int = 340) -> go.Figure:
    """Several variables' residuals are independent if the model is right, and are pooled."""
    expected, shown = check.quantiles(150)
    clipped = np.abs(shown) >= _CLIPPED
    traces = [
        style.dots(expected[~clipped], shown[~clipped], "Residuals", style.DATA, 6),
        style.line(
            expected[[0, -1]], expected[[0, -1]], "If the model is right", style.colour_of(result)
        ),
    ]
    if clipped.any():
        count = np.count_nonzero(np.abs(check.scores) >= _CLIPPED)
        label = f"{count:,} clipped at ± {LARGEST_SCORE:g}"
        arrows = np.where(shown[clipped] > 0, "triangle-up", "triangle-down").tolist()
        traces.append(style.dots(expected[clipped], shown[clipped], label, style.ALERT, 9, arrows))
    return style.figure(traces, "Normal quantile", "Residual quantile", height)


def autocorrelation(check: ResidualCheck, result: FitResult, height: int = 340) -> go.Figure:
    return _correlogram(check.memory, "Residuals", result, height)


def clustering(check: ResidualCheck, result: FitResult, height: int = 340) -> go.Figure:
    """Whether the size of one residual foretells the size of the next."""
    return _correlogram(check.clustering, "Sizes of the residuals", result, height)


def _correlogram(memory: Memory, name: str, result: FitResult, height: int) -> go.Figure:
    lags, reach = np.arange(1, len(memory.errors) + 1), 1.96 * memory.errors
    traces = [
        style.band(lags, -reach, reach, "95% band if the model is right", style.colour_of(result)),
        {"type": "bar", "x": lags, "y": memory.correlations, "name": name, "width": 0.45}
        | {"marker": {"color": style.DATA}},
    ]
    return style.figure(traces, "Lag (steps)", "Autocorrelation", height)


def density(check: DensityCheck, result: FitResult, height: int = 340) -> go.Figure:
    counts = check.histogram
    traces, top = [style.bars(counts.edges, counts.density, "Data")], counts.density.max()
    if check.density is not None:
        label = "Long-run law, simulated" if check.simulated else "Stationary law"
        traces.append(style.line(check.x, check.density, label, style.colour_of(result)))
        top = np.clip(check.density.max(initial=0), top, 1.5 * top)
    up = style.axis("Density", range=[0, 1.08 * top])
    return style.figure(
        traces, style.value_title(result.data, check.column), height=height, yaxis=up
    )


def model_free(
    check: CoefficientCheck, result: FitResult, which: str = "drift", height: int = 340
) -> go.Figure:
    """The "drift" or the "diffusion" over one step, from the data alone and from the model."""
    binned = check.drift if which == "drift" else check.diffusion
    low, high = binned.observed + np.outer([-1.96, 1.96], binned.error)
    traces = [
        style.band(check.x, low, high, "95% band", style.DATA, showlegend=False),
        style.dots(check.x, binned.observed, "Data, 95% band", style.DATA, 7),
        style.line(check.x, binned.model, "Model", style.colour_of(result)),
    ]
    up = style.axis(
        coefficient_title(result, which, result.data.columns[check.column]),
        rangemode="tozero",
        zeroline=True,
    )
    return style.figure(
        traces, style.value_title(result.data, check.column), height=height, yaxis=up
    )


def ranking(found: Ranking, current: Model | None = None) -> go.Figure:
    """How far each model's BIC is behind the best, on a scale that shows both 2 and 2,000."""
    scored = [entry for entry in found.candidates if np.isfinite(entry.bic)][::-1]
    behind = np.array([entry.bic - scored[-1].bic for entry in scored])
    titles = [style.text(entry.model.title) for entry in scored]
    points = style.dots(
        np.log1p(behind), titles, "", style.DATA, 13, mode="markers+text", hoverinfo="skip"
    )
    points["marker"]["color"] = [
        style.REFERENCE if e.model == current else style.DATA for e in scored
    ]
    points |= {
        "text": [f"  {gap:,.1f}" if gap else "  best" for gap in behind],
        "textposition": "middle right",
    }
    ticks = np.array([0, DECISIVE, *10.0 ** np.arange(2, 8)])
    across = style.axis(
        "BIC behind the best (lower is better)",
        tickvals=np.log1p(ticks),
        ticktext=[f"{tick:,.0f}" for tick in ticks],
        range=[-0.3, 1.25 * np.log1p(behind.max(initial=10))],
    )
    limit = style.rule(np.log1p(DECISIVE), style.faint(style.DATA, 0.6), "x")
    layout = {"xaxis": across, "yaxis": style.axis(dtick=1), "shapes": [limit], "showlegend": False}
    return style.figure([points], "", "", 100 + 28 * len(scored), **layout)
