"""The names and units of a table's columns, from the lines above it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate, takewhile

import numpy as np

from koopcore.data.remarks import LONGEST_LABEL, as_label
from koopcore.io.cells.grid import SPACES, Grid
from koopcore.io.cells.kinds import Kind, kind_of
from koopcore.io.cells.names import names_time, unit_in
from koopcore.io.limits import MOST_COLUMNS
from koopcore.io.text.preamble import stated_names, step_in

Rows = Sequence[list[str]]

_ROWS_EXAMINED = 40
_UNIT = re.compile(
    r"[(\[].*[)\]]|[%‰°$€£-].{0,3}|[kmµunpc]?(s|m|g|V|A|N|W|Hz|Pa|K)|hPa|bar|mbar|sec|min|h|yr"
    r"|deg ?[CF]?|C|ppm|ppb|percent|USD|EUR|TS|\w{1,4}/\w{1,4}(\^?\d)?"
)
_UNITS_LABEL = re.compile(r"(?i)(units?|einheit|unit[ée]s?|unidad|y_unit_label|unitname)[:=]?")
_PLOT_LABEL = re.compile(r'@\s*(?:(xaxis)\s+label|(yaxis)\s+label|s(\d{1,4})\s+legend)\s+"(.*)"')


@dataclass(frozen=True)
class Header:
    """The row of `names`, perhaps shorter than the table, and the other rows from the top down."""

    names: list[str]
    units: list[str] = field(default_factory=list)
    above: list[list[str]] = field(default_factory=list)
    below: list[list[str]] = field(default_factory=list)


def find_header(
    grid: Grid,
    top: int,
    body: int,
    kinds: list[Kind],
    framing: np.ndarray,
    past_blanks: bool = True,
) -> Header:
    """The header among rows `top` to `body`, for columns that hold `kinds`."""
    width = len(kinds)
    above = [r for r in range(body - 1, top - 1, -1)[:400] if not (grid.blank[r] or framing[r])]
    lines = {row: grid.line(row)[: 200 * width].strip() for row in above}
    plain = _nearest_paragraph(grid, [row for row in above if not grid.comment[row]], past_blanks)
    rows = [_cells(grid, row, width) for row in plain[:_ROWS_EXAMINED]]
    if rows and grid.blank[plain[0] + 1] and _is_prose(rows[0]):
        rows = []
    units = _units([c for c, r in zip(rows, plain, strict=False) if not grid.header_end[r]], width)
    # An instrument's settings end at a marker or with the line that gives the step.
    ends = (n for n, r in enumerate(plain) if grid.header_end[r] or step_in(lines[r]))
    if (end := next(ends, None)) is not None:
        # But settings may also stand between the names and the data.
        rows = rows[:end] + [
            cells
            for cells in ([] if grid.header_end[plain[end]] else rows[end:])
            if len(cells) == width > 1 and all(cells) and not any(map(step_in, cells))
            if (width > 2 or names_time(cells[0])) and not _is_setting(cells[:2])
            if grid.separator != SPACES and not _is_setting(cells)
        ]
        if not _names_every_column(rows, width):
            rows = [cells for cells in rows if not _is_setting(cells)]
    # Of equals, a wide table takes the top row; above a narrow one, that is metadata.
    best = _best(rows, kinds, prefer_top=width - kinds.count(Kind.MISSING) > 2)
    own_row = best is not None and _names_every_column(rows[best:], width)
    if not own_row and (names := stated_names(_listings(grid, lines), width)):
        return Header(names, units)
    if best is None or (width == 1 and " " in rows[best][0] and grid.comment[above[0]]):
        comments = [row for row in above if grid.comment[row] and not step_in(lines[row])]
        if labels := _plot_labels([grid.line(row) for row in comments], width):
            return labels
        rows = [_comment_cells(grid, row, width) for row in comments[:_ROWS_EXAMINED]]
        rows = [cells for cells in rows if len(cells) == width and not _is_prose(cells)]
        best, end = _best(rows, kinds, prefer_top=False), None
    if best is None:
        return Header([])
    names = [as_label(name.replace('""', '"')) for name in rows[best]]
    below = rows[:best][::-1]
    for cells in below:
        # Stacked headers name their index on a row of its own.
        if cells and names_time(cells[0]) and not any(cells[1:]) and len(cells) == len(names):
            names[0] = cells[0]
    stack = list(takewhile(lambda cells: len(cells) == len(names), rows[best + 1 :]))
    if end is None:
        units = _units(rows[:best] + rows[best + 1 :], len(names))
    return Header(names, units, stack[::-1], below)


def _listings(grid: Grid, lines: dict[int, str]) -> list[str]:
    """The lines, with tabs where they were cut."""
    if grid.separator == SPACES:
        return list(lines.values())
    return ["\t".join(grid.row(row, MOST_COLUMNS))[: len(line) + 1] for row, line in lines.items()]


def _is_setting(cells: list[str]) -> bool:
    """'Gain: 10', or a name and a number."""
    filled = [cell for cell in cells if cell]
    keyed = bool(filled and re.search(r"[:=,;\t]|\s[\d.]+$", filled[0][:100]))
    return keyed or (len(filled) == 2 and kind_of(filled[1]).is_data)


def _names_every_column(rows: list[list[str]], width: int) -> bool:
    """Whether the first of `rows` is a row of names, and no setting."""
    return bool(rows) and len(rows[0]) >= width - 1 and not _is_setting(rows[0])


def _stacked(names: list[str], above: Rows, below: Rows) -> list[str]:
    """Repeated names, each with its cells in the other header rows, from the top down."""
    tally = Counter(names)
    # A title has few cells. A merged cell is written once, over the first of its columns.
    above = [row for row in above if all(row[1:]) or sum(map(bool, row[1:])) > 1]
    rows = [*map(_filled_rightwards, above), names, *below]
    if above and len(set(rows[0][1:])) == 1:
        rows = rows[1:]  # over every column alike

    def joined(rows: Rows) -> list[str]:
        return [" ".join(as_label(c) for c in cells if c) for cells in zip(*rows, strict=True)]

    options = [[row for row in rows if row is names or not _is_units(row)], rows]
    rows = max(options, key=lambda rows: len(set(joined(rows))))
    if max(map(len, joined(rows))) > LONGEST_LABEL:
        rows = [row for row in rows if row is names or len(set(row[1:])) > 1]
    longer = joined(rows)
    if len(set(longer)) <= len(tally):
        return names
    # A name that stands once is still one of a family if a cell over or under it repeats.
    repeated = [(row, Counter(row)) for row in rows]
    return [
        longer[place]
        if name and (tally[name] > 1 or (place and any(n[r[place]] > 1 for r, n in repeated)))
        else name
        for place, name in enumerate(names)
    ]


def _filled_rightwards(cells: list[str]) -> list[str]:
    return list(accumulate(cells, lambda left, cell: cell or left, initial=""))[1:]


def unique_names(names: list[str], above: Rows = (), below: Rows = ()) -> list[str]:
    """Repeated names take the words of the other header rows, or else a number."""
    given = [name for name in names if name]
    if len(set(given)) < len(given) and (above or below):
        names = _stacked(names, above, below)
    return _numbered(names)


def former_names(header: Header) -> list[str]:
    """As the first release gave them, which programs and links still use: a repeated name took a
    cell from one neighbouring row at most, and then a number."""
    names, tally = header.names, Counter(header.names)
    for cells in (*header.below, *header.above[-1:]):
        longer = [
            f"{name} {cell}".strip() if name and tally[name] > 1 else name
            for name, cell in zip(names, cells, strict=True)
        ]
        if len(set(longer)) > len(tally):
            return _numbered(longer)
    return _numbered(names)


def _numbered(names: list[str]) -> list[str]:
    unique: dict[str, None] = {}
    copies: Counter[str] = Counter()
    for place, name in enumerate(names):
        label = name = as_label(name) or f"column {place}"
        while label in unique:
            copies[name] += 1
            label = f"{name} ({copies[name] + 1})"
        unique[label] = None
    return list(unique)


def _nearest_paragraph(grid: Grid, rows: list[int], past_blanks: bool) -> list[int]:
    """The rows, nearest first and without rules, up to a blank line."""
    paragraph: list[int] = []
    rows = [row for row in rows if re.search(r"[\w%]", grid.line(row)[:1000])]
    for row in rows:
        apart = paragraph and grid.blank[row : paragraph[-1]].any()
        if apart and len(paragraph) > 1:
            cells = grid.row(row, 60)
            alike = grid.separator != SPACES and grid.widths[row] == grid.widths[paragraph[-1]]
            stacked = alike and all(cells) and len(set(cells)) < len(cells)
            if not (stacked and past_blanks):
                break
        paragraph.append(row)
    return paragraph


def _is_prose(cells: list[str]) -> bool:
    """A title or a sentence may fall into as many parts as the table has columns."""
    figures = sum(bool(re.fullmatch(r"[-\d.,:]*\d[.,]?|\d+ [a-z]{4,}", cell)) for cell in cells)
    sentence = bool(cells and re.search(r"\w \w.* \w+\.$", " ".join(cells)[-200:]))
    return 0 < figures < 4 or (sentence and not names_time(cells[0]))


def _cells(grid: Grid, row: int, width: int) -> list[str]:
    cells = grid.row(row, width + 1000)
    if grid.separator == SPACES or (len(cells) == 1 < width):
        line = grid.line(row).strip()
        if grid.separator == SPACES and len(cells) == width and "(" not in line and "[" not in line:
            return cells
        fitting = _split_to_fit(line, width, one_short=grid.separator == SPACES)
        # A title may have as many words as the table has columns, but has no other separator.
        if fitting and (grid.separator == SPACES or re.search(r"[,;\t]|  ", line)):
            return fitting
        return [line]
    return cells


def _split_to_fit(line: str, width: int, one_short: bool = False) -> list[str] | None:
    line = line[: 200 * width]
    ways = [
        re.split(r"\s{2,}|\t", line),
        re.split(r"[,;]", line),
        re.findall(r'"[^"]*"|[^\s(\[]+(?:\s?[(\[][^)\]]{0,30}[)\]])?\S*|\S+', line),
        line.split(),
    ]
    for count in (width, width - 1) if one_short else (width,):
        for cells in ways:
            if len(cells) == count:
                return [cell.strip().strip('"') for cell in cells]
    return None


def _comment_cells(grid: Grid, row: int, width: int) -> list[str]:
    # An upper-case keyword or a label may lead the names: "#! FIELDS", "# Columns:".
    marker, keyword = r"^[\s\"#@%!/]+", r"^(?:[A-Z]{4,}|\w+:)\s+"
    cells = grid.row(row, width + 1)
    if grid.separator != SPACES and len(cells) == width:
        return [re.sub(marker, "", cells[0]), *cells[1:]]
    line = re.sub(marker, "", grid.line(row)).strip()
    if re.search(r"=|:\s*\d", line):
        return []
    return _split_to_fit(line, width) or _split_to_fit(re.sub(keyword, "", line), width) or []


def _plot_labels(lines: list[str], width: int) -> Header | None:
    """Axis labels and legends in the Grace format, which molecular dynamics codes write."""
    names, y_label = [""] * width, ""
    for match in filter(None, (_PLOT_LABEL.match(line.strip()) for line in lines)):
        x_axis, y_axis, series, label = match.groups()
        if x_axis:
            names[0] = label
        elif y_axis:
            y_label = label
        elif int(series) + 1 < width:
            names[int(series) + 1] = label
    if width == 2 and not names[1]:
        names[1] = y_label
    if not any(names):
        return None
    # Series of different kinds share one label, which then lists their units.
    unit = unit_in(_without_markup(y_label)) if y_label.count("(") < 2 else ""
    plain = list(map(_without_markup, names))
    units = ["", *(unit_in(name) or unit for name in plain[1:])]
    return Header(plain, units, below=[names] if plain != names else [])


def _without_markup(label: str) -> str:
    r"""Grace starts a subscript with \s and a superscript with \S, and ends either with \N."""
    return label.replace("\\s", "_").replace("\\S", "^").replace("\\N", "")


def _best(rows: list[list[str]], kinds: list[Kind], prefer_top: bool) -> int | None:
    """The row that best names the columns. `rows` run upwards from the data."""
    used = [place for place, kind in enumerate(kinds) if kind is not Kind.MISSING]
    scores = {}
    for index, cells in enumerate(rows):
        names = [cells[place] for place in used if place < len(cells) and cells[place]]
        if not names or (len(names) < 2 and len(used) > 1 and not _names_last(cells, used)):
            continue
        # Numbers can be names (maturities, months), but only on the last row and after a label.
        numbered = index == 0 and (cells[0] in ("0", "1") or not kind_of(cells[0]).is_data)
        named = [name for name in names if numbered or not kind_of(name).is_data]
        score = len(named) / len(used) - 0.5 * sum(name.endswith(":") for name in names[:1])
        score -= 0.6 * _is_units(cells) + 0.1 * (len(set(names)) <= len(names) / 2)
        score += 0.25 * any(names_time(name) and len(name) < 30 for name in names[:4])
        score += 0.3 * (not cells[0] and len(names) == len(used) - 1)
        scores[index] = score + (1e-3 if prefer_top else -1e-3) * index
    return max(scores, key=scores.__getitem__, default=None)


def _names_last(cells: list[str], used: list[int]) -> bool:
    """One name for two columns is a header if it stands over the second, or is one word."""
    return len(used) == 2 and (not cells[0] or (len(cells) == 1 and cells[0].isidentifier()))


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells[:40] if cell]
    if filled and _UNITS_LABEL.fullmatch(filled[0]):
        return True
    return sum(bool(_UNIT.fullmatch(cell[:40])) for cell in filled) > len(filled) / 2


def _units(rows: list[list[str]], width: int) -> list[str]:
    for cells in rows:
        section = len(cells) == 1 and re.fullmatch(r"\[\W?[A-Za-z ]{5,}\W?\]", cells[0][:99])
        if _is_units(cells) and len(cells) >= width - 1 and not section:
            return ["" if _UNITS_LABEL.fullmatch(c) else unit_in(c) or c.strip("-") for c in cells]
    return []
