"""From a table to a data set: choose the columns, then order the rows and cut them into paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from koopcore.data.calendars import TIME_UNITS, units_per_year
from koopcore.data.dataset import Dataset
from koopcore.data.remarks import Remarks, as_label, counted, listed, quoted
from koopcore.data.sampling import parse_step
from koopcore.data.timeline import Source, backwards, in_row_order, in_time_order, step_text
from koopcore.data.variables import Variable, input_names, variable_names
from koopcore.errors import InputError, require_choice
from koopcore.io.cells.names import unit_in
from koopcore.io.columns.events import event_rows
from koopcore.io.columns.roles import Key, Roles, assign_roles
from koopcore.io.columns.values import Missing, read_values, takes_all_as_real
from koopcore.io.dates.times import counts_backwards
from koopcore.io.dates.written import DATE_ORDERS, calendar_dates
from koopcore.io.table import Column, Table
from koopcore.io.text.preamble import stated_step

Variables = Mapping[str, Key] | Sequence[Key] | None
InputColumns = Mapping[str, Key | float] | Sequence[Key] | None


@dataclass(frozen=True)
class Reading:
    """A data set and the choices that made it.

    `time` and `path_id` are None where there is no such column. Where several columns make up the
    time, `time` is the first, and naming it brings in the others.
    """

    data: Dataset
    columns: list[str]
    time: str | None
    path_id: str | None
    date_order: str | None
    direction: str
    doubts: list[str]


def interpret(
    table: Table,
    column: Key | Sequence[Key] | None = None,
    time: Key | None = None,
    path_id: Key | None = None,
    dt: float | str | None = None,
    date_order: str | None = None,
    direction: str | None = None,
    time_unit: str | None = None,
    missing: Missing = None,
    variables: Variables = None,
    inputs: InputColumns = None,
) -> Reading:
    """Read a table as a time series. The arguments are those of `read`."""
    step = None if dt is None else parse_step(dt)
    if date_order is not None:
        require_choice("date order", date_order, DATE_ORDERS)
    if direction is not None:
        require_choice("direction", direction, ("forward", "backward"))
    remarks, unit = table.remarks.copy(), str(time_unit or "")
    if variables is not None:
        if column is not None:
            raise InputError(
                "Give column for several paths, or variables for a system, and not both."
            )
        column = list(variables.values()) if isinstance(variables, Mapping) else variables
    measured = input_columns(table, inputs)
    # Cells may hold any float, and guessing takes differences of them.
    with np.errstate(all="ignore"):
        roles = assign_roles(
            table, column, time, path_id, date_order, remarks, [*measured.values()]
        )
        source = _observations(table, roles, measured, missing, remarks, variables is not None)
    times = roles.times
    if direction is None:
        ages = times is not None and counts_backwards(table, times, roles.path, remarks)
        direction = "backward" if ages else "forward"
    elif direction == "backward":
        remarks.note("Time was set to run backward.")
    if direction == "backward":  # so that the paths keep their order when all is reversed
        last = source.paths.max()
        labels = source.labels_of(np.arange(last + 1))[::-1]
        source = source._replace(paths=last - source.paths, labels=labels)

    if times is None:
        if step is None:
            step, unit = _header_step(table, unit, remarks)
        line = in_row_order(source, step, unit, remarks)
    else:
        line = in_time_order(source, step, unit, remarks, times.unit)
    if direction == "backward":
        line = backwards(line)

    columns = [_described(c.name, c) for c in roles.values]
    if variables is not None:
        names = variable_names(
            variables if isinstance(variables, Mapping) else [c.name for c in columns]
        )
        columns = [replace(each, name=name) for each, name in zip(columns, names, strict=True)]
    elif len(columns) > 1 or not roles.values[0].named:
        title = _title(table) if roles.is_calendar else ""
        units = {column.unit for column in columns}
        unit = unit_in(title) or (units.pop() if len(units) == 1 else "")
        columns = [replace(columns[0], name=title or "x", title=title or "x", unit=unit)]
    return Reading(
        Dataset.from_timeline(line, remarks, columns=columns),
        [column.name for column in roles.values],
        times.columns[0].name if times else None,
        roles.path.name if roles.path else None,
        times.date_order if times else None,
        direction,
        list(remarks.doubts),
    )


def _described(name: str, column: Column) -> Variable:
    return Variable(name, column.name, column.unit or column.numbers.unit, column.wrap)


def input_columns(table: Table, inputs: InputColumns) -> dict[str, Column]:
    """A float is a constant, since a whole number is a column's position."""
    if inputs is None:
        return {}
    if not isinstance(inputs, Mapping):
        keys: Any = inputs if isinstance(inputs, list | tuple) else [inputs]
        inputs = {table.require(key, "input").name: key for key in keys}
    return {name: _input_column(table, name, inputs[name]) for name in input_names(inputs)}


def _input_column(table: Table, name: str, key: Key | float) -> Column:
    if isinstance(key, float):
        return Column(f"{key:.15g}", np.full(len(table), key), named=False)
    if isinstance(key, int) and table.find(key) is None:
        raise InputError(
            f"There is no column at position {key} for the input {quoted(name)}. For a constant, "
            f"write {key}.0."
        )
    return table.require(key, "input")


