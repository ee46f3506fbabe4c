"""Eigenvalues and eigenfunctions of the data's operator and of the fitted model's."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from koopcore.analysis.checks import faults
from koopcore.analysis.closed_forms import linear_modes, polynomial_modes, slowest_first
from koopcore.analysis.plane import Plane, plane_names, plane_of
from koopcore.analysis.projection import (
    Projection,
    generator_of,
    projection_of,
    simulated_state,
    whole_fit,
)
from koopcore.errors import InputError, require_callback, require_count
from koopcore.fitting.result import FitResult, workings
from koopcore.models.parameter import REAL_LINE
from koopcore.notation import listing, number
from koopcore.numerics import small_matrices
from koopcore.operators.basis import BasisChoice
from koopcore.operators.blocks import jackknife_error
from koopcore.operators.delays import summary_of
from koopcore.operators.eigenpairs import Eigenpairs, eigenpairs
from koopcore.operators.matrices import Operators
from koopcore.operators.products import products
from koopcore.parallel import Progress

# The answer compares this many slow modes. Two differ if they are this many of the data's errors
# apart (the model's has as much again), and by this share, which no small bias of a basis reaches.
_COMPARED, _ERRORS_APART, _SHARE_APART = 2, 4, 0.15


@dataclass(frozen=True)
class Eigensystem:
    """`values` are eigenvalues over one step, slowest first, and `rates` their logarithms per unit
    time. `functions` have mean square 1 on the data. For one variable they are rows, and complex
    ones give their real part. For a system they are complex pictures on the spectrum's plane."""

    values: np.ndarray
    rates: np.ndarray
    functions: np.ndarray


@dataclass(frozen=True)
class Spectrum:
    """`analytic` is known for a linear system, and for one variable when the drift is linear and b²
    quadratic. The fit kept `kept` modes. `two_lags` tells how the data's were found.

    A system has a `plane`, and `matched`: for each of the data's functions, the model's that is
    most like it. Modes that decay about as fast can come in another order.

    `errors` are the standard errors of the data's values, `rate_errors` those of their rates' real
    parts, and `function_errors` those of one variable's functions. All are NaN if the record is too
    short, and `warnings` then says so. `noise` marks the modes that cannot be told from it, and
    `suggested_j` keeps those before the first. `answer` says whether data and model relax alike.
    """

    x: np.ndarray
    data: Eigensystem
    model: Eigensystem
    analytic: Eigensystem | None
    kept: int
    two_lags: bool
    plane: Plane | None
    matched: Eigensystem | None
    errors: np.ndarray
    rate_errors: np.ndarray
    function_errors: np.ndarray | None
    noise: np.ndarray
    suggested_j: int
    simulated: bool
    answer: str
    warnings: tuple[str, ...]

    @property
    def data_label(self) -> str:
        return "Data by two lags" if self.two_lags else "Data"

    @property
    def model_label(self) -> str:
        return "Model, simulated" if self.simulated else "Model"


class _Line:
    """Where one variable's functions are drawn, and the `probes` at which they are compared."""

    plane = None

    def __init__(self, summary: Any, modes: int) -> None:
        extent = summary.extent
        low, high = extent.quantile(np.array([0.004, 0.996]))
        self.x = np.linspace(low, high, 160)
        probes = extent.quantile(np.linspace(0.01, 0.99, 99))
        self.guides = _orthonormal(np.vander((probes - extent.mean) / extent.sd, modes, True))
        self.points = np.concatenate([self.x, probes])

    def shown(self, functions: np.ndarray) -> np.ndarray:
        alignment = (functions[:, len(self.x) :] * self.guides.T[: len(functions)]).sum(axis=1)
        return (functions[:, : len(self.x)] * np.exp(-1j * np.angle(alignment))[:, None]).real


