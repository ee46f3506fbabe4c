"""Sliders for the true parameters of a simulation, beside its fit."""

from contextlib import suppress
from functools import partial

import streamlit as st

from koopcore.errors import InputError
from koopcore.models.model import Model
from pages.controls import model as model_controls
from pages.layout import show
from pages.state import meaning, models, session
from pages.state.options import Options

# In units of the usual value: factors for a positive parameter, and shifts for any other.
_FACTORS = (0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 7, 10)
_SHIFTS = [quarters / 4 for quarters in range(-12, 13)]


def store(name: str, value: float) -> None:
    session.change(truth=session.options().truth | {name: value})


def switch(options: Options) -> None:
    if options.source == "simulate":
        meant = "Change the parameters that make the data, and watch the estimates follow."
        session.control(st.toggle, "move_truth", "Move the truth", help=meant)


def additions(options: Options) -> None:
    model_controls.additions(
        "simulated_with",
        "Simulate with",
        "Put these in the data and watch a bias appear. Allow for them in the sidebar, and it "
        "goes.",
        # Only a link or a saved result sets this noise, which the Data page can change.
        f"Noise of s.d. {options.noise:g}" if options.noise else "Nothing more",
    )
    model_controls.of_additions(tuple(set(options.simulated_with) - set(options.additions)))


def sliders(options: Options) -> None:
    if options.source != "simulate" or not options.move_truth:
        return
    additions(options)
    model = models.generator_of(options)
    with st.container(horizontal=True, gap="large", key="truth"):
        for name, value in meaning.truth_of(options).items():
            around = partial(_stops, model, name)
            usual = around(model.example[name])
            session.bound(
                st.select_slider,
                f"true-{name}",
                float(value),
                partial(store, name),
                f":green[True {show.plain(model.labels[name])}]",
                options=session.stops((model, name), float(value), usual, around),
                format_func="{:g}".format,
                help="The noise stays the same. The Data page takes any other value.",
            )


def _stops(model: Model, name: str, usual: float) -> list[float]:
    stops = []
    values = [usual + shift * (abs(usual) or 1) for shift in _SHIFTS]
    if model.bounds[name][0] >= 0 and usual > 0:
        values = [usual * factor for factor in _FACTORS]
    for value in values:
        with suppress(InputError):
            stops.append(model.known({name: float(f"{value:.3g}")}, "the model")[name])
    return stops
