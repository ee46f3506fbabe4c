"""How often the search finds a truth drawn at random, alone and beside PySINDy and SFI."""

import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from importlib import import_module
from importlib.util import find_spec
from itertools import combinations_with_replacement
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

import koopcore as kc
from benchmarks.timing import Row, duration
from benchmarks.truths import Truth, drawn
from koopcore.selection.discovery import prices
from koopcore.selection.discovery.candidate import Candidate, assessed
from koopcore.selection.discovery.result import Discovery
from koopcore.selection.discovery.structure import Drift

# The search was developed on seeds under 2,200. Keep the later ones for measuring it.
SEEDS, PEER_SEEDS = range(2200, 2400), range(2000, 2012)
DRIVEN = kc.Model({"x": "x - x^3", "y": "x - y"}, {"x": "sigma", "y": "sigma"})
STEPS, TIMED_PATHS = 20_000, 3


def monomials(result: kc.FitResult) -> list[set]:
    model = result.model.without()
    return [set(sp.Poly(a.subs(result.params), *model.state).monoms()) for a in model.terms.drift]


class Outcome(NamedTuple):
    """`margin` is the winner's score less the true model's, and 0 if they are the same."""

    exact: bool
    margin: float
    false_addition: bool

    @property
    def as_good(self) -> bool:
        return self.exact or self.margin >= 0


def judged(truth: Truth, discovery: Discovery) -> Outcome:
    """The true model is fitted from its true values, on the same steps and at the same prices."""
    best, model, choices = discovery.best.model, truth.model, discovery._choices
    shapes = [
        [b.has(*each.state) for b in each.without().terms.diffusion] for each in (best, model)
    ]
    alike = shapes[0] == shapes[1] and all(best.driven) and not best.correlation
    false_addition = bool({*best.additions} - {*model.additions})
    if alike and best.additions == model.additions and monomials(discovery.best) == truth.terms:
        return Outcome(True, 0.0, False)
    powers = [term.powers for term in choices.library.terms]
    terms = [(i, powers.index(each)) for i, equation in enumerate(truth.terms) for each in equation]
    price = Drift(tuple(terms)).price(choices.library) + prices.one_of(6) * any(shapes[1])
    price += prices.of_additions(model, discovery.pairs)
    fitted = assessed(choices.summary.data, Candidate(model, len(terms), price), truth.params)
    return Outcome(False, discovery.candidates[0].score - fitted.score, false_addition)


def outcome_of(seed: int) -> tuple[Truth, Outcome, float]:
    truth, start = drawn(seed), time.process_time()
    discovery = kc.discover(truth.data)
    seconds = time.process_time() - start
    return truth, judged(truth, discovery), seconds


GROUPS = {
    "All": lambda truth: True,
    "One variable": lambda truth: len(truth.terms) == 1,
    "Two": lambda truth: len(truth.terms) == 2,
    "Three": lambda truth: len(truth.terms) == 3,
    "Fine steps": lambda truth: not truth.coarse,
    "Coarse steps": lambda truth: truth.coarse,
    "No addition": lambda truth: not truth.model.additions,
    "With additions": lambda truth: bool(truth.model.additions),
}


def tabulated(results: list[tuple[Truth, Outcome, float]]) -> Iterator[Row]:
    yield "Truths", "Count", "True or better", "Exactly true", "False addition", "Median time"
    for title, belongs in GROUPS.items():
        rows = [(o.as_good, o.exact, o.false_addition, s) for t, o, s in results if belongs(t)]
        *counts, seconds = np.array(rows).T
        cells = (f"{count.sum():.0f}" for count in counts)
        yield title, str(len(rows)), *cells, duration(np.median(seconds))


def recovery() -> Iterator[Row]:
    return tabulated(list(map(outcome_of, SEEDS)))


def _powers(size: int) -> list[tuple[int, ...]]:
    """koopcore's default library, in the order of PySINDy's: by degree."""
    degrees = range((5 if size == 1 else 3) + 1)
    factors = (f for k in degrees for f in combinations_with_replacement(range(size), k))
    return [tuple(map(each.count, range(size))) for each in factors]


def by_koopcore(data: kc.Dataset, coarse: bool, noisy: bool) -> list[set]:
    """Unlike the others, it is not told what kind of data this is."""
    return monomials(kc.discover(data).best)


