"""Rank models on one data set by AIC and BIC."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import cast

import numpy as np
import pandas as pd

from koopcore.data.dataset import Dataset
from koopcore.errors import InputError
from koopcore.estimation.agreement import within_domain
from koopcore.estimation.likelihood import Likelihood
from koopcore.estimation.methods import estimate_afresh, settings_for
from koopcore.models.catalogue import MODELS, as_model
from koopcore.models.model import Model
from koopcore.numerics import small_matrices
from koopcore.operators.pairs import count_pairs, excerpt
from koopcore.operators.summary import summarise
from koopcore.parallel import Progress, gathered

# Kass and Raftery (1995) call a BIC difference over 6 strong evidence.
DECISIVE = 6.0


@dataclass(frozen=True)
class Candidate:
    """A model that cannot apply has NaN scores, and `remark` says why."""

    model: Model
    remark: str
    params: dict[str, float] = field(default_factory=dict)
    log_likelihood: float = math.nan
    aic: float = math.nan
    bic: float = math.nan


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
            | {"parameters": len(entry.model.parameters)}
            | {column: getattr(entry, column) for column in columns}
            for entry in self.candidates
        )

    def verdict(self, model: Model) -> str:
        """Where `model` stands, in a sentence."""
        best = self.candidates[0]
        own = next(entry for entry in self.candidates if entry.model == model)
        if math.isnan(own.bic):
            return f"{model.title} could not be scored. {own.remark}"
        if own is not best and own.bic - best.bic > DECISIVE:
            return (
                f"{best.model.title} describes this data clearly better than {model.title}, "
                f"by {own.bic - best.bic:,.0f} in BIC."
            )
        rivals = [c for c in self.candidates if c is not own and c.bic - best.bic <= DECISIVE]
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

    Every likelihood is a density of the same values in the same units, so the scores compare.
    A record with over `most_pairs` pairs is scored on that many, in stretches spread over it.
    """
    chosen = [*map(as_model, MODELS if models is None else models), *([extra] if extra else [])]
    candidates, usable = [], []
    for model in dict.fromkeys(chosen):
        try:
            # A value on the edge of one model's domain is left out for all, so that scores compare.
            data = within_domain(data, model)
            usable.append(model)
        except InputError as error:
            candidates.append(Candidate(model, str(error).split(", such as")[0] + "."))
    summary, part = summarise(data), excerpt(data, most_pairs)
    candidates += gathered(_score, [(part, model) for model in usable], executor, progress)
    candidates.sort(key=lambda entry: np.nan_to_num(entry.bic, nan=np.inf))
    return Ranking(candidates, count_pairs(part, 1), summary.count)


@small_matrices()
def _score(data: Dataset, model: Model) -> Candidate:
    try:
        found = estimate_afresh(data, model, settings_for(model, "likelihood"))
    except InputError as error:
        return Candidate(model, str(error))
    total, size = cast(Likelihood, found.objective).total(found.theta), len(model.parameters)
    if not math.isfinite(total):
        return Candidate(model, "Its likelihood could not be computed on this data.")
    remarks = {
        "Not converged, so its score may be too poor.": not found.optimum.converged,
        "A parameter is at a bound.": found.space.at_bound(found.theta).any(),
        "Its grid is coarse, so its score is approximate.": not found.unsettled <= 0.5,
    }
    return Candidate(
        model,
        " ".join(remark for remark, applies in remarks.items() if applies),
        model.named(found.theta),
        total,
        2 * size - 2 * total,
        size * math.log(found.count) - 2 * total,
    )
