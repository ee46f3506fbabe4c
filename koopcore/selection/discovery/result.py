"""What a search found, and how far to trust it."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import bdtr

from koopcore.analysis.backtest import BANDS, backtest
from koopcore.analysis.checks import ResidualCheck, check_residuals
from koopcore.data.dataset import Dataset
from koopcore.data.remarks import counted
from koopcore.diagnostics.residuals import Memory
from koopcore.errors import InputError, require_callback
from koopcore.fitting.fit import fit
from koopcore.fitting.result import FitResult
from koopcore.memo import cached_property
from koopcore.models.description import equation_text
from koopcore.notation import listing
from koopcore.numerics import small_matrices
from koopcore.operators.pairs import count_pairs
from koopcore.parallel import Progress, listening, out_of_time, time_limit, work_limit
from koopcore.selection.discovery.budget import Budget
from koopcore.selection.discovery.candidate import CHECKS, Candidate, passed
from koopcore.selection.discovery.changes import Choices
from koopcore.selection.discovery.search import Search, Watch
from koopcore.selection.discovery.structure import Structure
from koopcore.selection.ranking import DECISIVE

_STEPS_AHEAD, _MOST_LAST_FITS = 5, 3
OPTIMISTIC = (
    "The model was chosen on this same data, so its errors are optimistic: they leave out the "
    "doubt about which model is right."
)


@dataclass(frozen=True, eq=False, repr=False)
class Discovery:
    """`best` is the first of the `candidates`, fitted to the whole record. They were all scored on
    the same `pairs`. A search that is not `complete` had changes left to try, and if it was timed,
    `stopped_after` is its limit in seconds."""

    best: FitResult
    candidates: list[Candidate]
    pairs: int
    stopped_after: float | None
    complete: bool
    _data: Dataset
    _choices: Choices
    _tried: Mapping[Structure, Candidate]

    @cached_property
    def plain(self) -> FitResult:
        """The linear model with constant noise."""
        walk, *others = self._tried.values()
        return _refitted(self._data, [*others[:1], walk])[0]

    def further(
        self,
        *,
        effort: float = 1.0,
        seconds: float | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
        watch: Watch | None = None,
    ) -> "Discovery":
        """The search, gone on from where it ended. The arguments are those of `discover`."""
        budget = Budget(effort, seconds, self._choices.summary, len(self._data))
        search = Search(self._choices, self._tried, budget, executor)
        return searched(self._data, search, progress, watch)

    @property
    def deterministic(self) -> bool:
        """Whether the drift alone accounts for the data."""
        return any(warning.code == "deterministic" for warning in self.best.warnings)

    @property
    def checks(self) -> dict[str, bool]:
        """Whether `best` passes each check."""
        return passed(warning.code for warning in self.best.warnings)

    @property
    def passes(self) -> bool:
        return all(self.checks.values())

    @cached_property
    def residuals(self) -> tuple[ResidualCheck, ResidualCheck]:
        """Of the plain model, and of the best."""
        return check_residuals(self.plain), check_residuals(self.best)

    def tied(self, entry: Candidate) -> bool:
        """Whether the data cannot tell another candidate from the best."""
        first = self.candidates[0]
        # BIC is on twice this scale.
        return entry is not first and abs(entry.score - first.score) <= DECISIVE / 2

    def table(self) -> pd.DataFrame:
        """Every model tried, the best first. `behind` is how far its score is below the best's."""
        first = self.candidates[0]
        return pd.DataFrame(
            {
                "model": entry.model.name,
                "equation": equation_text(entry.model.without()),
                "additions": ", ".join(entry.model.additions),
                "terms": entry.terms,
                "parameters": len(entry.model.parameters),
                "log_likelihood": entry.log_likelihood,
                "score": entry.score,
                "behind": first.score - entry.score,
                "tied": self.tied(entry),
                **entry.checks,
                "stable": entry.stable,
                "remark": entry.remark,
            }
            for entry in self.candidates
        )

    def verdict(self) -> str:
        """Whether the best model passes, what is left if not, and whether others do as well."""
        text = f"This model passes the checks on {listing(CHECKS)}."
        if self.deterministic:
            text = "The data is deterministic: this drift accounts for it, and it has no noise."
        elif any(warning.code == "unchecked" for warning in self.best.warnings):
            text = "This is the best model found, but its residuals could not be checked."
        elif not self.passes:
            left = "; ".join(self._left(name) for name, ok in self.checks.items() if not ok)
            text = f"The best model found does not pass every check. What is left: {left}."
        if ties := sum(map(self.tied, self.candidates)):
            others = "one other" if ties == 1 else f"{ties} others"
            text += f" The data cannot tell it from {others} in the table."
        if self.stopped_after:
            text += f" The search met its limit of {self.stopped_after:.3g} s; more may do better."
        elif not self.complete:
            text += " The search had changes left to try; going further may do better."
        return text

    def backtested(self, progress: Progress | None = None) -> str:
        """Whether what the checks leave matters to a forecast, by a backtest of the best model."""
        lengths = np.diff(self.best.data.series)
        steps = int(np.clip(np.median(lengths) // 4, 1, _STEPS_AHEAD))
        horizon = steps * self._choices.summary.mean_step
        test = backtest(self.best, horizon, progress=progress)
        wanted, held = BANDS[1], test.inside[:, 1]
        # Overlapping forecasts count as fewer, for which the same share is less surprising.
        times = round(held.mean() * test.independent)
        chance = bdtr(times, test.independent, wanted)
        matters = (
            "That is too few, so what is left matters to a forecast."
            if chance < 0.05
            else "That is enough, so this backtest shows no harm from what is left."
        )
        return (
            f"In {len(held)} forecasts of {counted(steps, 'step')} ahead, each from the past "
            f"alone, the {wanted:.0%} band held {held.sum()} times. {matters} " + test.summary()
        )

    def _left(self, check: str) -> str:
        if check in ("drift", "diffusion"):
            return f"the shape of the {check}, which misses the data at some levels"
        residuals = self.residuals[1]
        if check == "memory":
            return f"memory, with a correlation of {_strongest(residuals.memory)}"
        if check == "clustering":
            return f"clustering, with sizes correlated by {_strongest(residuals.clustering)}"
        return (
            f"tails, with a skewness of {residuals.shape.skewness:z.2f}, an excess kurtosis of "
            f"{residuals.shape.kurtosis:z.2f} and a largest residual of "
            f"{np.nanmax(np.abs(residuals.scores)):.1f}"
        )

    def __repr__(self) -> str:
        return f"{self.best!r}\n\n{self.verdict()}"


def _strongest(memory: Memory) -> str:
    return f"{memory.correlations[memory.strongest]:+.2f} at lag {memory.strongest + 1}"


@small_matrices()
def searched(
    data: Dataset, search: Search, progress: Progress | None, watch: Watch | None
) -> Discovery:
    """Run the `search`, and fit its winner to all of the `data`."""
    require_callback("progress", progress)
    require_callback("watch", watch)
    budget, pairs = search.budget, search.summary.count

    def report() -> None:
        if progress:
            progress(round(1000 * budget.share), 1000)

    def report_only() -> None:
        with suppress(StopIteration):
            report()

    complete = search.run(report, watch)
    with (
        listening(report_only),
        time_limit(max(budget.seconds_left, 0) + 1),
        work_limit(3 * budget.one_fit),
    ):
        best, candidates = _refitted(data, search.listed())
    notes = [*best.notes, OPTIMISTIC]
    if spent := candidates[0].spent:
        notes.append(
            f"Beside the hidden force, {listing(spent)} cannot be told from 0, and is held."
        )
    if pairs < count_pairs(best.data, 1):
        notes.append(f"The search used {pairs:,} pairs, and this fit all of them.")
    limit = None if complete or math.isinf(budget.seconds) else budget.seconds
    return Discovery(
        replace(best, notes=notes),
        candidates,
        pairs,
        limit,
        complete,
        data,
        search.choices,
        search.tried,
    )


def _refitted(data: Dataset, candidates: list[Candidate]) -> tuple[FitResult, list[Candidate]]:
    """The winner's fit to all of the data, and the list as that leaves it.

    An exact fit can break down, or fail a check that the rough one just passed. The next that
    passed then has its turn.
    """
    entries, fits = list(candidates), dict[int, FitResult]()
    for k, entry in enumerate(entry for entry in candidates if entry.fitted):
        if fits and (not entry.passes or len(fits) == _MOST_LAST_FITS or out_of_time()):
            break
        start = {name: value for name, value in entry.params.items() if name not in entry.spent}
        try:
            fits[k] = fit(data, entry.model, start=start, fixed=entry.spent)
        except InputError as error:
            entries[k] = Candidate(entry.model, entry.terms, entry.price, remark=str(error))
            continue
        entries[k] = replace(entry, faults=tuple(warning.code for warning in fits[k].warnings))
        if entries[k].passes:
            break
    if not fits:
        raise InputError(f"No model could be fitted to the whole record. {entries[0].remark}")
    winner = min(fits, key=lambda k: not entries[k].passes)
    first = entries.pop(winner)
    return fits[winner], [first, *sorted(entries, key=lambda entry: not entry.fitted)]
