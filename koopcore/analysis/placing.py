"""Placing a basis by hand: centres as text, and what a click on the data does to them."""

import re
from collections.abc import Sequence

import numpy as np

from koopcore.analysis.projection import Projection
from koopcore.errors import InputError

Points = list[list[float]]

# A click within this share of the data's range from a centre is a click on that centre.
_NEAR = 0.02
_BRACKETS = re.compile(r"\(([^()]*)\)")


def parse_centres(text: str) -> Points:
    """From "-1, 0, 2", or for several variables "(0, 1), (2, 0)"."""

    def numbers(part: str) -> list[float]:
        return [float(word) for word in part.replace("−", "-").replace(",", " ").split()]

    try:
        loose = [[value] for value in numbers(_BRACKETS.sub(" ", text))]
        return [*map(numbers, _BRACKETS.findall(text)), *loose]
    except ValueError:
        raise InputError(
            "The centres could not be read. Write numbers, as in -1, 0, 2, or for several "
            "variables, points in brackets, as in (0, 1), (2, 0)."
        ) from None


def centres_text(points: Points) -> str:
    written = (", ".join(f"{value:.12g}" for value in point) for point in sorted(points))
    return ", ".join(f"({each})" if "," in each else each for each in written)


def _ranges(projection: Projection) -> np.ndarray:
    return np.array([extent.high - extent.low for extent in projection.summary.extents])


def _rounded(points: np.ndarray, projection: Projection) -> Points:
    """To about a thousandth of each variable's range, so that they are short to write."""
    digits = 3 - np.ceil(np.log10(_ranges(projection)) - 0.5).astype(int)
    rounded = {tuple(map(round, point, digits.tolist())) for point in points.tolist()}
    return [[value + 0.0 for value in point] for point in sorted(rounded)]


def centres_of(projection: Projection) -> Points:
    """Where the basis has its centres or knots now. A spline with none gets one at the median."""
    extents = projection.summary.extents
    if projection.choice.centres:
        return list(map(list, projection.choice.centres))
    points = projection.operators.basis.placed().reshape(-1, len(extents))
    medians = np.array([[extent.quantile(0.5) for extent in extents]])
    return _rounded(points if len(points) else medians, projection)


def after_click(
    projection: Projection, click: Sequence[float], plane: Sequence[str] = ()
) -> Points:
    """The centres less the one at `click`, or with a new one there.

    Variables that are not on the `plane` take their values from the nearest point of the data.
    """
    centres, state = centres_of(projection), projection.state
    shown = [state.variables.index(name) for name in plane] or [0]
    place, ranges = np.array(click[: len(shown)], float), _ranges(projection)[shown]

    def distances(points: np.ndarray) -> np.ndarray:
        return np.linalg.norm((points[:, shown] - place) / ranges, axis=1)

    if (apart := distances(np.array(centres))).min() < _NEAR * len(shown):
        if len(centres) == 1:
            raise InputError("That is the last one. Add another before you remove it.")
        return [centre for k, centre in enumerate(centres) if k != apart.argmin()]
    seen = np.atleast_2d(projection.summary.sample.x).T
    new = seen[distances(seen).argmin()].copy()
    new[shown] = place
    return [*centres, *_rounded(new[None], projection)]
