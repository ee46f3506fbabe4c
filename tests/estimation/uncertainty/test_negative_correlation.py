"""No diffusion makes a negative correlation, but the level of such data is still plain to see."""

import numpy as np
import pytest
from scipy.signal import lfilter

import koopcore as kc


@pytest.mark.parametrize("correlation", [-0.5, -0.1])
@pytest.mark.parametrize(
    ("model", "method"), [("ou", "quasi"), ("ou", "likelihood"), ("cir", "quasi")]
)
def test_the_level_keeps_its_interval_and_the_clock_is_open(model, method, correlation):
    x = 10 + lfilter([1], [1, -correlation], np.random.default_rng(1).standard_normal(2000))
    result = kc.fit(kc.Dataset(x, 0.1), model, method)
    (kappa, mu, sigma), ends = result.theta, result.interval()
    half = 1.96 * x.std() / len(x) ** 0.5
    assert ends["mu"] == pytest.approx((x.mean() - half, x.mean() + half), abs=half / 10)
    assert sigma**2 * (mu if model == "cir" else 1) / (2 * kappa) == pytest.approx(
        x.var(), rel=0.01
    )
    assert ends["kappa"][1] == ends["sigma"][1] == np.inf
    codes = {warning.code for warning in result.warnings}
    assert "coarse" in codes
    assert not codes & {"not-converged", "disagreement"}
