import pytest

import koopcore as kc
from koopcore.selection.columns import better_swap


def exchanged(data, order):
    return data.with_values(data.values[:, order])


def test_the_gain_is_the_difference_of_the_two_log_likelihoods():
    model, data = kc.SYSTEMS["lotka_volterra"], kc.simulate("lotka_volterra", steps=100)
    wrong = exchanged(data, [1, 0])
    gain = kc.fit(data, model).log_likelihood - kc.fit(wrong, model).log_likelihood
    swap = better_swap(wrong, model)
    assert swap.variables == ("x", "y") and swap.gain == pytest.approx(gain)
    assert better_swap(data, model) is None


def test_a_model_that_fits_either_way_is_left_alone():
    data = kc.simulate("rotation", steps=200)
    assert better_swap(exchanged(data, [1, 0]), kc.SYSTEMS["rotation"]) is None


def test_of_three_variables_the_two_that_were_exchanged_are_found():
    model = kc.Model({"a": "-k*a", "b": "a - k*b", "c": "b - k*c"}, dict.fromkeys("abc", "s"))
    data = kc.simulate(model, dt=0.3, steps=400)
    assert better_swap(exchanged(data, [2, 1, 0]), model).variables == ("a", "c")
