"""Replace many points by weights on a few interpolation nodes.

The range is cut into panels of 8 Gauss nodes each. A sum of f(x) over the points in a panel equals
a weighted sum over its nodes whenever f is a polynomial of degree 7, and very nearly when f is
smooth. The weights follow from the sums of powers of x, and can be negative.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

ORDER = 8

_NODES = np.polynomial.legendre.leggauss(ORDER)[0]
# Turns sums of u^0 ... u^7 into weights on the nodes.
TO_WEIGHTS = np.linalg.inv(np.vander(_NODES, increasing=True).T)

_BULK_PANELS = 96
_LOOKUP_SIZE = 1 << 14
# Points whose powers fit in the processor's cache.
_AT_ONCE = 1 << 14


def powers_of(u: np.ndarray, out: np.ndarray, first: Any = 1.0) -> np.ndarray:
    """Fills `out` with `first` × u^0, u^1, ..."""
    out[0] = first
    for lower, higher in pairwise(out):
        np.multiply(lower, u, out=higher)
    return out


class Panels:
    def __init__(self, edges: np.ndarray) -> None:
        self.edges = edges
        self.count = len(edges) - 1
        self._centres = (edges[1:] + edges[:-1]) / 2
        self._halves = np.diff(edges) / 2
        # A table over a fine even grid finds most panels several times faster than a search.
        self._density = _LOOKUP_SIZE / (edges[-1] - edges[0])
        slots = self._slot(edges[1:-1])
        self._table = np.searchsorted(slots, np.arange(_LOOKUP_SIZE + 1))
        self._table[slots] = -1

    @classmethod
    def graded(cls, quantiles: np.ndarray, fineness: float = 1.0) -> "Panels":
        """Panels that suit any basis and model on data with these quantiles, min to max.

        They narrow toward both ends, where polynomials oscillate and models are singular, and
        toward the median if outliers stretch the range.
        """
        low, high = quantiles[0], quantiles[-1]
        length = high - low
        angles = np.linspace(0, np.pi / 2, round(fineness * _BULK_PANELS) + 1)
        bulk = low + length * np.sin(angles[2:-2]) ** 2
        ends = length * 2.0 ** -np.arange(11 + round(2 * np.log2(fineness)), 42)
        edges = [np.array([low, high]), bulk, low + ends, high - ends]
        if 0 < low < ends[-1]:
            edges.append(np.geomspace(low, ends[-1], 64))
        lower, median, upper = np.quantile(quantiles, [0.25, 0.5, 0.75])
        core = max((upper - lower) / 2, 1e-9 * length)
        reach = np.arcsinh(length / 20 / core)
        if core < length / 30:
            edges.append(median + core * np.sinh(np.arange(-reach, reach + 0.3, 0.3)))
        return cls(np.unique(np.clip(np.concatenate(edges), low, high)))

    @classmethod
    def even(cls, low: float, high: float, width: float) -> "Panels":
        return cls(np.linspace(low, high, max(1, int(np.ceil((high - low) / width))) + 1))

    def _slot(self, values: np.ndarray) -> np.ndarray:
        return ((values - self.edges[0]) * self._density).astype(np.intp)

    def find(self, values: np.ndarray) -> np.ndarray:
        """The panel of each value."""
        index = self._table.take(self._slot(values), mode="clip")
        unsure = np.flatnonzero(index < 0)
        index[unsure] = np.searchsorted(self.edges[1:-1], values[unsure], side="right")
        return index

    def local(self, values: np.ndarray, index: np.ndarray) -> np.ndarray:
        """u, which runs over [−1, 1] in each of the panels `index`."""
        return (values - self._centres[index]) / self._halves[index]

    def weights_at(self, values: np.ndarray, index: np.ndarray) -> np.ndarray:
        """What each of its panel's nodes contributes to the interpolant at a value: (8, ...)."""
        powers = powers_of(self.local(values, index), np.empty((ORDER, *values.shape)))
        return np.tensordot(TO_WEIGHTS, powers, 1)

    def nodes(self, index: np.ndarray) -> np.ndarray:
        """The nodes of these panels, as (len(index), 8)."""
        return self._centres[index, None] + self._halves[index, None] * _NODES

    def interpolation(self, values: np.ndarray) -> sparse.csr_array:
        """The matrix that takes a function on all the nodes to its interpolant at `values`."""
        index = self.find(values)
        weights = self.weights_at(values, index).T
        columns = index[:, None] * ORDER + np.arange(ORDER)
        return sparse.csr_array(
            (weights.ravel(), columns.ravel(), np.arange(len(values) + 1) * ORDER),
            shape=(len(values), self.count * ORDER),
        )


