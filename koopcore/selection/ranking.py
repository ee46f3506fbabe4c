"""Rank models on one data set by AIC and BIC."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from koopcore.data.dataset import Dataset
from koopcore.data.remarks import Remarks
from koopcore.errors import InputError, require_count
from koopcore.fitting.agreement import agreed, within_domain
from koopcore.fitting.methods import estimate_afresh, settings_for
from koopcore.fitting.reference import is_gaussian
from koopcore.models.catalogue import CATALOGUE, as_model
from koopcore.models.model import Model
from koopcore.notation import listing
from koopcore.numerics import small_matrices
from koopcore.operators.pairs import count_pairs, excerpt
from koopcore.operators.summary import enough_pairs, summarise
from koopcore.parallel import Progress, gathered

# Kass and Raftery (1995) call a BIC difference over 6 strong evidence.
DECISIVE = 6.0
# With an idle addition a model is the plain one again, which should not lose by rounding.
_TIE = 0.01


@dataclass(frozen=True)
class Candidate:
    """A model that cannot apply has NaN scores, and `remark` says why. `unused` counts the
    parameters that are held, such as those of an addition that the data did not need."""

    model: Model
    remark: str
    params: dict[str, float] = field(default_factory=dict)
    log_likelihood: float = math.nan
    aic: float = math.nan
    bic: float = math.nan
    unused: int = 0


@dataclass(frozen=True)
class Ranking:
    """Candidates from the lowest BIC up, all scored on the same `pairs` of the `total`."""

    candidates: list[Candidate]
    pairs: int
    total: int

    def table(self) -> pd.DataFrame:
        columns = ("log_likelihood", "aic", "bic", "remark")
        return pd.DataFrame(
            {"model": entry.model.name, "title": entry.model.title}
            | {"parameters": len(entry.model.parameters) - entry.unused}
            | {column: getattr(entry, column) for column in columns}
            for entry in self.candidates
        )

    def verdict(self, model: Model) -> str:
        """Where `model` stands, in a sentence."""
        best = self.candidates[0]
        asked = next(entry for entry in self.candidates if entry.model == model)
        if math.isnan(asked.bic):
            return f"{model.title} could not be scored. {asked.remark}"
        if asked is not best and asked.bic - best.bic > DECISIVE:
            return (
                f"{best.model.title} describes this data clearly better than {model.title}, "
                f"by {asked.bic - best.bic:,.0f} in BIC."
            )
        rivals = [c for c in self.candidates if c is not asked and c.bic - best.bic <= DECISIVE]
        if rivals:
            return f"No model clearly beats {model.title}; {rivals[0].model.title} does as well."
        return f"{model.title} ranks first, clearly ahead of every other model tried."


def rank_models(
    data: Dataset,
    models: Iterable[Model | str] | None = None,
    *,
    extra: Model | None = None,
    most_pairs: int = 50_000,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Ranking:
    """Fit `models` (the catalogue, unless given) and `extra` by maximum likelihood.

    Every score is a density of the same values in the same units, and of one kind, so they compare:
    the exact likelihood if every model has a quick one, and otherwise the quasi-likelihood.
    A record with over `most_pairs` pairs is scored on that many, in stretches spread over it.
    For several variables the catalogue is the systems of that size, and a system whose variables
    have other names takes the data's in order.
    """
    most_pairs = require_count("most_pairs", most_pairs, 1)
    given = [*map(as_model, () if models is None else models), *([extra] if extra else [])]
    data = _scored_part(data, given)
    width = len(data.columns)
    known = [
        each for each in CATALOGUE.values() if len(each.variables) == width and not each.observe
    ]
    chosen = dict.fromkeys([*(known if models is None else ()), *given])
    if not chosen:
        raise InputError(
            f"There is no model of {width} variables to rank. Give your own as models."
        )
    candidates, usable = [], []
    for model in chosen:
        try:
            # A value on the edge of one model's domain is left out for all, so that scores compare.
            named = _for_model(data, model)
            if (inside := within_domain(named, model)) is not named:
                data = _renamed(inside, data.variables) if data.variables else inside
            usable.append(model)
        except InputError as error:
            candidates.append(Candidate(model, str(error).split(", such as")[0].rstrip(".") + "."))
    total = enough_pairs(data, 1) if data.variables else summarise(data).count
    part = excerpt(data, most_pairs)
    # An exact likelihood and a Gaussian one of the same model can differ by more than any penalty.
    method = (
        "likelihood" if all(_has_quick_likelihood(part, model) for model in usable) else "quasi"
    )
    candidates += gathered(_score, [(part, model, method) for model in usable], executor, progress)
    candidates.sort(key=lambda each: np.nan_to_num(each.bic + _TIE * each.unused, nan=np.inf))
    return Ranking(candidates, count_pairs(part, 1), total)


def _scored_part(data: Dataset, models: list[Model]) -> Dataset:
    """The variables that the models speak of, at times that every one of them would use."""
    names, readables = data.variables, [set(model.readable) for model in models]
    if len(names) > 1 and readables and all(each <= set(names) for each in readables):
        names = tuple(name for name in names if name in set.union(*readables))
    if len(names) == 1 and not any(len(model.readable) > 1 for model in models):
        return data.only(*names, flat=True)
    if not names:
        return data
    data = data.only(*names)
    return data.only(*names, complete=np.isfinite(data.values).all(axis=1).mean() > 0.5)


def _renamed(data: Dataset, names: tuple[str, ...]) -> Dataset:
    columns = [replace(each, name=name) for each, name in zip(data.columns, names, strict=True)]
    return Dataset.from_timeline(data.timeline(), Remarks(), columns=columns)


def _for_model(data: Dataset, model: Model) -> Dataset:
    if set(data.variables) <= set(model.readable):
        return data
    if len(data.variables) != len(model.readable):
        raise InputError(
            f"It describes {listing(model.readable)}, and the scores are of "
            f"{listing(data.variables)} together."
        )
    spare = (name for name in model.readable if name not in data.variables)
    return _renamed(data, tuple(n if n in model.readable else next(spare) for n in data.variables))


def _has_quick_likelihood(data: Dataset, model: Model) -> bool:
    """The filter on a grid is exact too, but slow."""
    angle = any(column.wrap for column in data.columns)
    return not angle and (model.is_simple or is_gaussian(model.state_space()))


@small_matrices()
def _score(data: Dataset, model: Model, method: str) -> Candidate:
    try:
        named = _for_model(data, model)
        fitted, agreed_model = agreed(named, model)
        outcome = estimate_afresh(fitted, agreed_model, settings_for(agreed_model, method))
    except InputError as error:
        return Candidate(model, str(error))
    total, size = outcome.log_likelihood(across_gaps=False), int(outcome.fitted.sum())
    if not math.isfinite(total):
        return Candidate(model, "Its likelihood could not be computed on this data.")
    idle = [
        name
        for name in agreed_model.additions
        if name not in agreed_model.in_use(outcome.space.fixed)
    ]
    exact = method == "likelihood"
    pairing = zip(named.variables, data.variables, strict=True)
    remarks = {
        "Not converged, so its score may be too poor.": not outcome.optimum.converged,
        "A parameter is at a bound.": (
            outcome.space.at_bound(outcome.theta) & outcome.space.free
        ).any(),
        "Its grid is coarse, so its score is approximate.": exact and not outcome.unsettled <= 0.5,
        "By quasi-likelihood, as all are here.": not exact,
        f"It has no need of {' or '.join(idle)}.": idle,
        f"With {', '.join(f'{a} = {b}' for a, b in pairing if a != b)}.": named is not data,
    }
    return Candidate(
        model,
        " ".join(remark for remark, applies in remarks.items() if applies),
        model.named(outcome.theta),
        total,
        2 * size - 2 * total,
        size * math.log(count_pairs(data, 1)) - 2 * total,
        len(model.parameters) - size,
    )
