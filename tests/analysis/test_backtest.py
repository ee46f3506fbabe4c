import numpy as np
import pytest

import koopcore as kc
from koopcore.analysis.backtest import backtest

QUICK = {"kappa": 2, "mu": 0, "sigma": 1}


def test_a_right_model_holds_its_bands_and_beats_a_random_walk():
    found = backtest(kc.fit(kc.simulate("ou", QUICK, 0.1, 1500), "ou"), 2, uncertainty=False)
    assert found.independent == 40
    assert found.inside.mean(axis=0) == pytest.approx([0.5, 0.8, 0.9, 0.95], abs=0.16)
    # The score of a right normal forecast is its sd over √π, on average.
    assert found.scores.mean() == pytest.approx(0.5 / np.sqrt(np.pi), rel=0.3)
    assert found.skill > 0.2


def test_nothing_later_reaches_a_forecast_not_even_through_the_trend():
    values = kc.simulate("ou", QUICK, 0.1, 300).values + 0.01 * np.arange(301)
    changed = values + 5 * (np.arange(301) > 290)
    first, second = (
        backtest(kc.fit(kc.prepare(kc.Dataset(x, 0.1), detrend=True), "ou"), 1, origins=4)
        for x in (values, changed)
    )
    assert first.bands == pytest.approx(second.bands, rel=1e-4)
    assert second.actual == pytest.approx(changed[np.round(second.when * 10).astype(int)])


def test_a_horizon_beyond_the_record_is_refused():
    with pytest.raises(kc.InputError, match="too few values"):
        backtest(kc.fit(kc.simulate("ou", steps=100), "ou"), 50)
