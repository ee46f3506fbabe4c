"""A model's formulas as expressions, which its traits, its code and its LaTeX all start from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import sympy as sp

from koopcore.data.inputs import INTERPOLATIONS
from koopcore.data.variables import MAX_VARIABLES, input_names
from koopcore.errors import InputError, require_choice
from koopcore.memo import Memo, cached_property
from koopcore.models.additions import Additions
from koopcore.models.additions.base import Written
from koopcore.models.formula import Formula, likely_slips, parse, require_variable_name
from koopcore.models.observation import READING_LAWS, Observation, parse_reading
from koopcore.models.parameter import POSITIVE, Interval, Parameter
from koopcore.models.state_space import StateSpace
from koopcore.notation import listing

MAX_PARAMETERS = 72

Formulas = str | Mapping[str, str]
Correlations = Mapping[tuple[str, str], str | float]
InputKinds = Mapping[str, str] | Sequence[str]


class Equation:
    domains: tuple[Interval, ...]
    wraps: tuple[Interval | None, ...]
    bounds: Mapping[str, Interval]

    def __init__(
        self,
        drift: Formulas,
        diffusion: Formulas,
        correlation: Correlations | None,
        extras: Additions,
        inputs: InputKinds | None = None,
        observe: Mapping[str, str] | None = None,
        initial: Mapping[str, str | float] | None = None,
    ) -> None:
        named = _variables(drift, diffusion)
        self.variables, self.extras, self.additions = named or ("x",), extras, extras.names
        self.drift, self.drift_formulas = _parsed(drift, "drift", named)
        self.diffusion, self.diffusion_formulas = _parsed(diffusion, "diffusion", named)
        self.correlation_formulas = self._correlations(correlation or {})
        self.correlation = MappingProxyType(
            {pair: str(r) for pair, r in (correlation or {}).items()}
        )
        self.state = tuple(map(sp.Symbol, self.variables))
        self.observe, self.reading_formulas = _readings(observe, named)
        self.initial, self.start_formulas = self._starts(initial, named)
        self.suffixes = [f"_{name}" * self.is_system for name in self.variables]
        self.driven = tuple(not formula.value.is_zero for formula in self.diffusion_formulas)
        if not (any(self.driven) or self.observe):
            raise InputError("The diffusion is zero, so this is not an SDE. Try sigma.")

        roles = {name: role for role, each in self._formulas[::-1] for name in each.parameters}
        declared = self._input_kinds(inputs)
        self.inputs = MappingProxyType({u: kind for u, kind in declared.items() if u in roles})
        formulas = [formula for _, formula in self._formulas]
        names = (name for each in formulas for name in each.parameters if name not in declared)
        self.typed_parameters = {name: self._typed(name, roles[name]) for name in names}
        self.ongoing_parameters = tuple(n for n in self.typed_parameters if roles[n] != "start")
        self.copies = {name: new for each in extras for name, new in each.copies(self).items()}
        self.added_parameters = {each.name: each.parameters(self) for each in extras}
        self.added = {
            name: [parameter.name for parameter in parameters]
            for name, parameters in self.added_parameters.items()
        }
        kept = (name for name in self.typed_parameters if name not in self.copies)
        self.parameters = (*kept, *(name for names in self.added.values() for name in names))
        self._spaces = Memo(16)
        self._refuse_clashes()
        self.slips = tuple(likely_slips(formulas, self.state))

    @cached_property
    def _formulas(self) -> list[tuple[str, Formula]]:
        """Each with its role."""
        parts = {
            "drift": self.drift_formulas,
            "diffusion": self.diffusion_formulas,
            "correlation": self.correlation_formulas.values(),
            "reading": [each for _, parts in self.reading_formulas.values() for each in parts],
            "start": self.start_formulas.values(),
        }
        return [(role, formula) for role, formulas in parts.items() for formula in formulas]

    def _typed(self, name: str, role: str) -> Parameter:
        """One that only scales a noise, or a positive argument of a reading's law, is positive."""
        symbol, parameter = sp.Symbol(name), Parameter(name, role, unit=None)
        users = [(role, each.value) for role, each in self._formulas if each.value.has(symbol)]
        roles = {role for role, _ in users}
        factors = {term.as_independent(symbol, as_Add=False)[1] for _, term in users}
        if roles == {"diffusion"}:
            factors = {(term**2).as_independent(symbol, as_Add=False)[1] for _, term in users}
        base, power = factors.pop().as_base_exp() if len(factors) == 1 else (sp.S.One, sp.S.One)
        if base != symbol or not power.is_Number:
            return parameter
        if roles == {"diffusion"}:
            return replace(parameter, power=float(power))
        arguments = {argument for argument, term in self._positive_arguments() if term.has(symbol)}
        if roles == {"reading"} and arguments:
            power = 2 * float(power) if arguments == {"sd"} else 0.0
            return replace(parameter, bounds=POSITIVE, power=power)
        return parameter

    def _positive_arguments(self) -> Iterator[tuple[str, sp.Expr]]:
        for kind, formulas in self.reading_formulas.values():
            law = READING_LAWS[kind]
            for name, positive, formula in zip(law.arguments, law.positive, formulas, strict=True):
                if positive:
                    yield name, formula.value

    @property
    def readable(self) -> tuple[str, ...]:
        """The names that the data's variables may have."""
        return tuple(self.observe) or self.variables

    @property
    def is_system(self) -> bool:
        return len(self.variables) > 1

    @cached_property
    def _declared_space(self) -> StateSpace:
        matrix = sp.eye(len(self.state))
        for (i, k), formula in self.correlation_formulas.items():
            matrix[i, k] = matrix[k, i] = formula.value
        return StateSpace(
            self.state,
            tuple(formula.value for formula in self.drift_formulas),
            tuple(formula.value for formula in self.diffusion_formulas),
            matrix.as_immutable(),
            tuple(map(sp.Symbol, self.parameters)),
            self.domains,
            self.wraps,
            errors=(sp.S.Zero,) * len(self.state),
            inputs=tuple(map(sp.Symbol, self.inputs)),
            held=tuple(kind == "hold" for kind in self.inputs.values()),
            observations=tuple(
                Observation(name, kind, tuple(formula.value for formula in formulas))
                for name, (kind, formulas) in self.reading_formulas.items()
            ),
            initial=tuple((i, formula.value) for i, formula in self.start_formulas.items()),
        )

    @cached_property
    def alone(self) -> dict[str, StateSpace]:
        """The state space under each addition by itself, which tells what kind it is."""
        plain = replace(self._declared_space, observations=())
        return {each.name: each.apply(plain, self) for each in self.extras}

    @cached_property
    def terms(self) -> StateSpace:
        """The declared variables' drift and diffusion, with the additions that hide nothing.

        A parameter that has copies is their mean.
        """
        space = self._declared_space
        for addition in self.extras:
            if not self.alone[addition.name].hides:
                space = addition.apply(space, self)
        means = {
            sp.Symbol(name): sum(sp.symbols(copies)) / len(copies)
            for name, copies in self.copies.items()
        }
        return space.xreplace(means) if means else space

    def in_use(self, values: Mapping[str, float]) -> tuple[str, ...]:
        """The additions that these values of some parameters do not switch off."""

        def is_off(name: str) -> bool:
            switches = [p for p in self.added_parameters[name] if p.idle is not None]
            return bool(switches) and all(values.get(p.name) == p.idle for p in switches)

        return tuple(name for name in self.additions if not is_off(name))

    def state_space(self, fixed: Mapping[str, float] | None = None) -> StateSpace:
        """The whole model, less whatever the `fixed` values switch off."""
        fixed = fixed or {}
        added = (p for parameters in self.added_parameters.values() for p in parameters)
        idle = {p.name: fixed[p.name] for p in added if fixed.get(p.name, "free") == p.idle}

        def build() -> StateSpace:
            space = self._declared_space
            for addition in self.extras:
                if addition.name in self.in_use(idle):
                    space = addition.apply(space, self)
            return space.with_errors_at(idle)

        return self._spaces.get(tuple(idle), build)

    def written(self, latex: bool, names: Mapping[str, str], states: list[str]) -> Written:
        """What the additions bring to the equation."""
        written = Written(latex, dict(names), states, [low == 0 for low, _ in self.domains])
        for addition in self.extras:
            addition.write(written, self)
        return written

    def _correlations(self, given: Any) -> dict[tuple[int, int], Formula]:
        formulas: dict[tuple[int, int], Formula] = {}
        for pair in given if isinstance(given, Mapping) else [None]:
            if not (
                isinstance(pair, tuple) and len(pair) == len(set(pair) & set(self.variables)) == 2
            ):
                raise InputError(
                    "Give each correlation under a pair of different variables, as in "
                    f"{{('x', 'y'): 'rho'}}. The model has {listing(self.variables)}."
                )
            i, k = sorted(map(self.variables.index, pair))
            role = f"correlation of {listing(pair)}"
            if (i, k) in formulas:
                raise InputError(f"The {role} is given twice. Keep one.")
            formulas[i, k] = parse(given[pair], role, self.variables)
        return formulas

    def _input_kinds(self, given: InputKinds | None) -> dict[str, str]:
        names = () if given is None else input_names(given)
        kinds = dict(given) if isinstance(given, Mapping) else dict.fromkeys(names, "linear")
        for name, kind in kinds.items():
            require_variable_name(name, "an input")
            require_choice("interpolation", kind, INTERPOLATIONS)
            if name in (*self.variables, *self.observe):
                raise InputError(f"{name} names both an input and a variable. Rename one of them.")
        return kinds

    def _starts(self, given: Any, named: tuple[str, ...]) -> tuple[Any, dict[int, Formula]]:
        """The text as it is kept, and the formula by the place of its variable."""
        if not isinstance(given, Mapping | None):
            given = {self.variables[0]: given}
        formulas = {}
        for name, text in (given or {}).items():
            require_choice("variable", name, self.variables)
            formula = formulas[self.variables.index(name)] = parse(text, f"start of {name}", named)
            if formula.value.has(*self.state):
                raise InputError(
                    f"The start of {name} depends on the state. Give it in numbers, parameters and "
                    f"inputs, as in {name}0."
                )
        return {name: str(text).strip() for name, text in (given or {}).items()}, formulas

    def _refuse_clashes(self) -> None:
        for addition, names in self.added.items():
            for name in set(names) & {*self.typed_parameters, *self.variables, *self.inputs}:
                raise InputError(
                    f"The model has a {name} of its own, and {addition} needs that name. "
                    "Rename it in the formulas."
                )
        for name in set(self.observe) & set(self.typed_parameters):
            raise InputError(f"{name} names both a reading and a parameter. Rename one of them.")
        if len(self.parameters) > MAX_PARAMETERS:
            raise InputError(
                f"The model has {len(self.parameters)} parameters and the limit is "
                f"{MAX_PARAMETERS}. Replace some with numbers."
            )


