"""What a fit should find, when its model differs in its additions from the one that simulated."""

import math
from collections.abc import Mapping

from koopcore.models.model import Model


def true_values(
    model: Model, generator: Model, params: Mapping[str, float], noise: float = 0.0
) -> dict[str, float]:
    """Those of `model`'s parameters that have one, given `generator`'s `params` and more `noise`.

    An addition that was not simulated has a size of 0, and no truth in its other parameters.
    """
    if generator.without() != model.without():
        return {}
    truth = {p.name: p.idle for p in model.described.values() if p.idle is not None} | dict(params)
    errors = [str(error) for error in model.state_space().errors if error.is_Symbol]
    truth |= {name: math.hypot(truth[name], noise) for name in errors}
    return {name: truth[name] for name in model.parameters if name in truth}
