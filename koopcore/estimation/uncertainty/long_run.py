"""The covariance of a sum of scores that are correlated in time."""

from typing import NamedTuple

import numpy as np
from scipy import fft

# Lags within which a memory must first show, and by how many standard errors.
_FIRST_LAGS = 16
_EVIDENT = 3.0


class Scores(NamedTuple):
    """One column for each of some observations, in time order, at `position` in the record."""

    values: np.ndarray
    position: np.ndarray


def long_run(spread: np.ndarray, scores: Scores, overlap: int, count: int) -> np.ndarray:
    """One score's covariance `spread`, plus its covariances with all the scores around it.

    `scores` may be stretches from a record of `count`. Each shares noise with `overlap` more.
    Beyond those, only a direction with an evident memory is widened, and none is narrowed.
    """
    values, position = scores
    plain = values @ values.T
    shared = plain + _lagged(values, position, range(1, overlap + 1))
    try:
        # Carry the sample's ratio of long-run to plain covariance over to the whole record.
        carry = np.linalg.cholesky(spread) @ np.linalg.inv(np.linalg.cholesky(plain))
        root = np.linalg.cholesky(shared)
    except np.linalg.LinAlgError:
        return (overlap + 1) * spread  # The most that overlap can do.
    white = np.linalg.solve(root, values - values.mean(axis=1, keepdims=True))
    gaps = range(overlap + 1, (overlap + 1) * (_FIRST_LAGS + 1), overlap + 1)
    directions = np.linalg.eigh(_lagged(white, position, gaps))[1]
    # The best of many directions looks significant by chance, as a random matrix's top eigenvalue.
    needed = _EVIDENT + np.sqrt(2 * len(white)) - np.sqrt(2)
    factors = [_inflation(row, position, overlap, count, needed) for row in directions.T @ white]
    half = carry @ root @ directions
    return half * factors @ half.T


def _lagged(values: np.ndarray, position: np.ndarray, gaps: range) -> np.ndarray:
    """Σ s sᵀ over the pairs of scores that lie one of `gaps` apart, in both orders."""
    total = np.zeros((len(values), len(values)))
    for gap in gaps:
        total += (values[:, gap:] * (position[gap:] - position[:-gap] == gap)) @ values[:, :-gap].T
    return total + total.T


def _by_lag(
    row: np.ndarray, position: np.ndarray, count: int, longest: int
) -> tuple[np.ndarray, np.ndarray]:
    """At each lag from 0, the summed products of scores that far apart, and of their squares."""
    size = len(row)
    place = np.cumsum(np.minimum(np.diff(position, prepend=position[0]), longest + 1))
    length = fft.next_fast_len(int(place[-1]) + longest + 1, real=True)
    laid = np.zeros((3, length))
    laid[:, place] = row, row**2, np.ones(size)
    if longest <= 2 * _FIRST_LAGS:  # Quicker than a transform.
        sums = np.array(
            [np.vecdot(laid[:, k:], laid[:, : length - k]) for k in range(longest + 1)]
        ).T
    else:
        sums = fft.irfft(np.abs(fft.rfft(laid)) ** 2, length)[:, : longest + 1]
    products, squares, pairs = sums
    # Stretches hold fewer distant pairs than the record does.
    scale = size / np.maximum(pairs, size / 4) if size < count else np.ones(len(pairs))
    return products * scale, np.maximum(squares, 0) * scale**2


def _inflation(
    row: np.ndarray, position: np.ndarray, overlap: int, count: int, needed: float
) -> float:
    """1 + 2 Σ autocorrelation beyond the overlap, in a window doubled while that still adds."""
    size, width = len(row), _FIRST_LAGS * (overlap + 1)

    def evidence(first: int, last: int) -> float:
        band = slice(first + 1, last + 1)
        return products[band].sum() / np.sqrt((overlap + 1) * squares[band].sum() + 1e-12)

    products, squares = _by_lag(row, position, count, width)
    brief = _FIRST_LAGS // 4 * (overlap + 1)
    if not max(evidence(overlap, brief), evidence(overlap, width)) > needed:
        return 1.0
    widest = max(size // 8, width)
    products, squares = _by_lag(row, position, count, 2 * widest)
    while 2 * width <= widest and evidence(width // 2, width) > 1:
        width *= 2
    window = np.minimum(2 - np.arange(2 * width) / width, 1)[overlap + 1 :]
    total = 1 + 2 * window @ products[overlap + 1 : 2 * width]
    # Centring the scores takes out the window's share of the record. As much again is allowed for
    # the noise in this estimate, as Student's law would.
    return max(total / (1 - min(3 * width / size, 0.4)) ** 2, 1.0)
