"""SDEs drawn at random, on which the search for a model is measured."""

from dataclasses import dataclass
from itertools import product

import numpy as np

import koopcore as kc
from koopcore.dynamics.rates import local_rates

Powers = tuple[int, ...]

ADDITIONS = ("noise", "blur", "memory", "volatility", "jumps")
CURVED = "*sqrt(1 + q*x^2)"


@dataclass(frozen=True)
class Truth:
    """`terms` has each equation's monomials, as powers of the variables."""

    model: kc.Model
    params: dict[str, float]
    terms: list[set[Powers]]
    coarse: bool
    data: kc.Dataset


def monomials(size: int, degree: int) -> list[Powers]:
    return [powers for powers in product(range(degree + 1), repeat=size) if sum(powers) <= degree]


def _equation(rng: np.random.Generator, i: int, size: int) -> dict[Powers, float]:
    """A power of the variable that pulls it back, and up to three terms of a lower degree. Beside a
    linear pull they may also be quadratic in the earlier variables."""
    degree = int(rng.choice([1, 3, 5], p=[0.25, 0.65, 0.1] if size == 1 else [0.5, 0.5, 0]))
    pull = tuple(degree * (k == i) for k in range(size))
    others = [
        powers
        for powers in monomials(size, max(degree - 1, 2))
        if powers != pull and (degree > 1 or sum(powers) < 2 or not any(powers[i:]))
    ]
    count = min(rng.integers(1, 4 if size == 1 else 3), len(others))
    terms = {others[k]: rng.choice([-1, 1]) for k in rng.choice(len(others), count, replace=False)}
    return {powers: sign * rng.uniform(0.4, 2) for powers, sign in (terms | {pull: -1}).items()}


def _plain(rng: np.random.Generator, size: int) -> tuple[kc.Model, dict[str, float], list[set]]:
    names, drift, params = "xyz"[:size], {}, {}
    equations = [_equation(rng, i, size) for i in range(size)]
    for name, equation in zip(names, equations, strict=True):
        parts = []
        for k, (powers, value) in enumerate(equation.items()):
            params[f"c{name}{k}"] = value
            factors = (f"{x}^{power}" for x, power in zip(names, powers, strict=True) if power)
            parts.append("*".join((f"c{name}{k}", *factors)))
        drift[name], params[f"s{name}"] = " + ".join(parts), rng.uniform(0.5, 1.2)
    diffusion = {name: f"s{name}" for name in names}
    if size == 1 and rng.random() < 0.2:
        diffusion["x"], params["q"] = "sx" + CURVED, rng.uniform(0.2, 0.6)
    model = kc.Model(drift, diffusion) if size > 1 else kc.Model(drift["x"], diffusion["x"])
    return model, params, [set(equation) for equation in equations]


def _added(rng: np.random.Generator, model: kc.Model, moves: np.ndarray, dt: float) -> dict:
    """Sizes for its additions, from each variable's typical move over a step."""
    params = {
        "memory_time": dt * rng.uniform(2, 10),
        "vol_size": rng.uniform(0.25, 0.5),
        "vol_time": dt * rng.uniform(20, 100),
        "jump_rate": rng.uniform(0.01, 0.05) / dt,
    }
    for suffix, move in zip(model.suffixes, moves, strict=True):
        params[f"noise{suffix}"] = move * rng.uniform(0.5, 1.2)
        params[f"memory_size{suffix}"] = move / dt * rng.uniform(0.4, 0.8)
        params[f"jump_mean{suffix}"] = 0.0
        params[f"jump_size{suffix}"] = move * rng.uniform(3, 5)
    return {name: value for name, value in params.items() if name in model.parameters}


def drawn(seed: int) -> Truth:
    """Half have one variable, a third two, and the rest three. Half have a step of 2 to 10% of the
    quickest local time scale, and half of 30 to 100%. Four in ten have one addition or two.

    A draw whose path leaves [−30, 30] is replaced by the next.
    """
    rng = np.random.default_rng(seed)
    size = int(rng.choice([1, 2, 3], p=[1 / 2, 1 / 3, 1 / 6]))
    coarse, values = rng.random() < 0.5, 2000 * 10 ** rng.random()
    count = rng.choice(3, p=[0.6, 0.32, 0.08])
    additions = rng.choice(ADDITIONS, count, replace=False).tolist()
    while True:
        plain, params, terms = _plain(rng, size)
        try:
            pilot = kc.simulate(plain, params, 0.05, 2000, x0=[0.1] * size, seed=seed)
            x = pilot.values.reshape(-1, size).T
            rate = local_rates(plain.terms, x, plain.vector(params)).mean()
            dt = float(f"{rng.uniform(*((0.3, 1) if coarse else (0.02, 0.1))) / rate:.2g}")
            model = plain.plus(*additions)
            sigmas = np.array([params[f"s{name}"] for name in model.variables])
            params |= _added(rng, model, sigmas * np.sqrt(dt), dt)
            data = kc.simulate(model, params, dt, int(values), x0=x[:, -1], seed=seed + 1)
        except kc.InputError:
            continue
        if max(np.abs(data.values).max(), np.abs(x).max()) < 30:
            return Truth(model, params, terms, coarse, data)
