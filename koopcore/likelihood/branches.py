"""One update of the filter where the noise level varies or jumps come.

It branches over a grid of levels and the number of jumps, and updates each branch as a Gaussian.
Each level then keeps one Gaussian, since one for all would overstate how far the level varies.
Under blur a late jump shows only in the next value, so there a level keeps one Gaussian for each of
three pasts: no jump, a late one, or any other.

Arrays of branches are (levels, pasts, jumps, θ, blocks).
"""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import gammaln, pdtrc

from koopcore.dynamics.moments import Move, carried, times

LEVELS = 15
BRANCHES = (0, 1, 2)  # Their axes.
# The chance of a leap to any level. It keeps the least likely ones clear of rounding error.
_LEAP = 1e-12
# Under blur, a lone jump has a branch for each of these times in its step, the latest first.
TIMINGS = 4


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


class Mixture(NamedTuple):
    """`weights` are (levels, pasts, θ, blocks). Each has its own `offsets` from the state's mean
    and its own `covariances`; or neither, if the state is read exactly."""

    weights: np.ndarray
    offsets: Any = None
    covariances: Any = None


class Kick(NamedTuple):
    """What jumps add to the state's mean and covariance, and the `amount` of it in each branch."""

    amount: np.ndarray
    shift: np.ndarray
    spread: np.ndarray


class Branched(NamedTuple):
    """The mixture `before` and the jumps' `chances` weigh the branches, until `posterior` does.

    `scores` are their errors and precisions. The next step starts from the mixture `after`.
    """

    mean: np.ndarray
    covariance: Any
    log: np.ndarray
    before: Mixture
    chances: np.ndarray
    posterior: np.ndarray
    scores: tuple[np.ndarray, np.ndarray]
    kicks: list[Kick]
    after: Mixture

    @property
    def prior(self) -> np.ndarray:
        return self.before.weights[:, :, None] * self.chances


