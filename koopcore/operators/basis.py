"""Families of basis functions, with analytic first and second derivatives.

A family is one class in `BASES`. It works in a scaled variable u, so no fit depends on units.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy.interpolate import BSpline

from koopcore.errors import InputError, require_choice, require_count

MAX_N = 128
PLACEMENTS = ("even", "quantile")


@dataclass(frozen=True)
class Extent:
    """Where the data lies. `quantiles` are evenly spaced in probability, from min to max."""

    quantiles: np.ndarray
    mean: float
    sd: float
    wrap: tuple[float, float] | None = None

    @property
    def low(self) -> float:
        return float(self.quantiles[0])

    @property
    def high(self) -> float:
        return float(self.quantiles[-1])

    def quantile(self, levels: np.ndarray) -> np.ndarray:
        return np.interp(levels, np.linspace(0, 1, len(self.quantiles)), self.quantiles)


@dataclass(frozen=True)
class BasisChoice:
    """A family and its settings. `width` and `placement` apply to the RBF families.

    `centres` are points that place the functions by hand, and so set N. Each is kept as a tuple,
    with a number for each variable.

    It holds the family's class, since another process may never have heard of its name.
    """

    family: str = "rbf"
    n: int = 5
    width: float = 1.0
    placement: str = "even"
    kind: "type[Basis]" = None  # type: ignore[assignment]
    centres: Any = None

    def __post_init__(self) -> None:
        if self.kind is None:
            require_choice("basis", self.family, BASES)
            object.__setattr__(self, "kind", BASES[self.family])
        require_choice("placement", self.placement, PLACEMENTS)
        n, smallest = self.n, self.kind.smallest
        if self.centres is not None:
            object.__setattr__(self, "centres", _points(self.centres))
            n, smallest = self.kind.size_for(np.array(self.centres)), 1
        n = require_count(f"N for the {self.family} basis", n, smallest, MAX_N)
        object.__setattr__(self, "n", n)
        if not (isinstance(self.width, int | float) and 0.01 <= self.width <= 1e4):
            raise InputError(f"The RBF width is {self.width!r:.30}. Give a factor near 1.")

    def build(self, extent: Extent, domain: tuple[float, float]) -> "Basis":
        return self.kind(self, extent, domain)

    def agreeing(self, n: int | None) -> "BasisChoice":
        """Itself, unless an `n` was given that its centres contradict."""
        if n not in (None, self.n):
            raise InputError(f"These centres give N = {self.n}, and n is {n}. Leave n out.")
        return self

    def resized(self, n: int) -> "BasisChoice":
        """With N functions in their usual places."""
        return replace(self, n=n, centres=None)

    def by_hand(self, size: int) -> np.ndarray | None:
        """Any centres as (points, variables), for a state of `size` variables."""
        if self.centres is not None and len(self.centres[0]) != size:
            raise InputError(
                f"The state has {size} variable{'s' * (size > 1)}, counting any delays, and each "
                f"centre has {len(self.centres[0])}. Give a number for each, or clear the centres."
            )
        return None if self.centres is None else np.array(self.centres)


def _points(centres: Any) -> tuple[tuple[float, ...], ...]:
    try:
        points = np.array(centres, float)
    except (TypeError, ValueError, OverflowError):
        points = np.empty(0)
    if not (points.ndim in (1, 2) and points.size and (np.abs(points) < 1e100).all()):
        raise InputError(
            "Give the centres as a list of finite numbers, such as [-1, 0, 2], or as a list of "
            "points with a number for each variable, such as [(0, 1), (2, 0)]."
        )
    rows = sorted(map(tuple, points.reshape(len(points), -1).tolist()))
    if len(set(rows)) < len(rows):
        raise InputError("Two of the centres are the same. Remove one of them.")
    return tuple(rows)


class Basis:
    """N functions of x. By default u runs over [−1, 1] on a bounded domain, else on the data."""

    title: ClassVar[str]
    smallest: ClassVar[int] = 1
    local: ClassVar[bool] = False

    def __init__(self, choice: BasisChoice, extent: Extent, domain: tuple[float, float]) -> None:
        self.choice, self.extent, self.n = choice, extent, choice.n
        low, high = self.span(domain)
        self.centre, self.scale = (low + high) / 2, (high - low) / 2

    @classmethod
    def size_for(cls, centres: np.ndarray) -> int:
        """N, if these points (count, variables) place the functions."""
        raise InputError(
            f"{cls.title} have no centres to place. Choose rbf or spline, or leave the centres out."
        )

    def placed(self) -> np.ndarray:
        """The centres or knots in x, for a family that has any."""
        return np.empty(0)

    def span(self, domain: tuple[float, float]) -> tuple[float, float]:
        bounded = math.isfinite(domain[0]) and math.isfinite(domain[1])
        return domain if bounded else (self.extent.low, self.extent.high)

    def degrees(self) -> np.ndarray:
        """Products of several variables' functions come in the order of the sums of these."""
        return np.arange(self.n)

    def in_u(self, u: np.ndarray, order: int) -> np.ndarray:
        """The functions and their derivatives in u up to `order`, as (order + 1, N, len(u))."""
        raise NotImplementedError

    def derivatives(self, x: np.ndarray, order: int = 2) -> np.ndarray:
        """[ψ, ψ′, ψ″] up to `order`, as (order + 1, N, len(x))."""
        values = self.in_u((x - self.centre) / self.scale, order)
        for k in range(1, order + 1):
            values[k] /= self.scale**k
        return values

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.derivatives(x, 0)[0]


