"""One question about the future, as the dashboard, the command line and the exports pass it on."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from koopcore.analysis.backtest import Backtest, backtest
from koopcore.analysis.forecast import Forecast, forecast
from koopcore.analysis.initial_state import InitialState
from koopcore.analysis.passage import Passage, first_passage
from koopcore.data.dataset import Dataset
from koopcore.data.preparation import unprepared
from koopcore.fitting.result import FitResult
from koopcore.parallel import Progress


@dataclass(frozen=True)
class Question:
    horizon: float
    level: float | None = None
    start: Any = None
    uncertainty: bool = True
    variable: str | None = None
    seed: int = 0
    inputs: Any = None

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


def usual_level(result: FitResult, variable: str | None = None) -> float:
    """A round value that lies a usual horizon's typical move from the last, towards the middle."""
    initial, data = InitialState(result, variable, None, False, 0), result.data
    readable = result.model.readable
    if initial.name in data.seen_as(readable):
        values = unprepared(data).columns_for(readable)[-100_000:, readable.index(initial.name)]
    else:
        values = result.smoothed.state[:, initial.which]
    values = values[np.isfinite(values)]
    lag = int(np.clip(usual_horizon(data) / data.dt, 1, max(len(values) // 2, 1)))
    move = float(np.sqrt(np.mean((values[lag:] - values[:-lag]) ** 2))) * 0.7 or 1.0
    level = values[-1] + move * (1 if values[-1] < np.median(values) else -1)
    level = float(np.clip(level, *np.quantile(values, [0.05, 0.95])))
    return round(level, -math.floor(math.log10(min(move, abs(level) or move) / 2)))
