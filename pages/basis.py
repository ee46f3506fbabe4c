"""Basis: does the answer depend on the functions that were chosen?"""

import time
from collections.abc import Hashable
from functools import partial

import streamlit as st

import koopcore as kc
import pages  # noqa: F401
from koopcore import plots
from koopcore.analysis.projection import projection_of
from koopcore.notation import number
from koopcore.operators.basis import BASES, RadialGrid
from koopcore.parallel import Inline
from koopcore.plots import bases
from koopcore.plots import scores as score_figures
from koopcore.selection.basis import BasisMap
from koopcore.selection.score import score_curves, score_map, score_of
from pages.compute import auto_basis, jobs
from pages.compute.scene import OPERATOR, key_of
from pages.controls import centres, shell
from pages.layout import show
from pages.state import models, session

scene = shell.current_scene()
options = scene.options

VIEWS = {"functions": "Functions", "score": "Score", "against-n": "Against N", "map": "N by J map"}
LOOK_FOR = {
    "functions": "Every function should have data, in grey, beneath it.",
    "score": "Higher is better. Where the dashed training score parts from the held-out one, the "
    "basis overfits. Click a point to use that basis.",
    "against-n": "Trust a range of N over which the estimates are flat and their bands narrow.",
    "map": "Look for a wide coloured region, not one lucky cell. Click a cell to go there.",
}
COLOURS = {"estimate": "Estimate", "score": "Score"}
WIDTHS = (0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0, 4.0, 8.0)


def suggest() -> None:
    result = scene.operator
    suggestion = jobs.run(
        "Trying every family", result, lambda report: kc.suggest_basis(result, progress=report)
    )
    session.change(
        basis=suggestion.family,
        n=suggestion.n,
        j=suggestion.j,
        width=1.0,
        placement="even",
        centres="",
    )
    session.notify(suggestion.reason)
    st.rerun()


def shape_controls() -> None:
    if issubclass(BASES[options.basis], RadialGrid):
        session.control(
            st.select_slider,
            "width",
            "RBF width",
            options=session.stops("width", options.width, WIDTHS),
            format_func="×{:g}".format,
            help="In spacings between centres. Wide Gaussians overlap, and M turns singular.",
        )
        if not options.centres:
            titles = {"even": "Evenly", "quantile": "At the data's quantiles"}
            session.control(
                st.radio,
                "placement",
                "Place centres",
                format_func=titles.get,
                help="Quantiles put more functions where there is more data.",
            )
    if BASES[options.basis].local:
        centres.switch(projection)


def score() -> None:
    with show.explained():
        scored = score_of(projection)
        st.metric(
            "Held-out score",
            f"{scored.test:.2f} ± {scored.stderr:.2f}",
            help="VAMP-2: how much of their own future the functions predict, with no model. The "
            "constant counts 1. It is found on four fifths of the record, and scored on the rest.",
        )
        st.caption(f"On its own training data it scores {scored.train:.2f}.")


def functions() -> None:
    picture, side = st.columns([3, 1])
    operators = projection.operators
    with side:
        plane = show.plane(projection.state.variables)
        score()
        shape_controls()
        st.metric(
            "Condition of M",
            "singular"
            if operators.rank < operators.basis.n
            else number(operators.condition, operators.condition),
            help="M holds the functions' inner products on the data, each function scaled to size "
            "1. Near 1 they are independent; past 10¹⁰ some repeat the others.",
        )
        st.caption(f"{operators.rank} of {operators.basis.n} functions are independent.")
    with picture:
        if not options.centres:
            draw = partial(plots.functions, result, 500, plane)
            show.shared_chart(scene, [result], draw, "The basis functions over the data")
            return
        far = list(operators.far_centres())
        figure = bases.centres(result, 420 - 60 * len(far), plane)
        # A new key forgets the last click, so that the same place can be clicked again.
        clicked, key = partial(centres.click, projection, plane), f"centres-{options.centres}"
        show.chart(figure, "The centres over the data", clicked, key)
        centres.box(projection)
        for warning in far:
            st.warning(show.plain(warning), icon=show.WARNING)


def scored_key(*ignored: str) -> Hashable:
    """All that the scores of other bases rest on."""
    names = ("basis", "j", "width", "placement", "lag", "largest")
    return projection.delays, *(getattr(options, name) for name in names if name not in ignored)


