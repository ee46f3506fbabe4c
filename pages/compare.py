"""Compare: which method lands closest, and do its error bars tell the truth?"""

import streamlit as st

import pages  # noqa: F401
from koopcore import plots
from koopcore.data.remarks import counted
from koopcore.errors import InputError
from koopcore.export.tables import methods_table, study_table
from koopcore.fitting.methods import methods
from koopcore.studies.monte_carlo import Study
from pages.compute import studies
from pages.controls import paper as paper_view
from pages.controls import shell, sidebar
from pages.layout import show
from pages.state import caps, session

scene = shell.current_scene()
options = scene.options

VIEWS = {
    "pile": "Many data sets",
    "convergence": "Convergence",
    "methods": "This data, every method",
    "paper": "The paper",
}
LOOK_FOR = {
    "pile": "A pile off the truth is bias. About one interval in twenty should miss.",
    "convergence": "Error falls with slope −0.5, and faster while a short record's bias fades. "
    "Against dt, flat is best.",
    "methods": "Sound methods agree within their intervals. Those that stray should say why.",
    "paper": "Riseth and Taylor-King's experiments, run here on fresh paths, beside their numbers.",
}
LENGTHS = (100, 250, 500, 1000, 2000, 4000, 8000)


def study_controls() -> str:
    menu = show.folded("Methods", "methods", "Choose which methods are compared.")
    if menu.open:
        session.control(
            menu.multiselect,
            "rivals",
            "Beside the sidebar's objective",
            format_func=lambda name: methods()[name].title,
            help="The other methods that fit each data set. Likelihood is slow.",
        )
    return show.parameter(scene.model, names=scene.truth)


def draw(count: int) -> None:
    options.draws = min(options.draws + count, caps.DRAWS)


def pile() -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        full = options.draws >= caps.DRAWS
        st.button(
            "Draw one",
            help="Simulate and fit one more data set.",
            on_click=draw,
            args=(1,),
            disabled=full,
        )
        st.button(
            "Draw a hundred",
            help="Simulate and fit a hundred more.",
            on_click=draw,
            args=(100,),
            disabled=full,
            type="primary",
        )
        st.button("Clear", help="Empty the piles.", on_click=lambda: session.change(draws=0))
        if not studies.is_tied_to_record(scene):
            session.control(
                st.selectbox,
                "draw_steps",
                "Length T of each",
                options=session.stops("draw_steps", options.draw_steps, LENGTHS),
                format_func="T = {:,} each".format,
                help="Steps in each simulated data set.",
                width=190,
            )
        name = study_controls()
    if not options.draws:
        with st.container(height=480, vertical_alignment="center", horizontal_alignment="center"):
            st.info("Draw a data set to begin. Its estimates will pile up here.", width=420)
        return
    picture, figures = st.columns(2)
    slot = picture.empty()

    def redraw(study: Study, key: str) -> None:
        with slot:
            show.chart(plots.pile(study, name), "Each method's estimates around the truth", key=key)

    study = studies.drawn(scene, lambda so_far: redraw(so_far, f"pile-{len(so_far.estimates)}"))
    redraw(study, "pile")
    with figures:
        show.table(study_table(study, name), "Bias, error and coverage of each method")
        st.caption(
            show.plain(
                f"{counted(options.draws, 'data set')} {studies.origin(scene)}. "
                "Each ± is a Monte Carlo error."
            )
        )
        if reasons := sorted(set(study.failures.ravel()) - {""}):
            st.caption(show.plain(f"Why fits failed: {' '.join(reasons[:3])}"))


def convergence() -> None:
    if studies.is_tied_to_record(scene):
        st.info(
            "Convergence needs records of other lengths and steps, but this model's inputs or "
            "start belong to this record, so see Many data sets.",
            icon=":material/info:",
        )
        return
    with st.container(horizontal=True, vertical_alignment="center"):
        against = show.views(
            "against",
            {"steps": "Against length T", "dt": "Against step dt"},
            "A longer record at the same step, or the same span at other steps.",
        )
        name = study_controls()
    sweep = studies.converging(scene, against)
    show.chart(plots.rmse(sweep, name, height=480), "Each method's error on logarithmic scales")
    failed = sum(int((study.failures != "").sum()) for study in sweep.studies)
    st.caption(
        show.plain(
            f"{studies.CONVERGENCE_DRAWS} data sets at each point, {studies.origin(scene)}. "
            f"{counted(failed, 'fit')} failed."
        )
    )


def every_method() -> None:
    results, refused = {}, {}
    for method in methods().values():
        if method.kind and scene.no_operator:
            refused["Operator fits"] = scene.no_operator
            continue
        try:
            results[method.title] = scene.fit(method.name)
        except InputError as error:
            refused[method.title] = str(error)
    if results:
        name = show.parameter(
            max((fit.model for fit in results.values()), key=lambda m: len(m.parameters))
        )
        picture, figures = st.columns([9, 11])
        with picture:
            figure = plots.side_by_side(results, name, scene.truth)
            show.chart(figure, "Every method's estimate and interval")
            st.caption("Hollow marks have warnings of their own.")
        with figures:
            show.table(methods_table(results, name), "Every method's estimate")
        with st.expander("The warnings in full"):
            st.markdown("\n\n".join(text for _, text in show.warning_lines(results)) or "None.")
    if refused:
        st.caption(show.bullets([f"{title}: {reason}" for title, reason in refused.items()]))


usual = "pile" if options.source == "simulate" else "methods"
view = options.compare_view or usual
show.heading("Which method lands closest?", LOOK_FOR[view])
with st.container(horizontal=True, horizontal_alignment="distribute", vertical_alignment="center"):
    meant = "Simulations show bias and coverage; this data shows agreement."
    show.views("compare_view", VIEWS, meant, usual=usual)
    if view != "paper":
        sidebar.debias_switch("debias_here")
if view == "paper":
    paper_view.draw(options)
else:
    scene.require_domain()
    if view != "methods" and (caveat := studies.stand_in(scene)):
        st.info(caveat, icon=":material/info:")
    {"pile": pile, "convergence": convergence, "methods": every_method}[view]()
