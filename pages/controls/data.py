"""The Data page's controls: how to simulate, how to read, and how to prepare."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from koopcore.data.timeline import step_text
from koopcore.dynamics.simulation import SCHEMES
from koopcore.errors import InputError
from koopcore.io import TIME_UNITS
from koopcore.models.catalogue import CATALOGUE
from koopcore.models.model import Model
from pages.compute import sources
from pages.controls import columns as column_controls
from pages.controls import drives, truth
from pages.controls import inputs as input_controls
from pages.controls import model as model_controls
from pages.controls.number_box import parameter_box
from pages.layout import show
from pages.state import meaning, models, session
from pages.state.options import DEFAULTS, PREPARING, READING, SPECS, Options, reset

_DATE_ORDERS = {"dmy": "Day first", "mdy": "Month first", "ymd": "Year first"}
_DIRECTIONS = {"forward": "Forward", "backward": "Backward, as ages"}
_INTERPOLATIONS = {"": "Leave", "linear": "Fill along a line", "hold": "Hold the last"}
_MEANT = {
    "time": "The column of dates or times. With none, the rows are evenly spaced.",
    "path_id": "A column that says which track or run each row belongs to.",
    "time_unit": "The unit of time in the step and in every rate.",
    "direction": "Ages and depths grow as time runs backward.",
    "date_order": "How to read a date such as 01/02/03.",
    "sheet": "The workbook's sheet that holds the data.",
    "separator": "What parts one cell from the next.",
    "decimal": "Whether one and a half is 1.5 or 1,5.",
}


def _grid(across: int) -> Iterator[DeltaGenerator]:
    """Cells row by row, so that a phone stacks them in reading order."""
    while True:
        yield from st.columns(across)


def _text(cell: DeltaGenerator, name: str, label: str, placeholder: str, meant: str) -> None:
    session.control(cell.text_input, name, label, placeholder=placeholder, help=meant, max_chars=60)


def _generator_title(name: str) -> str:
    if name in CATALOGUE:
        return model_controls.TITLES[name]
    return "The model that you typed" if name else "The model being fitted"


def simulation(options: Options) -> None:
    def choose_generator(name: str) -> None:
        reset(options, "generator_formulas", "truth", "dt", "x0", "origin", "scheme", "hidden")
        reset(options, "drives")
        last, chosen = (CATALOGUE.get(each or options.model) for each in (options.generator, name))
        model_controls.follow_length(options, last, chosen)
        options.generator = name

    with suppress(InputError):  # The panel below says what is wrong with the model.
        if (model := models.generator_of(options)).inputs:
            with st.container(border=True):
                drives.panel(options, model)
    with st.container(border=True):
        cells = _grid(4)
        session.control(
            next(cells).selectbox,
            "generator",
            "Simulate from",
            options=list(dict.fromkeys(["", *CATALOGUE, options.generator])),
            format_func=_generator_title,
            on_change=choose_generator,
            help="Choose another model to see what fitting the wrong one looks like.",
        )
        with next(cells):
            truth.additions(options)
        model = models.generator_of(options)
        for name, value in meaning.truth_of(options).items():
            with next(cells):
                parameter_box(model, name, value, "truth", partial(truth.store, name), "True ")
        cells = _grid(4)
        low, high = SPECS["steps"]["limits"]
        session.bound(
            next(cells).number_input,
            "exact_steps",
            options.steps,
            lambda steps: session.change(steps=steps),
            "Length T",
            low,
            high,
            required=True,
            help="Steps in each path.",
        )
        step = step_text(model.example_dt, "")
        _text(next(cells), "dt", "Step dt", step, "The time between values, such as 0.1 or 1/12.")
        session.control(
            next(cells).number_input,
            "paths",
            "Paths",
            help="Independent runs, which are fitted together.",
        )
        _start(cells, model, options)
        session.control(
            next(cells).selectbox,
            "scheme",
            "Scheme",
            options=[scheme for scheme in SCHEMES if model.law or scheme != "exact"],
            format_func=lambda scheme: "Automatic" if scheme == "auto" else scheme.title(),
            help="How each step is drawn. Automatic uses the exact law where there is one.",
        )
        if options.noise:  # Only a link or a saved result sets it. "Simulate with" has its place.
            session.control(
                next(cells).number_input,
                "noise",
                "Measurement noise",
                format="%g",
                help="The standard deviation of an error added to each value afterwards.",
            )
        session.control(
            next(cells).number_input, "seed", "Seed", help="The same seed gives the same noise."
        )


def _start(cells: Iterator[DeltaGenerator], model: Model, options: Options) -> None:
    if not (model.is_system or model.initial):
        session.control(
            next(cells).number_input,
            "x0",
            "Start x₀",
            format="%g",
            placeholder="At rest",
            help="Where every path starts. By default, at a resting point of the drift.",
        )
        return

    def store(name: str, value: float) -> None:
        options.origin = options.origin | {name: value}

    if len(model.readable) > 1:
        session.control(
            next(cells).multiselect,
            "hidden",
            "Hide",
            options=model.readable,
            placeholder="Nothing",
            select_all=False,
            help="These are simulated, and then kept from the fit, which must infer them.",
        )
    if model.initial:
        return
    for name, value in meaning.origin_of(model, options.origin).items():
        session.bound(
            next(cells).number_input,
            f"origin-{name}",
            float(value),
            partial(store, name),
            f"Start {show.plain(name)}",
            format="%g",
            required=True,
            help="Where every path starts.",
        )


def reading(options: Options) -> None:
    """Each control shows what was detected until it is overridden, and outlasts an error."""
    table = guess = None
    with suppress(InputError):
        table = sources.table(options)
        guess = sources.reading(options)
    system, cells = False, _grid(3)
    with suppress(InputError):
        system = len(models.readable_of(options)) > 1
    if table is not None:
        input_controls.matching(options, table.columns)

    def choice(name: str, label: str, titles: dict[str, str], detected: object = None) -> None:
        automatic = f"Auto: {titles.get(str(detected), detected)}" if detected else "Automatic"
        # The guess is a placeholder: as an option's label, it could come back as its value.
        chosen = getattr(options, name)
        session.bound(
            next(cells).selectbox,
            name,
            chosen or None,
            lambda value: _override(name, value or ""),
            label,
            options=list(dict.fromkeys([*titles, *filter(None, [chosen])])),
            index=None,
            format_func=lambda value: titles.get(value, value),
            placeholder=automatic,
            help=_MEANT[name],
        )

    if table is not None:
        with st.container() if system else next(cells), show.guarded():
            column_controls.values(options, table.columns)
    if table is not None:
        columns = {name: name for name in (meaning.NO_COLUMN, *table.columns)}
        choice("time", "Time column", columns, guess and (guess.time or "none"))
        choice("path_id", "Path column", columns, guess and (guess.path_id or "none"))
        step = step_text(guess.data.dt, "") if guess else ""
        _text(next(cells), "step", "Step dt", step, "Replaces the step that the times show.")
        units = {unit: unit for unit in TIME_UNITS}
        choice("time_unit", "Time unit", units, guess and guess.data.time_unit)
        choice("direction", "Direction of time", _DIRECTIONS, guess and guess.direction)
        choice("date_order", "Date order", _DATE_ORDERS, guess and guess.date_order)
        if len(table.sheets) > 1:
            choice("sheet", "Sheet", {name: name for name in table.sheets}, table.sheet)
    elif options.sheet or options.table is not None:
        next(cells).button(
            "Back to the first table",
            help="Forget the sheet and table that were chosen.",
            on_click=reset,
            args=(options, "sheet", "table"),
        )
    if table is not None and table.table_count > 1:
        session.bound(
            next(cells).number_input,
            "table",
            table.table,
            partial(_override, "table"),
            "Table",
            0,
            table.table_count - 1,
            required=True,
            help="The file holds several tables. The first is 0.",
        )
    for name, label in (("separator", "Separator"), ("decimal", "Decimal mark")):
        choice(name, label, {mark: mark.title() for mark in SPECS[name]["choices"][1:]})
    marks = "Marks that stand for a missing value, parted by semicolons, or `none`."
    _text(next(cells), "missing", "Missing values", "Automatic", marks)
    _text(next(cells), "encoding", "Encoding", "Automatic", "Such as `cp1251` or `shift_jis`.")


def _override(name: str, value: object) -> None:
    options = session.options()
    if name in ("sheet", "table", "separator"):  # These give other columns.
        reset(options, *READING, *(["table"] if name == "sheet" else []))
    setattr(options, name, value)


def preparation(options: Options) -> None:
    in_use = any(getattr(options, name) != getattr(DEFAULTS, name) for name in PREPARING)
    with st.expander("Prepare: window, log, rescale, trend, season, thin", expanded=in_use):
        cells = _grid(4)
        when = "A date such as 1990 or 1990-03-01, or a time."
        _text(next(cells), "first", "From", "The start", when)
        _text(next(cells), "last", "To", "The end", when)
        session.control(
            next(cells).number_input,
            "scale",
            "Multiply by",
            format="%g",
            help="0.01 turns percent into a fraction.",
        )
        session.control(
            next(cells).number_input,
            "shift",
            "Then add",
            format="%g",
            help="Moves the zero, as from °C to kelvin.",
        )
        period = "In the data's unit of time: 1 is the annual cycle of a series in years."
        _text(next(cells), "season", "Remove a cycle of period", "None", period)
        session.control(
            next(cells).number_input,
            "thin",
            "Keep one value in",
            help="2 keeps every other value, and doubles the step.",
        )
        with next(cells):
            session.control(
                st.checkbox,
                "log",
                "Take logarithms first",
                help="For prices and counts, whose moves grow with their level.",
            )
            session.control(
                st.checkbox,
                "detrend",
                "Remove a linear trend",
                help="Subtract the straight line that fits best.",
            )
        if models.inputs_of(options) or options.interpolate:
            session.control(
                next(cells).selectbox,
                "interpolate",
                "Missing inputs",
                format_func=_INTERPOLATIONS.get,
                help="A fit needs every input on every row. Fill any gap from its neighbours.",
            )
