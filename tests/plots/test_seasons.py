import numpy as np
import pytest

import koopcore as kc
from koopcore import plots
from koopcore.export.tables import readable
from koopcore.models.additions import ADDITIONS


def test_a_season_is_drawn_as_its_fourier_series_with_a_band():
    model = kc.MODELS["ou"].plus("season", period=10)
    result = kc.fit(kc.simulate(model, steps=1000), model)
    band, drift, _, noise = plots.season(result).data
    angle, p = 2 * np.pi * np.array(drift.x) / 10, result.params
    assert drift.x[-1] == 10
    np.testing.assert_allclose(
        drift.y, p["season_cos1"] * np.cos(angle) + p["season_sin1"] * np.sin(angle), atol=1e-12
    )
    assert noise.y[0] == pytest.approx(np.exp(p["season_b_cos1"]))
    assert drift.y[0] - band.y[0] == pytest.approx(1.96 * result.stderr["season_cos1"])
    with pytest.raises(kc.InputError, match="no season"):
        plots.season(kc.fit(result.data, "ou"))


def test_parameters_are_grouped_by_part_with_a_word_and_a_symbol():
    result = kc.fit(kc.simulate("ou+memory", steps=300), "ou+memory")
    table = readable({"Fit": result})
    assert list(table.index) == ["Drift", "", "Diffusion", "Memory", ""]
    assert list(table.Parameter) == ["κ", "μ", "σ", "size σ_F", "time scale τ_F"]


@pytest.mark.parametrize("model", ["ou", "rotation"])
@pytest.mark.parametrize("addition", ADDITIONS)
def test_every_added_parameter_has_a_word_and_a_symbol_of_its_own(model, addition):
    model = (kc.MODELS | kc.SYSTEMS)[model].plus("volatility").plus(addition)
    assert len({label.symbol for label in model.labels.values()}) == len(model.parameters)
    assert all(model.labels[name].word for name in model.added[addition])
