"""Values and times out of whatever a caller holds: arrays, lists of paths, pandas objects."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from koopcore.data.calendars import without_zone
from koopcore.data.remarks import Remarks, as_label, counted, quoted
from koopcore.data.timeline import Source, path_numbers
from koopcore.data.variables import described, input_names
from koopcore.errors import InputError

_WANTED = "Give a series of real numbers, or a list of such series."


def rows_of(
    source: Any,
    times: Any,
    remarks: Remarks,
    variables: tuple[str, ...] = (),
    inputs: Any = None,
    labels: Any = None,
) -> Source:
    """Copies of the caller's paths, end to end, missing values included."""
    paths = _tables(source) if variables else _paths(source, remarks)
    arrays = [_columns(path, variables) if variables else _floats(path) for path in paths]
    offsets = np.cumsum([0, *map(len, arrays)])
    if not offsets[-1]:
        raise InputError(f"The data is empty. {_WANTED}")
    stamps: np.ndarray | None
    if times is not None:
        stamps = _given_times(times, arrays)
    else:
        indexes = [_index_times(path) for path in paths]
        known = [index for index in indexes if index is not None]
        stamps = _joined(known) if len(known) == len(paths) else None
    rows = Source(np.concatenate(arrays), path_numbers(offsets), stamps, _labels(paths, labels))
    if inputs is None or not (names := input_names(inputs)):
        return rows
    if not isinstance(inputs, Mapping | pd.DataFrame):
        raise InputError("Give inputs as a mapping from name to values, as in {'rain': array}.")
    lengths = np.diff(offsets).tolist()
    table = np.column_stack([input_values(name, inputs[name], lengths) for name in names])
    return rows._replace(inputs=table, input_columns=described(names, None, ""))


def input_values(name: str, given: Any, lengths: list[int]) -> np.ndarray:
    """Over paths of these `lengths`. `given` is a number or a series, or one for each."""
    try:
        nested = isinstance(given, list | tuple) and any(map(np.ndim, given[:1]))
        by_path = nested or (np.ndim(given) == 1 and len(given) == len(lengths) != lengths[0])
        if not nested and np.ndim(given) == 2:
            given, by_path = _paths(given, Remarks()), True
        parts = [_floats(np.atleast_1d(part)) for part in (given if by_path else [given])]
    except (InputError, ValueError):
        raise InputError(f"The input {quoted(name)} is not a series of real numbers.") from None
    if len(parts) == 1 and len(parts[0]) == sum(lengths):
        return parts[0]
    parts *= len(lengths) if len(parts) == 1 else 1
    if len(parts) != len(lengths) or any(
        len(part) not in (1, length) for part, length in zip(parts, lengths, strict=True)
    ):
        raise InputError(
            f"The input {quoted(name)} has {counted(len(parts[0]), 'value')} where a path has "
            f"{counted(lengths[0], 'row')}. Give one for each row of each path, or one number."
        )
    return np.concatenate(list(map(np.broadcast_to, parts, lengths)))


def _labels(paths: list[Any], given: Any) -> list[str] | None:
    """Unless given, the names of a DataFrame's columns, or of a list of Series."""
    if given is None:
        given = [getattr(path, "name", None) for path in paths]
        if None in given or len(set(map(str, given))) < len(paths):
            return None
    if not pd.api.types.is_list_like(given) or len(given := list(given)) != len(paths):
        raise InputError(f"Give a list of {counted(len(paths), 'label')}, one for each path.")
    return [as_label(str(label)) for label in given]


def own_name(source: Any) -> str:
    """The name of a Series, or of a DataFrame's only column, if it has one."""
    alone = isinstance(source, pd.DataFrame) and source.shape[1] == 1
    name = source.columns[0] if alone else getattr(source, "name", None)
    return name if isinstance(name, str) else ""


def as_stamps(times: Any) -> np.ndarray:
    """Floats, datetime64 or timedelta64. Dates as text must be ISO, which has one meaning."""
    try:
        index = _numpy_backed(pd.Index(times))
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        elif index.inferred_type in ("date", "datetime", "string"):
            index = pd.to_datetime(index, format="ISO8601")
        elif index.inferred_type == "time":
            index = pd.to_timedelta(index.astype(str))
        if isinstance(index, pd.DatetimeIndex):
            return without_zone(index)
        if index.dtype.kind == "m":
            return index.to_numpy()
        return _floats(index)
    except (TypeError, ValueError, OverflowError, NotImplementedError):
        raise InputError(
            "The times must be numbers, dates or durations. For dates as text, use koopcore.read."
        ) from None


def _numpy_backed(index: pd.Index) -> pd.Index:
    """Dates that are kept as categories or by Arrow pass none of pandas' tests for dates."""
    if isinstance(index.dtype, pd.ArrowDtype):
        index = pd.Index(pa.array(index.array).to_pandas())
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index))
    return index


