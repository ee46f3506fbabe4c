"""The questions about change, and about each series, that the settings ask."""

from typing import Any

import streamlit as st

from koopcore.errors import InputError
from koopcore.export.change import ChangeAsked, model_for
from koopcore.fitting.breaks import Break, find_break
from koopcore.fitting.each import EachFit, fit_each
from koopcore.fitting.rolling import Rolling, rolling, usual_window
from pages.compute.scene import Scene
from pages.state import caps, meaning


def _own_values(scene: Scene) -> dict[str, Any]:
    arguments, model = scene.arguments(scene.options.reference), model_for("rolling", scene.model)
    return arguments | {name: meaning.own(model, arguments[name]) for name in ("fixed", "start")}


def _rolling_arguments(scene: Scene) -> dict[str, Any]:
    basis = meaning.basis_arguments(scene.options)
    window = scene.options.window or usual_window(scene.data)
    for_timescale = {name: basis[name] for name in basis.keys() - {"j", "truncation"}}
    return {"window": window} | _own_values(scene) | dict(sorted(for_timescale.items()))


def _break_arguments(scene: Scene) -> dict[str, Any]:
    return {name: _own_values(scene)[name] for name in ("start", "fixed")}


def windows(scene: Scene) -> Rolling:
    scene.require_domain()
    data, model, arguments = (
        scene.data,
        model_for("rolling", scene.model),
        _rolling_arguments(scene),
    )
    return scene.view(
        "Fitting each window",
        repr(arguments),
        lambda report: rolling(data, model, **arguments, progress=report),
    )


def one_break(scene: Scene) -> Break:
    scene.require_domain()
    data, model, arguments = (
        scene.data,
        model_for("find_break", scene.model),
        _break_arguments(scene),
    )
    # Kept apart, so that a sweep of the window's slider does not push it out.
    kept = data.memo.shelf("breaks", 4)
    return kept.get(
        (model, repr(arguments)),
        lambda: scene.view(
            "Looking for a break",
            repr(arguments),
            lambda report: find_break(data, model, **arguments, progress=report),
        ),
    )


def each_series(scene: Scene) -> EachFit:
    data, model, arguments = scene.data, scene.model, scene.arguments(scene.options.reference)
    if len(data.labels) > caps.PATHS:
        raise InputError(
            f"The data has {len(data.labels):,} series, and the dashboard fits {caps.PATHS:,} at "
            "most. Choose fewer, or use the library."
        )
    return scene.view(
        "Fitting each series",
        repr(arguments),
        lambda report: fit_each(data, model, **arguments, progress=report),
    )


def asked(scene: Scene) -> ChangeAsked:
    """For whoever has been looking at them."""
    options, calls = scene.options, {}
    if options.window or st.session_state.get("route") == "change":
        calls["rolling"] = _rolling_arguments(scene)
    if options.find_break:
        calls["find_break"] = _break_arguments(scene)
    if options.fit_view == "each" and 1 < len(scene.data.labels) <= caps.PATHS:
        calls["fit_each"] = scene.arguments(options.reference)
    return calls
