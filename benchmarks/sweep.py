"""Drawn cases of every model, each fitted, checked and forecast from its own simulation."""

import time
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import koopcore as kc
from benchmarks.timing import Row
from koopcore.models.additions import ADDITIONS
from koopcore.models.parameter import Parameter
from koopcore.parallel import gathered

# Seeds from here on were not used while the engine was written.
FIRST, CASES = 10_000, 500
MODELS = [model for model in (*kc.MODELS.values(), *kc.SYSTEMS.values()) if not model.observe]
# These models' formulas fix the unit of their values, or of their time as well.
PURE_VALUES = {"bounded", "wright_fisher", "hyperbolic", "van_der_pol"}
PURE_TIME = {"heston", "lorenz", "oscillator", "van_der_pol"}
# The units of the models' own parameters, as powers of the values' and of time. Most are rates.
RATE = (0, -1)
NOISE_POWERS = {"cir": 0.5, "gbm": 1, "logistic": 1, "three_halves": 1.5}
UNITS = {
    "mu": (1, 0), "gamma": (0, 0), "b": (-2, -1), "K": (1, 0), "beta": (-1, -1), "delta": (-1, -1),
    "sigma_x": (0, -0.5), "sigma_y": (0, -0.5), ("three_halves", "kappa"): (-1, -1),
    ("brownian", "mu"): (1, -1), ("gbm", "mu"): RATE, ("cev", "mu"): RATE, ("hopf", "mu"): RATE,
    ("lotka_volterra", "gamma"): RATE, ("three_wells", "c"): (-1, -1), "h": (1, -1),
}  # fmt: skip
# A forecast is wild if its 90% band leaves the data's range by this many times that range.
WILD = 10


class Case(NamedTuple):
    text: str
    model: kc.Model
    data: kc.Dataset
    truth: dict[str, float]


class Outcome(NamedTuple):
    """`fault` is empty, or says what went wrong. `missed` are outside their 99.9% intervals."""

    case: str
    fault: str = ""
    missed: tuple[str, ...] = ()
    judged: int = 0
    warnings: tuple[str, ...] = ()
    seconds: float = 0.0


def _unit(model: kc.Model, parameter: Parameter, truth: dict[str, float]) -> tuple[float, float]:
    """Its powers of the values' unit and of time."""
    base = model.without().name
    if parameter.unit:
        is_share = parameter.relative and model.terms.in_log(parameter.variable)
        return (0, parameter.unit[1]) if is_share else parameter.unit
    name = parameter.origin or parameter.name
    if name == "sigma":
        power = truth.get(parameter.name.replace("sigma", "gamma"), NOISE_POWERS.get(base, 0))
        return 1 - power, -0.5
    return UNITS.get((base, name)) or UNITS.get(name) or RATE


def _rescaled(model: kc.Model, truth: dict[str, float], value: float, clock: float) -> dict:
    """The parameters once values are multiplied by `value`, and times by `clock`."""
    units = {name: _unit(model, model.described[name], truth) for name in truth}
    return {name: truth[name] * value**a * clock**b for name, (a, b) in units.items()}


