"""What a method is: its entry, the settings that it is given, and the estimate that it returns."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import ClassVar

import numpy as np

from koopcore.cautions import Caution, Remedy
from koopcore.data.dataset import Dataset
from koopcore.estimation.objectives import ObjectiveKind
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.search.optimise import TOLERANCE, Optimum, minimise
from koopcore.estimation.search.signs import positive_signs
from koopcore.estimation.search.start import valleys
from koopcore.estimation.uncertainty.alternative import Alternative
from koopcore.estimation.uncertainty.reversion import Reversion
from koopcore.estimation.uncertainty.sandwich import (
    Influence,
    Scored,
    Uncertainty,
    influence,
    sandwich,
)
from koopcore.estimation.uncertainty.scan import Scan
from koopcore.estimation.uncertainty.survey import Rival, Survey, survey
from koopcore.memo import cached_property
from koopcore.numerics import small_matrices
from koopcore.operators.basis import BasisChoice
from koopcore.parallel import Progress

Assignments = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Method:
    """`find` goes from some starts to an estimate. An operator fit has its objective's `kind`."""

    name: str
    title: str
    find: "Finder"
    kind: ObjectiveKind | None = None


@dataclass(frozen=True)
class Settings:
    """All that decides an estimate besides the data and the model. `n` is for `quasi`,
    and for a basis that is still `automatic`. With `delays`, an operator fit is by simulation.

    It holds the method itself, since another process may never have heard of its name.
    """

    method: Method
    basis: BasisChoice = field(default_factory=BasisChoice)
    n: int | None = None
    j: int | None = None
    truncation: str = "project"
    lag: int = 1
    start: Assignments = ()
    fixed: Assignments = ()
    automatic: bool = False
    delays: int = 0


@dataclass(frozen=True)
class Estimate:
    """A minimum, with its errors and its surroundings. Each method overrides what differs for it.

    `unsettled` is how far a finer N or grid would move it, in standard errors. `idle` marks the
    parameters of additions that the data did not need, `remarks` are the warnings about those,
    and `alternatives` are the fits that had them. A parameter that places a step is held in the
    `space`, at the best of one of the `scans`.
    """

    objective: Scored
    space: ModelSpace
    optimum: Optimum
    count: int
    n: int | None = None
    j: int | None = None
    unsettled: float = 0.0
    idle: np.ndarray | bool = False
    remarks: tuple[Caution, ...] = ()
    alternatives: tuple[Alternative, ...] = ()
    scans: tuple[Scan, ...] = ()

    on_basis: ClassVar = False
    if_it_disagrees: ClassVar = "Check the residuals: the model may not suit the data."
    # The most leads that the search for a rival may follow.
    spare_refits: ClassVar[int] = 6

    @property
    def remedies(self) -> tuple[Remedy, ...]:
        """What may help when it disagrees with the reference, or cannot see a parameter."""
        return ()

    def __post_init__(self) -> None:
        signs = positive_signs(self.space, self.theta)
        if (signs < 0).any():
            mirrored = replace(self.optimum, path=self.optimum.path * signs)
            object.__setattr__(self, "optimum", mirrored)

    @property
    def theta(self) -> np.ndarray:
        return self.optimum.theta

    @property
    def smooth(self) -> bool:
        return True

    @property
    def blind_to_time(self) -> bool:
        """Whether the clock could be rescaled at no cost."""
        return False

    @cached_property
    def influence(self) -> Influence:
        return influence(self.objective, self.theta, large_residual=True)

    @cached_property
    def unidentified(self) -> np.ndarray:
        """Which parameters this objective cannot determine on this data."""
        blind = self.blind_to_time and self.space.rates(self.optimum.path[0])
        return self.influence.unidentified | blind

    @cached_property
    @small_matrices()
    def uncertainty(self) -> Uncertainty:
        if self.smooth and self.optimum.converged and not self.blind_to_time:
            smooth = sandwich(self.objective, self.theta, self.influence, self.count)
            return reduce(lambda errors, scan: scan.added_to(errors), self.scans, smooth)
        fitted = self.fitted
        return Uncertainty(np.zeros((len(fitted), len(fitted))), self.unidentified).without(fitted)

    @property
    def fitted(self) -> np.ndarray:
        """Which parameters the data chose: the free ones, and those that were scanned."""
        return self.space.free | np.isin(range(len(self.theta)), [s.parameter for s in self.scans])

    @property
    def curved(self) -> np.ndarray:
        """The free parameters along which the objective may be far from a parabola."""
        model, space = self.space.model, self.space
        straight = model.drift_parameters if model.has_linear_drift else model.linear_parameters
        curved = space.free & ~space.scales & ~space.among(straight)
        # Beside a linear drift, one shape for the noise, as in σ x^γ, is seen by every pair.
        return curved & (not model.has_linear_drift or curved.sum() > 1)

    def other_starts(self) -> list[np.ndarray]:
        """Points in valleys that might be as deep as this one, the likeliest first."""
        return valleys(self.space, self.theta)

    @cached_property
    @small_matrices()
    def survey(self) -> Survey:
        return survey(self) if self.spare_refits and self.curved.any() else Survey()

    @property
    def rival(self) -> Rival | None:
        """A point that the errors rule out and the objective does not."""
        return self.survey.rival

    def values(self, thetas: np.ndarray, progress: Progress | None = None) -> np.ndarray:
        """The objective at each row of `thetas`."""
        values = np.empty(len(thetas))
        for k, theta in enumerate(thetas):
            values[k] = self.objective.value(theta)
            if progress:
                progress(k + 1, len(thetas))
        return values

    def refit(self, start: np.ndarray, space: ModelSpace, tolerance: float) -> Optimum:
        """The same objective's minimum over the free parameters of `space`."""
        return minimise(self.objective, start, tolerance, space)

    def carried_to(self, data: Dataset) -> "Estimate | None":
        """The estimate on other data, from here and by the same numerics, if that goes well."""
        return None

    def freeing(self, name: str) -> Scored:
        """The same objective, with one more parameter free."""
        objective = copy(self.objective)
        objective.space = self.space.holding(self._fixed_but(name))  # type: ignore[misc]
        return objective

    def _fixed_but(self, name: str) -> dict[str, float]:
        return {other: value for other, value in self.space.fixed.items() if other != name}

    def log_likelihood(self, across_gaps: bool = True) -> float:
        """NaN for a method that has none."""
        return np.nan

    def notes(self) -> Iterator[str]:
        yield from ()

    def doubts(self) -> Iterator[Caution]:
        """Those that only this method can have."""
        yield from ()

    def moved(self) -> str:
        return f"{self.unsettled:.1f} standard errors" if self.unsettled < 1e3 else "a lot"


def at_finite_rate(data: Dataset, fitted: Estimate, start: np.ndarray) -> Estimate:
    """Without a positive correlation the best rate is infinite, and a search for it never ends.

    The rest is then fitted at a rate that is as good as infinite.
    """
    space, reversion = fitted.space, Reversion(data, fitted.space, start)
    if reversion.correlation > 0 or not reversion.unresolved.any():
        return fitted
    fastest = reversion.at_fastest()
    k = int(np.argmax(np.where(reversion.unresolved, np.abs(reversion.slopes * start), -1)))
    held = space.holding({**space.fixed, space.names[k]: float(fastest[k])})
    optimum = fitted.refit(fastest, held, TOLERANCE)
    return replace(fitted, optimum=optimum) if optimum.converged else fitted


Finder = Callable[[Dataset, ModelSpace, np.ndarray, Settings], Estimate]
