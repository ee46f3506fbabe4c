"""Discover: which is the simplest model that this data supports?"""

import threading
import uuid
import weakref
from dataclasses import dataclass, field
from functools import partial

import streamlit as st

import koopcore as kc
import pages  # noqa: F401
from koopcore.data.dataset import Dataset
from koopcore.data.sampling import parse_step
from koopcore.errors import InputError
from koopcore.export.discovery import candidate_table
from koopcore.models.additions import ADDITIONS
from koopcore.models.typed import interval
from koopcore.notation import number
from koopcore.parallel import SHARED_POOL, Progress
from koopcore.plots import discovery as plots
from koopcore.plots import path
from koopcore.selection.discovery.candidate import Candidate
from koopcore.selection.discovery.result import OPTIMISTIC, Discovery
from pages.compute import jobs
from pages.controls import shell
from pages.layout import show
from pages.state import remedies, session
from pages.state.options import DEFAULTS

scene = shell.current_scene()
options, data = scene.options, scene.data
system = len(data.variables) > 1
possible = list(ADDITIONS)
tried = [
    name
    for name in possible
    if (options.tried == DEFAULTS.tried or name in options.tried) and name not in options.untried
]
SHOWN_ROWS = 8
PLOTTED = ("memory", "tails", "clustering")


@dataclass
class Turn:
    """One run of the search, which goes on from the result kept under the `earlier` key if any."""

    data: weakref.ref[Dataset]
    asked: str
    wanted: bool
    earlier: str | None = None
    stop: threading.Event = field(default_factory=threading.Event)
    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def key(self) -> str:
        """A whole first run is the same for every visitor, and is shared."""
        return self.name if self.earlier or self.stop.is_set() else self.asked


def limits() -> None:
    session.control(
        st.text_input,
        "terms",
        "Terms of the drift",
        placeholder="1, x, x^3, sin(x)",
        help="Your own library, between commas. Left empty: powers, and sines for an angle.",
    )
    session.bound(
        st.pills,
        "tried",
        tried,
        lambda chosen: session.change(
            tried=DEFAULTS.tried, untried=tuple(name for name in possible if name not in chosen)
        ),
        "Additions to try",
        options=possible,
        selection_mode="multi",
        help="Those that the residuals call for are tried first.",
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
        placeholder="None",
        step=10,
        help="Left empty, the search does a set amount of work, and ends the same on any machine.",
    )


def search(request: dict, turn: Turn) -> Discovery:
    so_far = st.empty()
    with stop_slot:
        st.button(
            "Stop", "stop-search", "End the search, and keep the best so far.", turn.stop.set,
            icon=":material/stop:", disabled=turn.stop.is_set(),
        )  # fmt: skip

    def draw(entry: Candidate) -> None:
        with so_far.container():
            st.caption("The best so far.")
            st.latex(show.equation(entry.model, entry.params))

    go = partial(kc.discover, data, **request)
    if turn.earlier in kept:
        go = partial(kept.get(turn.earlier, go).further, seconds=request["seconds"])

    def task(report: Progress) -> Discovery:
        def progress(done: int, total: int) -> None:
            report(done, total)
            if turn.stop.is_set():
                raise StopIteration

        return go(executor=SHARED_POOL, progress=progress, watch=jobs.publish)

    label = "Fitting the best so far" if turn.stop.is_set() else "Searching"
    try:
        discovery = jobs.run(label, (data, turn.name), task, draw=draw)
    except InputError:
        turn.wanted = False
        stop_slot.empty()
        raise
    stop_slot.empty()
    so_far.empty()
    return discovery


def chosen_row(discovery: Discovery) -> Candidate:
    rows = [k for k, entry in enumerate(discovery.candidates) if entry.fitted]
    row = st.selectbox(
        "Model shown",
        rows,
        format_func=lambda k: f"Row {k + 1}" + ": the best" * (k == 0),
        help="The row of the table below that is shown, and that can be used.",
        width=170,
    )
    entry, best = discovery.candidates[row], discovery.best
    # From the search's values the last fit is reused. One that was cut short goes on instead.
    start = entry.params if row or best.converged else best.params
    st.button(
        "Use this model",
        icon=":material/check:",
        help="Fit it on every other page. It can be undone.",
        on_click=remedies.adopt,
        args=(
            "Use this model",
            remedies.for_model(options, entry.model, start, entry.spent),
        ),
    )
    return entry


def backtest(discovery: Discovery) -> None:
    shelf, key = (
        data.memo.shelf("backtested", 4),
        (discovery.best.model, repr(discovery.best.options)),
    )
    if key in shelf or st.button(
        "Does it matter to a forecast?",
        icon=":material/history:",
        help="Refit on the past alone at a dozen times or more, and see how the forecasts hold.",
    ):
        with show.guarded():
            words = shelf.get(key, lambda: jobs.run("Backtesting", key, discovery.backtested))
            st.info(show.plain(words))


def results(discovery: Discovery, entry: Candidate) -> None:
    best = entry is discovery.candidates[0]
    numbers = (discovery.best.params, discovery.best.stderr) if best else (entry.params,)
    equation, words = st.columns([3, 2], vertical_alignment="center")
    equation.latex(show.equation(entry.model, *numbers))
    with words:
        if not best:
            st.info(
                "This is a runner-up, as the search fitted it. Use it to get its intervals and "
                "checks: the charts below are for the first row."
            )
        elif discovery.passes:
            st.success(show.plain(discovery.verdict()), icon=":material/check_circle:")
        else:
            st.warning(show.plain(discovery.verdict()), icon=show.WARNING)
            backtest(discovery)
    if best:
        show.estimates_line(entry.model.title, discovery.best)
    else:
        show.values_line(
            entry.model.title, entry.model, {k: number(v) for k, v in entry.params.items()}
        )
    if best:
        show.season_chart(discovery.best)
    first, *others = st.columns(4)
    with first:
        show.chart(plots.scores(discovery), "Each model's score against its number of terms")
    for column, check in zip(others, PLOTTED, strict=True):
        with column, show.guarded():
            show.chart(plots.before_and_after(discovery, check), f"The {check} before and after")
    st.caption(
        f"{OPTIMISTIC} A score is the log-likelihood of {discovery.pairs:,} steps, less a price "
        "for each part. A stable model that passes the checks comes before one that does not."
    )
    table = candidate_table(discovery)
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
    meant = "Your own terms, which additions, and for how long."
    if (folded := show.folded("Limit the search", "limits", meant)).open:
        with folded:
            limits()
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
turn: Turn = st.session_state.get("search") or Turn(weakref.ref(data), "", wanted=False)
if pressed or not (turn.asked == repr(asked) and turn.data() is data):
    turn = st.session_state["search"] = Turn(weakref.ref(data), repr(asked), wanted=pressed)
stop_slot = bar.empty()
if turn.wanted or turn.key in kept:
    if turn.key not in kept:
        fresh = search(asked, turn)
        kept.get(turn.key, lambda: fresh)
    discovery, turn.wanted = kept.get(turn.key, lambda: search(asked, turn)), False
    with bar:
        if not discovery.complete:
            st.button(
                "Search further",
                icon=":material/fast_forward:",
                help="Go on from here, with as much work again.",
                on_click=st.session_state.update,
                kwargs={"search": Turn(turn.data, turn.asked, wanted=True, earlier=turn.key)},
            )
        candidate = chosen_row(discovery)
    results(discovery, candidate)
else:
    show.chart(path(data, height=380), "The data to be searched")
