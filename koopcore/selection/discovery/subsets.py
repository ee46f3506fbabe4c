"""The best subsets of the library on a parabola, each about its best origin."""

from collections.abc import Iterator
from itertools import product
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
        far = frozenset(np.flatnonzero(~self.library.near_origin).tolist())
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
        terms = tuple(divmod(column, len(self._powers)) for column in sorted(chosen))
        powers = self._powers[[k for _, k in terms]]
        drift = Drift(terms, tuple(i for i in sorted(origin) if powers[:, i].any()))
        if drift == Drift(((0, 1),), (0,)) and len(self.library.sds) == 1:
            drift = Drift(((0, 0), (0, 1)))  # The same line, as it is usually written.
        if drift not in self._known:
            self._known[drift] = self._fitted(drift) if len(terms) <= self.most else None
        return self._known[drift]

    def _columns(self, centres: np.ndarray) -> np.ndarray:
        shifts = self._pivots - centres
        change, root = self._binomials * (shifts**self._exponents).prod(axis=2), self.parabola.root
        return (root.reshape(len(root), len(shifts), -1) @ change).reshape(len(root), -1)

    def _fitted(self, drift: Drift) -> Subset:
        """Least squares, with Gauss–Newton steps for the centres."""
        library, target, moving = self.library, self.parabola.target, list(drift.centred)
        chosen = [i * len(self._powers) + k for i, k in drift.terms]
        means, sds = np.array(library.means), np.array(library.sds)
        centres = np.where(np.isin(np.arange(len(sds)), moving), means, 0.0)
        for turn in range(9):
            columns = self._columns(centres)
            span = columns[:, chosen]
            coefficients = _solution(span, target)
            rest = target - span @ coefficients
            if not moving:
                break
            nudged = (centres + 1e-5 * sds * (np.arange(len(sds)) == i) for i in moving)
            slopes = [(self._columns(at)[:, chosen] - span) @ coefficients / 1e-5 for at in nudged]
            span = np.column_stack([span, *slopes])
            step = _solution(span, rest)
            if turn == 8 or np.sum((span @ step) ** 2) < 0.02 + 1e-4 * rest @ rest:
                break
            centres[moving] += np.clip(step[len(chosen) :], -1, 1) * sds[moving]

        # Powers that have no centre yet are offered about the mean: the climb will give them one.
        absent = ~self._powers[[k for _, k in drift.terms]].any(axis=0) & ~library.near_origin
        columns = self._columns(np.where(absent, means, centres)) if absent.any() else columns
        columns = columns / (np.linalg.norm(columns, axis=0) + 1e-300)
        fresh = columns - span @ _solution(span, columns)
        promise = (rest @ fresh) ** 2 / ((fresh**2).sum(axis=0) + 1e-12)
        promise[chosen] = -1
        values = {library.name("m", i): float(centres[i]) for i in moving}
        values |= {
            library.coefficient(*term): float(value)
            for term, value in zip(drift.terms, coefficients, strict=True)
        }
        wanted = tuple(int(k) for k in np.argsort(-promise)[:3] if promise[k] >= 0)
        gain = self.parabola.misfit - float(rest @ rest) / 2
        span = span / (np.linalg.norm(span, axis=0) + 1e-300)
        redundant = bool(moving) and np.linalg.matrix_rank(span, 1e-4) < span.shape[1]
        return Subset(drift, gain, drift.price(library), values, wanted, bool(redundant))

    def linear(self) -> Subset:
        """Every term up to the first degree."""
        low = [k for k, term in enumerate(self.library.terms) if term.degree <= 1]
        return self._fitted(Drift(tuple(product(range(len(self.library.sds)), low))[: self.most]))


def _solution(columns: np.ndarray, target: np.ndarray) -> np.ndarray:
    sizes = np.linalg.norm(columns, axis=0) + 1e-300
    return (np.linalg.lstsq(columns / sizes, target, 1e-9)[0].T / sizes).T
