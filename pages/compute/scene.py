"""The model, the data and the fits that the settings describe, each computed when first needed."""

from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from koopcore.analysis.projection import shown_on
from koopcore.analysis.spectrum import Spectrum, spectrum
from koopcore.cautions import Remedy
from koopcore.data.dataset import Dataset
from koopcore.dynamics.simulation import substeps_needed
from koopcore.errors import InputError
from koopcore.estimation.matching import matched_part, require_operator, usual_delays
from koopcore.estimation.objectives import OBJECTIVES
from koopcore.fitting.agreement import agreed
from koopcore.fitting.fit import fit
from koopcore.fitting.measurements import MissingInputs
from koopcore.fitting.methods import methods
from koopcore.fitting.result import FitResult
from koopcore.memo import Memo, cached_property
from koopcore.models.model import Model
from koopcore.parallel import Progress, in_pool
from pages.compute import jobs, sources
from pages.state import caps, meaning, models
from pages.state.options import Options

T = TypeVar("T")

OPERATOR = "Operator fit"
_PATIENCE_SECONDS = 0.5
_SHARED_FIGURES = 200


class NoOperator(InputError):
    """Nothing is wrong, but there is no operator fit to show."""


class Remediable(InputError):
    """An error with a button. Several parts of a page may meet it, and only the first offers it."""

    def __init__(self, message: str, remedy: Remedy, meant: str) -> None:
        super().__init__(message)
        self.remedy, self.meant, self.offered = remedy, meant, False


