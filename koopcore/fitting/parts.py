"""Fits of one model to many parts of a data set: its series, or windows of its time."""

import inspect
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from koopcore.cautions import Caution
from koopcore.data.dataset import Dataset
from koopcore.errors import InputError, require_choice
from koopcore.estimation.uncertainty.reversion import Reversion
from koopcore.estimation.uncertainty.student import VALUES_PER_DEGREE, student_quantiles
from koopcore.fitting.fit import fit
from koopcore.fitting.methods import settings_for, settings_on
from koopcore.fitting.result import FitResult, space_of
from koopcore.memo import cached_property
from koopcore.models.model import Model
from koopcore.notation import listing, symbol
from koopcore.numerics import small_matrices
from koopcore.parallel import Inline, Progress, WorkerLost, completed, heartbeat

# Enough for a smooth progress bar. Each task declares the model again in its own process.
_MOST_TASKS = 24
# The share of the fitted parts that must show a parameter for it to be tested.
_MOSTLY = 0.8
# For a drift's error, which rests on squares of products of two normal variates.
_PAIRS_PER_DEGREE = 4.0
_Z_95 = float(ndtri(0.975))


class Part(NamedTuple):
    """One fit. `numbers` is (parameters, 4): the estimate, its error and its 95% interval.

    A fit that could not be made has NaN throughout, and its reason as a warning.
    """

    numbers: np.ndarray
    pairs: int
    warnings: tuple[Caution, ...]

    @classmethod
    def failed(cls, model: Model, reason: object) -> "Part":
        return cls(
            np.full((len(model.parameters), 4), np.nan), 0, (Caution(str(reason), "failed"),)
        )

    @classmethod
    def of(cls, result: FitResult, model: Model) -> "Part":
        """A value that this part of the data does not show is NaN, whatever the search ended on."""
        numbers = np.full((len(model.parameters), 4), np.nan)
        guessed = _guessed_levels(result)
        for k, (name, ends) in enumerate(result.interval().items()):
            shown = _is_shown(result.stderr[name], ends, model.bounds[name]) and not guessed[k]
            if shown and result.converged:
                row = result.params[name], result.stderr[name], *ends
                numbers[model.parameters.index(name)] = row
        return cls(numbers, result.pairs, tuple(result.warnings))


@small_matrices()
def _guessed_levels(result: FitResult) -> np.ndarray:
    """Those that the data neither reaches nor shows any sign of settling toward."""
    if all(warning.code != "no-reversion" for warning in result.warnings):
        return np.zeros(len(result.params), bool)
    return Reversion(result.data, space_of(result), result.theta).unreached_levels


def _is_shown(error: float, ends: tuple[float, float], bounds: tuple[float, float]) -> bool:
    """Not if its interval is all that the model allows, or is open and has no error with it."""
    return ends != bounds and not (np.isnan(error) and np.isinf(ends).any())


def require_options(data: Dataset, model: Model, options: Mapping[str, Any]) -> None:
    """Refuse at once what `fit` would refuse of every part."""
    for name in options:
        require_choice("option", name, list(inspect.signature(fit).parameters)[2:])
    shared = inspect.signature(settings_for).parameters
    settings = {name: value for name, value in options.items() if name in shared}
    settings_on(data.seen_as(model.readable), model, **settings)


def attempted(model: Model, make: Callable[[], FitResult]) -> Part:
    heartbeat()
    try:
        return Part.of(make(), model)
    except InputError as error:
        return Part.failed(model, error)
    except (ArithmeticError, LookupError, ValueError):  # One odd part must not cost the others.
        logging.getLogger("koopcore").exception("The fit of one part failed")
        return Part.failed(model, "The fit failed, through a fault in koopcore. See the log.")


def _fit_batch(parts: Sequence[Dataset], model: Model, options: Mapping[str, Any]) -> list[Part]:
    return [attempted(model, partial(fit, part, model, **options)) for part in parts]


