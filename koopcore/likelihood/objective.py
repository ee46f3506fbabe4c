"""The likelihood of one-step predictions, for any model that the one-variable summary cannot hold.

Whatever predicts need only do so for many θ at once. Gradients, curvature and scores are
differences.
"""

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.search.optimise import Expansion, frame_inverse
from koopcore.estimation.uncertainty.long_run import Scores
from koopcore.memo import Memo, cached_property
from koopcore.models.compiled import confined
from koopcore.models.model import Model
from koopcore.models.typical import plain_value
from koopcore.operators.joint import Joint
from koopcore.parallel import heartbeat

# No step may multiply a scale that moves by factors by more than e to this power.
_LONGEST_STRIDE = 1.5


class Chunk(NamedTuple):
    """For each θ, the `log` density of the observations `at` these indices: (θ, m).

    A Gaussian prediction also has `errors` and `variances`, variable by variable given those
    before it: (variables, θ, m), and 0 and 1 for a missing value.
    """

    at: Any
    log: np.ndarray
    errors: Any = None
    variances: Any = None

    def effects(self) -> np.ndarray:
        """Of each later θ against the first: (parts, θ − 1, m). Their products are information.

        It is Fisher's where the prediction is Gaussian, as that holds up under heavy tails.
        """
        if self.errors is None:
            return (self.log[1:] - self.log[0])[None]
        own = self.variances[:, :1]
        means = (self.errors[:, 1:] - self.errors[:, :1]) / np.sqrt(own)
        return np.concatenate([means, (self.variances[:, 1:] - own) / (np.sqrt(2) * own)])


class Residuals(NamedTuple):
    """Normal `scores` (variables, n) in time order, NaN where a value is missing.

    `levels` is where each variable was, and `pulls` its predicted move in standard deviations.
    """

    scores: np.ndarray
    position: np.ndarray
    levels: np.ndarray
    pulls: np.ndarray


class Predictions:
    """`position` is each observation's row in the data. Its `weights` add to 1, or None if
    equal."""

    position: np.ndarray
    count: int
    weights: Any = None
    matched: Any = None
    # Of a difference, in units in which one observation's information is 1.
    difference = 1e-6

    @property
    def precision(self) -> float:
        """To which the best θ is worth finding, in standard errors."""
        return 0.01

    def chunks(self, thetas: np.ndarray) -> Iterator[Chunk]:
        raise NotImplementedError

    def tuned(self, theta: np.ndarray, loose: bool = False) -> Self:
        """The same with substeps, warm-up and the like to suit θ; itself if they already do."""
        return self

    def finer(self) -> Self:
        return self

    def in_order(self) -> Self:
        """The same on observations that follow each other, if these do not."""
        return self

    def residuals(self, theta: np.ndarray) -> Residuals:
        raise NotImplementedError

    def log_densities(self, theta: np.ndarray) -> np.ndarray:
        values = np.empty(len(self.position))
        for chunk in self.chunks(theta[None]):
            heartbeat()
            values[chunk.at] = chunk.log[0]
        return values


def repaced(predictions: Any, pace: float, loose: bool) -> dict[str, Any]:
    """The changes, if any, by which `predictions` would take substeps at about this `pace`."""
    suits = predictions.pace / 3 <= pace <= predictions.pace
    return ({} if suits else {"pace": 1.2 * pace}) | (
        {} if predictions.loose == loose else {"loose": loose}
    )


def gaussian(index: Any, errors: np.ndarray, variances: np.ndarray, seen: Any) -> Chunk:
    """`seen` counts the variables that each observation has."""
    log = (errors * errors / variances + np.log(variances)).sum(axis=0) + seen * np.log(2 * np.pi)
    return Chunk(index, log / -2, errors, variances)


class _Local(NamedTuple):
    """In θ's own coordinates. The rows of `root` multiply to the information."""

    value: float
    gradient: np.ndarray
    root: np.ndarray
    scores: np.ndarray


@dataclass(frozen=True)
class Tilt:
    """What the gradient would be at `theta` if that were the truth, and this estimate's
    covariance."""

    theta: np.ndarray
    slope: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(
        cls, theta: np.ndarray, frame: np.ndarray, slope: np.ndarray, covariance: np.ndarray
    ) -> Self:
        """From the same in a frame's coordinates."""
        inverse = frame_inverse(frame)
        return cls(theta, slope @ inverse, inverse.T @ covariance @ inverse)


