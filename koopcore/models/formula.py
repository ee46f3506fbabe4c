"""Text to sympy expression, by a whitelist parser. The text itself is never evaluated."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import product
from typing import NamedTuple, NoReturn

import sympy as sp
from sympy.printing.latex import LatexPrinter

from koopcore.errors import InputError, shown
from koopcore.notation import listing, symbol

MAX_LENGTH = 1000
MAX_DEPTH = 12
MAX_EXPONENT = 64
MAX_MAGNITUDE = 1e150
_MOST_COMPARED = 4

X, T = sp.symbols("x t")


# sympy's own Abs differentiates into real and imaginary parts, and declaring symbols real makes
# nested functions exponentially slow to build. These are real by construction.
class Magnitude(sp.Function):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return Sign(self.args[0])

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        bars = rf"\left|{printer._print(self.args[0])}\right|"
        return f"{bars}^{{{exp}}}" if exp else bars


class _Named(sp.Function):
    """A function that is typeset as it is typed."""

    word: str

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        arguments = ", ".join(map(printer._print, self.args))
        call = rf"\operatorname{{{self.word}}}\left({arguments}\right)"
        return f"{call}^{{{exp}}}" if exp else call


class Sign(_Named):
    word = "sign"

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero


class Step(_Named):
    """0 below zero, and 1 from zero on."""

    word = "step"

    @classmethod
    def eval(cls, argument: sp.Expr) -> sp.Expr | None:
        return sp.Integer(bool(argument >= 0)) if argument.is_Number else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return sp.S.Zero


class Maximum(_Named):
    word = "max"

    @classmethod
    def eval(cls, first: sp.Expr, second: sp.Expr) -> sp.Expr | None:
        return max(first, second) if first.is_number and second.is_number else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        first_wins = Step(self.args[0] - self.args[1])
        return first_wins if argindex == 1 else 1 - first_wins


class Minimum(_Named):
    word = "min"

    @classmethod
    def eval(cls, first: sp.Expr, second: sp.Expr) -> sp.Expr | None:
        return min(first, second) if first.is_number and second.is_number else None

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        first_wins = Step(self.args[1] - self.args[0])
        return first_wins if argindex == 1 else 1 - first_wins


FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {
    "sqrt": sp.sqrt,
    "exp": sp.exp,
    "log": sp.log,
    "ln": sp.log,
    "sin": sp.sin,
    "cos": sp.cos,
    "tan": sp.tan,
    "atan": sp.atan,
    "sinh": sp.sinh,
    "cosh": sp.cosh,
    "tanh": sp.tanh,
    "abs": Magnitude,
    "sign": Sign,
    "step": Step,
    "min": Minimum,
    "max": Maximum,
}
# The last three are functions only before a bracket. Elsewhere they are names like any other.
_RESERVED = FUNCTIONS.keys() - {"step", "min", "max"}
# Other languages' functions, as they are written here. {0} stands for a variable.
_SPELLED_OTHERWISE = {
    "arctan": "atan({0})",
    "fabs": "abs({0})",
    "sgn": "sign({0})",
    "heaviside": "step({0})",
    "maximum": "max({0}, 0)",
    "minimum": "min({0}, 0)",
    "log10": "log({0})/log(10)",
    "log2": "log({0})/log(2)",
    "log1p": "log(1 + {0})",
    "expm1": "exp({0}) - 1",
    "pow": "powers with ^, as in {0}^2",
    "power": "powers with ^, as in {0}^2",
    "cbrt": "{0}^(1/3)",
    "cot": "1/tan({0})",
    "sec": "1/cos({0})",
    "csc": "1/sin({0})",
    "coth": "1/tanh({0})",
    "sech": "1/cosh({0})",
}
_STATE_NAMES = {"x", "X", "x_t", "X_t"}
_DIFFERENTIALS = {"dt", "dW", "dW_t"}
_PASTED = str.maketrans({"−": "-", "–": "-", "—": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/"})
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[A-Za-zΑ-Ωα-ω][A-Za-zΑ-Ωα-ω0-9]*(?:_[A-Za-zΑ-Ωα-ω0-9]+)*)"
    r"|(?P<operator>\*\*|[-+*/^(),√])"
    r"|(?P<other>\S)"
)


@dataclass(frozen=True)
class Formula:
    """`value` computes; `written` is the same tree left in the order it was typed."""

    value: sp.Expr
    written: sp.Expr
    parameters: tuple[str, ...]


class _Node(NamedTuple):
    value: sp.Expr
    written: sp.Expr


def parse(text: str, role: str = "formula", variables: tuple[str, ...] = ()) -> Formula:
    """Parse arithmetic in the `variables` (or x), t and named parameters, or raise `InputError`."""
    if isinstance(text, int | float):
        text = shown(text, MAX_LENGTH // 10)
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"The {role} is empty. {_what_to_type(role, variables)}")
    if len(text) > MAX_LENGTH:
        raise InputError(f"The {role} is over {MAX_LENGTH} characters long. Shorten it.")
    return _parsed(text, role, variables)


def _what_to_type(role: str, variables: tuple[str, ...]) -> str:
    if role.startswith("correlation"):
        return "Type a number or a parameter, such as 0.5 or rho."
    names = variables or ("x",)
    # The example's parameters must not be the variables' names.
    a, b = [letter for letter in "abcdefgh" if letter not in names][:2]
    return f"Type a formula in {listing(names)}, such as {a} - {b}*{names[0]}."


@lru_cache(maxsize=256)
def _parsed(text: str, role: str, variables: tuple[str, ...]) -> Formula:
    return _Parser(text, role, variables).formula()


def _plain(text: str) -> str:
    """With pasted superscripts and signs as they would be typed."""
    text = re.sub("⁻?[⁰¹²³⁴-⁹]+", lambda power: f"^({power[0]})", text)
    return unicodedata.normalize("NFKC", text).translate(_PASTED)


def substituted(text: str, replacements: Mapping[str, str]) -> str:
    """A formula with other text in place of some parameters."""

    def replaced(token: re.Match[str]) -> str:
        is_called = token.string[token.end() :].lstrip().startswith("(")
        return token[0] if is_called else replacements.get(token[0], token[0])

    return _TOKEN.sub(replaced, _plain(text))


def require_variable_name(name: object, role: str = "a variable") -> None:
    plain = isinstance(name, str) and len(name) <= 40 and unicodedata.is_normalized("NFKC", name)
    token = _TOKEN.fullmatch(str(name)) if plain else None
    if not (token and token.lastgroup == "name") or name in (
        *_RESERVED,
        *_DIFFERENTIALS,
        "t",
        "pi",
    ):
        raise InputError(
            f"{name!r:.40} cannot name {role}. Use a word such as x or prey, "
            "other than t, pi and the functions."
        )


def likely_slips(formulas: Sequence[Formula], state: Sequence[sp.Symbol]) -> Iterator[str]:
    """Readings that are legal, but seldom what was meant. The drifts come first."""
    names = dict.fromkeys(name for formula in formulas for name in formula.parameters)
    for name, variable in product(names, map(str, state)):
        # In a system, sx and mx are natural names, unless a drift has them in place of x.
        drifts = (each.value for each in formulas[: len(state)] if name in each.parameters)
        if len(state) > 1 and all(drift.has(sp.Symbol(variable)) for drift in drifts):
            continue
        if name.endswith(variable) and len(symbol(factor := name.removesuffix(variable))) == 1:
            yield (
                f"{name} is read as one parameter. "
                f"If you meant a product, write {factor}*{variable}."
            )
    powers = (power for formula in formulas for power in formula.value.atoms(sp.Pow))
    if any(power.base == sp.Symbol("e") and not power.exp.is_number for power in powers):
        yield "e is read as a parameter. If you meant the exponential function, write exp(...)."
    if len(names) > 2 and not any(formula.value.has(T, *state) for formula in formulas):
        if len(state) == 1:
            yield (
                f"Neither formula depends on the state. Call it {state[0]}: "
                "every other name is a parameter."
            )
        else:
            yield (
                f"No formula depends on the state. Its names are {listing(map(str, state))}: "
                "every other name is a parameter."
            )


class _Parser:
    def __init__(self, text: str, role: str, variables: tuple[str, ...]) -> None:
        self.role = role
        states = {name: sp.Symbol(name) for name in variables} or dict.fromkeys(_STATE_NAMES, X)
        self.variable = variables[0] if variables else "x"
        self.known = states | {"t": T, "pi": sp.pi}
        self.tokens = [(match.lastgroup, match[0]) for match in _TOKEN.finditer(_plain(text))]
        self.position = 0
        self.depth = 0
        self.in_list = False
        self.parameters: dict[str, None] = {}

    def formula(self) -> Formula:
        for kind, token in self.tokens:
            if kind == "other":
                self.refuse(f"{token!r} is not allowed. Use numbers, names, + - * / ^ and ( )")
        node = self.sum()
        if self.peek() == ")":
            self.refuse("a ')' has no matching '('. Remove it")
        return Formula(node.value, node.written, tuple(self.parameters))

    def refuse(self, reason: str) -> NoReturn:
        raise InputError(f"In the {self.role}, {reason}.")

    def peek(self) -> str:
        return self.tokens[self.position][1] if self.position < len(self.tokens) else ""

    def take(self, *operators: str) -> str:
        token = self.peek()
        if token not in operators:
            return ""
        self.position += 1
        return token

    def sum(self) -> _Node:
        terms = [self.product()]
        while operator := self.take("+", "-"):
            terms.append(self.product() if operator == "+" else _negative(self.product()))
        values, written = zip(*terms, strict=True)
        return self.checked(sp.Add(*values), sp.Add(*written, evaluate=False))

    def product(self) -> _Node:
        value, written = self.signed()
        while operator := self.take("*", "/"):
            factor = self.signed()
            if operator == "/":
                factor = _Node(1 / factor.value, sp.Pow(factor.written, -1, evaluate=False))
            value, written = self.checked(value * factor.value, _times(written, factor.written))
        if self.peek() == "," and not self.in_list:
            self.refuse("',' is not allowed outside min and max. Write decimals with a point")
        if self.peek() not in ("", "+", "-", ")", ","):
            self.refuse(f"an operator is missing before {self.peek()!r}. Write products with *")
        return _Node(value, written)

    def signed(self) -> _Node:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.refuse(f"terms are nested more than {MAX_DEPTH} deep. Simplify it")
        if sign := self.take("+", "-"):
            node = self.signed() if sign == "+" else _negative(self.signed())
        else:
            node = self.power()
        self.depth -= 1
        return node

    def power(self) -> _Node:
        base = self.atom()
        if not self.take("^", "**"):
            return base
        exponent = self.signed()
        # sympy splits 9^(x + 1000) and would work out the constant factor in full.
        if any(abs(number) > MAX_EXPONENT for number in _rounded_numbers(exponent.value)):
            self.refuse(f"an exponent is larger than {MAX_EXPONENT}. Use a smaller power")
        # Exact roots of long fractions need their prime factors.
        inexact = {n: sp.Float(n) for n in base.value.atoms(sp.Rational) if abs(n.p) + n.q > 1e6}
        return self.checked(
            base.value.xreplace(inexact) ** exponent.value,
            sp.Pow(base.written, exponent.written, evaluate=False),
        )

    def atom(self) -> _Node:
        if self.position == len(self.tokens):
            self.refuse("a value is missing at the end. Finish the formula")
        kind, token = self.tokens[self.position]
        self.position += 1
        if token == "(":
            return self.bracketed(is_list=False)[0]
        if token == "√":
            return self.call("sqrt", self.signed())
        if kind == "number":
            exact = token.isdigit() and len(token) < 7
            number = sp.Integer(int(token)) if exact else sp.Float(float(token))
            return self.checked(number, number)
        if kind != "name":
            self.refuse(f"a value is missing before {token!r}. Put a number or a name there")
        return self.named(token)

    def bracketed(self, is_list: bool) -> list[_Node]:
        """What follows a '(', up to its ')'."""
        outer, self.in_list = self.in_list, is_list
        items = [self.sum()]
        while self.take(","):
            items.append(self.sum())
        if not self.take(")"):
            self.refuse("a '(' is never closed. Add the ')'")
        self.in_list = outer
        return items

    def extremum(self, name: str) -> _Node:
        items, function = self.bracketed(is_list=True), FUNCTIONS[name]
        if not 2 <= len(items) <= _MOST_COMPARED:
            self.refuse(
                f"{name} compares from 2 to {_MOST_COMPARED} values. "
                f"Write {name}({self.variable}, 0), or {name}*(...) for a product"
            )
        values, written = zip(*items, strict=True)
        return self.checked(
            reduce(function, values), reduce(lambda a, b: function(a, b, evaluate=False), written)
        )

    def named(self, name: str) -> _Node:
        if name in ("min", "max") and self.take("("):
            return self.extremum(name)
        if name in FUNCTIONS and self.peek() == "(":
            return self.call(name, self.atom())
        if name in _RESERVED:
            self.refuse(
                f"{name} is a function. Write {name}({self.variable}), or rename the parameter"
            )
        if self.peek() == "(":
            self.refuse(self.unknown_function(name))
        if name in _DIFFERENTIALS:
            self.refuse(f"{name} is implied. Type only the factor that multiplies it")
        if name in self.known:
            return _Node(self.known[name], self.known[name])
        self.parameters[name] = None
        return _Node(sp.Symbol(name), sp.Symbol(name))

    def unknown_function(self, name: str) -> str:
        """What to do about a name before a bracket, which is either a function or a factor."""
        said, functions = f"{name!r} is not a known function", ", ".join(FUNCTIONS)
        word = name.lower()
        if name not in self.known and word in FUNCTIONS:
            return f"{said}. Write {word}(...), in lower case"
        if name not in self.known and word in _SPELLED_OTHERWISE:
            return f"{said}. Write {_SPELLED_OTHERWISE[word].format(self.variable)}"
        if name in self.known or len(symbol(name.rstrip("0123456789").split("_")[0])) == 1:
            return f"{said}. Write {name}*(...) for a product, or use one of {functions}"
        return f"{said}. Use one of {functions}, or put * after it if it is a parameter"

    def call(self, name: str, argument: _Node) -> _Node:
        function = FUNCTIONS[name]
        if name == "exp" and any(abs(n) > MAX_EXPONENT for n in _logarithm_weights(argument.value)):
            self.refuse(f"an exponent is larger than {MAX_EXPONENT}. Use a smaller power")
        if not argument.value.is_number:
            value = function(argument.value)
        elif name in ("abs", "sign"):
            value = (sp.Abs if name == "abs" else sp.sign)(argument.value.evalf())
        else:
            value = function(argument.value.evalf())
        return self.checked(value, function(argument.written, evaluate=False))

    def checked(self, value: sp.Expr, written: sp.Expr) -> _Node:
        """Check every step, so that a runaway constant is refused before it is built on."""
        if value.is_number and not value.is_Number and value != sp.pi:
            value = value.evalf()
        if value.has(sp.I, sp.zoo, sp.nan):
            self.refuse("a constant is undefined. Remove the division by zero or negative root")
        if not all(
            n.is_zero or 1 / MAX_MAGNITUDE < abs(n) < MAX_MAGNITUDE for n in value.atoms(sp.Number)
        ):
            self.refuse("a constant is too large or too small. Use a parameter in its place")
        return _Node(value, written)


def _rounded_numbers(expression: sp.Expr) -> list[int]:
    return [math.ceil(abs(number)) for number in expression.atoms(sp.Number)]


def _logarithm_weights(expression: sp.Expr) -> list[int]:
    """sympy turns exp(n*log(y)) into y^n, so such an n is an exponent too."""
    return _rounded_numbers(expression) if expression.has(sp.log) else []


def _times(left: sp.Expr, right: sp.Expr) -> sp.Expr:
    factors = [f for f in (*sp.Mul.make_args(left), *sp.Mul.make_args(right)) if f != 1]
    return sp.Mul(*factors, evaluate=False)


def _negative(node: _Node) -> _Node:
    first, *rest = sp.Mul.make_args(node.written)
    factors = [-first, *rest] if first.is_Number else [-1, first, *rest]
    return _Node(-node.value, sp.Mul(*factors, evaluate=False))
