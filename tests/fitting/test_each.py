"""A fit of each series: its table, its test, and what a bad series costs."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

import koopcore as kc
from benchmarks.change import ou_path
from koopcore import plots
from koopcore.export.change import each_table, parts_csv
from koopcore.parallel import Inline


def panel(**series):
    return kc.Dataset(pd.DataFrame({name: pd.Series(path) for name, path in series.items()}), 0.5)


def paths(count, seed=0, **parameters):
    rng = np.random.default_rng(seed)
    return {f"s{k}": ou_path(rng, 300, 0.5, **parameters) for k in range(count)}


def test_each_row_is_the_fit_of_its_series_on_any_executor():
    series, done = paths(4), []
    each = kc.fit_each(panel(**series), "ou", executor=Inline(), progress=lambda *n: done.append(n))
    table = each.table()
    assert list(table.index) == list(series) and list(table.columns[:3]) == ["kappa", "mu", "sigma"]
    for label, path in series.items():
        alone = kc.fit(kc.Dataset(path, 0.5), "ou")
        assert table.loc[label, [*alone.params]].tolist() == [*alone.params.values()]
        assert tuple(table.loc[label, ["mu_low", "mu_high"]]) == alone.interval()["mu"]
    assert each.result("s2").params == each.result(2).params == table.iloc[2, :3].to_dict()
    assert not any(each.differs.values()) and each.pooled.pairs == 1200 and done[-1] == (4, 4)
    assert kc.fit_each(each.data, "ou").table().equals(table)


def test_only_the_parameter_that_differs_is_named():
    each = kc.fit_each(panel(**paths(5), odd=paths(1, 9, mu=1)["s0"]), "ou", executor=Inline())
    assert each.differs == {"kappa": False, "mu": True, "sigma": False}


def test_a_bad_series_has_its_reason_and_costs_the_others_nothing():
    good = paths(2, mu=9)
    bad = {"short": [9, 8, 9.5], "flat": np.full(50, 9.0), "negative": good["s0"] - 9}
    each = kc.fit_each(panel(**good, **bad), "cir", executor=Inline())
    table = each.table()
    for label, reason in zip(bad, ("Too few", "constant", "needs x > 0"), strict=True):
        assert reason in table.warnings[label] and table.loc[label].iloc[:3].isna().all()
    assert table.loc[[*good]].iloc[:, :6].notna().all(axis=None)
    assert each.pooled.params == pytest.approx(kc.fit(panel(**good), "cir").params)


def test_a_level_that_a_series_cannot_show_is_blank():
    rng, years = np.random.default_rng(1), np.arange(50)
    falling = 7 - 0.001 * years**2 + np.cumsum(0.01 * rng.standard_normal(50))
    each = kc.fit_each(panel(falling=falling, **paths(1)), "ou", executor=Inline())
    assert abs(each.result("falling").params["mu"]) > 100
    assert each.table().mu.isna().tolist() == [True, False] and each.table().sigma.notna().all()


def test_labels_and_names_stay_what_they_are():
    series = dict(zip(("=1+1", "<b>$x$</b>"), paths(2).values(), strict=True))
    each = kc.fit_each(panel(**series), kc.Model("-pairs*x", "Pairs"), executor=Inline())
    assert each.table()["pairs"].max() < 2 and (each.table()["pairs_"] == 300).all()
    assert each_table(each).shape == (2, 5)
    rows = list(csv.reader(io.StringIO(parts_csv(each))))
    assert [row[0] for row in rows[1:]] == ["'=1+1", "<b>$x$</b>"]
    assert "<b>" not in "".join(plots.forest(each, "pairs").layout.yaxis.ticktext)
    with pytest.raises(kc.InputError, match="no series 'nobody'"):
        each.result("nobody")


def test_a_bad_option_is_refused_and_not_repeated_in_every_row():
    with pytest.raises(kc.InputError, match="no method"):
        kc.fit_each(panel(**paths(2)), "ou", "quasar")
