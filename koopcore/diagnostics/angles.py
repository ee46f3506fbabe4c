"""An angle that nobody declared."""

import math
from collections.abc import Iterator

import numpy as np

from koopcore.cautions import Caution, Remedy
from koopcore.data.dataset import Dataset
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.notation import number

_USUAL = [
    (-math.pi, math.pi),
    (0, 2 * math.pi),
    (-math.pi / 2, math.pi / 2),
    (0, math.pi),
    (-180, 180),
    (0, 360),
    (-90, 90),
    (0, 180),
    (0, 24),
    (0, 1),
]


def about_wraps(data: Dataset, space: ModelSpace) -> Iterator[Caution]:
    """Leaps from one end of the range to the other, where other moves are far smaller."""
    summary, model = space.summary, space.model
    if model.observe:
        return
    moves = np.abs(np.atleast_2d(summary.sample.y - summary.sample.x))
    for name, extent, sizes in zip(
        data.seen_as(model.readable), summary.extents, moves, strict=False
    ):
        span = extent.high - extent.low
        leaps = np.count_nonzero(sizes > 0.8 * span)
        middling = np.count_nonzero(np.abs(sizes / span - 0.5) < 0.2)
        # Two-state data leaps too, but seldom visits the values between.
        if (
            extent.wrap
            or leaps < 3
            or middling > leaps / 3
            or np.nanmedian(sizes) > span / 6
            or not np.nanmedian(sizes) > 0
        ):
            continue
        fits = (
            ends
            for ends in _USUAL
            if ends[0] - 1e-3 * span <= extent.low
            and extent.high <= ends[1] + 1e-3 * span
            and ends[1] - ends[0] < 1.15 * span
        )
        low, high = next(fits, (extent.low, extent.high))
        yield Caution(
            f"{name} leaps {leaps:,} times from one end of its range to the other, as an angle "
            "does when it wraps, and each leap is fitted as a real move. If it is an angle, give "
            f"the model wrap=({number(low)}, {number(high)}).",
            "wraps",
            Remedy(
                "Treat it as an angle",
                {"wrap": {name: (low, high)} if model.is_system else (low, high)},
            ),
        )
