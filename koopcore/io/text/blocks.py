"""Find the tables in a grid, among titles, prose, comments and footers."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from koopcore.io.cells.grid import SPACES, Grid, spread
from koopcore.io.cells.kinds import Kind, kind_of, kinds_of
from koopcore.io.text.wide import wide_tables

_COLUMNS_EXAMINED = 40
_EDGE_ROWS = 50
_SUMMARY = re.compile(r"(?i)(grand )?(total|sum|summe|mean|average|avg|median|min|max|std|count)\b")


@dataclass(frozen=True)
class Block:
    """The rows of one table's body, and the lines of text that interrupt it."""

    rows: np.ndarray
    interruptions: np.ndarray


@dataclass(frozen=True)
class _Pattern:
    """What a row of data looks like. `key` is its dates, or else its first numbers."""

    width: int
    key: int
    key_kind: Kind
    others: list[int]


def find_blocks(grid: Grid, framing: np.ndarray) -> tuple[list[Block], int]:
    """The tables in order, and which to read by default: the first of the dominant pattern."""
    free = ~grid.blank & ~grid.comment & ~framing
    for end in np.flatnonzero(grid.header_end)[:500]:
        for row in range(end, -1, -1)[:400]:  # settings, however many numbers they hold
            if not grid.blank[row] and _kinds(grid, row)[0] is not Kind.TEXT:
                break
            free[row] = False
    blocks = [Block(rows, rows[:0]) for rows in wide_tables(grid, np.flatnonzero(free))]
    default, wide = next(iter(blocks), None), len(blocks)
    for block in blocks:
        free[block.rows[0] : block.rows[-1] + 1] = False
    for _ in range(4):
        rows = np.flatnonzero(free)
        pattern = _dominant_pattern(grid, rows)
        matched = _blocks(grid, rows, pattern) if pattern else []
        if not matched:
            break
        largest = max(len(block.rows) for block in matched)
        default = default or next(block for block in matched if 10 * len(block.rows) >= largest)
        for block in matched:
            free[block.rows[0] : block.rows[-1] + 1] = False
        blocks += matched
    if default is None:
        return [], 0
    # A few lines of metadata that hold numbers are no table.
    fewest = min(10, max(3, len(default.rows) / 2))
    blocks[wide:] = [b for b in blocks[wide:] if b is default or len(b.rows) >= fewest]
    blocks.sort(key=lambda block: block.rows[0])
    return blocks, next(index for index, block in enumerate(blocks) if block is default)


def _kinds(grid: Grid, row: int) -> list[Kind]:
    return [kind_of(cell) for cell in grid.row(row, _COLUMNS_EXAMINED)]


def _dominant_pattern(grid: Grid, rows: np.ndarray) -> _Pattern | None:
    votes: dict[tuple[int, int, Kind], float] = {}
    examples: dict[tuple[int, int, Kind], list[list[Kind]]] = {}
    chosen = spread(len(rows), 240)
    # Each sampled row speaks for those up to the next, or a long preamble would outvote the data.
    weights = np.gradient(chosen) if len(chosen) > 1 else np.ones(len(chosen))
    for row, weight in zip(rows[chosen], weights, strict=True):
        kinds = _kinds(grid, row)
        filled = [place for place, kind in enumerate(kinds) if kind.is_data]
        if not filled or (
            grid.separator == SPACES and kinds.count(Kind.TEXT) > 2 * len(filled) + 1
        ):
            continue
        key = kinds.index(Kind.DATE) if Kind.DATE in kinds else filled[0]
        signature = (int(grid.widths[row]), key, kinds[key])
        share = len(filled) / (len(filled) + kinds.count(Kind.TEXT))
        worth = share * min(len(filled), 3) * (1 if Kind.NUMBER in kinds else 0.2)
        votes[signature] = votes.get(signature, 0) + weight * worth
        examples.setdefault(signature, []).append(kinds)
    if not votes:
        return None
    width, key, key_kind = best = max(votes, key=votes.__getitem__)
    others = []
    for place, column in enumerate(zip(*examples[best], strict=True)):
        tally = Counter(column)
        if place != key and tally[Kind.NUMBER] > tally[Kind.TEXT]:
            others.append(place)
    return _Pattern(width, key, key_kind, others[:8])


