"""The pieces that pages are made of. Users' text goes through `plain` wherever Markdown is read."""

import logging
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import combinations, groupby
from typing import Any

import pandas as pd
import plotly.graph_objects as go
import streamlit as st

from koopcore.cautions import TITLES, Caution
from koopcore.data.remarks import counted
from koopcore.errors import InputError
from koopcore.export.report import ranked_warnings
from koopcore.export.tables import with_interval
from koopcore.fitting.result import FitResult
from koopcore.io import for_spreadsheets
from koopcore.models.latex import breakable
from koopcore.models.model import Model
from koopcore.plots.seasons import season, season_of
from pages.compute.jobs import Stopped
from pages.compute.scene import NoOperator, Remediable, Scene
from pages.compute.sources import NoColumn
from pages.layout import remedy_buttons
from pages.layout.figures import Sent
from pages.layout.text import advice, plain
from pages.state import session

_CHART = {"displaylogo": False, "modeBarButtons": [["toImage", "resetScale2d"]]}
_LONGEST_ROW = 28
WARNING = ":material/warning:"


@contextmanager
def guarded() -> Iterator[None]:
    """Show what went wrong in place of this part of the page, and let the rest be drawn."""
    try:
        yield
    except (NoOperator, NoColumn, Stopped) as reason:
        st.info(plain(reason), icon=":material/info:")
    except InputError as error:
        st.error(advice(error), icon=":material/error:")
        if isinstance(error, Remediable) and not error.offered:
            error.offered = True
            remedy_buttons.offer(error.remedy, error.meant, "error")
    except Exception:
        logging.getLogger("koopcore").exception("A page failed")
        st.error(
            "This could not be computed, through a fault in koopcore. Change a setting, or press "
            "Reset. The details are in the server's log.",
            icon=":material/bug_report:",
        )


@contextmanager
def explained() -> Iterator[None]:
    """For a part that the data may have no answer to, through nobody's fault."""
    try:
        yield
    except InputError as reason:
        st.info(advice(reason), icon=":material/info:")


def folded(label: str, key: str, meant: str, **more: Any) -> Any:
    """A popover for controls, which must be drawn only while it is `open`.

    One that is drawn unseen misses its value, shows its default when opened, and sends that back.
    """
    return st.popover(label, key=key, on_change="rerun", help=meant, **more)


def heading(question: str, look_for: str) -> None:
    st.subheader(question, anchor=False)
    st.caption(look_for)


def views(
    name: str, titles: Mapping[Any, str], meant: str, label: str = "View", usual: Any = None
) -> Any:
    """A row of buttons that chooses what the page shows. Only that is computed.

    The style sheet hides its label, and keeps the mark that shows what is `meant`.
    """
    return session.control(
        st.segmented_control,
        name,
        label,
        options=list(titles),
        format_func=titles.get,
        required=True,
        usual=usual,
        # On a phone, a row that scrolls hides its last views.
        wrap=True,
        help=meant,
    )


def parameter(
    model: Model,
    meant: str = "The parameter that is shown.",
    setting: str = "parameter",
    names: Collection[str] | None = None,
) -> str:
    """A choice among the model's parameters, or among those that it `names`."""
    labels = {k: label for k, label in model.labels.items() if names is None or k in names}
    if sum(len(str(label)) + 3 for label in labels.values()) <= _LONGEST_ROW:
        return views(setting, {k: plain(label) for k, label in labels.items()}, meant, "Parameter")
    return menu(setting, {k: str(label) for k, label in labels.items()}, meant, "Parameter")


def plane(variables: tuple[str, ...]) -> tuple[str, ...] | None:
    """The two variables to draw, which are chosen if there are more. One variable has no plane."""
    if len(variables) < 3:
        return variables if len(variables) == 2 else None
    titles = {",".join(pair): f"Plane {', '.join(pair)}" for pair in combinations(variables, 2)}
    meant = "The two variables that are drawn. The others take their usual values at each point."
    return tuple(menu("axes", titles, meant, "Plane").split(","))


def variable(variables: tuple[str, ...]) -> str | None:
    if len(variables) < 2:
        return None
    titles = {name: plain(name) for name in variables}
    return views("variable", titles, "The variable that is shown.", "Variable")


def menu(name: str, titles: Mapping[Any, str], meant: str, label: str, usual: Any = None) -> Any:
    """As `views`, for choices that are too many for a row."""
    with st.container(key=f"menu-{name}", width=190):
        return session.control(
            st.selectbox,
            name,
            label,
            usual,
            options=list(titles),
            format_func=titles.get,
            help=meant,
        )


