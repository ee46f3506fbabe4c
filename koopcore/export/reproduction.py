"""Run the paper's experiments, and write each as CSV and HTML."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from koopcore import plots
from koopcore.estimation.matching import TRUNCATIONS
from koopcore.export.report import Block, page
from koopcore.fitting.result import mismatch_of
from koopcore.parallel import Progress
from koopcore.studies import paper


@dataclass(frozen=True)
class Outcome:
    """`tables` are shown beside the paper's figures. `details` are too long to show."""

    title: str
    tables: dict[str, pd.DataFrame]
    figures: dict[str, list[Block]]
    details: dict[str, pd.DataFrame]

    def write(self, folder: Path, name: str) -> None:
        for label, table in (self.tables | self.details).items():
            table.to_csv(folder / f"{label}.csv", index=False, encoding="utf-8-sig")
        sections: dict[str, list[Block]] = {label: [table] for label, table in self.tables.items()}
        (folder / f"{name}.html").write_text(page(self.title, sections | self.figures), "utf-8")


def _table_1(size: paper.Size, progress: Progress) -> Outcome:
    study, table = paper.table_1(size, progress=progress)
    title = f"Table 1: Ornstein–Uhlenbeck, {size.table_paths:,} paths of 500 steps"
    return Outcome(
        title, {"table1": table}, {"Estimates": [plots.pile(study, n) for n in paper.OU]}, {}
    )


def _convergence(size: paper.Size, progress: Progress) -> Outcome:
    study, table, slopes = paper.table_2(size, progress=progress)
    return Outcome(
        f"Convergence and Table 2: {size.convergence_paths:,} paths at each length",
        {"table2": table.dropna(subset="paper_rmse"), "slopes": slopes},
        {"RMSE against T": [plots.rmse(study, name, table) for name in paper.OU]},
        {"convergence": table},
    )


def _maps(size: paper.Size, progress: Progress) -> Outcome:
    data, rows, cells = paper.bounded_path(size), [], []
    figures: dict[str, list[Block]] = {}
    cases = list(product(TRUNCATIONS, paper.MAP_FINDINGS))
    for k, (truncation, family) in enumerate(cases):

        def report(done: int, total: int, k: int = k) -> None:
            progress(k * total + done, len(cases) * total)

        basis_map = paper.bounded_map(data, family, truncation, size, progress=report)
        case = {"basis": family, "truncation": truncation}
        rows.append(case | paper.in_band(basis_map) | {"paper": paper.MAP_FINDINGS[family]})
        cells.append(basis_map.table().reset_index().assign(**case))
        figures[f"{family}, {truncation}"] = [
            plots.n_by_j(basis_map, name, 1.0) for name in paper.BOUNDED
        ]
    title = f"The bounded process: N by J maps from {len(data.values) - 1:,} Milstein steps"
    return Outcome(title, {"maps": pd.DataFrame(rows)}, figures, {"map_cells": pd.concat(cells)})


def _basis(_: paper.Size, progress: Progress) -> Outcome:
    result = paper.first_path_fit()
    basis = mismatch_of(result).operators.basis
    x = np.linspace(basis.extent.low, basis.extent.high, 401)
    curves = pd.DataFrame({"x": x} | {f"psi{k}": row for k, row in enumerate(basis(x), 1)})
    peaks = basis(x).argmax(axis=1)
    centres = {"centre": x[peaks], "share_of_range": peaks / 400, "paper_share": [0.25, 0.5, 0.75]}
    progress(1, 1)
    return Outcome(
        "Three RBFs on the first path of Table 1",
        {"basis_centres": pd.DataFrame(centres)},
        {"The functions": [plots.functions(result)]},
        {"basis": curves},
    )


EXPERIMENTS: dict[str, Callable[[paper.Size, Progress], Outcome]] = {
    "table1": _table_1,
    "convergence": _convergence,
    "maps": _maps,
    "basis": _basis,
}
