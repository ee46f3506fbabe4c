import threading

import numpy as np
import pytest
from scipy.linalg import expm_frechet
from threadpoolctl import threadpool_info

from koopcore.numerics import exponential_with_derivatives, small_matrices

MATRICES = {
    "upper": [[-9, 8], [0, -9]],
    "lower": [[-9, 0, 0], [8, -9, 0], [1, 2, -30]],
    "diagonal": [[-9, 0], [0, -2]],
    "nilpotent": [[0, 50], [0, 0]],
    "zero": [[0, 0], [0, 0]],
    "scalar": [[-3]],
    "full": [[-9, 8], [1, -2]],
}


@pytest.mark.parametrize("name", MATRICES)
def test_derivatives_of_the_exponential_along_every_entry(name):
    matrix = np.array(MATRICES[name], float)
    for direction in np.eye(matrix.size).reshape(-1, *matrix.shape):
        found = exponential_with_derivatives(np.array([matrix, direction]))
        np.testing.assert_allclose(found, expm_frechet(matrix, direction), rtol=1e-9, atol=1e-15)


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def test_the_blas_limit_is_restored_by_a_thread_that_did_not_set_it():
    before, seen = blas_threads(), []
    entered, released = threading.Event(), threading.Event()

    def outlast():
        with small_matrices():
            entered.set()
            released.wait(30)
            seen.extend(blas_threads())

    other = threading.Thread(target=outlast)
    with small_matrices():
        other.start()
        entered.wait(30)
    released.set()
    other.join()
    assert (set(seen), blas_threads()) == ({1}, before)
