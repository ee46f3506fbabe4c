"""Put observations in time order and cut them into unbroken paths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from koopcore.data.calendars import TIME_UNITS, dated_clock, step_in_unit
from koopcore.data.remarks import Remarks, counted
from koopcore.data.sampling import Clock, numeric_clock
from koopcore.errors import InputError, require_choice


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

    def rows(self, kept: np.ndarray, broken: bool = True) -> "Timeline":
        """Only these rows. A path is `broken` where some are left out, or else goes on."""
        joined, resumed = (
            np.diff(path_numbers(ends)[kept]) == 0
            for ends in (self.offsets, self.offsets if self.series is None else self.series)
        )
        return replace(
            self,
            values=self.values[kept],
            offsets=offsets_of(joined & (np.diff(kept) == 1) if broken else joined),
            series=offsets_of(resumed),
            times=self.clock()[kept],
            stamps=None if self.stamps is None else self.stamps[kept],
        )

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


def in_row_order(
    values: np.ndarray, offsets: np.ndarray, dt: float | None, unit: str, remarks: Remarks
) -> Timeline:
    """Paths that have no time stamps: each value is one step after the last."""
    if dt is None:
        remarks.doubt("There are no times, so a step of 1 was assumed. Give dt to set the step.")
    line = Timeline(values, np.unique(offsets), dt or 1.0, unit, dt_assumed=dt is None)
    present = _present(values, remarks)
    if present.all():
        return line
    kept = np.flatnonzero(present)
    joined = np.diff(path_numbers(offsets)[kept]) == 0
    linked = joined & (np.diff(kept) == 1)
    _note_breaks(joined, linked, remarks)
    times = positions(offsets)[kept] * line.dt
    return replace(
        line,
        values=values[kept],
        offsets=offsets_of(linked),
        times=times,
        series=offsets_of(joined),
    )


def in_time_order(
    values: np.ndarray,
    stamps: np.ndarray,
    labels: np.ndarray,
    dt: float | None,
    unit: str,
    remarks: Remarks,
    stamp_unit: str = "",
) -> Timeline:
    """Paths from rows in any order: a value, a stamp and an integer path label each.

    Stamps are floats (in `stamp_unit`, if known), datetime64 or timedelta64. `dt` replaces the
    step that they show and `unit` converts it.
    """
    values, stamps, labels = _sorted(*_stamped(values, stamps, labels, remarks), remarks)
    present = _present(values, remarks)
    moment = np.cumsum(np.r_[False, (stamps[1:] != stamps[:-1]) | (labels[1:] != labels[:-1])])
    if not present.all():
        values, stamps, labels, moment = (a[present] for a in (values, stamps, labels, moment))
    first, disputed = _first_of_repeats(values, moment, remarks)
    if not first.all():
        values, stamps, labels, moment = (a[first] for a in (values, stamps, labels, moment))

    joined = labels[1:] == labels[:-1]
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
    _note_breaks(joined, linked, remarks)
    offsets = offsets_of(linked)
    line = Timeline(values, offsets, clock.step, clock.unit, clock.times, stamps, clock.uneven)
    return replace(line, series=offsets_of(joined))


def backwards(line: Timeline) -> Timeline:
    """The same observations with time running the other way."""
    return replace(
        line,
        values=line.values[::-1].copy(),
        offsets=line.offsets[-1] - line.offsets[::-1],
        series=None if line.series is None else line.series[-1] - line.series[::-1],
        times=None if line.times is None else -line.times[::-1],
        stamps=None if line.stamps is None else line.stamps[::-1].copy(),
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


def _note_breaks(joined: np.ndarray, linked: np.ndarray, remarks: Remarks) -> None:
    if breaks := np.count_nonzero(joined & ~linked):
        remarks.note(f"The series is broken at {counted(breaks, 'gap')}; no pair crosses a gap.")


def _stamped(
    values: np.ndarray, stamps: np.ndarray, labels: np.ndarray, remarks: Remarks
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    known = np.isfinite(stamps)
    if known.all():
        return values, stamps, labels
    if not known.any():
        raise InputError("Every time stamp is missing. Choose other times, or give dt instead.")
    if lost := np.count_nonzero(_in_any(np.isfinite(values[~known]))):
        say = remarks.doubt if lost > max(2, 0.01 * len(values)) else remarks.note
        say(f"Left out {counted(lost, 'value')} without a time.")
    return values[known], stamps[known], labels[known]


def _sorted(
    values: np.ndarray, stamps: np.ndarray, labels: np.ndarray, remarks: Remarks
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if np.any(labels[1:] < labels[:-1]):
        order = np.argsort(labels, kind="stable")
        values, stamps, labels = values[order], stamps[order], labels[order]
    joined = labels[1:] == labels[:-1]
    if not np.any(joined & (stamps[1:] < stamps[:-1])):
        return values, stamps, labels
    if np.any(joined & (stamps[1:] > stamps[:-1])):
        remarks.note("The rows were not in time order, and were sorted.")
    else:
        remarks.note("The times fall from row to row, so the rows were sorted.")
    order = np.lexsort((stamps, labels))
    return values[order], stamps[order], labels[order]


def _first_of_repeats(
    values: np.ndarray, moment: np.ndarray, remarks: Remarks
) -> tuple[np.ndarray, np.ndarray]:
    """Which rows to keep, and after which of those the path must break."""
    first = np.r_[True, moment[1:] != moment[:-1]]
    disputed = np.zeros(np.count_nonzero(first), bool)
    repeats = len(values) - len(disputed)
    if not repeats:
        return first, disputed
    differs = ~first & np.r_[False, _in_any(np.abs(np.diff(values, axis=0)) > 0)]
    disputed[np.cumsum(first)[differs] - 1] = True
    said = f"Left out {counted(repeats, 'row')} with a repeated time stamp, keeping the first"
    if disputed.mean() > 0.25:
        remarks.doubt(
            f"{said}. If the rows hold several series, name the path column; if the stamps are "
            "coarser than the step, use no time column and give dt."
        )
        disputed[:] = False
    elif disputed.any():
        # The next value may continue either of them: a cell that divided, a clock put back.
        remarks.note(f"{said}; where their values differ, the path breaks after it.")
    else:
        remarks.note(f"{said}; their values were the same.")
    return first, disputed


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
