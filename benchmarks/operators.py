"""The operator side: agreement with deeptime, the honesty of its errors, and its speed."""

import time
from collections.abc import Iterator
from itertools import count

import numpy as np
from deeptime.decomposition import VAMP, vamp_score_cv
from deeptime.markov.msm import MaximumLikelihoodMSM
from scipy.linalg import eigh_tridiagonal
from threadpoolctl import threadpool_limits

import koopcore as kc
from benchmarks.timing import Row, best_seconds, duration, faster, require_agreement
from koopcore.analysis.metastable import CORE
from koopcore.analysis.projection import projection_of
from koopcore.operators.blocks import REACH_95
from koopcore.operators.eigenpairs import eigenpairs

FIRST_SEED, STEPS, STEP = 1000, 5000, 0.1
OU = {"kappa": 1.0, "mu": 0.0, "sigma": 1.0}
WELL = {"a": 1.0, "b": 1.0, "sigma": 0.7}


def _records(
    model: str, params: dict[str, float] | None, records: int, first: int = FIRST_SEED
) -> Iterator[kc.Dataset]:
    for seed in range(first, first + records):
        yield kc.simulate(model, params, STEP, STEPS, seed)


def _gaussians(data: kc.Dataset, n: int):
    centres, spacing = np.linspace(data.values.min(), data.values.max(), n + 2, retstep=True)
    return lambda x: np.exp(-(((x.reshape(-1, 1) - centres[1:-1]) / spacing) ** 2))


def agreement() -> Iterator[Row]:
    yield "Quantity", "Difference from deeptime"
    for steps in (STEPS, 10**6):
        data = kc.simulate("double_well", WELL, STEP, steps, FIRST_SEED)
        theirs = VAMP(1, epsilon=1e-12).fit(_gaussians(data, 8)(data.values)).fetch_model().score(2)
        gap = abs(kc.score_basis(data, "rbf", 8).train - theirs)
        require_agreement("VAMP-2", gap < 1e-6)
        yield f"Training score of 8 RBFs, on {steps:,} steps", f"{gap:.0e}"

    data = kc.simulate("three_wells", steps=200_000, seed=FIRST_SEED)
    result = kc.fit(data, "three_wells", "constrained", n=30, width=1.4)
    sets = kc.metastable(result, 3)
    squares = np.floor(data.values / 0.15).astype(int)
    _, states = np.unique(squares, axis=0, return_inverse=True)
    chain = MaximumLikelihoodMSM().fit_fetch(states, lagtime=1)
    at = np.searchsorted(chain.count_model.state_symbols, states[sets.rows])
    memberships = chain.pcca(3).memberships
    memberships = memberships[:, (sets.data.memberships @ memberships[at]).argmax(axis=1)]
    cores = [np.flatnonzero(memberships[:, k] > CORE) for k in sets.between]
    committor = chain.reactive_flux(*cores).forward_committor
    for name, gaps in {
        "Memberships in three wells, beside PCCA+": sets.data.memberships - memberships[at].T,
        "The committor, beside TPT": sets.data.committor - committor[at],
    }.items():
        require_agreement(name, np.abs(gaps).mean() < 0.05)
        yield name, f"{np.abs(gaps).mean():.3f} on average"


def _well_rates() -> np.ndarray:
    """The double well's generator, made symmetric, is a Schrödinger operator."""
    (x, h), variance = np.linspace(-3, 3, 3000, retstep=True), WELL["sigma"] ** 2
    potential = (x - x**3) ** 2 / (2 * variance) + (1 - 3 * x**2) / 2
    beside = np.full(len(x) - 1, -variance / 2 / h**2)
    return eigh_tridiagonal(variance / h**2 + potential, beside, eigvals_only=True)[1:3]


def error_bars(records: int = 400) -> Iterator[Row]:
    yield "Model and basis", "Bars cover λ₂", "λ₃", "Markov test passes", "Fails, with noise"
    cases = (
        ("ou", OU, "spline", 6, np.array([1, 2])),
        ("double_well", WELL, "spline", 10, _well_rates()),
    )
    for model, params, family, n, rates in cases:
        outcomes, rng = [], np.random.default_rng(FIRST_SEED)
        for data in _records(model, params, records):
            noise = data.values.std() / 2 * rng.standard_normal(len(data))
            clean, noisy = (
                kc.fit(each, model, "constrained", basis=family, n=n, check=False)
                for each in (data, data.with_values(data.values + noise))
            )
            found = kc.spectrum(clean)
            misses = np.abs(found.data.values[1:3] - np.exp(-STEP * rates))
            covered = misses < REACH_95 * found.errors[1:3]
            outcomes.append(
                [*covered, kc.check_markov(clean).passes, not kc.check_markov(noisy).passes]
            )
        yield f"{model}, {family} with N = {n}", *(f"{s:.1%}" for s in np.mean(outcomes, axis=0))


def simulated_fits(records: int = 100) -> Iterator[Row]:
    yield "Model", "Parameter", "Bias", "Intervals cover", "Processor time for a fit"
    for model, params, seen in (
        ("double_well+noise", WELL | {"noise": 0.2}, None),
        ("van_der_pol", None, "x"),
        ("ou+blur", OU | {"mu": 1.0}, None),
    ):
        errors, covered, seconds = [], [], []
        for data in _records(model, params, records, 2 * FIRST_SEED):
            truth, began = np.array(list(data.truth.values())), time.process_time()
            result = kc.fit(
                data.only(seen) if seen else data, model, "constrained", basis="hermite"
            )
            seconds.append(time.process_time() - began)
            low, high = np.array(list(result.interval().values())).T
            errors.append(result.theta / truth - 1)
            covered.append((low < truth) & (truth < high))
        bias, spread = np.mean(errors, axis=0), np.std(errors, axis=0) / records**0.5
        for k, name in enumerate(result.params):
            yield (
                model * (k == 0),
                name,
                f"{bias[k]:+.1%} ± {spread[k]:.1%}",
                f"{np.mean(covered, axis=0)[k]:.0%}",
                duration(np.median(seconds)) * (k == 0),
            )


def speed() -> Iterator[Row]:
    # A width that no call has had before keeps every cache of the basis out of the timing.
    widths = (1 + 1e-9 * k for k in count())
    short, middling, long = (kc.simulate("ou", OU, STEP, 10**k, FIRST_SEED) for k in (5, 6, 7))

    def score(data: kc.Dataset) -> None:
        kc.score_basis(data, "rbf", 10, width=next(widths))

    def bars(data: kc.Dataset) -> None:
        result = kc.fit(data, "ou", "constrained", n=10, width=next(widths), check=False)
        eigenpairs(data, 1, projection_of(result).operators)

    def cross_validate() -> None:
        features = _gaussians(middling, 10)(middling.values)
        vamp_score_cv(VAMP(1), [features], blocksize=len(middling) // 20, n=5, random_state=0)

    yield "A new basis of 10 RBFs", "First", "Second", "Ratio"
    with threadpool_limits(1):
        for name, job in {"Its score": score, "Its fit and error bars": bars}.items():
            first, second = best_seconds(lambda j=job: j(short), lambda j=job: j(long), repeats=9)
            ratio = f"{second / first:.1f}× as long"
            yield f"{name}, at 10⁵ and 10⁷ values", duration(first), duration(second), ratio
        times = best_seconds(lambda: score(middling), cross_validate)
        yield faster("Its score at 10⁶, and deeptime's five-fold score", *times)


TABLES = [agreement, error_bars, simulated_fits, speed]
