"""Scores for bases that need no model: of one, against N for every family, and over N and J."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from koopcore.analysis.projection import Projection
from koopcore.data.dataset import Dataset
from koopcore.errors import InputError, require_count
from koopcore.fitting.methods import usual_n
from koopcore.numerics import small_matrices
from koopcore.operators.basis import BASES, BasisChoice
from koopcore.operators.blocks import require_blocks
from koopcore.operators.delays import MAX_DELAYS, state_of
from koopcore.operators.vamp import FOLDS, ModeScores, Score, mode_scores
from koopcore.parallel import Progress


def score_basis(
    data: Dataset,
    basis: str = "rbf",
    n: int | None = None,
    j: int | None = None,
    lag: int = 1,
    delays: int = 0,
    *,
    width: float = 1.0,
    placement: str = "even",
    centres: Sequence[float] | Sequence[Sequence[float]] | None = None,
) -> Score:
    """VAMP-2 of the basis that `fit` would use, on all the data and on five held-out blocks.

    It sums the `j` largest squared singular values, or all, of which the constant's is the first.
    """
    data = data if isinstance(data, Dataset) else Dataset(data)
    lag, delays = require_count("The lag", lag, 1), require_count("delays", delays, 0, MAX_DELAYS)
    size = usual_n(len(data.columns), delays) if n is None else n
    choice = BasisChoice(basis, size, width, placement, centres=centres).agreeing(n)
    j = None if j is None else require_count("J, which cannot exceed N,", j, 1, choice.n)
    return score_of(Projection(state_of(data, delays, lag), lag, delays, choice, j))


@small_matrices()
def _by_mode(projection: Projection) -> ModeScores:
    return mode_scores(projection.state, projection.lag, projection.operators)


def score_of(projection: Projection) -> Score:
    return _by_mode(projection).keeping(projection.j)


@dataclass(frozen=True)
class ScoreCurves:
    """By family, scores at each of the `ns`: arrays (3, ns) of train, test and its standard error.

    They are NaN where the family has no such basis.
    """

    ns: np.ndarray
    families: Mapping[str, np.ndarray]

    def family_at(self, n: int, score: float) -> str:
        """The one whose held-out score at N is nearest to this."""
        held_out = np.array([curve[1, self.ns == n][0] for curve in self.families.values()])
        return list(self.families)[int(np.nanargmin(np.abs(held_out - score)))]

    def best(self) -> tuple[str, int]:
        """The family and the least N whose held-out score is within one error of the highest."""
        scores = np.array(list(self.families.values()))
        _, test, errors = scores.swapaxes(0, 1)
        top = np.unravel_index(np.nanargmax(test), test.shape)
        column = int(np.argmax((test >= test[top] - errors[top]).any(axis=0)))
        return list(self.families)[int(np.nanargmax(test[:, column]))], int(self.ns[column])


def score_curves(
    projection: Projection,
    ns: Iterable[int],
    families: Iterable[str] = BASES,
    progress: Progress | None = None,
) -> ScoreCurves:
    """With the projection's own J, width and placement."""
    require_blocks(projection.state, projection.lag, FOLDS, "a held-out score")
    sizes, chosen = list(ns), projection.choice
    curves = {family: np.full((3, len(sizes)), np.nan) for family in families}
    for done, (k, family) in enumerate(((k, f) for k in range(len(sizes)) for f in curves), 1):
        with suppress(InputError):
            choice = BasisChoice(family, sizes[k], chosen.width, chosen.placement)
            score = score_of(replace(projection, choice=choice))
            curves[family][:, k] = score.train, score.test, score.stderr
        if progress:
            progress(done, len(sizes) * len(curves))
    if np.isnan(list(curves.values())).all():
        score_of(projection)  # It says why.
    return ScoreCurves(np.array(sizes), curves)


@dataclass(frozen=True)
class ScoreMap:
    """`scores[i, k]` is the held-out score at N = `sizes[i]` and J = `sizes[k]`; NaN if J > N."""

    sizes: np.ndarray
    scores: np.ndarray


def score_map(projection: Projection, largest: int, progress: Progress | None = None) -> ScoreMap:
    require_blocks(projection.state, projection.lag, FOLDS, "a held-out score")
    sizes = list(range(2, largest + 1))
    scores = np.full((len(sizes), len(sizes)), np.nan)
    for i, n in enumerate(sizes):
        with suppress(InputError):
            by_mode = _by_mode(replace(projection, choice=projection.choice.resized(n)))
            # At its top J follows N, and so takes in a constant that the functions lack.
            scores[i, : i + 1] = [by_mode.keeping(j).test for j in (*sizes[:i], None)]
        if progress:
            progress(i + 1, len(sizes))
    return ScoreMap(np.array(sizes), scores)
