"""Forecasts in words and as CSV."""

import math
from collections.abc import Sequence
from typing import TypeVar

import pandas as pd

from koopcore.analysis.forecast import Forecast, duration
from koopcore.analysis.passage import Passage
from koopcore.analysis.question import SCENARIOS
from koopcore.data.calendars import clock_text
from koopcore.io import spreadsheet_text

T = TypeVar("T")


def by_scenario(answers: Sequence[T]) -> list[tuple[str, T]]:
    """Each with the words that introduce it, which an only one does without."""
    labels = [f"{label}: " for label in SCENARIOS] if len(answers) > 1 else [""]
    return list(zip(labels, answers, strict=False))


def scenarios_csv(
    aheads: Sequence[Forecast], level: float | None = None, passages: Sequence[Passage] = ()
) -> str:
    """A row for each time of each forecast. If there are two, a column says which."""
    tables = [
        _table(ahead, level, passages[k] if passages else None) for k, ahead in enumerate(aheads)
    ]
    if len(tables) > 1:
        for label, table in zip(SCENARIOS, tables, strict=True):
            table.insert(0, "scenario", label)
    table = pd.concat(tables).fillna({"escaped": 0.0})
    # A quantile that has run away is an empty cell, since a spreadsheet takes -inf for a formula.
    return table.replace([-math.inf, math.inf], math.nan).to_csv(index=False, lineterminator="\n")


def _table(ahead: Forecast, level: float | None, passage: Passage | None) -> pd.DataFrame:
    table = ahead.table(level)
    if passage:
        table[f"chance of having reached {passage.level:.12g}"] = passage.probability(ahead.times)
    if ahead.dates is not None and ahead.dates.dtype.kind == "m":
        table["time"] = list(map(clock_text, ahead.dates))
    table["variable"], table["unit"] = spreadsheet_text(ahead.title), spreadsheet_text(ahead.unit)
    return table


def _percent(chance: float) -> str:
    if 0.001 <= chance <= 0.999:
        return f"{chance:.0%}" if 0.095 < chance < 0.985 else f"{chance:.1%}"
    return "under 0.1%" if chance < 0.5 else "over 99.9%"


def about_level(ahead: Forecast, level: float) -> str:
    above, below = (ahead.probability(**{side: level})[-1] for side in ("above", "below"))
    value = f"{level:.12g} {ahead.unit}".strip()
    return (
        f"The chance of being above {value} then is {_percent(above)}, "
        f"and below it {_percent(below)}."
    )


def about_arrival(passage: Passage, horizon: float) -> str:
    chance = passage.probability(horizon)
    said = (
        f"{chance:.1e}" if 1e-12 < chance < 0.001 and not passage.error > 1e-3 else _percent(chance)
    )
    within = (
        f" The chance of getting there within {duration(horizon, passage.time_unit)} is {said}."
    )
    return passage.summary() + within * (passage.ever > 0)
