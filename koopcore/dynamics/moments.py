"""The moment equations: how the mean and the central moments of a state change in time.

With u = X − E X and the generator 𝓛, each moment follows d E f(u) / dt = E 𝓛 f. The equations are
closed by taking every cumulant past some `order` as 0. Order 2 is the Gaussian closure,

    m′ = E a,    P′ = E u aᵀ + E a uᵀ + E b bᵀ,

which is exact for a linear drift and a quadratic b bᵀ. Higher orders follow the skew and the tails
that a nonlinear drift makes over a long step. A power of u is written as a tuple of exponents.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from itertools import combinations_with_replacement, product
from operator import add, sub

import numpy as np
import sympy as sp

from koopcore.dynamics.program import Number, inside, sqrt, traced
from koopcore.models.parameter import Interval
from koopcore.models.state_space import have_degree, upper

Power = tuple[int, ...]
Polynomial = dict[Power, Number]

# Terms of a higher degree in u are too small to matter within one step.
_HIGHEST_DEGREE = 7


@dataclass(frozen=True)
class Generator:
    """The `drift`, and the upper triangle of b bᵀ, as expressions in the `state`."""

    state: tuple[sp.Symbol, ...]
    drift: tuple[sp.Expr, ...]
    covariance: tuple[sp.Expr, ...]
    domains: tuple[Interval, ...]

    def degrees_at_most(self, drift: int, variance: int) -> bool:
        state = self.state
        return have_degree(self.drift, drift, state) and have_degree(
            self.covariance, variance, state
        )


def power_of(size: int, *variables: int) -> Power:
    return tuple(variables.count(i) for i in range(size))


def moment_powers(size: int, order: int) -> list[Power]:
    """Those of the central moments up to this order, with the variances first."""
    powers = (
        power_of(size, *variables)
        for degree in range(2, order + 1)
        for variables in combinations_with_replacement(range(size), degree)
    )
    return list(dict.fromkeys([*(power_of(size, i, i) for i in range(size)), *powers]))


class ClosedLaw:
    """A law with this mean and these central `moments`, and no cumulant past their order."""

    def __init__(self, mean: Sequence[Number], moments: Mapping[Power, Number], order: int) -> None:
        self.mean, self.order, self._moments = list(mean), order, dict(moments)
        self._cumulants: dict[Power, Number] = {}

    def moment(self, power: Power) -> Number:
        if sum(power) < 2:
            return 0.0 if any(power) else 1.0
        if power not in self._moments:
            self._moments[power] = self._from_lower_cumulants(power)
        return self._moments[power]

    def expected(self, polynomial: Polynomial, times: Power) -> Number:
        """E uᵗⁱᵐᵉˢ × polynomial(u)."""
        return sum(c * self.moment(_plus(power, times)) for power, c in polynomial.items())

    def joint_moments(self, polynomial: Polynomial) -> tuple[Number, Number, list[Number]]:
        """The polynomial's mean, its variance, and its covariance with each variable."""
        size = len(self.mean)
        constant = power_of(size)
        varying = {power: c for power, c in polynomial.items() if power != constant}
        shift = self.expected(varying, constant)
        variance = self.expected(_product(varying, varying), constant) - shift * shift
        covariances = [self.expected(varying, power_of(size, i)) for i in range(size)]
        return polynomial[constant] + shift, variance, covariances

    def _cumulant(self, power: Power) -> Number:
        if power not in self._cumulants:
            self._cumulants[power] = self.moment(power) - self._from_lower_cumulants(power)
        return self._cumulants[power]

    def _from_lower_cumulants(self, power: Power) -> Number:
        """A moment less its own cumulant, by Leibniz's rule on the generating function."""
        first = power_of(len(power), next(i for i, exponent in enumerate(power) if exponent))
        rest = _minus(power, first)
        total: Number = 0.0
        for part in product(*(range(exponent + 1) for exponent in rest)):
            if 0 < sum(part) < min(self.order, sum(rest)):
                ways = math.prod(map(math.comb, rest, part))
                cumulant = self._cumulant(_plus(part, first))
                total = total + ways * (cumulant * self.moment(_minus(rest, part)))
        return total


def _plus(one: Power, other: Power) -> Power:
    return tuple(map(add, one, other))


def _minus(one: Power, other: Power) -> Power:
    return tuple(map(sub, one, other))


def _sum(one: Polynomial, other: Polynomial) -> Polynomial:
    return {power: one.get(power, 0.0) + other.get(power, 0.0) for power in one | other}


def _product(one: Polynomial, other: Polynomial) -> Polynomial:
    total: Polynomial = {}
    for (left, a), (right, b) in product(one.items(), other.items()):
        if sum(power := _plus(left, right)) <= _HIGHEST_DEGREE:
            total[power] = total.get(power, 0.0) + a * b
    return total


