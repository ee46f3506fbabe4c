"""The engine beside an earlier release, in processor time. Each side runs in its own process."""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from functools import cache
from io import BytesIO
from pathlib import Path

import numpy as np

from benchmarks.timing import Row, duration, faster, require_agreement

RELEASE, ROOT = "a0f01a0", Path(__file__).parents[1]
FILTERED = [
    "double_well+noise", "double_well+memory", "double_well+volatility", "hyperbolic+noise",
    "logistic+noise", "three_halves+volatility", "ckls+volatility", "hopf+noise",
    "double_well+noise+volatility", "van_der_pol, v hidden", "hopf, y hidden",
]  # fmt: skip
LENGTHS = (300, 1500, 5000)
PLAIN = [("ou", "quasi"), ("ckls", "quasi"), ("double_well", "likelihood"), ("cir", "frobenius")]
PLAIN += [("rotation", "quasi"), ("hopf", "quasi"), ("lorenz", "quasi"), ("hopf", "constrained")]
SIMULATED = ["double_well", "ckls", "logistic", "hopf", "lorenz", "double_well+memory"]

# Each job first runs on other data, so that neither side is charged for its imports.
_WORKER = """
import json, sys, time
import koopcore as kc

def drawn(case, steps, seed):
    data = kc.simulate(case.partition(",")[0], steps=steps, seed=seed)
    return data.only("x") if "hidden" in case else data

def timed(job):
    began = time.process_time()
    return job(), time.process_time() - began

def fit(case, method, steps):
    model = case.partition(",")[0]
    kc.fit(drawn(case, 100, 0), model, method)
    data = drawn(case, steps, 1000 + steps)
    result, seconds = timed(lambda: kc.fit(data, model, method))
    return seconds, list(result.params.values()), list(result.stderr.values())

def simulate(model):
    kc.simulate(model, steps=100)
    data, seconds = timed(lambda: kc.simulate(model, steps=200_000, seed=1))
    return seconds, data.values[20].tolist()

def passage(model):
    result = kc.fit(kc.simulate(model, steps=2000), model)
    level = 1.2 * result.data.values[-1]
    found, seconds = timed(lambda: kc.first_passage(result, level))
    return seconds, found.median

for line in sys.stdin:
    job, *arguments = json.loads(line)
    print(json.dumps(globals()[job](*arguments)), flush=True)
"""


@cache
def _sides() -> list[subprocess.Popen]:
    """This tree's process, and then the release's."""
    old = tempfile.mkdtemp()
    packed = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=BytesIO(packed.stdout)) as archive:
        archive.extractall(old, filter="data")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return [
        subprocess.Popen(
            [sys.executable, "-c", _WORKER],
            cwd=tree,
            env=os.environ | {"PYTHONPATH": str(tree)},
            **pipes,
        )
        for tree in (ROOT, old)
    ]


def _both(*job: object) -> list[list]:
    answers = []
    for side in _sides():
        print(json.dumps(job), file=side.stdin, flush=True)
        answers.append(json.loads(side.stdout.readline()))
    return answers


def _mean(ratios: list[float]) -> str:
    return f"{np.exp(np.mean(np.log(ratios))):.1f}×"


def filtered_fits() -> Iterator[Row]:
    yield "Model", *(f"{steps:,} values" for steps in LENGTHS), "Furthest apart"
    ratios = []
    for case in FILTERED:
        cells, gaps = [], []
        for steps in LENGTHS:
            (ours, theta, errors), (theirs, old_theta, _) = _both("fit", case, "quasi", steps)
            ratios.append(theirs / ours)
            cells.append(f"{duration(ours)}, {theirs / ours:.0f}×")
            # With y hidden, the sign of a rotation cannot be known.
            gaps += [*np.abs(np.abs(theta) - np.abs(old_theta)) / errors]
        yield f"`{case}`", *cells, f"{np.nanmax(gaps):.1f} errors"
    by_length = (_mean(ratios[k :: len(LENGTHS)]) for k in range(len(LENGTHS)))
    yield f"Geometric mean, {_mean(ratios)} in all", *by_length, ""


def other_jobs() -> Iterator[Row]:
    yield "Job", "koopcore", RELEASE, "Ratio"
    for model, method in PLAIN:
        ours, theirs = np.min(
            [[each[0] for each in _both("fit", model, method, 5000)] for _ in range(3)], axis=0
        )
        yield faster(f"`{model}` by `{method}`, 5,000 steps", ours, theirs)
    for model in SIMULATED:
        (ours, value), (theirs, old_value) = _both("simulate", model)
        require_agreement(model, np.allclose(value, old_value, rtol=1e-8))
        yield faster(f"Simulating 200,000 steps of `{model}`", ours, theirs)
    (ours, median), (theirs, old_median) = _both("passage", "cev+volatility")
    require_agreement("A passage time", abs(median / old_median - 1) < 0.15)
    yield faster("A passage time of `cev+volatility`", ours, theirs)


def first_compilation() -> Iterator[Row]:
    yield "Job", "Time"
    code = (
        "import time; from koopcore.likelihood.warm_up import compile_kernels; "
        "began = time.process_time(); compile_kernels(); print(time.process_time() - began)"
    )
    with tempfile.TemporaryDirectory() as empty:
        for job in ("Compiling every kernel", "Loading them from the cache, in a new process"):
            environment = os.environ | {"NUMBA_CACHE_DIR": empty}
            done = subprocess.run(
                [sys.executable, "-c", code], env=environment, capture_output=True, check=True
            )
            yield job, duration(float(done.stdout))


TABLES = [filtered_fits, other_jobs, first_compilation]
