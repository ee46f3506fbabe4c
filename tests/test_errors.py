"""An argument of the wrong type or size gives an InputError, wherever it is passed."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import koopcore as kc
from koopcore.errors import require_executor

HUGE = 10**400


@pytest.fixture(scope="module")
def result():
    return kc.fit(kc.simulate("ou", steps=200), "ou")


# A call on a fit, and what its refusal says.
CALLS = [
    (lambda r: kc.backtest(r, 1, origins=10**12), "origins is 1000000000000. .* from 4 to"),
    (lambda r: kc.backtest(r, 1, origins=HUGE), r"origins is 1.00e\+400"),
    (lambda r: kc.backtest(r, 1, progress=True), "progress is True. Give a function"),
    (lambda r: kc.backtest(r, 1, variable=["x"]), "no variable"),
    (lambda r: kc.forecast(r, 1, variable=["x"]), "no variable"),
    (lambda r: kc.first_passage(r, 1, variable=["x"]), "no variable"),
    (lambda r: kc.forecast(r, HUGE), r"horizon is 1.00e\+400"),
    (lambda r: kc.forecast(r, 10**5000), r"horizon is 1.00e\+5000"),
    (lambda r: kc.forecast(r, 1, start=-HUGE), "start is -1.00e"),
    (lambda r: kc.forecast(r, 1, seed=HUGE), "smaller whole number"),
    (lambda r: kc.forecast(r, 1, uncertainty=False).quantile(HUGE), "between 0 and 1"),
    (lambda r: kc.first_passage(r, HUGE), "finite number"),
    (lambda r: kc.fit(r.data, "ou", lag=HUGE), r"1.00e\+400"),
    (lambda r: kc.prepare(r.data, window=(0, HUGE)), "window needs numbers"),
    (lambda r: kc.prepare(r.data, scale=HUGE), "finite number"),
    (lambda r: kc.Dataset([1, 2], HUGE), "positive number"),
    (lambda r: kc.Dataset([1, HUGE], 1), "real numbers"),
    (lambda r: kc.Dataset([1, 2], 1, wrap=(0, HUGE)), "two finite ends"),
    (lambda r: kc.Model("-x", HUGE), "too large"),
    (lambda r: kc.Model("-x", "s", (0, HUGE)), "low < high"),
    (lambda r: kc.fit(r.data, "ou", fixed={"mu": HUGE}), "mu is 1.00e"),
    (lambda r: kc.fit(r.data, "ou", executor=4), "executor is 4"),
    (lambda r: kc.fit(r.data, "ou", progress="yes"), "progress is 'yes'"),
    (lambda r: kc.simulate("ou", dt=HUGE), "dt is 1.00e"),
    (lambda r: kc.simulate("ou", noise=HUGE), "noise is 1.00e"),
    (lambda r: kc.simulate("ou", x0=HUGE), "Give x0"),
    (lambda r: kc.landscape(r, "mu", widen=HUGE), "widen positive"),
    (lambda r: kc.rank_models(r.data, executor="threads"), "executor is 'threads'"),
    (lambda r: kc.monte_carlo("ou", progress=1), "progress is 1"),
    (lambda r: kc.discover(r.data, progress=2), "progress is 2"),
    (lambda r: kc.convergence("ou", dts=[1], duration=HUGE), "positive dts"),
]


@pytest.mark.parametrize(("call", "said"), CALLS, ids=[said for _, said in CALLS])
def test_a_bad_argument_is_refused_with_its_cause(result, call, said):
    with pytest.raises(kc.InputError, match=said):
        call(result)


def test_an_executor_is_whatever_takes_tasks():
    with ThreadPoolExecutor(1) as pool:
        require_executor(pool)
    for wrong in (4, "threads", ThreadPoolExecutor):
        with pytest.raises(kc.InputError, match="Give a concurrent"):
            require_executor(wrong)
