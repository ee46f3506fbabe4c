"""Checks of a fitted model against its data: residuals, stationary density, drift and diffusion."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from scipy.special import kolmogorov, ndtr, ndtri

from koopcore.analysis.expected import expected_moves
from koopcore.analysis.long_run import long_run_density
from koopcore.analysis.plane import states_of
from koopcore.data.dataset import Dataset
from koopcore.data.inputs import sliced
from koopcore.diagnostics.inputs import InputLink, links_of
from koopcore.diagnostics.residuals import Shape, shape
from koopcore.dynamics.lamperti import Mesh
from koopcore.dynamics.replicas import simulate_like
from koopcore.errors import InputError, require_choice
from koopcore.estimation.uncertainty.autocorrelation import Memory, memory
from koopcore.fitting.result import FitResult, likelihood_behind, reference_of, space_of
from koopcore.likelihood.exact import normal_scores
from koopcore.likelihood.predictions import LARGEST_SCORE
from koopcore.likelihood.summed.ladder import QuasiEstimate
from koopcore.models.additions.season import Season
from koopcore.models.compiled import confined
from koopcore.notation import listing, number
from koopcore.numerics import small_matrices
from koopcore.operators.pairs import scattered
from koopcore.parallel import Progress

_MOST_REPLAYED = 20_000
# By the code of a warning: what speaks against a model, and what keeps the checks from speaking.
_FAULTS = {
    "wrong-fixed": "a parameter is fixed at a value that the data rules out",
    "autocorrelated": "the residuals remember their past",
    "follows-input": "the residuals follow a measured input",
    "wraps": "the values wrap like an angle",
    "trend": "the record has a trend that it cannot follow",
    "clustered": "the noise comes in calm and wild spells",
    "wrong-law": "the moves are more extreme or lopsided than it allows",
    "wrong-diffusion": "the noise varies with x in another way",
    "wrong-drift": "the drift has another shape",
}
_LIMITS = {
    "not-converged": "the fit has not converged",
    "ignored": "the operator fit ignores its additions, so the residuals were not checked",
    "unchecked": "the residuals could not be computed",
    "at-bound": "a parameter is at a bound",
    "few-pairs": "there are too few points to test it",
    "coarse": "the sampling is too coarse to show the dynamics",
    "no-reversion": "the record shows no mean reversion",
    "few-relaxations": "the record is too short to test the drift",
}


@dataclass(frozen=True)
class ResidualCheck:
    """`scores` are N(0, 1) and independent if the model is right. The p-values run a little high,
    because the parameters were fitted to the same data. `clustering` is the memory of |score|.

    Several variables have a column each, given those before it, and NaN where a value is missing.
    Each test is then that of the variable which does worst.
    """

    scores: np.ndarray
    memory: Memory
    shape: Shape
    ks_p_value: float
    clustering: Memory

    def quantiles(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """The normal law's and the pooled scores': all in the tails, and up to `most` a side."""
        ordered = np.sort(self.scores[~np.isnan(self.scores)])
        lower = np.unique(np.geomspace(1, len(ordered) / 2, most).astype(int)) - 1
        rank = np.union1d(lower, len(ordered) - 1 - lower)
        return ndtri((rank + 0.5) / len(ordered)), ordered[rank]

    def about_shape(self) -> str:
        shape = self.shape
        return (
            f"Skewness {shape.skewness:z.2f}, excess kurtosis {shape.kurtosis:z.2f}. "
            f"Jarque–Bera {_p(shape.p_value)}; Kolmogorov–Smirnov {_p(self.ks_p_value)}."
        )

    def about_memory(self) -> str:
        test = f"Ljung–Box {_p(self.memory.p_value)}, on {len(self.scores):,} residuals."
        if self.memory.significant and not self.memory.doubtful:
            return f"The memory is real, but too small to matter: {test}"
        return test

    def about_clustering(self) -> str:
        verdict = "No clustering"
        if self.clustering.doubtful:
            verdict = "Large moves follow large moves"
        elif self.clustering.significant:
            verdict = "The clustering is real, but too small to matter"
        return f"{verdict}: Ljung–Box {_p(self.clustering.p_value)}, on the sizes of the residuals."


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {number(value, value)}"


@small_matrices()
def check_residuals(result: FitResult) -> ResidualCheck:
    """Pass each pair through the fitted transition law; on a long record, 16,000 of them."""
    space = space_of(result)
    pairs, lag = space.summary.sample, space.summary.lag
    if space.is_simple:
        quantiles, position = space.summary.extent.quantiles, pairs.position
        rows = normal_scores(result.model, result.theta, quantiles, pairs)[None]
    else:
        position, rows, *_ = likelihood_behind(result).normal_scores(result.theta)
        rows = np.clip(rows, -LARGEST_SCORE, LARGEST_SCORE)
    known = ~np.isnan(rows) | (len(rows) == 1)
    series = [
        (row[has], position[has]) for row, has in zip(rows, known, strict=True) if has.sum() > 3
    ]
    if not (series and all(np.isfinite(row).all() and row.std() > 0 for row, _ in series)):
        raise InputError(
            "The fitted model gives some moves no probability at all. Try another model."
        )

    def worst(tests: Iterable[Any]) -> Any:
        weakest = min(tests, key=lambda test: (not test.doubtful, test.p_value))
        return replace(weakest, p_value=min(weakest.p_value * len(series), 1.0))

    # Kolmogorov and Smirnov's test, without the half second that scipy.stats takes to import.
    uniform = np.sort(ndtr(np.concatenate([row[::lag] for row, _ in series])))
    size = len(uniform)
    gap = np.abs(uniform - (np.arange(size) + 0.5) / size).max() + 0.5 / size
    return ResidualCheck(
        rows[0] if len(rows) == 1 else rows.T,
        worst(memory(row, at, lag) for row, at in series),
        worst(shape(row, lag) for row, _ in series),
        float(kolmogorov(gap * np.sqrt(size))),
        worst(memory(np.abs(row), at, lag) for row, at in series),
    )


@small_matrices()
def check_inputs(result: FitResult) -> list[InputLink]:
    """How closely the quasi fit's residuals follow each of the data's inputs, strongest first."""
    return links_of(result.data, reference_of(result))


@dataclass(frozen=True)
class Histogram:
    edges: np.ndarray
    density: np.ndarray


def histogram(data: Dataset, column: int = 0) -> Histogram:
    def count() -> Histogram:
        values = data.values.reshape(len(data), -1)[:, column]
        values = values[~np.isnan(values)] if data.variables else values
        low, high = data.columns[column].wrap or (values.min(), values.max())
        bins = int(np.clip(np.sqrt(len(values)), 8, 60))
        pad = max(1e-12 * abs(high), 1e-300)
        counts, edges = np.histogram(values, bins, (low - pad, high + pad))
        return Histogram(edges, counts / len(values) / np.diff(edges))

    return data.memo.get(("histogram", column), count)


def _observed(result: FitResult, variable: str | None) -> tuple[str, int]:
    """A variable that the data has, the first unless named, and its column."""
    seen = tuple(result.data.seen_as(result.model.readable))
    if variable is None:
        return seen[0], 0
    require_choice("variable", variable, (*result.model.readable, *result.model.variables))
    if variable not in seen:
        raise InputError(
            f"The data lacks {variable}, so there is nothing to check it against. "
            f"Choose from: {', '.join(seen)}."
        )
    return variable, seen.index(variable)


@dataclass(frozen=True)
class DensityCheck:
    """`density` at `x` is None if the fitted model has no stationary law or, where that is
    `simulated`, does not settle into one. `column` is the data's."""

    histogram: Histogram
    x: np.ndarray
    density: np.ndarray | None
    column: int = 0
    simulated: bool = False


