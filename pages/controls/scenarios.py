"""What each input does after the data ends, in one scenario or two."""

from functools import partial

import streamlit as st

from koopcore.analysis.question import SCENARIOS
from koopcore.analysis.scenario import HOLD
from koopcore.fitting.result import FitResult
from pages.compute import input_table
from pages.controls import entries, input_upload
from pages.controls.number_box import step_for
from pages.layout import show
from pages.state import session
from pages.state.inputs import COLUMN
from pages.state.options import Options
from pages.state.roles import with_role

_LAST_ROWS, _LEVEL = "rows", "level"


def editor(options: Options, result: FitResult) -> None:
    """Beside the other controls, and folded, so that the chart stays in sight."""
    meant = "Hold each input, set a level or upload its future, and compare two scenarios."
    menu = show.folded("Scenarios", "scenarios", meant, icon=":material/alt_route:")
    if not menu.open:
        return
    with menu, st.container(width=560):
        names = list(result.model.inputs)

        def compare(on: bool) -> None:
            options.versus = dict.fromkeys(names, "") | options.scenario if on else {}

        settings = ["scenario", "versus"] if options.versus else ["scenario"]
        for setting, label in zip(settings, SCENARIOS, strict=False):
            if options.versus:
                st.markdown(f"**{label}**")
            for name in names:
                _future(options, result, setting, name)
        session.bound(
            st.toggle,
            "versus",
            bool(options.versus),
            compare,
            "Compare with a second scenario",
            help="Both are drawn together, from the same fit.",
        )
        input_upload.uploader(
            "The inputs' future",
            "A column for each input. With a column of times they must continue the data's own. "
            "Without one, each row is one step.",
            partial(_follow_upload, options, result),
        )


def _follow_upload(options: Options, result: FitResult) -> None:
    inputs = result.model.inputs
    titles = {c.name: c.title for c in result.data.inputs.columns if c.name in inputs}
    matched = input_table.namesakes(titles)
    if not matched and len(inputs) == len(input_table.columns()) == 1:
        matched = dict(zip(inputs, input_table.columns(), strict=True))
    if not matched:
        session.notify("No column has an input's name. Under Scenarios, choose one for each input.")
    options.scenario = options.scenario | {name: COLUMN + c for name, c in matched.items()}
    options.horizon = None


def _future(options: Options, result: FitResult, setting: str, name: str) -> None:
    inputs, text = result.data.inputs, getattr(options, setting).get(name, "")
    has_rows = inputs.extent(len(result.data) - 1)[1] > inputs.rows[-1] + 1
    titles = {_LAST_ROWS: "Follows the data's last rows"} if has_rows else {}
    titles |= {HOLD: "Holds its last value", _LEVEL: "Is set to a level"}
    columns = [COLUMN + column for column in input_table.columns()]
    for column in columns + [text] * text.startswith(COLUMN):
        titles[column] = f"Follows {column.removeprefix(COLUMN)[:40]}, as uploaded"
    chosen = text if text in titles else _LEVEL if text else next(iter(titles))

    def store(new: str) -> None:
        session.change(**{setting: getattr(options, setting) | {name: new}})

    def choose(choice: str) -> None:
        last = f"{inputs[name][-1]:.4g}"
        store({_LAST_ROWS: "", _LEVEL: last}.get(choice, choice))

    with st.container(horizontal=True, vertical_alignment="bottom"):
        session.bound(
            st.selectbox,
            f"{setting}-{name}",
            chosen,
            choose,
            show.plain(with_role(options.model, name)),
            options=list(titles),
            format_func=titles.get,
            help="What this input does after the last reading.",
        )
        if chosen == _LEVEL:
            level = _number(text)
            session.bound(
                st.number_input,
                f"{setting}-level-{name}",
                level,
                lambda new: entries.store(setting, name, repr(new)),
                f"Level of {show.plain(name)}",
                step=step_for(level or 1),
                format="%g",
                required=True,
                width=170,
                help="From the last reading on, in the input's own unit.",
            )


def _number(text: str) -> float | None:
    try:
        return float(text) if abs(float(text)) < 1e300 else None
    except ValueError:
        return None
