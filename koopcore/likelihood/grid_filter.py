"""The exact filter for one variable with noise or jumps: the law of the state, on a grid."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.special import exprel, ndtr

from koopcore.dynamics.density import GridLaw
from koopcore.errors import InputError
from koopcore.estimation.filtering.blocks import Blocks
from koopcore.likelihood.objective import Chunk
from koopcore.memo import cached_property
from koopcore.numerics import exponential
from koopcore.parallel import heartbeat

_MOST_NODES, _MOST_STEPS = 400, 24
# The least density that a move is given, so that one wild value cannot end the filter.
_TINY = 1e-200


@dataclass(frozen=True, eq=False)
class GridFilter(Blocks):
    """`size` cells, even in x, or in log x where jumps are, lie between `ends`.

    A step's density is the diffusion's own if no jump comes. The rest of it is smooth, and comes
    from the generator on the grid.
    """

    active: tuple[str, ...] = ()
    ends: tuple[float, float] = (0.0, 0.0)
    size: int = 0
    law: Any = None

    difference = 1e-4

    @property
    def width(self) -> float:
        return 10

    @property
    def in_log(self) -> bool:
        return "jumps" in self.active and self.model.jumps_in_log

    @cached_property
    def lengths(self) -> np.ndarray:
        lengths = np.unique(np.float32(self.steps)).astype(float)
        if len(lengths) > _MOST_STEPS:
            raise InputError(
                f"The likelihood's grid takes up to {_MOST_STEPS} lengths of step or gap, and the "
                f"data has {len(lengths):,}. Use the quasi method."
            )
        return lengths

    @cached_property
    def cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their centres in the grid's variable u, the same in x, and their widths in x."""
        h = (self.ends[1] - self.ends[0]) / self.size
        u = self.ends[0] + h * (np.arange(self.size) + 0.5)
        return (u, np.exp(u), h * np.exp(u)) if self.in_log else (u, u, np.full(self.size, h))

    def tuned(self, theta: np.ndarray, loose: bool = False) -> Self:
        base, values, y = self.model.without(), self.model.named(theta), self.data.values[:, 0]
        own, (low, high) = theta[: len(base.parameters)], base.domain
        inside = np.quantile(y[(low < y) & (y < high)], np.linspace(0, 1, 65))
        noise, jump = (
            values.get(name, 0.0) * (key in self.active)
            for key, name in (("noise", "noise"), ("jumps", "jump_size"))
        )
        unit = inside if self.in_log else np.ones(len(inside))
        moves = np.sqrt(base.coefficients(inside, own)[1] * self.data.dt) / unit
        u, margin = np.log(inside) if self.in_log else inside, 2 * (noise / unit + moves + jump)
        ends = u[0] - min(margin[0], np.ptp(u)), u[-1] + min(margin[-1], np.ptp(u))
        ends = ends if self.in_log else (max(ends[0], low), min(ends[1], high))
        widths = np.minimum(noise / unit, moves)[3:-3].min() / 1.3 if noise else jump / 5
        size = int(np.clip((ends[1] - ends[0]) / widths, 60, _MOST_NODES))
        if self.size / 2 <= size <= 1.1 * self.size:
            return self.warmed(theta) if noise else self
        found = replace(self, ends=ends, size=size)
        reach = np.sort([*inside, *found.cells[1][[0, -1]]])
        law = base.law or GridLaw.fitted_to(base, own, reach, self.lengths)
        return replace(found, law=law).tuned(theta)

    def finer(self) -> Self:
        return replace(self, size=round(1.4 * self.size))

    def _diffused(self, theta: np.ndarray, x: np.ndarray, y: np.ndarray, step: Any) -> np.ndarray:
        """The density of a move with no jump in it, times the chance of that."""
        values, own = self.model.named(theta), theta[: len(self.model.without().parameters)]
        log = self.law.log_density(x, y, np.broadcast_to(step, x.shape), own)
        return np.exp(log - values["jump_rate"] * step if "jumps" in self.active else log)

    def _jumped(self, theta: np.ndarray, step: float) -> np.ndarray:
        """The chance of going from each cell to each, by way of at least one jump."""
        (u, x, _), values = self.cells, self.model.named(theta)
        h, (drift, variance) = u[1] - u[0], self.model.coefficients(x, theta)
        if self.in_log:
            drift, variance = drift / x - variance / x**2 / 2, variance / x**2
        # Scharfetter and Gummel's rates stay positive however strong the drift.
        up, down = (
            variance / (2 * h**2) / exprel(sign * 2 * drift * h / variance) for sign in (-1, 1)
        )
        walk = np.diag(up[:-1], 1) + np.diag(down[1:], -1)
        walk -= np.diag(walk.sum(axis=1) + values["jump_rate"])
        # Cells add h² / 12 to the variance of a jump.
        sd = math.sqrt(max(values["jump_size"] ** 2 - h**2 / 12, h**2 / 100))
        below = ndtr((u[:-1] + h / 2 - u[:, None] - values["jump_mean"]) / sd)
        jumps = values["jump_rate"] * np.diff(below, prepend=0, append=1)
        both = exponential(step * np.array([walk + jumps, walk]))
        return np.maximum(both[0] - both[1], _TINY)

    def _kernel(self, theta: np.ndarray, step: float) -> np.ndarray:
        _, x, widths = self.cells
        drift, variance = self.model.coefficients(x, theta)[..., None]
        near = np.nonzero(
            np.abs(x - x[:, None]) < 9 * np.sqrt(variance * step) + np.abs(drift) * step + widths
        )
        kernel = np.zeros((self.size, self.size))
        kernel[near] = self._diffused(theta, x[near[0]], x[near[1]], step) * widths[near[1]]
        kernel += self._jumped(theta, step) if "jumps" in self.active else 1e-30
        return kernel / kernel.sum(axis=1, keepdims=True)

    def chunks(self, thetas: np.ndarray) -> Iterator[Chunk]:
        index = np.concatenate([self.index(rows) for rows in self.rows(1)])
        logs = np.full((len(thetas), len(index)), np.nan)
        for log, theta in zip(logs, thetas, strict=True):
            heartbeat()
            log[:] = self._noisy(theta) if "noise" in self.active else self._exact(theta)
        yield Chunk(index, logs)

    def _exact(self, theta: np.ndarray) -> np.ndarray:
        position = np.concatenate([rows.position[rows.counted] for rows in self.rows(1)])
        x, y, steps = (
            self.data.values[position - 1, 0],
            self.data.values[position, 0],
            self.steps[position],
        )
        density, (u, _, widths) = self._diffused(theta, x, y, steps), self.cells
        for length in self.lengths if "jumps" in self.active else ():
            which = np.float32(steps) == np.float32(length)
            spline = RectBivariateSpline(
                u, u, np.log(self._jumped(theta, length) / widths + 1e-12 / widths), kx=2, ky=2
            )
            density[which] += np.exp(
                spline.ev(*(np.log(end[which]) if self.in_log else end[which] for end in (x, y)))
            )
        return np.log(density + _TINY)

    def _noisy(self, theta: np.ndarray) -> np.ndarray:
        kernels, logs = [self._kernel(theta, length) for length in self.lengths], []
        (_, x, widths), noise = self.cells, self.model.named(theta)["noise"]
        for rows in self.rows(1):
            belief, totals = np.tile(widths, (rows.y.shape[2], 1)), np.empty(rows.step.shape)
            kinds = np.abs(rows.step[..., None] - self.lengths).argmin(axis=2)
            for r, (y, which) in enumerate(zip(rows.y[:, 0], kinds, strict=True)):
                for level in np.unique(which) if r else ():
                    belief[which == level] = belief[which == level] @ kernels[level]
                belief *= np.exp(-np.fmin(((y[:, None] - x) / noise) ** 2, 300) / 2)
                totals[r] = belief.sum(axis=1)
                belief /= totals[r, :, None]
            logs.append(np.log(totals[rows.counted] / (noise * math.sqrt(2 * math.pi))))
        return np.concatenate(logs)
