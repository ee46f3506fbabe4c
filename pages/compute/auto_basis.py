"""The basis follows the data and the model, until the visitor sets it.

The choice is written into the settings, so the sliders show it and a link keeps it for good.
"""

from contextlib import suppress
from functools import partial
from typing import Any

import streamlit as st

from koopcore.errors import InputError
from koopcore.fitting.fit import fit
from koopcore.fitting.methods import usual_n
from koopcore.models.model import Model
from koopcore.operators.basis import BASES
from pages.compute import jobs, sources
from pages.compute.scene import Scene
from pages.state import meaning, session
from pages.state.options import BASIS, DEFAULTS, Options


def follow(scene: Scene) -> None:
    options = scene.options
    with suppress(InputError):  # The page says what is wrong, and the choice waits.
        _follow_delays(scene)
        if not options.auto_basis or scene.no_operator:
            return
        # Without the additions, whose fit may be slow.
        problem = (scene.model.without(), sources.key_of(options))
        # A link or a saved result brings its choice with it.
        chosen_for, chosen = st.session_state.setdefault("basis_for", (problem, session.basis()))
        if chosen != session.basis():
            options.auto_basis = False
        elif chosen_for != problem:
            _choose(scene, problem[0])
            st.session_state["basis_for"] = (problem, session.basis())


def _follow_delays(scene: Scene) -> None:
    """Delays add variables to the state, so each number of them has a basis of its own.

    A new one starts from the usual basis, since each fit that a search would try is slow.
    """
    options, model = scene.options, scene.model
    now = model.variables, scene.delays
    before, kept = st.session_state.get("bases_by_state", (None, {}))
    st.session_state["bases_by_state"] = now, kept
    basis = {name: getattr(options, name) for name in BASIS}
    if before and before != now:
        kept[before] = basis
        if before[0] == now[0] and now in kept:
            session.change(**kept[now])
        else:
            session.change(**(_usual(scene) if scene.delays else {"centres": ""}))
    elif (
        not before
        and options.delays is None
        and scene.delays
        and basis == {name: getattr(DEFAULTS, name) for name in BASIS}
    ):
        session.change(**_usual(scene))
    if options.auto_basis and scene.delays:
        session.change(**_usual(scene))
    meaning.settle(options)


def _usual(scene: Scene) -> dict[str, Any]:
    model = scene.model
    n = usual_n(len(set(scene.data.seen_as(model.readable)) & {*model.readable}), scene.delays)
    usual = {"basis": "fourier" if any(model.wraps) else "hermite", "n": n}
    return {name: getattr(DEFAULTS, name) for name in BASIS} | usual


def _choose(scene: Scene, model: Model) -> None:
    options, data = scene.options, scene.data
    arguments = meaning.common_arguments(options)
    arguments |= {name: meaning.own(model, arguments[name]) for name in ("fixed", "start")}
    arguments.update(basis="auto", delays=0, truncation=options.truncation)
    task = partial(fit, data, model, options.method, **arguments)
    key = (data, model, options.method, repr(arguments))
    used = jobs.run("Choosing a basis", key, lambda report: task(progress=report)).options
    session.change(**{name: used.get(name, "") for name in session.basis()})
    meaning.settle(options)


def account(options: Options) -> str:
    """What must be said of an automatic basis, or nothing."""
    if not options.auto_basis:
        return ""
    return (
        f"The basis ({BASES[options.basis].title}, N = {options.n}, J = {options.j or options.n}) "
        "was chosen automatically to agree with the reference fit, so their agreement is no "
        "evidence."
    )
