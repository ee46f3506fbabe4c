"""Fit many seeded paths with several methods, and measure bias, error and coverage."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from koopcore.data.dataset import Dataset
from koopcore.data.preparation import prepare
from koopcore.dynamics.replicas import simulate_like
from koopcore.dynamics.simulation import simulate
from koopcore.errors import InputError, require_count
from koopcore.estimation.estimate import Settings
from koopcore.estimation.matching import matched_part
from koopcore.estimation.uncertainty.intervals import intervals
from koopcore.estimation.uncertainty.reversion import Reversion
from koopcore.fitting.agreement import agreed
from koopcore.fitting.methods import (
    estimate_afresh,
    prepare_search,
    reference_for,
    settings_on,
    without_others,
)
from koopcore.models.catalogue import as_model
from koopcore.models.model import Model
from koopcore.numerics import small_matrices
from koopcore.parallel import Progress, batches, completed
from koopcore.studies.truth import true_values

Methods = Iterable[str] | Mapping[str, Mapping[str, Any]]

_ARRAYS = ("estimates", "intervals", "seconds", "failures")


@dataclass(frozen=True)
class Study:
    """Arrays are indexed [replicate, method, parameter]; `intervals` are 95%, as (low, high).

    A failed fit is NaN in `estimates`, and has its reason in `failures`, which is otherwise "".
    A parameter with no true value, such as the size of jumps that never come, is NaN in `truth`.
    """

    model: Model
    truth: dict[str, float]
    methods: tuple[str, ...]
    estimates: np.ndarray
    intervals: np.ndarray
    seconds: np.ndarray
    failures: np.ndarray

    @property
    def misses(self) -> np.ndarray:
        """Where an interval exists and does not hold the truth."""
        truth = np.array(list(self.truth.values()))
        return (truth < self.intervals[..., 0]) | (self.intervals[..., 1] < truth)

    def extended(self, more: "Study") -> "Study":
        joined = (np.concatenate([getattr(self, name), getattr(more, name)]) for name in _ARRAYS)
        return Study(self.model, self.truth, self.methods, *joined)

    def first(self, count: int) -> "Study":
        return replace(self, **{name: getattr(self, name)[:count] for name in _ARRAYS})

    def table(self) -> pd.DataFrame:
        """One row per method and parameter. Each `_se` is the Monte Carlo error of its figure.

        Bias and RMSE are over the fits that succeeded, and coverage over those with an interval.
        """
        rows = []
        for m, method in enumerate(self.methods):
            failed = self.failures[:, m] != ""
            shared = {"fits": len(failed), "failures": int(failed.sum())}
            shared |= _mean("failure_rate", failed) | _mean("seconds", self.seconds[:, m])
            for p, (name, truth) in enumerate(self.truth.items()):
                errors = self.estimates[~failed, m, p] - truth
                square, square_se = _mean("", errors**2).values()
                has_interval = ~np.isnan(self.intervals[:, m, p, 0] - truth)
                rows.append(
                    {"method": method, "parameter": name, "truth": truth}
                    | _mean("bias", errors)
                    | {"rmse": square**0.5, "rmse_se": square and square_se / (2 * square**0.5)}
                    | _mean("coverage", ~self.misses[has_interval, m, p])
                    | shared
                )
        return pd.DataFrame(rows)


def _mean(name: str, values: np.ndarray) -> dict[str, Any]:
    values = values[~np.isnan(values)]
    with np.errstate(all="ignore"):
        error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
        return {name: values.mean() if len(values) else np.nan, f"{name}_se": error}


def monte_carlo(
    model: Model | str,
    params: Mapping[str, float] | None = None,
    methods: Methods = ("quasi", "frobenius", "euler"),
    *,
    dt: float | None = None,
    steps: int = 500,
    replicates: int = 100,
    seed: int = 0,
    first: int = 0,
    limit: float = np.inf,
    executor: Executor | None = None,
    progress: Progress | None = None,
    hidden: Iterable[str] = (),
    generator: Model | str | None = None,
    thin: int = 1,
    like: Dataset | None = None,
    **simulation: Any,
) -> Study:
    """Simulate `replicates` data sets and fit each with every method.

    `methods` lists names, or maps labels to options for `fit`, `debias` among them. Replicate k
    depends only on `seed` and k, so the executor makes no difference, and a study can go on from
    replicate `first`.
    A fit fails if it raises, does not converge, or has some |estimate| over `limit`. The
    variables named as `hidden` are kept from the fits. Other keywords go to `simulate`. By default
    the work is spread over the cores.

    `generator` simulates in place of `model`, and `params` are then its own. It may differ only in
    its additions. With `thin`, each of the `steps` spans that many steps of the simulation.

    Data sets `like` a given one have its times, gaps and inputs, in place of `dt` and `steps`.
    """
    model = as_model(model)
    generator = model if generator is None else as_model(generator)
    if generator.without() != model.without():
        raise InputError(
            f"{generator.title} has no true values for the parameters of {model.title}. "
            "Give a generator that differs from the model only in its additions."
        )
    params = generator.named(generator.vector(generator.example if params is None else params))
    if not isinstance(methods, Mapping):
        names = [methods] if isinstance(methods, str) else methods
        methods = {name: {"method": name} for name in names}
    if not methods:
        raise InputError("The study has no methods. Name at least one, such as quasi.")
    seen = tuple(name for name in model.readable if name not in set(hidden))
    settings = [_plan(seen, model, **options) for options in methods.values()]
    replicates, first = require_count("replicates", replicates, 1), require_count("first", first, 0)
    seed, steps = require_count("The seed", seed, 0), require_count("steps", steps, 1)
    thin = require_count("thin", thin, 1)
    # Bad options are the caller's to hear about, not a thousand failed fits.
    if like is None:
        simulate(generator, params, dt, 1, seed, **simulation)
        draw = partial(simulate, generator, params, dt, steps * thin, **simulation)
    elif simulation or thin > 1:
        raise InputError("A study like a data set takes its whole design from it. Give only like.")
    else:
        like, steps = agreed(like, generator)[0], len(like)
        draw = partial(simulate_like, like, generator, generator.vector(params))
    known = true_values(model, generator, params, simulation.get("noise", 0.0))
    truth = dict.fromkeys(model.parameters, np.nan) | known

    groups = batches(range(first, first + replicates), steps * thin)
    tasks = [(draw, thin, seen, model, settings, seed, limit, batch) for batch in groups]
    outcomes: dict[int, list[list[_Outcome]]] = {}
    for index, future in completed(_run_batch, tasks, executor, progress):
        try:
            outcomes[index] = future.result()
        except Exception as error:  # A batch that cannot be run costs no other.
            outcomes[index] = [[_failure(model.parameters, error)] * len(settings)] * len(
                groups[index]
            )
    rows = [row for index in sorted(outcomes) for row in outcomes[index]]
    columns = (np.array([[outcome[k] for outcome in row] for row in rows]) for k in range(4))
    return Study(model, truth, tuple(methods), *columns)


_Outcome = tuple[np.ndarray, np.ndarray, float, str]


def _plan(
    seen: Sequence[str], model: Model, debias: bool = False, **options: Any
) -> tuple[Settings, bool]:
    return settings_on(seen, model, **options), bool(debias)


def _failure(names: Sequence[str], reason: object, seconds: float = np.nan) -> _Outcome:
    size = len(names)
    return np.full(size, np.nan), np.full((size, 2), np.nan), seconds, str(reason) or repr(reason)


def _run_batch(
    draw: Callable[..., Dataset],
    thin: int,
    seen: tuple[str, ...],
    model: Model,
    settings: Sequence[tuple[Settings, bool]],
    seed: int,
    limit: float,
    batch: range,
) -> list[list[_Outcome]]:
    rows = []
    for replicate in batch:
        try:
            data = draw(seed=np.random.SeedSequence(seed, spawn_key=(replicate,)))
        except InputError as error:
            rows.append([_failure(model.parameters, error)] * len(settings))
            continue
        data = prepare(data, thin=thin) if thin > 1 else data
        data = data.only(*seen) if data.variables else data
        preparations: dict[Settings, float] = {}
        rows.append([_run_fit(data, model, *each, limit, preparations) for each in settings])
    return rows


def _run_fit(
    data: Dataset,
    model: Model,
    settings: Settings,
    debias: bool,
    limit: float,
    preparations: dict[Settings, float],
) -> _Outcome:
    """Methods share the summary and the start, and each is charged the time that they took."""
    names = model.parameters
    try:
        began = time.perf_counter()
        model = matched_part(model, settings.delays) if settings.method.kind else model
        (data, model), settings = agreed(data, model), without_others(settings, model)
        prepare_search(data, model, settings)
        prepared = time.perf_counter()
        shared = preparations.setdefault(reference_for(settings), prepared - began)
        fitted = estimate_afresh(data, model, settings)
        covariance = fitted.uncertainty.without(fitted.idle & fitted.space.among(names)).covariance
        profiles = fitted.survey.profiles
        seconds = shared + time.perf_counter() - prepared
    except Exception as error:
        return _failure(names, error)
    if not fitted.optimum.converged:
        return _failure(names, "Not converged.", seconds)
    if np.abs(fitted.theta).max() > limit:
        return _failure(names, f"An estimate is larger than {limit:g}.", seconds)
    theta = fitted.theta
    if debias:
        with small_matrices():
            theta = Reversion(data, fitted.space, theta, covariance).debiased()[0]
    ends = intervals(data, fitted.space, fitted.theta, covariance, 0.95, fitted.on_basis, profiles)
    # An operator fit has no estimate of an addition that it ignores.
    whole = np.full((len(names), 3), np.nan)
    whole[np.isin(names, model.parameters)] = np.column_stack([theta, ends])
    return whole[:, 0], whole[:, 1:], seconds, ""