def draw(seed: int, most_additions: int = 2) -> Case:
    """Raises `InputError` if the drawn model cannot be simulated, as when a force ejects a path."""
    rng, base = np.random.default_rng(seed), MODELS[seed % len(MODELS)]
    drawn = rng.choice(list(ADDITIONS), rng.choice([0, 1, 1, 2, 2]), replace=False)
    additions = sorted(drawn[:most_additions])
    dt, paths = base.example_dt, int(rng.choice([1, 1, 4]))
    options = {"period": 20 * dt} if "season" in additions else {}
    model = base.plus(*map(str, additions), **options)
    # Uneven steps are had by dropping rows, which a blurred reading's definition does not survive.
    uneven, gaps = rng.random() < 0.25 and "blur" not in additions, rng.random() < 0.25
    steps = int(rng.choice([300, 1000, 2000])) // paths
    data = kc.simulate(model, steps=steps, paths=paths, seed=seed)

    value = (
        1.0 if base.name in PURE_VALUES | {"heston", "lorenz"} else 10.0 ** rng.choice([0, -6, 4])
    )
    clock = 1.0 if base.name in PURE_TIME else 10.0 ** rng.choice([0, -3, 3])
    tables, times = [], []
    for path in data.paths:
        kept = np.flatnonzero(rng.random(len(path)) < (0.5 if uneven else 1))
        table = value * path[kept]
        for start in rng.integers(len(kept), size=3 if gaps else 0):
            table[start : start + 5] = np.nan
        tables.append(table)
        times.append(clock * dt * kept)
    variables = model.variables if model.is_system else None
    if options:
        model = model.plus(period=options["period"] * clock)
    traits = {"uneven": uneven, "gaps": gaps, f"{paths} paths": paths > 1}
    traits |= {f"values × {value:g}": value != 1, f"times × {clock:g}": clock != 1}
    text = ", ".join([f"{seed}: {model.name}", f"{steps} steps", *filter(traits.get, traits)])
    truth = _rescaled(model, data.truth, value, clock)
    return Case(text, model, kc.Dataset(tables, times=times, variables=variables), truth)


def outcome(seed: int, most_additions: int = 2) -> Outcome | None:
    try:
        text, model, data, truth = draw(seed, most_additions)
    except kc.InputError:
        return None
    began = time.thread_time()
    try:
        result = kc.fit(data, model)
        kc.check_residuals(result)
        band = np.array(kc.forecast(result, 5 * data.dt).band(0.9))
    except kc.InputError as error:
        return Outcome(text, f"Refused: {error}")
    except Exception as error:
        return Outcome(text, f"Raised: {error!r}")
    first = data.values.reshape(len(data), -1)[:, 0]
    wild = not np.abs(band - np.nanmean(first)).max() < (1 + WILD) * np.ptp(first[~np.isnan(first)])
    ends = {name: ends for name, ends in result.interval(0.999).items() if result.stderr[name] > 0}
    missed = tuple(name for name, (low, high) in ends.items() if not low <= truth[name] <= high)
    codes = tuple(warning.code for warning in result.warnings)
    return Outcome(
        text, "Wild" if wild else "", missed, len(ends), codes, time.thread_time() - began
    )


def sweep() -> Iterator[Row]:
    seeds = range(FIRST, FIRST + CASES * 11 // 10)
    outcomes = [each for each in gathered(outcome, [(seed,) for seed in seeds]) if each]
    faults = Counter(each.fault.partition(":")[0] for each in outcomes)
    missed = [each for each in outcomes if each.missed]
    codes = Counter(code for each in outcomes for code in set(each.warnings))
    yield "Outcome", "Cases"
    yield "Simulated", f"{len(outcomes)} of {len(seeds)}"
    yield (
        "Raw exceptions, refusals, wild forecasts",
        ", ".join(str(faults[k]) for k in ("Raised", "Refused", "Wild")),
    )
    yield (
        "With a true value outside its 99.9% interval",
        f"{len(missed)} ({len(missed) / len(outcomes):.1%})",
    )
    silent = [each for each in missed if not each.warnings]
    yield "Such cases with no warning", str(len(silent))
    parameters = sum(each.judged for each in outcomes)
    yield "Such parameters", f"{sum(len(each.missed) for each in missed)} of {parameters:,}"
    yield (
        "Not converged; an addition held as unnecessary",
        f"{codes['not-converged']}; {codes['unnecessary']}",
    )
    for each in outcomes:
        if each.fault or each.missed:
            warned = ", ".join(each.warnings) or "of nothing"
            yield each.case, each.fault or f"Missed {', '.join(each.missed)}; warned {warned}"


TABLES = [sweep]
