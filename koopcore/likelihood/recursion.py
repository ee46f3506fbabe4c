"""Predict and update, written once for every model, and recorded as programs for the kernel."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from koopcore.dynamics.moments import ClosedLaw, Expansion, moment_powers, moment_rates, power_of
from koopcore.dynamics.program import (
    Changes,
    Number,
    Op,
    Program,
    Value,
    inside,
    is_constant,
    operation,
    select,
    sqrt,
    traced,
)
from koopcore.likelihood.branches import ANY_TIME, EXPOSURE_PARTS
from koopcore.likelihood.plan import EULER, INTENSITY, SHUTTER, STEP, Plan
from koopcore.likelihood.predictions import LOG_ROOT_TWO_PI
from koopcore.likelihood.signals import Signal, posterior
from koopcore.models.formula import T
from koopcore.models.state_space import upper

Assignments = list[tuple[Value, Number]]


class Gaussian(NamedTuple):
    """A mean (n,) and a covariance (n, n), as arrays of the program's values."""

    mean: np.ndarray
    covariance: np.ndarray

    @classmethod
    def zero(cls, size: int) -> "Gaussian":
        return cls(np.full(size, 0.0, object), np.full((size, size), 0.0, object))

    def symmetric(self) -> "Gaussian":
        """With the upper triangle mirrored, so that no entry is computed twice."""
        for i, k in upper(len(self.mean)):
            self.covariance[k, i] = self.covariance[i, k]
        return self

    def entries(self, which: Any) -> list[Number]:
        """The means of these variables, and then the upper triangle of their covariance."""
        pairs = ((which[i], which[k]) for i, k in upper(len(which)))
        return [*(self.mean[i] for i in which), *(self.covariance[pair] for pair in pairs)]

    def with_entries(self, which: Any, entries: list[Any]) -> "Gaussian":
        for i, mean in zip(which, entries, strict=False):
            self.mean[i] = mean
        for (i, k), entry in zip(upper(len(which)), entries[len(which) :], strict=True):
            self.covariance[which[i], which[k]] = self.covariance[which[k], which[i]] = entry
        return self


class Innovation(NamedTuple):
    """A reading less its predicted mean, its variance, and its normal score under the prediction,
    whose density is the standard normal's times `scale`.

    A reading that is not normal has only its `log_density`, and its `placement` in its law.
    """

    error: Number = 0.0
    variance: Number = 1.0
    score: Number = 0.0
    scale: Number = 1.0
    log_density: Number | None = None
    placement: Sequence[Number] = ()

    @property
    def square(self) -> Number:
        """Of the score that would give it its density."""
        if self.log_density is None:
            return self.score * self.score
        return -2 * self.log_density


def _size(variables: int) -> int:
    return variables + len(upper(variables))


