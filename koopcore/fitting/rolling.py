"""`rolling`: the parameters along the record, the slowest timescale, and whether they move."""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from koopcore.cautions import Caution
from koopcore.data.dataset import Dataset
from koopcore.data.stamps import stamps_between
from koopcore.data.timeline import step_text
from koopcore.errors import InputError, as_float, require_callback, require_executor, shown
from koopcore.estimation.uncertainty.constancy import SIGNIFICANCE, adjusted, p_of_drift, p_text
from koopcore.fitting.fit import fit
from koopcore.fitting.measurements import with_named_inputs
from koopcore.fitting.methods import AUTOMATIC, REFERENCES, settings_on
from koopcore.fitting.parts import Parts, require_options
from koopcore.fitting.result import FitResult
from koopcore.fitting.window_fits import fit_windows
from koopcore.memo import cached_property
from koopcore.models.catalogue import as_model
from koopcore.models.model import Model
from koopcore.notation import listing, number, symbol
from koopcore.numerics import small_matrices
from koopcore.operators.delays import state_of
from koopcore.operators.slowest import slowest_rates
from koopcore.operators.summary import MIN_PAIRS
from koopcore.operators.windows import Window, in_time_order
from koopcore.parallel import Progress

USUAL_WINDOWS, MOST_WINDOWS = 20, 1000
_USUAL_SHARE = 0.2
_SHARES = (
    0.05,
    0.06,
    0.07,
    0.08,
    0.1,
    0.12,
    0.14,
    0.17,
    0.2,
    0.23,
    0.26,
    0.3,
    0.35,
    0.4,
    0.45,
    0.5,
)
# In timescales. In a shorter window a rate is too high by 40% of itself or more.
_SHORT_WINDOW = 10
_BASIS = ("basis", "n", "width", "placement", "centres", "delays")
_Z_95 = 1.959964


@dataclass(frozen=True)
class Timescales:
    """The slowest Koopman mode's decay `rates` by window, with their `errors`. If the record has
    none, they are NaN and `lack` says why."""

    rates: np.ndarray
    errors: np.ndarray
    lack: str = ""

    def _lasting(self, errors_away: float) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return 1 / np.maximum(self.rates + errors_away * self.errors, 0)

    @property
    def values(self) -> np.ndarray:
        """How long the mode lasts. It is infinite in a window where it does not decay."""
        return self._lasting(0)

    @property
    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        return self._lasting(_Z_95), self._lasting(-_Z_95)


