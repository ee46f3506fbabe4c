"""Where the search starts."""

from contextlib import suppress

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.errors import InputError
from koopcore.estimation.estimate import Settings
from koopcore.estimation.search.hidden_start import by_evolution, from_moves, with_additions
from koopcore.estimation.search.model_space import ModelSpace
from koopcore.estimation.stepwise.descent import ROUGH, solved
from koopcore.estimation.stepwise.predictions import predictions_for, unseen
from koopcore.fitting import additions as needs
from koopcore.likelihood.filter import Filter
from koopcore.likelihood.objective import Predictive
from koopcore.models.model import Model
from koopcore.notation import listing
from koopcore.operators.joint import joint_summary

# Values in the search for a start, where something is hidden.
_GLIMPSE = 240


def _refuse_hidden_volatility(model: Model, data: Dataset) -> None:
    """A Gaussian filter learns nothing from the size of a move."""
    seen = [
        b
        for name, b in zip(model.variables, model.terms.diffusion, strict=True)
        if name in data.variables
    ]
    for name, symbol in zip(model.variables, model.state, strict=True):
        if name not in data.variables and any(b.has(symbol) for b in seen):
            raise InputError(
                f"The data lacks {name}, which sets the size of the noise, and the filter cannot "
                f"follow that. Give a column for {name}, or fit one variable with volatility, as "
                "in brownian+volatility."
            )


def prepare_steps(data: Dataset, model: Model, settings: Settings) -> tuple[ModelSpace, np.ndarray]:
    """The space to search, and a start that a rough fit to part of the data has improved."""
    data = data.only(*data.seen_as(model.variables))
    if (hidden := unseen(model, data)) and settings.lag > 1:
        raise InputError(
            f"With {listing(hidden)}, the filter takes every value in turn. Use a lag of 1, or "
            "thin the data."
        )
    _refuse_hidden_volatility(model, data)
    summary, given = joint_summary(data, settings.lag), dict(settings.start)
    unread = (f"noise_{name}" for name in model.variables if name not in data.variables)
    fixed = dict.fromkeys(unread if "noise" in model.additions else (), 0.0) | dict(settings.fixed)
    space = Predictive(model, summary, fixed, predictions_for(model, summary, fixed)).space
    held = space.holding(given | fixed)
    if not held.free.any():
        return space, np.array([held.fixed[name] for name in model.parameters])
    if space.hides or np.isfinite(summary.sample.x + summary.sample.y).all(axis=0).sum() < 20:
        glimpse = Filter(model, data, 20, _GLIMPSE, pace=3 / summary.mean_step)
        guesses = by_evolution(held, glimpse)
    else:
        guesses = from_moves(held)
    starts = [start for guess in guesses for start in with_additions(space, guess, given)]
    space.guess = starts[0]
    calm = needs.without_branching(model, held.fixed, starts[0])
    rough = Predictive(model, summary, calm, predictions_for(model, summary, calm, ROUGH))
    fits = []
    for start in starts:
        with suppress(np.linalg.LinAlgError):
            fits.append(solved(rough, start, 20, 0.3, wild=True)[1])
    fits = [fit for fit in fits if np.isfinite(fit.value)]
    if not fits:
        raise InputError(
            "The model's formulas are undefined, or give some variable no noise at all, on the "
            "data for every starting value tried. Check the formulas and any fixed or starting "
            "values."
        )
    return space, min(fits, key=lambda fit: fit.value).theta
