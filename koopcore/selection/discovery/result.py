"""What a search found, and how far to trust it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from koopcore.analysis.checks import ResidualCheck, check_residuals
from koopcore.diagnostics.residuals import Memory
from koopcore.fitting.result import FitResult
from koopcore.memo import cached_property
from koopcore.models.description import equation_text
from koopcore.notation import listing
from koopcore.selection.discovery.candidate import CHECKS, Candidate, passed
from koopcore.selection.ranking import DECISIVE

OPTIMISTIC = (
    "The model was chosen on this same data, so its errors are optimistic: they leave out the "
    "doubt about which model is right."
)


@dataclass(frozen=True, eq=False, repr=False)
class Discovery:
    """`best` is the first of the `candidates`, fitted to the whole record, and `plain` the linear
    model with constant noise. The candidates were all scored on the same `pairs`. If the search ran
    out of time, `stopped_after` is its limit in seconds."""

    best: FitResult
    plain: FitResult
    candidates: list[Candidate]
    pairs: int
    stopped_after: float | None = None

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
        if any(warning.code == "unchecked" for warning in self.best.warnings):
            text = "This is the best model found, but its residuals could not be checked."
        elif not self.passes:
            left = "; ".join(self._left(name) for name, ok in self.checks.items() if not ok)
            text = f"The best model found does not pass every check. What is left: {left}."
        if ties := sum(map(self.tied, self.candidates)):
            others = "one other" if ties == 1 else f"{ties} others"
            text += f" The data cannot tell it from {others} in the table."
        if self.stopped_after:
            text += f" The search met its limit of {self.stopped_after:.3g} s; more may do better."
        return text

    def _left(self, check: str) -> str:
        found = self.residuals[1]
        if check == "memory":
            return f"memory, with a correlation of {_strongest(found.memory)}"
        if check == "clustering":
            return f"clustering, with sizes correlated by {_strongest(found.clustering)}"
        return (
            f"tails, with a skewness of {found.shape.skewness:z.2f}, an excess kurtosis of "
            f"{found.shape.kurtosis:z.2f} and a largest residual of "
            f"{np.nanmax(np.abs(found.scores)):.1f}"
        )

    def __repr__(self) -> str:
        return f"{self.best!r}\n\n{self.verdict()}"


def _strongest(memory: Memory) -> str:
    return f"{memory.correlations[memory.strongest]:+.2f} at lag {memory.strongest + 1}"
