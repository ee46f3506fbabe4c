"""Monte Carlo and convergence studies."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from koopcore.notation import symbol
from koopcore.plots import style
from koopcore.studies.convergence import Convergence
from koopcore.studies.monte_carlo import Study

_MOST_INTERVALS = 60
# The shares of a panel's height at which the histogram ends, and the intervals begin.
_PILE_TOP, _ROWS_BOTTOM = 0.3, 0.35


def pile(study: Study, name: str, height: int = 0) -> go.Figure:
    """Each method's estimates of one parameter, one data set to a row, over their histogram.

    The latest intervals are drawn, and those that miss the truth are marked.
    """
    p, truth = study.model.parameters.index(name), study.truth[name]
    everything = study.estimates[..., p]
    spread = np.append(everything[np.isfinite(everything)], truth)
    low, high = np.quantile(spread, [0.01, 0.99])
    low, high = min(low, truth), max(high, truth)
    pad = max((high - low) * 0.45, 1e-9 * abs(truth), 1e-300)
    if len(everything) < 10:
        widths = np.diff(study.intervals[:, :, p])
        pad = (0.6 * widths[np.isfinite(widths)]).max(initial=pad)
    edges = np.linspace(low - pad, high + pad, 41)
    traces, axes, captions, rules = [], [], [], []
    for m, (label, colour) in enumerate(
        zip(study.methods, style.method_colours(study.methods), strict=True)
    ):
        place: style.Trace = style.on_panel(m) | {"showlegend": False}
        shown = slice(-_MOST_INTERVALS, None)
        values, ends = everything[shown, m], study.intervals[shown, m, p].clip(*edges[[0, -1]])
        missed = study.misses[shown, m, p]
        rows = np.arange(1.0, len(values) + 1) / max(len(values) + 1, 20)
        rows = _ROWS_BOTTOM + (1 - _ROWS_BOTTOM) * rows
        counts = np.histogram(everything[np.isfinite(everything[:, m]), m], edges)[0]
        shade = {"fillcolor": style.faint(colour, 0.3), "line": {"width": 0}}
        traces.append(
            style.bars(edges, counts / max(counts.max(), 8) * _PILE_TOP, label, **place, **shade)
        )
        for which, paint, weight in ((~missed, colour, 1), (missed, style.ALERT, 1.7)):
            x = np.pad(ends[which], ((0, 0), (0, 1)), constant_values=np.nan).ravel()
            y, faded = np.repeat(rows[which], 3), style.faint(paint, 0.4 * weight)
            traces.append(style.line(x, y, label, faded, weight, hoverinfo="skip") | place)
            shape = "x" if which is missed else "circle"
            marks = style.dots(values[which], rows[which], label, paint, 5 * weight, shape)
            traces.append(marks | place | {"hoverinfo": "x"})
        last = m + 1 == len(study.methods)
        title = f"Estimate of {symbol(name)}" if last else ""
        across = style.axis(title, range=edges[[0, -1]].tolist(), showticklabels=last)
        axes.append((across, {"visible": False, "range": [0, 1]}))
        captions.append(
            style.caption(style.text(label), m)
            | {"x": 0, "xanchor": "left", "font": {"color": colour, "size": 14}}
        )
        rules.append(style.rule(truth, style.TRUTH, "x", style.panel_id(m)))
    traces += [
        style.legend_key("Truth", style.TRUTH),
        style.dots([None], [None], "95% interval misses", style.ALERT, 8, "x"),
    ]
    height = height or max(90 + 125 * len(axes), 500)
    legend = style.LEGEND | {"x": 1, "xanchor": "right", "y": 1 + 18 / height}
    layout = style.panels(axes, gap=28 / height)
    layout |= {"annotations": captions, "shapes": rules}
    return style.figure(traces, height=height, legend=legend, **layout)


def rmse(
    found: Convergence, name: str, printed: pd.DataFrame | None = None, height: int = 400
) -> go.Figure:
    """RMSE on log scales, with fitted slopes. `printed` adds a paper's `paper_rmse` column."""
    table, slopes = found.table(), found.slopes().set_index(["method", "parameter"]).slope
    methods, traces = found.studies[0].methods, []
    for label, colour in zip(methods, style.method_colours(methods), strict=True):
        rows = table[(table.method == label) & (table.parameter == name)]
        bar = {"type": "data", "array": rows.rmse_se.to_numpy(), "thickness": 1, "width": 2}
        title = f"{style.text(label)}, slope {slopes[label, name]:.2f}"
        x, y = rows[found.variable].to_numpy(), rows.rmse.to_numpy()
        traces.append(style.beads(x, y, title, colour, error_y=bar | {"color": colour}))
        if printed is not None:
            rows = printed[(printed.method == label) & (printed.parameter == name)]
            x, y = rows[["steps", "paper_rmse"]].dropna().to_numpy().T
            marks = style.dots(x, y, "The paper", colour, 13, "circle-open")
            traces.append(marks | {"showlegend": len(traces) == 1})
    title = "Pairs T" if found.variable == "steps" else "Sampling step dt"
    across = style.axis(title, type="log", tickvals=found.values, tickformat=",.3~r")
    up = style.log_axis(f"RMSE of {symbol(name)}", table.rmse[table.parameter == name])
    return style.figure(traces, height=height, xaxis=across, yaxis=up)
