"""A backtest: refit on the past alone, forecast, and compare with what came next."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr, ndtri

from koopcore.analysis.forecast import checked_horizon, forecast_at
from koopcore.analysis.initial_state import InitialState
from koopcore.data.dataset import Dataset
from koopcore.data.preparation import known_by, unprepared
from koopcore.data.timeline import path_numbers, shortest
from koopcore.data.variables import Variable
from koopcore.errors import InputError, require_callback, require_count
from koopcore.fitting.fit import fit
from koopcore.fitting.result import FitResult
from koopcore.notation import listing
from koopcore.numerics import small_matrices
from koopcore.parallel import Progress

BANDS = (0.5, 0.8, 0.9, 0.95)
_SHARES = (np.arange(100) + 0.5) / 100
_FEWEST, _MOST = 4, 100_000
_PATHS = 2000


@dataclass(frozen=True)
class Backtest:
    """An entry for each forecast: `when` it was for, the `actual` value, and its `bands`.

    `bands` is (forecasts, BANDS, 2). A score is the continuous ranked probability score, in the
    variable's unit, so lower is better. `independent` of the forecasts do not overlap.
    The forecasts were given the `inputs` that really came.
    """

    column: Variable
    independent: int
    failed: int
    when: np.ndarray
    actual: np.ndarray
    median: np.ndarray
    bands: np.ndarray
    scores: np.ndarray
    walk_scores: np.ndarray
    inputs: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def inside(self) -> np.ndarray:
        actual = self.actual[:, None]
        return (self.bands[..., 0] <= actual) & (actual <= self.bands[..., 1])

    @property
    def skill(self) -> float:
        """The share by which the score beats a random walk's."""
        return float(1 - self.scores.mean() / self.walk_scores.mean())

    def table(self) -> pd.DataFrame:
        rows = []
        for share, held in zip(BANDS, self.inside.T, strict=True):
            luck = bdtr(np.arange(self.independent + 1), self.independent, share)
            low, high = np.searchsorted(luck, [0.025, 0.975]) / self.independent
            often = f"{held.mean():.0%} ({held.sum()} of {len(held)})"
            rows.append((f"{share:.0%}", often, f"{low:.0%} to {high:.0%}"))
        return pd.DataFrame(rows, columns=["Band", "Held", "Expected by chance"])

    def summary(self) -> str:
        gains = self.walk_scores - self.scores
        clear = abs(gains.mean()) > 2 * gains.std() / np.sqrt(max(self.independent - 1, 1e-9))
        text = (
            f"The score is {abs(self.skill):.0%} {'better' if self.skill > 0 else 'worse'} than a "
            f"random walk's, which is {'more than' if clear else 'within'} chance."
        )
        if self.independent < len(gains):
            text += f" The {len(gains)} forecasts overlap, and count as {self.independent}."
        if self.inputs:
            text += (
                f" Each forecast used the {listing(self.inputs)} that really came, which a real "
                "one would not know."
            )
        return text + f" {self.failed} more could not be made." * bool(self.failed)


