"""Whether a cell is missing, a number, a date or text."""

from enum import IntEnum
from functools import lru_cache

import numpy as np
import pyarrow as pa

from koopcore.io.cells.date_spellings import spelling_of
from koopcore.io.cells.numerals import is_missing, is_number
from koopcore.io.cells.shapes import Shaped, shape_of


class Kind(IntEnum):
    MISSING = 0
    NUMBER = 1
    DATE = 2
    TIME_OF_DAY = 3
    TEXT = 4

    @property
    def is_data(self) -> bool:
        return Kind.MISSING < self < Kind.TEXT


def kind_of(cell: str) -> Kind:
    return Kind.TEXT if len(cell) > 99 else _kind_of_shape(shape_of(cell))


def kinds_of(cells: pa.Array) -> np.ndarray:
    return Shaped.of(cells).each(kind_of, np.int8)


@lru_cache(maxsize=4096)
def _kind_of_shape(shape: str) -> Kind:
    if is_missing(shape):
        return Kind.MISSING
    if is_number(shape):
        return Kind.NUMBER
    if spelling := spelling_of(shape):
        return Kind.DATE if spelling.has_date else Kind.TIME_OF_DAY
    return Kind.TEXT