# (each block's cell, its points as a row, room for the columns) -> u at those points
Factors = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


class Tally:
    """Running sums of u^k × column over the points of each occupied cell.

    Points are sorted by cell into blocks of one width, so that a block's sums are a matrix product.
    """

    def __init__(self, cells: int, columns: int) -> None:
        self._slots, self._columns = np.full(cells, -1), columns
        self._sums = np.zeros((0, ORDER * columns))

    def add(self, cells: np.ndarray, kept: np.ndarray, factors: Factors) -> None:
        """Only the points that are `kept`."""
        order, counts = _sorted(np.where(kept, cells, len(self._slots)), len(self._slots))
        fresh = np.flatnonzero((counts > 0) & (self._slots < 0))
        self._slots[fresh] = len(self._sums) + np.arange(len(fresh))
        self._sums = np.pad(self._sums, ((0, len(fresh)), (0, 0)))

        width = int(np.clip(3 * np.sqrt(len(cells) / (np.count_nonzero(counts) or 1)), 8, 256))
        room = np.empty((ORDER + self._columns, _AT_ONCE // width, width))
        for cell, places, real in _blocks(counts, width):
            powers, columns = room[:ORDER, : len(cell)], room[ORDER:, : len(cell)]
            powers_of(factors(cell[:, None], order.take(places), columns), powers, real)
            products = (powers.swapaxes(0, 1) @ columns.transpose(1, 2, 0)).reshape(len(cell), -1)
            heads = np.flatnonzero(np.append(True, cell[1:] != cell[:-1]))
            self._sums[self._slots[cell[heads]]] += np.add.reduceat(products, heads)

    def weights(self) -> tuple[np.ndarray, np.ndarray]:
        """The occupied cells in order, and their sums as weights on the nodes: (cells, 8, m)."""
        cells = np.flatnonzero(self._slots >= 0)
        return cells, TO_WEIGHTS @ self._sums[self._slots[cells]].reshape(-1, ORDER, self._columns)


def _sorted(cells: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The points in order of their cells, and how many each of the first `size` cells has."""
    # Sorting cell and place as one integer is three times as fast as argsort.
    bits = (len(cells) - 1).bit_length()
    kind = np.uint32 if size.bit_length() + bits <= 32 else np.uint64
    keys = np.sort(np.left_shift(cells.astype(kind), bits) | np.arange(len(cells), dtype=kind))
    return (keys & (1 << bits) - 1).astype(np.intp), np.bincount(cells, minlength=size)[:size]


def _blocks(counts: np.ndarray, width: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Some blocks' cells, their places in the sorted order, and which of those are real.

    A cell's last block is filled up with copies of its last point.
    """
    blocks, ends = -(-counts // width), counts.cumsum()
    owner = np.repeat(np.arange(len(counts)), blocks)
    starts = (ends - counts - width * (blocks.cumsum() - blocks))[owner]
    starts += width * np.arange(len(owner))
    for first in range(0, len(owner), _AT_ONCE // width):
        some = slice(first, first + _AT_ONCE // width)
        places, last = starts[some, None] + np.arange(width), ends[owner[some], None] - 1
        yield owner[some], np.minimum(places, last), places <= last
