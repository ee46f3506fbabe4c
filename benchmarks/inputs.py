"""Bias and coverage for each kind of input and reading, on simulators that share no code with
koopcore."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

import koopcore as kc
from benchmarks.timing import Row
from koopcore.parallel import gathered

# Seeds from here on were not used while the engine was written.
FIRST, RECORDS = 50_000, 200
FINE = 40
Rng = np.random.Generator


class Case(NamedTuple):
    model: kc.Model
    truth: dict[str, float]
    simulate: Callable[[Rng], kc.Dataset]


def ou_path(rng: Rng, rate: float, pushes: np.ndarray, sizes, x: float = 0.0) -> np.ndarray:
    """dx = (push − rate x) dt + size dW at whole times. `pushes` has FINE values to a step."""
    from scipy.signal import lfilter

    decay = np.exp(-rate / FINE)
    kicks = sizes * np.sqrt((1 - decay**2) / (2 * rate)) * rng.standard_normal(len(pushes))
    path, _ = lfilter([1], [1, -decay], pushes * (1 - decay) / rate + kicks, zi=[decay * x])
    return np.r_[x, path[FINE - 1 :: FINE]]


def held(values: np.ndarray) -> np.ndarray:
    return np.repeat(values[:-1], FINE)


def linear(values: np.ndarray) -> np.ndarray:
    middles = (np.arange((len(values) - 1) * FINE) + 0.5) / FINE
    return np.interp(middles, np.arange(len(values)), values)


def resting(rng: Rng, rows: int, level: float) -> np.ndarray:
    """A stationary OU path of rate 0.3 and noise 0.5."""
    start = level + 0.5 / np.sqrt(0.6) * rng.standard_normal()
    return ou_path(rng, 0.3, np.full((rows - 1) * FINE, 0.3 * level), 0.5, start)


def showers(rng: Rng, rows: int) -> np.ndarray:
    return rng.exponential(2, rows) * (rng.random(rows) < 0.3)


def held_input(rng: Rng) -> kc.Dataset:
    rain = showers(rng, 1000)
    return kc.Dataset(ou_path(rng, 0.3, held(rain), 0.5), dt=1, inputs={"u": rain})


def linear_input(rng: Rng) -> kc.Dataset:
    u = 2 * np.sin(np.arange(1000) / 5) + rng.standard_normal(1000)
    y = ou_path(rng, 0.3, linear(u), 0.5) + 0.3 * rng.standard_normal(1000)
    return kc.Dataset(y, dt=1, inputs={"u": u})


def sparse_readings(rng: Rng) -> kc.Dataset:
    rain = showers(rng, 3000)
    x = ou_path(rng, 0.3, held(rain), 0.5)
    return kc.Dataset(np.where(np.arange(3000) % 3, np.nan, x), dt=1, inputs={"u": rain})


def input_in_noise(rng: Rng) -> kc.Dataset:
    wind = rng.uniform(0, 2, 2000)
    x = ou_path(rng, 0.3, np.full(1999 * FINE, 0.3), 0.5 * np.exp(0.4 * held(wind)))
    return kc.Dataset(x, dt=1, inputs={"u": wind})


def poisson(rng: Rng) -> kc.Dataset:
    return kc.Dataset(rng.poisson(np.exp(resting(rng, 3000, 0.5))), dt=1)


def negbin(rng: Rng) -> kc.Dataset:
    mean = np.exp(resting(rng, 3000, 3))
    return kc.Dataset(rng.negative_binomial(5, 5 / (5 + mean)), dt=1)


def error_bars(rng: Rng) -> kc.Dataset:
    bars = rng.uniform(0.1, 1, 2000)
    y = resting(rng, 2000, 2) + bars * rng.standard_normal(2000)
    return kc.Dataset(y, dt=1, inputs={"u": bars})


def replicates(rng: Rng) -> kc.Dataset:
    y = np.repeat(resting(rng, 1500, 2), 3) + 0.6 * rng.standard_normal(4500)
    return kc.Dataset(y, times=np.repeat(np.arange(1500.0), 3))


def two_readings(rng: Rng) -> kc.Dataset:
    x = resting(rng, 1500, 1)
    table = np.column_stack([x + 0.4 * rng.standard_normal(1500), rng.poisson(3 * np.exp(x))])
    return kc.Dataset(table, dt=1, variables=["y", "n"])


def doses(rng: Rng) -> kc.Dataset:
    """Forty subjects, each with a dose at time 0 and no reading until later."""
    times, dose = np.array([0, 0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24]), rng.uniform(2, 6, 40)
    h, level, levels = 0.005, np.zeros(40), [np.full(40, np.nan)]
    for step in range(round(times[-1] / h)):
        absorbed = dose * np.exp(-1.5 * step * h) * -np.expm1(-1.5 * h) / 0.5
        kicks = 0.1 * np.sqrt(h) * rng.standard_normal(40)
        level = (level + absorbed / 2) * np.exp(-(0.1 + 0.1**2 / 2) * h + kicks) + absorbed / 2
        if np.isclose(times, (step + 1) * h).any():
            levels.append(level * np.exp(0.1 * rng.standard_normal(40)))
    return kc.Dataset(list(np.transpose(levels)), times=times, inputs={"dose": list(dose)})


def outbreak(rng: Rng, people: int = 10_000, ill: int = 20, days: int = 60) -> np.ndarray:
    """The number who are ill each day, one infection or recovery at a time (Gillespie, 1977)."""
    well, t, counts = people - ill, 0.0, [ill]
    for wait, luck in zip(rng.exponential(size=2 * people), rng.random(2 * people), strict=True):
        infections = 0.5 * well * ill / people
        total = infections + 0.2 * ill
        t = min(t + wait / total, days) if ill else days
        counts += [ill] * (int(t) + 1 - len(counts))
        if t == days:
            break
        well, ill = (well - 1, ill + 1) if luck * total < infections else (well, ill - 1)
    return np.array(counts)


def epidemic(rng: Rng) -> kc.Dataset:
    cases = rng.negative_binomial(30, 30 / (30 + outbreak(rng)))
    return kc.Dataset(cases, dt=1, inputs={"N": 10_000})


def _resting_model(**more) -> kc.Model:
    return kc.Model("k*(m - x)", "s", **more)


_OU, _DRIVEN = {"k": 0.3, "s": 0.5}, {"c": 1, "k": 0.3, "s": 0.5}
_HELD = kc.Model("c*u - k*x", "s", inputs={"u": "hold"})
CASES = {
    "A held input": Case(_HELD, _DRIVEN, held_input),
    "A linear input, with noise": Case(
        kc.Model("c*u - k*x", "s", inputs=["u"]).plus("noise"),
        _DRIVEN | {"noise": 0.3},
        linear_input,
    ),
    "Inputs on rows with no reading": Case(_HELD, _DRIVEN, sparse_readings),
    "An input in the diffusion": Case(
        kc.Model("k*(m - x)", "s*exp(g*u)", inputs={"u": "hold"}),
        _OU | {"m": 1, "g": 0.4},
        input_in_noise,
    ),
    "Poisson counts of mean 2": Case(
        _resting_model(observe={"n": "poisson(exp(x))"}), _OU | {"m": 0.5}, poisson
    ),
    "Negative-binomial counts": Case(
        _resting_model(observe={"n": "negbin(exp(x), size)"}), _OU | {"m": 3, "size": 5}, negbin
    ),
    "An error bar for each row": Case(
        _resting_model(inputs=["u"], observe={"y": "normal(x, u)"}), _OU | {"m": 2}, error_bars
    ),
    "Three readings at each time": Case(
        _resting_model().plus("noise"), _OU | {"m": 2, "noise": 0.6}, replicates
    ),
    "Two readings of one state": Case(
        _resting_model(observe={"y": "normal(x, e)", "n": "poisson(q*exp(x))"}),
        _OU | {"m": 1, "e": 0.4, "q": 3},
        two_readings,
    ),
    "A dose to each series, log-normal": Case(
        kc.Model(
            {"A": "-ka*A", "C": "ka*A/V - ke*C"},
            {"A": "0", "C": "sigma*C"},
            dict.fromkeys("AC", (0, None)),
            inputs={"dose": "hold"},
            observe={"y": "lognormal(log(C), e)"},
            initial={"A": "dose", "C": 0},
        ),
        {"ka": 1.5, "V": 0.5, "ke": 0.1, "sigma": 0.1, "e": 0.1},
        doses,
    ),
    # Sixty counts say little of their own dispersion, so that is not judged.
    "SIR, from a fitted start": Case(
        kc.SYSTEMS["sir"], {"beta": 0.5, "gamma": 0.2, "i0": 20}, epidemic
    ),
}


def outcome(name: str, seed: int) -> np.ndarray:
    """For each parameter: its relative error, and whether its 95% interval holds the truth."""
    model, truth, simulate = CASES[name]
    result = kc.fit(simulate(np.random.default_rng(seed)), model, check=False)
    ends = result.interval()
    return np.array(
        [(result.params[p] / x - 1, ends[p][0] <= x <= ends[p][1]) for p, x in truth.items()]
    )


def summary(name: str, outcomes: list[np.ndarray]) -> Row:
    bias, covered = np.mean(outcomes, axis=0).T
    worst = np.abs(bias).argmax()
    error = np.std(outcomes, axis=0)[worst, 0] / np.sqrt(len(outcomes))
    return (
        name,
        f"{bias[worst]:+.1%} ± {error:.1%} in {list(CASES[name].truth)[worst]}",
        f"{covered.mean():.1%}",
        f"{covered.min():.1%} to {covered.max():.1%}",
    )


def accuracy() -> Iterator[Row]:
    yield "Case", "Largest bias", "Coverage", "By parameter"
    for name in CASES:
        yield summary(name, gathered(outcome, [(name, FIRST + k) for k in range(RECORDS)]))


TABLES = [accuracy]
