"""A warning's remedy as a change of settings, which can be taken back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import streamlit as st

from koopcore.cautions import Remedy
from koopcore.fitting.methods import REFERENCES
from koopcore.models.description import declaration
from koopcore.models.model import Model
from koopcore.models.typed import interval_text
from pages.state import meaning, models, session
from pages.state.options import BASIS, BY_HAND, DEFAULTS, Options, decode


@dataclass(frozen=True)
class Applied:
    label: str
    before: dict[str, Any]
    after: dict[str, Any]


def changes(options: Options, remedy: Remedy) -> dict[str, Any]:
    """The settings that `remedy` would change: none if it is in force, or cannot be had here."""
    wanted: dict[str, Any] = {}
    if remedy.settings.get("model", options.model).partition("+")[0] != options.model:
        wanted = {name: getattr(DEFAULTS, name) for name in BY_HAND} | models.same_data(options)
    for name, value in remedy.settings.items():
        wanted |= _as_settings(name, value, options, wanted)
    read, refused = decode(wanted)
    values = {name: getattr(read, name) for name in wanted if name not in refused}
    if refused or meaning.drop_conflicts(replace(options, **values)):
        return {}
    return {name: value for name, value in values.items() if value != getattr(options, name)}


def _as_settings(name: str, value: Any, options: Options, wanted: dict[str, Any]) -> dict[str, Any]:
    """Most arguments of `fit` and `prepare` are settings of the same name. Collections add up."""
    if name == "window":
        return dict(zip(("first", "last"), value or (None, None), strict=True))
    if name == "model":
        plain, *additions = value.split("+")
        return {"model": plain, "additions": additions}
    if name == "additions":
        return {name: value}
    if name == "wrap":
        circles = value if isinstance(value, Mapping) else {models.variables_of(options)[0]: value}
        return {"wraps": options.wraps | {k: interval_text(ends) for k, ends in circles.items()}}
    if name == "basis" and value == "auto":
        return {"auto_basis": True}
    if name == "method" and value in REFERENCES:
        return {"reference": value}
    current = wanted.get(name, getattr(options, name, None))
    if isinstance(current, Mapping):
        return {name: {**current, **value}}
    if isinstance(current, tuple):
        return {name: (*current, *([value] if isinstance(value, str) else value))}
    return {name: value}


def for_model(options: Options, model: Model, start: Mapping[str, float]) -> dict[str, Any]:
    """The settings that fit `model` to the data in use."""
    wanted = {name: getattr(Options(), name) for name in BY_HAND} | {"start": dict(start)}
    return wanted | models.same_data(options) | models.settings_of(declaration(model))


def apply(remedy: Remedy) -> None:
    adopt(remedy.label, changes(session.options(), remedy))


def adopt(label: str, after: dict[str, Any]) -> None:
    options = session.options()
    if not after:
        return
    touched = [*after, *(BASIS if after.keys() & set(BASIS) else ())]
    before = {name: getattr(options, name) for name in touched}
    st.session_state["applied"] = [*applied(), Applied(label, before, after)]
    _set(after)


def applied() -> list[Applied]:
    """Oldest first. One whose settings have all been changed again has nothing left to undo."""
    now = vars(session.options())
    return [
        each
        for each in st.session_state.get("applied", [])
        if any(now[name] == value for name, value in each.after.items())
    ]


def undo(which: Applied) -> None:
    st.session_state["applied"] = [each for each in st.session_state["applied"] if each != which]
    _set(which.before)


def _set(values: Mapping[str, Any]) -> None:
    session.change(**values)
    if values.get("auto_basis"):
        session.ask_for_basis()
