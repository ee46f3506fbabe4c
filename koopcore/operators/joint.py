"""The data of several variables, or of one with a clock or a circle, read once.

A short record is kept whole. For a long one, a pass sums polynomials of its pairs. Those sums give
Â in any polynomial basis, and weights that make a sample of pairs stand for all of them.
"""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.data.remarks import quoted
from koopcore.data.timeline import shortest
from koopcore.errors import InputError, require_count
from koopcore.memo import Memo, cached_property
from koopcore.models.parameter import REAL_LINE, Interval
from koopcore.models.state_space import upper
from koopcore.numerics import small_matrices
from koopcore.operators.basis import BasisChoice, Extent
from koopcore.operators.pairs import Pairs, on_one_path, pairs_at, select_pairs
from koopcore.operators.products import Products, products, whole_degrees
from koopcore.operators.summary import SAMPLE_PAIRS, at_common_step, enough_pairs, quantiles_of

WHOLE_PAIRS = 32_000
_WHOLE_FOR_OPERATORS = 8192
_CHUNK, _PARTS = 1 << 12, 4
# Polynomials are summed up to the highest degree that has at most this many, and the weights
# match those up to the second number.
_SUMMED, _MATCHED = 56, 35
_CELLS, _PER_CELL = 2500, 4
# Of the y, these few help the x to pin a polynomial down.
_EVERY = 8


def joint_summary(data: Dataset, lag: int = 1) -> "Joint":
    """`data` has `variables`. The summary is made once and kept with it."""
    lag = require_count("The lag", lag, 1)
    return data.memo.get(("joint", lag), lambda: Joint(data, lag))


