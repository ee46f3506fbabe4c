"""One model of the search: fitted, scored, checked, and simulated to see whether it runs away."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.diagnostics.moves import about_residuals
from koopcore.dynamics.paths import Walk
from koopcore.dynamics.rates import local_rates
from koopcore.errors import InputError
from koopcore.estimation.estimate import Estimate
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.search.start import with_additions
from koopcore.fitting.methods import estimate_afresh, settings_for
from koopcore.likelihood.estimate import ROUGH, filter_for, from_best_start, likelihood_of, settled
from koopcore.likelihood.filter import is_branching
from koopcore.models.model import Model
from koopcore.numerics import small_matrices
from koopcore.operators.joint import Joint, joint_summary
from koopcore.parallel import time_limit

# The warning that each check gives when it fails.
CHECKS = {"memory": "autocorrelated", "tails": "wrong-law", "clustering": "clustered"}
_PATHS, _SUBSTEPS = 128, 600


def passed(faults: Iterable[str]) -> dict[str, bool]:
    """Whether each check passes, given the codes of a fit's warnings."""
    codes = set(faults)
    return {name: not {code, "unchecked"} & codes for name, code in CHECKS.items()}


@dataclass(frozen=True)
class Candidate:
    """`score` is the log-likelihood less the `price` of the model's parts, so higher is better.

    `terms` counts those of the drift, and `faults` are the codes of its residuals' warnings. One
    that could not be fitted has NaN scores, and `remark` says why.
    """

    model: Model
    terms: int
    price: float
    params: dict[str, float] = field(default_factory=dict)
    log_likelihood: float = math.nan
    faults: tuple[str, ...] = ("unchecked",)
    stable: bool = False
    remark: str = ""
    # Of processor time.
    seconds: float = field(default=0.0, compare=False)

    @property
    def score(self) -> float:
        return self.log_likelihood - self.price

    @property
    def fitted(self) -> bool:
        return math.isfinite(self.log_likelihood)

    @property
    def checks(self) -> dict[str, bool]:
        return passed(self.faults)

    @property
    def passes(self) -> bool:
        return all(self.checks.values())

    @property
    def rank(self) -> tuple[bool, bool, bool, float]:
        """Lowest first: a stable model, then one that passes, then the score."""
        return not self.fitted, not self.stable, not self.passes, -self.score if self.fitted else 0


def assessed(
    data: Dataset, blank: Candidate, values: Mapping[str, float], seconds: float = math.inf
) -> Candidate:
    """`blank`, fitted to `data` from these starting values, as far as the time allows."""
    began = time.thread_time()
    with time_limit(seconds):
        return replace(_assessed(data, blank, values), seconds=time.thread_time() - began)


@small_matrices()
def _assessed(data: Dataset, blank: Candidate, values: Mapping[str, float]) -> Candidate:
    model, summary = blank.model, joint_summary(data)
    try:
        found = _estimate(summary, model, values)
        total = found.log_likelihood(across_gaps=False)
        if not math.isfinite(total):
            return replace(blank, remark="Its predictions overflow or are undefined on this data.")
        if not math.isfinite(found.unsettled):  # Too few polynomials can flatter it by hundreds.
            return replace(blank, remark="Its numerics did not settle at this step size.")
        cautions = about_residuals(data, found, found)
        faults = tuple(caution.code for caution in cautions)
        params = model.named(found.theta)
        stable = not runs_away(summary, model.without(), params)
    except InputError as error:
        return replace(blank, remark=str(error))
    except (ArithmeticError, ValueError):  # NumPy's LinAlgError is one.
        return replace(blank, remark="Its fit broke down numerically on this data.")
    remarks = {
        "It runs away when simulated.": not stable,
        "Not converged, so its score may be too low.": not found.optimum.converged,
    }
    remark = " ".join(text for text, applies in remarks.items() if applies)
    return Candidate(model, blank.terms, blank.price, params, total, faults, stable, remark)


def _estimate(summary: Joint, model: Model, values: Mapping[str, float]) -> Estimate:
    given = {name: values[name] for name in model.parameters if name in values}
    if model.is_simple:  # Its moments are exact, where the Gaussian closure could invent a term.
        flat = summary.data.only("x", flat=True)
        return estimate_afresh(flat, model, settings_for(model, start=given))
    starts = [np.array([given.get(name, 0.0) for name in model.parameters])]
    space = ModelSpace(model, summary, {})
    new = [name for name, own in model.added.items() if not given.keys() >= {*own}]
    if any(model.alone[name].hides for name in new):
        # Those with branches only reshape the noise. The rest take some over, and alter rates.
        if not all(is_branching(model.alone[name]) for name in new):
            given = {
                name: given[name] for name in given if model.described[name].role in model.added
            }
        starts = with_additions(space.holding(given), starts[0])
    objective = likelihood_of(space, filter_for(space).suited(starts[0]))
    return replace(settled(from_best_start(objective, np.array(starts)), ROUGH), unsettled=0.0)


@small_matrices()
def runs_away(summary: Joint, model: Model, params: Mapping[str, float]) -> bool:
    """Whether any of some paths blows up. They start all over the data, and a little beyond it."""
    if model.preserves_polynomials or all(model.wraps):
        return False
    theta, x = np.array([params[name] for name in model.parameters]), summary.scattered.x
    ends = x[:, [*x.argmin(axis=1), *x.argmax(axis=1)]]
    centre, (low, high) = x.mean(axis=1, keepdims=True), np.array(model.domains).T[..., None]
    beyond = centre + 1.15 * (ends - centre)
    beyond = np.where((low < beyond) & (beyond < high), beyond, ends)
    starts = np.hstack([summary.scattered.some(_PATHS).x, np.tile(beyond, 8)])
    rate = np.nanmax(local_rates(model.terms, starts, theta, summary.probes[1][0]))
    span = min(summary.count * summary.mean_step, 0.3 * _SUBSTEPS / rate)

    def blows_up(substeps: int) -> bool:
        walk = Walk(model, theta, "splitting", substeps, np.random.default_rng(0))
        distances = np.abs(walk.states(starts, np.array([span]))[-1] - centre)
        return not (distances < 1e9 * np.ptp(x, axis=1, keepdims=True)).all()

    # Long substeps are quick, and err only by blowing up themselves.
    return blows_up(_SUBSTEPS // 4) and blows_up(_SUBSTEPS)
