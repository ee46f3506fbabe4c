import numpy as np
import pytest

import koopcore as kc
from koopcore.analysis.landscape import compare_matrices
from koopcore.operators.basis import BASES, BasisChoice
from koopcore.operators.summary import summarise


def record(kind):
    rng = np.random.default_rng(0)
    values = np.array(kc.simulate("ou", steps=1500 if kind == "short" else 60_000).values)
    if kind == "heavy-tailed":
        values = np.sinh(values / 0.03) + 0.01 * rng.standard_t(2, len(values))
    elif kind == "outlier":
        values[777] = 1e4
    elif kind == "decades":
        values = np.exp(values / 0.015)
    elif kind == "rounded":
        values = values.round(2)
    elif kind == "broken":
        values[rng.random(len(values)) < 0.05] = np.nan
    return kc.Dataset(values, 1 / 12)


def pairs(data, lag):
    return (np.concatenate([p[ends] for p in data.paths]) for ends in (np.s_[:-lag], np.s_[lag:]))


KINDS = ["short", "plain", "heavy-tailed", "outlier", "decades", "rounded", "broken"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("lag", [1, 3])
def test_the_summary_gives_the_direct_sums(kind, lag):
    data = record(kind)
    summary, (x, y) = summarise(data, lag), pairs(data, lag)
    nodes, moves = summary.transitions, summary.increments
    assert summary.count == len(x)
    for family in BASES:
        basis = BasisChoice(family, 12).build(summary.extent, (-np.inf, np.inf))
        direct = basis(x) @ basis(y).T / len(x)
        sizes = np.sqrt(np.outer((basis(x) ** 2).mean(axis=1), (basis(y) ** 2).mean(axis=1)))
        error = basis(nodes.x) @ (nodes.weights @ basis(nodes.y).T) - direct
        # A spline is a polynomial only between its knots.
        assert (np.abs(error) <= (1e-5 if family == "spline" else 1e-8) * sizes + 1e-14).all()

    middle, spread = np.median(x), np.subtract(*np.quantile(x, [0.75, 0.25]))

    def weight(at):
        return 1 / (1 + ((at - middle) / spread) ** 2)

    for q in range(5):
        terms = weight(x) * (y - x) ** q
        assert abs(moves.sums[q] @ weight(moves.x) - terms.mean()) < 1e-6 * np.abs(terms).mean()


def test_the_summary_does_not_grow_with_the_record():
    short, long = (summarise(kc.simulate("ou", steps=steps)) for steps in (10**5, 10**6))
    assert len(long.transitions.x) < 1.5 * len(short.transitions.x) < 5000
    assert len(long.sample) == len(short.sample)


def test_no_refit_reads_the_data_again():
    data, twin = (kc.simulate("cir", steps=30_000) for _ in range(2))
    summarise(data)
    data.values = np.full_like(data.values, np.nan)
    typed = kc.Model("a*tanh((m - x)/0.2)", "s*x^g")
    for model, options in [
        ("cir", {}),
        ("ou", {"method": "euler"}),
        (typed, {"method": "constrained", "basis": "hermite", "n": 4, "j": 3}),
        *(("cir", {"method": m, "n": 4}) for m in ("operator", "perron", "moments-weighted")),
    ]:
        assert kc.fit(data, model, **options).params == kc.fit(twin, model, **options).params


def test_a_planted_linear_map_is_recovered():
    x = np.linspace(-1, 1, 3000)
    data = kc.Dataset(list(np.column_stack([x, 0.8 * x])), 1)
    held = {"kappa": 1, "mu": 0, "sigma": 1}
    result = kc.fit(data, "ou", "frobenius", basis="monomial", n=4, fixed=held)
    np.testing.assert_allclose(
        compare_matrices(result).edmd, np.diag(0.8 ** np.arange(4)), atol=1e-9
    )
