"""A forecast's fan, the chance of a level, a passage time's law, and a backtest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from koopcore.analysis.backtest import BANDS, Backtest
from koopcore.analysis.forecast import Forecast
from koopcore.analysis.passage import Passage
from koopcore.analysis.question import SCENARIOS
from koopcore.data.dataset import Dataset
from koopcore.data.preparation import unprepared
from koopcore.data.remarks import Remarks
from koopcore.fitting.result import FitResult
from koopcore.plots import style, time_axis
from koopcore.plots.series import outline

SECOND = style.SHADES[4]
FAN_DOMAIN = [0, 0.85]
# Paths that run away are followed for this many times the data's range beyond it.
_REACH = 1.0
_FAN = ((0.9, 0.2), (0.5, 0.3))
_PERCENT: dict[str, Any] = {"tickformat": ".3~p", "rangemode": "tozero"}


def recent_rows(ahead: Forecast, data: Dataset) -> np.ndarray:
    """As much of the last record as is drawn before a forecast."""
    steps = min(max(3 * ahead.times[-1] / data.dt, 40), len(data))
    return np.arange(max(data.series[-2], len(data) - int(steps)), len(data))


def _history(result: FitResult, variable: str, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The data's last `rows`, in the original units. A hidden variable has none."""
    data = result.data
    seen = tuple(data.seen_as(result.model.readable))
    if variable not in seen:
        return np.zeros(0), np.zeros(0)

    def recent() -> tuple[np.ndarray, np.ndarray]:
        whole = unprepared(data)
        part = Dataset.from_timeline(whole.timeline().rows(rows), Remarks(), columns=whole.columns)
        stamps, values = outline(part, 600, seen.index(variable))
        return time_axis.placed(data, stamps), values

    return data.memo.get(("recent", len(rows), variable), recent)


def axis_of_time(when: np.ndarray, title: str, **more: Any) -> dict[str, Any]:
    return style.axis(title, **more) | ({"autorange": "reversed"} if when[-1] < when[0] else {})


def timing(ahead: Forecast, data: Dataset) -> tuple[np.ndarray, str]:
    """A forecast's places on the axis of time, and that axis's title."""
    if ahead.dates is None:
        return ahead.times, style.with_unit("Time from the start", ahead.time_unit)
    return time_axis.placed(data, ahead.dates), time_axis.title(data)


def _compared(
    ahead: Forecast, versus: Forecast | None, result: FitResult
) -> list[tuple[str, Forecast, str]]:
    """Each forecast with its name and its colour. An only one needs no name."""
    if versus is None:
        return [("", ahead, style.colour_of(result))]
    return list(zip(SCENARIOS, (ahead, versus), (style.colour_of(result), SECOND), strict=True))


def _window(aheads: Sequence[Forecast], result: FitResult, level: float | None) -> list[float]:
    """The values to show if paths run away: what stays near the data and the start."""
    record = _history(result, aheads[0].variable, np.arange(len(result.data)))[1]
    bands = np.concatenate([np.ravel(ahead.band(0.9)) for ahead in aheads])
    anchors = np.r_[record, aheads[0].mean[0], [] if level is None else level]
    low, high = np.nanmin(anchors), np.nanmax(anchors)
    reach = _REACH * (high - low or abs(high) or 1)
    shown = np.r_[low, high, bands.clip(low - reach, high + reach)]
    return [float(shown.min()), float(shown.max())]


def fan(
    ahead: Forecast,
    result: FitResult,
    level: float | None = None,
    noise_only: Forecast | None = None,
    height: int = 380,
    versus: Forecast | None = None,
) -> go.Figure:
    """The end of the data, the bands that continue it, and beside them the law at the horizon.

    `noise_only` is the same forecast without the parameters' uncertainty, and `versus` that under
    a second scenario. Where paths have run away, a band goes on to the edge of the chart.
    """
    when, across = timing(ahead, result.data)
    compared = _compared(ahead, versus, result)
    aheads = [each for _, each, _ in compared]
    escapes = any(each.escaped.any() for each in aheads)
    low, high = _window(aheads, result, level) if escapes else (-np.inf, np.inf)

    def in_sight(values: np.ndarray) -> np.ndarray:
        return np.where((low <= values) & (values <= high), values, np.nan)

    traces = []
    if ahead.dates is not None:
        past = _history(result, ahead.variable, recent_rows(ahead, result.data))
        traces += [style.line(*past, "Data", style.DATA, 1.3)] * bool(len(past[0]))
    for name, each, colour in compared:
        for share, opacity in _FAN:
            shade = {"fillcolor": style.faint(colour, opacity), "showlegend": not name}
            ends = np.clip(each.band(share), low, high)
            traces.append(style.band(when, ends[0], ends[1], f"{share:.0%}", colour, **shade))
        traces.append(style.line(when, in_sight(each.band(1e-9)[0]), name or "Median", colour))
        traces.append(_at_horizon(each, colour))
    for k, end in enumerate(noise_only.band(0.9) if noise_only else ()):
        name, colour = "90%, noise alone", style.SHADES[1]
        traces.append(style.line(when, in_sight(end), name, colour, 1.6, "dot", showlegend=k == 0))
    shapes = []
    if level is not None:
        traces.append(style.legend_key("Level", style.BY_HAND))
        shapes = [style.rule(level, style.BY_HAND) | {"xref": "paper"}]
    up = style.axis(style.with_unit(ahead.title, ahead.unit))
    return style.figure(
        traces,
        height=height,
        shapes=shapes,
        legend=style.LEGEND | {"traceorder": "normal"},
        yaxis=up | ({"range": [low, high]} if escapes else {}),
        xaxis=axis_of_time(when, across, domain=FAN_DOMAIN),
        xaxis2=style.axis(
            "At the horizon",
            domain=[0.87, 1],
            showticklabels=False,
            showgrid=False,
            rangemode="tozero",
        ),
    )