class PredictiveSpace(ModelSpace):
    """The measure is the predictions' own information. A hidden variable's probes are a guess."""

    # Differences resolve less than derivatives do.
    rank_tolerance, near_bound = 2e-5, 0.1
    # From the data alone, before any search.
    guess: np.ndarray | None = None

    def __init__(
        self,
        model: Model,
        summary: Joint,
        fixed: Mapping[str, float],
        root: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        super().__init__(model, summary, fixed)
        self._root, seen = root, dict(zip(summary.data.variables, self.probes, strict=True))
        self.hides = len(seen) < len(model.variables)
        guesses = np.outer(
            [plain_value(ends) for ends in model.domains], np.linspace(0.5, 1.2, len(self.times))
        )
        self.probes = confined(list(map(seen.get, model.variables, guesses)), model.domains)
        # Past these an addition is only more diffusion, or takes its place, and is slow to fit.
        step = summary.mean_step
        limits = {"memory_time": (step / 8, np.inf), "vol_time": (step / 4, np.inf)}
        limits |= {"vol_size": (0, 3), "jump_rate": (0, 2 / step), "season_b_": (-2, 2)}
        for name in (name for names in model.added.values() for name in names):
            for low, high in (ends for start, ends in limits.items() if name.startswith(start)):
                k = self.names.index(name)
                if max(self.low[k], low) < min(self.high[k], high):
                    self.low[k], self.high[k] = max(self.low[k], low), min(self.high[k], high)

    def effects(self, theta: np.ndarray) -> np.ndarray:
        return self._root(theta)

    def unstuck(self, theta: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Where a rate or a noise has vanished no step can bring it back, so those start afresh."""
        if self.guess is None:
            return theta
        gone = free & (np.abs(theta) < 1e-2 * np.abs(self.guess)) & (self.low >= 0)
        drift = free & self.among(self.model.drift_parameters)
        return np.where(gone | drift & (gone & drift).any(), self.guess, theta)

    def silent(self, theta: np.ndarray) -> np.ndarray | bool:
        return False

    def room(self, theta: np.ndarray, frame: np.ndarray) -> np.ndarray:
        room, stride = super().room(theta, frame), _LONGEST_STRIDE * np.abs(theta)
        return np.where(self.logarithmic, np.clip(room, -stride, stride), room)


class Predictive:
    """−mean ln p(y | the past), less any `tilt`. Its curvature is the information."""

    approximates_hessian = False
    # A pass over the data takes long, and little longer for several θ than for one.
    dear = True

    def __init__(
        self,
        model: Model,
        summary: Joint,
        fixed: Mapping[str, float],
        predictions: Predictions,
        tilt: Tilt | None = None,
    ) -> None:
        self.predictions, self.tilt, self.overlap = predictions, tilt, summary.lag - 1
        self.space = PredictiveSpace(model, summary, fixed, lambda theta: self._at(theta).root)
        self.space.count = predictions.count
        self._known, self._last = Memo(2), np.empty(0)

    def using(
        self, predictions: Predictions, fixed: Mapping[str, float] | None = None
    ) -> "Predictive":
        space = self.space
        other = Predictive(
            space.model, space.summary, space.fixed if fixed is None else fixed, predictions
        )
        if fixed is None:
            other._last = self._last
        return other

    def tilted(self, tilt: Tilt) -> "Predictive":
        other = copy(self)
        other.tilt = tilt
        return other

    @cached_property
    def _weights(self) -> np.ndarray:
        size, given = len(self.predictions.position), self.predictions.weights
        return np.full(size, 1 / size) if given is None else given

    def _lean(self, theta: np.ndarray) -> float:
        return float(self.tilt.slope @ (theta - self.tilt.theta)) if self.tilt else 0.0

    def value(self, theta: np.ndarray) -> float:
        return float(self.values(theta[None])[0])

    def defined_at(self, theta: np.ndarray) -> bool:
        """By the pass that a search from θ begins with, which is kept."""
        return bool(np.isfinite(self._at(theta).value))

    def values(self, thetas: np.ndarray) -> np.ndarray:
        total = -np.array(list(map(self._lean, thetas)))
        for chunk in self.predictions.chunks(thetas):
            heartbeat()
            total -= chunk.log @ self._weights[chunk.at]
        return total

    def expand(self, theta: np.ndarray, frame: np.ndarray) -> Expansion:
        local = self._at(theta)
        gradient, rows = (
            local.gradient - (self.tilt.slope if self.tilt else 0),
            frame.T @ local.root,
        )
        return Expansion(local.value - self._lean(theta), gradient @ frame, rows @ rows.T)

    def scores(self, theta: np.ndarray, frame: np.ndarray) -> Scores:
        ordered = self.predictions.in_order()
        source = self if ordered is self.predictions else self.using(ordered)
        return Scores(frame.T @ source._at(theta).scores, ordered.position)

    def score_covariance(self, theta: np.ndarray, frame: np.ndarray) -> np.ndarray:
        """With what a sample of the pairs, and any simulation, add to the estimate's variance."""
        scores, matched = frame.T @ self._at(theta).scores, self.predictions.matched
        scores -= scores.mean(axis=1, keepdims=True)
        size, count = scores.shape[1], self.predictions.count
        spread = scores @ scores.T / size
        if matched is not None:
            rest = (scores - scores @ matched.T / size @ matched) * self._weights
            spread += (count - size) * rest @ rest.T
        return spread + (count * frame.T @ self.tilt.covariance @ frame if self.tilt else 0)

    def _at(self, theta: np.ndarray) -> _Local:
        return self._known.get(theta.tobytes(), lambda: self._differenced(theta))

    def _differenced(self, theta: np.ndarray) -> _Local:
        """Along steps of equal effect, as last measured; again if they turn out far from that."""
        free, size = self.space.free, self.predictions.difference
        sizes = np.where(theta == 0, 1, np.abs(theta))[free]
        longest = np.where(self.space.scales[free], 300 * size * sizes, np.inf)
        last = self._last if self._last.size else np.diag(1 / sizes)
        for _ in range(4):
            steps = _even_steps(last, size, 1e-11 * np.abs(theta[free]), longest)
            thetas = np.tile(theta, (1 + len(steps), 1))
            thetas[1:, free] += steps.T
            value, scores, information = self._pass(self._straightened(thetas))
            inverse = np.zeros((len(theta), len(steps)))
            if not (np.isfinite(information).all() and np.isfinite(value)):
                return _Local(np.nan, np.full(len(theta), np.nan), inverse, inverse @ scores)
            inverse[free] = np.linalg.inv((thetas[1:] - theta)[:, free])
            values, vectors = np.linalg.eigh(information)
            root = inverse @ vectors * np.sqrt(np.maximum(values, 0))
            # A parameter with no effect at all keeps the step that it had.
            blind = ~root[free].any(axis=1, keepdims=True)
            before, last = last, np.where(blind, np.diag(np.linalg.norm(last, axis=1)), root[free])
            self._last = last
            lengths = [
                np.minimum(size / np.linalg.norm(rows, axis=1), longest) for rows in (before, last)
            ]
            if np.abs(np.log10(lengths[0] / lengths[1])).max(initial=0) < 2:
                break
        scores = inverse @ scores
        return _Local(value, scores @ self._weights, root, scores)

    def _straightened(self, thetas: np.ndarray) -> np.ndarray:
        """Near κ = 0 a step in μ is long, and its product with one in κ would swamp both."""
        space, theta = self.space, thetas[0]
        drift = space.free & space.among(space.model.drift_parameters)
        far = (np.abs(thetas - theta) > 1e-4 * np.abs(theta))[:, drift].sum(axis=1) > 1
        points = thetas.copy()
        for k in np.flatnonzero(far):
            points[k] = space.straightened(theta, thetas[k], ~drift)
        return points

    def _pass(self, thetas: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, each observation's difference along each step, and their information."""
        value, information = 0.0, np.zeros((len(thetas) - 1,) * 2)
        scores = np.empty((len(information), len(self._weights)))
        for chunk in self.predictions.chunks(thetas):
            heartbeat()
            value -= chunk.log[0] @ self._weights[chunk.at]
            scores[:, chunk.at] = chunk.log[0] - chunk.log[1:]
            for part in chunk.effects():
                information += part @ part.T / len(self._weights)
        return value, scores, information


def _even_steps(
    root: np.ndarray, size: float, shortest: np.ndarray, longest: np.ndarray
) -> np.ndarray:
    """Steps, as columns, whose effects are orthogonal and of this size. One at a limit goes
    alone."""
    sizes = np.linalg.norm(root, axis=1)
    alone = (30 * size / sizes > longest) | (size / sizes < 100 * shortest)
    overlaps = np.where(
        alone | alone[:, None], np.eye(len(sizes)), root @ root.T / np.outer(sizes, sizes)
    )
    values, vectors = np.linalg.eigh(overlaps)
    lengths = np.clip(size / sizes, shortest, longest)
    return vectors / np.sqrt(np.maximum(values, 1e-4)) @ vectors.T * lengths[:, None]
