"""The question about the future that the settings ask."""

from collections.abc import Mapping
from typing import Any

from koopcore.analysis.question import Question, scenario_horizon, usual_level
from koopcore.analysis.scenario import HOLD
from koopcore.errors import InputError
from koopcore.fitting.result import FitResult
from pages.compute import input_table, sources
from pages.state.inputs import COLUMN
from pages.state.options import Options


def forecastable(options: Options, result: FitResult) -> tuple[str, ...]:
    """The model's variables, after any readings of them that the data has."""
    model = result.model
    if options.forecast_view == "passage":  # A reading has no path, but what it reads does.
        read = (model.variables[i] for i in model.terms.observed)
        return tuple(dict.fromkeys((*read, *model.variables)))
    readings = [name for name in result.data.seen_as(model.readable) if name in model.observe]
    return tuple(dict.fromkeys((*readings, *model.variables)))


def question_of(options: Options, result: FitResult) -> Question:
    """It has a level if one was set, or if the time to one is being looked at."""
    names, variable = forecastable(options, result), None
    if len(names) > 1 or result.model.observe:
        seen = [name for name in names if name in result.data.variables]
        variable = options.variable if options.variable in names else (seen or names)[0]
    level = options.level
    if level is None and options.forecast_view == "passage":
        level = usual_level(result, variable)
    inputs = _futures(options.scenario, options, result) or None
    versus = _futures(options.versus, options, result) if options.versus else None
    versus = versus if result.model.inputs else None
    horizon = options.horizon
    if horizon is None:
        horizon = scenario_horizon(result, inputs, inputs if versus is None else versus)
    # A reading is no state to start from.
    start = options.forecast_start if variable in (None, *result.model.variables) else None
    return Question(horizon, level, start, not options.noise_only, variable, 0, inputs, versus)


def _futures(texts: Mapping[str, str], options: Options, result: FitResult) -> dict[str, Any]:
    """As `forecast` takes them."""
    names = [name for name in result.model.inputs if texts.get(name)]
    return {name: _future(name, texts[name], options) for name in names}


def _future(name: str, text: str, options: Options) -> Any:
    if text.startswith(COLUMN):
        column = text.removeprefix(COLUMN)
        if options.source == "simulate":
            return input_table.course(column)
        reading = sources.reading(options)
        return input_table.course(column, reading.time, reading.date_order)
    try:
        return HOLD if text == HOLD else float(text)
    except ValueError:
        raise InputError(f"The level of {name} is not a number. Set it under Scenarios.") from None