def _paths(source: Any, remarks: Remarks) -> list[Any]:
    if isinstance(source, pd.DataFrame):
        if source.shape[1] > 1:
            remarks.note(f"Each of the {source.shape[1]:,} columns is one path.")
        return [column for _, column in source.items()]
    if isinstance(source, Iterator):
        source = list(source)
    if isinstance(source, np.ndarray) and source.dtype == object and source.ndim == 1:
        source = list(source)
    if isinstance(source, list | tuple):
        many = len(source) > 0 and pd.api.types.is_list_like(source[0])
        return list(source) if many else [source]
    if getattr(source, "ndim", 1) != 2 or 1 in source.shape:
        return [source]
    matrix = np.asarray(source) if isinstance(source, np.matrix) else source
    by_column = matrix.shape[0] > matrix.shape[1]
    paths = list(matrix.T if by_column else matrix)
    remarks.note(
        f"Time runs along the longer axis, so each {'column' if by_column else 'row'} is a path: "
        f"{counted(len(paths), 'path')} of {counted(max(matrix.shape), 'value')}. "
        "A list of paths is always read one path per item."
    )
    return paths


def _tables(source: Any) -> list[Any]:
    """A list is one table if its items are rows, and otherwise holds a table for each path."""
    source = list(source) if isinstance(source, Iterator) else source
    listed = isinstance(source, list | tuple) and len(source) > 0
    try:
        many = listed and (np.ndim(source[0]) == 2 or isinstance(source[0], Mapping))
    except ValueError:
        many = True
    return list(source) if many or getattr(source, "ndim", 0) == 3 else [source]


def _columns(table: Any, variables: tuple[str, ...]) -> np.ndarray:
    """One path as (T, d). Columns are taken by name if they all have one, and else in order."""
    if isinstance(table, pd.DataFrame | Mapping) and all(name in table for name in variables):
        columns = [table[name] for name in variables]
    elif isinstance(table, pd.DataFrame):
        columns = [column for _, column in table.items()]
    else:
        table = (
            table
            if np.ma.isMaskedArray(table)
            else np.array(table, object if isinstance(table, list | tuple) else None, copy=None)
        )
        columns = list(table.T) if table.ndim == 2 else [table]
    if len(columns) != len(variables):
        raise InputError(
            f"There are {counted(len(variables), 'variable')} and "
            f"{counted(len(columns), 'column')}. Give each path a row for each time and a column "
            "for each variable."
        )
    arrays = list(map(_floats, columns))
    if len(set(map(len, arrays))) > 1:
        raise InputError("The variables differ in length. Fill the shorter ones with NaN.")
    return np.column_stack(arrays)


def _floats(path: Any) -> np.ndarray:
    """One path as floats; perhaps a view of the caller's array."""
    try:
        array = np.asarray(path)
        if array.dtype.kind == "O":
            array = np.where(pd.isna(array), np.nan, array)
        if array.dtype.kind not in "fiubO" or array.ndim == 0:
            raise TypeError
        array = array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"The data is not a series of real numbers. {_WANTED} "
            "For a file or a table with text or dates, use koopcore.read."
        ) from None
    if np.ma.isMaskedArray(path):
        array = np.where(np.ma.getmaskarray(path), np.nan, array)
    if array.size and array.size != max(array.shape):
        raise InputError(f"A path has shape {array.shape}, but must be one-dimensional. {_WANTED}")
    return array.reshape(-1)


def _index_times(path: Any) -> np.ndarray | None:
    """The index of a Series, unless it only numbers or labels the rows."""
    if not isinstance(path, pd.Series | pd.DataFrame):
        return None
    index = path.index
    if isinstance(index, pd.MultiIndex):
        raise InputError(
            "The index has several levels. Use koopcore.read, which takes time and path_id."
        )
    index = _numpy_backed(index)
    if index.inferred_type == "string":
        dated = index.str.match(r"\d{4}-\d\d").all()
        return as_stamps(index) if dated else None
    if index.dtype.kind in "iu":
        counts_rows = np.array_equal(index, np.arange(len(index)))
        # Rows that dropna or a filter took out still leave gaps.
        return as_stamps(index) if index.is_monotonic_increasing and not counts_rows else None
    objects = ("period", "date", "datetime", "time")
    timed = index.dtype.kind in "fmM" or index.inferred_type in objects
    return as_stamps(index) if timed else None


def _given_times(times: Any, paths: list[np.ndarray]) -> np.ndarray:
    nested = isinstance(times, list | tuple) and len(times) and pd.api.types.is_list_like(times[0])
    if getattr(times, "ndim", 1) == 2:
        nested, times = True, times.T if times.shape[0] > times.shape[1] else times
    parts = [as_stamps(part) for part in (times if nested else [times])]
    lengths = [len(path) for path in paths]
    if len(parts) == 1 and set(lengths) == {len(parts[0])}:
        parts *= len(paths)
    if [len(part) for part in parts] not in (lengths, [sum(lengths)]):
        raise InputError(
            f"There are {counted(sum(map(len, parts)), 'time')} for "
            f"{counted(sum(lengths), 'value')}. Give one time for each value of each path."
        )
    return _joined(parts)


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    if len({part.dtype.kind for part in parts}) > 1:
        raise InputError("Some paths are timed by dates and some by numbers. Use one kind.")
    return np.concatenate(parts)
