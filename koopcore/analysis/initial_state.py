"""Where a question about the future begins: the variable, its units, the state and the time."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from koopcore.analysis.checks import faults
from koopcore.analysis.draws import plausible
from koopcore.analysis.scenario import Scenario, scenario
from koopcore.cautions import Caution
from koopcore.data.future import Calendar, calendar_of
from koopcore.data.timeline import wrapped
from koopcore.data.transforms import applied, undone
from koopcore.data.variables import Variable
from koopcore.dynamics.ensembles import PATHS, Ensemble
from koopcore.dynamics.paths import whole_state
from koopcore.errors import InputError, as_float, require_choice, require_count, shown
from koopcore.fitting.result import FitResult, filter_of
from koopcore.likelihood.smoother import Belief, last_belief
from koopcore.memo import cached_property
from koopcore.models.compiled import reflected
from koopcore.models.model import Model
from koopcore.notation import listing, number

_SOLVED_DRAWS, _SIMULATED_DRAWS = 96, 1000
# Warnings of a fit that say nothing against its forecasts.
_HARMLESS = ("unnecessary", "unreached", "left-out", "few-relaxations")
# A move across closed hours that is this many times a step's is no longer like a step.
_CLOSURE_MOVES = 1.5


def finite(value: Any, role: str) -> float:
    if isinstance(value, bool) or not abs(as_float(value)) < 1e300:
        raise InputError(f"The {role} is {shown(value)}. Give a finite number.")
    return float(value)


def in_effect(result: FitResult) -> tuple[Model, list[int]]:
    """The model less any addition whose size is 0, and where its parameters are among the fit's."""
    model = result.model
    idle = [name for name in model.additions if name not in model.in_use(result.params)]
    model = result.data.memo.shelf("in effect", 8).get(
        (model, *idle), lambda: model.without(*idle) if idle else model
    )
    return model, [result.model.parameters.index(name) for name in model.parameters]


def column_of(result: FitResult, name: str) -> Variable:
    """The data's description of one of the model's variables. A hidden one has only its name."""
    data, model = result.data, result.model
    seen = data.seen_as(model.readable)
    if name in model.observe:
        return seen.get(name) or Variable(name, name)
    return seen.get(name) or Variable(name, name, "", model.wraps[model.variables.index(name)])