def by_pysindy(data: kc.Dataset, coarse: bool, noisy: bool) -> list[set]:
    """Its default threshold. Differences go forward, as central ones cancel an SDE's drift."""
    import pysindy as ps

    values = np.array(data.values).reshape(len(data), -1)
    powers = _powers(values.shape[1])
    slope = ps.SmoothedFiniteDifference if noisy else ps.FiniteDifference
    library = ps.PolynomialLibrary(sum(powers[-1]))
    model = ps.SINDy(ps.STLSQ(threshold=0.1), library, slope(order=1)).fit(values, t=data.dt)
    return [{powers[k] for k in np.flatnonzero(row)} for row in model.coefficients()]


def by_sfi(data: kc.Dataset, coarse: bool, noisy: bool) -> list[set]:
    """As its README says: the linear estimator, or the parametric one if coarse or noisy."""
    from SFI import OverdampedLangevinInference, TrajectoryCollection
    from SFI.bases import monomials_up_to

    values = np.array(data.values).reshape(len(data), -1)
    size = values.shape[1]
    inference = OverdampedLangevinInference(TrajectoryCollection.from_arrays(X=values, dt=data.dt))
    basis = monomials_up_to(order=sum(_powers(size)[-1]), dim=size, rank="vector")
    inference.compute_diffusion_constant()
    if not (coarse or noisy):
        inference.infer_force_linear(basis)
    else:
        inference.infer_force(basis, n_substeps=2 if coarse else 1)
    inference.sparsify_force(criterion="PASTIS")
    # A monomial's value at (2, 3, 5) tells its powers, whatever the order of the basis.
    point = np.array([2.0, 3.0, 5.0][:size])
    powers = {round(np.prod(point**each)): each for each in _powers(size)}
    kept = np.asarray(basis(point[None]))[0][:, np.asarray(inference.force_support)]
    return [{powers[round(value)] for value in row.tolist() if value} for row in kept]


FINDERS = {"koopcore": by_koopcore, "pysindy": by_pysindy, "SFI": by_sfi}


def _timed(package: str, *problem: Any) -> tuple[list[set], float]:
    import_module(package)
    warnings.simplefilter("ignore")
    start = time.process_time()
    return FINDERS[package](*problem), time.process_time() - start


def _in_turn(problems: list[tuple[kc.Dataset, bool, bool]]) -> dict[str, list[Any]]:
    """Each package's terms and processor time. They take turns, each in a process of its own."""
    with ExitStack() as stack:
        fresh = get_context("spawn")
        pools = {name: stack.enter_context(ProcessPoolExecutor(1, fresh)) for name in FINDERS}
        turns = [
            [pool.submit(_timed, name, *problem).result() for name, pool in pools.items()]
            for problem in problems
        ]
    return dict(zip(FINDERS, map(list, zip(*turns, strict=True)), strict=True))


def peers() -> Iterator[Row]:
    """A peer has no score to compare, so this counts drifts with exactly the true terms."""
    if not all(map(find_spec, FINDERS)):
        yield ("To compare with PySINDy and SFI, install koopcore[discovery].",)
        return
    truths = list(map(drawn, PEER_SEEDS))
    answers = _in_turn([(t.data, t.coarse, "noise" in t.model.additions) for t in truths])
    yield (
        f"Of {len(truths)} drawn truths",
        "Exactly the true drift",
        "With a false term",
        "Median time",
    )
    for name, results in answers.items():
        pairs = [(terms, truth.terms) for (terms, _), truth in zip(results, truths, strict=True)]
        exact = sum(terms == true for terms, true in pairs)
        false = sum(any(map(set.difference, terms, true)) for terms, true in pairs)
        yield name, str(exact), str(false), duration(np.median([seconds for _, seconds in results]))


def beside_sfi() -> Iterator[Row]:
    """Each package's first path pays for its compiling, and is left out."""
    if not all(map(find_spec, FINDERS)):
        return
    yield "Two variables, 20,000 steps", "koopcore", "SFI", "SFI over koopcore"
    for title, noise in (("Read exactly", 0.0), ("With noise of sd 0.1", 0.1)):
        paths = (
            kc.simulate(DRIVEN, {"sigma": 0.7}, 0.02, STEPS, seed, noise=noise)
            for seed in range(1000, 1000 + TIMED_PATHS)
        )
        answers = _in_turn([(data, False, bool(noise)) for data in paths])
        ours, theirs = (np.median([s for _, s in answers[n][1:]]) for n in ("koopcore", "SFI"))
        yield title, duration(ours), duration(theirs), f"{theirs / ours:.1f}×"


TABLES = (recovery, peers, beside_sfi)
