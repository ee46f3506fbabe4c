"""A record that changes: its parameters in moving windows, a break, and regimes."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import plotly.graph_objects as go

from koopcore.data.dataset import Dataset
from koopcore.data.stamps import stamps_of
from koopcore.errors import InputError
from koopcore.estimation.uncertainty.constancy import SIGNIFICANCE, p_text
from koopcore.fitting.breaks import Break
from koopcore.fitting.result import FitResult
from koopcore.fitting.rolling import Rolling
from koopcore.notation import symbol
from koopcore.plots import style, time_axis
from koopcore.plots.series import extremes, outline, ribbon

# Unlike in lightness too, and none of them a method's own.
REGIME_COLOURS = ("#3FB6C6", "#C9508F", "#A5794F", "#5668D8")

_PANEL, _GAP, _BUCKETS = 68, 26, 400


class _Panel(NamedTuple):
    title: str
    traces: list[style.Trace]
    axis: dict[str, Any]


def along_record(
    moving: Rolling, broken: Break | None = None, panel_height: int = _PANEL
) -> go.Figure:
    """The data, the slowest timescale, and each free parameter with its 95% band.

    Dashed lines are the whole record's values, or those on each side of a break.
    """
    data = moving.whole.data
    times = time_axis.placed(data, moving.stamps[1])
    stamps, values = outline(data, _BUCKETS)
    series = style.line(time_axis.placed(data, stamps), values, "Data", style.DATA, 1)
    panels = [_Panel(style.value_title(data), [series], {})]
    if np.isfinite(moving.timescales.values).any():
        title = style.with_unit("Slowest timescale", data.time_unit)
        curve = moving.timescales.values, *moving.timescales.interval
        panels.append(_banded(title, moving.timescale_p_value, times, curve, style.OPERATOR))
    colour, ends = style.colour_of(moving.whole), _ends(data)
    for k, name in enumerate(moving.model.parameters):
        if name in moving.whole.params and name not in moving.whole._held:
            curve = moving.estimates[:, k], moving.lows[:, k], moving.highs[:, k]
            unit = moving.whole.units[name]  # One in terms of [x] would need a legend.
            title = style.with_unit(symbol(name), "" if "[" in unit else unit)
            panels.append(_banded(title, moving.p_values[name], times, curve, colour))
            panels[-1].traces.append(_constant(moving.whole, broken, name, ends))
    marks = [*_break_marks(broken)] if broken else []
    return _stacked(data, panels, panel_height, shapes=marks)


def _ends(data: Dataset) -> np.ndarray:
    """The first and last moment, in the order of time."""
    stamps = outline(data, _BUCKETS)[0]
    ends = np.array([stamps.min(), stamps.max()])
    return time_axis.placed(data, ends[::-1] if _runs_backward(data) else ends)


def _runs_backward(data: Dataset) -> bool:
    stamps = data.stamps
    return bool(data.offsets[1] > 1 and stamps is not None and stamps[1] < stamps[0])


def _banded(
    title: str, p_value: float, times: np.ndarray, curve: tuple[np.ndarray, ...], colour: str
) -> _Panel:
    """The axis holds the estimates and a usual band. A wider one runs off the panel."""
    values, low, high = (np.where(np.isfinite(curve[0]), each, np.nan) for each in curve)
    if np.isnan(values).all():
        return _Panel(f"{title}: no window shows it", [], {})
    widths = np.append(values - low, high - values)
    reach = 3 * np.median(widths[widths < np.inf]) if (widths < np.inf).any() else 0
    reach = reach or np.nanmax(np.abs(values)) / 10 or 1
    bottom = max(np.nanmin(np.fmin(low, values)), np.nanmin(values) - reach)
    top = min(np.nanmax(np.fmax(high, values)), np.nanmax(values) + reach)
    low, high = np.clip([low, high], bottom - reach, top + reach)
    traces = [
        ribbon(times, (low + high) / 2, (high - low) / 2, colour),
        style.beads(times, values, "In the window", colour, marker={"size": 4}),
    ]
    return _Panel(
        f"{title}: {_verdict(p_value)}", traces, {"range": [bottom - reach / 20, top + reach / 20]}
    )


def _verdict(p_value: float) -> str:
    if np.isnan(p_value):
        return "too few windows show it to tell"
    if p_value < SIGNIFICANCE:
        return f"<b>moves</b> ({p_text(p_value).replace('<', '&lt;')})"
    return "within chance"


def _constant(whole: FitResult, broken: Break | None, name: str, ends: np.ndarray) -> style.Trace:
    if not (broken and broken.result and broken.stamps is not None):
        return style.line(ends, [whole.params[name]] * 2, "Whole record", style.DATA, 1.4, "dash")
    date = time_axis.placed(whole.data, broken.stamps)[0]
    levels = np.repeat([broken.result.params[side] for side in broken.names()[name]], 2)
    times = np.array([ends[0], date, date, ends[1]])
    return style.line(times, levels, "With the break", style.BY_HAND, 1.8, "dash")


def _break_marks(broken: Break) -> Iterator[style.Trace]:
    """Across every panel: the date, within its 95% interval."""
    if broken.stamps is None:
        return
    placed = time_axis.placed(broken.constant.data, broken.stamps)
    date, first, last = placed.astype(str if placed.dtype.kind == "M" else float).tolist()
    across = {"xref": "x", "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
    shade = {"fillcolor": style.faint(style.BY_HAND), "line": {"width": 0}}
    yield {"type": "rect", "x0": first, "x1": last} | across | shade
    yield {"type": "line", "x0": date, "x1": date, "line": {"color": style.BY_HAND}} | across


def _stacked(data: Dataset, panels: list[_Panel], height: int, **layout: Any) -> go.Figure:
    """Panels on one axis of time, each under its title."""
    traces, axes, titles = [], [], []
    for k, panel in enumerate(panels):
        traces += [trace | style.on_panel(k) | {"showlegend": False} for trace in panel.traces]
        is_last = k + 1 == len(panels)
        across = style.axis(time_axis.title(data) * is_last, showticklabels=is_last)
        across |= {"matches": "x"} if k else {}
        across |= {"autorange": "reversed"} if _runs_backward(data) else {}
        axes.append((across, style.axis(nticks=5, **panel.axis)))
        place = {"x": 0, "xanchor": "left", "font": {"size": 14}}
        titles.append(style.caption(panel.title, k) | place)
    inner, margin = len(panels) * (height + _GAP) - _GAP, style.MARGIN | {"t": _GAP, "b": 48}
    return style.figure(
        traces,
        height=inner + margin["t"] + margin["b"],
        margin=margin,
        showlegend=False,
        annotations=titles,
        **style.panels(axes, _GAP / inner) | layout,
    )


def regimes(result: FitResult, height: int = 170) -> go.Figure:
    """Each variable in the colour of its likeliest regime, over the chance of each regime."""
    data, chances = result.data, result.smoothed.regime
    if chances is None:
        raise InputError("The fit has no regimes to draw. Add them, as in ou+regimes.")
    likeliest, times = chances.argmax(axis=1), time_axis.placed(data, stamps_of(data))
    panels = []
    for column, values in enumerate(data.values.reshape(len(data), -1).T):
        known = np.flatnonzero(np.isfinite(values))
        kept = known[extremes(values[known], 2 * _BUCKETS)]
        # A step takes the colour of the regime in which it was made. None joins two paths.
        joined = np.diff(data.offsets.searchsorted(kept, "right")) == 0
        traces = []
        for k, colour in enumerate(REGIME_COLOURS[: chances.shape[1]]):
            rows, gaps = _runs(kept, joined & (likeliest[kept[1:]] == k))
            shown = np.where(gaps, np.nan, values[rows])
            traces.append(style.line(times[rows], shown, f"Regime {k + 1}", colour, 1.6))
        panels.append(_Panel(style.value_title(data, column), traces, {}))
    if len(data.series) == 2:  # Several series at one time are each in a regime of their own.
        panels.append(_chances(times, chances))
    return _stacked(data, panels, height)


def _runs(rows: np.ndarray, drawn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `rows` at both ends of the steps that are `drawn`, with one more as a gap after a run."""
    arrives, leaves = np.append(False, drawn), np.append(drawn, False)
    counts = np.where(arrives & ~leaves, 2, arrives | leaves)
    repeated = np.repeat(rows, counts)
    return repeated, np.diff(repeated, prepend=-1) == 0


def _chances(times: np.ndarray, chances: np.ndarray) -> _Panel:
    firsts = np.unique(np.linspace(0, len(times), 3 * _BUCKETS, endpoint=False).astype(int))
    means = np.add.reduceat(chances, firsts) / np.diff(firsts, append=len(times))[:, None]
    traces = [
        style.line(times[firsts], style.compact(column), f"Regime {k + 1}", colour, 0)
        | {"stackgroup": "chances", "fillcolor": style.faint(colour, 0.6)}
        for k, (column, colour) in enumerate(zip(means.T, REGIME_COLOURS, strict=False))
    ]
    axis = {"range": [0, 1], "tickformat": ".0%"}
    return _Panel("The chance of each regime, given the whole record", traces, axis)
