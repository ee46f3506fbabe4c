"""How a state is read: the law of a reading, with formulas in the state as its arguments."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import sympy as sp
from scipy.special import betainc, gammaincc, ndtr

from koopcore.errors import InputError
from koopcore.models.formula import MAX_LENGTH, Formula, parse
from koopcore.notation import listing


class ReadingLaw:
    """`arguments` are its names for what it takes, the first of which says where it lies.

    The first three methods are on expressions, for the filter. The rest are on arrays.
    """

    title: ClassVar[str]
    arguments: ClassVar[tuple[str, ...]]
    positive: ClassVar[tuple[bool, ...]]
    counts: ClassVar[bool] = False

    def log_density(self, y: Any, *arguments: Any) -> sp.Expr:
        raise NotImplementedError

    def information(self, *arguments: Any) -> tuple[Any, ...]:
        """Fisher's, about each argument. It is 0 for one that says next to nothing of the state."""
        raise NotImplementedError

    def typical(self, *arguments: Any) -> Any:
        """A reading from the middle of the law."""
        return arguments[0]

    def moments(self, *arguments: Any) -> tuple[Any, Any]:
        """The mean and the variance."""
        raise NotImplementedError

    def cdf(self, y: Any, *arguments: Any) -> Any:
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, *arguments: Any) -> Any:
        raise NotImplementedError

    def impossible(self, y: np.ndarray) -> tuple[np.ndarray, str]:
        """Which values it could never give, and what it needs."""
        if self.counts:
            return (y < 0) | (y % 1 > 0), "counts, which are whole numbers from 0 up"
        return np.zeros(y.shape, bool), "numbers"


class Normal(ReadingLaw):
    title, arguments, positive = "Normal", ("mean", "sd"), (False, True)

    def log_density(self, y: Any, *arguments: Any) -> sp.Expr:
        mean, sd = arguments
        return -(((y - mean) / sd) ** 2) / 2 - sp.log(sd) - sp.log(2 * sp.pi) / 2

    def information(self, *arguments: Any) -> tuple[Any, ...]:
        return 1 / arguments[1] ** 2, 2 / arguments[1] ** 2

    def moments(self, *arguments: Any) -> tuple[Any, Any]:
        return arguments[0], arguments[1] ** 2

    def cdf(self, y: Any, *arguments: Any) -> Any:
        return ndtr((y - arguments[0]) / arguments[1])

    def draw(self, rng: np.random.Generator, *arguments: Any) -> Any:
        mean, sd = arguments
        return mean + sd * rng.standard_normal(mean.shape)


class LogNormal(Normal):
    title, arguments = "Log-normal", ("mean of the log", "sd")

    def log_density(self, y: Any, *arguments: Any) -> sp.Expr:
        return super().log_density(sp.log(y), *arguments) - sp.log(y)

    def typical(self, *arguments: Any) -> Any:
        return sp.exp(arguments[0])

    def moments(self, *arguments: Any) -> tuple[Any, Any]:
        mean = np.exp(arguments[0] + arguments[1] ** 2 / 2)
        return mean, mean**2 * np.expm1(arguments[1] ** 2)

    def cdf(self, y: Any, *arguments: Any) -> Any:
        return super().cdf(np.log(y), *arguments)

    def draw(self, rng: np.random.Generator, *arguments: Any) -> Any:
        return np.exp(super().draw(rng, *arguments))

    def impossible(self, y: np.ndarray) -> tuple[np.ndarray, str]:
        return y <= 0, "values above 0"


class Poisson(ReadingLaw):
    title, arguments, positive, counts = "Poisson", ("mean",), (True,), True

    def log_density(self, y: Any, *arguments: Any) -> sp.Expr:
        (mean,) = arguments
        return y * sp.log(mean) - mean - sp.loggamma(y + 1)

    def information(self, *arguments: Any) -> tuple[Any, ...]:
        return (1 / arguments[0],)

    def moments(self, *arguments: Any) -> tuple[Any, Any]:
        return arguments[0], arguments[0]

    def cdf(self, y: Any, *arguments: Any) -> Any:
        return np.where(y < 0, 0, gammaincc(y + 1, arguments[0]))

    def draw(self, rng: np.random.Generator, *arguments: Any) -> Any:
        (mean,) = arguments
        countable = mean < 1e15  # Past that, or if it is NaN, the mean stands for the count.
        return np.where(countable, rng.poisson(np.where(countable, mean, 0)), mean)


