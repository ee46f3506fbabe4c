"""Additions: bias and coverage on paths from a simulator that shares no code with koopcore;
speed."""

import tracemalloc
import warnings
from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter
from statsmodels.tsa.statespace.sarimax import SARIMAX

import koopcore as kc
from benchmarks.timing import Row, best_seconds, duration, faster, require_agreement
from koopcore.notation import symbol
from koopcore.parallel import gathered

DT, STEPS, SUBSTEPS = 0.1, 20_000, 20
OU = {"kappa": 0.5, "mu": 1.0, "sigma": 1.0}
ADDED = {
    "noise": {"noise": 0.3},
    "blur": {},
    "memory": {"memory_size": 2.5, "memory_time": 0.3},
    "volatility": {"vol_size": 0.4, "vol_time": 5.0},
    "jumps": {"jump_rate": 0.5, "jump_mean": 0.3, "jump_size": 1.5},
    "season": {"season_cos1": 1.0, "season_sin1": -0.5, "season_b_cos1": 0.2, "season_b_sin1": 0.1},
}
# Fewer paths where a fit takes seconds.
CASES = dict.fromkeys(["noise", "blur", "memory", "jumps", "season", "noise+blur"], 100)
CASES |= dict.fromkeys(["volatility", "noise+jumps", "noise+volatility+jumps"], 60)


def _relaxing(rate: float, kicks: np.ndarray) -> np.ndarray:
    """An OU process driven by these kicks, each taken to come half way through its substep."""
    decay = np.exp(-rate * DT / SUBSTEPS)
    return lfilter([np.sqrt(decay)], [1, -decay], kicks)


def path(case: str, seed: int, steps: int = STEPS) -> tuple[np.ndarray, dict[str, float]]:
    rng, h, size = np.random.default_rng(seed), DT / SUBSTEPS, (steps + 1000) * SUBSTEPS
    truth = OU | {name: value for each in case.split("+") for name, value in ADDED[each].items()}
    p = dict.fromkeys((name for each in ADDED.values() for name in each), 0.0) | truth

    def hidden(sd: np.ndarray | float, time: float) -> np.ndarray:
        return _relaxing(1 / time, sd * np.sqrt(2 * h / time) * rng.standard_normal(size))

    scale = (
        np.exp(hidden(p["vol_size"], p["vol_time"]) - p["vol_size"] ** 2) if p["vol_size"] else 1
    )
    angle = 2 * np.pi * h * (np.arange(size) + 0.5)
    cos, sin = np.cos(angle), np.sin(angle)
    noise = p["sigma"] * scale * np.exp(p["season_b_cos1"] * cos + p["season_b_sin1"] * sin)
    kicks = noise * np.sqrt(h) * rng.standard_normal(size) + h * (
        p["season_cos1"] * cos + p["season_sin1"] * sin
    )
    if p["memory_size"]:
        kicks += h * hidden(p["memory_size"] * scale, p["memory_time"])
    counts = rng.poisson(p["jump_rate"] * h, size)
    kicks += counts * p["jump_mean"] + np.sqrt(counts) * p[
        "jump_size"
    ] * scale * rng.standard_normal(size)
    x = (p["mu"] + _relaxing(p["kappa"], kicks)).reshape(-1, SUBSTEPS)
    values = (x.mean(axis=1) if "blur" in case else x[:, -1])[999:]
    return values + p["noise"] * rng.standard_normal(len(values)), truth


def _outcome(case: str, seed: int) -> np.ndarray:
    """Rows: each parameter's relative error, whether its interval holds, and plain OU's error."""
    values, truth = path(case, seed)
    data, true = kc.Dataset(values, DT), np.array(list(truth.values()))
    result = kc.fit(data, f"ou+{case}")
    low, high = np.array(list(result.interval().values())).T
    plain = np.resize(kc.fit(data, "ou").theta, len(true))
    return np.array([result.theta / true - 1, (low <= true) & (true <= high), plain / true - 1])


def accuracy() -> Iterator[Row]:
    yield "Additions", "Paths", "Largest bias", "Coverage", "Bias of plain `ou`: κ, σ"
    for case, paths in CASES.items():
        errors, held, plain = np.swapaxes(
            gathered(_outcome, [(case, seed) for seed in range(paths)]), 0, 1
        )
        names, k = (
            kc.MODELS["ou"].plus(*case.split("+")).parameters,
            np.abs(errors.mean(axis=0)).argmax(),
        )
        bias = (
            f"{symbol(names[k])} {errors[:, k].mean():+.1%} ± {errors[:, k].std() / paths**0.5:.1%}"
        )
        covered = (
            f"{held.mean():.0%} ({held.mean(axis=0).min():.0%} to {held.mean(axis=0).max():.0%})"
        )
        yield (
            f"`{case}`",
            str(paths),
            bias,
            covered,
            f"{plain[:, 0].mean():+.0%}, {plain[:, 2].mean():+.0%}",
        )


def _fit(values: np.ndarray, case: str) -> kc.FitResult:
    return kc.fit(kc.Dataset(values, DT), f"ou+{case}")


def _sarimax(values: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        model = SARIMAX(values, order=(1, 0, 0), trend="c", measurement_error=True)
        constant, decay, error, variance = model.fit(disp=False).params
    kappa = -np.log(decay) / DT
    return np.array(
        [
            kappa,
            constant / (1 - decay),
            np.sqrt(2 * kappa * variance / (1 - decay**2)),
            np.sqrt(error),
        ]
    )


def speed() -> Iterator[Row]:
    yield "Job", "koopcore", "Against", "Ratio"
    million, answers = path("noise", 0, 10**6)[0], {}
    some = million[:100_000]
    ours, peer = best_seconds(
        lambda: answers.update(ours=_fit(some, "noise")),
        lambda: answers.update(peer=_sarimax(some)),
        repeats=2,
    )
    job = "`ou+noise` at 10⁵ values, against statsmodels' SARIMAX"
    require_agreement(
        job,
        np.abs(answers["ours"].theta - answers["peer"])
        < 0.2 * np.array([*answers["ours"].stderr.values()]),
    )
    yield faster(job, ours, peer)
    (long,) = best_seconds(lambda: _fit(million, "noise"), repeats=1)
    yield (
        "The same at 10⁶ values, against 10⁵",
        duration(long),
        duration(ours),
        f"{long / ours:.1f}× the time",
    )
    tracemalloc.start()
    _fit(million, "noise")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield (
        "Its memory, against the array",
        f"{peak / 1e6:.0f} MB",
        "8 MB",
        f"{peak / million.nbytes:.0f}× the memory",
    )
    values = path("noise+volatility+jumps", 0, 10_000)[0]
    all_three, one = best_seconds(
        lambda: _fit(values, "noise+volatility+jumps"), lambda: _fit(values, "noise"), repeats=2
    )
    job = "Noise, volatility and jumps at 10⁴ values, against noise alone"
    yield job, duration(all_three), duration(one), f"{all_three / one:.0f}× the time"


TABLES = [speed, accuracy]
