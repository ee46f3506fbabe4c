"""The test for a break at an unknown date: the largest score statistic over all dates.

Its law is not χ², and on a record of few relaxation times it is far from Andrews' (1993) limit too.
So it is set against the same statistic on records simulated from the constant fit.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse

from koopcore.data.dataset import Dataset
from koopcore.dynamics.replicas import simulate_like
from koopcore.errors import InputError
from koopcore.estimation.uncertainty.constancy import SIGNIFICANCE
from koopcore.estimation.uncertainty.reversion import Reversion
from koopcore.fitting.result import FitResult, filter_of, space_of
from koopcore.fitting.steps import FEWEST_BESIDE
from koopcore.likelihood.filter import Filter
from koopcore.likelihood.readings import Readings
from koopcore.parallel import Progress

REPLICATES = 199
# A longer record is simulated only in part. That has fewer relaxations, so it errs toward "no".
_MOST_SIMULATED = 20_000
_MOST_DATES = 200
# The share of the readings that each side of a break must have.
_LEAST_SHARE = 0.05
# Scores are differences over this share of a standard error.
_DIFFERENCE = 1e-4


def break_test(
    constant: FitResult, names: Sequence[str], seed: int, progress: Progress | None
) -> tuple[float, float]:
    """The p-value of a step in these parameters, and its likeliest date.

    The simulation stops once the answer can only be no (Besag and Clifford, 1991).
    """
    model, theta, filter_ = constant.model, constant.theta, filter_of(constant)
    space = space_of(constant)
    errors = np.array([*constant.stderr.values()])
    sizes = np.where(errors > 0, errors, np.where(theta == 0, 1, np.abs(theta)) / 10)
    steps = _DIFFERENCE * sizes * np.where(theta + _DIFFERENCE * sizes < space.high, 1, -1)
    changes, tested = np.diag(steps)[space.free], space.among(names)[space.free]
    observed, date = _largest_score(filter_, theta, changes, tested)
    if not np.isfinite(observed):
        raise InputError("The constant fit cannot predict every value. Look for outliers.")

    # A short record overstates the rate, and a quicker model wanders less.
    truth = Reversion(constant.data, space, theta, constant.covariance).debiased()[0]
    like, tried, exceeded = constant.data.head(_MOST_SIMULATED), 0, 0
    enough = round(SIGNIFICANCE * (REPLICATES + 1))
    for k, stream in enumerate(np.random.SeedSequence(seed).spawn(2 * REPLICATES)):
        with suppress(InputError):
            readings = _readings(simulate_like(like, model, truth, stream), filter_)
            statistic = _largest_score(filter_.reading(readings), truth, changes, tested)[0]
            tried += np.isfinite(statistic)
            exceeded += statistic >= observed
        if progress:
            progress(min(k + 1, REPLICATES - 1), REPLICATES)
        if exceeded == enough or tried == REPLICATES:
            return float((exceeded + 1) / (tried + 1)), date
    raise InputError(
        "Paths simulated from the constant fit run away, so there is nothing to judge a break "
        "against. Choose a model whose drift pulls the state back."
    )


def _readings(data: Dataset, like: Filter) -> Readings:
    return Readings.in_turn(data.only(*like.readings.data.variables), like.space)


def _largest_score(
    filter_: Filter, theta: np.ndarray, changes: np.ndarray, tested: np.ndarray
) -> tuple[float, float]:
    """Rao's statistic for a step in the `tested` ones among the `changes` of θ, at its best date.

    The other scores are regressed out, so θ need not be this record's own estimate.
    """
    dates, counts, scores, information, products = _by_date(filter_, theta, changes)
    if not np.isfinite(information + products).all():
        return np.nan, np.nan
    # In coordinates in which the whole record's information is the identity.
    every = _whitener(information[-1])
    stepping = _whitener(information[-1] * np.outer(tested, tested))
    shared = stepping @ information @ every.T
    efficient = scores @ stepping.T - shared @ (every @ scores[-1])
    variances = stepping @ information @ stepping.T - shared @ shared.mT
    # Heavy tails make some scores larger than their information says, and are no sign of a break.
    excess, directions = np.linalg.eigh(stepping @ products @ stepping.T)
    efficient = efficient @ (directions / np.sqrt(np.maximum(excess, 1))) @ directions.T
    solved = np.linalg.pinv(variances, rcond=1e-9, hermitian=True) @ efficient[..., None]
    statistics = (efficient * solved[..., 0]).sum(axis=1)

    fewest = max(_LEAST_SHARE * counts[-1], FEWEST_BESIDE + tested.sum())
    allowed = np.minimum(counts, counts[-1] - counts) >= fewest
    if not allowed.any():
        raise InputError(
            f"The record is too short to show a break, which needs {fewest:.0f} steps on each "
            "side. Give a longer record."
        )
    best = np.flatnonzero(allowed)[statistics[allowed].argmax()]
    return float(statistics[best]), float(dates[best])


def _by_date(filter_: Filter, theta: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, ...]:
    """Rising dates; the count, the scores and the information of the readings up to each; and the
    products of all the scores."""
    readings, size = filter_.readings, len(changes)
    times = readings.data.model_time(readings.position)
    dates = np.unique(np.quantile(times, np.linspace(0, 1, _MOST_DATES), method="nearest"))
    period = dates.searchsorted(times)
    sums, products = np.zeros((len(dates), 1 + size + size**2)), np.zeros((size, size))
    for chunk in filter_.chunks(np.vstack([theta, theta + changes])):
        scores, effects = chunk.differences()
        count = len(chunk.rows)
        information = np.einsum("kim,kjm->ijm", effects, effects).reshape(-1, count)
        places = np.ones(count), period[chunk.rows], np.arange(count + 1)
        by_period = sparse.csc_array(places, shape=(len(dates), count))
        sums += by_period @ np.vstack([np.ones(count), scores, information]).T
        products += scores @ scores.T
    counts, scores, information = np.split(sums.cumsum(axis=0), [1, 1 + size], axis=1)
    return dates, counts[:, 0], scores, information.reshape(-1, size, size), products


def _whitener(information: np.ndarray) -> np.ndarray:
    """Less any direction that the data cannot see."""
    sizes = np.sqrt(information.diagonal())
    scales = 1 / np.where(sizes > 0, sizes, np.inf)
    values, vectors = np.linalg.eigh(information * np.outer(scales, scales))
    kept = values > 1e-9
    return (vectors[:, kept] / np.sqrt(values[kept])).T * scales
