"""A data set's stamps on a chart's axis."""

import numpy as np

from koopcore.data.calendars import clock_text
from koopcore.data.dataset import Dataset
from koopcore.data.future import calendar_of
from koopcore.plots import style


def placed(data: Dataset, stamps: np.ndarray) -> np.ndarray:
    """Plotly has no axis for times of day or durations, so those count from the data's first."""
    if data.stamps is None or stamps.dtype.kind != "m":
        return stamps
    seconds = (stamps - data.stamps.min()) / np.timedelta64(1, "s")
    return seconds * (data.dt / abs(calendar_of(data).step))


def title(data: Dataset) -> str:
    if data.stamps is not None and data.stamps.dtype.kind == "M":
        return "Date"
    if data.stamps is not None and data.stamps.dtype.kind == "m" and (first := data.stamps.min()):
        return style.with_unit(f"Time since {clock_text(first)}", data.time_unit)
    return style.with_unit("Time", data.time_unit)