def fit_parts(
    parts: Sequence[Dataset],
    model: Model,
    options: Mapping[str, Any],
    executor: Executor | None,
    progress: Progress | None,
) -> list[Part]:
    """Each by `fit` and by itself, so the results do not depend on the executor."""
    batches = np.array_split(np.arange(len(parts)), min(len(parts), _MOST_TASKS))
    options = {**options, "executor": Inline()}  # For any bootstrap, which is already in a worker.
    tasks = [([parts[k] for k in batch], model, options) for batch in batches]
    fitted: dict[int, list[Part]] = {}
    for index, future in completed(_fit_batch, tasks, executor, progress):
        try:
            fitted[index] = future.result()
        except WorkerLost as error:
            fitted[index] = [Part.failed(model, error)] * len(batches[index])
    return [part for index in sorted(fitted) for part in fitted[index]]


@dataclass(frozen=True, eq=False, repr=False)
class Parts:
    """`estimates`, `errors`, `lows` and `highs` are (parts, parameters), with 95% intervals."""

    model: Model
    parts: Sequence[Part]

    @cached_property
    def _numbers(self) -> np.ndarray:
        return np.array([part.numbers for part in self.parts])

    @property
    def estimates(self) -> np.ndarray:
        return self._numbers[..., 0]

    @property
    def errors(self) -> np.ndarray:
        return self._numbers[..., 1]

    @property
    def lows(self) -> np.ndarray:
        return self._numbers[..., 2]

    @property
    def highs(self) -> np.ndarray:
        return self._numbers[..., 3]

    @property
    def pairs(self) -> np.ndarray:
        return np.array([part.pairs for part in self.parts])

    @property
    def cautious_errors(self) -> np.ndarray:
        """For a test, in which errors that are each a little too small would add up to an alarm.

        They are as wide as the intervals, which allow for a short record, and widened by Student's
        law, since a sandwich error from few pairs is itself noisy. A parameter that many parts
        cannot show has none: the parts that show it are those whose errors came out too small.
        """
        errors = np.fmax(self.errors, (self.highs - self.lows) / (2 * _Z_95))
        shown = ~np.isnan(self.estimates)
        errors[:, shown.sum(axis=0) < _MOSTLY * shown.any(axis=1).sum()] = np.nan
        in_drift = np.isin(self.model.parameters, self.model.drift_parameters)
        freedom = self.pairs[:, None] / np.where(in_drift, _PAIRS_PER_DEGREE, VALUES_PER_DEGREE)
        return errors * student_quantiles(np.maximum(freedom, 1), _Z_95) / _Z_95

    def _about_untested(self, p_values: Mapping[str, float], parts: str) -> str:
        """A sentence to follow a verdict, if blanks kept any parameter from its test."""
        blank = dict(zip(p_values, np.isnan(self.estimates).any(axis=0), strict=True))
        is_held = dict(zip(p_values, (self.errors == 0).any(axis=0), strict=True))
        names = [n for n, p in p_values.items() if np.isnan(p) and blank[n] and not is_held[n]]
        return f" Too few {parts} show {listing(map(symbol, names))} to tell." if names else ""

    def _table(self, index: pd.Index, more: Iterable[tuple[str, Any]] = ()) -> pd.DataFrame:
        names = self.model.parameters
        others: list[tuple[str, Any]] = [
            (f"{name}_stderr", self.errors[:, k]) for k, name in enumerate(names)
        ]
        for k, name in enumerate(names):
            others += [(f"{name}_low", self.lows[:, k]), (f"{name}_high", self.highs[:, k])]
        others += [*more, ("pairs", self.pairs)]
        others.append(("warnings", [" ".join(part.warnings) for part in self.parts]))
        columns = dict(zip(names, self.estimates.T, strict=True))
        for title, values in others:
            # No parameter's name ends in an underscore.
            columns[title + "_" * (title in columns)] = values
        return pd.DataFrame(columns, index)