def _at_horizon(ahead: Forecast, colour: str) -> style.Trace:
    edges, heights = ahead.density()
    side = {
        "xaxis": "x2",
        "showlegend": False,
        "fill": "tozerox",
        "fillcolor": style.faint(colour, 0.3),
    }
    middles = (edges[1:] + edges[:-1]) / 2
    return style.line(heights, middles, "At the horizon", colour, 1.6) | side | style.NO_HOVER


def chance(
    ahead: Forecast,
    result: FitResult,
    level: float | None,
    height: int = 260,
    versus: Forecast | None = None,
) -> go.Figure:
    """Of being above the level at each time, and of having run away if any path does."""
    when, across = timing(ahead, result.data)
    above, escaped = [], []
    for name, each, colour in _compared(ahead, versus, result):
        if level is not None:
            label = name or f"Above {level:.12g}"
            above.append(style.line(when, each.probability(above=level), label, colour))
        if each.escaped.any():
            tint = colour if name else style.ALERT
            escaped.append(
                style.line(when, each.escaped, f"Run away {name[-1:]}".strip(), tint, dash="dot")
            )
    title = "Chance" if escaped or level is None else f"Chance above {level:.12g}"
    return style.figure(
        [*above, *escaped],
        height=height,
        showlegend=bool(escaped),
        xaxis=axis_of_time(when, across, nticks=3),
        yaxis=style.axis(title, **_PERCENT),
    )


def arrivals(
    passage: Passage,
    result: FitResult,
    horizon: float | None = None,
    noise_only: Passage | None = None,
    height: int = 380,
    versus: Passage | None = None,
) -> go.Figure:
    """The chance of having reached the level, against time on a logarithmic axis."""
    ever = min(max(float(passage.arrived[-1]), 1e-300), 1.0)
    ends = [t for p in (0.005, 0.98) if 0 < (t := passage.quantile(p * ever)) < np.inf]
    ends += [horizon] if horizon else []
    times = np.geomspace(min(ends, default=1) / 1.5, max(ends, default=1) * 1.5, 200)
    label = SCENARIOS[0] if versus else "Arrived"
    traces = [style.line(times, passage.probability(times), label, style.colour_of(result))]
    if versus:
        traces.append(style.line(times, versus.probability(times), SCENARIOS[1], SECOND))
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


def track_record(trial: Backtest, result: FitResult, height: int = 380) -> go.Figure:
    """Each past forecast's 90% band, and the value that came."""
    colour, k = style.colour_of(result), BANDS.index(0.9)
    when = time_axis.placed(result.data, trial.when)
    # A band that has run away is drawn as far as anything else is.
    finite = np.r_[trial.actual, trial.bands[np.isfinite(trial.bands)]]
    bands = trial.bands[:, k].clip(finite.min(), finite.max())
    ends = np.pad(bands, ((0, 0), (0, 1)), constant_values=np.nan).ravel()
    traces = [style.line(np.repeat(when, 3), ends, "90% band", style.faint(colour, 0.55), 7)]
    held = trial.inside[:, k]
    for rows, name, tint in ((held, "What came", style.DATA), (~held, "Outside", style.ALERT)):
        traces.append(style.outlined(style.dots(when[rows], trial.actual[rows], name, tint)))
    return style.figure(
        traces,
        y=style.with_unit(trial.column.title, trial.column.unit),
        height=height,
        xaxis=axis_of_time(when, time_axis.title(result.data)),
    )
