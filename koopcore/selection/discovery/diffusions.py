"""The forms that a diffusion may take, and a quick ranking of them from a fit's residuals."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy as sp

from koopcore.estimation.uncertainty.autocorrelation import Memory, memory
from koopcore.likelihood.predictions import Residuals
from koopcore.models.compiled import compiled, constants
from koopcore.models.formula import parse
from koopcore.models.model import Model
from koopcore.models.parameter import REAL_LINE, Interval
from koopcore.operators.joint import Joint
from koopcore.selection.discovery import prices

_POSITIVE = (0.0, np.inf)
_USUAL_RANGES = ((0.0, 1.0), (-1.0, 1.0), (0.0, 100.0))
_BINS = 60
SHAPE_PARAMETERS = ("sigma", "gamma", "q", "z")


@dataclass(frozen=True)
class Form:
    """`text` has the variable and the parameters in braces. `grid` has values to try for them."""

    title: str
    text: str
    price: float
    domain: Interval = REAL_LINE
    grid: Mapping[str, np.ndarray] = field(default_factory=dict, compare=False)

    def closest(self, x: np.ndarray, squares: np.ndarray) -> tuple[float, dict[str, float]]:
        """The mean Gaussian log-likelihood of moves with these mean `squares`, and where it is."""
        names = ("x", *self.grid)
        shape = parse(self.text.format(sigma=1, **{name: name for name in names})).value ** 2
        trials = np.array(list(product(*self.grid.values())))
        variances = compiled((shape,), sp.symbols(names))(x, *trials.T[..., None])[0] + np.zeros(
            (len(trials), len(x))
        )
        scales = (squares / variances).mean(axis=1)
        logs = np.nan_to_num(-np.log(variances * scales[:, None]).mean(axis=1) / 2, nan=-np.inf)
        best = int(np.argmax(logs))
        values = dict(zip(self.grid, trials[best].tolist(), strict=True))
        return float(logs[best]), values | {"sigma": float(np.sqrt(scales[best]))}


CONSTANT = Form("constant", "{sigma}", 0.0)
# For a variable of a system that only follows the others.
NONE = Form("none", "0", -prices.PARAMETER)


def forms_for(summary: Joint, i: int, near_origin: bool, extent: Interval) -> Iterator[Form]:
    """Those that variable i could have, given the `extent` of the whole record."""
    yield CONSTANT
    if summary.wraps[i]:
        return
    (low, high), spread, free = extent, summary.extents[i], prices.one_of(6)
    curvatures = np.geomspace(0.01, 300, 24) / spread.sd**2
    if near_origin and low > 0:
        for title, power in (("√x", "sqrt({x})"), ("x", "{x}"), ("x^1.5", "{x}^(3/2)")):
            yield Form(title, "{sigma}*" + power, prices.SHAPE, _POSITIVE)
        powers = {"gamma": np.linspace(-3.05, 4.95, 81)}
        yield Form("a power", "{sigma}*{x}^{gamma}", free, _POSITIVE, powers)
    elif abs(spread.mean) < 3 * spread.sd:
        yield Form("quadratic", "{sigma}*sqrt(1 + {q}*{x}^2)", free, grid={"q": curvatures})
    vertices = spread.mean + spread.sd * np.linspace(-4.1, 3.9, 33)
    yield Form(
        "quadratic",
        "{sigma}*sqrt(1 + {q}*({x} - {z})^2)",
        free + prices.PARAMETER,
        grid={"q": curvatures, "z": vertices},
    )
    for ends in _USUAL_RANGES:
        if ends[0] < low and high < ends[1] and high - low > (ends[1] - ends[0]) / 3:
            yield _bounded(*ends, prices.SHAPE + 1)
            return
    yield _bounded(*_ends(summary, i, low, high), free + prices.PARAMETER)


def _bounded(low: float, high: float, price: float) -> Form:
    above = "{x}" if low == 0 else f"({{x}} {'-+'[low < 0]} {abs(low):.15g})"
    return Form("bounded", f"{{sigma}}*sqrt({above}*({high:.15g} - {{x}}))", price, (low, high))


def _ends(summary: Joint, i: int, low: float, high: float) -> Interval:
    """The likeliest ends outside the data, for the size of its moves."""
    pairs, width = summary.scattered, high - low
    u, squares = binned((pairs.x[i] - low) / width, summary.moves(pairs)[i] ** 2 / pairs.step)
    margins = np.array(list(product(np.geomspace(0.002, 2, 16), repeat=2)))
    shapes = (u + margins[:, :1]) * (1 + margins[:, 1:] - u)
    below, above = margins[np.argmin(np.log(shapes).mean(1) + np.log((squares / shapes).mean(1)))]
    digits = 3 - int(np.floor(np.log10(width)))
    return round(float(low - below * width), digits), round(float(high + above * width), digits)


def binned(x: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means of both in bins of x with equal counts."""
    edges = np.linspace(0, len(x), min(_BINS, len(x)) + 1).astype(int)
    means = np.add.reduceat(np.array([x, values])[:, np.argsort(x)], edges[:-1], 1) / np.diff(edges)
    return means[0], means[1]


class Noises(NamedTuple):
    """For each variable, the b² that a fit's residuals call for in bins of x, as (x, b²); the
    residuals' `correlations`; the `shares` of what is unforeseen that are its own noise; and
    the test for `memory` of the variable that has most."""

    squares: list[tuple[np.ndarray, np.ndarray]]
    correlations: np.ndarray
    shares: np.ndarray
    memory: Memory


def noises_of(summary: Joint, model: Model, theta: np.ndarray, residuals: Residuals) -> Noises:
    bare, space = model.without(), model.state_space()
    x, t = residuals.levels, summary.data.model_time(residuals.position)
    fields = bare.coefficients(x, model.pooled(theta), t)
    variances = np.nan_to_num(fields[bare.variance_rows])
    scores = np.nan_to_num(residuals.scores).clip(-6, 6)
    # A steady filter that predicts with variance S, under errors of variance R, finds a step's
    # own variance to be (S − R)² / S.
    predicted = np.nanmean(residuals.variances, axis=1)
    unforeseen = (predicted - constants(space, space.errors, theta) ** 2) ** 2 / predicted
    shares = variances.mean(axis=1) * summary.mean_step / unforeseen
    squares = list(map(binned, x, scores**2 * variances))
    tests = (memory(each, residuals.position) for each in scores)
    return Noises(
        squares,
        np.atleast_2d(np.corrcoef(scores)),
        shares,
        min(tests, key=lambda test: test.p_value),
    )
