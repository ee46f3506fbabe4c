"""A parameter that is fixed at a value which the data rules out."""

from collections.abc import Mapping

import numpy as np

from koopcore.cautions import Caution, Remedy
from koopcore.estimation.estimate import Estimate
from koopcore.notation import number

# In standard errors: the one-in-a-thousand point.
_REJECTED = 3.3
# On a long record any rounding of a known value is significant, so it must also be off by this.
_MATERIAL = 0.05


def most_suspect(estimate: Estimate, fixed: Mapping[str, float]) -> str | None:
    """The fixed parameter that Rao's score test rejects most strongly, if it rejects any."""
    theta, statistics = estimate.theta, {}
    for name in fixed:
        objective = estimate.freeing(name)
        frame = objective.space.frame(theta)
        local = objective.expand(theta, frame)
        if frame.size and np.isfinite(local.gradient).all() and np.isfinite(local.hessian).all():
            step = np.linalg.lstsq(local.hessian, local.gradient)[0]
            statistics[name] = np.linalg.norm(step) * np.sqrt(estimate.count)
    worst = max(statistics, key=statistics.__getitem__, default=None)
    return worst if worst and statistics[worst] > _REJECTED else None


def about_fixed(
    name: str, fixed: Mapping[str, float], freed: Estimate, interval: np.ndarray
) -> Caution | None:
    """`freed` is the fit with that parameter free, and `interval` the values that it allows."""
    value, best = fixed[name], freed.theta[freed.space.names.index(name)]
    excluded = value < interval[0] or value > interval[1]
    if not (excluded and abs(best - value) > _MATERIAL * abs(best)):
        return None
    others = {other: held for other, held in fixed.items() if other != name}
    return Caution(
        f"{name} is fixed at {number(value)}, which the data rules out: set free, it comes to "
        f"{number(best)}. The other estimates are bent to make up for it. Free it, or check the "
        "value and its unit.",
        "wrong-fixed",
        Remedy(f"Free {name}", {"fixed": others}),
    )
