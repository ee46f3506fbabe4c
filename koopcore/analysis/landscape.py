"""The objective of a fit around its estimate: slices, profiles, and the matrices behind it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import interpn

from koopcore.errors import InputError, as_float, require_callback, require_choice, require_count
from koopcore.estimation.estimate import Estimate
from koopcore.fitting.result import FitResult, mismatch_of, reference_of, workings
from koopcore.models.units import parameter_units
from koopcore.notation import listing
from koopcore.numerics import small_matrices
from koopcore.parallel import Progress

_ERRORS_SHOWN = 4
# An error this many times the reference fit's would frame a flat sheet.
_WILD = 5
# The 95% point of χ² with two degrees of freedom.
_ELLIPSE_RADIUS = np.sqrt(-2 * np.log(0.05))


@dataclass(frozen=True)
class Landscape:
    """`values[i, k]` is the objective at `axes[0][i]`, `axes[1][k]`, and `thetas[i, k]` is the
    whole θ there. With one parameter there is one axis. NaN marks where the model is undefined.

    `path` is the optimiser's route and `region` the 95% confidence ellipse, if there is one.
    `borrowed` names the parameters whose range follows the reference fit or the data instead.
    """

    names: tuple[str, ...]
    axes: tuple[np.ndarray, ...]
    values: np.ndarray
    thetas: np.ndarray
    path: np.ndarray
    region: np.ndarray | None
    borrowed: tuple[str, ...] = ()

    def at(self, points: np.ndarray) -> np.ndarray:
        """The objective between the grid's nodes, and NaN outside it."""
        return interpn(self.axes, self.values, points, bounds_error=False)

    def nearest(self, params: Mapping[str, float]) -> np.ndarray | None:
        """The whole θ at the node nearest to `params`, or None if they lie outside the window."""
        index = []
        for name, ticks in zip(self.names, self.axes, strict=True):
            gaps = np.abs(ticks - params.get(name, np.nan))
            if not gaps.min() <= ticks[1] - ticks[0]:
                return None
            index.append(gaps.argmin())
        return self.thetas[tuple(index)]


@small_matrices()
def landscape(
    result: FitResult,
    *names: str,
    profile: bool = False,
    widen: float = 1.0,
    points: int = 25,
    progress: Progress | None = None,
) -> Landscape:
    """The objective over one or two parameters, four standard errors × `widen` each way.

    Where the fit is wild, the window is around the reference fit; where that is too, the data.
    The others stay at their estimates, or with `profile` are refitted at every point.
    """
    estimate, parameters = workings(result), result.model.parameters
    for name in names:
        require_choice("parameter", name, parameters)
    if len(names) not in (1, 2) or len(set(names)) < len(names) or not 0 < as_float(widen) < np.inf:
        raise InputError("Name one parameter or two different ones, and keep widen positive.")
    require_callback("progress", progress)
    _require_in_use(estimate, names)
    points = require_count("points", points, 3, 400)
    columns = [parameters.index(name) for name in names]
    windows = {name: _window(result, name, widen) for name in names}
    axes = tuple(np.linspace(low, high, points) for low, high, _ in windows.values())
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    thetas = np.tile(estimate.theta, (grid[..., 0].size, 1))
    thetas[:, columns] = grid.reshape(-1, len(names))

    if profile and set(parameters) - {*names, *estimate.space.fixed}:
        values = _profile(estimate, names, thetas, progress)
    else:
        values = estimate.values(thetas, progress)
    covariance = result.covariance[np.ix_(columns, columns)]
    return Landscape(
        names,
        axes,
        np.where(np.isfinite(values), values, np.nan).reshape(grid.shape[:-1]),
        thetas.reshape(*grid.shape[:-1], -1),
        estimate.optimum.path[:, columns],
        _ellipse(estimate.theta[columns], covariance) if len(names) == 2 else None,
        tuple(name for name, (*_, borrowed) in windows.items() if borrowed),
    )


def _require_in_use(estimate: Estimate, names: Sequence[str]) -> None:
    """The objective leaves out an addition that is held at 0, so it would only look flat."""
    model = estimate.space.model
    for addition in set(model.additions) - set(model.in_use(estimate.space.fixed)):
        if idle := [name for name in names if name in model.added[addition]]:
            raise InputError(
                f"This fit holds {addition} at 0, so it has no landscape in {listing(idle)}. "
                "Choose another parameter."
            )


