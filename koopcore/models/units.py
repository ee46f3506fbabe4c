"""The unit of each parameter, by dimensional analysis of the formulas."""

import numpy as np

from koopcore.models.model import Model
from koopcore.notation import unit


def parameter_units(
    model: Model, theta: np.ndarray, x: np.ndarray, value_unit: str, time_unit: str
) -> dict[str, str]:
    """Find the powers by which θ must change when x or t is rescaled, at sample points `x`.

    Where no powers will do, as in 1 − x², the variable is a pure number and is left out.
    """
    if not (value_unit or time_unit):
        return dict.fromkeys(model.parameters, "")
    # A parameter that happens to be zero would hide its own unit and its partners'.
    theta = np.where(theta == 0, 1.0, theta)
    fields = model.coefficients(x, theta)
    size = np.abs(fields).max(axis=1, keepdims=True) + 1e-300
    effects = (theta[:, None, None] * model.sensitivities(x, theta) / size).reshape(len(theta), -1)
    needed = [(fields * [[1], [2]] - x * model.slopes(x, theta)) / size, -fields / size]
    powers = np.zeros((2, len(theta)))
    for row, target in zip(powers, needed, strict=True):
        if np.isfinite(effects).all() and np.isfinite(target).all():
            solved = np.linalg.lstsq(effects.T, target.ravel())[0]
            row[:] = solved if np.allclose(solved @ effects, target.ravel(), atol=1e-6) else 0
    names = value_unit or "[x]", time_unit or "[t]"
    return {
        name: unit(zip(names, column, strict=True))
        for name, column in zip(model.parameters, powers.T, strict=True)
    }
