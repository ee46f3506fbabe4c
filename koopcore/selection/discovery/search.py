"""The search: from the best model so far, screen every small change and fit the promising ones."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.errors import InputError
from koopcore.likelihood.filter import is_branching
from koopcore.models.additions import Additions
from koopcore.operators.joint import joint_summary
from koopcore.parallel import Inline, gathered, heartbeat
from koopcore.selection.discovery import prices
from koopcore.selection.discovery.candidate import Candidate, assessed
from koopcore.selection.discovery.clues import Clues
from koopcore.selection.discovery.diffusions import CONSTANT, Form
from koopcore.selection.discovery.library import Library
from koopcore.selection.discovery.naming import relatives
from koopcore.selection.discovery.screening import parabola
from koopcore.selection.discovery.structure import Drift, Proposal, Structure
from koopcore.selection.discovery.subsets import Subset, Subsets

Watch = Callable[[Candidate], None]
Stage = Callable[[Structure], Iterable[Proposal]]

_MOST_ROUNDS = 40
_LEAST_SECONDS = 1.0
_LINGERING = {"memory", "volatility"}
# Far from the answer a parabola is only roughly right. So at first a term must also bring this
# share of all that is to be gained.
_SHARE = 0.01
# A change that was foreseen to gain, and lost this much, was beyond the parabola's reach.
_MISLED = 10.0
# What is caught while changes are screened: the search then goes on without those changes.
_BREAKDOWNS = (InputError, ArithmeticError, np.linalg.LinAlgError)


class Search:
    """`forms` are each variable's diffusions, and `allowed` the additions that may be tried.

    It ends when no change helps, or is `cut_short` after so many `seconds` of processor time.
    """

    def __init__(
        self,
        data: Dataset,
        library: Library,
        forms: Sequence[Sequence[Form]],
        allowed: Iterable[str],
        period: float | None,
        executor: Executor | None,
        watch: Watch | None,
        seconds: float,
    ) -> None:
        self.data, self.library, self.forms = data, library, forms
        self.summary = joint_summary(data)
        self.allowed, self.period, self.executor, self.watch = set(allowed), period, executor, watch
        self.seconds, self.cut_short, self._ends = seconds, False, time.thread_time() + seconds
        self.tried: dict[Structure, Candidate] = {}
        # The same under the catalogue's names, and its special cases of them.
        self.candidates: list[Candidate] = []
        self._stand_ins: set[Structure] = set()
        self._subsets: dict[Structure, Subsets | None] = {}
        self._clues: dict[Structure, Clues | None] = {}

    def run(self) -> list[Candidate]:
        """Every model tried, the best first."""
        self._begin()
        # A model that runs away may still be the way to a better one that does not.
        for stable in (False, True):
            for _ in range(_MOST_ROUNDS):
                leader = self._leader(stable)
                stages = self._stages(leader)
                if not any(self._in_time(leader) and self._attempt(s(leader)) for s in stages):
                    break
        self._special_cases(min(self.tried.values(), key=lambda entry: entry.rank))
        return sorted(self.candidates, key=lambda entry: entry.rank)

    def _stages(self, leader: Structure) -> list[Stage]:
        """The kinds of change to try, in order."""
        fit, last = self.tried[leader], [self._prunings, self._last_resorts, self._runners_up]
        # A wrong diffusion invents terms. In a system, missing terms distort the noise far more.
        if len(self.forms) > 1:
            return [self._terms, self._noises, self._additions, *last]
        if not fit.model.state_space().hides:
            return [self._noises, self._terms, self._additions, *last]
        # Under a filter other noises and terms are slow to fit, so they wait unless called for.
        shapes = {"wrong-diffusion": self._noises, "wrong-drift": self._terms}
        called: list[Stage] = [stage for fault, stage in shapes.items() if fault in fit.faults]
        called += [self._prunings] if fit.passes else [self._additions]
        return [*called, *shapes.values(), self._additions, *last]

    def _in_time(self, leader: Structure) -> bool:
        """The next fit will take about as long as the leader's did. The winner's last takes
        longer if it is nonlinear under the filter, so time is kept back once such a one passes."""
        fit = self.tried[leader]
        expensive = fit.model.state_space().hides and not fit.model.preserves_polynomials
        needed = (3 if expensive and fit.passes else 0.6) * fit.seconds
        self.cut_short = time.thread_time() + needed > self._ends
        return not self.cut_short

    def _begin(self) -> None:
        """A random walk, whose parabola is Euler's regression, and from that the linear model."""
        library, summary = self.library, self.summary
        walk = Structure(Drift(), (CONSTANT,) * len(library.variables))
        sizes = np.sqrt(summary.square_moves / summary.mean_step).tolist()
        values = {library.name("sigma", i): size for i, size in enumerate(sizes)}
        self._attempt([Proposal(walk, values)], Inline())
        if not self.tried[walk].fitted:
            raise InputError(self.tried[walk].remark)
        if subsets := self._screened(walk):
            self._attempt([self._with_drift(walk, subsets.linear())], Inline())

    def _leader(self, stable: bool) -> Structure:
        return max(
            (structure for structure, entry in self.tried.items() if entry.fitted),
            key=lambda s: (stable and self.tried[s].stable, self.tried[s].score),
        )

    def _noises(self, leader: Structure) -> Iterator[Proposal]:
        if clues := self._clued(leader):
            # Under a filter a free shape is slow to fit, so it gets one chance.
            spent = {s.forms for s, entry in self.tried.items() if entry.model.state_space().hides}
            for proposal in clues.diffusions(self.forms, 1):
                forms = proposal.structure.forms
                if forms not in spent or not any(form.grid for form in {*forms} - {*leader.forms}):
                    yield proposal
            yield from clues.correlations()

    def _terms(self, structure: Structure) -> list[Proposal]:
        if not (subsets := self._screened(structure)):
            return []
        weight = max(_SHARE * subsets.parabola.misfit / prices.one_of(len(self.library.terms)), 1)
        for each in (weight, 1):
            proposal = self._with_drift(structure, subsets.ranked(structure.drift, each)[0])
            if proposal.structure not in self.tried:
                return [proposal]
        fit = self.tried[structure]
        if self.tried[proposal.structure].score > fit.score - _MISLED:
            return []
        # The parabola misled, so take the safest step: a few more terms, each starting at nothing.
        own, ranked = structure.drift, subsets.ranked(structure.drift)
        for drift in takewhile(lambda drift: drift != own, (subset.drift for subset in ranked)):
            new = {*drift.terms} - {*own.terms}
            if len(drift.terms) - len(own.terms) == len(new) <= 2 and drift.centred == own.centred:
                zeros = {self.library.coefficient(*term): 0.0 for term in new}
                return [Proposal(replace(structure, drift=drift), fit.params | zeros)]
        return []

    def _additions(self, leader: Structure) -> list[Proposal]:
        """The first that the residuals call for, and that have not been tried together.

        They are tried on the linear model first, which is many times quicker. If that takes the
        lead, the search goes on from there. The quicker ones are tried on both.
        """
        clues = self._clued(leader)
        known = {structure.extras for structure in self.tried.keys() - self._stand_ins}
        for group in clues.additions(self.period) if clues else ():
            fresh = [e for e in group if e not in known | {leader.extras}]
            if not (fresh := [e for e in fresh if {*e.names} <= self.allowed]):
                continue
            own = [self._with_extras(leader, extras) for extras in fresh]
            if len(self.forms) > 1 or self.tried[leader].model.terms.linear:
                return own
            quick = [self._linear(leader, extras) for extras in fresh]
            if untried := [each for each in quick if each.structure not in self.tried]:
                self._stand_ins |= {each.structure for each in untried}
                return untried + [p for p in own if not {*p.structure.extras.names} & _LINGERING]
            # What does not help the linear model is not worth a slow fit.
            base = self.tried.get(replace(quick[0].structure, extras=leader.extras))
            useful = [
                proposal
                for proposal, each in zip(own, quick, strict=True)
                if not (base and self.tried[each.structure].score < base.score)
            ]
            self._stand_ins -= {each.structure for each in quick}
            if useful:
                return useful
        return []

    def _with_extras(self, leader: Structure, extras: Additions) -> Proposal:
        # With nothing to pull x back, a hidden force takes on that job, badly and slowly.
        adrift = not any(self.library.terms[k].degree for _, k in leader.drift.terms)
        if adrift and "memory" in extras.names:
            return self._linear(leader, extras, leader.forms)
        return Proposal(replace(leader, extras=extras), self.tried[leader].params)

    def _linear(
        self, leader: Structure, extras: Additions, forms: tuple[Form, ...] = (CONSTANT,)
    ) -> Proposal:
        fit, subsets = self.tried[leader], self._screened(leader)
        structure, values = (
            self._with_drift(leader, subsets.linear()) if subsets else (leader, fit.params)
        )
        if forms != leader.forms:
            x, t = self.summary.probes
            variances = fit.model.coefficients(x, np.array([*fit.params.values()]), t)[1]
            values = {**values, "sigma": float(np.sqrt(variances.mean()))}
        return Proposal(replace(structure, forms=forms, extras=extras), values)

    def _prunings(self, leader: Structure) -> Iterator[Proposal]:
        """Without each addition that a later one may have made needless. A quick hidden force
        can also stand in for noise or blur, which are simpler."""
        own, linear = leader.extras, self.tried[leader].model.has_linear_drift
        # An addition may have won its place only by making up for a simpler drift or noise.
        alike = (s for s in self.tried if s.forms == leader.forms)
        known = {s.extras for s in alike if linear or not self.tried[s].model.has_linear_drift}
        slow = {
            name for name, alone in self.tried[leader].model.alone.items() if is_branching(alone)
        }
        others = [own.without([name]) for name in own.names]
        if self.tried[leader].params.get("memory_time", np.inf) < self.summary.mean_step:
            others += [own.without(["memory"]).plus([n]) for n in {"noise", "blur"} & self.allowed]
        for extras in sorted(others, key=lambda extras: extras.names):
            if extras not in known or not {*extras.names} & slow:
                yield Proposal(replace(leader, extras=extras), self.tried[leader].params)

    def _last_resorts(self, leader: Structure) -> list[Proposal]:
        """If nothing passes: one more addition to the richest linear model, even one that only
        pays beside another."""
        if len(self.forms) > 1 or any(entry.passes for entry in self.tried.values()):
            return []
        linear = [s for s, entry in self.tried.items() if entry.fitted and entry.model.terms.linear]
        richest = max(linear, key=lambda s: self.tried[s].log_likelihood)
        known = {structure.extras for structure in self.tried}
        for name in ("jumps", "memory", "noise", "blur", "volatility"):
            if name in self.allowed and (extras := richest.extras.plus([name])) not in known:
                return [self._with_extras(richest, extras)]
        return []

    def _runners_up(self, leader: Structure) -> Iterator[Proposal]:
        """The nearest rivals, and the best with a term fewer and a term more."""
        slow, size = is_branching(self.tried[leader].model.state_space()), len(leader.drift.terms)
        if subsets := self._screened(leader):
            rivals = [s for s in subsets.ranked(leader.drift) if s.drift != leader.drift]
            quick = len(self.forms) == 1 and not leader.extras.names
            chosen = rivals[: 3 if quick or not self.tried[leader].stable else 1]
            for wanted in () if slow else (size - 1, size + 1):
                chosen += [s for s in rivals if len(s.drift.terms) == wanted][:1]
            yield from (self._with_drift(leader, subset) for subset in chosen)
        if len(self.forms) == 1 and not leader.extras.names and (clues := self._clued(leader)):
            yield from clues.diffusions(self.forms, 2)

    def _special_cases(self, best: Candidate) -> None:
        tasks = [
            (self.data, Candidate(model, best.terms, best.price - prices.PARAMETER * tied), values)
            for model, values in relatives(best.model, best.params, self.summary.probes[0])
            if (tied := len(best.params) - len(values)) > 0
        ]
        for entry in self._fits(tasks):
            self._list(entry)

    def _with_drift(self, structure: Structure, subset: Subset) -> Proposal:
        values = self.tried[structure].params | subset.values
        return Proposal(replace(structure, drift=subset.drift), values)

    def _screened(self, structure: Structure) -> Subsets | None:
        if structure not in self._subsets:
            fit, self._subsets[structure] = self.tried[structure], None
            with suppress(*_BREAKDOWNS):
                found = parabola(self.summary, self.library, fit.model, fit.params)
                most = min(self.summary.count * len(self.forms) // 5, 40)
                if found.target.size:
                    self._subsets[structure] = Subsets(self.library, found, most)
        return self._subsets[structure]

    def _clued(self, structure: Structure) -> Clues | None:
        if structure not in self._clues:
            fit, self._clues[structure] = self.tried[structure], None
            with suppress(*_BREAKDOWNS):
                self._clues[structure] = Clues(self.summary, self.library, structure, fit)
        return self._clues[structure]

    def _attempt(self, proposals: Iterable[Proposal], executor: Executor | None = None) -> bool:
        """Fit those that are new, and say whether there were any."""
        fresh, tasks = [], []
        for structure, values in dict(proposals).items():
            if structure not in self.tried:
                with suppress(InputError):  # Its formulas would be too long for a model.
                    model, terms = structure.model(self.library), len(structure.drift.terms)
                    blank = Candidate(model, terms, structure.price(self.library))
                    tasks.append((self.data, blank, values))
                    fresh.append(structure)
        for structure, entry in zip(fresh, self._fits(tasks, executor), strict=True):
            self.tried[structure] = entry
            self._list(entry)
        return bool(fresh)

    def _fits(self, tasks: Sequence[tuple], executor: Executor | None = None) -> list[Candidate]:
        """No one fit may take most of the time. Other processes are counted as two."""
        # A lone fit gains nothing from another process, and here its formulas stay compiled.
        executor = executor or self.executor or (Inline() if len(tasks) == 1 else None)
        inline = isinstance(executor, Inline)
        turns = max(len(tasks) / (1 if inline else 2), 1)
        left = max((self._ends - time.thread_time()) / turns, _LEAST_SECONDS)
        timed = [
            (*task, min(left, self.seconds / (8 if task[1].model.is_simple else 3) + 1))
            for task in tasks
        ]
        found = gathered(assessed, timed, executor, lambda *_: heartbeat())
        if found and not inline:
            seconds = [entry.seconds for entry in found]
            self._ends -= max(*seconds, sum(seconds) / 2)
        return found

    def _list(self, entry: Candidate) -> None:
        x = self.summary.probes[0]
        for model, params in relatives(entry.model, entry.params, x) if entry.fitted else ():
            if len(params) == len(entry.params):
                entry = replace(entry, model=model, params=params)
                break
        leads = all(entry.rank < other.rank for other in self.candidates)
        self.candidates.append(entry)
        if self.watch and entry.fitted and leads:
            self.watch(entry)
