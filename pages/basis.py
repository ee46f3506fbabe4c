"""Basis: does the answer depend on the functions that were chosen?"""

import time

import streamlit as st

import koopcore as kc
import pages  # noqa: F401
from koopcore import plots
from koopcore.fitting.result import mismatch_of
from koopcore.notation import number
from koopcore.operators.basis import BASES, RadialGrid
from koopcore.parallel import Inline
from koopcore.selection.basis import BasisMap
from pages.compute import auto_basis, jobs
from pages.compute.scene import OPERATOR, key_of
from pages.controls import shell
from pages.layout import show
from pages.state import models, session

scene = shell.current_scene()
options = scene.options

VIEWS = {"functions": "Functions", "against-n": "Against N", "map": "N by J map"}
LOOK_FOR = {
    "functions": "Every function should have data, in grey, beneath it.",
    "against-n": "Trust a range of N over which the estimates are flat and their bands narrow.",
    "map": "Look for a wide coloured region, not one lucky cell. Click a cell to go there.",
}
WIDTHS = (0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0, 4.0, 8.0)


def suggest() -> None:
    result = scene.operator
    found = jobs.run(
        "Trying every family", result, lambda report: kc.suggest_basis(result, progress=report)
    )
    session.change(basis=found.family, n=found.n, j=found.j, width=1.0, placement="even")
    session.notify(found.reason)
    st.rerun()


def functions() -> None:
    result = scene.operator
    picture, side = st.columns([3, 1])
    with side:
        plane = show.plane(result.model.variables)
        if issubclass(BASES[options.basis], RadialGrid):
            session.control(
                st.select_slider,
                "width",
                "RBF width",
                options=session.stops("width", options.width, WIDTHS),
                format_func="×{:g}".format,
                help="In spacings between centres. Wide Gaussians overlap, and M turns singular.",
            )
            titles = {"even": "Evenly", "quantile": "At the data's quantiles"}
            session.control(
                st.radio,
                "placement",
                "Place centres",
                format_func=titles.get,
                help="Quantiles put more functions where there is more data.",
            )
    with picture:
        show.chart(plots.functions(result, 500, plane), "The basis functions over the data")
    operators = mismatch_of(result).operators
    side.metric(
        "Condition of M",
        "singular"
        if operators.rank < options.n
        else number(operators.condition, operators.condition),
        help="M holds the functions' inner products on the data, each function scaled to size 1. "
        "Near 1 they are independent; past 10¹⁰ some repeat the others.",
    )
    side.metric("Independent functions", f"{operators.rank} of {options.n}")


def against_n() -> None:
    sizes = range(BASES[options.basis].smallest, options.largest + 1)
    sweep = scene.view(
        "Fitting at every N",
        (key_of(scene.operator, "n", "bootstrap"), options.largest),
        lambda report: kc.sweep_n(scene.operator, sizes, executor=Inline(), progress=report),
    )
    figure = plots.against_n(sweep, scene.operator, scene.reference, scene.truth)
    show.chart(figure, "Each estimate and its interval against N")


def n_by_j() -> None:
    name = show.parameter(scene.operator.model.parameters)
    truth = scene.truth or {}
    target = (scene.reference.params | truth)[name]
    error = scene.reference.stderr[name]
    slot, due = st.empty(), time.monotonic() + 0.5

    def draw(found: BasisMap, key: str = "map") -> None:
        figure = plots.n_by_j(found, name, target, error, (options.n, options.j or options.n), 460)
        with slot:
            show.chart(
                figure,
                "The estimate for every N and J",
                lambda n, j: session.change(n=int(n), j=int(j)),
                key=key,
            )

    def draw_so_far(found: BasisMap) -> None:
        nonlocal due
        if time.monotonic() > due:
            draw(found, f"map-{due}")
            due = time.monotonic() + 0.7

    draw(
        scene.view(
            "Filling in the map",
            (key_of(scene.operator, "n", "j", "bootstrap"), options.largest),
            lambda report: kc.basis_map(
                scene.operator, options.largest, progress=report, partial=jobs.publish
            ),
            draw_so_far,
        )
    )
    st.caption(
        f"The target is the {'truth' if name in truth else 'reference fit'}, {number(target)}. "
        "Pale cells are close to it. Grey ones miss by over 10% and over two standard errors. "
        "Blank ones failed, or could not see this parameter."
    )


if models.is_system(options):
    LOOK_FOR["functions"] = "Each tile is one function, drawn where there is data."
show.heading("Does the answer depend on the basis?", LOOK_FOR[options.basis_view])
scene.require_operator()
if options.auto_basis:
    st.caption(show.plain(auto_basis.account(options)))
with st.container(horizontal=True, horizontal_alignment="distribute"):
    view = show.views("basis_view", VIEWS, "The functions in use, or the estimates with others.")
    asked = st.button(
        "Suggest a basis",
        icon=":material/auto_fix_high:",
        help="Try every family, and take the most precise that agrees with the reference fit.",
    )
if asked:
    with show.guarded():
        suggest()
with show.guarded():
    {"functions": functions, "against-n": against_n, "map": n_by_j}[view]()
    show.estimates_line(OPERATOR, scene.operator)
