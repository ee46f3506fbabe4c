"""One update of the filter where the noise level varies or jumps come.

It branches over a grid of levels and the number of jumps, updates each branch as a Gaussian, and
collapses them to one. Arrays of branches are (levels, jumps, θ, blocks).
"""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import gammaln, pdtrc

from koopcore.dynamics.moments import Move
from koopcore.models.terms import upper

LEVELS = 15


@cache
def _chain() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Rouwenhorst's chain, which has an OU process's variance and memory on however few points.

    Its points in standard deviations, their stationary weights, and the matrices to and from its
    modes, of which mode k decays k times as fast as the process.
    """
    k, top = np.arange(LEVELS), LEVELS - 1
    vectors = eigh_tridiagonal(np.zeros(LEVELS), -np.sqrt(k[1:] * (LEVELS - k[1:])))[1]
    root = np.abs(vectors[:, 0])
    return (2 * k - top) / np.sqrt(top), root**2, vectors.T / root, vectors * root[:, None]


def jump_branches(expected: float, volatile: bool) -> int:
    """How many counts of jumps, from none up, to allow a step that expects this many.

    Without a varying level, only many jumps at once can explain the largest moves.
    """
    rare = (3e-4 if volatile else 1e-8) * min(30 * expected, 1)
    return next((count for count in range(2, 14) if pdtrc(count - 1, expected) < rare), 14)


class Branched(NamedTuple):
    """`prior` and `posterior` weigh the branches, and `scores` are their errors and precisions.

    `expected` is the step's shift and covariance, averaged under the posterior.
    """

    mean: np.ndarray
    covariance: Any
    log: np.ndarray
    prior: tuple[np.ndarray, np.ndarray]
    posterior: np.ndarray
    scores: tuple[np.ndarray, np.ndarray]
    expected: Any = None


class Branches:
    """The levels and the jumps under each θ, whose `values` are columns by parameter name."""

    def __init__(
        self, values: Mapping[str, np.ndarray], volatile: bool, counts: int, in_log: bool
    ) -> None:
        self.values, self.volatile, self.in_log = values, volatile, in_log
        self.counts = np.arange(counts, dtype=float)[:, None, None]
        self.levels, self.stationary = np.zeros((1, 1, 1)), np.ones((1, 1, 1))
        if volatile:
            points, weights = (column[:, None, None] for column in _chain()[:2])
            self.levels, self.stationary = points * values["vol_size"], weights
        self.scales = np.exp(2 * self.levels)
        self.scales /= (self.scales * self.stationary).sum(axis=0)

    def relaxed(self, weights: np.ndarray, step: Any, backward: bool = False) -> np.ndarray:
        """The weights on the levels a step later; or a function of them, expected a step
        earlier."""
        if not self.volatile:
            return weights
        into, out = (_chain()[3].T, _chain()[2].T) if backward else _chain()[2:]
        decay = np.exp(-np.arange(LEVELS)[:, None, None] * (step / self.values["vol_time"]))
        modes = (into @ weights.reshape(LEVELS, -1)).reshape(weights.shape) * decay
        return np.maximum(out @ modes.reshape(LEVELS, -1), 1e-300).reshape(modes.shape)

    def _chances(self, step: Any) -> tuple[np.ndarray, np.ndarray]:
        """Of each branch, and its number of jumps. The last has the mean of that many or more."""
        if len(self.counts) == 1:
            return np.ones((1, 1, 1)), self.counts
        expected, last = self.values["jump_rate"] * step, len(self.counts) - 1
        chances = np.exp(self.counts * np.log(expected) - expected - gammaln(self.counts + 1))
        chances[-1] = np.maximum(pdtrc(last - 1, expected), 1e-300)
        counts = np.array(np.broadcast_to(self.counts, chances.shape))
        counts[-1] = np.maximum(expected * (1 + chances[-2] / chances[-1]), last)
        return chances, counts

    def update(
        self,
        move: Move,
        old: Any,
        weights: np.ndarray,
        k: int,
        error: np.ndarray,
        noise: Any,
        step: Any,
    ) -> Branched:
        """State k is read `error` from its mean. `old` is the covariance carried from before, or
        None if the state is read exactly. A block that has ended has NaN, and is left behind."""
        error, n = np.nan_to_num(error), self.counts
        prior, counts = self._chances(step)
        chances = prior
        # A branch's covariance is steady + level × scaled.
        fresh, shift = move.fresh[:, :, None], np.zeros((len(move.mean), 1, 1, 1))
        steady, scaled = np.zeros_like(fresh) if old is None else old[:, :, None], fresh
        if len(n) > 1:
            mean, size = self.values["jump_mean"], self.values["jump_size"]
            if self.in_log:  # Along the secant to the value read, a jump in log x is one in x.
                ratio = np.clip(1 + error / np.abs(move.mean[k]), 0.02, None) + 1e-13
                secant = (ratio - 1) / np.log(ratio)
                mean, size = (each * secant * np.abs(move.mean[k]) for each in (mean, size))
                chances = chances * np.where(n > 0, secant / ratio, 1)
            shift = counts * (mean * move.trace)[:, None]
            timing = mean**2 * (move.spread - move.trace[:, None] * move.trace)
            steady = steady + counts * timing[:, :, None]
            scaled = scaled + counts * (size**2 * move.spread)[:, :, None]
        scales = self.scales[:, None]
        precision = 1 / (steady[k, k] + noise + scales * scaled[k, k])
        miss = error - shift[k]
        pull = miss * precision
        square = pull * miss
        least = square[-1].min(axis=0)
        posterior = np.exp((least - square) / 2) * np.sqrt(precision) * (weights[:, None] * chances)
        total = posterior.sum(axis=(0, 1))
        posterior /= total
        log = np.log(total) - (least + np.log(2 * np.pi)) / 2
        if old is None:
            return Branched(
                move.mean + error, old, log, (weights, prior), posterior, (miss, precision)
            )

        def expected(values: np.ndarray) -> np.ndarray:
            return np.einsum("gjkb,gjkb->kb", posterior, values)

        columns = [steady[i, k] + scales * scaled[i, k] for i in range(len(shift))]
        changes = [jump + column * pull for jump, column in zip(shift, columns, strict=True)]
        change = np.array(list(map(expected, changes)))
        by_count = (
            posterior.sum(axis=0),
            np.einsum(
                "gjkb,gk->jkb",
                posterior,
                np.broadcast_to(self.scales[..., 0], posterior.shape[::2]),
            ),
        )
        moved = (
            (shift * by_count[0]).sum(axis=1),
            (steady * by_count[0] + scaled * by_count[1]).sum(axis=2),
        )
        covariance = moved[1] - change[:, None] * change
        for i, j in upper(len(shift)):
            covariance[i, j] += expected(
                changes[i] * changes[j] - columns[i] * columns[j] * precision
            )
            covariance[j, i] = covariance[i, j]
        return Branched(
            move.mean + change,
            covariance,
            log,
            (weights, prior),
            posterior,
            (miss, precision),
            moved,
        )
