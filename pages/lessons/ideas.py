"""The lessons on what the operator is, and what it shows."""

import math
from dataclasses import replace
from functools import partial

import streamlit as st

from koopcore import plots
from koopcore.analysis.landscape import compare_matrices
from koopcore.analysis.spectrum import spectrum
from koopcore.notation import number
from koopcore.plots import lessons as figures
from koopcore.studies import lessons
from pages.layout import show
from pages.lessons.desk import WELL, Desk
from pages.state import session
from pages.state.options import Options
from pages.state.presets import TIPPING

BOUNDED = Options(model="bounded", dt=str(lessons.BOUNDED_STEP), basis="legendre")


def expectations(desk: Desk) -> None:
    desk.explain(
        "The Koopman operator moves expectations",
        "One path is unpredictable, but an average over paths is not. The Koopman operator "
        r"takes a function $f$ to ${\mathbb{E}[f(X_t) \mid X_0 = x]}$. It is linear, even when the "
        "equation is not, as in this double well.\n\n"
        "The blue curve comes from the operator alone, with ${f(x) = x}$. Add paths, and their "
        "average settles on it, far from where a noiseless path would go.",
    )
    start = desk.choose("cloud_start", "Start x₀", "Where every path starts.", st.slider, step=0.1)
    paths = desk.choose("cloud_paths", "Paths", "How many paths are averaged.")
    show.chart(
        figures.cloud(lessons.cloud(start, paths, desk.seed)),
        "A cloud of paths and the operator's prediction",
    )
    desk.open_in("data", replace(WELL, steps=lessons.CLOUD_STEPS, paths=paths, x0=start))


def matrix(desk: Desk) -> None:
    desk.explain(
        "A basis turns it into a matrix, and data estimates that matrix",
        r"Write functions in a basis $\psi_1, \dots, \psi_N$, and the operator becomes an "
        r"$N \times N$ matrix. To estimate it, regress $\psi$ at the next step on $\psi$ now. "
        "That is EDMD, and it needs no model.\n\n"
        "For this bounded process the true matrix on Legendre polynomials is diagonal. Lengthen "
        "the record, and the noise off the diagonal fades.",
    )
    steps = desk.choose("matrix_steps", "Length T", "Steps in the record.")
    n = desk.choose("matrix_n", "Basis functions N", "The size of the matrix.", st.slider)
    both = compare_matrices(lessons.bounded_fit(steps, n, desk.seed), lessons.BOUNDED)
    titled = {"Estimated from data": both.edmd, "True matrix": both.model}
    show.chart(plots.matrices(titled, 1, 620, scale=1), "The estimated and the true matrix")
    desk.open_in("landscape", replace(BOUNDED, steps=steps, n=n, matrices="koopman"))


def by_hand(desk: Desk) -> None:
    desk.explain(
        "Fitting is making two matrices agree",
        r"A model gives a matrix $A(\theta)$ for any parameters, and the data gives $\hat A$. "
        "The estimate is the $\\theta$ that brings them closest.\n\n"
        "Move the sliders until the difference fades. Then hand over to the optimiser. "
        "The truth is 1 for both.",
    )
    guess = {
        name: desk.choose(name, label, meant, st.slider, step=0.01)
        for name, label, meant in (
            ("theta1", "Pull θ₁", "The drift is −2 θ₁ x."),
            ("theta2", "Noise θ₂", "The variance rate is 2 θ₂ (1 − x²)."),
        )
    }
    result = lessons.bounded_fit(seed=desk.seed)
    desk.side.button(
        "Let the optimiser try",
        help="Move the sliders to the best fit.",
        type="primary",
        on_click=partial(session.change, **result.params),
    )
    both = compare_matrices(result, guess)
    titled = {"Data's Â": both.edmd, "Your A(θ)": both.model, "Difference": both.difference}
    show.chart(plots.matrices(titled, 2, 600, scale=1), "The two matrices and their difference")
    desk.side.metric(
        "Squared difference", number(both.objective), help="The sum over all the entries."
    )
    desk.side.caption(f"The least that can be reached is {number(result.objective)}.")
    desk.open_in(
        "fit", replace(BOUNDED, steps=lessons.BOUNDED_STEPS, n=lessons.BOUNDED_N, hand=guess)
    )


