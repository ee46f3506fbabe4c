"""Setting up an operator fit by simulation, from the reference fit of the same model."""

import numpy as np

from koopcore.data.dataset import Dataset
from koopcore.estimation.estimate import Estimate, Settings
from koopcore.estimation.simulated import RecordCopies, ShortPaths, SimulatedSpace
from koopcore.likelihood.filter import Filter
from koopcore.likelihood.readings import Readings
from koopcore.likelihood.smoother import smooth
from koopcore.models.compiled import confined
from koopcore.operators.delays import state_of
from koopcore.operators.joint import joint_summary
from koopcore.operators.pairs import excerpt

_MOST_ORIGINS, _LONGEST_RECORD = 8000, 10_000


def simulated_space(data: Dataset, reference: Estimate, settings: Settings) -> SimulatedSpace:
    model = reference.space.model
    state = joint_summary(state_of(data, settings.delays, settings.lag), settings.lag)
    shared = model, state, settings.delays, reference.theta
    if model.terms.is_measured:
        record = state_of(data.head(_LONGEST_RECORD))
        return SimulatedSpace(reference.space, RecordCopies(*shared, record))
    seen = tuple(map(model.variables.index, data.seen_as(model.variables)))
    paths = ShortPaths(*shared, seen, _origins(data, reference))
    return SimulatedSpace(reference.space, paths)


def _origins(data: Dataset, reference: Estimate) -> np.ndarray:
    """The declared variables (d, n) along the record, with what is hidden or noisy smoothed."""
    space, theta = reference.space, reference.theta
    model = space.model
    some = excerpt(data.only(*data.seen_as(model.readable)), _MOST_ORIGINS)
    states = some.columns_for(model.variables)
    if space.state_space.hides or np.isnan(states).any():
        filter_ = Filter(space.state_space, Readings.in_turn(some, space.state_space)).suited(theta)
        states = smooth(filter_, theta).state.reshape(len(some), -1)
    return confined(states.T, model.domains)
