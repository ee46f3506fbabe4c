"""The search: fit the small changes of the best model so far, until none helps."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace

from koopcore.errors import InputError, require_executor
from koopcore.models.additions.regimes import Regimes
from koopcore.parallel import Inline, completed, listening, work_limit
from koopcore.selection.discovery import prices
from koopcore.selection.discovery.budget import Budget
from koopcore.selection.discovery.candidate import Candidate, assessed
from koopcore.selection.discovery.changes import Changes, Choices
from koopcore.selection.discovery.diffusions import CONSTANT, NONE
from koopcore.selection.discovery.naming import named, relatives
from koopcore.selection.discovery.structure import Drift, Proposal, Structure

Watch = Callable[[Candidate], None]
Stage = Callable[[Changes], Iterable[Proposal]]

# The work of a fit whose changes are cheap enough to try together.
_QUICK = 0.3
# In steps, the least that a regime must last on average.
_SHORTEST_STAY = 8
_NEEDLESS = "It has a part that the data does not need."


class _Stopped(BaseException):
    """Ends the search from within a fit, which takes it for no failure of its own."""


class Search:
    """It goes on from the structures already `tried`, and adds to them."""

    def __init__(
        self,
        choices: Choices,
        tried: Mapping[Structure, Candidate],
        budget: Budget,
        executor: Executor | None,
    ) -> None:
        require_executor(executor)
        self.choices, self.budget, self.executor = choices, budget, executor or Inline()
        self.summary, self.library, self.tried = choices.summary, choices.library, dict(tried)
        self._changes: dict[Structure, Changes] = {}
        self._proposed: dict[tuple[Structure, Stage], list[Proposal]] = {}

    def run(self, report: Callable[[], None], watch: Watch | None) -> bool:
        """Say whether it ended with no change left to try. Either callback may stop it."""
        self._begin()
        leader, budget = self.tried[self._plain], self.budget

        def checkpoint() -> None:
            try:
                report()
            except StopIteration:  # It could not pass through the generators of a fit.
                raise _Stopped from None
            if not budget.leaves_time(leader.work):
                raise _Stopped

        shown = None
        with suppress(_Stopped, StopIteration), listening(checkpoint):
            while True:
                leader = self.tried[self.ranked()[0]]
                if watch and leader is not shown:
                    watch(named(shown := leader, self.summary))
                if leader.passes:
                    budget.settle()
                if budget.spent >= budget.work:
                    break
                if not any(self._try(structure, stage) for structure, stage in self._stages()):
                    return True
        return False

    def _begin(self) -> None:
        """A random walk, whose parabola is Euler's regression, and from that the linear model."""
        walk = Structure(Drift(), (CONSTANT,) * len(self.library.variables))
        sigmas = enumerate(self.choices.walk_sigmas)
        self._fit([Proposal(walk, {self.library.name("sigma", i): size for i, size in sigmas})])
        if not self.tried[walk].fitted:
            raise InputError(self.tried[walk].remark)
        self._try(walk, Changes.linear)

    @property
    def _plain(self) -> Structure:
        return [each for each in list(self.tried)[:2] if self.tried[each].fitted][-1]

    def _stages(self) -> Iterator[tuple[Structure, Stage]]:
        """Which kind of change to try on which model, from the most pressing to the least."""
        needless, ranked = self._needless(), self.ranked()
        sound = [each for each in ranked if self.tried[each].fitted and each not in needless]
        by_score = sorted(sound, key=lambda each: -self.tried[each].score)
        best = ranked[0]
        # Until a model passes, additions are also tried on linear ones, which are far quicker.
        linear = [each for each in by_score if self.tried[each].model.terms.linear]
        linear = [] if len(self.library.variables) > 1 or self.tried[best].passes else linear
        # Data that turns out to have no noise has no use for a shape of one.
        yield from [(s, Changes.shapes) for s, e in self.tried.items() if e.deterministic][:1]
        # The top score may fail or run away, and still be the way to a better model.
        for leader in (best,) if self.tried[best].deterministic else (by_score[0], best):
            first, *others = _in_order(self.tried[leader])
            yield leader, first
            if linear:
                yield self._plain, Changes.for_faults
            yield from ((leader, stage) for stage in others)
        yield best, Changes.swaps
        yield from ((each, Changes.additions) for each in (best, *linear[:1]))

    def _try(self, structure: Structure, stage: Stage) -> bool:
        """Quick fits are made together and the best leads. Slow ones go one at a time, since the
        first that helps makes the rest needless."""
        fit = self.tried[structure]
        if (structure, stage) not in self._proposed:
            changes = self._changes.setdefault(structure, Changes(self.choices, structure, fit))
            with work_limit(math.inf) as meter:
                self._proposed[structure, stage] = list(stage(changes))
            self.budget.spent += meter.spent
        fresh = [
            each for each in self._proposed[structure, stage] if each.structure not in self.tried
        ]
        if stage is Changes.for_memory:  # A hint is not followed twice.
            idle = {each.extras for each in self._needless()}
            fresh = [each for each in fresh if each.structure.extras not in idle]
        return self._fit(fresh, fit.score, most=None if fit.work < _QUICK else 1)

    def _fit(
        self, proposals: list[Proposal], to_beat: float = -math.inf, most: int | None = None
    ) -> bool:
        """Fit those that are new, up to `most` of them. Say whether there were any."""
        data, entries = self.summary.data, {}
        tasks: dict[Structure, tuple] = {}
        for structure, values in proposals:
            if structure not in self.tried and len(tasks) != most:
                with suppress(InputError):  # Its formulas would be too long for a model.
                    model, terms = structure.model(self.library), len(structure.drift.terms)
                    price = structure.price(self.library) + prices.of_additions(
                        model, self.summary.count
                    )
                    blank = Candidate(model, terms, price)
                    tasks[structure] = data, blank, values, to_beat, self.budget.one_fit
        structures = list(tasks)
        try:
            for k, future in completed(assessed, list(tasks.values()), self.executor):
                entries[k] = future.result()
        finally:  # What is done outlasts a stop, in an order that no race decides.
            for k, entry in sorted(entries.items()):
                self.tried[structures[k]] = entry
                self.budget.spent += entry.work
        # A wrong diffusion can make a fit fail, which must not count against its drift.
        for failed in (each for each in structures if not self.tried[each].fitted):
            plainest = tuple(form if form == NONE else CONSTANT for form in failed.forms)
            self._fit([Proposal(replace(failed, forms=plainest), {})], to_beat)
        return bool(tasks)

    def ranked(self) -> list[Structure]:
        """The best first. One with a needless addition comes after all that could be fitted."""
        needless, tried = self._needless(), self.tried
        return sorted(tried, key=lambda s: (not tried[s].fitted, s in needless, tried[s].rank))

    def _needless(self) -> set[Structure]:
        """Those with a part that the data does not call for, whatever it gains.

        A nonlinear model's steps are not Gaussian, and are scored as if they were. So a mixture of
        Gaussians gains on it, whether or not the data has jumps or spells. Such additions are
        needless once a nonlinear model passes the checks without them.
        """
        stable = (entry for entry in self.tried.values() if entry.stable)
        best_with = {entry.branching: entry for entry in sorted(stable, key=lambda e: e.score)}
        enough = [names for names, entry in best_with.items() if entry.suffices]
        return {
            structure
            for structure, entry in self.tried.items()
            if any(names < entry.branching for names in enough) or self._has_idle_part(structure)
        }

    def _has_idle_part(self, structure: Structure) -> bool:
        """A shape for a noise that is not there, regimes too brief to be more than a mixture, or an
        addition that gains next to nothing."""
        entry, extras = self.tried[structure], structure.extras
        if entry.deterministic:
            return {*structure.forms} != {CONSTANT} or bool(structure.correlated)
        regimes = extras.find(Regimes)
        rates = (
            (entry.params.get(name, 0) for name in regimes.switches().values()) if regimes else ()
        )
        if any(rate * self.summary.mean_step * _SHORTEST_STAY > 1 for rate in rates):
            return True
        fewer = (replace(structure, extras=extras.without([name])) for name in extras.names)
        least = entry.log_likelihood - prices.PARAMETER
        return any(self.tried[each].log_likelihood > least for each in fewer if each in self.tried)

    def listed(self) -> list[Candidate]:
        """All that were tried, the best first, under the catalogue's names. The catalogue's special
        cases of the best, which tie some of its parameters, are fitted too."""
        needless, summary = self._needless(), self.summary
        best, *others = (
            replace(self.tried[each], remark=_NEEDLESS) if each in needless else self.tried[each]
            for each in self.ranked()
        )
        cases = []
        for model, values in relatives(best, summary):
            if (tied := len(best.params) - len(values)) > 0 or best.deterministic:
                blank = Candidate(model, best.terms, best.price - prices.PARAMETER * tied)
                cases.append(assessed(summary.data, blank, values, most_work=self.budget.one_fit))
        first = sorted([*cases, named(best, summary)], key=lambda entry: entry.rank)
        entries = [*first, *(named(entry, summary) for entry in others)]
        return sorted(entries, key=lambda entry: not entry.fitted)


def _in_order(fit: Candidate) -> list[Stage]:
    """The kinds of change to try on a model. One that passes is first made simpler."""
    drifts, shapes, for_memory = Changes.drifts, Changes.shapes, Changes.for_memory
    if fit.passes:
        return [drifts, Changes.swaps, shapes, Changes.removals, for_memory, Changes.rivals]
    if fit.model.is_system:
        # Missing terms distort the noise far more than it distorts them, and so do spells.
        first = [drifts, for_memory] if "clustered" in fit.faults else [drifts, for_memory, shapes]
    else:
        # Under a filter, a nonlinear shape is far slower to fit than another addition.
        first = [for_memory] if fit.model.state_space().hides else [shapes, for_memory]
    return [*first, Changes.for_faults, shapes, Changes.removals, Changes.rivals]