def slow_modes(desk: Desk) -> None:
    desk.explain(
        "Slow eigenfunctions are the shape of the dynamics",
        "An eigenfunction keeps its shape and only fades. In a double well the slowest one is a "
        "step, which says which well you are in. It lasts as long as a stay in one well, and far "
        "outlives the rest.\n\n"
        "Keeping $J$ modes throws away the fast ones, drawn dotted, which describe rattling "
        "within a well; too few are left at $J = 2$ to pin down the parameters. "
        "Raise the noise, and the step melts.",
    )
    sigma = desk.choose("well_sigma", "Noise σ", "More noise means more hops.", st.slider, step=0.1)
    j = desk.choose("well_j", "Modes kept J", "The first is the constant function.", st.slider)
    result = lessons.well_fit(sigma, j, desk.seed)
    show.chart(figures.slow_modes(spectrum(result, 5), result), "The double well's eigenfunctions")
    desk.open_in("spectrum", replace(WELL, truth={"sigma": sigma}, j=j, **lessons.WELL_FIT))


def phase(desk: Desk) -> None:
    desk.explain(
        "The phase of a limit cycle is an eigenfunction",
        "This oscillator circles for ever, and noise jostles it. Its slowest eigenfunction is "
        "complex, and its angle is a clock: it says how far round the cycle you are. The "
        "eigenvalue's imaginary part is the clock's speed, and its real part is how fast the "
        "clock loses the time. The upper pictures come from the data alone.\n\n"
        "Raise the noise, and watch the colour wheel stay while the clock forgets sooner.",
    )
    sigma = desk.choose(
        "cycle_sigma", "Noise σ", "How hard the oscillator is jostled.", st.slider, step=0.1
    )
    result = lessons.cycle_fit(sigma, desk.seed)
    modes = spectrum(result, 3)
    show.chart(plots.eigenfunctions(modes, result, height=600), "The cycle's slowest eigenfunction")
    period, turns = lessons.clock(modes)
    left, right = desk.side.columns(2)
    left.metric("One turn takes", f"{period:.2f}", help="2π over the imaginary part. Truly, π.")
    right.metric(
        "Turns remembered",
        f"{turns:.1f}",
        help="The turns that it takes for the eigenfunction to fade to 1/e of its size.",
    )
    setup = Options(model="hopf", truth={"sigma": sigma}, steps=lessons.CYCLE_STEPS)
    desk.open_in("spectrum", replace(setup, **lessons.CYCLE_FIT))


def delays(desk: Desk) -> None:
    desk.explain(
        "Delays reveal what was not measured",
        "A mass swings on a spring, and only its position is read. One reading cannot tell whether "
        "it is on its way up or down, so an operator on that reading sees only decay.\n\n"
        "The change since the reading before stands in for the velocity. With it in the state, the "
        "slowest eigenvalues become a complex pair, and the operator predicts the swing.\n\n"
        "Add one delay, and watch the curve find the dots.",
    )
    meant = "How many earlier readings join the state."
    count = desk.choose("cycle_delays", "Delays", meant, st.slider)
    evidence = desk.run("swing", lessons.swing, count)
    show.chart(figures.swing(evidence), "The readings' autocorrelation, and the operator's")
    desk.side.metric(
        "One swing takes",
        f"{math.tau / abs(evidence.rate.imag):.2f}" if evidence.rate.imag else "No swing is seen",
        help="2π over the imaginary part of the slowest rate. Truly, 3.17.",
    )
    setup = Options(model="oscillator", hidden=("v",), dt=str(lessons.SWING_STEP), delays=count)
    setup = replace(setup, steps=lessons.SWING_STEPS, basis="hermite", n=math.comb(count + 3, 2))
    desk.open_in("spectrum", replace(setup, method="constrained", plane=True))


def tipping(desk: Desk) -> None:
    desk.explain(
        "A system slows down before it tips",
        r"Here the pull back to rest fades, and will be gone at $t_c$: the drift is "
        r"${-k\,(1 - t/t_c)\,x - x^2}$. Past that time the path runs away. The record stops "
        "well before, and its level gives no hint.\n\n"
        "But each disturbance takes longer to die. Fit a window at a time, and the slowest "
        "Koopman timescale climbs, as the dashed truth does. It needs no model.\n\n"
        "Now leave 100% of the pull. The curves still wander, since neighbouring windows share "
        "most of their data. The test allows for that, and says that chance is enough.",
    )
    pull = desk.choose(
        "fold_pull",
        "Pull left at the end",
        "As a share of the pull at the start.",
        format_func="{:.0%}".format,
    )
    moving = desk.run("slowing", lessons.slowing, pull)
    show.chart(figures.slowing(moving, pull), "The timescale and the parameters along the record")
    desk.open_in("change", replace(TIPPING, truth=lessons.fold_truth(pull)))
