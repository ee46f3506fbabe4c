"""A model in plain text, and as plain data."""

from typing import Any

from koopcore.models.model import Model

_READINGS = {"blur": "as a mean", "noise": "with noise"}


def equation_text(model: Model) -> str:
    """As it was typed, with what the additions bring to each step."""
    added, lines = model.additions, []
    for name, driven in zip(model.variables, model.driven, strict=True):
        drift, diffusion = (
            each if isinstance(each, str) else each[name] for each in (model.drift, model.diffusion)
        )
        x, w = ("X", "W") if isinstance(model.drift, str) else (name, f"W_{name}")
        seasonal = "season" in added and driven
        drift += " + force" * ("memory" in added) + " + season(t)" * seasonal
        scales = " * level" * ("volatility" in added) + " * exp(season_b(t))" * seasonal
        noise = f" + [{diffusion}]{scales} d{w}" * (driven or x == "X")
        lines.append(f"d{x} = [{drift}] dt{noise}" + " + jumps" * ("jumps" in added))
    reading = [words for name, words in _READINGS.items() if name in added]
    return "; ".join(lines) + f", read {' and '.join(reading)}" * bool(reading)


def declaration(model: Model) -> dict[str, Any]:
    """For JSON. A system's formulas, domain and wrap are by variable. Keys not in use are left
    out."""
    record = {key: getattr(model, key) for key in ("name", "drift", "diffusion", "domain")}
    more = {
        "correlation": [[*pair, formula] for pair, formula in model.correlation.items()],
        "wrap": model.wrap,
        "additions": model.additions,
        **model.extras.options,
    }
    return (
        record
        | {"bounds": dict(model.bounds)}
        | {key: value for key, value in more.items() if value}
    )
