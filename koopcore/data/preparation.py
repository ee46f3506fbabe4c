"""What people do to a series before a fit: cut, transform, remove a trend or a cycle, thin."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import time, timedelta
from typing import Any

import numpy as np
import pandas as pd

from koopcore.data.calendars import (
    TIME_UNITS,
    YEAR,
    clock_text,
    dated_clock,
    step_in_unit,
    units_per_year,
)
from koopcore.data.dataset import Dataset
from koopcore.data.future import moments_of
from koopcore.data.inputs import INTERPOLATIONS
from koopcore.data.remarks import Remarks, counted, quoted
from koopcore.data.sampling import commonest_step
from koopcore.data.timeline import Timeline, offsets_of, path_numbers, positions, step_text
from koopcore.data.transforms import Moments, Pattern, Transform, applied, epoch_seconds, undone
from koopcore.data.variables import Variable
from koopcore.errors import InputError, require_choice

MOST_HARMONICS = 6  # enough to give each month of a year its own mean


@np.errstate(all="ignore")  # an overflow is refused below
def prepare(
    data: Dataset,
    *,
    window: tuple[Any, Any] | None = None,
    log: bool = False,
    scale: float = 1.0,
    shift: float = 0.0,
    detrend: bool = False,
    season: float | None = None,
    thin: int = 1,
    interpolate: bool | str = False,
) -> Dataset:
    """Apply the steps in the order of the arguments, each adding a note.

    The result remembers them, so that forecasts come in the original units.

    Args:
        window: (start, end), both included, either None; in the data's own stamps.
        log: take the natural logarithm.
        scale, shift: replace x by scale * x + shift.
        detrend: remove the least-squares line in time, keeping the mean.
        season: remove the mean cycle of this period in time units, keeping the mean.
        thin: keep every `thin`th value of each path.
        interpolate: fill in missing inputs: "linear" or True for a line, "hold" for the last value.
    """
    scale, shift = _finite(scale, "scale"), _finite(shift, "shift")
    if scale == 0:
        raise InputError("A scale of 0 leaves nothing to fit. Choose another.")
    if _finite(thin, "thinning") < 1 or thin != int(thin):
        raise InputError(f"Cannot thin by {quoted(thin)}. Give a whole number, 1 or more.")
    if window is not None and (not isinstance(window, tuple | list) or len(window) != 2):
        raise InputError("The window must be a pair (start, end); either may be None.")
    cuts = window is not None and any(end is not None for end in window)
    transforms = log or (scale, shift) != (1, 0) or detrend or season is not None
    if not (cuts or transforms or thin > 1 or interpolate):
        return data

    remarks = Remarks(list(data.notes), list(data.doubts))
    line = data.timeline()
    columns = list(data.columns)
    if (log or detrend or season is not None) and any(column.wrap for column in columns):
        raise InputError("An angle has no logarithm, trend or mean cycle. Leave those out.")
    if interpolate:
        line = _interpolated(line, "linear" if interpolate is True else interpolate, remarks)
    if window is not None and cuts:
        line = _windowed(line, window, remarks)
    if log:
        line = replace(line, values=_logarithm(line.values))
        columns = [replace(column, title=f"log {column.title}", unit="") for column in columns]
        remarks.note("Took the natural logarithm.")
    if (scale, shift) != (1, 0):
        line = replace(line, values=scale * line.values + shift)
        columns = [_rescaled(column, scale, shift) for column in columns]
        remarks.note(f"Replaced each value x by {scale:g} x {'-+'[shift >= 0]} {abs(shift):g}.")
    patterns: Sequence[Pattern | None] = [None] * len(columns)
    if detrend or season is not None:
        line, patterns = _without_pattern(line, detrend, season, remarks)
    for i, old in enumerate(data.columns if transforms else ()):
        done = Transform(old.title, old.unit, old.wrap, bool(log), scale, shift, patterns[i])
        columns[i] = replace(columns[i], transforms=(*old.transforms, done))
    if line.repeats and transforms:
        line = _with_repeats_prepared(line, [column.transforms[-1] for column in columns])
    if np.isinf(line.values).any() or np.isnan(line.values).all():
        raise InputError("The prepared values overflow. Choose a smaller scale.")
    if thin > 1:
        line = _thinned(line, int(thin), remarks)
    return Dataset.from_timeline(
        line, remarks, truth=None if transforms else data.truth, columns=columns
    )


def _interpolated(line: Timeline, kind: str, remarks: Remarks) -> Timeline:
    require_choice("interpolation", kind, INTERPOLATIONS)
    inputs = line.inputs.filled(held=kind == "hold")
    if count := np.isfinite(inputs.table).sum() - np.isfinite(line.inputs.table).sum():
        how = "the last one before" if kind == "hold" else "a line between its neighbours"
        remarks.note(f"Filled in {counted(count, 'missing input')}, each from {how}.")
    if repeats := line.repeats:
        firsts = inputs.table[inputs.rows[repeats.rows]] if inputs else repeats.inputs
        repeats = repeats._replace(
            inputs=np.where(np.isnan(repeats.inputs), firsts, repeats.inputs)
        )
    return replace(line, inputs=inputs, repeats=repeats)


def _with_repeats_prepared(line: Timeline, steps: list[Transform]) -> Timeline:
    assert line.repeats
    rows, values = line.repeats[:2]
    stamps = None if line.stamps is None else line.stamps[rows]
    when, table = Moments(line.clock()[rows], epoch_seconds(stamps)), values.reshape(len(rows), -1)
    if steps[0].log:
        _logarithm(values)
    columns = [applied([step], x, when) for step, x in zip(steps, table.T, strict=True)]
    prepared = np.column_stack(columns).reshape(values.shape)
    return replace(line, repeats=line.repeats._replace(values=prepared))


def unprepared(data: Dataset) -> Dataset:
    """The same rows in their original units, with any trend and cycle put back."""

    def restore() -> Dataset:
        when, table = moments_of(data), data.values.reshape(len(data), -1)
        values = [undone(c.transforms, x, when) for c, x in zip(data.columns, table.T, strict=True)]
        restored = np.column_stack(values).reshape(data.values.shape)
        line = replace(data.timeline(), values=restored, repeats=None)
        return Dataset.from_timeline(line, Remarks(), columns=[c.original for c in data.columns])

    changed = any(column.transforms for column in data.columns)
    return data.memo.get("unprepared", restore) if changed else data


def known_by(data: Dataset, count: int) -> Dataset:
    """The first `count` values, with any trend and cycle estimated from those alone."""
    past, transforms = data.head(count), data.columns[0].transforms
    if not any(step.pattern for step in transforms):
        return past
    past = unprepared(past)
    for step in transforms:
        trend, period = (step.pattern.trend, step.pattern.period) if step.pattern else (False, None)
        past = prepare(
            past, log=step.log, scale=step.scale, shift=step.shift, detrend=trend, season=period
        )
    return past


def _rescaled(column: Variable, scale: float, shift: float) -> Variable:
    ends = sorted(scale * end + shift for end in column.wrap or ())
    return replace(
        column, unit=column.unit * (scale == 1), wrap=(ends[0], ends[1]) if ends else None
    )


def _finite(value: Any, what: str) -> float:
    if isinstance(value, int | float | np.integer | np.floating) and -1e308 < value < 1e308:
        return float(value)
    raise InputError(f"The {what} must be a finite number, not {quoted(value)}.")


def _windowed(line: Timeline, window: Any, remarks: Remarks) -> Timeline:
    stamps = line.clock() if line.stamps is None else line.stamps
    start, end = window
    if stamps.dtype.kind == "m" and not any(map(_is_clock_time, window)):
        stamps = line.clock()  # Numbers count from the first value.
    if stamps.dtype.kind == "M":
        inside = np.ones(len(stamps), bool)
        if start is not None:
            inside &= stamps >= _period(start)[0]
        if end is not None:
            inside &= stamps <= _period(end)[1]
    elif stamps.dtype.kind == "m":
        low = stamps.min() if start is None else _clock_time(start)
        high = stamps.max() if end is None else _clock_time(end)
        inside = (stamps >= low) & (stamps <= high)
    else:
        low = -math.inf if start is None else _number(start)
        high = math.inf if end is None else _number(end)
        if start is not None and end is not None:  # ages may be given oldest first
            low, high = sorted((low, high))
        slack = 8 * np.spacing(np.abs(stamps).max())
        inside = (stamps >= low - slack) & (stamps <= high + slack)
    kept = np.flatnonzero(inside)
    if not len(kept):
        ends = np.array([stamps.min(), stamps.max()])
        first, last = (
            map(clock_text, ends) if ends.dtype.kind == "m" else pd.Index(ends).astype(str)
        )
        raise InputError(f"The window holds no values. Choose one between {first} and {last}.")
    span = f"{'the start' if start is None else start} to {'the end' if end is None else end}"
    remarks.note(f"Kept the {counted(len(kept), 'value')} from {span}.")
    return _on_own_calendar(line, kept, remarks) or line.window(kept)


def _on_own_calendar(line: Timeline, rows: np.ndarray, remarks: Remarks) -> Timeline | None:
    """The rows on their own clock, if their dates keep another calendar than the whole series."""
    stamps, unit = line.stamps, line.time_unit
    if stamps is None or stamps.dtype.kind != "M" or unit not in TIME_UNITS or line.inputs:
        return None
    joined = stamps[1:] > stamps[:-1]
    inside = joined[rows[:-1]] & (np.diff(rows) == 1)
    # Monday to Friday of one week look like calendar days.
    enough = inside.sum() >= (7 if np.ptp(stamps[rows]) >= np.timedelta64(21, "D") else 20)
    if not enough or any("step was set to" in note for note in remarks.notes):
        return None
    whole = dated_clock(stamps, joined, np.zeros_like(joined))
    part = dated_clock(stamps[rows], inside, np.zeros_like(inside))
    if part.uneven or (part.step, part.unit, False) == (whole.step, whole.unit, whole.uneven):
        return None
    if not math.isclose(step_in_unit(whole, unit), line.dt):  # thinned, or rescaled by hand
        return None
    # A break that the old calendar does not explain has another cause, and stays.
    broken = (np.diff(path_numbers(line.offsets)) > 0) & whole.linked
    dt = step_in_unit(part, unit)
    said = f"The window has its own calendar, with a step of {step_text(dt, unit)}. {part.rhythm}"
    remarks.note(said.strip())
    return replace(
        line.rows(rows, broken=False),
        offsets=offsets_of(part.linked & ~broken[rows[:-1]]),
        times=line.clock()[rows[0]] + part.times * (dt / part.step),
        dt=dt,
        uneven=False,
    )


def _period(date: Any) -> tuple[np.datetime64, np.datetime64]:
    """The first and last instant of a date: '2020' and '2020-03' are whole periods."""
    text = str(date).strip()
    try:
        if re.fullmatch(r"\d{4}(-\d\d){0,2}", text):
            period = np.datetime64(text)
            return period.astype("M8[us]"), (period + 1).astype("M8[us]") - 1
        if re.match(r"\d{4}-\d\d-\d\d[T ]", text):
            instant = pd.to_datetime(text, format="ISO8601", utc=True).tz_convert(None).to_numpy()
            return instant, instant
    except ValueError:
        pass
    raise InputError(f"The window needs dates such as 2020-12-31, not {quoted(date)}.")


def _is_clock_time(value: Any) -> bool:
    return isinstance(value, timedelta | np.timedelta64 | time) or (
        isinstance(value, str) and ":" in value
    )


def _clock_time(value: Any) -> np.timedelta64:
    """A time of day or a duration, such as '10:30' or '10:30:15'."""
    text = str(value).strip() if _is_clock_time(value) else ""
    try:
        length = pd.Timedelta(f"{text}:00" if text.count(":") == 1 else text)
    except (ValueError, OverflowError):
        length = pd.NaT
    if length is pd.NaT:
        raise InputError(
            f"The window needs two times such as 10:30:00, or two numbers, not {quoted(value)}."
        )
    return length.to_timedelta64()


def _number(value: Any) -> float:
    try:
        return _finite(float(value), "end of a window")
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"The times are numbers, so the window needs numbers, not {quoted(value)}."
        ) from None


def _logarithm(values: np.ndarray) -> np.ndarray:
    if bad := np.count_nonzero(values <= 0):
        raise InputError(
            f"The logarithm needs positive values, but the series has {counted(bad, 'value')} at "
            f"or below 0, down to {np.nanmin(values):g}. Choose a window without them, or no "
            "logarithm."
        )
    return np.log(values)


def _calendar_time(line: Timeline, period: float) -> tuple[float | None, float]:
    """Time units per second, if a cycle must keep to the calendar, and the step. Trading days
    would drift."""
    stamps = line.stamps
    if stamps is None or stamps.dtype.kind != "M" or line.time_unit not in TIME_UNITS:
        return None, line.dt
    per_year = units_per_year(line.time_unit)
    years = (stamps - stamps.min()) / np.timedelta64(1, "D") / 365.25
    steps = np.abs(np.diff(years))
    step = float(np.median(steps)) * per_year if len(steps) else 0.0
    # Months are even on the data's own clock, and a step set by hand has left the calendar.
    if line.dt >= per_year / 13 or not 0.6 < step / line.dt < 1.1 or period < 2 * step:
        return None, line.dt
    return per_year / YEAR, step


def _without_pattern(
    line: Timeline, detrend: bool, season: Any, remarks: Remarks
) -> tuple[Timeline, list[Pattern]]:
    """Trend and cycle are fitted together, since each would bias the other."""
    when = Moments(line.clock(), epoch_seconds(line.stamps))
    period = None if season is None else _finite(season, "season")
    pace, step = (None, line.dt) if period is None else _calendar_time(line, period)
    ticks = when.seconds if pace and when.seconds is not None else when.clock
    span, harmonics = float(np.ptp(ticks)) * (pace or 1), 0
    if period is not None:
        if not 2 * step <= period * (1 + 1e-9) or span + 1.5 * step < 2 * period:
            raise InputError(
                f"A season of {period:g} must span at least two steps and fit twice into the "
                f"data, which covers {step_text(span, line.time_unit)}."
            )
        harmonics = min(MOST_HARMONICS, int(period / step / 2 + 1e-6))
        remarks.note(
            f"Removed the mean cycle of period {step_text(period, line.time_unit)} "
            f"({counted(harmonics, 'harmonic')}), keeping the mean."
        )
    shape = Pattern(float(ticks[0]), span or 1.0, pace, period, harmonics, bool(detrend))
    values, terms, patterns = line.values.copy(), shape.terms(when), []
    for column in values.reshape(len(values), -1).T:
        known = np.isfinite(column)
        design = terms[:, known]
        design -= (means := design.mean(axis=1, keepdims=True))
        # The sine at two steps per cycle is zero but for rounding, and the cut-off discards it.
        centred = column[known] - column[known].mean()
        weights = np.linalg.lstsq(design @ design.T, design @ centred, rcond=1e-6)[0]
        column[known] -= weights @ design
        patterns.append(replace(shape, weights=tuple(weights), mean=weights @ means[:, 0]))
    if detrend:
        slopes = ", ".join(f"{each.weights[-1] / each.span:.4g}" for each in patterns)
        remarks.note(f"Removed a linear trend of {slopes} per unit of time, keeping the mean.")
    return replace(line, values=values), patterns


def _thinned(line: Timeline, every: int, remarks: Remarks) -> Timeline:
    longest = int(np.diff(line.offsets).max())
    if every >= longest:
        raise InputError(
            f"Thinning by {every:,} leaves no pairs, as the longest path has "
            f"{counted(longest, 'value')}. Choose a smaller number."
        )
    thinned = line.rows(np.flatnonzero(positions(line.offsets) % every == 0), broken=False)
    dt = line.dt * every
    if line.uneven:
        dt = commonest_step(np.diff(thinned.clock())[np.diff(path_numbers(thinned.offsets)) == 0])
    remarks.note(f"Kept one value in {every:,}, so the step is {step_text(dt, line.time_unit)}.")
    return replace(thinned, dt=dt)
