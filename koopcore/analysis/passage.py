"""First passage: how long a variable takes to reach a level."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from koopcore.analysis.draws import scatter
from koopcore.analysis.forecast import checked_share, error_text, grid_text, printed
from koopcore.analysis.initial_state import InitialState, finite
from koopcore.cautions import Caution
from koopcore.dynamics.ensembles import PATHS, Crossings, crossings
from koopcore.dynamics.grid import Unresolved
from koopcore.dynamics.solved import passage_to
from koopcore.errors import InputError
from koopcore.fitting.result import FitResult
from koopcore.memo import cached_property
from koopcore.notation import number
from koopcore.numerics import small_matrices

_DRAWS = 64


@dataclass(frozen=True, eq=False, repr=False)
class Passage:
    """The law of the time to reach `level`: by each of `times`, the chance of having `arrived`.

    `mean` is infinite if it has no finite value, and `warnings` then say why. `ever` is the chance
    of arriving at all. `interval` is the 95% interval of the mean that the parameters' uncertainty
    leaves, where it was solved for. `error` is the largest Monte Carlo error of a probability.
    """

    mean: float
    ever: float
    times: np.ndarray
    arrived: np.ndarray
    level: float = math.nan
    time_unit: str = ""
    interval: tuple[float, float] | None = None
    error: float = 0.0
    notes: list[str] = field(default_factory=list)
    warnings: list[Caution] = field(default_factory=list)

    @cached_property
    def _curve(self) -> PchipInterpolator:
        with np.errstate(all="ignore"):
            return PchipInterpolator(np.arcsinh(self.times / self.times[1]), self.arrived)

    def probability(self, within: Any) -> Any:
        """The chance of arriving within this time, or within each of an array of times."""
        times = np.asarray(within)
        if times.dtype.kind not in "iuf" or not (times >= 0).all():
            raise InputError(f"The time is {within!r:.30}. Give zero or a positive number.")
        chances = self._curve(np.arcsinh(np.minimum(times, self.times[-1]) / self.times[1]))
        chances = np.where(np.isinf(times), self.ever, np.clip(chances, 0, 1))
        return chances if times.ndim else float(chances)

    def quantile(self, share: float) -> float:
        """The time by which this share has arrived; infinite if it never does."""
        share = checked_share(share)
        if not (k := int(np.searchsorted(self.arrived, share))) or k == len(self.times):
            return math.inf if k else 0.0
        between = np.linspace(self.times[k - 1], self.times[k], 33)
        return float(np.interp(share, self.probability(between), between))

    @property
    def median(self) -> float:
        return self.quantile(0.5)

    def summary(self) -> str:
        if self.ever == 0:
            return f"The level {self.level:.12g} is not reached."
        mean, median = (
            f"{number(t, t / 30)} {self.time_unit}".strip() if t < math.inf else "infinite"
            for t in (self.mean, self.median)
        )
        if self.interval:
            mean += f" (95% interval {' to '.join(number(t, t / 3) for t in self.interval)})"
        return f"The median time to reach {self.level:.12g} is {median}, and the mean is {mean}."

    def __repr__(self) -> str:
        return printed(self.summary(), self.notes, self.warnings)


@small_matrices()
def first_passage(
    result: FitResult,
    level: float,
    start: Any = None,
    uncertainty: bool = True,
    *,
    variable: str | None = None,
    seed: int = 0,
    inputs: Any = None,
) -> Passage:
    """The time until the variable itself, free of measurement noise, meets or jumps over `level`.

    `level` and `start` are in the units that the data had before `prepare`. The other arguments
    are those of `forecast`. An angle may get there either way round, and an input stays at the last
    value that is given.
    """
    initial = InitialState(result, variable, start, bool(uncertainty), seed, inputs)
    if initial.name not in (model := result.model).variables:
        if variable is not None:
            raise InputError(
                f"{initial.name} is a reading, and has no path between readings. Choose from: "
                f"{', '.join(model.variables)}."
            )
        initial = replace(initial, variable=model.variables[model.terms.observed[0]])
    passage = _passage(initial, level := finite(level, "level"))
    warnings = [*passage.warnings, *initial.cautions()]
    notes = [*passage.notes, *(initial.scenario.notes if initial.scenario else ())]
    if model.observe:
        notes.append(f"The level is one of {initial.name} itself, and not of a reading.")
    return replace(
        passage, notes=notes, level=level, time_unit=result.data.time_unit, warnings=warnings
    )


def _passage(initial: InitialState, level: float) -> Passage:
    model, start, goal = initial.model, initial.point, initial.to_model(level, np.zeros(1))[0]
    moving = any(step.pattern for step in initial.column.transforms)
    if circle := model.wraps[initial.which]:
        goal = start + (goal - start) % (circle[1] - circle[0])
    if math.isclose(goal, start, rel_tol=1e-13):
        return Passage(
            0.0, 1.0, np.array([0.0, 1.0]), np.ones(2), notes=["It starts at the level."]
        )
    low, high = model.domains[initial.which]
    if math.isinf(goal) or not (moving or low <= goal <= high):
        return _unreachable("it lies outside the model's domain")
    if len(space := model.state_space()) == 1 and not (space.timed or moving):
        with suppress(Unresolved):
            return _solved(initial, start, goal)
    if goal in (low, high):
        raise InputError(
            f"The level {level:.12g} is the edge of the model's domain, which simulated paths "
            "never touch. Choose a level just inside it."
        )
    data = initial.result.data
    cycles = [
        s.pattern.period / s.pattern.harmonics
        for s in initial.column.transforms
        if s.pattern and s.pattern.period
    ]
    crossed = crossings(
        initial.ensemble(PATHS // 2),
        initial.which,
        lambda times: initial.to_model(level, times),
        data.dt * min(len(data), 1000),
        min(cycles, default=math.inf) / 6,
    )
    return _simulated(crossed, PATHS // 2)


def _unreachable(why: str) -> Passage:
    text = f"The level cannot be reached: {why}. So the mean time is infinite."
    warnings = [Caution(text, "unreachable")]
    return Passage(math.inf, 0.0, np.array([0.0, 1.0]), np.zeros(2), warnings=warnings)


def _solved(initial: InitialState, start: float, goal: float) -> Passage:
    thetas = initial.thetas(_DRAWS // 2 if initial.model.state_space().jumps else _DRAWS)
    solved = passage_to(initial.model, thetas, initial.sample, start, goal)
    if solved is None:
        return _unreachable("the model's paths stop short of it")
    ever, error = float(solved.ever.mean()), scatter(solved.arrived.T)
    # The rarest draws would otherwise decide the mean.
    low, high = map(float, np.quantile(solved.mean, [0.025, 0.975], method="nearest"))
    if high > 1000 * low and any(w.code == "no-reversion" for w in initial.result.warnings):
        high = math.inf  # Those draws stand for a rate of 0.
    mean = high if math.isinf(high) else float(np.clip(solved.mean, low, high).mean())
    notes, warnings = [grid_text(len(thetas), error)], []
    if math.isinf(mean):
        why = "the paths that wander away take so long to come back"
        if ever < 0.9995:
            why = f"the level may never be reached. The chance that it ever is comes to {ever:.3g}"
        elif initial.model.can_revert and np.isfinite(solved.mean).any():
            why = "the data allows a pull too weak to bring every path back"
        warnings.append(Caution(f"The mean time is infinite, because {why}.", "infinite"))
    elif high > 30 * low:
        text = "The parameters leave the mean time open by a factor of over 30. Quote the median, "
        warnings.append(Caution(text + "or the chance within a horizon.", "vague"))
    interval = (low, high) if len(thetas) > 1 and low < math.inf else None
    return Passage(
        mean, ever, solved.times, solved.arrived.mean(axis=1),
        interval=interval, error=error, notes=notes, warnings=warnings,
    )  # fmt: skip


def _simulated(crossed: Crossings, count: int) -> Passage:
    """Paths still on their way at the end are carried on at the latest rate, if it is steady."""
    end, left, done = crossed.end, crossed.left, np.append(0, crossed.weights.cumsum())
    marks = crossed.times[:: max(len(crossed.times) // 400, 1)]
    times = np.unique(np.concatenate([[0, end], marks, crossed.times[-20:]]))
    arrived = done[np.searchsorted(crossed.times, times, "right")]
    error = 0.5 * math.sqrt(max(crossed.weights @ crossed.weights / max(done[-1], 1e-9), 1 / count))
    warnings = []

    # The rates of arrival over the last half of the time, and the quarter before.
    places = np.searchsorted(crossed.times, end * np.array([0.25, 0.5, 1]), "right")
    waiting, counts = done[-1] - done[places] + left, np.diff(places)
    earlier, rate = -np.diff(np.log(waiting)) / (end * np.array([0.25, 0.5]))
    slack = 2 * math.sqrt((1 / np.maximum(counts, 1)).sum())
    steady = counts[1] >= 5 and (
        rate > earlier * min(0.8, max(math.exp(-slack), 0.6)) or rate * end > 1.5
    )
    mean, ever = float(crossed.times @ crossed.weights), float(done[-1])
    if left and (steady or (left < 3 / count and end < 300 * mean)):
        rate = rate if steady else 1 / end
        if left > 0.5:  # A rare escape has one rate from early on, so nearly every arrival counts.
            counts[1] = np.count_nonzero(crossed.times > end / 16)
            rate = counts[1] / (crossed.searched[-1, 1] - np.interp(end / 16, *crossed.searched.T))
        error = max(error, left / math.e / math.sqrt(max(counts[1], 1)))
        later = np.geomspace(1e-3, 15, 120) / rate
        times = np.append(times, end + later)
        arrived = np.append(arrived, ever - left * np.expm1(-rate * later))
        mean, ever, rest = mean + left * (end + 1 / rate), ever + left, left / rate
        if left > 0.05:
            text = f"{left:.0%} of the paths had not arrived by time {end:.3g}. Later times, and "
            warnings.append(
                Caution(text + "the mean, assume that they keep arriving at the same rate.", "rare")
            )
    elif left:
        text = (
            f"The mean time is infinite, or too long to simulate: {100 * left:.3g}% of the paths "
            f"had not arrived by time {end:.3g}. Chances for later times are lower limits."
        )
        mean, warnings = math.inf, [Caution(text, "infinite")]
    else:
        rest = 0.0
    if crossed.lost > 0.002:
        text = (
            f"The mean time is infinite: {crossed.lost:.1%} of the paths blow up before arriving."
        )
        mean, warnings = math.inf, [Caution(text, "blow-up")]
    notes = [f"From {count:,} simulated paths. {error_text(error)}"]
    if mean < math.inf:
        spread = crossed.weights * (crossed.times - mean)
        variance = (1 - left) * spread @ spread + rest**2 / max(counts[1], 1)
        notes[0] += f" That of the mean is {math.sqrt(variance):.2g}."
    return Passage(
        mean,
        min(ever, 1.0),
        times,
        np.minimum(arrived, 1),
        error=error,
        notes=notes,
        warnings=warnings,
    )
