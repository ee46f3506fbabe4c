"""Forecasts: the law of a variable at later times, on the data's own dates and in its own units."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import exprel, ndtr, ndtri

from koopcore.analysis.draws import scatter
from koopcore.analysis.initial_state import InitialState, finite
from koopcore.cautions import Caution
from koopcore.data.timeline import shortest, step_text, wrapped
from koopcore.dynamics.ensembles import ESCAPED, PATHS, readings_ahead
from koopcore.dynamics.grid import Unresolved
from koopcore.dynamics.solved import law_ahead
from koopcore.errors import InputError, as_float, shown
from koopcore.fitting.result import FitResult
from koopcore.notation import number
from koopcore.numerics import small_matrices

# A law is kept as its quantiles at these normal scores.
SCORES = np.linspace(-6, 6, 601)
SHARES = (0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975)
_WOUND = 4000


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Arrays run over `times`, which count from the start. Values are in the original units.

    `dates` are the same times as the source would give them, or None past the year 9999. `error`
    is the largest Monte Carlo standard error of a probability. An angle's `mean` is circular.

    `escaped` is the share of paths that have run away. They count as ±∞ in quantiles and chances,
    and the `mean` is that of the others.
    """

    times: np.ndarray
    dates: np.ndarray | None
    mean: np.ndarray
    variable: str
    title: str
    unit: str
    time_unit: str
    error: float
    notes: list[str]
    warnings: list[Caution]
    escaped: np.ndarray = field(kw_only=True)
    _table: np.ndarray = field(kw_only=True)
    _about_mean: np.ndarray = field(kw_only=True)

    def quantile(self, share: float) -> np.ndarray:
        """The value that this share of outcomes lies below."""
        return _read(self._table, share)

    def band(self, share: float = 0.9) -> tuple[np.ndarray, np.ndarray]:
        """The central range that holds this share. An angle's is an arc, and may pass the seam."""
        share = checked_share(share)
        return _read(self._about_mean, (1 - share) / 2), _read(self._about_mean, (1 + share) / 2)

    def last_quantiles(self, shares: np.ndarray) -> np.ndarray:
        """At the horizon; an angle's are about its mean."""
        return _unbounded(np.interp(ndtri(shares), SCORES, self._about_mean[-1]))

    def probability(self, above: float | None = None, below: float | None = None) -> np.ndarray:
        """The chance of being above one level, below one, or between the two."""
        if above is None and below is None:
            raise InputError("Give a level, as in probability(above=6.0) or below=6.0.")
        over = 1.0 if above is None else self._beyond(finite(above, "level"), 1)
        under = 1.0 if below is None else self._beyond(finite(below, "level"), -1)
        both = above is not None and below is not None
        return np.maximum(over + under - 1, 0) if both else np.asarray(over * under)

    def _beyond(self, level: float, side: int) -> np.ndarray:
        rows = side * self._table[:, ::side]
        return ndtr([-np.interp(side * level, row, SCORES, -np.inf, np.inf) for row in rows]) * (
            side * level < rows[:, -1]
        )

    def density(self) -> tuple[np.ndarray, np.ndarray]:
        """The law at the horizon, as the edges and heights of bins over all but its far tails."""
        row = self._about_mean[-1]
        left = ndtr(SCORES[np.abs(row) < ESCAPED])  # Of the paths that have not run away.
        if len(left) < 2:
            return np.array([0.0, 1.0]), np.zeros(1)
        marks = ndtri(left[0] + (left[-1] - left[0]) * ndtr([-3.1, -0.67, 0.67, 3.1]))
        low, quartile, upper, high = np.interp(marks, SCORES, row)
        reach = 8 * (upper - quartile)
        edges = np.linspace(max(low, quartile - reach), min(high, upper + reach), 61)
        with np.errstate(all="ignore"):
            return edges, np.diff(ndtr(np.interp(edges, row, SCORES))) / np.diff(edges)

    def table(self, level: float | None = None) -> pd.DataFrame:
        """A row for each time: the mean, some quantiles, and the chance of being above `level`."""
        columns: dict[str, Any] = {"ahead": self.times}
        if self.dates is not None:
            columns["date" if self.dates.dtype.kind == "M" else "time"] = self.dates
        columns |= {"mean": self.mean} | {f"{100 * p:g}%": self.quantile(p) for p in SHARES}
        if self.escaped.any():
            columns["escaped"] = self.escaped
        if level is not None:
            columns[f"chance above {level:.12g}"] = self.probability(above=level)
        return pd.DataFrame(columns)

    def summary(self) -> str:
        low, high = (ends[-1] for ends in self.band(0.9))
        if self.escaped[-1] > 0.02:
            return self._escape_summary(low, high)
        middle, spread = _read(self._about_mean, 0.5)[-1], (high - low) / 4
        low, middle, high, mean = (
            number(x, min(max(spread, abs(x - middle) / 10), abs(x)) / 3)
            for x in (low, middle, high, self.mean[-1])
        )
        return (
            f"After {duration(self.times[-1], self.time_unit)}, {self.title} has a median of "
            f"{f'{middle} {self.unit}'.strip()} and a mean of {mean}. "
            f"The 90% band is {low} to {high}."
        )

    def _escape_summary(self, low: float, high: float) -> str:
        after = f"After {duration(self.times[-1], self.time_unit)}"
        text = f"{after}, {self.escaped[-1]:.0%} of the paths of {self.title} have run away."
        if self.escaped[-1] > 0.5:
            half = self.times[np.argmax(self.escaped > 0.5)]
            return f"{text} Half had gone after {duration(half, self.time_unit)}."
        median = f"{number(self.quantile(0.5)[-1])} {self.unit}".strip()
        return f"{text} The median is {median}, and the 90% band {number(low)} to {number(high)}."

    def __repr__(self) -> str:
        return printed(self.summary(), self.notes, self.warnings)


