"""The addition that would help a fit most, found by fitting each."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from koopcore.cautions import Remedy
from koopcore.diagnostics.moves import about_residuals
from koopcore.errors import InputError
from koopcore.fitting.result import FitResult
from koopcore.models.additions import ADDITIONS
from koopcore.models.model import Model, redeclared
from koopcore.numerics import small_matrices
from koopcore.operators.pairs import count_pairs
from koopcore.parallel import Progress, work_limit
from koopcore.selection.discovery import prices
from koopcore.selection.discovery.budget import ONE_FIT
from koopcore.selection.discovery.candidate import passed
from koopcore.selection.discovery.changes import with_one_more
from koopcore.selection.discovery.discover import part_to_search, period_for
from koopcore.selection.discovery.rough import BREAKDOWNS, rough_fit, spent_noises

# The warnings that an addition may answer.
_ANSWERED = ("autocorrelated", "clustered", "wrong-law")


@dataclass(frozen=True)
class Trial:
    """The `model` with the addition `name`: its `gain` in log-likelihood, the `price` that it has
    to earn, and whether it then `passes` the checks."""

    name: str
    model: Model
    params: dict[str, float]
    spent: dict[str, float]
    gain: float
    price: float
    passes: bool

    @property
    def helps(self) -> bool:
        return self.gain > self.price

    @property
    def remedy(self) -> Remedy:
        """With the values found, from which its fit is quick and ends in the same place."""
        model = self.model
        label = f"Allow for {ADDITIONS[self.name].title.lower()}"
        if self.name == "season" and model.extras.harmonics > 1:
            label = "Give the season another harmonic"
        settings = {"additions": model.additions, "start": self.params}
        more: dict[str, Any] = (
            {"harmonics": model.extras.harmonics} if self.name == "season" else {}
        )
        more |= {"fixed": self.spent} if self.spent else {}
        return Remedy(f"{label} (+{self.gain:,.0f})", settings | more)


def may_need_addition(result: FitResult) -> bool:
    return any(warning.code in _ANSWERED for warning in result.warnings)


@small_matrices()
def try_additions(result: FitResult, progress: Progress | None = None) -> list[Trial]:
    """Each that the model lacks and that can be fitted, from the one that helps most."""
    model, fixed = result.model, result.options["fixed"]
    data = part_to_search(result.data.only(*result.data.seen_as(model.readable)))
    period = model.extras.period or period_for(data, None)
    choices = list(with_one_more(model.extras, list(ADDITIONS), period, data.dt))
    count = count_pairs(data, 1)
    # An addition that the fit held at nothing could not grow from there.
    idle = {
        p.role
        for p in model.described.values()
        if p.power is not None and not result.params[p.name]
    }
    values = {
        name: value
        for name, value in result.params.items()
        if model.described[name].role not in idle
    }
    try:
        with work_limit(ONE_FIT):
            before = rough_fit(data, model, values, -math.inf, fixed)
    except BREAKDOWNS:
        raise InputError("The model could not be fitted again, so no addition was tried.") from None
    base, trials = before.log_likelihood(across_gaps=False), list[Trial]()
    for done, (name, extras) in enumerate(choices):
        if progress:
            progress(done, len(choices))
        with suppress(*BREAKDOWNS), work_limit(ONE_FIT):
            richer = redeclared(model, extras=extras)
            if not fixed.keys() <= {*richer.parameters}:
                continue
            price = prices.of_additions(richer, count) - prices.of_additions(model, count)
            estimate = rough_fit(data, richer, values, base + price, fixed)
            faults = [caution.code for caution in about_residuals(data, estimate, estimate)]
            gain = estimate.log_likelihood(across_gaps=False) - base
            spent = spent_noises(estimate)
            params = {
                k: v for k, v in richer.named(estimate.theta).items() if k not in fixed | spent
            }
            trials.append(
                Trial(name, richer, params, spent, gain, price, all(passed(faults).values()))
            )
    return sorted(trials, key=lambda trial: trial.price - trial.gain)
