"""Learn: six claims, each with an experiment that shows it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import streamlit as st

from koopcore import plots
from koopcore.analysis.landscape import compare_matrices
from koopcore.analysis.spectrum import spectrum
from koopcore.notation import number
from koopcore.plots import lessons as figures
from koopcore.studies import lessons
from pages.compute import background
from pages.controls import shell
from pages.layout import show
from pages.state import session
from pages.state.options import Options

options = shell.current_scene().options
seed = options.lesson_seed

WELL = Options(model="double_well", steps=lessons.WELL_STEPS, seed=seed)
BOUNDED = Options(model="bounded", dt=str(lessons.BOUNDED_STEP), basis="legendre", seed=seed)


def explain(claim: str, words: str) -> None:
    title.subheader(claim, anchor=False)
    side.markdown(words)


def choose(
    name: str, label: str, meant: str, widget: Callable[..., Any] = st.select_slider, **more: Any
) -> Any:
    with side:
        return session.control(widget, name, label, help=meant, **more)


def open_in(page: str, setup: Options) -> None:
    with side, st.container(horizontal=True, vertical_alignment="center"):
        st.button(
            "Redraw the noise",
            help="Run the same experiment on new data.",
            on_click=lambda: session.change(lesson_seed=seed + 1),
        )
        link = session.link(replace(setup, lesson=options.lesson))
        st.page_link(
            f"pages/{page}.py",
            label="Open this set-up",
            icon=":material/open_in_new:",
            query_params=link,
            help="Carry on with this model and data, with every control.",
        )


def run(label: str, experiment: Callable[..., Any], *arguments: Any) -> Any:
    def compute() -> Any:
        with background.progress("Running the experiment") as report:
            return experiment(*arguments, seed, report)

    return session.held(label, (arguments, seed), compute)


def expectations() -> None:
    explain(
        "The Koopman operator moves expectations",
        "One path is unpredictable, but an average over paths is not. The Koopman operator "
        r"takes a function $f$ to ${\mathbb{E}[f(X_t) \mid X_0 = x]}$. It is linear, even when the "
        "equation is not, as in this double well.\n\n"
        "The blue curve comes from the operator alone, with ${f(x) = x}$. Add paths, and their "
        "average settles on it, far from where a noiseless path would go.",
    )
    start = choose("cloud_start", "Start x₀", "Where every path starts.", st.slider, step=0.1)
    paths = choose("cloud_paths", "Paths", "How many paths are averaged.")
    show.chart(
        figures.cloud(lessons.cloud(start, paths, seed)),
        "A cloud of paths and the operator's prediction",
    )
    open_in("data", replace(WELL, steps=60, paths=paths, x0=start))


def matrix() -> None:
    explain(
        "A basis turns it into a matrix, and data estimates that matrix",
        r"Write functions in a basis $\psi_1, \dots, \psi_N$, and the operator becomes an "
        r"$N \times N$ matrix. To estimate it, regress $\psi$ at the next step on $\psi$ now. "
        "That is EDMD, and it needs no model.\n\n"
        "For this bounded process the true matrix on Legendre polynomials is diagonal. Lengthen "
        "the record, and the noise off the diagonal fades.",
    )
    steps = choose("matrix_steps", "Length T", "Steps in the record.")
    n = choose("matrix_n", "Basis functions N", "The size of the matrix.", st.slider)
    both = compare_matrices(lessons.bounded_fit(steps, n, seed), lessons.BOUNDED)
    titled = {"Estimated from data": both.edmd, "True matrix": both.model}
    show.chart(plots.matrices(titled, 1, 620, scale=1), "The estimated and the true matrix")
    open_in("landscape", replace(BOUNDED, steps=steps, n=n))


def by_hand() -> None:
    explain(
        "Fitting is making two matrices agree",
        r"A model gives a matrix $A(\theta)$ for any parameters, and the data gives $\hat A$. "
        "The estimate is the $\\theta$ that brings them closest.\n\n"
        "Move the sliders until the difference fades. Then hand over to the optimiser. "
        "The truth is 1 for both.",
    )
    guess = {
        name: choose(name, label, meant, st.slider, step=0.01)
        for name, label, meant in (
            ("theta1", "Pull θ₁", "The drift is −2 θ₁ x."),
            ("theta2", "Noise θ₂", "The variance rate is 2 θ₂ (1 − x²)."),
        )
    }
    result = lessons.bounded_fit(seed=seed)
    side.button(
        "Let the optimiser try",
        help="Move the sliders to the best fit.",
        type="primary",
        on_click=partial(session.change, **result.params),
    )
    both = compare_matrices(result, guess)
    titled = {"Data's Â": both.edmd, "Your A(θ)": both.model, "Difference": both.difference}
    show.chart(plots.matrices(titled, 2, 600, scale=1), "The two matrices and their difference")
    side.metric("Squared difference", number(both.objective), help="The sum over all the entries.")
    side.caption(f"The least that can be reached is {number(result.objective)}.")
    open_in("fit", replace(BOUNDED, steps=lessons.BOUNDED_STEPS, n=lessons.BOUNDED_N, hand=guess))


def slow_modes() -> None:
    explain(
        "Slow eigenfunctions are the shape of the dynamics",
        "An eigenfunction keeps its shape and only fades. In a double well the slowest one is a "
        "step, which says which well you are in. It lasts as long as a stay in one well, and far "
        "outlives the rest.\n\n"
        "Keeping $J$ modes throws away the fast ones, drawn dotted, which describe rattling "
        "within a well; too few are left at $J = 2$ to pin down the parameters. "
        "Raise the noise, and the step melts.",
    )
    sigma = choose("well_sigma", "Noise σ", "More noise means more hops.", st.slider, step=0.1)
    j = choose("well_j", "Modes kept J", "The first is the constant function.", st.slider)
    result = lessons.well_fit(sigma, j, seed)
    show.chart(figures.slow_modes(spectrum(result, 5), result), "The double well's eigenfunctions")
    open_in("spectrum", replace(WELL, truth={"sigma": sigma}, j=j, **lessons.WELL_FIT))


def too_many() -> None:
    explain(
        "More basis functions are not always better",
        "More functions can draw finer detail, but every one adds a row and a column that must be "
        "estimated. The new ones are fast, and live where there is hardly any data, so their "
        "noise soon swamps the match.\n\n"
        "Each dot is one double-well record, fitted with $N$ Chebyshev polynomials. "
        "A longer record helps, yet the curve still climbs.",
    )
    steps = choose("sizes_steps", "Length T", "Steps in each record.")
    errors = run("sizes", lessons.errors_by_size, steps)
    show.chart(figures.errors_by_size(errors), "The error of the fit against N")
    setup = replace(WELL, steps=steps, dt=str(lessons.SIZES_STEP), basis="chebyshev", n=8)
    open_in("basis", replace(setup, basis_view="against-n"))


def sampling() -> None:
    explain(
        "Coarse sampling fools Euler but not the operator; a short record fools everyone",
        "Euler's method pretends that the drift is constant over a step, so a long step makes the "
        r"rate $\kappa$ look too small. The operator is right for any step."
        "\n\nBut no method can see a slow return in a brief record. There both find "
        r"$\kappa$ too large, however finely you sample. Times are in units of $1/\kappa$.",
    )
    dt = choose("coarse_dt", "Step dt of the long record", "The time between values.")
    duration = choose("short_time", "Duration of the short record", "The time that it spans.")
    studies = {
        f"Long record, dt = {dt:g}": run("coarse", lessons.coarse_study, dt),
        f"Fine steps, duration {duration}": run("short", lessons.short_study, duration),
    }
    for column, (label, study) in zip(st.columns(2), studies.items(), strict=True):
        with column:
            st.markdown(f"**{label}**")
            show.chart(plots.pile(study, "kappa", 570), f"Estimates of kappa. {label}")
    setup = Options(
        truth=lessons.OU, dt=str(dt), seed=seed, basis="hermite", n=3, method="constrained"
    )
    open_in("compare", replace(setup, steps=round(lessons.LONG_RECORD / dt), rivals=("euler",)))


LESSONS = {
    "Expectations": expectations,
    "Matrices": matrix,
    "Fitting": by_hand,
    "Slow modes": slow_modes,
    "Too many": too_many,
    "Sampling": sampling,
}
with st.sidebar:
    lesson = session.control(
        st.radio,
        "lesson",
        "Lessons",
        format_func=lambda k: f"{k} &nbsp;{list(LESSONS)[k - 1]}",
        help="Each builds on the one before.",
    )
    st.caption("Each lesson has its own set-up. Your model and data wait on the other pages.")
title, corner = st.columns([7, 1], vertical_alignment="center")
corner.button(
    "Next",
    icon=":material/arrow_forward:",
    help="Go on to the next lesson.",
    disabled=lesson == len(LESSONS),
    on_click=lambda: session.change(lesson=lesson + 1),
    width="stretch",
)
side, picture = st.columns([2, 3], gap="medium")
with picture:
    list(LESSONS.values())[lesson - 1]()