class Branches:
    """The levels and the jumps under each θ, whose `values` are columns by parameter name."""

    def __init__(
        self,
        values: Mapping[str, np.ndarray],
        volatile: bool,
        counts: int,
        in_log: bool,
        blurred: bool,
    ) -> None:
        self.values, self.volatile, self.in_log = values, volatile, in_log
        self.levels, self.stationary = np.zeros((1, 1, 1, 1)), np.ones((1, 1, 1, 1))
        if volatile:
            points, weights = (column[:, None, None, None] for column in _chain()[:2])
            self.levels, self.stationary = points * values["vol_size"], weights
        self.scales = np.exp(2 * self.levels)
        self.scales /= (self.scales * self.stationary).sum(axis=0)
        # For each branch: its jumps, its share of their chance, and its timing in sds.
        table = np.array([[count, 1, 0] for count in range(counts)], float)
        self.timed = blurred and counts > 1
        if self.timed:
            times_, shares = np.polynomial.legendre.leggauss(TIMINGS)
            lone = np.column_stack([np.ones(TIMINGS), shares / 2, 3**0.5 * times_])
            table = np.vstack([table[:1], lone, table[2:]])
        self.counts, self._shares, self._timings = table.T[..., None, None]
        # Which branches each past gathers.
        self.pasts = [slice(1), slice(1, 2), slice(2, None)] if self.timed else [slice(None)]
        self._usual: dict[float, tuple[Any, ...]] = {}

    def _over(self, step: Any) -> tuple[Any, ...]:
        """The decay of the levels' modes, and `_chances`. Most rows have the same step."""
        if (key := float(step) if np.ndim(step) == 0 else None) in self._usual:
            return self._usual[key]
        rate = 1 / self.values["vol_time"] if self.volatile else 0.0
        decay = np.exp(-np.arange(len(self.levels))[:, None, None, None] * (step * rate))
        found = decay, *self._chances(step)
        return found if key is None else self._usual.setdefault(key, found)

    def _chances(self, step: Any) -> tuple[np.ndarray, np.ndarray]:
        """Of each branch, and its number of jumps. The last has the mean of that many or more."""
        if len(self.counts) == 1:
            return self._shares, self.counts
        expected, n, last = self.values["jump_rate"] * step, self.counts, self.counts.max()
        exactly = np.exp(n * np.log(expected) - expected - gammaln(n + 1))
        more = np.maximum(pdtrc(last - 1, expected), 1e-300)
        many = np.maximum(expected + last * exactly[-1] / more, last)
        return np.where(n < last, exactly, more) * self._shares, np.where(n < last, n, many)

    def start(self, mean: np.ndarray, covariance: Any) -> Mixture:
        weights = np.broadcast_to(self.stationary, (len(self.stationary), 1, *mean.shape[1:]))
        if covariance is None:
            return Mixture(weights)
        return Mixture(weights, np.zeros((len(mean), *weights.shape)), covariance[:, :, None, None])

    def relaxed(self, masses: np.ndarray, step: Any, backward: bool = False) -> np.ndarray:
        """Masses (..., levels, pasts, θ, blocks) a step later; or a function of the levels,
        expected a step earlier."""
        if not self.volatile:
            return masses
        into, out = (_chain()[3].T, _chain()[2].T) if backward else _chain()[2:]
        flat = (*masses.shape[:-3], -1)
        modes = (into @ masses.reshape(flat)).reshape(masses.shape)
        modes *= self._over(step)[0]
        moved = (out @ modes.reshape(flat)).reshape(masses.shape)
        moved += _LEAP * masses.sum(axis=-4, keepdims=True)
        return moved

    def mixed(self, now: Mixture, step: Any, kept: int) -> Mixture:
        """By the level in the next step. Only the first `kept` states bear on that step."""
        if now.offsets is None:
            return Mixture(self.relaxed(now.weights, step))
        offsets, covariances = now.offsets[:kept], now.covariances[:kept, :kept]
        if not self.volatile:
            return Mixture(now.weights, offsets, covariances)
        moments = np.empty((1 + kept + kept**2, *now.weights.shape))
        moments[0], moments[1 : 1 + kept] = now.weights, now.weights * offsets
        squares = moments[1 + kept :].reshape(kept, *offsets.shape)
        np.multiply(covariances + offsets[:, None] * offsets, now.weights, out=squares)
        moments = self.relaxed(moments, step)
        moments[1:] *= 1 / moments[0]
        offsets, squares = moments[1 : 1 + kept], moments[1 + kept :].reshape(squares.shape)
        return Mixture(moments[0], offsets, squares - offsets[:, None] * offsets)

    def _kicks(self, move: Move, k: int, error: np.ndarray, counts: Any) -> tuple[list[Kick], Any]:
        """With a factor on each branch's density."""
        if len(counts) == 1:
            return [], 1.0
        mean, size = self.values["jump_mean"], self.values["jump_size"]
        factor: Any = 1.0
        if self.in_log:  # Along the secant to the value read, a jump in log x is one in x.
            ratio = np.clip(1 + error / np.abs(move.mean[k]), 0.02, None) + 1e-13
            secant = (ratio - 1) / np.log(ratio)
            mean, size = (each * secant * np.abs(move.mean[k]) for each in (mean, size))
            factor = np.where(self.counts > 0, secant / ratio, 1)
        trace, square = move.trace[:, None, None], move.spread[:, :, None, None]
        timing, sized = square - trace[:, None] * trace, self.scales * size**2
        kicks = [Kick(counts, mean * trace, mean**2 * timing + sized * square)]
        if self.timed:  # At a timing of z, a lone jump leaves the trace + z × along.
            z, along = self._timings, timing[:, k] / np.sqrt(timing[k, k])
            cross, own, none = trace[:, None] * along, along[:, None] * along, 0 * along
            kicks += [
                Kick(z, mean * along, sized * (cross + cross.swapaxes(0, 1))),
                Kick(z**2, none, sized * own),
                Kick(1.0 * (z != 0), none, -(sized + mean**2) * own),
            ]
        return kicks, factor

    def update(
        self, move: Move, now: Mixture, k: int, error: np.ndarray, noise: Any, step: Any
    ) -> Branched:
        """State k is read `error` from its mean. A block that has ended has NaN, and is left
        behind."""
        error = np.where(np.isfinite(error), error, 0)
        _, chances, counts = self._over(step)
        kicks, factor = self._kicks(move, k, error, counts)
        calm, centres = self.scales * move.fresh[:, :, None, None], np.zeros((1,) * 5)
        if now.offsets is not None:
            flow = move.flow[:, : len(now.offsets), None, None]
            calm, centres = calm + carried(flow, now.covariances), times(flow, now.offsets)
        # Each branch's predicted state, and its covariance with the one that is read.
        centres, columns = centres[:, :, :, None], calm[:, k, :, :, None]
        for amount, shift, spread in kicks:
            centres = centres + amount * shift[:, :, :, None]
            columns = columns + amount * spread[:, k, :, :, None]
        precision, miss = 1 / (columns[k] + noise), error - centres[k]
        pull = miss * precision
        posterior = pull * miss
        least = posterior.min(BRANCHES)
        np.subtract(least, posterior, out=posterior)
        posterior *= 0.5
        np.exp(posterior, out=posterior)
        posterior *= np.sqrt(precision) * (chances * factor)
        posterior *= now.weights[:, :, None]
        total = posterior.sum(BRANCHES)
        posterior *= 1 / total
        log = np.log(total) - (least + np.log(2 * np.pi)) / 2
        found = log, now, chances, posterior, (miss, precision), kicks
        if now.offsets is None:
            return Branched(move.mean + error, None, *found, Mixture(posterior.sum(axis=2)))

        centres = centres + columns * pull
        if kicks:
            parts = [
                _gathered(j, posterior, centres, columns, precision, calm, kicks)
                for j in self.pasts
            ]
            weights, offsets, covariances = (
                np.stack(each, axis=-3) for each in zip(*parts, strict=True)
            )
        else:
            weights, offsets = posterior[:, :, 0], centres[:, :, :, 0]
            covariances = calm - calm[:, k, None] * (calm[:, k] * precision[:, :, 0])
        change = np.einsum("igptb,gptb->itb", offsets, weights)
        offsets = offsets - change[:, None, None]
        covariance = np.einsum("ikgptb,gptb->iktb", covariances, weights)
        covariance += np.einsum("igptb,kgptb->iktb", offsets * weights, offsets)
        return Branched(
            move.mean + change, covariance, *found, Mixture(weights, offsets, covariances)
        )

    def added(self, move: Move, found: Branched) -> tuple[Any, np.ndarray]:
        """The shift and the covariance that the step brought, averaged under the posterior."""
        shift, spread = 0.0, (found.after.weights * self.scales).sum(axis=(0, 1)) * move.fresh
        for kick in found.kicks:
            amounts = (found.posterior * kick.amount).sum(axis=2)
            shift = shift + (amounts * kick.shift).sum(axis=(1, 2))
            spread = spread + (amounts * kick.spread).sum(axis=(2, 3))
        return shift, spread


def _gathered(
    jumps: slice,
    posterior: np.ndarray,
    centres: np.ndarray,
    columns: np.ndarray,
    precision: np.ndarray,
    calm: np.ndarray,
    kicks: list[Kick],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each level, the weight, mean and covariance of these branches from every past."""
    posterior, centres, columns, precision = (
        each[..., jumps, :, :] for each in (posterior, centres, columns, precision)
    )
    pasts = posterior.sum(axis=2)
    weights = pasts.sum(axis=1) + 1e-300
    weighted = posterior * centres
    mean = weighted.sum(axis=(2, 3)) / weights
    squares = np.einsum("igpjtb,kgpjtb->ikgtb", weighted, centres)
    squares -= np.einsum("igpjtb,kgpjtb->ikgtb", posterior * precision * columns, columns)
    squares += np.einsum("ikgptb,gptb->ikgtb", calm, pasts)
    for amount, _, spread in kicks:
        squares += np.einsum("gpjtb,jtb->gtb", posterior, amount[jumps]) * spread[:, :, :, 0]
    return weights, mean, squares / weights - mean[:, None] * mean
