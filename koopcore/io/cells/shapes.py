"""Cells by shape: '12/03/2020' has the shape '00/00/0000'.

A column of a million cells has only a few shapes. Each is examined once, in Python, and the
digits are then gathered for all cells together.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"000000000")
TEXT_TYPE = pa.large_string()


def shape_of(cell: str) -> str:
    return cell.encode().translate(_DIGITS_TO_ZERO).decode()


def text_array(offsets: np.ndarray, content: Any) -> pa.Array:
    """Cell i is `content[offsets[i]:offsets[i + 1]]`, without a copy."""
    buffers = [None, pa.py_buffer(np.ascontiguousarray(offsets, np.int64)), pa.py_buffer(content)]
    return pa.Array.from_buffers(TEXT_TYPE, len(offsets) - 1, buffers)


@dataclass(frozen=True)
class Shaped:
    """Cell i has the shape `shapes[codes[i]]` and the bytes `content[offsets[i]:offsets[i+1]]`."""

    shapes: list[str]
    codes: np.ndarray
    offsets: np.ndarray
    content: np.ndarray

    @classmethod
    def of(cls, cells: pa.Array) -> "Shaped":
        _, offset_buffer, buffer = cells.buffers()
        offsets = np.frombuffer(offset_buffer, np.int64, len(cells) + 1, 8 * cells.offset)
        content = buffer[offsets[0] : offsets[-1]].to_pybytes() if buffer else b""
        offsets = offsets - offsets[0]
        encoded = text_array(offsets, content.translate(_DIGITS_TO_ZERO)).dictionary_encode()
        codes = encoded.indices.to_numpy().astype(np.intp)
        return cls(encoded.dictionary.to_pylist(), codes, offsets, np.frombuffer(content, np.uint8))

    def each(self, examine: Callable[[str], Any], dtype: type = int) -> np.ndarray:
        """`examine(shape)` for every cell."""
        return np.array([examine(shape) for shape in self.shapes], dtype)[self.codes]

    def counts(self) -> np.ndarray:
        return np.bincount(self.codes, minlength=len(self.shapes))

    def integers(self, spans: list[tuple[int, int]]) -> np.ndarray:
        """The number in each cell between the bytes that `spans` gives for its shape."""
        starts, ends = np.array(spans).T
        numbers = np.zeros(len(self.codes), np.int64)
        lengths = ends - starts
        if lengths.any():
            first = self.offsets[:-1] + starts[self.codes]
            for place in range(lengths.max()):
                more = 10 * numbers + self.content.take(first + place, mode="clip") - ord("0")
                inside = lengths > place
                numbers = more if inside.all() else np.where(inside[self.codes], more, numbers)
        return numbers


def byte_span(text: str, start: int, end: int) -> tuple[int, int]:
    return len(text[:start].encode()), len(text[:end].encode())
