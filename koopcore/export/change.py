"""Windows, breaks, regimes and the fits of each series, as tables and as plain data."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from koopcore.analysis.regimes import Regime, regimes_of
from koopcore.cautions import TITLES
from koopcore.data.calendars import clock_text
from koopcore.data.stamps import stamp_text
from koopcore.export.tables import with_interval
from koopcore.fitting.breaks import Break, find_break
from koopcore.fitting.each import EachFit, fit_each
from koopcore.fitting.result import FitResult, plain_json
from koopcore.fitting.rolling import Rolling, rolling
from koopcore.io import spreadsheet_text
from koopcore.models.model import Model
from koopcore.notation import number, span, symbol

# What a report or a script is to add: the keywords of rolling, find_break or fit_each, by its name.
ChangeAsked = Mapping[str, Mapping[str, Any]]
QUESTIONS: dict[str, Callable[..., Any]] = {
    question.__name__: question for question in (rolling, find_break, fit_each)
}


def model_for(question: str, model: Model) -> Model:
    """Windows and a break are other accounts of what regimes would explain."""
    return model if question == "fit_each" else model.without("regimes")


def parts_csv(parts: Rolling | EachFit) -> str:
    """An open end is an empty cell, since a spreadsheet takes -inf for a formula."""
    table = (
        parts.table().reset_index(allow_duplicates=True).replace([-math.inf, math.inf], math.nan)
    )
    return table.map(_for_spreadsheet).to_csv(index=False, lineterminator="\n")


def _for_spreadsheet(cell: Any) -> Any:
    if isinstance(cell, pd.Timedelta):
        return clock_text(cell.to_timedelta64())
    return spreadsheet_text(cell) if isinstance(cell, str) else cell


def each_table(each: EachFit) -> pd.DataFrame:
    """For people: the estimates, and the kinds of warning or the reason that there is no fit."""
    columns: dict[str, Any] = {"Series": each.data.labels}
    # A space keeps these titles apart from any parameter's.
    values = [
        map(_to_its_error, *column) for column in zip(each.estimates.T, each.errors.T, strict=True)
    ]
    columns |= {f"{symbol(p)} ": [*values[k]] for k, p in enumerate(each.model.parameters)}
    columns["Pairs"] = each.pairs
    columns["Warnings"] = [
        ", ".join(dict.fromkeys(TITLES[w.code].lower() if part.pairs else w for w in part.warnings))
        for part in each.parts
    ]
    return pd.DataFrame(columns)


def _to_its_error(value: float, error: float) -> float:
    """Rounded to the second digit of its error, so that a rate at its bound reads as 0."""
    return round(value, 1 - math.floor(math.log10(error))) if 0 < error < math.inf else value


def break_table(broken: Break) -> pd.DataFrame:
    fitted = broken.result or broken.constant
    return pd.DataFrame(
        {
            "Parameter": symbol(before),
            "Before": with_interval(fitted, before),
            "After": with_interval(fitted, after) if after != before else "the same",
        }
        for before, after in broken.names().values()
    )


def about_stay(regime: Regime, time_unit: str) -> str:
    low, high = regime.interval
    error = regime.stay / 5
    within = f" (95% interval {span(regime.stay, error, regime.interval)})" if low < high else ""
    return (
        f"A stay lasts {f'{number(regime.stay, error)} {time_unit}'.strip()} on average{within}. "
        f"It has {regime.share:.0%} of the record."
    )


def regime_lines(result: FitResult) -> list[str]:
    return [
        f"Regime {k}: "
        + ", ".join(f"{symbol(p)} = {number(v, each.stderr[p])}" for p, v in each.params.items())
        + f". {about_stay(each, result.data.time_unit)}"
        for k, each in enumerate(regimes_of(result), 1)
    ]


def _records(parts: Rolling | EachFit) -> list[dict[str, Any]]:
    table = parts.table().reset_index(allow_duplicates=True)
    stamps = table.select_dtypes(["datetime", "timedelta"]).columns
    return table.astype(dict.fromkeys(stamps, str)).to_dict("records")


def each_record(each: EachFit) -> dict[str, Any]:
    record = {"differs": each.differs, "p_values": each.p_values, "notes": each.notes}
    pooled = each.pooled and each.pooled.to_dict()
    return plain_json(record | {"series": _records(each), "pooled": pooled})


def rolling_record(moving: Rolling) -> dict[str, Any]:
    keys = "window", "changes", "p_values", "timescale_changes", "timescale_p_value", "warnings"
    record = {key: getattr(moving, key) for key in keys}
    return plain_json(record | {"windows": _records(moving), "whole": moving.whole.to_dict()})


def break_record(broken: Break) -> dict[str, Any]:
    keys = "changed", "p_value", "date", "interval", "moved", "warnings"
    record = {key: getattr(broken, key) for key in keys}
    if broken.result and broken.stamps is not None:
        record["when"] = stamp_text(broken.constant.data, broken.stamps[0])
        record["result"] = broken.result.to_dict()
    return plain_json(record)
