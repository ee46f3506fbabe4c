"""Intervals of plain numbers as times: '0 - 5', '1990-1991', '1990/91'."""

import re
from dataclasses import replace
from itertools import pairwise

import pyarrow as pa
import pyarrow.compute as pc

from koopcore.data.remarks import Remarks, quoted
from koopcore.io.cells.kinds import Kind
from koopcore.io.table import Column

_SPAN = r"^[\[(]?(?P<start>\d+(?:\.\d+)?) ?(?:[-–/]|to|, ) ?(?P<end>\d+(?:\.\d+)?)[\])]?$"


def span_starts(column: Column, remarks: Remarks) -> Column:
    """The column itself, unless its cells are intervals that each lead on to the next."""
    if column.array is not None or column.kind not in (Kind.TEXT, Kind.DATE):
        return column
    matches = [re.match(_SPAN, cell[:60]) for cell in column.sample[:20]]
    spans = sorted((float(match["start"]), match["end"]) for match in matches if match)
    if len(spans) < max(3, len(matches)):
        return column
    for (start, end), (following, _) in pairwise(spans):
        short_year = len(end) == 2 and start > 1000 and following == start + 1
        if not 0 <= (following % 100 if short_year else following) - float(end) <= (not short_year):
            return column
    remarks.note(f"{quoted(column.name)} holds intervals, and the start of each is its time.")
    starts = pc.struct_field(pc.extract_regex(column.cells, _SPAN), "start")
    return replace(column, content=pc.cast(starts, pa.float64()).to_numpy(False))
