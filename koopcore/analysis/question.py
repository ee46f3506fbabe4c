"""One question about the future, as the dashboard, the command line and the exports pass it on."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from koopcore.analysis.backtest import Backtest, backtest
from koopcore.analysis.forecast import Forecast, forecast
from koopcore.analysis.initial_state import InitialState
from koopcore.analysis.passage import Passage, first_passage
from koopcore.analysis.scenario import scenario
from koopcore.data.dataset import Dataset
from koopcore.data.preparation import unprepared
from koopcore.fitting.result import FitResult
from koopcore.parallel import Progress

SCENARIOS = ("Scenario A", "Scenario B")


@dataclass(frozen=True)
class Question:
    """`inputs` is a scenario, as `forecast` takes it, and `versus` a second to set beside it."""

    horizon: float
    level: float | None = None
    start: Any = None
    uncertainty: bool = True
    variable: str | None = None
    seed: int = 0
    inputs: Any = None
    versus: Any = None

    @property
    def scenarios(self) -> list["Question"]:
        """The question under each of its one or two scenarios."""
        first = replace(self, versus=None)
        return [first] if self.versus is None else [first, replace(first, inputs=self.versus)]

    @property
    def key(self) -> str:
        """What tells it from any other. A Series has no hash, and shows only its ends."""

        def in_full(inputs: Any) -> Any:
            if isinstance(inputs, dict):
                return {name: in_full(future) for name, future in inputs.items()}
            return list(inputs.items()) if isinstance(inputs, pd.Series) else inputs

        return repr(replace(self, inputs=in_full(self.inputs), versus=in_full(self.versus)))

    def inputs_at(self, result: FitResult, times: np.ndarray) -> np.ndarray:
        """The scenario's inputs at these times after the data's end, as (inputs, times)."""
        initial = InitialState(result, None, None, False, 0, self.inputs, self.horizon)
        assert initial.scenario
        return initial.scenario.forcing.at(times).inputs

    @property
    def shared(self) -> dict[str, Any]:
        """The arguments that `forecast` and `first_passage` have in common."""
        shared = {
            name: getattr(self, name) for name in ("start", "uncertainty", "variable", "seed")
        }
        return shared if self.inputs is None else shared | {"inputs": self.inputs}

    def forecast(self, result: FitResult) -> Forecast:
        return forecast(result, self.horizon, **self.shared)

    def passage(self, result: FitResult) -> Passage:
        assert self.level is not None
        return first_passage(result, self.level, **self.shared)

    def backtest(self, result: FitResult, progress: Progress | None = None) -> Backtest:
        more: dict[str, Any] = {"variable": self.variable, "seed": self.seed, "progress": progress}
        return backtest(result, self.horizon, self.uncertainty, **more)


def usual_horizon(data: Dataset) -> float:
    """A round time of about a tenth of the longest record, within what its step makes natural."""
    dated = data.stamps is not None and data.stamps.dtype.kind == "M"
    span = data.dt * float(np.clip(np.diff(data.series).max() / 10, 5, 1500 if dated else 120))
    power = 10.0 ** math.floor(math.log10(span * 1.0001))
    return float(f"{power * max(k for k in (1, 2, 5) if k * power <= span * 1.0001):.3g}")


def scenario_horizon(result: FitResult, *scenarios: Any) -> float:
    """As far as the inputs are given, or the usual horizon if all are held or set to a level."""
    ends = []
    for name, kind in result.model.inputs.items():
        calendar = InitialState(result, None, None, False, 0).calendar
        for inputs in scenarios or [None]:
            given = {name: inputs[name]} if inputs and name in inputs else None
            course = scenario({name: kind}, calendar, given, 0.0).forcing
            has_end = not isinstance(given[name], str) if given else np.ptp(course.values) > 0
            if has_end and course.times[-1] > 0:
                ends.append(course.times[-1])
    return float(f"{min(ends):.7g}") if ends else usual_horizon(result.data)


def usual_level(result: FitResult, variable: str | None = None) -> float:
    """A round value that lies a usual horizon's typical move from the last, towards the middle."""
    initial, data = InitialState(result, variable, None, False, 0), result.data
    readable = result.model.readable
    if initial.name in data.seen_as(readable):
        values = unprepared(data).columns_for(readable)[-100_000:, readable.index(initial.name)]
    elif initial.name not in result.model.variables:  # A reading that the data lacks.
        return 0.0
    else:
        values = result.smoothed.state[:, initial.which]
    values = values[np.isfinite(values)]
    lag = int(np.clip(usual_horizon(data) / data.dt, 1, max(len(values) // 2, 1)))
    move = float(np.sqrt(np.mean((values[lag:] - values[:-lag]) ** 2))) * 0.7 or 1.0
    level = values[-1] + move * (1 if values[-1] < np.median(values) else -1)
    level = float(np.clip(level, *np.quantile(values, [0.05, 0.95])))
    return round(level, -math.floor(math.log10(min(move, abs(level) or move) / 2)))
