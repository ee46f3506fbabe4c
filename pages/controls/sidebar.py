"""The controls that drive every page."""

from contextlib import suppress

import streamlit as st

from koopcore.errors import InputError
from koopcore.estimation.objectives import OBJECTIVES
from koopcore.fitting.methods import REFERENCES
from koopcore.models.catalogue import CATALOGUE
from koopcore.operators.basis import BASES
from koopcore.operators.delays import MAX_DELAYS
from pages.compute.scene import Scene
from pages.controls import derived, saving
from pages.controls import model as model_controls
from pages.controls import source as source_controls
from pages.state import session
from pages.state.options import Options
from pages.state.presets import PAGE_FOR, PRESETS

_TRUNCATIONS = {
    "project": "Project the difference",
    "both": "Truncate both matrices",
    "data": "Truncate the data's only",
}


def draw(scene: Scene) -> None:
    options = scene.options
    _start_from()
    model_controls.chooser(options)
    source_controls.chooser(options)
    _basis(options)
    called_for = False
    with suppress(InputError):
        if called_for := _calls_for_delays(scene):
            _delays(scene)
    # Folded controls are left out, or the browser would redraw them with every slider move.
    with (more := st.expander("More options", key="more", on_change="rerun")):
        if more.open:
            _rarer(options)
            with suppress(InputError):
                if not called_for:
                    _delays(scene)


def _open_preset(title: str) -> None:
    session.adopt(PRESETS[title], "preset")
    st.session_state["wanted_route"] = PAGE_FOR.get(title)


def _start_from() -> None:
    with st.container(horizontal=True, wrap=False):
        # A new key closes it once something has been opened.
        key = f"open-{st.session_state.get('adopted', 0)}"
        menu = st.popover(
            "Open",
            icon=":material/folder_open:",
            width="stretch",
            key=key,
            on_change="rerun",
            help="Presets, or a result that you saved.",
        )
        if menu.open:
            with menu:
                for title in PRESETS:
                    st.button(
                        title,
                        on_click=_open_preset,
                        args=(title,),
                        width="stretch",
                        help="Replace every setting with this set-up.",
                    )
                saving.loader()
        st.button(
            "Reset",
            icon=":material/restart_alt:",
            on_click=session.adopt,
            args=({}, ""),
            help="Go back to the opening example.",
        )


def _basis(options: Options) -> None:
    session.control(
        st.selectbox,
        "basis",
        "Basis family",
        format_func=lambda b: BASES[b].title,
        on_change=lambda family: session.change(basis=family, centres=""),
        help="The kind of functions on which the operator becomes a matrix. Basis draws them.",
    )
    _sliders(options)
    session.control(
        st.selectbox,
        "method",
        "Objective",
        format_func=lambda name: OBJECTIVES[name].title,
        help="How the model's Koopman matrix is compared with the data's. Frobenius is the "
        "paper's Algorithm 1, and constrained EDMD is usually the most precise.",
    )


def _sliders(options: Options) -> None:
    session.control(
        st.slider,
        "n",
        "Basis functions N",
        min_value=BASES[options.basis].smallest,
        max_value=options.largest,
        on_change=lambda n: session.change(n=n, centres=""),
        help="The operators become N × N matrices. More functions see more detail, and more noise.",
    )
    has_modes = OBJECTIVES[options.method].uses_modes
    drawn_for = options.n

    def keep(j: int) -> None:
        # While N moves quickly, the browser sends the J of a slider that has since been replaced.
        if options.n == drawn_for:
            options.j = j if j < drawn_for else None

    session.bound(
        st.slider,
        "j",
        options.j or options.n,
        keep,
        "Modes kept J",
        min_value=1,
        max_value=max(options.n, 2),
        disabled=options.n == 1 or not has_modes,
        help="Match only the J slowest eigenfunctions. At its top, J follows N."
        if has_modes
        else "The moment objectives have no modes to drop.",
    )


def _calls_for_delays(scene: Scene) -> bool:
    """Whether something is hidden: by the model's account, or by the memory in its residuals."""
    if scene.options.delays is not None or scene.usual_delays:
        return True
    if not scene.model.is_simple:
        return scene.model.state_space().hides
    return any(warning.code == "autocorrelated" for warning in scene.fit("quasi").warnings)


def _delays(scene: Scene) -> None:
    usual = scene.usual_delays
    session.bound(
        st.slider,
        "delays",
        scene.delays,
        lambda delays: session.change(delays=None if delays == usual else delays),
        "Delays",
        min_value=0,
        max_value=MAX_DELAYS,
        help="Earlier readings that join the state, to show what one reading leaves out: a "
        "velocity, noise, a hidden force. With any, the model's matrix is simulated.",
    )


def debias_switch(key: str) -> None:
    session.bound(
        st.toggle,
        key,
        session.options().debias,
        lambda on: session.change(debias=on),
        "Correct the bias",
        help="A short record makes reversion look too fast. This lowers the rate of a linear "
        "drift by that much, in every fit.",
    )


def _rarer(options: Options) -> None:
    debias_switch("debias")
    session.control(
        st.selectbox,
        "reference",
        "Reference fit",
        format_func=lambda name: REFERENCES[name].title,
        help="The method to compare with. Quasi-likelihood is about as accurate as likelihood.",
    )
    session.control(
        st.selectbox,
        "truncation",
        "Truncation",
        format_func=_TRUNCATIONS.get,
        help="How modes are dropped when J < N. Only the first is free of bias.",
    )
    session.control(
        st.number_input,
        "lag",
        "Lag (steps)",
        help="Pair each value with the one this many steps later.",
    )
    session.control(
        st.selectbox,
        "bootstrap",
        "Operator fit's error bars",
        format_func=lambda count: f"Bootstrap, {count} refits" if count else "Sandwich formula",
        help="The formula is instant. A bootstrap refits data that is simulated from the fit.",
    )
    if not derived.is_on_fit(options):
        derived.box(CATALOGUE[options.model])
    if options.model in CATALOGUE:
        model_controls.angles(options)
    session.control(
        st.selectbox,
        "largest",
        "Largest N",
        on_change=lambda end: session.change(largest=end, n=min(options.n, end)),
        help="Where the N slider, and the charts against N, end.",
    )
