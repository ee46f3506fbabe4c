"""Spectrum: do the model and the data relax in the same way?"""

from functools import partial
from itertools import combinations

import streamlit as st

import koopcore as kc
import pages  # noqa: F401
from koopcore import plots
from koopcore.analysis.metastable import MAX_SETS, Metastable
from koopcore.analysis.projection import projection_of
from koopcore.analysis.spectrum import Spectrum
from koopcore.cautions import Remedy
from koopcore.export.spectra import sets_table
from pages.compute.scene import key_of
from pages.controls import shell
from pages.layout import show
from pages.layout.remedy_buttons import offer
from pages.state import meaning, session

scene = shell.current_scene()
options = scene.options

VIEWS = {
    "modes": "Modes",
    "timescales": "Implied timescales",
    "markov": "Markov test",
    "sets": "Metastable sets",
}
LOOK_FOR = {
    "modes": "The slow modes should agree, within the 95% bars and bands. Crosses are noise.",
    "timescales": "Flat lines mean that the data is Markov, as an SDE must be. "
    "Rising ones point to measurement noise or a hidden variable.",
    "markov": "Chapman–Kolmogorov: if the state is Markov, one lag predicts how a mode decays over "
    "many, and the dots stay in the band.",
    "sets": "The slowest eigenfunctions part the state into sets that it seldom leaves.",
}
HEIGHT = 440


def say(words: str, good: bool, bad: bool) -> None:
    box, icon = (st.success, "check_circle") if good else (st.info, "info")
    box, icon = (st.warning, "warning") if bad else (box, icon)
    with answer:
        box(show.plain(words), icon=f":material/{icon}:")


def compared(modes: int, plane: tuple[str, ...] | None = None) -> Spectrum:
    both = scene.spectrum(modes, plane)
    say(
        " ".join([both.answer, *both.warnings]),
        both.answer.startswith("Yes"),
        both.answer.startswith("No"),
    )
    return both


def modes() -> None:
    with row:
        plane, first = show.plane(variables), 1
        session.control(
            st.toggle, "plane", "Complex plane", help="Show the eigenvalues' imaginary parts too."
        )
        if options.n > 4:
            ends = {k: min(k + 3, options.n) for k in (1, 5, 9) if k <= options.n}
            groups = {k: f"Modes {end - 3}–{end}" for k, end in ends.items()}
            first = show.views(
                "mode", groups, "Which eigenfunctions are drawn, slowest first.", "Modes"
            )
    both = compared(first + 3, plane)
    values, functions = st.columns([1, 2] if plane else [2, 3])
    # Two lags give other modes than those that J counts.
    has_noise = 1 < both.suggested_j < both.kept and not both.two_lags
    with values:
        draw = partial(plots.eigenvalues, both, result, options.plane, HEIGHT - 50 * has_noise)
        show.shared_chart(scene, [result], draw, "Eigenvalues of the data and the model")
        if has_noise:
            j = both.suggested_j
            remedy = Remedy(f"Keep the J = {j} modes before the noise", {"j": j})
            offer(remedy, "Drop the first mode that cannot be told from noise, and all after it.")
    with functions:
        draw = partial(plots.eigenfunctions, both, result, first, HEIGHT)
        show.shared_chart(scene, [result], draw, "Eigenfunctions of the data and the model")


def timescales() -> None:
    both = compared(4)
    by_lag = scene.view(
        "Reading the data at other lags",
        key_of(result, "j", "method", "truncation", "bootstrap"),
        lambda report: kc.implied_timescales(result, progress=report),
    )
    show.chart(plots.timescales(by_lag, both, result, HEIGHT), "Implied timescales against lag")


def markov() -> None:
    check = scene.view(
        "Reading the data at longer lags",
        key_of(result),
        lambda report: kc.check_markov(result, progress=report),
    )
    say(check.verdict, check.passes, not check.passes)
    with st.container(horizontal=True):
        for remedy in check.remedies:
            offer(remedy, "Answers the Markov test.")
    figure = plots.markov(check, result, HEIGHT - 60 * bool(check.remedies))
    show.chart(figure, "The decay of each slow mode, measured and predicted")


def sets() -> None:
    with row:
        plane = show.plane(variables)
        counts = {0: "Sets by the gap"} | {k: f"{k} sets" for k in range(2, MAX_SETS + 1)}
        show.menu("sets", counts, "How many. The gap is the widest jump in the spectrum.", "Sets")
    asked = meaning.sets_asked(options)

    def find(between: tuple[int, int] | None) -> Metastable:
        return scene.view(
            "Finding the sets",
            (key_of(result), asked.sets, between),
            lambda _: kc.metastable(result, asked.sets, between),
        )

    with show.explained():
        split = find(None)
        if (count := len(split.data.shares)) > 2:
            pairs = combinations(range(1, count + 1), 2)
            titles = {f"{i},{k}": f"From set {i} to {k}" for i, k in pairs}
            with row:
                meant = "The two sets whose committor is drawn."
                chosen = show.menu("between", titles, meant, "Committor", f"1,{count}")
            split = split if chosen == f"1,{count}" else find(asked.between)
        if split.warnings:
            say(" ".join(split.warnings), False, True)
        left, right = st.columns(2)
        with left:
            show.chart(plots.memberships(split, plane, 285), "Which set each state belongs to")
        with right:
            show.chart(plots.committor(split, plane, 285), "The committor of data and model")
        path, figures = st.columns([2, 3])
        with path:
            show.chart(plots.set_path(split, 205), "The path, coloured by set")
        with figures:
            show.table(sets_table(split), "The time in each set, and the rates between them")
            unit = f" Times are in {unit}." if (unit := result.data.time_unit) else ""
            st.caption(show.plain(f"The model's figures are in brackets.{unit}"))


show.heading("Do the model and the data relax in the same way?", LOOK_FOR[options.spectrum_view])
answer = st.container()
row = st.container(horizontal=True, vertical_alignment="center", gap="small")
with row:
    view = show.views("spectrum_view", VIEWS, "Four views of the slow dynamics.")
label, result = scene.on_basis
variables = projection_of(result).state.variables
with show.guarded():
    {"modes": modes, "timescales": timescales, "markov": markov, "sets": sets}[view]()
show.estimates_line(label, result)
