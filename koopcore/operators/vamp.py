"""The VAMP-2 score of a basis (Wu and Noé, 2020): how much of its own future it predicts."""

from dataclasses import dataclass

import numpy as np

from koopcore.cautions import Caution
from koopcore.data.dataset import Dataset
from koopcore.operators.blocks import RIDGE, BlockSums, block_sums, require_blocks
from koopcore.operators.matrices import Operators

FOLDS = 5


@dataclass(frozen=True)
class Score:
    """VAMP-2 on the data that it was found from, and on held-out blocks, with that one's standard
    error. The constant counts 1. Compare scores only at the same lag and delays."""

    train: float
    test: float
    stderr: float
    warnings: tuple[Caution, ...] = ()

    def __str__(self) -> str:
        return (
            f"VAMP-2 is {self.test:.3f} ± {self.stderr:.3f} on held-out blocks, and "
            f"{self.train:.3f} on the data that it was trained on."
        )


@dataclass(frozen=True)
class ModeScores:
    """What each singular function adds, the constant first: `train` (modes,) and `test` (folds,
    modes)."""

    train: np.ndarray
    test: np.ndarray
    warnings: tuple[Caution, ...]

    def keeping(self, j: int | None) -> Score:
        folds = self.test[:, :j].sum(axis=1)
        error = folds.std(ddof=1) / np.sqrt(len(folds))
        return Score(float(self.train[:j].sum()), float(folds.mean()), float(error), self.warnings)


def mode_scores(state: Dataset, lag: int, operators: Operators) -> ModeScores:
    require_blocks(state, lag, FOLDS, "a held-out score")
    sums = block_sums(state, lag, operators, FOLDS)
    folds = np.eye(FOLDS, dtype=bool)[sums.counts > 1]
    train = _singular_functions(*_covariances(sums, np.ones(FOLDS, bool)))[1] ** 2
    test = [_held_out(_covariances(sums, ~fold), _covariances(sums, fold)) for fold in folds]
    return ModeScores(
        np.append(1, train), np.insert(test, 0, 1, axis=1), tuple(operators.far_centres())
    )


def _covariances(sums: BlockSums, chosen: np.ndarray) -> np.ndarray:
    """C₀₀, C₀₁ and C₁₁ of q over the `chosen` blocks. Taking out the means leaves the constant
    aside."""
    means = np.array([each[chosen].sum(axis=0) for each in (sums.xx, sums.yx.mT, sums.yy)])
    means /= sums.counts[chosen].sum()
    return means[:, 1:, 1:] - means[:, 1:, :1] * means[:, :1, 1:]


def _inverse_root(covariance: np.ndarray) -> np.ndarray:
    """Directions with no variance, such as the constant's, go to 0."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors / np.sqrt(np.where(values > RIDGE, values, np.inf))


def _singular_functions(
    c00: np.ndarray, c01: np.ndarray, c11: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of C₀₀^−½ C₀₁ C₁₁^−½: functions of x as columns, their singular values, and those of y."""
    before, after = _inverse_root(c00), _inverse_root(c11)
    left, values, right = np.linalg.svd(before.T @ c01 @ after)
    return before @ left, np.minimum(values, 1), after @ right.T


def _held_out(training: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Training predicts a correlation s for each pair of singular functions, and the held-out
    blocks show r. That explains 2 s r − s² of the variance, which is s² if the two agree.

    Taking singular values afresh on the held-out blocks would train on them: with every mode kept,
    that score rises with N however much the basis overfits.
    """
    left, predicted, right = _singular_functions(*training)
    left, right = _orthonormal(left, held[0]), _orthonormal(right, held[2])
    seen = np.clip(np.einsum("ik,ij,jk->k", left, held[1], right, optimize=True), -1, 1)
    return 2 * predicted * seen - predicted**2


def _orthonormal(functions: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """By Gram and Schmidt, slowest first, so that no function takes credit for an earlier one."""
    values, vectors = np.linalg.eigh(covariance)
    factor = (vectors * np.sqrt(np.maximum(values, 0))).T @ functions
    triangle = np.linalg.qr(np.vstack([factor, np.sqrt(RIDGE) * np.eye(len(factor))])).R
    return functions @ np.linalg.inv(triangle) * np.sign(triangle.diagonal())
