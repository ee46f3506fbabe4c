"""A model dX = a(X) dt + b(X) dW, given as two formulas."""

import inspect
import math
from collections.abc import Mapping, Sequence
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np

from koopcore.errors import InputError
from koopcore.models.compiled import Compiled, compiled, stacked
from koopcore.models.latex import equation
from koopcore.models.laws import Law
from koopcore.models.traits import Traits
from koopcore.notation import listing

Interval = tuple[float, float]
Limits = tuple[float | None, float | None]

_REAL_LINE = (-math.inf, math.inf)
_USUAL_DOMAINS = [_REAL_LINE, (0, math.inf), (-1, 1), (0, 1), (-math.inf, 0), (1, math.inf)]


class Model(Traits, Compiled):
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
        super().__init__(drift, diffusion)
        self.name, self.title, self.about = name, title, about
        self.example_dt, self.law = example_dt, law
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

    def latex(
        self, params: Mapping[str, float] | None = None, errors: Mapping[str, float] | None = None
    ) -> str:
        """The equation, with the parameters as symbols or as the given numbers."""
        return equation(self, params, errors or {})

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
        formulas = compiled((self._a, self._b), self._symbols)
        # Not whole numbers, which would make x^gamma defined for negative x.
        theta = np.linspace(0.61, 0.83, len(self.parameters))
        probes = np.array([-30, -3, -0.99, -0.3, 0, 0.01, 0.3, 0.99, 3, 30])
        defined = np.isfinite(stacked(formulas, probes, theta)).all(axis=0)
        for low, high in _USUAL_DOMAINS:
            if defined[(low < probes) & (probes < high)].all():
                return float(low), float(high)
        return _REAL_LINE

    def _identity(self) -> tuple[Any, ...]:
        """All that can change an estimate, since results are kept by model."""
        law = type(self.law), repr(getattr(self.law, "__dict__", None))
        return self.drift, self.diffusion, self.domain, tuple(self.bounds.items()), self.name, law

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is declared again with every argument. Parsing and compiling have own caches."""
        given = {name: getattr(self, name) for name in inspect.signature(Model).parameters}
        given |= {"bounds": dict(self.bounds), "example": dict(self.example)}
        return partial(Model, **given), ()

    def __repr__(self) -> str:
        return f"Model(drift={self.drift!r}, diffusion={self.diffusion!r})"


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
