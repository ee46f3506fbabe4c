"""How often the search finds exactly the true terms, alone and beside PySINDy and SFI."""

import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from importlib import import_module
from importlib.util import find_spec
from itertools import combinations_with_replacement
from multiprocessing import get_context

import numpy as np
import sympy as sp

import koopcore as kc
from benchmarks.timing import Row, duration
from koopcore.models.catalogue import CATALOGUE
from koopcore.parallel import Inline

STEPS, PATHS, PEER_PATHS = 20_000, 20, 5
WELL = [{(1,), (3,)}]
# Name -> (model, options of the simulation, each equation's true monomials).
CASES = {
    "OU": ("ou", {}, [{(0,), (1,)}]),
    "Double well, dt = 0.5": ("double_well", {"dt": 0.5}, WELL),
    "Double well, noise 0.2": ("double_well", {"noise": 0.2}, WELL),
    "Van der Pol": ("van_der_pol", {}, [{(0, 1)}, {(1, 0), (0, 1), (2, 1)}]),
}
DRIVEN = kc.Model({"x": "x - x^3", "y": "x - y"}, {"x": "sigma", "y": "sigma"})
DRIVEN_TERMS = [{(1, 0), (3, 0)}, {(1, 0), (0, 1)}]
# Name -> (model, its parameters, the step, the error of measurement, the true monomials).
CONTESTS = {
    "Double well, fine": (kc.MODELS["double_well"], {}, 0.02, 0, WELL),
    "Double well, coarse": (kc.MODELS["double_well"], {}, 0.5, 0, WELL),
    "Double well, noisy": (kc.MODELS["double_well"], {}, 0.1, 0.2, WELL),
    "Two variables, fine": (DRIVEN, {"sigma": 0.7}, 0.02, 0, DRIVEN_TERMS),
    "Two variables, noisy": (DRIVEN, {"sigma": 0.7}, 0.02, 0.1, DRIVEN_TERMS),
}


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


def _powers(size: int) -> list[tuple[int, ...]]:
    """koopcore's default library, in the order of PySINDy's: by degree."""
    degrees = range((5 if size == 1 else 3) + 1)
    factors = (f for k in degrees for f in combinations_with_replacement(range(size), k))
    return [tuple(map(each.count, range(size))) for each in factors]


def by_koopcore(data: kc.Dataset, _: str) -> list[set]:
    return monomials(kc.discover(data, executor=Inline()).best)


def by_pysindy(data: kc.Dataset, contest: str) -> list[set]:
    """Its default threshold. Differences go forward, as central ones cancel an SDE's drift."""
    import pysindy as ps

    values = np.array(data.values).reshape(len(data), -1)
    powers = _powers(values.shape[1])
    slope = ps.SmoothedFiniteDifference if "noisy" in contest else ps.FiniteDifference
    library = ps.PolynomialLibrary(sum(powers[-1]))
    model = ps.SINDy(ps.STLSQ(threshold=0.1), library, slope(order=1)).fit(values, t=data.dt)
    return [{powers[k] for k in np.flatnonzero(row)} for row in model.coefficients()]


def by_sfi(data: kc.Dataset, contest: str) -> list[set]:
    """As its README says: the linear estimator, or the parametric one if coarse or noisy."""
    from SFI import OverdampedLangevinInference, TrajectoryCollection
    from SFI.bases import monomials_up_to

    values = np.array(data.values).reshape(len(data), -1)
    size = values.shape[1]
    inference = OverdampedLangevinInference(TrajectoryCollection.from_arrays(X=values, dt=data.dt))
    basis = monomials_up_to(order=sum(_powers(size)[-1]), dim=size, rank="vector")
    inference.compute_diffusion_constant()
    if "fine" in contest:
        inference.infer_force_linear(basis)
    else:
        inference.infer_force(basis, n_substeps=2 if "coarse" in contest else 1)
    inference.sparsify_force(criterion="PASTIS")
    # A monomial's value at (2, 3) tells its powers, whatever the order of the basis.
    point = np.array([2.0, 3.0][:size])
    powers = {round(np.prod(point**each)): each for each in _powers(size)}
    kept = np.asarray(basis(point[None]))[0][:, np.asarray(inference.force_support)]
    return [{powers[round(value)] for value in row.tolist() if value} for row in kept]


FINDERS = {"koopcore": by_koopcore, "pysindy": by_pysindy, "SFI": by_sfi}


def _attempt(contest: str, package: str, seed: int) -> tuple[bool, float]:
    """Whether it gets one path right, and its processor time."""
    import_module(package)
    warnings.simplefilter("ignore")
    model, params, dt, noise, truth = CONTESTS[contest]
    data = kc.simulate(model, params or None, dt=dt, steps=STEPS, seed=seed, noise=noise)
    start = time.process_time()
    return FINDERS[package](data, contest) == truth, time.process_time() - start


def _contest(contest: str) -> Row:
    """They take turns, each in a new process, so that its first path pays for any compiling."""
    with ExitStack() as stack:
        fresh = get_context("spawn")
        pools = {name: stack.enter_context(ProcessPoolExecutor(1, fresh)) for name in FINDERS}
        turns = [
            [pool.submit(_attempt, contest, name, seed).result() for name, pool in pools.items()]
            for seed in range(PEER_PATHS)
        ]
    right, seconds = np.transpose(turns)
    times = np.column_stack([seconds[:, 0], np.median(seconds[:, 1:], axis=1)])
    cells = (
        f"{count:.0f} of {PEER_PATHS}; {duration(first)}, {duration(later)}"
        for count, (first, later) in zip(right.sum(axis=1), times, strict=True)
    )
    return contest, *cells, "{:.1f}×, {:.1f}×".format(*times[-1] / times[0])


def peers() -> Iterator[Row]:
    if not all(map(find_spec, FINDERS)):
        yield ("To compare with PySINDy and SFI, install koopcore[discovery].",)
        return
    yield "Exactly right; first and later times", "koopcore", "PySINDy", "SFI", "SFI over koopcore"
    yield from map(_contest, CONTESTS)


def speed() -> Iterator[Row]:
    yield "10,000 values of", "Found", "Time on one core"
    for name in ("double_well", "cir", "ou+memory", "ou+volatility", "ou+volatility+jumps"):
        data, start = kc.simulate(name, steps=9999), time.process_time()
        best = kc.discover(data, executor=Inline()).best
        yield name, best.model.name, duration(time.process_time() - start)


TABLES = (recovery, peers, speed)