def duration(time: float, unit: str) -> str:
    return step_text(1, unit) if time == 1 else f"{number(time)} {unit}".strip()


def printed(summary: str, notes: list[str], warnings: list[Caution]) -> str:
    return "\n".join(
        [summary, *(f"Note: {n}" for n in notes), *(f"Warning: {w}" for w in warnings)]
    )


def checked_share(share: Any) -> float:
    if not 0 < as_float(share) < 1:
        raise InputError(
            f"The share is {shown(share)}. Give a number between 0 and 1, such as 0.05."
        )
    return float(share)


def _read(table: np.ndarray, share: float) -> np.ndarray:
    place = np.interp(ndtri(checked_share(share)), SCORES, range(len(SCORES)))
    return _unbounded(_between(table, place))


def _unbounded(values: np.ndarray) -> np.ndarray:
    """A table holds ±∞ as a huge number, so that it can be interpolated."""
    return np.where(np.abs(values) < ESCAPED, values, np.copysign(np.inf, values))


@small_matrices()
def forecast(
    result: FitResult,
    horizon: float,
    start: Any = None,
    uncertainty: bool = True,
    *,
    variable: str | None = None,
    seed: int = 0,
    inputs: Any = None,
) -> Forecast:
    """The law of what will be read, from the data's end up to `horizon` in its time unit.

    `start` replaces the last value; a system takes one number for each variable, or a mapping with
    some. Like all that comes back, it is in the units that the data had before `prepare`.
    `uncertainty=False` takes the estimate as the truth. `variable` picks one of a system's.

    `inputs` is a scenario. It gives each input a number, an array with a value for each step, a
    Series on the data's own times, or "hold" for its last value. One that is left out follows any
    rows at the end of the data that have no reading, or else is held.
    """
    horizon = checked_horizon(horizon)
    initial = InitialState(result, variable, start, bool(uncertainty), seed, inputs, horizon)
    return forecast_at(initial, initial.calendar.times_until(horizon))


def checked_horizon(horizon: Any) -> float:
    if isinstance(horizon, bool) or not 1e-100 < as_float(horizon) < 1e100:
        raise InputError(
            f"The horizon is {shown(horizon)}. Give a positive number, in the data's time unit."
        )
    return float(horizon)


@dataclass(frozen=True)
class _Law:
    """Quantiles (times, SCORES) and the mean, in the original units."""

    table: np.ndarray
    about_mean: np.ndarray
    mean: np.ndarray
    error: float
    note: str
    warnings: tuple[Caution, ...] = ()
    escaped: np.ndarray | float = 0.0


def forecast_at(initial: InitialState, times: np.ndarray, paths: int = PATHS) -> Forecast:
    law, data, column = None, initial.result.data, initial.column.original
    space = initial.model.state_space()
    if space.is_diffusion and not space.hides:
        with suppress(Unresolved):
            law = _solved(initial, times)
    law = law or _simulated(initial, times, paths)
    if not np.isfinite(law.table[:, np.abs(SCORES) < 4]).all():
        raise InputError(
            "The forecast blows up within the horizon: its values overflow. Choose a shorter one."
        )
    notes, warnings = [law.note], [*initial.cautions(), *law.warnings]
    notes += initial.scenario.notes if initial.scenario else []
    if initial.column.transforms:
        notes.append("Values are in the original units: the preparation is undone.")
    if any(step.pattern for step in initial.column.transforms):
        notes.append("The trend or cycle that was removed is carried on as if it were known.")
    if (space.noisy or space.exposure) and initial.name in initial.model.readable:
        notes.append("The bands are for future readings, with their noise or averaging.")
    if initial.calendar.closes:
        notes.append("The dates keep the data's opening hours, and closed hours count as one step.")
    return Forecast(
        times, initial.calendar.stamps_at(times), law.mean, initial.name, column.title, column.unit,
        data.time_unit, law.error, notes, warnings, escaped=law.escaped + np.zeros(len(times)),
        _table=np.nan_to_num(law.table), _about_mean=np.nan_to_num(law.about_mean),
    )  # fmt: skip


