"""The quantities that people quote from a fit, in one line."""

import streamlit as st

from koopcore.analysis.quantities import quantities
from koopcore.fitting.result import FitResult
from pages.layout import show


def line(result: FitResult | None) -> None:
    if quoted := quantities(result) if result else []:
        st.caption(
            " &ensp;·&ensp; ".join(
                f"**{show.plain(each.name)}** {show.plain(each)}".replace(" ", "\u00a0")
                for each in quoted
            ),
            help="From the reference fit, on the scale that was fitted, with 95% intervals.",
        )
