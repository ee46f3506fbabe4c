"""The terms that a drift may be made of."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import sympy as sp

from koopcore.data.inputs import Conditions
from koopcore.data.remarks import quoted
from koopcore.errors import InputError
from koopcore.memo import cached_property
from koopcore.models.compiled import compiled, stacked
from koopcore.models.formula import T, parse, require_variable_name
from koopcore.models.parameter import Interval
from koopcore.notation import listing
from koopcore.operators.joint import Joint

MAX_TERMS = 100
_LONGEST_TERM = 100
# In sds. From further off, all powers about 0 look alike on the data.
_NEAR_ORIGIN = 20


@dataclass(frozen=True)
class Term:
    """`powers` of each variable about its origin, times `factors` that no origin changes."""

    powers: tuple[int, ...]
    factors: tuple[str, ...]
    degree: int

    def text(self, bases: Sequence[str]) -> str:
        powers = zip(bases, self.powers, strict=True)
        parts = [base + f"^{power}" * (power > 1) for base, power in powers if power]
        return "*".join((*parts, *self.factors)) or "1"


@dataclass(frozen=True)
class Library:
    """`means` and `sds` are the data's, to the few digits that a formula can carry."""

    variables: tuple[str, ...]
    wraps: tuple[Interval | None, ...]
    terms: tuple[Term, ...]
    means: tuple[float, ...]
    sds: tuple[float, ...]
    inputs: tuple[str, ...]

    @cached_property
    def near_origin(self) -> np.ndarray:
        return np.abs(self.means) < _NEAR_ORIGIN * np.array(self.sds)

    @cached_property
    def pivots(self) -> np.ndarray:
        """Where powers stay most unlike: the mean, or 0 for data that may span many decades."""
        return np.where(np.abs(self.means) < np.array(self.sds), 0.0, self.means)

    @cached_property
    def centred_terms(self) -> tuple[sp.Expr, ...]:
        """Each term about the pivots, where no offset can make two of them alike."""
        bases = [f"({x} - {at:.15g})" for x, at in zip(self.variables, self.pivots, strict=True)]
        return tuple(parse(term.text(bases), "term", self.variables).value for term in self.terms)

    def values(self, x: np.ndarray, t: np.ndarray | Conditions) -> np.ndarray:
        """Of the centred terms at x (d, n), as (terms, n)."""
        symbols = (*map(sp.Symbol, self.variables), T, *map(sp.Symbol, self.inputs))
        function = compiled(self.centred_terms, symbols)
        return stacked(function, x, np.empty(0), t)

    def name(self, stem: str, variable: int | None = None) -> str:
        """A parameter's name, which no variable has."""
        if variable is not None and len(self.variables) > 1:
            stem += f"_{self.variables[variable]}"
        while stem in self.variables + self.inputs:
            stem += "0"
        return stem

    def coefficient(self, equation: int, term: int) -> str:
        return self.name(f"{'abcdef'[equation]}{term}")


def library_for(summary: Joint, typed: Iterable[str] | None, alias: str = "x") -> Library:
    """The default terms, or those `typed`, in which a lone variable may be called `alias`."""
    variables, wraps = summary.data.variables, tuple(summary.wraps)
    for name in variables:
        require_variable_name(name)
    sds = tuple(float(extent.sd) for extent in summary.extents)
    means = tuple(
        round(float(extent.mean), 1 - math.floor(math.log10(extent.sd))) + 0.0
        for extent in summary.extents
    )
    inputs = tuple(name for name, values in summary.data.inputs.items() if np.nanstd(values) > 0)
    if typed is None:
        return Library(variables, wraps, _usual(variables, wraps, inputs), means, sds, inputs)
    texts = typed.split(",") if isinstance(typed, str) else typed
    texts = [str(text).strip() for text in texts] if isinstance(texts, Iterable) else []
    if not 1 <= len(texts) <= MAX_TERMS:
        raise InputError(f"Give a library of 1 to {MAX_TERMS} terms, such as 1, x, x^3.")
    if len(variables) == 1:
        texts = [re.sub(rf"\b({re.escape(alias)}|X)\b", "x", text) for text in texts]
    library = Library(
        variables, wraps, tuple(_typed(t, variables, inputs) for t in texts), means, sds, inputs
    )
    _refuse_useless(library, texts, summary)
    return library