@small_matrices()
def backtest(
    result: FitResult,
    horizon: float,
    uncertainty: bool = True,
    *,
    variable: str | None = None,
    origins: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Backtest:
    """Forecasts from `origins` times in the last two thirds of the record, each by its own fit.

    A trend or cycle is estimated afresh too. Unless given there are 40 origins, or 12 for a model
    that is slow to fit.
    """
    initial = InitialState(result, variable, None, uncertainty, seed)
    horizon = checked_horizon(horizon)
    data, name, column = result.data, initial.name, initial.column
    count = (40 if result.model.is_simple else 12) if origins is None else origins
    if name not in data.seen_as(result.model.readable):
        raise InputError(f"The data lacks {name}, so it cannot be backtested. Choose another.")
    readable = result.model.readable
    actual = unprepared(data).columns_for(readable)[:, readable.index(name)]
    count = require_count("origins", count, _FEWEST, _MOST)
    require_callback("progress", progress)
    clock = initial.calendar.open_clock()
    pairs = _pairs(data, clock, np.isfinite(actual), horizon, count)
    options: dict[str, Any] = result.options | {"bootstrap": 0}
    wrap = column.original.wrap
    in_log = any(step.log for step in column.transforms[:1]) or result.model.is_geometric
    in_log = in_log and np.nanmin(actual) > 0
    rows, refusal = [], ""
    low, high = np.nanmin(actual), np.nanmax(actual)
    far = low - 100 * (high - low), high + 100 * (high - low)
    for k, (now, then) in enumerate(pairs):
        lead = clock[then] - clock[now]
        try:
            refit = fit(known_by(data, now + 1), result.model, **options)
            asked = InitialState(refit, name, None, uncertainty, seed + k)
            ahead = forecast_at(asked, np.linspace(0, lead, 9), _PATHS)
        except InputError as error:
            refusal = f" {error}"
        else:
            # A path that has run away is scored as if it had gone far, and no farther.
            quantiles, seen = ahead.last_quantiles(_SHARES).clip(*far), actual[then]
            if wrap:
                seen = ahead.mean[-1] + shortest(np.array([seen - ahead.mean[-1]]), [wrap])[0]
            walk = _random_walk(data, actual[: now + 1], lead, in_log, wrap)
            bands = [[end[-1] for end in ahead.band(share)] for share in BANDS]
            scores = _score(quantiles, seen, wrap), _score(walk, seen, wrap)
            rows.append((now, then, seen, np.median(quantiles), bands, *scores))
        if progress:
            progress(k + 1, len(pairs))
    if len(rows) < _FEWEST:
        raise InputError(f"Too few of the backtest's forecasts could be made.{refusal}")
    nows, thens, *columns = map(np.array, zip(*rows, strict=True))
    fresh = np.minimum(np.diff(thens) / (thens - nows)[1:], 1)  # The share of each that is new.
    independent = round(1 + fresh.sum())
    when = (clock if data.stamps is None else data.stamps)[thens]
    return Backtest(
        column.original,
        independent,
        len(pairs) - len(rows),
        when,
        *columns,
        inputs=tuple(result.model.inputs),
    )


def _pairs(
    data: Dataset, clock: np.ndarray, known: np.ndarray, horizon: float, count: int
) -> np.ndarray:
    """Rows to forecast from, and the row of the same record that is nearest a horizon later."""
    by_series = []
    for first, end in zip(data.series[:-1], data.series[1:], strict=True):
        if end > (earliest := max(len(data) // 3, 20)):
            rows = first + np.flatnonzero(known[first:end])
            nows = rows[rows >= earliest]
            slack = max(data.dt / 2, horizon / 10 * data.uneven)
            after = np.searchsorted(clock[rows], clock[nows] + horizon - data.dt / 2)
            thens = rows[np.minimum(after, len(rows) - 1)]
            near = (thens > nows) & (np.abs(clock[thens] - clock[nows] - horizon) <= slack * 1.001)
            by_series.append(np.column_stack([nows, thens])[near])
    pairs = np.concatenate(by_series) if by_series else np.zeros((0, 2), int)
    if len(pairs) < _FEWEST:
        raise InputError(
            f"The record has too few values that lie {horizon:g} apart for a backtest. Choose a "
            "horizon of at least one step, and well under the record's length."
        )
    return pairs[np.unique(np.linspace(0, len(pairs) - 1, count).round().astype(int))]


def _random_walk(
    data: Dataset, past: np.ndarray, lead: float, in_log: bool, wrap: tuple[float, float] | None
) -> np.ndarray:
    """Quantiles of a walk with no drift from the last value, as restless as the past."""
    past, size = np.log(past) if in_log else past, len(past)
    moves = shortest(np.diff(past)[None], [wrap])[0]
    linked = (np.diff(path_numbers(data.offsets)[:size]) == 0) & np.isfinite(moves)
    variance = (moves[linked] ** 2).sum() / np.diff(data.clock()[:size])[linked].sum()
    quantiles = past[-1] + np.sqrt(variance * lead) * ndtri(_SHARES)
    return np.exp(quantiles) if in_log else quantiles


def _score(quantiles: np.ndarray, actual: float, wrap: tuple[float, float] | None) -> float:
    """E |X − y| − ½ E |X − X′|, with an angle's distances taken the short way round."""
    misses, spreads = (
        np.abs(shortest((quantiles - other)[None], [wrap])).mean()
        for other in (actual, quantiles[:, None])
    )
    return float(misses - spreads / 2)
