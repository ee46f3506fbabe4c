"""Chapman and Kolmogorov's test: over k lags, does each slow mode decay by its eigenvalue^k?"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from koopcore.analysis.projection import (
    Projection,
    generator_of,
    projection_of,
    simulated_matrix,
    whole_fit,
)
from koopcore.cautions import Remedy
from koopcore.errors import InputError, require_callback, require_count
from koopcore.fitting.result import FitResult
from koopcore.numerics import exponential, small_matrices
from koopcore.operators.blocks import (
    BLOCKS,
    block_sums,
    jackknife_error,
    longest_lag,
    require_blocks,
)
from koopcore.operators.delays import MAX_DELAYS
from koopcore.operators.eigenpairs import eigenpairs
from koopcore.parallel import Progress

# The chance of a false alarm, shared among all the points that are tested.
_LEVEL = 0.02
# No basis holds a mode exactly, so a gap in correlation must be this large to matter.
_TOLERANCE = 0.05
_MOST_LAGS = 6


@dataclass(frozen=True)
class MarkovCheck:
    """Arrays are [time, mode]: how much of each of the `modes`, counted from 1, is left by then.

    `measured` is from Â at that lag, `predicted` from powers of Â at the first, and `model` from
    the fitted model. They are complex for a mode that turns. The check `passes` unless measured
    and predicted differ by more than is `allowed`, and `errors` are those of that difference.
    """

    times: np.ndarray
    modes: tuple[int, ...]
    measured: np.ndarray
    predicted: np.ndarray
    model: np.ndarray
    errors: np.ndarray
    allowed: np.ndarray
    passes: bool
    verdict: str
    remedies: tuple[Remedy, ...]

    def __str__(self) -> str:
        return self.verdict


@small_matrices()
def check_markov(
    result: FitResult, modes: int = 3, progress: Progress | None = None
) -> MarkovCheck:
    """Whether the state is Markov on the basis: Â(kt) = Â(t)ᵏ on up to so many slow `modes`."""
    require_callback("progress", progress)
    projection = projection_of(result)
    state, lag, operators = projection.state, projection.lag, projection.operators
    require_blocks(state, 2 * lag, BLOCKS, "the Markov test")
    chosen = _slow_modes(projection, require_count("modes", modes, 1))
    left, right = operators.modes.left[chosen], operators.modes.right[:, chosen]

    def on_modes(matrices: np.ndarray) -> np.ndarray:
        return np.diagonal(left @ matrices @ right, axis1=-2, axis2=-1)

    wanted, by_multiple = _multiples(projection, operators.modes.values[chosen[0]]), {}
    for done, k in enumerate(wanted, 1):
        try:
            by_multiple[k] = on_modes(block_sums(state, k * lag, operators).edmd())
        except InputError:  # The paths are too short for this lag.
            if k <= 2:
                raise
        if progress:
            progress(done, len(wanted))
    multiples, measured = np.array(list(by_multiple)), np.array(list(by_multiple.values()))
    predicted = measured[0] ** multiples[:, None, None]
    errors = jackknife_error((measured - predicted)[:, 1:].swapaxes(0, 1))
    model = np.full(errors.shape, np.nan)
    with suppress(InputError):  # The test is of the data, and stands without the model.
        model = on_modes(_model_matrices(result, multiples))

    critical = stdtrit(BLOCKS - 1, 1 - _LEVEL / 2 / errors[1:].size)
    allowed = np.maximum(critical * errors, _TOLERANCE)
    measured, predicted, times = measured[:, 0], predicted[:, 0], multiples * operators.step
    excess = np.abs(measured - predicted) / allowed
    at, mode = np.unravel_index(excess.argmax(), excess.shape)
    passes = bool(excess.max() <= 1)
    words = (
        f"Markov, as far as this test can tell: over {multiples[-1]} lags, the slow modes decay as "
        "one lag predicts."
        if passes
        else f"Not Markov on this basis: after {multiples[at]} lags, mode {chosen[mode] + 1} keeps "
        f"a correlation of {_rounded(complex(measured[at, mode]))}, where one lag predicts "
        f"{_rounded(complex(predicted[at, mode]))}. "
        "Try delays, a longer lag, an addition or a larger N."
    )
    remedies = () if passes else _remedies(result, projection)
    numbers = tuple(k + 1 for k in chosen)
    return MarkovCheck(
        times, numbers, measured, predicted, model, errors, allowed, passes, words, remedies
    )


def _rounded(value: complex) -> str:
    turn = f" {'+-'[bool(value.imag < 0)]} {abs(value.imag):.2f}i" * bool(abs(value.imag) > 0.005)
    return f"{value.real:z.2f}{turn}"


def _slow_modes(projection: Projection, most: int) -> list[int]:
    """Less the constant, noise, dropped modes, and the second of a complex pair."""
    pairs = eigenpairs(projection.state, projection.lag, projection.operators)
    if len(pairs.values) < 2:
        raise InputError("One function gives no mode but the constant, to test. Raise N.")
    last = max(min(pairs.resolved, projection.kept), 2)
    return [k for k in range(1, last) if k == 1 or pairs.values[k].imag >= 0][:most]


def _multiples(projection: Projection, slowest: complex) -> list[int]:
    """Powers of 2, which other bases will share, until the slowest mode has mostly decayed."""
    multiples, longest = [1, 2], longest_lag(projection.state) // projection.lag
    while 2 * multiples[-1] <= longest and (
        len(multiples) < 4 or abs(slowest) ** multiples[-1] > 0.25
    ):
        multiples.append(2 * multiples[-1])
    return [1, 2, *multiples[2:][2 - _MOST_LAGS :]]


def _model_matrices(result: FitResult, multiples: np.ndarray) -> np.ndarray:
    projection = projection_of(result)
    if (generator := generator_of(result)) is None:
        return np.array([simulated_matrix(result, k * projection.lag) for k in multiples.tolist()])
    return exponential(multiples[:, None, None] * projection.operators.step * generator)


def _remedies(result: FitResult, projection: Projection) -> tuple[Remedy, ...]:
    """More delays, a longer lag, and the additions that the fit's own residuals call for."""
    remedies = [Remedy("Add a delay", {"delays": projection.delays + 1})]
    remedies = remedies * (projection.delays < MAX_DELAYS)
    if 8 * projection.lag <= longest_lag(projection.state):
        remedies.append(Remedy(f"Use a lag of {4 * projection.lag}", {"lag": 4 * projection.lag}))
    with suppress(InputError):
        offered = (each for warning in whole_fit(result).warnings for each in warning.remedies)
        remedies += {each.label: each for each in offered if "additions" in each.settings}.values()
    return tuple(remedies)
