"""The kinds of reason to doubt a fit. Each is given as a plain sentence with a remedy."""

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


class Caution(str):
    """A warning sentence. `code` names its kind, for programs."""

    code: str

    def __new__(cls, text: str, code: str = "") -> "Caution":
        caution = super().__new__(cls, text)
        caution.code = code
        return caution
