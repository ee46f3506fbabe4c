"""Put observations in time order and cut them into unbroken paths."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from koopcore.data.calendars import TIME_UNITS, dated_clock, step_in_unit
from koopcore.data.inputs import Inputs, on_clock
from koopcore.data.remarks import Remarks, counted
from koopcore.data.sampling import Clock, numeric_clock
from koopcore.data.variables import Variable
from koopcore.errors import InputError, require_choice


class Repeats(NamedTuple):
    """Further readings at the times of these `rows`, with their own `values` and `inputs`.

    `note` is the sentence that says that they are left out.
    """

    rows: np.ndarray
    values: np.ndarray
    inputs: np.ndarray
    note: str

    def at(self, kept: np.ndarray) -> "Repeats | None":
        """For only these rows of the data."""
        if not (stay := np.isin(self.rows, kept)).any():
            return None
        rows = np.searchsorted(kept, self.rows[stay])
        return Repeats(rows, self.values[stay], self.inputs[stay], self.note)


class Source(NamedTuple):
    """Rows as they were given. `paths` numbers each one's series, and `labels` names those."""

    values: np.ndarray
    paths: np.ndarray
    stamps: np.ndarray | None = None
    labels: Sequence[str] | None = None
    inputs: np.ndarray | None = None
    input_columns: tuple[Variable, ...] = ()

    def labels_of(self, paths: np.ndarray) -> tuple[str, ...]:
        return tuple(self.labels[k] if self.labels else str(k + 1) for k in paths.tolist())


@dataclass(frozen=True)
class Timeline:
    """The arrays and the clock of a `Dataset`, which describes the fields."""

    values: np.ndarray
    offsets: np.ndarray
    dt: float
    time_unit: str = ""
    times: np.ndarray | None = None
    stamps: np.ndarray | None = None
    uneven: bool = False
    dt_assumed: bool = False
    series: np.ndarray | None = None
    labels: tuple[str, ...] = ()
    inputs: Inputs = field(default_factory=Inputs)
    repeats: Repeats | None = None

    def rows(self, kept: np.ndarray, broken: bool = True) -> "Timeline":
        """Only these rows. A path is `broken` where some are left out, or else goes on."""
        paths = path_numbers(self.offsets)[kept]
        series = paths if self.series is None else path_numbers(self.series)[kept]
        joined, ends = np.diff(paths) == 0, offsets_of(np.diff(series) == 0)
        return replace(
            self,
            values=self.values[kept],
            offsets=offsets_of(joined & (np.diff(kept) == 1) if broken else joined),
            series=ends,
            times=self.clock()[kept],
            stamps=None if self.stamps is None else self.stamps[kept],
            labels=self.labels and tuple(self.labels[k] for k in series[ends[:-1]]),
            inputs=self.inputs.at(kept),
            repeats=self.repeats and self.repeats.at(kept),
        )

    def window(self, kept: np.ndarray) -> "Timeline":
        """Only these rows. A series that loses its start loses the inputs up to there too."""
        line = self.rows(kept, broken=False)
        assert line.series is not None
        firsts = line.series[:-1]
        cut = ~np.isin(kept[firsts], self.offsets if self.series is None else self.series)
        return replace(line, inputs=line.inputs.starting_at(firsts[cut]))

    def clock(self) -> np.ndarray:
        return positions(self.offsets) * self.dt if self.times is None else self.times


def offsets_of(linked: np.ndarray) -> np.ndarray:
    """Where each path starts, and the last one ends, given which neighbours form a pair."""
    return np.r_[0, np.flatnonzero(~linked) + 1, len(linked) + 1]


