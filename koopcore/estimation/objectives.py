"""The paper's objectives. Each is a norm of left · (A(θ) · right − target).

An objective is one function in `OBJECTIVES`. It sees only matrices, in the orthonormal
coordinates of `Operators`, where the factor W of M is diag(scales).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from koopcore.operators.matrices import Operators


@dataclass(frozen=True)
class Norm:
    """`target` is Â · right unless given. `spectral` takes the largest singular value."""

    left: np.ndarray
    right: np.ndarray
    target: np.ndarray | None = None
    spectral: bool = False


@dataclass(frozen=True)
class ObjectiveKind:
    """`norm` gets the operators and, on later `rounds`, the Koopman matrix fitted so far."""

    norm: Callable[[Operators, np.ndarray], Norm]
    title: str
    uses_modes: bool = True
    rounds: int = 1


OBJECTIVES: dict[str, ObjectiveKind] = {}

NormFunction = Callable[[Operators, np.ndarray], Norm]


def objective(
    name: str, title: str, uses_modes: bool = True, rounds: int = 1
) -> Callable[[NormFunction], NormFunction]:
    def register(norm: NormFunction) -> NormFunction:
        OBJECTIVES[name] = ObjectiveKind(norm, title, uses_modes, rounds)
        return norm

    return register


@objective("frobenius", "Frobenius norm")
def frobenius(operators: Operators, _: np.ndarray) -> Norm:
    """‖D‖²_F in the user's own basis, with D = A(θ) − Â."""
    return Norm(np.diag(operators.scales), np.diag(1 / operators.scales))


@objective("operator", "Operator norm")
def operator(operators: Operators, _: np.ndarray) -> Norm:
    """‖W⁻¹ D W‖₂², the squared norm of D as an operator on functions."""
    return Norm(np.eye(operators.rank), np.eye(operators.rank), spectral=True)


@objective("constrained", "Constrained EDMD")
def constrained(operators: Operators, _: np.ndarray) -> Norm:
    """‖D W‖²_F, which is mean ‖A(θ) ψ(x) − ψ(y)‖² less a constant."""
    return Norm(np.diag(operators.scales), np.eye(operators.rank))


@objective("perron", "Perron–Frobenius")
def perron(operators: Operators, _: np.ndarray) -> Norm:
    """‖M Dᵀ M⁻¹‖²_F."""
    return Norm(np.diag(1 / operators.scales), np.diag(operators.scales))


@objective("moments", "Moments", uses_modes=False)
def moments(operators: Operators, _: np.ndarray) -> Norm:
    """‖A(θ) mean ψ(x) − mean ψ(y)‖²."""
    return Norm(np.diag(operators.scales), *operators.means)


@objective("moments-weighted", "Weighted moments", uses_modes=False, rounds=4)
def moments_weighted(operators: Operators, fitted: np.ndarray) -> Norm:
    """The same under Σ⁻¹, the covariance of ψ(y) − A ψ(x) at the last round's A."""
    return Norm(operators.error_whitener(fitted), *operators.means)
