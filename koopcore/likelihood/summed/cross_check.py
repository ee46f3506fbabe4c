"""A second opinion on polynomial moments, from the chain on a grid.

Polynomials know the model only on the data's range, and obey no condition at its ends. Where the
drift levels off, their generator has spurious growing modes, which bend the moments at the few
outermost points and are very sensitive to θ. A fit uses them to explain those points, and rests
in a narrow false minimum that the next N can share. The chain has no such modes.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigvalsh

from koopcore.estimation.search.optimise import Expansion
from koopcore.likelihood.summed.objective import QuasiLikelihood
from koopcore.likelihood.summed.polynomials import Transition

_COARSE, _FINE = 40, 80
# What counts as a difference: in the estimate, in standard errors, and in the log of a variance.
_SHIFT, _SPREAD = 0.2, 0.1


def refutes(
    grids: Callable[[int], Transition], objective: QuasiLikelihood, theta: np.ndarray
) -> bool:
    """Whether two grids agree with each other, and not with `objective`, on its shape at θ."""
    frame, count = objective.space.frame(theta), objective.space.count
    if not frame.size:
        return False
    claimed = objective.expand(theta, frame)
    coarse = QuasiLikelihood(grids(_COARSE)).expand(theta, frame)
    if _gap(claimed, coarse, count) <= 1:
        return False
    fine = QuasiLikelihood(grids(_FINE)).expand(theta, frame)
    return _gap(claimed, fine, count) > max(1, 2 * _gap(coarse, fine, count))


def _gap(one: Expansion, other: Expansion, count: int) -> float:
    """How far apart their minima or their curvatures are. Over 1 matters."""
    slope = one.gradient - other.gradient
    try:
        ratios = eigvalsh(one.hessian, other.hessian)
        shift = np.sqrt(count / 2 * slope @ np.linalg.solve(other.hessian, slope))
    except (ValueError, np.linalg.LinAlgError):
        return np.inf
    gap = np.maximum(shift / _SHIFT, np.abs(np.log(ratios)).max() / _SPREAD)
    return float(gap) if np.isfinite(gap) else np.inf
