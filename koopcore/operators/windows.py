"""Windows of time. Their sums come from blocks, so a new window does not read the record again."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.data.remarks import Remarks
from koopcore.operators.blocks import BLOCKS
from koopcore.operators.pairs import Pairs, on_one_path, pairs_at
from koopcore.operators.panels import ORDER, Panels, Tally, powers_of
from koopcore.operators.summary import Increments, at_common_step, quantiles_of

# The record's blocks. A window of a twentieth of it still holds enough of them for an error bar.
_RECORD_BLOCKS = BLOCKS**2
_CHUNK = 1 << 16
# As a share of a step. Times that differ by less are the same.
_ROUNDING = 1e-6
# Of the panels, against the whole record's. A window's moments need less than a basis does.
_FINENESS = 0.25

# The first and the last time.
Window = tuple[float, float]
# (pairs, the rising number of each one's piece, how many pieces) -> the sums of each piece
Reader = Callable[[Pairs, np.ndarray, int], np.ndarray]


def in_time_order(data: Dataset) -> tuple[np.ndarray, np.ndarray | None]:
    """The rising times of the values, and their rows if those are in another order."""

    def sort() -> tuple[np.ndarray, np.ndarray | None]:
        clock = data.clock()
        if (clock[1:] >= clock[:-1]).all():
            return clock, None
        order = np.argsort(clock, kind="stable")
        return clock[order], order

    return data.memo.get("time order", sort)


def _ranks(data: Dataset, start: float, end: float) -> tuple[int, int]:
    slack = _ROUNDING * data.dt
    first, after = in_time_order(data)[0].searchsorted([start - slack, end + slack])
    return int(first), int(max(first, after))


def window_of(data: Dataset, window: Window) -> Dataset | None:
    """The values of every series that lie within it, if there are any."""
    (first, after), order = _ranks(data, *window), in_time_order(data)[1]
    if first == after:
        return None
    if order is None:
        return _with_times(data).between(first, after)
    line = data.timeline().window(np.sort(order[first:after]))
    return Dataset.from_timeline(line, Remarks(), columns=data.columns)


def _with_times(data: Dataset) -> Dataset:
    """So that its windows can share one array of times."""
    if data.times is not None:
        return data
    line = replace(data.timeline(), times=in_time_order(data)[0])
    return Dataset.from_timeline(line, Remarks(), columns=data.columns)


def sums_by_piece(
    data: Dataset, lag: int, windows: Sequence[Window], read: Reader, kind: Hashable, fewest: int
) -> list[list[np.ndarray]]:
    """For each window, the sums over its pairs at the commonest step, in `fewest` pieces or more.

    They come as stacks of pieces, in time order. The record's own blocks are read once for each
    `kind` of reader, and only what they leave of a window is read afresh.
    """
    size = -(-len(data) // _RECORD_BLOCKS)

    def of_blocks() -> np.ndarray:
        return _read(data, lag, [*pairwise([*range(0, len(data), size), len(data)])], read)

    fresh: list[tuple[int, int]] = []
    plans = []
    for start, end in windows:
        first, after = _ranks(data, start, end - lag * data.dt)
        inside = range(-(-first // size), after // size)
        if len(inside) >= max(fewest - 2, 1):
            pieces = [(first, inside.start * size), (inside.stop * size, after)]
        else:
            inside = range(0)
            pieces = [*pairwise(np.linspace(first, after, fewest + 1).astype(int).tolist())]
        plans.append((len(fresh), inside, len(fresh) + len(pieces)))
        fresh += pieces
    sums, shelf = _read(data, lag, fresh, read), data.memo.shelf("window blocks", 4)
    stacks = []
    for first, inside, after in plans:
        blocks = (
            shelf.get((lag, kind), of_blocks)[inside.start : inside.stop] if inside else sums[:0]
        )
        stacks.append([sums[first : first + 1], blocks, sums[first + 1 : after]])
    return stacks


def _read(data: Dataset, lag: int, pieces: list[tuple[int, int]], read: Reader) -> np.ndarray:
    """`pieces` are ranges of the values in time order, from which their pairs start."""
    order, (firsts, afters) = in_time_order(data)[1], np.array(pieces).T
    chunks = np.flatnonzero(np.diff(np.cumsum(afters - firsts) // _CHUNK)) + 1
    sums = []
    for chunk in np.split(np.arange(len(pieces)), chunks):
        rank = np.concatenate([np.arange(firsts[k], afters[k]) for k in chunk])
        piece = np.repeat(np.arange(len(chunk)), (afters - firsts)[chunk])
        position = rank if order is None else order[rank]
        kept = on_one_path(data, position, lag)
        pairs, piece = pairs_at(data, position[kept], lag), piece[kept]
        if data.uneven:
            kept = at_common_step(data, pairs.step, lag)
            pairs, piece = pairs[kept], piece[kept]
        sums.append(read(pairs, piece, len(chunk)))
    return np.concatenate(sums)


def increments_by_window(
    data: Dataset, lag: int, windows: Sequence[Window]
) -> list[Increments | None]:
    """Of one evenly sampled variable. A window with no pair has none."""
    panels = data.memo.get(
        "window panels", lambda: Panels.graded(quantiles_of(data.values), _FINENESS)
    )
    increments: list[Increments | None] = []
    for stacks in sums_by_piece(data, lag, windows, partial(_on_nodes, panels), "moves", 1):
        sums = np.sum([stack.sum(axis=0) for stack in stacks], axis=0)
        counts = sums[..., 0].sum(axis=1).round()
        used, count = np.flatnonzero(counts), int(counts.sum())
        x, anchors = panels.nodes(used).ravel(), np.repeat(panels.edges[used], ORDER)
        steps, means = np.full(len(x), data.dt * lag), sums[used].reshape(-1, 5).T / max(count, 1)
        increments.append(Increments(x, steps, means.copy(), anchors, count) if count else None)
    return increments


def _on_nodes(panels: Panels, pairs: Pairs, piece: np.ndarray, count: int) -> np.ndarray:
    """The powers 0 to 4 of the moves, as weights on nodes: (pieces, panels, nodes, 5)."""

    def factors(cell: np.ndarray, which: np.ndarray, columns: np.ndarray) -> np.ndarray:
        x = pairs.x.take(which)
        powers_of(pairs.y.take(which) - x, columns)
        return panels.local(x, cell % panels.count)

    sums = np.zeros((count * panels.count, ORDER, 5))
    if len(pairs):
        tally = Tally(len(sums), 5)
        tally.add(piece * panels.count + panels.find(pairs.x), np.ones(len(pairs), bool), factors)
        cells, weights = tally.weights()
        sums[cells] = weights
    return sums.reshape(count, panels.count, ORDER, 5)
