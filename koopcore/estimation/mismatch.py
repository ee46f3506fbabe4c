"""The distance between the model's Koopman matrix and the data's, and the way down it."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import minimize

from koopcore.estimation.objectives import Norm
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.search.optimise import TOLERANCE, Expansion, Optimum, minimise
from koopcore.estimation.uncertainty.sandwich import Scores
from koopcore.memo import Memo
from koopcore.numerics import exponential
from koopcore.operators.matrices import Modes, Operators

# (θ, frame) -> A(θ), then its derivative along each column of the frame.
Koopman = Callable[[np.ndarray, np.ndarray | None], np.ndarray]

# Success, or no descent direction left above rounding error.
_SLSQP_SETTLED = (0, 8)


def generator(
    space: ModelSpace, operators: Operators, theta: np.ndarray, frame: np.ndarray | None = None
) -> np.ndarray:
    """L(θ) M⁻¹, then its derivative along each column of `frame`."""
    model = space.model
    stack = operators.generator(space.fields(operators.transitions.x, theta, frame))
    if model.matched_jumps:
        which = space.among(model.matched_jumps)
        rate, mean, size = theta[which]
        jumps = operators.jumps(rate, mean, size, model.terms.in_log(0))
        stack[0] += jumps[0]
        if frame is not None:
            stack[1:] += np.tensordot(frame[which].T, jumps[1:], 1)
    return stack


class Mismatch:
    """The squared norm of the difference between A(θ) and Â, on the J slowest modes of Â.

    With Π the projection on those modes, the `truncation` is Π (A − Â) for "project",
    A_J − Â_J for "both", and A − Â_J for "data". The last two are `biased`: they do not
    vanish at the true θ, however long the record.
    """

    approximates_hessian, kind = True, "operator"
    # The share of its value below which a change means nothing.
    resolution = 1e-7

    def __init__(
        self,
        space: ModelSpace,
        operators: Operators,
        koopman: Koopman,
        norm: Norm,
        j: int,
        truncation: str,
    ) -> None:
        self.space, self.operators, self.norm = space, operators, norm
        self.koopman, self.overlap = koopman, self.summary.lag - 1
        self.j = operators.modes.kept(j) if j < operators.rank else operators.rank
        self._truncates_model = truncation == "both" and self.j < operators.rank
        self.biased = truncation != "project" and self.j < operators.rank
        self._left, kept = norm.left, np.eye(operators.rank)
        if self.j < operators.rank:
            kept = operators.modes.projector(j)
            if truncation == "project":
                self._left = norm.left @ kept
        target = operators.edmd @ norm.right if norm.target is None else norm.target
        self._target, self._latest = norm.left @ kept @ target, Memo(1)

    @property
    def summary(self) -> Any:
        """That of the state, whose pairs gave Â."""
        return self.space.summary

    @property
    def count(self) -> float:
        """How many pairs the errors rest on."""
        return self.operators.transitions.count

    def minimum(self, start: np.ndarray, space: ModelSpace, tolerance: float) -> Optimum:
        return minimise(self, start, tolerance, space)

    def _truncated(self, stack: np.ndarray) -> np.ndarray:
        """[A, dA...] as [A_J, dA_J...] if the truncation asks for it."""
        if not (self._truncates_model and np.isfinite(stack).all()):
            return stack
        modes = Modes(stack[0])
        return np.concatenate(
            [modes.projector(self.j) @ stack[:1], modes.truncated_slopes(self.j, stack[1:])]
        )

    def residuals(self, theta: np.ndarray, frame: np.ndarray | None = None) -> np.ndarray:
        """The matrix whose norm is taken, then its derivative along each column of `frame`."""

        def stack() -> np.ndarray:
            weighted = self._left @ self._truncated(self.koopman(theta, frame)) @ self.norm.right
            weighted[0] -= self._target
            return weighted

        # The search's last step and each part of the error bars ask for the same one.
        return self._latest.get((theta.tobytes(), frame is None or frame.tobytes()), stack)

    def _squared_norms(self, residuals: np.ndarray) -> np.ndarray:
        values = (residuals**2).sum(axis=(1, 2))
        if self.norm.spectral:
            finite = np.isfinite(values)
            values[finite] = np.linalg.norm(residuals[finite], 2, axis=(1, 2)) ** 2
        return values

    def value(self, theta: np.ndarray) -> float:
        return float(self._squared_norms(self.residuals(theta))[0])

    def values(self, thetas: np.ndarray) -> np.ndarray:
        """`value` for each row of `thetas`, many times faster than one by one."""
        if self.space.model.matched_jumps:
            return np.array(list(map(self.value, thetas)))
        operators = self.operators
        generators = operators.generators(self.space.model, thetas)
        matrices = exponential(operators.step * generators)
        if self._truncates_model:
            matrices = np.concatenate([self._truncated(matrix[None]) for matrix in matrices])
        return self._squared_norms(self._left @ matrices @ self.norm.right - self._target)

    def expand(self, theta: np.ndarray, frame: np.ndarray) -> Expansion:
        stack = self.residuals(theta, frame).reshape(1 + frame.shape[1], -1)
        products = stack @ stack.T
        return Expansion(products[0, 0], 2 * products[0, 1:], 2 * products[1:, 1:])

    def _score_parts(
        self, theta: np.ndarray, frame: np.ndarray, q: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """F (r, rank, points) and p, such that a pair's score is F(x) · (q(y) − p(x))."""
        weights = -2 * self._left.T @ self.residuals(theta, frame)[1:]
        if self.norm.target is not None:
            return weights * np.ones(q.shape[1]), self.koopman(theta, None)[0] @ q
        weights = weights @ self.norm.right.T
        if self.biased:
            weights = self.operators.modes.truncated_slopes(self.j, weights.mT).mT
        return weights @ q, self.operators.edmd @ q

    def score_covariance(self, theta: np.ndarray, frame: np.ndarray) -> np.ndarray:
        operators = self.operators
        on_next, predicted = self._score_parts(theta, frame, operators.q_origins)
        centring = -np.einsum("irk,rk->ik", on_next, predicted)[:, None]
        factors = np.concatenate([on_next, centring], axis=1).transpose(2, 0, 1)
        return operators.transitions.mean_outer(factors, _with_ones(operators.q_next))

    def scores(self, theta: np.ndarray, frame: np.ndarray) -> Scores:
        pairs = self.summary.sample
        q, q_next = self.operators.at_both_ends(pairs, self.summary.lag)
        on_next, predicted = self._score_parts(theta, frame, q)
        return Scores(np.einsum("irk,rk->ik", on_next, q_next - predicted), pairs.position)


