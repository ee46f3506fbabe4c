"""What a model's inputs do after the data ends."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from koopcore.cautions import Caution
from koopcore.data.arrays import as_stamps, input_values
from koopcore.data.future import Calendar
from koopcore.data.inputs import Forcing
from koopcore.data.remarks import quoted
from koopcore.errors import InputError, require_choice
from koopcore.notation import listing, number

HOLD = "hold"


class Scenario(NamedTuple):
    """The `forcing` counts time from the data's end."""

    forcing: Forcing
    notes: list[str]
    warnings: list[Caution]


class _Course(NamedTuple):
    """One input's `values` at some `times`. It is known `until` a time, and said to be `what`."""

    times: np.ndarray
    values: np.ndarray
    until: float
    what: str


def scenario(kinds: Mapping[str, str], calendar: Calendar, given: Any, horizon: float) -> Scenario:
    """For inputs of these `kinds`, each as `forecast` takes it."""
    given = dict.fromkeys(kinds, given) if isinstance(given, str) else given
    if not isinstance(given, Mapping | pd.DataFrame | None):
        raise InputError("Give inputs as a mapping from name to its future, as in {'rain': 2.0}.")
    given = {} if given is None else {name: given[name] for name in given}
    for name in given:
        require_choice("input", name, kinds)
    courses, unknown, outside = {}, [], []
    for name, kind in kinds.items():
        past = calendar.data.inputs.forcing({name: kind}, len(calendar.data) - 1, 0.0)
        course = courses[name] = _course(name, past, calendar, given.get(name), horizon)
        if horizon > course.until * (1 + 1e-6):
            raise InputError(
                f"The input {name} is given for {number(course.until)} past the data's end, and "
                f"the horizon is {number(horizon)}. Shorten the horizon, give more of the input, "
                f"or hold its last value with {{'{name}': 'hold'}}."
            )
        seen = calendar.data.inputs[name]
        ahead = course.values[(course.times >= 0) & (course.times <= horizon)]
        margin = np.ptp(seen) / 2
        if ((ahead < seen.min() - margin) | (ahead > seen.max() + margin)).any():
            outside.append(name)
        if name not in given and past.times[-1] <= 0 and np.ptp(past.values) > 0:
            unknown.append(name)
    times = np.unique(np.concatenate([course.times for course in courses.values()]))
    held = [kind == HOLD for kind in kinds.values()]
    values = [
        Forcing(course.times, course.values[None], [holds]).at(times).inputs[0]
        for course, holds in zip(courses.values(), held, strict=True)
    ]
    said = listing(f"{name} {course.what}" for name, course in courses.items())
    notes = [f"In this scenario {said}. The bands take the inputs as known."]
    return Scenario(Forcing(times, np.array(values), held), notes, _warnings(unknown, outside))


def _warnings(unknown: list[str], outside: list[str]) -> list[Caution]:
    texts = []
    if unknown:
        texts.append(
            f"No future is given for {listing(unknown)}, so the last value is held. Give a "
            "scenario, or add rows with inputs and no reading to the end of the data."
        )
    if outside:
        texts.append(
            f"The scenario takes {listing(outside)} far outside the range that the data has seen, "
            "where the model is untested."
        )
    return [Caution(text, "scenario") for text in texts]


def _course(name: str, past: Forcing, calendar: Calendar, given: Any, horizon: float) -> _Course:
    step = _row_step(past, calendar.data.dt)
    if given is None or (isinstance(given, str) and given == HOLD):
        # A held value lasts through the step that its row begins.
        end, values = past.times[-1] + step * past.held[0], past.values[0]
        if past.times[-1] <= 0 or not np.ptp(values):
            return _Course(past.times, values, np.inf, f"stays at {number(values[-1])}")
        if given is None:
            return _Course(past.times, values, end, "follows the data's last rows")
        return _Course(past.times, values, np.inf, "follows the data's last rows, and then holds")
    if isinstance(given, pd.Series) and not given.index.equals(pd.RangeIndex(len(given))):
        return _dated(name, past, calendar, given, horizon)
    values = _finite(name, given)
    if np.ndim(given) == 0:
        return _Course(np.zeros(1), values, np.inf, f"is {number(values[0])}")
    ends = step * np.arange(1, len(values) + 1)
    # A held value starts just inside its step, to spare the reading that ends the one before.
    times = ends - step * (1 - 1e-7) if past.held[0] else ends
    return _continued(past, times, values, ends[-1])


def _row_step(past: Forcing, dt: float) -> float:
    """Inputs may come more often than readings."""
    steps = np.diff(past.times)
    usual = float(np.median(steps[steps > 0])) if (steps > 0).any() else dt
    return usual if usual < 0.6 * dt else dt


def _finite(name: str, given: Any) -> np.ndarray:
    values = input_values(name, given, [np.size(given)]) if np.size(given) else np.full(1, np.nan)
    if not np.isfinite(values).all():
        raise InputError(f"The future of {name} has missing values. Fill them in, or drop them.")
    return values


def _continued(past: Forcing, times: np.ndarray, values: np.ndarray, until: float) -> _Course:
    if times[0] > 0:
        times, values = np.r_[0, times], np.r_[past.at(0.0).inputs, values]
    return _Course(times, values, until, "is as given")


def _dated(
    name: str, past: Forcing, calendar: Calendar, given: pd.Series, horizon: float
) -> _Course:
    """From a series whose index has the data's own kind of times."""
    given, step = given.sort_index(), _row_step(past, calendar.data.dt)
    stamps, values = as_stamps(given.index), _finite(name, given.to_numpy())
    grid = step * np.arange(min(np.ceil(horizon / step) + len(values) + 2, 1e6))
    dates = calendar.stamps_at(grid)
    if dates is None or dates.dtype.kind != stamps.dtype.kind:
        example = "" if dates is None else f", such as {quoted(dates[1])}"
        raise InputError(
            f"The index of {name} is not of the data's own times{example}. Index it by those, or "
            "give a plain array with a value for each step."
        )
    unit = dates[1] - dates[0]
    places, knots = (stamps - dates[0]) / unit, (dates - dates[0]) / unit
    order = np.argsort(places, kind="stable")
    places, values = places[order], values[order]
    beyond = places - places.clip(0, knots[-1])
    times = np.interp(places, knots, grid) + step * beyond
    return _continued(past, times, values, max(times[-1] + step * past.held[0], 0))
