"""From a grid of cells to a table: choose a block, name its columns, settle the decimal mark."""

import re
from contextlib import suppress

import numpy as np

from koopcore.data.remarks import LONGEST_UNIT, Remarks, as_label, counted, quoted
from koopcore.errors import InputError
from koopcore.io.cells.grid import SPACES, Grid, spread
from koopcore.io.cells.kinds import Kind
from koopcore.io.cells.names import names_time, unit_in
from koopcore.io.cells.numerals import NumberStyle, decimal_mark
from koopcore.io.limits import Limits, check_columns
from koopcore.io.table import COLUMNS_EXAMINED, Column, GridCells, Table, chosen_table
from koopcore.io.text.blocks import Block, find_blocks
from koopcore.io.text.header import Header, find_header, former_names, unique_names
from koopcore.io.text.preamble import stated_ranges
from koopcore.io.text.records import framing_lines
from koopcore.io.text.wide import turned


def tabulate(
    grid: Grid, table: int | None, decimal: str | None, limits: Limits, remarks: Remarks
) -> Table:
    framing = framing_lines(grid)
    blocks, default = find_blocks(grid, framing)
    if not blocks:
        raise InputError(
            "The file holds text but no rows of numbers. Check that it is the data file, "
            "or set the separator."
        )
    index = chosen_table(table, len(blocks), default, remarks)
    block, top = blocks[index], blocks[index - 1].rows[-1] + 1 if index else 0
    widths = grid.widths[block.rows]
    # Wide enough for all but the odd overlong row.
    width = int(np.quantile(widths[spread(len(widths), 10_000)], 0.98, method="higher"))
    limits.check_shape(len(widths), width)

    rows, after_gap = block.rows, np.empty(0, int)
    columns = turned(grid, rows, width, remarks)
    is_wide = bool(columns)
    if not is_wide:
        check_columns(width)
        kinds = _kinds(_columns(grid, rows, width))
        header = former = find_header(grid, top, rows[0], kinds, framing)
        if (header.above or header.below) and grid.blank[top : rows[0]].any():
            former = find_header(grid, top, rows[0], kinds, framing, past_blanks=False)
        width = max(width, min(len(header.names), int(widths.max())))
        rows = _without_overlong(grid, rows, header, width, remarks)
        placed = _placed(grid, rows, width, remarks)
        columns = _named(placed, header, grid.separator, remarks)
        _recall_names(placed, former, grid.separator)
        after_gap = _after_gaps(grid, block, rows, header, remarks)
    if len(above := np.flatnonzero(~grid.blank[top : rows[0]])) > 1:
        remarks.note(
            f"The data starts below {counted(len(above), 'line')} of titles and headers, "
            f"of which the last is {quoted(grid.line(top + above[-1]))}."
        )
    footer = np.count_nonzero(~(grid.blank | framing)[block.rows[-1] + 1 :])
    if footer and index == len(blocks) - 1:
        say = remarks.doubt if footer > max(30, 0.2 * len(rows)) else remarks.note
        say(f"Left out {counted(footer, 'line')} below the data.")

    if framing.any():
        remarks.note(f"Left out {counted(framing.sum(), 'header or trailer record')}.")

    style = _number_style(columns, grid.separator, decimal)
    preamble = "\n".join(grid.line(row)[:300].strip() for row in range(top, rows[0])[-400:])
    ranges = stated_ranges(preamble)
    for column in columns:
        column.style, column.wrap = style, ranges.get(column.name)
    return Table(
        columns,
        remarks,
        after_gap=after_gap,
        preamble=preamble,
        table=index,
        table_count=len(blocks),
        decimal=style.mark or style.expected or ".",
        is_wide=is_wide,
    )


def _columns(grid: Grid, rows: np.ndarray, width: int) -> list[Column]:
    return [Column("", GridCells(grid, rows, place)) for place in range(width)]


def _kinds(columns: list[Column]) -> list[Kind]:
    kinds = [column.kind for column in columns[:COLUMNS_EXAMINED]]
    return kinds + [Kind.NUMBER] * (len(columns) - len(kinds))


def _placed(grid: Grid, rows: np.ndarray, width: int, remarks: Remarks) -> list[Column]:
    """The columns. Between spaces, an empty cell shows only in where the others stand."""
    short = np.flatnonzero(grid.widths[rows] < width)
    if grid.separator != SPACES or not len(short):
        return _columns(grid, rows, width)
    aligned = grid.aligned(rows, width) if len(short) < len(rows) else None
    if aligned is not None:
        return [Column("", grid.cells(indices.copy())) for indices in aligned.T]
    if short[0] < len(rows) - 1:
        remarks.doubt(
            f"Line {rows[short[0]] + 1} and {len(short) - 1:,} more have fewer cells than the "
            "rest, and were filled from the left. Check that their values are in the right column."
        )
    return _columns(grid, rows, width)


def _without_overlong(
    grid: Grid, rows: np.ndarray, header: Header, width: int, remarks: Remarks
) -> np.ndarray:
    """Drop the rows that spill past the others: two lines run together, or an unquoted 1,234."""
    widths = grid.widths[rows]
    if grid.separator == "," and widths.min() <= len(header.names) < width:
        width = len(header.names)
    longer = np.flatnonzero(widths > width)
    spilled = longer[
        [bool(re.match(r"-?\d", c)) for c in grid.column(rows[longer], width).to_pylist()]
    ]
    if not len(spilled):
        return rows
    said = f"Line {rows[spilled[0]] + 1} has more cells than the table has columns"
    if len(spilled) > max(1, 0.02 * len(rows)) or len(spilled) == len(rows):
        raise InputError(
            f"{said}. If its numbers contain commas, put them in quotes or use another separator."
        )
    remarks.doubt(f"{said}; left out {counted(len(spilled), 'such line')}.")
    return np.delete(rows, spilled)


