"""What every lesson is given: a place for its claim, its words and its controls."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from koopcore.studies import lessons
from pages.compute import jobs
from pages.state import session
from pages.state.options import LESSONS, Options

WELL = Options(model="double_well", steps=lessons.WELL_STEPS)


@dataclass(frozen=True)
class Desk:
    title: DeltaGenerator
    side: DeltaGenerator
    seed: int

    def explain(self, claim: str, words: str) -> None:
        self.title.subheader(claim, anchor=False)
        self.side.markdown(words)

    def choose(
        self,
        name: str,
        label: str,
        meant: str,
        widget: Callable[..., Any] = st.select_slider,
        **more: Any,
    ) -> Any:
        with self.side:
            return session.control(widget, name, label, help=meant, **more)

    def open_in(self, page: str, setup: Options) -> None:
        """A link replaces every setting, so it carries the lessons' own for the way back."""
        sliders = {name: getattr(session.options(), name) for name in LESSONS}
        with self.side, st.container(horizontal=True, vertical_alignment="center"):
            st.button(
                "Redraw the noise",
                help="Run the same experiment on new data.",
                on_click=lambda: session.change(lesson_seed=self.seed + 1),
            )
            st.page_link(
                f"pages/{page}.py",
                label="Open this set-up",
                icon=":material/open_in_new:",
                query_params=session.link(replace(setup, **sliders, seed=self.seed)),
                help="Carry on with this model and data, with every control.",
            )

    def run(self, label: str, experiment: Callable[..., Any], *arguments: Any) -> Any:
        task, key = partial(experiment, *arguments, self.seed), (label, arguments, self.seed)
        return session.held(label, key, lambda: jobs.run("Running the experiment", key, task))
