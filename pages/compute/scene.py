"""The model, the data and the fits that the settings describe, each computed when first needed."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from koopcore.data.dataset import Dataset
from koopcore.dynamics.simulation import substeps_needed
from koopcore.errors import InputError
from koopcore.estimation.fit import fit
from koopcore.estimation.methods import methods
from koopcore.estimation.objectives import OBJECTIVES
from koopcore.estimation.result import FitResult
from koopcore.memo import Memo, cached_property
from koopcore.models.model import Model
from koopcore.parallel import Progress
from pages.compute import background, sources
from pages.state import caps, meaning
from pages.state.options import Options

T = TypeVar("T")

OPERATOR = "Operator fit"


class Scene:
    """Lives for one run of a page. Each attribute raises `InputError` if it cannot be had."""

    def __init__(self, options: Options) -> None:
        self.options = options

    @cached_property
    def model(self) -> Model:
        return meaning.model_of(self.options)

    @cached_property
    def data(self) -> Dataset:
        return sources.data(self.options)

    @cached_property
    def truth(self) -> dict[str, float] | None:
        """Known only if the model that is fitted is the one that simulated the data."""
        truth = self.data.truth
        return truth if truth and meaning.generator_of(self.options) == self.model else None

    @cached_property
    def operator(self) -> FitResult:
        return self.fit(self.options.method, self.options.bootstrap)

    @cached_property
    def reference(self) -> FitResult:
        return self.fit(self.options.reference)

    @property
    def results(self) -> dict[str, FitResult]:
        return {OPERATOR: self.operator, self.reference_label: self.reference}

    @property
    def reference_label(self) -> str:
        return f"Reference: {self.options.reference}"

    def arguments(self, method: str) -> dict[str, Any]:
        """For `fit`. The reference methods choose their own N."""
        arguments = {"method": method} | meaning.common_arguments(self.options)
        if method in OBJECTIVES:
            arguments |= meaning.basis_arguments(self.options)
        return arguments

    def fit(self, method: str, bootstrap: int = 0) -> FitResult:
        arguments: dict[str, Any] = self.arguments(method) | {"bootstrap": bootstrap}
        task = partial(fit, self.data, self.model, **arguments)

        def compute(report: Progress) -> FitResult:
            if bootstrap:
                self._refuse_long_bootstrap(bootstrap)
            if method != "likelihood":
                return task(progress=report)
            if len(self.data) > caps.LIKELIHOOD_PAIRS:
                raise InputError(
                    f"The likelihood visits every pair, so the dashboard limits it to "
                    f"{caps.LIKELIHOOD_PAIRS:,}. Use quasi, or thin or window the data."
                )
            key = (self.data, self.model, repr(arguments))
            return replace(background.run("Fitting by likelihood", key, task), data=self.data)

        label = "Bootstrapping" if bootstrap else f"Fitting by {methods()[method].title}"
        return self._kept("fits", label, repr(arguments), compute)

    def _refuse_long_bootstrap(self, refits: int) -> None:
        params = self.fit(self.options.method).params
        each = substeps_needed(
            self.model, params, self.data.dt, len(self.data), self.data.values[0]
        )
        if refits * max(each, len(self.data)) > caps.BOOTSTRAP_SUBSTEPS:
            raise InputError(
                "The record is too long to bootstrap in the dashboard. Turn the bootstrap off "
                "under More options, or run it with the library."
            )

    def view(self, label: str, key: Hashable, compute: Callable[[Progress], T]) -> T:
        """Something derived from the data and the model. `key` holds all else that it rests on."""
        return self._kept("views", label, (label, key), compute)

    def _kept(self, shelf: str, label: str, key: Hashable, compute: Callable[[Progress], T]) -> T:
        def run() -> T:
            with background.progress(label) as report:
                return compute(report)

        # Kept with the data, so that results go when it goes, and are as private as it is.
        return self.data.memo.get(shelf, lambda: Memo(24)).get((self.model, key), run)


def key_of(result: FitResult, *ignored: str) -> str:
    """What tells one fit from another of the same model and data, but for the `ignored` options."""
    return repr({name: value for name, value in result.options.items() if name not in ignored})
