"""A forecast's fan, the chance of a level, a passage time's law, and a backtest."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

from koopcore.analysis.backtest import BANDS, Backtest
from koopcore.analysis.forecast import Forecast
from koopcore.analysis.passage import Passage
from koopcore.data.dataset import Dataset
from koopcore.data.preparation import unprepared
from koopcore.data.remarks import Remarks
from koopcore.fitting.result import FitResult
from koopcore.plots import style, time_axis
from koopcore.plots.series import outline

_FAN = ((0.9, 0.2), (0.5, 0.3))
_PERCENT: dict[str, Any] = {"tickformat": ".3~p", "rangemode": "tozero"}


def _history(result: FitResult, variable: str, steps: float) -> tuple[np.ndarray, np.ndarray]:
    """The last record's last `steps`, in the original units. A hidden variable has none."""
    data = result.data
    seen = tuple(data.seen_as(result.model.readable))
    if variable not in seen:
        return np.zeros(0), np.zeros(0)
    rows = np.arange(max(data.series[-2], len(data) - int(min(steps, len(data)))), len(data))

    def recent() -> tuple[np.ndarray, np.ndarray]:
        whole = unprepared(data)
        part = Dataset.from_timeline(whole.timeline().rows(rows), Remarks(), columns=whole.columns)
        stamps, values = outline(part, 600, seen.index(variable))
        return time_axis.placed(data, stamps), values

    return data.memo.get(("recent", len(rows), variable), recent)


def _time_axis(when: np.ndarray, title: str, **more: Any) -> dict[str, Any]:
    return style.axis(title, **more) | ({"autorange": "reversed"} if when[-1] < when[0] else {})


def _timing(ahead: Forecast, data: Dataset) -> tuple[np.ndarray, str]:
    """A forecast's places on the axis of time, and that axis's title."""
    if ahead.dates is None:
        return ahead.times, style.with_unit("Time from the start", ahead.time_unit)
    return time_axis.placed(data, ahead.dates), time_axis.title(data)


def fan(
    ahead: Forecast,
    result: FitResult,
    level: float | None = None,
    noise_only: Forecast | None = None,
    height: int = 380,
) -> go.Figure:
    """The end of the data, the bands that continue it, and beside them the law at the horizon.

    `noise_only` is the same forecast without the parameters' uncertainty.
    """
    colour = style.colour_of(result)
    when, across = _timing(ahead, result.data)
    traces = []
    if ahead.dates is not None:
        past = _history(result, ahead.variable, max(3 * ahead.times[-1] / result.data.dt, 40))
        traces += [style.line(*past, "Data", style.DATA, 1.3)] * bool(len(past[0]))
    for share, opacity in _FAN:
        shade = style.faint(colour, opacity)
        traces.append(style.band(when, *ahead.band(share), f"{share:.0%}", colour, fillcolor=shade))
    traces.append(style.line(when, ahead.band(1e-9)[0], "Median", colour))
    if noise_only:
        for k, end in enumerate(noise_only.band(0.9)):
            name = "90%, noise alone"
            traces.append(
                style.line(when, end, name, style.SHADES[1], 1.6, "dot", showlegend=k == 0)
            )
    edges, heights = ahead.density()
    side: style.Trace = {
        "xaxis": "x2",
        "showlegend": False,
        "fill": "tozerox",
        "fillcolor": style.faint(colour, 0.3),
    }
    middles = (edges[1:] + edges[:-1]) / 2
    traces.append(
        style.line(heights, middles, "At the horizon", colour, 1.6, **side, **style.NO_HOVER)
    )
    shapes = []
    if level is not None:
        traces.append(style.legend_key("Level", style.BY_HAND))
        shapes = [style.rule(level, style.BY_HAND) | {"xref": "paper"}]
    return style.figure(
        traces,
        y=style.with_unit(ahead.title, ahead.unit),
        height=height,
        shapes=shapes,
        legend=style.LEGEND | {"traceorder": "normal"},
        xaxis=_time_axis(when, across, domain=[0, 0.85]),
        xaxis2=style.axis(
            "At the horizon",
            domain=[0.87, 1],
            showticklabels=False,
            showgrid=False,
            rangemode="tozero",
        ),
    )


def chance(ahead: Forecast, result: FitResult, level: float, height: int = 260) -> go.Figure:
    """Of being above the level at each time."""
    when, across = _timing(ahead, result.data)
    curve = style.line(when, ahead.probability(above=level), "Chance", style.colour_of(result))
    return style.figure(
        [curve],
        height=height,
        showlegend=False,
        xaxis=_time_axis(when, across, nticks=3),
        yaxis=style.axis(f"Chance above {level:.12g}", **_PERCENT),
    )


def arrivals(
    passage: Passage,
    result: FitResult,
    horizon: float | None = None,
    noise_only: Passage | None = None,
    height: int = 380,
) -> go.Figure:
    """The chance of having reached the level, against time on a logarithmic axis."""
    ever = min(max(float(passage.arrived[-1]), 1e-300), 1.0)
    ends = [t for p in (0.005, 0.98) if 0 < (t := passage.quantile(p * ever)) < np.inf]
    ends += [horizon] if horizon else []
    times = np.geomspace(min(ends, default=1) / 1.5, max(ends, default=1) * 1.5, 200)
    traces = [style.line(times, passage.probability(times), "Arrived", style.colour_of(result))]
    if noise_only:
        alone = noise_only.probability(times)
        traces.append(style.line(times, alone, "Noise alone", style.SHADES[1], 1.6, "dot"))
    for name, shape in (("median", "circle"), ("mean", "diamond")):
        if times[0] < (t := getattr(passage, name)) < times[-1]:
            colour = style.colour_of(result)
            point = style.dots([t], [passage.probability(t)], name.title(), colour, 12, shape)
            traces.append(style.outlined(point))
    if horizon:
        traces.append(style.line([horizon] * 2, [0, 1], "Horizon", style.BY_HAND, 1.8, "dash"))
    return style.figure(
        traces,
        height=height,
        xaxis=style.log_axis(style.with_unit("Time from the start", passage.time_unit), times),
        yaxis=style.axis(f"Chance of having reached {passage.level:.12g}", **_PERCENT),
    )


def track_record(found: Backtest, result: FitResult, height: int = 380) -> go.Figure:
    """Each past forecast's 90% band, and the value that came."""
    colour, k = style.colour_of(result), BANDS.index(0.9)
    when = time_axis.placed(result.data, found.when)
    ends = np.pad(found.bands[:, k], ((0, 0), (0, 1)), constant_values=np.nan).ravel()
    traces = [style.line(np.repeat(when, 3), ends, "90% band", style.faint(colour, 0.55), 7)]
    held = found.inside[:, k]
    for rows, name, tint in ((held, "What came", style.DATA), (~held, "Outside", style.ALERT)):
        traces.append(style.outlined(style.dots(when[rows], found.actual[rows], name, tint)))
    return style.figure(
        traces,
        y=style.with_unit(found.column.title, found.column.unit),
        height=height,
        xaxis=_time_axis(when, time_axis.title(result.data)),
    )
