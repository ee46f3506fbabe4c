"""How often the default fit is wrong with no warning, over many models, parameters and records."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import koopcore as kc
from benchmarks.timing import Row
from koopcore.parallel import completed

FITS = 2000
LEVEL = 0.9999
# Each parameter is its example's times a factor up to this, either way; and so for the step.
PARAMETER_RANGE, STEP_RANGE = 1.5, 3.0
STEPS = 1000, 20_000


def _typed(name: str, drift: str, diffusion: str, dt: float, **example: float) -> kc.Model:
    return kc.Model(drift, diffusion, name=name, example=example, example_dt=dt)


MODELS = [
    *kc.MODELS.values(),
    _typed("tanh", "-a*tanh(x/w)", "s", 0.05, a=2, w=0.5, s=1),
    _typed("arctangent", "-a*atan((x - m)/w)", "s", 0.05, a=2, m=1, w=0.5, s=1),
    _typed("soft sign", "-a*x/sqrt(w^2 + x^2)", "s", 0.05, a=2, w=0.5, s=1),
    _typed(
        "Hill switch", "a*x^2/(K^2 + x^2) + b - d*x", "s*sqrt(x)", 0.1,
        a=4, K=3.3, b=0.15, d=1, s=0.3,
    ),
    _typed("Michaelis–Menten", "b - v*x/(K + x)", "s*sqrt(x)", 0.1, b=1, v=3, K=1, s=0.5),
    _typed("Gompertz", "r*x*log(K/x)", "s*x", 0.1, r=1, K=10, s=0.3),
    _typed("theta-logistic", "r*x*(1 - (x/K)^p)", "s*x", 0.1, r=1, K=5, p=2, s=0.4),
    _typed("exponential wall", "a - b*exp(c*x)", "s", 0.05, a=2, b=1, c=1, s=1),
    _typed("washboard", "-k*x + a*sin(q*x)", "s", 0.05, k=1, a=1.5, q=3, s=1),
    _typed("tilted well", "c + a*x - b*x^3", "s", 0.1, c=0.15, a=1, b=1, s=0.9),
    _typed("Student", "-k*x", "s*sqrt(1 + c*x^2)", 0.1, k=1, s=0.8, c=0.5),
    _typed("Rayleigh", "a/x - k*x", "s", 0.05, a=1.5, k=1, s=0.7),
]  # fmt: skip


class Outcome(NamedTuple):
    """`sharp`: every error is under a tenth of the true value."""

    codes: frozenset[str]
    missed: bool
    covered: float
    sharp: bool


def case(seed: int) -> tuple[kc.Model, dict[str, float], kc.Dataset]:
    model, rng = MODELS[seed % len(MODELS)], np.random.default_rng(seed)
    while True:
        truth = {p: v * PARAMETER_RANGE ** rng.uniform(-1, 1) for p, v in model.example.items()}
        dt = model.example_dt * STEP_RANGE ** rng.uniform(-1, 1)
        steps = int(np.exp(rng.uniform(*np.log(STEPS))))
        try:
            return model, truth, kc.simulate(model, truth, dt, steps, int(rng.integers(2**32)))
        except kc.InputError:  # The path blew up, so there is nothing to fit.
            continue


def outcome(seed: int) -> Outcome:
    model, truth, data = case(seed)
    try:
        result = kc.fit(data, model)
    except kc.InputError:
        return Outcome(frozenset({"refused"}), True, 0.0, False)

    def inside(level: float) -> list[bool]:
        return [low <= truth[p] <= high for p, (low, high) in result.interval(level).items()]

    return Outcome(
        frozenset(warning.code for warning in result.warnings),
        not all(inside(LEVEL)),
        float(np.mean(inside(0.95))),
        all(result.stderr[p] < abs(value) / 10 for p, value in truth.items()),
    )


def _row(label: str, outcomes: list[Outcome]) -> Row:
    quiet = [one for one in outcomes if not one.codes]
    sharp = [one for one in outcomes if one.sharp and not one.missed]
    return (
        label,
        f"{len(outcomes):,}",
        f"{len(quiet):,}",
        str(sum(one.missed for one in quiet)),
        f"{np.mean([one.covered for one in quiet]):.0%}" if quiet else "–",
        str(sum("not-identified" in one.codes for one in outcomes)),
        f"{sum(bool(one.codes) for one in sharp)} of {len(sharp)}",
    )


def silent_misses() -> Iterator[Row]:
    yield (
        "Model", "Fits", "Quiet", "Silent misses", "95% coverage when quiet", "Not identified",
        "Sharp fits with a warning",
    )  # fmt: skip
    done = {seed: f.result() for seed, f in completed(outcome, [(seed,) for seed in range(FITS)])}
    for k, model in enumerate(MODELS):
        yield _row(model.name, [done[seed] for seed in range(k, FITS, len(MODELS))])
    yield _row("All", list(done.values()))


TABLES = [silent_misses]