class _Sheet:
    """The same for a system."""

    def __init__(self, summary: Any, plane: Sequence[str] | None) -> None:
        self.plane, probes = plane_of(summary.data, plane), summary.scattered.some(1024).x
        self.x, self.size = self.plane.x, self.plane.points.shape[1]
        choice = BasisChoice("hermite", min(28, probes.shape[1] // 2))
        guides = products(choice, summary.extents, [REAL_LINE] * len(probes), probes)
        self.guides = _orthonormal(guides(probes).T)
        self.points = np.hstack([self.plane.points, probes])

    def turned(self, functions: np.ndarray, like: np.ndarray | None = None) -> np.ndarray:
        at_probes = functions[:, self.size :]
        if like is None:
            # No one guide suits mode k. The likest lead, and smoothly, so that no tie can flip.
            parts = at_probes @ self.guides
            alignment = parts * np.abs(parts) ** 2 @ np.arange(1.0, parts.shape[1] + 1) ** -2
        else:
            alignment = (at_probes * self.turned(like)[:, self.size :].conj()).sum(axis=1)
        return functions * np.exp(-1j * np.angle(alignment))[:, None]

    def shown(self, functions: np.ndarray, like: np.ndarray | None = None) -> np.ndarray:
        return self.plane.picture(self.turned(functions, like)[:, : self.size])


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    guides, triangle = np.linalg.qr(columns)
    return guides * np.sign(triangle.diagonal())


@small_matrices()
def spectrum(
    result: FitResult,
    modes: int = 6,
    plane: Sequence[str] | None = None,
    two_lags: bool | None = None,
) -> Spectrum:
    """All the eigenvalues on a fit's basis, and the eigenfunctions of the slowest `modes`.

    Those of several variables are drawn on the `plane` of two, the first two unless given. They
    come from `two_lags` if the fit was asked to allow for noise, which would spoil those from one.
    """
    projection = projection_of(result)
    state, operators, summary = projection.state, projection.operators, projection.summary
    modes, step = min(require_count("modes", modes, 1), operators.rank), operators.step
    if plane is not None:
        plane_names(state.variables or ["x"], plane)
    # Signs and phases follow polynomials that depend on the data alone, so no slider can flip them.
    view = _Sheet(summary, plane) if state.variables else _Line(summary, modes)
    q = operators.orthonormal(view.points)

    def system(rates: np.ndarray, functions: np.ndarray) -> Eigensystem:
        return Eigensystem(np.exp(step * rates), rates, view.shown(functions))

    skip = lags_to_skip(result, projection, two_lags)
    pairs = eigenpairs(state, projection.lag, operators, skip)
    seen, seen_rates = pairs.left[:modes], _rates(pairs.values, step)
    rates, left = model_modes(result, skip, len(pairs.values))
    matched = bands = None
    if isinstance(view, _Sheet):
        likest = linear_sum_assignment(np.abs(seen.conj() @ left.T) ** 2, maximize=True)[1]
        pictures = view.shown(left[likest] @ q, seen @ q)
        matched = Eigensystem(np.exp(step * rates[likest]), rates[likest], pictures)
    else:
        bands = jackknife_error(pairs.left_changes[:, :modes] @ q[:, : len(view.x)])
    simulated = generator_of(result) is None
    known = None if simulated else _closed_form(result, operators, view.points, modes)
    return Spectrum(
        view.x,
        system(seen_rates, seen @ q),
        system(rates, left[:modes] @ q),
        system(*known) if known else None,
        min(projection.kept, len(pairs.values)),
        bool(skip),
        view.plane,
        matched,
        pairs.errors,
        pairs.decay_errors / step,
        bands,
        pairs.is_noise,
        pairs.resolved,
        simulated,
        _answer(whole_fit(result), pairs, rates, step),
        (pairs.lack,) * bool(pairs.lack),
    )


def _rates(values: np.ndarray, step: float) -> np.ndarray:
    return np.log(values.astype(complex) + 1e-300) / step


def without_leak(rates: np.ndarray) -> np.ndarray:
    """A basis that lacks the constant lets all modes decay a little, as its first rate shows."""
    return rates - rates[0].real


def lags_to_skip(result: FitResult, projection: Projection, two_lags: bool | None = None) -> int:
    """Lags to pass over, so that the two states of a pair share no noisy reading."""
    wanted = result._asked.state_space().noisy if two_lags is None else two_lags
    return projection.delays + 1 if wanted else 0


def model_modes(
    result: FitResult, skip: int = 0, count: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The model's rates, slowest first, and rows that give its eigenfunctions from q.

    Where it is simulated, they are found just as the data's are.
    """
    if (generator := generator_of(result)) is not None:
        rates, left = np.linalg.eig(generator.T)
        order = slowest_first(rates)
        return rates[order], left.T[order]
    projection = projection_of(result)
    operators = projection.operators
    count = count or operators.rank
    pairs = eigenpairs(simulated_state(result), projection.lag, operators, skip, count)
    return _rates(pairs.values, operators.step), pairs.left


def _answer(fit: FitResult, pairs: Eigenpairs, model: np.ndarray, step: float) -> str:
    if failed := faults(fit):
        return (
            f"No, however well the modes match at this lag: Check rejects the model, because "
            f"{listing(list(failed.values())[:2])}."
        )
    if pairs.lack:
        return "Hard to say: the record is too short to put error bars on its modes."
    slow = slice(1, min(pairs.resolved, 1 + _COMPARED))
    rates = _rates(pairs.values, step)
    if not len(data := rates[slow]):
        return "Hard to say: on this basis, no mode but the constant can be told from noise."
    gaps = np.abs(without_leak(rates)[slow, None] - without_leak(model)[1:])
    nearest = linear_sum_assignment(gaps)[1]
    errors = (pairs.errors / np.abs(pairs.values))[slow] / step
    allowed = np.maximum(_ERRORS_APART * errors, _SHARE_APART * np.abs(data))
    unit = f" {fit.data.time_unit}".rstrip()
    if (apart := gaps[range(len(data)), nearest] > allowed).any():
        k = int(np.argmax(apart))
        return (
            f"No: mode {k + 2} {_lasts(data[k], unit)} in the data, but "
            f"{_lasts(model[1 + nearest[k]], unit)} in the model."
        )
    if any(warning.code == "unchecked" for warning in fit.warnings):
        return "Hard to say: the slow modes agree, but the residuals have not been checked."
    which = "mode agrees" if len(data) == 1 else f"{len(data)} modes agree"
    error = pairs.decay_errors[1] / step / data[0].real ** 2
    return (
        f"Yes: the slowest {which} with the model's, and the data's slowest "
        f"{_lasts(data[0], unit, error)}."
    )


def _lasts(rate: complex, unit: str, error: float = np.nan) -> str:
    def rounded(value: float, digits: int = 3) -> str:
        return number(float(f"{value:.{digits}g}"))

    within = f" ± {rounded(error, 2)}" if error > 0 else ""
    words = f"lasts {rounded(-1 / rate.real)}{within}{unit}" if rate.real < 0 else "never decays"
    turns = abs(rate.imag) > 1e-9 * abs(rate)
    return words + (
        f" and turns every {rounded(2 * np.pi / abs(rate.imag))}{unit}" if turns else ""
    )


def _closed_form(
    result: FitResult, operators: Operators, points: np.ndarray, modes: int
) -> tuple[np.ndarray, np.ndarray] | None:
    model, theta = result.model, workings(result).theta
    if model.additions or any(model.wraps):
        return None
    nodes, mass = operators.transitions.x, operators.transitions.x_mass
    both, known = np.concatenate([nodes, points], axis=-1), None
    if model.is_system and model.terms.linear:
        known = linear_modes(model, theta, both, operators.basis.degree, operators.rank, modes)
    elif not model.is_system and model.preserves_polynomials and model.can_revert:
        extent = operators.basis.extent
        rates, each = polynomial_modes(model, theta, extent.mean, extent.sd, operators.rank, modes)
        known = rates, np.array([polynomial(both) for polynomial in each])
    if known is None:
        return None
    on_data, shown = np.split(known[1], [len(mass)], axis=1)
    return known[0], shown / np.sqrt(np.abs(on_data) ** 2 @ mass)[:, None]


@dataclass(frozen=True)
class Timescales:
    """`values[i, k]` is −t / ln|λ| of mode k + 1 at `times[i]`; NaN where that lag is unusable.

    `errors` are their standard errors, and NaN where the lag leaves too few pairs for blocks.
    """

    times: np.ndarray
    values: np.ndarray
    two_lags: bool
    errors: np.ndarray


@small_matrices()
def implied_timescales(
    result: FitResult,
    lags: Sequence[int] | None = None,
    modes: int = 3,
    progress: Progress | None = None,
    two_lags: bool | None = None,
) -> Timescales:
    """Timescales from the EDMD matrix at several lags. For Markov data they are flat.

    With `two_lags`, as in `spectrum`, they are flat under measurement noise too.
    """
    require_callback("progress", progress)
    modes, projection = require_count("modes", modes, 1, 1000), projection_of(result)
    lags = _usual_lags(projection) if lags is None else [require_count("A lag", k, 1) for k in lags]
    state, skip = projection.state, lags_to_skip(result, projection, two_lags)
    values, errors = np.full((2, len(lags), modes), np.nan)
    for i, lag in enumerate(lags):
        with suppress(InputError):
            # Enough of these lags to pass the state's own span.
            past = skip and projection.delays * projection.lag // lag + 1
            pairs = eigenpairs(state, lag, projection.operators, past)
            sizes, step = np.abs(pairs.values[1 : modes + 1]), lag * state.dt
            timescales = np.where(sizes < 1, -step / np.log(sizes), np.nan)
            values[i, : len(timescales)] = timescales
            errors[i, : len(timescales)] = timescales**2 * pairs.decay_errors[1 : modes + 1] / step
        if progress:
            progress(i + 1, len(lags))
    return Timescales(state.dt * np.array(lags), values, bool(skip), errors)


def _usual_lags(projection: Projection) -> list[int]:
    state, summary = projection.state, summary_of(projection.state, 1)
    relaxation = (2 * np.square([each.sd for each in summary.extents]) / summary.square_moves).max()
    longest = min(max(2 * relaxation, 8), max(np.diff(state.offsets).max() // 4, 2))
    return np.unique(np.geomspace(1, longest, 7).round().astype(int)).tolist()
