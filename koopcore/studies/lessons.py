"""The small experiments behind the lessons. Each function's defaults are its lesson's."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from koopcore.analysis.projection import Projection
from koopcore.analysis.spectrum import Spectrum
from koopcore.data.dataset import Dataset
from koopcore.dynamics.simulation import simulate
from koopcore.fitting.fit import fit
from koopcore.fitting.result import FitResult, mismatch_of
from koopcore.fitting.rolling import Rolling, rolling
from koopcore.models.catalogue import MODELS, SYSTEMS
from koopcore.models.model import Model
from koopcore.numerics import exponential, small_matrices
from koopcore.operators.basis import BasisChoice
from koopcore.operators.delays import state_of
from koopcore.parallel import Inline, Progress
from koopcore.selection.score import ScoreCurves, score_curves
from koopcore.studies.monte_carlo import Study, monte_carlo

WELL = dict(MODELS["double_well"].example)
WELL_STEP, WELL_STEPS, WELL_J = 0.1, 10_000, 2
WELL_FIT: dict[str, Any] = {"method": "constrained", "basis": "spline", "n": 10}
CLOUD_START, CLOUD_PATHS, CLOUD_STEPS = 0.5, 200, 60
BOUNDED = dict(MODELS["bounded"].example)
BOUNDED_STEP, BOUNDED_STEPS, BOUNDED_N = 0.1, 8000, 5
FIRST_GUESS = {"theta1": 2.0, "theta2": 0.5}
SIZES, SIZES_STEP, SIZES_STEPS = (3, 4, 6, 8, 12, 16, 22), 0.25, 1000
OU = {"kappa": 1.0, "mu": 0.0, "sigma": 1.0}
OU_FIT: dict[str, Any] = {"method": "constrained", "basis": "hermite", "n": 3}
OU_DRAWS = 40
LONG_RECORD, COARSE_STEP = 1000, 1.0
SHORT_RECORD, SHORT_STEP = 5, 0.05
CYCLE, CYCLE_STEPS = dict(SYSTEMS["hopf"].example), 4000
CYCLE_FIT: dict[str, Any] = {"method": "constrained", "basis": "hermite", "n": 21}
NOISE, NOISE_STEP, NOISE_STEPS = 0.3, 0.1, 8000
SCORE_STEPS, SCORE_SIZES = 500, range(2, 25)
SWING_STEP, SWING_STEPS, SWING_DELAYS = 0.4, 4000, 0
QUINTIC, QUINTIC_RECORD, QUINTIC_STEP = "a*x - b*x^3 + c*x^5", 2000, 0.4
# The resting state stays at 0, while the brink, at −k (1 − t / tc), comes up to meet it at tc.
FOLD, FOLD_SIGMA, FOLD_PULL = "-k*(1 - t/tc)*x - x^2", 0.015, 0.25
FOLD_STEP, FOLD_STEPS, FOLD_WINDOW = 0.25, 16_000, 800.0


@lru_cache(maxsize=8)
def _well_path(sigma: float, seed: int) -> Dataset:
    return simulate("double_well", WELL | {"sigma": sigma}, WELL_STEP, WELL_STEPS, seed)


@dataclass(frozen=True)
class Cloud:
    """Paths from one start, and the mean and standard deviation that exp(tL) predicts for them."""

    times: np.ndarray
    paths: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    without_noise: np.ndarray


@small_matrices()
def cloud(x0: float = CLOUD_START, paths: int = CLOUD_PATHS, seed: int = 0) -> Cloud:
    times = WELL_STEP * np.arange(CLOUD_STEPS + 1)
    data = simulate("double_well", WELL, WELL_STEP, CLOUD_STEPS, seed, paths=paths, x0=x0)
    # The long path only says where the basis must be accurate. The prediction is the model's.
    path = _well_path(WELL["sigma"], 0)
    known = fit(path, "double_well", "frobenius", basis="chebyshev", n=20, fixed=WELL)
    operators = mismatch_of(known).operators
    x, mass = operators.transitions.x, operators.transitions.x_mass
    generator = operators.generators(known.model, known.model.vector(WELL)[None])
    evolved = (
        exponential(times[:, None, None] * generator) @ operators.orthonormal(np.array([x0]))
    )[..., 0]
    mean, square = np.array([x, x * x]) * mass @ operators.q.T @ evolved.T
    rolling = x0 / np.sqrt(x0**2 + (1 - x0**2) * np.exp(-2 * times))
    sd = np.sqrt(np.maximum(square - mean**2, 0))
    return Cloud(times, np.array(data.paths), mean, sd, rolling)


@lru_cache(maxsize=4)
def _bounded_path(steps: int, seed: int) -> Dataset:
    return simulate("bounded", BOUNDED, BOUNDED_STEP, steps, seed)


def bounded_fit(steps: int = BOUNDED_STEPS, n: int = BOUNDED_N, seed: int = 0) -> FitResult:
    """Legendre polynomials are this process's eigenfunctions, so its true matrix is diagonal."""
    return fit(_bounded_path(steps, seed), "bounded", "frobenius", basis="legendre", n=n)


def well_fit(sigma: float = WELL["sigma"], j: int = WELL_J, seed: int = 0) -> FitResult:
    return fit(_well_path(sigma, seed), "double_well", j=j, **WELL_FIT)


def errors_by_size(
    steps: int = SIZES_STEPS, seed: int = 0, progress: Progress | None = None
) -> np.ndarray:
    """Each double-well fit's worst relative error, as [data set, N]; inf if it failed."""
    methods = {str(n): {"method": "frobenius", "basis": "chebyshev", "n": n} for n in SIZES}
    study = monte_carlo(
        "double_well", WELL, methods, dt=SIZES_STEP, steps=steps, replicates=9, seed=seed,
        executor=Inline(), progress=progress,
    )  # fmt: skip
    errors = np.abs(study.estimates / list(WELL.values()) - 1).max(axis=2)
    return np.nan_to_num(errors, nan=np.inf)


