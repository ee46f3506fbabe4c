"""Student's allowance for errors that are themselves uncertain."""

import numpy as np
from scipy.special import ndtr, stdtrit

from koopcore.estimation.search.model_space import ModelSpace

_FEWEST = 4.0


def degrees_of_freedom(space: ModelSpace, theta: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Infinite, except for the scales of a model with few jumps or few spells to learn from.

    Every scale's error then rests on the additions' sizes and times. One that is known to within
    a share s of itself is as good as a variance from 2 / s² values (Satterthwaite, 1946).
    """
    added = space.among([name for names in space.model.added.values() for name in names])
    shares = (errors / theta)[added & space.logarithmic & (errors > 0)]
    freedom = max(2 / shares.max() ** 2, _FEWEST) if shares.size else np.inf
    return np.where(space.scales, freedom, np.inf)


def student_quantiles(freedom: np.ndarray, z: float) -> np.ndarray:
    """With the same tail beyond them as a normal has beyond z."""
    return np.where(np.isinf(freedom), z, -stdtrit(freedom, ndtr(-z)))
