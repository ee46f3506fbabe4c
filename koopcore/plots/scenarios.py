"""What a model's inputs do: at the end of the data, and then under each scenario."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from koopcore.analysis.forecast import Forecast
from koopcore.analysis.question import SCENARIOS, Question
from koopcore.fitting.result import FitResult
from koopcore.plots import style, time_axis
from koopcore.plots.forecasts import FAN_DOMAIN, SECOND, axis_of_time, recent_rows, timing
from koopcore.plots.series import input_outline


def courses(questions: Sequence[Question], ahead: Forecast, result: FitResult) -> go.Figure:
    """A panel to each input, on the same axis of time as the fan of the forecast `ahead`."""
    data, kinds = result.data, result.model.inputs
    when, across = timing(ahead, data)
    futures = [question.inputs_at(result, ahead.times) for question in questions]
    rows = data.inputs.rows[recent_rows(ahead, data)]
    traces, axes = [], []
    for k, (name, place) in enumerate(zip(kinds, data.inputs.places(list(kinds)), strict=True)):
        panel = []
        if ahead.dates is not None:
            stamps, past = input_outline(data, place, 600, np.arange(rows[0], rows[-1] + 1))
            panel.append(style.line(time_axis.placed(data, stamps), past, "Data", style.DATA, 1.3))
        colours = style.colour_of(result), SECOND
        for future, label, colour, dash in zip(
            futures, SCENARIOS, colours, ("solid", "dash"), strict=False
        ):
            panel.append(style.line(when, future[k], label, colour, 1.8, dash))
        for trace in panel:
            trace["line"]["shape"] = "hv" if kinds[name] == "hold" else "linear"
            traces.append(trace | style.on_panel(k))
        last = k + 1 == len(kinds)
        below = axis_of_time(when, across * last, showticklabels=last, domain=FAN_DOMAIN)
        axes.append(
            (below | {"matches": "x" if k else None}, style.axis(style.text(name), nticks=4))
        )
    height = 66 + 70 * len(kinds)
    layout, margin = style.panels(axes, gap=14 / height), style.MARGIN | {"t": 6}
    return style.figure(traces, height=height, showlegend=False, margin=margin, **layout)
