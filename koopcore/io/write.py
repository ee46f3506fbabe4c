"""Write a data set as CSV that reads back the same, and that a spreadsheet will not run."""

from typing import Any

import numpy as np
import pandas as pd

from koopcore.data.dataset import Dataset
from koopcore.data.remarks import Remarks
from koopcore.data.timeline import Source, in_time_order, path_numbers
from koopcore.io.cells.names import unit_in


def spreadsheet_text(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would take it for a formula."""
    return (
        f"'{text}"
        if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r")
        else text
    )


def for_spreadsheets(csv: str) -> str:
    """CSV as a file should hold it: without a byte order mark, Excel garbles κ and √."""
    return "\ufeff" + csv


def to_csv(data: Dataset) -> str:
    """Columns for the path if there are several, the date or time, each variable and each input.

    Rows that have inputs and no reading are kept, and so are repeated readings.
    """
    inputs, paths = data.inputs, path_numbers(data.offsets)
    dated = data.stamps is not None and _dates_give_the_clock(data, data.stamps, paths)
    times = data.stamps if dated else data.clock()
    table, rows = data.values.reshape(len(data), -1), np.arange(len(data))
    if inputs:
        paths, rows = path_numbers(inputs.series), inputs.rows
        times = inputs.stamps if dated else inputs.times
        readings = np.full((len(inputs.table), table.shape[1]), np.nan)
        readings[rows] = table
        table = np.hstack([readings, inputs.table])
    columns: dict[str, Any] = {"path": paths} if paths[-1] else {}
    columns["date" if dated else f"time ({data.time_unit})" if data.time_unit else "time"] = times
    headers = [_header(c.name if data.variables else c.title, c.unit) for c in data.columns]
    headers += [_header(column.name, column.unit) for column in inputs.columns]
    frame = pd.concat([pd.DataFrame(columns), pd.DataFrame(table, columns=headers)], axis=1)
    if repeats := data.repeats:
        again = frame.iloc[rows[repeats.rows]].copy()
        values = repeats.values.reshape(len(again), -1)
        again.iloc[:, len(columns) :] = np.hstack([values, repeats.inputs]) if inputs else values
        frame = pd.concat([frame, again]).sort_index(kind="stable")
    return frame.to_csv(index=False, lineterminator="\n")


def _header(title: str, unit: str) -> str:
    name = " ".join(title.split()) or "x"
    if unit and unit_in(name) != unit:
        name = f"{name} ({unit})"
    return spreadsheet_text(f"{name} value" if name in ("path", "date", "time") else name)


def _dates_give_the_clock(data: Dataset, stamps: np.ndarray, labels: np.ndarray) -> bool:
    """They do not once the step, the unit or the direction has been changed."""
    if stamps.dtype.kind != "M" or np.any((stamps[1:] <= stamps[:-1]) & (np.diff(labels) == 0)):
        return False
    line = in_time_order(Source(data.values, labels, stamps), None, "", Remarks())
    same_step = (line.dt, line.time_unit, line.uneven) == (data.dt, data.time_unit, data.uneven)
    return same_step and np.array_equal(line.offsets, data.offsets)
