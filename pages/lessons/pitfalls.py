"""The lessons on how a fit is fooled."""

from dataclasses import replace

import streamlit as st

from koopcore import plots
from koopcore.plots import lessons as figures
from koopcore.plots.scores import scores
from koopcore.studies import lessons
from pages.layout import show
from pages.lessons.desk import WELL, Desk
from pages.state.options import CUSTOM, Options


def too_many(desk: Desk) -> None:
    desk.explain(
        "More basis functions are not always better",
        "More functions can draw finer detail, but every one adds a row and a column that must be "
        "estimated. The new ones are fast, and live where there is hardly any data, so their "
        "noise soon swamps the match.\n\n"
        "Each dot is one double-well record, fitted with $N$ Chebyshev polynomials. "
        "A longer record helps, yet the curve still climbs.",
    )
    steps = desk.choose("sizes_steps", "Length T", "Steps in each record.")
    errors = desk.run("sizes", lessons.errors_by_size, steps)
    show.chart(figures.errors_by_size(errors), "The error of the fit against N")
    setup = replace(WELL, steps=steps, dt=str(lessons.SIZES_STEP), basis="chebyshev", n=8)
    desk.open_in("basis", replace(setup, basis_view="against-n"))


def sampling(desk: Desk) -> None:
    desk.explain(
        "Coarse sampling fools Euler but not the operator; a short record fools everyone",
        "Euler's method pretends that the drift is constant over a step, so a long step makes the "
        r"rate $\kappa$ look too small. The operator is right for any step."
        "\n\nBut no method can see a slow return in a brief record. There both find "
        r"$\kappa$ too large, however finely you sample. Times are in units of $1/\kappa$.",
    )
    dt = desk.choose("coarse_dt", "Step dt of the long record", "The time between values.")
    duration = desk.choose("short_time", "Duration of the short record", "The time that it spans.")
    studies = {
        f"Long record, dt = {dt:g}": desk.run("coarse", lessons.coarse_study, dt),
        f"Fine steps, duration {duration}": desk.run("short", lessons.short_study, duration),
    }
    for column, (label, study) in zip(st.columns(2), studies.items(), strict=True):
        with column:
            st.markdown(f"**{label}**")
            show.chart(plots.pile(study, "kappa", 570), f"Estimates of kappa. {label}")
    steps = round(lessons.LONG_RECORD / dt)
    setup = Options(truth=lessons.OU, dt=str(dt), steps=steps, **lessons.OU_FIT)
    desk.open_in(
        "compare", replace(setup, rivals=("euler",), draws=lessons.OU_DRAWS, draw_steps=steps)
    )


def measurement_noise(desk: Desk) -> None:
    desk.explain(
        "Measurement noise fakes fast reversion",
        "An error of measurement is gone by the next value, so a reading that was too high seems "
        "to fall straight back. A model without noise must explain that fall by a strong pull "
        r"$\kappa$. A model that allows for noise tells the two apart, because the real pull goes "
        r"on acting at longer lags. The truth is ${\kappa = 1}$."
        "\n\nRaise the noise, and watch the fit that ignores it chase the first drop and miss "
        "every later dot.",
    )
    noise = desk.choose(
        "blur", "Measurement noise", "The s.d. of each reading's error. The signal's is 0.71."
    )
    show.chart(
        figures.memory(lessons.memory(noise, desk.seed)),
        "The autocorrelation of noisy readings, and of two fits",
    )
    setup = Options(dt=str(lessons.NOISE_STEP), steps=lessons.NOISE_STEPS, move_truth=True)
    truth = lessons.OU | {"noise": noise}
    desk.open_in("fit", replace(setup, simulated_with=("noise",), truth=truth))


def false_term(desk: Desk) -> None:
    desk.explain(
        "A coarse step invents a term",
        r"This double well's drift is ${x - x^3}$. We fit ${a x - b x^3 + c x^5}$, so $c$ should "
        "be 0. But over a long step a path far out slows as it falls back. Euler's method takes "
        "the average speed for the drift, and bends the curve with an $x^5$ that is not there. "
        "The quasi fit follows the path through the step, and finds no more than chance gives."
        "\n\nShorten the step, and watch Euler's $c$ melt away.",
    )
    dt = desk.choose(
        "quintic_dt", "Step dt", "The time between values. The record's duration stays the same."
    )
    fits = desk.run("quintic", lessons.quintic_fits, dt)
    show.chart(figures.false_term(fits), "Two fitted drifts, and their intervals for c")
    setup = replace(WELL, model=CUSTOM, drift=lessons.QUINTIC, generator="double_well", dt=str(dt))
    setup = replace(setup, steps=round(lessons.QUINTIC_RECORD / dt), **lessons.WELL_FIT)
    desk.open_in("compare", replace(setup, compare_view="methods", parameter="c"))


def overfitting(desk: Desk) -> None:
    desk.explain(
        "A larger basis always scores better on its own data",
        "The VAMP-2 score says how much of their own future the functions predict. It needs no "
        "model. But more functions can always fit more of one record's accidents, so on the data "
        "that trained it the score only climbs.\n\n"
        "Hold a fifth of the record back, and score on that. The accidents do not repeat, and the "
        "score peaks where the basis has all that this record can teach.\n\n"
        "Lengthen the record, and watch the two curves close.",
    )
    steps = desk.choose("score_steps", "Length T", "Steps in the double well's record.")
    curves = desk.run("scores", lessons.scores_by_size, steps)
    show.chart(scores(curves, height=600), "The training and held-out scores against N")
    setup = replace(WELL, steps=steps, dt=str(lessons.SIZES_STEP), basis_view="score")
    desk.open_in("basis", setup)
