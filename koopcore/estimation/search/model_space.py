"""A model's parameters, measured by what they do to its drift and diffusion on the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.estimation.search.parameters import ParameterSpace
from koopcore.models.compiled import confined
from koopcore.models.model import Model
from koopcore.models.state_space import StateSpace, upper
from koopcore.models.typical import plain_value
from koopcore.operators.joint import Joint, joint_summary
from koopcore.operators.summary import Summary, summarise


class ModelSpace(ParameterSpace):
    """The measure is one pair's Fisher information under Euler's scheme.

    `summary` is one variable's `Summary`, or a `Joint` one.
    """

    def __init__(self, model: Model, summary: Any, fixed: Mapping[str, float]) -> None:
        self.model, self.summary = model, summary
        self._size = len(model.variables)
        self.hides_variables = len(summary.extents) < self._size or bool(model.observe)
        probes, self.times = summary.probes
        if model.inputs:
            self.times = summary.data.conditions(summary.probed_rows, model.inputs)
        if self.hides_variables:  # Their probes are a guess.
            seen = {} if model.observe else dict(zip(summary.data.variables, probes, strict=True))
            plain = [plain_value(ends) for ends in model.domains]
            guesses = np.outer(plain, np.linspace(0.5, 1.2, probes.shape[-1]))
            probes = np.array(list(map(seen.get, model.variables, guesses)))
        self.probes = confined(np.atleast_2d(probes), model.domains).reshape(probes.shape)
        # A noise scale moves in b² itself, unless the noise has a free shape: then the logarithm
        # straightens σ against γ in σ x^γ.
        typed = {name for formula in model.diffusion_formulas for name in formula.parameters}
        shaped = typed & {*model.parameters} - {
            *model.drift_parameters,
            *model.noise_scales,
            *fixed,
        }
        powers = dict.fromkeys(model.noise_scales, 0.0) if shaped else dict(model.noise_scales)
        added = [p for parameters in model.added_parameters.values() for p in parameters]
        others = (p for p in model.described.values() if p.name not in model.noise_scales)
        powers |= {p.name: p.power for p in others if p.power is not None and p.bounds[0] >= 0}
        if model.terms.is_measured:  # Physical constants, whose products logarithms straighten.
            powers |= dict.fromkeys(model.divisors, 0.0)
        super().__init__(model.bounds, summary.count, fixed, powers, model.linear_parameters)
        for parameter in added:
            k = self.names.index(parameter.name)
            steps = summary.mean_step ** (parameter.unit or (0, 0))[1]
            low, high = np.clip(np.multiply(parameter.limits, steps), self.low[k], self.high[k])
            if low < high:
                self.low[k], self.high[k] = low, high

    @property
    def state_space(self) -> StateSpace:
        """Less the additions that the fixed values switch off."""
        return self.model.state_space(self.fixed)

    @property
    def is_simple(self) -> bool:
        """Whether one variable's summary holds all that the likelihood needs."""
        return isinstance(self.summary, Summary) and self.model.is_simple_given(self.fixed)

    @property
    def joint(self) -> Joint:
        """The summary that keeps the data, which any model beyond the simple ones has."""
        assert isinstance(self.summary, Joint)
        return self.summary

    def coefficients(self, theta: np.ndarray) -> np.ndarray:
        """The model's fields at the probes."""
        return self.model.coefficients(self.probes, theta, self.times)

    def _sensitivities(self, theta: np.ndarray) -> np.ndarray:
        return self.model.sensitivities(self.probes, theta, self.times)

    def _weighted(self, theta: np.ndarray, fields: np.ndarray) -> np.ndarray:
        variances, step = self.coefficients(theta)[self.model.variance_rows], self.summary.mean_step
        for i in (i for i, driven in enumerate(self.model.driven) if not driven):
            variances[i] = self.summary.square_moves[0 if self.hides_variables else i] / step
        sds = np.sqrt(variances)
        spreads = (1 / (np.sqrt(1 + (i == k)) * sds[i] * sds[k]) for i, k in upper(self._size))
        weights = np.array([*(np.sqrt(step) / sds), *spreads]) / np.sqrt(sds.shape[1])
        return (fields * weights).reshape(len(fields), -1)

    def _sizes(self, rows: np.ndarray) -> np.ndarray:
        """Of the drifts' part and of the noise's, which over a small step weighs far more."""
        parts = np.split(rows, [self._size * self.probes.shape[-1]], axis=-1)
        return np.stack([np.linalg.norm(part, axis=-1) for part in parts], axis=-1)

    def _field_effects(self, theta: np.ndarray) -> np.ndarray:
        def measure() -> np.ndarray:
            rows = self._weighted(theta, self._sensitivities(theta))
            rows[~np.isfinite(rows)] = 0
            return rows

        return self._recent.get(theta.tobytes(), measure)

    def effects(self, theta: np.ndarray) -> np.ndarray:
        if not self.model.matched_jumps:
            return self._field_effects(theta)
        # Each of a jump's parameters is seen apart, as if the jumps could be picked out.
        which = self.among(self.model.matched_jumps)
        (rate, _, size), rows = theta[which], np.zeros((len(theta), 3))
        rows[which] = np.diag([1 / rate, 1 / size, 2**0.5 / size]) * np.sqrt(
            rate * self.summary.mean_step
        )
        return np.hstack([self._field_effects(theta), np.nan_to_num(rows, posinf=0)])

    def vanished(self, theta: np.ndarray) -> np.ndarray | bool:
        noise = self.coefficients(theta)[self.model.variance_rows].max() * self.summary.mean_step
        return self.among(self.model.noise_scales) & (
            noise < 1e-8 * self.summary.square_moves.min()
        )

    def doublings(self, theta: np.ndarray) -> np.ndarray:
        """The change in each parameter that would change the drift, or b², by its own size."""
        whole = self._sizes(self._weighted(theta, self.coefficients(theta)[None]))
        changes = np.fmin.reduce(whole / self._sizes(self._field_effects(theta)), axis=1)
        return np.where(np.isfinite(changes), changes, np.abs(theta))

    def rates(self, theta: np.ndarray) -> np.ndarray:
        """Which free parameters would together speed up the clock; none, if they cannot."""
        rows, frame = self.effects(theta), self.frame(theta)
        faster = self._weighted(theta, self.coefficients(theta)[None])[0]
        faster = np.pad(faster, (0, rows.shape[1] - len(faster)))
        change = frame @ (frame.T @ (rows @ faster))
        miss, size = self._sizes(change @ rows - faster), self._sizes(faster)
        if not (miss <= 1e-6 * size + 1e-12).all():
            return np.zeros(len(theta), bool)
        return np.abs(change) > 1e-6 * np.abs(theta)

    def fields(
        self, x: np.ndarray, theta: np.ndarray, frame: np.ndarray | None, t: Any = 0.0
    ) -> np.ndarray:
        """The fields at x, then their derivative along each column of `frame`: (1 + r, fields,
        n)."""
        values = self.model.coefficients(x, theta, t)[None]
        for row in self.model.variance_rows:
            values[0, row, values[0, row] < 0] = np.nan
        if frame is None:
            return values
        slopes = frame.T @ self.model.sensitivities(x, theta, t).reshape(len(theta), -1)
        return np.concatenate([values, slopes.reshape(-1, *values.shape[1:])])

    def straightened(self, theta: np.ndarray, trial: np.ndarray, held: np.ndarray) -> np.ndarray:
        """Restores the drift that the step promised, which a product such as κ·μ bends."""
        slopes, rows = (
            self._sensitivities(at)[:, : self._size].reshape(len(at), -1) for at in (theta, trial)
        )
        before, after = (self.coefficients(at)[: self._size].ravel() for at in (theta, trial))
        miss = before + (trial - theta) @ slopes - after
        sizes = np.linalg.norm(rows, axis=1)
        usable = self.free & ~held & (sizes > 0)
        if not (usable.any() and np.isfinite(miss).all() and np.isfinite(sizes).all()):
            return trial
        change = np.zeros(len(theta))
        change[usable] = np.linalg.lstsq(rows[usable].T / sizes[usable], miss)[0] / sizes[usable]
        return trial + change


def space_for(data: Dataset, model: Model, fixed: Mapping[str, float], lag: int) -> ModelSpace:
    """On the summary that suits the model, once the `fixed` values have switched additions off."""
    if model.is_simple_given(fixed):
        return ModelSpace(model, summarise(data, lag), fixed)
    data, space = data.only(*data.seen_as(model.readable)), model.state_space()
    # A variable that is never read has no error of reading to estimate.
    errors = dict(zip(model.variables, space.errors, strict=True))
    used = (
        space.drift
        + space.diffusion
        + tuple(errors.get(name, space.errors[0]) for name in data.variables)
    )
    unread = {
        p.name: p.idle
        for p in model.described.values()
        if p.idle is not None and _mentions(space.errors, p.name) and not _mentions(used, p.name)
    }
    return ModelSpace(model, joint_summary(data, lag), unread | dict(fixed))


def _mentions(terms: tuple[Any, ...], name: str) -> bool:
    return any(symbol.name == name for term in terms for symbol in term.free_symbols)
