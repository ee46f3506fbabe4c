"""Landscape: how sharply does the data pick out the estimate?"""

import streamlit as st

import koopcore as kc
from koopcore import plots
from koopcore.analysis.landscape import Landscape, compare_matrices
from koopcore.notation import number, symbol
from pages.compute.scene import OPERATOR, key_of
from pages.controls import shell
from pages.layout import show
from pages.state import session

scene = shell.current_scene()
options, names = scene.options, scene.model.parameters

VIEWS = {"contours": "Contours", "surface": "3-D", "profile": "One parameter"}


def around(*chosen: str, profile: bool) -> Landscape:
    points = 41 if len(chosen) == 1 else 15
    return scene.view(
        "Mapping the objective",
        (key_of(result), chosen, profile, options.widen),
        lambda report: kc.landscape(
            result, *chosen, profile=profile, widen=options.widen, points=points, progress=report
        ),
    )


show.heading(
    "How sharply does the data pick out the estimate?",
    "A long valley means that parameters can trade off. Click a point to see the matrices there.",
)
result = scene.operator
with st.container(horizontal=True, vertical_alignment="center", gap="medium"):
    view = show.views("landscape_view", VIEWS) if len(names) > 1 else "profile"
    chosen = [show.parameter(names, "Across")]
    if view != "profile":
        st.markdown("against", width="content")
        chosen.append(show.parameter(tuple(n for n in names if n != chosen[0]), "Up", "second"))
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
        label_visibility="collapsed",
        width=195,
    )

found = around(*chosen, profile=others and (options.profile or view == "profile"))
picked = found.nearest(options.picked)
params = result.params
if picked is not None:
    params = scene.model.named(picked) | {name: options.picked[name] for name in chosen}
marks = {"Reference": scene.reference.params} | ({"Truth": scene.truth} if scene.truth else {})
if picked is not None:
    marks["Picked"] = params


def pick(x: float, y: float) -> None:
    options.picked = dict(zip(chosen, (x, y), strict=False))


picture, matrices = st.columns([3, 2])
with picture:
    if view == "contours":
        show.chart(
            plots.contours(found, result, marks, 500),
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
with matrices, show.guarded():
    both = compare_matrices(result, params)
    where = ", ".join(f"{symbol(name)} = {number(params[name])}" for name in chosen)
    where = "the estimate" if picked is None else where
    st.markdown(show.plain(f"At {where}, the objective is {number(both.objective)}."))
    titled = {"Data's Â": both.edmd, "Model's A(θ)": both.model, "Difference": both.difference}
    show.chart(plots.matrices(titled, 2, 430), "The two matrices and their difference")
    st.caption("Orange is positive and blue negative, up to the size in brackets.")
show.estimates_line(OPERATOR, result)
