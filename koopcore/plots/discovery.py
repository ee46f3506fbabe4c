"""What a search for a model found."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

from koopcore.plots import style
from koopcore.selection.discovery.candidate import Candidate
from koopcore.selection.discovery.result import Discovery


def scores(discovery: Discovery, height: int = 300) -> go.Figure:
    """Each candidate's score against its number of terms, on a scale that shows 2 and 2,000."""
    rows = [(k + 1, entry) for k, entry in enumerate(discovery.candidates) if entry.fitted]
    top = max(entry.score for _, entry in rows)

    def points(some: list[tuple[int, Candidate]], *look: Any) -> list[style.Trace]:
        behind = np.array([top - entry.score for _, entry in some])
        hover = [f"Row {k}: {gap:,.1f} behind" for (k, _), gap in zip(some, behind, strict=True)]
        x = [entry.terms for _, entry in some]
        trace = style.dots(x, -np.log1p(behind), *look, hovertext=hover, hoverinfo="text")
        return [trace] * bool(some)

    sound = [row for row in rows[1:] if row[1].passes and row[1].stable]
    traces = [
        *points([row for row in rows[1:] if row not in sound], "Fails", style.DATA, 9, "x-open"),
        *points(sound, "Passes", style.DATA, 9),
        *points(rows[:1], "Chosen", style.REFERENCE, 15, "star"),
    ]
    ticks = np.array([0, 3, *10.0 ** np.arange(1, 8)])
    labels = [f"{-tick:z,.0f}" for tick in ticks]
    up = style.axis("Score, less the highest", tickvals=-np.log1p(ticks), ticktext=labels)
    across = style.axis("Terms in the drift", dtick=1 + max(e.terms for _, e in rows) // 10)
    return style.figure(traces, height=height, xaxis=across, yaxis=up)


def before_and_after(discovery: Discovery, check: str, height: int = 300) -> go.Figure:
    """The residuals of the linear model and of the best: "memory", "clustering" or "tails"."""
    looks = ("Linear", style.DATA), ("Chosen", style.REFERENCE)
    if check == "tails":
        curves = [each.quantiles(60) for each in discovery.residuals]
        ends = curves[1][0][[0, -1]]
        traces = [style.line(ends, ends, "", style.DATA, 1, "dash", showlegend=False)]
        traces += [style.dots(*xy, *look, 5) for xy, look in zip(curves, looks, strict=True)]
        return style.figure(traces, "Tails: normal quantile", "Residual quantile", height)
    tests = [getattr(each, check) for each in discovery.residuals]
    lags, reach = np.arange(1, len(tests[1].errors) + 1), 1.96 * tests[1].errors
    traces = [style.band(lags, -reach, reach, "95% band", style.REFERENCE, showlegend=False)]
    traces += [
        style.beads(np.arange(1, len(test.errors) + 1), test.correlations, *look, 1.5)
        for test, look in zip(tests, looks, strict=True)
    ]
    up = "Correlation of " + ("residuals" if check == "memory" else "their sizes")
    return style.figure(traces, f"{check.title()}: lag (steps)", up, height)
