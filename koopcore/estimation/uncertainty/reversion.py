"""What the length and the step of a record do to a rate of reversion, in one variable.

A record of c relaxation times overstates the rate by about 4 / c of itself. The law of the rate's
error, in standard errors, is nearly normal and depends on c alone, so it needs no simulation.
"""

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.memo import cached_property
from koopcore.models.compiled import confined
from koopcore.operators.summary import summarise

# A correction leaves at least this share of the rate, since at 0 the resting level has no meaning.
_LEAST_SHARE = 0.1
# A resting level's interval is Fieller's, with these weights on the rate's relative error. They
# were set on simulated OU and CIR paths, to cover 95% from eight relaxation times up.
_WIDER, _SKEW = 5.0, 0.45
# Relaxation times to a step. They leave a correlation under 0.001.
_FASTEST = 7.0
# In standard errors: how closely an interval's ends are found.
_SETTLED = 1e-3


class Reversion:
    """The pull of the model's own drift at `theta`, and how well `data` can show it.

    It `applies` to one variable on a line, with no clock but its additions'. Those hold still
    here, and act through the estimate's `covariance`. `on_basis` marks an operator fit.
    """

    def __init__(
        self,
        data: Dataset,
        space: ModelSpace,
        theta: np.ndarray,
        covariance: np.ndarray | None = None,
        on_basis: bool = False,
    ) -> None:
        self.data, self.space, self.theta, self.estimate = data, space, theta, theta
        self.covariance, self.on_basis, model = covariance, on_basis, space.model
        self.applies, self.plain = model.without().is_simple and not model.copies, space.is_simple
        if self.applies and not self.plain:
            added = [p for parameters in model.added_parameters.values() for p in parameters]
            values = model.named(theta)
            held = {p.name: values[p.name] if p.idle is None else p.idle for p in added}
            self.space = ModelSpace(model, summarise(data, space.summary.lag), space.fixed | held)
            self.theta = np.array(list((values | held).values()))

    @cached_property
    def _x(self) -> np.ndarray:
        """Noise can take a reading out of the domain."""
        return confined([self.space.summary.increments.x], self.space.model.domains)[0]

    @cached_property
    def _centred(self) -> np.ndarray:
        summary = self.space.summary
        return (summary.increments.x - summary.extent.mean) / summary.extent.sd**2

    @property
    def correlation(self) -> float:
        """Of the two values in a pair. Additions would cloud the data's, so it is the drift's."""
        if not self.plain:
            return float(np.exp(-max(self.rate, 0) * self.space.summary.mean_step))
        return float(1 + self.space.summary.increments.sums[1] @ self._centred)

    @property
    def forgets(self) -> bool:
        """Whether a value tells nothing about the next, so that no rate is too fast."""
        return self.correlation < min(2.5 / np.sqrt(self.space.count), 0.5)

    @cached_property
    def rate(self) -> float:
        """The drift's mean slope over the data, which is κ for κ (μ − x)."""
        moves = self.space.summary.increments
        drift = self.space.model.coefficients(self._x, self.theta)[0]
        return float((moves.sums[0] * self._centred) @ (moves.sums[0] @ drift - drift))

    @cached_property
    def slopes(self) -> np.ndarray:
        """The rate's gradient in θ."""
        moves = self.space.summary.increments
        drifts = self.space.model.sensitivities(self._x, self.theta)[:, 0]
        added = [name for names in self.space.model.added.values() for name in names]
        return np.where(self.space.among(added), 0, -drifts @ (moves.sums[0] * self._centred))

    @property
    def span(self) -> float:
        summary = self.space.summary
        return summary.mean_step * summary.count / summary.lag

    @property
    def relaxations(self) -> float:
        return self.rate * self.span

    @cached_property
    def unresolved(self) -> np.ndarray:
        """Which parameters could run off together, as the clock is sped up without limit."""
        return self._faster != 0

    def at_fastest(self) -> np.ndarray:
        """θ with its clock set to the fastest that is worth telling from an infinite one."""
        speed = _FASTEST / (self.rate * self.space.summary.mean_step)
        return self.theta * speed ** np.where(self.unresolved, self._faster / self.theta, 0)

    @property
    def correctable(self) -> bool:
        return self._stronger is not None and self.rate > 0 and not self.forgets

    @property
    def bias(self) -> float:
        """As a share of the rate."""
        return (4 if self._has_level else 2) * self._weight / self.relaxations

    def debiased(self) -> tuple[np.ndarray, str]:
        """θ with the whole drift scaled down by the rate's bias, and a note of what was done."""
        space, theta = self.space, self.theta
        if not self.correctable:
            return self.estimate, (
                "No bias was corrected: that needs one variable and a drift linear in "
                "x, whose rate is free, positive and resolved by the step."
            )
        share = max(1 - self.bias, _LEAST_SHARE)
        # In stages, since a parameter may be any function of the rate, such as its inverse.
        fields = space.fields(space.probes, theta, None)[0]
        for stage in [*share ** np.linspace(0.2, 1, 5), share, share, share]:
            miss = fields * [[stage], [1]] - space.fields(space.probes, theta, None)[0]
            theta = np.clip(theta + _change(space, theta, miss)[0], space.low, space.high)
        theta = np.where(space.free, theta, self.estimate)
        return theta, f"The rate was lowered by {1 - share:.1%}, its bias on a record this long."

    def ends(self, plain: np.ndarray, z: float) -> np.ndarray:
        """The `plain` intervals, of z standard errors, made good for a short or coarse record."""
        if self.unresolved.any():
            return np.where(self.unresolved[:, None], self._open_ends(z), plain)
        covariance = self.covariance
        assert covariance is not None
        known = np.nan_to_num(covariance)
        if self._stronger is None or not (variance := self.slopes @ known @ self.slopes) > 0:
            return plain
        theta, error, errors = self.theta, np.sqrt(variance), np.sqrt(covariance.diagonal())
        along = known @ self.slopes / error  # How far each moves with one error of the rate.
        ends = theta[:, None] + self._reach(along, errors, error, z)
        inverse = np.isclose(self._stronger, -theta, rtol=1e-4, atol=0) & (theta > 0)
        ends[inverse] = (theta[:, None] / np.maximum(2 - ends / theta[:, None], 0))[inverse]

        pulls, level = self._pulls, self._levels
        ends[level] = (theta[:, None] + self._fieller(along, errors, error, z))[level]
        return np.where(((pulls | level) & (errors > 0))[:, None], ends, plain)

    @cached_property
    def _pulls(self) -> np.ndarray:
        """Which parameters change with the size of a linear drift."""
        if self._stronger is None:
            return np.zeros(len(self.theta), bool)
        return np.abs(self._stronger) > 1e-6 * self.space.doublings(self.theta)

    @property
    def _levels(self) -> np.ndarray:
        """The drift's others, which say where it is zero."""
        return ~self._pulls & self.space.among(self.space.model.without().drift_parameters)

    @property
    def unreached_levels(self) -> np.ndarray:
        """Which parameters set a resting level that lies beyond all of the data."""
        if self._stronger is None:
            return np.zeros(len(self.theta), bool)
        ends = np.array([self._x.min(), self._x.max()])
        lowest, highest = self.space.model.coefficients(ends, self.theta)[0]
        return self._levels & self.space.free & (lowest * highest > 0)

    def _reach(self, along: np.ndarray, errors: np.ndarray, error: float, z: float) -> np.ndarray:
        """Inverts the law of the rate's error, which is taken at each end's own rate."""
        sides, rates = np.array([-1, 1]), np.full(2, self.rate)
        for _ in range(8):
            c = np.abs(rates if self.rate < 0 else np.maximum(rates, 0)) * self.span
            # At c = 0 these are the mean and deviation of Dickey and Fuller's statistic.
            mean, narrower = 1 / np.sqrt(2 * c + 5.6), np.zeros(2)
            if self._has_level:
                mean, narrower = 3.2 / np.sqrt(2 * c + 4.4), 0.16 / (1 + c / 4)
            mean *= self._weight * min(self._least_error / error, 1)
            if self.on_basis:  # Its own bias may cancel the record's, so the upper end stays.
                mean[1] = narrower[1] = 0
            sd = 1 - self._weight * narrower
            rates, last = self.rate + error * (z * sd * sides - mean), rates
            if np.abs(rates - last).max() < _SETTLED * error:
                break
        side = np.where(along[:, None] >= 0, [0, 1], [1, 0])
        spread = errors[:, None] ** 2 - along[:, None] ** 2 * (1 - sd[side] ** 2)
        return z * sides * np.sqrt(spread) - along[:, None] * mean[side]

    def _fieller(self, along: np.ndarray, errors: np.ndarray, error: float, z: float) -> np.ndarray:
        """A resting level is a ratio over the rate, so it is free if the rate may be 0."""
        doubt = min(error, self._least_error) / np.float64(self.rate)
        z *= 1 + _WIDER * self._weight * doubt**2
        room, lean = 1 - (z * _SKEW * doubt) ** 2, -(z**2) * _SKEW * doubt * along
        if not room > 0:
            return np.tile([-np.inf, np.inf], (len(errors), 1))
        half = np.sqrt(lean**2 + room * (z * errors) ** 2)
        return (lean[:, None] + half[:, None] * [-1, 1]) / room

    def _open_ends(self, z: float) -> np.ndarray:
        """From the slowest clock that the correlation allows, to one infinitely fast."""
        space, theta = self.space, self.theta
        highest = min(max(self.correlation, 0) + z / np.sqrt(space.count), 1)
        slowest = np.clip(-np.log(highest) / space.summary.mean_step / self.rate, 0, 1)
        powers = (self._faster / theta)[:, None]
        ends = np.sort(theta[:, None] * np.array([slowest, np.inf]) ** powers)
        # Such as a in a − b x, if the data's mean may be 0.
        unsigned = np.abs(theta) < z * space.doublings(theta) / np.sqrt(space.count)
        ends[unsigned & ~space.scales] = -np.inf, np.inf
        return ends

    @cached_property
    def _faster(self) -> np.ndarray:
        """dθ / d ln(speed of the clock), if the data sets that speed no limit; otherwise 0."""
        space, theta = self.space, self.theta
        if not (self.plain and self.forgets and space.model.can_revert and self.rate > 0):
            return np.zeros(len(theta))
        change, exact = _change(space, theta, space.fields(space.probes, theta, None)[0])
        return np.where(exact & (np.abs(change) > 1e-6 * space.doublings(theta)), change, 0)

    @cached_property
    def _stronger(self) -> np.ndarray | None:
        """dθ / d ln(size of a linear drift) at the same noise, if the free parameters allow it."""
        space, theta = self.space, self.theta
        if not (self.applies and space.model.has_linear_drift and space.model.can_revert):
            return None
        drift = space.fields(space.probes, theta, None)[0] * [[1], [0]]
        change, exact = _change(space, theta, drift)
        return change if exact else None

    @cached_property
    def _has_level(self) -> bool:
        """Whether the resting level is fitted too, which doubles the bias."""
        constant = np.outer([1.0, 0.0], np.ones(len(self.space.probes)))
        return _change(self.space, self.theta, constant)[1]

    @cached_property
    def _least_error(self) -> float:
        """The rate's error under the best estimator. Any noise beyond it brings no bias."""
        space = self.space
        if not self.plain:  # The fit that allows for the additions is the best there is.
            assert self.covariance is not None
            return float(np.sqrt(self.slopes @ np.nan_to_num(self.covariance) @ self.slopes))
        reach = np.linalg.norm(self.slopes @ space.frame(self.theta))
        return float(reach * np.sqrt(space.summary.lag / space.count))

    @cached_property
    def _weight(self) -> float:
        """The share of the bias that is left with many paths, or a start far from rest."""
        values, firsts = self.data.values, self.data.offsets[1:-1]
        # Pieces of one record nearly join up, and count as one path.
        gaps = (values[firsts] - values[firsts - 1]) / self.space.summary.extent.sd
        paths, c = 1 + min(gaps @ gaps / 2, len(gaps)), max(abs(self.relaxations), 1e-3)
        per_path, whole = (1 + np.expm1(-length) / length for length in (c / paths, c))
        # At rest the rate's variance is 2 κ / span.
        return float(
            per_path / whole * np.minimum(1.5 * (self._least_error * self.span) ** 2 / (2 * c), 1)
        )


def _change(space: ModelSpace, theta: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, bool]:
    """The change of θ that adds `wanted` to (a, b²) at the probes, and whether it does so fully."""
    sizes = np.linalg.norm(space.fields(space.probes, theta, None)[0], axis=1, keepdims=True)
    sizes = np.where(sizes > 0, sizes, 1)
    rows = (space.model.sensitivities(space.probes, theta) / sizes).reshape(len(theta), -1)
    target, lengths = (wanted / sizes).ravel(), np.linalg.norm(rows, axis=1)
    change, used = np.zeros(len(theta)), space.free & (lengths > 0)
    if not (used.any() and np.isfinite(rows).all() and np.isfinite(target).all()):
        return change, False
    change[used] = np.linalg.lstsq(rows[used].T / lengths[used], target)[0] / lengths[used]
    return change, bool(np.linalg.norm(change @ rows - target) <= 1e-6 * np.linalg.norm(target))