def equation(model: Model, *numbers: Mapping[str, float]) -> str:
    """Longer equations are set smaller, to fit half a page."""
    return r"\footnotesize " * (not model.is_simple) + breakable(model.latex(*numbers))


def chart(
    figure: go.Figure | Sent,
    alt: str,
    on_click: Callable[[float, float], None] | None = None,
    key: str = "",
) -> None:
    """The description `alt` also tells one chart of a page from another, unless `key` does."""
    key = key or alt

    def clicked() -> None:
        for point in st.session_state[key].selection.points[-1:] if on_click else ():
            on_click(point["x"], point["y"])  # type: ignore[misc]

    clicks: Any = {"on_select": clicked, "selection_mode": "points"} if on_click else {}
    sent = figure if isinstance(figure, Sent) else Sent(figure, clickable=bool(on_click))
    st.plotly_chart(sent, key=key, alt=alt, config=_CHART, theme=None, **clicks)


def shared_chart(
    scene: Scene,
    fits: Iterable[FitResult],
    draw: Callable[[], go.Figure],
    alt: str,
    on_click: Callable[[float, float], None] | None = None,
    key: str = "",
) -> None:
    """As `chart`, for a figure that depends on nothing but the settings and these fits."""
    chart(scene.shared(alt, fits, lambda: Sent(draw(), bool(on_click))), alt, on_click, key)


def table(frame: pd.DataFrame, alt: str) -> None:
    """Its index is shown only if that is text."""
    cells, headed = frame.map(plain).rename(columns=plain), frame.index.inferred_type == "string"
    cells = cells.rename(index=plain) if headed else cells
    st.table(cells, hide_index=not headed, border="horizontal", alt=alt)


def csv_button(make: Callable[[], str], name: str, meant: str) -> None:
    """The text is made only when the button is pressed."""
    st.download_button(
        "CSV",
        lambda: for_spreadsheets(make()),
        f"koopcore_{name}.csv",
        help=meant,
        icon=":material/table:",
        on_click="ignore",
    )


def bullets(texts: list[str]) -> str:
    return "\n".join(f"- {advice(text)}" for text in texts)


def _warning_line(warning: Caution, whose: str = "") -> str:
    return f"**{plain(TITLES[warning.code] + whose)}.** {advice(warning)}"


def warning_lines(results: Mapping[str, FitResult]) -> list[tuple[Caution, str]]:
    """Each warning with its Markdown, the most important first. A shared one comes once."""
    return [
        (warning, _warning_line(warning, f" ({label.lower()})" if label else ""))
        for label, warning in ranked_warnings(results)
    ]


def warning(caution: Caution, text: str, place: str) -> None:
    """One of `warning_lines`, with any button that answers it. `place` tells buttons apart."""
    st.markdown(text)
    remedy_buttons.confirm(caution, place)


def listed(model: Model) -> list[str]:
    """The parameters that are shown as numbers. A season's are shown as a curve."""
    return [name for name in model.labels if name not in model.added.get("season", ())]


def values_line(title: str, model: Model, values: Mapping[str, str]) -> None:
    """Each part of the model in turn, with its parameters."""
    pieces = [f"**{plain(title)}**"]
    for part, names in groupby(listed(model), lambda name: model.labels[name].part):
        first, *others = (plain(f"{model.labels[name]} = {values[name]}") for name in names)
        pieces += [f":gray[{plain(part)}:] {first}", *others]
    unbroken = (piece.replace(" ", "\u00a0") for piece in pieces[1:])
    st.markdown(" &ensp; ".join([pieces[0], *unbroken]), width="content")


def season_chart(result: FitResult, truth: Mapping[str, float] | None = None) -> None:
    if season_of(result):
        chart(season(result, truth), "The season over one period")


def estimates_line(label: str, result: FitResult) -> None:
    """A fit on one line, with its warnings a click away, for pages about something else."""
    label += ", without the additions" * any(each.code == "ignored" for each in result.warnings)
    with st.container(horizontal=True, vertical_alignment="center", key="estimates"):
        values = {name: with_interval(result, name) for name in result.params}
        values_line(label, result.model, values)
        if season_of(result):
            curves = folded("Season", "season-curves", "Draw it.", type="tertiary")
            if curves.open:
                with curves, st.container(width=640):
                    season_chart(result)
        if result.warnings:
            title = f":orange[{counted(len(result.warnings), 'warning')}]"
            with st.popover(title, icon=WARNING, type="tertiary", help="Read them in full."):
                for each in result.warnings:
                    warning(each, _warning_line(each), "estimates")