def _lined_up(
    columns: list[Column], header: Header, separator: str, remarks: Remarks
) -> tuple[list[Column], Header]:
    """The columns that have a name or a value, and the header with one cell for each in a row."""
    rows = [header.names, header.units, *header.above, *header.below]
    filled = len(columns)
    while filled > max(1, len(header.names)) and columns[filled - 1].kind is Kind.MISSING:
        filled -= 1
    if header.names and len(header.names) == filled - 1:
        place = _unnamed_place(columns[:filled], header.names, separator, remarks)
        rows = [[*row[:place], "", *row[place:]] if len(row) < filled else row for row in rows]
    padded = [row[: len(columns)] + [""] * (len(columns) - len(row)) for row in rows]
    keep = [
        place
        for place, column in enumerate(columns)
        if padded[0][place] or place >= COLUMNS_EXAMINED or column.kind is not Kind.MISSING
    ] or [0]
    names, units, *others = ([row[place] for place in keep] for row in padded)
    split = len(header.above)
    return [columns[place] for place in keep], Header(names, units, others[:split], others[split:])


def _recall_names(columns: list[Column], header: Header, separator: str) -> None:
    with suppress(InputError):  # Then the first release refused the file.
        kept, cells = _lined_up(columns, header, separator, Remarks())
        for column, name in zip(kept, former_names(cells), strict=True):
            column.former_name = name


def _named(columns: list[Column], header: Header, separator: str, remarks: Remarks) -> list[Column]:
    kept, cells = _lined_up(columns, header, separator, remarks)
    names, others = cells.names, cells.above + cells.below
    for place, name in enumerate(unique_names(names, cells.above, cells.below)):
        column = kept[place]
        column.name, column.named = name, bool(names[place])
        column.unit = as_label(cells.units[place] or unit_in(names[place]), LONGEST_UNIT)
        column.aliases = tuple(as_label(row[place]) for row in others if row[place])
    if not header.names:
        remarks.note("There is no header, so the columns are numbered from 0.")
    return kept


def _unnamed_place(
    columns: list[Column], names: list[str], separator: str, remarks: Remarks
) -> int:
    """Which column a header that is one name short leaves out."""
    first, second, last = columns[0], columns[1], columns[-1]
    if (first.kind, second.kind) == (Kind.DATE, Kind.TIME_OF_DAY):
        return 1
    counts = first.is_whole and first.values[0] in (0, 1) and np.all(np.diff(first.values) > 0)
    if (
        separator == ","
        and not counts
        and all(cell.lstrip("-").isdigit() for cell in columns[-2].sample if cell)
        and all(re.fullmatch(r"\d+|\d{3}\.\d+|", cell) for cell in last.sample)
    ):
        raise InputError(
            "The rows have one more cell than the header, as if their numbers contained commas. "
            "Put the numbers in quotes, use another separator, or name every column."
        )
    if names_time(names[0]):
        rising = second.kind is Kind.NUMBER and np.sum(np.diff(second.values) >= 0) > 0.8 * (
            len(second) - 1
        )
        row_names = (second.kind is Kind.DATE and first.kind is not Kind.DATE) or (
            counts and rising
        )
    else:
        row_names = first.kind is not Kind.NUMBER or first.is_whole
    if row_names:
        remarks.note("The header is one name short, so the first column holds row names.")
        return 0
    if last.kind is Kind.NUMBER:
        remarks.doubt("The header is one name short. Check that each name is over its column.")
    return len(names)


def _after_gaps(
    grid: Grid, block: Block, rows: np.ndarray, header: Header, remarks: Remarks
) -> np.ndarray:
    if len(block.interruptions):
        first = block.interruptions[0]
        repeated = next(filter(None, grid.row(first)), "") == next(filter(None, header.names), "")
        (remarks.note if repeated else remarks.doubt)(
            f"Skipped {counted(len(block.interruptions), 'line')} of text within the data, "
            f"such as line {first + 1}: {quoted(grid.line(first))}."
        )
    if rows[-1] - rows[0] == len(rows) - 1:
        return np.empty(0, int)
    skipped = np.diff(np.cumsum(~grid.comment)[rows]) - 1
    # In a double-spaced file, only a wider gap means anything.
    return np.flatnonzero(skipped > skipped.min() * (len(rows) > 3)) + 1


def _number_style(columns: list[Column], separator: str, decimal: str | None) -> NumberStyle:
    if decimal:
        return NumberStyle(decimal, forced=True)
    examined = columns[:COLUMNS_EXAMINED]
    numeric = [column for column in examined if column.kind is Kind.NUMBER]
    mark = decimal_mark(cell for column in numeric for cell in column.sample[::3])
    dates = [column.sample[0] for column in examined if column.kind is Kind.DATE]
    continental = separator == ";" or any(re.match(r"\d\d?\.\d\d?\.", date) for date in dates)
    return NumberStyle(mark, "." if separator == "," else "," if continental else "")
