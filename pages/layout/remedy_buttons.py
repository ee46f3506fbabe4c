"""The buttons that answer a warning or an error. Each can be undone."""

from functools import partial

import streamlit as st

from koopcore.cautions import Caution, Remedy
from koopcore.fitting.result import FitResult
from koopcore.models.additions import ADDITIONS
from koopcore.selection.discovery.remedy import Trial, try_additions
from pages.compute import jobs
from pages.layout.text import plain
from pages.state import meaning, remedies, session

_NONE_HELPS = "Each addition was tried, and none earns its parameters. Try another model."


def offer(remedy: Remedy, meant: str, place: str = "", icon: str = ":material/build:") -> None:
    if remedies.changes(session.options(), remedy):
        st.button(
            plain(remedy.label),
            key=f"remedy-{place}{remedy.settings!r}",
            icon=icon,
            help=f"{meant} It can be undone.",
            on_click=remedies.apply,
            args=(remedy,),
        )


def trials_of(result: FitResult) -> list[Trial]:
    """Kept with the data, since Fit and Check both ask."""
    key = "additions", result.model, repr(result.options["fixed"])
    run = partial(
        jobs.run, "Trying each addition", (result.data, key), partial(try_additions, result)
    )
    return result.data.memo.shelf("trials", 8).get(key, run)


def offer_best_addition(result: FitResult) -> None:
    """The button for the one that helps most, and what each of the others gains."""
    trials = trials_of(result)
    if not (trials and trials[0].helps):
        st.caption(_NONE_HELPS)
        return
    best, *others = trials
    outcome = "The model then passes the checks." if best.passes else "More may be needed after it."
    offer(best.remedy, f"It gains the most log-likelihood for its parameters. {outcome}")
    if gains := [f"{ADDITIONS[t.name].title.lower()} {t.gain:+,.0f}" for t in others if t.helps]:
        st.caption(plain(f"Gains in log-likelihood of the others that help: {', '.join(gains)}."))


def add_best_addition(result: FitResult) -> None:
    """For a page that must stay quick: the additions are tried only once the button is pressed."""
    meant = "Fit each addition, and allow for the one that gains most. It can be undone."
    if st.button("Add what helps most", icon=":material/build:", help=meant):
        if (trials := trials_of(result)) and trials[0].helps:
            remedies.apply(trials[0].remedy)
            st.rerun()
        st.caption(_NONE_HELPS)


def confirm(caution: Caution, place: str) -> None:
    """A doubt about how the data was read can be settled by whoever knows the data."""
    if caution.code == "data":
        remedy = Remedy("That is right", {"confirmed": meaning.digest_of(caution)})
        meant = "Keep this as a note on the Data page, and stop warning of it."
        offer(remedy, meant, place, ":material/check:")
