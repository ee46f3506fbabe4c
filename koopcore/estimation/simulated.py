"""A(θ) where the generator cannot give it: what Â would be on readings simulated from the model.

The same sums on the same basis make both matrices, so the basis adds no bias. Every θ is given the
same random draws, which makes A smooth in θ.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.dynamics.paths import Walk, as_read, merged, substeps_for, whole_state
from koopcore.dynamics.replicas import readings_like, states_like
from koopcore.estimation.mismatch import Mismatch
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.search.optimise import Optimum, minimise
from koopcore.estimation.uncertainty.long_run import Scores
from koopcore.memo import Memo, cached_property
from koopcore.models.model import Model
from koopcore.operators.delays import delayed_rows, with_changes
from koopcore.operators.joint import Joint
from koopcore.operators.matrices import Operators
from koopcore.operators.pairs import on_one_path, scattered

# Many short paths: along a long one, a cycle's phase drifts with θ and the objective turns rough.
# So it does where paths part at a barrier. Only a linear model's stay smooth in θ at any length.
_SHORTEST, _LONGEST, _LONGEST_IF_LINEAR, _FEWEST_PATHS = 32, 48, 200, 64
# Steps in all: so many for each of the data's, within these limits.
_COPIES, _STEPS = 12, (10_000, 60_000)
# With fewer, a simulated record's M is nearly singular, and its Â wild.
_PAIRS_TO_A_FUNCTION = 100
_MOST_SUBSTEPS, _FEWEST_COPIES = 48, 24
# Differences are taken over this much information per pair, which is 2% of a noise's scale.
_DIFFERENCE = 0.03
# The largest share of the curvature that is put down to noise, which widens errors tenfold.
_MOST_NOISE = 0.9
# A step that lowers the objective by less than this share of it is well within the errors.
_SETTLED, _MOST_ITERATIONS = 0.005, 15


@dataclass(frozen=True, eq=False)
class Simulation:
    """Paths of `model`, read as the data was, whose summary with `delays` is `state`.

    `pilot` is a θ near the answer, which sets the substeps.
    """

    model: Model
    state: Joint
    delays: int
    pilot: np.ndarray
    memo: Memo = field(default_factory=lambda: Memo(8), kw_only=True)

    @property
    def paths(self) -> int:
        raise NotImplementedError

    @property
    def pairs(self) -> np.ndarray:
        """The times along a path that make a pair with the next."""
        raise NotImplementedError

    def _simulate(self, theta: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    @property
    def count(self) -> int:
        """The length of a record that would hold as much."""
        return self.paths * len(self.pairs) * self.state.lag

    @property
    def _steps(self) -> int:
        return int(np.clip(_COPIES * len(self.state.data), *_STEPS))

    @cached_property
    def _seed(self) -> list[int]:
        """From the order of the data's first values, which no change of units alters. One seed for
        all records would give them all the same error of simulation, and so a bias."""
        return np.argsort(self.state.data.values[:64, 0], kind="stable").tolist()

    def states(self, theta: np.ndarray) -> np.ndarray:
        """(variables of the state, times, paths), at times one lag apart."""
        return self.memo.get(theta.tobytes(), lambda: self._simulate(theta))

    def records(self, theta: np.ndarray, operators: Operators) -> Iterator[np.ndarray]:
        """The functions q along the paths (rank, times, paths), in groups of the data's size."""
        states = self.states(theta)
        size = max(self.state.count, _PAIRS_TO_A_FUNCTION * operators.rank * self.state.lag)
        groups = int(np.clip(self.count // size, 2, self.paths))
        for some in (states[..., k::groups] for k in range(groups)):
            yield operators.orthonormal(some.reshape(len(some), -1)).reshape(-1, *some.shape[1:])

    def ends(self, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """q at the two ends of every pair."""
        if len(self.pairs) == q.shape[1] - 1:  # Slices are far quicker.
            return q[:, :-1].reshape(len(q), -1), q[:, 1:].reshape(len(q), -1)
        return q[:, self.pairs].reshape(len(q), -1), q[:, self.pairs + 1].reshape(len(q), -1)

    def edmd(self, theta: np.ndarray, operators: Operators) -> np.ndarray:
        """Â of each record, or NaN if a path ran away."""
        return np.array([_regression(*self.ends(q))[0] for q in self.records(theta, operators)])


@dataclass(frozen=True, eq=False)
class ShortPaths(Simulation):
    """They start from some of the `origins` (d, n), which are states that the record passed
    through. The data has the variables that are `seen`."""

    seen: tuple[int, ...]
    origins: np.ndarray

    @cached_property
    def pairs(self) -> np.ndarray:
        """For four of the readings' correlation times."""
        values = self.state.data.values[:: self.state.lag][:16_384, : len(self.seen)]
        values = values - values.mean(axis=0)
        longest = _LONGEST_IF_LINEAR if self.model.state_space().linear else _LONGEST
        for gap in range(_SHORTEST // 4, min(longest, len(values)) // 4):
            if ((values[gap:] * values[:-gap]).sum(0) < (values**2).sum(0) / np.e).all():
                return np.arange(4 * gap)
        return np.arange(longest)

    @property
    def paths(self) -> int:
        return max(self._steps // (len(self.pairs) * self.state.lag), _FEWEST_PATHS)

    def _simulate(self, theta: np.ndarray) -> np.ndarray:
        model, lag, dt = self.model, self.state.lag, self.state.data.dt
        length, delays = len(self.pairs), self.delays
        rng = np.random.default_rng(self._seed)
        chosen = np.resize(scattered(self.origins.shape[1], self.paths), self.paths)
        origins = self.origins[:, chosen]
        start = whole_state(model, theta, origins, rng)
        burn_in = length // 2 * lag  # In which a path forgets how it was started.
        gaps = np.full(burn_in + (length + delays) * lag + 1, dt)
        wanted = merged(substeps_for(model, self.pilot, origins[:, 0], dt, len(gaps)), "splitting")
        substeps = min(wanted, _MOST_SUBSTEPS)
        # Found at one θ for all, since other edges would take other draws.
        at_pilot = Walk(model, self.pilot, "splitting", substeps, rng)
        edges = at_pilot.hard_edges(start, 0.0, dt / substeps)
        walk = Walk(model, theta, "splitting", substeps, rng, edges=edges)
        exact = walk.readings(start, gaps)[burn_in::lag].transpose(0, 2, 1)
        read = as_read(model, theta, exact, rng).transpose(2, 0, 1)[list(self.seen)]
        earlier = [read[:, delays - k : read.shape[1] - k] for k in range(delays + 1)]
        return with_changes(earlier, [model.wraps[i] for i in self.seen])


@dataclass(frozen=True, eq=False)
class RecordCopies(Simulation):
    """Each path is a whole `record`, under its inputs and from its start, which keep the phase."""

    record: Dataset

    @cached_property
    def _rows(self) -> np.ndarray:
        return delayed_rows(self.record, self.delays, self.state.lag)[:: self.state.lag]

    @cached_property
    def pairs(self) -> np.ndarray:
        lag, rows = self.state.lag, self._rows
        return np.flatnonzero((np.diff(rows) == lag) & on_one_path(self.record, rows[:-1], lag))

    @property
    def paths(self) -> int:
        return max(self._steps // len(self.record), _FEWEST_COPIES)

    def _simulate(self, theta: np.ndarray) -> np.ndarray:
        record, rng = self.record, np.random.default_rng(self._seed)
        states = states_like(record, self.model, theta, rng, self.paths, self.pilot)
        read = readings_like(record, self.model, theta, states, rng).T
        earlier = [read[:, self._rows - k * self.state.lag] for k in range(self.delays + 1)]
        return with_changes(earlier, [column.wrap for column in record.columns])


def _regression(before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Â and M⁻¹ of one record."""
    mass = before @ before.T / before.shape[1]
    inverse = (
        np.linalg.pinv(mass, 1e-13, hermitian=True) if np.isfinite(mass).all() else mass * np.nan
    )
    return after @ before.T / before.shape[1] @ inverse, inverse


class SimulatedSpace(ModelSpace):
    """The space of the `reference` fit, whose measure of θ at its estimate serves everywhere."""

    # Differences resolve less than derivatives do.
    rank_tolerance, near_bound = 2e-5, 0.1

    def __init__(self, reference: ModelSpace, simulation: Simulation) -> None:
        super().__init__(reference.model, reference.summary, reference.fixed)
        self.simulation, self._effects = simulation, reference.effects(simulation.pilot)

    def effects(self, theta: np.ndarray) -> np.ndarray:
        return self._effects

    def vanished(self, theta: np.ndarray) -> np.ndarray | bool:
        return False

    def rates(self, theta: np.ndarray) -> np.ndarray:
        return ModelSpace(self.model, self.summary, self.fixed).rates(theta)

    def differences(self, theta: np.ndarray) -> np.ndarray:
        """The change in each parameter over which A is differenced. It stays inside the bounds."""
        steps = _DIFFERENCE / np.linalg.norm(self._effects, axis=1)
        steps = np.where(self.scales & (theta > 0), np.minimum(steps, theta / 10), steps)
        steps = np.minimum(steps, (self.high - self.low) / 2)
        return np.where(self.moved(theta, steps) < self.high, steps, -steps)


class SimulatedKoopman:
    """θ and a frame -> A(θ), then its derivative along each column of the frame."""

    def __init__(self, space: SimulatedSpace, operators: Operators) -> None:
        self._space, self._operators, self._matrices = space, operators, Memo(64)

    def _at(self, theta: np.ndarray) -> np.ndarray:
        simulation = self._space.simulation
        return self._matrices.get(theta.tobytes(), lambda: simulation.edmd(theta, self._operators))

    def slopes(self, theta: np.ndarray, frame: np.ndarray) -> np.ndarray:
        """Those of each record's Â, as (columns of the frame, records, rank, rank)."""
        matrices, steps = self._at(theta), self._space.differences(theta)
        slopes = np.zeros((len(theta), *matrices.shape))
        for k in np.flatnonzero(frame.any(axis=1)):
            moved = self._space.moved(theta, np.where(np.arange(len(theta)) == k, steps, 0))
            slopes[k] = (self._at(moved) - matrices) / steps[k]
        return np.tensordot(frame.T, slopes, 1)

    def __call__(self, theta: np.ndarray, frame: np.ndarray | None) -> np.ndarray:
        """The mean over the records has much of the bias that the data's Â owes to its length."""
        stack = self._at(theta)[None]
        if frame is not None:
            stack = np.concatenate([stack, self.slopes(theta, frame)])
        return stack.mean(axis=1)


class SimulatedMismatch(Mismatch):
    """Its slopes are differences over a few percent, so a search cannot end as finely."""

    space: SimulatedSpace
    approximates_hessian, resolution = False, _SETTLED

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.overlap = 0  # Its scores are those of separate paths.

    @property
    def summary(self) -> Joint:
        return self.space.simulation.state

    def scores(self, theta: np.ndarray, frame: np.ndarray) -> Scores:
        """One for each simulated path, scaled to stand for a pair.

        A state with delays is not Markov, so its pairs' scores are correlated, but the paths are
        independent. They also reach the tails more often than one record does.
        """
        # Of all the paths together: one record's own Â would fit its rare points too closely.
        simulation = self.space.simulation
        q = np.concatenate(list(simulation.records(theta, self.operators)), axis=2)
        before, after = simulation.ends(q)
        matrix, inverse = _regression(before, after)
        on_next = self._score_parts(theta, frame, inverse @ before)[0]
        each = np.einsum("irk,rk->ik", on_next, after - matrix @ before)
        times, paths = len(simulation.pairs), q.shape[2]
        # The data's pairs overlap, so a lag's worth of them holds about as much as one here.
        totals = each.reshape(-1, times, paths).sum(axis=1) * np.sqrt(self.summary.lag / times)
        return Scores(self._attenuation(theta, frame) @ totals, np.arange(paths))

    def _attenuation(self, theta: np.ndarray, frame: np.ndarray) -> np.ndarray:
        """Noise in the slopes passes for curvature, and so would narrow the errors. The spread of
        the records' slopes measures it, and this factor on the scores makes up for it."""
        assert isinstance(self.koopman, SimulatedKoopman)
        slopes = self._left @ self.koopman.slopes(theta, frame) @ self.norm.right
        mean, records = slopes.mean(axis=1, keepdims=True), slopes.shape[1]
        signal, noise = (each.reshape(len(each), -1) for each in (mean, slopes - mean))
        spread = noise @ noise.T / (records * (records - 1))
        shares, directions = np.linalg.eig(spread @ np.linalg.pinv(signal @ signal.T))
        factors = 1 / (1 - np.clip(shares.real, 0, _MOST_NOISE))
        return (directions * factors @ np.linalg.pinv(directions)).real

    def score_covariance(self, theta: np.ndarray, frame: np.ndarray) -> np.ndarray:
        values = self.scores(theta, frame).values
        return values @ values.T / values.shape[1]

    @property
    def count(self) -> float:
        """The simulation's variance adds to the data's, in the ratio of their lengths."""
        return 1 / (1 / self.operators.transitions.count + 1 / self.space.simulation.count)

    def values(self, thetas: np.ndarray) -> np.ndarray:
        return np.array(list(map(self.value, thetas)))

    def minimum(self, start: np.ndarray, space: ModelSpace, tolerance: float) -> Optimum:
        path, value = [start], self.value(start)
        for _ in range(_MOST_ITERATIONS if np.isfinite(value) else 0):
            step = minimise(self, path[-1], space=space, iterations=1, least_gain=_SETTLED * value)
            before, value = value, self.value(step.theta)
            path.append(step.theta)
            if not before - value > _SETTLED * value:
                return Optimum(np.array(path), value, bool(np.isfinite(value)))
        return Optimum(np.array(path), value, False)
