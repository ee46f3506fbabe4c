"""What the preparation did to a variable's values, kept so that it can be undone at any time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Moments(NamedTuple):
    """Times on the data's clock and, if it has dates, in seconds since 1970."""

    clock: np.ndarray
    seconds: np.ndarray | None = None


def epoch_seconds(stamps: np.ndarray | None) -> np.ndarray | None:
    if stamps is None or stamps.dtype.kind != "M":
        return None
    return (stamps - np.datetime64(0, "s")) / np.timedelta64(1, "s")


@dataclass(frozen=True)
class Pattern:
    """A cycle and a line in time, which counts from `origin` on the data's clock.

    With a `pace`, in time units per second, it counts on the calendar instead.
    """

    origin: float
    span: float
    pace: float | None
    period: float | None
    harmonics: int
    trend: bool
    weights: tuple[float, ...] = ()
    mean: float = 0.0

    def terms(self, when: Moments) -> np.ndarray:
        times = when.clock - self.origin
        if self.pace and when.seconds is not None:
            times = (when.seconds - self.origin) * self.pace
        phase = 2 * np.pi * times / (self.period or 1)
        waves = [f(k * phase) for k in range(1, self.harmonics + 1) for f in (np.cos, np.sin)]
        return np.array(waves + [times / self.span] * self.trend)

    def at(self, when: Moments) -> np.ndarray:
        return np.tensordot(self.weights, self.terms(when), 1) - self.mean


@dataclass(frozen=True)
class Transform:
    """One call of `prepare`, and the title, unit and wrap that the variable had before it."""

    title: str
    unit: str
    wrap: tuple[float, float] | None
    log: bool
    scale: float
    shift: float
    pattern: Pattern | None = None


def applied(transforms: Sequence[Transform], values: np.ndarray, when: Moments) -> np.ndarray:
    """From the original units to the prepared ones. `when` broadcasts against `values`."""
    for step in transforms:
        values = step.scale * (np.log(np.maximum(values, 0)) if step.log else values) + step.shift
        values = values - step.pattern.at(when) if step.pattern else values
    return values


def undone(transforms: Sequence[Transform], values: np.ndarray, when: Moments) -> np.ndarray:
    """From the prepared units to the original ones."""
    for step in reversed(transforms):
        values = values + step.pattern.at(when) if step.pattern else values
        values = (values - step.shift) / step.scale
        values = np.exp(values) if step.log else values
    return values
