"""The data, read once. No change of model, basis, N, J or θ needs more than this summary."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from koopcore.data.dataset import Dataset
from koopcore.errors import InputError, require_count
from koopcore.memo import Memo, cached_property
from koopcore.numerics import small_matrices
from koopcore.operators.basis import Basis, BasisChoice, Extent
from koopcore.operators.pairs import Pairs, count_pairs, on_one_path, pairs_at, select_pairs
from koopcore.operators.panels import ORDER, TO_WEIGHTS, Panels, Tally, powers_of

MIN_PAIRS = 10
SAMPLE_PAIRS = 16_000

DIRECT_PAIRS = 2048
_DIRECT_UNEVEN_PAIRS = 40_000
# Pairs that touch a panel with no more points than this stay exact, so tails and outliers do.
_RARE = 12
_CHUNK = 1 << 17
_FEW_BLOCKS = 6
_SAME_STEP = 0.01
_POWERS = np.arange(5)[:, None]


@dataclass(frozen=True)
class Transitions:
    """mean f(x) g(y) = f(x)ᵀ · weights · g(y), over the `count` pairs a time `step` apart."""

    x: np.ndarray
    y: np.ndarray
    weights: sparse.bsr_array
    count: int
    step: float

    @cached_property
    def x_mass(self) -> np.ndarray:
        return self.weights @ np.ones(len(self.y))

    @cached_property
    def y_mass(self) -> np.ndarray:
        columns = self.weights.indices[:, None] * ORDER + np.arange(ORDER)
        return np.bincount(columns.ravel(), self.weights.data.sum(axis=1).ravel(), len(self.y))

    @property
    def origins(self) -> np.ndarray:
        """Where `mean_outer` wants its functions of x."""
        return self.x

    def regression(self, operators: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Â, mean q(x) and mean q(y), for the operators' orthonormal functions q."""
        q, q_next = operators.q, operators.q_next
        return (q @ (self.weights @ q_next.T)).T, q @ self.x_mass, q_next @ self.y_mass

    def mean_outer(self, of_x: np.ndarray, of_y: np.ndarray) -> np.ndarray:
        """mean s sᵀ, where s_i(x, y) = of_x[x, i, :] · of_y[y, :]."""
        _, p, r = of_x.shape
        rows = np.repeat(np.arange(len(self.x) // ORDER), np.diff(self.weights.indptr))
        left = of_x.reshape(-1, ORDER, p, r).transpose(0, 2, 1, 3).reshape(-1, p * ORDER, r)
        right = np.ascontiguousarray(of_y.reshape(-1, ORDER, r).transpose(0, 2, 1))
        total = np.zeros((p, p))
        for first in range(0, len(rows), 256):
            block = slice(first, first + 256)
            s = (left[rows[block]] @ right[self.weights.indices[block]]).reshape(-1, p, ORDER**2)
            weighted = s * self.weights.data[block].reshape(-1, 1, ORDER**2)
            total += (weighted @ s.transpose(0, 2, 1)).sum(axis=0)
        return total


@dataclass(frozen=True)
class Increments:
    """mean f(x, t) (y − x)^q = Σ f(x, step) · sums[q], for q = 0 to 4, over `count` pairs.

    Nodes that share an `anchor` stand for their points only together, and must not be parted.
    """

    x: np.ndarray
    step: np.ndarray
    sums: np.ndarray
    anchor: np.ndarray
    count: int

    @classmethod
    def of(cls, pairs: Pairs, count: int | None = None) -> "Increments":
        count = count or len(pairs)
        sums = np.vander(pairs.y - pairs.x, 5, increasing=True).T / count
        return cls(pairs.x, pairs.step, np.ascontiguousarray(sums), pairs.x, count)

    def joined(self, other: "Increments") -> "Increments":
        return Increments(
            np.concatenate([self.x, other.x]),
            np.concatenate([self.step, other.step]),
            np.hstack([self.sums, other.sums]),
            np.concatenate([self.anchor, other.anchor]),
            self.count,
        )

    def about(self, mean: np.ndarray) -> np.ndarray:
        """The same sums for the powers of y − x − mean."""
        sums = self.sums.copy()
        for done in range(4):
            for q in range(4, done, -1):
                sums[q] -= mean * sums[q - 1]
        return sums

    def bins(self, count: int) -> np.ndarray:
        """Label the nodes 0, 1, ... in order of x, with about equal numbers of pairs to a label."""
        _, group = np.unique(self.anchor, return_inverse=True)
        mass = np.bincount(group, self.sums[0])
        labels = np.clip(((np.cumsum(mass) - mass / 2) * count).astype(int), 0, count - 1)
        return np.unique(labels, return_inverse=True)[1][group]


@dataclass(frozen=True, eq=False)
class Summary:
    """`sample` keeps stretches of consecutive pairs, for the checks that need time order."""

    lag: int
    extent: Extent
    increments: Increments
    transitions: Transitions
    sample: Pairs
    memo: Memo = field(default_factory=lambda: Memo(2))

    @property
    def count(self) -> int:
        return self.increments.count

    @cached_property
    def mean_step(self) -> float:
        return float(self.increments.sums[0] @ self.increments.step)

    @property
    def extents(self) -> tuple[Extent, ...]:
        return (self.extent,)

    @cached_property
    def probes(self) -> tuple[np.ndarray, Any]:
        """A few x that stand for the data, and their t."""
        return self.extent.quantile(np.linspace(0.01, 0.99, 24)), 0.0

    @cached_property
    def square_moves(self) -> np.ndarray:
        return self.increments.sums[2].sum(keepdims=True)

    def basis(self, choice: BasisChoice, domains: Sequence[tuple[float, float]]) -> Basis:
        return choice.build(self.extent, domains[0])


def summarise(data: Dataset, lag: int = 1) -> Summary:
    """The summary of the pairs `lag` steps apart. It is made once and kept with the data."""
    lag = require_count("The lag", lag, 1)
    return data.memo.get(("summary", lag), lambda: _read(data, lag))


@small_matrices()
def _read(data: Dataset, lag: int) -> Summary:
    count = enough_pairs(data, lag)
    sample = select_pairs(data, lag, SAMPLE_PAIRS)
    quantiles = quantiles_of(data.values)
    if count <= DIRECT_PAIRS:
        common = sample[at_common_step(data, sample.step, lag)]
        transitions = _transitions(common, len(common), data.dt * lag)
        increments = Increments.of(sample)
    else:
        panels = Panels.graded(quantiles)
        crowded = _crowded(panels, data.values)
        transitions, increments = _at_one_step(data, lag, panels, crowded, 0, len(data))
        if data.uneven:
            increments = _at_own_steps(select_pairs(data, lag), panels, crowded)
    return _summary(data, lag, quantiles, increments, transitions, sample)


def summarise_from(data: Dataset, lag: int, increments: Increments) -> Summary:
    """As `summarise`, for even data whose `increments` are known. The rest is from a sample."""

    def assemble() -> Summary:
        enough_pairs(data, lag)
        sample = select_pairs(data, lag, DIRECT_PAIRS)
        quantiles = quantiles_of(np.append(sample.x, [increments.x.min(), increments.x.max()]))
        transitions = _transitions(sample, len(sample), data.dt * lag)
        return _summary(data, lag, quantiles, increments, transitions, sample)

    return data.memo.get(("summary", lag), assemble)


def _summary(
    data: Dataset,
    lag: int,
    quantiles: np.ndarray,
    increments: Increments,
    transitions: Transitions,
    sample: Pairs,
) -> Summary:
    if not increments.sums[2].sum() > 0:
        raise InputError("Every path is constant, so there is nothing to fit. Check the columns.")
    mean = quantiles[0] + increments.sums[0] @ (increments.x - quantiles[0])
    sd = np.sqrt(max(increments.sums[0] @ (increments.x - mean) ** 2, 0))
    extent = Extent(
        quantiles, mean, max(sd, 1e-9 * (quantiles[-1] - quantiles[0])), data.columns[0].wrap
    )
    return Summary(lag, extent, increments, transitions, sample)


def transitions_between(data: Dataset, lag: int, edges: Sequence[int]) -> list[Transitions]:
    """Those of the pairs that start between each two `edges`, which are places in the values."""
    # Many blocks get wider panels, so that together they cost no more than a few.
    panels = Panels.graded(quantiles_of(data.values), min(np.sqrt(_FEW_BLOCKS / len(edges)), 1))
    crowded = _crowded(panels, data.values) & (len(data) > DIRECT_PAIRS * len(edges))
    return [_at_one_step(data, lag, panels, crowded, *ends)[0] for ends in pairwise(edges)]


def enough_pairs(data: Dataset, lag: int) -> int:
    count = count_pairs(data, lag)
    if count < MIN_PAIRS:
        remedy = "Give a longer record" + (" or a smaller lag" if lag > 1 else "")
        raise InputError(
            f"Too few points: a fit needs {MIN_PAIRS} usable pairs of values, and the data has "
            f"{count}. {remedy}; a missing value breaks the pairs on both sides of it."
        )
    return count


def quantiles_of(values: np.ndarray) -> np.ndarray:
    low, high = np.nanmin(values), np.nanmax(values)
    if high - low <= 1e-14 * abs(high):
        raise InputError(
            f"The series is constant (every value is {low:g}), so there is nothing to fit. "
            "Choose a column that varies."
        )
    if not 1e-60 < high - low < 1e60:
        raise InputError(f"The values span {high - low:g}, too extreme to fit. Rescale them.")
    ordered = np.sort(values[:: len(values) // 8192 + 1])
    ordered = ordered[~np.isnan(ordered)] if ordered[0] == ordered[0] else np.array([low, high])
    quantiles = np.interp(np.linspace(0, len(ordered) - 1, 257), np.arange(len(ordered)), ordered)
    quantiles[[0, -1]] = low, high
    return quantiles


def at_common_step(data: Dataset, steps: np.ndarray, lag: int) -> np.ndarray:
    return np.abs(steps / (data.dt * lag) - 1) <= _SAME_STEP


def _crowded(panels: Panels, values: np.ndarray) -> np.ndarray:
    def counted(some: np.ndarray) -> np.ndarray:
        return np.bincount(panels.find(some), minlength=panels.count)

    # A sample settles the panels around the fullest, so only values beyond those need counting.
    sampled = counted(values[:: len(values) // 16_384 + 1])
    fullest, thin = sampled.argmax(), np.flatnonzero(sampled <= _RARE)
    low = thin[thin <= fullest].max(initial=-1) + 1
    high = thin[thin >= fullest].min(initial=panels.count)
    counts = np.zeros(panels.count, int)
    counts[low:high] = _RARE + 1
    for first in range(0, len(values), _CHUNK):
        part = values[first : first + _CHUNK]
        counts += counted(part[(part < panels.edges[low]) | (part >= panels.edges[high])])
    return counts > _RARE


def _at_one_step(
    data: Dataset, lag: int, panels: Panels, crowded: np.ndarray, start: int, end: int
) -> tuple[Transitions, Increments]:
    """Summarise the pairs at the commonest step from `start` to `end`, a chunk at a time."""
    tally = Tally(panels.count**2, ORDER + 4)
    rare_positions, count = [np.empty(0, int)], 0
    for first in range(start, min(end, len(data.values) - lag), _CHUNK):
        values = data.values[first : min(first + _CHUNK, end) + lag]
        size = len(values) - lag
        usable = np.ones(size, bool)
        if len(data.offsets) > 2:
            usable = on_one_path(data, first + np.arange(size), lag)
        if data.uneven:
            usable &= at_common_step(data, pairs_at(data, first + np.arange(size), lag).step, lag)
        count += int(np.count_nonzero(usable))

        index = panels.find(values)
        in_crowd = crowded.take(index)
        tallied = usable & in_crowd[:size] & in_crowd[lag:]
        rare_positions.append(first + np.flatnonzero(usable ^ tallied))
        cells = index[:size] * panels.count + index[lag:]
        tally.add(cells, tallied, partial(_pair_factors, panels, values[:size], values[lag:]))

    step, total = data.dt * lag, max(count, 1)
    rare = pairs_at(data, np.concatenate(rare_positions), lag)
    cells, weights = tally.weights()
    used, (rows, columns) = _renumber(np.divmod(cells, panels.count))
    nodes = panels.nodes(used).ravel()
    blocks = weights[:, :, :ORDER] @ TO_WEIGHTS.T
    sums = np.zeros((len(used), ORDER, 5))
    np.add.at(sums, rows, weights[:, :, [0, *range(ORDER, ORDER + 4)]] / total)
    anchors = np.repeat(panels.edges[used], ORDER)
    tallied_moves = Increments(
        nodes, np.full(len(nodes), step), sums.reshape(-1, 5).T, anchors, total
    )
    return (
        _transitions(rare, count, step, (nodes, rows, columns, blocks)),
        tallied_moves.joined(Increments.of(rare, total)),
    )


def _pair_factors(
    panels: Panels,
    x: np.ndarray,
    y: np.ndarray,
    cell: np.ndarray,
    which: np.ndarray,
    columns: np.ndarray,
) -> np.ndarray:
    """The columns are the powers of y in its panel, and then the move's first four."""
    (row, column), x, y = np.divmod(cell, panels.count), x.take(which), y.take(which)
    powers_of(panels.local(y, column), columns[:ORDER])
    powers_of(move := y - x, columns[ORDER:], move)
    return panels.local(x, row)


def _renumber(indices: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    used, renumbered = np.unique(np.concatenate(indices), return_inverse=True)
    return used, renumbered.reshape(2, -1)


def _transitions(
    exact: Pairs, count: int, step: float, tallied: tuple[np.ndarray, ...] | None = None
) -> Transitions:
    """Tallied blocks of weights, followed by `exact` pairs as their own nodes."""
    none = np.empty(0, int)
    nodes, rows, columns, blocks = tallied or (np.empty(0), none, none, np.empty((0, ORDER, ORDER)))
    size = -(-len(exact) // ORDER) * ORDER
    diagonal = (np.arange(size) < len(exact)).reshape(-1, ORDER, 1) * np.eye(ORDER)
    extra = len(nodes) // ORDER + np.arange(len(diagonal))
    x, y = (np.concatenate([nodes, np.resize(ends, size)]) for ends in (exact.x, exact.y))
    row_starts = np.searchsorted(np.concatenate([rows, extra]), np.arange(len(x) // ORDER + 1))
    weights = sparse.bsr_array(
        (
            np.concatenate([blocks, diagonal]) / max(count, 1),
            np.concatenate([columns, extra]),
            row_starts,
        ),
        shape=(len(x), len(y)),
        blocksize=(ORDER, ORDER),
    )
    return Transitions(x, y, weights, count, step)


def _at_own_steps(pairs: Pairs, panels: Panels, crowded: np.ndarray) -> Increments:
    """Unevenly spaced pairs: exact if few, otherwise on nodes in x and in log t."""
    if len(pairs) <= _DIRECT_UNEVEN_PAIRS:
        return Increments.of(pairs)
    clock = step_panels(pairs.step)
    tally = Tally(panels.count * clock.count, 5 * ORDER)
    index = panels.find(pairs.x)

    def factors(cell: np.ndarray, which: np.ndarray, columns: np.ndarray) -> np.ndarray:
        (row, column), x, step = np.divmod(cell, clock.count), pairs.x[which], pairs.step[which]
        # Moves divided by √t are of one size, which keeps the interpolation in t accurate.
        moves = powers_of((pairs.y[which] - x) / np.sqrt(step), np.empty((5, *x.shape)))
        in_time = clock.weights_at(np.log(step), column)
        columns[:] = (in_time[:, None] * moves).reshape(columns.shape)
        return panels.local(x, row)

    tally.add(index * clock.count + clock.find(np.log(pairs.step)), crowded[index], factors)
    cells, weights = tally.weights()
    x_index, t_index = np.divmod(cells, clock.count)
    step = np.tile(np.exp(clock.nodes(t_index)), ORDER).ravel()
    return Increments(
        np.repeat(panels.nodes(x_index), ORDER),
        step,
        weights.reshape(-1, 5).T * np.sqrt(step) ** _POWERS / len(pairs),
        np.repeat(panels.edges[x_index], ORDER**2),
        len(pairs),
    ).joined(Increments.of(pairs[~crowded[index]], len(pairs)))


def step_panels(steps: np.ndarray) -> Panels:
    """Panels in log t, on which anything that a model predicts over a step is smooth."""
    return Panels.even(np.log(steps.min()), np.log(steps.max()) + 1e-9, 2.0)
