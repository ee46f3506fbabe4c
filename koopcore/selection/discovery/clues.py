"""What a fit's residuals say about its noise and its additions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.uncertainty.autocorrelation import memory
from koopcore.likelihood.estimate import filter_for
from koopcore.models.additions import Additions
from koopcore.models.compiled import constants
from koopcore.operators.joint import Joint
from koopcore.selection.discovery import prices
from koopcore.selection.discovery.candidate import Candidate
from koopcore.selection.discovery.diffusions import CONSTANT, NONE, Form, binned
from koopcore.selection.discovery.library import Library
from koopcore.selection.discovery.structure import Proposal, Structure, correlation

_MOST_HARMONICS = 3
# The ranking of forms is rough, so one that is foreseen to lose by less than this is still fitted.
_SLACK = 3.0


class Clues:
    def __init__(
        self, summary: Joint, library: Library, structure: Structure, fit: Candidate
    ) -> None:
        self.summary, self.library, self.structure, self.fit = summary, library, structure, fit
        model, self._theta = fit.model, np.array(list(fit.params.values()))
        found = (
            filter_for(ModelSpace(model, summary, {})).suited(self._theta).residuals(self._theta)
        )
        self._unforeseen = np.nanmean(found.variances, axis=1)
        self._scores, self._rows = np.nan_to_num(found.scores).clip(-6, 6), found.position
        self._x, self._t = found.levels, summary.data.model_time(found.position)
        bare = model.without()
        fields = bare.coefficients(self._x, self._theta[: len(bare.parameters)], self._t)
        self._variances = np.nan_to_num(fields[bare.variance_rows])

    def diffusions(self, forms: Sequence[Sequence[Form]], most: int) -> Iterator[Proposal]:
        """For each variable, up to `most` of its other `forms`, the likeliest first."""
        for i, own in enumerate(self.structure.forms):
            if own == NONE:
                continue
            if self._follows(i):
                yield self._with_form(i, NONE, {})
                continue
            x, squares = binned(self._x[i], self._scores[i] ** 2 * self._variances[i])
            fits = {form: form.closest(x, squares) for form in forms[i]}
            merits = {form: len(self._rows) * log - form.price for form, (log, _) in fits.items()}
            # One that is no better than a constant would only be fitted to its bound.
            flat = {f for f in fits if f.grid and merits[f] + f.price < merits[CONSTANT] + 1}
            others = [form for form in fits if form != own and form not in flat]
            others.sort(key=lambda form: -merits[form])
            for rank, form in enumerate(others[:most]):
                if merits[form] > merits[own] - _SLACK or rank < most - 1:
                    yield self._with_form(i, form, fits[form][1])
            # Changing volatility and jumps explain much of what looked like a shape.
            if own != CONSTANT and merits[own] - merits[CONSTANT] < 10 * _SLACK:
                yield self._with_form(i, CONSTANT, fits[CONSTANT][1])

    def _follows(self, i: int) -> bool:
        """Whether most of what is unforeseen in a variable comes from elsewhere than its noise."""
        if sum(self.fit.model.driven) < 2:
            return False
        own = self._variances[i].mean() * self.summary.mean_step
        unforeseen, space = self._unforeseen[i], self.fit.model.state_space()
        error = constants(space, space.errors, self._theta)[i] ** 2
        # A steady filter that predicts with variance S, under errors of variance R, finds a step's
        # own variance to be (S − R)² / S.
        return bool(own < 0.5 * (unforeseen - error) ** 2 / unforeseen)

    def _with_form(self, i: int, form: Form, shape: dict[str, float]) -> Proposal:
        forms, pairs = self.structure.forms, self.structure.correlated
        structure = replace(
            self.structure,
            forms=(*forms[:i], form, *forms[i + 1 :]),
            correlated=tuple(pair for pair in pairs if form != NONE or i not in pair),
        )
        values = {self.library.name(stem, i): value for stem, value in shape.items()}
        return Proposal(structure, self.fit.params | values)

    def correlations(self) -> Iterator[Proposal]:
        """With each that the residuals show, and without each that the model has."""
        own, driven = self.structure.correlated, np.flatnonzero(self.fit.model.driven).tolist()
        for i, k in combinations(driven, 2):
            r = float(np.corrcoef(self._scores[[i, k]])[0, 1])
            value = self.fit.params.get(correlation(self.library, i, k), 0.0)
            shows = len(self._rows) * (r + value) ** 2 / 2 > prices.one_of(len(self._x))
            if shows != ((i, k) in own):
                pairs = tuple(sorted({*own} ^ {(i, k)}))
                values = self.fit.params | {correlation(self.library, i, k): 0.9 * r}
                yield Proposal(replace(self.structure, correlated=pairs), values)

    def additions(self, period: float | None) -> Iterator[list[Additions]]:
        """Sets of additions to try together, from the cheapest to fit to the dearest."""
        extras, faults = self.structure.extras, self.fit.faults
        if period and (harmonics := self._harmonics(period)):
            yield [extras.plus(["season"], period=period, harmonics=harmonics)]
        if "autocorrelated" in faults:
            tests = (memory(scores, self._rows) for scores in self._scores)
            worst = min(tests, key=lambda test: test.p_value)
            yield [extras.plus([worst.cause])]
            # Noise can only lower the first correlation.
            smooth = worst.strongest == 0 and worst.correlations[0] > 0
            yield [extras.plus([name]) for name in ("noise", "blur", "memory")[int(smooth) :]]
        if "clustered" in faults:
            yield [extras.plus(["volatility"])]
        if "wrong-law" in faults:
            yield [extras.plus([name]) for name in ("volatility", "jumps")]
        if "clustered" in faults:  # Jumps can drag the noise level about.
            yield [extras.plus(["jumps"])] * ("volatility" in extras.names)

    def _harmonics(self, period: float) -> int:
        """How many the residuals and their sizes have, by a score test."""
        rows = np.vstack([self._scores, np.abs(self._scores)])
        rows = (rows - rows.mean(axis=1, keepdims=True)) / rows.std(axis=1, keepdims=True)
        orders = np.arange(1, _MOST_HARMONICS + 1)
        orders = orders[2.01 * self.summary.data.dt * orders < period]
        waves = np.exp(2j * np.pi * np.outer(self._t / period, orders))
        gains = (np.abs(rows @ waves) ** 2).sum(axis=0) / len(waves) - 4 * len(rows)
        return int(np.argmax([0, *gains.cumsum()]))
