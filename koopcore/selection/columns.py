"""Whether a system fits far better with two of the data's columns exchanged."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from koopcore.data.dataset import Dataset
from koopcore.errors import InputError
from koopcore.fitting.fit import fit
from koopcore.models.model import Model

# Twice the log of a likelihood ratio above 10 is "very strong" evidence (Kass and Raftery, 1995).
_FAR_BETTER = 10 / 2


@dataclass(frozen=True)
class Swap:
    """Exchanging the columns of two `variables` raises the log-likelihood by `gain`.

    That is infinite if the model cannot be fitted to the columns as they are.
    """

    variables: tuple[str, str]
    gain: float


def better_swap(data: Dataset, model: Model, **options: Any) -> Swap | None:
    """The best exchange, if it fits far better. `options` are for a quasi `fit`.

    Every fit is to the same numbers with the same parameters, so their likelihoods compare.
    """
    current, swaps = _log_likelihood(data, model, options), []
    for i, k in combinations(range(len(data.variables)), 2):
        if data.columns[i].wrap != data.columns[k].wrap:
            continue  # An angle cannot take another variable's place.
        values = data.values.copy()
        values[:, [i, k]] = values[:, [k, i]]
        swapped = _log_likelihood(data.with_values(values), model, options)
        if swapped > current + _FAR_BETTER:
            swaps.append(Swap((data.variables[i], data.variables[k]), swapped - current))
    return max(swaps, key=lambda swap: swap.gain, default=None)


def _log_likelihood(data: Dataset, model: Model, options: dict[str, Any]) -> float:
    try:
        value = fit(data, model, **options).log_likelihood
    except InputError:
        return -math.inf
    return value if math.isfinite(value) else -math.inf
