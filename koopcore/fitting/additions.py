"""Which additions the data needs, and which it cannot tell apart."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from koopcore.cautions import Caution, Remedy
from koopcore.dynamics.rates import jacobian
from koopcore.estimation.search.hidden_start import drift_rates
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.models.additions import ADDITIONS
from koopcore.models.model import Model
from koopcore.notation import listing, number

_SIGNIFICANCE = 0.01
# An addition whose size is this many errors from nothing is not put to the test.
_EVIDENT = 5.0

# Before all the additions are in, one is dropped only if it earns under this share of its keep.
_BENEFIT_OF_DOUBT = 0.25
# These multiply the filter's work, so they come in one at a time, and only stay if needed.
BRANCHING = ("jumps", "volatility")

# (fixed values, start, whether a loose fit will do) -> an estimate
Refit = Callable[[Mapping[str, float], np.ndarray, bool], Any]


class _Part(NamedTuple):
    """Something that can be switched off, by holding its `sizes` at 0 and the `rest` anywhere."""

    name: str
    sizes: list[str]
    rest: list[str]

    def off(self, values: Mapping[str, float]) -> dict[str, float]:
        return {
            name: values[name] * (name in self.rest and name != "jump_mean")
            for name in (*self.sizes, *self.rest)
        }

    def earned(self, found: Any, without: Any) -> float:
        """The gain in likelihood, over what chance could give."""
        gain = np.nan_to_num(
            2 * found.count * (without.optimum.value - found.optimum.value),
            nan=np.isfinite(found.optimum.value) * 1e9,
        )
        return float(gain / chdtri(len(self.sizes) + len(self.rest), _SIGNIFICANCE))


def _parts(model: Model, fixed: Mapping[str, float]) -> Iterator[_Part]:
    for addition, names in model.added.items():
        for group in [[name] for name in names] if addition == "noise" else [names]:
            cut = len(group) if addition == "season" else 1
            sizes, rest = (
                [name for name in part if name not in fixed] for part in (group[:cut], group[cut:])
            )
            if sizes:
                yield _Part(group[0] if addition == "noise" else addition, sizes, rest)


def without_branching(
    model: Model, fixed: Mapping[str, float], theta: np.ndarray
) -> dict[str, float]:
    parts = (part for part in _parts(model, fixed) if part.name in BRANCHING)
    return dict(fixed) | {
        name: value for part in parts for name, value in part.off(model.named(theta)).items()
    }


def _evident(found: Any, part: _Part, trusted: bool) -> bool:
    """A `trusted` part need only matter with the other parameters as they are."""
    space, theta = found.space, found.theta
    errors = space.nominal_errors(space.frame(theta))
    scores = np.where((errors > 0) & ~space.redundant(theta), np.abs(theta) / errors, 0)
    if trusted:
        scores = np.abs(theta) * np.linalg.norm(space.effects(theta), axis=1) * found.count**0.5
    if part.name == "jumps":
        return bool(scores[space.among(["jump_rate", "jump_size"]) & space.free].min() > _EVIDENT)
    # A size that moves in its square is half as many errors from nothing as it seems.
    return bool(scores[space.among(part.sizes)].max() > _EVIDENT * (1 + (part.name != "season")))


def as_needed(space: ModelSpace, start: np.ndarray, refit: Refit, staged: bool) -> Any:
    """The fit in which each addition that does not earn its parameters is held at nothing.

    Unless `staged`, the start is trusted, and all additions are in from the first.
    """
    model, guesses = space.model, space.model.named(start)
    later = [part for name in BRANCHING for part in _parts(model, space.fixed) if part.name == name]
    later = later if staged else []

    def fitted(fixed: Mapping[str, float], values: Mapping[str, float], loose: bool) -> Any:
        return refit(
            fixed, np.array([fixed.get(name, values[name]) for name in model.parameters]), loose
        )

    def pruned(found: Any, needed: float) -> tuple[Any, set[str]]:
        """The weakest goes first. Also gives all that could have gone in its place."""
        weak: set[str] = set()
        while True:
            values, trials = model.named(found.theta), []
            for part in _parts(model, found.space.fixed):
                if not (np.isfinite(found.optimum.value) and _evident(found, part, not staged)):
                    without = fitted(found.space.fixed | part.off(values), values, True)
                    trials.append((part.earned(found, without), part.name, without))
            if not (trials := [trial for trial in trials if trial[0] < needed]):
                return found, weak
            weak |= {name for _, name, _ in trials}
            found = min(trials, key=lambda trial: trial[0])[2]

    first = without_branching(model, space.fixed, start) if staged else space.fixed
    found = fitted(first, guesses, bool(model.additions))
    found, weak = pruned(found, _BENEFIT_OF_DOUBT if later else 1)
    for part in later:
        values = model.named(found.theta) | {
            name: guesses[name] for name in (*part.sizes, *part.rest)
        }
        # On their own, jumps also stand in for wild spells, by being many.
        if (
            part.name == "volatility"
            and "jump_rate" not in found.space.fixed
            and "jump_rate" in values
        ):
            values["jump_rate"] = min(values["jump_rate"], guesses["jump_rate"])
        calmer = [
            name for name in model.noise_scales if name not in space.fixed and part.name == "jumps"
        ]
        values |= {name: values[name] * 0.6 ** (1 / model.noise_scales[name]) for name in calmer}
        fixed = {
            name: value
            for name, value in found.space.fixed.items()
            if name not in (*part.sizes, *part.rest)
        }
        richer = fitted(fixed, values, True)
        found = richer if part.earned(richer, found) >= _BENEFIT_OF_DOUBT else found
    if later:
        found, more = pruned(found, 1)
        weak = more or weak
    if model.additions:
        found = refit(found.space.fixed, found.theta, False)
    idle = [part.name for part in _parts(model, space.fixed) if part.sizes[0] in found.space.fixed]
    verdicts = tuple(_verdicts(found, idle, sorted(weak - set(idle))))
    return replace(found, idle=space.free & ~found.space.free, remarks=verdicts)


def _verdicts(found: Any, idle: list[str], stand_ins: list[str]) -> Iterator[Caution]:
    additions = found.space.model.additions
    if idle:
        kept = {"additions": tuple(name for name in additions if name not in idle)}
        one = len(idle) == 1
        yield Caution(
            f"The data has no need of {listing(idle)}: {'it is' if one else 'they are'} "
            "unnecessary, and held at 0. The other estimates are those of the model without "
            f"{'it' if one else 'them'}.",
            "unnecessary",
            *[Remedy(f"Drop {listing(idle)}", kept)] * any(name in ADDITIONS for name in idle),
        )
    if idle and stand_ins:
        yield Caution(
            f"The data cannot tell {listing(stand_ins)} from {listing(idle)}: either explains it. "
            "Keep the one that you know to be there, or use a longer or finer record.",
            "confounded",
        )


def unblurred(found: Any, plain: Any) -> Iterator[Caution]:
    """Blur has no size to shrink, so it is set against the `plain` fit without it."""
    if plain.optimum.value <= found.optimum.value:
        kept = tuple(name for name in found.space.model.additions if name != "blur")
        yield Caution(
            "The data has no need of blur: it is unnecessary, since the model fits as well "
            "without. It has no size that could go to 0, so it biases these estimates. Drop it, "
            "or shorten the exposure.",
            "unnecessary",
            Remedy("Drop blur", {"additions": kept}),
        )


def twin(found: Any) -> np.ndarray | None:
    """A linear drift's time scale and a hidden force's can swap, and leave the law of x the
    same."""
    space, model = found.space, found.space.model
    if (
        "memory" not in model.additions
        or not model.has_linear_drift
        or not space.free[space.among(model.added["memory"])].all()
    ):
        return None
    values, rates = model.named(found.theta), drift_rates(space, found.theta)
    rate = -jacobian(model.terms, space.probes[:, :1], found.theta)[0, 0, 0]
    size, time = (values[name] for name in model.added["memory"])
    square = (
        2 * size**2 / time + space.coefficients(found.theta)[1].mean() * (time**-2 - rate**2)
    ) / (2 * rate)
    if not (rate > 0 and square > 0 and rates.any() and space.free[rates].all()):
        return None
    values |= {"memory_time": 1 / rate, "memory_size": np.sqrt(square)}
    theta = np.array(list(values.values())) * np.where(rates, 1 / (rate * time), 1)
    same = abs(found.objective.value(theta) - found.optimum.value) * found.count < 1
    return theta if same and ((space.low <= theta) & (theta <= space.high)).all() else None


def about_twin(found: Any, other: np.ndarray) -> Caution:
    start = found.space.model.named(other)
    return Caution(
        "The data cannot tell the hidden force's time scale from the drift's own: the two can "
        f"swap, to memory_time = {number(start['memory_time'])}, and fit as well. Forecasts are "
        "the same. Fix whichever you know.",
        "confounded",
        Remedy("Swap the time scales", {"start": start}),
    )