def _tally(grid: Grid, rows: np.ndarray, columns: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """How many of `columns` hold a number, and how many hold text, in each row."""
    numbers, texts = np.zeros(len(rows), int), np.zeros(len(rows), int)
    for column in columns if len(rows) else []:
        kinds = kinds_of(grid.column(rows, column))
        numbers += kinds == Kind.NUMBER
        texts += kinds == Kind.TEXT
    return numbers, texts


def _blocks(grid: Grid, rows: np.ndarray, pattern: _Pattern) -> list[Block]:
    keys = kinds_of(grid.column(rows, pattern.key))
    is_data = keys == pattern.key_kind
    unsure = np.flatnonzero(~is_data | (grid.widths[rows] != pattern.width))
    numbers, texts = _tally(grid, rows[unsure], pattern.others)
    keyless = keys[unsure] == Kind.MISSING
    is_data[unsure] = (is_data[unsure] | (keyless & (numbers > 0))) & (texts <= numbers)
    # Stacked headers may number their columns, on rows that have nothing in the first one.
    first = int(np.argmax(is_data & (keys == pattern.key_kind)))
    if pattern.key == 0 and first <= _EDGE_ROWS and not is_data[:1].all():
        words = np.flatnonzero(~is_data[:first])
        is_data[: first if pattern.key_kind is Kind.DATE else words.max(initial=0)] = False
    # Within a table, a row stays if it has any number, or only marks for missing ones.
    stays = is_data.copy()
    all_missing = keyless & (texts == 0) & (grid.widths[rows[unsure]] > pattern.key)
    stays[unsure] |= (numbers > texts) | all_missing

    blocks = []
    for part in _parts(grid, rows, is_data, pattern):
        first, last = _trimmed(grid, rows, part, pattern)
        if first <= last:
            inside, kept = rows[first : last + 1], stays[first : last + 1]
            blocks.append(Block(inside[kept], inside[~kept]))
    return blocks


def _parts(
    grid: Grid, rows: np.ndarray, is_data: np.ndarray, pattern: _Pattern
) -> list[np.ndarray]:
    """Indices into `rows` of each table's data. A new title or header starts a new table."""
    data = np.flatnonzero(is_data)
    gaps = np.flatnonzero(np.diff(data) > 1)
    if len(gaps) > 500 or not len(gaps):
        return [data] if len(data) else []
    cuts: list[int] = []
    known = {tuple(grid.row(row)) for row in rows[max(0, data[0] - 10) : data[0]]}
    for gap in gaps.tolist():
        before, after = data[gap], data[gap + 1]
        between = [tuple(grid.row(row)) for row in rows[max(before + 1, after - 10) : after]]
        new = [cells for cells in between if cells not in known and _has_text(cells)]
        set_apart = grid.blank[rows[before] : rows[after]].any()
        headed = any(_is_header(cells, grid, rows[after]) for cells in new)
        # A row or two that only resemble the data, such as metadata with a number in it.
        false_start = gap < (cuts[-1] if cuts else 0) + 3 and (
            not known or grid.widths[rows[before]] != pattern.width
        )
        if new and (set_apart or headed or false_start):
            cuts.append(gap + 1)
            known = set(between)
    return np.split(data, cuts)


def _has_text(cells: tuple[str, ...]) -> bool:
    return any(kind_of(cell) is Kind.TEXT for cell in cells[:_COLUMNS_EXAMINED])


def _is_header(cells: tuple[str, ...], grid: Grid, row_below: int) -> bool:
    names = {cell for cell in cells[:_COLUMNS_EXAMINED] if kind_of(cell) is Kind.TEXT}
    below = sum(kind is not Kind.MISSING for kind in _kinds(grid, row_below))
    if grid.separator == SPACES:  # where a message of two words looks the same
        return False
    return len(names) >= max(2, below)


def _trimmed(grid: Grid, rows: np.ndarray, part: np.ndarray, pattern: _Pattern) -> tuple[int, int]:
    """The first and last index of `part`, less the rows at its edges that only look like data."""
    first, last = 0, len(part) - 1
    usual = int(np.median([_extent(grid, row) for row in rows[part[spread(len(part), 16)]]]))
    headed = part[0] > 0 and _extent(grid, rows[part[0] - 1]) >= usual
    while first <= min(last, _EDGE_ROWS):
        row = rows[part[first]]
        stub = first < 3 and not headed and 2 * _extent(grid, row) <= usual
        # Right under a header, a full row with a bad cell is data, and will be reported as such.
        # So is one of the same record type as the rest.
        tagged = pattern.key > 0 and grid.row(row, 1) == grid.row(rows[part[last]], 1) != [""]
        belongs = (headed or (tagged and first < last)) and _is_full(grid, row, pattern)
        if not (stub or (_is_prose(grid, row, pattern) and not belongs)):
            break
        first += 1
    if first < last and _numbers_the_columns(*(grid.row(row) for row in rows[part[first:][:2]])):
        first += 1
    if usual == 1 and not headed and _heads_a_column(grid, rows[part[first:]]):
        first += 1
    while last >= max(first, len(part) - _EDGE_ROWS):
        row = rows[part[last]]
        lone = usual > 1 and _extent(grid, row) == 1 and pattern.key_kind is Kind.NUMBER
        prose = _is_prose(grid, row, pattern) and not _is_full(grid, row, pattern)
        if not (lone or prose or _SUMMARY.match(grid.row(row, 1)[0])):
            break
        last -= 1
    if first > last:
        return 1, 0
    start = part[first]
    while start > max(0, part[first] - _EDGE_ROWS) and not any(_kinds(grid, rows[start - 1])):
        if not re.search(r"\w", grid.line(rows[start - 1])):  # a rule of dashes
            break
        start -= 1
    return start, part[last]


def _extent(grid: Grid, row: int) -> int:
    """The length of a row, less its empty cells at either end."""
    filled = [place for place, cell in enumerate(grid.row(row, _COLUMNS_EXAMINED)) if cell]
    return filled[-1] - filled[0] + 1 if filled else 0


def _is_full(grid: Grid, row: int, pattern: _Pattern) -> bool:
    """Whether a row has the cells of a row of data, whatever they hold."""
    # Between spaces, any sentence may have the right number of words.
    in_sequence = grid.separator != SPACES and not grid.blank[row - 1]
    return grid.widths[row] == pattern.width and (pattern.key_kind is Kind.DATE or in_sequence)


def _is_prose(grid: Grid, row: int, pattern: _Pattern) -> bool:
    kinds = _kinds(grid, row)
    others = [kinds[place] for place in pattern.others if place < len(kinds)]
    return others.count(Kind.TEXT) > others.count(Kind.NUMBER)


def _numbers_the_columns(row: list[str], below: list[str]) -> bool:
    """Whether a row is a header of 0, 1, 2..., as data frames without names are written."""
    indexed = row[0] == "" and below[0] != ""
    names = row[indexed:]
    counts = any(names == [str(n + start) for n in range(len(names))] for start in (0, 1))
    if not counts or not names:
        return False
    whole_below = all(cell.isdigit() for cell in below)
    return (
        indexed
        or (len(names) > 1 and names[0] == "0" and below[0] in ("0", "0.0"))
        or (len(names) > 2 and not whole_below)
    )


def _heads_a_column(grid: Grid, rows: np.ndarray) -> bool:
    """Whether a lone column starts with its name 0 or its length, far from the values below."""
    cells = [grid.line(row).strip().replace(",", ".") for row in rows[:30]]
    if len(cells) < 10 or cells[0] not in ("0", str(len(rows) - 1)):
        return False
    try:
        with np.errstate(all="ignore"):
            jumps = np.abs(np.diff(np.array(cells, float)))
    except ValueError:
        return False
    return bool(jumps[0] / 5 > jumps[1:].max())
