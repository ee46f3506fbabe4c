"""The library's speed and memory beside pymle and deeptime, on the same data."""

import itertools
import tracemalloc
from collections.abc import Iterator

import numpy as np
from deeptime.decomposition import EDMD
from pymle.fit.AnalyticalMLE import AnalyticalMLE
from scipy.optimize import minimize

import koopcore as kc
from benchmarks.peers import DT, STEPS, by_pymle
from benchmarks.timing import Row, best_seconds, duration, faster, require_agreement
from koopcore.analysis.landscape import compare_matrices
from koopcore.numerics import small_matrices
from koopcore.operators.basis import BasisChoice
from koopcore.operators.matrices import Operators
from koopcore.operators.summary import summarise
from koopcore.studies import paper

# Each refit takes the next width, so that no result can come from a cache.
_WIDTHS = (1 + k * 1e-12 for k in itertools.count())


def _converged(estimator: AnalyticalMLE, params: np.ndarray) -> np.ndarray:
    """That optimiser stops early on CKLS. The search is finished here, off the clock."""
    options = {"xatol": 1e-3, "fatol": 0.01}
    found = minimize(
        estimator.log_likelihood_negative, params, method="Nelder-Mead", options=options
    ).x
    return found if len(found) == 3 else np.array([-found[1], -found[0] / found[1], *found[2:]])


def default_fit(name: str, size: int) -> Row:
    values = kc.simulate(name, dt=STEPS[name], steps=size - 1, seed=1).values
    answers = {}
    ours, peer = best_seconds(
        lambda: answers.update(ours=kc.fit(kc.Dataset(values, STEPS[name]), name)),
        lambda: answers.update(peer=by_pymle(values, name)),
        repeats=3,
    )
    job = f"Default fit of {name.upper()} from {size:,} raw values, against pymle"
    gaps = np.abs(answers["ours"].theta - _converged(*answers["peer"]))
    require_agreement(job, gaps < list(answers["ours"].stderr.values()))
    return faster(job, ours, peer)


def _deeptime(values: np.ndarray, n: int) -> np.ndarray:
    spacing = np.ptp(values) / (n + 1)
    centres = values.min() + spacing * np.arange(1, n + 1)
    edmd = EDMD(lambda x: np.exp(-(((x - centres) / spacing) ** 2)))
    return edmd.fit(values[:, None], lagtime=1).fetch_model().operator.T


def _refit(data: kc.Dataset) -> kc.FitResult:
    return kc.fit(data, "ou", "frobenius", basis="rbf", n=10, width=next(_WIDTHS))


@small_matrices()
def _first_edmd(values: np.ndarray) -> np.ndarray:
    summary = summarise(kc.Dataset(values, DT))
    basis = BasisChoice("rbf", 10).build(summary.extent, kc.MODELS["ou"].domain)
    operators = Operators(summary.transitions, basis)
    return operators.on_basis(operators.edmd)


def against_deeptime() -> Iterator[Row]:
    data = kc.simulate("ou", dt=DT, steps=10**6 - 1, seed=1)
    theirs = _deeptime(data.values, 10)
    for ours in (_first_edmd(data.values), compare_matrices(_refit(data)).edmd):
        require_agreement("the EDMD matrix", np.abs(ours - theirs) < 1e-6)
    refit, first, peer = best_seconds(
        lambda: _refit(data), lambda: _first_edmd(data.values), lambda: _deeptime(data.values, 10)
    )
    yield faster("New basis and whole refit at 10⁶ values, against deeptime's EDMD", refit, peer)
    yield faster("First EDMD matrix at 10⁶ values, 10 RBFs, against deeptime", first, peer)


def at_ten_million() -> Iterator[Row]:
    small, large = (kc.simulate("ou", dt=DT, steps=10**power, seed=1) for power in (5, 7))
    tracemalloc.start()
    summarise(large)
    extra, size = tracemalloc.get_traced_memory()[1], large.values.nbytes
    tracemalloc.stop()
    slow, quick = best_seconds(lambda: _refit(large), lambda: _refit(small), repeats=30)
    yield (
        "Refit at 10⁷ values, against 10⁵",
        duration(slow),
        duration(quick),
        f"{slow / quick:.2f}× the time",
    )
    yield (
        "Extra memory to summarise 10⁷ values, against the array",
        f"{extra / 1e6:.0f} MB",
        f"{size / 1e6:.0f} MB",
        f"{extra / size:.2f}× the memory",
    )


def _bare_milstein(steps: int) -> np.ndarray:
    """The same scheme and noise, written out for this one model."""
    h, x, values = paper.BOUNDED_STEP, 0.0, [0.0]
    for kick in (h**0.5 * np.random.default_rng(0).standard_normal(steps)).tolist():
        x += -2 * x * h + (2 * (1 - x * x)) ** 0.5 * kick - x * (kick * kick - h)
        if abs(x) >= 1:
            x = (2 if x > 0 else -2) - x
        values.append(x)
    return np.array(values)


def milstein() -> Row:
    answers = {}
    ours, bare = best_seconds(
        lambda: answers.update(ours=paper.bounded_path(paper.SIZES["full"]).values),
        lambda: answers.update(bare=_bare_milstein(4_096_000)),
        repeats=2,
    )
    job = "The paper's 4,096,000 Milstein steps, against a loop written for that model"
    require_agreement(job, np.abs(answers["ours"] - answers["bare"])[:4096] < 1e-6)
    return job, duration(ours), duration(bare), f"{ours / bare:.2f}× the time"


def run() -> Iterator[Row]:
    yield "Job", "koopcore", "Against", "Ratio"
    for name, size in itertools.product(("ou", "ckls"), (500, 10**4, 10**5, 10**6)):
        yield default_fit(name, size)
    yield from against_deeptime()
    yield from at_ten_million()
    yield milstein()


TABLES = [run]
