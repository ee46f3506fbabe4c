"""The catalogue's name and parameters for a model that the search has found."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache

import numpy as np
import sympy as sp

from koopcore.errors import InputError
from koopcore.models.catalogue import CATALOGUE
from koopcore.models.model import Model, redeclared

Values = dict[str, float]


def relatives(
    model: Model, params: Mapping[str, float], x: np.ndarray
) -> Iterator[tuple[Model, Values]]:
    """Catalogue models with the same terms and the same shape of noise at the points `x`.

    One with as many parameters is the same model. One with fewer ties some, and needs a fit.
    """
    bare = model.without()
    own = _coefficients(bare)
    added = {name: value for name, value in params.items() if name not in bare.parameters}
    for entry in CATALOGUE.values() if own and not any(model.wraps) else ():
        alike = (entry.variables, entry.domains, entry.driven, set(entry.correlation))
        if alike != (bare.variables, bare.domains, bare.driven, set(bare.correlation)):
            continue
        theirs = _coefficients(entry)
        if theirs.keys() != own.keys() or ("gamma" in entry.parameters) != ("gamma" in params):
            continue
        values = _solved([theirs[key] - own[key].subs(params) for key in own])
        with suppress(InputError):
            if values := _with_noise(entry, values, bare, params, x):
                entry.vector(values)
                yield redeclared(entry, extras=model.extras), values | added


@lru_cache(maxsize=128)
def _coefficients(model: Model) -> dict[tuple[int, tuple[int, ...]], sp.Expr]:
    """By equation and monomial; none for a drift that is no polynomial."""
    drifts = model.terms.drift
    if model.terms.timed or not all(a.is_polynomial(*model.state) for a in drifts):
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


def _with_noise(
    entry: Model, drift: Values, bare: Model, params: Mapping[str, float], x: np.ndarray
) -> Values:
    """All of `entry`'s parameters; none if its noise has another shape."""
    values = {name: params.get(name, 1.0) for name in entry.parameters} | drift
    values |= dict.fromkeys(entry.noise_scales, 1.0)
    ours, theirs = (
        model.coefficients(x, np.array([given[name] for name in model.parameters]))[
            np.array(model.variance_rows)[list(model.driven)]
        ]
        for model, given in ((bare, params), (entry, values))
    )
    ratios = ours / theirs
    if not np.allclose(ratios / ratios[:, :1], 1):
        return {}
    driven = (b for b in entry.terms.diffusion if b != 0)
    for b, ratio in zip(driven, ratios[:, 0], strict=True):
        scales = entry.noise_scales.items()
        values |= {name: float(ratio ** (1 / k)) for name, k in scales if b.has(sp.Symbol(name))}
    return values
