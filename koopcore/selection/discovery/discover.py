"""`discover`: from data to the simplest model that it supports."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.data.remarks import Remarks
from koopcore.errors import (
    InputError,
    require_choice,
)
from koopcore.fitting.agreement import agreed
from koopcore.fitting.measurements import as_measured
from koopcore.models.additions import ADDITIONS
from koopcore.models.additions.season import Season
from koopcore.models.catalogue import MODELS
from koopcore.models.model import Model
from koopcore.models.parameter import Interval
from koopcore.numerics import small_matrices
from koopcore.operators.joint import joint_summary
from koopcore.operators.pairs import count_pairs, excerpt
from koopcore.parallel import Progress
from koopcore.selection.discovery.budget import Budget
from koopcore.selection.discovery.changes import Choices
from koopcore.selection.discovery.diffusions import forms_for
from koopcore.selection.discovery.library import library_for
from koopcore.selection.discovery.result import Discovery, searched
from koopcore.selection.discovery.search import Search, Watch

MIN_PAIRS = 20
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
    effort: float = 1.0,
    seconds: float | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    watch: Watch | None = None,
) -> Discovery:
    """Search for the drift's terms, the diffusion's form and the additions together.

    `terms` replaces the library: monomials to degree 5 (3 for several variables), and sines and
    cosines for angles. `additions` are those that may be tried; all, unless given. A season is
    tried only with a `period`, which is a year for data timed in years. `wrap` declares angles,
    as in `Dataset`.

    The search ends when no change helps, or after `effort` times the usual amount of work, which
    is the same on every machine. `seconds` sets a time limit in place of that. Fits that are made
    together run on `executor`, if given. `watch(candidate)` is called with each new best, and
    `progress(done, total)` often. If either raises `StopIteration`, the best so far is the answer.
    """
    data = data if isinstance(data, Dataset) else Dataset(data)
    alias = (data.variables or ("x",))[0]
    if wrap:
        zeros = dict.fromkeys(data.variables or ("x",), "0")
        data = agreed(data, Model(zeros, dict.fromkeys(zeros, "1"), wrap=wrap))[0]
    whole = _complete(data)
    summary = joint_summary(part_to_search(whole))
    library = library_for(summary, terms, alias)
    if library.inputs:  # One with missing rows is refused now, and not by every candidate.
        zeros = dict.fromkeys(whole.variables, "0")
        pushed = zeros | {whole.variables[0]: " + ".join(library.inputs)}
        as_measured(whole, Model(pushed, dict.fromkeys(zeros, "1"), inputs=library.inputs))
    extents = zip(whole.values.min(axis=0).tolist(), whole.values.max(axis=0).tolist(), strict=True)
    forms = [
        list(forms_for(summary, i, library.near_origin[i], extent))
        for i, extent in enumerate(extents)
    ]
    allowed = _allowed(additions)
    period = period_for(whole, period, asked=additions is not None and "season" in allowed)
    choices = Choices(summary, library, forms, allowed, period)
    search = Search(choices, {}, Budget(effort, seconds, summary, len(data)), executor)
    return searched(data, search, progress, watch)


def part_to_search(data: Dataset) -> Dataset:
    """All of it or stretches, less any repeated readings, which only some models would score."""
    if data.repeats:
        line = replace(data.timeline(), repeats=None)
        data = Dataset.from_timeline(line, Remarks(), columns=data.columns)
    return excerpt(data, _MOST_PAIRS[len(data.variables)])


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


def period_for(data: Dataset, given: float | None, asked: bool = False) -> float | None:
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
