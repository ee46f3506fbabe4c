"""A box for the value of one parameter."""

import math
from collections.abc import Callable

import streamlit as st

from koopcore.errors import InputError
from koopcore.models.model import Model
from pages.layout import show
from pages.state import session


def step_for(value: float) -> float:
    return 10.0 ** (math.floor(math.log10(abs(value) or 1)) - 1)


def parameter_box(
    model: Model,
    name: str,
    value: float,
    role: str,
    store: Callable[[float], None],
    prefix: str = "",
) -> None:
    """A value outside the parameter's bounds is refused with a notice, and the old one stays."""

    def check(new: float) -> None:
        try:
            store(model.known({name: new}, "the model")[name])
        except InputError as error:
            session.notify(str(error))

    low, high = model.bounds[name]
    label = model.labels[name]
    session.bound(
        st.number_input,
        f"{role}-{name}",
        float(value),
        check,
        prefix + show.plain(label),
        step=step_for(value),
        format="%g",
        required=True,
        help=show.plain(f"{label.part}: {name}. It lies between {low:g} and {high:g}."),
    )
