"""A short cut for long, tidy text: understand its two ends, and let Arrow convert the rest.

Arrow stops at anything irregular, and the text is then read in full by the general rules.
"""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from koopcore.data.remarks import Remarks
from koopcore.errors import InputError
from koopcore.io.cells.grid import PADDING, Grid, split
from koopcore.io.cells.kinds import Kind
from koopcore.io.cells.numerals import decimal_mark
from koopcore.io.cells.shapes import TEXT_TYPE
from koopcore.io.limits import Limits
from koopcore.io.table import Column, GridCells, Table
from koopcore.io.text.assemble import tabulate

END_BYTES = 32_768
_MISSING = ["", ".", "NA", "N/A", "#N/A", "NaN", "nan", "null", "NULL"]
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?")
_DATES = pa.timestamp("us")


def bulk_table(
    text: bytes, separator: str, decimal: str | None, limits: Limits, remarks: Remarks
) -> Table | None:
    """The one table that fills `text`, or None if it may be anything else."""
    if len(text) < 8 * END_BYTES:
        return None
    head = text[: text.rfind(b"\n", 0, END_BYTES) + 1]
    tail = text[text.find(b"\n", len(text) - END_BYTES) + 1 :]
    try:
        grid = split(head + tail, separator, limits)
        ends = tabulate(grid, None, decimal, limits, remarks.copy())
    except InputError:
        return None
    cells = [column.content for column in ends.fields if isinstance(column.content, GridCells)]
    if len(cells) < len(ends.fields) or ends.table_count > 1 or ends.remarks.doubts:
        return None
    rows = cells[0].rows
    start, stop = int(grid.line_bounds[rows[0]]), int(grid.line_bounds[rows[-1] + 1])
    unbroken = rows[-1] - rows[0] == len(rows) - 1
    if not (unbroken and len(rows) > 50 and start < len(head) < stop):
        return None
    stop += len(text) - len(head) - len(tail)

    places = [cell.place for cell in cells]
    types = dict(zip(places, map(_type, ends.fields), strict=True))
    if pa.float64() not in types.values():
        return None
    width = int(grid.widths[rows[0]])
    if len(text) > 4 * limits.values:  # else it is as quick to count them once converted
        limits.check_shape(text.count(b"\n", start, stop), width)
    body = _parsed(pa.py_buffer(text)[start:stop], grid, rows[0], types, ends.decimal)
    if body is None:
        return None
    limits.check_shape(len(body), width)
    if ends.decimal == ",":
        ends.remarks.note("The decimal mark is a comma.")
    ends.fields = [
        replace(column, content=_content(body.column(place)))
        for column, place in zip(ends.fields, places, strict=True)
    ]
    return ends if _has_no_gaps(ends.fields[0], text, start, stop) else None


def _type(column: Column) -> pa.DataType:
    """Only cells that can mean just one thing are converted."""
    if column.kind is Kind.DATE and all(map(_ISO_DATE.fullmatch, column.sample)):
        return _DATES
    if column.kind is not Kind.NUMBER:
        return TEXT_TYPE
    style = column.style
    mark = style.mark or ("." if style.expected == "." else None)
    plain = mark and re.compile(rf"-?\d{{0,15}}([{mark}]\d*)?([eE][-+]?\d+)?")
    if not plain or decimal_mark(column.sample[:50]) not in (mark, None):
        return TEXT_TYPE
    readable = all(cell in _MISSING or plain.fullmatch(cell) for cell in column.sample)
    return pa.float64() if readable else TEXT_TYPE


def _parsed(
    body: pa.Buffer, grid: Grid, row: int, types: dict[int, pa.DataType], decimal: str
) -> pa.Table | None:
    names = [str(place) for place in range(grid.widths[row])]
    if max(types) >= len(names):
        return None
    try:
        return csv.read_csv(
            pa.BufferReader(body),
            csv.ReadOptions(column_names=names),
            csv.ParseOptions(
                delimiter=grid.separator.replace("\n", "\x1f"), ignore_empty_lines=False
            ),
            csv.ConvertOptions(
                # A column that was left out as empty must be empty all the way.
                column_types={name: types.get(int(name), pa.null()) for name in names},
                null_values=_MISSING,
                decimal_point=decimal,
            ),
        )
    except pa.ArrowInvalid:
        return None


def _content(cells: pa.ChunkedArray) -> np.ndarray | pa.Array:
    if cells.type != TEXT_TYPE:
        return cells.to_numpy()
    return pc.utf8_trim(cells.combine_chunks(), PADDING)


def _has_no_gaps(first: Column, text: bytes, start: int, stop: int) -> bool:
    """Arrow reads a blank line as missing values, and a comment as text."""
    if first.array is not None and not np.isnan(first.array).any():
        return True
    return all(text.find(b"\n" + mark, start, stop) < 0 for mark in (b"\n", b"#", b"%", b"@"))