@dataclass(frozen=True, eq=False, repr=False)
class Rolling(Parts):
    """A fit to each window, beside the `whole` record's.

    Each window begins at one of the `starts`, on the data's clock, and is `window` long.
    """

    whole: FitResult
    window: float
    starts: np.ndarray
    timescales: Timescales

    @cached_property
    def stamps(self) -> np.ndarray:
        """Each window's first, middle and last moment, as the source has it: (3, windows)."""
        data = self.whole.data
        times, order = in_time_order(data)
        half = round(self.window / 2 / data.dt) * data.dt
        moments = self.starts + np.array([[0], [half], [self.window]])
        if data.stamps is None:
            return moments
        return stamps_between(data.stamps, order, np.interp(moments, times, np.arange(len(data))))

    @cached_property
    @small_matrices()
    def _p_values(self) -> np.ndarray:
        overlap = np.maximum(1 - np.abs(self.starts - self.starts[:, None]) / self.window, 0)
        columns = [*zip(self.estimates.T, self.cautious_errors.T, strict=True)]
        columns.append((self.timescales.rates, self.timescales.errors))
        return adjusted(np.array([p_of_drift(*column, overlap) for column in columns]))

    @property
    def p_values(self) -> dict[str, float]:
        """By parameter, the chance of so large a drift if it were constant.

        They allow for the windows' overlap and for the number of tests. One that is fixed, or that
        too few windows show, has NaN.
        """
        return self.model.named(self._p_values[:-1])

    @property
    def changes(self) -> dict[str, bool]:
        """By parameter, whether it truly moves."""
        return {name: p_value < SIGNIFICANCE for name, p_value in self.p_values.items()}

    @property
    def timescale_p_value(self) -> float:
        return float(self._p_values[-1])

    @property
    def timescale_changes(self) -> bool:
        return self.timescale_p_value < SIGNIFICANCE

    @cached_property
    def warnings(self) -> list[Caution]:
        """About the windows together. Each one's own are in its row."""
        return list(self._doubts())

    def _doubts(self) -> Iterator[Caution]:
        if failed := [part for part in self.parts if np.isnan(part.numbers).all()]:
            reason = " ".join(failed[0].warnings[:1])
            text = f"{len(failed)} of the {len(self.parts)} windows have no fit. {reason}"
            yield Caution(text, "failed")
        rates = self.timescales.rates[np.isfinite(self.timescales.rates)]
        if rates.size and self.window * np.median(rates) < _SHORT_WINDOW:
            yield Caution(
                f"A window spans under {_SHORT_WINDOW} of the slowest timescales, so rates come "
                "out too high, timescales too short, and a change is hard to see. Lengthen it.",
                "few-relaxations",
            )
        if self.timescales.lack:
            yield Caution(f"There is no slowest timescale. {self.timescales.lack}", "unchecked")

    def table(self) -> pd.DataFrame:
        """A row to a window, indexed by its middle. A value that it cannot show is NaN."""
        start, middle, end = self.stamps
        low, high = self.timescales.interval
        more = {"timescale": self.timescales.values, "timescale_low": low, "timescale_high": high}
        more |= {"start": start, "end": end}
        return self._table(pd.Index(middle, name="middle"), more.items())

    def summary(self) -> str:
        names = [*map(symbol, self.model.parameters), "the slowest timescale"]
        tested = {n: p for n, p in zip(names, self._p_values, strict=True) if not np.isnan(p)}
        if not tested:
            return "Too few windows have error bars to tell whether anything moves."
        moving = [f"{name} ({p_text(p)})" for name, p in tested.items() if p < SIGNIFICANCE]
        untested = self._about_untested(self.p_values, "windows")
        if not moving:
            least = p_text(min(tested.values()))
            return f"Nothing moves more than chance allows in such windows ({least}).{untested}"
        steady = [name for name, p in tested.items() if not p < SIGNIFICANCE]
        rest = f" Chance can explain {listing(steady)}." if steady else ""
        return f"What truly moves: {listing(moving)}.{rest}{untested}"

    def __repr__(self) -> str:
        table = self.table().iloc[:, : len(self.model.parameters)]
        table["slowest timescale"] = self.timescales.values
        length = step_text(self.window, self.whole.data.time_unit)
        return "\n".join(
            [
                f"{self.model.title} in {len(table)} windows of {length}",
                table.to_string(max_rows=40, na_rep="", float_format="{:.4g}".format),
                "",
                self.summary(),
                *(f"Warning: {warning}" for warning in self.warnings),
                *(f"Warning: In the whole record: {warning}" for warning in self.whole.warnings),
            ]
        )


def span_of(data: Dataset) -> float:
    """From the first value of any series to the last."""
    times = in_time_order(data)[0]
    return float(times[-1] - times[0])


def usual_window(data: Dataset) -> float:
    """About a fifth of the record, or what a fit needs if that is more."""
    return _rounded(data, _USUAL_SHARE)


def usual_windows(data: Dataset) -> list[float]:
    """Round lengths to choose from, up to half of the record."""
    return sorted({_rounded(data, share) for share in _SHARES})


def _rounded(data: Dataset, share: float) -> float:
    return float(f"{max(share * span_of(data), 2 * MIN_PAIRS * data.dt):.2g}")


