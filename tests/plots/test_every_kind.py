import math

import numpy as np
import plotly.graph_objects as go
import pytest

import koopcore as kc
from koopcore import plots
from koopcore.analysis.checks import replay
from koopcore.parallel import Inline

ANGLE = kc.Model("w - a*sin(x)", "s", wrap=(-math.pi, math.pi), example={"w": 2, "a": 1, "s": 1})


def valid(figure):
    return go.Figure(figure.to_dict())


def named(figure, name):
    return [trace for trace in figure.data if trace.name == name]


@pytest.mark.parametrize("model", ["rotation+noise", "lorenz", "ou+season", ANGLE], ids=str)
def test_every_figure_of_a_fit_is_valid(model):
    data = kc.simulate(model, steps=500, seed=1)
    operator, quasi = kc.fit(data, model, "frobenius", basis="fourier", n=7), kc.fit(data, model)
    fits, truth, found = {"Operator": operator, "Quasi": quasi}, data.truth, kc.spectrum(operator)
    figures = [
        plots.estimates(fits, truth),
        plots.side_by_side(fits, quasi.model.parameters[-1], truth),
        *(plots.coefficient(fits, which, truth) for which in ("drift", "diffusion")),
        plots.functions(operator),
        plots.eigenvalues(found, operator),
        plots.eigenfunctions(found, operator),
        plots.timescales(kc.implied_timescales(operator, [1, 2]), found, operator),
        plots.against_n(kc.sweep_n(operator, [5, 7], executor=Inline()), operator, quasi, truth),
        plots.markov(kc.check_markov(operator), operator),
        plots.qq(kc.check_residuals(quasi), quasi),
        plots.model_free(kc.check_coefficients(operator), operator),
        plots.path(*replay(quasi, count=1)),
        plots.path(data, hidden=quasi),
    ]
    figures += [plots.phase(data)] if data.variables else []
    assert all(valid(figure).data for figure in figures)
    assert kc.compare_matrices(operator, truth).objective >= operator.objective


def test_streamlines_follow_the_drift_and_show_its_speed():
    data = kc.simulate("rotation", steps=1000, seed=2)
    circles = [{"kappa": 0, "omega": omega, "sigma": 1} for omega in (2, -0.5)]
    figure = plots.coefficient({"Fit": kc.fit(data, "rotation")}, "drift", *circles)
    turns = []
    for name in ("Truth", "By hand"):
        z = named(figure, name)[0].x + 1j * named(figure, name)[0].y
        assert np.nanmax(np.abs(np.diff(np.abs(z)))) < 1e-3
        turns.append(np.nanmedian(np.angle(z[1:] * z[:-1].conj())))
    assert turns[0] > 0 and turns[0] / turns[1] == pytest.approx(-4, rel=0.2)


def test_an_angle_is_not_joined_across_its_seam():
    turning = np.arange(300) * 0.3 % (2 * math.pi)
    table = np.column_stack([np.sin(turning), turning])
    data = kc.Dataset(table, 1, variables=["r", "a"], wrap={"a": (0, 2 * math.pi)})
    for trace in (plots.phase(data).data[0], plots.path(data).data[1]):
        assert np.nanmax(np.abs(np.diff(trace.y))) < 0.31 and np.isfinite(trace.y).sum() == 300


def test_each_variable_keeps_its_spike_among_missing_values():
    table = np.random.default_rng(3).standard_normal((50_000, 2))
    table[::3, 1], table[777, 0], table[778, 1] = np.nan, 40, -30
    first, second = plots.path(kc.Dataset(table, 1, variables=["a", "b"])).data
    assert (first.y.max(), second.y.min(), second.yaxis) == (40, -30, "y2")
    assert len(second.y) < 3000


def test_what_was_hidden_is_drawn():
    whole = kc.simulate("oscillator", steps=400, seed=4)
    data = kc.Dataset(whole.values[:, 0], whole.dt)
    result = kc.fit(data, "oscillator")
    (velocity,) = named(plots.path(data, hidden=result), "Smoothed")
    assert np.corrcoef(velocity.y, whole.values[:, 1])[0, 1] > 0.98
    assert "hidden" in plots.coefficient({"Fit": result}).layout.yaxis.title.text

    values = kc.simulate("brownian", {"mu": 0, "sigma": 1}, 1, 600, seed=5).values.copy()
    for at, size in ((100, 15), (300, -12), (450, 20)):
        values[at:] += size
    data = kc.Dataset(values, 1)
    (jumps,) = named(plots.path(data, hidden=kc.fit(data, "brownian+jumps")), "Likely jump")
    assert sorted(jumps.x) == [100, 300, 450]


def test_one_variable_has_no_phase_portrait():
    with pytest.raises(kc.InputError, match="two variables"):
        plots.phase(kc.simulate("ou", steps=50))
