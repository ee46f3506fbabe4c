"""A model dX = a(X, t) dt + b(X, t) dW, as its author declares it."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Any

import numpy as np
import sympy as sp

from koopcore.data.variables import circle
from koopcore.errors import InputError, require_choice, shown
from koopcore.memo import Memo, cached_property
from koopcore.models.additions import Additions
from koopcore.models.compiled import Compiled, compiled, evaluated, stacked
from koopcore.models.equation import Correlations, Formulas
from koopcore.models.formula import T
from koopcore.models.latex import equation
from koopcore.models.laws import Law
from koopcore.models.parameter import REAL_LINE, Interval, Parameter, Scales
from koopcore.models.state_space import unpacked
from koopcore.models.traits import Traits
from koopcore.models.typical import plain_value, resting_point
from koopcore.notation import listing

Limits = tuple[float | None, float | None]

_USUAL_DOMAINS = [REAL_LINE, (0, math.inf), (-1, 1), (0, 1), (-math.inf, 0), (1, math.inf)]


class Model(Traits, Compiled):
    """An SDE in x, as two formulas, or a system, as two mappings from variable to formula.

    `t` is the time, and every other name is a parameter. `domain` is the open interval that x lives
    in, `wrap` the range of an angle, and `bounds` maps parameters to (low, high), with None for no
    limit. Left out, a domain is the widest usual one on which the formulas are defined, and a
    parameter that scales a whole diffusion is positive. A system gives `domain` and `wrap` by
    variable, and the `correlation` of its noises by pair. `plus` fills in `extras`.
    """

    def __init__(
        self,
        drift: Formulas,
        diffusion: Formulas,
        domain: Limits | Mapping[str, Limits] | None = None,
        bounds: Mapping[str, Limits] | None = None,
        *,
        correlation: Correlations | None = None,
        wrap: Interval | Mapping[str, Interval] | None = None,
        name: str = "custom",
        title: str = "Your model",
        about: str = "",
        example: Mapping[str, float] | None = None,
        example_dt: float = 0.05,
        example_x0: Sequence[float] | None = None,
        law: Law | None = None,
        extras: Additions | None = None,
    ) -> None:
        self._declared = {key: value for key, value in locals().items() if key in _ARGUMENTS}
        super().__init__(drift, diffusion, correlation, extras or Additions())
        self.name = "+".join((name, *self.additions))
        self.title = " + ".join((title, *self.additions))
        self.about, self.example_dt, self.example_x0 = about, example_dt, example_x0
        self.law = None if self.additions else law
        self._reduced = Memo(4)
        self.wraps = tuple(self._by_variable(wrap, "wrap", circle))
        given = self._by_variable(domain, "domain", _interval)
        if any(
            angle and ends not in (None, REAL_LINE)
            for angle, ends in zip(self.wraps, given, strict=True)
        ):
            raise InputError("An angle has no edges. Give it a wrap or a domain, and not both.")
        self.domains = tuple(
            REAL_LINE if self.wraps[i] else ends or self._usual_domain(i)
            for i, ends in enumerate(given)
        )
        self.domain: Any = self._as_given(self.domains)
        self.wrap: Any = self._as_given(self.wraps)
        self.bounds = MappingProxyType(self._all_bounds(bounds or {}))
        self._example = self.known(example, "example")
        if not self.terms.correlation.free_symbols:
            self.noise_factor(np.zeros(len(self.parameters)))
        # As they were understood, and out of the caller's reach.
        self._declared |= {
            key: getattr(self, key) for key in ("drift", "diffusion", "domain", "wrap")
        }
        self._declared |= {"correlation": dict(self.correlation), "example": self._example}
        self._declared |= {"bounds": {key: self.bounds[key] for key in bounds or {}}}

    def plus(
        self,
        *additions: str,
        exposure: float | None = None,
        period: float | None = None,
        harmonics: int | None = None,
        **options: Any,
    ) -> "Model":
        """This model, also allowing for any of noise, blur, memory, volatility, jumps and season.

        Blur averages over the last `exposure` of each step, the whole of it unless given. A season
        has `harmonics` (one unless given) of a `period`: unless given, a year for dates, or else 1.
        Other `options` are for additions of your own.
        """
        options |= {"exposure": exposure, "period": period, "harmonics": harmonics}
        return redeclared(self, extras=self.extras.plus(additions, **options))

    def without(self, *additions: str) -> "Model":
        """This model less some additions, or less all of them if none is named."""
        dropped = set(additions or self.additions) & set(self.additions)
        gone = {name for addition in dropped for name in self.added[addition]}
        kept = {
            key: {name: value for name, value in self._declared[key].items() if name not in gone}
            for key in ("bounds", "example")
        }
        if not dropped:
            return self
        return self._reduced.get(
            frozenset(dropped),
            lambda: redeclared(self, extras=self.extras.without(dropped), **kept),
        )

    @cached_property
    def described(self) -> Mapping[str, Parameter]:
        """What is known of each parameter, by name and in order."""
        parts = {
            "correlation": self.correlation_formulas.values(),
            "diffusion": self.diffusion_formulas,
            "drift": self.drift_formulas,
        }
        known = {
            name: Parameter(name, role, unit=None, power=self.noise_scales.get(name))
            for role, formulas in parts.items()
            for formula in formulas
            for name in formula.parameters
        }
        for role, parameters in self.added_parameters.items():
            known |= {parameter.name: replace(parameter, role=role) for parameter in parameters}
        return MappingProxyType(
            {name: replace(known[name], bounds=self.bounds[name]) for name in self.parameters}
        )

    @cached_property
    def example(self) -> Mapping[str, float]:
        values = {name: plain_value(self.bounds[name]) for name in self.parameters}
        if self.additions:
            base = self.without()
            theta = base.vector(base.example)
            x = base.rest(theta)
            variances = np.diag(unpacked(base.coefficients(x[:, None], theta)[len(x) :, 0]))
            moves = np.sqrt(self.example_dt * np.where(variances > 0, variances, variances.max()))
            levels = np.where([low == 0 for low, _ in self.domains], x, 0)
            scales = Scales(self.example_dt, moves, levels, jitter=moves)
            for name in self.parameters[len(theta) :]:
                size = scales.size(self.described[name], self.described[name].example)
                values[name] = float(f"{size:.2g}")
        return MappingProxyType(values | self._example)

    def rest(self, theta: np.ndarray) -> np.ndarray:
        """Where a path starts unless it is told: for one variable, a resting point of the drift."""
        if self.example_x0 is not None:
            return np.array(self.example_x0, float)
        if self.is_system:
            return np.array(list(map(plain_value, self.domains)))
        return np.array([resting_point(self.terms, theta)])

    def noise_factor(self, theta: np.ndarray, x: np.ndarray | None = None) -> np.ndarray:
        """Cholesky's factor of the noises' correlation matrix at θ. It must have one.

        Where that depends on the state it is taken at x, or else at the usual start.
        """
        size = len(self.variables)
        if not self.correlation:
            return np.eye(size)
        x = self.rest(theta) if x is None else x
        matrix = evaluated(self.terms, self.terms.correlation, x[:, None], theta).reshape(size, -1)
        try:
            return np.linalg.cholesky(matrix + 1e-12 * np.eye(size))
        except np.linalg.LinAlgError:
            raise InputError(
                "No noises can have these correlations: their matrix is not positive definite. "
                "Keep each between −1 and 1, and bring them closer to 0."
            ) from None

    def known(self, values: Mapping[str, float] | None, role: str) -> dict[str, float]:
        """Check that `values` names parameters and keeps within their bounds."""
        checked = {}
        for name, value in self._by_name(values, role).items():
            low, high = self.bounds[name]
            try:
                checked[name] = float(value)
            except (TypeError, ValueError, OverflowError):
                checked[name] = math.nan
            if not math.isfinite(checked[name]):
                raise InputError(f"In {role}, {name} is {shown(value)}. Give a finite number.")
            at_zero = value == 0 and (name in self.noise_scales or name in self._durations)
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

    @property
    def _durations(self) -> list[str]:
        added = self.added_parameters.values()
        return [p.name for parameters in added for p in parameters if p.is_duration]

    def _by_variable(
        self, given: Any, role: str, check: Callable[[Any, str], Interval]
    ) -> list[Any]:
        if self.is_system and not isinstance(given, Mapping | None):
            raise InputError(f"Give a system's {role} by variable, as in {{'x': (0, 1)}}.")
        given = given if isinstance(given, Mapping) else {self.variables[0]: given}
        for name in given:
            require_choice("variable", name, self.variables)
        return [
            None
            if given.get(name) is None
            else check(given[name], f"The {role}{f' of {name}' * self.is_system}")
            for name in self.variables
        ]

    def _as_given(self, intervals: tuple[Any, ...]) -> Any:
        by_name = {name: ends for name, ends in zip(self.variables, intervals, strict=True) if ends}
        return by_name if self.is_system else intervals[0]

    def _all_bounds(self, given: Mapping[str, Limits]) -> dict[str, Interval]:
        bounds = dict.fromkeys(self.parameters, REAL_LINE)
        bounds |= {p.name: p.bounds for added in self.added_parameters.values() for p in added}
        correlations = (formula.value for formula in self.correlation_formulas.values())
        bounds |= {str(value): (-1.0, 1.0) for value in correlations if str(value) in bounds}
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

    def _usual_domain(self, i: int) -> Interval:
        arguments = (*self.state, T, *map(sp.Symbol, self.parameters))
        formulas = compiled(
            tuple(each.value for each in (*self.drift_formulas, *self.diffusion_formulas)),
            arguments,
        )
        # Not whole numbers, which would make x^gamma defined for negative x.
        theta = np.linspace(0.61, 0.83, len(self.parameters))
        x = np.full((len(self.state), 10), 0.29)
        probes = x[i] = np.array([-30, -3, -0.99, -0.3, 0, 0.01, 0.3, 0.99, 3, 30])
        defined = np.isfinite(stacked(formulas, x, theta, 0.37)).all(axis=0)
        for low, high in _USUAL_DOMAINS:
            if defined[(low < probes) & (probes < high)].all():
                return float(low), float(high)
        return REAL_LINE

    @cached_property
    def _identity(self) -> str:
        """All that can change an estimate, since results are kept by model."""
        law = type(self.law), getattr(self.law, "__dict__", None)
        formulas = self.drift, self.diffusion, dict(self.correlation), self.extras
        return repr((formulas, self.domains, self.wraps, dict(self.bounds), self.name, law))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is declared again with every argument. Parsing and compiling have own caches."""
        return partial(Model, **self._declared), ()

    def __repr__(self) -> str:
        declared = {"drift": self.drift, "diffusion": self.diffusion}
        more = {"correlation": dict(self.correlation), "wrap": self.wrap}
        declared |= {key: value for key, value in more.items() if value}
        text = f"Model({', '.join(f'{key}={value!r}' for key, value in declared.items())})"
        if not self.additions:
            return text
        options = (f"{key}={value!r}" for key, value in self.extras.options.items())
        return f"{text}.plus({', '.join([*map(repr, self.additions), *options])})"


_ARGUMENTS = tuple(inspect.signature(Model).parameters)


def redeclared(model: Model, **changes: Any) -> Model:
    return Model(**(model._declared | changes))


def _interval(limits: Any, role: str) -> Interval:
    try:
        low, high = limits
        low = float(-math.inf if low is None else low)
        high = float(math.inf if high is None else high)
    except (TypeError, ValueError, OverflowError):
        low = high = math.nan
    if not low < high:
        raise InputError(f"{role} must be (low, high) with low < high. Use None for no limit.")
    return low, high