def _window(result: FitResult, name: str, widen: float) -> tuple[float, float, bool]:
    """A range of `name` inside its bounds, and whether the fit was too wild to give it."""
    k, value, borrowed = result.model.parameters.index(name), result.params[name], False
    centre, error = value, _error(workings(result), k, result.stderr[name])
    with suppress(InputError):
        reference = reference_of(result) if result._checked else workings(result)
        sound = _error(reference, k, reference.uncertainty.errors[k])
        if name not in reference.space.fixed and error > _WILD * sound:
            centre, error, borrowed = reference.theta[k], sound, True
    low, high = result.model.bounds[name]
    # With no reversion to see, every method lets the resting level run far from the data.
    summary = workings(result).space.summary
    seen = tuple(result.data.seen_as(result.model.readable))
    for variable, extent in zip(seen, summary.extents, strict=True):
        if error > _WILD * (extent.high - extent.low) and _is_level(result, name, variable):
            centre, error, borrowed = np.clip(extent.mean, low, high), extent.sd, True
    reach = max(_ERRORS_SHOWN * widen * error, 1e-12 * abs(centre))
    ends = [centre - reach, centre + reach]
    if borrowed and abs(value - centre) < 3 * reach:  # Near enough to take in the estimate too.
        ends += [value - reach / 2, value + reach / 2]
    if name in result.model.noise_scales:
        low = max(low, min(centre, value) / 20)
    return max(min(ends), low), min(max(ends), high), borrowed


def _is_level(result: FitResult, name: str, variable: str) -> bool:
    probes = workings(result).space.probes
    units = ["x" if each == variable else "y" for each in result.model.variables]
    return parameter_units(result.model, result.theta, probes, units, "t")[name] == "x"


def _error(estimate: Estimate, k: int, error: float) -> float:
    """The standard error of parameter k, or a stand-in if it has none."""
    if 0 < error < np.inf:
        return error
    free = estimate.space.holding({})
    return (
        2 * free.nominal_errors(free.frame(estimate.theta))[k] or abs(estimate.theta[k]) / 5 or 1.0
    )


def _profile(
    estimate: Estimate, names: Sequence[str], thetas: np.ndarray, progress: Progress | None
) -> np.ndarray:
    """Refit outward from the estimate, each point from its nearest solved one. Updates `thetas`."""
    objective, whole = estimate.objective, estimate.space
    space = whole.holding(whole.fixed | dict.fromkeys(names, 0.0))
    held = ~space.free
    spans = np.ptp(thetas, axis=0)
    places = (thetas - estimate.theta)[:, spans > 0] / spans[spans > 0]
    values = np.full(len(thetas), np.nan)
    for done, k in enumerate(np.argsort((places**2).sum(axis=1)), 1):
        solved = np.flatnonzero(np.isfinite(values))
        start = thetas[k]
        if solved.size:
            nearest = solved[np.argmin(((places[solved] - places[k]) ** 2).sum(axis=1))]
            start = min(start, np.where(held, start, thetas[nearest]), key=objective.value)
        optimum = estimate.refit(start, space, 0.05)
        thetas[k], values[k] = optimum.theta, optimum.value
        if progress:
            progress(done, len(thetas))
    return values


def _ellipse(centre: np.ndarray, covariance: np.ndarray) -> np.ndarray | None:
    errors = np.sqrt(covariance.diagonal())
    if not (np.isfinite(covariance).all() and (errors > 0).all()):
        return None
    tilt = np.arccos(np.clip(covariance[0, 1] / errors.prod(), -1, 1))
    angles = np.linspace(0, 2 * np.pi, 73)[:, None] + [0, tilt]
    return centre + _ELLIPSE_RADIUS * errors * np.cos(angles)


@dataclass(frozen=True)
class MatrixComparison:
    """The EDMD matrix Â and the model's A(θ), in the user's basis, and the objective at θ.

    They act over the time `step`. `identity` is a projection if some functions repeat the others.
    """

    edmd: np.ndarray
    model: np.ndarray
    objective: float
    identity: np.ndarray
    step: float

    def as_rates(self) -> "MatrixComparison":
        """(A − I) / t for each, which tends to the generator as A tends to the identity."""
        edmd, model = ((each - self.identity) / self.step for each in (self.edmd, self.model))
        return replace(self, edmd=edmd, model=model)

    @property
    def difference(self) -> np.ndarray:
        return self.model - self.edmd


@small_matrices()
def compare_matrices(
    result: FitResult, params: Mapping[str, float] | None = None
) -> MatrixComparison:
    """The two matrices that an operator fit matches, at its estimate or at other `params`."""
    objective = mismatch_of(result)
    ignored = set(result._asked.parameters) - set(result.params)
    given = {name: value for name, value in (params or {}).items() if name not in ignored}
    theta = result.model.vector(result.params | given)
    on_basis = objective.operators.on_basis
    return MatrixComparison(
        on_basis(objective.operators.edmd),
        on_basis(objective.koopman(theta, None)[0]),
        objective.value(theta),
        on_basis(np.eye(objective.operators.rank)),
        objective.summary.mean_step,
    )
