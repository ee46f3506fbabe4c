"""Seeded sample paths: exact where the law is known, and otherwise by substeps."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.data.inputs import Forcing
from koopcore.data.remarks import counted
from koopcore.dynamics.driving import given_inputs, lengths_given
from koopcore.dynamics.paths import (
    Walk,
    as_read,
    merged,
    refuse_blow_up,
    simulated_space,
    substeps_for,
    whole_state,
)
from koopcore.dynamics.rates import jacobian
from koopcore.errors import InputError, as_float, require_choice, require_count, shown
from koopcore.models.catalogue import as_model
from koopcore.models.compiled import confined
from koopcore.models.model import Model
from koopcore.models.state_space import unpacked
from koopcore.numerics import small_matrices

SCHEMES = ("auto", "exact", "splitting", "milstein", "euler")
MAX_SUBSTEPS = 2000
MAX_VALUES = 500_000_000

Seed = int | np.random.SeedSequence


class _Usual(int):
    """A default that can be told from the same number given on purpose."""


_USUAL_STEPS: int = _Usual(1000)


@small_matrices()
def simulate(
    model: Model | str,
    params: Mapping[str, float] | None = None,
    dt: float | None = None,
    steps: int = _USUAL_STEPS,
    seed: Seed = 0,
    *,
    paths: int = 1,
    x0: float | Sequence[float] | np.ndarray | None = None,
    scheme: str = "auto",
    substeps: int | None = None,
    noise: float = 0.0,
    inputs: Mapping[str, Any] | None = None,
) -> Dataset:
    """Simulate `paths` paths of `steps` + 1 values each, `dt` apart, all inside the domain.

    `params` and `dt` default to the model's example, and `x0` (one state, or one per path) to a
    resting point of the drift, or a system's usual start. `substeps` is chosen from the model's
    rates unless given. `noise` is the standard deviation of Gaussian measurement error added
    afterwards.

    Each of a model's `inputs` is a number, a formula in t, an array with a value for each row, or a
    list of those for several paths. Unless given, `steps` and `paths` follow
    those arrays.
    """
    model = as_model(model)
    theta = model.vector(model.example if params is None else params)
    dt = model.example_dt if dt is None else dt
    if not 0 < as_float(dt) < math.inf:
        raise InputError(f"The step dt is {shown(dt)}. Give a positive number.")
    if not 0 <= as_float(noise) < math.inf:
        raise InputError(
            f"The measurement noise is {shown(noise)}. Give zero or a positive number."
        )
    dt = float(dt)
    rows, listed = lengths_given(inputs)
    paths = require_count("paths", listed if listed and paths == 1 else paths, 1, MAX_VALUES)
    if steps is _USUAL_STEPS:
        steps = rows - 1 if rows else model.example_steps or steps
    steps = require_count("steps", steps, 1, MAX_VALUES // paths)
    scheme = resolve_scheme(model, scheme)
    rng, times = (
        random_stream(seed),
        dt * np.arange(steps + 1 if model.observe or model.inputs else 1),
    )
    forcings = given_inputs(model, inputs, times, paths)
    # Paths that have the same inputs are simulated together.
    groups = np.array_split(np.arange(paths), len(forcings))
    states = []
    for forcing, group in zip(forcings, groups, strict=True):
        starts = _starts(model, theta, x0, paths, forcing.at(0.0) if forcing else 0.0)[:, group]
        walked, notes = _paths(model, theta, starts, (dt, steps), scheme, substeps, rng, forcing)
        refuse_blow_up(model, walked[:, 1:, : len(model.variables)])
        states.append(
            as_read(model, theta, walked, rng, noise, forcing.at(times) if forcing else times)
        )
    if noise:
        notes.append(f"Measurement noise with standard deviation {noise:g} was added.")
    values = np.concatenate(states) if len(states) > 1 else states[0]
    about: dict[str, Any] = {"wrap": None if model.observe else model.wrap}
    if len(model.readable) > 1:
        about["variables"] = model.readable
    else:
        values, about["name"] = values[..., 0], model.readable[0]
    about["inputs"] = {
        name: [forcing.values[k] for forcing in forcings if forcing]
        for k, name in enumerate(model.inputs)
    }
    return Dataset(list(values), dt, notes=notes, truth=model.named(theta), **about)


def _paths(
    model: Model,
    theta: np.ndarray,
    starts: np.ndarray,
    record: tuple[float, int],
    scheme: str,
    substeps: int | None,
    rng: np.random.Generator,
    forcing: Forcing | None,
) -> tuple[np.ndarray, list[str]]:
    """States (paths, rows, variables) over a `record` of a step and a count, with the notes."""
    dt, steps = record
    if model.law is not None and scheme == "exact":
        drawn = [model.law.path(x, dt, steps, theta, rng) for x in starts[0].tolist()]
        states = np.column_stack([starts[0], drawn])[..., None]
        return states, ["Simulated from the exact transition law."]
    wanted = substeps_for(model, theta, starts[:, 0], dt, steps, forcing)
    draws = (
        min(wanted, MAX_SUBSTEPS) if substeps is None else require_count("substeps", substeps, 1)
    )
    count = merged(draws, scheme) if substeps is None else draws
    walk = Walk(model, theta, scheme, count, rng, draws, forcing=forcing, grid=(0.0, dt))
    start = whole_state(model, theta, starts, rng)
    states = np.concatenate([start[None], walk.readings(start, np.full(steps, dt))])
    notes = [f"Simulated by the {scheme.title()} scheme, {counted(count, 'substep')} per step."]
    if substeps is None and wanted > draws:
        needed = merged(wanted, scheme)
        notes.append(f"Accuracy needs {needed:,} substeps, so the path is rough. Lower dt.")
    return states.transpose(2, 0, 1), notes


def usual_start(model: Model, theta: np.ndarray, x: np.ndarray, t: Any) -> np.ndarray:
    """x, with the model's own start wherever it has one, or x is missing or outside the domain.

    Inputs set the level of a linear model, so what is missing then starts at rest.
    """
    low, high = np.array(model.domains).T
    given = np.isin(range(len(x)), list(dict(model.terms.initial)))
    missing = ~((low < x) & (x < high) | given)
    if not (missing.any() or given.any()):
        return x
    x = np.where(missing | given, model.rest(theta, t), x)
    if model.inputs and model.has_linear_drift and model.example_x0 is None:
        slopes = jacobian(model.terms, x[:, None], theta, t)[0][np.ix_(missing, missing)]
        drift = model.coefficients(x[:, None], theta, t)[: len(x), 0]
        x[missing] -= np.linalg.pinv(np.nan_to_num(slopes)) @ drift[missing]
    return confined(x, model.domains) if given.any() or model.inputs else x


@small_matrices()
def substeps_needed(
    model: Model,
    params: Mapping[str, float],
    dt: float,
    steps: int,
    x0: float | Sequence[float] | None = None,
    scheme: str = "auto",
    inputs: Mapping[str, Any] | None = None,
) -> int:
    """The cost of one path, in first-order substeps of one variable. An exact path costs none."""
    if resolve_scheme(model, scheme) == "exact":
        return 0
    theta = model.vector(params)
    forcing = given_inputs(model, inputs, dt * np.arange(steps + 1), 1)[0] if inputs else None
    start = _starts(model, theta, x0, 1, forcing.at(0.0) if forcing else 0.0)[:, 0]
    return (
        len(simulated_space(model))
        * steps
        * min(substeps_for(model, theta, start, dt, steps, forcing), MAX_SUBSTEPS)
    )


def random_stream(seed: Seed) -> np.random.Generator:
    if not isinstance(seed, np.random.SeedSequence):
        seed = require_count("The seed", seed, 0)
    return np.random.default_rng(seed)


def resolve_scheme(model: Model, scheme: str) -> str:
    require_choice("scheme", scheme, SCHEMES)
    if scheme == "exact" and model.law is None:
        raise InputError(f"{model.title} has no exact transition law. Use the splitting scheme.")
    return scheme if scheme != "auto" else "exact" if model.law else "splitting"


def _starts(model: Model, theta: np.ndarray, x0: Any, paths: int, t: Any = 0.0) -> np.ndarray:
    """As (d, paths)."""
    size = len(model.variables)
    try:
        if isinstance(x0, Mapping):
            x0 = [x0[name] for name in model.variables]
        x0 = usual_start(model, theta, np.full(size, np.nan), t) if x0 is None else x0
        given = np.array(x0, float)
        starts = np.broadcast_to(given.reshape(-1, size), (paths, size)).T
    except (TypeError, ValueError, KeyError, OverflowError):
        one = f"{size} numbers, one for each variable" if model.is_system else "one number"
        raise InputError(f"Give x0 as {one}, or as that for each path.") from None
    model.noise_factor(theta, starts[:, 0])
    low, high = np.array(model.domains).T[..., None]
    fields = model.coefficients(starts, theta, t)
    defined = np.isfinite(fields).all() and (unpacked(fields[size:]).diagonal() >= 0).all()
    if not (defined and ((low < starts) & (starts < high)).all()):
        at = ", ".join(f"{value:g}" for value in starts[:, 0])
        room = " × ".join(f"({low:g}, {high:g})" for low, high in model.domains)
        raise InputError(
            f"The model is not defined at the start x0 = {at}. Choose another x0, inside {room}."
        )
    return starts