def _solved(initial: InitialState, times: np.ndarray) -> _Law:
    model, thetas, start = initial.model, initial.thetas(), initial.point
    law = law_ahead(model, thetas, initial.sample, start, times)
    below, above = law.chances.cumsum(axis=1)[:, :-1], law.chances[:, :0:-1].cumsum(axis=1)[:, ::-1]
    scores = np.where(below < above, ndtri(below), -ndtri(above)).clip(-40, 40)
    table = np.array([np.interp(SCORES, np.maximum.accumulate(row), law.edges) for row in scores])
    table[times == 0] = start
    table = np.sort(initial.to_user(table, times[:, None]), axis=1)
    weighted = law.chances * initial.to_user(law.x, times[:, None])
    mean = np.where(law.chances > 1e-18, weighted, 0).sum(axis=1)
    if model.is_geometric and not any(step.log for step in initial.column.transforms):
        # Far ahead, this mean rests on outcomes too rare for any grid.
        drift = model.coefficients(np.array([start]), thetas)[0]
        growth = (drift * times * exprel(drift / start * times)).mean(axis=0)
        mean = initial.to_user(start + growth, times)
    error = scatter(law.last.cumsum(axis=1))
    note = grid_text(len(thetas), error)
    if model.wraps[0]:  # It was solved on the line, and is now wound up.
        places = np.interp(ndtri((np.arange(_WOUND) + 0.5) / _WOUND), SCORES, range(len(SCORES)))
        return _Law(*_on_circle(initial, _between(table, places)), error, note)
    return _Law(table, table, mean, error, note)


def _on_circle(
    initial: InitialState, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From equally likely values: quantiles within the range, those about the mean, and that."""
    low, high = sorted(initial.to_user(np.array(initial.model.wraps[initial.which]), np.zeros(1)))
    values = wrapped(values[..., None], [(low, high)])[..., 0]
    turns = np.exp(2j * np.pi * (values - low) / (high - low)).mean(axis=1)
    mean = low + (high - low) * (np.angle(turns) / (2 * np.pi) % 1)
    moves = shortest((values - mean[:, None])[None], [(low, high)])[0]
    return _quantiles(values), mean[:, None] + _quantiles(moves), mean


def error_text(error: float) -> str:
    return f"The Monte Carlo error of a chance is at most {100 * error:.2g} percentage points."


def grid_text(draws: int, error: float) -> str:
    if draws == 1:
        return "Solved on a grid, with no Monte Carlo error."
    return f"Solved on a grid for {draws} draws of the parameters. {error_text(error)}"


def _simulated(initial: InitialState, times: np.ndarray, paths: int) -> _Law:
    tolerated = 0.02 if initial.uncertainty else 0.005
    ahead = readings_ahead(initial.ensemble(paths), initial.name, times, tolerated, paths)
    values, count = initial.to_user(ahead.values, times[:, None]), ahead.values.shape[1]
    gone, warnings = np.isinf(ahead.values), []
    circle = None if initial.model.observe else initial.model.wraps[initial.which]
    if circle:
        table, about_mean, mean = _on_circle(
            initial, values[:, ~gone[-1]] if gone.any() else values
        )
    else:
        table = about_mean = _quantiles(np.where(gone, values.clip(-1e300, 1e300), values))
        mean = np.where(gone, 0, values).sum(axis=1) / (~gone).sum(axis=1)
    if gone.any():
        warnings.append(_about_escapes(initial, times, gone.mean(axis=1)))
    if ahead.rough:
        text = "The horizon is so long that the paths are rough. Choose a shorter one."
        warnings.append(Caution(text, "rough"))
    error, last = 0.5 / math.sqrt(count), values[-1, ~gone[-1]]
    note = f"From {count:,} simulated paths. {error_text(error)}"
    if len(last) > 1 and not circle:
        note += f" That of the last mean is {last.std() / math.sqrt(len(last)):.2g}."
    return _Law(table, about_mean, mean, error, note, tuple(warnings), gone.mean(axis=1))


def _about_escapes(initial: InitialState, times: np.ndarray, escaped: np.ndarray) -> Caution:
    began = duration(times[np.argmax(escaped >= escaped[-1] / 20)], initial.result.data.time_unit)
    text = (
        f"{100 * escaped[-1]:.3g}% of the paths run away, to infinity or to where the formulas are "
        f"undefined, from about {began} ahead. The model says that they leave, and not where they "
        "go. Quantiles among them are infinite, and the mean is that of the others."
    )
    if initial.uncertainty:
        text += " Some may do so only because the parameters are uncertain."
    return Caution(text, "blow-up")


def _quantiles(values: np.ndarray) -> np.ndarray:
    count = values.shape[1]
    return _between(np.sort(values, axis=1), np.clip(ndtr(SCORES) * count - 0.5, 0, count - 1))


def _between(table: np.ndarray, places: Any) -> np.ndarray:
    """Its columns at these fractional places."""
    k = np.minimum(np.asarray(places, int), table.shape[1] - 2)
    return table[:, k] + (places - k) * (table[:, k + 1] - table[:, k])
