"""Forecasts: how often the 90% band holds, and how long one takes."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.special import ndtr

import koopcore as kc
from benchmarks.timing import Row, best_seconds, duration

RECORDS, STEPS, AHEAD = 300, 500, 60
ANGLE = kc.Model(drift="1 - a*sin(x)", diffusion="sigma", wrap=(-np.pi, np.pi))
SOLVED = ("ou", "cir", "gbm", "double_well", "angle")
SIMULATED = ("ou+noise", "cir+jumps", "ou+season+volatility", "hopf", "lorenz")


def coverage() -> Iterator[Row]:
    """The chance that the true law gives each band, which is less noisy than one outcome."""
    yield "500 monthly OU steps", "The 90% band at five years holds", "Target"
    model, held = kc.MODELS["ou"], np.zeros((RECORDS, 2))
    truth, horizon = model.vector(model.example), AHEAD * model.example_dt
    for seed in range(RECORDS):
        data = kc.simulate(model, steps=STEPS, seed=seed)
        result = kc.fit(data, model)
        for k, uncertainty in enumerate((True, False)):
            band = np.array(kc.forecast(result, horizon, uncertainty=uncertainty).band(0.9))[:, -1]
            scores = model.law.normal_score(data.values[-1], band, horizon, truth)
            held[seed, k] = np.diff(ndtr(scores))[0]
    rows = ("With parameter uncertainty", "86 to 94%"), ("With the noise alone", "")
    for (label, target), each in zip(rows, held.T, strict=True):
        yield label, f"{each.mean():.1%} ± {each.std() / RECORDS**0.5:.1%}", target


def speed() -> Iterator[Row]:
    yield "Model", "Forecast of 60 steps", "Target", "Passage time"
    for name in (*SOLVED, *SIMULATED):
        model, truth = (ANGLE, {"a": 2, "sigma": 1}) if name == "angle" else (name, None)
        data = kc.simulate(model, truth, steps=1000, dt=0.1 if truth else None)
        result, level = (
            kc.fit(data, model),
            np.quantile(data.values.reshape(len(data), -1)[:, 0], 0.9),
        )
        jobs = (
            partial(kc.forecast, result, AHEAD * data.dt),
            partial(kc.first_passage, result, level),
        )
        first, second = map(duration, best_seconds(*jobs, repeats=2))
        yield name, first, duration(0.3 if name in SOLVED else 3), second


TABLES = (speed, coverage)
