"""Self-contained HTML pages: no network is needed to read them."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from html import escape
from typing import Any, TypeAlias

import pandas as pd
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from koopcore import plots
from koopcore._version import __version__
from koopcore.analysis.checks import check_density, check_residuals, verdict
from koopcore.analysis.markov import MarkovCheck
from koopcore.analysis.metastable import Metastable
from koopcore.analysis.quantities import quantities
from koopcore.analysis.question import Question
from koopcore.analysis.spectrum import Spectrum
from koopcore.cautions import Caution, by_importance
from koopcore.data.timeline import step_text
from koopcore.errors import InputError
from koopcore.export.change import (
    QUESTIONS,
    ChangeAsked,
    break_table,
    each_table,
    model_for,
    regime_lines,
)
from koopcore.export.derived import Quantity
from koopcore.export.forecasts import about_arrival, about_level, by_scenario
from koopcore.export.spectra import SetsAsked, slow_dynamics
from koopcore.export.tables import (
    describe,
    distinct_warnings,
    drivers,
    has_hidden,
    legend,
    readable,
)
from koopcore.fitting.breaks import Break
from koopcore.fitting.result import FitResult, scores_text
from koopcore.fitting.rolling import Rolling
from koopcore.models.additions import ADDITIONS
from koopcore.models.description import equation_text
from koopcore.models.model import Model
from koopcore.notation import listing, number
from koopcore.plots.checks import clustering
from koopcore.plots.forecasts import arrivals, chance, fan
from koopcore.plots.scenarios import courses

Block: TypeAlias = str | Sequence[str] | pd.DataFrame | go.Figure

_CHANGES = {
    "rolling": "The parameters along the record",
    "find_break": "Did something change?",
    "fit_each": "A fit of each series",
}

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse } td, th { padding: .25rem .8rem; text-align: left }
tr { border-bottom: 1px solid #ddd } h2 { margin-top: 2rem } footer { color: #777; margin: 2rem 0 }
section { overflow-x: auto }
"""


def page(title: str, sections: Mapping[str, Iterable[Block]]) -> str:
    """Sections of paragraphs, bulleted lists, tables and figures. All text is escaped."""
    body = "".join(
        f"<section><h2>{escape(heading)}</h2>{''.join(map(_block, blocks))}</section>"
        for heading, blocks in sections.items()
    )
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style><script>{get_plotlyjs()}</script>"
        f"</head><body><h1>{escape(title)}</h1>{body}"
        f"<footer>Made with koopcore {__version__}.</footer></body></html>"
    )


def _block(block: Block) -> str:
    if isinstance(block, str):
        return f"<p>{escape(block)}</p>"
    if isinstance(block, pd.DataFrame):
        headed = block.index.inferred_type == "string"
        return block.to_html(index=headed, border=0, na_rep="", float_format="{:.4g}".format)
    if isinstance(block, go.Figure):
        # Streamlit's default template holds placeholder colours that only its own pages replace.
        plain = go.Figure(block).update_layout(template="plotly_white")
        return plain.to_html(full_html=False, include_plotlyjs=False, config={"displaylogo": False})
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in block)}</ul>"


def ranked_warnings(results: Mapping[str, FitResult]) -> list[tuple[str, Caution]]:
    """Every fit's warnings, the most important first, with its label, or "" if all share it."""
    by_label = distinct_warnings(results)
    whose = {
        warning: ", ".join(label for label, theirs in by_label.items() if warning in theirs)
        if k
        else ""
        for k, warnings in enumerate(by_label.values())
        for warning in warnings
    }
    # A fit that ignores an addition is not the one to rely on, so its own doubts come last.
    partial = {label for label in results if any(w.code == "ignored" for w in by_label[label])}
    ranked = sorted(by_importance(whose), key=lambda warning: whose[warning] in partial)
    return [(whose[warning], warning) for warning in ranked]


def report(
    results: Mapping[str, FitResult],
    truth: Mapping[str, float] | None = None,
    source: str = "",
    remark: str = "",
    question: Question | None = None,
    on_basis: FitResult | None = None,
    sets: SetsAsked | None = None,
    derived: Sequence[Quantity] = (),
    changes: ChangeAsked | None = None,
) -> str:
    """Labelled fits of one model to data from `source`. The last is the one that is checked.

    `remark` says what the fits themselves cannot know about how they came to be. The last
    fit also answers any `question` about the future. The slow dynamics, and any `sets`, are those
    of the fit `on_basis`. Any `changes` are asked of the last fit's data and model.
    """
    last = list(results.values())[-1]
    model, data = last.model, last.data
    warnings = [f"{label or 'All fits'}: {text}" for label, text in ranked_warnings(results)]
    for quantity in derived:
        if each := quantity.of(last):
            warnings += [f"{quantity.label}: {text}" for text in each.warnings]
    settings = [
        f"{label}: " + ", ".join(f"{k} = {v}" for k, v in fit.options.items() if v)
        for label, fit in results.items()
    ]
    return page(
        f"{model.title} fitted to {data.name}" + f" in {source}" * bool(source),
        {
            "Estimates": [
                equation_text(model),
                *_allowances(model),
                readable(results, truth, derived),
                f"{legend(results)} {remark}".strip(),
                *([f"{scores_text(last)}."] if math.isfinite(last.log_likelihood) else []),
                [f"{each.name}: {each}" for each in quantities(last)],
                plots.estimates(results, truth),
            ],
            "Warnings": [warnings or "None: nothing is in doubt."],
            "Data": [f"{describe(data)}.", data.notes, *_series(last)],
            "Drift and diffusion": _coefficients(results, truth),
            "Could this model have made this data?": [verdict(last)[1], *_checks(last)],
            **({"Slow dynamics": _slow(on_basis, sets or SetsAsked())} if on_basis else {}),
            **({"Regimes": _regimes(last)} if "regimes" in model.additions else {}),
            **{
                _CHANGES[name]: _change(last, name, asked)
                for name, asked in (changes or {}).items()
            },
            **({"Forecast": _forecast(last, question)} if question else {}),
            "Settings": [settings],
        },
    )


