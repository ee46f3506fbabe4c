"""How a kernel is compiled: once, into a cache on disk, and free of the interpreter's lock."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from koopcore.dynamics.program import Op
from koopcore.parallel import explain

Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives inf or NaN, as in NumPy. No kernel allocates, so none needs numba's
# runtime, whose reference counts would cost as much as the arithmetic.
_OPTIONS: dict[str, Any] = {
    "no_cfunc_wrapper": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": False,
}
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_VERSION = f"_{zlib.crc32(_SOURCES + repr(list(Op)).encode()):08x}"


def inner(function: Function) -> Function:
    """For a function that only kernels call."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Cached beside this file or, if that folder is read-only, in the user's own cache."""
    # numba notices a change to a kernel's own file, but not to the files of those that it calls.
    function.__qualname__ += _VERSION
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # No folder can be written to.
        return cast(Function, numba.njit(**_OPTIONS)(function))


class _Announcer(event.Listener):
    """numba calls this when it finds no kernel in its cache."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__qualname__.endswith(_VERSION):
            explain("Compiling koopcore's numerical code. That is done once, in under a minute.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
