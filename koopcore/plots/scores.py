"""VAMP-2 scores against N, and over N and J."""

import numpy as np
import plotly.graph_objects as go

from koopcore.operators.basis import BASES
from koopcore.plots import style
from koopcore.plots.bases import over_n_and_j
from koopcore.selection.score import ScoreCurves, ScoreMap

_COLOURS = (*style.SHADES, "#8A9A1B", "#6A9FB5")
_MARKS = ("circle", "square", "diamond", "x", "triangle-up", "triangle-down", "star", "cross")


def _reach(held_out: np.ndarray, *others: np.ndarray) -> list[float]:
    """The range of the axis. An overfitted basis can score far below the constant's 1."""
    top = np.nanmax([np.nanmax(each) for each in (held_out, *others)])
    low = max(np.nanmin(held_out), 1.0) if top > 1 else np.nanmin(held_out)
    return [low - 0.06 * (top - low), top + 0.06 * (top - low) + 1e-6]


def scores(
    curves: ScoreCurves, current: tuple[str, int] | None = None, height: int = 460
) -> go.Figure:
    """Held-out scores of each family. The `current` one, or a lone one, also has its error and its
    training score."""
    family, n = current or (next(iter(curves.families)), 0)
    train, test, errors = curves.families[family]
    alone, traces = len(curves.families) == 1, []
    for k, (name, curve) in enumerate(curves.families.items()):
        title, colour = "Held out" if alone else BASES[name].title, _COLOURS[k % len(_COLOURS)]
        marker = {"symbol": _MARKS[k % len(_MARKS)], "size": 8}
        hover = f"{title}, N = %{{x}}: %{{y:.3f}}<extra></extra>"
        width = 3.5 if name == family else 1.3
        traces.append(
            style.beads(
                curves.ns, curve[1], title, colour, width, marker=marker, hovertemplate=hover
            )
        )
        if name == family:
            band = style.band(curves.ns, test - errors, test + errors, "± 1 error", colour)
            label = "Training" if alone else "Training, this family"
            family_traces = [
                band,
                style.line(curves.ns, train, label, colour, 2, "dash", **style.NO_HOVER),
            ]
    if n in curves.ns:
        traces.append(style.ring(n, test[curves.ns == n][0]))
    held_out = np.array([curve[1] for curve in curves.families.values()])
    up = style.axis("VAMP-2 score", range=_reach(held_out, train), fixedrange=True)
    legend = style.LEGEND if alone else {"font": {"size": 13}}
    margin = style.MARGIN | ({} if alone else {"t": 12})
    across = style.axis("Basis functions N", fixedrange=True)
    return style.figure(
        [*family_traces, *traces],
        height=height,
        xaxis=across,
        yaxis=up,
        legend=legend,
        margin=margin,
    )


def score_map(
    grid: ScoreMap, current: tuple[int, int] | None = None, height: int = 340
) -> go.Figure:
    low, high = _reach(grid.scores)
    cells: style.Trace = {"z": grid.scores.T, "zmin": low, "zmax": high, "colorscale": "Viridis"}
    cells["colorbar"] = {"thickness": 10, "outlinewidth": 0}
    title = "Held-out VAMP-2 score"
    return over_n_and_j(grid.sizes, grid.scores.T, [cells], title, current, height)
