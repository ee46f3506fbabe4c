"""The result of a fit: estimates, how far to trust them, and how they were made."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import pandas as pd

from koopcore._version import __version__
from koopcore.cautions import Caution
from koopcore.data.dataset import Dataset
from koopcore.data.timeline import step_text
from koopcore.errors import InputError
from koopcore.estimation.estimate import Estimate, Settings
from koopcore.estimation.matching import usual_delays
from koopcore.estimation.mismatch import Mismatch
from koopcore.estimation.search.model_space import ModelSpace, space_for
from koopcore.estimation.uncertainty.alternative import Alternative
from koopcore.estimation.uncertainty.intervals import intervals
from koopcore.estimation.uncertainty.profile import Profile
from koopcore.estimation.uncertainty.scan import Scan
from koopcore.fitting.derived import Derived, derived
from koopcore.fitting.methods import estimate, prepare_search, reference_for
from koopcore.likelihood.estimate import LikelihoodEstimate, filter_for, likelihood_of, maximised
from koopcore.likelihood.filter import Filter
from koopcore.likelihood.readings import Readings
from koopcore.likelihood.smoother import Smoothed, smooth
from koopcore.likelihood.summed.ladder import QuasiEstimate
from koopcore.memo import cached_property
from koopcore.models.description import declaration, equation_text
from koopcore.models.model import Model
from koopcore.models.units import parameter_units
from koopcore.notation import number, span
from koopcore.numerics import small_matrices

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """Mappings are by parameter name, and matrices follow `model.parameters`.

    A standard error is 0 for a fixed parameter, and NaN where none can be had; `warnings` then
    says why. `warnings` is empty when nothing is in doubt, and `notes` say what was chosen.
    `n` and `j` are those really used, and None where the method has none.
    """

    model: Model
    method: str
    params: dict[str, float]
    stderr: dict[str, float]
    covariance: np.ndarray
    warnings: list[Caution]
    notes: list[str]
    converged: bool
    objective: float
    pairs: int
    n: int | None
    j: int | None
    data: Dataset
    _settings: Settings = field(kw_only=True)
    _minimum: np.ndarray = field(kw_only=True)
    _held: dict[str, float] = field(kw_only=True)
    _profiles: tuple[Profile | Alternative | Scan, ...] = field(kw_only=True, default=())
    _debias: bool = field(kw_only=True)
    _bootstrap: tuple[int, int] = field(kw_only=True)
    # With any additions that an operator fit ignored, and the values given to their parameters.
    _asked: Model = field(kw_only=True)
    _asked_settings: Settings = field(kw_only=True)
    # The basis on which the data's operator is shown, where the fit itself has none.
    _shown_on: Settings | None = field(kw_only=True, default=None)
    _checked: bool = field(kw_only=True, default=True)

    @property
    def theta(self) -> np.ndarray:
        """The estimates in the order of `model.parameters`."""
        return np.array(list(self.params.values()))

    def interval(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Confidence intervals within the parameters' bounds. An open end is infinite.

        They allow for a short record's bias, whether or not `debias` took it out of the estimate.
        """
        ends = self._usual_ends if level == 0.95 else self._ends(level)
        return dict(zip(self.params, map(tuple, ends.tolist()), strict=True))

    def _ends(self, level: float) -> np.ndarray:
        on_basis = bool(self._settings.method.kind)
        return intervals(
            self.data,
            space_of(self),
            self._minimum,
            self.covariance,
            level,
            on_basis,
            self._profiles,
        )

    @cached_property
    def _usual_ends(self) -> np.ndarray:
        return self._ends(0.95)

    def derive(self, formula: str) -> Derived:
        """A formula in the parameters, such as "beta/gamma", with its error and intervals."""
        return derived(formula, self.params, self.covariance, self.interval)

    @property
    def correlation(self) -> np.ndarray:
        """NaN for a parameter that is fixed or has no error bar."""
        errors = np.array(list(self.stderr.values()))
        errors[errors == 0] = np.nan
        return np.clip(self.covariance / np.outer(errors, errors), -1, 1)

    @cached_property
    def units(self) -> dict[str, str]:
        """Each parameter's unit, or "" if it has none or the data's units are unknown."""
        data, model = self.data, self.model
        seen = data.seen_as(model.readable)
        units = [seen[name].unit if name in seen else "" for name in model.variables]
        with small_matrices():
            space = space_of(self)
            return parameter_units(
                model, self.theta, space.probes, units, data.time_unit, space.times
            )

    @cached_property
    @small_matrices()
    def log_likelihood(self) -> float:
        """Given the first value of each series. It is Gaussian by `quasi`, and NaN by an operator
        fit."""
        return math.nan if self._settings.method.kind else workings(self).log_likelihood()

    @property
    def aic(self) -> float:
        """Akaike's criterion. Neither a fixed parameter counts, nor one of an idle addition."""
        return 2 * self._fitted - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's criterion, on the number of `pairs`."""
        return math.log(self.pairs) * self._fitted - 2 * self.log_likelihood

    @property
    def _fitted(self) -> int:
        scanned = sum(isinstance(profile, Scan) for profile in self._profiles)
        return len(self.params) - len(self._held) + scanned

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """A row to a parameter. Its `attrs` hold the log-likelihood, AIC and BIC."""
        low, high = zip(*self.interval(level).values(), strict=True)
        columns = {"estimate": self.theta, "stderr": [*self.stderr.values()]}
        columns |= {"low": low, "high": high, "unit": [*self.units.values()]}
        table = pd.DataFrame(columns, pd.Index([*self.params], name="parameter"))
        table.attrs = self._scores
        return table

    @property
    def _scores(self) -> dict[str, float]:
        return {"log_likelihood": self.log_likelihood, "aic": self.aic, "bic": self.bic}

    @cached_property
    @small_matrices()
    def smoothed(self) -> Smoothed:
        """What the additions and any hidden variable were at each value, given the whole record."""
        return smooth(filter_of(self), self.theta)

    @property
    def options(self) -> dict[str, Any]:
        """The arguments for `fit` that give this result again."""
        settings = self._settings
        options: dict[str, Any] = {"method": self.method, "n": settings.n}
        if settings.method.kind:
            basis = settings.basis
            options |= {"basis": basis.family, "n": basis.n, "j": settings.j}
            options |= {"truncation": settings.truncation}
            options |= {"width": basis.width, "placement": basis.placement}
            if basis.centres:
                options["centres"] = [list(c) if len(c) > 1 else c[0] for c in basis.centres]
            seen = self.data.seen_as(self.model.readable)
            if settings.delays or usual_delays(seen, self._asked):
                options["delays"] = settings.delays
        options |= {
            "lag": settings.lag,
            "start": dict(settings.start),
            "fixed": dict(settings.fixed),
            "debias": self._debias,
        }
        options |= {} if self._checked else {"check": False}
        return options | dict(zip(("bootstrap", "seed"), self._bootstrap, strict=True))

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON types only: None stands for NaN and for an infinite limit."""
        model, data = self.model, self.data
        record = {
            "format_version": FORMAT_VERSION,
            "koopcore_version": __version__,
            "model": declaration(model),
            "data": {
                key: getattr(data, key) for key in ("name", "unit", "dt", "time_unit", "notes")
            }
            | {"values": len(data.values), "paths": len(data.offsets) - 1}
            | ({"variables": {c.name: c.title for c in data.columns}} if data.variables else {})
            | ({"inputs": {c.name: c.title for c in data.inputs.columns}} if data.inputs else {}),
            "options": self.options,
            "interval": self.interval(0.95),
            "correlation": self.correlation.tolist(),
        }
        for key in ("method", "params", "stderr", "units", "warnings", "notes", "converged"):
            record[key] = getattr(self, key)
        record |= self._scores
        record |= {"objective": self.objective, "pairs": self.pairs, "n": self.n, "j": self.j}
        return plain_json(record)

    def __repr__(self) -> str:
        rows = [("", "estimate", "std. error", "95% interval", "")]
        for name, ends in self.interval(0.95).items():
            error = self.stderr[name]
            spread = number(error, error), span(self.params[name], error, ends)
            if not error > 0:
                spread = ("fixed", "") if error == 0 else ("none", spread[1] * (ends[0] < ends[1]))
            rows.append((name, number(self.params[name], error), *spread, self.units[name]))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            f"{self.model.title}: {equation_text(self.model)}",
            f"Method {self.method}, {self.pairs:,} pairs, dt = "
            + step_text(self.data.dt, self.data.time_unit),
            "",
            *("  ".join(map(str.ljust, row, widths)) for row in rows),
            *([f"\n{scores_text(self)}"] if math.isfinite(self.log_likelihood) else []),
            "",
            *(
                f"Note: {note}"
                for note in dict.fromkeys((*self.data.notes, *self.notes))
                if note not in self.warnings
            ),
            *(f"Warning: {warning}" for warning in self.warnings),
        ]
        return "\n".join(line.rstrip() for line in lines).rstrip()


def scores_text(result: FitResult) -> str:
    return "Log-likelihood {log_likelihood:,.2f}, AIC {aic:,.2f}, BIC {bic:,.2f}".format(
        **result._scores
    )


def workings(result: FitResult) -> Estimate:
    """The objective and the search behind a result. Kept out of it, so that a result pickles."""
    return estimate(result.data, result.model, result._settings)


def mismatch_of(result: FitResult) -> Mismatch:
    if not result._settings.method.kind:
        raise InputError(f"A {result.method} fit has no EDMD matrix. Fit with method='frobenius'.")
    return cast(Mismatch, workings(result).objective)


def reference_of(result: FitResult) -> QuasiEstimate | LikelihoodEstimate:
    return cast(
        QuasiEstimate | LikelihoodEstimate,
        estimate(result.data, result.model, reference_for(result._settings)),
    )


def likelihood_behind(result: FitResult) -> LikelihoodEstimate:
    """For a model that is not simple: the fit itself, or the likelihood at an operator fit."""
    if not result._settings.method.kind:
        return cast(LikelihoodEstimate, workings(result))
    space = space_for(result.data, result.model, result._held, reference_for(result._settings).lag)
    return maximised(likelihood_of(space, filter_for(space), result.params), result.theta)


def filter_of(result: FitResult) -> Filter:
    """The Gaussian filter that suits a result, whatever method made it."""
    model, fitted = result.model, workings(result)
    data, space = (
        result.data.only(*result.data.seen_as(model.readable)),
        model.state_space(result._held),
    )
    readings = Readings.in_turn(data, space)
    if isinstance(fitted, LikelihoodEstimate) and not fitted.space.is_simple:
        return fitted.filter.reading(readings)
    return Filter(space, readings).suited(result.theta)


def soundest(results: Mapping[str, FitResult]) -> str:
    """The first fit with the fewest warnings of its own. If all have some, a reference first."""
    shared = set.intersection(*(set(result.warnings) for result in results.values()))

    def doubt(label: str) -> tuple[int, bool]:
        unshared = set(results[label].warnings) - shared
        return len(unshared), bool(unshared and results[label]._settings.method.kind)

    return min(results, key=doubt)


def space_of(result: FitResult) -> ModelSpace:
    """The parameters and the data's summary, which cost no second search if `result` travelled."""
    data, model, settings = result.data, result.model, result._settings
    if settings.delays:
        return space_for(data, model, result._held, reference_for(settings).lag)
    if settings.method.kind:
        return prepare_search(data, model, settings)[0]
    return space_for(data, model, result._held, settings.lag)


def plain_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: plain_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_json(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        return str.__str__(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value
