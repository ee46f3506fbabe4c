"""A fit's warnings, with their remedies as buttons that can be undone."""

from collections.abc import Iterable, Mapping

import streamlit as st

from koopcore.data.remarks import counted
from koopcore.estimation.doubts.cautions import TITLES, Caution, Remedy
from koopcore.estimation.result import FitResult
from pages.layout import show
from pages.state import remedies, session


def panel(results: Mapping[str, FitResult]) -> None:
    """The most important warning, then the remedies, with the other warnings folded beside them."""
    # That an addition is ignored stands beside the numbers, and is no doubt about the model.
    lines = [line for line in show.warning_lines(results) if line[0].code != "ignored"]
    warnings, texts = [warning for warning, _ in lines], [text for _, text in lines]
    if not lines:
        whose = "reference " * any(result.warnings for result in results.values())
        st.success(
            f"No warnings: the {whose}fit passed every check.", icon=":material/check_circle:"
        )
        return
    st.warning(texts[0], icon=show.WARNING)
    with st.container(horizontal=True, key="remedies"):
        remedy_buttons(warnings)
        if rest := [TITLES[warning.code].lower() for warning in warnings[1:]]:
            title = f"**{counted(len(rest), 'more warning')}:** {', '.join(dict.fromkeys(rest))}"
            st.expander(f":orange[{title}]").markdown("\n\n".join(texts[1:]))


def remedy_buttons(warnings: Iterable[Caution]) -> None:
    """Each remedy once, however many warnings carry it."""
    offered = []
    for warning in warnings:
        for remedy in warning.remedies:
            if remedy.settings not in offered:
                offered.append(remedy.settings)
                offer(remedy, f"Answers the warning “{TITLES[warning.code]}”.")


def offer(remedy: Remedy, meant: str) -> None:
    if remedies.changes(session.options(), remedy):
        st.button(
            show.plain(remedy.label),
            key=f"remedy-{remedy.settings!r}",
            icon=":material/build:",
            help=f"{meant} It can be undone.",
            on_click=remedies.apply,
            args=(remedy,),
        )


def undo_buttons() -> None:
    """Above every page, so that they are there even when a remedy has made the fit fail."""
    if applied := remedies.applied():
        with st.container(horizontal=True):
            for k, each in enumerate(applied):
                st.button(
                    f"Undo: {show.plain(each.label)}",
                    key=f"undo-{k}",
                    icon=":material/undo:",
                    type="tertiary",
                    help="Take back this remedy, and any later one that was built on it.",
                    on_click=remedies.undo,
                    args=(each,),
                )
