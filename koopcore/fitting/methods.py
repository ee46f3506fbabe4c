"""The registry of methods, and the steps that they share on the way to an estimate."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.errors import InputError, require_choice, require_count
from koopcore.estimation.estimate import Estimate, Method, Settings
from koopcore.estimation.matching import (
    TRUNCATIONS,
    by_matching,
    require_operator,
    usual_delays,
    within_reach,
)
from koopcore.estimation.objectives import OBJECTIVES
from koopcore.estimation.search.model_space import ModelSpace, space_for
from koopcore.estimation.search.start import starting_points
from koopcore.fitting.reference import by_euler, by_likelihood, by_quasi
from koopcore.fitting.simulated import simulated_space
from koopcore.fitting.steps import with_steps_placed
from koopcore.fitting.trials import best_basis, shortlist
from koopcore.likelihood.hidden_start import by_evolution
from koopcore.likelihood.summed.ladder import MAX_POLYNOMIALS
from koopcore.models.model import Model
from koopcore.numerics import small_matrices
from koopcore.operators.basis import BASES, MAX_N, BasisChoice
from koopcore.operators.delays import MAX_DELAYS, state_of, summary_of
from koopcore.operators.products import whole_degrees
from koopcore.parallel import Inline

AUTOMATIC = "auto"
_PLAIN_N, _MOST_USUAL = 5, 45
QUASI = Method("quasi", "Quasi-likelihood", by_quasi)
REFERENCES = {
    method.name: method
    for method in (
        QUASI,
        Method("euler", "Euler", by_euler),
        Method("likelihood", "Likelihood", by_likelihood),
    )
}


def methods() -> dict[str, Method]:
    """The reference methods, then an operator fit for each objective."""
    return REFERENCES | {
        name: Method(name, kind.title, by_matching, kind) for name, kind in OBJECTIVES.items()
    }


def settings_for(
    model: Model,
    method: str = "quasi",
    *,
    basis: str = "rbf",
    n: int | None = None,
    j: int | None = None,
    truncation: str = "project",
    width: float = 1.0,
    placement: str = "even",
    start: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    lag: int = 1,
    delays: int | None = None,
    centres: Any = None,
) -> Settings:
    """Check `fit`'s options, and keep those that the method uses."""
    require_choice("method", method, methods())
    require_choice("truncation", truncation, TRUNCATIONS)
    entry = methods()[method]
    automatic = basis == AUTOMATIC
    if automatic and centres is not None:
        raise InputError("An automatic basis places its own functions. Choose rbf or spline.")
    delays = require_count("delays", delays or 0, 0, MAX_DELAYS)
    size = n if entry.kind and n is not None else _PLAIN_N
    choice = BasisChoice("rbf" if automatic else basis, size, width, placement, centres=centres)
    options: dict[str, Any] = {}
    if entry.kind:
        options = {"basis": choice.agreeing(n), "automatic": automatic, "delays": delays}
    if entry.kind and automatic and n is not None:
        options["n"] = choice.n
    if entry.kind and j is not None:
        most = MAX_N if automatic and n is None else choice.n
        options["j"] = require_count("J, which cannot exceed N,", j, 1, most)
    if entry == QUASI and n is not None:
        options["n"] = require_count("N for quasi", n, 1, MAX_POLYNOMIALS)
    return Settings(
        entry,
        truncation=truncation,
        lag=require_count("The lag", lag, 1),
        start=tuple(model.known(start, "start").items()),
        fixed=tuple(model.known(fixed, "fixed").items()),
        **options,
    )


def settings_on(
    seen: Collection[str], model: Model, method: str = "quasi", **options: Any
) -> Settings:
    """As `settings_for`, with the delays and N that suit readings of the variables `seen`."""
    if not (isinstance(method, str) and method in OBJECTIVES):
        return settings_for(model, method, **options)
    delays = options.get("delays")
    delays = usual_delays(seen, model) if delays is None else delays
    delays = require_count("delays", delays, 0, MAX_DELAYS)
    readings = set(seen) & {*model.readable}
    is_sized = options.get("n") is not None or options.get("centres") is not None
    if delays and not (is_sized or options.get("basis") == AUTOMATIC):
        options["n"] = usual_n(len(readings), delays)
    options["delays"] = delays
    return settings_for(model, method, **options)


def usual_n(readings: int, delays: int) -> int:
    """With delays, the number of cubics in the state, or of quadratics if that is too many."""
    size = max(readings, 1) * (delays + 1)
    return (whole_degrees(size, _MOST_USUAL, (1, 2, 3)) or [size + 1])[-1] if delays else _PLAIN_N


