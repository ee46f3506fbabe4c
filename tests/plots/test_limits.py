"""Figures say when something runs off them."""

from dataclasses import replace

import numpy as np

import koopcore as kc
from koopcore import plots
from koopcore.fitting.result import FitResult
from koopcore.parallel import Inline


def test_the_qq_plot_counts_what_it_clips():
    values = kc.simulate("ou", steps=3000).values.copy()
    for jump, labels in ((0, []), (0.3, ["1 clipped at ± 8"])):
        values[1500:] += jump
        result = kc.fit(kc.Dataset(values, 1 / 12), "ou")
        figure = plots.qq(kc.check_residuals(result), result)
        assert [trace.name for trace in figure.data if "clipped" in trace.name] == labels


def test_piles_keep_below_their_intervals_and_open_ones_reach_the_edge():
    study = kc.monte_carlo("ou", methods="quasi", replicates=5, executor=Inline())
    study = replace(study, intervals=study.intervals + np.array([0, np.inf]))
    figure = plots.pile(study, "kappa")
    histogram, intervals = figure.data[:2]
    assert max(histogram.y) < min(intervals.y)
    assert np.nanmax(intervals.x) == figure.layout.xaxis.range[1] < np.inf


def test_an_open_interval_ends_in_an_arrow(monkeypatch):
    result = kc.fit(kc.simulate("ou", steps=8000), "ou")
    ends = result.interval() | {"kappa": (0.15, np.inf)}
    monkeypatch.setattr(FitResult, "interval", lambda _: ends)
    figure = plots.estimates({"Fit": result})
    kappa, mu = figure.data[:2]
    assert kappa.marker.symbol[-1] == "arrow-right" and len(mu.x) == 1
    assert kappa.x[-1] < figure.to_dict()["layout"]["xaxis"]["range"][1] < np.inf


def test_the_contours_scale_gives_the_height_of_a_bowl():
    result = kc.fit(kc.simulate("ou", steps=8000), "ou")
    found, x = kc.landscape(result, "kappa", "mu", points=101), np.linspace(-1, 1, 101)
    figure = plots.contours(replace(found, values=5 + x**2 + x[:, None] ** 2), result)
    bar = figure.data[1].marker.colorbar
    for tick, label in list(zip(bar.tickvals, bar.ticktext, strict=True))[1:-1]:
        radius = np.interp(tick, -figure.data[0].z[50, 50:], x[50:])
        np.testing.assert_allclose(float(label), radius**2, rtol=0.05)
