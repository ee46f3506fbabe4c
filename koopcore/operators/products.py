"""Bases in several variables: products of one function from each variable's own basis."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count, islice

import numpy as np

from koopcore.memo import cached_property
from koopcore.models.parameter import Interval
from koopcore.models.state_space import upper
from koopcore.operators.basis import Basis, BasisChoice, Extent, Polynomials, Radial, RadialGrid


class Products:
    """Function k is the product over i of `factors[i]`'s function `index[k, i]`."""

    def __init__(self, choice: BasisChoice, factors: Sequence[Basis], index: np.ndarray) -> None:
        self.choice, self.factors, self.index = choice, factors, index
        self.n, self.local = len(index), choice.kind.local

    @property
    def degree(self) -> float:
        """The highest total degree, if these are polynomials."""
        polynomial = issubclass(self.choice.kind, Polynomials)
        return self.index.sum(axis=1).max() if polynomial else math.inf

    def derivatives(self, x: np.ndarray, order: int = 2) -> np.ndarray:
        """For x (d, n): ψ, each ∂ᵢψ, then each ∂ᵢ∂ₖψ with i ≤ k, as (..., N, n)."""
        tables = [
            factor.derivatives(row, order) for factor, row in zip(self.factors, x, strict=True)
        ]
        taken = [(), *((i,) for i in range(len(x)) if order), *(upper(len(x)) if order > 1 else ())]
        values = np.ones((len(taken), self.n, x.shape[1]))
        for row, along in zip(values, taken, strict=True):
            for i, table in enumerate(tables):
                row *= table[along.count(i)][self.index[:, i]]
        return values

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.derivatives(x, 0)[0]

    def placed(self) -> np.ndarray:
        """The centres, or points that give the same knots: (count, variables)."""
        if self.choice.centres is not None:
            return np.array(self.choice.centres)
        places = [factor.placed() for factor in self.factors]
        if issubclass(self.choice.kind, RadialGrid):
            places = [each[taken] for each, taken in zip(places, self.index.T, strict=True)]
        return np.column_stack(places)


class _Bumps(Radial):
    """One variable's share of Gaussians that are centred anywhere, in its standard units."""

    def __init__(
        self, choice: BasisChoice, extent: Extent, centres: np.ndarray, widths: np.ndarray
    ) -> None:
        self.choice, self.extent, self.n = choice, extent, choice.n
        self.centre, self.scale = extent.mean, extent.sd
        self._places = centres[:, None], widths[:, None]

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        return self._places


class _Gaussians(Products):
    """Their values come from one exponential, because a long record needs them at every pair."""

    factors: Sequence[_Bumps]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        u = np.array([(row - f.centre) / f.scale for f, row in zip(self.factors, x, strict=True)])
        exponent = self._weights @ np.vstack([u, np.ones(u.shape[1]), (u**2).sum(axis=0)])
        if exponent.min(initial=0) < -300:  # Subnormal numbers are slow.
            np.maximum(exponent, -300, out=exponent)
        return np.exp(exponent, out=exponent)

    @cached_property
    def _weights(self) -> np.ndarray:
        centres = np.hstack([factor.places()[0] for factor in self.factors])
        weights = np.column_stack([2 * centres, -(centres**2).sum(axis=1), -np.ones(self.n)])
        return weights / self.factors[0].places()[1] ** 2


def whole_degrees(size: int, most: int, degrees: Iterable[int] = range(1, 10)) -> list[int]:
    """How many polynomials in `size` variables there are up to each degree, while `most` allows."""
    return [n for degree in degrees if (n := math.comb(size + degree, size)) <= most]


def products(
    choice: BasisChoice, extents: Sequence[Extent], domains: Sequence[Interval], points: np.ndarray
) -> Products:
    """`points` (d, n) show where the data lies."""
    size, n = len(extents), choice.n
    by_hand = choice.by_hand(size)
    if issubclass(choice.kind, Radial if by_hand is None else RadialGrid):
        standard = np.array(
            [(x - each.mean) / each.sd for x, each in zip(points, extents, strict=True)]
        )
        if by_hand is None:
            centres = _centres(standard.T, n, 15 if choice.placement == "quantile" else 1)
        else:
            centres = (by_hand - [each.mean for each in extents]) / [each.sd for each in extents]
        widths = _spacings(centres)
        bumps = [
            _Bumps(choice, each, c, choice.width * widths)
            for each, c in zip(extents, centres.T, strict=True)
        ]
        return _Gaussians(choice, bumps, np.tile(np.arange(n)[:, None], size))

    if by_hand is not None:  # Each point is a knot of every variable.
        factors = [
            replace(choice, centres=np.unique(knots)).build(extent, domain)
            for knots, extent, domain in zip(by_hand.T, extents, domains, strict=True)
        ]
        return Products(choice, factors, np.array(list(np.ndindex(*(f.n for f in factors)))))

    def each(functions: int) -> list[Basis]:
        one = replace(choice, n=max(functions, choice.kind.smallest))
        return [one.build(extent, domain) for extent, domain in zip(extents, domains, strict=True)]

    if choice.kind.local:  # Of the smallest grid that has N, those with the most data beneath.
        factors = each(next(side for side in count(1) if side**size >= n))
        grid = Products(choice, factors, np.array(list(np.ndindex((factors[0].n,) * size))))
        weight = (grid(points[:, :: len(grid.index) // 256 + 1]) ** 2).sum(axis=1)
        return Products(
            choice, factors, grid.index[np.sort(np.argsort(-weight, kind="stable")[:n])]
        )
    degrees = each(n)[0].degrees().tolist()
    graded = (index for total in count() for index in _with_degree(degrees, size, total))
    index = np.array(list(islice(graded, n)))
    return Products(choice, each(int(index.max()) + 1), index)


def _with_degree(degrees: list[int], size: int, total: int) -> Iterator[tuple[int, ...]]:
    if size == 0:
        yield from [()] * (total == 0)
        return
    for first in sorted(range(len(degrees)), key=lambda k: -degrees[k]):
        if degrees[first] <= total:
            yield from (
                (first, *rest) for rest in _with_degree(degrees, size - 1, total - degrees[first])
            )


def _centres(points: np.ndarray, n: int, rounds: int) -> np.ndarray:
    """Points far from each other, drawn toward the data by Lloyd's `rounds`."""

    def distances(to: np.ndarray) -> np.ndarray:
        return ((points[:, None] - to) ** 2).sum(axis=2)

    centres = points[[distances(np.zeros((1, points.shape[1]))).argmin()]]
    nearest = distances(centres)[:, 0]
    while len(centres) < n:  # Not the very farthest, which would be an outlier.
        centres = np.vstack([centres, points[np.argsort(nearest)[-1 - len(points) // 50]]])
        nearest = np.minimum(nearest, distances(centres[-1:])[:, 0])
    for _ in range(rounds):
        member = distances(centres).argmin(axis=1) == np.arange(n)[:, None]
        centres = (member @ points + 1e-9 * centres) / (member.sum(axis=1, keepdims=True) + 1e-9)
    return centres


def _spacings(centres: np.ndarray) -> np.ndarray:
    """A width for each centre that reaches past its two nearest neighbours."""
    if len(centres) == 1:
        return np.full(1, 2.0)
    apart = np.sort(np.linalg.norm(centres[:, None] - centres, axis=2), axis=1)[:, 1:3]
    return np.maximum(1.5 * apart.mean(axis=1), 1e-3)
