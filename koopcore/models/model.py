"""A model dX = a(X) dt + b(X) dW, given as two formulas."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from types import FunctionType, MappingProxyType
from typing import Any

import numpy as np
import sympy as sp

from koopcore.errors import InputError
from koopcore.memo import Memo, cached_property
from koopcore.models.compiled import compiled, stacked
from koopcore.models.formula import X, likely_slips, parse
from koopcore.models.laws import Law
from koopcore.notation import latex_number, latex_symbol, listing

MAX_PARAMETERS = 12

Interval = tuple[float, float]
Limits = tuple[float | None, float | None]

_REAL_LINE = (-math.inf, math.inf)
_USUAL_DOMAINS = [_REAL_LINE, (0, math.inf), (-1, 1), (0, 1), (-math.inf, 0), (1, math.inf)]
_REBUILT = Memo(32)


class Model:
    """An autonomous SDE in one variable x. Every other name in the formulas is a parameter.

    `domain` is the open interval that x lives in, and `bounds` maps parameters to (low, high),
    with None for no limit. Left out, the domain is the widest usual one on which the formulas
    are defined, and a parameter that scales the whole diffusion is positive.
    """

    def __init__(
        self,
        drift: str,
        diffusion: str,
        domain: Limits | None = None,
        bounds: Mapping[str, Limits] | None = None,
        *,
        name: str = "custom",
        title: str = "Your model",
        about: str = "",
        example: Mapping[str, float] | None = None,
        example_dt: float = 0.05,
        law: Law | None = None,
    ) -> None:
        self._formulas = parse(drift, "drift"), parse(diffusion, "diffusion")
        self.drift, self.diffusion = str(drift).strip(), str(diffusion).strip()
        self.name, self.title, self.about = name, title, about
        self.example_dt, self.law = example_dt, law
        self.parameters = tuple(dict.fromkeys(p for f in self._formulas for p in f.parameters))
        if len(self.parameters) > MAX_PARAMETERS:
            raise InputError(
                f"The model has {len(self.parameters)} parameters and the limit is "
                f"{MAX_PARAMETERS}. Replace some with numbers."
            )
        self.slips = tuple(likely_slips(*self._formulas))
        self._symbols = [sp.Symbol(name) for name in self.parameters]
        self._a, self._b = (formula.value for formula in self._formulas)
        self._variance = self._b**2
        if self._b.is_zero:
            raise InputError("The diffusion is zero, so this is not an SDE. Try sigma.")
        self.bounds = MappingProxyType(self._all_bounds(bounds or {}))
        self.example = MappingProxyType(
            {p: plain_value(self.bounds[p]) for p in self.parameters}
            | self.known(example, "example")
        )
        self.domain = self._usual_domain() if domain is None else _interval(domain, "The domain")

    def known(self, values: Mapping[str, float] | None, role: str) -> dict[str, float]:
        """Check that `values` names parameters and keeps within their bounds."""
        checked = {}
        for name, value in self._by_name(values, role).items():
            low, high = self.bounds[name]
            try:
                checked[name] = float(value)
            except (TypeError, ValueError):
                checked[name] = math.nan
            if not math.isfinite(checked[name]):
                raise InputError(f"In {role}, {name} is {value!r:.30}. Give a finite number.")
            at_zero = value == 0 and name in self.noise_scales
            if at_zero or not low <= checked[name] <= high:
                raise InputError(
                    f"In {role}, {name} = {checked[name]:g} is outside its bounds. "
                    f"Give a value between {low:g} and {high:g}."
                )
        return checked

    def vector(self, params: Mapping[str, float]) -> np.ndarray:
        """A full, checked set of parameters as an array in the model's order."""
        values = self.known(params, "the parameters")
        if missing := [name for name in self.parameters if name not in values]:
            raise InputError(f"No value is given for {listing(missing)}. Give every parameter.")
        return np.array([values[name] for name in self.parameters])

    def named(self, theta: Sequence[float] | np.ndarray) -> dict[str, float]:
        return dict(zip(self.parameters, map(float, theta), strict=True))

    def coefficients(self, x: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """The drift a and the variance rate b², for theta (..., p) and x (n,), as (2, ..., n)."""
        return stacked(self._coefficients, x, theta)

    def sensitivities(self, x: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """The derivatives of a and b² in each parameter, as (p, 2, n)."""
        values = stacked(self._sensitivities, x, theta).reshape(-1, 2, len(x))
        # 0·log 0, from the derivative of |x|^p in p, is 0.
        values[np.isnan(values)] = 0
        return values

    def slopes(self, x: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """The derivatives of a and b² in x, as (2, n)."""
        return stacked(self._slopes, x, theta)

    def stepper(self, theta: np.ndarray, scalar: bool) -> Callable[..., Any]:
        """(x, h, dW, c) -> x + a h + b dW + ½ b b′ c: Milstein's step for c = dW² − h.

        The scalar form takes Python floats, and is many times faster on one path.
        """
        step = self._scalar_step if scalar else self._array_step
        # Binding the parameters as defaults adds nothing to the cost of a call.
        return FunctionType(step.__code__, step.__globals__, argdefs=tuple(theta.tolist()))

    def latex(
        self, params: Mapping[str, float] | None = None, errors: Mapping[str, float] | None = None
    ) -> str:
        """The equation, with the parameters as symbols or as the given numbers."""
        names = {
            symbol: latex_symbol(name)
            if params is None
            else latex_number(params[name], (errors or {}).get(name, math.nan))
            for symbol, name in zip(self._symbols, self.parameters, strict=True)
        }
        terms: list[str] = []
        for formula in self._formulas:
            text = sp.latex(
                formula.written,
                order="none",
                symbol_names=names | {X: "X"},
                mul_symbol=r"\," if params is None else "dot",
            )
            # A number that opens a sum needs no brackets of its own.
            text = re.sub(r"(?<=\\left\()\\left\(([^()]*)\\right\)(?= [-+])", r"\1", text)
            bracket = formula.written.is_Add or (terms and text.startswith("-"))
            terms.append(rf"\left({text}\right)" if bracket else text)
        return rf"\mathrm{{d}}X = {terms[0]}\,\mathrm{{d}}t + {terms[1]}\,\mathrm{{d}}W"

    @cached_property
    def noise_scales(self) -> dict[str, float]:
        """Parameters p that only scale the noise, as b² ∝ p^k: name -> k."""
        scales = {}
        for symbol in self._symbols:
            base, power = self._variance.as_independent(symbol, as_Add=False)[1].as_base_exp()
            if base == symbol and power.is_Number and not self._a.has(symbol):
                scales[symbol.name] = float(power)
        return scales

    @cached_property
    def drift_parameters(self) -> tuple[str, ...]:
        return self._formulas[0].parameters

    @cached_property
    def linear_parameters(self) -> tuple[str, ...]:
        """Parameters in which the drift is jointly linear, the others being held."""
        linear: list[sp.Symbol] = []
        for symbol in map(sp.Symbol, self.drift_parameters):
            if not self._a.diff(symbol).has(symbol, *linear):
                linear.append(symbol)
        return tuple(symbol.name for symbol in linear)

    @cached_property
    def preserves_polynomials(self) -> bool:
        """Whether a is linear and b² quadratic, so that the generator raises no degree."""
        return self.has_linear_drift and _degree_at_most(self._variance, 2)

    @cached_property
    def has_linear_drift(self) -> bool:
        return _degree_at_most(self._a, 1)

    @cached_property
    def is_geometric(self) -> bool:
        """Whether a and b are both proportional to x."""
        return not ((self._a / X).has(X) or (self._b / X).has(X))

    @cached_property
    def can_revert(self) -> bool:
        """False for a constant drift, and for growth in proportion to x on x > 0."""
        grows = not (self._a / X).has(X) and (self.domain[0] >= 0 or self.is_geometric)
        return self._a.has(X) and not grows

    @cached_property
    def _coefficients(self) -> Callable[..., list[Any]]:
        return compiled([self._a, self._variance], self._symbols)

    @cached_property
    def _sensitivities(self) -> Callable[..., list[Any]]:
        return compiled(
            [f.diff(p) for p in self._symbols for f in (self._a, self._variance)], self._symbols
        )

    @cached_property
    def _slopes(self) -> Callable[..., list[Any]]:
        return compiled([self._a.diff(X), self._variance.diff(X)], self._symbols)

    def _compile_step(self, scalar: bool) -> Any:
        h, noise, excess = sp.symbols("_h _noise _excess")
        step = X + self._a * h + self._b * noise + self._variance.diff(X) / 4 * excess
        return compiled(step, self._symbols, h, noise, excess, scalar=scalar)

    @cached_property
    def _scalar_step(self) -> Any:
        return self._compile_step(scalar=True)

    @cached_property
    def _array_step(self) -> Any:
        return self._compile_step(scalar=False)

    def _all_bounds(self, given: Mapping[str, Limits]) -> dict[str, Interval]:
        bounds = dict.fromkeys(self.parameters, _REAL_LINE)
        for name, limits in self._by_name(given, "bounds").items():
            bounds[name] = _interval(limits, f"The bounds of {name}")
        for name in self.noise_scales:
            low, high = bounds[name]
            if high <= 0:
                raise InputError(f"{name} scales the noise, so its bounds must allow {name} > 0.")
            bounds[name] = (max(low, 0.0), high)
        return bounds

    def _by_name(self, values: Mapping[str, Any] | None, role: str) -> Mapping[str, Any]:
        if not isinstance(values, Mapping | None):
            raise InputError(f"Give {role} as a mapping from parameter name to value.")
        for name in values or {}:
            if name not in self.parameters:
                raise InputError(
                    f"In {role}, {name!r:.40} is not a parameter of the model. "
                    f"Choose from: {', '.join(self.parameters)}."
                )
        return values or {}

    def _usual_domain(self) -> Interval:
        formulas = compiled([self._a, self._b], self._symbols)
        # Not whole numbers, which would make x^gamma defined for negative x.
        theta = np.linspace(0.61, 0.83, len(self.parameters))
        probes = np.array([-30, -3, -0.99, -0.3, 0, 0.01, 0.3, 0.99, 3, 30])
        defined = np.isfinite(stacked(formulas, probes, theta)).all(axis=0)
        for low, high in _USUAL_DOMAINS:
            if defined[(low < probes) & (probes < high)].all():
                return float(low), float(high)
        return _REAL_LINE

    def _identity(self) -> tuple[Any, ...]:
        return self.drift, self.diffusion, self.domain, tuple(self.bounds.items()), self.name

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __reduce__(self) -> tuple[Any, ...]:
        labels = {
            key: getattr(self, key) for key in ("name", "title", "about", "example_dt", "law")
        }
        return _rebuild, (self._identity(), labels | {"example": dict(self.example)})

    def __repr__(self) -> str:
        return f"Model(drift={self.drift!r}, diffusion={self.diffusion!r})"


def _rebuild(identity: tuple[Any, ...], labels: dict[str, Any]) -> Model:
    """Workers get the same model with every task, and compile it once."""
    drift, diffusion, domain, bounds, _ = identity
    return _REBUILT.get(identity, lambda: Model(drift, diffusion, domain, dict(bounds), **labels))


def _degree_at_most(expression: sp.Expr, degree: int) -> bool:
    if not expression.is_polynomial(X):
        return False
    for _ in range(degree):
        expression = expression.diff(X)
    return not expression.has(X)


def _interval(limits: Any, role: str) -> Interval:
    try:
        low, high = limits
        low, high = (
            float(-math.inf if low is None else low),
            float(math.inf if high is None else high),
        )
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise InputError(f"{role} must be (low, high) with low < high. Use None for no limit.")
    return low, high


def plain_value(bounds: Interval) -> float:
    """1, or an unremarkable number inside bounds that exclude it."""
    low, high = bounds
    if low < 1 < high:
        return 1.0
    if math.isfinite(low) and math.isfinite(high):
        return (low + high) / 2
    return 2 * low if math.isfinite(low) else high - 1
