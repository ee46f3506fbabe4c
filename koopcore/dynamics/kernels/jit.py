"""How a kernel is compiled: once, into a cache on disk, and free of the interpreter's lock."""

import logging
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

from koopcore.dynamics.program import Op

Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives inf or NaN, as in NumPy. No kernel allocates, so none needs numba's
# runtime, whose reference counts would cost as much as the arithmetic.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_VERSION = zlib.crc32(_SOURCES + repr(list(Op)).encode())


def inner(function: Function) -> Function:
    """For a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def kernel(function: Function) -> Function:
    """Cached beside this file or, if that folder is read-only, in the user's own cache."""
    # numba notices a change to a kernel's own file, but not to the files of those that it calls.
    function.__qualname__ += f"_{_VERSION:08x}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder can be written to.
        return numba.njit(**_OPTIONS)(function)


@cache
def _explain_the_wait() -> None:
    logging.getLogger("koopcore").warning(
        "koopcore is compiling its numerical kernels. That takes some seconds, and is done once."
    )


class _Announcer(event.Listener):
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith(__package__):
            _explain_the_wait()

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
