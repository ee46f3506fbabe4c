"""Student's allowance for errors that are themselves uncertain."""

import numpy as np
from scipy.special import ndtr, stdtrit

from koopcore.estimation.search.model_space import ModelSpace
from koopcore.models.compiled import constants

_FEWEST = 4.0
# Half the kurtosis of a squared normal variate. So many values give an error that rests on their
# fourth powers one degree of freedom.
VALUES_PER_DEGREE = 7.5


def degrees_of_freedom(space: ModelSpace, theta: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Infinite, except for the scales of a model with few jumps or few spells to learn from.

    Every scale's error then rests on the additions' sizes and times. One that is known to within
    a share s of itself is as good as a variance from 2 / s² values (Satterthwaite, 1946).
    """
    added = space.among([name for names in space.model.added.values() for name in names])
    shares = (errors / theta)[added & space.logarithmic & (errors > 0)]
    freedom = max(2 / shares.max() ** 2, _FEWEST) if shares.size else np.inf
    return np.minimum(np.where(space.scales, freedom, np.inf), _of_jumps(space, theta))


def _of_jumps(space: ModelSpace, theta: np.ndarray) -> np.ndarray | float:
    """The errors of the jumps' law rest on fourth powers, of which a few large jumps make most."""
    state_space, summary = space.state_space, space.summary
    if not (jumps := state_space.jumps):
        return np.inf
    count = constants(state_space, [jumps.rate], theta)[0] * summary.count * summary.mean_step
    names = {str(name) for term in (*jumps.means, *jumps.sds) for name in term.free_symbols}
    return np.where(space.among(names), max(count / VALUES_PER_DEGREE, _FEWEST), np.inf)


def student_quantiles(freedom: np.ndarray, z: float) -> np.ndarray:
    """With the same tail beyond them as a normal has beyond z."""
    return np.where(np.isinf(freedom), z, -stdtrit(freedom, ndtr(-z)))
