"""The filter: a Gaussian over the state, predicted by the step's moments and updated by each value.

For a linear model with Gaussian additions it is Kalman's, and exact.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from koopcore.data.timeline import shortest
from koopcore.dynamics.moments import BRIEF, GATE, Motion, Move, carried, substeps_per_time
from koopcore.dynamics.rates import jacobian
from koopcore.estimation.filtering.blocks import Blocks, Rows
from koopcore.estimation.filtering.moves import Moves
from koopcore.likelihood.branches import (
    BRANCHES,
    LEVELS,
    TIMINGS,
    Branched,
    Branches,
    jump_branches,
)
from koopcore.likelihood.objective import Chunk, Residuals, gaussian, repaced
from koopcore.memo import cached_property
from koopcore.models.compiled import compiled, confined, reflected, stacked
from koopcore.models.state_space import Terms, unpacked
from koopcore.models.typical import plain_value
from koopcore.operators.pairs import scattered
from koopcore.parallel import heartbeat

_DIFFUSE = 1e7
# Substeps. A search that wants more has wandered to rates that the data cannot show.
_MOST_PER_STEP = 32


class Update(NamedTuple):
    """One row of some blocks: the `move` predicted, and the state after it is read."""

    move: Move
    mean: np.ndarray
    covariance: Any
    errors: Any = None
    variances: Any = None
    branched: Branched | None = None


def _observe(
    mean: np.ndarray,
    covariance: np.ndarray,
    k: int,
    error: np.ndarray,
    noise: Any,
    missing: np.ndarray,
) -> tuple[Any, ...]:
    """Condition on state k, read `error` from its mean unless `missing`: (mean, covariance, error,
    variance)."""
    variance, column = covariance[k, k] + noise, covariance[:, k]
    gain = column / variance
    if missing.any():
        error, variance, gain = (
            np.where(missing, 0, error),
            np.where(missing, 1, variance),
            np.where(missing, 0, gain),
        )
    return mean + gain * error, covariance - gain[:, None] * column, error, variance


@lru_cache(maxsize=64)
def _state_terms(terms: Terms, forced: bool, blurred: tuple[int, ...]) -> Terms:
    return (terms.forced() if forced else terms).integrated(blurred, GATE)


@dataclass(frozen=True, eq=False)
class Filter(Blocks):
    """The state is the model's variables, then any hidden force, then a blurred reading of each
    variable in the data. `active` are the additions in use, and `counts` the branches over
    jumps."""

    active: tuple[str, ...] = ()
    pace: float = 0.0
    counts: int = 1
    loose: bool = False

    @cached_property
    def seen(self) -> tuple[int, ...]:
        return tuple(map(self.model.variables.index, self.data.variables))

    @cached_property
    def plain(self) -> Terms:
        return _state_terms(self.model.terms, "memory" in self.active, ())

    @cached_property
    def terms(self) -> Terms:
        return _state_terms(
            self.model.terms, "memory" in self.active, self.seen * ("blur" in self.active)
        )

    @property
    def branches(self) -> int:
        timed = self.counts > 1 and "blur" in self.active
        jumps = 3 * (self.counts + TIMINGS - 1) if timed else self.counts
        return jumps * (LEVELS if "volatility" in self.active else 1)

    @property
    def width(self) -> float:
        return self.branches * len(self.terms)

    @property
    def tolerance(self) -> float:
        return 0.01 if self.branches == 1 else 0.7

    @property
    def precision(self) -> float:
        slow = "volatility" in self.active or (self.pace and not self.terms.linear)
        return 0.1 if slow else super().precision

    @cached_property
    def rounding(self) -> float:
        """The variance that rounding adds to a value, if it makes many moves exactly 0. Without it
        a branch could shrink onto those, and the likelihood would have no bound."""

        def measure() -> float:
            moves = np.abs(np.diff(self.data.values[:, 0]))
            tied = (moves == 0).mean() > 0.005 and (moves > 0).any()
            return float(np.quantile(moves[moves > 0], 0.01) ** 2 / 12) if tied else 0.0

        return self.data.memo.get("rounding", measure) if self.branches > 1 else 0.0

    @cached_property
    def centre(self) -> np.ndarray:
        """Of the data, or a guess for what it lacks: (variables and force, 1)."""
        centre = np.array(
            [
                0.0 if low < 0 < high else plain_value((low, high))
                for low, high in self.plain.domains
            ]
        )
        centre[list(self.seen)] = self._moments[0]
        return confined(np.nan_to_num(centre)[:, None], self.plain.domains)

    def tuned(self, theta: np.ndarray, loose: bool = False) -> Self:
        changes: dict[str, Any] = {}
        if not Motion(self.terms, theta[None], 0).is_constant:
            rows = scattered(len(self.data), 2000)
            x = np.tile(self.centre, len(rows))
            for i, values in zip(self.seen, self.data.values[rows].T, strict=True):
                x[i] = reflected(np.where(np.isnan(values), x[i], values), *self.plain.domains[i])
            t, step = self.data.model_time(rows), self.data.dt
            pace = substeps_per_time(self.plain, x, theta, t, step)
            # A loose fit saves by the midpoint rule or by longer substeps, but not by both.
            brief = loose and pace * step < BRIEF
            if loose and not brief:
                pace = substeps_per_time(self.plain, x, theta, t, step, loose)
            changes |= repaced(self, min(pace, _MOST_PER_STEP / step), brief)
        if "jumps" in self.active:
            rate = theta[self.model.parameters.index("jump_rate")]
            counts = jump_branches(rate * np.quantile(self.steps, 0.9), "volatility" in self.active)
            changes |= {} if counts <= self.counts <= counts + 1 else {"counts": counts}
        return (replace(self, **changes) if changes else self).warmed(theta, loose)

    def _prior(self, thetas: np.ndarray) -> tuple[np.ndarray, Any, np.ndarray]:
        """The stationary law of a linear model that has one. Otherwise what is seen is `diffuse`,
        and what is hidden has the law of the model made linear and stable."""
        terms, size = self.plain, len(self.plain)
        slopes = np.nan_to_num(jacobian(terms, self.centre, thetas)[:, 0], posinf=0, neginf=0)
        fields = stacked(compiled(terms.fields, terms.arguments), self.centre, thetas)[..., 0]
        growth, slowest = (
            np.linalg.eigvals(slopes).real.max(axis=1),
            0.01 / (self.data.dt * len(self.data)),
        )
        diffuse = (growth > -slowest) | (not terms.linear or terms.timed or any(terms.wraps))
        shift = np.where(diffuse, 2 * np.maximum(growth, 0) + 100 * slowest, 0)
        slopes = slopes - shift[:, None, None] * (eye := np.eye(size))
        lyapunov = np.einsum("tik,jl->tijkl", slopes, eye) + np.einsum("ik,tjl->tijkl", eye, slopes)
        noise = unpacked(fields[size:]).reshape(size**2, -1).T[..., None]
        covariance = np.linalg.solve(lyapunov.reshape(-1, size**2, size**2), -noise).T.reshape(
            size, size, -1
        )
        offset = np.linalg.solve(slopes, -fields[:size].T[..., None])[..., 0].T
        known = np.isin(np.arange(size), self.seen)[:, None] & diffuse
        covariance = np.where(known | known[:, None], 0, covariance)
        extra = len(self.terms) - size
        mean = np.pad(self.centre + np.where(diffuse, 0, offset), ((0, extra), (0, 0)))
        return (
            mean[..., None],
            np.pad(covariance, ((0, extra), (0, extra), (0, 0)))[..., None],
            diffuse[:, None],
        )

    def branching(self, thetas: np.ndarray) -> Branches:
        values = dict(zip(self.model.parameters, thetas.T[..., None], strict=True))
        volatile, blurred = (name in self.active for name in ("volatility", "blur"))
        return Branches(values, volatile, self.counts, self.model.jumps_in_log, blurred)

    def updates(self, thetas: np.ndarray, rows: Rows) -> Iterator[Update]:
        blurred, model = len(self.terms) - len(self.plain), self.model
        motion = Motion(self.terms, thetas, self.pace, blurred, self.counts > 1, loose=self.loose)
        branches = self.branching(thetas)
        values = branches.values
        read = range(len(self.plain), len(self.terms)) if blurred else self.seen
        noises = [
            values.get("noise" + model.suffixes[i], 0.0) ** 2 if "noise" in self.active else 0.0
            for i in self.seen
        ]
        wraps = [model.wraps[i] for i in self.seen]
        exact = len(self.terms) == 1 and "noise" not in self.active and self.branches > 1
        noises[0] = noises[0] + self.rounding * (1 + exact)  # A move has two roundings.
        moves = Moves(motion, rows, self.model, self.data)

        mean, covariance, diffuse = self._prior(thetas)
        mean = np.tile(mean, rows.y.shape[2])
        for i, first in zip(self.seen, rows.y[0], strict=True):
            mean[i] = np.where(diffuse & np.isfinite(first), first, mean[i])
        levels = None
        for r, y in enumerate(rows.y):
            if r % 64 == 63:
                heartbeat()
            step = rows.step[r] if moves.varies[r] else rows.step[r, 0]
            weight: Any = 1.0
            if levels is not None:
                levels = branches.mixed(levels, step, len(self.plain))
                if branches.volatile and not self.terms.linear:
                    weight = (levels.weights * branches.scales).sum(axis=(0, 1))
            move = moves.at(r, mean, covariance, step, weight)
            if levels is not None:
                error = shortest((y[0] - move.mean[read[0]])[None], wraps)[0]
                found = branches.update(move, levels, read[0], error, noises[0], step)
                mean, covariance, levels = found.mean, found.covariance, found.after
                update = Update(move, mean, covariance, branched=found)
            else:
                mean, covariance = move.mean, carried(move.flow, covariance) + move.fresh
                if r == 0:
                    mean, covariance = self._loosened(mean, covariance, diffuse, read, y)
                parts = []
                for k, value, noise, wrap in zip(read, y, noises, wraps, strict=True):
                    error = shortest((value - mean[k])[None], [wrap])[0]
                    mean, covariance, *part = _observe(
                        mean, covariance, k, error, noise, np.isnan(value)
                    )
                    parts.append(part)
                errors, variances = zip(*parts, strict=True)
                update = Update(move, mean, covariance, errors, variances)
                if self.branches > 1:
                    covariance = None if exact else covariance
                    levels = branches.start(mean, covariance)
            for i, value, wrap in zip(self.seen, y, wraps, strict=True):
                if wrap:  # Back to the turn of the circle that the data is on.
                    mean[i] = np.where(
                        np.isnan(value),
                        mean[i],
                        value + shortest((mean[i] - value)[None], [wrap])[0],
                    )
            yield update

    def _loosened(
        self,
        mean: np.ndarray,
        covariance: np.ndarray,
        diffuse: np.ndarray,
        read: Any,
        y: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """A block's first value says where a diffuse variable is, and nothing else."""
        for i, k, value, spread in zip(self.seen, read, y, self._moments[1], strict=True):
            along = np.isin(np.arange(len(mean)), (i, k))[:, None, None] * diffuse
            mean = mean + along * np.nan_to_num(value - mean[k])
            size = spread * np.where(np.isnan(value), 1, _DIFFUSE)
            covariance = covariance + along[:, None] * along * size
        return mean, covariance

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Each variable's mean and variance in the data."""
        columns = (column[np.isfinite(column)] for column in self.data.values.T)
        return self.data.memo.get(
            "moments", lambda: tuple(np.array([(x.mean(), x.var()) for x in columns]).T)
        )

    def chunks(self, thetas: np.ndarray) -> Iterator[Chunk]:
        for rows in self.rows(len(thetas)):
            shape = (len(thetas), *rows.counted.shape)
            terms = np.zeros((2, len(self.seen), *shape) if self.branches == 1 else shape)
            for r, update in enumerate(self.updates(thetas, rows)):
                if update.branched:
                    terms[:, r] = update.branched.log
                elif self.branches == 1:
                    for k, (error, variance) in enumerate(
                        zip(update.errors, update.variances, strict=True)
                    ):
                        terms[0, k, :, r], terms[1, k, :, r] = error, variance
            terms = terms.reshape(*terms.shape[:-2], -1).take(np.flatnonzero(rows.counted), axis=-1)
            if self.branches > 1:
                yield Chunk(self.index(rows), terms)
            else:
                yield gaussian(
                    self.index(rows),
                    terms[0],
                    terms[1],
                    np.isfinite(rows.y).sum(axis=1)[rows.counted],
                )

    def residuals(self, theta: np.ndarray) -> Residuals:
        """Each value's place in its predictive law, on a part of a long record."""
        own = replace(self, most=32_000)
        found = np.empty((3, len(self.seen), own.count))
        for rows in own.rows(1):
            parts, last = np.zeros((3, *rows.y.shape)), None
            for r, update in enumerate(own.updates(theta[None], rows)):
                level = update.move.mean[list(self.seen), 0]
                if update.branched:
                    prior, (miss, precision) = update.branched.prior, update.branched.scores
                    z = miss * np.sqrt(precision)
                    below, above = ((prior * ndtr(sign * z)).sum(BRANCHES) for sign in (1, -1))
                    scores = np.where(below < above, ndtri(below), -ndtri(above))
                    sds = np.sqrt((prior / precision).sum(BRANCHES))
                else:
                    sds = np.sqrt(np.broadcast_arrays(*update.variances, level[0]))[:-1, 0]
                    scores = np.array(update.errors)[:, 0] / sds
                parts[:, r] = scores, level, (level - (level if last is None else last)) / sds
                last = update.mean[list(self.seen), 0]
            parts[0][np.isnan(rows.y)] = np.nan
            found[..., own.index(rows)] = parts.swapaxes(1, 2)[:, :, rows.counted]
        return Residuals(found[0], own.position, found[1], found[2])
