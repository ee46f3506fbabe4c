import pickle

import numpy as np
import pytest

import koopcore as kc

PAIR = {"x": "v", "v": "-k*x"}, {"x": "0", "v": "s"}
TRIPLE = dict.fromkeys("xyz", "-x"), dict.fromkeys("xyz", "s")


def test_fields_are_the_drifts_and_then_the_covariances():
    x = np.array([[2.0], [0.25]])
    fields = kc.SYSTEMS["heston"].coefficients(x, np.array([1, 3, 0.5, 2, -0.6]))
    np.testing.assert_allclose(fields[:, 0], [0.875, 0.75, 0.25, -0.6 * 2 * 0.25, 1])


def test_y_is_a_parameter_unless_it_is_declared():
    assert kc.Model("y*x", "s").parameters == ("y", "s")
    assert all(model.variables == ("x",) for model in kc.MODELS.values())


def test_domains_are_found_by_variable():
    model = kc.Model({"x": "v", "v": "1 - v"}, {"x": "sqrt(v)", "v": "s"})
    assert model.domain == {"x": (-np.inf, np.inf), "v": (0, np.inf)}


def test_additions_come_in_one_order_and_survive_a_copy():
    model = kc.MODELS["ou"].plus("jumps").plus("blur", "noise", exposure=0.5)
    assert (model.name, model.additions) == ("ou+noise+blur+jumps", ("noise", "blur", "jumps"))
    assert model.parameters[3:] == ("noise", "jump_rate", "jump_mean", "jump_size")
    assert pickle.loads(pickle.dumps(model)) == model != model.plus(exposure=1)
    assert model.without() == kc.MODELS["ou"]
    assert kc.SYSTEMS["hopf"].plus("noise").parameters[-2:] == ("noise_x", "noise_y")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: kc.Model(PAIR[0], {"v": "s"}), "x has no diffusion"),
        (lambda: kc.Model({"x": "v"}, PAIR[1]), "v has no drift"),
        (lambda: kc.Model(PAIR[0], "s"), "as mappings"),
        (lambda: kc.Model({"t": "1"}, {"t": "s"}), "cannot name a variable"),
        (lambda: kc.Model({"a b": "1"}, {"a b": "s"}), "cannot name a variable"),
        (lambda: kc.Model(PAIR[0], {"x": "0", "v": "0"}), "not an SDE"),
        (lambda: kc.Model(dict.fromkeys("abcdefg", "1"), dict.fromkeys("abcdefg", "s")), "to 6"),
        (lambda: kc.Model(*PAIR, correlation={("x", "x"): 0.5}), "different variables"),
        (lambda: kc.Model(*PAIR, correlation={("x", "v"): 0.1, ("v", "x"): 0.1}), "twice"),
        (lambda: kc.Model(*TRIPLE, correlation={("x", "y"): 0.9, ("x", "z"): 0.9}), "No noises"),
        (lambda: kc.Model(*PAIR, domain={"w": (0, 1)}), "no variable 'w'"),
        (lambda: kc.Model("sin(x)", "s", (0, 1), wrap=(0, 1)), "not both"),
        (lambda: kc.MODELS["ou"].plus("blur", exposur=1), "no option 'exposur'"),
        (lambda: kc.Model("-x", "noise").plus("noise"), "Rename it"),
        (lambda: kc.MODELS["ou"].plus("blur", exposure=2), "up to 1"),
        (lambda: kc.MODELS["ou"].plus("noise", period=2), "belongs to season"),
        (lambda: kc.simulate("ou+nois"), "no addition 'nois'"),
        (lambda: kc.simulate(kc.Model({"x": "x^2", "v": "x"}, PAIR[1]), steps=500), "blew up"),
    ],
)
def test_a_bad_declaration_names_its_cause(make, cause):
    with pytest.raises(kc.InputError, match=cause):
        make()
