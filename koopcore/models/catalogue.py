"""The built-in models. An entry here appears in the dashboard, command line and studies."""

from collections.abc import Mapping
from functools import lru_cache
from types import MappingProxyType

from koopcore.errors import require_choice
from koopcore.models import laws
from koopcore.models.model import Model

_ANY = (None, None)
_POSITIVE = (0, None)

_ENTRIES = [
    Model(
        name="ou",
        title="Ornstein–Uhlenbeck",
        drift="kappa*(mu - x)",
        diffusion="sigma",
        domain=_ANY,
        bounds={"kappa": _POSITIVE},
        example={"kappa": 0.2, "mu": 0.08, "sigma": 0.03},
        example_dt=1 / 12,
        law=laws.OrnsteinUhlenbeck(),
        about="Noise around a resting level: Vasicek's interest rate, a bead in an optical trap.",
    ),
    Model(
        name="bounded",
        title="Bounded mean reversion",
        drift="-2*theta1*x",
        diffusion="sqrt(2*theta2*(1 - x^2))",
        domain=(-1, 1),
        bounds={"theta1": _POSITIVE},
        example={"theta1": 1, "theta2": 1},
        example_dt=1 / 64,
        about="A quantity confined to (−1, 1), such as a correlation or an order parameter.",
    ),
    Model(
        name="cir",
        title="Cox–Ingersoll–Ross",
        drift="kappa*(mu - x)",
        diffusion="sigma*sqrt(x)",
        domain=_POSITIVE,
        bounds={"kappa": _POSITIVE, "mu": _POSITIVE},
        example={"kappa": 0.2, "mu": 0.08, "sigma": 0.1},
        example_dt=1 / 12,
        law=laws.CoxIngersollRoss(),
        about="Interest rates and variances that stay positive and are calmer when low.",
    ),
    Model(
        name="ckls",
        title="CKLS",
        drift="kappa*(mu - x)",
        diffusion="sigma*x^gamma",
        domain=_POSITIVE,
        bounds={"kappa": _POSITIVE, "mu": _POSITIVE},
        example={"kappa": 0.5, "mu": 5, "sigma": 0.25, "gamma": 0.75},
        example_dt=1 / 12,
        about="Interest rates whose volatility grows as a power of their level.",
    ),
    Model(
        name="double_well",
        title="Double well",
        drift="a*x - b*x^3",
        diffusion="sigma",
        domain=_ANY,
        bounds={"b": _POSITIVE},
        example={"a": 1, "b": 1, "sigma": 0.7},
        example_dt=0.1,
        about="Noise-driven switching between two states, as in climate or a molecule's shape.",
    ),
    Model(
        name="gbm",
        title="Geometric Brownian motion",
        drift="mu*x",
        diffusion="sigma*x",
        domain=_POSITIVE,
        example={"mu": 0.05, "sigma": 0.2},
        example_dt=1 / 252,
        law=laws.GeometricBrownian(),
        about="Prices and populations that change by random percentages (Black–Scholes).",
    ),
    Model(
        name="brownian",
        title="Brownian motion with drift",
        drift="mu",
        diffusion="sigma",
        domain=_ANY,
        example={"mu": 0.1, "sigma": 1},
        law=laws.Brownian(),
        about="Free diffusion with a steady flow: tracked particles, log prices, wear.",
    ),
    Model(
        name="cev",
        title="Constant elasticity of variance",
        drift="mu*x",
        diffusion="sigma*x^gamma",
        domain=_POSITIVE,
        example={"mu": 0.08, "sigma": 0.15, "gamma": 0.8},
        example_dt=1 / 252,
        about="Share prices whose percentage volatility depends on their level.",
    ),
    Model(
        name="three_halves",
        title="3/2 model",
        drift="kappa*x*(mu - x)",
        diffusion="sigma*x^(3/2)",
        domain=_POSITIVE,
        bounds={"kappa": _POSITIVE, "mu": _POSITIVE},
        example={"kappa": 2, "mu": 1, "sigma": 0.5},
        example_dt=1 / 52,
        about="Variances and volatility indices that spike and fall back quickly.",
    ),
    Model(
        name="logistic",
        title="Stochastic logistic",
        drift="r*x*(1 - x/K)",
        diffusion="sigma*x",
        domain=_POSITIVE,
        bounds={"r": _POSITIVE, "K": _POSITIVE},
        example={"r": 1, "K": 10, "sigma": 0.3},
        about="A population near its carrying capacity K in a changing environment.",
    ),
    Model(
        name="wright_fisher",
        title="Wright–Fisher",
        drift="alpha*(1 - x) - beta*x",
        diffusion="sigma*sqrt(x*(1 - x))",
        domain=(0, 1),
        bounds={"alpha": _POSITIVE, "beta": _POSITIVE},
        example={"alpha": 0.6, "beta": 0.9, "sigma": 0.6},
        about="The frequency of a gene under mutation and genetic drift; any share in (0, 1).",
    ),
    Model(
        name="hyperbolic",
        title="Hyperbolic",
        drift="-kappa*x/sqrt(1 + x^2)",
        diffusion="sigma",
        domain=_ANY,
        bounds={"kappa": _POSITIVE},
        example={"kappa": 1, "sigma": 1},
        example_dt=0.1,
        about="A pull that levels off, giving exponential tails: returns, wind-blown sand.",
    ),
]

MODELS: Mapping[str, Model] = MappingProxyType({model.name: model for model in _ENTRIES})

