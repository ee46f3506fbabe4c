"""A few values on the edge of a domain are left out, and many are refused."""

import numpy as np
import pytest

import koopcore as kc
from koopcore.analysis import checks


def touching(name, where, value):
    values = np.array(kc.simulate(name, steps=600).values)
    values[where] = value
    return kc.Dataset(values, kc.MODELS[name].example_dt)


@pytest.mark.parametrize("method", ["quasi", "likelihood", "frobenius"])
@pytest.mark.parametrize(("name", "edge"), [("cir", 0), ("wright_fisher", 1)])
def test_they_count_as_missing_and_every_check_works(name, edge, method):
    where = [0, 200, 201, 600]
    result = kc.fit(touching(name, where, edge), name, method)
    assert result.params == pytest.approx(
        kc.fit(touching(name, where, np.nan), name, method).params
    )
    assert repr(result).count(f"Left out 4 values of exactly {edge}") == 1
    assert len(kc.check_residuals(result).scores) == result.pairs == 595
    assert np.isfinite(checks.check_coefficients(result).drift.model).all()
    assert checks.check_density(result).density is not None
    assert len(checks.replay(result, count=1)[1][0]) == 597


def test_models_are_ranked_on_the_same_pairs():
    on_edge, missing = (kc.rank_models(touching("cir", 9, v), ["ou", "cir"]) for v in (0, np.nan))
    np.testing.assert_allclose(on_edge.table().bic, missing.table().bic)


def test_many_are_refused_with_a_remedy():
    with pytest.raises(kc.InputError, match=r"40 of 601 .* edge.*Shift or window"):
        kc.fit(touching("cir", slice(100, 140), 0), "cir")
