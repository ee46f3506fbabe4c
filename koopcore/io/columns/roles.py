"""Give the columns their roles: the user's choices first, and guesses for the rest."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from koopcore.data.remarks import Remarks, quoted
from koopcore.errors import InputError
from koopcore.io.cells import names
from koopcore.io.cells.kinds import Kind
from koopcore.io.columns import guess
from koopcore.io.dates.numeric import within
from koopcore.io.dates.times import Times, read_times
from koopcore.io.table import Column, Table

Key = str | int

EVERY_COLUMN = "*"


@dataclass(frozen=True)
class Roles:
    """With `is_calendar`, the times are years and the value columns their months or quarters."""

    values: list[Column]
    times: Times | None
    path: Column | None
    is_calendar: bool = False


def assign_roles(
    table: Table,
    column: Key | Iterable[Key] | None,
    time: Key | None,
    path_id: Key | None,
    date_order: str | None,
    remarks: Remarks,
    inputs: Sequence[Column] = (),
) -> Roles:
    """For `time` and `path_id`, None asks for a guess and False says that there is none."""
    takes_all = isinstance(column, str) and column == EVERY_COLUMN and table.find(column) is None
    values = [] if takes_all else _chosen_values(table, column)
    clock = None if time is None or time is False else table.require(time, "time")
    path = None if path_id is None or path_id is False else table.require(path_id, "path")
    taken = [*values, *(chosen for chosen in (clock, path) if chosen is not None)]
    if len(set(taken)) < len(taken):
        twice = next(chosen for chosen in taken if taken.count(chosen) > 1)
        raise InputError(f"The column {quoted(twice.name)} is chosen twice. Give it one role.")
    if both := [each.name for each in inputs if each in values]:
        raise InputError(f"The column {quoted(both[0])} is a value and an input. Give it one role.")
    taken += inputs

    if time is not False and (calendar := _calendar(table)):
        year, periods = calendar
        if values in ([], periods) and clock in (None, year):
            if path_id is None:
                others = guess.candidates(table, [year, *periods])
                path = guess.separating_column(others, year.values)
            return Roles(periods, Times(year.values, [year]), path, is_calendar=True)

    if path_id is None and (path := guess.named_path_column(guess.candidates(table, taken))):
        taken.append(path)
    if time is None:
        clock = guess.time_column(
            table, guess.candidates(table, taken), path, bool(values), remarks
        )
    times = None if clock is None else read_times(table, clock, date_order, remarks)
    if times is not None:
        taken += times.columns
        if path_id is None and path is None:
            others = guess.candidates(table, taken)
            if len(others) > (not values) and (
                path := guess.separating_column(others, times.stamps)
                or _individuals(others, times.stamps, remarks)
            ):
                taken.append(path)
    elif time is None:
        _doubt_unread_times(guess.candidates(table, taken), remarks)
    if takes_all:
        values = [each for each in table.fields if each not in taken and each.kind is Kind.NUMBER]
    return Roles(values or guess.value_columns(table, taken, remarks, path), times, path)


def _individuals(columns: list[Column], stamps: np.ndarray, remarks: Remarks) -> Column | None:
    """Individuals who were each read at their own times. It may also be one series, in groups."""
    path = guess.restarting_column(columns, stamps)
    if path is None:
        return None
    remarks.doubt(
        f"The time starts again with each {quoted(path.name)}, so each was taken as a path. "
        "Choose no path column if the rows are one series."
    )
    return path


def _chosen_values(table: Table, column: Key | Iterable[Key] | None) -> list[Column]:
    if column is None:
        return []
    keys = (
        list(column) if isinstance(column, Iterable) and not isinstance(column, str) else [column]
    )
    if not keys:
        raise InputError("The list of value columns is empty. Choose at least one.")
    return [table.require(key, "value") for key in keys]


def _calendar(table: Table) -> tuple[Column, list[Column]] | None:
    """The column of years and those of the months or quarters, if the table is such a grid."""
    for place, year in enumerate(table.fields[:4]):
        after = table.fields[place + 1 : place + 13]
        if len(after) < 4 or not year.is_whole or not within(year.values, 1000, 2300):
            continue
        labels = [names.folded(column.name) for column in after]
        if labels[:4] == ["q1", "q2", "q3", "q4"]:
            return year, after[:4]
        months = list(range(1, 13))
        by_name = [names.month_number(label) for label in labels] == months
        by_number = [label.lstrip("m0") for label in labels] == list(map(str, months))
        by_shape = (
            not any(column.named for column in after)
            and len(table.fields) - place in (13, 14)
            and all(column.kind is Kind.NUMBER for column in after)
            and set(np.diff(year.values)) in ({1}, {-1})
        )
        if by_name or by_number or by_shape:
            return year, after
    return None


def _doubt_unread_times(columns: list[Column], remarks: Remarks) -> None:
    for column in columns:
        if column.kind is Kind.TEXT and names.names_time(column.name):
            remarks.doubt(
                f"{quoted(column.name)} has cells like {quoted(column.sample[0])}, which could not "
                "be read as times. The rows were taken in their order: check the direction."
            )
