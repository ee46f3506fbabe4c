"""The parameters that say when or where something happens: times, and the places of steps."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import sympy as sp

from koopcore.models.equation import Equation
from koopcore.models.formula import Formula, Maximum, Minimum, Sign, Step, T


class TimeParameters(NamedTuple):
    """In (t − t0) / (tc − t0) + t / tau: t0 is an `origin`, from which t is measured; tc is a
    `target`, which is measured from an origin; and tau is a `duration`."""

    origins: frozenset[str]
    targets: frozenset[str]
    durations: frozenset[str]


@lru_cache(maxsize=128)
def time_parameters(model: Equation) -> TimeParameters:
    differences = list(_differences(model))

    def set_against(times: set[sp.Expr]) -> set[sp.Expr]:
        return {
            -sign * term
            for terms, sign in product(differences, (1, -1))
            if any(sign * term in times for term in terms)
            for term in terms
        }

    origins = set_against({T})
    parts = [part for formula in _formulas(model) for part in formula.value.atoms(sp.Mul)]
    durations = {1 / factor for part in parts if part.has(T) for factor in part.args}
    # A wave's period and phase have nothing to do with the record's length or its dates.
    waves = [wave for formula in _formulas(model) for wave in formula.value.atoms(sp.sin, sp.cos)]
    names = {*model.parameters} - {str(symbol) for wave in waves for symbol in wave.free_symbols}
    kinds = origins, set_against(origins) - origins, durations
    return TimeParameters(*(frozenset(map(str, kind)) & names for kind in kinds))


def _formulas(model: Equation) -> tuple[Formula, ...]:
    readings = (each for _, arguments in model.reading_formulas.values() for each in arguments)
    return *model.drift_formulas, *model.diffusion_formulas, *readings


def _differences(model: Equation) -> Iterator[tuple[sp.Expr, ...]]:
    """The terms of each sum as it was typed, and of the comparison that a max or a min makes."""
    for formula in _formulas(model):
        for part in formula.written.atoms(sp.Add, Maximum, Minimum):
            terms = part.args if part.is_Add else (part.args[0], -part.args[1])
            yield tuple(term.doit() for term in terms)


@lru_cache(maxsize=128)
def step_places(model: Equation) -> Mapping[str, sp.Expr]:
    """For each parameter that moves a step, the value that puts that step at the state and time.

    It is t for the tc of step(t − tc), and x for the c of step(x − c). The likelihood has no
    useful slope in such a parameter.
    """
    fields = [formula.value for formula in _formulas(model)]
    places: dict[str, sp.Expr] = {}
    arguments = {step.args[0] for field in fields for step in field.atoms(Step, Sign)}
    for argument in sorted(arguments, key=sp.default_sort_key):
        if not argument.has(T, *model.state, *model.terms.inputs):
            continue
        for symbol in argument.free_symbols & set(model.terms.parameters):
            slope = argument.diff(symbol)
            # The m of sign(m − x)·|m − x|^p is found by its slope elsewhere.
            is_flat = argument.has(T) or all(field.diff(symbol) == 0 for field in fields)
            if is_flat and not slope.has(symbol):
                places.setdefault(symbol.name, sp.expand(symbol - argument / slope))
    return {name: places[name] for name in model.parameters if name in places}
