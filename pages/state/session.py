"""One visitor's settings: kept across pages, tied to widgets, and mirrored in the address bar."""

import threading
import time
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeVar

import streamlit as st

from koopcore.fitting.result import FORMAT_VERSION
from koopcore.notation import listing
from pages.state.meaning import drop_conflicts
from pages.state.options import BASIS, DEFAULTS, SPECS, Options, decode, encode

T = TypeVar("T")

_VERSION = "v"
_ADDRESS_LAG = 1.5


def options() -> Options:
    return st.session_state.setdefault("options", Options())


@st.cache_resource(scope="session", on_release=threading.Event.set, show_spinner=False)
def departure() -> threading.Event:
    """Set when this visitor's connection closes. One who comes back is given a new event."""
    return threading.Event()


def change(**values: Any) -> None:
    vars(options()).update(values)


def basis() -> dict[str, Any]:
    return {name: getattr(options(), name) for name in BASIS if name != "auto_basis"}


def ask_for_basis() -> None:
    """Have a basis chosen before the next page is drawn."""
    change(auto_basis=True)
    st.session_state["basis_for"] = (None, basis())


def adopt(texts: Mapping[str, Any], origin: str) -> None:
    """Replace every setting. Those that make no sense fall back, with a notice."""
    adopted, refused = decode(texts)
    refused += drop_conflicts(adopted)
    if adopted != options():
        for stale in ("basis_for", "bases_by_state", "applied", "typed_aside"):
            st.session_state.pop(stale, None)
        st.session_state.get("put_aside", {}).pop("example", None)
    st.session_state["options"] = adopted
    st.session_state["adopted"] = st.session_state.get("adopted", 0) + 1
    st.session_state.pop("wanted_source", None)
    if refused:
        names = listing(name[:20] for name in refused[:8])
        notify(f"The {origin} has no usable value for {names}, so a default is used instead.")


def notify(text: str) -> None:
    """Leave a notice for the top of the next page that is drawn."""
    st.session_state.setdefault("notices", []).append(text)


def link(chosen: Options) -> dict[str, str]:
    return {_VERSION: str(FORMAT_VERSION)} | encode(chosen)


def read_link(route: str) -> None:
    """On arrival at a page, or on Back and Forward. Otherwise the address may only be lagging."""
    arrived = st.session_state.get("route") != route
    st.session_state["route"] = route
    texts = st.query_params.to_dict()
    written, when = st.session_state.get("link", (None, 0))
    travelled = texts != written == link(options()) and time.monotonic() > when + _ADDRESS_LAG
    if texts and (arrived or travelled):
        if texts.pop(_VERSION, str(FORMAT_VERSION)) != str(FORMAT_VERSION):
            notify("The link is from another version of koopcore, so its view may differ here.")
        adopt(texts, "link")
        st.session_state["link"] = (link(options()), 0)


def write_link() -> None:
    texts = link(options())
    if texts != st.query_params.to_dict():
        st.query_params.from_dict(texts)
        st.session_state["link"] = (texts, time.monotonic())


def bound(
    widget: Callable[..., Any],
    key: str,
    value: Any,
    on_change: Callable[[Any], None],
    /,
    *args: Any,
    **kwargs: Any,
) -> None:
    """Draw a widget that shows `value`, and hands its changes to `on_change`.

    A number box that is emptied hands over None or, if `required`, shows its old value again.
    """
    required = False
    if widget.__name__ == "number_input":
        required = kwargs.pop("required", False)  # Streamlit's own would mark the label.
        kwargs["value"] = None  # Otherwise Streamlit fills an emptied box with its least value.
    # Streamlit takes a widget with other limits for a new one, and would start it at its default.
    shapes = st.session_state.setdefault("shapes", {})
    shape = args, [kwargs.get(name) for name in ("min_value", "max_value", "step", "options")]
    if key not in st.session_state or st.session_state[key] != value or shapes.get(key) != shape:
        st.session_state[key], shapes[key] = value, shape

    def changed() -> None:
        if key in st.session_state and not (required and st.session_state[key] is None):
            on_change(st.session_state[key])

    widget(*args, key=key, on_change=changed, **kwargs)


def control(
    widget: Callable[..., Any], name: str, label: str, usual: Any = None, **kwargs: Any
) -> Any:
    """Draw the widget of one setting, with its choices or limits, and return the setting."""
    spec, value = SPECS[name], getattr(options(), name)
    if widget.__name__ == "number_input":
        kwargs["required"] = getattr(DEFAULTS, name) is not None
    if "limits" in spec and "options" not in kwargs:
        kwargs = dict(zip(("min_value", "max_value"), spec["limits"], strict=True)) | kwargs
    elif spec.get("choices") and not isinstance(value, bool):
        kwargs.setdefault("options", spec["choices"])
    if "options" in kwargs and not isinstance(value, tuple) and value not in kwargs["options"]:
        value = usual or kwargs["options"][0]

    def store(new: Any) -> None:
        change(**{name: tuple(new) if isinstance(new, list) else new})

    shown = [v for v in value if v in kwargs["options"]] if isinstance(value, tuple) else value
    bound(widget, name, shown, kwargs.pop("on_change", store), label, **kwargs)
    return shown


def stops(
    key: Hashable,
    value: float,
    usual: Iterable[float],
    around: Callable[[float], Iterable[float]] = lambda _: (),
) -> list[float]:
    """The choices of a slider or menu: the `usual` ones, and those `around` any other value.

    A value that was set elsewhere stays among them once it is left, so that it can be had again.
    """
    others = st.session_state.setdefault("stops", {})
    choices = {*usual, *others.get(key, ())}
    if value not in choices:
        others[key] = {value, *around(value)}
        choices = {*usual, *others[key]}
    return sorted(choices)


def held(slot: str, key: Hashable, compute: Callable[[], T]) -> T:
    """Keep one result per slot for this visitor alone."""
    slots = st.session_state.setdefault("held", {})
    if slot not in slots or slots[slot][0] != key:
        release(slot)
        slots[slot] = (key, compute())
    return slots[slot][1]


def release(slot: str) -> None:
    st.session_state.get("held", {}).pop(slot, None)
