"""`find_break`: did the parameters change at some date, and if so when, and which?"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from koopcore.cautions import Caution
from koopcore.data.dataset import Dataset
from koopcore.data.remarks import Remarks
from koopcore.data.stamps import stamp_text, stamps_at
from koopcore.errors import InputError, require_callback, require_count
from koopcore.estimation.uncertainty.constancy import SIGNIFICANCE, p_text
from koopcore.fitting.break_test import REPLICATES, break_test
from koopcore.fitting.fit import fit
from koopcore.fitting.result import FitResult
from koopcore.models.model import Model
from koopcore.models.stepped import Stepped, stepped
from koopcore.notation import listing, number, symbol
from koopcore.numerics import small_matrices
from koopcore.parallel import Progress


@dataclass(frozen=True, eq=False, repr=False)
class Break:
    """The `constant` fit, and the chance of so strong a sign of a break if it were true.

    If something `changed`, `result` is the fit of the model in which the parameters that `moved`
    step at one `date`. Otherwise those are None or empty.
    """

    constant: FitResult
    p_value: float
    result: FitResult | None = None
    _stepped: Stepped | None = None

    @property
    def changed(self) -> bool:
        return self.result is not None

    @property
    def date(self) -> float | None:
        """As a formula's t counts: in years, for calendar dates."""
        return self.result.params[self._stepped.date] if self.result and self._stepped else None

    @property
    def interval(self) -> tuple[float, float] | None:
        """The date's, at 95%."""
        return self.result.interval()[self._stepped.date] if self.result and self._stepped else None

    @property
    def moved(self) -> dict[str, tuple[float, float]]:
        """Each parameter that stepped, with its values before and after."""
        if not (self.result and self._stepped):
            return {}
        values = self.result.params
        return {name: (values[name], values[after]) for name, after in self._stepped.after.items()}

    @property
    def stamps(self) -> np.ndarray | None:
        """The date and the ends of its interval, as the source would write them."""
        if self.date is None or self.interval is None:
            return None
        return stamps_at(self.constant.data, [self.date, *self.interval])

    @property
    def warnings(self) -> list[Caution]:
        """Those of the fit that stands. A model that is wrong in other ways can fake a break."""
        return (self.result or self.constant).warnings

    def names(self) -> dict[str, tuple[str, str]]:
        """For each of the model's parameters, the result's names for it before and after."""
        after = self._stepped.after if self._stepped else {}
        return {name: (name, after.get(name, name)) for name in self.constant.params}

    def table(self) -> pd.DataFrame:
        """A row to a parameter. One that did not move is the same on both sides."""
        fitted = self.result or self.constant
        rows = [
            {"before": fitted.params[before], "after": fitted.params[after]}
            | {"before_stderr": fitted.stderr[before], "after_stderr": fitted.stderr[after]}
            | {"moved": before != after}
            for before, after in self.names().values()
        ]
        return pd.DataFrame(rows, pd.Index(self.names(), name="parameter"))

    def summary(self) -> str:
        if self.result is None or self.stamps is None:
            return f"No: a constant model often shows as strong a break ({p_text(self.p_value)})."
        date, first, last = (stamp_text(self.constant.data, stamp) for stamp in self.stamps)
        values, errors = self.result.params, self.result.stderr
        moves = [
            f"{symbol(before)} went from {number(values[before], errors[before])} to "
            f"{number(values[after], errors[after])}"
            for before, after in self.names().values()
            if before != after
        ]
        # A simulation can only bound a chance that it never met.
        chance = p_text(self.p_value)
        chance = chance.replace("=", "≤") if self.p_value < 2 / (REPLICATES + 1) else chance
        return f"Yes, at {date} (95% interval {first} to {last}; {chance}): {listing(moves)}."

    def __repr__(self) -> str:
        return "\n".join([self.summary(), *(f"Warning: {warning}" for warning in self.warnings)])


@small_matrices()
def find_break(
    data: Dataset,
    model: Model | str,
    *,
    start: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Break:
    """Test whether the parameters of the drift and the diffusion step at some one date.

    The test simulates records from the constant fit with `seed`. `start` and `fixed` are as for
    `fit`, and a fixed parameter does not step.
    """
    seed = require_count("The seed", seed, 0)
    require_callback("progress", progress)
    constant = fit(data, model, start=start, fixed=fixed)
    names = [
        name
        for name, parameter in constant.model.described.items()
        if parameter.role in ("drift", "diffusion") and name not in constant._held
    ]
    if not names:
        raise InputError(
            "The drift and the diffusion have no free parameter that could change. Free one."
        )
    p_value, date = break_test(constant, names, seed, progress)
    if p_value > SIGNIFICANCE:
        return Break(constant, p_value)
    return Break(constant, p_value, *_with_fewest_steps(constant, names, date))


def _with_fewest_steps(
    constant: FitResult, names: list[str], date: float
) -> tuple[FitResult, Stepped]:
    """All step at first. Then the one with the least evident step is held constant, and so on."""
    data, fixed = constant.data, constant.options["fixed"]
    needed = ndtri(1 - SIGNIFICANCE / 2 / len(names))
    broken = stepped(constant.model, names)
    before, after = _on_each_side(constant, date)
    values = before | {broken.after[name]: after[name] for name in names} | {broken.date: date}

    def fitted(date_is_held: bool, check: bool = False) -> FitResult:
        held = fixed | ({broken.date: values[broken.date]} if date_is_held else {})
        start = {name: values[name] for name in broken.model.parameters if name not in held}
        return fit(data, broken.model, start=start, fixed=held, check=check)

    trial = fitted(date_is_held=False)
    while len(names) > 1:
        values |= trial.params if trial.converged else {}
        sizes = {name: _step_in_errors(trial, name, broken.after[name]) for name in names}
        if sizes[weakest := min(names, key=sizes.__getitem__)] > needed:
            break
        names = [name for name in names if name != weakest]
        broken = stepped(constant.model, names)
        trial = fitted(date_is_held=True)
    values |= trial.params if trial.converged else {}
    return fitted(date_is_held=False, check=True), broken


def _on_each_side(constant: FitResult, date: float) -> Sequence[dict[str, float]]:
    """Values to start from. The constant fit's can be far from both, as it strains to span them."""
    data, sides = constant.data, []
    if constant.model.initial:  # It cannot be entered midway.
        return [constant.params] * 2
    is_early = data.model_time(np.arange(len(data))) <= date
    for rows in map(np.flatnonzero, (is_early, ~is_early)):
        values = constant.params
        with suppress(InputError):
            line = data.timeline().window(rows)
            part = Dataset.from_timeline(line, Remarks(), columns=data.columns)
            side = fit(part, constant.model, fixed=constant._held, check=False)
            if side.converged and all(doubt.code != "at-bound" for doubt in side.warnings):
                values = side.params
        sides.append(values)
    return sides


def _step_in_errors(result: FitResult, before: str, after: str) -> float:
    """0 if it has no error, since the data then does not show it."""
    places = [result.model.parameters.index(name) for name in (before, after)]
    contrast = np.array([-1, 1])
    variance = contrast @ result.covariance[np.ix_(places, places)] @ contrast
    return float(np.nan_to_num(abs(contrast @ result.theta[places]) / np.sqrt(variance)))
