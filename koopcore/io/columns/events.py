"""Rows that record something other than a reading of the series: a dose, or a calibration."""

import numpy as np

from koopcore.data.remarks import Remarks, counted, listed, quoted
from koopcore.data.sampling import numeric_clock
from koopcore.io.cells import names
from koopcore.io.cells.kinds import Kind
from koopcore.io.columns.guess import candidates, groups_rows
from koopcore.io.columns.roles import Roles
from koopcore.io.table import Column, Table

_TO_KEEP = "To keep every row, set the missing values to none."


def event_rows(table: Table, roles: Roles, paths: np.ndarray, remarks: Remarks) -> np.ndarray:
    """Which rows to leave out. `paths` labels each row's path."""
    others = candidates(table, [*roles.values, *filter(None, [roles.path])])
    events = _doses(others, roles.values, remarks)
    if roles.times is not None:
        stamps = roles.times.stamps
        for column in others:
            if names.names_a_kind(column.name) and groups_rows(column):
                events |= _off_schedule(column, stamps, np.where(events, -1, paths), remarks)
    return events


def _doses(columns: list[Column], values: list[Column], remarks: Remarks) -> np.ndarray:
    """In NONMEM's layout, the rows whose value only fills the cell."""
    doses = np.zeros(len(values[0]), bool)
    if any(names.is_one_of(column.name, names.DOSING) for column in values):
        return doses
    numeric = [column for column in columns if column.kind is Kind.NUMBER]
    marks = [column for column in numeric if names.is_one_of(column.name, {"evid", "mdv"})]
    marks = marks or [c for c in numeric if _is_dose_amount(c, values[0])]
    for column in marks:
        doses |= column.values > 0
    if doses.any():
        remarks.note(
            f"Left out {counted(doses.sum(), 'row')} of doses and other events that are no "
            f"readings, going by {listed(column.name for column in marks)}. {_TO_KEEP}"
        )
    return doses


def _is_dose_amount(column: Column, value: Column) -> bool:
    """AMT may as well be a sum of money, unless it comes with DV or only where values do not."""
    if not names.is_one_of(column.name, {"amt"}) or value.kind is not Kind.NUMBER:
        return False
    beside = value.values[column.values > 0]
    return names.is_one_of(value.name, {"dv"}) or not np.nan_to_num(beside).any()


def _off_schedule(
    column: Column, stamps: np.ndarray, paths: np.ndarray, remarks: Remarks
) -> np.ndarray:
    """The rows of each rarer kind that falls between the regular readings of the commonest.

    A kind that takes its turn in the schedule, such as an estimate, belongs to the series.
    """
    extra = np.zeros(len(column), bool)
    rows = np.flatnonzero(np.isfinite(stamps) & (paths >= 0))
    if not len(rows):
        return extra
    kinds = column.codes + 1  # An empty cell is a kind too.
    is_usual = kinds == np.bincount(kinds[rows]).argmax()
    rows = rows[np.lexsort((~is_usual[rows], stamps[rows], paths[rows]))]
    usual, rare = rows[is_usual[rows]], rows[~is_usual[rows]]
    times = (stamps[usual] - stamps[usual].min()).astype(float)
    joined = (np.diff(paths[usual]) == 0) & (np.diff(times) > 0)
    if not (len(rare) and joined.any()):
        return extra
    clock, name = numeric_clock(times, joined), quoted(column.name)
    if not clock.uneven:
        preceding = np.cumsum(is_usual[rows])[~is_usual[rows]]
        between = np.r_[False, clock.linked, False][preceding]
        interrupts = 2 * np.bincount(kinds[rare], between) > np.bincount(kinds[rare])
        extra[rare] = interrupts[kinds[rare]]
    if extra.any():
        remarks.doubt(
            f"Left out {counted(extra.sum(), 'row')} whose {name} is {_kinds_in(column, extra)}, "
            f"which fall between the regular readings. {_TO_KEEP}"
        )
    elif clock.uneven and _is_uneven(stamps[rows], paths[rows]):
        remarks.doubt(
            f"{name} marks several kinds of row, such as {_kinds_in(column, ~is_usual)}, which "
            "were read as one series. Choose it as the path column to keep them apart."
        )
    return extra


def _is_uneven(stamps: np.ndarray, paths: np.ndarray) -> bool:
    """Whether sorted rows keep no schedule together either."""
    times = (stamps - stamps.min()).astype(float)
    return numeric_clock(times, (np.diff(paths) == 0) & (np.diff(times) > 0)).uneven


def _kinds_in(column: Column, rows: np.ndarray) -> str:
    places = np.flatnonzero(rows)
    firsts = places[np.unique(column.codes[places], return_index=True)[1]]
    return listed(column.content.take(firsts).tolist(), 3)