class _Writer:
    """Declares the registers, and writes each of the kernel's `Programs`."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.generator, self.program = plan, plan.generator, Program()
        inputs, space, seen = self.program.inputs, plan.space, len(plan.columns)
        self.size = size = len(self.generator.state)
        self.powers = moment_powers(size, max(plan.order, 2))

        # One row of the readings.
        self.step, self.exposure = inputs(2, Changes.EACH_STEP)
        began = inputs(1 if space.clocked else 0)
        starts, slopes = (inputs(len(space.inputs), Changes.EACH_STEP) for _ in range(2))
        ends = inputs(len(space.inputs))
        self.y = inputs(seen)
        self.present: list[Any] = inputs(0 if plan.complete else seen) or [1.0] * seen
        self.x = inputs(seen if plan.pairs else 0)

        # What a lane keeps through a pass: its θ, its branch and the initial law.
        self.theta = inputs(len(space.parameters), Changes.NEVER)
        self.level, self.regime, self.count, self.when = inputs(4, Changes.NEVER)
        self.initial_size = plan.persistent + len(plan.averaged)
        self.diffuse, *self.initial = inputs(1 + _size(self.initial_size), Changes.NEVER)

        # The moment equations, and where they stand within a step.
        (self.elapsed,) = inputs(1)
        (self.part,) = inputs(1, Changes.EACH_STEP)
        self.parts = (EXPOSURE_PARTS if space.jumps else 1) if space.exposure else 0
        self.values = self._symbols(began[0] + self.elapsed if began else 0.0)
        self.at_reading = self.values | {T: began[0] + self.step if began else 0.0}
        for u, start, slope, end in zip(space.inputs, starts, slopes, ends, strict=True):
            self.values[u], self.at_reading[u] = start + slope * self.elapsed, end
        self.flow_places = self._reachable() if plan.reusable else []
        equations = size + len(self.powers) + len(self.flow_places)
        self.moments, self.rates = inputs(equations), inputs(equations)

        # The state between steps, and what an update leaves to be recorded.
        self.last_y, self.state = inputs(len(plan.seen)), inputs(_size(len(plan.uncertain)))
        self.squares, self.scale, *self.weights = inputs(4)
        self.errors, self.variances, self.scores, self.levels_before = map(inputs, [seen] * 4)
        self.placements = [inputs(0 if s.is_linear else 4 + len(s.others)) for s in plan.signals]
        self.smoothed_entries = [*plan.uncertain, *range(self.initial_size, size)]
        self.joint = inputs(_size(len(self.smoothed_entries)) if plan.smoothing else 0)

    def _symbols(self, t: Number) -> dict[Any, Number]:
        space, step, exposure = self.plan.space, self.step, self.exposure
        intensity = self.count / step
        if self.parts > 1:
            length = select(self.part, exposure / self.parts, step - exposure)
            timed = select(abs(self.part - self.when), 0.0, self.count / length)
            intensity = select(self.when - ANY_TIME, timed, intensity)
        values = dict(zip(space.parameters, self.theta, strict=True))
        values |= {} if self.plan.chain is None else {space.state[self.plan.chain]: self.level}
        values |= {space.state[space.switching.variable]: self.regime} if space.switching else {}
        shutter = select(self.part, 1 / exposure, 0.0)
        return values | {T: t, STEP: step, SHUTTER: shutter, INTENSITY: intensity}

    def _reachable(self) -> list[tuple[int, int]]:
        """The entries of a linear model's flow matrix that can differ from 0."""
        state, drift = self.generator.state, self.generator.drift
        linked = np.array([[a.has(x) for x in state] for a in drift])
        np.fill_diagonal(linked, True)
        return [(i, k) for i, k in np.argwhere(np.linalg.matrix_power(linked, self.size)).tolist()]

    # The state between steps. Branches merge by averaging raw moments, which are taken about the
    # last reading so that they keep their digits.

    def _origins(self, y: list[Value]) -> np.ndarray:
        origins = Gaussian.zero(self.size).mean
        for i, value in zip(self.plan.seen, y, strict=False):
            origins[self.plan.variables.index(i)] = value
        return origins

    def before_step(self) -> Gaussian:
        plan, origins = self.plan, self._origins(self.x or self.last_y)
        mean, covariance = Gaussian.zero(self.size).with_entries(plan.uncertain, self.state)
        if plan.branching:
            mean, covariance = origins + mean, covariance - np.outer(mean, mean)
        else:
            mean = np.where(np.isin(range(self.size), plan.uncertain), mean, origins)
        source = [*range(self.initial_size), *plan.uncertain][: self.size]
        return Gaussian(mean[source], covariance[np.ix_(source, source)])

    def _kept(self, law: Gaussian) -> Assignments:
        plan, (mean, covariance) = self.plan, law
        for i in plan.uncertain:
            mean[i] = inside(mean[i], self.generator.domains[i])
        if plan.remembers_level:
            last = plan.persistent - 1
            mean[last], covariance[last], covariance[:, last] = self.level, 0.0, 0.0
        kept = [*zip(self.joint, law.entries(self.smoothed_entries), strict=False)]
        if plan.branching:
            mean = mean - self._origins(self.y)
            law = Gaussian(mean, covariance + np.outer(mean, mean))
        kept += zip(self.state, law.entries(plan.uncertain), strict=True)
        if plan.branching or len(plan.uncertain) < plan.persistent:
            kept += [] if plan.pairs else zip(self.last_y, self.y, strict=False)
        return kept

    # Predict.

    def _law(self, gaussian: Gaussian) -> ClosedLaw:
        moments = {
            power_of(self.size, *pair): gaussian.covariance[pair] for pair in upper(self.size)
        }
        return ClosedLaw(list(gaussian.mean), moments, 2)

    def _gaussian(self, moments: list[Any]) -> Gaussian:
        central = dict(zip(self.powers, moments[self.size :], strict=False))
        covariances = [central[power_of(self.size, *pair)] for pair in upper(self.size)]
        entries = [*moments[: self.size], *covariances]
        return Gaussian.zero(self.size).with_entries(range(self.size), entries)

    def _flow(self) -> np.ndarray:
        flow = Gaussian.zero(self.size).covariance
        for place, entry in zip(self.flow_places[::-1], self.moments[::-1], strict=False):
            flow[place] = entry
        return flow

    def start(self) -> Assignments:
        """A reusable step is followed from a state of 0, along with its flow matrix Φ."""
        law = self._law(Gaussian.zero(self.size) if self.plan.reusable else self.before_step())
        identity = [float(i == k) for i, k in self.flow_places]
        moments = [*law.mean, *map(law.moment, self.powers), *identity]
        return list(zip(self.moments, moments, strict=True))

    def derivatives(self) -> Assignments:
        central = dict(zip(self.powers, self.moments[self.size :], strict=False))
        law = ClosedLaw(self.moments[: self.size], central, self.plan.order)
        expand = Expansion(self.generator, law, self.values)
        of_mean, of_central = moment_rates(self.generator, expand)
        of_flow = []
        if self.plan.reusable:
            drifts = list(map(expand, self.generator.drift))
            units = [power_of(self.size, k) for k in range(self.size)]
            slopes = np.array([[a.get(unit, 0.0) for unit in units] for a in drifts], object)
            of_flow = [(slopes @ self._flow())[place] for place in self.flow_places]
        return list(zip(self.rates, [*of_mean, *of_central, *of_flow], strict=True))

    def predicted(self) -> Gaussian:
        if self.plan.order == EULER:
            return self._by_euler()
        moved = self._gaussian(self.moments)
        if not self.plan.reusable:
            return moved
        flow, (mean, covariance) = self._flow(), self.before_step()
        carried = flow @ covariance @ flow.T
        return Gaussian(flow @ mean + moved.mean, carried + moved.covariance).symmetric()

    def _by_euler(self) -> Gaussian:
        generator, x = self.generator, self.before_step().mean
        values = self.values | dict(zip(generator.state, x, strict=True))
        moves = [
            traced(field, values) * self.step for field in generator.drift + generator.covariance
        ]
        move = Gaussian.zero(self.size).with_entries(range(self.size), moves)
        for i, place in enumerate(self.plan.variables):
            if self.plan.space.diffusion[place] == 0:  # The filter replaces this variance.
                move.covariance[i, i] = 1.0
        return Gaussian(x + move.mean, move.covariance)

    # Update.

    def _read_at(self, mean: np.ndarray) -> dict[Any, Number]:
        return self.at_reading | dict(zip(self.generator.state, mean, strict=True))

    def _error_variance(self, k: int, mean: np.ndarray) -> Number:
        sd = traced(self.plan.space.errors[self.plan.seen[k]], self._read_at(mean))
        return sd * sd + self.plan.rounding[k]

    def _turned(self, mean: np.ndarray, k: int) -> np.ndarray:
        """An angle's mean, on the turn of the circle that is nearest to its reading."""
        plan, mean = self.plan, mean.copy()
        if circle := plan.space.wraps[plan.seen[k]]:
            period = circle[1] - circle[0]
            turns = operation(Op.FLOOR, (self.y[k] - mean[plan.read[k]]) / period + 0.5)
            for entry in {plan.read[k], plan.variables.index(plan.seen[k])}:
                mean[entry] += period * turns
        return mean

    def _updated(self, law: Gaussian, k: int, first: bool) -> tuple[Gaussian, Innovation]:
        """Kalman's update on the data's variable k. A missing reading changes nothing."""
        plan, present, read = self.plan, self.present[k], self.plan.read[k]
        mean, covariance = self._turned(law.mean, k), law.covariance
        noise, column = self._error_variance(k, mean), covariance[:, read]
        error = present * (self.y[k] - mean[read])
        variance = select(present, column[read] + noise, 1.0)
        if is_constant(variance, 0):  # A known start is read exactly, so the flat prior decides.
            variance = 1.0
        gain = np.array([present * entry / variance for entry in column], object)
        if first and (plan.is_exact(k) or plan.seen[k] not in dict(plan.space.initial)):
            # Under a flat prior the reading says where its variable is, and nothing else. Joseph's
            # form of the update holds for that gain too.
            entries = {read, plan.variables.index(plan.seen[k])}
            diffuse = 1.0 if plan.space.initial else self.diffuse
            flat = [present * float(i in entries) for i in range(self.size)]
            gain = np.array(
                [select(diffuse, *pair) for pair in zip(flat, gain, strict=True)], object
            )
            cross = np.outer(gain, column)
            covariance = covariance - cross - cross.T + np.outer(gain, gain) * [variance]
        else:
            covariance = covariance - np.outer(gain, column)
        after = Gaussian(mean + gain * [error], covariance).symmetric()
        # By the subtraction above, what is known exactly would be left with rounding error.
        for i in range(self.size):
            remaining = select(present, gain[i] * noise, column[i])
            after.covariance[i, read] = after.covariance[read, i] = remaining
        if plan.is_exact(k):
            after.mean[read] = select(present, self.y[k], mean[read])
        return after, self._innovation(k, error, variance)

    def _innovation(self, k: int, error: Number, variance: Number) -> Innovation:
        scale = 1 / sqrt(variance)
        space, i = self.plan.space, self.plan.seen[k]
        if not (space.jumps and i in space.jumps.variables and space.in_log(i)):
            return Innovation(error, variance, error * scale, scale)
        # After a jump in its logarithm, a reading is log-normal with the predicted moments.
        y, jumped = self.y[k], self.count * self.present[k]
        mean = y - error
        spread = sqrt(operation(Op.LOG, 1 + variance / mean**2))
        score = select(y, operation(Op.LOG, y / mean) / spread + spread / 2, -np.inf)
        return Innovation(
            error,
            variance,
            select(jumped, score, error * scale),
            select(jumped, 1 / (spread * y), scale),
        )

    def _observed(self, law: Gaussian, k: int, signal: Signal) -> tuple[Gaussian, Innovation]:
        """The update on a reading that has a law of its own."""
        closed, present, values = self._law(law), self.present[k], self._read_at(law.mean)
        polynomial = Expansion(self.generator, closed, self.at_reading)(signal.value)
        mean, variance, covariances = closed.joint_moments(polynomial)
        if signal.is_linear:
            sd = traced(signal.observation.arguments[1], values)
            error = present * (self.y[k] - mean)
            variance = select(present, variance + sd * sd + self.plan.rounding[k], 1.0)
            scale = 1 / sqrt(variance)
            innovation = Innovation(error, variance, error * scale, scale)
            shift, gained = error * scale, present
        else:
            after = posterior(signal, mean, variance, self.y[k], values)
            log_density = select(present, after.log_density + LOG_ROOT_TWO_PI, 0.0)
            innovation = Innovation(log_density=log_density, placement=after.placement)
            scale = 1 / after.sd
            shift, gained = (select(present, x, 0.0) for x in (after.shift, 1 - after.variance))
        # How far each variable moves when the signal moves by its standard deviation.
        slopes = np.array([covariance * scale for covariance in covariances], object)
        covariance = law.covariance - np.outer(slopes * [gained], slopes)
        return Gaussian(law.mean + slopes * [shift], covariance).symmetric(), innovation

    def _read_all(self, law: Gaussian, first: bool) -> tuple[Gaussian, list[Innovation]]:
        innovations, signals = [], self.plan.signals
        for k in range(len(self.plan.columns)):
            if signals:
                law, innovation = self._observed(law, k, signals[k])
            else:
                law, innovation = self._updated(law, k, first)
            innovations.append(innovation)
        return law, innovations

    def first(self) -> Assignments:
        plan = self.plan
        mean, covariance = Gaussian.zero(self.size).with_entries(
            range(self.initial_size), self.initial
        )
        for i, start in plan.space.initial:
            means = [plan.persistent + k for k, other in enumerate(plan.averaged) if other == i]
            for entry in [plan.variables.index(i), *means]:
                mean[entry] = traced(start, self.at_reading)
                covariance[entry], covariance[:, entry] = 0.0, 0.0
        return self._kept(self._read_all(Gaussian(mean, covariance), first=True)[0])

    def _levels(self) -> list[Number]:
        """Where each of the data's variables was thought to be before the step."""
        plan, mean = self.plan, self.before_step().mean
        state = self._read_at(mean)
        laws = [plan.space.observations[k] for k in plan.columns if plan.signals]
        typical = [traced(each.law.typical(*each.arguments), state) for each in laws]
        return typical or [mean[plan.variables.index(i)] for i in plan.seen]

    def update(self, detailed: bool) -> Assignments:
        plan, (law, innovations) = self.plan, self._read_all(self.predicted(), first=False)
        errors, variances, scores, scales, _, placements = zip(*innovations, strict=True)
        assignments = self._kept(law)
        if not plan.is_gaussian:
            assignments.append((self.squares, sum(each.square for each in innovations)))
            assignments.append((self.scale, np.prod(np.array(scales, object))))
        if detailed or plan.is_gaussian:
            assignments += zip(self.errors + self.variances, errors + variances, strict=True)
        if detailed:
            details = [*scores, *self._levels()]
            assignments += zip(self.scores + self.levels_before, details, strict=True)
            for registers, placement in zip(self.placements, placements, strict=False):
                assignments += zip(registers, placement, strict=True)
        return assignments