class Joint:
    """`sample` keeps stretches of consecutive pairs, and `scattered` pairs from all over."""

    def __init__(self, data: Dataset, lag: int) -> None:
        self.data, self.lag, self.count = data, lag, enough_pairs(data, lag)
        self.wraps, self.memo = [column.wrap for column in data.columns], Memo(2)
        self.sample = select_pairs(data, lag, SAMPLE_PAIRS)
        self.scattered = select_pairs(data, lag, WHOLE_PAIRS, apart=True)
        self.extents = tuple(map(self._extent, range(len(data.columns))))
        self.mean_step = float(self.scattered.step.mean())
        moves = np.nan_to_num(self.moves(self.scattered))
        self.square_moves = (moves**2).sum(axis=1) / np.maximum((moves != 0).sum(axis=1), 1)
        self.square_moves = np.where(
            self.square_moves > 0, self.square_moves, [e.sd**2 for e in self.extents]
        )
        self._refuse_copies()

    def moves(self, pairs: Pairs) -> np.ndarray:
        return shortest(pairs.y - pairs.x, self.wraps)

    def _extent(self, i: int) -> Extent:
        column, values = self.data.columns[i], self.data.values[:, i]
        try:
            quantiles = quantiles_of(values)
        except InputError as error:
            raise InputError(
                str(error).replace("The series", f"The column {quoted(column.title)}")
            ) from None
        some = np.append(values[:: len(values) // 65536 + 1], quantiles[[0, -1]])
        return Extent(quantiles, float(np.nanmean(some)), float(np.nanstd(some)), column.wrap)

    def _refuse_copies(self) -> None:
        x = self.scattered.x[:, np.isfinite(self.scattered.x).all(axis=0)]
        if x.shape[1] > len(x) > 1:
            standard = (x - x.mean(axis=1, keepdims=True)) / [[e.sd] for e in self.extents]
            values, vectors = np.linalg.eigh(standard @ standard.T / x.shape[1])
            if values[0] < 1e-14:
                tied = [
                    quoted(c.title)
                    for c, w in zip(self.data.columns, vectors[:, 0], strict=True)
                    if abs(w) > 1e-6
                ]
                raise InputError(
                    f"The columns {' and '.join(tied)} are copies of each other, up to a scale or "
                    "a sum. Choose columns that vary on their own."
                )

    @cached_property
    def probed_rows(self) -> np.ndarray:
        return self.scattered.some(256).position

    @cached_property
    def probes(self) -> tuple[np.ndarray, np.ndarray]:
        """A few x that stand for the data, and their t. A missing value is its variable's mean."""
        some = pairs_at(self.data, self.probed_rows, self.lag)
        means = np.array([[extent.mean] for extent in self.extents])
        return np.where(np.isnan(some.x), means, some.x), self.data.model_time(some.position)

    def basis(self, choice: BasisChoice, domains: Sequence[Interval]) -> Products:
        if 3 * choice.n > self.count:
            raise InputError(
                f"{self.count:,} pairs cannot support {choice.n} basis functions. "
                f"Lower N to {self.count // 3}, or give a longer record."
            )
        points = self.scattered.some(2048).x
        return products(choice, self.extents, domains, points)

    def chunks(self, part: int = 0, parts: int = 1) -> Iterator[tuple[Pairs, np.ndarray]]:
        """Every pair of a `part`, a few at a time, and which are at the commonest step. This reads
        the data."""
        data, lag = self.data, self.lag
        for first in range(part * _CHUNK, len(data) - lag, parts * _CHUNK):
            position = np.arange(first, min(first + _CHUNK, len(data) - lag))
            if len(data.offsets) > 2:
                position = position[on_one_path(data, position, lag)]
            if len(pairs := pairs_at(data, position, lag)):
                yield pairs, at_common_step(data, pairs.step, lag)

    @cached_property
    def totals(self) -> "Totals":
        return Totals(self)

    @cached_property
    def weighted(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Weights on the `scattered` pairs, which add to 1; and what they match, as orthonormal
        rows."""
        size = len(self.scattered)
        if size == self.count:
            return np.full(size, 1 / size), None
        totals, pairs = self.totals, self.scattered
        q, moves = totals.polynomials(pairs.x), totals.move_terms(pairs)
        rows = np.vstack(
            [q[:functions] * move for functions, move in zip(totals.matched, moves, strict=True)]
        )
        wanted = np.concatenate(
            [
                sums[:functions]
                for functions, sums in zip(totals.matched, totals.by_move, strict=True)
            ]
        )
        whiten = _whitener(rows)
        rows = whiten @ rows
        return (1 + (whiten @ wanted / self.count - rows.mean(axis=1)) @ rows) / size, rows.astype(
            np.float32
        )

    @cached_property
    def transitions(self) -> "JointTransitions":
        pairs, step = self.scattered, self.data.dt * self.lag
        pairs = pairs[at_common_step(self.data, pairs.step, self.lag)]
        if len(self.scattered) == self.count and len(pairs) <= _WHOLE_FOR_OPERATORS:
            return JointTransitions(
                pairs.x,
                np.full(len(pairs), 1 / max(len(pairs), 1)),
                pairs.x,
                pairs.y,
                len(pairs),
                step,
            )
        pairs = pairs.some(_WHOLE_FOR_OPERATORS)
        return JointTransitions(
            *self.totals.measure(), pairs.x, pairs.y, self.totals.common, step, self
        )


def _whitener(rows: np.ndarray) -> np.ndarray:
    """Makes `rows` orthonormal under their mean, less any that repeat the others."""
    sizes = np.sqrt((rows**2).mean(axis=1)) + 1e-300
    values, vectors = np.linalg.eigh(rows @ rows.T / rows.shape[1] / np.outer(sizes, sizes))
    kept = values > 1e-11 * values[-1]
    return (vectors[:, kept] / np.sqrt(values[kept])).T / sizes


class Totals:
    """The pass. q are polynomials, orthonormal on the sample and in order of degree.

    `products` sums q(x) q(x)ᵀ and q(y) q(x)ᵀ over the `common` pairs, at the commonest step.
    `by_move` sums q(x) × each of `move_terms` over all pairs. Cells of a grid count and sum the x.
    """

    def __init__(self, joint: Joint) -> None:
        size, sample, self._joint = len(joint.extents), joint.scattered, joint
        self.basis = joint.basis(
            BasisChoice("legendre", whole_degrees(size, _SUMMED)[-1]), [REAL_LINE] * size
        )
        values = self.basis(sample.x)
        # The ridge keeps the order by degree where the data lies too thinly to tell functions
        # apart.
        gram = values @ values.T / len(sample)
        self._whiten = np.linalg.inv(np.linalg.cholesky(gram + 1e-13 * np.diag(gram.diagonal())))
        linear, square = whole_degrees(size, _MATCHED)[-1], whole_degrees(size, 10)[-1]
        self.matched = [*[linear] * (1 + size), *[square] * len(upper(size))]
        q = (self._whiten @ values)[:linear]
        rates = joint.moves(sample) / sample.step
        self._trend = rates @ q.T / len(sample)
        # Curvature that is only chance would leave a sampling error where a line leaves none.
        chance = np.sqrt((rates - self._trend @ q) ** 2 @ q.T**2) / len(sample)
        self._trend[:, size + 1 :] *= (np.abs(self._trend) > 4 * chance)[:, size + 1 :]

        side = int(_CELLS ** (1 / size)) + 1
        self._low = np.array([[e.low] for e in joint.extents])
        self._scale = np.array([[side / (e.high - e.low) / (1 + 1e-9)] for e in joint.extents])
        self._strides, cells = side ** np.arange(size), side**size
        self.products = np.zeros((2, *gram.shape))
        self.by_move = np.zeros((len(self.matched), len(gram)))
        self._cells, self.common = np.zeros((1 + size, cells)), 0
        self._kept = np.full((_PER_CELL, size, cells), np.nan)
        for turn, (pairs, common) in enumerate(joint.chunks()):
            q = self.polynomials(pairs.x)
            self.by_move += self.move_terms(pairs, q) @ q.T
            if not common.all():
                pairs, q = pairs[common], q[:, common]
            self.products += q @ q.T, self.polynomials(pairs.y) @ q.T
            self.common += len(pairs)
            cell = self._strides @ ((pairs.x - self._low) * self._scale).astype(np.intp)
            self._cells += [np.bincount(cell, row, cells) for row in (None, *pairs.x)]
            for k, slot in enumerate(self._kept):  # Filled from different times, if there are any.
                wanted = np.isnan(slot[0, cell]) | (turn % _PER_CELL == k)
                some = np.flatnonzero(wanted)[k::_PER_CELL]
                slot[:, cell[some]] = pairs.x[:, some]
            lacking = np.isnan(self._kept[0, 0, cell])
            self._kept[0][:, cell[lacking]] = pairs.x[:, lacking]

    def polynomials(self, x: np.ndarray) -> np.ndarray:
        return self._whiten @ self.basis(x)

    def move_terms(self, pairs: Pairs, q: np.ndarray | None = None) -> np.ndarray:
        """1, each move less its trend in x, and their products."""
        q = (self.polynomials(pairs.x) if q is None else q)[: self._trend.shape[1]]
        rest = (self._joint.moves(pairs) - self._trend @ q * pairs.step) / np.sqrt(pairs.step)
        return np.array(
            [np.ones(len(pairs)), *rest, *(rest[i] * rest[k] for i, k in upper(len(rest)))]
        )

    def measure(self) -> tuple[np.ndarray, np.ndarray]:
        """Nodes and weights for the x: a few points from each cell, moved to have its mean."""
        held = ~np.isnan(self._kept[:, 0])
        slot, cell = np.nonzero(held)
        counts, number = self._cells[0, cell], held.sum(axis=0)[cell]
        shift = self._cells[1:, cell] / counts - np.nansum(self._kept, axis=0)[:, cell] / number
        low, high = np.array([[(e.low, e.high)] for e in self._joint.extents]).transpose(2, 0, 1)
        return np.clip(self._kept[slot, :, cell].T + shift, low, high), counts / number / max(
            self.common, 1
        )


@dataclass(frozen=True)
class JointTransitions:
    """As `Transitions`. `origins` and `y` are all the pairs, or a sample of those of `source`."""

    x: np.ndarray
    x_mass: np.ndarray
    origins: np.ndarray
    y: np.ndarray
    count: int
    step: float
    source: Joint | None = None

    @property
    def y_mass(self) -> np.ndarray:
        return np.full(self.y.shape[1], 1 / self.y.shape[1])

    def regression(self, operators: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        q, q_next = operators.q, operators.q_next
        if self.source is None:
            return q_next @ q.T / self.count, q.mean(axis=1), q_next.mean(axis=1)
        totals = self.source.totals
        if self.expands(operators):
            inside = self.expansion(operators)
            # The first polynomial is 1, to within the ridge.
            mass, cross = inside @ totals.products @ inside.T
            means = totals.products[:, :, 0] @ inside.T
        else:
            mass, cross, means = self._read(operators)
        return np.linalg.solve(mass, cross.T).T, means[0] / self.count, means[1] / self.count

    def expands(self, operators: Any) -> bool:
        """Whether the operators' functions are among the polynomials that the pass summed."""
        return self.source is not None and operators.basis.degree <= self.source.totals.basis.degree

    def expansion(self, operators: Any) -> np.ndarray:
        """Their coefficients on those polynomials, as rows."""
        return np.hstack([operators.q, operators.q_next[:, ::_EVERY]]) @ self._expander

    @cached_property
    def _expander(self) -> np.ndarray:
        """From a polynomial's values on the x and some y, to its coefficients in `Totals`."""
        assert self.source
        nodes = np.hstack([self.x, self.y[:, ::_EVERY]])
        rounding = nodes.shape[1] * np.finfo(float).eps
        return np.linalg.pinv(self.source.totals.polynomials(nodes), rtol=rounding)

    def _read(self, operators: Any) -> list[np.ndarray]:
        assert self.source
        source = self.source

        @small_matrices()
        def summed(part: int) -> np.ndarray:
            sums = np.zeros((2, operators.rank + 1, operators.rank))
            for pairs, common in source.chunks(part, _PARTS):
                both = operators.at_both_ends(pairs if common.all() else pairs[common], source.lag)
                for total, q in zip(sums, both, strict=True):
                    total[:-1] += q @ both[0].T
                    total[-1] += q @ np.ones(q.shape[1])
            return sums

        # NumPy lets go of the interpreter here. The parts are fixed, so that the sums are too.
        with ThreadPoolExecutor(min(_PARTS, os.cpu_count() or 1)) as threads:
            sums = np.sum(list(threads.map(summed, range(_PARTS))), axis=0)
        return [sums[0, :-1], sums[1, :-1], sums[:, -1]]

    def mean_outer(self, of_x: np.ndarray, of_y: np.ndarray) -> np.ndarray:
        scores = np.einsum("kir,kr->ik", of_x, of_y)
        return scores @ scores.T / len(of_y)
