"""All that the budget needs from parts of Streamlit that are not promised to keep their names."""

import logging
import threading
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from typing import Any, ParamSpec, TypeVar

import streamlit as st

P = ParamSpec("P")
T = TypeVar("T")

# Set for good once any of them has failed. The pages then do without the budget.
missing = threading.Event()


def _optional(function: Callable[P, T]) -> Callable[P, T | None]:
    @wraps(function)
    def attempt(*args: P.args, **kwargs: P.kwargs) -> T | None:
        try:
            return function(*args, **kwargs)
        except Exception as error:
            if not missing.is_set():
                missing.set()
                logging.getLogger("koopcore").warning(
                    "Visitors' seats and memory are not limited, because Streamlit %s has changed "
                    "(%r). Upgrade koopcore, or install an earlier Streamlit.",
                    st.__version__,
                    error,
                )
            return None

    return attempt


def _context() -> Any:
    return import_module("streamlit.runtime.scriptrunner").get_script_run_ctx()


@_optional
def this_session() -> tuple[str, Any]:
    """Its id, and its state in a form that other threads can read."""
    context = _context()
    return context.session_id, context.session_state


@_optional
def values_in(state: Any) -> list[Any]:
    return list(state.filtered_state.values())


@_optional
def is_connected(session_id: str) -> bool:
    """Always, where pages run without a server."""
    runtime = import_module("streamlit.runtime")
    return not runtime.exists() or bool(runtime.get_instance().is_active_session(session_id))


@_optional
def resume_seconds() -> float:
    """How long Streamlit keeps a session for a dropped connection."""
    return st.get_option("server.disconnectedSessionTTL")


@_optional
def close(session_id: str) -> None:
    import_module("streamlit.runtime").get_instance().clear_user_info_for_session(session_id)


@_optional
def forget(upload: Any) -> None:
    """Streamlit would keep every file that a visitor sends until they leave."""
    context = _context()
    context.uploaded_file_mgr.remove_file(context.session_id, upload.file_id)
