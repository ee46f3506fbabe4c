"""Records like a given one, simulated from a model: on the same clock, under the same inputs."""

import math

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.data.inputs import Conditions
from koopcore.dynamics.paths import (
    Walk,
    as_read,
    merged,
    refuse_blow_up,
    simulated_space,
    substeps_for,
    whole_state,
)
from koopcore.dynamics.simulation import MAX_SUBSTEPS, Seed, random_stream, usual_start
from koopcore.models.model import Model
from koopcore.numerics import small_matrices

# In steps. After a longer gap, a path like the data starts afresh.
_LONGEST_GAP = 1000


@small_matrices()
def simulate_like(data: Dataset, model: Model, theta: np.ndarray, seed: Seed) -> Dataset:
    """Paths of the model with the same starts, lengths, gaps, time stamps and inputs as `data`.

    A variable that the data lacks is simulated from its usual start, and left out. If anything is
    hidden the filter reads across gaps, so then a path goes on through them.
    """
    rng, columns = random_stream(seed), _columns(data, model)
    (states,) = states_like(data, model, theta, rng)
    walked = np.ones(len(data), bool)
    walked[data.offsets[:-1]] = False
    refuse_blow_up(model, states[walked, : len(model.variables)])
    values = readings_like(data, model, theta, states, rng)
    if not np.isfinite(values[np.isfinite(data.values).reshape(values.shape)]).all():
        refuse_blow_up(model, np.full(len(model.variables), np.nan))
    like = data.with_values(values.reshape(data.values.shape))
    if (repeats := data.repeats) and model.state_space().noisy:
        inputs = repeats.inputs[:, data.inputs.places(list(model.inputs))].T
        when = Conditions(data.model_time(repeats.rows), inputs)
        again = as_read(model, theta, states[repeats.rows], rng, t=when)[:, columns]
        again = np.where(np.isnan(repeats.values), np.nan, again.reshape(repeats.values.shape))
        like.repeats = repeats._replace(values=again)
    return like


def _columns(data: Dataset, model: Model) -> list[int]:
    return [model.readable.index(name) for name in data.seen_as(model.readable)]


def readings_like(
    data: Dataset, model: Model, theta: np.ndarray, states: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The data's variables (..., rows, variables) as read from `states`, with the same holes."""
    when = data.conditions(np.arange(len(data)), model.inputs)
    values = as_read(model, theta, states, rng, t=when)[..., _columns(data, model)]
    return np.where(np.isnan(data.values).reshape(len(data), -1), np.nan, values)


def states_like(
    data: Dataset,
    model: Model,
    theta: np.ndarray,
    rng: np.random.Generator,
    copies: int = 1,
    pilot: np.ndarray | None = None,
) -> np.ndarray:
    """The whole state at each of the data's rows, as (copies, rows, variables).

    The substeps suit `pilot` if one is given, so that every θ near it takes the same draws.
    """
    size, seen = len(model.variables), data.columns_for(model.readable)
    states = np.zeros((copies, len(data), len(simulated_space(model))))
    states[..., :size] = np.nan if model.observe else seen
    offsets, origin = _unbroken(data, model, bool(np.isnan(seen).any())), None
    times, pilot = data.model_time(offsets[:-1]), theta if pilot is None else pilot
    for first, end, t0 in zip(offsets[:-1].tolist(), offsets[1:].tolist(), times, strict=True):
        if end == first + 1 and not model.observe:
            continue
        forcing = data.inputs.forcing(model.inputs, first, t0) if model.inputs else None
        lead = t0 - forcing.times[0] if forcing and model.initial else 0.0
        when, read = forcing.at(t0 - lead) if forcing else t0, states[0, first, :size].copy()
        start = usual_start(model, theta, read, when)
        if model.initial or model.observe:
            states[:, first, :size] = start
        if model.law is not None and not data.uneven:
            for path in states[:, first + 1 : end, 0]:
                path[:] = model.law.path(start[0], data.dt, len(path), theta, rng)
            continue
        gaps, pieces = _gaps(data, first, end, lead)
        if not len(gaps):
            continue
        origin = usual_start(model, pilot, read, when) if origin is None else origin
        wanted = substeps_for(model, pilot, origin, float(gaps.mean()), len(data), forcing)
        draws = min(wanted, MAX_SUBSTEPS)
        walk = Walk(
            model, theta, "splitting", merged(draws, "splitting"), rng, draws, None, forcing
        )
        state = whole_state(model, theta, np.tile(start[:, None], copies), rng)
        states[:, first, size:] = state[size:].T
        walked = walk.readings(state, gaps, t0 - lead)[pieces.cumsum() - 1]
        states[:, end - len(pieces) : end] = walked.transpose(2, 0, 1)
    return states


def _unbroken(data: Dataset, model: Model, incomplete: bool) -> np.ndarray:
    """The offsets of the stretches that are each simulated from their own start."""
    if data.times is None or not (incomplete or model.state_space().is_sequential):
        return data.offsets
    inner = data.offsets[1:-1]
    too_long = inner[data.times[inner] - data.times[inner - 1] > _LONGEST_GAP * data.dt]
    return data.series if model.initial else np.union1d(data.series, too_long)


def _gaps(data: Dataset, first: int, end: int, lead: float) -> tuple[np.ndarray, np.ndarray]:
    """The steps between these rows, with a break in the record cut into steps of the usual length;
    and how many of them lead up to each row. A `lead` before the first row is such a break."""
    gaps, pieces = np.full(end - first - 1, data.dt), np.ones(end - first - 1, int)
    if data.times is not None:
        breaks = np.isin(np.arange(first + 1, end), data.offsets)
        gaps = np.where(breaks | data.uneven, np.diff(data.times[first:end]), gaps)
        pieces[breaks] = np.maximum(np.round(gaps[breaks] / data.dt), 1)
    if lead:
        gaps, pieces = np.r_[lead, gaps], np.r_[math.ceil(lead / data.dt), pieces]
    return np.repeat(gaps / pieces, pieces), pieces
