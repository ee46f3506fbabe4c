"""Discover: which is the simplest model that this data supports?"""

from functools import partial

import streamlit as st

import koopcore as kc
import pages  # noqa: F401
from koopcore.data.sampling import parse_step
from koopcore.export.discovery import candidate_table
from koopcore.models.additions import ADDITIONS
from koopcore.models.typed import interval
from koopcore.notation import number
from koopcore.plots import discovery as plots
from koopcore.plots import path
from koopcore.selection.discovery.candidate import CHECKS, Candidate
from koopcore.selection.discovery.result import OPTIMISTIC, Discovery
from pages.compute import jobs
from pages.controls import shell
from pages.layout import show
from pages.state import remedies, session

scene = shell.current_scene()
options, data = scene.options, scene.data
system = len(data.variables) > 1
possible = list(ADDITIONS)
SHOWN_ROWS = 8


def limits() -> None:
    session.control(
        st.text_input,
        "terms",
        "Terms of the drift",
        placeholder="1, x, x^3, sin(x)",
        help="Your own library, between commas. Left empty: powers, and sines for an angle.",
    )
    session.control(
        st.pills,
        "tried",
        "Additions to try",
        options=possible,
        selection_mode="multi",
        help="Each is tried only if the residuals call for it.",
    )
    session.control(
        st.text_input,
        "cycle",
        "Period of a season",
        placeholder="A year, for dates",
        help="In the data's time unit. No season is tried unless its period is known.",
    )
    session.control(
        st.number_input,
        "seconds",
        "Time limit, in seconds",
        placeholder="18 for each 10,000 values",
        step=10,
        help="Of processor time. The verdict says if the search met it.",
    )


def search(request: dict) -> Discovery:
    so_far = st.empty()

    def draw(entry: Candidate) -> None:
        with so_far.container():
            st.caption("The best so far. Moving any control stops the search.")
            st.latex(show.equation(entry.model, entry.params))

    task = partial(kc.discover, data, **request, watch=jobs.publish)
    key = (data, repr(request))
    found = jobs.run("Searching", key, lambda report: task(progress=report), draw=draw)
    so_far.empty()
    return found


def chosen_row(found: Discovery) -> Candidate:
    rows = [k for k, entry in enumerate(found.candidates) if entry.fitted]
    row = st.selectbox(
        "Model shown",
        rows,
        format_func=lambda k: f"Row {k + 1}" + ": the best" * (k == 0),
        help="The row of the table below that is shown, and that can be used.",
        width=170,
    )
    entry = found.candidates[row]
    st.button(
        "Use this model",
        icon=":material/check:",
        help="Fit it on every other page. It can be undone.",
        on_click=remedies.adopt,
        args=("Use this model", remedies.for_model(options, entry.model, entry.params)),
    )
    return entry


def results(found: Discovery, entry: Candidate) -> None:
    best = entry is found.candidates[0]
    numbers = (found.best.params, found.best.stderr) if best else (entry.params,)
    equation, words = st.columns([3, 2], vertical_alignment="center")
    equation.latex(show.equation(entry.model, *numbers))
    with words:
        if not best:
            st.info(
                "This is a runner-up, as the search fitted it. Use it to get its intervals and "
                "checks: the charts below are for the first row."
            )
        elif found.passes:
            st.success(show.plain(found.verdict()), icon=":material/check_circle:")
        else:
            st.warning(show.plain(found.verdict()), icon=show.WARNING)
    if best:
        show.estimates_line(entry.model.title, found.best)
    else:
        show.values_line(
            entry.model.title, entry.model, {k: number(v) for k, v in entry.params.items()}
        )
    first, *others = st.columns(4)
    with first:
        show.chart(plots.scores(found), "Each model's score against its number of terms")
    for column, check in zip(others, CHECKS, strict=True):
        with column, show.guarded():
            show.chart(plots.before_and_after(found, check), f"The {check} before and after")
    st.caption(
        f"{OPTIMISTIC} A score is the log-likelihood of {found.pairs:,} steps, less a price for "
        "each part. A stable model that passes the checks comes before one that does not."
    )
    table = candidate_table(found)
    show.table(table[:SHOWN_ROWS], "The best models, with their scores and checks")
    if len(table) > SHOWN_ROWS:
        with st.expander(f"The other {len(table) - SHOWN_ROWS} tried"):
            show.table(table[SHOWN_ROWS:], "The other models that were tried")


show.heading(
    "Which is the simplest model that this data supports?",
    "One press searches for the drift's terms, the form of the noise, and any additions.",
)
bar = st.container(horizontal=True, vertical_alignment="bottom")
with bar:
    pressed = st.button(
        "Discover", type="primary", icon=":material/search:", help="It takes a few seconds or more."
    )
    with st.popover("Limit the search", help="Your own terms, which additions, and for how long."):
        limits()
tried = [name for name in possible if name in options.tried]
asked = {
    "terms": options.terms.strip() or None,
    "additions": None if tried == possible else tried,
    "period": parse_step(options.cycle) if options.cycle else None,
    "seconds": options.seconds,
    "wrap": {
        name: interval(text, f"range of the angle {name}")
        for name, text in options.wraps.items()
        if text.strip() and name in (data.variables or ("x",))
    },
}
# Kept with the data and not with the model, which "Use this model" changes.
kept = data.memo.shelf("discoveries", 4)
if pressed or repr(asked) in kept:
    discovery = kept.get(repr(asked), lambda: search(asked))
    with bar:
        candidate = chosen_row(discovery)
    results(discovery, candidate)
else:
    show.chart(path(data, height=380), "The data to be searched")
