"""Intervals and estimates on records that are short, or too coarse."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import koopcore as kc
from koopcore.cli import main
from koopcore.export.tables import estimates_csv, with_interval
from koopcore.parallel import Inline

SPAN = 500 / 12


def short(seed=0):
    return kc.simulate("ou", {"kappa": 0.5, "mu": 0.08, "sigma": 0.03}, steps=500, seed=seed)


def test_eight_relaxation_times_are_covered_and_corrected():
    methods = {"plain": {}, "debiased": {"debias": True}}
    study = kc.monte_carlo("ou", None, methods, steps=500, replicates=250, executor=Inline())
    table = study.table().set_index(["method", "parameter"])
    # Three Monte Carlo errors around 95%.
    assert table.coverage.between(0.909, 0.991).all()
    assert table.rmse["debiased", "kappa"] < 0.85 * table.rmse["plain", "kappa"]
    assert np.isfinite(study.intervals[:, 0, 1]).mean() > 0.7


@pytest.mark.parametrize(
    ("drift", "rate", "level"),
    [
        ("k*(m - x)", lambda k, m, s: k, lambda k, m, s: m),
        ("a - b*x", lambda a, b, s: b, lambda a, b, s: a / b),
        ("(m - x)/tau", lambda m, tau, s: 1 / tau, lambda m, tau, s: m),
        ("exp(q)*(m - x)", lambda q, m, s: np.exp(q), lambda q, m, s: m),
    ],
)
def test_the_correction_is_four_over_the_span_however_the_drift_is_written(drift, rate, level):
    plain, fixed = kc.fit(short(), "ou"), kc.fit(short(), kc.Model(drift, "s"), debias=True)
    assert rate(**fixed.params) == pytest.approx(plain.params["kappa"] - 4 / SPAN, rel=1e-3)
    assert level(**fixed.params) == pytest.approx(plain.params["mu"], rel=1e-3)
    assert fixed.params["s"] == pytest.approx(plain.params["sigma"], rel=1e-3)


def test_a_time_constant_has_the_inverse_of_the_rates_interval():
    low, high = kc.fit(short(), "ou").interval()["kappa"]
    ends = kc.fit(short(), kc.Model("(m - x)/tau", "s")).interval()["tau"]
    assert ends == pytest.approx((1 / high, 1 / low), rel=0.01)


def removed(data, **options):
    plain, fixed = (kc.fit(data, "ou", debias=debias, **options) for debias in (False, True))
    return (plain.params["kappa"] - fixed.params["kappa"]) * plain.pairs * data.dt


def test_a_known_level_halves_the_bias_and_many_short_paths_have_little():
    assert removed(short(), fixed={"mu": 0.08}) == pytest.approx(2, rel=0.01)
    broken = np.where(np.arange(501) % 50 == 25, np.nan, short().values)
    assert removed(kc.Dataset(broken, 1 / 12)) == pytest.approx(4, rel=0.1)
    starts = np.random.default_rng(0).normal(0.08, 0.047, 200)
    assert removed(kc.simulate("ou", steps=5, paths=200, x0=starts)) < 0.5


@pytest.mark.parametrize(
    ("name", "fixed"), [("double_well", {}), ("brownian", {}), ("ou", {"kappa": 0.2})]
)
def test_a_note_says_where_no_correction_applies(name, fixed):
    data = kc.simulate(name, steps=500)
    result = kc.fit(data, name, fixed=fixed, debias=True)
    assert result.params == kc.fit(data, name, fixed=fixed).params
    assert "No bias was corrected" in result.notes[-1]


def test_the_warning_offers_the_correction_until_it_is_made(tmp_path, capsys):
    (warning,) = kc.fit(short(), "ou").warnings
    result = kc.fit(short(), "ou", **warning.remedies[-1].settings)
    assert "biased upward" not in result.warnings[0] and not result.warnings[0].remedies
    assert kc.fit(short(), "ou", **result.options).params == result.params
    np.savetxt(file := tmp_path / "short.txt", short().values)
    main(["fit", str(file), "--model", "ou", "--dt", "1/12", "--debias", "--json"])
    record = json.loads(capsys.readouterr().out)
    assert record["options"]["debias"] and record["params"] == pytest.approx(result.params)


@pytest.mark.parametrize("method", ["quasi", "likelihood", "frobenius"])
@pytest.mark.parametrize("correlation", [-0.4, -0.1, 0])
def test_an_unresolved_rate_has_an_open_interval(correlation, method):
    values = lfilter([1], [1, -correlation], np.random.default_rng(0).standard_normal(2000))
    result = kc.fit(kc.Dataset(values, 1), "ou", method)
    low, high = result.interval()["kappa"]
    assert 1 < low < 4 and high == np.inf and np.isnan(result.stderr["kappa"])
    assert result.warnings[0].code == "coarse"
    assert ("negative" in result.warnings[0]) == (correlation < 0)
    assert "to ∞" in repr(result) and "to ∞" in with_interval(result, "kappa")
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["interval"]["kappa"][1] is None
    row = pd.read_csv(io.StringIO(estimates_csv({"fit": result}))).iloc[0]
    assert row.low_95 == pytest.approx(low) and np.isnan(row.high_95)
