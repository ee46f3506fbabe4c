"""The kinds of reason to doubt a fit. Each is given as a plain sentence with a remedy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

ILL_CONDITIONED = 1e10
TITLES = {
    "not-converged": "Not converged",
    "at-bound": "At a bound",
    "time-scale": "No time scale",
    "not-identified": "Not identified",
    "no-errors": "No error bars",
    "few-pairs": "Few points",
    "unsettled": "Not settled",
    "unresolved": "Not resolved",
    "ill-conditioned": "Ill-conditioned",
    "unreached": "Idle functions",
    "left-out": "Pairs left out",
    "disagreement": "Disagreement",
    "noisy": "Noisy",
    "coarse": "Coarse sampling",
    "no-reversion": "No reversion",
    "few-relaxations": "Short record",
    "autocorrelated": "Memory",
    "wrong-law": "Wrong law",
    "wrong-diffusion": "Wrong diffusion",
    "wrong-drift": "Wrong drift",
    "data": "Check the data",
    "formula": "Check the formula",
    "bootstrap": "Failed refits",
    "unchecked": "Unchecked",
}


@dataclass(frozen=True)
class Remedy:
    """A change of settings that answers a warning. `label` is a few words for a button.

    `settings` holds arguments of `fit` or `prepare`, or "model", a name. A mapping, such as
    `fixed`, adds to the one in use.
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
