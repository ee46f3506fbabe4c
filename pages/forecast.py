"""Forecast: what happens next, and when?"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import streamlit as st

import pages  # noqa: F401
from koopcore.analysis.initial_state import column_of
from koopcore.analysis.question import Question, usual_level
from koopcore.cautions import Caution
from koopcore.data.remarks import shortened
from koopcore.export.forecasts import about_arrival, about_level, forecast_csv
from koopcore.io import for_spreadsheets
from koopcore.parallel import reporting
from koopcore.plots import forecasts as figures
from pages.compute.questions import question_of
from pages.compute.scene import key_of
from pages.controls import saving, shell
from pages.controls.number_box import step_for
from pages.layout import show
from pages.state import session

scene = shell.current_scene()
options = scene.options

VIEWS = {"fan": "Forecast", "passage": "Time to a level", "backtest": "Backtest"}
LOOK_FOR = {
    "fan": "The fan continues the data. Dotted lines show it if the estimates were exact.",
    "passage": "How long until the level is first reached. A long tail puts the mean above the "
    "median.",
    "backtest": "Each band comes from a fit to the past alone. It should hold as often as it "
    "claims.",
}


def answer(label: str, ask: Callable[..., Any], question: Question) -> Any:
    def compute(report: Any) -> Any:
        with reporting(report):
            return ask(question, result)

    return scene.view(label, (key_of(result), question), compute)


def both(label: str, ask: Callable[..., Any], question: Question) -> tuple[Any, Any]:
    """As asked and, if that includes the parameters' uncertainty, without it."""
    found = answer(label, ask, question)
    alone = replace(question, uncertainty=False)
    return found, answer(label, ask, alone) if question.uncertainty else None


def remarks(notes: list[str], warnings: list[Caution]) -> None:
    if warnings:
        doubts.warning(show.advice(warnings[0]), icon=show.WARNING)
    own = [warning for warning in warnings[1:] if warning not in result.warnings]
    st.caption(show.plain(" ".join([*own, *notes])))


def fan() -> None:
    ahead, alone = both("Forecasting", Question.forecast, replace(asked, level=None))
    words.markdown(show.plain(f"{ahead.summary()} {about_level(ahead, level)}"))
    left, right = st.columns([7, 3])
    with left:
        show.chart(figures.fan(ahead, result, level, alone), "The data and its forecast")
    with right:
        show.chart(figures.chance(ahead, result, level, 380), "The chance of being above the level")
    remarks(ahead.notes, ahead.warnings)
    corner.download_button(
        "CSV",
        lambda: for_spreadsheets(forecast_csv(ahead, level)),
        "koopcore_forecast.csv",
        help="The mean, the quantiles and the chance of the level, at every time.",
        icon=":material/table:",
        on_click="ignore",
    )


def passage() -> None:
    found, alone = both("Following paths", Question.passage, replace(asked, level=level, horizon=1))
    words.markdown(show.plain(about_arrival(found, asked.horizon)))
    if found.ever > 0:
        figure = figures.arrivals(found, result, asked.horizon, alone)
        show.chart(figure, "The chance of having reached the level")
    remarks(found.notes, found.warnings)


def backtest() -> None:
    question = replace(asked, level=None, start=None)
    found = scene.view(
        "Refitting on the past",
        (key_of(result), question),
        lambda report: question.backtest(result, report),
    )
    words.markdown(show.plain(found.summary()))
    left, right = st.columns([7, 3], vertical_alignment="center")
    with left:
        show.chart(figures.track_record(found, result), "Past forecasts and what came")
    with right:
        show.table(found.table(), "How often each band held")
        st.caption("The score is the continuous ranked probability score.")


def with_column(variable: str) -> str:
    title = shortened(column_of(result, variable).original.title, 24)
    return show.plain(variable if title == variable else f"{variable}: {title}")


def in_unit(label: str, unit: str) -> str:
    return f"{label} ({show.plain(unit)})" if unit else label


def box(name: str, value: float | None, label: str, meant: str, **more: Any) -> None:
    def store(new: float | None) -> None:
        session.change(**{name: new})

    more |= {"step": step_for(value or level), "format": "%g", "width": 170, "help": meant}
    session.bound(st.number_input, name, value, store, label, **more)


title, side = st.columns([3, 1])
corner = side.container(horizontal=True, horizontal_alignment="right")
with title:
    show.heading("What happens next, and when?", LOOK_FOR[options.forecast_view])
result = scene.reference
asked = question_of(options, result)
level = usual_level(result, asked.variable) if asked.level is None else asked.level

with st.container(horizontal=True, vertical_alignment="bottom", gap="medium"):
    view = show.views("forecast_view", VIEWS, "Where it will be, when it gets there, or a trial.")
    if len(names := result.model.variables) > 1:
        session.control(
            st.segmented_control,
            "variable",
            "Variable",
            usual=asked.variable,
            options=list(names),
            format_func=with_column,
            required=True,
            help="The variable that is forecast.",
            on_change=lambda name: session.change(variable=name, level=None, forecast_start=None),
        )
    session.bound(
        st.toggle,
        "noise_only",
        asked.uncertainty,
        lambda on: session.change(noise_only=not on),
        "Parameter uncertainty",
        help="Turn it off to take the estimates as the truth.",
    )
with st.container(horizontal=True, vertical_alignment="bottom"):
    unit = column_of(result, asked.variable or names[0]).original.unit
    box(
        "horizon",
        asked.horizon,
        in_unit("Horizon", result.data.time_unit),
        "How far ahead to look.",
    )
    if view != "backtest":
        box(
            "level",
            level,
            in_unit("Level", unit),
            "A value of interest, in the data's original units.",
        )
        meant = "Start from this value instead, in the data's original units."
        box("forecast_start", asked.start, in_unit("Start", unit), meant, placeholder="Last value")
    words = st.container()
doubts = st.container()

with show.guarded():
    {"fan": fan, "passage": passage, "backtest": backtest}[view]()
with corner:
    saving.downloads(scene)
show.estimates_line(scene.reference_label, result)
