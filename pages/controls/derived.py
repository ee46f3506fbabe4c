"""Formulas in a fit's parameters, which join its table."""

from collections.abc import Iterator

import streamlit as st

from koopcore.errors import InputError
from koopcore.export.derived import Quantity, quantities_in
from koopcore.fitting.result import FitResult
from koopcore.models.catalogue import MODELS
from koopcore.models.formula import MAX_LENGTH
from koopcore.models.model import Model
from pages.layout import show
from pages.state import session
from pages.state.options import Options

_MOST = 12


def is_on_fit(options: Options) -> bool:
    """The built-in models of one variable quote their own, so for them the box starts folded."""
    return bool(options.derived) or options.model not in MODELS


def asked(options: Options, result: FitResult) -> list[Quantity]:
    """Those that the fit can give."""
    return [quantity for quantity in quantities_in(options.derived)[:_MOST] if quantity.of(result)]


def box(model: Model) -> None:
    session.control(
        st.text_input,
        "derived",
        "Derived quantities",
        placeholder=f"Such as {'/'.join(model.parameters[:2])}",
        max_chars=MAX_LENGTH,
        help="Formulas in the parameters, parted by semicolons, such as `R0 = beta/gamma; "
        "1/gamma`. Each joins the table on Fit, with its interval.",
    )


def panel(options: Options, result: FitResult) -> None:
    """The box, and beneath it whatever is wrong with a formula or doubtful in its answer."""
    if is_on_fit(options):
        box(result.model)
        for is_error, text in _remarks(options, result):
            (st.error if is_error else st.warning)(show.plain(text))


def _remarks(options: Options, result: FitResult) -> Iterator[tuple[bool, str]]:
    quantities = quantities_in(options.derived)
    for label, formula in quantities[:_MOST]:
        try:
            warnings = result.derive(formula).warnings
        except InputError as error:
            yield True, f"{label[:40]}: {error}"
        else:
            yield from ((False, f"{label[:40]}: {warning}") for warning in warnings)
    if len(quantities) > _MOST:
        yield True, f"Only the first {_MOST} are shown. Remove some."
