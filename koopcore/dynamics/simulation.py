"""Seeded sample paths: exact where the law is known, otherwise Milstein or Euler."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
from scipy.optimize import brentq

from koopcore.data.dataset import Dataset
from koopcore.data.remarks import counted
from koopcore.dynamics.schemes import integrate, refuse_blow_up, substeps_for
from koopcore.errors import InputError, require_choice, require_count
from koopcore.models.catalogue import as_model
from koopcore.models.model import Model, plain_value
from koopcore.numerics import small_matrices

SCHEMES = ("auto", "exact", "milstein", "euler")
MAX_SUBSTEPS = 2000
MAX_VALUES = 500_000_000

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

    `params` and `dt` default to the model's example, and `x0` (one value, or one per path) to a
    resting point of the drift. `substeps` is chosen from the model's rates unless given. `noise`
    is the standard deviation of Gaussian measurement error added afterwards.
    """
    model = as_model(model)
    theta = model.vector(model.example if params is None else params)
    dt = model.example_dt if dt is None else dt
    if not (isinstance(dt, Real) and 0 < dt < math.inf):
        raise InputError(f"The step dt is {dt!r:.30}. Give a positive number.")
    if not (isinstance(noise, Real) and 0 <= noise < math.inf):
        raise InputError(f"The measurement noise is {noise!r:.30}. Give zero or a positive number.")
    dt = float(dt)
    paths = require_count("paths", paths, 1, MAX_VALUES)
    steps = require_count("steps", steps, 1, MAX_VALUES // paths)
    scheme = resolve_scheme(model, scheme)
    rng = random_stream(seed)
    starts = _starts(model, theta, x0, paths)

    if model.law is not None and scheme == "exact":
        values = np.array([model.law.path(x, dt, steps, theta, rng) for x in starts.tolist()])
        notes = ["Simulated from the exact transition law."]
    else:
        wanted = substeps_for(model, theta, float(starts[0]), dt, steps)
        count = min(wanted, MAX_SUBSTEPS) if substeps is None else substeps
        count = require_count("substeps", count, 1)
        values = integrate(model, theta, starts, np.full(steps, dt), count, scheme, rng)
        notes = [f"Simulated by the {scheme.title()} scheme, {counted(count, 'substep')} per step."]
        if substeps is None and wanted > count:
            notes.append(f"Accuracy needs {wanted:,} substeps, so the path is rough. Lower dt.")
    refuse_blow_up(model, values)
    values = np.column_stack([starts, values])
    if noise:
        values += noise * rng.standard_normal(values.shape)
        notes.append(f"Measurement noise with standard deviation {noise:g} was added.")
    return Dataset(list(values), dt, notes=notes, truth=model.named(theta))


@small_matrices()
def simulate_like(data: Dataset, model: Model, theta: np.ndarray, seed: Seed) -> Dataset:
    """Paths of the model with the same starts, lengths and time stamps as `data`."""
    rng = random_stream(seed)
    values = np.array(data.values)
    for first, end in zip(data.offsets[:-1], data.offsets[1:], strict=True):
        steps = int(end - first - 1)
        if steps == 0:
            continue
        if model.law is not None and not data.uneven:
            values[first + 1 : end] = model.law.path(values[first], data.dt, steps, theta, rng)
            continue
        gaps = np.full(steps, data.dt)
        if data.uneven and data.times is not None:
            gaps = np.diff(data.times[first:end])
        wanted = substeps_for(model, theta, float(values[0]), float(gaps.mean()), len(values))
        start, count = values[first : first + 1], min(wanted, MAX_SUBSTEPS)
        values[first + 1 : end] = integrate(model, theta, start, gaps, count, "milstein", rng)
    refuse_blow_up(model, values)
    return data.with_values(values)


@small_matrices()
def substeps_needed(
    model: Model,
    params: Mapping[str, float],
    dt: float,
    steps: int,
    x0: float | None = None,
    scheme: str = "auto",
) -> int:
    """How many small steps one path would take, which is its cost. An exact path takes none."""
    if resolve_scheme(model, scheme) == "exact":
        return 0
    theta = model.vector(params)
    start = float(_starts(model, theta, x0, 1)[0])
    return steps * min(substeps_for(model, theta, start, dt, steps), MAX_SUBSTEPS)


def random_stream(seed: Seed) -> np.random.Generator:
    if not isinstance(seed, np.random.SeedSequence):
        seed = require_count("The seed", seed, 0)
    return np.random.default_rng(seed)


def resolve_scheme(model: Model, scheme: str) -> str:
    require_choice("scheme", scheme, SCHEMES)
    if scheme == "exact" and model.law is None:
        raise InputError(f"{model.title} has no exact transition law. Use the Milstein scheme.")
    return scheme if scheme != "auto" else "exact" if model.law else "milstein"


def resting_point(model: Model, theta: np.ndarray) -> float:
    """The stable zero of the drift nearest to 1, or failing that a plain point of the domain."""
    low, high = model.domain
    plain = plain_value(model.domain)
    ladder = np.geomspace(1e-15, 1e15, 301)
    x = np.unique(np.concatenate([-ladder, ladder, low + ladder, high - ladder, [plain]]))
    x = x[(low < x) & (x < high)]
    drift = model.coefficients(x, theta)[0]
    crossings = np.flatnonzero((drift[:-1] > 0) & (drift[1:] <= 0))
    if not crossings.size:
        return plain
    k = crossings[np.argmin(np.abs(x[crossings] - 1))]
    root = brentq(
        lambda at: model.coefficients(np.array([at]), theta)[0, 0],
        x[k],
        x[k + 1],
        xtol=1e-300,
        disp=False,
    )
    noisy = model.coefficients(np.array([root]), theta)[1, 0] > 1e-200
    return float(f"{root:.14g}") if noisy else plain


def _starts(model: Model, theta: np.ndarray, x0: object, paths: int) -> np.ndarray:
    try:
        given = np.array(resting_point(model, theta) if x0 is None else x0, float)
        starts = np.broadcast_to(given, paths)
    except (TypeError, ValueError):
        raise InputError("Give x0 as one number, or as one number for each path.") from None
    low, high = model.domain
    drift, variance = model.coefficients(starts, theta)
    if not ((low < starts) & (starts < high) & np.isfinite(drift) & (variance >= 0)).all():
        raise InputError(
            f"The model is not defined at the start x0 = {starts[0]:g}. "
            f"Choose another x0, inside ({low:g}, {high:g})."
        )
    return starts
