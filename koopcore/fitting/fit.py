"""`fit`: an estimate, with its uncertainty and every reason to doubt it."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace

from koopcore.cautions import Caution, by_importance
from koopcore.data.dataset import Dataset
from koopcore.data.remarks import listed
from koopcore.diagnostics.angles import about_wraps
from koopcore.diagnostics.fixed import about_fixed, most_suspect
from koopcore.diagnostics.inputs import about_inputs, constant_inputs
from koopcore.diagnostics.moves import about_residuals
from koopcore.diagnostics.record import about_record, corrected
from koopcore.diagnostics.search import about_agreement, about_search
from koopcore.errors import InputError, require_callback, require_count, require_executor
from koopcore.estimation.estimate import Estimate, Settings
from koopcore.estimation.matching import matched_part
from koopcore.estimation.uncertainty.intervals import intervals
from koopcore.estimation.uncertainty.reversion import Reversion
from koopcore.estimation.uncertainty.sandwich import Uncertainty
from koopcore.fitting.agreement import agreed
from koopcore.fitting.bootstrap import MIN_REPLICATES, bootstrap_uncertainty
from koopcore.fitting.measurements import with_named_inputs
from koopcore.fitting.methods import (
    estimate,
    reference_for,
    settings_on,
    with_basis,
    without_others,
)
from koopcore.fitting.result import FitResult
from koopcore.models.catalogue import as_model
from koopcore.models.model import Model
from koopcore.notation import listing
from koopcore.numerics import small_matrices
from koopcore.parallel import Progress, reporting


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
    centres: Sequence[float] | Sequence[Sequence[float]] | None = None,
    delays: int | None = None,
    start: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    lag: int = 1,
    debias: bool = False,
    check: bool = True,
    bootstrap: int = 0,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> FitResult:
    """Estimate the parameters of `model` from `data`.

    The operator objectives use `n` functions (5 unless given) of the `basis` family, and keep the
    `j` slowest modes (all unless given). `quasi` uses polynomials, and chooses `n` unless given.
    `basis="auto"` chooses the family, and whichever of `n` and `j` is not given.
    `centres` place RBFs, or a spline's inner knots, by hand, and so set N. `delays` is how many
    earlier readings join the state: unless given, none, or what noise or a hidden variable needs.
    A setting that the method has no use for is ignored, with a note.

    `start` and `fixed` give values to some or all parameters. `lag` pairs each value with the one
    that many steps later. `debias` takes a short record's bias out of a linear drift's rate.
    `check=False` leaves out the warnings that need the quasi fit, which can be slow, and says so.
    `bootstrap` replaces the sandwich errors with those from that many refits to data simulated
    from the fit with `seed`. They run on `executor`, or else on every core, and report to
    `progress(done, total)`.
    """
    data = data if isinstance(data, Dataset) else Dataset(data)
    declared = as_model(model)
    model = with_named_inputs(data, declared)
    settings = settings_on(
        data.seen_as(model.readable), model, method, basis=basis, n=n, j=j, truncation=truncation,
        width=width, placement=placement, start=start, fixed=fixed, lag=lag, delays=delays,
        centres=centres,
    )  # fmt: skip
    require_executor(executor)
    require_callback("progress", progress)
    seed = require_count("The seed", seed, 0)
    bootstrap = require_count("bootstrap", bootstrap, MIN_REPLICATES) if bootstrap else 0

    given, asked, asked_settings = data, model, settings
    if settings.method.kind:
        model = matched_part(model, settings.delays)
        settings = without_others(settings, model)
    ignored = [name for name in asked.additions if name not in model.additions]
    try:
        data, model = agreed(data, model)
    except InputError as error:
        if not any(asked.alone[name].noisy for name in ignored):
            raise
        raise InputError(
            f"This operator fit ignores noise. {error} Or use the quasi method."
        ) from None
    with reporting(progress if not model.is_simple else None):
        automatic, settings = settings.automatic, with_basis(data, model, settings)
        fitted = estimate(data, model, settings)
        judged = check and not ignored
        doubts = _about_model(data, settings, fitted) if judged else [_unjudged(ignored)]
    notes = [
        *(note for note in data.notes if note not in given.notes),
        *_about_fit(given, declared, model),
        *_notes(fitted, method, n, j),
    ]
    if not settings.method.kind and (delays or centres is not None):
        notes.append(f"The {method} method has no use for delays or centres.")
    if automatic:
        notes.append(
            f"The basis was chosen to agree with the quasi fit ({settings.basis.kind.title}, "
            f"N = {fitted.n}, J = {fitted.j or fitted.n}), so their agreement is no evidence."
        )
    uncertainty, failed = fitted.uncertainty, 0
    if bootstrap:
        uncertainty, failed = bootstrap_uncertainty(
            data, settings, fitted, bootstrap, seed, executor, progress
        )
        lost = f"; {failed} more failed" if failed else ""
        notes.append(f"Errors are from {bootstrap - failed} bootstrap refits{lost}.")
    # With a value that is fixed wrongly no two methods agree, and the basis is not to blame.
    compared = judged and all(doubt.code != "wrong-fixed" for doubt in doubts)
    warnings = [*_cautions(data, fitted, uncertainty, settings if compared else None), *doubts]
    if failed > bootstrap / 20:
        warnings.append(
            Caution(
                f"{failed} of {bootstrap} bootstrap refits failed, so the error bars may be too "
                "narrow. Try the quasi method or a simpler model.",
                "bootstrap",
            )
        )
    if fitted.on_basis and any(doubt.code == "clustered" for doubt in doubts):
        # A basis weighs calm and wild spells unequally. The quasi fit does not, so shows the bias.
        reference = estimate(data, model, reference_for(settings))
        uncertainty = uncertainty.about(reference.uncertainty, fitted.theta - reference.theta)
        notes.append("The volatility clusters, so the errors include the distance from quasi.")
    theta = fitted.theta
    reversion = Reversion(data, fitted.space, fitted.theta, uncertainty.covariance)
    if debias:
        theta, note = reversion.debiased()
        notes.append(note)
        if reversion.correctable:
            warnings = [corrected(warning) for warning in warnings]
    uncertainty = uncertainty.without(reversion.unresolved | fitted.idle)
    return FitResult(
        model=model,
        method=method,
        params=model.named(theta),
        stderr=model.named(uncertainty.errors),
        covariance=uncertainty.covariance.copy(),
        warnings=by_importance(warnings),
        notes=notes,
        converged=bool(fitted.optimum.converged),
        objective=float(fitted.optimum.value),
        pairs=int(fitted.count),
        n=fitted.n,
        j=fitted.j,
        data=data,
        _settings=settings,
        _minimum=fitted.theta,
        _held=fitted.space.fixed,
        _profiles=(*fitted.survey.profiles, *fitted.alternatives, *fitted.scans),
        _debias=bool(debias),
        _bootstrap=(bootstrap, seed),
        _asked=asked if ignored else model,
        _asked_settings=asked_settings,
        _checked=bool(check),
    )


def _notes(fitted: Estimate, method: str, n: int | None, j: int | None) -> Iterator[str]:
    yield from fitted.notes()
    if n is not None and fitted.n is None:
        yield f"The {method} method has no basis, so N was not used."
    if j is None:
        return
    if fitted.j is None:
        yield f"The {method} method has no modes to drop, so J was not used."
    elif fitted.j > j:
        yield f"J was raised to {fitted.j} to keep a complex pair of modes together."


def _about_fit(given: Dataset, asked: Model, model: Model) -> Iterator[str]:
    seen = tuple(given.seen_as(model.readable))
    if named := [name for name in model.inputs if name not in asked.inputs]:
        yield f"{listing(named)} is an input of the data, which is taken as linear between rows."
    if (
        model.is_system
        and not model.observe
        and (hidden := [name for name in model.variables if name not in seen])
    ):
        yield f"The data lacks {listing(hidden)}, which the fit takes as hidden."
    if len(seen) > 1 and (spare := [name for name in seen if name not in model.readable]):
        yield f"The model has no {listed(spare)}, which the fit leaves out."
    if model.wraps != asked.wraps:
        yield "The data declares an angle, so the model wraps at the same limits."


def _unjudged(ignored: list[str]) -> Caution:
    if ignored:
        return Caution(
            f"The operator fit ignores {listing(ignored)}, so these are the numbers of the model "
            "without, and carry that bias. Rely on the quasi fit.",
            "ignored",
        )
    return Caution(
        "The record and the residuals are not checked yet. The quasi fit will do that.", "unchecked"
    )


def _cautions(
    data: Dataset, fitted: Estimate, uncertainty: Uncertainty, settings: Settings | None
) -> Iterator[Caution]:
    """With `settings`, the fit is also set against its reference."""
    model = fitted.space.model
    yield from (Caution(doubt, "data") for doubt in data.doubts)
    yield from (Caution(slip, "formula") for slip in model.slips)
    yield from constant_inputs(data, model, bool(uncertainty.unidentified.any()))
    yield from about_search(fitted, uncertainty)
    if settings:
        with suppress(InputError):
            yield from about_agreement(
                data, fitted, uncertainty, estimate(data, model, reference_for(settings))
            )


def _about_model(data: Dataset, settings: Settings, fitted: Estimate) -> list[Caution]:
    """These concern the model and the data alone, so a change of basis does not repeat them."""
    model, plain = fitted.space.model, reference_for(settings)

    def judge(plain: Settings) -> list[Caution]:
        try:
            finest = reference = estimate(data, model, plain)
        except InputError:
            text = (
                "The quasi reference fit failed, so the record and the residuals were not checked. "
                "Look for outliers, or try another model."
            )
            return [Caution(text, "unchecked")]
        if name := most_suspect(reference, dict(plain.fixed)):
            freed = replace(plain, fixed=tuple(item for item in plain.fixed if item[0] != name))
            if wrong := _about_freed(data, model, name, dict(plain.fixed), freed):
                return [wrong, *judge(freed)]  # What is still amiss is the model's own fault.
        # A longer lag hides noise and blur from the residuals, and keeps their bias.
        with suppress(InputError):
            finest = estimate(data, model, replace(plain, lag=1))
        return [
            *about_wraps(data, reference.space),
            *about_record(data, reference),
            *about_residuals(data, reference, finest),
            *about_inputs(data, finest),
        ]

    return data.memo.shelf("cautions", 16).get((model, plain), lambda: judge(plain))


def _about_freed(
    data: Dataset, model: Model, name: str, fixed: Mapping[str, float], freed: Settings
) -> Caution | None:
    with suppress(InputError):
        fitted = estimate(data, model, freed)
        ends = intervals(data, fitted.space, fitted.theta, fitted.uncertainty.covariance, 0.999)
        return about_fixed(name, fixed, fitted, ends[model.parameters.index(name)])
    return None