class NegativeBinomial(Poisson):
    """Its variance is mean + mean² / size."""

    title, arguments, positive = "Negative binomial", ("mean", "size"), (True, True)  # type: ignore[assignment]

    def log_density(self, y: Any, *arguments: Any) -> sp.Expr:
        mean, size = arguments
        ways = sp.loggamma(y + size) - sp.loggamma(size) - sp.loggamma(y + 1)
        return ways + y * sp.log(mean / size) - (y + size) * sp.log(1 + mean / size)

    def information(self, *arguments: Any) -> tuple[Any, ...]:
        return 1 / self.moments(*arguments)[1], 0

    def moments(self, *arguments: Any) -> tuple[Any, Any]:
        mean, size = arguments
        return mean, mean + mean**2 / size

    def cdf(self, y: Any, *arguments: Any) -> Any:
        mean, size = arguments
        return np.where(y < 0, 0, betainc(size, y + 1, size / (size + mean)))

    def draw(self, rng: np.random.Generator, *arguments: Any) -> Any:
        mean, size = arguments
        return super().draw(rng, mean / size * rng.standard_gamma(np.nan_to_num(size)))


READING_LAWS: Mapping[str, ReadingLaw] = {
    "normal": Normal(),
    "lognormal": LogNormal(),
    "poisson": Poisson(),
    "negbin": NegativeBinomial(),
}


@dataclass(frozen=True)
class Observation:
    """The data's variable `name` has the law of this `kind`, given the state."""

    name: str
    kind: str
    arguments: tuple[sp.Expr, ...]

    @property
    def law(self) -> ReadingLaw:
        return READING_LAWS[self.kind]

    @property
    def location(self) -> sp.Expr:
        """Where the reading lies on its own scale, which for a count is the logarithm."""
        return sp.log(self.arguments[0]) if self.law.counts else self.arguments[0]

    def on_own_scale(self, y: np.ndarray) -> np.ndarray:
        """Readings, as they compare with the `location`."""
        return y if self.kind == "normal" else np.log(y + self.law.counts / 2)

    def has(self, *symbols: sp.Symbol) -> bool:
        return any(argument.has(*symbols) for argument in self.arguments)

    def xreplace(self, changes: Mapping[sp.Expr, sp.Expr]) -> "Observation":
        return replace(self, arguments=tuple(each.xreplace(changes) for each in self.arguments))

    def usable(self, values: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Its arguments' `values`, with those that must be positive reflected at 0."""
        pairs = zip(values, self.law.positive, strict=True)
        return [np.maximum(np.abs(value), 1e-300) if sign else value for value, sign in pairs]


def parse_reading(text: Any, name: str, variables: tuple[str, ...]) -> tuple[str, list[Formula]]:
    """The kind of law and its arguments, from text such as "poisson(exp(x))"."""
    usable = isinstance(text, str) and len(text) <= MAX_LENGTH
    call = re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text, re.DOTALL) if usable else None
    if not call or (kind := call[1].lower()) not in READING_LAWS:
        forms = (f"{kind}({', '.join(law.arguments)})" for kind, law in READING_LAWS.items())
        raise InputError(f"The reading {name} needs a law. Write one of {listing(forms)}.")
    names, parts = READING_LAWS[kind].arguments, _split(call[2])
    if len(parts) != len(names):
        raise InputError(f"Write the reading {name} as {kind}({', '.join(names)}).")
    roles = (f"{argument} of the reading {name}" for argument in names)
    return kind, [parse(part, role, variables) for part, role in zip(parts, roles, strict=True)]


def _split(text: str) -> list[str]:
    """At the commas that are inside no bracket."""
    parts, depth = [""], 0
    for character in text:
        depth += (character == "(") - (character == ")")
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return parts
