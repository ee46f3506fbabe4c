"""The unit of each parameter, by dimensional analysis of the formulas."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from koopcore.errors import InputError
from koopcore.models.compiled import evaluated
from koopcore.models.formula import T
from koopcore.models.model import Model
from koopcore.models.state_space import upper
from koopcore.models.switches import time_parameters
from koopcore.notation import unit


def parameter_units(
    model: Model,
    theta: np.ndarray,
    x: np.ndarray,
    value_units: Sequence[str],
    time_unit: str,
    t: Any = 0.0,
) -> dict[str, str]:
    """The powers by which θ must change when a variable or t is rescaled, at the points `x`, `t`.

    Where no powers will do, as in 1 − x², the variable is a pure number and is left out.
    """
    if not (any(value_units) or time_unit):
        return dict.fromkeys(model.parameters, "")
    base, size = model.without(), len(model.variables)
    if model.inputs or model.observe:
        return _units_of_time(model, theta, x, time_unit)
    typed = dict(zip(base.parameters, _powers(base, model.pooled(theta), x, t).T, strict=True))
    powers = np.zeros((size + 1, len(theta)))
    for k, parameter in enumerate(model.described.values()):
        if not parameter.unit:
            powers[:, k] = typed.get(parameter.origin or parameter.name, 0)
        else:
            of_value, powers[-1, k] = parameter.unit
            is_share = parameter.relative and model.terms.in_log(parameter.variable)
            powers[parameter.variable, k] = 0 if is_share else of_value
    origins, targets, _ = time_parameters(model)
    powers[-1, [model.parameters.index(name) for name in origins | targets]] = 1
    units = np.array([*value_units, time_unit])
    names = [
        known or f"[{name}]" for known, name in zip(units, (*model.variables, "t"), strict=True)
    ]
    # A fitted power of a unit that nobody has named would tell the reader nothing.
    halves = 2 * powers[units == ""]
    unknown = np.abs(halves - halves.round()).sum(axis=0) > 1e-4
    # Variables that share a unit share its power.
    merged = {name: powers[np.equal(names, name)].sum(axis=0) for name in names}
    return {
        name: "" if unknown[k] else unit((label, row[k]) for label, row in merged.items())
        for k, name in enumerate(model.parameters)
    }


def _units_of_time(
    model: Model, theta: np.ndarray, x: np.ndarray, time_unit: str
) -> dict[str, str]:
    """Inputs and readings leave the state's own unit unknown, but a rate needs only time's."""
    units, still = dict.fromkeys(model.parameters, ""), dict.fromkeys(model.inputs, "0")
    drift, diffusion = (
        dict(texts) if model.is_system else {model.variables[0]: texts}
        for texts in (model.drift, model.diffusion)
    )
    with suppress(InputError):  # The inputs join as variables, of which there may be too many.
        free = Model(drift | still, diffusion | still)
        x = np.atleast_2d(x)
        t, *levels = 1 + np.random.default_rng(0).random((1 + len(still), x.shape[1]))
        values = dict(zip(model.without().parameters, model.pooled(theta), strict=True))
        at = np.array([values[name] for name in free.parameters])
        powers = _powers(free, at, np.vstack([x, *levels]), t)
        for name, (*of_values, of_time) in zip(free.parameters, powers.T, strict=True):
            if time_unit and name in units and np.allclose([*of_values, of_time + 1], 0, atol=1e-4):
                units[name] = unit([(time_unit, -1)])
    return units


def _powers(model: Model, theta: np.ndarray, x: np.ndarray, t: Any) -> np.ndarray:
    # A parameter that happens to be zero would hide its own unit and its partners'.
    theta, size = np.where(theta == 0, 1.0, theta), len(model.variables)
    fields = model.coefficients(x, theta, t)
    scale = np.abs(fields).max(axis=1, keepdims=True) + 1e-300
    effects = theta[:, None, None] * model.sensitivities(x, theta, t) / scale
    effects = effects.reshape(len(theta), -1)
    slopes = model.slopes(x, theta, t).reshape(size, *fields.shape) * np.atleast_2d(x)[:, None]
    entries = [*((i,) for i in range(size)), *upper(size)]
    needed = [fields * [[entry.count(i)] for entry in entries] - slopes[i] for i in range(size)]
    in_log_time = [T * field.diff(T) for field in model.terms.fields]
    by_clock = evaluated(model.terms, in_log_time, np.atleast_2d(x), theta, t)
    # Beside a number, as in t − 1924, t is a pure number, and only the rates have a unit of time.
    powers, rows = np.zeros((size + 1, len(theta))), [*range(size), size, size]
    for row, target in zip(rows, [*needed, -fields, -fields - by_clock] / scale, strict=True):
        if np.isfinite(effects).all() and np.isfinite(target).all():
            solved = np.linalg.lstsq(effects.T, target.ravel())[0]
            if np.allclose(solved @ effects, target.ravel(), atol=1e-6):
                powers[row] = solved
    return powers
