"""Learn: twelve claims, each with an experiment that shows it."""

import streamlit as st

import pages  # noqa: F401
from pages.controls import shell
from pages.lessons import ideas, pitfalls
from pages.lessons.desk import Desk
from pages.state import session

# Links name a lesson by its number, so a new one goes at the end.
LESSONS = {
    "Expectations": ideas.expectations,
    "Matrices": ideas.matrix,
    "Fitting": ideas.by_hand,
    "Slow modes": ideas.slow_modes,
    "Too many": pitfalls.too_many,
    "Sampling": pitfalls.sampling,
    "Phase": ideas.phase,
    "Measurement noise": pitfalls.measurement_noise,
    "A false term": pitfalls.false_term,
    "Overfitting": pitfalls.overfitting,
    "Delays": ideas.delays,
    "Tipping": ideas.tipping,
}

seed = shell.current_scene().options.lesson_seed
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
    list(LESSONS.values())[lesson - 1](Desk(title, side, seed))
