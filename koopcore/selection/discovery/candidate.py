"""One model of the search: fitted, scored, checked, and simulated to see whether it runs away."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.data.inputs import Forcing
from koopcore.diagnostics.moves import LEAST_NOISE, about_residuals
from koopcore.dynamics.paths import Walk
from koopcore.dynamics.rates import local_rates
from koopcore.errors import InputError
from koopcore.likelihood.estimate import LikelihoodEstimate
from koopcore.likelihood.filter import is_branching
from koopcore.models.model import Model, redeclared
from koopcore.models.parameter import REAL_LINE
from koopcore.numerics import small_matrices
from koopcore.operators.joint import Joint, joint_summary
from koopcore.parallel import work_limit
from koopcore.selection.discovery.diffusions import Noises, noises_of
from koopcore.selection.discovery.rough import BREAKDOWNS, rough_fit, spent_noises

# The warning that each check gives when it fails.
CHECKS = {
    "memory": "autocorrelated",
    "tails": "wrong-law",
    "clustering": "clustered",
    "drift": "wrong-drift",
    "diffusion": "wrong-diffusion",
}
_PATHS, _SUBSTEPS = 128, 600
# The work of building a model, for each variable, seen or hidden.
_SETUP = 0.04
# The errors of a deterministic model are far from independent. They count as this many readings.
_SMOOTH_READINGS = 20


def passed(faults: Iterable[str]) -> dict[str, bool]:
    """Whether each check passes, given the codes of a fit's warnings."""
    codes = set(faults)
    return {name: not {code, "unchecked"} & codes for name, code in CHECKS.items()}


@dataclass(frozen=True)
class Candidate:
    """`score` is the log-likelihood less the `price` of the model's parts, so higher is better.

    The price counts `weight` times, which is more than once only on deterministic data.
    `terms` counts those of the drift, and `faults` are the codes of its residuals' warnings. One
    that could not be fitted has NaN scores, and `remark` says why. `spent` are the noises that its
    additions have taken over, `order` is that of the closure which its steps need, and `noises` is
    what its residuals say of the diffusion.
    """

    model: Model
    terms: int
    price: float
    params: dict[str, float] = field(default_factory=dict)
    log_likelihood: float = math.nan
    faults: tuple[str, ...] = ("unchecked",)
    stable: bool = False
    remark: str = ""
    weight: float = 1.0
    spent: dict[str, float] = field(default_factory=dict)
    order: int = 2
    work: float = field(default=0.0, compare=False)
    noises: Noises | None = field(default=None, compare=False, repr=False)

    @property
    def score(self) -> float:
        return self.log_likelihood - self.weight * self.price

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
    def deterministic(self) -> bool:
        return "deterministic" in self.faults

    @property
    def suffices(self) -> bool:
        """Whether it passes, though its steps are not Gaussian."""
        return self.passes and not self.model.terms.linear

    @property
    def branching(self) -> frozenset[str]:
        """The additions that make its steps a mixture of Gaussians."""
        return frozenset(name for name, alone in self.model.alone.items() if is_branching(alone))

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Lowest first: a stable model, then one that passes, then the score."""
        return not self.stable, not self.passes, -self.score if self.fitted else math.inf


def assessed(
    data: Dataset,
    blank: Candidate,
    values: Mapping[str, float],
    to_beat: float = -math.inf,
    most_work: float = math.inf,
) -> Candidate:
    """`blank`, fitted from these starting values. The further its score stays behind the one
    `to_beat`, the more roughly its maximum is found."""
    with work_limit(most_work) as meter:
        entry = _assessed(joint_summary(data), blank, values, to_beat)
    return replace(entry, work=meter.spent + _SETUP * len(blank.model.state_space()))


@small_matrices()
def _assessed(
    summary: Joint, blank: Candidate, values: Mapping[str, float], to_beat: float
) -> Candidate:
    model, data = blank.model, summary.data
    try:
        floored = _floored(summary, model, values)
        estimate = rough_fit(data, floored, values, to_beat + blank.price, {})
        faults = tuple(caution.code for caution in about_residuals(data, estimate, estimate))
        params = model.named(estimate.theta)
        # An ODE is not shaken off its path, so what it would do elsewhere does not matter.
        stable = "deterministic" in faults or not runs_away(
            summary, model.without(), model.without().named(model.pooled(estimate.theta))
        )
        noises = noises_of(summary, model, estimate.theta, estimate.residuals)
    except InputError as error:
        return replace(blank, remark=str(error))
    except BREAKDOWNS:
        return replace(blank, remark="Its fit broke down numerically on this data.")
    remarks = {
        "It runs away when simulated.": not stable,
        "Not converged, so its score may be too low.": not estimate.optimum.converged,
    }
    return replace(
        blank,
        model=floored if "deterministic" in faults else model,
        params=params,
        log_likelihood=estimate.log_likelihood(across_gaps=False),
        faults=faults,
        weight=max(summary.count / _SMOOTH_READINGS, 1) if "deterministic" in faults else 1,
        stable=stable,
        remark=" ".join(text for text, applies in remarks.items() if applies),
        order=estimate.filter.order if isinstance(estimate, LikelihoodEstimate) else 4,
        spent=spent_noises(estimate),
        noises=noises,
    )


def _floored(summary: Joint, model: Model, values: Mapping[str, float]) -> Model:
    """With a least size for its noise, since on data that has none the likelihood has no bound."""
    theta = np.array([values.get(name, 1.0) for name in model.parameters])
    x, t = summary.probes
    variances = model.coefficients(x, theta, t)[model.variance_rows].mean(axis=1)
    shares = LEAST_NOISE**2 * summary.square_moves / summary.mean_step / variances
    bounds = dict(model.bounds)
    for formula, share in zip(model.diffusion_formulas, shares, strict=True):
        if len(formula.parameters) == 1 and (name := formula.parameters[0]) in model.noise_scales:
            least = values.get(name, 1.0) * share ** (1 / model.noise_scales[name])
            bounds[name] = (float(f"{least:.2g}"), math.inf)
    return redeclared(
        model, bounds={name: ends for name, ends in bounds.items() if ends != REAL_LINE}
    )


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
    # Any inputs stay at their means.
    means = [[np.nanmean(summary.data.inputs[name])] for name in model.inputs]
    forcing = Forcing(np.arange(2.0), np.tile(means, 2), model.terms.held) if means else None
    t = summary.probes[1][0]
    rate = np.nanmax(local_rates(model.terms, starts, theta, forcing.at(t) if forcing else t))
    span = min(summary.count * summary.mean_step, 0.3 * _SUBSTEPS / rate)

    def blows_up(substeps: int) -> bool:
        walk = Walk(model, theta, "splitting", substeps, np.random.default_rng(0), forcing=forcing)
        distances = np.abs(walk.states(starts, np.array([span]))[-1] - centre)
        return not (distances < 1e9 * np.ptp(x, axis=1, keepdims=True)).all()

    # Long substeps are quick, and err only by blowing up themselves.
    return blows_up(_SUBSTEPS // 4) and blows_up(_SUBSTEPS)
