"""The best subsets of the library on a parabola, each about its best origin."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product, starmap
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from koopcore.parallel import heartbeat
from koopcore.selection.discovery.library import Library
from koopcore.selection.discovery.screening import Parabola
from koopcore.selection.discovery.structure import Drift

Chosen = frozenset[int]


class Subset(NamedTuple):
    """`gain` is the log-likelihood foreseen, over that of the fit which the parabola is from."""

    drift: Drift
    gain: float
    price: float
    values: dict[str, float]
    # The columns that would best take up what is left, the most promising first.
    wanted: tuple[int, ...]
    # Whether some parameter only repeats the others, as a centre does beside every lower power.
    redundant: bool


class Subsets:
    """A column is one term in one equation. All subsets that were looked at are kept."""

    def __init__(self, library: Library, parabola: Parabola, most: int) -> None:
        self.library, self.parabola, self.most = library, parabola, most
        terms, self._pivots = library.terms, library.pivots
        self._powers = powers = np.array([term.powers for term in terms])
        alike = np.array([[a.factors == b.factors for b in terms] for a in terms])
        # (x − m)^a is the sum over b of C(a, b) (pivot − m)^(a − b) (x − pivot)^b.
        self._binomials = comb(powers, powers[:, None]).prod(axis=2) * alike
        self._exponents = np.maximum(powers - powers[:, None], 0)
        self._means, self._sds = np.array(library.means), np.array(library.sds)
        self._far, self._about = ~library.near_origin, lru_cache(maxsize=64)(self._columns)
        self._asked: dict[tuple[Chosen, Chosen], Subset | None] = {}
        self._known: dict[Drift, Subset | None] = {}
        self._climbs: set[tuple[Drift, float]] = set()

    def ranked(self, current: Drift, weight: float = 1.0) -> list[Subset]:
        """From the best down, with every price multiplied by `weight`."""
        if (current, weight) not in self._climbs:
            self._climbs.add((current, weight))
            self._explore(current, weight)
        known = (subset for subset in self._known.values() if subset and not subset.redundant)
        return sorted(known, key=lambda subset: weight * subset.price - subset.gain)

    def _explore(self, current: Drift, weight: float) -> None:
        count, size = self._powers.shape
        own = frozenset(i * count + k for i, k in current.terms)
        far = frozenset(np.flatnonzero(self._far).tolist())
        found = [
            self._climbed(start, origin, weight)
            for origin in {far, frozenset(current.centred), frozenset(range(size))}
            for start in (own, frozenset())
        ]
        for i in range(size):
            best = max(found, key=lambda subset: subset.gain - weight * subset.price).drift
            # A new origin brings in every lower power, until the climb has thinned them out.
            lower = frozenset(
                equation * count + int(j)
                for equation, k in best.terms
                for j in np.flatnonzero(self._binomials[:, k])
            )
            for origin in ({*best.centred, i}, {*best.centred} - {i}, range(size)):
                found.append(self._climbed(lower, frozenset(origin) | far, weight))

    def _climbed(self, chosen: Chosen, origin: Chosen, weight: float) -> Subset:
        def merit(columns: Chosen) -> float:
            subset = self._subset(columns, origin)
            return subset.gain - weight * subset.price if subset else -np.inf

        while len(chosen) > self.most:
            chosen -= {max(chosen)}
        while True:
            heartbeat()
            best = max(self._neighbours(chosen, origin), key=merit, default=chosen)
            if not merit(best) > merit(chosen) + 1e-9:
                return self._subset(chosen, origin) or self._fitted(Drift())
            chosen = best

    def _neighbours(self, chosen: Chosen, origin: Chosen) -> Iterator[Chosen]:
        """With a term more, a term less, or one in place of another; or two more, which alone may
        do nothing, as 1 and x do far from the origin."""
        for base in (chosen, *(chosen - {column} for column in sorted(chosen))):
            yield base
            subset = self._subset(base, origin)
            for column in subset.wanted[: 3 if base is chosen else 1] if subset else ():
                yield base | {column}
                if base is chosen and (more := self._subset(base | {column}, origin)):
                    yield base | {column, *more.wanted[:1]}

    def _subset(self, chosen: Chosen, origin: Chosen) -> Subset | None:
        if (chosen, origin) not in self._asked:
            self._asked[chosen, origin] = self._as_drift(chosen, origin)
        return self._asked[chosen, origin]

    def _as_drift(self, chosen: Chosen, origin: Chosen) -> Subset | None:
        terms = tuple(divmod(column, len(self._powers)) for column in sorted(chosen))
        powers = self._powers[[k for _, k in terms]]
        drift = Drift(terms, tuple(i for i in sorted(origin) if powers[:, i].any()))
        if drift == Drift(((0, 1),), (0,)) and len(self.library.sds) == 1:
            drift = Drift(((0, 0), (0, 1)))  # The same line, as it is usually written.
        if drift not in self._known:
            self._known[drift] = self._fitted(drift) if len(terms) <= self.most else None
        return self._known[drift]

    def _columns(self, *centres: float) -> np.ndarray:
        """The root's columns for terms about these centres, then their slopes in each, per sd."""
        at = np.array(centres) + 1e-5 * np.vstack([0 * self._sds, np.diag(self._sds)])
        powers = (self._pivots - at)[:, None, None] ** self._exponents
        change, root = self._binomials * powers.prod(axis=3), self.parabola.root
        change[1:] = (change[1:] - change[0]) / 1e-5
        return (root.reshape(-1, len(self._powers)) @ change).reshape(len(at), *root.shape)

    def _fitted(self, drift: Drift) -> Subset:
        """Least squares, with Gauss–Newton steps for the centres."""
        library, target, moving = self.library, self.parabola.target, list(drift.centred)
        chosen = [i * len(self._powers) + k for i, k in drift.terms]
        centres = np.zeros(len(self._sds))
        centres[moving] = self._means[moving]
        for turn in range(9):
            columns = self._about(*centres.tolist())
            own = columns[..., chosen]
            spans = [_Span.of(own[0])]
            coefficients = spans[0].solution(target)
            rest = target - own[0] @ coefficients
            if not moving:
                break
            spans.append(_Span.of((own[1:] @ coefficients)[moving].T, beyond=spans[0]))
            reach = rest @ spans[1].axes
            if turn == 8 or reach @ reach < 0.02 + 1e-4 * rest @ rest:
                break
            centres[moving] += (spans[1].back @ reach).clip(-1, 1) * self._sds[moving]
        # Powers that have no centre yet are offered about the mean: the climb will give them one.
        if self._far.any():
            absent = ~self._powers[[k for _, k in drift.terms]].any(axis=0) & self._far
            columns = self._about(*np.where(absent, self._means, centres).tolist())
        fresh = columns[0]
        for span in spans:
            fresh = span.left_of(fresh)
        promise = (rest @ fresh) ** 2 / (fresh**2 + 1e-12 * columns[0] ** 2 + 1e-300).sum(axis=0)
        promise[chosen] = -1
        values = {library.name("m", i): float(centres[i]) for i in moving}
        names = starmap(library.coefficient, drift.terms)
        values |= zip(names, coefficients.tolist(), strict=True)
        wanted = tuple(k for k in (-promise).argsort()[:3].tolist() if promise[k] >= 0)
        gain = self.parabola.misfit - float(rest @ rest) / 2
        redundant = bool(moving) and sum(span.distinct for span in spans) < len(values)
        return Subset(drift, gain, drift.price(library), values, wanted, bool(redundant))

    def linear(self) -> Subset:
        """Every term up to the first degree."""
        low = [k for k, term in enumerate(self.library.terms) if term.degree <= 1]
        return self._fitted(Drift(tuple(product(range(len(self.library.sds)), low))[: self.most]))


class _Span(NamedTuple):
    """Orthonormal `axes` for some columns, the way `back` to their coefficients, and how many of
    them are clearly `distinct`."""

    axes: np.ndarray
    back: np.ndarray
    distinct: int

    @classmethod
    def of(cls, columns: np.ndarray, beyond: "_Span | None" = None) -> "_Span":
        sizes = np.sqrt((columns * columns).sum(axis=0)) + 1e-300
        columns = beyond.left_of(columns / sizes) if beyond else columns / sizes
        left, values, right = np.linalg.svd(columns, full_matrices=False)
        rank = np.count_nonzero(values > 1e-9)
        back = right[:rank].T / values[:rank] / sizes[:, None]
        return cls(left[:, :rank], back, int(np.count_nonzero(values > 1e-4)))

    def solution(self, target: np.ndarray) -> np.ndarray:
        return self.back @ (target @ self.axes)

    def left_of(self, columns: np.ndarray) -> np.ndarray:
        return columns - self.axes @ (self.axes.T @ columns)
