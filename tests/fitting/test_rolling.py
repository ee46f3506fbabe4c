"""Each window is a fit of its own values, and the verdicts allow for their overlap."""

import numpy as np
import pytest

import koopcore as kc
from benchmarks.change import ou_path
from koopcore.estimation.uncertainty.constancy import adjusted, p_of_drift
from koopcore.parallel import Inline


def by_least_squares(paths, dt):
    x, y = np.concatenate([p[:-1] for p in paths]), np.concatenate([p[1:] for p in paths])
    slope, intercept = np.polyfit(x, y, 1)
    kappa = -np.log(slope) / dt
    variance = np.mean((y - slope * x - intercept) ** 2)
    return [kappa, intercept / (1 - slope), np.sqrt(2 * kappa * variance / (1 - slope**2))]


@pytest.mark.parametrize(("steps", "count"), [(600, 1), (30_000, 1), (9000, 2)])
def test_each_window_is_least_squares_on_its_values(steps, count):
    rng, pull = np.random.default_rng(0), np.linspace(2, 0.5, steps)
    paths = [ou_path(rng, steps, 0.25, pull, 3) for _ in range(count)]
    length = steps // 3 + 7
    moving = kc.rolling(kc.Dataset(paths, 0.25), "ou", 0.25 * length, basis="hermite", n=2)
    table = moving.table()
    assert len(table) == 20 and table.start.iloc[0] == 0 and table.end.iloc[-1] == 0.25 * steps
    assert (table.pairs == count * length).all()
    for row in table.iloc[::6].itertuples():
        first = round(row.start / 0.25)
        expected = by_least_squares([path[first : first + length + 1] for path in paths], 0.25)
        errors = np.array([row.kappa_stderr, row.mu_stderr, row.sigma_stderr])
        assert (np.abs(np.array([row.kappa, row.mu, row.sigma]) - expected) < 0.02 * errors).all()
        # On 1 and x, the slowest mode is the same regression's.
        assert row.timescale == pytest.approx(1 / expected[0], rel=1e-6)
    if steps > 600:
        assert moving.changes == {"kappa": True, "mu": False, "sigma": False}
        assert moving.timescale_changes
        assert np.median(moving.timescales.errors / table.kappa_stderr) == pytest.approx(
            1, abs=0.25
        )


@pytest.mark.parametrize(
    ("model", "options"), [("double_well", {}), ("ou", {"method": "constrained", "n": 4})]
)
def test_a_row_is_what_fit_gives_for_the_window(model, options):
    data = kc.simulate(model, steps=12_000, seed=1)
    moving = kc.rolling(
        data, model, 5000 * data.dt, step=3500 * data.dt, executor=Inline(), **options
    )
    alone = kc.fit(kc.Dataset(data.values[3500:8501], data.dt), model, **options)
    errors = np.array([*alone.stderr.values()])
    assert len(moving.parts) == 3
    assert (np.abs(moving.estimates[1] - alone.theta) < 0.1 * errors).all()
    assert moving.errors[1] == pytest.approx(errors, rel=0.02)


def test_a_gap_costs_only_its_own_windows():
    path = ou_path(np.random.default_rng(2), 1000, 0.5)
    path[400:650] = np.nan
    moving = kc.rolling(kc.Dataset(path, 0.5), "ou", window=50, fixed={"mu": 0})
    table = moving.table()
    empty = table.kappa.isna()
    assert empty[(table.start > 200) & (table.end < 325)].sum() == 3
    assert (table.warnings[empty] != "").all() and table.index.is_unique
    assert not empty[(table.end < 200) | (table.start > 325)].any()
    assert moving.warnings[0].code == "failed" and not any(moving.changes.values())


def test_overlap_is_allowed_for():
    """Means of overlapping windows of noise are exactly normal, with known errors."""
    noise = np.random.default_rng(3).standard_normal((1500, 24))
    means = np.lib.stride_tricks.sliding_window_view(noise, 5, axis=1).mean(axis=2)
    overlap = np.maximum(1 - np.abs(np.subtract.outer(range(20), range(20))) / 5, 0)
    errors = np.full(20, 5**-0.5)
    p_values = np.array([p_of_drift(row, errors, overlap) for row in means])
    assert np.mean(p_values < 0.05) == pytest.approx(0.05, abs=0.017)
    assert np.mean([p_of_drift(row, errors, np.eye(20)) < 0.05 for row in means[:100]]) > 0.3


def test_holms_adjustment():
    given, expected = [0.04, np.nan, 0.01, 0.03], [0.06, np.nan, 0.03, 0.06]
    assert adjusted(np.array(given)) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"window": 1e9}, "Give a time from 5 to"),
        ({"window": 1}, "Give a time from 5 to"),
        ({"window": "long"}, "The window is"),
        ({"step": 0}, "step between windows"),
        ({"metod": "euler"}, "no option 'metod'"),
        ({"basis": "waves"}, "no basis 'waves'"),
    ],
)
def test_refusals(options, reason):
    with pytest.raises(kc.InputError, match=reason):
        kc.rolling(kc.simulate("ou", dt=0.5, steps=200), "ou", **options)