class Scene:
    """Lives for one run of a page. Each attribute raises `InputError` if it cannot be had."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.awaited: jobs.Job[FitResult] | None = None
        self.behind, self.failure = False, ""

    @cached_property
    def model(self) -> Model:
        return models.model_of(self.options)

    @cached_property
    def data(self) -> Dataset:
        return sources.data(self.options)

    @cached_property
    def truth(self) -> dict[str, float] | None:
        """Known only if the model that is fitted, but for additions, simulated the data."""
        return meaning.truth_for(self.model, self.options) if self.data.truth else None

    @cached_property
    def usual_delays(self) -> int:
        model = self.model
        return 0 if model.is_simple else usual_delays(self.data.seen_as(model.readable), model)

    @property
    def delays(self) -> int:
        return self.usual_delays if self.options.delays is None else self.options.delays

    @cached_property
    def no_operator(self) -> str:
        """Why there can be no operator fit, or nothing if there can."""
        if self.model.is_simple:
            return ""
        data, model = self.data, matched_part(self.model, self.delays)
        try:
            require_operator(data, model, self.delays)
        except InputError as error:
            return str(error).partition(". ")[0] + "."
        if self.model.state_space().noisy:
            try:
                agreed(data, model)
            except InputError:
                with suppress(InputError):  # Otherwise no fit can be had, and the page says why.
                    agreed(data, self.model)
                    return "There is no operator fit, because noise takes values out of the domain."
        return ""

    @cached_property
    def _out_of_domain(self) -> Remediable | None:
        """If the model refuses the data, and would take it with noise or with inputs filled in."""
        data, model = self.data, self.model
        try:
            agreed(data, model)
        except MissingInputs as error:
            kind = "hold" if set(model.inputs.values()) == {"hold"} else "linear"
            remedy = Remedy("Interpolate", {"interpolate": kind})
            return Remediable(str(error), remedy, "Fill in each gap from its neighbours.")
        except InputError as error:
            with suppress(InputError):
                agreed(data, noisy := model.plus("noise"))
                return Remediable(
                    f"{error} If the values are measured with error, allow for noise.",
                    Remedy("Allow for measurement noise", {"additions": noisy.additions}),
                    "A noisy reading can lie outside the domain, though the state does not.",
                )
        return None

    def require_domain(self) -> None:
        sources.require_inputs(self.options)
        if self._out_of_domain:
            raise self._out_of_domain

    def require_operator(self) -> None:
        if self.no_operator:
            raise NoOperator(
                f"{self.no_operator} The other views show the reference fit, which does without."
            )

    @cached_property
    def operator(self) -> FitResult:
        self.require_operator()
        if self._ahead_of_filter:
            return self.fit(self.options.method, check=False)
        if not self.model.is_simple and (self.operator_is_whole or self.delays):
            # It is judged against the quasi fit, which must not start again at each slider move.
            try:
                self.fit("quasi")
            except jobs.Stopped:
                raise
            except InputError:
                pass  # Its own warnings will say so.
        return self.fit(self.options.method, self.options.bootstrap)

    @cached_property
    def _ahead_of_filter(self) -> bool:
        """Whether the filter that checks the operator fit is still running."""
        if (
            not self.model.is_simple
            and self.operator_is_whole
            and not self.delays
            and self.options.reference == "quasi"
        ):
            with suppress(InputError):
                return not self.finished_reference
        return False

    @property
    def operator_is_whole(self) -> bool:
        """Whether the operator fit allows for all of the model's additions."""
        return matched_part(self.model, self.delays).additions == self.model.additions

    @cached_property
    def on_basis(self) -> tuple[str, FitResult]:
        """The operator fit or, if there is none, the reference fit on the same basis. Its label
        comes first."""
        if results := self._operator_results:
            return OPERATOR, results[OPERATOR]
        options = meaning.basis_arguments(self.options) | {"lag": self.options.lag}
        return self.reference_label, shown_on(self.reference, **options)

    def spectrum(self, modes: int, plane: tuple[str, ...] | None) -> Spectrum:
        """Its answer waits for the reference fit's checks, and its model's side may be slow."""
        result = self.on_basis[1]
        if self.model.is_simple and not self.delays:
            return self.shared(f"{modes} modes", [result], lambda: spectrum(result, modes, plane))
        if not self.operator_is_whole:
            self.fit("quasi")
        key = key_of(result), modes, plane
        return self.view("Finding the model's modes", key, lambda _: spectrum(result, modes, plane))

    @cached_property
    def reference(self) -> FitResult:
        return self.fit(self.options.reference)

    @cached_property
    def finished_reference(self) -> FitResult | None:
        """None while a slow fit goes on. The shell then waits for it, and draws the page again."""
        method = self.options.reference
        known = self.model.is_simple or self._key(method) in self._shelf("slow fits")
        if not (known or (running := self._job(method)).ends_within(_PATIENCE_SECONDS)):
            self.awaited = None if running.stopped else running
            return None
        return self.reference

    @property
    def results(self) -> dict[str, FitResult]:
        """The operator fit if there can be one, and then the reference fit."""
        return self._operator_results | {self.reference_label: self.reference}

    @property
    def results_so_far(self) -> dict[str, FitResult]:
        """The same, less a slow fit where there is another to show meanwhile."""
        if self._reference_is_quicker:
            self.behind = True
            return {self.reference_label: self.reference}
        if self._plain_fit:
            self.behind = True
            return {OPERATOR: self._plain_fit}
        waiting = not (self.no_operator or self.delays) and (
            self._ahead_of_filter or not (self.operator_is_whole or self.finished_reference)
        )
        return self._operator_results if waiting else self.results

    @cached_property
    def _reference_is_quicker(self) -> bool:
        """Under inputs, readings or a start, the first operator fit is by simulation, and slow."""
        simulates = self.model.terms.is_measured and not self.no_operator
        return simulates and self.model not in self._shelf("simulated")

    @cached_property
    def _plain_fit(self) -> FitResult | None:
        """The one that ignores the additions, while it stands in for the first by simulation."""
        if self.delays and self.model.additions and self.model not in self._shelf("simulated"):
            plain = self.arguments(self.options.method)
            plain.update(delays=0, centres=None)
            with suppress(InputError):
                return fit(self.data, self.model, **plain, check=False)
        return None

    def catch_up(self) -> bool:
        """Waits for the fits that a page did without, and tells whether to draw it again."""
        if self.behind:
            with suppress(jobs.Stopped):
                return self._operator_results is not None
        elif self.awaited:
            with suppress(Exception):  # The page shows any error when it is drawn again.
                self.awaited.result()
            return True
        return False

    @cached_property
    def _operator_results(self) -> dict[str, FitResult]:
        """A fit by simulation that fails leaves its reason, and does not hide the reference fit."""
        try:
            results = {} if self.no_operator else {OPERATOR: self.operator}
        except InputError as error:
            if not self.delays or isinstance(error, jobs.Stopped):
                raise
            results, self.failure = {}, f"There is no operator fit. {error}"
        if self.delays:
            self._shelf("simulated").get(self.model, bool)
        return results

    @property
    def reference_label(self) -> str:
        return f"Reference: {self.options.reference}"

    def arguments(self, method: str) -> dict[str, Any]:
        """For `fit`. The reference methods choose their own N."""
        arguments = {"method": method} | meaning.common_arguments(self.options)
        if method in OBJECTIVES:
            arguments |= meaning.basis_arguments(self.options)
        return arguments

    def fit(self, method: str, bootstrap: int = 0, check: bool = True) -> FitResult:
        self.require_domain()
        if method == "likelihood" and len(self.data) > caps.LIKELIHOOD_PAIRS:
            raise InputError(
                f"The likelihood visits every pair, so the dashboard limits it to "
                f"{caps.LIKELIHOOD_PAIRS:,}. Use quasi, or thin or window the data."
            )
        if method not in OBJECTIVES and not self.model.is_simple:
            kept = self._shelf("slow fits")
            return kept.get(self._key(method), lambda: self._job(method).result())
        arguments: dict[str, Any] = self.arguments(method) | {
            "bootstrap": bootstrap,
            "check": check,
        }
        task = partial(fit, self.data, self.model, **arguments)

        def compute(report: Progress) -> FitResult:
            if method != "likelihood":
                return task(progress=report)
            return replace(in_pool(task), data=agreed(self.data, self.model)[0])

        if bootstrap and (self.model, repr(arguments)) not in self._shelf("fits"):
            self._refuse_long_bootstrap(bootstrap)
        label = "Bootstrapping" if bootstrap else _fitting_by(method)
        return self._kept("fits", label, repr(arguments), compute)

    def _key(self, method: str) -> Hashable:
        return self.model, repr(self.arguments(method))

    def _job(self, method: str) -> jobs.Job[FitResult]:
        """Not in another process, since what a fit works out is kept with the data for reuse."""
        task = partial(fit, self.data, self.model, **self.arguments(method))
        label, key = _fitting_by(method), (self.data, self._key(method))
        return jobs.start(label, key, lambda report: task(progress=report), lasting=True)

    def review_job(self) -> None:
        """A slow fit goes on only while the settings still ask for it."""
        for key in jobs.lasting():
            with suppress(InputError):
                if key in [(self.data, self._key(method)) for method in methods()]:
                    return
            jobs.drop_lasting()

    def _refuse_long_bootstrap(self, refits: int) -> None:
        result = self.fit(self.options.method)
        design = result.params, result.data.dt, len(result.data), start_of(result)
        each = substeps_needed(result.model, *design)
        if refits * max(each, len(self.data)) > caps.BOOTSTRAP_SUBSTEPS:
            raise InputError(
                "The record is too long to bootstrap in the dashboard. Turn the bootstrap off "
                "under More options, or run it with the library."
            )

    def view(
        self,
        label: str,
        key: Hashable,
        compute: Callable[[Progress], T],
        draw: Callable[[Any], None] | None = None,
    ) -> T:
        """Something derived from the data and the model. `key` holds all else that it rests on.

        `compute` is a job's task, and `draw` shows what it publishes on the way.
        """
        return self._kept("views", label, (label, key), compute, draw)

    def shared(self, name: str, fits: Iterable[FitResult], make: Callable[[], T]) -> T:
        """A view of these fits, made once for all visitors with the same example and settings."""
        if sources.is_private(self.options):
            return make()
        key = name, repr(self.options), *((key_of(each), *each.warnings) for each in fits)
        return self.data.memo.shelf("figures", _SHARED_FIGURES).get(key, make)

    def _kept(
        self,
        shelf: str,
        label: str,
        key: Hashable,
        compute: Callable[[Progress], T],
        draw: Callable[[Any], None] | None = None,
    ) -> T:
        run = partial(jobs.run, label, (self.data, self.model, key), compute, draw=draw)
        return self._shelf(shelf).get((self.model, key), run)

    def _shelf(self, name: str) -> Memo:
        # Kept with the data, so that results go when it goes, and are as private as it is.
        return self.data.memo.shelf(name, 24)


def _fitting_by(method: str) -> str:
    return f"Fitting by {methods()[method].title}"


def start_of(result: FitResult) -> Any:
    """Where a simulation like the data starts: at its first value, if that is a whole state."""
    data, model = result.data, result.model
    if model.observe or model.initial:
        return None
    first = data.columns_for(model.variables)[0].tolist()
    inside = all(low < x < high for x, (low, high) in zip(first, model.domains, strict=True))
    return (first if model.is_system else first[0]) if inside else None


def key_of(result: FitResult, *ignored: str) -> str:
    """What tells one fit from another of the same model and data, but for the `ignored` options."""
    options = {name: value for name, value in result.options.items() if name not in ignored}
    return repr((options, result._shown_on))
