"""Setting parameters by hand, and holding some of them fixed."""

from contextlib import suppress
from functools import partial

import streamlit as st

from koopcore.analysis.landscape import compare_matrices
from koopcore.errors import InputError
from koopcore.notation import number
from pages.compute.scene import Scene
from pages.controls.number_box import parameter_box
from pages.layout import show
from pages.state import meaning, session
from pages.state.options import reset


def values(scene: Scene) -> dict[str, float] | None:
    """Every parameter as set by hand, or None while the panel is off."""
    options, model = scene.options, scene.model
    if not (options.hand or options.fixed or options.start):
        return None
    return _estimates(scene) | meaning.own(model, options.hand | options.fixed)


def _estimates(scene: Scene) -> dict[str, float]:
    """Those of the first fit that has them all, as far as they are known."""
    params = dict(scene.model.example)
    with suppress(InputError):
        whole = scene.operator_is_whole and not (scene.no_operator or scene.delays)
        results = [scene.operator] if whole else scene.results_so_far.values()
        for result in results:
            params |= result.params
    return {name: float(f"{value:.6g}") for name, value in params.items()}


def panel(scene: Scene) -> None:
    options, chosen = scene.options, values(scene)
    estimates = _estimates(scene)

    def switch(on: bool) -> None:
        reset(options, "hand", "fixed", "start")
        options.hand = estimates if on else {}

    session.bound(
        st.toggle,
        "by_hand",
        bool(chosen),
        switch,
        "Set or fix parameters by hand",
        help="Try values of your own, hold some fixed, or start the optimiser from them.",
    )
    if not chosen:
        return

    def move(name: str, value: float) -> None:
        options.hand = options.hand | {name: value}
        if name in options.fixed:
            options.fixed = options.fixed | {name: value}

    def fix(name: str, on: bool) -> None:
        others = {other: value for other, value in options.fixed.items() if other != name}
        options.hand, options.fixed = chosen, others | ({name: chosen[name]} if on else {})

    with st.container(horizontal=True, border=True, vertical_alignment="center"):
        for name, value in chosen.items():
            with st.container(width=150):
                parameter_box(scene.model, name, value, "hand", partial(move, name))
                label = f"Fix {show.plain(scene.model.labels[name].symbol)}"
                session.bound(
                    st.checkbox,
                    f"fix-{name}",
                    name in options.fixed,
                    partial(fix, name),
                    label,
                    help="Hold it at this value, and fit the others.",
                )
        with st.container(width=260), suppress(InputError):
            here = compare_matrices(scene.operator, chosen).objective
            least = scene.operator.objective
            st.metric(
                "Objective at these values",
                number(here),
                help="The mismatch of the two Koopman matrices. The dashed pink curves are yours.",
            )
            st.caption(f"The fit reaches {number(least)}.")
        st.button(
            "Fit",
            type="primary",
            help="Start the optimiser from these values. Landscape shows the path that it takes.",
            on_click=lambda: session.change(start=chosen, hand={}),
        )