def _variables(drift: Formulas, diffusion: Formulas) -> tuple[str, ...]:
    """Their names, or none if the formulas are plain text in x."""
    if not (isinstance(drift, Mapping) or isinstance(diffusion, Mapping)):
        return ()
    if not (isinstance(drift, Mapping) and isinstance(diffusion, Mapping)):
        raise InputError(
            "Give both the drift and the diffusion as mappings from variable to formula."
        )
    for name in (*drift, *diffusion):
        require_variable_name(name)
        if name not in drift or name not in diffusion:
            lacking = (
                "diffusion. Give it one, which may be 0" if name in drift else "drift. Give it one"
            )
            raise InputError(f"The variable {name} has no {lacking}.")
    if not 1 <= len(drift) <= MAX_VARIABLES:
        raise InputError(f"The model has {len(drift)} variables. Give from 1 to {MAX_VARIABLES}.")
    return tuple(drift)


def _readings(
    given: Any, named: tuple[str, ...]
) -> tuple[dict[str, str], dict[str, tuple[str, list[Formula]]]]:
    """By name: the text as it is kept, and the kind of law with its arguments."""
    if not (given is None or (isinstance(given, Mapping) and len(given) <= MAX_VARIABLES)):
        raise InputError(
            f"Give observe as up to {MAX_VARIABLES} laws by name, as in {{'n': 'poisson(x)'}}."
        )
    laws, given = {}, given or {}
    for name, text in given.items():
        require_variable_name(name, "a reading")
        laws[name] = parse_reading(text, name, named)
    return {name: given[name].strip() for name in laws}, laws


def _parsed(given: Any, role: str, named: tuple[str, ...]) -> tuple[Any, tuple[Formula, ...]]:
    """The text as it is kept, and a formula for each variable."""
    if not named:
        return str(given).strip(), (parse(given, role),)
    formulas = tuple(parse(given[name], f"{role} of {name}", named) for name in named)
    return {name: str(given[name]).strip() for name in named}, formulas
