"""What makes a model's one-step predictions on some data."""

from collections.abc import Mapping

from koopcore.data.dataset import Dataset
from koopcore.estimation.quasi.seen import Seen
from koopcore.likelihood.filter import Filter
from koopcore.likelihood.objective import Predictions
from koopcore.models.model import Model
from koopcore.operators.joint import Joint


def in_use(model: Model, fixed: Mapping[str, float]) -> tuple[str, ...]:
    """The additions that hide something, less those whose size is held at 0."""
    return tuple(
        addition
        for addition, names in model.added.items()
        for sizes in [names if addition == "noise" else names[:1]]
        if addition != "season" and not (sizes and all(fixed.get(name) == 0 for name in sizes))
    )


def unseen(model: Model, data: Dataset) -> list[str]:
    """What is not seen, in words."""
    lacking = [name for name in model.variables if name not in data.variables]
    return [
        *in_use(model, {}),
        *(f"the hidden variable {name}" for name in lacking),
        *["missing values"] * (not data.complete),
    ]


def predictions_for(
    model: Model,
    summary: Joint,
    fixed: Mapping[str, float],
    most: int | None = None,
    euler: bool = False,
) -> Predictions:
    if not unseen(model, summary.data):
        pairs = summary.scattered
        return Seen(model, summary, pairs.some(most) if most else pairs, not most, euler)
    active = in_use(model, fixed)
    warm, counts = 64 if "volatility" in active else 4, 3 if "jumps" in active else 1
    return Filter(model, summary.data, warm, most, active, counts=counts)
