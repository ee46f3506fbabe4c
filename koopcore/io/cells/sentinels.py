"""Numbers such as -999 that stand for a missing value."""

import numpy as np

_NINES = (9.99, 9.999, 99, 99.9, 99.99, 99.999, 999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99)
_LARGE = (99_999, 99_999.9, 999_999, 9_999_999, 99_999_999, 999_999_999)
_CODES = np.array([*_NINES, *_LARGE, 8888, 32_767, 32_768], np.float32)
_FILL_VALUE = 1e20  # and beyond: netCDF and its relatives


def find_sentinels(values: np.ndarray) -> list[float]:
    """The customary codes that the series jumps to and from. A price of 99.99 is not one."""
    # To single precision, in which many files store them.
    sizes = np.abs(values.astype(np.float32))
    is_code = (sizes >= _FILL_VALUE) & np.isfinite(values)
    for size in _CODES[np.fmax.reduce(sizes) >= _CODES]:
        is_code |= sizes == size
    suspects = np.flatnonzero(is_code)
    if not len(suspects):
        return []
    ordinary = np.isfinite(values)
    ordinary[suspects] = False
    rows = np.flatnonzero(ordinary)
    candidates = np.unique(values[suspects])
    if len(rows) < 2 or len(candidates) > 50:
        return []
    rest = values[rows]
    usual_jump = np.quantile(np.abs(np.diff(rest)[:: 1 + len(rest) // 10_000]), 0.9, method="lower")
    low, high = rest.min(), rest.max()
    codes = []
    for code in candidates:
        places = suspects[values[suspects] == code]
        after = np.searchsorted(rows, places)
        neighbours = rest[np.clip([after - 1, after], 0, len(rest) - 1)]
        jump = np.median(np.abs(neighbours - code).min(axis=0))
        if code > high:
            rare = code < 100 and len(places) == 1
            stands_out = not rare and code - high > max(high - low, 3 * usual_jump)
        elif code < low:
            stands_out = jump > 3 * usual_jump and (code < -99 or low - code > 0.2 * (high - low))
        else:
            stands_out = code <= -99 and len(places) > 1 and jump > 10 * usual_jump > 0
        if stands_out:
            codes.append(float(code))
    return codes
