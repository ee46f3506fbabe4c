"""Files whose lines each start with a record type: HDR, then the data, then FTR."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from koopcore.io.cells.grid import Grid, spread
from koopcore.io.cells.kinds import kind_of
from koopcore.io.cells.shapes import TEXT_TYPE

_FRAME = re.compile(
    r"(?i)h|hdr?|head(er)?|ftr?|foot(er)?|trl?r?|trail(er)?|eof|start|begin|end|stop"
)
_CODE = re.compile(r"[A-Z0-9_]{1,10}")
_MOST_FRAMES = 5000


def framing_lines(grid: Grid) -> np.ndarray:
    """Which rows are header and trailer records, which hold neither data nor names."""
    framing = np.zeros(len(grid), bool)
    rows = np.flatnonzero(~grid.blank & ~grid.comment)
    if len(rows) < 4:
        return framing
    sample = rows[spread(len(rows), 60)]
    tally = Counter(grid.column(sample, 0).to_pylist())
    tags = [tag for tag, count in tally.items() if tag and count > max(2, 0.15 * len(sample))]
    if sum(tally[tag] for tag in tags) < 0.6 * len(sample):
        return framing
    tagged = pc.is_in(grid.column(rows, 0), pa.array(tags, TEXT_TYPE)).to_numpy(False)
    if np.count_nonzero(~tagged) > min(_MOST_FRAMES, max(4, 0.2 * len(rows))):
        return framing
    width = np.median([len(_filled(grid, row)) for row in rows[tagged][spread(tagged.sum(), 16)]])
    others = {row: cells for row in rows[~tagged] if (cells := _filled(grid, row))}
    full = {cells[0] for cells in others.values() if len(cells) >= width}
    coded = {
        row for row, (kind, *_) in others.items() if kind not in full and _CODE.fullmatch(kind)
    }
    for row, cells in others.items():
        # Without a trailer, a short line in capitals may as well be a header that lacks a name.
        framing[row] = (row in coded and rows[-1] in coded) or (
            bool(_FRAME.fullmatch(cells[0]))
            and (len(cells) < width or any(kind_of(cell).is_data for cell in cells))
        )
    return framing


def _filled(grid: Grid, row: int) -> list[str]:
    cells = grid.row(row, 200)
    while cells and not cells[-1]:
        cells.pop()
    return cells
