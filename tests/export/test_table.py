"""A result as a table, in pandas and in LaTeX."""

import re

import numpy as np
import pytest

import koopcore as kc
from koopcore.export.latex import latex_table
from koopcore.parallel import Inline

STEPS = np.random.default_rng(0).normal(0.2, 1.5, 200)
WALK = kc.Dataset(np.append(0, STEPS.cumsum()), 1, unit=r"\input{a}_%^^M&", time_unit="days")


def test_the_criteria_count_only_what_was_fitted():
    for fixed, size, variance in (({}, 2, STEPS.var()), ({"mu": 0}, 1, np.mean(STEPS**2))):
        result, misfit = (
            kc.fit(WALK, "brownian", fixed=fixed),
            200 * np.log(2 * np.pi * np.e * variance),
        )
        assert result.aic == pytest.approx(misfit + 2 * size)
        assert result.bic == pytest.approx(misfit + np.log(200) * size)
    (ranked,) = kc.rank_models(WALK, ["brownian"], executor=Inline()).candidates
    assert kc.fit(WALK, "brownian").table().attrs["bic"] == pytest.approx(ranked.bic)


def test_the_table_has_a_row_to_a_parameter():
    table = kc.fit(WALK, "brownian").table(0.9)
    error = STEPS.std() / np.sqrt(200)
    expected = STEPS.mean() + np.array([0, -1.645, 1.645]) * error
    assert list(table.index) == ["mu", "sigma"]
    assert table.loc["mu", ["estimate", "low", "high"]].tolist() == pytest.approx(
        expected, abs=1e-4
    )


def test_latex_is_a_whole_table_in_which_text_stays_text():
    fits = {"A & B": kc.fit(WALK, "ou", "frobenius"), "quasi": kc.fit(WALK, "ou")}
    text = latex_table(fits)
    assert text.isascii() and r"\input" not in text and "^^" not in text
    assert "% Warning" in text and f"${fits['quasi'].aic:.2f}$" in text
    rows = [line for line in text.splitlines() if line.endswith(r"\\")]
    widths = {len(re.split(r"(?<!\\)&", row)) + row.count("multicolumn") for row in rows}
    assert widths == {6} and r"\begin{tabular}{lrcrcl}" in text
    assert not any(re.search(r"(?<!\\)%", row) or row.count("$") % 2 for row in rows)
