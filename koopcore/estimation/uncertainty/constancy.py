"""Whether estimates from several series, or from windows of one, are all of the same value."""

import numpy as np
from scipy.special import chdtrc

# The chance of a false alarm about any of the quantities that are tested together.
SIGNIFICANCE = 0.05


def p_of_scatter(values: np.ndarray, errors: np.ndarray) -> float:
    """Cochran's Q, for independent estimates. NaN if fewer than two have an error."""
    known = np.isfinite(values + errors) & (errors > 0)
    if known.sum() < 2:
        return np.nan
    values, errors = values[known], errors[known]
    centre = np.average(values, weights=(errors.min() / errors) ** 2)
    return float(chdtrc(known.sum() - 1, np.sum(((values - centre) / errors) ** 2)))


def p_of_drift(values: np.ndarray, errors: np.ndarray, overlap: np.ndarray) -> float:
    """For estimates in time order, whose errors are correlated by the `overlap` of their windows.

    The statistic is Nyblom's (1989): the sum of squares of the running total of their deviations,
    each in its own errors. A trend, a step or a slow swing makes it large, and mere scatter does
    not. With one true value it is a quadratic form in normal variates.
    """
    known = np.isfinite(values + errors) & (errors > 0)
    if known.sum() < 2:
        return np.nan
    weights, overlap = 1 / errors[known], overlap[np.ix_(known, known)]
    centring = np.eye(len(weights)) - weights[:, None] / weights.sum()
    totals = np.cumsum(centring, axis=0)
    scores = (values[known] - np.median(values[known])) * weights
    sizes = np.linalg.eigvalsh(totals @ overlap @ totals.T)
    return _tail(np.sum((totals @ scores) ** 2), sizes)


def _tail(statistic: float, sizes: np.ndarray) -> float:
    """The chance that Σ size × χ²₁ exceeds it, from the χ² with the same first three moments."""
    first, second, third = (np.sum(sizes**power) for power in (1, 2, 3))
    freedom = second**3 / third**2
    return float(chdtrc(freedom, max((statistic - first) * second / third + freedom, 0)))


def adjusted(p_values: np.ndarray) -> np.ndarray:
    """Holm's allowance for testing several quantities at once. A NaN is no test."""
    order = np.argsort(p_values)
    remaining = np.count_nonzero(~np.isnan(p_values)) - np.arange(len(order))
    result = np.empty(len(order))
    result[order] = np.minimum(np.maximum.accumulate(p_values[order] * remaining), 1)
    return result


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.{3 if p_value < 0.1 else 2}f}"
