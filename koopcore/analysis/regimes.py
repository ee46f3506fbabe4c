"""Each regime of a fit: its own equation, how long it lasts, and how much of the record it has."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from koopcore.errors import InputError
from koopcore.fitting.result import FitResult
from koopcore.models.additions.regimes import Regimes


@dataclass(frozen=True)
class Regime:
    """`params` and `stderr` are those of the model without its additions. The mean `stay` has a 95%
    `interval`, and `share` is the part of the record that is spent here."""

    params: dict[str, float]
    stderr: dict[str, float]
    stay: float
    interval: tuple[float, float]
    share: float


def regimes_of(result: FitResult) -> list[Regime]:
    model, addition = result.model, result.model.extras.find(Regimes)
    if addition is None or (chances := result.smoothed.regime) is None:
        raise InputError("The model has no regimes. Add them, as in ou+regimes.")
    copies, regimes = addition.copies(model), []
    for k, share in enumerate(chances.mean(axis=0).tolist()):
        names = {p: copies[p][k] if p in copies else p for p in model.without().parameters}
        leaving = [
            model.parameters.index(name) for (i, _), name in addition.switches().items() if i == k
        ]
        rate = result.theta[leaving].sum()
        # A rate from a few switches is skewed, and its logarithm much less so.
        reach = ndtri(0.975) * np.sqrt(result.covariance[np.ix_(leaving, leaving)].sum()) / rate
        low, high = np.exp(np.clip([-reach, reach], -200, 200)) / rate
        params, stderr = (
            {name: values[copy] for name, copy in names.items()}
            for values in (result.params, result.stderr)
        )
        regimes.append(Regime(params, stderr, float(1 / rate), (float(low), float(high)), share))
    return regimes
