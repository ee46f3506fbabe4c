"""A season as a curve, which says more than its Fourier coefficients."""

from collections.abc import Mapping

import numpy as np
import plotly.graph_objects as go

from koopcore.errors import InputError
from koopcore.fitting.result import FitResult
from koopcore.models.additions.base import driven
from koopcore.models.additions.season import Season
from koopcore.plots import style

_PHASES = np.linspace(0, 1, 97)


def season_of(result: FitResult) -> Season | None:
    return next((each for each in result.model.extras if isinstance(each, Season)), None)


def season(
    result: FitResult, truth: Mapping[str, float] | None = None, height: int = 218
) -> go.Figure:
    """Over one period: what the season adds to the drift, and its factor on the noise.

    The bands hold 95% at each time.
    """
    model, colour = result.model, style.colour_of(result)
    if not (cycle := season_of(result)):
        raise InputError("This model has no season. Add one with model.plus('season').")
    times = _PHASES * (cycle.period or 1)
    across = style.axis(style.with_unit("Time in the cycle", result.data.time_unit))
    traces: list[style.Trace] = []
    axes: list[tuple[style.Trace, style.Trace]] = []
    for kind, title, scaled in (
        ("season", "Added drift S", np.asarray),
        ("season_b", "Noise factor exp(B)", np.exp),
    ):
        for i, suffix in driven(model):
            waves = {f"{kind}_{name}{suffix}": wave for name, wave in cycle.at(times).items()}
            design = np.column_stack([waves.get(name, 0 * times) for name in model.parameters])
            used = design.any(axis=0)
            spread = design[:, used] @ result.covariance[np.ix_(used, used)] * design[:, used]
            middle, reach = design @ result.theta, 1.96 * np.sqrt(np.abs(spread.sum(axis=1)))
            panel = [
                style.band(times, scaled(middle - reach), scaled(middle + reach), "95%", colour),
                style.line(times, scaled(middle), "Fit", colour),
            ]
            if truth and set(waves) <= set(truth):
                true = sum(truth[name] * wave for name, wave in waves.items())
                panel.append(style.line(times, scaled(true), "Truth", style.TRUTH, dash="dash"))
            traces += [trace | style.on_panel(len(axes)) for trace in panel]
            whose = f" of {style.text(model.variables[i])}" * model.is_system
            axes.append((across, style.axis(title + whose)))
    layout = style.panels(axes, 0.3 / len(axes) * 2, columns=2, gutter=0.12)
    return style.figure(traces, height=height * len(axes) // 2, showlegend=False, **layout)