def _allowances(model: Model) -> Iterator[Block]:
    """What the plain equation leaves out."""
    for pair, formula in model.correlation.items():
        yield f"The noises of {listing(pair)} have correlation {formula}."
    for name, wrap in zip(model.variables, model.wraps, strict=True):
        if wrap:
            yield f"{name} is an angle, from {number(wrap[0])} to {number(wrap[1])}."
    for name, kind in model.inputs.items():
        yield f"{name} is a measured input, {'held' if kind == 'hold' else kind} between rows."
    if model.additions:
        chosen = ", ".join(
            f"{key} = {listing(v) if isinstance(v, tuple) else number(v)}"
            for key, v in model.extras.options.items()
        )
        yield f"It also allows for{f' ({chosen})' * bool(chosen)}:"
        yield [f"{ADDITIONS[name].title}. {ADDITIONS[name].about}" for name in model.additions]


def _series(result: FitResult) -> Iterator[Block]:
    if driven_by := drivers(result):
        yield f"It is driven by {driven_by}."
    yield plots.path(result.data, hidden=result if has_hidden(result) else None, inputs=True)
    if len(result.data.variables) > 1:
        with suppress(InputError):  # No row may have both.
            yield plots.phase(result.data)


def _coefficients(
    results: Mapping[str, FitResult], truth: Mapping[str, float] | None
) -> Iterator[Block]:
    for which in ("drift", "diffusion"):
        yield plots.coefficient(results, which, truth)


def _checks(result: FitResult) -> Iterator[Block]:
    for variable in result.data.variables or [None]:
        with suppress(InputError):
            yield plots.density(check_density(result, variable), result)
    with suppress(InputError):
        residuals = check_residuals(result)
        yield from (plots.qq(residuals, result), residuals.about_shape())
        yield from (plots.autocorrelation(residuals, result), residuals.about_memory())
        yield from (clustering(residuals, result), residuals.about_clustering())


def _slow(result: FitResult, sets: SetsAsked) -> Iterator[Block]:
    for part in slow_dynamics(result, sets):
        if isinstance(part, Spectrum):
            yield from (plots.eigenvalues(part, result), plots.eigenfunctions(part, result))
        elif isinstance(part, MarkovCheck):
            yield plots.markov(part, result)
        elif isinstance(part, Metastable):
            yield from (plots.set_path(part), plots.memberships(part), plots.committor(part))
        else:
            yield part


def _regimes(result: FitResult) -> Iterator[Block]:
    try:
        yield from (regime_lines(result), plots.regimes(result))
    except InputError as error:
        yield str(error)


def _change(result: FitResult, question: str, arguments: Mapping[str, Any]) -> Iterator[Block]:
    try:
        answer = QUESTIONS[question](result.data, model_for(question, result.model), **arguments)
    except InputError as error:
        yield str(error)
        return
    yield answer.summary()
    if isinstance(answer, Rolling):
        length = step_text(answer.window, result.data.time_unit)
        yield from (f"Each window is {length} long.", plots.along_record(answer), answer.warnings)
    elif isinstance(answer, Break):
        yield from [break_table(answer), answer.warnings] if answer.changed else ()
    else:
        yield from (plots.forest(answer, name) for name in answer.model.parameters)
        yield from (each_table(answer), answer.notes)


def _forecast(result: FitResult, question: Question) -> Iterator[Block]:
    level = question.level
    try:
        aheads = [each.forecast(result) for each in question.scenarios]
        yield from (label + ahead.summary() for label, ahead in by_scenario(aheads))
        versus = aheads[1] if len(aheads) > 1 else None
        yield fan(aheads[0], result, level, versus=versus)
        if result.model.inputs:
            yield courses(question.scenarios, aheads[0], result)
        if any(ahead.escaped.any() for ahead in aheads):
            yield chance(aheads[0], result, level, versus=versus)
        yield list(dict.fromkeys(warning for ahead in aheads for warning in ahead.warnings))
        yield [label + note for label, ahead in by_scenario(aheads) for note in ahead.notes]
        if level is None:
            return
        for (label, ahead), each in zip(by_scenario(aheads), question.scenarios, strict=True):
            passage = each.passage(result)
            yield f"{label}{about_level(ahead, level)} {about_arrival(passage, question.horizon)}"
            yield from [arrivals(passage, result, question.horizon)] if passage.ever else ()
            yield [
                *(each for each in passage.warnings if each not in ahead.warnings),
                *passage.notes,
            ]
    except InputError as error:
        yield str(error)