@dataclass(frozen=True, eq=False)
class InitialState:
    """`start` is None for the data's end, a value of the `variable`, or values by variable.

    `inputs` are as `forecast` takes them, and are needed for as long as the `horizon`.
    """

    result: FitResult
    variable: str | None
    start: Any
    uncertainty: bool
    seed: int
    inputs: Any = None
    horizon: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.result, FitResult):
            raise InputError("A forecast needs the result of a fit. Call koopcore.fit first.")
        require_count("The seed", self.seed, 0)
        if self.variable is not None and self.variable not in list(self._aliases):
            require_choice("variable", self.variable, self._names)
        if self.inputs is not None and len(self.inputs) and not self.result.model.inputs:
            raise InputError("The model has no inputs, so it has no scenario. Leave inputs out.")

    @property
    def _names(self) -> tuple[str, ...]:
        model = self.result.model
        return tuple(dict.fromkeys((*model.readable, *model.variables)))

    @cached_property
    def _aliases(self) -> dict[str, str]:
        names = self._names
        titles = {column_of(self.result, name).original.title: name for name in names}
        return titles | {name: name for name in names}

    @cached_property
    def model(self) -> Model:
        return in_effect(self.result)[0]

    @cached_property
    def name(self) -> str:
        """Unless one is asked for, the first variable that the data has."""
        names = self.model.readable
        seen = [name for name in names if name in self.result.data.variables] or names
        return seen[0] if self.variable is None else self._aliases[self.variable]

    @property
    def which(self) -> int:
        return self.model.variables.index(self.name)

    @cached_property
    def column(self) -> Variable:
        return column_of(self.result, self.name)

    @cached_property
    def calendar(self) -> Calendar:
        return calendar_of(self.result.data, real_time=self.model.terms.clocked)

    @cached_property
    def scenario(self) -> Scenario | None:
        kinds = self.model.inputs
        return scenario(kinds, self.calendar, self.inputs, self.horizon) if kinds else None

    @cached_property
    def sample(self) -> np.ndarray:
        """Typical values of a single variable."""
        values = self.result.data.values
        return np.quantile(values[:: len(values) // 20_000 + 1], np.linspace(0, 1, 21))

    def to_model(self, values: Any, times: np.ndarray, name: str | None = None) -> np.ndarray:
        transforms = column_of(self.result, name or self.name).transforms
        prepared = applied(transforms, values, self.calendar.moments_at(times))
        return prepared + np.zeros_like(times)

    def to_user(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        return undone(self.column.transforms, values, self.calendar.moments_at(times))

    def thetas(self, count: int = _SOLVED_DRAWS) -> np.ndarray:
        result, kept = self.result, in_effect(self.result)[1]
        drawn = plausible(result, count, self.seed) if self.uncertainty else result.theta[None]
        return drawn[:, kept]

    @cached_property
    def given(self) -> dict[int, float]:
        """The start on the model's scale, by the place of each variable that it names."""
        start, names = self.start, self.model.variables
        if isinstance(start, list | tuple | np.ndarray):
            if np.size(start := np.array(start, object)) != len(names):
                raise InputError(f"The start needs one number for each of: {', '.join(names)}.")
            start = dict(zip(names, start.ravel(), strict=True))
        elif not isinstance(start, Mapping):
            start = {} if start is None else {self.name if self.name in names else names[0]: start}
        given = {}
        for name, value in start.items():
            require_choice("variable", name, names)
            i, value = names.index(name), finite(value, "start")
            x = self.to_model(value, np.zeros(1), name)
            if not self.model.domains[i][0] < x[0] < self.model.domains[i][1]:
                when = self.calendar.moments_at(np.zeros(1))
                ends = np.array(self.model.domains[i])
                column = column_of(self.result, name)
                low, high = sorted(undone(column.transforms, ends, when))
                raise InputError(
                    f"The start {value:g} is outside the model's domain. Give a value of "
                    f"{column.original.title} between {number(low)} and {number(high)}."
                )
            given[i] = float(wrapped(x, self.model.wraps[i : i + 1])[0])
        return given

    @cached_property
    def _belief(self) -> Belief:
        """At the data's end. The filter runs only if something is hidden."""
        result, names = self.result, self.model.variables
        data, space = result.data, self.model.state_space()
        hides = space.noisy or space.exposure or space.spreads
        last = dict(zip(data.seen_as(self.model.readable), np.ravel(data.values[-1]), strict=True))
        x = np.array([self.given.get(i, last.get(name, math.nan)) for i, name in enumerate(names)])
        if len(self.given) == len(names) or not (hides or np.isnan(x).any()):
            return Belief(np.ones(1), x[None], np.zeros((1, len(x), len(x))))
        shelf = data.memo.shelf("beliefs", 8)
        key = result.model, result._settings, result.theta.tobytes()
        return shelf.get(key, lambda: last_belief(filter_of(result), result.theta))

    @property
    def point(self) -> float:
        """The likeliest start of the variable, on the model's scale."""
        x = self.given.get(self.which, self._belief.weights @ self._belief.means[:, self.which])
        return float(reflected(x, *self.model.domains[self.which]))

    def ensemble(self, count: int = PATHS) -> Ensemble:
        model, belief, rng = self.model, self._belief, np.random.default_rng([self.seed, 1])
        drawn, declared = self.thetas(_SIMULATED_DRAWS), len(model.variables)
        thetas = drawn[np.resize(rng.permutation(len(drawn)), count)]
        known = belief.draws(count, rng)
        x = whole_state(model, thetas, known[:declared], rng)
        if len(known) == len(model.state_space()):
            x[: len(known)] = known
        for i, domain in enumerate(model.domains):
            x[i] = self.given.get(i, reflected(x[i], *domain))
        data = self.result.data
        t0 = float(data.model_time(np.array([len(data) - 1]))[0])
        forcing = self.scenario and self.scenario.forcing.later(t0)
        paths = Ensemble(model, thetas, x, t0, rng, data.dt, forcing)
        if not np.isfinite(
            model.coefficients(x[:declared, :1], drawn[0], paths.conditions(t0))
        ).all():
            raise InputError("The model is not defined at the start. Choose another start.")
        return paths

    def cautions(self) -> Iterator[Caution]:
        """What the fit's own warnings mean for its forecasts."""
        result = self.result
        failed = faults(result)
        if failed:
            yield Caution(
                f"The model fails its checks: {listing(failed.values())}. Its forecasts may be "
                "wrong by more than their bands allow. Run the backtest, or improve the model.",
                "fails-checks",
            )
        yield from (w for w in result.warnings if w.code in failed or w.code not in _HARMLESS)
        yield from self.scenario.warnings if self.scenario else ()
        seen = list(result.data.seen_as(self.model.readable))
        if self.calendar.closes and self.name in seen:
            ratio = self.calendar.closure_moves(seen.index(self.name))
            if ratio > _CLOSURE_MOVES:
                yield Caution(
                    f"Closed hours count as one step, but the data moved {ratio:.1f} times as far "
                    "across them, so the spread after one is understated. For a longer view, fit "
                    "one value a day.",
                    "closures",
                )
        kept = self.model.parameters
        if self.uncertainty and (held := [n for n in kept if math.isnan(result.stderr[n])]):
            yield Caution(
                f"There is no error bar for {listing(held)}, so that uncertainty is left out and "
                "the bands may be too narrow. Use a longer record or a simpler model.",
                "no-errors",
            )
