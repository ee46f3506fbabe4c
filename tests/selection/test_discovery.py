import math
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp

import koopcore as kc
from koopcore.operators.joint import joint_summary
from koopcore.parallel import Inline
from koopcore.selection.discovery import candidate, discover


def search(data, *args, seconds=math.inf, **options):
    """With no time limit, so that the answer does not depend on the machine."""
    return kc.discover(data, *args, seconds=seconds, executor=Inline(), **options)


def monomials(result):
    """Of each equation's drift, at the estimate."""
    model = result.model.without()
    return [set(sp.Poly(a.subs(result.params), *model.state).monoms()) for a in model.terms.drift]


@pytest.fixture(scope="module")
def well():
    return kc.simulate("double_well", dt=0.5, steps=4000)


@pytest.fixture(scope="module")
def found(well):
    return search(well)


def test_a_coarse_double_well_gets_its_name_and_parameters(found):
    best = found.best
    assert best.model == kc.MODELS["double_well"] and found.passes
    for name, truth in best.model.example.items():
        assert abs(best.params[name] - truth) < 3 * best.stderr[name]
    assert any("optimistic" in note for note in best.notes)


def test_the_table_ranks_the_runners_up_and_marks_ties(found):
    table = found.table()
    assert table.model[0] == "double_well" and table.behind[0] == 0 and len(table) > 5
    assert (table.tied == table.behind.abs().between(1e-9, 3)).all()
    walk = table[table.terms == 0].iloc[0]
    assert walk.behind > 50 and not walk.memory


def test_units_and_an_offset_change_no_term(well, found):
    centre = 1000 * well.values.std()
    other = search(kc.Dataset(1e-6 * (well.values + centre), dt=1800)).best
    assert other.model.drift == "a1*(x - m) + a3*(x - m)^3" and other.model.diffusion == "sigma"
    assert abs(other.params["m"] - 1e-6 * centre) < 3 * other.stderr["m"]
    assert other.params["a1"] * 3600 == pytest.approx(found.best.params["a"], rel=0.02)


@pytest.mark.parametrize("name", ["ou", "cir", "gbm", "wright_fisher"])
def test_the_diffusion_is_found_with_the_drift(name):
    params = {"mu": 0.5, "sigma": 0.2} if name == "gbm" else None
    assert search(kc.simulate(name, params, steps=8000)).best.model.name == name


def test_a_system_with_a_variable_that_has_no_noise():
    best = search(kc.simulate("van_der_pol", steps=1500)).best
    assert best.model.name == "van_der_pol"
    assert monomials(best) == [{(0, 1)}, {(1, 0), (0, 1), (2, 1)}]


def test_an_angle_has_sines_and_cosines():
    truth = kc.Model("a*sin(2*x)", "s", wrap=(-np.pi, np.pi))
    best = search(kc.simulate(truth, {"a": -1, "s": 1}, dt=0.1, steps=1500)).best
    assert best.model.drift == "a3*sin(2*x)" and best.model.wrap == truth.wrap


def test_noise_is_added_if_allowed_and_else_reported_with_its_size():
    data = kc.simulate("ou", {"kappa": 1, "mu": 0, "sigma": 1}, 0.05, 3000, noise=0.25)
    found = search(data, ["1", "x"])
    assert found.best.model.additions == ("noise",) and found.passes
    assert found.best.params["noise"] == pytest.approx(0.25, rel=0.1)
    bare = search(data, ["1", "x"], additions=[])
    assert not bare.best.model.additions and not bare.checks["memory"]
    assert "memory, with a correlation of -0." in bare.verdict()


def test_a_season_needs_a_known_period():
    truth = kc.Model("-x + 2*sin(2*pi*t/3)", "s")
    data = kc.simulate(truth, {"s": 1}, 0.25, 600)
    assert not search(data, ["x"], ["season"]).best.model.additions
    assert search(data, ["x"], ["season"], period=3).best.model.extras.period == 3
    with pytest.raises(kc.InputError, match="two cycles"):
        search(data, period=1000)


def test_a_typed_library_is_used_as_typed():
    data = kc.simulate(kc.Model("-k*tanh(3*x)", "s"), {"k": 1, "s": 1}, 0.1, 3000)
    assert search(data, ["1", "x", "tanh(3*x)"]).best.model.drift == "a2*tanh(3*x)"


