"""The mass matrix M, the EDMD matrix Â, and the model's Koopman matrix A(θ) = exp(t L M⁻¹)."""

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
from scipy.linalg import qr, solve_triangular

from koopcore.cautions import Caution
from koopcore.errors import InputError
from koopcore.memo import Memo, cached_property
from koopcore.models.model import Model
from koopcore.models.parameter import Interval
from koopcore.models.state_space import upper
from koopcore.operators.basis import BasisChoice
from koopcore.operators.pairs import Pairs
from koopcore.operators.summary import MIN_PAIRS

# Directions in which the scaled M is smaller than this hold more rounding error than signal.
_RANK_TOLERANCE = 1e-12
# A system's fields at many θ are compared on this many nodes, through this many random mixtures.
_PROBES, _MIXTURES = 200, 32


class Operators:
    """The matrices of one basis on one data set.

    M = W Wᵀ is never inverted. All work is done in the functions q, orthonormal on the data, with
    ψ = W q; there are `rank` of them. W has orthogonal columns of lengths `scales`, so a matrix Ã
    on q is W Ã W⁺ on ψ.
    """

    def __init__(self, transitions: Any, basis: Any) -> None:
        if transitions.count < MIN_PAIRS:
            raise InputError(
                f"Too few pairs lie the commonest step apart ({transitions.count}) for an "
                "operator objective. Use the quasi method, which takes each pair's own step."
            )
        self.transitions, self.basis, self.step = transitions, basis, transitions.step
        self.memo = Memo(16)
        derivatives = basis.derivatives(transitions.x)
        self.psi = derivatives[0].copy()
        self.mass = self._gram(self.psi)
        self.to_orthonormal, self.condition = self._whiten()
        self.rank = len(self.to_orthonormal)

        factor = self.psi @ (self.to_orthonormal @ self.psi * transitions.x_mass).T
        self.directions, self.scales, rotation = np.linalg.svd(factor, full_matrices=False)
        self.to_orthonormal = rotation @ self.to_orthonormal
        derivatives = self.to_orthonormal @ derivatives
        self.q, self._derivatives = derivatives[0], derivatives[1:]
        size = len(np.atleast_2d(transitions.x))
        for row, (i, k) in zip(self._derivatives[size:], upper(size), strict=True):
            row /= 1 + (i == k)
        self.q_next = self.orthonormal(transitions.y)
        self._projector = np.ascontiguousarray((self.q * transitions.x_mass).T)
        self.edmd, before, after = transitions.regression(self)
        self.means = before[:, None], after[:, None]

    def _gram(self, values: np.ndarray) -> np.ndarray:
        return values * self.transitions.x_mass @ values.T

    def _whiten(self) -> tuple[np.ndarray, float]:
        sizes = np.sqrt(np.maximum(np.diag(self.mass), 0))
        reached = sizes > 1e-8 * np.median(sizes[sizes > 0]) if (sizes > 0).any() else sizes > 0
        if not (reached.any() and np.isfinite(self.mass).all()):
            raise InputError(
                "No basis function can be evaluated on the data. Choose another basis."
            )
        weights = np.where(reached, 1 / sizes, 0)
        values, vectors = np.linalg.eigh(self.mass * np.outer(weights, weights))
        kept = values > _RANK_TOLERANCE * values[-1]
        first = (vectors[:, kept] / np.sqrt(values[kept])).T * weights
        condition = values[-1] / values[0] if kept.all() else np.inf
        # Forming M squared the rounding error. A second pass, on the functions, takes it out.
        values, vectors = np.linalg.eigh(self._gram(first @ self.psi))
        kept = values > 0.5
        return (vectors[:, kept] / np.sqrt(values[kept])).T @ first, float(condition)

    def unreached(self) -> int:
        """How many local functions have, in effect, under three points beneath them."""
        points = self.mass.diagonal() * self.transitions.count
        return int(np.count_nonzero(points < 3)) if self.basis.local else 0

    def far_centres(self) -> Iterator[Caution]:
        """About centres placed by hand that are over a standard deviation from all the data."""
        x = np.atleast_2d(self.transitions.x)
        if (centres := self.basis.choice.by_hand(len(x))) is None:
            return
        sds = np.array([each.extent.sd for each in getattr(self.basis, "factors", [self.basis])])
        far = [c for c in centres if np.linalg.norm((x.T - c) / sds, axis=1).min() > 1]
        if far:
            place = ", ".join(f"{value:.4g}" for value in far[0])
            others = f", like {len(far) - 1} more," * (len(far) > 1)
            yield Caution(
                f"The centre at {f'({place})' if len(x) > 1 else place}{others} is far from the "
                "data, which says little about its function. Move it nearer, or remove it.",
                "unreached",
            )

    def orthonormal(self, x: np.ndarray) -> np.ndarray:
        return self.to_orthonormal @ self.basis(x)

    def at_both_ends(self, pairs: Pairs, lag: int) -> tuple[np.ndarray, np.ndarray]:
        """q(x) and q(y). Along a path most y are also an x, and are not evaluated again."""
        size, differs = len(pairs), np.atleast_2d(pairs.y[..., :-lag] != pairs.x[..., lag:])
        fresh = np.flatnonzero(reduce(np.logical_or, differs))
        path = self.orthonormal(np.concatenate([pairs.x, pairs.y[..., -lag:]], axis=-1))
        q, q_next = path[:, :size], path[:, path.shape[1] - size :]
        if fresh.size:
            q_next = q_next.copy()
            q_next[:, fresh] = self.orthonormal(pairs.y[..., fresh])
        return q, q_next

    def generator(self, fields: np.ndarray) -> np.ndarray:
        """L M⁻¹ for each set of fields on the nodes: (k, fields, nodes) -> (k, rank, rank)."""
        return np.einsum("kfn,fqn->kqn", fields, self._derivatives) @ self._projector

    def jumps(self, rate: float, mean: float, size: float, in_log: bool) -> np.ndarray:
        """The generator of normal jumps, rate × (E ψ(x + J) − ψ(x)), then its three derivatives."""
        z, x = np.linspace(-5, 5, 31), self.transitions.x
        chances = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
        moves = mean + size * z[:, None]
        ends = x * np.exp(moves) if in_log else x + moves
        landed = self.basis(ends.ravel()).reshape(-1, len(z), len(x)) - self.psi[:, None]
        # Derivatives fall on the normal density, so ψ needs none.
        weights = chances * np.array(
            [rate + 0 * z, 1 + 0 * z, rate * z / size, rate * (z**2 - 1) / size]
        )
        return self.to_orthonormal @ np.einsum("kz,fzn->kfn", weights, landed) @ self._projector

    def generators(self, model: Model, thetas: np.ndarray) -> np.ndarray:
        """L M⁻¹ at many θ. It is linear in the fields, and those of a few θ span the rest."""
        x = np.asarray(self.transitions.x)
        rows = np.atleast_2d(x)
        # A few nodes pin a polynomial down. Any other field may switch between two of them.
        stride = rows.shape[1] // _PROBES + 1 if model.is_system and model.terms.polynomial else 1
        probes = np.r_[: rows.shape[1] : stride, rows.argmin(1), rows.argmax(1)]
        fields = model.coefficients(x[..., probes], thetas)
        variances = fields[model.variance_rows].min(axis=(0, 2))
        valid = np.isfinite(fields.sum(axis=(0, 2))) & (variances >= 0)
        generators = np.full((len(thetas), self.rank, self.rank), np.nan)
        if valid.any():
            chosen, weights = _skeleton(fields[:, valid])
            some_fields = model.coefficients(x, thetas[valid][chosen]).swapaxes(0, 1)
            parts = np.array_split(some_fields, len(some_fields) // _MIXTURES + 1)
            generators[valid] = np.tensordot(weights, np.vstack([*map(self.generator, parts)]), 1)
        return generators

    def on_basis(self, matrix: np.ndarray) -> np.ndarray:
        """A matrix on q, written on the user's own functions ψ."""
        return self.directions * self.scales @ matrix @ (self.directions / self.scales).T

    @cached_property
    def q_origins(self) -> np.ndarray:
        transitions = self.transitions
        return (
            self.q
            if transitions.origins is transitions.x
            else self.orthonormal(transitions.origins)
        )

    def error_whitener(self, matrix: np.ndarray) -> np.ndarray:
        """Σ^−½ for the covariance Σ of q(y) − matrix · q(x), leaving out constant functions."""
        cross = matrix @ self.edmd.T
        second = self.q_next * self.transitions.y_mass @ self.q_next.T
        values, vectors = np.linalg.eigh(second - cross - cross.T + matrix @ matrix.T)
        kept = values > 1e-9 * values[-1]
        return (vectors[:, kept] / np.sqrt(values[kept])).T

    @cached_property
    def modes(self) -> "Modes":
        return Modes(self.edmd)


def operators_of(summary: Any, choice: BasisChoice, domains: tuple[Interval, ...]) -> Operators:
    """Kept with the summary, so that a change of model, J or objective does not rebuild them."""
    return summary.memo.get(
        (choice, domains),
        lambda: Operators(summary.transitions, summary.basis(choice, domains)),
    )


def _skeleton(fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For (fields, θ, nodes): some of the θ, and each θ's fields as weights on theirs."""
    count = fields.shape[1]
    rows = np.hstack([*fields / (np.abs(fields).max(axis=(1, 2), keepdims=True) + 1e-300)])
    sizes = np.abs(rows).max(axis=1) + 1e-300
    mixing = np.random.default_rng(0).standard_normal((_MIXTURES, rows.shape[1]))
    triangle, order = qr(mixing @ rows.T / sizes, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > 1e-13 * abs(triangle[0, 0]))
    if not 0 < rank < min(count, _MIXTURES):
        return np.arange(count), np.eye(count)
    weights = solve_triangular(triangle[:rank, :rank], triangle[:rank, order.argsort()]).T
    return order[:rank], weights * sizes[:, None] / sizes[order[:rank]]


class Modes:
    """The eigenvalues of a matrix, slowest first. Rows of `left` give the eigenfunctions."""

    def __init__(self, matrix: np.ndarray) -> None:
        values, right = np.linalg.eig(matrix)
        order = np.lexsort((-values.imag, -np.abs(values)))
        self.values, self.right = values[order], right[:, order]
        try:
            self.left = np.linalg.inv(self.right)
        except np.linalg.LinAlgError:
            self.left = np.linalg.pinv(self.right)

    def kept(self, j: int) -> int:
        """J, or one more where J would part a complex pair."""
        j = min(j, len(self.values))
        return j + int(self.values[j - 1].imag > 0)

    def projector(self, j: int) -> np.ndarray:
        """Π_J, the projection on the J slowest modes."""
        j = self.kept(j)
        return (self.right[:, :j] @ self.left[:j]).real

    def truncated_slopes(self, j: int, slopes: np.ndarray) -> np.ndarray:
        """The derivatives of A_J = Π_J A along the given derivatives of A."""
        kept = np.arange(len(self.values)) < self.kept(j)
        truncated = self.values * kept
        divided = (truncated - truncated[:, None]) / (self.values - self.values[:, None])
        weights = np.where(kept == kept[:, None], kept, divided)
        return (self.right @ (weights * (self.left @ slopes @ self.right)) @ self.left).real
