"""The likelihood's profile along a parameter that places a step, such as the date of a break.

That profile is as rough as a random walk, so it has neither a slope to follow nor a curvature to
take an error from. Its χ² at the true place is under c with chance (1 − e^(−c/2))² (Siegmund, 1988;
Hansen, 2000), which puts a 95% interval at 7.35 and not 3.84.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from koopcore.estimation.search.optimise import Optimum
from koopcore.estimation.uncertainty.sandwich import Uncertainty

# Places whose χ² is under this, the 99.9% point, are looked at closely.
PLAUSIBLE = 15.2
# Gaps in the first look along the record, and across the plausible places.
_FIRST_GAPS, _CLOSE_GAPS = 16, 20
# A step is put between two readings only if that gains this much χ², and then to an eighth.
_BETWEEN, _FINEST = 3.84, 1 / 8
_Z_95 = 1.959964


class Scan(NamedTuple):
    """The best θ at each of some rising values of one `parameter`, as the rows of `points`.

    `chi2` is how much worse each fits than the best. `errors` are the other parameters' with the
    step held in place.
    """

    parameter: int
    points: np.ndarray
    chi2: np.ndarray
    errors: np.ndarray

    def ends(self, z: float) -> tuple[float, float]:
        """The interval that is as sure as z standard errors. It spans every place not ruled out."""
        limit = -2 * np.log(1 - np.sqrt(1 - 2 * ndtr(-z)))
        places, chi2 = self.points[:, self.parameter], np.minimum(self.chi2, 1e300)
        inside = np.flatnonzero(chi2 <= max(limit, _BETWEEN))
        first, last = inside[0], inside[-1]
        below, above = [first, max(first - 1, 0)], [last, min(last + 1, len(places) - 1)]
        low, high = (float(np.interp(limit, chi2[pair], places[pair])) for pair in (below, above))
        return low, high

    def added_to(self, smooth: Uncertainty) -> Uncertainty:
        """The standard error of a place is that of a normal law with as wide a 95% interval."""
        low, high = self.ends(_Z_95)
        covariance = smooth.covariance.copy()
        covariance[self.parameter, self.parameter] = ((high - low) / (2 * _Z_95)) ** 2
        return replace(smooth, covariance=covariance)

    def widened(self, ends: np.ndarray, z: float) -> np.ndarray:
        """The intervals `ends` with the place's own, and the others made to allow for its doubt."""
        near = self.chi2 < z**2
        reach = np.sqrt(z**2 - self.chi2[near, None]) * self.errors
        low = np.minimum(ends[:, 0], (self.points[near] - reach).min(axis=0))
        high = np.maximum(ends[:, 1], (self.points[near] + reach).max(axis=0))
        wider = np.where(self.errors[:, None] > 0, np.column_stack([low, high]), ends)
        wider[self.parameter] = self.ends(z)
        return wider


class Profiled(NamedTuple):
    """Refits by their rank among the places. A rank between whole numbers is between readings."""

    ranks: np.ndarray
    points: np.ndarray
    values: np.ndarray

    def chi2(self, unit: float) -> np.ndarray:
        """`unit` is the rise of the objective that is worth a χ² of 1."""
        return np.nan_to_num((self.values - self.values.min()) / unit, nan=np.inf, posinf=np.inf)

    def best(self, unit: float) -> int:
        return int(np.argmin(self.chi2(unit) + _BETWEEN * (self.ranks % 1 > 0)))


def profile(
    refit: Callable[[np.ndarray], Optimum],
    start: np.ndarray,
    k: int,
    places: np.ndarray,
    unit: float,
) -> Profiled:
    """`refit` with parameter k at a few of the rising `places`, then ever closer to the best."""
    every = np.arange(len(places))
    fits: dict[float, Optimum] = {}
    wanted = {*np.linspace(0, every[-1], _FIRST_GAPS + 1).round()}
    wanted.add(np.round(np.interp(start[k], places, every)))
    while True:
        for rank in wanted:
            trial = start.copy()
            trial[k] = np.interp(rank, every, places)
            fits[rank] = refit(trial)
        ranks = sorted(fits)
        values = np.nan_to_num([fits[rank].value for rank in ranks], nan=np.inf, posinf=np.inf)
        known = Profiled(np.array(ranks), np.array([fits[rank].theta for rank in ranks]), values)
        start = known.points[values.argmin()]
        if not (wanted := _midpoints(known.ranks, known.chi2(unit))):
            return known


def _midpoints(ranks: np.ndarray, chi2: np.ndarray) -> set[float]:
    """Of the gaps that are still too wide to show the best place, or the ends of its interval."""
    if not (plausible := ranks[chi2 < PLAUSIBLE]).size:
        return set()
    wanted = set()
    for (left, right), rises in zip(pairwise(ranks), pairwise(chi2), strict=True):
        widest = max(np.ptp(plausible) / _CLOSE_GAPS, 1)
        if min(rises) == 0:
            widest = _FINEST if max(rises) > PLAUSIBLE else 1
        if min(rises) < PLAUSIBLE and right - left > widest:
            wanted.add((left + right) // 2 if right - left > 1 else (left + right) / 2)
    return wanted
