"""A model's formulas as expressions, which its traits, its code and its LaTeX all start from."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import sympy as sp

from koopcore.data.variables import MAX_VARIABLES
from koopcore.errors import InputError
from koopcore.memo import Memo, cached_property
from koopcore.models.additions import Additions
from koopcore.models.additions.base import Written
from koopcore.models.formula import Formula, likely_slips, parse, require_variable_name
from koopcore.models.parameter import Interval
from koopcore.models.state_space import StateSpace
from koopcore.notation import listing

MAX_PARAMETERS = 72

Formulas = str | Mapping[str, str]
Correlations = Mapping[tuple[str, str], str | float]


class Equation:
    domains: tuple[Interval, ...]
    wraps: tuple[Interval | None, ...]

    def __init__(
        self,
        drift: Formulas,
        diffusion: Formulas,
        correlation: Correlations | None,
        extras: Additions,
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
        self.suffixes = [f"_{name}" * self.is_system for name in self.variables]
        self.driven = tuple(not formula.value.is_zero for formula in self.diffusion_formulas)
        if not any(self.driven):
            raise InputError("The diffusion is zero, so this is not an SDE. Try sigma.")

        formulas = (
            *self.drift_formulas,
            *self.diffusion_formulas,
            *self.correlation_formulas.values(),
        )
        own = tuple(dict.fromkeys(name for formula in formulas for name in formula.parameters))
        self.added_parameters = {each.name: each.parameters(self) for each in extras}
        self.added = {
            name: [parameter.name for parameter in parameters]
            for name, parameters in self.added_parameters.items()
        }
        self.parameters = (*own, *(name for names in self.added.values() for name in names))
        self._spaces = Memo(16)
        self._refuse_clashes(own)
        self.slips = tuple(likely_slips(formulas, self.state))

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
        )

    @cached_property
    def alone(self) -> dict[str, StateSpace]:
        """The state space under each addition by itself, which tells what kind it is."""
        return {each.name: each.apply(self._declared_space, self) for each in self.extras}

    @cached_property
    def terms(self) -> StateSpace:
        """The declared variables' drift and diffusion, with the additions that hide nothing."""
        space = self._declared_space
        for addition in self.extras:
            if not self.alone[addition.name].hides:
                space = addition.apply(space, self)
        return space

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

    def _refuse_clashes(self, own: tuple[str, ...]) -> None:
        for addition, names in self.added.items():
            for name in set(names) & {*own, *self.variables}:
                raise InputError(
                    f"The model has a {name} of its own, and {addition} needs that name. "
                    "Rename it in the formulas."
                )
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


def _parsed(given: Any, role: str, named: tuple[str, ...]) -> tuple[Any, tuple[Formula, ...]]:
    """The text as it is kept, and a formula for each variable."""
    if not named:
        return str(given).strip(), (parse(given, role),)
    formulas = tuple(parse(given[name], f"{role} of {name}", named) for name in named)
    return {name: str(given[name]).strip() for name in named}, formulas