class RadialGrid(Basis):
    """Gaussians exp(−((x − c) / (width·Δ))²), with centres from end to end."""

    title = "Gaussian RBFs, end to end"
    smallest = 2
    local = True

    @classmethod
    def size_for(cls, centres: np.ndarray) -> int:
        return len(centres)

    def placed(self) -> np.ndarray:
        return self.centre + self.scale * self.places()[0].ravel()

    def levels(self) -> np.ndarray:
        return np.linspace(0, 1, self.n)

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The centres and the widths in u, as columns."""
        if (by_hand := self.choice.by_hand(1)) is not None:
            centres = (by_hand - self.centre) / self.scale
            spacings = np.gradient(centres, axis=0) if self.n > 1 else np.ones((1, 1))
            return centres, np.maximum(spacings, 1e-6) * self.choice.width
        levels = self.levels()
        knots = 2 * levels - 1
        if self.choice.placement == "quantile":
            knots = (self.extent.quantile(levels) - self.centre) / self.scale
        # Tied data can put neighbouring quantiles on one value.
        widths = np.maximum(np.gradient(knots), 1e-6) * self.choice.width
        ends = (len(knots) - self.n) // 2
        return knots[ends : ends + self.n, None], widths[ends : ends + self.n, None]

    def in_u(self, u: np.ndarray, order: int) -> np.ndarray:
        centres, widths = self.places()
        z = (u - centres) / widths
        values = np.empty((order + 1, *z.shape))
        # The floor keeps denormal numbers, which are slow, out of the matrix products.
        values[0] = np.exp(-np.minimum(z * z, 300))
        if order >= 1:
            values[1] = -2 / widths * z * values[0]
        if order >= 2:
            values[2] = (4 * z * z - 2) / widths**2 * values[0]
        return values


class Radial(RadialGrid):
    """The same Gaussians, with centres one spacing inside the range of the data."""

    title = "Gaussian RBFs"
    smallest = 1

    def span(self, domain: tuple[float, float]) -> tuple[float, float]:
        return self.extent.low, self.extent.high

    def levels(self) -> np.ndarray:
        return np.linspace(0, 1, self.n + 2)


class Polynomials(Basis):
    """p_{k+1} = rise·u·p_k − fall·p_{k−1}, differentiated term by term."""

    def recurrence(self, k: int) -> tuple[float, float]:
        raise NotImplementedError

    def in_u(self, u: np.ndarray, order: int) -> np.ndarray:
        values = np.zeros((order + 1, self.n, len(u)))
        values[0, 0] = 1
        orders = np.arange(1, order + 1)[:, None]
        for k in range(self.n - 1):
            rise, fall = self.recurrence(k)
            product = u * values[:, k]
            product[1:] += orders * values[:-1, k]
            values[:, k + 1] = rise * product - fall * values[:, k - 1]
        return values


class Chebyshev(Polynomials):
    title = "Chebyshev polynomials"

    def recurrence(self, k: int) -> tuple[float, float]:
        return (2, 1) if k else (1, 0)


class Legendre(Polynomials):
    title = "Legendre polynomials"

    def recurrence(self, k: int) -> tuple[float, float]:
        return (2 * k + 1) / (k + 1), k / (k + 1)


class Hermite(Polynomials):
    """He_k / √k! in standard units of the data: orthonormal if the data is Gaussian."""

    title = "Hermite polynomials"

    def span(self, domain: tuple[float, float]) -> tuple[float, float]:
        return self.extent.mean - self.extent.sd, self.extent.mean + self.extent.sd

    def recurrence(self, k: int) -> tuple[float, float]:
        return 1 / math.sqrt(k + 1), math.sqrt(k / (k + 1))


class Monomial(Polynomials):
    title = "Monomials"

    def recurrence(self, k: int) -> tuple[float, float]:
        return 1, 0


class Fourier(Basis):
    """1, sin, cos, ... The period is a quarter longer than the span, or else an angle's own."""

    title = "Fourier series"

    def span(self, domain: tuple[float, float]) -> tuple[float, float]:
        return self.extent.wrap or super().span(domain)

    def degrees(self) -> np.ndarray:
        return (np.arange(self.n) + 1) // 2

    def in_u(self, u: np.ndarray, order: int) -> np.ndarray:
        k = np.arange(self.n)[:, None]
        frequency = (k + 1) // 2 * np.pi / (1 if self.extent.wrap else 1.25)
        phase = frequency * u - k % 2 * np.pi / 2
        return np.array([frequency**d * np.cos(phase + d * np.pi / 2) for d in range(order + 1)])


