import pickle

import numpy as np
import pytest

import koopcore as kc
from koopcore.models.description import equation_text

X = np.array([0.3, 0.7, 1.9])


def drift(text, **params):
    model = kc.Model(text, "1")
    return model.coefficients(X, model.vector(params))[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a*x - 2*x^3 - 0.0", 1.5 * X - 2 * X**3),
        ("-x^2 + a", 1.5 - X**2),
        ("a^x^2", 1.5 ** (X**2)),
        ("x**a / 2 / x", X**0.5 / 2),
        ("x^-a", X**-1.5),
        ("a − x × 2", 1.5 - 2 * X),
        ("a·x² – √x", 1.5 * X**2 - np.sqrt(X)),
        ("sin(a*x) + exp(-X_t) - ln(X)", np.sin(1.5 * X) + np.exp(-X) - np.log(X)),
        ("abs(x - a) * sign(1 - x)", np.abs(X - 1.5) * np.sign(1 - X)),
        ("a * 1.5e-1 * pi + .5", np.full(3, 1.5 * 0.15 * np.pi + 0.5)),
    ],
)
def test_a_formula_computes_what_it_says(text, expected):
    np.testing.assert_allclose(drift(text, a=1.5), expected, rtol=1e-13)


@pytest.mark.parametrize(
    "name",
    ["lambda", "gamma", "beta", "E", "I", "N", "S", "O", "e", "κ", "Ω", "k_on", "numpy", "p0"],
)
def test_any_name_is_an_ordinary_parameter(name):
    np.testing.assert_allclose(drift(f"{name}*exp(x)", **{name: 3}), 3 * np.exp(X))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("a*x*dt", "implied"),
        ("2x", "operator is missing"),
        ("a*(x", "never closed"),
        ("x)", "no matching"),
        ("x +", "missing at the end"),
        ("f(x)", "not a known function"),
        ("sin*x", "is a function"),
        ("x/0", "undefined"),
        ("sqrt(-1)*x", "undefined"),
        ("x+" * 500 + "x", "characters long"),
        ("(" * 40 + "x" + ")" * 40, "nested"),
        ("-" * 200 + "x", "nested"),
        ("9^9^9^9", "exponent"),
        ("((9^60)^60)^60", "too large"),
        ("exp(exp(exp(9)))", "too large"),
        ("exp(999999*log(9*x))", "exponent"),
        ("x.real", "not allowed"),
        ("[x for x in x]", "not allowed"),
        ("+".join(f"a{k}" for k in range(73)), "parameters"),
    ],
)
def test_a_bad_formula_is_refused_with_its_cause(text, cause):
    with pytest.raises(kc.InputError, match=cause):
        kc.Model(text, "sigma")


@pytest.mark.parametrize(
    ("text", "advice", "followed"),
    [
        ("Sin(p)", "Write sin(...), in lower case.", "sin(p)"),
        ("EXP(-p)", "Write exp(...), in lower case.", "exp(-p)"),
        ("log10(p)", "Write log(p)/log(10).", "log(p)/log(10)"),
        ("erf(p)", "Use one of sqrt, exp", "tanh(p)"),
        ("kappa(1 - p)", "Write kappa*(...) for a product", "kappa*(1 - p)"),
        ("p(1 - p)", "Write p*(...) for a product", "p*(1 - p)"),
        ("sin*p", "Write sin(p)", "sin(p)"),
        ("", "Type a formula in p and a, such as b - c*p.", "b - c*p"),
    ],
)
def test_the_advice_on_a_formula_can_be_followed(text, advice, followed):
    def system(drift):
        return kc.Model({"p": drift, "a": "-a"}, {"p": "s", "a": "s"})

    with pytest.raises(kc.InputError) as refusal:
        system(text)
    assert advice in str(refusal.value)
    assert "x" not in system(followed).parameters


def test_an_empty_correlation_asks_for_a_constant():
    with pytest.raises(kc.InputError, match="a number or a parameter"):
        kc.Model({"p": "-p", "q": "-q"}, {"p": "s", "q": "s"}, correlation={("p", "q"): ""})


def test_python_in_a_formula_is_not_run(tmp_path):
    target = tmp_path / "touched"
    with pytest.raises(kc.InputError):
        kc.Model(f"open({str(target)!r}, 'w')", "sigma")
    assert not target.exists()


