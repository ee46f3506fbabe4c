"""The controls that drive every page."""

from contextlib import suppress

import streamlit as st

from koopcore.data.timeline import step_text
from koopcore.errors import InputError
from koopcore.estimation.methods import REFERENCES
from koopcore.estimation.objectives import OBJECTIVES
from koopcore.models.catalogue import MODELS
from koopcore.models.formula import FUNCTIONS, MAX_LENGTH
from koopcore.operators.basis import BASES
from pages.controls import saving
from pages.controls import source as source_controls
from pages.state import meaning, session
from pages.state.options import BY_HAND, CUSTOM, Options, reset
from pages.state.presets import PRESETS

_TRUNCATIONS = {
    "project": "Project the difference",
    "both": "Truncate both matrices",
    "data": "Truncate the data's only",
}


def draw(options: Options) -> None:
    _start_from()
    _model(options)
    source_controls.chooser(options)
    _basis(options)
    # Folded controls are left out, or the browser would redraw them with every slider move.
    with (more := st.expander("More options", key="more", on_change="rerun")):
        if more.open:
            _rarer(options)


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
                for title, texts in PRESETS.items():
                    st.button(
                        title,
                        on_click=session.adopt,
                        args=(texts, "preset"),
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


def _choose_model(name: str) -> None:
    options = session.options()
    last = MODELS.get(options.model)
    if name == CUSTOM and last:  # Start from the equation on screen, ready to edit.
        session.change(drift=last.drift, diffusion=last.diffusion, domain="")
        options.positive = tuple(p for p, (low, _) in last.bounds.items() if low == 0)
        if not options.generator:
            options.truth = dict(last.example) | options.truth
            options.dt = options.dt or step_text(last.example_dt, "")
            options.scheme = "auto"
    elif not options.generator:
        reset(options, "truth", "dt", "x0", "scheme", "noise")
    reset(options, *BY_HAND)
    options.model = name


def _model(options: Options) -> None:
    titles = {name: model.title for name, model in MODELS.items()} | {CUSTOM: "Type your own…"}
    about = MODELS[options.model].about if options.model in MODELS else "dX = a(x) dt + b(x) dW"
    session.control(
        st.selectbox, "model", "Model", format_func=titles.get, on_change=_choose_model, help=about
    )
    if options.model != CUSTOM:
        return
    syntax = (
        "A formula in x. Every other name is a parameter. Use `+ - * / ^`, brackets, and "
        f"{', '.join(FUNCTIONS)}."
    )
    session.control(st.text_input, "drift", "Drift a(x)", max_chars=MAX_LENGTH, help=syntax)
    session.control(st.text_input, "diffusion", "Diffusion b(x)", max_chars=MAX_LENGTH, help=syntax)
    meant = "Where x and the parameters may lie."
    with st.popover("Domain and bounds", width="stretch", help=meant), suppress(InputError):
        session.control(
            st.text_input,
            "domain",
            "Domain of x",
            placeholder="Automatic",
            max_chars=60,
            help="The lowest and highest value, such as `0, inf`.",
        )
        names = meaning.typed_model(options.drift, options.diffusion).parameters
        session.control(
            st.multiselect,
            "positive",
            "Parameters that are positive",
            options=names,
            help="These are kept above zero.",
        )


def _basis(options: Options) -> None:
    session.control(
        st.selectbox,
        "basis",
        "Basis family",
        format_func=lambda b: BASES[b].title,
        help="The kind of functions on which the operator becomes a matrix. Basis draws them.",
    )
    session.control(
        st.slider,
        "n",
        "Basis functions N",
        min_value=BASES[options.basis].smallest,
        max_value=options.largest,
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
    session.control(
        st.selectbox,
        "method",
        "Objective",
        format_func=lambda name: OBJECTIVES[name].title,
        help="How the model's Koopman matrix is compared with the data's. Frobenius is the "
        "paper's Algorithm 1, and constrained EDMD is usually the most precise.",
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
    session.control(
        st.selectbox,
        "largest",
        "Largest N",
        on_change=lambda end: session.change(largest=end, n=min(options.n, end)),
        help="Where the N slider, and the charts against N, end.",
    )
