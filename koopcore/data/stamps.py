"""Moments of a record, as its source would write them: dates, ages or plain times."""

from typing import Any

import numpy as np

from koopcore.data.calendars import clock_text
from koopcore.data.dataset import Dataset
from koopcore.notation import number

_ROUNDING = 1e-6


def stamps_of(data: Dataset) -> np.ndarray:
    """Each value's stamp, or its time if the source had none."""
    return data.clock() if data.stamps is None else data.stamps


def stamps_at(data: Dataset, times: Any) -> np.ndarray:
    """At these values of a formula's t. A date is that of the nearest reading."""
    clock = data.model_time(np.arange(len(data)))
    order = np.argsort(clock, kind="stable")
    places, stamps = np.interp(times, clock[order], np.arange(len(data))), stamps_of(data)
    return stamps_between(stamps, order, places if stamps.dtype.kind == "f" else places.round())


def stamps_between(stamps: np.ndarray, order: np.ndarray | None, places: np.ndarray) -> np.ndarray:
    """At `places` along the `order` of the stamps. One that is not whole lies between two."""
    ranks = np.array([np.floor(places + _ROUNDING), np.ceil(places - _ROUNDING)], int)
    before, after = stamps[ranks if order is None else order[ranks]]
    return before + (after - before) * (places - ranks[0])


def stamp_text(data: Dataset, stamp: Any) -> str:
    """With the digits that tell one reading from the next."""
    if stamp.dtype.kind == "m":
        return clock_text(stamp)
    if stamp.dtype.kind == "M":
        return str(np.datetime_as_string(stamp, unit="auto")).replace("T", " ")
    first, second = stamps_of(data.between(0, 2))
    text = number(float(stamp), 10 * (abs(second - first) or data.dt) * (1 - 1e-9))
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text
