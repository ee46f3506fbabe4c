"""The update on a reading that has a law of its own.

Such a reading depends on the state through one number, its signal. The signal's predicted law is
taken as normal, or as log-normal if it is positive. The reading's law is integrated against that by
Gauss–Hermite quadrature about the posterior's mode, and the state follows the signal by regression
(West, Harrison and Migon, 1985).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.special import ndtr, ndtri

from koopcore.dynamics.program import Number, Op, inside, operation, sqrt, traced
from koopcore.memo import cached_property
from koopcore.models.compiled import compiled
from koopcore.models.observation import Observation
from koopcore.models.parameter import POSITIVE, Interval
from koopcore.models.state_space import have_degree

Z, _Y = sp.symbols("_signal _reading")
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
# Steps of Fisher scoring towards the mode. It need not be exact, as it only places the nodes.
_SCORING_STEPS = 6
# A positive signal is never taken as known to better than this share, or its moves lose digits.
_LEAST_SHARE = 1e-4
# Cells over which a distribution function is summed, in the posterior's standard deviations.
_CELLS = np.linspace(-6, 6, 33)


@dataclass(frozen=True)
class Signal:
    """The `observation` has Z in place of `value`, an expression in the state.

    It `is_linear` if Kalman's update is exact: the reading is the signal plus a normal error.
    """

    value: sp.Expr
    observation: Observation
    positive: bool
    is_linear: bool

    @cached_property
    def others(self) -> tuple[sp.Symbol, ...]:
        """All else that the law's arguments depend on."""
        symbols = set().union(*(each.free_symbols for each in self.observation.arguments))
        return tuple(sorted(symbols - {Z}, key=str))


def signal_of(observation: Observation, domains: Mapping[sp.Symbol, Interval]) -> Signal:
    """The innermost part of the first argument with any state in it, that holds all of that."""
    state, arguments = list(domains), observation.arguments
    place = next(k for k, argument in enumerate(arguments) if argument.has(*state))
    whole = arguments[place]
    steady = observation.kind == "normal" and not arguments[1].has(*state)
    if steady and have_degree([whole], 1, state):
        return Signal(whole, observation.xreplace({whole: Z}), False, True)
    value, outer = _peeled(whole, state)
    rest = (each.subs(value, Z) for each in arguments)
    law = [outer if k == place else each for k, each in enumerate(rest)]
    signs = {x: sp.Dummy(positive=low >= 0 or None) for x, (low, _) in domains.items()}
    signs |= {name: sp.Dummy(positive=True) for name in value.free_symbols - set(state)}
    is_factor = observation.law.positive[place] and not (outer / Z).has(Z)
    positive = bool(value.xreplace(signs).is_positive or is_factor)
    return Signal(
        value, Observation(observation.name, observation.kind, tuple(law)), positive, False
    )


def _peeled(term: sp.Expr, state: Sequence[sp.Symbol]) -> tuple[sp.Expr, sp.Expr]:
    """That part of `term`, and `term` with Z in its place."""
    if len(used := term.free_symbols & set(state)) == 1:
        return (x := used.pop()), term.xreplace({x: Z})
    parts = [part for part in term.args if part.has(*state)]
    others = [part for part in term.args if not part.has(*state)]
    if len(parts) == 1:
        value, outer = _peeled(parts[0], state)
        return value, term.func(*(outer if part is parts[0] else part for part in term.args))
    return (term.func(*parts), term.func(*others, Z)) if term.is_Add or term.is_Mul else (term, Z)


class Posterior(NamedTuple):
    """The signal's `shift` and its remaining `variance`, in its predicted standard deviations.

    `placement` is what `residuals` needs to place the reading in its law.
    """

    log_density: Number
    shift: Number
    variance: Number
    sd: Number
    placement: list[Number]


def _exp(x: Number) -> Number:
    return operation(Op.EXP, x)


