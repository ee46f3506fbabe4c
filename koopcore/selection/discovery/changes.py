"""The small changes that the search may make to a model, each with values to start its fit."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations, islice
from typing import Any

import numpy as np

from koopcore.memo import cached_property
from koopcore.models.additions import ADDITIONS, Additions
from koopcore.operators.joint import Joint
from koopcore.selection.discovery import prices
from koopcore.selection.discovery.candidate import Candidate
from koopcore.selection.discovery.diffusions import CONSTANT, NONE, Form
from koopcore.selection.discovery.library import Library
from koopcore.selection.discovery.rough import BREAKDOWNS
from koopcore.selection.discovery.screening import parabola
from koopcore.selection.discovery.structure import Proposal, Structure, correlation
from koopcore.selection.discovery.subsets import Subset, Subsets

Proposals = Iterator[Proposal]

# What is foreseen is rough, so a change that is foreseen to lose by less than this is still fitted.
_SLACK = 4.0
# Far from the answer a parabola is only roughly right. So at first each term must also
# bring this share of all that is to be gained.
_SHARE = 0.02
_MOST_RIVALS, _MOST_HARMONICS = 4, 3
# What an addition `answers` if it helps with autocorrelation, or with the residuals' sizes.
_CAUSES_OF_MEMORY = frozenset(("autocorrelated", "noise", "blur", "memory"))
_OF_SIZES = frozenset(("clustered", "wrong-law"))


@dataclass(frozen=True)
class Choices:
    """What a model may be made of: the terms, each variable's `forms` of noise, the additions that
    are `allowed`, and a season's `period` if one is known."""

    summary: Joint
    library: Library
    forms: Sequence[Sequence[Form]]
    allowed: Sequence[str]
    period: float | None

    @property
    def walk_sigmas(self) -> list[float]:
        """Those of a random walk with each variable's moves."""
        return np.sqrt(self.summary.square_moves / self.summary.mean_step).tolist()


def with_one_more(
    extras: Additions, allowed: Sequence[str], period: float | None, step: float
) -> Iterator[tuple[str, Additions]]:
    """With each addition that it lacks, or with the next harmonic of its season."""
    for name in allowed:
        if name == "season":
            harmonics = extras.harmonics + 1 if name in extras.names else 1
            if period and harmonics <= _MOST_HARMONICS and 2.01 * step * harmonics < period:
                yield name, extras.plus([name], period=period, harmonics=harmonics)
        elif name not in extras.names and {*ADDITIONS[name].needs} <= {*extras.names}:
            yield name, extras.plus([name])


def _without(extras: Additions, name: str) -> Additions:
    return extras.without([name, *(addition.name for addition in extras if name in addition.needs)])


