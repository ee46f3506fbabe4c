"""Exact predictions for one variable: by its transition law and, through noise, on the grid."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.interpolate import RectBivariateSpline

from koopcore.dynamics.density import GridLaw
from koopcore.dynamics.grid import Chain, as_generator
from koopcore.dynamics.lamperti import Mesh, UndefinedModel
from koopcore.dynamics.leaps import jump_law, jump_rates
from koopcore.errors import InputError
from koopcore.likelihood.predictions import LARGEST_SCORE, LOG_ROOT_TWO_PI, Densities, Predictions
from koopcore.memo import cached_property
from koopcore.models.compiled import constants
from koopcore.models.laws import Law
from koopcore.models.model import Model
from koopcore.models.state_space import StateSpace
from koopcore.numerics import exponential
from koopcore.operators.pairs import Pairs
from koopcore.parallel import heartbeat

_CHUNK = 1 << 16
_FEWEST_POINTS, _MOST_POINTS, _MOST_LENGTHS = 60, 400, 24


def has_exact_law(space: StateSpace) -> bool:
    """Whether it is one variable on a line, with at most jumps and errors of a constant size."""
    plain = len(space) == 1 and not (space.timed or space.exposure or space.wraps[0])
    plain = plain and not space.is_measured
    return plain and not space.errors[0].has(*space.state)


def transition_law(
    model: Model, theta: np.ndarray, quantiles: np.ndarray, steps: np.ndarray
) -> Law | GridLaw:
    """That of a plain model. On a grid, it reaches over the `quantiles`."""
    try:
        return model.law or GridLaw.fitted_to(model, theta, quantiles, steps)
    except UndefinedModel:
        raise InputError(
            "The model has no transition density on this data, because its diffusion vanishes "
            "or its formulas are undefined within the data's range. Use the quasi method."
        ) from None


def normal_scores(
    model: Model, theta: np.ndarray, quantiles: np.ndarray, pairs: Pairs
) -> np.ndarray:
    """Each pair through the law of the model less its additions: N(0, 1) if that is right."""
    model = model.without()
    theta = theta[: len(model.parameters)]
    law = transition_law(model, theta, quantiles, pairs.step)
    scores = law.normal_score(pairs.x, pairs.y, pairs.step, theta)
    return np.clip(scores, -LARGEST_SCORE, LARGEST_SCORE)


@dataclass(frozen=True, eq=False)
class ExactFilter(Predictions):
    """A step's density is the `law` of the `plain` model, if no jump comes.

    The rest of it is smooth, and comes from the generator on a grid of `points`. Through noise, the
    law of the state is carried on those points too.
    """

    plain: Model
    law: Law | GridLaw | None = None
    points: np.ndarray | None = None

    kind = "exact"
    difference = 1e-4

    @property
    def needs_hessian(self) -> bool:
        return not self.space.hides

    @cached_property
    def _quantiles(self) -> np.ndarray:
        values, (low, high) = np.ravel(self.readings.data.values), self.space.domains[0]
        some = np.append(values[:: len(values) // 8192 + 1], [values.min(), values.max()])
        return np.quantile(some[(low < some) & (some < high)], np.linspace(0, 1, 257))

    @cached_property
    def _lengths(self) -> np.ndarray:
        lengths = np.unique(np.float32(self.readings.step)).astype(float)
        if len(lengths) > _MOST_LENGTHS:
            raise InputError(
                f"The likelihood's grid takes up to {_MOST_LENGTHS} lengths of step or gap, and "
                f"the data has {len(lengths):,}. Use the quasi method."
            )
        return lengths

    def _own(self, theta: np.ndarray) -> np.ndarray:
        return theta[: len(self.plain.parameters)]

    def suited(self, theta: np.ndarray) -> Self:
        points, reach = None, self._quantiles
        if self.space.hides:
            points = self._points_for(theta)
            if self.points is not None and len(self.points) / 2 <= len(points) <= 1.1 * len(
                self.points
            ):
                return self
            reach = np.sort([*reach, *points[[0, -1]]])
        elif self.law:
            return self
        law = transition_law(self.plain, self._own(theta), reach, self.readings.step)
        return replace(self, law=law, points=points)

    def _points_for(self, theta: np.ndarray) -> np.ndarray:
        """Even in x, or in log x if that is what jumps, and finer than a move or an error."""
        space, x = self.space, self._quantiles
        in_log = bool(space.jumps) and space.in_log(0)
        u, unit = (np.log(x), x) if in_log else (x, np.ones(len(x)))
        noise = constants(space, space.errors, theta)[0] / unit
        jump = jump_law(space, theta)[2] if space.jumps else 0.0
        moves = (
            np.sqrt(self.plain.coefficients(x, self._own(theta))[1] * self.readings.data.dt) / unit
        )
        margin = np.minimum(2 * (noise + moves + jump), np.ptp(u))
        domain = np.log(space.domains[0]) if in_log else space.domains[0]
        low, high = np.clip([u[0] - margin[0], u[-1] + margin[-1]], *domain)
        width = np.minimum(noise, moves)[12:-12].min() / 1.3 if space.noisy else jump / 5
        size = int(np.clip((high - low) / width, _FEWEST_POINTS, _MOST_POINTS))
        points = low + (high - low) * (np.arange(size) + 0.5) / size
        return np.exp(points) if in_log else points

    def finer(self) -> Self | None:
        law, points = self.law, self.points
        if isinstance(law, GridLaw):
            law = replace(law, size=2 * law.size)
        if points is not None:
            points = np.interp(np.arange(2 * len(points) - 1) / 2, range(len(points)), points)
        return None if law is self.law and points is None else replace(self, law=law, points=points)

    def chunks(self, thetas: np.ndarray) -> Iterator[Densities]:
        readings = self.readings
        counted = np.flatnonzero(~readings.first)
        if self.space.noisy:
            yield Densities(
                counted, np.array([self._through_noise(theta)[counted] for theta in thetas])
            )
            return
        for rows in np.split(counted, range(_CHUNK, len(counted), _CHUNK)):
            heartbeat()
            x = readings.y[0, rows - 1] if readings.x is None else readings.x[0, rows]
            moves = x, readings.y[0, rows], readings.step[rows]
            yield Densities(rows, np.array([self._log_density(theta, *moves) for theta in thetas]))

    def _without_jumps(
        self, theta: np.ndarray, x: np.ndarray, y: np.ndarray, step: np.ndarray
    ) -> np.ndarray:
        """The log-density of a move with no jump in it, with the chance of that."""
        assert self.law
        rate = jump_law(self.space, theta)[0] if self.space.jumps else 0.0
        return self.law.log_density(x, y, step, self._own(theta)) - rate * step

    def _with_jumps(self, theta: np.ndarray, step: float) -> np.ndarray:
        """The chance of going from each point to each, by way of at least one jump."""
        assert self.points is not None
        mesh = Mesh(self._quantiles, self.space.domains[0])
        chain = Chain(self.space, theta[None], mesh, mesh.warp(self.points), len(self.points) // 2)
        jumps = jump_rates(chain)[0]
        between = as_generator(chain.hop_rates()[0]) - np.diag(jumps.sum(axis=1))
        with_any, with_none = exponential(step * np.array([between + jumps, between]))
        return np.maximum(with_any - with_none, 1e-12)

    def _log_density(
        self, theta: np.ndarray, x: np.ndarray, y: np.ndarray, step: np.ndarray
    ) -> np.ndarray:
        logs, points = self._without_jumps(theta, x, y, step), self.points
        if points is None:
            return logs
        for length in self._lengths:
            table = np.log(self._with_jumps(theta, length) / np.gradient(points))
            which = np.float32(step) == np.float32(length)
            spline = RectBivariateSpline(points, points, np.nan_to_num(table), kx=2, ky=2)
            logs[which] = np.logaddexp(logs[which], spline.ev(x[which], y[which]))
        return logs

    def _transitions(self, theta: np.ndarray, step: float) -> np.ndarray:
        assert self.points is not None
        x, widths = self.points, np.gradient(self.points)
        drift, variance = self.plain.coefficients(x, self._own(theta))[..., None]
        reach = 9 * np.sqrt(variance * step) + np.abs(drift) * step + widths
        start, end = np.nonzero(np.abs(x - x[:, None]) < reach)
        chances = (
            self._with_jumps(theta, step) if self.space.jumps else np.full((len(x),) * 2, 1e-30)
        )
        logs = self._without_jumps(theta, x[start], x[end], np.full(len(start), step))
        chances[start, end] += np.exp(logs) * widths[end]
        return chances / chances.sum(axis=1, keepdims=True)

    def _through_noise(self, theta: np.ndarray) -> np.ndarray:
        """Each series starts from a flat law."""
        assert self.points is not None
        readings, (noise,) = self.readings, constants(self.space, self.space.errors, theta)
        transitions = [self._transitions(theta, length) for length in self._lengths]
        kinds = np.searchsorted(self._lengths, readings.step.astype(np.float32))
        totals, belief = np.empty(len(readings)), (flat := np.gradient(self.points))
        for begin in range(0, len(readings), 1000):
            heartbeat()
            errors = (readings.y[0, begin : begin + 1000, None] - self.points) / noise
            for row, density in enumerate(np.exp(-np.minimum(errors**2, 300) / 2), begin):
                belief = density * (
                    flat if readings.first[row] else belief @ transitions[kinds[row]]
                )
                totals[row] = belief.sum()
                belief /= totals[row]
        return np.log(totals / noise) - LOG_ROOT_TWO_PI
