"""`discover`: from data to the simplest model that it supports."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.errors import (
    InputError,
    as_float,
    require_callback,
    require_choice,
    require_executor,
    shown,
)
from koopcore.fitting.agreement import agreed
from koopcore.fitting.fit import fit
from koopcore.fitting.result import FitResult
from koopcore.models.additions import ADDITIONS
from koopcore.models.additions.season import Season
from koopcore.models.catalogue import MODELS
from koopcore.models.model import Model
from koopcore.models.parameter import Interval
from koopcore.numerics import small_matrices
from koopcore.operators.joint import joint_summary
from koopcore.operators.pairs import count_pairs, excerpt
from koopcore.parallel import Progress, reporting
from koopcore.selection.discovery.candidate import Candidate
from koopcore.selection.discovery.diffusions import forms_for
from koopcore.selection.discovery.library import library_for
from koopcore.selection.discovery.result import OPTIMISTIC, Discovery
from koopcore.selection.discovery.search import Search, Watch

MIN_PAIRS = 20
_SECONDS = 18.0
# Pairs searched, by the number of variables.
_MOST_PAIRS = {1: 20_000, 2: 20_000, 3: 8000, 4: 4000, 5: 3000, 6: 2000}


@small_matrices()
def discover(
    data: Dataset,
    terms: Iterable[str] | None = None,
    additions: Iterable[str] | None = None,
    *,
    period: float | None = None,
    wrap: Interval | Mapping[str, Interval] | None = None,
    seconds: float | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    watch: Watch | None = None,
) -> Discovery:
    """Search for the drift's terms, the diffusion's form and the additions together.

    `terms` replaces the library: monomials to degree 5 (3 for several variables), and sines and
    cosines for angles. `additions` are those that may be tried; all, unless given. A season is
    tried only with a `period`, which is a year for data timed in years. `wrap` declares angles,
    as in `Dataset`. `seconds` limits the processor time before the winner's last fit; it is 18 for
    each 10,000 values searched, and no less, unless given. Fits run on `executor`, or else on every
    core. `watch(candidate)` is called with each new best, and `progress(done, total)` often; either
    may raise to stop the search.
    """
    data = data if isinstance(data, Dataset) else Dataset(data)
    require_executor(executor)
    require_callback("watch", watch)
    alias = (data.variables or ("x",))[0]
    if wrap:
        zeros = dict.fromkeys(data.variables or ("x",), "0")
        data = agreed(data, Model(zeros, dict.fromkeys(zeros, "1"), wrap=wrap))[0]
    whole = _complete(data)
    part = excerpt(whole, _MOST_PAIRS[len(whole.variables)])
    summary = joint_summary(part)
    library = library_for(summary, terms, alias)
    extents = zip(whole.values.min(axis=0).tolist(), whole.values.max(axis=0).tolist(), strict=True)
    forms = [
        list(forms_for(summary, i, library.near_origin[i], extent))
        for i, extent in enumerate(extents)
    ]
    allowed = _allowed(additions)
    period = _period(whole, period, asked=additions is not None and "season" in allowed)
    seconds = _seconds(seconds, summary.count * len(forms))
    search = Search(part, library, forms, allowed, period, executor, watch, seconds)
    with reporting(progress, min(seconds, 20)):
        candidates = search.run()
        best, candidates = _refitted(data, candidates)
        linear = search.candidates[:2][-1]
        plain = _refitted(data, [linear, search.candidates[0]])[0]
    notes = [*best.notes, OPTIMISTIC]
    if part is not whole:
        notes.append(f"The search used {summary.count:,} pairs, and this fit all of them.")
    limit = seconds if search.cut_short else None
    return Discovery(replace(best, notes=notes), plain, candidates, summary.count, limit)


def _seconds(given: float | None, values: int) -> float:
    if given is None:
        return _SECONDS * max(1, values / 10_000)
    if not as_float(given) > 0:
        raise InputError(
            f"The time limit must be a positive number of seconds, not {shown(given)}."
        )
    return as_float(given)


def _complete(data: Dataset) -> Dataset:
    """The rows that every candidate can score, with a lone variable named x."""
    if len(data.variables) == 1:
        data = data.only(*data.variables, flat=True)
    if not data.variables and data.values.min() == 0 and not data.columns[0].wrap:
        with suppress(InputError):  # A few zeros should not rule out the models for x > 0.
            data = agreed(data, MODELS["cir"])[0]
    data = data.only(*(data.variables or ("x",)), complete=True)
    if (count := count_pairs(data, 1)) < MIN_PAIRS:
        raise InputError(
            f"Too few points: a search needs {MIN_PAIRS} usable pairs of values, and the data has "
            f"{count}. Give a longer record, or fit a model of your choice."
        )
    return data


def _allowed(additions: Iterable[str] | None) -> list[str]:
    if additions is None:
        return list(ADDITIONS)
    many = isinstance(additions, Iterable) and not isinstance(additions, str)
    names = list(additions) if many else [str(additions)]
    for name in names:
        require_choice("addition", name, ADDITIONS)
    return names


def _period(data: Dataset, given: float | None, asked: bool) -> float | None:
    """A season's period, if one is known and the record could show it."""
    span = float(np.ptp(data.model_time(np.arange(len(data))))) + data.dt
    period = Season(given).period
    period = period or (1.0 if data.time_unit == "years" else None)
    if period and 2.01 * data.dt < period <= span / 2:
        return period
    if given is not None or (asked and period):
        raise InputError(
            f"A season of period {period:g} needs over two steps to a cycle, and two cycles. The "
            f"step is {data.dt:g} and the record spans {span:g}. Give another period, or none."
        )
    return None


def _refitted(data: Dataset, candidates: list[Candidate]) -> tuple[FitResult, list[Candidate]]:
    """The first that can be fitted to all of the data, and the list with those before it last."""
    failed: list[Candidate] = []
    for k, entry in enumerate(entry for entry in candidates if entry.fitted):
        try:
            return fit(data, entry.model, start=entry.params), [*candidates[k:], *failed]
        except InputError as error:
            failed.append(Candidate(entry.model, entry.terms, entry.price, remark=str(error)))
    raise InputError(f"No model could be fitted to the whole record. {failed[0].remark}")
