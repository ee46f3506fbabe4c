"""The step of a series of numeric times, and where the series breaks."""

import math
from dataclasses import dataclass

import numpy as np

from koopcore.data.remarks import quoted
from koopcore.errors import InputError

JITTER = 0.05  # steps within this fraction of each other are the same step
OUTAGE = 20  # among uneven steps, one this many times its neighbours is a break


@dataclass(frozen=True)
class Clock:
    """How n sorted observations were sampled.

    Attributes:
        times: (n,) in `unit`.
        linked: (n - 1,) whether an observation and the next form a pair.
        step: the step; the commonest one if `uneven`.
        rhythm: a sentence on the calendar that the stamps follow, or "".
        days_per_year: fewer than 365.25 where only trading days count.
    """

    times: np.ndarray
    linked: np.ndarray
    step: float
    uneven: bool = False
    unit: str = ""
    rhythm: str = ""
    days_per_year: float = 365.25


def parse_step(text: object) -> float:
    """A positive, finite step from a number, or from text such as "0.1", "0,1" or "1/252"."""
    try:
        if isinstance(text, str):
            top, slash, bottom = text.partition("/")
            step = _decimal(top) / (_decimal(bottom) if slash else 1.0)
        elif isinstance(text, bool | np.timedelta64 | np.complexfloating):
            step = math.nan
        else:
            step = float(text)  # type: ignore[arg-type]
    except (TypeError, ValueError, ArithmeticError):
        step = math.nan
    if not 0 < step < math.inf:
        raise InputError(
            f"The step dt must be a positive number such as 0.1 or 1/252, not {quoted(text)}."
        )
    return step


def _decimal(text: str) -> float:
    whole, comma, fraction = text.strip().partition(",")
    if comma and len(fraction) == 3 and whole != "0":
        raise ValueError("1,000 is one to some and a thousand to others")
    return float(text.replace(",", "."))


def numeric_clock(times: np.ndarray, candidates: np.ndarray) -> Clock:
    """Classify the steps of `times` that `candidates` marks; there is at least one.

    A regular series is broken at every other step. An uneven one is broken at outages only.
    """
    steps = np.diff(times)[candidates]
    linked = candidates.copy()
    noise = 4 * float(np.spacing(max(times.max(), -times.min())))
    if np.ptp(steps) <= noise:
        return Clock(times, linked, _simplest(float(steps.mean()), noise / len(steps) ** 0.5))
    typical = median_step(steps)
    usual = np.abs(steps - typical) <= JITTER * typical + noise
    if not usual.all():
        near = (steps > 0.6 * typical) & (steps < 1.55 * typical)
        linked[candidates] = near
        if (near != usual).any() and _follows_grid(times, linked, noise):
            usual = near

    if _rest_are_gaps(steps, usual):
        linked[candidates] = usual
        run_count = np.count_nonzero(linked[1:] & ~linked[:-1]) + int(linked[0])
        regular = steps[usual]
        error = (np.ptp(regular) + noise) * math.sqrt(run_count) / len(regular)
        step = _simplest(float(regular.mean()), error)
        # A schedule that most readings keep, and the rest miss either way, is the step itself.
        early, late = np.mean(regular < typical - noise), np.mean(regular > typical + noise)
        chance = 3 * regular.std() / math.sqrt(len(regular))
        if early and late and early + late < 0.5 and abs(regular.mean() - typical) < chance:
            step = _simplest(typical, noise)
        return Clock(_on_grid(times, linked, step), linked, step)

    linked[candidates] = ~_outages(steps, typical)
    return Clock(times, linked, _simplest(commonest_step(steps), noise), uneven=True)


def median_step(steps: np.ndarray) -> float:
    """The lower median, which is always a step that occurs."""
    middle = (len(steps) - 1) // 2
    return float(np.partition(steps, middle)[middle])


def _on_grid(times: np.ndarray, linked: np.ndarray, step: float) -> np.ndarray:
    """Each unbroken run, stepping evenly from its own first time."""
    index = np.arange(len(times))
    if linked.all():
        return times[0] + index * step
    first = np.maximum.accumulate(np.where(np.r_[False, linked], 0, index))
    return times[first] + (index - first) * step


def _follows_grid(times: np.ndarray, linked: np.ndarray, noise: float) -> bool:
    """Rounding errors stay bounded about an even grid, whereas truly uneven steps wander off."""
    steps = np.diff(times)[linked]
    step, low, high = steps.mean(), steps.min(), steps.max()
    two_valued = np.all((steps - low <= noise) | (high - steps <= noise))
    # Rounding mixes its two steps evenly, and stamps err by less than their difference.
    allowed = max(0.15 * step, 1.5 * (high - low) if two_valued else 0.0)
    single_precision = np.array_equal(times, times.astype(np.float32))
    if single_precision:
        allowed = max(allowed, 2 * float(np.spacing(np.float32(np.abs(times).max()))))
    return bool(np.abs(times - _on_grid(times, linked, step)).max() <= allowed + noise)


def _rest_are_gaps(steps: np.ndarray, usual: np.ndarray) -> bool:
    """Whether the unusual steps are few enough to be holes in a regular series."""
    ratios = steps[~usual] / steps[usual].mean()
    if np.count_nonzero(ratios < 1) > max(1, 0.01 * len(steps)):
        return False
    skipped_rows = (ratios > 1.5) & (np.abs(ratios - np.round(ratios)) < 0.2)
    if skipped_rows.all():
        return len(ratios) <= max(0.2 * len(steps), min(2, len(steps) // 3))
    return len(ratios) <= 0.1 * len(steps) or bool(ratios.min() > 5 and usual.mean() >= 0.75)


def _outages(steps: np.ndarray, typical: float) -> np.ndarray:
    long = steps > OUTAGE * typical
    if long.any():
        # Against its neighbours too, for records whose resolution changes with age.
        padded = np.pad(steps, 10, mode="reflect")
        around = np.lib.stride_tricks.sliding_window_view(padded, 21)[long]
        long[long] = steps[long] > OUTAGE * np.median(around, axis=1)
    return long


def commonest_step(steps: np.ndarray) -> float:
    """The middle of the narrow band that holds the most steps; the median if none stands out."""
    ordered = np.sort(steps)
    ends = np.searchsorted(ordered, ordered * (1 + JITTER), side="right")
    counts = ends - np.arange(len(ordered))
    start, middle = np.argmax(counts), (len(steps) - 1) // 2
    band = ordered[start : ends[start]]
    exact = band[-1] - band[0] < 1e-6 * band[0] and len(band) > 1
    if not exact and len(band) < counts[middle] + 3 * math.sqrt(len(band)):
        return float(ordered[middle])
    return median_step(band)


def _simplest(step: float, error: float) -> float:
    """The number or reciprocal with the fewest digits within `error`: 1/12 for 0.083335."""
    for digits in range(15):
        options = [float(f"{step:.{digits}e}"), 1 / float(f"{1 / step:.{digits}e}")]
        if digits == 2:
            options.append(1 / 365.25)
        best = min(options, key=lambda option: abs(option - step))
        if abs(best - step) <= error:
            return options[0] if abs(options[0] - best) <= 1e-15 * step else best
    return step