def _euler_and_operator(dt: float, duration: float, seed: int, progress: Progress | None) -> Study:
    methods = {"Euler": {"method": "euler"}, "Operator": OU_FIT}
    return monte_carlo(
        "ou", OU, methods, dt=dt, steps=round(duration / dt), replicates=OU_DRAWS, seed=seed,
        executor=Inline(), progress=progress,
    )  # fmt: skip


def coarse_study(dt: float = COARSE_STEP, seed: int = 0, progress: Progress | None = None) -> Study:
    return _euler_and_operator(dt, LONG_RECORD, seed, progress)


def short_study(
    duration: float = SHORT_RECORD, seed: int = 0, progress: Progress | None = None
) -> Study:
    return _euler_and_operator(SHORT_STEP, duration, seed, progress)


def cycle_fit(sigma: float = CYCLE["sigma"], seed: int = 0) -> FitResult:
    path = simulate("hopf", CYCLE | {"sigma": sigma}, steps=CYCLE_STEPS, seed=seed)
    return fit(path, "hopf", **CYCLE_FIT)


def clock(modes: Spectrum) -> tuple[float, float]:
    """The period of the data's slowest mode, and the number of periods that it lasts."""
    rate = modes.data.rates[1]
    period = 2 * np.pi / abs(rate.imag)
    return period, -1 / rate.real / period


@dataclass(frozen=True)
class Memory:
    """The autocorrelation of noisy readings at `lags`, and each fit's κ and autocorrelation."""

    lags: np.ndarray
    seen: np.ndarray
    ignoring: tuple[float, np.ndarray]
    allowing: tuple[float, np.ndarray]


def memory(noise: float = NOISE, seed: int = 0) -> Memory:
    data = simulate("ou+noise", OU | {"noise": noise}, NOISE_STEP, NOISE_STEPS, seed)
    x, steps = data.values - data.values.mean(), np.arange(26)
    seen = np.array([x[k:] @ x[: len(x) - k] for k in steps]) / (x @ x)

    def implied(model: str) -> tuple[float, np.ndarray]:
        params = fit(data, model).params
        signal = params["sigma"] ** 2 / (2 * params["kappa"])
        share = np.where(steps, signal / (signal + params.get("noise", 0) ** 2), 1)
        return params["kappa"], share * np.exp(-params["kappa"] * NOISE_STEP * steps)

    return Memory(NOISE_STEP * steps, seen, implied("ou"), implied("ou+noise"))


def quintic_fits(
    dt: float = QUINTIC_STEP, seed: int = 0, progress: Progress | None = None
) -> dict[str, FitResult]:
    """A drift with one term too many, fitted to the double well by each of two methods."""
    data = simulate("double_well", WELL, dt, round(QUINTIC_RECORD / dt), seed)
    model = Model(drift=QUINTIC, diffusion="sigma")
    return {method: fit(data, model, method, progress=progress) for method in ("euler", "quasi")}


def scores_by_size(
    steps: int = SCORE_STEPS, seed: int = 0, progress: Progress | None = None
) -> ScoreCurves:
    data = simulate("double_well", WELL, SIZES_STEP, steps, seed)
    return score_curves(Projection(data, 1, 0, BasisChoice()), SCORE_SIZES, ["rbf"], progress)


@dataclass(frozen=True)
class Swing:
    """The slowest rate on linear functions of the state, and the position's autocorrelation at the
    `lags`: as it is `seen`, and as that operator predicts it."""

    rate: complex
    lags: np.ndarray
    seen: np.ndarray
    predicted: np.ndarray


@small_matrices()
def swing(delays: int = SWING_DELAYS, seed: int = 0, _: Progress | None = None) -> Swing:
    """An oscillator of which only the position is read."""
    data = simulate("oscillator", dt=SWING_STEP, steps=SWING_STEPS, seed=seed).only("x")
    linear = BasisChoice("hermite", delays + 2)
    operators = Projection(state_of(data, delays), 1, delays, linear).operators
    nodes, mass = np.atleast_2d(operators.transitions.x)[0], operators.transitions.x_mass
    position = (nodes - nodes @ mass) * mass @ operators.q.T
    steps, x = np.arange(25), data.values.ravel() - data.values.mean()
    predicted = [position @ np.linalg.matrix_power(operators.edmd, k) @ position for k in steps]
    seen = np.array([x[k:] @ x[: len(x) - k] for k in steps])
    rate = np.log(complex(operators.modes.values[1])) / SWING_STEP
    return Swing(rate, SWING_STEP * steps, seen / seen[0], np.array(predicted) / predicted[0])


def fold_truth(pull: float = FOLD_PULL) -> dict[str, float]:
    """With this share of the pull left at the record's end."""
    tipping = FOLD_STEP * FOLD_STEPS / max(1 - pull, 1e-6)
    return {"k": 1.0, "tc": float(round(tipping)), "sigma": FOLD_SIGMA}


def slowing(pull: float = FOLD_PULL, seed: int = 0, progress: Progress | None = None) -> Rolling:
    data = simulate(Model(FOLD, "sigma"), fold_truth(pull), FOLD_STEP, FOLD_STEPS, seed, x0=0)
    return rolling(data, "ou", FOLD_WINDOW, progress=progress)


def fold_timescales(pull: float, times: np.ndarray) -> np.ndarray:
    """Those of small disturbances."""
    truth = fold_truth(pull)
    return 1 / (truth["k"] * (1 - times / truth["tc"]))