def test_a_model_that_runs_away_loses(well):
    summary, model = joint_summary(well.only("x")), kc.Model("-x + c*x^3", "s")
    assert candidate.runs_away(summary, model, {"c": 0.3, "s": 0.7})
    assert not candidate.runs_away(summary, model, {"c": -0.3, "s": 0.7})
    # The pull of x/(1 + x²) fades, which x³ can only follow by pushing outwards.
    data = kc.simulate(kc.Model("-k*x/(1 + x^2)", "s"), {"k": 3, "s": 1}, 0.05, 6000)
    table = search(data, ["x", "x^3"], []).table()
    assert table.stable[0] and not table.stable[table.score.idxmax()]


def test_a_long_record_is_searched_in_part_and_refitted_whole(monkeypatch):
    monkeypatch.setitem(discover._MOST_PAIRS, 1, 3000)
    found = search(kc.simulate("ou", dt=1, steps=9000))
    assert found.pairs <= 3000 and found.best.pairs == 9000 and found.best.model.name == "ou"


def test_a_search_with_no_time_gives_its_first_model_and_says_so(well, found):
    hurried = search(well, seconds=1e-9)
    assert hurried.best.model.has_linear_drift and "met its limit" in hurried.verdict()
    assert found.stopped_after is None and "limit" not in found.verdict()


def test_errors_of_measurement_do_not_hide_a_variables_own_noise():
    truth = kc.Model({"x": "-x", "y": "x - y"}, {"x": "s", "y": "s"})
    found = search(kc.simulate(truth, {"s": 0.7}, 0.02, 2000, noise=0.1), ["x", "y"], ["noise"])
    assert found.best.model.additions == ("noise",)
    assert all(all(entry.model.driven) for entry in found.candidates)


def test_a_candidate_that_fails_is_listed_and_the_search_goes_on(monkeypatch):
    estimate = candidate._estimate

    def failing(summary, model, values):
        if "^" in model.drift:
            raise np.linalg.LinAlgError
        return estimate(summary, model, values)

    monkeypatch.setattr(candidate, "_estimate", failing)
    table = search(kc.simulate("ou", dt=1, steps=2000)).table()
    assert table.model[0] == "ou" and "broke down" in table.remark.iloc[-1]


def test_a_fit_whose_numerics_never_settle_gets_no_score(well, monkeypatch):
    blank, data = candidate.Candidate(kc.MODELS["ou"], 2, 0.0), well.only("x")
    assert candidate.assessed(data, blank, {}).fitted
    estimate = candidate._estimate
    monkeypatch.setattr(
        candidate, "_estimate", lambda *args: replace(estimate(*args), unsettled=math.inf)
    )
    unsettled = candidate.assessed(data, blank, {})
    assert not unsettled.fitted and "did not settle" in unsettled.remark


def test_other_processes_give_the_same_answer_and_the_watcher_sees_it_improve(well, found):
    seen = []
    pooled = kc.discover(well, seconds=math.inf, watch=seen.append)
    assert pooled.best.params == pytest.approx(found.best.params)
    assert seen[0].terms == 0 and seen[-1].model == pooled.best.model


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": ["x", "2*x"]}, "repeats"),
        ({"terms": ["1", "x^2", "x*x"]}, "repeats"),
        ({"terms": ["1", "x", "1 - x"]}, "repeats"),
        ({"terms": ["k*x"]}, "unknown name k"),
        ({"terms": ["x^"]}, "value is missing"),
        ({"terms": ["log(x)"]}, "undefined"),
        ({"terms": ["0"]}, "zero"),
        ({"terms": []}, "1 to 100 terms"),
        ({"seconds": 0}, "positive number of seconds"),
        ({"additions": ["fog"]}, "no addition 'fog'"),
    ],
)
def test_a_bad_request_is_explained(well, options, message):
    with pytest.raises(kc.InputError, match=message):
        search(well, **options)


@pytest.mark.parametrize(
    ("values", "message"), [(np.arange(12.0) % 5, "Too few points"), (np.ones(99), "constant")]
)
def test_unusable_data_is_explained(values, message):
    with pytest.raises(kc.InputError, match=message):
        search(values)
