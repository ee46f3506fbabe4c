"""Estimates as tables, for people and for spreadsheets."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

import pandas as pd

from koopcore.cautions import TITLES, Caution
from koopcore.data.dataset import Dataset, size_text
from koopcore.data.timeline import step_text
from koopcore.export.derived import Quantity
from koopcore.fitting.result import FitResult
from koopcore.io import spreadsheet_text
from koopcore.notation import listing, number, span, symbol
from koopcore.selection.ranking import Ranking
from koopcore.studies.monte_carlo import Study


def with_interval(result: FitResult, name: str) -> str:
    """Such as 0.187 (0.128 to 0.246)."""
    if name not in result.params:
        return "not fitted"
    return _with_ends(result.params[name], result.stderr[name], *result.interval()[name])


def _derived_text(result: FitResult, quantity: Quantity) -> str:
    if not (derived := quantity.of(result)):
        return "not fitted"
    return _with_ends(derived.value, derived.stderr, *derived.interval())


def _with_ends(value: float, error: float, low: float, high: float) -> str:
    remark = "fixed" if error == 0 else "no interval"
    if error > 0 or low < high:
        remark = span(value, error, (low, high))
    return f"{number(value, error)} ({remark})"


def readable(
    results: Mapping[str, FitResult],
    truth: Mapping[str, float] | None = None,
    derived: Sequence[Quantity] = (),
    names: Sequence[str] | None = None,
) -> pd.DataFrame:
    """One row to a parameter or a `derived` quantity, and one column of text to a fit.

    The index heads each part of the model. `names` keeps only those parameters.
    """
    last = list(results.values())[-1]
    labels = last.model.labels
    names = list(labels if names is None else names)
    parts = [*(labels[name].part for name in names), *["Derived"] * len(derived)]
    columns = {"Parameter": [str(labels[name]) for name in names]}
    columns |= {
        label: [with_interval(fit, name) for name in names] for label, fit in results.items()
    }
    if truth:
        columns["Truth"] = [number(truth.get(name, math.nan)) for name in names]
    for quantity in derived:
        columns["Parameter"].append(quantity.label)
        for label, fit in results.items():
            columns[label].append(_derived_text(fit, quantity))
        if truth:
            columns["Truth"].append(number(quantity.at(truth)))
    if any(last.units.values()):
        columns["Unit"] = [*(last.units[name] for name in names), *[""] * len(derived)]
    headings = [part * (part not in parts[:row]) for row, part in enumerate(parts)]
    return pd.DataFrame(columns, index=headings)


def estimates_csv(
    results: Mapping[str, FitResult],
    truth: Mapping[str, float] | None = None,
    derived: Sequence[Quantity] = (),
) -> str:
    rows = [
        {"fit": label, "method": fit.method, "parameter": name, "estimate": value}
        | {"stderr": fit.stderr[name], "low_95": low, "high_95": high}
        | ({"truth": truth.get(name, math.nan)} if truth else {})
        | {"unit": spreadsheet_text(fit.units[name])}
        | {"warnings": spreadsheet_text(" ".join(fit.warnings))}
        for label, fit in results.items()
        for (name, value), (low, high) in zip(
            fit.params.items(), fit.interval().values(), strict=True
        )
    ]
    rows += [
        {"fit": label, "method": fit.method, "parameter": spreadsheet_text(quantity.label)}
        | {"estimate": each.value, "stderr": each.stderr}
        | dict(zip(("low_95", "high_95"), each.interval(), strict=True))
        | ({"truth": quantity.at(truth)} if truth else {})
        | {"warnings": spreadsheet_text(" ".join([*fit.warnings, *each.warnings]))}
        for label, fit in results.items()
        for quantity in derived
        if (each := quantity.of(fit))
    ]
    # An open end is an empty cell, since a spreadsheet takes -inf for a formula.
    table = pd.DataFrame(rows).replace([-math.inf, math.inf], math.nan)
    return table.to_csv(index=False, lineterminator="\n")


def distinct_warnings(results: Mapping[str, FitResult]) -> dict[str, list[Caution]]:
    """Each fit's own warnings by its label, after those that all share, under "All fits"."""
    lists = [fit.warnings for fit in results.values()]
    shared = [text for text in lists[0] if all(text in other for other in lists)]
    unshared = {
        label: [t for t in texts if t not in shared]
        for label, texts in zip(results, lists, strict=True)
    }
    return {"All fits": shared} | unshared


def describe(data: Dataset) -> str:
    """Such as 1,200 values in 3 paths, step 1/12 years."""
    step = step_text(data.dt, data.time_unit)
    return f"{size_text(data)}, {'commonest ' * data.uneven}step {step}"


