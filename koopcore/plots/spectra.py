"""Eigenvalues, eigenfunctions and implied timescales."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

from koopcore.analysis.spectrum import Eigensystem, Spectrum, Timescales
from koopcore.fitting.result import FitResult
from koopcore.notation import symbol, unit
from koopcore.plots import style


def eigenvalues(
    found: Spectrum, result: FitResult, plane: bool = False, height: int = 400
) -> go.Figure:
    """Decay rates against mode number or, with `plane`, eigenvalues in the complex plane."""

    def marks(system: Eigensystem, modes: slice, *look: Any) -> style.Trace:
        across, up = np.arange(1, len(system.rates) + 1), system.rates.real
        if plane:
            across, up = system.values.real, system.values.imag
        return style.dots(across[modes], up[modes], *look)

    every, kept, dropped = slice(None), slice(found.kept), slice(found.kept, None)
    traces = [
        marks(found.data, kept, f"Data, {found.kept} kept", style.DATA, 13),
        marks(found.data, dropped, "Data, dropped", style.DATA, 13, "circle-open"),
        marks(found.model, every, "Model", style.OPERATOR, 8, "diamond"),
    ]
    if found.analytic:
        traces.append(marks(found.analytic, every, "Analytic", style.TRUTH, 20, "line-ew-open"))
    if plane:
        return style.figure(traces, "Real part of λ", "Imaginary part of λ", height)
    per_time = unit([(result.data.time_unit, -1)]) if result.data.time_unit else ""
    across = style.axis("Mode", dtick=1 + len(found.data.values) // 12)
    return style.figure(
        traces,
        y=style.with_unit("Generator eigenvalue ln|λ| / t", per_time),
        height=height,
        xaxis=across,
    )


def eigenfunctions(
    found: Spectrum, result: FitResult, first: int = 1, height: int = 400
) -> go.Figure:
    """Up to four modes from number `first`, counting from 1."""
    total = len(found.data.functions)
    shown = range(max(min(first - 1, total - 4), 0), total)[:4]
    systems = [
        ("Data", found.data, style.DATA, 4.5, "solid"),
        ("Model", found.model, style.OPERATOR, 2, "solid"),
    ]
    if found.analytic:
        systems.append(("Analytic", found.analytic, style.TRUTH, 2, "dash"))
    traces, axes, captions = [], [], []
    for k, mode in enumerate(shown):
        traces += [
            style.line(
                found.x, system.functions[mode], label, colour, width, dash, **style.on_panel(k)
            )
            for label, system, colour, width, dash in systems
            if mode < len(system.functions)
        ]
        across = style.value_title(result.data) if k >= len(shown) - 2 else ""
        axes.append((style.axis(across, nticks=5), style.axis(range=[-3.4, 3.4], zeroline=True)))
        captions.append(
            style.caption(symbol(f"phi{mode + 1}") + ("" if mode < found.kept else ", dropped"), k)
        )
    legend = style.LEGEND | {"y": 1.06}
    return style.figure(
        traces,
        height=height,
        annotations=captions,
        legend=legend,
        **style.panels(axes, min(2, len(axes)), gap=0.17),
    )


def timescales(
    found: Timescales, model: Spectrum, result: FitResult, height: int = 420
) -> go.Figure:
    time_unit = result.data.time_unit
    traces = [
        style.line(
            found.times, found.times, "Timescale = lag", style.faint(style.DATA, 0.6), 1, "dot"
        )
    ]
    for k, values in enumerate(found.values.T, 1):
        if np.isnan(values).all():
            continue
        shape = {"symbol": ("circle", "square", "diamond")[(k - 1) % 3], "size": 9}
        traces.append(
            style.line(
                found.times,
                values,
                f"Data, mode {k + 1}",
                style.DATA,
                mode="lines+markers",
                marker=shape,
            )
        )
        if k < len(model.model.rates) and model.model.rates[k].real < 0:
            level = [-1 / model.model.rates[k].real] * 2
            traces.append(
                style.line(
                    found.times[[0, -1]],
                    level,
                    "Model",
                    style.OPERATOR,
                    dash="dash",
                    showlegend=k == 1,
                )
            )
    return style.figure(
        traces,
        height=height,
        xaxis=style.log_axis(style.with_unit("Lag", time_unit), found.times),
        yaxis=style.log_axis(
            style.with_unit("Implied timescale", time_unit), np.outer(found.values, [0.5, 1.5])
        ),
    )
