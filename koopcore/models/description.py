"""A model in plain text, and as plain data."""

from typing import Any

from koopcore.models.model import Model


def equation_text(model: Model) -> str:
    """As it was typed, without the additions."""
    if isinstance(model.drift, str):
        return f"dX = [{model.drift}] dt + [{model.diffusion}] dW"
    return "; ".join(
        f"d{name} = [{model.drift[name]}] dt" + f" + [{model.diffusion[name]}] dW_{name}" * driven
        for name, driven in zip(model.variables, model.driven, strict=True)
    )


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