def scores() -> None:
    with show.explained():
        sizes = range(1, options.largest + 1)
        curves = scene.view(
            "Scoring every family",
            (scored_key("basis"), projection.j),
            lambda report: score_curves(projection, sizes, progress=report),
        )

        def choose(n: float, value: float) -> None:
            session.change(basis=curves.family_at(int(n), value), n=int(n), centres="")

        current = options.basis, 0 if options.centres else options.n
        figure = score_figures.scores(curves, current)
        show.chart(figure, "Every family's held-out score against N", choose, f"scores-{current}")
        family, n = curves.best()
        st.caption(
            f"The smallest basis within one error of the best is {BASES[family].title} with "
            f"N = {n}. The four polynomial families span the same functions, and so overlap."
        )


def go_to(n: float, j: float) -> None:
    session.change(n=int(n), j=int(j), centres="")


def score_by_n_and_j() -> None:
    with show.explained():
        grid = scene.view(
            "Scoring every N and J",
            scored_key("j"),
            lambda report: score_map(projection, options.largest, report),
        )
        figure = score_figures.score_map(grid, (options.n, options.j or options.n), 460)
        show.chart(figure, "The held-out score for every N and J", go_to, "score-map")
        st.caption("The score stops rising with J where the modes turn to noise.")


def coloured_map() -> None:
    with row:
        meant = "Colour each cell by the fit's estimate, or by the score, which needs no model."
        by_score = not has_fit or show.views("map_colour", COLOURS, meant, "Colour") == "score"
    (score_by_n_and_j if by_score else n_by_j)()


def against_n() -> None:
    sizes = range(BASES[options.basis].smallest, options.largest + 1)
    sweep = scene.view(
        "Fitting at every N",
        (key_of(scene.operator, "n", "centres", "bootstrap"), options.largest),
        lambda report: kc.sweep_n(scene.operator, sizes, executor=Inline(), progress=report),
    )
    figure = plots.against_n(sweep, scene.operator, scene.reference, scene.truth)
    show.chart(figure, "Each estimate and its interval against N")


def n_by_j() -> None:
    name = show.parameter(scene.operator.model)
    truth = scene.truth or {}
    target = (scene.reference.params | truth)[name]
    error = scene.reference.stderr[name]
    slot, due = st.empty(), time.monotonic() + 0.5

    def draw(grid: BasisMap, key: str = "map") -> None:
        figure = plots.n_by_j(grid, name, target, error, (options.n, options.j or options.n), 460)
        with slot:
            show.chart(
                figure,
                "The estimate for every N and J",
                go_to,
                key=key,
            )

    def draw_so_far(grid: BasisMap) -> None:
        nonlocal due
        if time.monotonic() > due:
            draw(grid, f"map-{due}")
            due = time.monotonic() + 0.7

    draw(
        scene.view(
            "Filling in the map",
            (key_of(scene.operator, "n", "j", "centres", "bootstrap"), options.largest),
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


def look_for() -> str:
    if options.basis_view != "functions":
        return LOOK_FOR[options.basis_view]
    if options.centres:
        return "Click on the data to add one, or on a pink dot to remove it, and watch the score."
    if scene.delays or models.is_system(options):
        return "Each tile is one function, drawn where there is data."
    return LOOK_FOR["functions"]


show.heading("Does the answer depend on the basis?", look_for())
label, result = scene.on_basis
projection, has_fit = projection_of(result), label == OPERATOR
if not has_fit:
    del VIEWS["against-n"]
    reason = scene.no_operator or scene.failure
    st.caption(show.plain(f"{reason} The basis still shows the data's own operator."))
elif options.auto_basis:
    st.caption(show.plain(auto_basis.account(options)))
with (row := st.container(horizontal=True, horizontal_alignment="distribute")):
    view = show.views("basis_view", VIEWS, "The functions in use, or how others would do.")
    asked = has_fit and st.button(
        "Suggest a basis",
        icon=":material/auto_fix_high:",
        help="Try every family, and take the most precise that agrees with the reference fit.",
    )
if asked:
    with show.guarded():
        suggest()
with show.guarded():
    {"functions": functions, "score": scores, "against-n": against_n, "map": coloured_map}[view]()
    show.estimates_line(label, result)
