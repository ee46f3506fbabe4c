"""`fit_each`: a fit of each series of a data set, beside the fit of them all."""

from concurrent.futures import Executor
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from koopcore.data.dataset import Dataset
from koopcore.data.remarks import Remarks, counted, quoted
from koopcore.data.timeline import path_numbers
from koopcore.errors import InputError
from koopcore.estimation.uncertainty.constancy import SIGNIFICANCE, adjusted, p_of_scatter, p_text
from koopcore.fitting.fit import fit
from koopcore.fitting.measurements import with_named_inputs
from koopcore.fitting.parts import Parts, fit_parts, require_options
from koopcore.fitting.result import FitResult
from koopcore.memo import cached_property
from koopcore.models.catalogue import as_model
from koopcore.models.model import Model
from koopcore.notation import listing, symbol
from koopcore.parallel import Progress


@dataclass(frozen=True, eq=False, repr=False)
class EachFit(Parts):
    """A fit for each of `data.labels`, and the `pooled` fit of them all, if one can be made."""

    data: Dataset
    pooled: FitResult | None
    notes: list[str]
    options: dict[str, Any] = field(kw_only=True)

    @cached_property
    def p_values(self) -> dict[str, float]:
        """By parameter, the chance of so wide a scatter if all series shared its value.

        They allow for the number of parameters, and are NaN for one that cannot be compared.
        """
        columns = zip(self.estimates.T, self.cautious_errors.T, strict=True)
        return self.model.named(adjusted(np.array([p_of_scatter(*each) for each in columns])))

    @property
    def differs(self) -> dict[str, bool]:
        """By parameter, whether the series truly differ in it."""
        return {name: p_value < SIGNIFICANCE for name, p_value in self.p_values.items()}

    def table(self) -> pd.DataFrame:
        """A row to a series. A value that a series cannot show is NaN."""
        return self._table(pd.Index(self.data.labels, name="series"))

    def result(self, series: str | int) -> FitResult:
        """The whole result of one series, by its label or its position."""
        labels = self.data.labels
        if series in labels:
            series = labels.index(str(series))
        if not (isinstance(series, int | np.integer) and 0 <= series < len(labels)):
            raise InputError(
                f"There is no series {quoted(series)}. Give a label, such as {quoted(labels[0])}."
            )
        rows = self.data.series[series : series + 2].tolist()
        return fit(self.data.between(*rows), self.model, **self.options)

    def summary(self) -> str:
        tested = {name: p for name, p in self.p_values.items() if not np.isnan(p)}
        if not tested:
            return "Fewer than two series have error bars, so they cannot be compared."
        differing = [
            f"{symbol(name)} ({p_text(p)})" for name, p in tested.items() if self.differs[name]
        ]
        untested = self._about_untested(self.p_values, "series")
        if not differing:
            least = p_text(min(tested.values()))
            return f"The series differ no more than chance allows ({least}).{untested}"
        alike = [symbol(name) for name in tested if not self.differs[name]]
        rest = f" In {listing(alike)} they differ no more than chance allows." if alike else ""
        return f"The series truly differ in {listing(differing)}.{rest}{untested}"

    def __repr__(self) -> str:
        table = self.table().iloc[:, : len(self.model.parameters)]
        text = table.to_string(max_rows=20, na_rep="", float_format="{:.4g}".format)
        return "\n".join([text, "", self.summary(), *(f"Note: {note}" for note in self.notes)])


def fit_each(
    data: Dataset,
    model: Model | str,
    method: str = "quasi",
    *,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> EachFit:
    """Fit `model` to each series of `data` by itself, with any of `fit`'s `options`.

    A series that cannot be fitted has the reason among its warnings, and costs the others nothing.
    The fits run on `executor`, or else on every core, and report to `progress(done, total)`.
    """
    data = data if isinstance(data, Dataset) else Dataset(data)
    model = with_named_inputs(data, as_model(model))
    options["method"] = method
    require_options(data, model, options)
    series = [data.between(first, end) for first, end in pairwise(data.series.tolist())]
    parts = fit_parts(series, model, options, executor, progress)
    fitted = np.array([part.pairs > 0 for part in parts])
    notes = []
    if not fitted.all():
        first = int(fitted.argmin())
        reason = parts[first].warnings[0].partition(". ")[0].rstrip(".")
        notes.append(
            f"{(~fitted).sum():,} of the {len(parts):,} series could not be fitted, such as "
            f"{quoted(data.labels[first])}. {reason}."
        )
    if doubted := sum(bool(part.warnings and part.pairs) for part in parts):
        notes.append(f"Of the {counted(fitted.sum(), 'fit')}, {doubted:,} came with warnings.")
    pooled, remarks = _pooled(data, model, options | {"executor": executor}, fitted)
    return EachFit(model, parts, data, pooled, notes + remarks, options=options)


def _pooled(
    data: Dataset, model: Model, options: dict[str, Any], fitted: np.ndarray
) -> tuple[FitResult | None, list[str]]:
    """Of every series or, if the model refuses some, of those that it could fit alone."""
    try:
        return fit(data, model, **options), []
    except InputError as error:
        if fitted.all() or not fitted.any():
            return None, [f"There is no pooled fit. {error}"]
    line = data.timeline().rows(np.flatnonzero(fitted[path_numbers(data.series)]))
    rest = Dataset.from_timeline(line, Remarks(), columns=data.columns)
    pooled, remarks = _pooled(rest, model, options, fitted[fitted])
    return pooled, remarks or ["The pooled fit leaves out the series that could not be fitted."]
