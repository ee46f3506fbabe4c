"""Write a data set as CSV that reads back the same, and that a spreadsheet will not run."""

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
    """Columns for the path if there are several, the date or time, and each variable."""
    labels = path_numbers(data.offsets)
    columns: dict[str, np.ndarray] = {"path": labels} if labels[-1] else {}
    if data.stamps is not None and _dates_give_the_clock(data, data.stamps, labels):
        columns["date"] = data.stamps
    else:
        columns[f"time ({data.time_unit})" if data.time_unit else "time"] = data.clock()
    for column, values in zip(data.columns, data.values.reshape(len(data), -1).T, strict=True):
        name = " ".join((column.name if data.variables else column.title).split()) or "x"
        if column.unit and unit_in(name) != column.unit:
            name = f"{name} ({column.unit})"
        if name in ("path", "date", "time"):
            name = f"{name} value"
        columns[spreadsheet_text(name)] = values
    return pd.DataFrame(columns).to_csv(index=False, lineterminator="\n")


def _dates_give_the_clock(data: Dataset, stamps: np.ndarray, labels: np.ndarray) -> bool:
    """They do not once the step, the unit or the direction has been changed."""
    if stamps.dtype.kind != "M" or np.any((stamps[1:] <= stamps[:-1]) & (np.diff(labels) == 0)):
        return False
    line = in_time_order(Source(data.values, labels, stamps), None, "", Remarks())
    same_step = (line.dt, line.time_unit, line.uneven) == (data.dt, data.time_unit, data.uneven)
    return same_step and np.array_equal(line.offsets, data.offsets)