def path_numbers(offsets: np.ndarray) -> np.ndarray:
    """The path that each value belongs to."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def positions(offsets: np.ndarray) -> np.ndarray:
    """The place of each value within its path."""
    return np.arange(offsets[-1]) - np.repeat(offsets[:-1], np.diff(offsets))


def wrapped(values: np.ndarray, wraps: Sequence[tuple[float, float] | None]) -> np.ndarray:
    """With each angle in its range. The variables lie along the last axis."""
    values = values.copy() if any(wraps) else values
    for i, circle in enumerate(wraps):
        if circle:
            values[..., i] = (values[..., i] - circle[0]) % (circle[1] - circle[0]) + circle[0]
    return values


def shortest(moves: np.ndarray, wraps: Sequence[tuple[float, float] | None]) -> np.ndarray:
    """Moves (d, ...) with each angle's taken the short way round. It may change `moves`."""
    for i, circle in enumerate(wraps):
        if circle:
            moves[i] -= (circle[1] - circle[0]) * np.round(moves[i] / (circle[1] - circle[0]))
    return moves


def _in_any(flags: np.ndarray) -> np.ndarray:
    """For each row, whether any of its variables is flagged."""
    return flags if flags.ndim == 1 else np.logical_or.reduce(flags, axis=1)


def in_row_order(source: Source, dt: float | None, unit: str, remarks: Remarks) -> Timeline:
    """Paths that have no time stamps: each value is one step after the last."""
    if dt is None:
        remarks.doubt("There are no times, so a step of 1 was assumed. Give dt to set the step.")
    order = _by_path(source.paths, np.arange(len(source.paths)))
    values, paths = _taken(source.values, order), _taken(source.paths, order)
    offsets = offsets_of(np.diff(paths) == 0)
    line = Timeline(values, offsets, dt or 1.0, unit, dt_assumed=dt is None)
    line = replace(line, labels=source.labels_of(paths[offsets[:-1]]))
    if source.inputs is not None:
        table, rows = source.inputs[order], np.arange(len(order))
        inputs = Inputs(source.input_columns, table, line.clock(), None, order, offsets, rows)
        line = replace(line, inputs=inputs)
    present = _present(values, remarks)
    if present.all():
        return line
    line = line.rows(np.flatnonzero(present))
    assert line.series is not None
    _note_breaks(len(line.offsets) - len(line.series), remarks)
    return line


def in_time_order(
    source: Source, dt: float | None, unit: str, remarks: Remarks, stamp_unit: str = ""
) -> Timeline:
    """Paths from rows in any order.

    Stamps are floats (in `stamp_unit`, if known), datetime64 or timedelta64. `dt` replaces the
    step that they show and `unit` converts it.
    """
    assert source.stamps is not None
    order = _sorted(source, _stamped(source, remarks), remarks)
    values, stamps, paths = (_taken(a, order) for a in (source.values, source.stamps, source.paths))
    moment = np.cumsum(np.r_[False, (stamps[1:] != stamps[:-1]) | (paths[1:] != paths[:-1])])
    read = np.flatnonzero(_present(values, remarks))
    first, disputed, note = _first_of_repeats(_taken(values, read), _taken(moment, read), remarks)
    repeats, again, read = None, read[~first], read[first]
    if note:
        inputs = np.empty((len(again), 0)) if source.inputs is None else source.inputs[order[again]]
        repeats = Repeats(np.searchsorted(read, again) - 1, values[again], inputs, note)
    values, stamps, paths, moment = (_taken(a, read) for a in (values, stamps, paths, moment))

    joined = paths[1:] == paths[:-1]
    skipped = joined & (np.diff(moment) > 1)
    if np.count_nonzero(skipped) > max(2, 0.95 * np.count_nonzero(joined)):
        remarks.note("The values are sparser than the rows, so the empty rows break nothing.")
        skipped[:] = False
    if not (joined & ~skipped).any():
        remarks.doubt("No two values follow each other in time, so the times give no step.")
        offsets = np.arange(len(values) + 1)
        return Timeline(values, offsets, dt or 1.0, unit, stamps=stamps, dt_assumed=dt is None)

    clock = _rescaled(_clock(stamps, joined, skipped, stamp_unit), dt, unit, remarks)
    linked = clock.linked & ~disputed[:-1]
    _note_breaks(int((joined & ~linked).sum()), remarks)
    series = offsets_of(joined)
    return Timeline(
        values,
        offsets_of(linked),
        clock.step,
        clock.unit,
        clock.times,
        stamps,
        clock.uneven,
        series=series,
        labels=source.labels_of(paths[series[:-1]]),
        inputs=_timed_inputs(source, order, read, again, clock.times),
        repeats=repeats,
    )


