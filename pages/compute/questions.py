"""The question about the future that the settings ask."""

from koopcore.analysis.question import Question, usual_horizon, usual_level
from koopcore.fitting.result import FitResult
from pages.state.options import Options


def question_of(options: Options, result: FitResult) -> Question:
    """It has a level if one was set, or if the time to one is being looked at."""
    model, variable = result.model, None
    if model.is_system:
        seen = [name for name in model.variables if name in result.data.variables]
        variable = options.variable if options.variable in model.variables else None
        variable = variable or (seen or model.variables)[0]
    level = options.level
    if level is None and options.forecast_view == "passage":
        level = usual_level(result, variable)
    horizon = usual_horizon(result.data) if options.horizon is None else options.horizon
    return Question(horizon, level, options.forecast_start, not options.noise_only, variable)
