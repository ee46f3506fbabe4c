"""A model's equation, typeset."""

import math
import re
from collections.abc import Mapping

import sympy as sp

from koopcore.models.equation import Equation
from koopcore.models.formula import X
from koopcore.notation import latex_number, latex_symbol


def equation(
    model: Equation, params: Mapping[str, float] | None, errors: Mapping[str, float]
) -> str:
    names = {
        symbol: latex_symbol(name)
        if params is None
        else latex_number(params[name], errors.get(name, math.nan))
        for symbol, name in zip(model._symbols, model.parameters, strict=True)
    }
    terms: list[str] = []
    for formula in model._formulas:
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