def _usual(
    variables: Sequence[str], wraps: Sequence[Interval | None], inputs: Sequence[str]
) -> tuple[Term, ...]:
    """Products up to a total degree, in which an angle's k-th harmonic counts as k. An input comes
    alone, and times each term of the first degree."""
    most = (5 if len(variables) == 1 else 3) - any(wraps)

    def factors_of(x: str, wrap: Interval | None) -> list[Term]:
        if not wrap:
            return [Term((k,), (), k) for k in range(most + 1)]
        turn = wrap[1] - wrap[0]
        angle = x if math.isclose(turn, 2 * math.pi) else f"2*pi*{x}/{turn:.12g}"
        waves = product(range(1, most + 1), ("sin", "cos"))
        return [Term((0,), (), 0)] + [
            Term((0,), (f"{wave}({f'{k}*' * (k > 1)}{angle})",), k) for k, wave in waves
        ]

    terms = [Term((), (), 0)]
    for factors in map(factors_of, variables, wraps):
        terms = [
            Term(a.powers + b.powers, a.factors + b.factors, a.degree + b.degree)
            for b, a in product(factors, terms)
            if a.degree + b.degree <= most
        ]
    low = [term for term in terms if term.degree <= 1]
    terms += [Term(a.powers, (*a.factors, u), a.degree + 1) for u, a in product(inputs, low)]
    return tuple(sorted(terms, key=lambda term: term.degree))


def _typed(text: str, variables: tuple[str, ...], inputs: tuple[str, ...]) -> Term:
    if not 0 < len(text) <= _LONGEST_TERM:
        raise InputError(
            f"A term of the library is empty or over {_LONGEST_TERM} characters long. "
            "Give short terms between commas, such as 1, x, x^3."
        )
    formula, state = parse(text, f"term {quoted(text)}", variables), sp.symbols(variables)
    if unknown := [name for name in formula.parameters if name not in inputs]:
        raise InputError(
            f"The term {quoted(text)} has the unknown name {unknown[0]}. Write terms in "
            f"{listing(variables + inputs)} and numbers: the search gives each its coefficient."
        )
    value, degree = formula.value, 2
    if value.is_polynomial(*(symbols := sp.symbols(variables + inputs))) and not value.has(T):
        degree = min(int(sp.total_degree(value, *symbols)), 9)
    bare = re.fullmatch(r"[\w.^*]+|\w+\([^()]*\)", text)
    return Term((0,) * len(state), () if value == 1 else (text if bare else f"({text})",), degree)


def _refuse_useless(library: Library, texts: Sequence[str], summary: Joint) -> None:
    pairs = summary.scattered
    x, t = (
        np.hstack([pairs.x, pairs.y]),
        summary.data.conditions(np.tile(pairs.position, 2), library.inputs),
    )
    for text, row in zip(texts, library.values(x, t), strict=True):
        if not (np.abs(row) < 1e150).all() or not row.any():
            fault = "is undefined or overflows on some" if row.any() else "is zero on all"
            raise InputError(f"The term {quoted(text)} {fault} of the data. Leave it out.")
    # Terms that only this data cannot tell apart are no mistake, so look near the origin too.
    rng = np.random.default_rng(0)
    times = Conditions(rng.uniform(0, 3, 999), rng.uniform(-3, 3, (len(library.inputs), 999)))
    anywhere = library.values(rng.uniform(-3, 3, (len(x), 999)), times)
    views = [anywhere[:, (np.abs(anywhere) < 1e150).all(axis=0)], library.values(x, t)[:, :999]]
    views = [v / (np.linalg.norm(v, axis=1, keepdims=True) + 1e-300) for v in views if v.size]
    for k in range(1, len(texts)):
        weights = [np.linalg.lstsq(rows[:k].T, rows[k])[0] for rows in views]
        misses = (w @ rows[:k] - rows[k] for w, rows in zip(weights, views, strict=True))
        if all(np.linalg.norm(miss) < 1e-11 for miss in misses):
            same = listing(quoted(texts[int(j)]) for j in np.flatnonzero(np.abs(weights[0]) > 1e-6))
            raise InputError(
                f"The term {quoted(texts[k])} repeats {same}, up to a factor or a sum. "
                "Give each term once."
            )
