"""A model in plain text, and as plain data."""

from typing import Any

from koopcore.models.model import Model


def equation_text(model: Model) -> str:
    """As it was typed, with its correlations and what the additions bring."""
    plain = isinstance(model.drift, str)
    states = ["X"] if plain else list(model.variables)
    written, lines = model.written(False, {name: name for name in model.parameters}, states), []
    for i, (x, name) in enumerate(zip(states, model.variables, strict=True)):
        drift = model.drift if plain else model.drift[name]
        line = f"d{x} = [{drift}{written.pushes[i]}] dt"
        if model.driven[i]:
            diffusion, w = (model.diffusion, "W") if plain else (model.diffusion[name], f"W_{x}")
            line += f" + [{diffusion}]{written.factors[i]} d{w}"
        lines.append(line + written.terms[i])
    lines += [f"dW_{x} dW_{y} = [{rho}] dt" for (x, y), rho in model.correlation.items()]
    lines += [f"{name} ~ {law}" for name, law in model.observe.items()]
    if model.initial:
        lines.append(f"from {', '.join(f'{x} = {start}' for x, start in model.initial.items())}")
    if readings := written.whole_readings():
        lines.append(f"read as {', '.join(readings)}")
    return "; ".join([*lines, *written.meanings])


def declaration(model: Model) -> dict[str, Any]:
    """For JSON. A system's formulas, domain and wrap are by variable. Keys not in use are left
    out."""
    record = {key: getattr(model, key) for key in ("name", "drift", "diffusion", "domain")}
    more = {
        "correlation": [[*pair, formula] for pair, formula in model.correlation.items()],
        "wrap": model.wrap,
        "inputs": dict(model.inputs),
        "observe": model.observe,
        "initial": model.initial,
        "additions": model.additions,
        **model.extras.options,
    }
    return (
        record
        | {"bounds": dict(model.bounds)}
        | {key: value for key, value in more.items() if value}
    )
