"""From any source to a table. The format is told from the bytes, never from the name."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from koopcore.data.remarks import Remarks, as_label, quoted
from koopcore.errors import require_choice
from koopcore.io.cells.grid import SPACES, split
from koopcore.io.cells.numerals import NumberStyle
from koopcore.io.dates.spans import span_starts
from koopcore.io.formats import arrays, workbooks
from koopcore.io.formats.content import as_utf8, content_of, is_workbook, members, unpacked
from koopcore.io.formats.json_tables import is_json, json_table
from koopcore.io.formats.sandbox import CELL_SEPARATOR
from koopcore.io.limits import LIBRARY_LIMITS, Limits
from koopcore.io.table import Table
from koopcore.io.text.assemble import tabulate
from koopcore.io.text.bulk import bulk_table
from koopcore.io.text.separators import guess_separator, mended, named_separator, with_dates_quoted

_DECIMAL_MARKS = {".": ".", ",": ",", "point": ".", "comma": ","}


def load_table(
    source: Any,
    *,
    name: str = "",
    sheet: str | int | None = None,
    table: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    limits: Limits | None = None,
) -> Table:
    """Find the table in a path, bytes, an open file or a DataFrame, and name its columns.

    Whatever is None is detected. `sheet` is a name or a position; positions and `table` count
    from 0. `name` only labels the result.
    """
    limits, remarks = limits or LIBRARY_LIMITS, Remarks()
    if decimal is not None:
        require_choice("decimal mark", decimal, _DECIMAL_MARKS)
        decimal = _DECIMAL_MARKS[decimal]
    if separator is not None:
        separator = named_separator(separator)
    if isinstance(source, pd.DataFrame | pd.Series):
        result = arrays.frame_table(pd.DataFrame(source), limits, remarks)
    else:
        content = content_of(source, limits)
        if isinstance(content, bytes):
            content = unpacked(content, limits, remarks)
        if isinstance(content, bytes) and is_workbook(content):
            result = _workbook_table(content, sheet, table, decimal, limits, remarks)
        elif isinstance(content, bytes) and (stored := _stored(content, table, limits, remarks)):
            result = stored
        else:
            text = as_utf8(content, encoding, remarks)
            if is_json(text):
                result = json_table(text, table, decimal, limits, remarks)
            else:
                result = _text_table(text, table, separator, decimal, limits, remarks)
    result.fields[:2] = [span_starts(column, result.remarks) for column in result.fields[:2]]
    name = name or (Path(source).name if isinstance(source, str | os.PathLike) else "")
    result.name = as_label(name)
    return result


def _stored(content: bytes, table: int | None, limits: Limits, remarks: Remarks) -> Table | None:
    if content.startswith(b"PAR1") and b"\0" in content:
        return arrays.parquet_table(content, limits, remarks)
    if content.startswith(b"\x93NUMPY") or members(content):
        return arrays.arrays_table(arrays.numpy_arrays(content, limits), table, limits, remarks)
    if content[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM"):
        return arrays.arrays_table(workbooks.matlab_arrays(content, limits), table, limits, remarks)
    return None


# Cells may hold any float, and the guesses take differences of them.
@np.errstate(all="ignore")
def _text_table(
    text: bytes,
    table: int | None,
    separator: str | None,
    decimal: str | None,
    limits: Limits,
    remarks: Remarks,
) -> Table:
    text = mended(text)
    separator = separator or guess_separator(text, decimal, remarks)
    if separator == SPACES:
        text = with_dates_quoted(text)
    result = bulk_table(text, separator, decimal, limits, remarks) if table is None else None
    if result is None:
        result = tabulate(split(text, separator, limits), table, decimal, limits, remarks)
    result.separator = separator
    return result


@np.errstate(all="ignore")
def _workbook_table(
    content: bytes,
    sheet: str | int | None,
    table: int | None,
    decimal: str | None,
    limits: Limits,
    remarks: Remarks,
) -> Table:
    text, chosen, sheets = workbooks.sheet_text(content, sheet, limits)
    if len(sheets) > 1:
        remarks.note(f"Read the sheet {quoted(chosen)}, one of {len(sheets)}.")
    if CELL_SEPARATOR.encode() in text:
        result = tabulate(split(text, CELL_SEPARATOR, limits), table, None, limits, remarks)
    else:  # perhaps whole lines of delimited text, pasted into the first column
        result = _text_table(text, table, None, None, limits, remarks)
    for column in result.fields:
        # Stored numbers always have a point, so they say nothing of those typed as text.
        column.style = NumberStyle(decimal, column.style.expected)
    result.sheet, result.sheets, result.separator = chosen, sheets, None
    return result