@small_matrices()
def check_density(result: FitResult, variable: str | None = None) -> DensityCheck:
    """The data's histogram, and the density exp(∫ 2a / b²) / b² if its integral is finite.

    Beyond the simple models it is that of the readings of `variable`, from a seeded simulation.
    """
    name, column = _observed(result, variable)
    if not space_of(result).is_simple:
        counts = histogram(result.data, column)
        x, density = long_run_density(result, name, counts.edges[0], counts.edges[-1])
        return DensityCheck(counts, x, density, column, True)
    model, extent = result.model, space_of(result).summary.extent
    mesh = Mesh(extent.quantiles, model.domain)
    drift, variance = model.coefficients(mesh.x, result.theta)
    size = len(mesh.s)
    log_density = mesh.integral(2 * drift / variance)[0] - np.log(variance[:size])
    defined = np.isfinite(log_density)
    x, s, log_density = mesh.x[:size][defined], mesh.s[defined], log_density[defined]
    missing = DensityCheck(histogram(result.data), x, None)
    if not defined[mesh.first : mesh.last + 1].all():
        return missing
    log_mass = log_density + np.log(mesh.stretch[:size][defined])
    mass = np.exp(log_mass - log_mass.max())
    total = np.trapezoid(mass, s)
    if max(mass[0], mass[-1]) > 1e-3 * total:
        return missing
    near = (extent.low - extent.sd / 2 <= x) & (x <= extent.high + extent.sd / 2)
    density = np.exp(log_density[near] - log_mass.max()) / total
    return DensityCheck(missing.histogram, x[near], density)


@dataclass(frozen=True)
class Binned:
    """An estimate from the data alone, its standard error, and the same under the model."""

    observed: np.ndarray
    error: np.ndarray
    model: np.ndarray


@dataclass(frozen=True)
class CoefficientCheck:
    x: np.ndarray
    drift: Binned
    diffusion: Binned
    column: int = 0


