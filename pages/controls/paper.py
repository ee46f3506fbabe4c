"""The paper's experiments on the Compare page. Their results are shared by all visitors."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import TypeVar

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from koopcore import plots
from koopcore.export.tables import beside_paper
from koopcore.memo import Memo
from koopcore.models.catalogue import CATALOGUE
from koopcore.operators.basis import BASES
from koopcore.parallel import Progress, in_pool
from koopcore.selection.basis import BasisMap
from koopcore.studies import paper
from pages.compute import jobs
from pages.layout import show
from pages.state.options import Options

T = TypeVar("T")

_EXPERIMENTS = {
    "table1": "Table 1",
    "convergence": "Table 2",
    "maps": "N by J maps",
    "basis": "RBFs",
}
_QUICK = paper.SIZES["quick"]
_RESULTS = Memo(16)


def _kept(key: Hashable, compute: Callable[[Progress], T]) -> T:
    return _RESULTS.get(key, lambda: jobs.run("Running the paper's experiment", key, compute))


def draw(options: Options) -> None:
    controls = st.container(horizontal=True, vertical_alignment="center", gap="medium")
    with controls:
        experiment = show.views(
            "experiment", _EXPERIMENTS, "Which of the paper's results to run again.", "Experiment"
        )
    {"table1": _table_1, "convergence": _table_2, "maps": _maps, "basis": _basis}[experiment](
        options, controls
    )
    st.caption("`koopcore reproduce --size full` runs every experiment at the paper's size.")


def _table_1(options: Options, controls: DeltaGenerator) -> None:
    with controls:
        sizes = {name: f"{size.table_paths:,} paths" for name, size in paper.SIZES.items()}
        size = paper.SIZES[
            show.views("size", sizes, "More paths take longer, and pin the figures down.", "Size")
        ]
        name = show.parameter(CATALOGUE["ou"])
    study, table = _kept(("table1", size), lambda report: paper.table_1(size, progress=report))
    picture, figures = st.columns([2, 3])
    with picture:
        show.chart(plots.pile(study, name, 440), "Each method's estimates around the truth")
    with figures:
        show.table(beside_paper(table, name), "Our figures beside the paper's Table 1")
        st.caption(
            "Ornstein–Uhlenbeck, 500 monthly steps. "
            "The paper's failures are scaled to this many paths."
        )


def _table_2(options: Options, controls: DeltaGenerator) -> None:
    with controls:
        name = show.parameter(CATALOGUE["ou"])
    study, table, _ = _kept("table2", lambda report: paper.table_2(_QUICK, progress=report))
    picture, figures = st.columns(2)
    with picture:
        show.chart(plots.rmse(study, name, table, 440), "RMSE against T, with the paper's")
        st.caption("The paper finds slopes near −1/2, and near −1/3 for σ under Algorithm 1.")
    with figures:
        show.table(
            beside_paper(table.dropna(subset="paper_rmse"), name),
            "Our figures beside the paper's Table 2",
        )


def _maps(options: Options, controls: DeltaGenerator) -> None:
    with controls:
        family = show.views(
            "map_basis",
            {name: BASES[name].title for name in paper.MAP_FINDINGS},
            "The families that the paper maps.",
            "Basis",
        )

    truncation = options.truncation

    def compute(report: Progress) -> BasisMap:
        task = partial(paper.bounded_path, _QUICK)
        data = _RESULTS.get("path", lambda: in_pool(task))
        return paper.bounded_map(data, family, truncation, _QUICK, progress=report)

    basis_map = _kept((family, truncation), compute)
    for column, name in zip(st.columns(2), paper.BOUNDED, strict=True):
        with column:
            show.chart(
                plots.n_by_j(basis_map, name, 1.0, height=400),
                f"The estimate of {name} for every N and J",
            )
    shares = paper.in_band(basis_map)
    st.caption(
        f"The bounded process. {shares['share_in_band']:.0%} of the cells have both estimates in "
        f"(0.9, 1.1). The paper's finding: {paper.MAP_FINDINGS[family]}. "
        "More options, in the sidebar, has the other truncations."
    )


def _basis(options: Options, controls: DeltaGenerator) -> None:
    result = _kept("basis", lambda _: paper.first_path_fit())
    show.chart(plots.functions(result, 400), "Three Gaussian RBFs over a histogram")
    st.caption("As in the paper, three RBFs centred at the quarters of the first path's range.")
