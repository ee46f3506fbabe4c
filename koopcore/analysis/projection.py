"""The two sides of every question about slow dynamics: the data on a basis, and the model on it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.data.remarks import Remarks
from koopcore.data.timeline import Timeline
from koopcore.dynamics.replicas import simulate_like
from koopcore.errors import InputError
from koopcore.estimation.estimate import Settings
from koopcore.estimation.mismatch import generator
from koopcore.fitting.fit import fit
from koopcore.fitting.methods import settings_on
from koopcore.fitting.result import FitResult, mismatch_of, workings
from koopcore.models.parameter import REAL_LINE
from koopcore.operators.basis import BasisChoice
from koopcore.operators.blocks import block_sums
from koopcore.operators.delays import state_of, summary_of
from koopcore.operators.matrices import Operators, operators_of

# Values simulated for the model's side, in at most so many copies of a short record.
_SIMULATED, _MOST_COPIES = 100_000, 64


@dataclass(frozen=True)
class Projection:
    """The data's `state`, with the operators of its pairs `lag` apart. `j` modes are kept, or all.

    `domains` are those on which its bases are laid out.
    """

    state: Dataset
    lag: int
    delays: int
    choice: BasisChoice
    j: int | None = None
    domains: tuple[tuple[float, float], ...] = ()

    @property
    def summary(self) -> Any:
        return summary_of(self.state, self.lag)

    @property
    def operators(self) -> Operators:
        domains = self.domains or (REAL_LINE,) * len(self.state.columns)
        return operators_of(self.summary, self.choice, domains)

    @property
    def kept(self) -> int:
        operators = self.operators
        return operators.modes.kept(self.j) if self.j else operators.rank


def projection_of(result: FitResult) -> Projection:
    """An operator fit's own. A reference fit has one if its model is beyond the simple ones."""
    settings, model = result._shown_on or result._settings, result.model
    if not settings.method.kind:
        if model.is_simple:
            mismatch_of(result)  # It says which method to use instead.
        settings = _basis_settings(result)
    state = state_of(result.data, settings.delays, settings.lag)
    by_generator = result._settings.method.kind and not settings.delays
    j = settings.j if settings.method.kind and settings.method.kind.uses_modes else None
    domains = model.domains if by_generator else ()
    return Projection(state, settings.lag, settings.delays, settings.basis, j, domains)


def _basis_settings(result: FitResult, **options: Any) -> Settings:
    seen = result.data.seen_as(result.model.readable)
    options = {"lag": result._settings.lag} | options
    return settings_on(seen, result.model, "constrained", **options)


def shown_on(reference: FitResult, **options: Any) -> FitResult:
    """A reference fit, to be shown on the basis that these options of `fit` describe."""
    return replace(reference, _shown_on=_basis_settings(reference, **options))


def whole_fit(result: FitResult) -> FitResult:
    """The result itself, or the reference fit if it has ignored some of the model's additions."""
    if result._asked == result.model:
        return result
    given = result._asked_settings
    return fit(result.data, result._asked, start=dict(given.start), fixed=dict(given.fixed))


def generator_of(result: FitResult) -> np.ndarray | None:
    """L M⁻¹ at the estimate, or None if the model's side has to be simulated."""
    settings = result._settings
    if not settings.method.kind or settings.delays or result._asked != result.model:
        return None
    objective = mismatch_of(result)
    return generator(objective.space, objective.operators, workings(result).theta)[0]


def simulated_state(result: FitResult) -> Dataset:
    """The state of seeded records like the data, from the fit that has the whole model."""
    whole, projection = whole_fit(result), projection_of(result)
    shelf = result.data.memo.shelf("simulated readings", 2)
    readings = shelf.get((whole.model, *whole.theta), lambda: _simulated(whole))
    return state_of(readings, projection.delays, projection.lag)


def simulated_matrix(result: FitResult, lag: int) -> np.ndarray:
    """What Â would be at this lag if the model were true."""
    return block_sums(simulated_state(result), lag, projection_of(result).operators, 1).edmd()[0]


def _simulated(result: FitResult) -> Dataset:
    like, copies = result.data.head(_SIMULATED), []
    count = min(-(-_SIMULATED // len(like)), _MOST_COPIES)
    for seed in np.random.SeedSequence(0, spawn_key=(3,)).spawn(count):
        with suppress(InputError):
            copies.append(simulate_like(like, result.model, result.theta, seed).values)
    if len(copies) < count / 2:
        raise InputError(
            "Paths simulated from the fit run away, so the model has no slow modes to show. "
            "Choose a model whose drift pulls the state back."
        )
    starts = np.add.outer(len(like) * np.arange(len(copies)), like.offsets[:-1]).ravel()
    line = Timeline(
        np.concatenate(copies),
        np.append(starts, len(like) * len(copies)),
        like.dt,
        like.time_unit,
        np.tile(like.clock(), len(copies)) if like.uneven else None,
        uneven=like.uneven,
    )
    return Dataset.from_timeline(line, Remarks(), columns=like.columns)
