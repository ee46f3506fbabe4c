"""The catalogue's name and parameters for a model that the search has found."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp

from koopcore.errors import InputError
from koopcore.models.catalogue import CATALOGUE
from koopcore.models.model import Model, redeclared
from koopcore.operators.joint import Joint
from koopcore.selection.discovery.candidate import Candidate

Values = dict[str, float]


def named(entry: Candidate, summary: Joint) -> Candidate:
    """The same model as the catalogue writes it, if it is there."""
    for model, params in relatives(entry, summary) if entry.fitted else ():
        if len(params) == len(entry.params) and not entry.deterministic:
            return replace(entry, model=model, params=params)
    return entry


def relatives(entry: Candidate, summary: Joint) -> Iterator[tuple[Model, Values]]:
    """Catalogue models with the same terms and, unless the data has none, the same shape of noise.

    One with as many parameters is the same model. One with fewer ties some, and needs a fit.
    """
    bare, params = entry.model.without(), entry.params
    ours = _coefficients(bare)
    added = {name: value for name, value in params.items() if name not in bare.parameters}
    for known in CATALOGUE.values() if ours and not (any(bare.wraps) or entry.model.copies) else ():
        if (
            known.variables != bare.variables
            or (theirs := _coefficients(known)).keys() != ours.keys()
        ):
            continue
        if _has_free_shape(known) != _has_free_shape(bare):
            continue
        if not entry.deterministic and _layout(known) != _layout(bare):
            continue
        drift = _solved([theirs[key] - ours[key].subs(params) for key in ours])
        with suppress(InputError):
            if values := _with_noise(known, drift, entry, summary.probes[0]):
                known.vector(values)
                yield redeclared(known, extras=entry.model.extras), values | added


def _layout(model: Model) -> tuple[object, ...]:
    return model.domains, model.driven, set(model.correlation)


def _has_free_shape(model: Model) -> bool:
    """Whether its noise has a parameter, such as an exponent, that does more than scale it."""
    used = {name for formula in model.diffusion_formulas for name in formula.parameters}
    return bool(used - {*model.noise_scales, *model.drift_parameters})


@lru_cache(maxsize=128)
def _coefficients(model: Model) -> dict[tuple[int, tuple[int, ...]], sp.Expr]:
    """By equation and monomial; none for a drift that is no polynomial."""
    drifts = model.terms.drift
    if (
        model.terms.timed
        or model.terms.is_measured
        or not all(a.is_polynomial(*model.state) for a in drifts)
    ):
        return {}
    return {
        (i, powers): coefficient
        for i, a in enumerate(drifts)
        for powers, coefficient in sp.Poly(a, *model.state).as_dict().items()
    }


def _solved(equations: list[sp.Expr]) -> Values:
    """One unknown at a time. Equations that are left over are the ties."""
    values: Values = {}
    for equation in equations * 2:
        left = equation.subs(values)
        if len(left.free_symbols) == 1:
            (unknown,) = left.free_symbols
            roots = sp.solve(left, unknown, rational=False, simplify=False, check=False)
            if roots and roots[0].is_real:
                values[unknown.name] = float(roots[0])
    return values


def _with_noise(known: Model, drift: Values, entry: Candidate, x: np.ndarray) -> Values:
    """All of the `known` model's parameters; none if its noise has another shape over x."""
    values = {name: entry.params.get(name, 1.0) for name in known.parameters} | drift
    values |= dict.fromkeys(known.noise_scales, 1.0)
    ours, theirs = (
        model.coefficients(x, np.array([given[name] for name in model.parameters]))[
            np.array(model.variance_rows)[list(known.driven)]
        ]
        for model, given in ((entry.model.without(), entry.params), (known, values))
    )
    ratios = ours / theirs
    if not (entry.deterministic or np.allclose(ratios / ratios[:, :1], 1)):
        return {}
    driven = (b for b in known.terms.diffusion if b != 0)
    for b, ratio in zip(driven, np.median(ratios, axis=1), strict=True):
        scales = known.noise_scales.items()
        values |= {name: float(ratio ** (1 / k)) for name, k in scales if b.has(sp.Symbol(name))}
    return values
