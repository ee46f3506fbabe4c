"""Estimates as a LaTeX table that needs no package. A user's text stays text in it."""

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping

from koopcore.export.tables import distinct_warnings
from koopcore.fitting.result import FitResult
from koopcore.notation import latex_symbol, number

_SPELLED = {
    **{mark: "\\" + mark for mark in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"},
    **{"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}", "−": "$-$", "∞": r"$\infty$"},
    **{"√": r"$\surd$", "·": r"$\cdot$", "²": "$^2$", "³": "$^3$", "°": r"$^\circ$"},
}


def _text(text: str) -> str:
    """On one line, with nothing that TeX would act on."""

    def spelled(mark: str) -> str:
        letter = unicodedata.normalize("NFKC", mark)
        if mark not in _SPELLED and re.fullmatch("[Α-Ωα-ω]", letter):
            return f"${latex_symbol(letter)}$"
        return _SPELLED.get(mark, mark)

    return "".join(map(spelled, " ".join(text.split())))


def _number(value: float, error: float) -> str:
    text = number(value, error).replace("∞", r"\infty").replace("–", r"\mbox{--}")
    return re.sub(r"e(-?\d+)", r" \\times 10^{\1}", text)


def _cells(result: FitResult, name: str) -> list[str]:
    if name not in result.params:
        return ["", ""]
    value, error = result.params[name], result.stderr[name]
    low, high = result.interval()[name]
    interval = "fixed" if error == 0 else "--"
    if low < high:
        ends = (_number(end, max(abs(end - value) / 10, error)) for end in (low, high))
        interval = "$[{}, {}]$".format(*ends)
    return [f"${_number(value, error)}$", interval]


def _rows(results: Mapping[str, FitResult]) -> Iterator[list[str] | None]:
    """None is a rule."""
    fits = list(results.values())
    units = fits[-1].units if any(fits[-1].units.values()) else {}

    def across(cells: list[str]) -> list[str]:
        return [rf"\multicolumn{{2}}{{c}}{{{cell}}}" for cell in cells] + [""] * bool(units)

    yield None
    if len(fits) > 1:
        yield ["", *across([_text(label) for label in results])]
    yield ["Parameter", *["Estimate", r"95\% interval"] * len(fits), *["Unit"] * bool(units)]
    yield None
    for name in fits[-1].model.parameters:
        cells = [cell for fit in fits for cell in _cells(fit, name)]
        yield [f"${latex_symbol(name)}$", *cells, *([_text(units[name])] if units else [])]
    yield None
    yield ["Pairs", *across([f"{fit.pairs:,}" for fit in fits])]
    for title, key in (("Log-likelihood", "log_likelihood"), ("AIC", "aic"), ("BIC", "bic")):
        scores = [getattr(fit, key) for fit in fits]
        if any(map(math.isfinite, scores)):
            yield [title, *across([f"${s:.2f}$" if math.isfinite(s) else "--" for s in scores])]
    yield None


def latex_table(results: Mapping[str, FitResult]) -> str:
    """Two columns for each labelled fit. Their warnings stand above it, as comments."""
    rows = list(_rows(results))
    spare = max(len(row or ()) for row in rows) - 1 - 2 * len(results)
    lines = [
        f"% Warning ({_text(label)}): {_text(warning)}"
        for label, warnings in distinct_warnings(results).items()
        for warning in warnings
    ]
    lines.append(rf"\begin{{tabular}}{{l{'rc' * len(results)}{'l' * spare}}}")
    lines += [r"\hline" if row is None else " & ".join(row) + r" \\" for row in rows]
    return "\n".join([*lines, r"\end{tabular}", ""])
