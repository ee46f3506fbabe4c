"""How often the search finds exactly the true terms, alone and beside PySINDy and SFI."""

import time
import warnings
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np
import sympy as sp

import koopcore as kc
from benchmarks.timing import Row, duration
from koopcore.models.catalogue import CATALOGUE
from koopcore.parallel import Inline

STEPS, PATHS, PEER_PATHS = 20_000, 20, 3
WELL = [{(1,), (3,)}]
# Name -> (model, options of the simulation, each equation's true monomials).
CASES = {
    "OU": ("ou", {}, [{(0,), (1,)}]),
    "Double well, dt = 0.5": ("double_well", {"dt": 0.5}, WELL),
    "Double well, noise 0.2": ("double_well", {"noise": 0.2}, WELL),
    "Van der Pol": ("van_der_pol", {}, [{(0, 1)}, {(1, 0), (0, 1), (2, 1)}]),
}
SAMPLINGS = {"fine": {"dt": 0.02}, "coarse": {"dt": 0.5}, "noisy": {"dt": 0.1, "noise": 0.2}}


def monomials(result: kc.FitResult) -> list[set]:
    model = result.model.without()
    return [set(sp.Poly(a.subs(result.params), *model.state).monoms()) for a in model.terms.drift]


def recovery() -> Iterator[Row]:
    yield "Truth", "Exactly the true terms", "True diffusion", "False additions", "Median time"
    for title, (name, options, truth) in CASES.items():
        outcomes = []
        for seed in range(PATHS):
            data, start = kc.simulate(name, steps=STEPS, seed=seed, **options), time.process_time()
            best = kc.discover(data, executor=Inline()).best
            noises = [b.has(*best.model.state) for b in best.model.terms.diffusion]
            plain = not any(noises) and best.model.driven == CATALOGUE[name].driven
            extra = bool(set(best.model.additions) - set(options))
            outcomes.append((monomials(best) == truth, plain, extra, time.process_time() - start))
        *counts, seconds = np.array(outcomes).T
        yield title, *(f"{c.sum():.0f} of {PATHS}" for c in counts), duration(np.median(seconds))


def by_koopcore(data: kc.Dataset, _: str) -> set[int]:
    return {power for (power,) in monomials(kc.discover(data, executor=Inline()).best)[0]}


def by_pysindy(data: kc.Dataset, sampling: str) -> set[int]:
    """Its default threshold. Differences go forward, as central ones cancel an SDE's drift."""
    import pysindy as ps

    slope = ps.SmoothedFiniteDifference if sampling == "noisy" else ps.FiniteDifference
    model = ps.SINDy(ps.STLSQ(threshold=0.1), ps.PolynomialLibrary(5), slope(order=1))
    model.fit(np.array(data.values)[:, None], t=data.dt)
    return set(np.flatnonzero(model.coefficients()[0]).tolist())


def by_sfi(data: kc.Dataset, sampling: str) -> set[int]:
    """As its README says: the linear estimator, or the parametric one if coarse or noisy."""
    from SFI import OverdampedLangevinInference, TrajectoryCollection
    from SFI.bases import monomials_up_to

    paths = TrajectoryCollection.from_arrays(X=np.array(data.values)[:, None], dt=data.dt)
    inference = OverdampedLangevinInference(paths)
    basis = monomials_up_to(order=5, dim=1, rank="vector")
    inference.compute_diffusion_constant()
    if sampling == "fine":
        inference.infer_force_linear(basis)
    else:
        inference.infer_force(basis, n_substeps=2 if sampling == "coarse" else 1)
    inference.sparsify_force(criterion="PASTIS")
    return set(np.asarray(inference.force_support).tolist())


def peers() -> Iterator[Row]:
    if not (find_spec("pysindy") and find_spec("SFI")):
        yield ("To compare with PySINDy and SFI, install koopcore[discovery].",)
        return
    warnings.simplefilter("ignore")
    finders = {"koopcore": by_koopcore, "PySINDy": by_pysindy, "SFI": by_sfi}
    yield "Double well: exactly right, and median time", *finders
    for sampling, options in SAMPLINGS.items():
        cells = []
        for find in finders.values():
            right, seconds = 0, []
            for seed in range(PEER_PATHS):
                data = kc.simulate("double_well", steps=STEPS, seed=seed, **options)
                start = time.process_time()
                right += find(data, sampling) == {1, 3}
                seconds.append(time.process_time() - start)
            cells.append(f"{right} of {PEER_PATHS}, {duration(np.median(seconds))}")
        yield sampling, *cells


def speed() -> Iterator[Row]:
    yield "10,000 values of", "Found", "Time on one core"
    for name in ("double_well", "cir", "ou+memory", "ou+volatility", "ou+volatility+jumps"):
        data, start = kc.simulate(name, steps=9999), time.process_time()
        best = kc.discover(data, executor=Inline()).best
        yield name, best.model.name, duration(time.process_time() - start)


TABLES = (recovery, peers, speed)
