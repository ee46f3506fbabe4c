"""Wide tables: time runs across the page, and each row is a series."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa

from koopcore.data.remarks import Remarks, as_label
from koopcore.errors import InputError
from koopcore.io.cells.grid import SPACES, Grid
from koopcore.io.cells.kinds import Kind, kind_of, kinds_of
from koopcore.io.cells.names import names_time
from koopcore.io.cells.shapes import TEXT_TYPE
from koopcore.io.limits import MOST_COLUMNS, check_columns
from koopcore.io.table import Column
from koopcore.io.text.header import unique_names

_FEWEST_TIMES = 6
_ROWS_EXAMINED = 50
_CELLS_EXAMINED = 100
# R writes X1990, the FAO Y1990, and the World Bank "1990 [YR1990]".
_YEAR = re.compile(r"(?:X|YR?|F)?((?:1[6-9]|20)\d\d)(?: \[YR\d{4}\])?")


def times_across(cells: list[str]) -> dict[int, str]:
    """A header's dates or consecutive years by their places, or nothing if it is no such header.

    Labels may stand before and after them, and empty cells between them.
    """
    times: dict[int, str] = {}
    years, ended = [], False
    for place, cell in enumerate(cells):
        kind, year = kind_of(cell), _YEAR.fullmatch(cell)
        if (year or kind is Kind.DATE) and not ended:
            times[place] = year[1] if year else cell
            years += [int(year[1])] if year else []
        elif year or kind.is_data:
            return {}
        elif times and kind is Kind.TEXT:
            ended = True
    consecutive = len(years) == len(times) and set(np.diff(years)) in ({1}, {-1})
    return times if len(times) >= _FEWEST_TIMES and (consecutive or not years) else {}


def _times_in(grid: Grid, row: int) -> dict[int, str]:
    """A row may hold millions of numbers, so its start is looked at first."""
    return times_across(grid.row(row, _CELLS_EXAMINED)) and times_across(grid.row(row))


def wide_tables(grid: Grid, rows: np.ndarray) -> Iterator[np.ndarray]:
    """The rows of each table under a header of times, that header first.

    Its series may start late or be empty, so only the header shows what they have in common.
    """
    long = rows[grid.widths[rows] >= _FEWEST_TIMES]
    if not any(_times_in(grid, row) for row in long[:_ROWS_EXAMINED]):
        return
    headers = {row: times for row in long[:MOST_COLUMNS] if (times := _times_in(grid, row))}
    for header, end in pairwise([*headers, len(grid)]):
        below = rows[(rows > header) & (rows < end)]
        # A line that only lists years may stand above a narrow table.
        spans_times = grid.widths[below].max(initial=0) >= len(headers[header])
        if not spans_times or _is_upright(grid, header, below[0]):
            continue
        if len(below) >= MOST_COLUMNS:
            raise InputError(
                f"The table has {len(below):,} series, one to a row, and the limit is "
                f"{MOST_COLUMNS - 1:,}. Keep only the rows that you need."
            )
        series = _series_rows(grid, header, below, np.array(list(headers[header])))
        if len(series):
            yield np.r_[header, series]


def _is_upright(grid: Grid, header: int, row: int) -> bool:
    """With times down the side as well, those across the top name contracts or seasons."""
    side = kind_of(grid.row(row, 1)[0])
    return side is Kind.DATE or (side.is_data and names_time(grid.row(header, 1)[0]))


def _series_rows(grid: Grid, header: int, rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Those of `rows` from the first with numbers under the times to the last, less any prose."""
    kinds = [kinds_of(_under(grid, header, row, places)) for row in rows]
    numbers, texts = (
        np.array([np.count_nonzero(row == kind) for row in kinds])
        for kind in (Kind.NUMBER, Kind.TEXT)
    )
    filled = np.flatnonzero(numbers > texts)
    if not len(filled):
        return rows[:0]
    inside = slice(filled[0], filled[-1] + 1)
    return rows[inside][((numbers > 0) | (texts == 0))[inside]]


def _under(grid: Grid, header: int, row: int, places: np.ndarray) -> pa.Array:
    """The cells of a row that stand under these places of the header."""
    return grid.cells(
        grid.indices(np.array(row), places + _extra_labels(grid, header, row, places))
    )


def _extra_labels(grid: Grid, header: int, row: int, places: np.ndarray) -> int:
    """Between spaces a label may be several words, and a header may have none."""
    if grid.separator != SPACES and places[0] > 0:
        return 0
    words = (kind_of(cell) is Kind.TEXT for cell in grid.row(row, places[0] + _CELLS_EXAMINED))
    leading = next((place for place, is_word in enumerate(words) if not is_word), 0)
    surplus = int(grid.widths[row] - grid.widths[header])
    return surplus if leading >= places[0] + surplus >= 0 else 0


def turned(grid: Grid, rows: np.ndarray, width: int, remarks: Remarks) -> list[Column]:
    """A column for each row if time runs across the page, and otherwise none."""
    times = _times_in(grid, rows[0])
    if times and (len(rows) < 2 or _is_upright(grid, *rows[:2])):
        return []
    columns = _timed(grid, rows, times, remarks) if times else _untimed(grid, rows, width)
    if columns:
        remarks.note("Time runs across the table, so each of its rows was read as a column.")
    return columns


def _timed(grid: Grid, rows: np.ndarray, times: dict[int, str], remarks: Remarks) -> list[Column]:
    header, series, places = rows[0], rows[1:], np.array(list(times))
    labels = [grid.row(r, places[0] + _extra_labels(grid, header, r, places)) for r in series]
    if grid.separator == SPACES:
        labels = [[" ".join(words)] for words in labels]
        counts = grid.widths[series] - [len(label[0].split()) for label in labels]
        if np.any(counts < len(places)):
            remarks.doubt(
                "Some rows have fewer cells than there are times, and were filled from the left. "
                "Check that their values are under the right times."
            )
    clock = "time" if kind_of(times[places[0]]) is Kind.DATE else "year"
    contents = [_under(grid, header, row, places) for row in series]
    return _named([[clock], *labels], [pa.array(times.values(), TEXT_TYPE), *contents])


def _untimed(grid: Grid, rows: np.ndarray, width: int) -> list[Column]:
    """A few long rows of numbers with no header, each perhaps after a label."""
    above = rows[0] - 1
    headed = above >= 0 and not grid.comment[above] and grid.widths[above] >= width - 1
    kinds = [kind_of(cell) for cell in grid.row(rows[0], 40)]
    lead = int(kinds[0] is Kind.TEXT)
    wide = width > (3 if len(rows) == 1 else max(15, 2 * len(rows)))
    if headed or not wide or {Kind.TEXT, Kind.DATE} & set(kinds[lead:]):
        return []
    check_columns(len(rows))
    contents = [grid.cells(grid.indices(row, np.arange(lead, width))) for row in rows]
    return _named([grid.row(row, lead) for row in rows], contents)


def _named(labels: list[list[str]], contents: list[pa.Array]) -> list[Column]:
    """Each series takes its first label as its name, and the others too where that repeats."""
    depth = max(1, *map(len, labels))
    padded = [cells + [""] * (depth - len(cells)) for cells in labels]
    first, *others = map(list, zip(*padded, strict=True))
    names = zip(unique_names(first, below=others), unique_names(first), strict=True)
    return [
        Column(
            name,
            content,
            named=bool(cells[0]),
            aliases=tuple(as_label(cell) for cell in cells[1:] if cell),
            former_name=numbered,
        )
        for (name, numbered), cells, content in zip(names, padded, contents, strict=True)
    ]
