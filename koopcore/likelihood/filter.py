"""The filter: Gaussians over the state, predicted by a step's moments and updated by each reading.

For a linear model with Gaussian additions it is Kalman's, and exact. Where all is seen the update
leaves no doubt, and each pair stands alone.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from koopcore.data.timeline import shortest
from koopcore.dynamics.hidden_chain import chain_variables
from koopcore.likelihood import signals
from koopcore.likelihood.branches import (
    Branches,
    StepKinds,
    branches_of,
    jump_counts,
    one_branch,
    step_kinds,
)
from koopcore.likelihood.initial import initial_law
from koopcore.likelihood.plan import EULER, Plan
from koopcore.likelihood.predictions import (
    LOG_ROOT_TWO_PI,
    Densities,
    Gaussians,
    Predictions,
    Residuals,
)
from koopcore.likelihood.recursion import Recursion, recursion_of
from koopcore.memo import cached_property
from koopcore.models.compiled import constants
from koopcore.models.state_space import StateSpace
from koopcore.parallel import count_work, heartbeat

# Levels of a hidden chain, and those that will do until the last steps of a search.
LEVELS, FEW_LEVELS = 15, 7
# Rows × lanes in one call of the kernel, after which the work can be stopped.
_CHUNK = 60_000
# Lanes that pairs are spread over, to share the cost of reading each operation.
_LANES = 96
# The error allowed in a substep's fourth-order solution, in sds. The fifth-order one is used.
_TOLERANCE, _LINEAR_TOLERANCE, _REUSED_TOLERANCE = 1e-3, 1e-5, 1e-8
# A higher closure is tried only while it has no more equations than this.
_HIGHEST_ORDER, _MOST_EQUATIONS = 6, 35


class Record(NamedTuple):
    """Some registers' `values` (registers, θ, branches, rows) after each of the `rows`. Where
    there are branches, `logs` (θ, rows) are the log-densities but for a constant."""

    rows: np.ndarray
    values: np.ndarray
    logs: np.ndarray


@lru_cache(maxsize=256)
def _chain_variable(space: StateSpace, seen: tuple[int, ...]) -> int | None:
    """One whose start is given stays Gaussian, since the chain starts from its stationary law."""
    gaussian = [*(space.observed or seen), *dict(space.initial)]
    return next(iter(chain_variables(space, gaussian)), None)


def is_branching(space: StateSpace) -> bool:
    """Whether the filter has branches even if every declared variable is seen."""
    return bool(space.jumps or space.switching or chain_variables(space, range(space.declared)))


# An equal plan is the same object, and so works out its equations once.
_plan = lru_cache(maxsize=256)(Plan)


@dataclass(frozen=True, eq=False)
class Filter(Predictions):
    """Attributes:
    order: that of the moment equations' closure, or `EULER`.
    counts: how many numbers of jumps a step branches over, from none up.
    levels: those of the hidden chain.
    most_substeps: to a usual step. A θ that needs more has rates that the data cannot show.
    """

    order: int = 2
    counts: int = 1
    levels: int = LEVELS
    most_substeps: int = 64

    @cached_property
    def plan(self) -> Plan:
        space, readings = self.space, self.readings
        columns = tuple(map(space.readable.index, readings.data.variables))
        chain = _chain_variable(space, columns)
        # A branch could shrink onto values that rounding repeats, and the likelihood have no bound.
        shrinks = (chain is not None or space.jumps or space.switching) and not space.observations
        rounding = readings.rounding if shrinks else (0.0,) * len(columns)
        pairs, even = readings.x is not None, not readings.data.uneven
        return _plan(space, columns, chain, self.order, readings.complete, pairs, even, rounding)

    @cached_property
    def kinds(self) -> StepKinds:
        if self.plan.branching:
            return step_kinds(self.readings, self.space.exposure)
        return StepKinds(np.ones(1), np.ones(1), -self.readings.first.astype(np.int32))

    @property
    def needs_hessian(self) -> bool:
        """The scores of a few counts say too little about the information."""
        return not (self.plan.is_gaussian or self.plan.branching)

    @property
    def is_wide(self) -> bool:
        return self.plan.branching

    def suited(self, theta: np.ndarray) -> Self:
        if not self.space.jumps:
            return self
        (rate,) = constants(self.space, [self.space.jumps.rate], theta)
        expected = rate * np.quantile(self.readings.step[:10_000], 0.9)
        counts = jump_counts(expected, thorough=self.plan.chain is None and self.plan.reusable)
        return self if counts <= self.counts <= counts + 1 else replace(self, counts=counts)

    def finer(self) -> Self | None:
        order, size = self.order + 1, len(self.plan.generator.state)
        affordable = order <= _HIGHEST_ORDER and math.comb(size + order, order) <= _MOST_EQUATIONS
        # A jump's branch is far from Gaussian in ways that no closure follows.
        if self.order == EULER or self.plan.closes or self.space.jumps or not affordable:
            return None
        return replace(self, order=order)

    def branches(self, thetas: np.ndarray) -> Branches:
        if not self.plan.branching:
            return one_branch(len(thetas))
        counts = max(self.counts, 2) if self.space.jumps else 1
        return branches_of(self.space, self.plan.chain, self.levels, counts, self.kinds, thetas)

    def chunks(self, thetas: np.ndarray) -> Iterator[Densities | Gaussians]:
        plan, recursion, readings = self.plan, recursion_of(self.plan), self.readings
        density = [] if plan.branching else [recursion.layout.density + k for k in (0, 1)]
        recorded = recursion.innovations if plan.is_gaussian else density
        for rows, values, logs in self.run(recursion, thetas, recorded):
            if not (counted := readings.counted[rows]).all():
                rows, values, logs = rows[counted], values[..., counted], logs[:, counted]
            present = len(readings.y)
            if not readings.complete:
                present = np.isfinite(readings.y[:, rows]).sum(axis=0)
            if plan.is_gaussian:
                errors, variances = np.split(values[:, :, 0], 2)
                yield Gaussians(rows, errors, self._with_noiseless(variances), present)
                continue
            if not plan.branching:
                squares, scales = values[:, :, 0]
                logs = np.log(scales) - squares / 2
            yield Densities(rows, logs - present * LOG_ROOT_TWO_PI)

    def _with_noiseless(self, variances: np.ndarray) -> np.ndarray:
        """Euler's step gives a variable with no noise no variance, so it gets least squares."""
        for k, i in enumerate(self.plan.seen if self.order == EULER else ()):
            if self.space.diffusion[i] == 0 and self.readings.x is not None:
                variances[k] = np.mean((self.readings.y[k] - self.readings.x[k]) ** 2)
        return variances

    def residuals(self, theta: np.ndarray) -> Residuals:
        """Each reading's place in its predictive law, which is a mixture over the branches."""
        plan, readings, rng = self.plan, self.readings, np.random.default_rng(0)
        recursion, parts = recursion_of(plan, detailed=True), []
        groups = [recursion.innovations, recursion.weights[:1], *recursion.placements]
        for rows, values, _ in self.run(recursion, theta[None], np.concatenate(groups)):
            ends = np.cumsum(list(map(len, groups)))
            innovations, (prior,), *placements = np.split(values[:, 0], ends[:-1])
            errors, variances, scores, levels = np.split(innovations, 4)
            for k, (signal, placement) in enumerate(zip(plan.signals, placements, strict=True)):
                if not signal.is_linear:
                    placed = signals.residuals(signal, readings.filled[k, rows], placement, rng)
                    errors[k], variances[k], scores[k] = placed
            prior = prior if plan.branching else np.ones_like(prior)
            parts.append(_over_branches(prior, errors, variances, scores, levels))
        shown = readings.counted if readings.main is None else readings.counted & readings.main
        scores, errors, variances, levels = np.where(
            np.isnan(readings.y), np.nan, np.concatenate(parts, axis=-1)
        )[..., shown]
        wraps = [self.space.wraps[i] for i in plan.seen]
        moves = shortest(readings.y[:, shown] - errors - levels, wraps)
        pulls = moves / np.sqrt(variances)
        return Residuals(readings.position[shown], scores, errors, variances, levels, pulls)

    def run(
        self, recursion: Recursion, thetas: np.ndarray, recorded: Sequence[int] | np.ndarray
    ) -> Iterator[Record]:
        """Pass the readings through the kernel, a chunk at a time."""
        from koopcore.dynamics.kernels.filtering import WORK_ROWS, Mixing, filter_rows

        plan, layout, branches = self.plan, recursion.layout, self.branches(thetas)
        alike = plan.pairs and plan.even
        streams = max(min(_LANES // len(thetas), len(self.readings) // 4), 1) if alike else 1
        registers = self._registers(recursion, branches, thetas, streams)
        lanes, usual = registers.shape[1], self.readings.data.dt
        sums = np.zeros((2, 1 + layout.mixed_size, branches.hops.shape[-1]))
        mixing = Mixing(branches.ends, branches.hops, branches.chances, branches.initial, sums)
        work = np.zeros((WORK_ROWS, lanes * max(layout.equations, 2 * layout.variables)))
        tolerance = _LINEAR_TOLERANCE if plan.is_linear else _TOLERANCE
        control = np.array([np.inf, usual / self.most_substeps, tolerance, 0])
        if plan.reusable:  # It is worked out so seldom that it may as well be exact.
            control[1:3] = control[1] / 16, _REUSED_TOLERANCE
        state = registers, registers.reshape(-1), layout, mixing, work, control

        length = max(_CHUNK // lanes, 16) * streams
        for begin in range(0, len(self.readings), length):
            heartbeat()
            rows = np.arange(begin, min(begin + length, len(self.readings)))
            each = -(-len(rows) // streams)
            inputs = self._inputs(slice(begin, begin + length), each * streams)
            record, logs = np.empty((len(recorded), lanes, each)), np.empty((len(thetas), each))
            filter_rows(
                recursion.programs,
                *state,
                inputs.reshape(-1, streams, each),
                self.kinds.of_rows[begin : begin + each],
                np.array(recorded, np.intp),
                record,
                logs,
            )
            count_work(_work(recursion, mixing, lanes, each, substeps=control[3]))
            control[3] = 0
            values = record.reshape(len(recorded), len(thetas), len(branches), streams * each)
            yield Record(rows, values[..., : len(rows)], logs)

    def _registers(
        self, recursion: Recursion, branches: Branches, thetas: np.ndarray, streams: int
    ) -> np.ndarray:
        """With all that stays the same through a pass. The lanes are (θ, branches, streams)."""
        from koopcore.dynamics.kernels.interpreter import run

        values = [*thetas.T[..., None], branches.levels, branches.regimes]
        values += [branches.counts, branches.when]
        if not self.plan.pairs and len(self.space.initial) < len(self.space):
            flat, mean, covariance = initial_law(self.plan, self.readings, branches.chain, thetas)
            triangle = covariance[:, *np.triu_indices(mean.shape[1])]
            values += [*np.column_stack([flat, mean, triangle]).T[..., None]]
        registers = recursion.program.registers(len(thetas) * len(branches) * streams)
        for register, value in zip(registers[recursion.constants :], values, strict=False):
            register.reshape(len(thetas), len(branches), streams)[:] = np.asarray(value)[..., None]
        run(recursion.setup, registers)
        return registers

    def _inputs(self, rows: slice, length: int) -> np.ndarray:
        """(inputs, length), in the order of the recursion's registers. The last row is repeated."""
        readings = self.readings
        columns = [readings.step[rows], readings.exposures(self.space.exposure, rows)]
        if self.space.clocked:
            columns.append(readings.start_times[rows])
        if self.space.inputs:
            columns += [*readings.forcing[:, rows]]
        columns += [*readings.filled[:, rows]]
        if not readings.complete:
            columns += [*np.isfinite(readings.y[:, rows])]
        if readings.x is not None:
            columns += [*readings.x[:, rows]]
        inputs, given = np.empty((len(columns), length)), len(columns[0])
        inputs[:, :given] = columns
        inputs[:, given:] = inputs[:, given - 1 : given]
        return inputs


def _work(recursion: Recursion, mixing: Any, lanes: int, rows: int, substeps: float) -> float:
    """That of one call of the kernel, from the operations that it ran, with measured weights."""
    programs, layout, components = recursion.programs, recursion.layout, mixing.hops.shape[-1]
    each_row = len(programs.update) + 60
    if len(mixing.ends) > 1:
        each_row += (1 + layout.mixed_size) * (components + 20)
    each_substep = 6 * (len(programs.rates) + 5 * layout.equations)
    return 1.5e-3 + 1.6e-10 * (lanes + 20) * (rows * each_row + substeps * each_substep)


def _over_branches(
    weights: np.ndarray,
    errors: np.ndarray,
    variances: np.ndarray,
    scores: np.ndarray,
    levels: np.ndarray,
) -> np.ndarray:
    """The mixture's score, error, variance and level as (4, variables, rows), from the branches'
    as (variables, branches, rows). Each variable's reading reweighs the branches for the next."""
    if len(weights) == 1:
        return np.array([scores, errors, variances, levels])[:, :, 0]
    merged = []
    for error, variance, score, level in zip(errors, variances, scores, levels, strict=True):
        weights = np.where(np.isnan(score), 0, weights)
        weights = weights / weights.sum(axis=0)
        mean = np.nansum(weights * error, axis=0)
        terms = ndtr(score), ndtr(-score), variance + (error - mean) ** 2, level
        below, above, spread, before = (np.nansum(weights * term, axis=0) for term in terms)
        merged.append([np.where(below < above, ndtri(below), -ndtri(above)), mean, spread, before])
        least = np.fmin.reduce(score**2, axis=0)
        weights = np.nan_to_num(weights * np.exp((least - score**2) / 2) / np.sqrt(variance))
    return np.swapaxes(merged, 0, 1)