def _timed_inputs(
    source: Source, order: np.ndarray, read: np.ndarray, again: np.ndarray, times: np.ndarray
) -> Inputs:
    """Of the rows in this `order`, those that were `read` have these `times`. The readings alone
    set the clock, so that choosing an input changes nothing else about the data."""
    if source.inputs is None or source.stamps is None:
        return Inputs()
    kept = np.isfinite(source.inputs[order]).any(axis=1)
    kept[read], kept[again] = True, False
    order, rows = order[kept], kept.cumsum()[read] - 1
    stamps, joined = source.stamps[order], np.diff(source.paths[order]) == 0
    ticks, series = stamps, offsets_of(joined)
    if stamps.dtype.kind != "f":  # Months and trading days are even only on their own calendar.
        distinct = np.r_[True, ~joined | (stamps[1:] != stamps[:-1])]
        linked = joined[distinct[1:]]
        calendar = dated_clock(stamps[distinct], linked, np.zeros_like(linked))
        ticks = calendar.times[distinct.cumsum() - 1]
    clock = on_clock(ticks, series, rows, times)
    return Inputs(source.input_columns, source.inputs[order], clock, stamps, order, series, rows)


def backwards(line: Timeline) -> Timeline:
    """The same observations with time running the other way."""
    if repeats := line.repeats:
        rows = len(line.values) - 1 - repeats.rows[::-1]
        repeats = Repeats(rows, repeats.values[::-1], repeats.inputs[::-1], repeats.note)
    return replace(
        line,
        values=line.values[::-1].copy(),
        offsets=line.offsets[-1] - line.offsets[::-1],
        series=None if line.series is None else line.series[-1] - line.series[::-1],
        times=None if line.times is None else -line.times[::-1],
        stamps=None if line.stamps is None else line.stamps[::-1].copy(),
        labels=line.labels[::-1],
        inputs=line.inputs.backwards(),
        repeats=repeats,
    )


def step_text(step: float, unit: str) -> str:
    """'1/252 years', '0.5 seconds', '10'."""
    per_unit = round(1 / step, 2) if 1e-4 < step < 1 else 0
    fraction = abs(per_unit * step - 1) < 1e-9 and float(f"{step:.4g}") != step
    if step == 1 and unit in (*TIME_UNITS, "frames"):
        unit = unit.removesuffix("s")
    return f"{f'1/{per_unit:g}' if fraction else f'{step:.6g}'} {unit}".strip()


def _present(values: np.ndarray, remarks: Remarks) -> np.ndarray:
    """The rows that hold a value. Any other variable of such a row is left as NaN."""
    present = np.isfinite(values)
    missing = values.size - np.count_nonzero(present)
    if missing == values.size:
        raise InputError("The data holds no finite values. Give a series of numbers.")
    if missing:
        if infinite := np.count_nonzero(np.isinf(values)):
            remarks.doubt(f"Treated {counted(infinite, 'infinite value')} as missing.")
            values[~present] = np.nan
        remarks.note(f"Left out {counted(missing, 'missing value')}; nothing is interpolated.")
    return _in_any(present)


def _note_breaks(breaks: int, remarks: Remarks) -> None:
    if breaks:
        remarks.note(f"The series is broken at {counted(breaks, 'gap')}; no pair crosses a gap.")


def _taken(array: np.ndarray, rows: np.ndarray) -> Any:
    """Most sources are whole and in order, and need no copy."""
    whole = len(rows) == len(array) and (rows[1:] > rows[:-1]).all()
    return array if whole else array[rows]


def _stamped(source: Source, remarks: Remarks) -> np.ndarray:
    """The rows that have a time."""
    assert source.stamps is not None
    known = np.isfinite(source.stamps)
    if not known.any():
        raise InputError("Every time stamp is missing. Choose other times, or give dt instead.")
    if lost := np.count_nonzero(_in_any(np.isfinite(source.values[~known]))):
        say = remarks.doubt if lost > max(2, 0.01 * len(known)) else remarks.note
        say(f"Left out {counted(lost, 'value')} without a time.")
    return np.flatnonzero(known)