def posterior(
    signal: Signal, mean: Number, variance: Number, y: Number, values: Mapping[sp.Symbol, Number]
) -> Posterior:
    """Of a signal with this `mean` and `variance`. Throughout, a is its normal score."""
    law, terms = signal.observation.law, signal.observation.arguments
    names = sp.symbols(f"_argument:{len(terms)}")
    log_density, information = law.log_density(_Y, *names), law.information(*names)
    if signal.positive:
        mean = abs(mean) + 1e-100
        sd = sqrt(abs(variance) + (_LEAST_SHARE * mean) ** 2)
        width = sqrt(operation(Op.LOG, 1 + (sd / mean) ** 2))
        middle = mean * _exp(width**2 / -2)
    else:
        sd = width = sqrt(abs(variance) + 1e-300)
        middle = mean

    def at(a: Number) -> dict[sp.Symbol, Number]:
        z = middle * _exp(width * a) if signal.positive else middle + width * a
        point = {**values, Z: z, _Y: y}
        for name, term, positive in zip(names, terms, law.positive, strict=True):
            point[name] = inside(traced(term, point), POSITIVE) if positive else traced(term, point)
        return point

    def scored(a: Number) -> tuple[Number, Number]:
        """The step towards the mode, and the posterior's precision."""
        point = at(a)
        score = -a
        precision: Number = 1.0
        pace: Number = 0.0
        for name, term, known, positive in zip(
            names, terms, information, law.positive, strict=True
        ):
            if known != 0 and term.has(Z):
                slope = traced(term.diff(Z), point) * width * (point[Z] if signal.positive else 1.0)
                score = score + slope * traced(log_density.diff(name), point)
                precision = precision + slope**2 * traced(known, point)
                pace = pace + abs(slope) / point[name] if positive else pace
        # A step would overshoot if it changed a positive argument many times over.
        step = score / precision
        excess = operation(Op.MAX, pace, 1 / (3 + abs(a))) * abs(step)
        return step / operation(Op.MAX, excess, 1.0), precision

    mode: Number = 0.0
    for _ in range(_SCORING_STEPS):
        step, precision = scored(mode)
        mode = mode + step
    spread = 1 / sqrt(precision)

    nodes = [mode + spread * node for node in _NODES.tolist()]
    points = list(map(at, nodes))
    logs = [traced(log_density, point) - a**2 / 2 for a, point in zip(nodes, points, strict=True)]
    largest = reduce(partial(operation, Op.MAX), logs)
    factors = (_WEIGHTS * np.exp(_NODES**2 / 2) / math.sqrt(2 * math.pi)).tolist()
    weights = [factor * _exp(log - largest) for factor, log in zip(factors, logs, strict=True)]
    moves = [(point[Z] - mean) / sd for point in points] if signal.positive else nodes
    total = sum(weights)
    shift = sum(w * move for w, move in zip(weights, moves, strict=True)) / total
    left = sum(w * (move - shift) ** 2 for w, move in zip(weights, moves, strict=True)) / total
    placement = [middle, width, mode, spread, *(values[name] for name in signal.others)]
    return Posterior(largest + operation(Op.LOG, total * spread), shift, left, sd, placement)


def residuals(
    signal: Signal, y: np.ndarray, placement: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The errors, variances and normal scores of the readings y, each as (branches, rows).

    A count is spread evenly over the probability that it takes up (Dunn and Smyth, 1996).
    """
    (middle, width, mode, spread, *others), observation = placement, signal.observation
    formulas, law = compiled(observation.arguments, (Z, *signal.others)), observation.law

    def arguments(a: np.ndarray) -> list[np.ndarray]:
        z = middle * np.exp(width * a) if signal.positive else middle + width * a
        return observation.usable(np.broadcast_arrays(*formulas(z, *others)))

    means, variances = law.moments(*arguments(_NODES[:, None, None]))
    average = partial(np.average, axis=0, weights=_WEIGHTS)
    mean = average(means)
    # Beyond the posterior's reach, the chance of a smaller reading hardly changes with the signal.
    points = mode + spread * _CELLS[:, None, None]
    chances = np.diff(ndtr((points[1:] + points[:-1]) / 2), axis=0, prepend=0, append=1)
    given = arguments(points)
    below = law.cdf(y, *given)
    if law.counts:
        below -= rng.random(y.shape) * (below - law.cdf(y - 1, *given))
    share = np.clip((chances * below).sum(axis=0), 1e-15, 1 - 1e-15)
    return y - mean, average(variances + (means - mean) ** 2), ndtri(share)