def _with_ones(q: np.ndarray) -> np.ndarray:
    return np.vstack([q, np.ones(q.shape[1])]).T


def descend(
    objective: Mismatch, start: np.ndarray, space: ModelSpace, tolerance: float = TOLERANCE
) -> Optimum:
    """Minimise over the free parameters of `space`."""
    if not objective.norm.spectral:
        return objective.minimum(start, space, tolerance)
    smooth = copy.copy(objective)
    smooth.norm = replace(objective.norm, spectral=False)
    return _least_spectral_norm(objective, smooth.minimum(start, space, tolerance), space)


def _least_spectral_norm(objective: Mismatch, first: Optimum, space: ModelSpace) -> Optimum:
    """Minimise a ceiling on the top singular values: their maximum has kinks, but they do not."""
    origin, frame = first.theta, space.frame(first.theta)
    stack = objective.residuals(origin, frame)
    size = np.sqrt(objective.value(origin))
    if not (frame.size and np.isfinite(stack).all() and size > 0):
        return replace(first, value=size**2)
    strengths = np.linalg.norm(stack[1:], axis=(1, 2))
    frame = frame * np.where(strengths > 1e-9 * strengths.max(), size / strengths, 0)

    def place(point: np.ndarray) -> np.ndarray:
        return np.clip(space.moved(origin, frame @ point[:-1]), space.low, space.high)

    @lru_cache(maxsize=1)
    def headroom(*point: float) -> tuple[np.ndarray, np.ndarray]:
        theta = place(np.array(point))
        local = space.carried(frame, origin, theta)
        stack = np.nan_to_num(
            objective.residuals(theta, local) / size, nan=1e6, posinf=1e6, neginf=1e6
        )
        left, values, right = np.linalg.svd(stack[0])
        slopes = ((left[:, :4].T @ stack[1:]) * right[:4]).sum(axis=2).T
        return point[-1] - values[:4], np.column_stack([-slopes, np.ones(len(slopes))])

    ceiling = np.eye(frame.shape[1] + 1)[-1]
    path = list(first.path)
    outcome = minimize(
        lambda point: (point[-1], ceiling),
        ceiling,
        jac=True,
        method="SLSQP",
        constraints={
            "type": "ineq",
            "fun": lambda point: headroom(*point)[0],
            "jac": lambda point: headroom(*point)[1],
        },
        callback=lambda point: path.append(place(point)),
        options={"ftol": objective.resolution, "maxiter": 150},
    )
    value = objective.value(place(outcome.x))
    if not value <= size**2 * (1 + 1e-6):
        return Optimum(first.path, size**2, False)
    return Optimum(np.array([*path, place(outcome.x)]), value, outcome.status in _SLSQP_SETTLED)
