"""A formula in a fit's parameters, with its uncertainty by the delta method."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import sympy as sp
from scipy.special import ndtri

from koopcore.errors import InputError
from koopcore.models.compiled import compiled
from koopcore.models.formula import parse
from koopcore.models.parameter import Interval
from koopcore.notation import listing, number, span

Intervals = Callable[[float], Mapping[str, Interval]]


@dataclass(frozen=True, repr=False)
class Derived:
    """`stderr` is NaN if a parameter in the `formula` has none, and `warnings` then say so."""

    formula: str
    value: float
    stderr: float
    warnings: list[str]
    _ends: Callable[[float], Interval] = field(kw_only=True, compare=False)

    def interval(self, level: float = 0.95) -> Interval:
        """A formula in one parameter has that one's own interval. A product of positive ones is
        taken as log-normal, and anything else as normal. An open end is infinite."""
        return self._ends(level)

    def __repr__(self) -> str:
        text = f"{self.formula} = {number(self.value, self.stderr)}"
        if self.stderr > 0:
            ends = span(self.value, self.stderr, self.interval())
            text += f" ± {number(self.stderr, self.stderr)} (95% interval {ends})"
        return "\n".join([text, *(f"Warning: {warning}" for warning in self.warnings)])


def derived(
    text: str, params: Mapping[str, float], covariance: np.ndarray, intervals: Intervals
) -> Derived:
    expression = parse(text, "derived quantity", tuple(params)).value
    used = tuple(sp.Symbol(name) for name in params if expression.has(sp.Symbol(name)))
    if strangers := sorted(map(str, expression.free_symbols - set(used))):
        raise InputError(
            f"In the derived quantity, {listing(strangers)} is not a parameter of the fit. Choose "
            f"from: {', '.join(params)}."
        )
    places = [list(params).index(symbol.name) for symbol in used]
    theta = np.array(list(params.values()))[places]
    function = compiled((expression, *map(expression.diff, used)), used)

    def at(*values: float) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.array(function(*np.array(values, float)), float)

    value, *slopes = at(*theta).tolist()
    if not math.isfinite(value):
        raise InputError(f"{text.strip()} is undefined at the estimates. Check the formula.")
    own_covariance = covariance[np.ix_(places, places)]
    error = math.sqrt(abs(slopes @ own_covariance @ slopes)) if used else 0.0
    uncertain = [k for k, variance in enumerate(own_covariance.diagonal()) if variance != 0]
    is_product = _is_product(expression) and bool((theta > 0).all())

    def ends(level: float) -> Interval:
        limits = np.array([intervals(level)[symbol.name] for symbol in used]).reshape(-1, 2)
        if len(uncertain) == 1:
            (k,), (low, high) = uncertain, limits[uncertain[0]]
            return _image(lambda x: at(*theta[:k], x, *theta[k + 1 :])[0], low, high, value)
        reach = ndtri((1 + level) / 2) * error
        if _divides_by_nothing(expression, used, limits):
            return -math.inf, math.inf
        if is_product and value:
            factor = math.exp(min(reach / abs(value), 200))
            return min(value / factor, value * factor), max(value / factor, value * factor)
        return value - reach, value + reach

    warnings = []
    if math.isnan(error):
        lacking = [used[k].name for k in uncertain if np.isnan(own_covariance[k, k])]
        warnings.append(f"There is no error bar for {listing(lacking or [text])}, so nor for this.")
    elif len(uncertain) > 1 and error > abs(value) / 2 and not expression.is_polynomial(*used):
        warnings.append("The error is over half the value, so the interval is only a rough guide.")
    return Derived(text.strip(), value, error, warnings, _ends=ends)


def _is_product(expression: sp.Expr) -> bool:
    factors = (factor.as_base_exp() for factor in sp.Mul.make_args(expression))
    return all((base.is_Symbol or base.is_number) and power.is_number for base, power in factors)


def _divides_by_nothing(
    expression: sp.Expr, used: tuple[sp.Symbol, ...], limits: np.ndarray
) -> bool:
    """Whether it divides by a parameter whose interval holds both signs."""
    divisors = {p.base for p in expression.atoms(sp.Pow) if p.exp.is_negative}
    return any(
        x in divisors and low < 0 < high for x, (low, high) in zip(used, limits, strict=True)
    )


def _image(function: Callable[[float], float], low: float, high: float, value: float) -> Interval:
    """The least and the greatest that a function takes over an interval."""
    if math.isnan(low) or math.isnan(high):
        return math.nan, math.nan
    points = [low, high, *np.linspace(max(low, -1e300), min(high, 1e300), 65)]
    if low < 0 < high:  # On either side of where a divisor vanishes.
        points += [-0.0, 0.0]
    values = np.array([value, *map(function, points)])
    return float(np.nanmin(values)), float(np.nanmax(values))
