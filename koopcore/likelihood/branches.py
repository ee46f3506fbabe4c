"""The filter's branches: each is a level of the hidden chain, with some number of jumps.

Within a branch the state is Gaussian. After a reading, the branches of each level merge into one
Gaussian, since one for all levels would overstate how far the noise varies. Under blur a late jump
hardly shows until the next reading, so each level then keeps a second Gaussian for that case.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, pdtrc, xlogy

from koopcore.dynamics.hidden_chain import HiddenChain, hidden_chain
from koopcore.likelihood.readings import Readings
from koopcore.models.compiled import constants
from koopcore.models.state_space import StateSpace
from koopcore.numerics import exponential

# Under blur it matters when a lone jump comes, so the exposure is taken in this many parts.
EXPOSURE_PARTS = 4
ANY_TIME = -1
_MOST_COUNTS = 14
# The chance of a leap to any level. It keeps the least likely ones clear of rounding error.
_LEAP = 1e-10
# If steps have more lengths than this, those within this factor share their chances.
_MOST_LENGTHS, _ALIKE = 32, 1.1


def jump_counts(expected: float, thorough: bool) -> int:
    """How many counts of jumps, from none up, to allow a step that expects this many.

    Without a varying level only many jumps at once can explain the largest moves, so where
    branches cost little it pays to be `thorough`.
    """
    rare = (1e-8 if thorough else 3e-4) * min(30 * expected, 1)
    enough = (count for count in range(2, _MOST_COUNTS) if pdtrc(count - 1, expected) < rare)
    return next(enough, _MOST_COUNTS)


class StepKinds(NamedTuple):
    """A few `lengths` of step with their `exposures`, and each row's kind; −1 for a first row."""

    lengths: np.ndarray
    exposures: np.ndarray
    of_rows: np.ndarray


def step_kinds(readings: Readings, exposure: float) -> StepKinds:
    steps = readings.step
    keys = np.unique(steps)
    if len(keys) > _MOST_LENGTHS:
        steps = np.round(np.log(steps) / np.log(_ALIKE))
        keys = np.unique(steps)
    kinds = np.searchsorted(keys, steps)
    lengths, exposures = (
        np.bincount(kinds, values) / np.bincount(kinds)
        for values in (readings.step, readings.exposures(exposure, slice(None)))
    )
    return StepKinds(lengths, exposures, np.where(readings.first, -1, kinds).astype(np.int32))


@dataclass(frozen=True)
class Branches:
    """Arrays over branches: the chain's `levels` (θ, branches) and `regimes`, the `counts` of
    jumps, and the part of the step `when` they come. The rest is as in the kernel's `Mixing`."""

    chain: HiddenChain
    levels: np.ndarray
    regimes: np.ndarray
    counts: np.ndarray
    when: np.ndarray
    ends: np.ndarray
    hops: np.ndarray
    chances: np.ndarray
    initial: np.ndarray

    def __len__(self) -> int:
        return len(self.ends)


@lru_cache(maxsize=32)
def one_branch(thetas: int) -> Branches:
    """Those of a filter with no chain and no jumps, for so many θ."""
    zeros, ones, only = np.zeros((thetas, 1)), np.ones((thetas, 1)), np.zeros(1, int)
    chain, hops = HiddenChain(zeros, ones, zeros[..., None], only), np.ones((1, thetas, 1, 1))
    return Branches(chain, zeros, only, only, only + ANY_TIME, only, hops, hops[..., 0], ones)


def branches_of(
    space: StateSpace,
    chain_variable: int | None,
    levels: int,
    counts: int,
    kinds: StepKinds,
    thetas: np.ndarray,
) -> Branches:
    chain = hidden_chain(space, chain_variable, thetas, levels)
    size, hops = len(chain.regimes), np.ones((len(kinds.lengths), len(thetas), 1, 1))
    if size > 1:
        hops = exponential(kinds.lengths[:, None, None, None] * chain.generator)
    numbers, when, chances = _jumps(space, counts, kinds, thetas)
    late = when == EXPOSURE_PARTS
    pasts = 2 if late.any() else 1
    jump, _, level = np.indices((len(numbers), pasts, size)).reshape(3, -1)
    return Branches(
        chain,
        chain.levels[:, level],
        chain.regimes[level],
        numbers[jump],
        when[jump],
        ends=size * late[jump] + level,
        hops=np.kron(np.eye(pasts), np.maximum(hops, 0)) + _LEAP,
        chances=np.ascontiguousarray(chances[..., jump]),
        initial=np.pad(chain.weights, ((0, 0), (0, len(jump) - size))),
    )


def _jumps(
    space: StateSpace, counts: int, kinds: StepKinds, thetas: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What a step may hold: how many jumps, when, and the chance of that as (kinds, θ, cases)."""
    numbers, when = np.arange(counts), np.full(counts, ANY_TIME)
    if not space.jumps:
        return numbers, when, np.ones((len(kinds.lengths), len(thetas), 1))
    expected = np.outer(kinds.lengths, constants(space, [space.jumps.rate], thetas)[0])[..., None]
    chances = np.exp(xlogy(numbers, expected) - expected - gammaln(numbers + 1))
    chances[..., -1:] = pdtrc(counts - 2, expected)  # That many, or more.
    if not space.exposure:
        return numbers, when, chances
    exposed = kinds.exposures / kinds.lengths
    shares = np.column_stack([1 - exposed, *[exposed / EXPOSURE_PARTS] * EXPOSURE_PARTS])
    parts = np.flatnonzero((shares > 1e-9).any(axis=0))
    lone = chances[..., 1:2] * shares[:, None, parts]
    return (
        np.concatenate([[0], np.ones(len(parts), int), numbers[2:]]),
        np.concatenate([when[:1], parts, when[2:]]),
        np.concatenate([chances[..., :1], lone, chances[..., 2:]], axis=-1),
    )
