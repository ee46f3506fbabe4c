"""One call from a file to a data set."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from koopcore.data.dataset import Dataset
from koopcore.io.columns.interpretation import InputColumns, Variables, interpret
from koopcore.io.columns.roles import Key
from koopcore.io.columns.values import Missing
from koopcore.io.load import load_table
from koopcore.io.table import Table


def read(
    source: Any,
    column: Key | Sequence[Key] | None = None,
    time: Key | None = None,
    path_id: Key | None = None,
    dt: float | str | None = None,
    *,
    sheet: Key | None = None,
    table: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    direction: str | None = None,
    time_unit: str | None = None,
    encoding: str | None = None,
    missing: Missing = None,
    variables: Variables = None,
    inputs: InputColumns = None,
) -> Dataset:
    """Read a time series. Whatever is None is detected, and `notes` says what was chosen.

    Args:
        source: a path, bytes, an open file or a DataFrame. Wrap pasted text in `io.StringIO`.
        column: the values, by name or by position from 0; a list gives one path per column,
            and "*" one for every column of numbers.
        variables: in place of `column`, a system's columns: a list, or a mapping from each
            variable's name to its column.
        inputs: in the same way, the columns that drive the system. A float is a constant.
        time, path_id: the columns of times and of path ids; False if there is none.
        dt: the step, as a number or as text such as "1/252". It replaces the one the times show.
        sheet, table: which sheet of a workbook, and which of several tables, from 0.
        separator, decimal, encoding: how the text is written.
        date_order: "dmy", "mdy" or "ymd".
        direction: "backward" if the time column is an age or, without one, the newest row is first.
        time_unit: one of `TIME_UNITS` to convert to; a label for times of unknown unit.
        missing: the numbers or words that stand for a missing value; [] for no such numbers.

    Raises:
        InputError: for anything that cannot be read, naming the cause and the remedy.
    """
    loaded = table_with(
        source, column, table, sheet=sheet, separator=separator, decimal=decimal, encoding=encoding
    )
    choices = (column, time, path_id, dt, date_order, direction, time_unit, missing, variables)
    return interpret(loaded, *choices, inputs).data


def table_with(source: Any, column: object, table: int | None = None, **loading: Any) -> Table:
    """The `table` asked for, or else the first that has the `column`."""
    load = partial(load_table, source, **loading)
    loaded = load(table=table)
    rereadable = hasattr(source, "getvalue") or not hasattr(source, "read")
    if table is None and isinstance(column, str) and loaded.find(column) is None and rereadable:
        others = (load(table=index) for index in range(min(loaded.table_count, 10)))
        loaded = next((other for other in others if other.find(column) is not None), loaded)
    return loaded
