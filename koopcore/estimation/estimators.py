"""Every method, from data and settings to an estimate with its uncertainty."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.errors import InputError, require_choice, require_count
from koopcore.estimation.conditional import EulerMoments
from koopcore.estimation.ladder import MAX_POLYNOMIALS, fit_quasi
from koopcore.estimation.likelihood import Likelihood, transition_law
from koopcore.estimation.matching import TRUNCATIONS, Mismatch, match
from koopcore.estimation.objectives import OBJECTIVES
from koopcore.estimation.optimise import Optimum, minimise
from koopcore.estimation.parameters import ParameterSpace
from koopcore.estimation.quasi import QuasiLikelihood
from koopcore.estimation.start import starting_point
from koopcore.estimation.uncertainty import Influence, Uncertainty, influence, sandwich
from koopcore.memo import Memo, cached_property
from koopcore.models.model import Model
from koopcore.numerics import small_matrices
from koopcore.operators.basis import BasisChoice, Extent
from koopcore.operators.matrices import Operators
from koopcore.operators.pairs import select_pairs
from koopcore.operators.summary import summarise

Assignments = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Settings:
    """All that decides an estimate besides the data and the model. `n` is for `quasi`."""

    method: str = "quasi"
    basis: BasisChoice = field(default_factory=BasisChoice)
    n: int | None = None
    j: int | None = None
    truncation: str = "project"
    lag: int = 1
    start: Assignments = ()
    fixed: Assignments = ()

    def __post_init__(self) -> None:
        require_choice("method", self.method, methods())
        require_choice("truncation", self.truncation, TRUNCATIONS)
        object.__setattr__(self, "lag", require_count("The lag", self.lag, 1))
        if self.n is not None:
            object.__setattr__(self, "n", require_count("N for quasi", self.n, 1, MAX_POLYNOMIALS))
        if self.j is not None:
            j = require_count("J, which cannot exceed N,", self.j, 1, self.basis.n)
            object.__setattr__(self, "j", j)

    def reference(self) -> "Settings":
        return Settings(lag=self.lag, start=self.start, fixed=self.fixed)


@dataclass(frozen=True)
class Estimate:
    """`unsettled` is how far a finer N or grid would move it, in standard errors."""

    objective: Mismatch | QuasiLikelihood | Likelihood
    optimum: Optimum
    count: int
    n: int | None = None
    unsettled: float = 0.0

    @property
    def theta(self) -> np.ndarray:
        return self.optimum.theta

    @property
    def space(self) -> ParameterSpace:
        return self.objective.space

    @property
    def smooth(self) -> bool:
        return not (isinstance(self.objective, Mismatch) and self.objective.norm.spectral)

    @cached_property
    def _influence(self) -> Influence:
        vanishes = isinstance(self.objective, Mismatch) and not self.objective.biased
        return influence(self.objective, self.theta, large_residual=not vanishes)

    @cached_property
    def unidentified(self) -> np.ndarray:
        """Which parameters this objective cannot determine on this data."""
        if self.blind_to_time:
            return self._influence.unidentified | self.space.rates(self.optimum.path[0])
        return self._influence.unidentified

    @cached_property
    def uncertainty(self) -> Uncertainty:
        with small_matrices():
            free = self.space.free
            if self.blind_to_time or not (self.smooth and self.optimum.converged):
                return Uncertainty(np.zeros((len(free), len(free))), self.unidentified).without(
                    free
                )
            return sandwich(self.objective, self.theta, self._influence, self.count)

    @cached_property
    def blind_to_time(self) -> bool:
        """Whether this is a moment fit whose clock could be rescaled at no cost.

        On a long path mean ψ(y) − mean ψ(x) telescopes to almost nothing, which any slow enough
        model matches. Only a real shift in the means, or a fixed rate, sets the time scale.
        """
        objective = self.objective
        if not isinstance(objective, Mismatch) or objective.norm.target is None:
            return False
        operators = objective.operators
        before, after = operators.means
        shift = operators.error_whitener(np.eye(operators.rank)) @ (after - before)
        shifted = self.count / self.space.summary.lag * (shift**2).sum() > 25 + 2 * len(shift)
        return not shifted and bool(self.space.rates(self.optimum.path[0]).any())


def estimate(data: Dataset, model: Model, settings: Settings) -> Estimate:
    """The latest few estimates are kept with the data, so that checks and plots can share them."""
    shelf = "estimates" if settings.method in OBJECTIVES else "references"
    return data.memo.get(shelf, lambda: Memo(16)).get(
        (model, settings), lambda: estimate_afresh(data, model, settings)
    )


@small_matrices()
def estimate_afresh(data: Dataset, model: Model, settings: Settings) -> Estimate:
    space, start = prepare_search(data, model, settings)
    with suppress(np.linalg.LinAlgError):
        found = _REFERENCES.get(settings.method, _by_matching)(data, space, start, settings)
        if np.isfinite(found.optimum.value):
            return found
    remedy = "Lower N or choose another basis" if settings.method in OBJECTIVES else "Try euler"
    raise InputError(
        f"The {settings.method} objective overflows or is undefined for this model and data. "
        f"{remedy}, or check the formulas and any fixed or starting values."
    )


@small_matrices()
def prepare_search(
    data: Dataset, model: Model, settings: Settings
) -> tuple[ParameterSpace, np.ndarray]:
    """The space to search and the point to start from, which all methods share."""

    def prepare() -> tuple[ParameterSpace, np.ndarray]:
        space = ParameterSpace(model, summarise(data, settings.lag), dict(settings.fixed))
        if not model.parameters:
            raise InputError("The model has no parameters. Replace a number in it with a name.")
        require_domain(data, model, space.summary.extent)
        return space, starting_point(space, dict(settings.start))

    return data.memo.get("starts", lambda: Memo(16)).get((model, settings.reference()), prepare)


def require_domain(data: Dataset, model: Model, extent: Extent) -> None:
    low, high = model.domain
    if low < extent.low and extent.high < high:
        return
    outside = np.flatnonzero((data.values <= low) | (data.values >= high))
    examples = ", ".join(f"{data.values[k]:g} (value {k + 1:,})" for k in outside[:3])
    needs = f"{low:g} < x < {high:g}".removeprefix("-inf < ").replace("0 < x < inf", "x > 0")
    raise InputError(
        f"{model.title} needs {needs}, but {len(outside):,} of {len(data.values):,} values "
        f"lie outside that domain, such as {examples}. Choose a model on the whole line, such as "
        "ou, or shift, rescale or window the data."
    )


def operators_for(space: ParameterSpace, choice: BasisChoice) -> Operators:
    summary = space.summary
    return Operators(summary.transitions, choice.build(summary.extent, space.model.domain))


def _by_matching(
    _: Dataset, space: ParameterSpace, start: np.ndarray, settings: Settings
) -> Estimate:
    return match_with(operators_for(space, settings.basis), space, start, settings)


def match_with(
    operators: Operators, space: ParameterSpace, start: np.ndarray, settings: Settings
) -> Estimate:
    kind = OBJECTIVES[settings.method]
    j = settings.j if settings.j and kind.uses_modes else settings.basis.n
    objective, optimum = match(space, operators, kind, j, settings.truncation, start)
    return Estimate(objective, optimum, operators.transitions.count, settings.basis.n)


def _by_quasi(_: Dataset, space: ParameterSpace, start: np.ndarray, settings: Settings) -> Estimate:
    rung = fit_quasi(space, start, settings.n)
    return Estimate(rung.objective, rung.optimum, space.summary.count, rung.n, rung.drift)


def _by_euler(_: Dataset, space: ParameterSpace, start: np.ndarray, settings: Settings) -> Estimate:
    objective = QuasiLikelihood(EulerMoments(space))
    return Estimate(objective, minimise(objective, start), space.summary.count)


def _by_likelihood(
    data: Dataset, space: ParameterSpace, start: np.ndarray, settings: Settings
) -> Estimate:
    pairs = select_pairs(data, settings.lag)
    nearby = fit_quasi(space, start, None)
    start = nearby.optimum.theta if nearby.drift < 3 else start
    objective = Likelihood(space, pairs, transition_law(space, start, pairs.step))
    optimum = minimise(objective, start, tolerance=0.01)
    return Estimate(
        objective, optimum, len(pairs), unsettled=objective.numerical_error(optimum.theta)
    )


_REFERENCES: dict[str, Callable[[Dataset, ParameterSpace, np.ndarray, Settings], Estimate]] = {
    "quasi": _by_quasi,
    "euler": _by_euler,
    "likelihood": _by_likelihood,
}
REFERENCE_TITLES = {"quasi": "Quasi-likelihood", "euler": "Euler", "likelihood": "Likelihood"}


def methods() -> dict[str, str]:
    """Every method's name and title."""
    return REFERENCE_TITLES | {name: kind.title for name, kind in OBJECTIVES.items()}
