"""The experiments of Riseth and Taylor-King (arXiv:1709.05153), beside the numbers they print."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from koopcore.data.dataset import Dataset
from koopcore.dynamics.simulation import simulate
from koopcore.fitting.fit import fit
from koopcore.fitting.result import FitResult
from koopcore.models.catalogue import MODELS
from koopcore.models.model import Model
from koopcore.operators.basis import BASES
from koopcore.parallel import Progress
from koopcore.selection.basis import BasisMap, basis_map
from koopcore.studies.convergence import Convergence, convergence
from koopcore.studies.monte_carlo import Study, monte_carlo

_OU = MODELS["ou"]
OU = {"kappa": 0.2, "mu": 0.08, "sigma": 0.03}
OU_STEP = 1 / 12
# The paper's optimiser has no bounds, so a negative κ is an estimate there and not a failure.
UNBOUNDED_OU = Model(_OU.drift, _OU.diffusion, _OU.domain, title=_OU.title, law=_OU.law)
BOUNDED = {"theta1": 1.0, "theta2": 1.0}
BOUNDED_STEP = 2.0**-12
BAND = 0.1
# The paper prints no numbers for its maps. This is what it concludes from each.
MAP_FINDINGS = {
    "chebyshev": "good at every J = N",
    "rbf-grid": "better as N grows; use J = N",
    "legendre": "like Chebyshev, most accurate",
}

# Table 1: bias and RMSE of each parameter, then failures. Its last row is from Hurn et al. (2007).
_TABLE_1 = {
    "RBF(3)": ((0.0850, 0.1748), (-0.0014, 0.0317), (0.0, 0.0023), 7),
    "RBF(4)": ((0.0860, 0.1880), (-0.0020, 0.0428), (0.0002, 0.0019), 22),
    "RBF(5)": ((0.0908, 0.1874), (-0.0007, 0.0372), (0.0003, 0.0017), 19),
    "Exact likelihood": ((0.1101, 0.1780), (-0.0006, 0.0227), (0.0001, 0.0010), np.nan),
}
# Table 2, by T: RMSE of κ, μ and σ, each for Algorithm 1 and then constrained EDMD. The paper
# labels its last row j = 8, but the numbers are those of j = 9.
_TABLE_2 = {
    500: (0.1795, 0.1654, 0.03042, 0.03315, 0.002154, 0.001785),
    1000: (0.1070, 0.0983, 0.01976, 0.01767, 0.001739, 0.001282),
    2000: (0.0656, 0.0610, 0.01403, 0.01216, 0.001461, 0.000946),
    4000: (0.0436, 0.0417, 0.00987, 0.00840, 0.001161, 0.000662),
    8000: (0.0293, 0.0282, 0.00685, 0.00586, 0.000874, 0.000459),
    16_000: (0.0205, 0.0196, 0.00476, 0.00407, 0.000641, 0.000323),
    32_000: (0.0143, 0.0137, 0.00344, 0.00293, 0.000478, 0.000233),
    64_000: (0.0103, 0.0097, 0.00241, 0.00209, 0.000362, 0.000175),
    256_000: (0.00525, 0.00462, 0.00122, 0.00102, 0.000211, 0.000089),
}
_CONSTRAINED = "Constrained EDMD"


@dataclass(frozen=True)
class Size:
    table_paths: int
    convergence_paths: int
    doublings: int
    duration: int
    largest_polynomial: int


SIZES = {"quick": Size(200, 40, 5, 250, 14), "full": Size(2000, 2000, 9, 1000, 46)}


def _rbf(n: int, method: str = "frobenius") -> dict[str, Any]:
    return {"method": method, "basis": "rbf", "n": n}


def table_1(
    size: Size, executor: Executor | None = None, progress: Progress | None = None
) -> tuple[Study, pd.DataFrame]:
    """As in the paper, a fit with any |estimate| over 1 is a failure."""
    methods = {f"RBF({n})": _rbf(n) for n in (3, 4, 5)}
    methods |= {"Exact likelihood": {"method": "likelihood"}, "Quasi": {"method": "quasi"}}
    study = monte_carlo(
        UNBOUNDED_OU, OU, methods, dt=OU_STEP, steps=500, replicates=size.table_paths, limit=1,
        executor=executor, progress=progress,
    )  # fmt: skip
    printed = pd.DataFrame(
        [
            (method, name, bias, rmse, row[-1] * size.table_paths / 2000)
            for method, row in _TABLE_1.items()
            for name, (bias, rmse) in zip(OU, row[:-1], strict=True)
        ],
        columns=["method", "parameter", "paper_bias", "paper_rmse", "paper_failures"],
    )
    table = study.table().merge(printed, how="left")
    errors = ["bias", "bias_se", "paper_bias", "rmse", "rmse_se", "paper_rmse"]
    return study, table[["method", "parameter", *errors, "failures", "paper_failures"]]


def table_2(
    size: Size, executor: Executor | None = None, progress: Progress | None = None
) -> tuple[Convergence, pd.DataFrame, pd.DataFrame]:
    """The convergence study, with its RMSEs and its slopes."""
    methods = {f"RBF({n})": _rbf(n) for n in (3, 5, 10)} | {_CONSTRAINED: _rbf(3, "constrained")}
    study = convergence(
        UNBOUNDED_OU, OU, methods, steps=[500 * 2**j for j in range(size.doublings + 1)],
        dt=OU_STEP, replicates=size.convergence_paths, seed=1, limit=1,
        executor=executor, progress=progress,
    )  # fmt: skip
    labels = [(method, name) for name in OU for method in ("RBF(3)", _CONSTRAINED)]
    printed = pd.DataFrame(
        [
            (steps, *label, rmse)
            for steps, row in _TABLE_2.items()
            for label, rmse in zip(labels, row, strict=True)
        ],
        columns=["steps", "method", "parameter", "paper_rmse"],
    )
    columns = ["steps", "method", "parameter", "rmse", "rmse_se", "paper_rmse", "failures"]
    slopes = study.slopes()
    slow = (slopes.parameter == "sigma") & (slopes.method != _CONSTRAINED)
    return (
        study,
        study.table().merge(printed, how="left")[columns],
        slopes.assign(paper_slope=np.where(slow, -1 / 3, -1 / 2)),
    )


def bounded_path(size: Size) -> Dataset:
    steps = round(size.duration / BOUNDED_STEP)
    return simulate("bounded", BOUNDED, BOUNDED_STEP, steps, seed=0, scheme="milstein", substeps=1)


def bounded_map(
    data: Dataset,
    family: str,
    truncation: str,
    size: Size,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> BasisMap:
    """The paper takes twice as many RBFs as polynomials, and starts them at four."""
    factor = 2 if BASES[family].local else 1
    result = fit(data, "bounded", "frobenius", basis=family, n=4, truncation=truncation)
    return basis_map(
        result, factor * size.largest_polynomial, 2 * factor, executor=executor, progress=progress
    )


def in_band(basis_map: BasisMap) -> dict[str, float]:
    """The share of a map's cells with both estimates in (0.9, 1.1): of all, and where J = N."""
    inside = (np.abs(basis_map.estimates - 1) < BAND).all(axis=2)
    return {
        "share_in_band": inside[np.tril_indices(len(inside))].mean(),
        "share_in_band_at_j_equal_n": inside.diagonal().mean(),
    }


def first_path_fit() -> FitResult:
    """The RBF(3) fit to Table 1's first path, whose basis functions the paper draws."""
    data = simulate("ou", OU, OU_STEP, 500, np.random.SeedSequence(0, spawn_key=(0,)))
    return fit(data, "ou", **_rbf(3))