def reference_for(settings: Settings) -> Settings:
    """The quasi fit of the same pairs, which the others are judged against. With delays it is that
    of every value in turn, since a filter can skip none."""
    lag = 1 if settings.delays else settings.lag
    return Settings(QUASI, lag=lag, start=settings.start, fixed=settings.fixed)


def without_others(settings: Settings, model: Model) -> Settings:
    """Less the values of parameters that `model` lacks."""
    start, fixed = (
        tuple(item for item in items if item[0] in model.parameters)
        for items in (settings.start, settings.fixed)
    )
    return replace(settings, start=start, fixed=fixed)


def with_basis(data: Dataset, model: Model, settings: Settings) -> Settings:
    """`settings`, with a choice in place of an automatic basis. A given N or J is kept."""

    def choose() -> Settings:
        plain, size = replace(settings, automatic=False, n=None), settings.n or settings.j or 0
        candidates = [(family, size) for family in BASES]
        reference = estimate(data, model, reference_for(settings))
        space, starts = prepare_search(data, model, settings)
        if not settings.n:
            candidates = [(family, max(n, size)) for family, n in shortlist(space)]
        search = space, starts[0], plain, reference
        try:
            best = best_basis(*search, candidates, Inline(), modes=settings.j)
        except InputError:  # The fit's own warnings will say what is wrong.
            return replace(plain, basis=replace(plain.basis, n=max(plain.basis.n, size)))
        j = best.j if best.j < best.n else None
        return replace(plain, basis=BasisChoice(best.family, best.n), j=j)

    if not settings.automatic:
        return settings
    return data.memo.shelf("bases", 16).get((model, settings), choose)


def _usable(model: Model, start: dict[str, float]) -> dict[str, float]:
    """Less the values of any addition that starts with a size of 0, which no search could leave."""
    stuck = {
        p.role for p in model.described.values() if p.power is not None and start.get(p.name) == 0
    }
    return {name: value for name, value in start.items() if model.described[name].role not in stuck}


def _weight(fitted: Estimate) -> int:
    """Beyond the simple models, an estimate holds arrays as long as the data's sample."""
    return 1 if fitted.space.is_simple else 2


def estimate(
    data: Dataset, model: Model, settings: Settings, near: Estimate | None = None
) -> Estimate:
    """The latest few estimates are kept with the data, so that checks and plots can share them.

    An estimate on much the same data, which is `near` this one, can spare the search its start.
    """
    shelf = "estimates" if settings.method.kind else "references"
    return data.memo.shelf(shelf, 8, _weight).get(
        (model, settings),
        lambda: (near and near.carried_to(data)) or estimate_afresh(data, model, settings),
    )


@small_matrices()
def estimate_afresh(data: Dataset, model: Model, settings: Settings) -> Estimate:
    space, starts = prepare_search(data, model, settings)
    settings = with_basis(data, model, settings)
    with suppress(np.linalg.LinAlgError):
        fitted = with_steps_placed(data, space, starts, settings)
        if settings.delays:  # An addition that the reference did not need is held at 0 here too.
            reference = estimate(data, model, reference_for(settings))
            fitted = replace(fitted, idle=reference.idle, remarks=reference.remarks)
        if np.isfinite(fitted.optimum.value):
            return fitted
    remedy = (
        "Lower N or choose another basis" if settings.method.kind else "Try other starting values"
    )
    raise InputError(
        f"The {settings.method.name} objective overflows or is undefined for this model and data. "
        f"{remedy}, or check the formulas and any fixed values."
    )


@small_matrices()
def prepare_search(
    data: Dataset, model: Model, settings: Settings
) -> tuple[ModelSpace, np.ndarray]:
    """The space to search and the points to start from, which all methods share."""

    def prepare() -> tuple[ModelSpace, np.ndarray]:
        if not model.parameters:
            raise InputError("The model has no parameters. Replace a number in it with a name.")
        space = space_for(data, model, dict(settings.fixed), settings.lag)
        return space, starting_points(space, _usable(model, dict(settings.start)), by_evolution)

    def for_operators() -> tuple[ModelSpace, np.ndarray]:
        require_operator(data, model, settings.delays)
        if settings.delays:
            reference = estimate(data, model, reference_for(settings))
            return simulated_space(data, reference, settings), reference.theta[None]
        whole = data.only(*model.variables, complete=True) if model.is_system else data
        starts = prepare_search(whole, model, reference_for(settings))[1]
        summary = summary_of(state_of(whole), settings.lag)
        return within_reach(ModelSpace(model, summary, dict(settings.fixed)), starts)

    apart = bool(settings.method.kind) and bool(settings.delays or not model.is_simple)
    key = (model, reference_for(settings), apart, settings.delays, settings.lag)
    return data.memo.shelf("starts", 16).get(key, for_operators if apart else prepare)
