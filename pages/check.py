"""Check: could this model have made this data?"""

import streamlit as st

import koopcore as kc
import pages  # noqa: F401
from koopcore import plots
from koopcore.analysis.checks import replay, verdict
from koopcore.cautions import Remedy
from koopcore.export.tables import ranking_table
from koopcore.plots.checks import clustering
from koopcore.plots.style import colour_of
from koopcore.selection.discovery.remedy import may_need_addition
from pages.compute.scene import OPERATOR, key_of
from pages.controls import columns, doubts, inputs, shell
from pages.layout import navigation, show
from pages.layout.remedy_buttons import offer, offer_best_addition
from pages.state import session

scene = shell.current_scene()
options = scene.options

VIEWS = {
    "residuals": "Residuals",
    "shape": "Density, drift, diffusion",
    "paths": "Simulated paths",
    "ranking": "Model ranking",
}
LOOK_FOR = {
    "residuals": "If the model is right, the points follow the line and the bars stay in the band.",
    "shape": "The model's curves should pass through what the data says without any model.",
    "paths": "Paths from the fit will not follow the data, but should be hard to tell from it.",
    "ranking": "Models within 6 of the best BIC do about as well. The best may still be wrong.",
}


def residuals() -> None:
    check = scene.view("Computing residuals", key_of(result), lambda _: kc.check_residuals(result))
    left, middle, right = st.columns(3)
    with left:
        show.chart(plots.qq(check, result, 380), "Quantiles of the residuals against a normal's")
        st.caption(check.about_shape())
    with middle:
        show.chart(plots.autocorrelation(check, result, 380), "Autocorrelation of the residuals")
        st.caption(check.about_memory())
    with right:
        show.chart(clustering(check, result, 380), "Autocorrelation of the residuals' sizes")
        st.caption(check.about_clustering())


def shape() -> None:
    name = show.variable(result.data.variables)
    density, coefficients = scene.view(
        "Finding the long-run law",
        (key_of(result), name),
        lambda _: (kc.check_density(result, name), kc.check_coefficients(result, name)),
    )
    first, *others = st.columns(3)
    with first:
        show.chart(plots.density(density, result, 430), "The stationary density over the histogram")
        if density.density is None:
            st.caption("The fitted model has no stationary density.")
    for column, which in zip(others, ("drift", "diffusion"), strict=True):
        with column:
            figure = plots.model_free(coefficients, result, which, 430)
            show.chart(figure, f"The {which} from the data alone, and the model's")


def paths() -> None:
    st.button(
        "Draw other paths",
        help="Simulate from the same fit, with new noise.",
        on_click=lambda: session.change(replay=options.replay + 1),
    )
    shown, drawn = scene.view(
        "Simulating from the fit",
        (key_of(result), options.replay),
        lambda report: replay(result, options.replay, progress=report),
    )
    show.chart(
        plots.path(shown, drawn, colour_of(result), 420),
        "The data among paths simulated from the fit",
    )
    if len(shown) < len(result.data):
        st.caption(f"The first {len(shown):,} values.")


def ranking() -> None:
    found = scene.view(
        "Fitting every model",
        None,
        lambda report: kc.rank_models(scene.data, extra=scene.model, progress=report),
    )
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown(f"**{show.plain(found.verdict(scene.model))}**")
        if (best := found.candidates[0].model) != scene.model:
            offer(Remedy(f"Use {best.title}", {"model": best.name}), "Fit it to this data.")
    show.chart(plots.ranking(found, scene.model), "Each model's BIC behind the best")
    show.table(ranking_table(found), "Every model's scores, or why it cannot apply")
    if found.pairs < found.total:
        st.caption(f"Scored on {found.pairs:,} of the {found.total:,} pairs.")


show.heading("Could this model have made this data?", LOOK_FOR[options.check_view])
sound, words = verdict(scene.reference)
columns.offer_swap(scene)
if sound:
    st.success(show.plain(words), icon=":material/check_circle:")
else:
    st.warning(show.plain(words), icon=":material/warning:")
if not sound:
    with st.container(horizontal=True, vertical_alignment="center"):
        best_addition = st.container(horizontal=True, vertical_alignment="center", width="content")
        doubts.remedy_buttons(scene.reference.warnings)
        if st.button(
            "Look for a better model",
            icon=":material/search:",
            help="Go to Discover, which searches for the terms, the noise and the additions.",
        ):
            st.switch_page(navigation.path_of("discover"))
inputs.other_columns(scene)
labels = {"reference": scene.reference_label, "operator": OPERATOR}
with st.container(horizontal=True, horizontal_alignment="distribute"):
    view = show.views("check_view", VIEWS, "Four ways to hold the model against the data.")
    checked = "reference"
    if view != "ranking" and not scene.no_operator:
        meant = "Whose estimates the charts use. The verdict is always on the reference fit."
        checked = show.views("checked", labels, meant, "Fit to check")
result = scene.reference if checked == "reference" else scene.operator
with show.guarded():
    {"residuals": residuals, "shape": shape, "paths": paths, "ranking": ranking}[view]()
show.estimates_line(labels[checked], result)
if may_need_addition(scene.reference):  # Last, so that the charts do not wait for it.
    with best_addition, show.guarded():
        offer_best_addition(scene.reference)
