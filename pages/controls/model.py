"""The sidebar's choice of model: from the catalogue or typed, and what it also allows for."""

from contextlib import suppress
from itertools import combinations

import streamlit as st

from koopcore.data.timeline import step_text
from koopcore.errors import InputError
from koopcore.models.additions import ADDITIONS
from koopcore.models.catalogue import CATALOGUE, SYSTEMS
from koopcore.models.description import declaration
from koopcore.models.formula import FUNCTIONS, MAX_LENGTH, parse
from koopcore.models.model import Model
from koopcore.notation import symbol
from pages.controls import entries, measurement
from pages.layout import show
from pages.state import meaning, models, presets, session
from pages.state.options import (
    BASIS,
    BY_HAND,
    CUSTOM,
    MEASUREMENT,
    SCENARIO_SETTINGS,
    SYSTEM,
    Options,
    reset,
)

TITLES = {name: model.title for name, model in CATALOGUE.items()} | {
    name: f"{model.title} ({', '.join(model.variables)})" for name, model in SYSTEMS.items()
}
_TYPED = {CUSTOM: "Type your own…", SYSTEM: "Type a system…"}
_SIMULATION = ("truth", "dt", "x0", "origin", "drives", "scheme", "noise")
_SYNTAX = (
    "`t` is the time, and every other name is a parameter. Use `+ - * / ^`, brackets, and "
    f"{', '.join(FUNCTIONS)}."
)
_DOMAIN = "The lowest and highest value, such as `0, inf`."
_ANGLE = "If it is an angle, the range in which it wraps, such as `-pi, pi` or `0, 360`."


def chooser(options: Options) -> None:
    known = CATALOGUE.get(options.model)
    session.control(
        st.selectbox,
        "model",
        "Model",
        format_func=(TITLES | _TYPED).get,
        on_change=_choose,
        help=known.about if known else "dX = a(x) dt + b(x) dW",
    )
    if options.model == CUSTOM:
        _one_variable(options)
    elif options.model == SYSTEM:
        editor = show.folded("Equations", "equations", "Edit the system.", width="stretch")
        if editor.open:
            with editor, st.container(width=640), show.guarded():
                _system(options)
    additions(
        "additions",
        "Also allow for",
        "What real records hold, beyond the plain equation. The reference fit allows for each.",
        "Also allow for…",
    )
    of_additions(options.additions)


def _choose(name: str) -> None:
    options = session.options()
    was_system, last = models.is_system(options), CATALOGUE.get(options.model)
    put_aside = st.session_state.setdefault("typed_aside", {})
    if options.model in _TYPED:
        put_aside[options.model] = {each: getattr(options, each) for each in _own_settings(options)}
    reset(options, *BY_HAND, *SCENARIO_SETTINGS, *MEASUREMENT, "derived")
    options.model = name
    st.session_state["equations"] = name == SYSTEM
    kept = put_aside.get(name, {})
    measured = any(kept.get(each) for each in MEASUREMENT)
    fresh = name in _TYPED and not (measured or models.has_own_formulas(options, name))
    if fresh and last and was_system == (name == SYSTEM):
        _copy(last, options)  # Start from the equation on screen, ready to edit.
        return
    if not options.generator:
        reset(options, *_SIMULATION)
        follow_length(options, last, CATALOGUE.get(name))
    if fresh and name == SYSTEM and not options.variables:
        _copy(SYSTEMS["oscillator"], options)
    if was_system or models.is_system(options):
        reset(options, "hidden", "wraps")
        if not options.auto_basis:
            reset(options, *BASIS, "largest", "method")
            session.change(**presets.BASIS_FOR.get(name, {}))
    session.change(**{each: kept[each] for each in _own_settings(options) if each in kept})


def follow_length(options: Options, last: Model | None, chosen: Model | None) -> None:
    """An epidemic or a dose runs its course, so a model may bring a length of its own."""
    if chosen and chosen.example_steps:
        options.steps = chosen.example_steps
    elif last and last.example_steps:
        reset(options, "steps", "paths")


def _own_settings(options: Options) -> tuple[str, ...]:
    """What belongs to a typed model beside its formulas, and another model would overwrite."""
    names = ("positive", "wraps", "derived", *MEASUREMENT)
    return names if options.generator else (*names, *_SIMULATION)


def _copy(model: Model, options: Options) -> None:
    settings = models.settings_of(declaration(model), typed=True)
    # Domains are left to follow the formulas as those are edited.
    skipped = ("wraps", "additions", "period", "count", "varying", "domain", "domains")
    session.change(**{name: value for name, value in settings.items() if name not in skipped})
    if not options.generator:
        options.truth = dict(model.example) | options.truth
        options.dt = options.dt or step_text(model.example_dt, "")
        options.scheme = "auto"
        options.drives = {k: str(v) for k, v in model.example_inputs.items()} | options.drives
        if model.is_system and not model.initial:
            options.origin = meaning.origin_of(model, options.origin)