@dataclass(frozen=True)
class Recursion:
    """The kernel's `programs` and `layout`, and the registers of what a caller sets or reads.

    `constants` is the first of: θ; a branch's level, regime, count of jumps and when they come;
    whether the initial law is flat; and that law's entries. `innovations` are the readings' errors
    and variances and, in a detailed recursion, their normal scores and the levels that they moved
    from. It also has the `placements` of readings that are not normal.
    `weights` are a branch's before and after a reading, and `joint` is the state for smoothing.
    """

    program: Program
    setup: np.ndarray
    programs: Any
    layout: Any
    constants: int
    innovations: list[int]
    placements: list[list[int]]
    weights: list[int]
    joint: list[int]


@lru_cache(maxsize=256)
def recursion_of(plan: Plan, detailed: bool = False) -> Recursion:
    from koopcore.dynamics.kernels.filtering import Layout, Programs

    writer = _Writer(plan)
    program, integrates = writer.program, plan.order != EULER
    first = program.block([] if plan.pairs else writer.first())
    start = program.block(writer.start() if integrates else [])
    rates = program.block(writer.derivatives() if integrates else [])
    update = program.block(writer.update(detailed))
    layout = Layout(
        clock=writer.elapsed.register,
        moments=writer.moments[0].register,
        rates=writer.rates[0].register,
        equations=len(writer.moments) if integrates else 0,
        variables=writer.size,
        mixed=writer.squares.register - len(writer.state),
        mixed_size=len(writer.state),
        density=writer.squares.register,
        parts=writer.parts,
        reusable=plan.reusable,
    )
    innovations = writer.errors + writer.variances
    innovations += writer.scores + writer.levels_before if detailed else []
    return Recursion(
        program=program,
        setup=program.hoisted(Changes.NEVER),
        programs=Programs(first, program.hoisted(Changes.EACH_STEP), start, rates, update),
        layout=layout,
        constants=writer.level.register - len(writer.theta),
        innovations=[value.register for value in innovations],
        placements=[[value.register for value in each] for each in writer.placements],
        weights=[value.register for value in writer.weights],
        joint=[value.register for value in writer.joint],
    )
