"""The manual's own addition, which is in no list of the product's, goes all the way through."""

import re
from pathlib import Path

import numpy as np
import pytest

import koopcore as kc
from koopcore.models.additions import ADDITIONS

MANUAL = Path(__file__).parents[2] / "docs" / "extending.md"


@pytest.fixture
def trend():
    section = MANUAL.read_text("utf-8").partition("## An addition")[2]
    exec(re.search(r"```python\n(.*?)```", section, re.S)[1], {"__name__": __name__})
    yield
    del ADDITIONS["trend"]


def test_it_simulates_fits_and_forecasts_as_the_typed_formula_does(trend):
    data = kc.simulate("ou+trend", steps=2000)
    typed = kc.Model("kappa*(mu - x) + slope*t", "sigma")
    added, written = kc.fit(data, "ou+trend"), kc.fit(data, typed)
    assert abs(added.params["slope"] - data.truth["slope"]) < 3.3 * added.stderr["slope"]
    for name, error in written.stderr.items():
        assert added.params[name] == pytest.approx(written.params[name], abs=0.2 * error)
    ours, theirs = (np.array(kc.forecast(each, 1).band(0.9))[:, -1] for each in (added, written))
    np.testing.assert_allclose(ours, theirs, atol=0.1 * np.ptp(theirs))


def test_the_dashboard_offers_and_fits_it(trend, open_page):
    app = open_page(simulated_with='["trend"]', additions='["trend"]', steps=2000)
    assert not app.exception and "A trend" in app.multiselect("additions").options
    assert "a trend" in app.latex[0].value
    assert "slope" in app.table[0].value.to_string()
