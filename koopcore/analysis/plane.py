"""Two variables as a grid of cells over the data, for pictures of functions and of flows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from koopcore.data.dataset import Dataset
from koopcore.data.remarks import Remarks
from koopcore.data.variables import Variable
from koopcore.errors import InputError, require_choice
from koopcore.fitting.result import FitResult
from koopcore.operators.pairs import scattered

_MOST_POINTS = 12_000


@dataclass(frozen=True)
class Plane:
    """A picture is indexed [row, column], at `y[row]` and `x[column]`.

    A function of all the variables is evaluated at `points` (d, n), and `picture` lays its values
    out. With two variables the points are the cells. With `others` they are the data, so each cell
    shows the mean over the data that lies in and beside it.
    """

    columns: tuple[Variable, Variable]
    x: np.ndarray
    y: np.ndarray
    density: np.ndarray
    covered: np.ndarray
    points: np.ndarray
    others: tuple[str, ...]
    _cells: np.ndarray | None
    _blur: float

    @property
    def names(self) -> tuple[str, str]:
        return self.columns[0].name, self.columns[1].name

    def picture(self, values: np.ndarray) -> np.ndarray:
        """(k, points) as (k, rows, columns), with NaN where there is no data."""
        if np.iscomplexobj(values):
            return self.picture(values.real) + 1j * self.picture(values.imag)
        means = (
            values.reshape(-1, *self.covered.shape) if self._cells is None else self._mean(values)
        )
        return np.where(self.covered, means, np.nan)

    def _mean(self, values: np.ndarray) -> np.ndarray:
        assert self._cells is not None
        sums = [_spread(self._cells, row, len(self.x), self._blur) for row in values]
        return np.array(sums) / np.maximum(self.density, 1e-300)

    def streamlines(self, flows: np.ndarray, lines: int = 36, steps: int = 16) -> list[np.ndarray]:
        """For each picture of velocities, curves (2, lines, steps + 1); NaN once off the data.

        All start from the same places and run for the same time, so a slower flow's are shorter.
        """
        side, across = len(self.x), min(round((lines / self.covered.mean()) ** 0.5), 14)
        origin = np.array([self.x[0], self.y[0]])[:, None, None]
        cell = np.array([self.x[1], self.y[1]])[:, None, None] - origin
        flows = np.nan_to_num(flows / cell, posinf=0, neginf=0)
        speed = np.median(np.linalg.norm(flows, axis=1)[:, self.covered]) or 1.0
        stride = 1.4 * side / across / steps
        starts = np.mgrid[:across, :across].reshape(2, -1) + 0.5
        starts[0] += (starts[1] % 2 - 0.5) / 2
        starts = starts * side / across - 0.5
        curves, going = self._followed(flows / speed, starts, stride, steps)
        lines = origin[:, None] + cell[:, None] * np.where(going, curves, np.nan)
        return [lines[:, k, started] for k, started in enumerate(going[..., 3])]

    def _followed(
        self, flows: np.ndarray, starts: np.ndarray, stride: float, steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """In cells, as (2, flows, starts, steps + 1), and whether each curve is still going.

        It is the midpoint rule. A speed far above 1 is tempered, to keep the curve true.
        """
        curve, onward = [np.stack([starts] * len(flows), axis=1)], []
        which = np.indices(curve[0].shape[1:])[0]

        def heading(at: np.ndarray) -> np.ndarray:
            where = np.array([which, at[1], at[0]])
            velocity = np.array([map_coordinates(flows[:, i], where, order=1) for i in (0, 1)])
            return stride * velocity / np.hypot(1, np.hypot(*velocity) / 2)

        for _ in range(steps):
            first = heading(curve[-1])
            move = heading(curve[-1] + first / 2)
            curve.append(curve[-1] + move)
            # A curve that turns back has met a resting point.
            onward.append((first * move).sum(axis=0) > 0)
        curves = np.stack(curve, axis=-1)
        going = map_coordinates(self.covered.astype(float), curves[::-1], order=1) > 0.6
        going[..., 1:] &= np.stack(onward, axis=-1)
        return curves, np.logical_and.accumulate(going, axis=-1)


def _spread(cells: np.ndarray, weights: np.ndarray | None, side: int, blur: float) -> np.ndarray:
    sums = np.bincount(cells, weights, side**2).reshape(side, side).astype(float)
    return gaussian_filter(sums, blur, mode="constant")


def plane_names(variables: Sequence[str], plane: Sequence[str] | None) -> tuple[str, str]:
    """The two that were asked for, or else the first two."""
    if len(variables) < 2:
        raise InputError("A plane needs two variables, and there is one. Draw it against time.")
    names = tuple(variables[:2] if plane is None else plane if np.iterable(plane) else ())
    if isinstance(plane, str) or len(names) != 2 or names[0] == names[1]:
        raise InputError(f"Give the plane as two different variables, such as {variables[:2]!r}.")
    for name in names:
        require_choice("variable", name, variables)
    return names[0], names[1]


def plane_of(data: Dataset, plane: Sequence[str] | None = None, side: int = 112) -> Plane:
    names = plane_names(data.variables, plane)
    shelf = data.memo.shelf("planes", 6)
    return shelf.get((names, side), lambda: _plane(data, names, side))


def _plane(data: Dataset, names: tuple[str, str], side: int) -> Plane:
    which = [data.variables.index(name) for name in names]
    whole = data.only(*data.variables, complete=True)
    points = whole.values[scattered(len(whole), _MOST_POINTS)].T
    blur = side * float(np.clip(1.3 / np.sqrt(points.shape[1]), 0.018, 0.06))
    edges = []
    for i in which:
        low, high = np.quantile(points[i], [0.0005, 0.9995])
        pad = 1.5 * blur / side * (high - low or abs(high) or 1)
        low, high = data.columns[i].wrap or (low - pad, high + pad)
        edges.append(np.linspace(low, high, side + 1))
    place = np.array([np.searchsorted(e, points[i]) - 1 for e, i in zip(edges, which, strict=True)])
    inside = ((place >= 0) & (place < side)).all(axis=0)
    cells, points = (place[0] + side * place[1])[inside], points[:, inside]
    density = _spread(cells, None, side, blur)
    # In a long record, a lone point is too little to draw a function by.
    covered = 2 * np.pi * blur**2 * density > (0.4 if len(cells) < 500 else 1.5)
    if len(cells) >= 500:  # Round off what chance alone made ragged.
        rounded = gaussian_filter(covered.astype(float), 1.2 * blur, mode="nearest") > 0.5
        covered = rounded & (density > 0) | (2 * np.pi * blur**2 * density > 8)
    x, y = ((each[1:] + each[:-1]) / 2 for each in edges)
    others = tuple(column.title for column in data.columns if column.name not in names)
    if not others:
        points = np.reshape(np.meshgrid(x, y), (2, -1))[which]
    columns = data.columns[which[0]], data.columns[which[1]]
    return Plane(columns, x, y, density, covered, points, others, cells if others else None, blur)


def states_of(result: FitResult) -> Dataset:
    """A column for each of the model's variables: the data's, or smoothed if any is hidden."""
    data, model = result.data, result.model
    seen = {} if model.observe else data.seen_as(model.variables)
    complete = data.memo.get(
        "share complete", lambda: np.isfinite(data.values.reshape(len(data), -1)).all(axis=1).mean()
    )
    if len(seen) == len(model.variables) and complete > 0.1:
        return data.only(*model.variables)

    def smoothed() -> Dataset:
        columns = [
            replace(seen[name], name=name)
            if name in seen
            else Variable(name, f"{name}, hidden", "", wrap)
            for name, wrap in zip(model.variables, model.wraps, strict=True)
        ]
        line = replace(data.timeline(), values=result.smoothed.state.copy(), repeats=None)
        return Dataset.from_timeline(line, Remarks(), columns=columns)

    return data.memo.shelf("states", 2).get((model, *result.theta), smoothed)
