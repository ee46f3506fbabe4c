"""A fit in each window of a record, by the same settings as the whole record's."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

from koopcore.data.dataset import Dataset
from koopcore.estimation.estimate import Estimate
from koopcore.fitting.fit import fit
from koopcore.fitting.methods import estimate
from koopcore.fitting.parts import Part, attempted, fit_parts
from koopcore.fitting.result import FitResult, workings
from koopcore.models.model import Model
from koopcore.operators.summary import DIRECT_PAIRS, summarise_from
from koopcore.operators.windows import Window, increments_by_window, window_of
from koopcore.parallel import Progress


def fit_windows(
    whole: FitResult,
    model: Model,
    windows: Sequence[Window],
    executor: Executor | None,
    progress: Progress | None,
) -> list[Part]:
    """The checks of the model are left to the whole record, which has more to judge by."""
    options = whole.options | {"check": False}
    pieces = {k: part for k, each in enumerate(windows) if (part := window_of(whole.data, each))}
    if model.is_simple and whole.method in ("quasi", "euler") and not options["bootstrap"]:
        parts = _in_turn(whole, options, [windows[k] for k in pieces], [*pieces.values()], progress)
    else:
        if not model.is_simple:
            options |= _from_whole(whole)
        parts = fit_parts([*pieces.values()], model, options, executor, progress)
    fitted = {
        k: part._replace(warnings=tuple(w for w in part.warnings if w.code != "unchecked"))
        for k, part in zip(pieces, parts, strict=True)
    }
    empty = Part.failed(model, "The window falls in a gap of the record.")
    return [fitted.get(k, empty) for k in range(len(windows))]


def _from_whole(whole: FitResult) -> dict[str, dict[str, float]]:
    """Start at its estimates. Hold what it held: an idle addition, or the date of a step."""
    free = {name: value for name, value in whole.params.items() if name not in whole._held}
    return {"fixed": dict(whole._held)} | ({"start": free} if whole.converged else {})


def _in_turn(
    whole: FitResult,
    options: dict[str, Any],
    windows: Sequence[Window],
    pieces: Sequence[Dataset],
    progress: Progress | None,
) -> list[Part]:
    """For a plain model, whose fit needs only sums of moves: those come from the record's blocks,
    and each search goes on from the last window's."""
    data, model, settings = whole.data, whole.model, whole._settings
    summed = not data.uneven and max(map(len, pieces)) > DIRECT_PAIRS
    increments = increments_by_window(data, settings.lag, windows) if summed else []
    last: Estimate = workings(whole)

    def fit_window(k: int) -> FitResult:
        nonlocal last
        if summed and (moves := increments[k]) and len(pieces[k]) > DIRECT_PAIRS:
            summarise_from(pieces[k], settings.lag, moves)
        last = estimate(pieces[k], model, settings, near=last)
        return fit(pieces[k], model, **options)

    parts = []
    for k in range(len(pieces)):
        parts.append(attempted(model, partial(fit_window, k)))
        if progress:
            progress(k + 1, len(pieces))
    return parts