def _title(table: Table) -> str:
    """The one line above a header of months, which is all that can name their series."""
    lines = [line for line in table.preamble.splitlines() if line]
    title = as_label(lines[0].strip('#"% ')) if len(lines) == 2 else ""
    return title if title[:1].isalpha() else ""


def _header_step(table: Table, unit: str, remarks: Remarks) -> tuple[float | None, str]:
    """The step that the lines above the table state, in `unit` if one is asked for."""
    stated = stated_step(table.preamble)
    if stated is None:
        return None, unit
    step = stated.size
    if unit and stated.unit in TIME_UNITS:
        require_choice("time unit", unit, TIME_UNITS)
        step = float(f"{step * units_per_year(unit) / units_per_year(stated.unit):.15g}")
    else:
        unit = stated.unit or unit
    said = f"The step is {step_text(step, unit)}, from {quoted(stated.line)} in the header."
    if stated.certain:
        remarks.note(said)
    else:
        remarks.doubt(f"{said} Other lines there suggest another. Give dt if it is wrong.")
    return step, unit


def _observations(
    table: Table,
    roles: Roles,
    inputs: Mapping[str, Column],
    missing: Missing,
    remarks: Remarks,
    together: bool,
) -> Source:
    """A row for every observation, which has all the value columns if they go `together`."""
    if together:
        values = np.column_stack([read_values([each], missing, remarks) for each in roles.values])
    else:
        values = read_values(roles.values, missing, remarks, by_row=roles.is_calendar)
    stamps = roles.times.stamps if roles.times else None
    paths = _path_labels(roles.path, remarks) if roles.path else _runs(table, stamps, remarks)
    labels = _ids(roles.path) if roles.path else None
    if not takes_all_as_real(missing):
        # An event, such as a dose, is no reading. Its row may still hold inputs.
        events = event_rows(table, roles, paths, remarks)
        if inputs and len(values) == len(table):
            values[events] = np.nan
        else:
            paths = np.where(events, -1, paths)
    count, rows = 1 if together else len(roles.values), np.arange(len(table))
    if roles.is_calendar and count > 1 and stamps is not None:
        months = np.tile(np.arange(1, 13, 12 // count), len(table))
        stamps = calendar_dates(np.repeat(stamps, count), months, np.ones(len(months)))
        paths, rows = np.repeat(paths, count), np.repeat(rows, count)
        period = "month" if count == 12 else "quarter"
        remarks.note(f"The table has a row per year and a column per {period}: it is one series.")
    elif count > 1:
        stamps, rows = None if stamps is None else np.tile(stamps, count), np.tile(rows, count)
        each = paths.max() + 1
        parts = [f", {labels[k] if labels else k + 1}" for k in range(each)] if each > 1 else [""]
        labels = [column.name + part for column in roles.values for part in parts]
        paths = np.where(paths < 0, -1, paths + each * np.arange(count)[:, None]).reshape(-1)
        remarks.note(f"Each column is one path: {listed(c.name for c in roles.values)}.")
    if paths.min() < 0:
        kept = paths >= 0
        values, paths, rows = values[kept], paths[kept], rows[kept]
        stamps = None if stamps is None else stamps[kept]
    if not np.isfinite(values).any():
        raise InputError(
            f"There are no finite values in {listed(column.name for column in roles.values)}. "
            "Choose another value column."
        )
    source = Source(values, paths, stamps, labels)
    if not inputs:
        return source
    measured = np.column_stack(
        [
            read_values([each], missing, remarks) if each in table.fields else each.values
            for each in inputs.values()
        ]
    )
    columns = tuple(_described(name, column) for name, column in inputs.items())
    return source._replace(inputs=measured[rows], input_columns=columns)


def _ids(path: Column) -> list[str]:
    """What the column calls each path."""
    codes, firsts = np.unique(path.codes, return_index=True)
    firsts = firsts[codes >= 0]
    if path.array is not None:
        return [as_label(str(cell)).removesuffix(".0") for cell in path.array[firsts]]
    return [as_label(cell) for cell in path.cells.take(firsts).to_pylist()]


def _path_labels(path: Column, remarks: Remarks) -> np.ndarray:
    labels = path.codes
    count, unlabelled = labels.max() + 1, np.count_nonzero(labels < 0)
    if not count:
        raise InputError(f"The path column {quoted(path.name)} is empty. Choose another.")
    remarks.note(f"{quoted(path.name)} divides the rows into {counted(count, 'path')}.")
    if unlabelled and labels[0] == 0 and count + unlabelled == len(labels):
        return np.maximum.accumulate(labels)  # each id is written once, on its first row
    if unlabelled:
        remarks.note(f"Left out {counted(unlabelled, 'row')} without a path id.")
    return labels


def _runs(table: Table, stamps: np.ndarray | None, remarks: Remarks) -> np.ndarray:
    """Without ids, a path starts where the time starts again; without times, after a gap."""
    starts = table.after_gap
    said = "Blank or skipped lines divide"
    if stamps is not None:
        starts = np.flatnonzero(stamps[1:] < stamps[:-1]) + 1
        if len(starts) > len(stamps) / 3 or np.any(stamps[starts] != stamps[0]):
            starts = starts[:0]
        said = "The time starts again, which divides"
    labels = np.zeros(len(table), int)
    if len(starts):
        remarks.note(f"{said} the rows into {counted(len(starts) + 1, 'path')}.")
        labels[starts] = 1
    return np.cumsum(labels)
