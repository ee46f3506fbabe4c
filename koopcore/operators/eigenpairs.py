"""The eigenvalues and eigenfunctions of Â, with errors from a jackknife over blocks of time."""

from dataclasses import dataclass

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.errors import InputError
from koopcore.operators.blocks import (
    BLOCKS,
    REACH_95,
    block_sums,
    jackknife_error,
    require_blocks,
)
from koopcore.operators.matrices import Modes, Operators

# Sampling error alone gives C(t) singular values of about 2 √(N / pairs).
_ABOVE_CHANCE = 4


@dataclass(frozen=True)
class Eigenpairs:
    """Slowest first. Rows of `left` have length 1, and give the eigenfunctions from q.

    Leaving out a block would change them by `value_changes` (blocks, modes) and `left_changes`
    (blocks, modes, rank). Those are NaN if the record cannot be cut up, and `lack` then says why.
    Values of independent readings would lie within `chance` of 0.
    """

    values: np.ndarray
    left: np.ndarray
    value_changes: np.ndarray
    left_changes: np.ndarray
    chance: float
    lack: str = ""

    @property
    def errors(self) -> np.ndarray:
        return jackknife_error(self.value_changes)

    @property
    def decay_errors(self) -> np.ndarray:
        """Those of ln |λ|."""
        return jackknife_error((self.value_changes / self.values).real)

    @property
    def is_noise(self) -> np.ndarray:
        """Which modes' 95% intervals reach the values of chance, or reach 1 as those of a function
        on a handful of points do. The first is the constant, which is always there."""
        reach = REACH_95 * self.errors
        noise = (np.abs(self.values) - reach < self.chance) | (np.abs(1 - self.values) < reach)
        return noise & (np.arange(len(noise)) > 0)

    @property
    def resolved(self) -> int:
        """How many modes come before the first that is noise."""
        return int(np.argmax(np.append(self.is_noise, True)))


def eigenpairs(
    state: Dataset, lag: int, operators: Operators, skip: int = 0, modes: int | None = None
) -> Eigenpairs:
    """Those over one `lag`. With `skip`, they solve C((skip + 1) t) = A C(skip × t) instead.

    Noise spoils only the covariance of states that share a reading, and that equation can do
    without those. It is solved on the singular directions that stand above chance, or on so many
    `modes`, and so has fewer.
    """
    lags, lack = [skip * lag, (skip + 1) * lag] if skip else [lag], ""
    try:
        require_blocks(state, lags[-1], BLOCKS, "error bars")
        sums = [block_sums(state, each, operators) for each in lags]
        stacks = [each.edmd() for each in sums]
    except InputError as error:
        sums, lack = [block_sums(state, each, operators, 1) for each in lags], str(error)
        stacks = [each.edmd() * np.array([1, np.nan])[:, None, None] for each in sums]
    matrices, span = stacks[-1], np.eye(operators.rank)
    chance = float(np.sqrt(operators.rank / sums[0].counts.sum()))
    if skip:
        before, sizes, after = np.linalg.svd(stacks[0][0])
        kept = modes or max(np.count_nonzero(sizes > _ABOVE_CHANCE * chance), 2)
        span, after = before[:, :kept].T, after[:kept].T
        earlier, later = (span @ np.nan_to_num(each) @ after for each in stacks)
        matrices = later @ np.linalg.pinv(earlier) + 0 * matrices[:, :1, :1]
    is_own = not skip and np.isclose(lag * state.dt, operators.step) and modes is None
    whole = operators.modes if is_own else Modes(matrices[0])
    return _perturbed(whole, matrices[1:] - matrices[0], span, chance, lack)


def _perturbed(
    modes: Modes, changes: np.ndarray, span: np.ndarray, chance: float, lack: str
) -> Eigenpairs:
    """To first order, which spares matching each replicate's modes to the whole record's."""
    mixing = modes.left @ changes @ modes.right
    gaps = modes.values[:, None] - modes.values
    lengths = np.linalg.norm(modes.left, axis=1, keepdims=True)
    left = modes.left / lengths
    turns = mixing / np.where(gaps == 0, np.inf, gaps) @ modes.left / lengths
    turns -= (turns * left.conj()).sum(axis=2, keepdims=True) * left  # The length stays 1.
    value_changes = mixing.diagonal(axis1=1, axis2=2)
    return Eigenpairs(modes.values, left @ span, value_changes, turns @ span, chance, lack)
