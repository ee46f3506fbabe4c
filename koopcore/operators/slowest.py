"""The slowest Koopman mode in each window of a record. It needs a basis, and no model."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.special import ndtri, stdtrit

from koopcore.data.dataset import Dataset
from koopcore.models.parameter import REAL_LINE
from koopcore.operators.basis import BasisChoice
from koopcore.operators.blocks import BLOCKS, RIDGE, Functions
from koopcore.operators.delays import summary_of
from koopcore.operators.matrices import Modes, operators_of
from koopcore.operators.pairs import Pairs
from koopcore.operators.summary import MIN_PAIRS
from koopcore.operators.windows import Window, sums_by_piece

# A window covers less ground than the record, and there some functions are nearly copies.
_RANK_TOLERANCE = 1e-9
# Pairs that overlap share their noise, so a group of them must be several lags long.
_LAGS_TO_A_GROUP = 4


def slowest_rates(
    state: Dataset, lag: int, choice: BasisChoice, windows: Sequence[Window]
) -> np.ndarray:
    """The rate −ln |λ| / t of the slowest mode after the constant, and its error: (windows, 2).

    The errors are widened by Student's law, so that 1.96 of them make a 95% interval.
    """
    domains = (REAL_LINE,) * len(state.columns)
    functions = operators_of(summary_of(state, lag), choice, domains).orthonormal
    decays = np.full((len(windows), 2), np.nan)
    pieces = sums_by_piece(state, lag, windows, partial(_products, functions), choice, BLOCKS)
    for decay, stacks in zip(decays, pieces, strict=True):
        with suppress(np.linalg.LinAlgError):
            decay[:] = _slowest_decay(np.concatenate(stacks), lag)
    return decays / (lag * state.dt)


def _products(functions: Functions, pairs: Pairs, piece: np.ndarray, count: int) -> np.ndarray:
    """Each piece's sums of f(x) f(x)ᵀ and f(y) f(x)ᵀ, where f is 1 and then the `functions`."""
    if not len(pairs):
        size = 1 + len(functions(np.zeros((*pairs.x.shape[:-1], 1))))
        return np.zeros((count, 2, size, size))
    ends = np.array([np.vstack([np.ones(len(pairs)), functions(at)]) for at in (pairs.x, pairs.y)])
    edges = piece.searchsorted(np.arange(count + 1))
    return np.array([ends[..., a:b] @ ends[0, :, a:b].T for a, b in pairwise(edges)])


def _slowest_decay(pieces: np.ndarray, lag: int) -> tuple[float, float]:
    """−ln |λ|, and its error by a jackknife over groups of pieces."""
    pieces = pieces[pieces[:, 0, 0, 0] > 0]
    count = pieces[:, 0, 0, 0].sum()
    groups = min(BLOCKS, len(pieces), int(count // (_LAGS_TO_A_GROUP * lag)))
    if count < MIN_PAIRS or groups < 2:
        return np.nan, np.nan
    sums = np.add.reduceat(pieces, np.arange(groups) * len(pieces) // groups) / count
    whiten = _whitener(sums[:, 0].sum(axis=0))
    if len(whiten) < 2:
        return np.nan, np.nan
    gram, cross = (whiten @ sums @ whiten.T).swapaxes(0, 1)
    edmd = cross.sum(axis=0)
    modes = Modes(edmd[1:, 1:])
    # What leaving out a group would do to the matrix: much, if a function lives there alone.
    rest = (1 + RIDGE) * np.eye(len(edmd)) - gram
    changes = np.linalg.solve(rest, (cross - edmd @ gram).mT).mT
    pulls = modes.left[0] @ changes[:, 1:, 1:] @ modes.right[:, 0]
    # Differences of neighbours are blind to a slow change, and have 2/3 of the degrees of freedom.
    spread = np.mean(np.diff((pulls / modes.values[0]).real) ** 2) / 2
    variance = (groups - 1) ** 2 / groups * spread
    student = stdtrit(2 * groups / 3, 0.975) / ndtri(0.975)
    return -np.log(np.abs(modes.values[0])), np.sqrt(variance) * student


def _whitener(gram: np.ndarray) -> np.ndarray:
    """To functions that are orthonormal in the window. The first is still the constant."""
    mean = gram[0, 1:]
    values, vectors = np.linalg.eigh(gram[1:, 1:] - np.outer(mean, mean))
    kept = values > _RANK_TOLERANCE * np.trace(gram)
    centred = (vectors[:, kept] / np.sqrt(values[kept])).T
    return np.vstack([np.eye(1, len(gram)), np.column_stack([-centred @ mean, centred])])
