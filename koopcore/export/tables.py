"""Estimates as tables, for people and for spreadsheets."""

from collections.abc import Mapping

import pandas as pd

from koopcore.fitting.result import FitResult
from koopcore.io import spreadsheet_text
from koopcore.notation import number, symbol


def with_interval(result: FitResult, name: str) -> str:
    """Such as 0.187 (0.128 to 0.246)."""
    error, (low, high) = result.stderr[name], result.interval()[name]
    reach = f"{number(low, error)} to {number(high, error)}"
    remark = reach if error > 0 else "fixed" if error == 0 else "no interval"
    return f"{number(result.params[name], error)} ({remark})"


def readable(
    results: Mapping[str, FitResult], truth: Mapping[str, float] | None = None
) -> pd.DataFrame:
    """One row to a parameter, and one column of text to a fit."""
    first = next(iter(results.values()))
    names = first.model.parameters
    columns = {"Parameter": [symbol(name) for name in names]}
    columns |= {
        label: [with_interval(fit, name) for name in names] for label, fit in results.items()
    }
    if truth:
        columns["Truth"] = [number(truth[name]) for name in names]
    if any(first.units.values()):
        columns["Unit"] = list(first.units.values())
    return pd.DataFrame(columns)


def estimates_csv(
    results: Mapping[str, FitResult], truth: Mapping[str, float] | None = None
) -> str:
    rows = [
        {"fit": label, "method": fit.method, "parameter": name, "estimate": value}
        | {"stderr": fit.stderr[name], "low_95": low, "high_95": high}
        | ({"truth": truth[name]} if truth else {})
        | {"unit": spreadsheet_text(fit.units[name])}
        | {"warnings": spreadsheet_text(" ".join(fit.warnings))}
        for label, fit in results.items()
        for (name, value), (low, high) in zip(
            fit.params.items(), fit.interval().values(), strict=True
        )
    ]
    return pd.DataFrame(rows).to_csv(index=False, lineterminator="\n")


def distinct_warnings(results: Mapping[str, FitResult]) -> dict[str, list[str]]:
    """Each fit's own warnings by its label, after those that all share, under "All fits"."""
    lists = [list(map(str, fit.warnings)) for fit in results.values()]
    shared = [text for text in lists[0] if all(text in other for other in lists)]
    own = {
        label: [t for t in texts if t not in shared]
        for label, texts in zip(results, lists, strict=True)
    }
    return {"All fits": shared} | own
