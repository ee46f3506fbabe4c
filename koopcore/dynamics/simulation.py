"""Seeded sample paths: exact where the law is known, and otherwise by substeps."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.data.remarks import counted
from koopcore.data.timeline import wrapped
from koopcore.dynamics.paths import (
    Walk,
    merged,
    reading_errors,
    refuse_blow_up,
    simulated_space,
    substeps_for,
    whole_state,
)
from koopcore.errors import InputError, as_float, require_choice, require_count, shown
from koopcore.models.catalogue import as_model
from koopcore.models.model import Model
from koopcore.models.state_space import unpacked
from koopcore.numerics import small_matrices

SCHEMES = ("auto", "exact", "splitting", "milstein", "euler")
MAX_SUBSTEPS = 2000
MAX_VALUES = 500_000_000
# In steps. After a longer gap, a path like the data starts afresh.
_LONGEST_GAP = 1000

Seed = int | np.random.SeedSequence


@small_matrices()
def simulate(
    model: Model | str,
    params: Mapping[str, float] | None = None,
    dt: float | None = None,
    steps: int = 1000,
    seed: Seed = 0,
    *,
    paths: int = 1,
    x0: float | Sequence[float] | np.ndarray | None = None,
    scheme: str = "auto",
    substeps: int | None = None,
    noise: float = 0.0,
) -> Dataset:
    """Simulate `paths` paths of `steps` + 1 values each, `dt` apart, all inside the domain.

    `params` and `dt` default to the model's example, and `x0` (one state, or one per path) to a
    resting point of the drift, or a system's usual start. `substeps` is chosen from the model's
    rates unless given. `noise` is the standard deviation of Gaussian measurement error added
    afterwards.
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
    paths = require_count("paths", paths, 1, MAX_VALUES)
    steps = require_count("steps", steps, 1, MAX_VALUES // paths)
    scheme = resolve_scheme(model, scheme)
    rng = random_stream(seed)
    starts = _starts(model, theta, x0, paths)

    if model.law is not None and scheme == "exact":
        drawn = [model.law.path(x, dt, steps, theta, rng) for x in starts[0].tolist()]
        values = np.array(drawn)[..., None]
        notes = ["Simulated from the exact transition law."]
    else:
        wanted = substeps_for(model, theta, starts[:, 0], dt, steps)
        draws = (
            min(wanted, MAX_SUBSTEPS)
            if substeps is None
            else require_count("substeps", substeps, 1)
        )
        count = merged(draws, scheme) if substeps is None else draws
        walk = Walk(model, theta, scheme, count, rng, draws)
        values = walk.readings(
            whole_state(model, theta, starts, rng), np.full(steps, dt)
        ).transpose(2, 0, 1)
        notes = [f"Simulated by the {scheme.title()} scheme, {counted(count, 'substep')} per step."]
        if substeps is None and wanted > draws:
            needed = merged(wanted, scheme)
            notes.append(f"Accuracy needs {needed:,} substeps, so the path is rough. Lower dt.")
    refuse_blow_up(model, values)
    values = as_read(model, theta, np.concatenate([starts.T[:, None], values], axis=1), rng, noise)
    if noise:
        notes.append(f"Measurement noise with standard deviation {noise:g} was added.")
    if model.is_system:
        about: dict[str, Any] = {"variables": model.variables, "wrap": model.wrap}
    else:
        values, about = values[..., 0], {"name": model.variables[0], "wrap": model.wrap}
    return Dataset(list(values), dt, notes=notes, truth=model.named(theta), **about)


def as_read(
    model: Model,
    theta: np.ndarray,
    values: np.ndarray,
    rng: np.random.Generator,
    noise: float = 0.0,
) -> np.ndarray:
    """With the model's own measurement noise and any more, and with angles in their range."""
    if noise or model.state_space().noisy:
        own = reading_errors(model, theta, values.reshape(-1, values.shape[-1]).T).T
        values = values + np.hypot(noise, own.reshape(values.shape)) * rng.standard_normal(
            values.shape
        )
    return wrapped(values, model.wraps)


@small_matrices()
def simulate_like(data: Dataset, model: Model, theta: np.ndarray, seed: Seed) -> Dataset:
    """Paths of the model with the same starts, lengths, gaps and time stamps as `data`.

    A variable that the data lacks is simulated from its usual start, and left out. If anything is
    hidden the filter reads across gaps, so then a path goes on through them.
    """
    rng, seen = random_stream(seed), data.columns_for(model.variables)
    values, origin, offsets = seen.copy(), None, data.offsets
    if (model.state_space().hides or np.isnan(seen).any()) and data.times is not None:
        inner = offsets[1:-1]
        too_long = inner[data.times[inner] - data.times[inner - 1] > _LONGEST_GAP * data.dt]
        offsets = np.union1d(data.series, too_long)
    for first, end, t0 in zip(
        offsets[:-1], offsets[1:], data.model_time(offsets[:-1]), strict=True
    ):
        steps, start = int(end - first - 1), seen[first]
        if steps == 0:
            continue
        if model.law is not None and not data.uneven:
            values[first + 1 : end, 0] = model.law.path(start[0], data.dt, steps, theta, rng)
            continue
        gaps, pieces = _gaps(data, first, end)
        low, high = np.array(model.domains).T
        if not (usable := (low < start) & (start < high)).all():
            start = np.where(usable, start, model.rest(theta))
        origin = start if origin is None else origin
        wanted = substeps_for(model, theta, origin, float(gaps.mean()), len(values))
        draws = min(wanted, MAX_SUBSTEPS)
        walk = Walk(model, theta, "splitting", merged(draws, "splitting"), rng, draws)
        state = whole_state(model, theta, start[:, None], rng)
        values[first + 1 : end] = walk.readings(state, gaps, t0)[pieces.cumsum() - 1, :, 0]
        refuse_blow_up(model, values[first + 1 : end])
    if not np.isfinite(values[np.isfinite(seen)]).all():
        refuse_blow_up(model, values)
    values = np.where(np.isnan(seen), np.nan, as_read(model, theta, values, rng))
    order = [model.variables.index(name) for name in data.variables]
    return data.with_values(values[:, order] if order else values[:, 0])


def _gaps(data: Dataset, first: int, end: int) -> tuple[np.ndarray, np.ndarray]:
    """The steps between these rows, with a break in the record cut into steps of the usual length;
    and how many of them lead up to each row."""
    gaps, pieces = np.full(end - first - 1, data.dt), np.ones(end - first - 1, int)
    if data.times is not None:
        breaks = np.isin(np.arange(first + 1, end), data.offsets)
        gaps = np.where(breaks | data.uneven, np.diff(data.times[first:end]), gaps)
        pieces[breaks] = np.maximum(np.round(gaps[breaks] / data.dt), 1)
    return np.repeat(gaps / pieces, pieces), pieces


@small_matrices()
def substeps_needed(
    model: Model,
    params: Mapping[str, float],
    dt: float,
    steps: int,
    x0: float | Sequence[float] | None = None,
    scheme: str = "auto",
) -> int:
    """The cost of one path, in first-order substeps of one variable. An exact path costs none."""
    if resolve_scheme(model, scheme) == "exact":
        return 0
    theta = model.vector(params)
    start = _starts(model, theta, x0, 1)[:, 0]
    return (
        len(simulated_space(model))
        * steps
        * min(substeps_for(model, theta, start, dt, steps), MAX_SUBSTEPS)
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


def _starts(model: Model, theta: np.ndarray, x0: Any, paths: int) -> np.ndarray:
    """As (d, paths)."""
    size = len(model.variables)
    try:
        if isinstance(x0, Mapping):
            x0 = [x0[name] for name in model.variables]
        given = np.array(model.rest(theta) if x0 is None else x0, float)
        starts = np.broadcast_to(given.reshape(-1, size), (paths, size)).T
    except (TypeError, ValueError, KeyError, OverflowError):
        one = f"{size} numbers, one for each variable" if model.is_system else "one number"
        raise InputError(f"Give x0 as {one}, or as that for each path.") from None
    model.noise_factor(theta, starts[:, 0])
    low, high = np.array(model.domains).T[..., None]
    fields = model.coefficients(starts, theta)
    defined = np.isfinite(fields).all() and (unpacked(fields[size:]).diagonal() >= 0).all()
    if not (defined and ((low < starts) & (starts < high)).all()):
        at = ", ".join(f"{value:g}" for value in starts[:, 0])
        room = " × ".join(f"({low:g}, {high:g})" for low, high in model.domains)
        raise InputError(
            f"The model is not defined at the start x0 = {at}. Choose another x0, inside {room}."
        )
    return starts
