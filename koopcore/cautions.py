"""The kinds of reason to doubt a fit. Each is given as a plain sentence with a remedy."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

ILL_CONDITIONED = 1e10
# From the most important to the least, which is the order of a fit's warnings.
TITLES = {
    "failed": "No fit",
    "formula": "Check the formula",
    "wraps": "An angle",
    "deterministic": "No noise",
    "ignored": "Additions ignored",
    "wrong-fixed": "Wrong fixed value",
    "coarse": "Coarse sampling",
    "trend": "Trend",
    "no-reversion": "No reversion",
    "not-converged": "Not converged",
    "time-scale": "No time scale",
    "not-identified": "Not identified",
    "at-bound": "At a bound",
    "confounded": "Alike",
    "few-pairs": "Few points",
    "disagreement": "Disagreement",
    "noisy": "Noisy",
    "unsettled": "Not settled",
    "unresolved": "Not resolved",
    "interpolation": "Between rows",
    "follows-input": "An input",
    "autocorrelated": "Memory",
    "wrong-drift": "Wrong drift",
    "few-relaxations": "Short record",
    "clustered": "Clustered volatility",
    "wrong-diffusion": "Wrong diffusion",
    "wrong-law": "Wrong law",
    "data": "Check the data",
    "unnecessary": "Unnecessary",
    "ill-conditioned": "Ill-conditioned",
    "unreached": "Idle functions",
    "no-errors": "No error bars",
    "bootstrap": "Failed refits",
    "unchecked": "Unchecked",
    "left-out": "Pairs left out",
}


@dataclass(frozen=True)
class Remedy:
    """A change of settings that answers a warning. `label` is a few words for a button.

    `settings` holds arguments of `fit` or `prepare`, "model" (a name), "wrap", "additions" (all
    that the model should have), "inputs" (how each is carried) or "input" (one to add).
    A mapping, such as `fixed`, adds to the one in use, unless it is a part of that one: then it is
    all that remains.
    """

    label: str
    settings: Mapping[str, Any]


class Caution(str):
    """A warning sentence. For programs, `code` names its kind and `remedies` are its settings."""

    code: str
    remedies: tuple[Remedy, ...]

    def __new__(cls, text: str, code: str = "", *remedies: Remedy) -> "Caution":
        caution = super().__new__(cls, text)
        caution.code, caution.remedies = code, remedies
        return caution


def by_importance(cautions: Iterable[Caution]) -> list[Caution]:
    rank = {code: k for k, code in enumerate(TITLES)}
    return sorted(cautions, key=lambda caution: rank.get(caution.code, len(rank)))