def _one_variable(options: Options) -> None:
    meant = f"A formula in x. {_SYNTAX}"
    for role, label in (("drift", "Drift a(x)"), ("diffusion", "Diffusion b(x)")):
        session.control(st.text_input, role, label, max_chars=MAX_LENGTH, help=meant)
        try:
            parse(getattr(options, role), role)
        except InputError as error:  # On a phone, the sidebar hides the page and its errors.
            st.markdown(f":red[:small[{show.advice(error)}]]")
    meant = "Where x lies, what drives it, how it is read, and where it starts."
    editor = show.folded("Domain, inputs, readings", "details", meant, width="stretch")
    if not editor.open:
        return
    with editor, st.container(width=420), show.guarded():
        _measurement(options)
        session.control(
            st.text_input,
            "domain",
            "Domain of x",
            placeholder="Automatic",
            max_chars=60,
            help=_DOMAIN,
        )
        angles(options)
        _positive(options)
        models.model_of(options)  # Any error shows here too, since the editor covers the page.


def _system(options: Options) -> None:
    session.control(
        st.text_input,
        "variables",
        "Variables",
        placeholder="Such as x, v",
        max_chars=200,
        help="Two to six names, parted by commas. Data matches them to columns.",
    )
    names = models.variables_of(options)
    for name in names:
        drift, diffusion, domain, angle = st.columns([5, 3, 2.3, 2.3])
        shown = show.plain(name)
        meant = f"A formula in the variables. {_SYNTAX}"
        entries.text_box(drift.text_input, "drifts", name, f"Drift of {shown}", "", meant)
        entries.text_box(
            diffusion.text_input, "diffusions", name, "Diffusion", "", f"{meant} It may be 0."
        )
        entries.text_box(domain.text_input, "domains", name, "Domain", "Automatic", _DOMAIN)
        entries.text_box(angle.text_input, "wraps", name, "Angle", "No", _ANGLE)
    with st.container(horizontal=True):
        for pair in combinations(names, 2):
            entries.text_box(
                st.container(width=195).text_input,
                "correlations",
                models.pair_key(options, pair),
                show.plain(f"Correlation of {', '.join(pair)}"),
                "0",
                "Of their noises: a number between −1 and 1, or a parameter such as `rho`.",
            )
    _positive(options)
    _measurement(options)
    models.model_of(options)  # Any error shows here too, since the editor covers the page.


def _measurement(options: Options) -> None:
    in_use = any(getattr(options, name) for name in MEASUREMENT)
    with st.expander("Inputs, readings and start", expanded=in_use):
        measurement.editor(options)


def angles(options: Options) -> None:
    for name in models.variables_of(options):
        label = f"Range of {show.plain(name)} as an angle"
        entries.text_box(st.text_input, "wraps", name, label, "Not an angle", _ANGLE)


def _positive(options: Options) -> None:
    with suppress(InputError):
        session.control(
            st.multiselect,
            "positive",
            "Parameters that are positive",
            options=models.plain_model(options).parameters,
            help="These are kept above zero.",
        )


def additions(setting: str, label: str, meant: str, placeholder: str) -> None:
    """Until something is chosen, the sidebar's style shows its label inside it, to save a line."""
    about = (f"- **{kind.title}.** {kind.about}" for kind in ADDITIONS.values())
    session.control(
        st.multiselect,
        setting,
        label,
        options=list(ADDITIONS),
        format_func=lambda name: ADDITIONS[name].title,
        placeholder=placeholder,
        select_all=False,
        wrap=True,
        help="\n".join([meant, *about]),
    )


def of_additions(chosen: tuple[str, ...]) -> None:
    """The options of these additions, if they have any."""
    if "blur" in chosen:
        session.control(
            st.number_input,
            "exposure",
            "Share of each step that is averaged",
            step=0.1,
            format="%g",
            help="1 for a monthly mean. For a camera, its exposure over the time between frames.",
        )
    if "season" in chosen:
        period, harmonics = st.columns(2)
        session.control(
            period.text_input,
            "period",
            "Period",
            placeholder="A year, or 1",
            max_chars=40,
            help="Of the season, in the data's unit of time. Unless given, a year for dates.",
        )
        session.control(
            harmonics.number_input, "harmonics", "Harmonics", help="More allow a sharper cycle."
        )
    if "regimes" in chosen:
        count, varying = st.columns([1, 2])
        session.control(count.selectbox, "count", "Regimes", help="How many sets of parameters.")
        with suppress(InputError):
            session.control(
                varying.multiselect,
                "varying",
                "Differing in",
                options=models.plain_model(session.options()).ongoing_parameters,
                format_func=symbol,
                placeholder="Everything",
                select_all=False,
                help="The parameters that have a value for each regime. The others are shared.",
            )
