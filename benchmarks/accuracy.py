"""How close the estimates come, and how far intervals, warnings and the ranking hold."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter

import koopcore as kc
from benchmarks.timing import Row
from koopcore.notation import symbol
from koopcore.parallel import Inline, completed

LONG = 20_000
QUASI, FROBENIUS = {"method": "quasi"}, {"method": "frobenius", "n": 3}
CONSTRAINED = {"method": "constrained", "n": 3}


def by_parameter(rows, values, form: str) -> str:
    pairs = zip(rows.parameter, values, strict=True)
    return ", ".join(f"{symbol(name)} {value:{form}}" for name, value in pairs)


def efficiency() -> Iterator[Row]:
    yield "Model", "Paths of 5,000 steps", "RMSE of quasi / RMSE of likelihood", "Failed fits"
    for name, paths in (("ou", 1000), ("cir", 1000), ("bounded", 200), ("double_well", 200)):
        table = kc.monte_carlo(name, None, ["quasi", "likelihood"], steps=5000, replicates=paths)
        quasi, exact = (rows for _, rows in table.table().groupby("method", sort=False))
        ratios = by_parameter(quasi, quasi.rmse.values / exact.rmse.values, ".3f")
        yield name, f"{paths:,}", ratios, str(quasi.failures.max() + exact.failures.max())


def coarse_double_well() -> Iterator[Row]:
    yield "Double well at dt = 0.5", "Bias over 200 paths of 5,000 steps", "Its largest error"
    study = kc.monte_carlo(
        "double_well", None, ["quasi", "euler"], dt=0.5, steps=5000, replicates=200
    )
    for method, rows in study.table().groupby("method", sort=False):
        bias = by_parameter(rows, rows.bias / rows.truth, "+.1%")
        yield method, bias, f"{(rows.bias_se / rows.truth).max():.1%}"


def coverage() -> Iterator[Row]:
    yield "Model", "Steps", "Fit", "Coverage of 95% intervals over 1,000 paths", "Failed fits"
    usual = {"quasi": QUASI, "frobenius, N = 3": FROBENIUS, "constrained, N = 3": CONSTRAINED}
    others = {
        "quasi, lag 10": QUASI | {"lag": 10},
        "frobenius, N = 5": FROBENIUS | {"n": 5},
        "frobenius, N = 10": FROBENIUS | {"n": 10},
        "constrained, N = 5": CONSTRAINED | {"n": 5},
        "perron, N = 3": {"method": "perron", "n": 3},
    }
    cases = [("ou", 8000, usual | others), ("cir", 8000, usual)]
    cases += [(name, 8000, usual) for name in ("bounded", "double_well")]
    for name, steps, methods in cases:
        table = kc.monte_carlo(name, None, methods, steps=steps, replicates=1000).table()
        for label, rows in table.groupby("method", sort=False):
            covered = by_parameter(rows, rows.coverage, ".1%")
            yield name, f"{steps:,}", label, covered, str(rows.failures.max())


def short_records() -> Iterator[Row]:
    yield "Model", "Monthly steps", "Fit", "Coverage over 1,000 paths", "μ open", "RMSE of κ"
    usual = {"quasi": QUASI, "quasi, debiased": QUASI | {"debias": True}}
    more = {"likelihood": {"method": "likelihood"}}
    more |= {"frobenius, N = 3": FROBENIUS, "constrained, N = 3": CONSTRAINED}
    cases = [("ou", 500, usual | more), ("cir", 500, usual)]
    for name, steps, methods in [*cases, ("ou", 150, {"quasi": QUASI})]:
        study = kc.monte_carlo(name, None, methods, steps=steps, replicates=1000)
        for m, (label, rows) in enumerate(study.table().groupby("method", sort=False)):
            covered = by_parameter(rows, rows.coverage, ".1%")
            unbounded = np.isinf(study.intervals[:, m, 1, 1]).mean()
            yield name, f"{steps:,}", label, covered, f"{unbounded:.0%}", f"{rows.rmse.iloc[0]:.3f}"


def _in_spells(steps: int, size: float, options: dict, seed: int) -> list[bool]:
    """OU at κ = σ = 1 and dt = 0.1, with a noise level of log-sd `size` and memory 50 steps."""
    first, second = np.random.default_rng(seed).standard_normal((2, steps + 500))
    keep, decay = np.exp(-1 / 50), np.exp(-0.1)
    level = np.exp(size * lfilter([np.sqrt(1 - keep**2)], [1, -keep], first) - size**2)
    values = lfilter([np.sqrt((1 - decay**2) / 2)], [1, -decay], level * second)[500:]
    result = kc.fit(kc.Dataset(values, 0.1), "ou", **options)
    ends, codes = result.interval().values(), {warning.code for warning in result.warnings}
    covered = [low <= truth <= high for truth, (low, high) in zip((1, 0, 1), ends, strict=True)]
    return [*covered, "clustered" in codes, "wrong-diffusion" in codes]


def clustering() -> Iterator[Row]:
    yield "Log-sd", "Steps", "Fit", "κ", "μ", "σ", "`clustered`", "`wrong-diffusion`"
    cases = [(0.4, steps, QUASI) for steps in (2000, 8000)]
    cases += [(0.4, 8000, CONSTRAINED), (0.15, 8000, QUASI), (0, 8000, QUASI)]
    for size, steps, options in cases:
        tasks = [(steps, size, options, seed) for seed in range(500)]
        shares = np.mean([future.result() for _, future in completed(_in_spells, tasks)], axis=0)
        yield f"{size:g}", f"{steps:,}", options["method"], *(f"{share:.1%}" for share in shares)


def _winner(name: str, seed: int) -> str:
    data = kc.simulate(name, steps=8000, seed=seed)
    return kc.rank_models(data, executor=Inline()).candidates[0].model.name


def _is_quiet(name: str, steps: int, seed: int) -> bool:
    return not kc.fit(kc.simulate(name, steps=steps, seed=seed), name).warnings


def ranking() -> Iterator[Row]:
    yield "Generating model", "First of the catalogue by BIC, in 20 paths of 8,000 steps"
    for name in ("ou", "cir", "gbm", "double_well"):
        tasks = [(name, seed) for seed in range(20)]
        wins = Counter(future.result() for _, future in completed(_winner, tasks))
        yield name, ", ".join(f"{winner} {count}" for winner, count in wins.most_common())


def quiet() -> Iterator[Row]:
    yield "Model", "Steps", "Default fits with no warning, of 50"
    for name, steps in [*((name, LONG) for name in kc.MODELS), ("ou", 4_000_000), ("cir", 10**6)]:
        tasks = [(name, steps, seed) for seed in range(50)]
        yield name, f"{steps:,}", str(sum(f.result() for _, f in completed(_is_quiet, tasks)))


TABLES = [efficiency, coarse_double_well, coverage, short_records, clustering, ranking, quiet]
