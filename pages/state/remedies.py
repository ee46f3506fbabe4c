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
from pages.state import inputs, meaning, models, session
from pages.state.options import BASIS, BY_HAND, DEFAULTS, Options, decode


@dataclass(frozen=True)
class Applied:
    """The settings that a remedy touched, as they were `before` and `after` it."""

    label: str
    before: dict[str, Any]
    after: dict[str, Any]

    def undone(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """`settings` without this remedy. A collection keeps whatever else has been put in it."""
        result = dict(settings)
        for name in self.before.keys() & settings.keys():
            result[name] = _reverted(settings[name], self.before[name], self.after.get(name))
        return result

    def shows_in(self, settings: Mapping[str, Any]) -> bool:
        undone = self.undone(settings)
        return any(
            undone[name] != settings[name] and (settings[name] == value or _is_collection(value))
            for name, value in self.after.items()
        )

    def overwrites(self, earlier: "Applied") -> bool:
        shared = self.before.keys() & earlier.before.keys()
        return not all(_is_collection(self.before[name]) for name in shared)


def _is_collection(value: Any) -> bool:
    return isinstance(value, tuple | dict)


def _reverted(now: Any, before: Any, after: Any) -> Any:
    if now == after or not _is_collection(after):
        return before
    if isinstance(now, tuple):
        return tuple(_reverted(*map(dict.fromkeys, (now, before, after))))
    kept = dict(now.items() - (after.items() - before.items()))
    return dict(before.items() - after.items()) | {key: now[key] for key in now if key in kept}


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
    if name == "input":
        return inputs.with_input(options, value)
    if name == "wrap":
        circles = value if isinstance(value, Mapping) else {models.variables_of(options)[0]: value}
        return {"wraps": options.wraps | {k: interval_text(ends) for k, ends in circles.items()}}
    if name == "basis" and value == "auto":
        return {"auto_basis": True}
    if name in ("basis", "n"):  # Centres that were placed by hand would overrule either.
        return {name: value, "centres": ""}
    if name == "method" and value in REFERENCES:
        return {"reference": value}
    current = wanted.get(name, getattr(options, name, None))
    if isinstance(current, Mapping):
        # One that brings nothing new names what is to remain, as when a parameter is freed.
        remainder = value.items() <= current.items()
        return {name: dict(value) if remainder else {**current, **value}}
    if isinstance(current, tuple):
        return {name: (*current, *([value] if isinstance(value, str) else value))}
    return {name: value}


def for_model(
    options: Options,
    model: Model,
    start: Mapping[str, float],
    fixed: Mapping[str, float] | None = None,
) -> dict[str, Any]:
    """The settings that fit `model` to the data in use."""
    wanted = {name: getattr(Options(), name) for name in BY_HAND} | {
        "start": dict(start),
        "fixed": dict(fixed or {}),
    }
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
    """Oldest first. One whose settings were all changed again by hand has nothing left to undo."""
    settings, alive = vars(session.options()), []
    for each in reversed(st.session_state.get("applied", [])):
        if each.shows_in(settings):
            alive.append(each)
            settings = each.undone(settings)
    return alive[::-1]


def undo(which: Applied) -> None:
    """Later remedies stay, but for those that overwrote its settings, and so were built on it."""
    while which in (history := applied()):
        at = history.index(which)
        earlier, later = history[:at], history[at + 1 :]
        if overwriting := [each for each in later if each.overwrites(which)]:
            undo(overwriting[-1])
            continue
        st.session_state["applied"] = earlier + [
            Applied(each.label, which.undone(each.before), which.undone(each.after))
            for each in later
        ]
        _set(which.undone({name: getattr(session.options(), name) for name in which.before}))
        return


def _set(values: Mapping[str, Any]) -> None:
    session.change(**values)
    if values.get("auto_basis"):
        session.ask_for_basis()
