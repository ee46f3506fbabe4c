"""Counts, beside a bootstrap particle filter of Chopin and Papaspiliopoulos's `particles`.

That package asks for an older NumPy than it needs: `pip install --no-deps particles joblib`.
"""

import time
from collections.abc import Iterator

import numpy as np
import particles
from scipy.optimize import minimize
from scipy.special import gammaln, xlogy

import koopcore as kc
from benchmarks.inputs import CASES, FIRST, outbreak, resting
from benchmarks.timing import Row, faster

LARGE, RECORDS = 20_000, 5
# About the error of koopcore's log-likelihood, in the first table.
ACCURACY = 0.15
PEOPLE, SUBSTEPS = 10_000, 10


class Counts(particles.FeynmanKac):
    """Poisson counts of the exponential of an OU process."""

    def __init__(self, y: np.ndarray, k: float, m: float, s: float) -> None:
        super().__init__(len(y))
        self.y, self.m, self.decay, self.sd = y, m, np.exp(-k), s / np.sqrt(2 * k)
        self.rng = np.random.default_rng(0)

    def M0(self, count: int) -> np.ndarray:
        return self.m + self.sd * self.rng.standard_normal(count)

    def M(self, t: int, x: np.ndarray) -> np.ndarray:
        kicks = self.sd * np.sqrt(1 - self.decay**2) * self.rng.standard_normal(len(x))
        return self.m + self.decay * (x - self.m) + kicks

    def logG(self, t: int, before: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self.y[t] * x - np.exp(x) - gammaln(self.y[t] + 1)


class Epidemic(particles.FeynmanKac):
    """The catalogue's SIR diffusion, by Heun's step, with negative-binomial counts."""

    def __init__(self, y: np.ndarray, beta: float, gamma: float, size: float, i0: float) -> None:
        super().__init__(len(y))
        self.y, self.rates, self.size, self.i0 = y, (beta, gamma), size, i0
        self.rng = np.random.default_rng(0)

    def M0(self, count: int) -> np.ndarray:
        return np.tile([PEOPLE - self.i0, self.i0], (count, 1))

    def M(self, t: int, x: np.ndarray) -> np.ndarray:
        def events(x: np.ndarray) -> np.ndarray:
            return np.array([self.rates[0] * x[0] * x[1] / PEOPLE, self.rates[1] * x[1]]) / SUBSTEPS

        x, effects = x.T, np.array([[-1.0, 0.0], [1.0, -1.0]])
        for _ in range(SUBSTEPS):
            expected = events(x)
            luck = np.sqrt(expected) * self.rng.standard_normal(x.shape)
            later = events(np.maximum(x + effects @ (expected + luck), 0))
            x = np.maximum(x + effects @ ((expected + later) / 2 + luck), 1e-12)
        return x.T

    def logG(self, t: int, before: np.ndarray, x: np.ndarray) -> np.ndarray:
        y, size, mean = self.y[t], self.size, x[:, 1]
        ways = gammaln(y + size) - gammaln(size) - gammaln(y + 1)
        return ways + xlogy(y, mean / (size + mean)) + size * np.log(size / (size + mean))


def log_likelihood(
    kind: type, y: np.ndarray, theta: np.ndarray, count: int, seed: int = 0
) -> float:
    """As koopcore's: given the first count, unless the model says where it starts."""
    np.random.seed(seed)  # noqa: NPY002 (the package resamples from NumPy's global stream)
    model = kind(y, *theta)
    model.rng = np.random.default_rng(seed)
    run = particles.SMC(model, N=count)
    run.run()
    return float(run.logLt - (run.summaries.logLts[0] if kind is Counts else 0))


def cases(seed: int) -> Iterator[tuple[str, type, kc.Dataset, kc.Model]]:
    rng = np.random.default_rng(seed)
    counts = kc.Dataset(rng.poisson(np.exp(resting(rng, 500, 0.5))), dt=1)
    yield "500 Poisson counts of mean 2", Counts, counts, CASES["Poisson counts of mean 2"].model
    ill = rng.negative_binomial(30, 30 / (30 + outbreak(rng)))
    yield (
        "SIR, 61 daily counts",
        Epidemic,
        kc.Dataset(ill, 1, inputs={"N": PEOPLE}),
        kc.SYSTEMS["sir"],
    )


def agreement() -> Iterator[Row]:
    yield "Case", f"Log-likelihood less that of {LARGE:,} particles, on {RECORDS} records"
    gaps: dict[str, list[float]] = {}
    for seed in range(FIRST, FIRST + RECORDS):
        for name, kind, data, model in cases(seed):
            result = kc.fit(data, model, check=False)
            peer = log_likelihood(kind, data.values, result.theta, LARGE)
            gaps.setdefault(name, []).append(result.log_likelihood - peer)
    for name, values in gaps.items():
        yield name, ", ".join(f"{gap:+.2f}" for gap in values)


def maximised(kind: type, y: np.ndarray, start: np.ndarray, count: int) -> np.ndarray:
    """By Nelder and Mead's search in logarithms, with the same random numbers at every θ."""
    simplex = start + 0.3 * np.eye(len(start) + 1, len(start))
    options = {"initial_simplex": simplex, "xatol": 0.01, "fatol": ACCURACY, "maxfev": 400}
    search = minimize(
        lambda logs: -log_likelihood(kind, y, np.exp(logs), count),
        start,
        method="Nelder-Mead",
        options=options,
    )
    return np.exp(search.x)


def sampled(kind: type, y: np.ndarray, result: kc.FitResult, count: int) -> np.ndarray:
    """Particle marginal Metropolis–Hastings in logarithms, until every parameter has 100 effective
    draws. It is spared its burn-in and its tuning, by starting from koopcore's answer."""
    rng, logs = np.random.default_rng(0), np.log(result.theta)
    shape = result.covariance / np.outer(result.theta, result.theta) * 2.38**2 / len(logs)
    chain, value = [logs], log_likelihood(kind, y, result.theta, count)
    while len(chain) < 400 or len(chain) % 100 or _effective(np.array(chain)) < 100:
        trial = rng.multivariate_normal(chain[-1], shape)
        other = log_likelihood(kind, y, np.exp(trial), count, len(chain))
        accepted = np.log(rng.random()) < other - value
        chain.append(trial if accepted else chain[-1])
        value = other if accepted else value
    return np.exp(np.median(chain, axis=0))


def _effective(chain: np.ndarray) -> float:
    means = chain.reshape(20, -1, chain.shape[1]).mean(axis=1)
    return float((20 * chain.var(axis=0) / means.var(axis=0, ddof=1)).min())


def _fewest(kind: type, y: np.ndarray, theta: np.ndarray, sd: float) -> int:
    """Particles that hold the log-likelihood to this sd."""
    count = 125
    while np.std([log_likelihood(kind, y, theta, count, seed) for seed in range(8)]) > sd:
        count *= 2
    return count


def speed() -> Iterator[Row]:
    """koopcore gets no start, and gives errors and checks. The search starts within 30%."""
    yield "Fit", "koopcore", "particles", "", "Particles", "Farthest estimate, in standard errors"
    for name, kind, data, model in cases(FIRST):
        kc.fit(data.head(len(data) - 1), model)
        began, y = time.process_time(), data.values
        result = kc.fit(data, model)
        ours = time.process_time() - began
        start = np.log(result.theta) + np.resize([0.26, -0.26], len(result.theta))
        # An sd of 1 is the most efficient for such a chain.
        for job, fit, given, sd in (
            ("with intervals", sampled, result, 1.0),
            ("the maximum alone", maximised, start, ACCURACY),
        ):
            count, began = _fewest(kind, y, result.theta, sd), time.process_time()
            theta = fit(kind, y, given, count)
            row = faster(f"{name}: {job}", ours, time.process_time() - began)
            apart = np.abs(theta - result.theta) / np.sqrt(result.covariance.diagonal())
            yield *row, f"{count:,}", f"{apart.max():.2f}"


TABLES = [agreement, speed]
