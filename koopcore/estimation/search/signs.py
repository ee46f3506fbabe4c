"""Signs that a formula cannot see, as K's in x² / (K² + x²), or both in a·tanh(x / w)."""

import numpy as np

from koopcore.estimation.search.model_space import ModelSpace


def positive_signs(space: ModelSpace, theta: np.ndarray) -> np.ndarray:
    """±1 for each parameter: the same model, with fewer negative values inside its functions."""
    signs, linear = np.ones(len(theta)), space.among(space.model.linear_parameters)
    added = space.among([name for names in space.model.added.values() for name in names])
    # The fields are all that is compared, so a sign that a reading or a start has must stay.
    terms = space.model.terms
    elsewhere = (*terms.observations, *(start for _, start in terms.initial))
    added |= [any(each.has(symbol) for each in elsewhere) for symbol in terms.parameters]
    movable = space.free & ~added & (space.low < -theta) & (-theta < space.high)
    for k in np.flatnonzero(movable & ~linear & (theta < 0)):
        now = theta * signs
        if now[k] > 0:
            continue
        # Alone, with every negative value, or with one partner.
        alone, negative = np.arange(len(theta)) == k, movable & (now < 0)
        partners = np.eye(len(theta), dtype=bool)[negative | movable & linear]
        flips = np.where([alone, negative, *(partners | alone)], -1, 1)
        fields = space.coefficients(np.vstack([now, now * flips]))
        same = np.abs(fields[:, 1:] - fields[:, :1]) <= 1e-12 * np.abs(fields[:, :1])
        if (twins := same.all(axis=(0, 2))).any():
            signs *= flips[twins.argmax()]
    return signs