@dataclass(frozen=True)
class Changes:
    """Those of one `structure`, whose `fit` is known. Each method gives one kind."""

    choices: Choices
    structure: Structure
    fit: Candidate

    def _to(self, values: Mapping[str, float], **parts: Any) -> Proposal:
        """A parameter that has copies is their mean, and they move with it."""
        model, params = self.fit.model, dict(self.fit.params)
        pooled = model.without().named(model.pooled(np.array(list(params.values()))))
        for name in values.keys() & model.copies.keys():
            for copy in model.copies[name]:
                if model.bounds[copy][0] == 0:
                    params[copy] *= values[name] / pooled[name]
                else:
                    params[copy] += values[name] - pooled[name]
        return Proposal(replace(self.structure, **parts), {**pooled, **params, **values})

    # The drift.

    @cached_property
    def _subsets(self) -> Subsets | None:
        summary, library = self.choices.summary, self.choices.library
        with suppress(*BREAKDOWNS):
            quadratic = parabola(summary, library, self.fit)
            if quadratic.target.size:
                return Subsets(library, quadratic, summary.count * len(library.variables) // 5)
        return None

    def _to_drift(self, subset: Subset) -> Proposal:
        return self._to(subset.values, drift=subset.drift)

    def linear(self) -> Proposals:
        if self._subsets:
            yield self._to_drift(self._subsets.linear())

    def drifts(self) -> Proposals:
        """The best subset of the terms, up to two degrees higher: a parabola reaches no further."""
        if subsets := self._subsets:
            drift, terms, weight = self.structure.drift, self.choices.library.terms, self.fit.weight
            degree = max([1, *(terms[k].degree for _, k in drift.terms)]) + 2
            wary = _SHARE * subsets.parabola.misfit / prices.one_of(len(terms))
            subset = subsets.best(drift, max(wary, weight), degree)
            yield self._to_drift(
                subsets.best(drift, weight, degree) if subset.drift == drift else subset
            )

    def rivals(self) -> Proposals:
        """The best subset of any degree. And of all that are one addition, removal or swap of a
        term away, the likeliest and any other that could win."""
        if subsets := self._subsets:
            drift, library, weight = self.structure.drift, self.choices.library, self.fit.weight
            yield self._to_drift(subsets.best(drift, weight))
            for rank, subset in enumerate(islice(subsets.neighbours(drift, weight), _MOST_RIVALS)):
                dearer = subset.drift.price(library) - drift.price(library)
                if rank == 0 or subset.gain - weight * dearer > -_SLACK:
                    yield self._to_drift(subset)

    # The noise.

    def shapes(self) -> Proposals:
        """Other diffusions, correlations and drifts at once, since each can pass for another."""
        if self.fit.deterministic:
            sigmas = enumerate(self.choices.walk_sigmas)
            small = {self.choices.library.name("sigma", i): size / 100 for i, size in sigmas}
            yield self._to(small, forms=(CONSTANT,) * len(small), correlated=())
        else:
            yield from self._diffusions()
            yield from self._correlations()
        if self.fit.model.inputs:
            yield self._to({}, held=not self.structure.held)
        yield from self.drifts()

    def _diffusions(self) -> Proposals:
        """For each variable: the likeliest form of noise, a close second, and the plainest."""
        noises, choices = self.fit.noises, self.choices
        assert noises
        for i, current in enumerate(self.structure.forms):
            if current == NONE:
                yield self._to_form(i, CONSTANT, {"sigma": 0.1 * choices.walk_sigmas[i]})
                continue
            if noises.shares[i] < 0.5 and sum(self.fit.model.driven) > 1:
                yield self._to_form(i, NONE, {})
            fits = {form: form.closest(*noises.squares[i]) for form in choices.forms[i]}
            merits = {form: choices.summary.count * fits[form][0] - form.price for form in fits}
            likeliest = sorted(fits, key=lambda form: -merits[form])[:2]
            for form in (*likeliest, CONSTANT):
                if form == CONSTANT or merits[form] > merits[likeliest[0]] - _SLACK:
                    yield self._to_form(i, form, fits[form][1])

    def _to_form(self, i: int, form: Form, shape: Mapping[str, float]) -> Proposal:
        forms, pairs = self.structure.forms, self.structure.correlated
        return self._to(
            {self.choices.library.name(stem, i): value for stem, value in shape.items()},
            forms=(*forms[:i], form, *forms[i + 1 :]),
            correlated=tuple(pair for pair in pairs if form != NONE or i not in pair),
        )

    def _correlations(self) -> Proposals:
        """With each that the residuals show, and without each that they do not."""
        noises, pairs = self.fit.noises, self.structure.correlated
        assert noises
        for i, k in combinations(np.flatnonzero(self.fit.model.driven).tolist(), 2):
            name = correlation(self.choices.library, i, k)
            value = np.clip(self.fit.params.get(name, 0.0) + noises.correlations[i, k], -1, 1)
            shows = self.choices.summary.count * value**2 / 2 > prices.one_of(len(noises.shares))
            if shows != ((i, k) in pairs):
                yield self._to({name: 0.9 * value}, correlated=tuple(sorted({*pairs} ^ {(i, k)})))

    # The additions.

    def _with_one_more(self, extras: Additions, symptoms: Collection[str] | None) -> Proposals:
        choices = self.choices
        more = with_one_more(extras, choices.allowed, choices.period, choices.summary.data.dt)
        for name, other in () if self.fit.deterministic else more:
            if symptoms is None or {*symptoms} & {*ADDITIONS[name].answers}:
                yield self._to(
                    self._with_noise_back() if extras != self.structure.extras else {}, extras=other
                )

    def _without_new_regimes(self, proposals: Proposals) -> Proposals:
        """They can mimic almost any small misfit, so they wait for a check that fails."""
        had = self.structure.extras.names
        return (p for p in proposals if "regimes" not in {*p.structure.extras.names} - {*had})

    def for_memory(self) -> Proposals:
        """With the likeliest cause of any autocorrelation, even one too weak to fail the check."""
        assert self.fit.noises
        test = self.fit.noises.memory
        hinted = test.p_value < 0.05 or abs(test.correlations[0]) > 3 * test.errors[0]
        # Over a long step of a nonlinear drift, blur and a hidden force leave much the same mark.
        likeliest = ["blur", "memory"] if test.correlations[0] > 0 else [test.cause]
        causes = likeliest if hinted else []
        return self._without_new_regimes(self._with_one_more(self.structure.extras, causes))

    def for_faults(self) -> Proposals:
        """With each addition that answers a check which the fit fails."""
        faults = {*self.fit.faults}
        causes = _CAUSES_OF_MEMORY if "autocorrelated" in faults else frozenset()
        return self._with_one_more(self.structure.extras, faults | causes)

    def additions(self) -> Proposals:
        """With each of all. A nonlinear model that passes is spared them, as they would be slow."""
        proposals = self._with_one_more(self.structure.extras, [] if self.fit.suffices else None)
        return self._without_new_regimes(proposals) if self.fit.passes else proposals

    def _with_noise_back(self) -> dict[str, float]:
        """An addition may have taken over a constant noise, which could not grow from nothing."""
        library, params = self.choices.library, self.fit.params
        least = {
            library.name("sigma", i): size / 3
            for i, size in enumerate(self.choices.walk_sigmas)
            if self.structure.forms[i] == CONSTANT
        }
        return {name: size for name, size in least.items() if params.get(name, size) < size / 3}

    def removals(self) -> Proposals:
        """Without each addition; and with each parameter that varies by regime held alike."""
        extras, varying = self.structure.extras, list(self.fit.model.copies)
        for name in extras.names:
            yield self._to(self._with_noise_back(), extras=_without(extras, name))
        for name in varying if len(varying) > 1 else ():
            yield self._to({}, extras=extras.plus([], varying=[n for n in varying if n != name]))

    def swaps(self) -> Proposals:
        """With an addition in place of one of its kind. If the fit passes, only a simpler one.

        The last in the list are the most pliable, and so the likeliest to stand in for another.
        """

        def size(extras: Additions) -> int:
            return sum(len(addition.parameters(self.fit.model)) for addition in extras)

        extras = self.structure.extras
        for addition in reversed(extras.chosen):
            kinds = (kind for kind in (_CAUSES_OF_MEMORY, _OF_SIZES) if kind & {*addition.answers})
            symptoms = frozenset().union(*kinds)
            others = self._with_one_more(_without(extras, addition.name), symptoms)
            for proposal in reversed(list(others)):
                if not self.fit.passes or size(proposal.structure.extras) <= size(extras):
                    yield proposal
