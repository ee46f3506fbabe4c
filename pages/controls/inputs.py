"""Which column holds each input, and which other columns could be inputs."""

from contextlib import suppress
from functools import partial

import streamlit as st

from koopcore.analysis.checks import check_inputs
from koopcore.cautions import Remedy
from koopcore.data.inputs import INTERPOLATIONS
from koopcore.errors import InputError
from koopcore.fitting.fit import fit
from koopcore.io.columns.inputs import named_inputs
from koopcore.notation import listing
from pages.compute import sources
from pages.compute.scene import Scene, key_of
from pages.controls import columns as column_controls
from pages.controls import entries
from pages.layout import remedy_buttons, show
from pages.state import meaning, models, session
from pages.state.options import CUSTOM, SYSTEM, Options
from pages.state.roles import with_role

_BETWEEN_ROWS = {"linear": "Linear", "hold": "Held"}
_MOST_OFFERED = 3


def matching(options: Options, columns: list[str]) -> None:
    """Each box shows the input's namesake until something is chosen."""
    for name, kind in models.inputs_of(options).items():
        chosen, usual = options.input_columns.get(name), sources.input_namesakes(options).get(name)
        with st.container(horizontal=True, vertical_alignment="bottom"):
            session.bound(
                st.selectbox,
                f"input-{name}",
                chosen,
                partial(entries.store, "input_columns", name),
                f"Column for the input {show.plain(with_role(options.model, name))}",
                options=list(dict.fromkeys([*columns, *filter(None, [chosen])])),
                index=None,
                accept_new_options=True,
                placeholder=f"Auto: {usual}" if usual else "Choose one, or type a number",
                help="A column of the file. For an input that never changes, type its value.",
            )
            interpolation(name, kind)


def interpolation(name: str, kind: str) -> None:
    session.bound(
        st.segmented_control,
        f"between-{name}",
        kind,
        partial(entries.store, "inputs", name),
        f"{show.plain(name)} between rows",
        options=INTERPOLATIONS,
        format_func=_BETWEEN_ROWS.get,
        required=True,
        help="Between rows. Linear suits what changes smoothly, such as the weather. Held keeps "
        "each row's value until the next, as a switch or a daily total does.",
    )


def questions(options: Options, on_data_page: bool) -> None:
    """What must be settled about a file's inputs, above whichever page is open."""
    if options.source == "simulate":
        return
    with suppress(InputError):  # The page says what is wrong.
        if not sources.inputs_lacking(options):
            _offer_namesakes(options)
        elif not on_data_page:
            with st.container(border=True):
                st.markdown("**Which columns does this model read, and which drive it?**")
                columns = sources.table(options).columns
                column_controls.values(options, columns)
                matching(options, columns)


def _offer_namesakes(options: Options) -> None:
    if options.model not in (CUSTOM, SYSTEM):
        return
    names = [
        name
        for name in models.plain_model(options).parameters
        if _as_parameter(name) not in options.confirmed and name not in options.fixed
    ]
    table, choices = sources.table(options), sources.reading_arguments(options)
    key = sources.key_of(options)[0], *names
    if not (named := session.held("namesakes", key, lambda: named_inputs(table, names, choices))):
        return
    several, said = len(named) > 1, listing(named)
    words = f"{said} {'are columns' if several else 'is a column'} of the data."
    with st.container(horizontal=True, vertical_alignment="center", key="namesakes"):
        st.warning(
            f"**{show.plain(words)}** For now, the fit estimates {'them' if several else 'it'}.",
            icon=show.WARNING,
        )
        kinds = dict.fromkeys(named, "linear")
        use = Remedy(f"Use {said} as {'inputs' if several else 'an input'}", {"inputs": kinds})
        remedy_buttons.offer(use, "Drive the model by the measured values.")
        keep = Remedy("No, estimate", {"confirmed": list(map(_as_parameter, named))})
        remedy_buttons.offer(keep, "The names match only by chance.", icon=":material/close:")


def _as_parameter(name: str) -> str:
    return meaning.digest_of(f"{name} is a parameter")


def other_columns(scene: Scene) -> None:
    """Whether the residuals follow a column of the file that the model leaves out."""
    options, result = scene.options, scene.reference
    if options.source == "simulate" or not (others := sources.other_columns(options)):
        return
    with show.explained():
        widened = sources.with_other_columns(options, others)
        arguments = meaning.common_arguments(options)
        arguments["start"] = {k: v for k, v in result.params.items() if k not in arguments["fixed"]}
        links = scene.view(
            "Trying the file's other columns",
            (key_of(result), *others.items()),
            lambda _: check_inputs(fit(widened(), scene.model, **arguments, check=False)),
        )
        links = [link for link in links if link.name in others]
        followed = [link for link in links if link.doubtful][:_MOST_OFFERED]
        said = listing(
            f"{others[link.name][:40]} (correlation {link.correlation:+.2f})"
            for link in followed or links[:_MOST_OFFERED]
        )
        if not followed:
            st.caption(show.plain(f"The residuals follow no other column beyond chance: {said}."))
            return
        with st.container(horizontal=True, vertical_alignment="center", key="followed"):
            st.warning(show.plain(f"The residuals follow {said}."), icon=show.WARNING)
            for link in followed:
                column = others[link.name]
                settings = {"input": link.name, "input_columns": {link.name: column}}
                meant = "Add a term in it to the drift. Do so only if it drives the series."
                remedy_buttons.offer(Remedy(f"Use {column[:40]} as an input", settings), meant)
