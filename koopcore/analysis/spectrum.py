"""Eigenvalues and eigenfunctions of the data's operator and of the fitted model's."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from koopcore.analysis.closed_forms import linear_modes, polynomial_modes, slowest_first
from koopcore.analysis.plane import Plane, plane_names, plane_of
from koopcore.errors import InputError, require_callback, require_count
from koopcore.estimation.mismatch import generator
from koopcore.fitting.result import FitResult, mismatch_of, workings
from koopcore.models.parameter import REAL_LINE
from koopcore.numerics import small_matrices
from koopcore.operators.basis import BasisChoice
from koopcore.operators.joint import joint_summary
from koopcore.operators.matrices import Modes, Operators
from koopcore.operators.products import products
from koopcore.operators.summary import summarise
from koopcore.parallel import Progress

# Sampling error alone gives C(t) singular values of about 2 √(N / pairs).
_ABOVE_CHANCE = 4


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
    """

    x: np.ndarray
    data: Eigensystem
    model: Eigensystem
    analytic: Eigensystem | None
    kept: int
    two_lags: bool = False
    plane: Plane | None = None
    matched: Eigensystem | None = None

    @property
    def data_label(self) -> str:
        return "Data by two lags" if self.two_lags else "Data"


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
    """All the eigenvalues of an operator fit, and the eigenfunctions of the slowest `modes`.

    A system's are drawn on the `plane` of two variables, the first two unless given. The data's
    come from `two_lags` if the fit was asked to allow for noise, which would spoil those from one.
    """
    objective, theta = mismatch_of(result), workings(result).theta
    operators, summary, model = objective.operators, objective.space.summary, result.model
    modes, step = min(require_count("modes", modes, 1), operators.rank), operators.step
    if plane is not None:
        plane_names(model.variables, plane)
    # Signs and phases follow polynomials that depend on the data alone, so no slider can flip them.
    view = _Sheet(summary, plane) if model.is_system else _Line(summary, modes)
    q = operators.orthonormal(view.points)

    def system(rates: np.ndarray, functions: np.ndarray) -> Eigensystem:
        return Eigensystem(np.exp(step * rates), rates, view.shown(functions))

    two_lags = _wants_two_lags(result, two_lags)
    values, seen = _data_modes(result, operators, summary.lag, two_lags)
    seen = seen[:modes] / np.linalg.norm(seen[:modes], axis=1, keepdims=True)
    rates, left = np.linalg.eig(generator(objective.space, operators, theta)[0].T)
    order = slowest_first(rates)
    rates, left, matched = rates[order], left.T[order], None
    if isinstance(view, _Sheet):
        likest = linear_sum_assignment(np.abs(seen.conj() @ left.T) ** 2, maximize=True)[1]
        pictures = view.shown(left[likest] @ q, seen @ q)
        matched = Eigensystem(np.exp(step * rates[likest]), rates[likest], pictures)
    known = _closed_form(result, operators, view.points, modes)
    return Spectrum(
        view.x,
        system(np.log(values.astype(complex) + 1e-300) / step, seen @ q),
        system(rates, left[:modes] @ q),
        system(*known) if known else None,
        min(objective.j, len(values)),
        two_lags,
        view.plane,
        matched,
    )


def _closed_form(
    result: FitResult, operators: Operators, points: np.ndarray, modes: int
) -> tuple[np.ndarray, np.ndarray] | None:
    model, theta = result.model, workings(result).theta
    if model.additions or any(model.wraps):
        return None
    nodes, mass = operators.transitions.x, operators.transitions.x_mass
    both, found = np.concatenate([nodes, points], axis=-1), None
    if model.is_system and model.terms.linear:
        found = linear_modes(model, theta, both, operators.basis.degree, operators.rank, modes)
    elif not model.is_system and model.preserves_polynomials and model.can_revert:
        extent = operators.basis.extent
        rates, each = polynomial_modes(model, theta, extent.mean, extent.sd, operators.rank, modes)
        found = rates, np.array([polynomial(both) for polynomial in each])
    if found is None:
        return None
    on_data, shown = np.split(found[1], [len(mass)], axis=1)
    return found[0], shown / np.sqrt(np.abs(on_data) ** 2 @ mass)[:, None]


def _wants_two_lags(result: FitResult, asked: bool | None) -> bool:
    return result._ignores_noise if asked is None else bool(asked)


def _at_lag(result: FitResult, lag: int) -> Operators:
    objective = mismatch_of(result)
    summary, operators = objective.space.summary, objective.operators
    if lag == summary.lag:
        return operators
    if result.model.is_system:
        return Operators(joint_summary(summary.data, lag).transitions, operators.basis)
    return Operators(summarise(result.data, lag).transitions, operators.basis)


def _data_modes(
    result: FitResult, operators: Operators, lag: int, two_lags: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues, slowest first, and rows that give the eigenfunctions from `operators`' own q.

    Noise spoils only the covariance at lag 0, and C(2t) = A C(t) does without it. That is solved
    on the singular directions of C(t) that stand above chance, so it has fewer modes.
    """
    if not two_lags:
        return operators.modes.values, operators.modes.left
    later = _at_lag(result, 2 * lag)
    change = operators.orthonormal(later.transitions.x) * later.transitions.x_mass @ later.q.T
    left, sizes, right = np.linalg.svd(operators.edmd)
    chance = np.sqrt(operators.rank / operators.transitions.count)
    kept = max(np.count_nonzero(sizes > _ABOVE_CHANCE * chance), 2)
    left, sizes, right = left[:, :kept], sizes[:kept], right[:kept]
    modes = Modes(left.T @ change @ later.edmd @ change.T @ right.T / sizes)
    return modes.values, modes.left @ left.T


@dataclass(frozen=True)
class Timescales:
    """`values[i, k]` is −t / ln|λ| of mode k + 1 at `times[i]`; NaN where that lag is unusable."""

    times: np.ndarray
    values: np.ndarray
    two_lags: bool = False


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
    modes = require_count("modes", modes, 1, 1000)
    lags = _usual_lags(result) if lags is None else [require_count("A lag", k, 1) for k in lags]
    two_lags, values = _wants_two_lags(result, two_lags), np.full((len(lags), modes), np.nan)
    mismatch_of(result)  # Its refusal must not pass for an unusable lag.
    for done, (lag, row) in enumerate(zip(lags, values, strict=True), 1):
        with suppress(InputError):
            operators = _at_lag(result, lag)
            sizes = np.abs(_data_modes(result, operators, lag, two_lags)[0][1 : modes + 1])
            row[: len(sizes)] = np.where(sizes < 1, -operators.step / np.log(sizes), np.nan)
        if progress:
            progress(done, len(lags))
    return Timescales(result.data.dt * np.array(lags), values, two_lags)


def _usual_lags(result: FitResult) -> list[int]:
    data, summary = result.data, mismatch_of(result).space.summary
    summary = joint_summary(summary.data) if result.model.is_system else summarise(data)
    relaxation = (2 * np.square([each.sd for each in summary.extents]) / summary.square_moves).max()
    longest = min(max(2 * relaxation, 8), max(np.diff(data.offsets).max() // 4, 2))
    return np.unique(np.geomspace(1, longest, 7).round().astype(int)).tolist()
