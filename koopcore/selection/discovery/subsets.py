"""Subsets of the library's terms, compared on a parabola at almost no cost."""

from collections import deque
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import starmap
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from koopcore.parallel import heartbeat
from koopcore.selection.discovery import prices
from koopcore.selection.discovery.library import Library
from koopcore.selection.discovery.screening import Parabola
from koopcore.selection.discovery.structure import Drift

# Keeps columns that repeat each other apart, and is too small to move any other answer.
_RIDGE = 1e-9
_MOST_TERMS = 60
_CENTRE_STEPS = 6
_TABU, _PATIENCE = 6, 8


class Subset(NamedTuple):
    """`gain` is the log-likelihood foreseen, over that of the fit which the parabola is from."""

    drift: Drift
    gain: float
    values: dict[str, float]
    centres: np.ndarray


class Subsets:
    """A column is one term in one equation. No subset has more than `most` of them."""

    def __init__(self, library: Library, parabola: Parabola, most: int) -> None:
        self.library, self.parabola, self.most = library, parabola, min(most, _MOST_TERMS)
        terms, equations = library.terms, len(library.variables)
        self._powers = powers = np.array([term.powers for term in terms])
        alike = np.array([[a.factors == b.factors for b in terms] for a in terms])
        # (x − m)^a is the sum over b of C(a, b) (pivot − m)^(a − b) (x − pivot)^b.
        self._binomials = comb(powers, powers[:, None]).prod(axis=2) * alike
        self._exponents = np.maximum(powers - powers[:, None], 0)
        self._degrees = np.tile([term.degree for term in terms], equations)
        self._prices = np.array([prices.term(d, len(self._degrees)) for d in self._degrees])
        self._far = np.flatnonzero(~library.near_origin).tolist()
        self._best = cache(self._best_subset)

    def linear(self) -> Subset:
        """Every term up to the first degree."""
        # If all are centred, the centres do the constants' work.
        least = int(len(self._far) == len(self.library.variables) and self._powers.any())
        chosen = np.flatnonzero((least <= self._degrees) & (self._degrees <= 1))[
            : self.most
        ].tolist()
        return self._solved(self._drift(chosen, self._far))

    def best(self, current: Drift, weight: float, degree: float = np.inf) -> Subset:
        """Up to a `degree`, and with every price multiplied by `weight`. Powers are tried about 0
        and about a centre."""
        return self._best(current, weight, min(degree, self._degrees.max()))

    def _best_subset(self, current: Drift, weight: float, degree: float) -> Subset:
        degrees = np.unique(self._degrees[self._degrees <= degree])
        by_degree = (np.flatnonzero(self._degrees <= d).tolist() for d in degrees)
        starts = [self._chosen(current), *(each for each in by_degree if len(each) <= self.most)]
        costs, subsets = np.where(self._degrees <= degree, weight * self._prices, np.inf), []
        for centred in (self._far, range(len(self.library.variables))):
            columns, target = self._columns(self._means(centred)), self.parabola.target
            for _ in range(3 if centred else 1):
                climbs = (_climbed(columns, target, start, costs, self.most) for start in starts)
                subsets.append(self._solved(self._drift(max(climbs)[1], centred)))
                if subsets[-1] is not subsets[0] and subsets[-1].drift == subsets[-2].drift:
                    break
                columns, target = self._with_free_centres(subsets[-1])
        return max(subsets, key=lambda each: each.gain - weight * each.drift.price(self.library))

    def neighbours(self, current: Drift, weight: float) -> Iterator[Subset]:
        """With a term more, a term less, or one in place of another; the most promising first."""
        chosen = self._chosen(current)
        columns, target = self._with_free_centres(self._solved(current))
        merits = _changes(columns, target, chosen, weight * self._prices, self.most)[1]
        for place in np.argsort(-merits, axis=None, kind="stable")[: np.isfinite(merits).sum()]:
            changed = _changed(chosen, merits, place)
            yield self._solved(self._drift(changed, {*current.centred, *self._far}))

    def _chosen(self, drift: Drift) -> list[int]:
        return [i * len(self._powers) + k for i, k in drift.terms]

    def _drift(self, chosen: list[int], centred: Iterable[int]) -> Drift:
        terms = tuple(divmod(column, len(self._powers)) for column in sorted(chosen))
        powers = self._powers[[k for _, k in terms]]
        return Drift(terms, tuple(i for i in sorted(centred) if powers[:, i].any()))

    def _means(self, centred: Iterable[int]) -> np.ndarray:
        """The data's mean for these variables and any far from 0, and 0 for the others."""
        moved = np.isin(range(len(self.library.means)), [*centred, *self._far])
        return np.where(moved, self.library.means, 0.0)

    def _columns(self, centres: np.ndarray) -> np.ndarray:
        """The root's columns for terms about these centres."""
        shifts = ((self.library.pivots - centres) ** self._exponents).prod(axis=2)
        root = self.parabola.root
        return (root.reshape(-1, len(shifts)) @ (self._binomials * shifts)).reshape(root.shape)

    def _slopes(self, drift: Drift, centres: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """A column for each fitted centre: the effect of moving it by one sd."""
        nudges, chosen = 1e-5 * np.diag(self.library.sds)[list(drift.centred)], self._chosen(drift)
        effects = [self._columns(centres + nudge)[:, chosen] @ coefficients for nudge in nudges]
        here = self._columns(centres)[:, chosen] @ coefficients
        return (np.reshape(effects, (len(nudges), len(here))) - here).T / 1e-5

    def _with_free_centres(self, subset: Subset) -> tuple[np.ndarray, np.ndarray]:
        """The columns and the target, less whatever a move of the centres could take up."""
        drift, columns, target = subset.drift, self._columns(subset.centres), self.parabola.target
        names = starmap(self.library.coefficient, drift.terms)
        coefficients = np.array([subset.values[name] for name in names])
        axes = np.linalg.qr(self._slopes(drift, subset.centres, coefficients))[0]
        return columns - axes @ (axes.T @ columns), target - axes @ (axes.T @ target)

    def _solved(self, drift: Drift) -> Subset:
        """Least squares, with Gauss–Newton steps for the centres."""
        library, target, moving = self.library, self.parabola.target, list(drift.centred)
        centres, step = self._means(moving), np.zeros(len(moving))
        for _ in range(_CENTRE_STEPS):
            centres[moving] += step * np.array(library.sds)[moving]
            columns = self._columns(centres)[:, self._chosen(drift)]
            coefficients = _least_squares(columns, target)
            rest = target - columns @ coefficients
            if not moving:
                break
            slopes = self._slopes(drift, centres, coefficients)
            step = _least_squares(np.hstack([slopes, columns]), rest)[: len(moving)].clip(-1, 1)
            if np.abs(step).max() < 1e-4:
                break
        names = starmap(library.coefficient, drift.terms)
        values = dict(zip(names, coefficients.tolist(), strict=True))
        values |= {library.name("m", i): float(centres[i]) for i in moving}
        return Subset(drift, self.parabola.misfit - float(rest @ rest) / 2, values, centres)


def _least_squares(columns: np.ndarray, target: np.ndarray) -> np.ndarray:
    sizes = np.linalg.norm(columns, axis=0) + 1e-300
    return np.linalg.lstsq(columns / sizes, target, rcond=1e-7)[0] / sizes


def _changes(
    columns: np.ndarray, target: np.ndarray, chosen: list[int], costs: np.ndarray, most: int
) -> tuple[float, np.ndarray]:
    """The merit of the `chosen`, and what it gains as each goes (rows) and any other column comes
    (columns). In the last row none goes, and in the last column none comes."""
    unit = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
    unit = np.vstack([unit, _RIDGE * np.eye(len(costs))])
    target = np.concatenate([target, np.zeros(len(costs))])
    axes, triangle = np.linalg.qr(unit[:, chosen])
    fresh, rest = unit - axes @ (axes.T @ unit), target - axes @ (axes.T @ target)
    # The direction that each chosen column alone brings, and which its removal sets free.
    freed = np.linalg.solve(triangle, axes.T)
    freed = np.vstack([freed / np.linalg.norm(freed, axis=1, keepdims=True), 0 * target])
    overlaps, lost = freed @ unit, (freed @ target)[:, None]
    gains = (rest @ fresh + overlaps * lost) ** 2 / ((fresh**2).sum(axis=0) + overlaps**2) / 2
    merits = np.hstack([gains - costs, 0 * lost]) - lost**2 / 2
    merits[:-1] += costs[chosen, None]
    merits[:, chosen] = merits[-1, -1] = -np.inf
    if len(chosen) >= most:
        merits[-1] = -np.inf
    return float(-(rest @ rest) / 2 - costs[chosen].sum()), merits


def _changed(chosen: list[int], merits: np.ndarray, place: np.intp) -> list[int]:
    going, coming = divmod(int(place), merits.shape[1])
    kept = chosen[:going] + chosen[going + 1 :]
    return [*kept, coming] if coming < merits.shape[1] - 1 else kept


def _climbed(
    columns: np.ndarray, target: np.ndarray, chosen: list[int], costs: np.ndarray, most: int
) -> tuple[float, list[int]]:
    """Tabu search (Glover, 1986): take the best single change even if it loses, and leave alone
    for a while the columns that have just changed. So it gets past terms that only pay together."""
    best, setbacks = (-np.inf, chosen), 0
    recent: deque[int] = deque(maxlen=min(_TABU, len(costs) // 3))
    while setbacks < _PATIENCE:
        heartbeat()
        merit, merits = _changes(columns, target, chosen, costs, most)
        best, setbacks = ((merit, chosen), 0) if merit > best[0] + 1e-6 else (best, setbacks + 1)
        if not merit + merits.max() > best[0] + 1e-6:
            merits[:, list(recent)] = -np.inf
            merits[:-1][np.isin(chosen, recent)] = -np.inf
        if not merits.max() > -np.inf:
            break
        before, chosen = chosen, _changed(chosen, merits, merits.argmax())
        recent.extend(sorted({*before} ^ {*chosen}))
    return best
