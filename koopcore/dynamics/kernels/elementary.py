"""exp and log in plain arithmetic, which the compiler can run on several lanes at once.

The system's own take one number at a time, and are then most of the cost of a formula such as
x^gamma. These agree with them to a few units in the last place.
"""

import math

import numpy as np

from koopcore.dynamics.kernels.jit import inner

# ln 2 in two parts, of which the first multiplies a whole number exactly (Cody and Waite).
_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32
_LN2_LOW = 1.9082149292705877e-10
# A float's last bits are the whole number that is added to this one.
_SHIFTER, _EXPONENT_BIAS = 2.0**52, 1023
_FRACTION_BITS, _BITS_OF_ONE = (1 << 52) - 1, _EXPONENT_BIAS << 52
_BITS_OF_SHIFTER = (_EXPONENT_BIAS + 52) << 52
LARGEST_EXPONENT = 708.0
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_ATANH_SERIES = tuple(1 / (2 * k + 1) for k in range(10, -1, -1))


@inner
def exp(x: float) -> float:
    """For |x| up to `LARGEST_EXPONENT`: 2ᵏ times Taylor's series of what is left."""
    k = np.floor(x * (1 / math.log(2)) + 0.5)
    rest, series = x - k * _LN2_HIGH - k * _LN2_LOW, 0.0
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    bits = np.float64(k + (_SHIFTER + _EXPONENT_BIAS)).view(np.int64) << 52
    return series * np.int64(bits).view(np.float64)


@inner
def log(x: float) -> float:
    """For a positive normal number 2ᵏ m, with m near 1: ln m = 2 atanh((m − 1) / (m + 1))."""
    bits = np.float64(x).view(np.int64)
    m = np.int64(bits & _FRACTION_BITS | _BITS_OF_ONE).view(np.float64)
    k = np.int64(bits >> 52 | _BITS_OF_SHIFTER).view(np.float64) - (_SHIFTER + _EXPONENT_BIAS)
    m, k = (m / 2, k + 1) if m > math.sqrt(2) else (m, k)
    ratio, series = (m - 1) / (m + 1), 0.0
    for coefficient in _ATANH_SERIES:
        series = series * (ratio * ratio) + coefficient
    return k * _LN2_HIGH + (2 * ratio * series + k * _LN2_LOW)


@inner
def all_between(values: np.ndarray, low: float, high: float) -> bool:
    inside = 0
    for i in range(len(values)):
        inside += (low < values[i]) & (values[i] < high)
    return inside == len(values)
