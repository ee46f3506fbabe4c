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
from koopcore.models.equation import Correlations, Formulas, InputKinds
from koopcore.models.formula import T
from koopcore.models.labels import Label, labels_of
from koopcore.models.latex import equation
from koopcore.models.laws import Law
from koopcore.models.parameter import REAL_LINE, Interval, Parameter, Scales
from koopcore.models.state_space import unpacked
from koopcore.models.traits import Traits
from koopcore.models.typical import plain_value, resting_point
from koopcore.notation import listing

Limits = tuple[float | None, float | None]

_MEASUREMENT = ("inputs", "observe", "initial")
_USUAL_DOMAINS = [REAL_LINE, (0, math.inf), (-1, 1), (0, 1), (-math.inf, 0), (1, math.inf)]


class Model(Traits, Compiled):
    """An SDE in x, as two formulas, or a system, as two mappings from variable to formula.

    `t` is the time, and every other name is a parameter. `domain` is the open interval that x lives
    in, `wrap` the range of an angle, and `bounds` maps parameters to (low, high), with None for no
    limit. Left out, a domain is the widest usual one on which the formulas are defined, and a
    parameter that scales a whole diffusion is positive. A system gives `domain` and `wrap` by
    variable, and the `correlation` of its noises by pair. `plus` fills in `extras`.

    `inputs` are names that stand for measured columns, each "linear" between rows or on "hold".
    `observe` gives the law of each of the data's variables, such as "poisson(exp(x))", in place of
    reading the state itself. `initial` gives any variable's value at each series' first time.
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
        inputs: InputKinds | None = None,
        observe: Mapping[str, str] | None = None,
        initial: Mapping[str, str | float] | None = None,
        example_inputs: Mapping[str, str | float] | None = None,
        example_steps: int | None = None,
    ) -> None:
        self._declared = {key: value for key, value in locals().items() if key in _ARGUMENTS}
        super().__init__(
            drift, diffusion, correlation, extras or Additions(), inputs, observe, initial
        )
        if not all(isinstance(label, str) for label in (name, title, about)):
            raise InputError("A model's name, title and about must be text.")
        self.name = "+".join((name, *self.additions))
        self.title = " + ".join((title, *self.additions))
        self.about, self.example_dt, self.example_x0 = about, example_dt, example_x0
        self.example_inputs, self.example_steps = dict(example_inputs or {}), example_steps
        self.law = None if self.additions or self.inputs or self.observe else law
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
        self._bounds = self._all_bounds(bounds or {})
        self.bounds = MappingProxyType({name: self._bounds[name] for name in self.parameters})
        self._example = self._checked(example, "example", self._bounds)
        self._refuse_unreadable()
        if not self.terms.correlation.free_symbols:
            self.noise_factor(np.zeros(len(self.parameters)))
        # As they were understood, and out of the caller's reach.
        self._declared |= {
            key: getattr(self, key) for key in ("drift", "diffusion", "domain", "wrap")
        }
        self._declared |= {key: dict(getattr(self, key)) for key in _MEASUREMENT}
        self._declared |= {"correlation": dict(self.correlation), "example": self._example}
        self._declared |= {"bounds": {key: self._bounds[key] for key in bounds or {}}}

    def _refuse_unreadable(self) -> None:
        for each in self.terms.observations:
            if not each.has(*self.state):
                raise InputError(
                    f"The reading {each.name} does not depend on the state. Use "
                    f"{listing(self.variables)} in it."
                )
        for name, alone in self.alone.items() if self.observe else ():
            if alone.noisy:
                raise InputError(
                    f"The readings' laws already include their error. Leave {name} out."
                )

    def plus(
        self,
        *additions: str,
        exposure: float | None = None,
        period: float | None = None,
        harmonics: int | None = None,
        **options: Any,
    ) -> "Model":
        """This model, also allowing for noise, blur, memory, volatility, jumps, season or regimes.

        Blur averages over the last `exposure` of each step, the whole of it unless given. A season
        has `harmonics` (one unless given) of a `period`: unless given, a year for dates, or else 1.
        There are `count` regimes, two unless given, and they differ in the parameters `varying`,
        or in all. Other `options` are for additions of your own.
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
        known = dict(self.typed_parameters)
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
            sizes = {name: abs(value) or 1.0 for name, value in base.example.items()}
            scales = Scales(self.example_dt, moves, levels, moves, base.example, sizes)
            for addition in self.extras:
                sizes = addition.example(self, scales)
                values |= {name: float(f"{size:.2g}") for name, size in sizes.items()}
        return MappingProxyType({name: self._example.get(name, values[name]) for name in values})

    def pooled(self, theta: np.ndarray) -> np.ndarray:
        """θ as the model without additions has it. A parameter that has copies is their mean."""
        values = self.named(theta)
        copies = (self.copies.get(name, [name]) for name in self.typed_parameters)
        return np.array([np.mean([values[name] for name in names]) for names in copies])

    def rest(self, theta: np.ndarray, t: Any = 0.0) -> np.ndarray:
        """Where a path starts unless it is told: at its `initial` values, or else, for one
        variable, at a resting point of the drift."""
        x = np.array(list(map(plain_value, self.domains)))
        if self.example_x0 is not None:
            x = np.array(self.example_x0, float)
        elif not (self.is_system or self.initial):
            x = np.array([resting_point(self.terms, theta, t)])
        return self.started(x[:, None], theta, t)[:, 0]

    def started(self, x: np.ndarray, theta: np.ndarray, t: Any = 0.0) -> np.ndarray:
        """States x (d, n), with the `initial` value of each variable that has one."""
        x = x.copy()
        for i, start in self.terms.initial:
            x[i] = evaluated(self.terms, [start], x, theta, t)[0]
        return x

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
        return self._checked(values, role, self.bounds)

    def _checked(
        self, values: Mapping[str, float] | None, role: str, bounds: Mapping[str, Interval]
    ) -> dict[str, float]:
        checked = {}
        for name, value in _by_name(values, role, bounds).items():
            low, high = bounds[name]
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

    @cached_property
    def labels(self) -> Mapping[str, Label]:
        """How each parameter is shown: its part of the model, its symbol and a word."""
        return labels_of(self)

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
        """Also those of any parameter that has copies, which its copies share."""
        added = [p for parameters in self.added_parameters.values() for p in parameters]
        bounds = {p.name: p.bounds for p in (*self.typed_parameters.values(), *added)}
        correlations = (formula.value for formula in self.correlation_formulas.values())
        bounds |= {str(value): (-1.0, 1.0) for value in correlations if str(value) in bounds}
        starts = {str(formula.value): self.domains[i] for i, formula in self.start_formulas.items()}
        bounds |= {name: domain for name, domain in starts.items() if name in bounds}
        for name, limits in _by_name(given, "bounds", bounds).items():
            bounds[name] = _interval(limits, f"The bounds of {name}")
        for name in (name for name, p in self.typed_parameters.items() if p.power is not None):
            low, high = bounds[name]
            if high <= 0:
                raise InputError(f"{name} scales the noise, so its bounds must allow {name} > 0.")
            bounds[name] = (max(low, 0.0), high)
        return bounds | {
            p.name: bounds[p.origin] for p in added if p.origin and p.name not in given
        }

    def _usual_domain(self, i: int) -> Interval:
        names = (*self.typed_parameters, *self.inputs)
        formulas = compiled(
            tuple(each.value for each in (*self.drift_formulas, *self.diffusion_formulas)),
            (*self.state, T, *map(sp.Symbol, names)),
        )
        # Not whole numbers, which would make x^gamma defined for negative x.
        theta = np.linspace(0.61, 0.83, len(names))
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
        mappings = (dict(getattr(self, key)) for key in ("correlation", *_MEASUREMENT))
        formulas = self.drift, self.diffusion, self.extras, *mappings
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
        more |= {key: dict(getattr(self, key)) for key in _MEASUREMENT}
        declared |= {key: value for key, value in more.items() if value}
        text = f"Model({', '.join(f'{key}={value!r}' for key, value in declared.items())})"
        if not self.additions:
            return text
        options = (f"{key}={value!r}" for key, value in self.extras.options.items())
        return f"{text}.plus({', '.join([*map(repr, self.additions), *options])})"


_ARGUMENTS = tuple(inspect.signature(Model).parameters)


def redeclared(model: Model, **changes: Any) -> Model:
    return Model(**(model._declared | changes))


def _by_name(
    values: Mapping[str, Any] | None, role: str, names: Mapping[str, Any]
) -> Mapping[str, Any]:
    if not isinstance(values, Mapping | None):
        raise InputError(f"Give {role} as a mapping from parameter name to value.")
    for name in values or {}:
        if name not in names:
            raise InputError(
                f"In {role}, {name!r:.40} is not a parameter of the model. "
                f"Choose from: {', '.join(names)}."
            )
    return values or {}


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
