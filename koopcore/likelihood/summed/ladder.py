"""The quasi method's choice of N: raise it until the estimate settles."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from koopcore.cautions import Caution, Remedy
from koopcore.data.dataset import Dataset
from koopcore.dynamics.lamperti import UndefinedModel
from koopcore.estimation.estimate import Estimate
from koopcore.estimation.search.model_space import ModelSpace, space_for
from koopcore.estimation.search.optimise import Optimum, minimise
from koopcore.estimation.search.start import has_polynomial_drift
from koopcore.estimation.uncertainty.reversion import Reversion
from koopcore.likelihood.exact import normal_scores
from koopcore.likelihood.predictions import Residuals
from koopcore.likelihood.summed.cross_check import refutes
from koopcore.likelihood.summed.grid_moments import ChainMoments
from koopcore.likelihood.summed.objective import QuasiLikelihood
from koopcore.likelihood.summed.polynomials import EulerMoments, KoopmanMoments, Transition
from koopcore.memo import cached_property

MAX_POLYNOMIALS = 64

_POLYNOMIALS = (5, 8, 12, 16, 20, 24, 32)
_FEW_POLYNOMIALS = 20
_GRIDS = (40, 80, 160)
_SETTLED_ERRORS = 0.1
# However long the record, a move this small a share of the drift or diffusion does not matter.
_SETTLED_SHARE = 1e-3
# A search that is carried to other data takes a last step this long unchecked, in standard errors.
# If it needs more steps than these, the data is not alike.
_CARRIED_TOLERANCE, _CARRIED_STEPS = 0.1, 12

Family = Callable[[int], Transition]


class QuasiEstimate(Estimate):
    objective: QuasiLikelihood
    if_it_disagrees = "Prefer quasi with N automatic: it has no error from the size of the step."

    def log_likelihood(self, across_gaps: bool = True) -> float:
        unit = self.space.summary.square_moves[0]
        return float(-self.count * (self.optimum.value + np.log(2 * np.pi * unit)) / 2)

    def carried_to(self, data: Dataset) -> "QuasiEstimate | None":
        old = self.space
        if self.scans or not self.optimum.converged or old.at_bound(self.theta).any():
            return None
        space = space_for(data, old.model, old.fixed, old.summary.lag)
        objective = QuasiLikelihood(self.objective.transition.on(space))
        optimum = minimise(objective, self.theta, _CARRIED_TOLERANCE, iterations=_CARRIED_STEPS)
        if not optimum.converged or space.at_bound(optimum.theta).any():
            return None
        if Reversion(data, space, optimum.theta).forgets:
            return None
        return replace(self, objective=objective, space=space, optimum=optimum, count=space.count)

    @cached_property
    def residuals(self) -> Residuals:
        pairs = self.space.summary.sample
        mean, variance = self.objective.transition.at(pairs.x, pairs.step)(self.theta)[0]
        error, sd = pairs.y - pairs.x - mean, np.sqrt(variance)
        return Residuals(
            pairs.position, *np.array([[error / sd], [error], [variance], [pairs.x], [mean / sd]])
        )

    def normal_scores(
        self, theta: np.ndarray, which: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Some of the sample's pairs through the model's own law, which need not be Gaussian."""
        summary = self.space.summary
        return normal_scores(
            self.space.model, theta, summary.extent.quantiles, summary.sample[which]
        )

    def notes(self) -> Iterator[str]:
        yield from self.objective.transition.notes

    def doubts(self) -> Iterator[Caution]:
        if self.optimum.converged and not self.unsettled <= 0.5:
            yield Caution(
                f"The estimate has not settled in N: at N = {self.n} it is {self.moved()} "
                "from the fit at another N. Leave N automatic, look for outliers, "
                "or use the likelihood method.",
                "unsettled",
                Remedy("Use likelihood", {"method": "likelihood"}),
            )


def summed_euler(space: ModelSpace, start: np.ndarray) -> QuasiEstimate:
    objective = QuasiLikelihood(EulerMoments(space))
    return QuasiEstimate(objective, space, minimise(objective, start), space.count)


