"""The filter's prediction step, for a row of blocks at a time."""

from typing import Any

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.dynamics.moments import Motion, Move, times
from koopcore.estimation.filtering.blocks import Rows
from koopcore.models.model import Model


class Moves:
    """A linear model's moves do not depend on the state, so all are worked out at once."""

    def __init__(self, motion: Motion, rows: Rows, model: Model, data: Dataset) -> None:
        self.motion, self.rows, self.exposure = motion, rows, model.extras.exposure
        self.longest = np.inf if data.uneven else data.dt
        self.period = None if model.without().terms.timed else model.extras.period or 1.0
        self.varies = np.ptp(rows.step, axis=1) > 0
        self.known: Move | None = None
        self.which = np.zeros((len(rows.step), 1), int)
        if motion.is_constant:
            lengths = rows.step[0, :1]
            if np.ptp(rows.step):
                lengths, self.which = np.unique(rows.step, return_inverse=True)
            self.known = motion.constant(lengths, self._shutter(lengths))
        elif motion.terms.linear:
            self.known, self.which = self._timed()
        self._alike = np.ptp(self.which, axis=1) == 0

    def _timed(self) -> tuple[Move, np.ndarray]:
        """Once for each step and time. Where a season is the only clock, that is each phase."""
        steps, times_ = self.rows.step.ravel(), self.rows.t.ravel()
        keys = steps + 1j * (np.round(times_ / self.period % 1, 9) if self.period else times_)
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        size, parts = len(self.motion.terms), []
        # Sorted by step, so that a long gap's many substeps are taken for few others.
        kinds = np.flatnonzero(np.diff(np.ceil(np.log2(steps[first] * self.motion.pace + 1)))) + 1
        for some in np.split(first, np.union1d(kinds, range(1000, len(first), 1000)).astype(int)):
            step, start = steps[some], np.zeros((size, 1, len(some)))
            parts.append(
                self.motion.advance(
                    start, np.zeros((size, size)), times_[some], step, self._shutter(step)
                )
            )
        joined = (
            None if each[0] is None else np.concatenate(each, axis=-1)
            for each in zip(*parts, strict=True)
        )
        return Move._make(joined), which.reshape(self.rows.step.shape)

    def _shutter(self, step: Any) -> Any:
        """After a gap in even data it is open no longer than usual."""
        return self.exposure * np.minimum(step, self.longest)

    def at(self, r: int, mean: np.ndarray, covariance: Any, step: Any, weight: Any) -> Move:
        if (move := self.known) is None:
            return self.motion.advance(
                mean, covariance, self.rows.t[r], step, self._shutter(step), weight
            )
        if move.mean.shape[-1] > 1:
            which = self.which[r, :1] if self._alike[r] else self.which[r]
            move = Move._make(part if part is None else part.take(which, axis=-1) for part in move)
        return move._replace(mean=move.mean + times(move.flow, mean))
