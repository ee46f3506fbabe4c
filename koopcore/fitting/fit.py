"""`fit`: an estimate, with its uncertainty and every reason to doubt it."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from typing import Any

from koopcore.data.dataset import Dataset
from koopcore.errors import InputError, require_choice, require_count
from koopcore.estimation.chain import ChainMoments
from koopcore.estimation.estimators import Estimate, Settings, estimate, methods
from koopcore.estimation.matching import Mismatch
from koopcore.estimation.objectives import OBJECTIVES
from koopcore.estimation.quasi import QuasiLikelihood
from koopcore.estimation.uncertainty import Uncertainty
from koopcore.fitting.bootstrap import MIN_REPLICATES, bootstrap_uncertainty
from koopcore.fitting.cautions import Caution
from koopcore.fitting.data_checks import about_record, about_residuals
from koopcore.fitting.estimate_checks import about_agreement, about_basis, about_search
from koopcore.fitting.result import FitResult
from koopcore.memo import Memo
from koopcore.models.catalogue import as_model
from koopcore.models.model import Model
from koopcore.numerics import small_matrices
from koopcore.operators.basis import BasisChoice
from koopcore.parallel import Progress


@small_matrices()
def fit(
    data: Dataset,
    model: Model | str,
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
    bootstrap: int = 0,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> FitResult:
    """Estimate the parameters of `model` from `data`.

    The operator objectives use `n` functions (5 unless given) of the `basis` family, and keep the
    `j` slowest modes (all unless given). `quasi` uses polynomials, and chooses `n` unless given.
    A setting that the method has no use for is ignored, with a note.

    `start` and `fixed` give values to some or all parameters. `lag` pairs each value with the one
    that many steps later. `bootstrap` replaces the sandwich errors with those from that many
    refits to data simulated from the fit with `seed`. They run on `executor`, or else on every
    core, and report to `progress(done, total)`.
    """
    data = data if isinstance(data, Dataset) else Dataset(data)
    model = as_model(model)
    settings = settings_for(
        model, method, basis=basis, n=n, j=j, truncation=truncation, width=width,
        placement=placement, start=start, fixed=fixed, lag=lag,
    )  # fmt: skip
    seed = require_count("The seed", seed, 0)
    bootstrap = require_count("bootstrap", bootstrap, MIN_REPLICATES) if bootstrap else 0

    found = estimate(data, model, settings)
    notes = list(_notes(found, method, n, j))
    uncertainty, failed = found.uncertainty, 0
    if bootstrap:
        uncertainty, failed = bootstrap_uncertainty(
            data, settings, found, bootstrap, seed, executor, progress
        )
        lost = f"; {failed} more failed" if failed else ""
        notes.append(f"Errors are from {bootstrap - failed} bootstrap refits{lost}.")
    warnings = list(_cautions(data, settings, found, uncertainty))
    if failed > bootstrap / 20:
        warnings.append(
            Caution(
                f"{failed} of {bootstrap} bootstrap refits failed, so the error bars may be too "
                "narrow. Try the quasi method or a simpler model.",
                "bootstrap",
            )
        )
    uses_modes = isinstance(found.objective, Mismatch) and OBJECTIVES[method].uses_modes
    return FitResult(
        model=model,
        method=method,
        params=model.named(found.theta),
        stderr=model.named(uncertainty.errors),
        covariance=uncertainty.covariance.copy(),
        warnings=warnings,
        notes=notes,
        converged=bool(found.optimum.converged),
        objective=float(found.optimum.value),
        pairs=int(found.count),
        n=found.n,
        j=found.objective.j if uses_modes and isinstance(found.objective, Mismatch) else None,
        data=data,
        _settings=settings,
        _bootstrap=(bootstrap, seed),
    )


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
) -> Settings:
    """Check `fit`'s options, and keep those that the method uses."""
    require_choice("method", method, methods())
    matching = method in OBJECTIVES
    choice = BasisChoice(basis, n if matching and n is not None else 5, width, placement)
    options: dict[str, Any] = {"n": n if method == "quasi" else None}
    if matching:
        options = {"basis": choice, "j": j}
    return Settings(
        method,
        truncation=truncation,
        lag=lag,
        start=tuple(model.known(start, "start").items()),
        fixed=tuple(model.known(fixed, "fixed").items()),
        **options,
    )


def _notes(found: Estimate, method: str, n: int | None, j: int | None) -> Iterator[str]:
    objective = found.objective
    if isinstance(objective, QuasiLikelihood) and isinstance(objective.predictor, ChainMoments):
        yield f"Polynomials did not settle, so the moments come from a grid of {found.n} points."
    if n is not None and found.n is None:
        yield f"The {method} method has no basis, so N was not used."
    if j is None:
        return
    if not (isinstance(objective, Mismatch) and OBJECTIVES[method].uses_modes):
        yield f"The {method} method has no modes to drop, so J was not used."
    elif objective.j > j:
        yield f"J was raised to {objective.j} to keep a complex pair of modes together."


def _cautions(
    data: Dataset, settings: Settings, found: Estimate, uncertainty: Uncertainty
) -> Iterator[Caution]:
    model = found.space.model
    yield from (Caution(doubt, "data") for doubt in data.doubts)
    yield from (Caution(slip, "formula") for slip in model.slips)
    yield from about_search(found, uncertainty)
    yield from about_basis(found)
    try:
        reference = estimate(data, model, settings.reference())
    except InputError:
        yield Caution(
            "The quasi reference fit failed, so the record and the residuals were not checked. "
            "Look for outliers, or try another model.",
            "unchecked",
        )
        return
    yield from about_agreement(found, uncertainty, reference)
    # These concern the model and the data alone, so a change of basis does not repeat them.
    yield from data.memo.get("cautions", lambda: Memo(16)).get(
        (model, settings.reference()),
        lambda: [*about_record(reference), *about_residuals(reference)],
    )
