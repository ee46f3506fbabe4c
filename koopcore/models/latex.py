"""A model's equation, typeset."""

import math
import re
from collections.abc import Mapping

import sympy as sp

from koopcore.models.equation import Equation
from koopcore.models.formula import Formula
from koopcore.models.labels import labels_of
from koopcore.models.observation import READING_LAWS
from koopcore.notation import latex_number, latex_symbol

# A negative number that opens a term, after that term's own sign, and is not raised to a power.
_SIGNED = re.compile(
    r"(^(?:- )?| [-+] )\\left\(-([\d.]+(?: \\times 10\^\{-?\d+\})?)\\right\)(?!\^)"
)


def _with_one_sign(match: re.Match[str]) -> str:
    sign, size = match.groups()
    return {"": "-", "- ": "", " + ": " - ", " - ": " + "}[sign] + size


def equation(
    model: Equation, params: Mapping[str, float] | None, errors: Mapping[str, float]
) -> str:
    """A line for each variable, then for what the correlations and the additions mean."""
    names = {
        name: label.latex
        if params is None
        else latex_number(params[name], errors.get(name, math.nan))
        for name, label in labels_of(model).items()
    }
    names |= {name: latex_symbol(name) for name in model.copies}
    names |= {name: f"{latex_symbol(name)}(t)" for name in model.inputs}
    plain = model.variables == ("x",)
    states = ["X"] if plain else list(map(latex_symbol, model.variables))
    symbols = {
        sp.Symbol(k): v for k, v in (*names.items(), *zip(model.variables, states, strict=True))
    }

    def typeset(formula: Formula, is_factor: bool = False, leads: bool = True) -> str:
        times = r"\," if params is None else "dot"
        text = sp.latex(formula.written, order="none", symbol_names=symbols, mul_symbol=times)
        # A number that opens a sum needs no brackets of its own.
        text = re.sub(r"(?<=\\left\()\\left\(([^()]*)\\right\)(?= [-+])", r"\1", text)
        text = _SIGNED.sub(_with_one_sign, text)
        bracket = (is_factor and formula.written.is_Add) or (not leads and text.startswith("-"))
        return rf"\left({text}\right)" if bracket else text

    written, lines = model.written(True, names, states), []
    for i, x in enumerate(states):
        pushes = written.pushes[i]
        drift = typeset(model.drift_formulas[i], not pushes)
        line = rf"\mathrm{{d}}{x} &= " + (rf"\left[{drift}{pushes}\right]" if pushes else drift)
        line += r"\,\mathrm{d}t"
        if model.driven[i]:
            line += f" + {typeset(model.diffusion_formulas[i], True, False)}{written.factors[i]}"
            line += r"\,\mathrm{d}" + written.indexed("W", i)
        lines.append(line + written.terms[i])
    for (i, k), formula in model.correlation_formulas.items():
        pair = rf"\mathrm{{d}}W_{{{states[i]}}}\,\mathrm{{d}}W_{{{states[k]}}}"
        lines.append(rf"{pair} &= {typeset(formula, True)}\,\mathrm{{d}}t")
    for name, (kind, formulas) in model.reading_formulas.items():
        law, arguments = READING_LAWS[kind].title, r",\ ".join(map(typeset, formulas))
        lines.append(rf"{latex_symbol(name)} &\sim \text{{{law}}}\left({arguments}\right)")
    if starts := [f"{states[i]} = {typeset(each)}" for i, each in model.start_formulas.items()]:
        lines.append(r"\text{from} &\quad " + r",\ \ ".join(starts))
    if readings := written.whole_readings():
        lines.append(r"\text{read as} &\quad " + r",\ \ ".join(readings))
    lines += written.meanings
    if len(lines) == 1:
        return lines[0].replace("&", "")
    return r"\begin{aligned}" + r" \\ ".join(lines) + r"\end{aligned}"


def breakable(latex: str) -> str:
    """An `equation` that a narrow page can wrap. No line breaks inside a table or tall brackets."""
    lines = re.sub(r"\\(begin|end)\{aligned\}|&", "", latex).split(r" \\ ")
    level = (line if r"\frac" in line else re.sub(r"\\(left|right)", "", line) for line in lines)
    return r" \\ ".join(level)
