"""Landscape: how sharply does the data pick out the estimate?"""

import streamlit as st

import koopcore as kc
import pages  # noqa: F401
from koopcore import plots
from koopcore.analysis.landscape import Landscape, compare_matrices
from koopcore.notation import listing, number, symbol
from pages.compute.scene import OPERATOR, key_of
from pages.controls import shell
from pages.layout import show
from pages.state import session

scene = shell.current_scene()
options = scene.options

VIEWS = {"contours": "Contours", "surface": "3-D", "profile": "One parameter"}
FITS = {"operator": OPERATOR, "reference": "Reference"}
MATRICES = {"rates": "(A − I) / t", "koopman": "A"}


def around(*chosen: str, profile: bool) -> Landscape:
    # Each point of a simulated fit is a simulation, or with a profile a whole fit.
    along, across = (11, 9) if of_operator and scene.delays else (41, 15)
    points = along if len(chosen) == 1 else across
    return scene.view(
        "Mapping the objective",
        (key_of(result), chosen, profile, options.widen),
        lambda report: kc.landscape(
            result, *chosen, profile=profile, widen=options.widen, points=points, progress=report
        ),
    )


def chosen_fit() -> str:
    """The operator fit, unless there is none, or it lacks the additions and the other is wanted."""
    if scene.no_operator or (scene.operator_is_whole and not scene.delays):
        return "reference" if scene.no_operator else "operator"
    if scene.delays and options.mapped == "operator" and OPERATOR not in scene.results:
        return "reference"  # The fit by simulation failed, and Fit says why.
    meant = "Only the reference fit has the additions."
    if scene.operator_is_whole:
        meant = "The operator fit simulates at every point, so the reference is quicker."
    return show.views("mapped", FITS, meant, "Fit")


def matrices() -> None:
    both = compare_matrices(result, params)
    where = ", ".join(
        f"{result.model.labels[name].symbol} = {number(params[name])}" for name in chosen
    )
    where = "the estimate" if picked is None else where
    st.markdown(show.plain(f"At {where}, the objective is {number(both.objective)}."))
    meant = (
        "Over a short time t, both Koopman matrices A are nearly the identity I. "
        "(A − I) / t shows what is left: the rates."
    )
    if show.views("matrices", MATRICES, meant, "Matrices") == "rates":
        both = both.as_rates()
    titled = {"Data": both.edmd, "Model": both.model, "Difference": both.difference}
    show.chart(plots.matrices(titled, 2, 400), "The two matrices and their difference")
    st.caption("Red is positive and violet negative, up to the size in brackets.")


def look_for() -> str:
    words = "A long valley means that parameters can trade off."
    # Streamlit reports no click on a 3-D chart.
    if options.landscape_view == "surface" and len(scene.model.parameters) > 1:
        return f"{words} Drag to turn the surface." + " Pick a point under Contours." * of_operator
    return words + " Click a point to see the matrices there." * of_operator


top = st.container()
with st.container(horizontal=True, vertical_alignment="center"):
    of_operator = chosen_fit() == "operator"
    with top:
        show.heading("How sharply does the data pick out the estimate?", look_for())
    result = scene.operator if of_operator else scene.reference
    names = result.model.parameters
    meant = "The objective over two parameters, flat or as a surface, or along one."
    view = show.views("landscape_view", VIEWS, meant) if len(names) > 1 else "profile"
    chosen = [show.parameter(result.model, "The parameter along the bottom.")]
    if view != "profile":
        st.markdown("against", width="content")
        rest = tuple(name for name in names if name != chosen[0])
        chosen.append(show.parameter(result.model, "The parameter up the side.", "second", rest))
    others = len(names) > len(chosen)
    if others and view != "profile":
        session.control(
            st.toggle,
            "profile",
            "Refit the rest",
            help="Off, the other parameters stay at their estimates: a slice. On, they are "
            "fitted again at every point: a profile.",
        )
    session.control(
        st.selectbox,
        "widen",
        "Window",
        format_func=lambda factor: f"Window ± {4 * factor} errors",
        help="How far the picture reaches each way, in standard errors.",
        width=205,
    )

found = around(*chosen, profile=others and (options.profile or view == "profile"))
picked = found.nearest(options.picked)
params = result.params
if picked is not None:
    params = result.model.named(picked) | {name: options.picked[name] for name in chosen}
reference = scene.finished_reference if of_operator else None
marks = {"Reference": reference.params} if reference else {}
if scene.truth and scene.truth.keys() >= set(chosen):
    marks["Truth"] = scene.truth
if picked is not None:
    marks["Picked"] = params


def pick(x: float, y: float) -> None:
    options.picked = dict(zip(chosen, (x, y), strict=False))


picture, side = st.columns([3, 2] if of_operator else [5, 1])
with picture:
    if view == "contours":
        show.shared_chart(
            scene,
            filter(None, [result, reference]),
            lambda: plots.contours(found, result, marks, 500),
            "Contours of the objective",
            pick,
            key="contours",
        )
    elif view == "surface":
        show.chart(plots.surface(found, result, marks, 500), "The objective as a surface")
    else:
        curves = {"Others held": around(*chosen, profile=False), "Others refitted": found}
        figure = plots.profile(curves if others else {"Objective": found}, result, marks, 500)
        show.chart(figure, "The objective along one parameter", pick, key="profile-chart")
    if picked is not None:
        st.button(
            "Clear the picked point",
            icon=":material/close:",
            type="tertiary",
            help="Go back to the estimate.",
            on_click=lambda: session.change(picked={}),
        )
    if options.debias:
        st.caption("An estimate that is corrected for bias lies off the lowest point.")
    if found.borrowed:
        wild = show.plain(listing(map(symbol, found.borrowed)))
        st.caption(f"The fit is wild in {wild}, so the reference fit or the data sets the window.")
if of_operator:
    with side, show.guarded():
        matrices()
show.estimates_line(OPERATOR if of_operator else scene.reference_label, result)
