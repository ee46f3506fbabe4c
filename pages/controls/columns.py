"""Which column holds each of a system's variables."""

import math
from contextlib import suppress
from functools import partial

import streamlit as st

from koopcore.cautions import Remedy
from koopcore.errors import InputError
from koopcore.io import EVERY_COLUMN
from koopcore.notation import listing
from koopcore.selection.columns import Swap, better_swap
from pages.compute import sources
from pages.compute.scene import Scene
from pages.layout import remedy_buttons, show
from pages.state import meaning, models, session
from pages.state.options import Options
from pages.state.roles import with_role

_HIDDEN = "(hidden)"


def _in_use(options: Options) -> dict[str, str]:
    reading = sources.reading(options)
    variables = reading.data.variables or models.readable_of(options)[:1]
    return dict(zip(variables, reading.columns, strict=False))


def _described(options: Options, columns: dict[str, str]) -> str:
    return listing(
        f"{column[:40]} as {with_role(options.model, v)}" for v, column in columns.items()
    )


def roles(options: Options) -> str:
    """Such as "Hare as x (prey) and Lynx as y (predators)", if a system's data has columns."""
    if options.source == "simulate" or len(models.readable_of(options)) == 1:
        return ""
    return _described(options, _in_use(options))


def values(options: Options, columns: list[str]) -> None:
    """The column of values, or one for each variable or reading if there are several."""
    if len(models.readable_of(options)) > 1:
        matching(options, columns)
        return
    placeholder = "Automatic"
    with suppress(InputError):
        placeholder = f"Auto: {', '.join(sources.reading(options).columns)[:40]}"
    session.control(
        st.multiselect,
        "column",
        "Value column",
        options=[*dict.fromkeys([*columns, EVERY_COLUMN])],
        format_func=lambda name: "Every column" if name == EVERY_COLUMN else name,
        placeholder=placeholder,
        help="Choose several to make each one a path.",
    )


def matching(options: Options, columns: list[str]) -> None:
    """Each box shows the guess until a column is chosen."""
    variables, matched = models.readable_of(options), {}
    with suppress(InputError):
        matched = _in_use(options)

    def choose(name: str, column: str | None) -> None:
        options.hidden = tuple(v for v in options.hidden if v != name) + (name,) * (
            column == _HIDDEN
        )
        # A column that another variable had is taken from it.
        others = {v: c for v, c in options.columns.items() if v != name and c != column}
        options.columns = others | ({name: column} if column and column != _HIDDEN else {})

    with st.container(horizontal=True):
        for name in variables:
            chosen = _HIDDEN if name in options.hidden else options.columns.get(name)
            session.bound(
                st.selectbox,
                f"column-{name}",
                chosen,
                partial(choose, name),
                f"Column for {show.plain(with_role(options.model, name))}",
                options=list(dict.fromkeys([_HIDDEN, *columns, *filter(None, [chosen])])),
                index=None,
                placeholder=f"Auto: {matched.get(name, 'hidden')}",
                help="A hidden variable has no column. The reference fit infers it from the rest.",
            )


def offer_swap(scene: Scene) -> None:
    """Say so if two columns fit far better the other way round."""
    options, swap = scene.options, None
    with suppress(InputError):  # The page says what is wrong.
        if roles(options) and len(scene.data.variables) > 1:
            swap = _better_swap(scene)
    if swap is None:
        return
    (one, other), columns = swap.variables, _in_use(options)
    swapped = {one: columns[other], other: columns[one]}
    evidence = f"fits far better (its log-likelihood is {swap.gain:,.0f} higher)"
    if math.isinf(swap.gain):
        evidence = "can be fitted"
    words = f"The model {evidence} with {_described(options, swapped)}."
    with st.container(horizontal=True, vertical_alignment="center", key="swap"):
        st.warning(f"**Columns the wrong way round?** {show.plain(words)}", icon=show.WARNING)
        remedy = Remedy("Swap the columns", {"columns": columns | swapped})
        remedy_buttons.offer(remedy, "The Data page matches any column to any variable.")


def _better_swap(scene: Scene) -> Swap | None:
    """Each pair costs a fit, so none is tried unless the fit in hand is refused or in doubt."""
    with suppress(InputError):
        scene.require_domain()
        reference = scene.finished_reference
        if reference is None or not reference.warnings:
            return None
    arguments = meaning.common_arguments(scene.options)
    task = partial(better_swap, scene.data, scene.model, **arguments)
    return scene.view("Trying the columns the other way round", repr(arguments), lambda _: task())
