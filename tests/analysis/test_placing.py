import numpy as np
import pytest
from scipy.linalg import orth

import koopcore as kc
from koopcore.analysis.placing import after_click, centres_of, centres_text, parse_centres
from koopcore.analysis.projection import projection_of


@pytest.fixture(scope="module")
def well():
    return kc.simulate("double_well", steps=1500)


def fit(data, model="double_well", **options):
    return kc.fit(data, model, "constrained", **options)


def test_centres_in_the_usual_places_give_the_usual_fit(well):
    usual = np.linspace(well.values.min(), well.values.max(), 7)[1:-1]
    result = fit(well, centres=usual[::-1])
    np.testing.assert_allclose(result.theta, fit(well, n=5).theta, rtol=1e-6)
    assert result.n == 5 and kc.fit(well, "double_well", **result.options).params == result.params


def test_knots_give_the_span_of_truncated_cubics(well):
    x = np.linspace(-1.4, 1.4, 50)
    basis = projection_of(fit(well, basis="spline", centres=[-0.2, 0.9])).operators.basis
    cubics = [*np.vander(x, 4).T, *(np.maximum(x - knot, 0) ** 3 for knot in (-0.2, 0.9))]
    assert basis.n == 6 == orth(np.vstack([basis(x), cubics]).T, 1e-10).shape[1]


def test_a_click_adds_or_removes_in_two_variables():
    data, points = kc.simulate("rotation", steps=600), [[-1, 0], [0, 1], [1, -1]]
    projection = projection_of(fit(data, "rotation", centres=points))
    assert list(projection.operators.basis(np.array(points, float).T).diagonal()) == pytest.approx(
        [1] * 3
    )
    assert after_click(projection, (0.02, 1.01), ("x", "y")) == [[-1, 0], [1, -1]]
    assert after_click(projection, (1.23456, 1), ("x", "y"))[-1] == [1.23, 1]
    assert parse_centres(centres_text(centres_of(projection))) == points
    assert fit(data, "rotation", basis="spline", centres=[(0, 0.5)]).n == 25


def test_a_centre_far_from_the_data_is_named(well):
    options = {"centres": [-1, 0, 1, 9]}
    for warnings in (fit(well, **options).warnings, kc.score_basis(well, **options).warnings):
        assert any("centre at 9 is far from the data" in warning for warning in warnings)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"centres": []}, "list of finite numbers"),
        ({"centres": [0, np.nan]}, "list of finite numbers"),
        ({"centres": [0, 0]}, "are the same"),
        ({"centres": [(0, 1), (1, 0)]}, "has 1 variable"),
        ({"centres": [0, 1], "n": 5}, "Leave n out"),
        ({"centres": [0, 1], "basis": "hermite"}, "no centres"),
        ({"centres": [0, 9], "basis": "spline"}, "knot at 9 lies outside"),
    ],
)
def test_bad_centres_are_refused(well, options, words):
    with pytest.raises(kc.InputError, match=words):
        fit(well, **options)
