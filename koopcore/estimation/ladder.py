"""The quasi method's choice of N: raise it until the estimate settles."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from koopcore.estimation.chain import ChainMoments
from koopcore.estimation.conditional import KoopmanMoments, Predictor
from koopcore.estimation.optimise import Optimum, minimise
from koopcore.estimation.parameters import ParameterSpace
from koopcore.estimation.quasi import QuasiLikelihood
from koopcore.models.lamperti import UndefinedModel

MAX_POLYNOMIALS = 64

_POLYNOMIALS = (5, 8, 12, 16, 20, 24, 32)
_GRIDS = (40, 80, 160)
_SETTLED_ERRORS = 0.1
# However long the record, a move this small a share of the drift or diffusion does not matter.
_SETTLED_SHARE = 1e-3

Family = Callable[[int], Predictor]


@dataclass(frozen=True)
class Rung:
    """A fit at one N. `drift` is how far it is from the fit at the last N, in standard errors."""

    objective: QuasiLikelihood
    n: int
    optimum: Optimum
    drift: float = np.inf


def fit_quasi(space: ParameterSpace, start: np.ndarray, n: int | None) -> Rung:
    """Fit with `n` polynomials, or with as many as it takes, or failing that on a grid."""
    model, extent = space.model, space.summary.extent
    positive = extent.low > 0 and (model.domain[0] >= 0 or model.is_geometric)
    plain, logarithmic = (partial(KoopmanMoments, space, logarithmic=log) for log in (False, True))
    if model.preserves_polynomials and (n is None or n >= 3):
        exact = logarithmic if positive and model.is_geometric else plain
        return replace(_fit(exact, n or 3, start), drift=0.0)

    families = [plain, logarithmic] if positive else [plain]
    if positive and extent.high > 1000 * extent.low:
        families.reverse()
    rungs: list[Rung] = []

    def settles(family: Family, sizes: Sequence[int]) -> bool:
        """Also true if two rungs fail alike: then the trouble is not N, and no ladder helps."""
        for rung in _climb(family, sizes, start):
            rungs.append(rung)
            if rung.drift <= _SETTLED_ERRORS:
                return True
        ends = [rung.optimum for rung in rungs[-2:] if not rung.optimum.converged]
        return len(ends) == 2 and abs(ends[0].value - ends[1].value) < 0.002

    if not any(settles(family, _POLYNOMIALS) for family in families):
        with suppress(UndefinedModel):
            settles(partial(ChainMoments, space, theta=start), _GRIDS)
    best = min(rungs, key=lambda rung: (rung.drift, not rung.optimum.converged))
    if n is None:
        return best
    asked = _fit(families[0], n, start)
    return replace(asked, drift=max(best.drift, _distance(space, asked.optimum, best.optimum)))


def _fit(family: Family, n: int, start: np.ndarray) -> Rung:
    objective = QuasiLikelihood(family(n))
    return Rung(objective, n, minimise(objective, start, iterations=30))


def _climb(family: Family, sizes: Sequence[int], start: np.ndarray) -> Iterator[Rung]:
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
        rung = Rung(objective, n, optimum, _distance(objective.space, last, optimum))
        yield rung
        if not (last.converged or optimum.converged):
            return


def _distance(space: ParameterSpace, one: Optimum, other: Optimum) -> float:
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
