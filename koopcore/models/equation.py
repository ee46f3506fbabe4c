"""A model's formulas as expressions, which its traits, its code and its LaTeX all start from."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import sympy as sp

from koopcore.data.variables import MAX_VARIABLES
from koopcore.errors import InputError
from koopcore.memo import cached_property
from koopcore.models.additions import ADDITIONS, Additions
from koopcore.models.formula import Formula, T, likely_slips, parse, require_variable_name
from koopcore.models.state_space import Interval, Terms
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
        self.added = extras.parameters(self.suffixes, self.driven)
        self.parameters = (*own, *(name for names in self.added.values() for name in names))
        self._refuse_clashes(own)
        self.slips = tuple(likely_slips(formulas, self.state))

    @property
    def is_system(self) -> bool:
        return len(self.variables) > 1

    @cached_property
    def expressions(self) -> tuple[tuple[sp.Expr, ...], tuple[sp.Expr, ...]]:
        """The drifts and the diffusions, with any season in them."""

        def season(prefix: str, i: int) -> sp.Expr:
            waves = self.extras.waves(prefix, self.suffixes[i]) if self.driven[i] else {}
            return sp.Add(*(sp.Symbol(name) * wave for name, wave in waves.items()))

        drifts, diffusions = enumerate(self.drift_formulas), enumerate(self.diffusion_formulas)
        return (
            tuple(formula.value + season("season", i) for i, formula in drifts),
            tuple(formula.value * sp.exp(season("season_b", i)) for i, formula in diffusions),
        )

    @cached_property
    def terms(self) -> Terms:
        """Of the declared variables. The additions that hide something are not in them."""
        matrix = sp.eye(len(self.state))
        for (i, k), formula in self.correlation_formulas.items():
            matrix[i, k] = matrix[k, i] = formula.value
        symbols = tuple(map(sp.Symbol, self.parameters))
        return Terms(
            self.state, *self.expressions, matrix.as_immutable(), symbols, self.domains, self.wraps
        )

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
            if formulas[i, k].value.has(T, *map(sp.Symbol, self.variables)):
                raise InputError(f"The {role} must be constant. Give a number or a parameter.")
        return formulas

    def _refuse_clashes(self, own: tuple[str, ...]) -> None:
        for addition, names in self.added.items():
            if self.is_system and not ADDITIONS[addition].for_systems:
                raise InputError(
                    f"{addition} is for models of one variable. Leave it out; "
                    "a system can take noise, blur and season."
                )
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