def test_random_text_gives_a_model_or_an_input_error():
    pieces = [*"x+-*/^()()ab2", "0", "9.5", "exp(", "sqrt(", "log(", "abs(", " ", "1e99"]
    rng, accepted = np.random.default_rng(0), 0
    for _ in range(1500):
        try:
            model = kc.Model("".join(rng.choice(pieces, rng.integers(1, 8))), "sigma")
        except kc.InputError:
            continue
        accepted += 1
        assert model.coefficients(X, model.vector(model.example)).shape == (2, 3)
        assert model.latex().startswith(r"\mathrm{d}X")
    assert accepted > 50


def test_the_equation_is_written_from_the_formulas():
    ckls = kc.MODELS["ckls"]
    assert r"\kappa\,\left(\mu - X\right)\,\mathrm{d}t + \sigma\,X^{\gamma}" in ckls.latex()
    fitted = ckls.latex({"kappa": 0.5, "mu": -2, "sigma": 3e-7, "gamma": 1.25})
    for number in ("0.5", r"\left(-2 - X\right)", r"3 \times 10^{-7}", "X^{1.25}"):
        assert number in fitted


def test_a_negative_number_takes_over_its_terms_sign():
    model = kc.Model("a*x + b*x^2 - c*x^3 + d^2", "s")
    fitted = model.latex({"a": -1, "b": -2e-7, "c": -3, "d": -4, "s": 1})
    assert (
        r"(-1 \cdot X - 2 \times 10^{-7} \cdot X^{2} + 3 \cdot X^{3} + \left(-4\right)^{2}"
        in fitted
    )


def test_the_printed_equation_has_the_additions():
    model = kc.MODELS["brownian"].plus("noise", "memory", "volatility", "jumps")
    assert equation_text(model).split("; ") == [
        "dX = [mu + force] dt + [sigma] * level dW + jumps",
        "read as X + noise * error",
        "force ~ OU of sd memory_size and time memory_time",
        "log(level) ~ OU of sd vol_size and time vol_time",
        "jumps ~ mean jump_mean, sd jump_size, at rate jump_rate",
    ]
    tides = kc.MODELS["ou"].plus("season", period=12.42, harmonics=2)
    assert "of period 12.42, with 2 harmonics" in equation_text(tides)
    assert repr(tides).endswith(".plus('season', period=12.42, harmonics=2)")


@pytest.mark.parametrize(
    ("diffusion", "domain"),
    [
        ("s", (-np.inf, np.inf)),
        ("s*sqrt(x)", (0, np.inf)),
        ("s*x^g", (0, np.inf)),
        ("s*sqrt(1 - x^2)", (-1, 1)),
        ("s*sqrt(x*(1 - x))", (0, 1)),
    ],
)
def test_a_typed_model_finds_its_domain_and_keeps_its_noise_positive(diffusion, domain):
    model = kc.Model("-k*x", diffusion)
    assert (model.domain, model.bounds["s"][0], model.bounds["k"][0]) == (domain, 0, -np.inf)


@pytest.mark.parametrize("model", kc.MODELS.values(), ids=kc.MODELS)
def test_derivatives_in_the_parameters_match_differences(model):
    x, theta = np.array([0.2, 0.6]), model.vector(model.example)
    steps = 1e-6 * np.eye(len(theta))
    expected = (model.coefficients(x, theta + steps) - model.coefficients(x, theta - steps)) / 2e-6
    np.testing.assert_allclose(model.sensitivities(x, theta), expected.swapaxes(0, 1), atol=1e-7)
    assert pickle.loads(pickle.dumps(model)) == model


def test_step_min_and_max_are_functions_only_before_a_bracket():
    model = kc.Model("step*step(x - 1) + min*min(x, 0.5, max) - max(2, 3)*max(x, -x)", "s")
    x, theta = np.array([-2.0, 0.4, 1.0, 3.0]), np.array([5, 7, 0.3, 1])
    assert model.parameters == ("step", "min", "max", "s")
    expected = 5 * (x >= 1) + 7 * np.minimum(x, 0.3) - 3 * np.abs(x)
    assert model.coefficients(x, theta)[0] == pytest.approx(expected)
    assert model.sensitivities(x, theta)[2, 0] == pytest.approx(7 * (x > 0.3))
    assert r"\operatorname{max}\left(X, - X\right)" in model.latex()
    assert kc.Model({"max": "-max"}, {"max": "s"}).variables == ("max",)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("0,5*x", "decimals"), ("max(x)", "compares"), ("max((x, 1), 2)", "outside min and max")],
)
def test_a_comma_belongs_in_min_and_max(text, cause):
    with pytest.raises(kc.InputError, match=cause):
        kc.Model(text, "s")
