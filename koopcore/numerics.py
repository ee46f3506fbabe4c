"""The conditions that every numerical routine runs under, and the matrix exponential."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import expm
from threadpoolctl import ThreadpoolController

_COMPLEX_STEP = 1e-40
_NEGLIGIBLE = 1e-30
_LARGEST_EXPONENT = 1e12

_lock = threading.Lock()
_users = 0
_original: list[int] = []


@cache
def _pools() -> list[Any]:
    """The BLAS libraries whose threads the whole process shares, as in NumPy's wheels."""
    libraries = ThreadpoolController().select(internal_api="openblas").lib_controllers
    return [library for library in libraries if library.threading_layer != "openmp"]


def _set_threads(counts: list[int]) -> None:
    for pool, count in zip(_pools(), counts, strict=True):
        pool.set_num_threads(count)
        # From 3.8, threadpoolctl obeys only the thread that last set a limit, until it lets go.
        getattr(pool, "clear_controlling_thread", int)()


@contextmanager
def small_matrices() -> Iterator[None]:
    """Use one BLAS thread, and let overflow show as inf or NaN for the caller to judge.

    Threads slow matrices of this size many times over. The limit is process-wide, so the last
    thread to leave restores it.
    """
    global _users
    with _lock:
        if _users == 0:
            _original[:] = [pool.num_threads for pool in _pools()]
            _set_threads([1] * len(_original))
        _users += 1
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _set_threads(_original)


def exponential(matrices: np.ndarray) -> np.ndarray:
    """exp of a stack of matrices; NaN for any that is not finite or absurdly large."""
    usable = np.abs(matrices).max(axis=(-2, -1), keepdims=True) < _LARGEST_EXPONENT
    if usable.all():
        return expm(matrices)
    return np.where(usable, expm(np.where(usable, matrices, 0)), np.nan)


def exponential_with_derivatives(stack: np.ndarray) -> np.ndarray:
    """Map [Z, dZ_1, ..., dZ_r] to [exp Z, d exp Z_1, ..., d exp Z_r], by the complex step."""
    if len(stack) == 1:
        return exponential(stack)
    moved = stack[0] + 1j * _COMPLEX_STEP * stack[1:]
    # SciPy has a short cut for triangular matrices, which loses the step. No matrix here takes it.
    moved[..., 0, -1] += _NEGLIGIBLE
    moved[..., -1, 0] += _NEGLIGIBLE
    moved = exponential(moved)
    return np.concatenate([moved[:1].real, moved.imag / _COMPLEX_STEP])


def ranks(values: np.ndarray) -> np.ndarray:
    """The place of each value, from 0, were they sorted along the last axis."""
    places = np.empty(values.shape, int)
    np.put_along_axis(places, np.argsort(values), np.arange(values.shape[-1]), -1)
    return places
