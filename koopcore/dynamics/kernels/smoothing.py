"""The smoother's passes back from the end of a record. A row whose kind is −1 starts a series."""

import numpy as np

from koopcore.dynamics.kernels.jit import kernel


@kernel
def smooth_states(
    gains: np.ndarray, kinds: np.ndarray, means: np.ndarray, covariances: np.ndarray
) -> None:
    """Rauch, Tung and Striebel's pass, in place.

    Given the state x at row r + 1, the state at row r has the mean `means[r]` + `gains[r]` x and
    the covariance `covariances[r]`. At the end of a series they are the filter's own.
    """
    size = means.shape[1]
    for row in range(len(means) - 2, -1, -1):
        if kinds[row + 1] < 0:
            continue
        gain, later = gains[row], covariances[row + 1]
        for i in range(size):
            for k in range(size):
                means[row, i] += gain[i, k] * means[row + 1, k]
                for a in range(size):
                    for b in range(size):
                        covariances[row, i, k] += gain[i, a] * later[a, b] * gain[k, b]


@kernel
def smooth_branches(
    ends: np.ndarray, hops: np.ndarray, kinds: np.ndarray, weights: np.ndarray, work: np.ndarray
) -> None:
    """Kim's (1994) pass, in place: `weights` (rows, branches), given the readings up to each row,
    become those given all. `ends` and `hops` are as in `Mixing`, and `work` is (3, components)."""
    filtered, ratios, future = work[0], work[1], work[2]
    components = len(filtered)
    for row in range(len(weights) - 2, -1, -1):
        if kinds[row + 1] < 0:
            continue
        chances = hops[kinds[row + 1]]
        for k in range(components):
            filtered[k] = ratios[k] = future[k] = 0.0
        for b in range(len(ends)):
            filtered[ends[b]] += weights[row, b]
            ratios[b % components] += weights[row + 1, b]
        for k in range(components):
            predicted = 0.0
            for i in range(components):
                predicted += filtered[i] * chances[i, k]
            for i in range(components):
                future[i] += chances[i, k] * ratios[k] / predicted
        for b in range(len(ends)):
            weights[row, b] *= future[ends[b]]
