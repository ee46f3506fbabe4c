"""A hidden variable that sets the size of the noise, as a Markov chain on a few levels.

A Gaussian update cannot learn such a variable, since it does not move the reading's mean. The
chain is Rouwenhorst's, which has an OU process's variance and memory on however few levels. For
any other diffusion the levels move to the same quantiles of its stationary law, and each hop is
as quick as the noise there makes it. Regimes are such a chain as they stand, and with both, each
level is there once for each regime.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import binom, ndtr

from koopcore.dynamics.grid import Chain, as_generator, tridiagonal
from koopcore.dynamics.lamperti import Mesh
from koopcore.dynamics.rates import jacobian
from koopcore.models.compiled import confined, constants, evaluated
from koopcore.models.formula import T
from koopcore.models.state_space import StateSpace
from koopcore.models.typical import resting_point


class HiddenChain(NamedTuple):
    """Over its K states: the variable's `levels` (θ, K), the stationary `weights` (θ, K), the
    `generator` (θ, K, K) and the `regimes` (K,). Under a θ with no stationary law they are NaN."""

    levels: np.ndarray
    weights: np.ndarray
    generator: np.ndarray
    regimes: np.ndarray


def chain_variables(space: StateSpace, seen: Sequence[int]) -> list[int]:
    """The hidden variables that set the size of another's noise, and revert by themselves."""

    def belongs(i: int) -> bool:
        x, others = space.state[i], [k for k in range(len(space)) if k != i]
        formulas = space.drift[i], space.diffusion[i]
        alone = not any(term.has(T, *(space.state[k] for k in others)) for term in formulas)
        reverts = space.drift[i].has(x) and space.diffusion[i] != 0 and not space.wraps[i]
        jumps = space.jumps and i in space.jumps.variables
        return alone and reverts and not jumps and any(space.diffusion[k].has(x) for k in others)

    return [i for i in range(len(space)) if i not in seen and belongs(i)]


def hidden_chain(
    space: StateSpace, variable: int | None, thetas: np.ndarray, count: int
) -> HiddenChain:
    """Of any regimes, and of `count` levels of a `variable` if there is one."""
    levels, generator = np.zeros((len(thetas), 1)), np.zeros((len(thetas), 1, 1))
    weights = np.ones(1)
    if variable is not None:
        k, top, alone = np.arange(count), count - 1, space.only(variable)
        scores = (2 * k - top) / np.sqrt(top)
        levels, rates = (_of_linear if alone.linear else _by_quadrature)(alone, thetas, scores)
        hops = tridiagonal(rates * (top - k[:-1]) / 2, rates * k[1:] / 2)
        weights, generator = binom(top, k) / 2**top, as_generator(hops)
    if not space.switching:
        regimes = np.zeros(len(weights), int)
        return HiddenChain(levels, weights + np.zeros_like(levels), generator, regimes)
    switches = regime_generator(space, thetas)
    count, size = switches.shape[-1], len(weights)
    return HiddenChain(
        np.tile(levels, count),
        np.kron(stationary_weights(switches), weights),
        np.kron(np.eye(count), generator) + np.kron(switches, np.eye(size)),
        np.repeat(np.arange(count), size),
    )


def regime_generator(space: StateSpace, thetas: np.ndarray) -> np.ndarray:
    """(θ, regimes, regimes). A space without any has one."""
    if not space.switching:
        return np.zeros((len(thetas), 1, 1))
    rates = space.switching.rates
    return as_generator(constants(space, list(rates), thetas).T.reshape(-1, *rates.shape))


def regime_chances(generators: np.ndarray, time: float) -> np.ndarray:
    """exp(time × generator) by repeated squaring, which for many small matrices is far quicker."""
    halvings = 12
    short = generators * (time / 2**halvings)
    return np.linalg.matrix_power(np.eye(short.shape[-1]) + short + short @ short / 2, 2**halvings)


def drawn_regimes(chances: np.ndarray, uniforms: Any) -> np.ndarray:
    """One for each of the `uniforms`, by the `chances` along the last axis."""
    return (uniforms[..., None] > chances.cumsum(axis=-1)[..., :-1]).sum(axis=-1)


def stationary_weights(generators: np.ndarray) -> np.ndarray:
    """By the Markov chain tree theorem: each is a principal minor of the generator."""
    size = generators.shape[-1]
    others = [np.delete(np.arange(size), k) for k in range(size)]
    minors = np.abs([np.linalg.det(generators[:, kept][:, :, kept]) for kept in others]).T
    return np.asarray(minors / minors.sum(axis=1, keepdims=True))


def _of_linear(
    space: StateSpace, thetas: np.ndarray, scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The levels at these normal scores, and the rate at which the score relaxes."""
    push, variance = evaluated(space, space.fields, np.zeros(1), thetas)
    rate = -jacobian(space, np.zeros((1, 1)), thetas)[..., 0, 0]
    return push / rate + np.sqrt(variance / (2 * rate)) * scores, rate


def _by_quadrature(
    space: StateSpace, thetas: np.ndarray, scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `_of_linear`, with a rate for each pair of neighbouring levels."""
    rest = np.array([[resting_point(space, thetas[0])]])
    variance = evaluated(space, space.fields, rest, thetas[0])[1, 0]
    width = np.sqrt(variance / np.abs(2 * jacobian(space, rest, thetas[0])[0, 0, 0]))
    places = np.full((len(thetas), len(scores)), np.nan)
    if not 0 < width < np.inf:
        return places, places[:, 1:]
    typical = np.sort(confined(rest + width * np.linspace(-3, 3, 8), space.domains)[0])
    mesh = Mesh(typical, space.domains[0])
    log_density = Chain(space, thetas, mesh, mesh.s, mesh.first).log_speed
    density = np.nan_to_num(np.exp(log_density - np.fmax.reduce(log_density, axis=1)[:, None]))
    below = ((density[:, 1:] + density[:, :-1]) * mesh.halves).cumsum(axis=1)
    for row, mass in zip(places, below, strict=True):
        row[:] = np.interp(ndtr(scores), mass / mass[-1], mesh.s[1:])

    middles, stretch = mesh.unwarp((places[:, 1:] + places[:, :-1]) / 2)
    variances = evaluated(space, space.fields, middles[None], thetas)[1]
    per_score = stretch * np.diff(places) / np.diff(scores)
    return mesh.unwarp(places)[0], variances / (2 * per_score**2)
