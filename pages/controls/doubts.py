"""A fit's warnings, with their remedies as buttons that can be undone."""

from collections.abc import Iterable, Mapping

import streamlit as st

from koopcore.cautions import TITLES, Caution
from koopcore.data.remarks import counted
from koopcore.fitting.result import FitResult
from koopcore.selection.discovery.candidate import CHECKS
from koopcore.selection.discovery.remedy import may_need_addition
from pages.layout import show
from pages.layout.remedy_buttons import add_best_addition, confirm, offer
from pages.state import remedies


def panel(results: Mapping[str, FitResult]) -> None:
    """The most important warning, then the remedies, with the other warnings folded beside them."""
    # That an addition is ignored stands beside the numbers, and is no doubt about the model.
    lines = [line for line in show.warning_lines(results) if line[0].code != "ignored"]
    warnings = [warning for warning, _ in lines]
    if not lines:
        whose = "reference " * any(result.warnings for result in results.values())
        st.success(
            f"No warnings: the {whose}fit passed every check.", icon=":material/check_circle:"
        )
        return
    st.warning(lines[0][1], icon=show.WARNING)
    with st.container(horizontal=True, key="remedies"):
        confirm(warnings[0], "first")
        if doubted := list(filter(may_need_addition, results.values())):
            add_best_addition(doubted[-1])
        remedy_buttons(warnings)
        if rest := [TITLES[warning.code].lower() for warning in warnings[1:]]:
            title = f"**{counted(len(rest), 'more warning')}:** {', '.join(dict.fromkeys(rest))}"
            with st.expander(f":orange[{title}]"):
                for warning, text in lines[1:]:
                    show.warning(warning, text, "folded")


def remedy_buttons(warnings: Iterable[Caution]) -> None:
    """Each remedy once, however many warnings carry it. The residuals' own are only guesses, and
    the pages offer the addition that is measured to help instead."""
    offered = []
    for warning in (each for each in warnings if each.code not in CHECKS.values()):
        for remedy in warning.remedies:
            if remedy.settings not in offered:
                offered.append(remedy.settings)
                offer(remedy, f"Answers the warning “{TITLES[warning.code]}”.")


def about_reading(doubts: Iterable[str]) -> None:
    """The reader's doubts, each with its answer."""
    for doubt in doubts:
        st.warning(show.advice(doubt))
        confirm(Caution(doubt, "data"), "reading")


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
