"""What a fit's basis tells of the slow dynamics, as sentences and tables."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from koopcore.analysis.markov import check_markov
from koopcore.analysis.metastable import Metastable, metastable
from koopcore.analysis.projection import projection_of
from koopcore.analysis.spectrum import Spectrum, spectrum
from koopcore.errors import InputError
from koopcore.fitting.result import FitResult
from koopcore.notation import number
from koopcore.selection.score import score_of

_MOST_MODES = 6


@dataclass(frozen=True)
class SetsAsked:
    """The arguments of `metastable`."""

    sets: int | None = None
    between: tuple[int, int] | None = None


def _short(value: float) -> str:
    return number(float(f"{value:.3g}"))


def modes_table(modes: Spectrum) -> pd.DataFrame:
    """The slowest modes after the constant. A complex pair has one row."""
    rows = []
    for k, rate in list(enumerate(modes.data.rates))[1:_MOST_MODES]:
        if rate.imag >= 0 and rate.real < 0:
            error = modes.rate_errors[k] / rate.real**2
            row = {"Mode": str(k + 1), "Lasts": number(-1 / rate.real, error)}
            row["Std. error"] = number(error, error)
            row["Turns every"] = _short(2 * np.pi / rate.imag) if rate.imag else ""
            row["Lasts in the model"] = _short(-1 / modes.model.rates[k].real)
            rows.append(row | {"Noise": "yes" if modes.noise[k] else ""})
    return pd.DataFrame(rows)


def sets_table(sets: Metastable) -> pd.DataFrame:
    """A row to a set. Each cell has the data's figure, and the model's in brackets."""
    table = sets.table().set_index("Set").drop(columns="From").map(_short)
    data, model = table.iloc[::2], table.iloc[1::2]
    return (data + " (" + model + ")").replace("– (–)", "").reset_index().astype(str)


def slow_dynamics(result: FitResult, asked: SetsAsked) -> Iterator[Any]:
    """Sentences, tables, and the results behind them. What cannot be had gives its reason."""

    def score() -> Iterator[Any]:
        yield str(score_of(projection_of(result)))

    def modes() -> Iterator[Any]:
        compared = spectrum(result)
        yield from (
            f"Do the model and the data relax alike? {compared.answer}",
            modes_table(compared),
        )
        yield from (compared, *compared.warnings)

    def markov() -> Iterator[Any]:
        compared = check_markov(result)
        yield from (compared.verdict, compared)

    def sets() -> Iterator[Any]:
        compared = metastable(result, asked.sets, asked.between)
        yield "Metastable sets, with the model's figures in brackets:"
        yield from (sets_table(compared), compared, *compared.warnings)

    parts: tuple[Callable[[], Iterator[Any]], ...] = score, modes, markov, sets
    for part in parts:
        try:
            yield from part()
        except InputError as error:
            yield str(error)