@small_matrices()
def check_coefficients(result: FitResult, variable: str | None = None) -> CoefficientCheck:
    """Drift as mean move / t and diffusion as its standard deviation / √t, in bins of x.

    Over a finite step these are not a and b. So the model's own mean and variance over the same
    steps are put through the same bins, and like is compared with like. For a system, x is
    `variable`, the first unless named.
    """
    name, column = _observed(result, variable)
    if space_of(result).is_simple:
        reference = cast(QuasiEstimate, reference_of(result)).objective
        moves, lag = reference.increments, reference.space.summary.lag
        pull, spread = reference.predict(result.theta)[0]
    else:
        (moves, pull, spread), lag = expected_moves(result, name), 1
    label = moves.bins(int(np.clip(np.sqrt(moves.count / lag) / 3, 3, 24)))
    mass = np.bincount(label, moves.sums[0])

    def average(sums: np.ndarray) -> np.ndarray:
        return np.bincount(label, sums) / mass

    step, count = average(moves.sums[0] * moves.step), mass * moves.count / lag
    mean = average(moves.sums[1])
    central = moves.about(mean[label])
    variance = np.maximum(average(central[2]), 1e-300)
    variance_error = np.sqrt(np.maximum(average(central[4]) - variance**2, 0) / count)

    model_mean = average(moves.sums[0] * pull)
    model_variance = average(moves.sums[0] * (spread + (pull - model_mean[label]) ** 2))
    return CoefficientCheck(
        moves.x.min() + average(moves.sums[0] * (moves.x - moves.x.min())),
        Binned(mean / step, np.sqrt(variance / count) / step, model_mean / step),
        Binned(
            np.sqrt(variance / step),
            variance_error / (2 * np.sqrt(variance * step)),
            np.sqrt(model_variance / step),
        ),
        column,
    )


@small_matrices()
def curves(
    result: FitResult, params: dict[str, float] | None = None, variable: str | None = None
) -> np.ndarray:
    """Rows x, a(x) and |b(x)| over the data's range, for the fit or for other `params`.

    Where they depend on t or on other variables, a and b² are means over the data, in bins of x.
    """
    model, theta = result.model, theta_of(result, params)
    require_choice("variable", variable := variable or model.variables[0], model.variables)
    if model.is_system or model.observe:
        states = states_of(result).only(*model.variables, complete=True)
        i = model.variables.index(variable)
        rows = scattered(len(states), 4000)
        x = confined(states.values[rows].T, model.domains)
        fields = model.coefficients(x, theta, states.conditions(rows, model.inputs))
        table = np.array([x[i], fields[i], fields[model.variance_rows[i]]])[:, np.argsort(x[i])]
        edges = np.linspace(0, len(rows), min(40, len(rows) // 3) + 1).astype(int)
        x, drift, variance = np.add.reduceat(table, edges[:-1], axis=1) / np.diff(edges)
    else:
        (extent,), (low, high) = space_of(result).summary.extents, model.domain
        x = np.linspace(max(extent.low, low), min(extent.high, high), 120)
        drift, variance = mean_fields(result, x, theta)
    return np.array([x, drift, np.sqrt(variance)])


def theta_of(result: FitResult, params: Mapping[str, float] | None) -> np.ndarray:
    """The estimate, or `params`. They may have other additions: one that they lack is idle."""
    if not params:
        return result.theta
    lacking = {p.name: p.idle for p in result.model.described.values() if p.idle is not None}
    return np.array([(result.params | lacking | dict(params))[name] for name in result.params])


def mean_fields(result: FitResult, x: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """The model's drifts and b bᵀ at x, averaged over the record's times if they depend on t."""
    model, data = result.model, result.data
    if not model.terms.timed:
        return model.coefficients(x, theta)
    if model.without().terms.timed or not (season := model.extras.find(Season)):
        rows = scattered(len(data), 400 if x.size < 1000 else 60)
        when = data.conditions(rows, model.inputs)
        times = [sliced(when, k) for k in range(len(rows))]
    else:
        times = list((season.period or 1) * np.arange(24) / 24)
    return np.mean([model.coefficients(x, theta, t) for t in times], axis=0)


def replay(
    result: FitResult, seed: int = 0, count: int = 3, progress: Progress | None = None
) -> tuple[Dataset, list[Dataset]]:
    """The data, or the start of a long record, and paths from the fit on the same clock."""
    data, drawn = result.data.head(_MOST_REPLAYED), []
    for stream in np.random.SeedSequence(seed).spawn(count):
        drawn.append(simulate_like(data, result.model, result.theta, stream))
        if progress:
            progress(len(drawn), count)
    return data, drawn


def faults(result: FitResult) -> dict[str, str]:
    """What speaks against the model, by the code of the warning that says so."""
    codes = {warning.code for warning in result.warnings}
    return {code: fault for code, fault in _FAULTS.items() if code in codes}


def verdict(result: FitResult) -> tuple[bool, str]:
    """Whether the data is consistent with the model, and why, from the fit's own warnings."""
    codes, title = {warning.code for warning in result.warnings}, result.model.title
    if failed := faults(result):
        return False, f"No. Under the best fit of {title}, {listing(failed.values())}."
    if limits := [limit for code, limit in _LIMITS.items() if code in codes]:
        return False, f"Hard to say. Nothing contradicts {title}, but {listing(limits)}."
    return True, (
        f"Yes, as far as these checks can tell. The residuals of {title} show no memory or "
        "clustering and follow its law, and its drift and diffusion match the data's."
    )
