"""The basis follows the data and the model, until the visitor sets it.

The choice is written into the settings, so the sliders show it and a link keeps it for good.
"""

from contextlib import suppress
from functools import partial

import streamlit as st

from koopcore.errors import InputError
from koopcore.fitting.fit import fit
from koopcore.models.model import Model
from koopcore.operators.basis import BASES
from pages.compute import jobs, sources
from pages.compute.scene import Scene
from pages.state import meaning, session
from pages.state.options import Options


def follow(scene: Scene) -> None:
    options = scene.options
    if not options.auto_basis:
        return
    with suppress(InputError):  # The page says what is wrong, and the choice waits.
        if scene.no_operator:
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


def _choose(scene: Scene, model: Model) -> None:
    options, data = scene.options, scene.data
    arguments = meaning.common_arguments(options)
    arguments |= {name: meaning.own(model, arguments[name]) for name in ("fixed", "start")}
    arguments.update(basis="auto", truncation=options.truncation)
    task = partial(fit, data, model, options.method, **arguments)
    key = (data, model, options.method, repr(arguments))
    used = jobs.run("Choosing a basis", key, lambda report: task(progress=report)).options
    session.change(**{name: used[name] for name in session.basis()})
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