def _by_path(paths: np.ndarray, rows: np.ndarray) -> np.ndarray:
    paths = _taken(paths, rows)
    return rows[np.argsort(paths, kind="stable")] if np.any(paths[1:] < paths[:-1]) else rows


def _sorted(source: Source, rows: np.ndarray, remarks: Remarks) -> np.ndarray:
    assert source.stamps is not None
    rows = _by_path(source.paths, rows)
    stamps, paths = _taken(source.stamps, rows), _taken(source.paths, rows)
    joined = paths[1:] == paths[:-1]
    if not np.any(joined & (stamps[1:] < stamps[:-1])):
        return rows
    if np.any(joined & (stamps[1:] > stamps[:-1])):
        remarks.note("The rows were not in time order, and were sorted.")
    else:
        remarks.note("The times fall from row to row, so the rows were sorted.")
    return rows[np.lexsort((stamps, paths))]


def _first_of_repeats(
    values: np.ndarray, moment: np.ndarray, remarks: Remarks
) -> tuple[np.ndarray, np.ndarray, str]:
    """Which rows come first at their time, and after which of those the path must break. The
    others are said to be left out, in a sentence that comes back if they are no mere copies."""
    first = np.r_[True, moment[1:] != moment[:-1]]
    disputed = np.zeros(np.count_nonzero(first), bool)
    repeats = len(values) - len(disputed)
    if not repeats:
        return first, disputed, ""
    differs = ~first & np.r_[False, _in_any(np.abs(np.diff(values, axis=0)) > 0)]
    disputed[np.cumsum(first)[differs] - 1] = True
    said = f"Left out {counted(repeats, 'row')} with a repeated time stamp, keeping the first"
    if not disputed.any():
        remarks.note(f"{said}; their values were the same.")
        return first, disputed, ""
    if disputed.mean() > 0.25:
        said += (
            ". If they are repeated readings, allow for noise, and all will count. If the rows "
            "hold several series, name the path column; if the stamps are coarser than the step, "
            "use no time column and give dt."
        )
        remarks.doubt(said)
        disputed[:] = False
    else:
        # The next value may continue either of them: a cell that divided, a clock put back.
        said += "; where their values differ, the path breaks after it."
        remarks.note(said)
    return first, disputed, said


def _clock(stamps: np.ndarray, joined: np.ndarray, skipped: np.ndarray, unit: str) -> Clock:
    if stamps.dtype.kind != "f":
        return dated_clock(stamps, joined, skipped)
    if not 1e-100 < np.abs(stamps).max() < 1e100:
        raise InputError("The times are too large or too small to work with. Rescale them.")
    with np.errstate(all="ignore"):
        return replace(numeric_clock(stamps, joined & ~skipped), unit=unit)


def _rescaled(clock: Clock, dt: float | None, unit: str, remarks: Remarks) -> Clock:
    """The clock in the unit and at the step that the user asked for."""
    if clock.rhythm:
        remarks.note(clock.rhythm)
    steps = {clock.unit: clock.step}
    if clock.unit in TIME_UNITS:
        steps |= {other: step_in_unit(clock, other) for other in TIME_UNITS}
    if dt is None:
        if unit and clock.unit in TIME_UNITS:
            require_choice("time unit", unit, TIME_UNITS)
        unit = unit or clock.unit
        dt = steps.get(unit, clock.step)
        said = f"is {step_text(dt, unit)}"
    else:
        # A step of 1 for daily dates means days, and 1/250 still means years.
        unit = unit or next((name for name, step in steps.items() if 0.6 < dt / step < 1.6), "")
        shown = step_text(clock.step, clock.unit)
        said = f"was set to {step_text(dt, unit)}; the times show {shown}"
    remarks.note(
        f"The sampling is uneven. The commonest step {said}."
        if clock.uneven
        else f"The step {said}."
    )
    with np.errstate(all="ignore"):
        times = clock.times if dt == clock.step else clock.times * (dt / clock.step)
    return replace(clock, times=times, step=dt, unit=unit)