def with_plain_dates(table: pd.DataFrame) -> pd.DataFrame:
    """Dates as text, with no time of day where all are at midnight."""
    dated = table.select_dtypes(["datetime", "datetimetz"])
    return table.assign(**{name: dated[name].astype(str) for name in dated})


def subject(data: Dataset) -> str:
    """The data's name, or each variable's column."""
    return ", ".join(
        f"{column.name} = " * bool(data.variables and column.name != column.title)
        + column.title[:40]
        + " (an angle)" * bool(column.wrap)
        for column in data.columns
    )


def drivers(result: FitResult) -> str:
    """Such as "rain, T_ext as To and N = 763", or nothing if the model has no inputs."""
    columns = [c for c in result.data.inputs.columns if c.name in result.model.inputs]
    return listing(_driver(each.name, each.title) for each in columns) if columns else ""


def _driver(name: str, title: str) -> str:
    with suppress(ValueError):  # A constant has its value for a title.
        return f"{name} = {float(title):.15g}"
    return name if name == title else f"{title[:40]} as {name}"


def has_hidden(result: FitResult) -> bool:
    """Whether the fit infers something that the data does not show."""
    model = result.model
    unseen = model.state_space().hides or len(result.data.columns) < len(model.variables)
    unseen = unseen or bool(model.observe)
    return bool(unseen) and result.j is None


def legend(results: Mapping[str, FitResult]) -> str:
    """How to read `readable`, and what each fit chose."""
    fits = list(results.values())
    unnamed = any("[x]" in unit for fit in fits for unit in fit.units.values())
    notes = dict.fromkeys(note for fit in fits for note in fit.notes)
    key = "95% intervals are in brackets." + " [x] is the data's own unit." * unnamed
    # The unit of σ in σ x^γ depends on each fit's own γ.
    other_units = [
        f"The {label.lower()}'s {fit.model.labels[name].symbol} is in {unit}."
        for label, fit in results.items()
        for name, unit in fit.units.items()
        if unit and unit != fits[-1].units.get(name, unit)
    ]
    ignoring = [warning for fit in fits for warning in fit.warnings if warning.code == "ignored"]
    return " ".join([key, *ignoring[:1], *other_units, *notes])


def methods_table(results: Mapping[str, FitResult], name: str) -> pd.DataFrame:
    """One parameter by many methods, each with the kinds of its warnings."""
    return pd.DataFrame(
        {
            "Method": label,
            f"{symbol(name)} (95% interval)": with_interval(result, name),
            "Warnings": ", ".join(TITLES[w.code].lower() for w in result.warnings) or "none",
        }
        for label, result in results.items()
    )


def _plus_minus(value: float, error: float) -> str:
    return number(value, 10 * error) + (f" ± {number(float(f'{error:.1g}'))}" if error > 0 else "")


def study_table(study: Study, name: str) -> pd.DataFrame:
    """One parameter of a study, with a column to a method."""
    table = study.table()
    columns = {" ": ["Bias", "RMSE", "Coverage", "Failed", "ms per fit"]}
    for row in table[table.parameter == name].itertuples():
        covered = f"{100 * row.coverage:.0f} ± {100 * row.coverage_se:.0f}%".replace(" ± nan", "")
        columns[row.method] = [
            _plus_minus(row.bias, row.bias_se),
            _plus_minus(row.rmse, row.rmse_se),
            covered if row.coverage >= 0 else "–",
            f"{row.failures} of {row.fits}",
            _plus_minus(1000 * row.seconds, 1000 * row.seconds_se),
        ]
    return pd.DataFrame(columns)


def beside_paper(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """One parameter of Table 1 or Table 2, with the paper's figure after each of ours."""
    rows = table[table.parameter == name]
    columns = {"T": rows.steps.map("{:,}".format)} if "steps" in rows else {}
    columns["Method"] = rows.method
    for key, title in (("bias", "Bias"), ("rmse", "RMSE")):
        if key in rows:
            columns[title] = list(map(_plus_minus, rows[key], rows[f"{key}_se"]))
            columns[f"Paper's {title.replace('B', 'b')}"] = rows[f"paper_{key}"].map(number)
    if "paper_failures" in rows:
        columns |= {
            "Failed": rows.failures.map(str),
            "Paper's failed": rows.paper_failures.map(number),
        }
    return pd.DataFrame(columns)


def ranking_table(ranking: Ranking) -> pd.DataFrame:
    scores = {"log_likelihood": "Log-likelihood", "aic": "AIC", "bic": "BIC"}
    table = ranking.table()
    table[list(scores)] = table[list(scores)].map(lambda v: "–" if pd.isna(v) else f"{v:,.1f}")
    titles = {"title": "Model", "parameters": "Parameters", **scores, "remark": "Remark"}
    return table[list(titles)].rename(columns=titles)
