"""Systems: bias and coverage at a coarse step, and the time and memory of a fit."""

import itertools
import tracemalloc
from collections.abc import Iterator

import numpy as np
from deeptime.decomposition import EDMD

import koopcore as kc
from benchmarks.accuracy import by_parameter
from benchmarks.timing import Row, best_seconds, duration, faster, require_agreement
from koopcore.fitting.result import mismatch_of

PATHS = 100
COARSE = {"double_well_2d": 0.5, "hopf": 0.3, "lotka_volterra": 0.5, "lorenz": 0.05}


def coarse_steps() -> Iterator[Row]:
    yield "System, step", "Paths", "Bias of quasi", "Coverage", "Euler's worst bias", "Failed"
    for name, dt in COARSE.items():
        paths = PATHS // 5 if name == "lorenz" else PATHS
        study = kc.monte_carlo(
            name, None, ["quasi", "euler"], dt=dt, steps=20_000, replicates=paths
        )
        quasi, euler = (rows for _, rows in study.table().groupby("method", sort=False))
        yield (
            f"`{name}`, {dt}",
            str(paths),
            by_parameter(quasi, quasi.bias / quasi.truth, "+.2%"),
            by_parameter(quasi, quasi.coverage, ".0%"),
            f"{(euler.bias / euler.truth).abs().max():.0%}",
            str(quasi.failures.max()),
        )


def _afresh(data: kc.Dataset) -> kc.Dataset:
    return data.with_values(data.values)


def _first_fit(name: str, dt: float) -> Row:
    data = kc.simulate(name, dt=dt, steps=10_000)
    ours, euler = best_seconds(
        *(lambda m=m: kc.fit(_afresh(data), name, m) for m in ("quasi", "euler")), repeats=2
    )
    job = f"First quasi fit of `{name}`, 10,000 steps of {dt}, against Euler's"
    return job, duration(ours), duration(euler), f"{ours / euler:.1f}× the time"


def _against_deeptime(data: kc.Dataset) -> Row:
    families = itertools.cycle(["legendre", "chebyshev", "hermite", "monomial"])
    widths = (1 + k * 1e-12 for k in itertools.count())  # So that no result comes from a cache.

    def refit() -> kc.FitResult:
        return kc.fit(
            data, "rotation", "constrained", basis=next(families), n=15, width=next(widths)
        )

    result = refit()
    powers = mismatch_of(result).operators.basis.index

    def monomials(x: np.ndarray) -> np.ndarray:
        across, up = (np.vander(column, 5, increasing=True) for column in x.T)
        return across[:, powers[:, 0]] * up[:, powers[:, 1]]

    def peer() -> np.ndarray:
        pairs = (np.vstack([path[part] for path in data.paths]) for part in (np.s_[:-1], np.s_[1:]))
        return EDMD(monomials).fit(tuple(pairs)).fetch_model().operator

    job = "A new basis of 15 polynomials and a whole refit at 10⁶ rows, against deeptime's EDMD"
    sizes = (
        np.sort(np.abs(np.linalg.eigvals(m))) for m in (kc.compare_matrices(result).edmd, peer())
    )
    require_agreement(job, np.abs(np.subtract(*sizes)) < 1e-6)
    return faster(job, *best_seconds(refit, peer, repeats=4))


def _peak(data: kc.Dataset) -> int:
    tracemalloc.start()
    kc.fit(data, "rotation")
    kc.fit(data, "rotation", "constrained", basis="hermite", n=15)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def speed() -> Iterator[Row]:
    yield "Job", "koopcore", "Against", "Ratio"
    for name, dt in (("hopf", 0.3), ("double_well_2d", 0.5), ("lorenz", 0.05)):
        yield _first_fit(name, dt)
    small, large = (kc.simulate("rotation", steps=2000, paths=paths) for paths in (500, 5000))
    low, high = _peak(small), _peak(large)
    job = "Memory beyond the data for two fits at 10⁷ rows, against 10⁶"
    yield job, f"{high / 1e6:.0f} MB", f"{low / 1e6:.0f} MB", f"{high / low:.2f}× the memory"
    yield _against_deeptime(small)


TABLES = [speed, coarse_steps]