@small_matrices()
def rolling(
    data: Dataset,
    model: Model | str,
    window: float | None = None,
    *,
    step: float | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Rolling:
    """Fit `model` in windows of time, with any of `fit`'s `options`.

    The `window` and the `step` from one to the next are in the data's time unit. Unless given, it
    is a fifth of the record, and there are 20 or as many as cover the record. A window holds what
    every series did in that time. The slowest timescale is found on the options' basis, whatever
    the method. Slow fits run on `executor`, or else on every core.
    """
    data = data if isinstance(data, Dataset) else Dataset(data)
    model = with_named_inputs(data, as_model(model))
    if model.initial:
        raise InputError(
            "The model says where the record starts, and a window starts elsewhere. Leave the "
            "start out of the model, or look for a break instead."
        )
    basis = {name: options[name] for name in _BASIS if name in options}
    if options.get("method", "quasi") in REFERENCES:  # The basis is then the timescale's alone.
        options = {name: value for name, value in options.items() if name not in basis}
    require_options(data, model, options)
    require_options(data, model, basis | {"method": "constrained"})
    require_executor(executor)
    require_callback("progress", progress)
    length, starts = _placed(data, window, step)
    whole = fit(data, model, **options, executor=executor, progress=progress)
    windows = [(start, start + length) for start in starts.tolist()]
    parts = fit_windows(whole, model, windows, executor, progress)
    timescales = _timescales(whole, basis, windows)
    return Rolling(model, parts, whole, length, starts, timescales)


def _placed(data: Dataset, window: float | None, step: float | None) -> tuple[float, np.ndarray]:
    """The windows' length, and their starts at whole steps of the data."""
    span, unit = span_of(data), data.time_unit
    shortest, longest = MIN_PAIRS * data.dt, span - data.dt
    if span < 3 * shortest:
        raise InputError(
            f"The record spans {span / data.dt:.0f} steps, and windows need {3 * MIN_PAIRS}. "
            "Give a longer record."
        )
    length = usual_window(data) if window is None else as_float(window)
    if not shortest * (1 - 1e-9) <= length <= longest:
        raise InputError(
            f"The window is {shown(window)}. Give a time from {number(shortest)} to "
            f"{f'{number(longest)} {unit}'.strip()}, in the data's own unit."
        )
    room = span - length
    if step is None:
        count = min(max(USUAL_WINDOWS, math.ceil(span / length)), MOST_WINDOWS)
        offsets = np.linspace(0, room, count)
    elif room / MOST_WINDOWS < as_float(step) <= room:
        offsets = np.arange(0, room * (1 + 1e-9), step)
    else:
        raise InputError(
            f"The step between windows is {shown(step)}. Give a time over "
            f"{number(room / MOST_WINDOWS)} and up to {number(room)}, or leave it out."
        )
    steps = np.unique(np.floor(offsets / data.dt + 1e-6))
    return length, in_time_order(data)[0][0] + steps * data.dt


def _timescales(whole: FitResult, basis: dict[str, Any], windows: Sequence[Window]) -> Timescales:
    data, model = whole.data, whole._asked
    # An operator fit has settled an automatic basis. Otherwise the usual one stands in.
    given = whole.options if whole._settings.method.kind else basis
    chosen = {name: given[name] for name in _BASIS if name in given}
    chosen = {} if chosen.get("basis") == AUTOMATIC else chosen
    chosen["lag"] = whole._settings.lag
    try:
        settings = settings_on(data.seen_as(model.readable), model, "constrained", **chosen)
        state = state_of(data, settings.delays, settings.lag)
        rates, errors = slowest_rates(state, settings.lag, settings.basis, windows).T
        lack = "No window has enough pairs at the commonest step." * bool(np.isnan(rates).all())
        return Timescales(rates, errors, lack)
    except InputError as error:
        unknown = np.full(len(windows), np.nan)
        return Timescales(unknown, unknown, str(error))