_SYSTEMS = [
    Model(
        name="rotation",
        title="Rotating linear system",
        drift={"x": "-kappa*x - omega*y", "y": "omega*x - kappa*y"},
        diffusion={"x": "sigma", "y": "sigma"},
        domain=dict.fromkeys("xy", _ANY),
        bounds={"kappa": _POSITIVE},
        example={"kappa": 0.5, "omega": 2, "sigma": 1},
        example_dt=0.1,
        about="Noise that keeps a damped spiral going: El Niño, an inertial current.",
    ),
    Model(
        name="oscillator",
        title="Damped oscillator",
        drift={"x": "v", "v": "-k*x - g*v"},
        diffusion={"x": "0", "v": "sigma"},
        domain=dict.fromkeys("xv", _ANY),
        bounds={"k": _POSITIVE, "g": _POSITIVE},
        example={"k": 4, "g": 0.5, "sigma": 1},
        example_dt=0.1,
        example_x0=(0, 0),
        about="A mass on a spring, shaken by noise. Its position alone is enough to fit it.",
    ),
    Model(
        name="double_well_2d",
        title="Double well in a plane",
        drift={"x": "a*x - b*x^3", "y": "c*(x - y)"},
        diffusion={"x": "sigma", "y": "sigma"},
        domain=dict.fromkeys("xy", _ANY),
        bounds={"b": _POSITIVE, "c": _POSITIVE},
        example={"a": 1, "b": 1, "c": 1, "sigma": 0.7},
        example_dt=0.1,
        about="x hops between two wells, and y follows it.",
    ),
    Model(
        name="three_wells",
        title="Three wells in a plane",
        drift={
            "x": "a*x - b*x*(x^2 + y^2) + c*(x^2 - y^2) + h",
            "y": "a*y - b*y*(x^2 + y^2) - 2*c*x*y",
        },
        diffusion={"x": "sigma", "y": "sigma"},
        domain=dict.fromkeys("xy", _ANY),
        bounds={"b": _POSITIVE},
        example={"a": 1, "b": 1, "c": 0.6, "h": 0.04, "sigma": 0.6},
        example_dt=0.2,
        about="Hops among three wells on a ring, like the shapes of a molecule. h deepens one.",
    ),
    Model(
        name="hopf",
        title="Hopf oscillator",
        drift={"x": "mu*x - omega*y - b*x*(x^2 + y^2)", "y": "omega*x + mu*y - b*y*(x^2 + y^2)"},
        diffusion={"x": "sigma", "y": "sigma"},
        domain=dict.fromkeys("xy", _ANY),
        bounds={"b": _POSITIVE},
        example={"mu": 1, "omega": 2, "b": 1, "sigma": 0.4},
        example_dt=0.1,
        example_x0=(1, 0),
        about="The simplest limit cycle: a clock whose phase wanders.",
    ),
    Model(
        name="van_der_pol",
        title="Van der Pol",
        drift={"x": "v", "v": "mu*(1 - x^2)*v - k*x"},
        diffusion={"x": "0", "v": "sigma"},
        domain=dict.fromkeys("xv", _ANY),
        bounds={"k": _POSITIVE},
        example={"mu": 1, "k": 1, "sigma": 0.7},
        example_dt=0.1,
        example_x0=(2, 0),
        about="An oscillator that feeds small swings and damps large ones: a circuit, a heartbeat.",
    ),
    Model(
        name="lotka_volterra",
        title="Lotka–Volterra",
        drift={"x": "alpha*x - beta*x*y", "y": "delta*x*y - gamma*y"},
        diffusion={"x": "sigma_x*x", "y": "sigma_y*y"},
        domain=dict.fromkeys("xy", _POSITIVE),
        bounds=dict.fromkeys(("alpha", "beta", "delta", "gamma"), _POSITIVE),
        example={"alpha": 1, "beta": 1, "delta": 1, "gamma": 1, "sigma_x": 0.02, "sigma_y": 0.02},
        example_dt=0.1,
        example_x0=(1.5, 1),
        about="Prey x and their predators y. Nothing damps the cycle, so noise slowly widens it.",
    ),
    Model(
        name="heston",
        title="Heston",
        drift={"x": "mu - v/2", "v": "kappa*(theta - v)"},
        diffusion={"x": "sqrt(v)", "v": "xi*sqrt(v)"},
        correlation={("x", "v"): "rho"},
        domain={"x": _ANY, "v": _POSITIVE},
        bounds={"kappa": _POSITIVE, "theta": _POSITIVE},
        example={"mu": 0.05, "kappa": 3, "theta": 0.04, "xi": 0.3, "rho": -0.6},
        example_dt=1 / 252,
        example_x0=(0, 0.04),
        about="A log price x whose variance v has a life of its own.",
    ),
    Model(
        name="lorenz",
        title="Lorenz",
        drift={"x": "s*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - beta*z"},
        diffusion=dict.fromkeys("xyz", "sigma"),
        domain=dict.fromkeys("xyz", _ANY),
        example={"s": 10, "rho": 28, "beta": 8 / 3, "sigma": 1},
        example_dt=0.02,
        example_x0=(-6, -6, 24),
        about="Chaotic convection, with noise.",
    ),
]

SYSTEMS: Mapping[str, Model] = MappingProxyType({model.name: model for model in _SYSTEMS})
CATALOGUE: Mapping[str, Model] = MappingProxyType({**MODELS, **SYSTEMS})


def as_model(model: Model | str) -> Model:
    """A model, or its name with any additions, such as "ou+noise+jumps"."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str):
        require_choice("model", model, CATALOGUE)
    return _named(model)


@lru_cache(maxsize=64)
def _named(text: str) -> Model:
    name, *additions = (part.strip() for part in text.split("+"))
    require_choice("model", name, CATALOGUE)
    return CATALOGUE[name].plus(*additions) if additions else CATALOGUE[name]
