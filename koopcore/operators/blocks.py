"""The sums behind Â, kept apart for each block of time, so that blocks can be left out."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import stdtrit

from koopcore.data.dataset import Dataset
from koopcore.errors import InputError
from koopcore.operators.joint import JointTransitions
from koopcore.operators.matrices import Operators
from koopcore.operators.pairs import count_pairs, on_one_path, pairs_at
from koopcore.operators.summary import MIN_PAIRS, Transitions, at_common_step, transitions_between

BLOCKS = 20
# The half-width of a 95% interval, in standard errors that were measured on so few blocks.
REACH_95 = float(stdtrit(BLOCKS - 1, 0.975))
# Pairs that overlap share their noise, so a block must be several lags long.
_LAGS_TO_A_BLOCK = 4
# Keeps a matrix invertible when some function has no data in the blocks that remain.
RIDGE = 1e-10
_CHUNK = 1 << 12

Functions = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class BlockSums:
    """Each block's sums of f(x) f(x)ᵀ, f(y) f(x)ᵀ and f(y) f(y)ᵀ, as (blocks, 1 + rank, 1 + rank).

    f is the constant, followed by the operators' orthonormal functions q.
    """

    xx: np.ndarray
    yx: np.ndarray
    yy: np.ndarray

    @property
    def counts(self) -> np.ndarray:
        return self.xx[:, 0, 0]

    def edmd(self) -> np.ndarray:
        """Â on q from all the blocks, then with each left out: (1 + blocks, rank, rank)."""
        mass, cross = self.xx[:, 1:, 1:], self.yx[:, 1:, 1:]
        mass, cross = (each.sum(axis=0) - np.insert(each, 0, 0, axis=0) for each in (mass, cross))
        ridge = RIDGE * np.diag(self.counts.sum() + mass[0].diagonal())
        return np.linalg.solve(mass + ridge, cross.mT).mT


def jackknife_error(left_out: np.ndarray) -> np.ndarray:
    """The standard error of a statistic, from its value without each block in turn (axis 0)."""
    spread = np.abs(left_out - left_out.mean(axis=0)) ** 2
    return np.sqrt((len(left_out) - 1) * spread.mean(axis=0))


def longest_lag(state: Dataset) -> int:
    """The longest at which the record still fills its blocks."""
    return len(state) // (BLOCKS * _LAGS_TO_A_BLOCK + 1)


def require_blocks(state: Dataset, lag: int, blocks: int, purpose: str) -> None:
    needed, count = blocks * _LAGS_TO_A_BLOCK * lag, count_pairs(state, lag)
    if count < needed:
        raise InputError(
            f"There are too few pairs for {purpose}: {blocks} blocks of time need {needed:,}, and "
            f"the data has {count:,}. Give a longer record{' or a smaller lag' * (lag > 1)}."
        )


def block_sums(state: Dataset, lag: int, operators: Operators, blocks: int = BLOCKS) -> BlockSums:
    """Of the pairs `lag` apart in `state`, which need not be those that `operators` came from.

    One variable is read once for all bases, and several are read once for all polynomials.
    """
    return operators.memo.get((state, lag, blocks), lambda: _summed(state, lag, operators, blocks))


def _summed(state: Dataset, lag: int, operators: Operators, blocks: int) -> BlockSums:
    edges = np.linspace(0, len(state), blocks + 1).astype(int).tolist()
    shelf, transitions = state.memo.shelf("blocks", 16), operators.transitions
    if not state.variables:
        parts = shelf.get((lag, blocks), lambda: transitions_between(state, lag, edges))
        sums = np.array([_on_nodes(part, operators.orthonormal) for part in parts])
    elif isinstance(transitions, JointTransitions) and transitions.expands(operators):
        assert transitions.source
        totals = transitions.source.totals
        summed = shelf.get(
            (lag, blocks, totals), lambda: _on_pairs(state, lag, edges, totals.polynomials)
        )
        change = np.pad(transitions.expansion(operators), ((1, 0), (1, 0)))
        change[0, 0] = 1
        sums = change @ summed @ change.T
    else:
        sums = _on_pairs(state, lag, edges, operators.orthonormal)
    filled = sums[:, 0, 0, 0] > 0.5
    if filled.sum() <= blocks / 2 or sums[:, 0, 0, 0].sum() < MIN_PAIRS - 0.5:
        raise InputError(
            f"Too few pairs lie {lag} even steps apart to fill {blocks} blocks of time. "
            "Give longer paths, or a smaller lag."
        )
    return BlockSums(*sums.swapaxes(0, 1))


def _with_constant(functions: Functions, x: np.ndarray) -> np.ndarray:
    return np.vstack([np.ones(x.shape[-1]), functions(x)])


def _on_nodes(part: Transitions, functions: Functions) -> np.ndarray:
    before, after = _with_constant(functions, part.x), _with_constant(functions, part.y)
    cross = (before @ (part.weights @ after.T)).T
    return part.count * np.array(
        [before * part.x_mass @ before.T, cross, after * part.y_mass @ after.T]
    )


def _on_pairs(state: Dataset, lag: int, edges: list[int], functions: Functions) -> np.ndarray:
    size = 1 + len(functions(state.values[:1].T))
    sums = np.zeros((len(edges) - 1, 3, size, size))
    for total, (start, end) in zip(sums, pairwise(edges), strict=True):
        for first in range(start, end, _CHUNK):
            position = np.arange(first, min(first + _CHUNK, end))
            pairs = pairs_at(state, position[on_one_path(state, position, lag)], lag)
            pairs = pairs[at_common_step(state, pairs.step, lag)]
            before, after = _with_constant(functions, pairs.x), _with_constant(functions, pairs.y)
            total += before @ before.T, after @ before.T, after @ after.T
    return sums
