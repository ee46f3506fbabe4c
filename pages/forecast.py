"""Forecast: what happens next, and when?"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import streamlit as st

import pages  # noqa: F401
from koopcore.analysis.initial_state import column_of
from koopcore.analysis.question import Question, usual_level
from koopcore.data.remarks import shortened
from koopcore.export.forecasts import about_arrival, about_level, by_scenario, scenarios_csv
from koopcore.parallel import reporting
from koopcore.plots import forecasts as figures
from koopcore.plots.scenarios import courses
from pages.compute.questions import forecastable, question_of
from pages.compute.scene import key_of
from pages.controls import saving, scenarios, shell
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

    return scene.view(label, (key_of(result), question.key), compute)


def answers(label: str, ask: Callable[..., Any], question: Question) -> tuple[list[Any], Any]:
    """Under each scenario. An only one is also given without the parameters' uncertainty."""
    each = [answer(label, ask, scenario) for scenario in question.scenarios]
    if len(each) > 1 or not question.uncertainty:
        return each, None
    return each, answer(label, ask, replace(question, uncertainty=False))


def remarks(outcomes: list[Any]) -> None:
    warnings = list(dict.fromkeys(warning for each in outcomes for warning in each.warnings))
    # That paths run away, or that a scenario is doubtful, is not said anywhere else.
    warnings.sort(key=lambda warning: warning.code not in ("blow-up", "scenario"))
    if warnings:
        doubts.warning(show.advice(warnings[0]), icon=show.WARNING)
    unsaid = [warning for warning in warnings[1:] if warning not in result.warnings]
    shared = [note for note in outcomes[0].notes if all(note in each.notes for each in outcomes)]
    notes = [
        label + " ".join(note for note in each.notes if note not in shared)
        for label, each in by_scenario(outcomes)
    ]
    st.caption(show.advice(" ".join([*unsaid, *notes, *shared])))


def say(sentences: list[str]) -> None:
    lines = (
        f"**{label.strip()}** " * bool(label) + show.plain(s) for label, s in by_scenario(sentences)
    )
    words.markdown("  \n".join(lines))


def fan() -> None:
    aheads, alone = answers("Forecasting", Question.forecast, replace(asked, level=None))
    ahead, versus = aheads[0], aheads[1] if len(aheads) > 1 else None
    say([f"{each.summary()} {about_level(each, level)}" for each in aheads])
    left, right = st.columns([7, 3])
    height = 300 if result.model.inputs else 380
    with left:
        figure = figures.fan(ahead, result, level, alone, height, versus)
        show.chart(figure, "The data and its forecast")
        if result.model.inputs:
            show.chart(courses(asked.scenarios, ahead, result), "The inputs, past and to come")
    with right:
        figure = figures.chance(ahead, result, level, height, versus)
        show.chart(figure, "The chance of being above the level")
    remarks(aheads)
    with corner:
        meant = "The mean, the quantiles and the chance of the level, at every time."
        show.csv_button(lambda: scenarios_csv(aheads, level), "forecast", meant)


def passage() -> None:
    question = replace(asked, level=level, horizon=1)
    passages, alone = answers("Following paths", Question.passage, question)
    say([about_arrival(each, asked.horizon) for each in passages])
    if any(each.ever > 0 for each in passages):
        versus = passages[1] if len(passages) > 1 else None
        figure = figures.arrivals(passages[0], result, asked.horizon, alone, versus=versus)
        show.chart(figure, "The chance of having reached the level")
    remarks(passages)


def backtest() -> None:
    question = replace(asked, level=None, start=None, inputs=None, versus=None)
    trial = scene.view(
        "Refitting on the past",
        (key_of(result), question),
        lambda report: question.backtest(result, report),
    )
    words.markdown(show.plain(trial.summary()))
    left, right = st.columns([7, 3], vertical_alignment="center")
    with left:
        show.chart(figures.track_record(trial, result), "Past forecasts and what came")
    with right:
        show.table(trial.table(), "How often each band held")
        st.caption("The score is the continuous ranked probability score.")


def look_for() -> str:
    if options.forecast_view == "fan" and options.versus and scene.model.inputs:
        return "Each fan continues the data under one scenario, with its 50% and 90% bands."
    return LOOK_FOR[options.forecast_view]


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
    show.heading("What happens next, and when?", look_for())
result = scene.reference
choices = st.container(horizontal=True, vertical_alignment="bottom", gap="medium")
with choices:
    view = show.views("forecast_view", VIEWS, "Where it will be, when it gets there, or a trial.")
    # Before the question, so that a scenario which cannot be had can still be changed.
    if result.model.inputs and view != "backtest":
        scenarios.editor(options, result)
asked = question_of(options, result)
level = usual_level(result, asked.variable) if asked.level is None else asked.level

with choices:
    if len(names := forecastable(options, result)) > 1:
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
    if view != "backtest" and asked.variable in (None, *result.model.variables):
        meant = "Start from this value instead, in the data's original units."
        box("forecast_start", asked.start, in_unit("Start", unit), meant, placeholder="Last value")
    words = st.container()
doubts = st.container()

with show.guarded():
    {"fan": fan, "passage": passage, "backtest": backtest}[view]()
with corner:
    saving.downloads(scene)
show.estimates_line(scene.reference_label, result)