@cache
def _interpolation(count: int) -> tuple[list[float], list[list[float]]]:
    """Gauss–Hermite nodes, and the matrix from values at them to a polynomial's coefficients."""
    nodes = np.polynomial.hermite_e.hermegauss(count)[0]
    nodes[count // 2] = 0
    matrix = np.linalg.inv(np.vander(nodes, increasing=True))
    return nodes.tolist(), np.where(np.abs(matrix) < 1e-12, 0, matrix).tolist()


class Expansion:
    """Writes expressions as polynomials in u, about the mean of a `law`.

    A polynomial is exact. Anything else is interpolated at Gauss–Hermite nodes of the law, as the
    unscented filter does, and so needs no derivative. `values` has all symbols but the state's.
    """

    def __init__(
        self, generator: Generator, law: ClosedLaw, values: Mapping[sp.Symbol, Number]
    ) -> None:
        self.state, self.domains = generator.state, generator.domains
        self.law, self.values, self.constant = law, values, power_of(len(generator.state))

    def __call__(self, term: sp.Expr) -> Polynomial:
        if not term.has(*self.state):
            return {self.constant: traced(term, self.values)}
        if term.is_Symbol:
            i = self.state.index(term)
            return {self.constant: self.law.mean[i], power_of(len(self.state), i): 1.0}
        if term.is_Add:
            return reduce(_sum, map(self, term.args))
        if term.is_Pow and term.is_polynomial(*self.state):
            return reduce(_product, [self(term.base)] * int(term.exp))
        factors = sorted(sp.Mul.make_args(term), key=lambda factor: not factor.has(*self.state))
        rest = [factor for factor in factors if not factor.is_polynomial(*self.state)]
        parts = [self._interpolated(sp.Mul(*rest))] if rest else []
        return reduce(_product, [*parts, *(self(f) for f in factors if f not in rest)])

    def _interpolated(self, term: sp.Expr) -> Polynomial:
        size, used = len(self.state), [i for i, x in enumerate(self.state) if term.has(x)]
        nodes, matrix = _interpolation(3 if self.law.order == 2 or len(used) > 2 else 5)
        # The floor keeps the nodes apart where a variance is still 0.
        sds = {
            i: sqrt(abs(self.law.moment(power_of(size, i, i))))
            + (1e-6 * abs(self.law.mean[i]) + 1e-40)
            for i in used
        }
        table: Polynomial = {}
        for place in product(range(len(nodes)), repeat=len(used)):
            point = {
                self.state[i]: inside(self.law.mean[i] + nodes[k] * sds[i], self.domains[i])
                for i, k in zip(used, place, strict=True)
            }
            table[place] = traced(term, {**self.values, **point})
        # One variable at a time, the values at its nodes become the coefficients of its powers.
        for axis, i in enumerate(used):
            table = {
                place: (1 / sds[i]) ** place[axis]
                * sum(
                    weight * table[(*place[:axis], k, *place[axis + 1 :])]
                    for k, weight in enumerate(matrix[place[axis]])
                )
                for place in table
            }
        return {
            tuple(place[used.index(i)] if i in used else 0 for i in range(size)): coefficient
            for place, coefficient in table.items()
            if sum(place) < len(nodes)
        }


def moment_rates(generator: Generator, expand: Expansion) -> tuple[list[Number], list[Number]]:
    """The derivatives of the mean, and of the central moments in the order of `moment_powers`."""
    law, size, constant = expand.law, len(generator.state), expand.constant
    drifts, mean_rates = list(map(expand, generator.drift)), []
    for drift in drifts:  # From here on each is a − E a, which is the drift of u.
        at_mean = drift.pop(constant)
        drift[constant] = -(shift := law.expected(drift, constant))
        mean_rates.append(at_mean + shift)
    covariances = dict(zip(upper(size), map(expand, generator.covariance), strict=True))

    def rate(power: Power) -> Number:
        total: Number = 0.0
        for i in (i for i in range(size) if power[i]):
            total += power[i] * law.expected(drifts[i], _minus(power, power_of(size, i)))
        for (i, k), covariance in covariances.items():
            if ways := math.comb(power[i], 2) if i == k else power[i] * power[k]:
                term = law.expected(covariance, _minus(power, power_of(size, i, k)))
                # A law that spills over an edge can make the mean of b² negative.
                spills = sum(power) == 2 and i == k and len(covariance) > 1
                total += ways * (abs(term) if spills else term)
        return total

    return mean_rates, list(map(rate, moment_powers(size, law.order)))