def summed_quasi(space: ModelSpace, start: np.ndarray, n: int | None) -> QuasiEstimate:
    """Fit with `n` polynomials, or with as many as it takes, or failing that on a grid."""
    model, extent = space.model.without(), space.summary.extent
    positive = extent.low > 0 and (model.domain[0] >= 0 or model.is_geometric)
    plain, logarithmic = (partial(KoopmanMoments, space, logarithmic=log) for log in (False, True))
    if model.preserves_polynomials and (n is None or n >= 3):
        exact = logarithmic if positive and model.is_geometric else plain
        return replace(_fit(exact, n or 3, start), unsettled=0.0)

    families = [plain, logarithmic] if positive else [plain]
    if positive and extent.high > 1000 * extent.low:
        families.reverse()
    best, finished = _best([_climb(family, _POLYNOMIALS, start) for family in families])
    with suppress(UndefinedModel):
        grids = partial(ChainMoments, space, theta=start)
        refuted = _needs_cross_check(best, start) and (
            _ran_away(space, start, best.theta) or refutes(grids, best.objective, best.theta)
        )
        if refuted or not finished:
            on_grid = _best([_climb(grids, _GRIDS, start)])[0]
            if refuted and not np.isfinite(on_grid.optimum.value):
                best = replace(best, unsettled=np.inf)
            else:
                best = on_grid if refuted else min(best, on_grid, key=_doubt)
    if n is None:
        return best
    asked = _fit(families[0], n, start)
    return replace(
        asked, unsettled=max(best.unsettled, _distance(space, asked.optimum, best.optimum))
    )


def _doubt(rung: QuasiEstimate) -> tuple[float, bool]:
    return rung.unsettled, not rung.optimum.converged


def _best(ladders: Iterable[Iterator[QuasiEstimate]]) -> tuple[QuasiEstimate, bool]:
    """The most settled rung, and whether it is pointless to try another ladder."""
    rungs: list[QuasiEstimate] = []
    for ladder in ladders:
        for rung in ladder:
            rungs.append(rung)
            if rung.unsettled <= _SETTLED_ERRORS:
                return rung, True
        # If two rungs fail alike, the trouble is not N.
        ends = [rung.optimum for rung in rungs[-2:] if not rung.optimum.converged]
        if len(ends) == 2 and abs(ends[0].value - ends[1].value) < 0.002:
            return min(rungs, key=_doubt), True
    return min(rungs, key=_doubt), False


def _needs_cross_check(rung: QuasiEstimate, start: np.ndarray) -> bool:
    """Polynomials that settle early on a polynomial drift are trusted: they can continue it."""
    space = rung.space
    few = (rung.n or 0) <= _FEW_POLYNOMIALS and rung.unsettled <= _SETTLED_ERRORS
    return rung.optimum.converged and not (few and has_polynomial_drift(space, start))


def _ran_away(space: ModelSpace, start: np.ndarray, theta: np.ndarray) -> bool:
    """Too few polynomials can push a width to infinity, and no later rung can bring it back."""
    return bool(space.redundant(theta).sum() > space.redundant(start).sum())


def _rung(objective: QuasiLikelihood, n: int, optimum: Optimum, moved: float) -> QuasiEstimate:
    return QuasiEstimate(objective, objective.space, optimum, objective.space.count, n, None, moved)


def _fit(family: Family, n: int, start: np.ndarray) -> QuasiEstimate:
    objective = QuasiLikelihood(family(n))
    return _rung(objective, n, minimise(objective, start, iterations=30), np.inf)


def _climb(family: Family, sizes: Sequence[int], start: np.ndarray) -> Iterator[QuasiEstimate]:
    rung = _fit(family, sizes[0], start)
    yield rung
    for n in sizes[1:]:
        last, objective = rung.optimum, QuasiLikelihood(family(n))
        optimum = minimise(objective, last.theta if last.converged else start, iterations=20)
        # More functions fitting the data clearly worse is the mark of spurious growing modes.
        worse = not optimum.value <= last.value + 0.002 + 10 / objective.increments.count
        if last.converged and (worse if sizes is _POLYNOMIALS else not optimum.converged):
            return
        if last.converged:
            optimum = replace(optimum, path=np.vstack([last.path[:-1], optimum.path]))
        rung = _rung(objective, n, optimum, _distance(objective.space, last, optimum))
        yield rung
        if not (last.converged or optimum.converged):
            return


def _distance(space: ModelSpace, one: Optimum, other: Optimum) -> float:
    """How far apart two fits' drifts and diffusions are, in standard errors."""
    if not (one.converged and other.converged):
        return np.inf
    fields = space.model.coefficients(space.probes, np.array([one.theta, other.theta]))
    drifts, variances = fields[0] * np.sqrt(space.summary.mean_step / fields[1, 1]), fields[1]
    gaps = [drifts[0] - drifts[1], np.log(variances[0] / variances[1]) / np.sqrt(2)]
    sizes = [np.sqrt(np.mean(drifts[1] ** 2)), 1.0]
    distances = [
        np.sqrt(np.mean(gap**2))
        / max(space.summary.count**-0.5, size * _SETTLED_SHARE / _SETTLED_ERRORS)
        for gap, size in zip(gaps, sizes, strict=True)
    ]
    return float(np.nan_to_num(np.hypot(*distances), nan=np.inf))