class Spline(Basis):
    title = "Cubic B-splines"
    smallest = 4
    local = True

    @classmethod
    def size_for(cls, centres: np.ndarray) -> int:
        """Each inner knot adds a function to the four of a cubic, along each variable."""
        return math.prod(len(set(knots)) + 4 for knots in centres.T)

    def placed(self) -> np.ndarray:
        return self.centre + self.scale * self._inner_knots()

    def _inner_knots(self) -> np.ndarray:
        if (by_hand := self.choice.by_hand(1)) is None:
            return np.linspace(-1, 1, self.n - 2)[1:-1]
        knots = (by_hand.ravel() - self.centre) / self.scale
        if (outside := np.abs(knots) >= 1).any():
            low, high = self.centre - self.scale, self.centre + self.scale
            raise InputError(
                f"The knot at {by_hand.ravel()[outside][0]:.4g} lies outside the data, which runs "
                f"from {low:.4g} to {high:.4g}. Move it inside, or remove it."
            )
        return knots

    def in_u(self, u: np.ndarray, order: int) -> np.ndarray:
        knots = np.pad(self._inner_knots(), 4, constant_values=(-1, 1))
        splines = BSpline(knots, np.eye(self.n), 3)
        return np.array([splines(u, nu=d).T for d in range(order + 1)])


BASES: dict[str, type[Basis]] = {
    "rbf": Radial,
    "rbf-grid": RadialGrid,
    "chebyshev": Chebyshev,
    "legendre": Legendre,
    "hermite": Hermite,
    "fourier": Fourier,
    "spline": Spline,
    "monomial": Monomial,
}
