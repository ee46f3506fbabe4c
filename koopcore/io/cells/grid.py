"""Text cut into rows of cells, before any of it is understood."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from koopcore.io.cells.shapes import text_array
from koopcore.io.limits import Limits
from koopcore.memo import cached_property

SPACES = " "  # as a separator: any run of spaces and tabs
ONE_COLUMN = "\n"
COMMENT = r'\s*"?(?:[#@%!]|//)'
_SPREADSHEET_ERROR = r'\s*"?#(?:N/?[AV]|[A-Z/0]+[!?])'
_HEADER_END = r"(?i)\W*(?:end[ _]?(?:of)?[ _]?header|header[ _]?end|(?:begin[ _]|\[)data)\W*$"
PADDING = ' \t\n\f\v"\u00a0\u202f'
_LINE_FEED, _SPACE, _QUOTE = b'\n "'


@dataclass(frozen=True)
class Grid:
    """Cell k is `content[bounds[k]:bounds[k + 1]]`, and row i starts at cell `starts[i]`.

    Rows may differ in length. In `content`, the separators have become spaces.
    """

    content: np.ndarray
    bounds: np.ndarray
    starts: np.ndarray
    line_bounds: np.ndarray
    separator: str

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def widths(self) -> np.ndarray:
        return np.diff(self.starts)

    @cached_property
    def blank(self) -> np.ndarray:
        return self._lines_matching(r'[\s"\x{a0}]*$')

    @cached_property
    def comment(self) -> np.ndarray:
        marked = self._lines_matching(COMMENT)
        return marked & ~self._lines_matching(_SPREADSHEET_ERROR) if marked.any() else marked

    @cached_property
    def header_end(self) -> np.ndarray:
        """The markers that close an instrument's settings."""
        return self._lines_matching(_HEADER_END)

    def line(self, row: int) -> str:
        return self.content[self.line_bounds[row] : self.line_bounds[row + 1]].tobytes().decode()

    def row(self, row: int, most: int | None = None) -> list[str]:
        start, end = self.starts[row], self.starts[row + 1]
        cells = text_array(self.bounds[start : end + 1], self.content)[:most].to_pylist()
        return [cell.strip(PADDING) for cell in cells]

    def cells(self, indices: np.ndarray) -> pa.Array:
        """The trimmed cells at `indices`; -1 gives an empty one."""
        absent = indices < 0
        taken = text_array(self.bounds, self.content).take(
            pa.array(indices, mask=absent if absent.any() else None)
        )
        return pc.utf8_trim(taken.fill_null(""), PADDING)

    def indices(self, rows: np.ndarray, column: int | np.ndarray) -> np.ndarray:
        return np.where(self.widths[rows] > column, self.starts[rows] + column, -1)

    def column(self, rows: np.ndarray, column: int) -> pa.Array:
        return self.cells(self.indices(rows, column))

    def aligned(self, rows: np.ndarray, width: int) -> np.ndarray | None:
        """Cell indices (rows, width) by place in the line, if the full rows line up in columns."""
        indices = self.indices(rows[:, None], np.arange(width))
        left = self.bounds[indices] - self.line_bounds[rows, None]
        sizes = pc.binary_length(self.cells(indices.ravel())).to_numpy().reshape(indices.shape)
        full = self.widths[rows] == width
        lefts, rights = left[full].min(axis=0), (left + sizes)[full].max(axis=0)
        if np.any(rights[:-1] > lefts[1:]):
            return None
        row, cell = np.nonzero(indices >= 0)
        places = np.searchsorted((rights[:-1] + lefts[1:]) / 2, (left + sizes / 2)[row, cell])
        placed = np.full_like(indices, -1)
        placed[row, places] = indices[row, cell]
        return placed if np.count_nonzero(placed >= 0) == len(row) else None

    def _lines_matching(self, pattern: str) -> np.ndarray:
        first = self.content[self.line_bounds[:-1]]
        rows = np.flatnonzero((first < ord("0")) | (first > ord("9")))
        lines = text_array(self.line_bounds, self.content).take(rows)
        matching = np.zeros(len(self), bool)
        matching[rows] = pc.match_substring_regex(lines, f"^(?:{pattern})").to_numpy(False)
        return matching


def split(text: bytes, separator: str, limits: Limits) -> Grid:
    """Cut lines that each end in a line feed. Separators inside double quotes do not cut."""
    # Generous, since only the table counts; but enough to refuse before anything is allocated.
    limits.check_values(text.count(b"\n") // 2)
    if separator != SPACES:
        limits.check_values(text.count(separator.encode()) // 3)
    content = np.frombuffer(text, np.uint8).copy()
    line_ends = np.flatnonzero(content == _LINE_FEED)
    quotes = _paired_quotes(text, content, line_ends) if b'"' in text else None
    line_ends = _outside(line_ends, quotes)
    line_bounds: np.ndarray = np.r_[0, line_ends + 1]
    if separator == SPACES:
        space = content <= _SPACE
        first_bytes = ~space
        first_bytes[1:] &= space[:-1]
        limits.check_values(int(np.count_nonzero(first_bytes)) // 3)
        firsts = _outside(np.flatnonzero(first_bytes), quotes)
        bounds, starts = np.r_[firsts, len(content)], firsts.searchsorted(line_bounds)
    else:
        ends = np.flatnonzero((content == ord(separator)) | (content == _LINE_FEED))
        ends = _outside(ends, quotes)
        bounds, starts = np.r_[0, ends + 1], np.r_[0, np.flatnonzero(content[ends] == 10) + 1]
        content[ends] = _SPACE
    return Grid(content, bounds, starts, line_bounds, separator)


def _outside(places: np.ndarray, quotes: np.ndarray | None) -> np.ndarray:
    if quotes is None or not len(quotes):
        return places
    before_last = places[: places.searchsorted(quotes[-1])]  # often only the header is quoted
    inside = np.flatnonzero(np.searchsorted(quotes, before_last) % 2)
    return np.delete(places, inside) if len(inside) else places


def _paired_quotes(text: bytes, content: np.ndarray, line_ends: np.ndarray) -> np.ndarray:
    """Where quotes open and close. A stray one, such as an inch mark, must not swallow rows."""
    quotes = np.flatnonzero(content == _QUOTE)
    up_to = np.searchsorted(quotes, line_ends)
    odd = np.flatnonzero(np.diff(up_to, prepend=0) % 2)
    keep = np.ones(len(quotes), bool)
    keep[up_to[odd] - 1] = False
    closed = -1
    for pair in np.flatnonzero(np.diff(odd) <= 20).tolist():
        opening, closing = up_to[odd[pair]] - 1, up_to[odd[pair + 1]] - 1
        start, end = quotes[opening], quotes[up_to[odd[pair + 1] - 1]]
        opens_cell = start == 0 or text[start - 1] in b"\n,;\t|\x1f"
        closes_cell = text[end - 1] not in b",;\t|" and re.match(
            rb'"["\n,;\t|\x1f]', text[end : end + 2]
        )
        if pair > closed and opens_cell and closes_cell:
            keep[[opening, closing]] = True
            closed = pair + 1
    return quotes[keep]


def spread(count: int, most: int) -> np.ndarray:
    """Up to `most` row numbers: the first rows, then pairs of neighbours from all over."""
    if count <= most:
        return np.arange(count)
    others = np.linspace(0, count - 2, 3 * most // 8).astype(int)
    return np.unique(np.r_[np.arange(most // 4), others, others + 1])
