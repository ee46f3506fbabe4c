"""Replace many points by weights on a few interpolation nodes.

The range is cut into panels of 8 Gauss nodes each. A sum of f(x) over the points in a panel equals
a weighted sum over its nodes whenever f is a polynomial of degree 7, and very nearly when f is
smooth. The weights follow from the sums of powers of x, and can be negative.
"""

import numpy as np
from scipy import sparse

ORDER = 8

_NODES = np.polynomial.legendre.leggauss(ORDER)[0]
# Turns sums of u^0 ... u^7 into weights on the nodes.
TO_WEIGHTS = np.linalg.inv(np.vander(_NODES, increasing=True).T)

_BULK_PANELS = 96
_LOOKUP_SIZE = 1 << 14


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
    def graded(cls, quantiles: np.ndarray) -> "Panels":
        """Panels that suit any basis and model on data with these quantiles, min to max.

        They narrow toward both ends, where polynomials oscillate and models are singular, and
        toward the median if outliers stretch the range.
        """
        low, high = quantiles[0], quantiles[-1]
        length = high - low
        bulk = low + length * np.sin(np.linspace(0, np.pi / 2, _BULK_PANELS + 1)[2:-2]) ** 2
        ends = length * 2.0 ** -np.arange(11, 42)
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

    def powers(self, values: np.ndarray, index: np.ndarray) -> np.ndarray:
        """u^0 ... u^7, as (8, n), where u runs over [−1, 1] in each value's panel."""
        powers = np.empty((ORDER, len(values)))
        powers[0] = 1
        powers[1] = (values - self._centres.take(index)) / self._halves.take(index)
        for k in range(2, ORDER):
            np.multiply(powers[k - 1], powers[1], out=powers[k])
        return powers

    def nodes(self, index: np.ndarray) -> np.ndarray:
        """The nodes of these panels, as (len(index), 8)."""
        return self._centres[index, None] + self._halves[index, None] * _NODES

    def interpolation(self, values: np.ndarray) -> sparse.csr_array:
        """The matrix that takes a function on all the nodes to its interpolant at `values`."""
        index = self.find(values)
        weights = (TO_WEIGHTS @ self.powers(values, index)).T
        columns = index[:, None] * ORDER + np.arange(ORDER)
        return sparse.csr_array(
            (weights.ravel(), columns.ravel(), np.arange(len(values) + 1) * ORDER),
            shape=(len(values), self.count * ORDER),
        )


class Tally:
    """Running sums of u^k × column over the points of each occupied cell."""

    def __init__(self, cells: int, columns: int) -> None:
        # Slot 0 takes the points to leave out, which have cell -1.
        self._slots = np.full(cells + 1, -1, np.int32)
        self._slots[-1] = 0
        self._sums = np.zeros((ORDER, 1, columns))

    def add(self, cells: np.ndarray, powers: np.ndarray, columns: np.ndarray) -> None:
        """`powers` is (8, n) and `columns` is (n, m)."""
        slots = self._slots.take(cells)
        fresh = np.unique(cells[slots < 0])
        if fresh.size:
            self._slots[fresh] = self._sums.shape[1] + np.arange(len(fresh))
            self._sums = np.pad(self._sums, ((0, 0), (0, len(fresh)), (0, 0)))
            slots = self._slots.take(cells)
        scatter = sparse.csc_array(
            (powers[0], slots, np.arange(len(cells) + 1, dtype=np.int32)),
            shape=(self._sums.shape[1], len(cells)),
        )
        for sums, power in zip(self._sums, powers, strict=True):
            scatter.data = power
            sums += scatter @ columns

    def weights(self) -> tuple[np.ndarray, np.ndarray]:
        """The occupied cells in order, and their sums as weights on the nodes: (cells, 8, m)."""
        cells = np.flatnonzero(self._slots[:-1] >= 0)
        return cells, TO_WEIGHTS @ self._sums[:, self._slots[cells]].transpose(1, 0, 2)
