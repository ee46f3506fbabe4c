import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import combinations, count

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import koopcore as kc
from koopcore.operators.joint import joint_summary
from koopcore.selection.discovery import budget, candidate, discover, result, rough, subsets
from koopcore.selection.discovery.remedy import try_additions

search = kc.discover


def monomials(fit):
    """Of each equation's drift, at the estimate."""
    model = fit.model.without()
    return [set(sp.Poly(a.subs(fit.params), *model.state).monoms()) for a in model.terms.drift]


@pytest.fixture(scope="module")
def well():
    return kc.simulate("double_well", dt=0.5, steps=4000)


@pytest.fixture(scope="module")
def discovery(well):
    return search(well)


def test_a_coarse_double_well_gets_its_name_and_parameters(discovery):
    best = discovery.best
    assert best.model == kc.MODELS["double_well"] and discovery.passes
    for name, truth in best.model.example.items():
        assert abs(best.params[name] - truth) < 3 * best.stderr[name]
    assert any("optimistic" in note for note in best.notes)


def test_the_table_ranks_the_runners_up_and_marks_ties(discovery):
    table = discovery.table()
    assert table.model[0] == "double_well" and table.behind[0] == 0 and len(table) > 3
    assert (table.tied == table.behind.abs().between(1e-9, 3)).all()
    walk = table[table.terms == 0].iloc[0]
    assert walk.behind > 50 and not walk.memory


def test_a_tilted_well_at_a_coarse_step_gets_its_three_terms_and_nothing_more():
    data = kc.simulate(kc.Model("0.4 + 1.5*x - x^3", "s"), {"s": 1}, 0.3, 5000, paths=4)
    best = search(data).best
    assert (best.model.drift, best.model.diffusion) == ("a0 + a1*x + a3*x^3", "sigma")
    assert not best.model.additions and not best.warnings


def test_jumps_that_only_make_up_for_a_long_step_do_not_win(well, discovery):
    """A double well's long steps are skewed, which a mixture of Gaussians fits better."""
    choices, tried = discovery._choices, dict(discovery._tried)
    structure, plain = max(tried.items(), key=lambda item: item[1].score)
    jumping = replace(structure, extras=structure.extras.plus(["jumps"]))
    blank = candidate.Candidate(jumping.model(choices.library), 2, plain.price + 10.4)
    tried[jumping] = entry = candidate.assessed(choices.summary.data, blank, plain.params)
    assert entry.score > plain.score
    tried[jumping] = replace(entry, faults=())
    assert replace(discovery, _tried=tried).further(effort=1e-9).best.model == discovery.best.model


def test_subsets_are_the_best_of_all():
    rng = np.random.default_rng(0)
    for _ in range(10):
        columns = np.vander(rng.normal(1, 0.5, 30), 7) * rng.uniform(0.1, 10, 7)
        target, costs = columns @ rng.normal(size=7) + rng.normal(size=30), rng.uniform(2, 9, 7)

        def merit(chosen, columns=columns, target=target, costs=costs):
            rest = target - columns[:, chosen] @ np.linalg.lstsq(columns[:, chosen], target)[0]
            return -rest @ rest / 2 - costs[chosen].sum()

        best = max(merit(list(each)) for k in range(8) for each in combinations(range(7), k))
        climbs = (subsets._climbed(columns, target, list(range(k)), costs, 7) for k in range(8))
        claimed, chosen = max(climbs)
        assert merit(chosen) == pytest.approx(best) == pytest.approx(claimed)


def solved(rates, start, variables, **tolerances):
    times = np.arange(0, 30, 0.05)
    values = solve_ivp(lambda _, x: rates(*x), (0, 30), start, t_eval=times, **tolerances).y
    return kc.Dataset(values.T, 0.05, variables=variables)


@pytest.mark.parametrize("tolerances", [{}, {"rtol": 1e-10, "atol": 1e-12}])
def test_an_ode_solvers_output_gets_its_terms_and_is_called_deterministic(tolerances):
    data = solved(lambda x, v: (v, 1.5 * (1 - x * x) * v - x), [0.5, 0], ["x", "v"], **tolerances)
    discovery = search(data)
    assert monomials(discovery.best) == [{(0, 1)}, {(1, 0), (0, 1), (2, 1)}]
    assert discovery.deterministic and "deterministic" in discovery.verdict()
    assert not discovery.best.model.additions
    assert "autocorrelated" not in [warning.code for warning in discovery.best.warnings]


def test_a_faint_noise_is_not_taken_for_none():
    data = kc.simulate("van_der_pol", {"mu": 1, "k": 1, "sigma": 0.003}, steps=500)
    assert "deterministic" not in [warning.code for warning in kc.fit(data, "van_der_pol").warnings]


def test_a_rate_called_gamma_does_not_hide_a_models_name():
    data = solved(lambda x, y: (x - x * y / 2, x * y / 5 - 0.4 * y), [4, 1], ["x", "y"], rtol=1e-9)
    best = search(data, ["x", "y", "x*y"]).best
    assert best.model.name == "lotka_volterra"
    assert list(best.params.values())[:4] == pytest.approx([1, 0.5, 0.2, 0.4], rel=1e-4)


def test_an_input_that_drives_the_data_is_a_term_and_one_that_does_not_is_left_out():
    rain, wind = np.random.default_rng(0).exponential(1, (2, 600))
    x, kicks = np.zeros(600), np.random.default_rng(1).normal(0, 0.2, 600)
    for k in range(599):  # Exact for dx = (2 rain − x) dt + σ dW, with the rain held over 0.5.
        x[k + 1] = 2 * rain[k] + (x[k] - 2 * rain[k]) * math.exp(-0.5) + kicks[k]
    best = search(kc.Dataset(x, 0.5, inputs={"rain": rain, "wind": wind}), additions=[]).best
    assert dict(best.model.inputs) == {"rain": "hold"}
    assert list(best.params.values())[:2] == pytest.approx([-1, 2], rel=0.05)


def test_a_level_that_switches_gets_regimes_and_a_steady_one_does_not():
    rng = np.random.default_rng(0)
    level = np.where(np.cumsum(rng.random(1200) < 0.01) % 2, 2.0, -2.0)
    for switching in (True, False):
        x = np.zeros(1200)
        for k in range(1199):
            x[k + 1] = 0.6 * x[k] + 0.4 * switching * level[k] + rng.normal(0, 0.6)
        model = search(kc.Dataset(x, 0.5), ["1", "x"], ["regimes"]).best.model
        assert list(model.copies) == (["a0"] if switching else [])


def test_units_and_an_offset_change_no_term(well, discovery):
    centre = 1000 * well.values.std()
    other = search(kc.Dataset(1e-6 * (well.values + centre), dt=1800), additions=[]).best
    assert other.model.drift == "a1*(x - m) + a3*(x - m)^3" and other.model.diffusion == "sigma"
    assert abs(other.params["m"] - 1e-6 * centre) < 3 * other.stderr["m"]
    assert other.params["a1"] * 3600 == pytest.approx(discovery.best.params["a"], rel=0.02)


@pytest.mark.parametrize("name", ["ou", "cir", "gbm", "wright_fisher"])
def test_the_diffusion_is_found_with_the_drift(name):
    params = {"mu": 0.5, "sigma": 0.2} if name == "gbm" else None
    assert search(kc.simulate(name, params, steps=8000), additions=[]).best.model.name == name


def test_a_system_with_a_variable_that_has_no_noise():
    best = search(kc.simulate("van_der_pol", steps=1500)).best
    assert best.model.name == "van_der_pol"
    assert monomials(best) == [{(0, 1)}, {(1, 0), (0, 1), (2, 1)}]


def test_an_angle_has_sines_and_cosines():
    truth = kc.Model("a*sin(2*x)", "s", wrap=(-np.pi, np.pi))
    best = search(kc.simulate(truth, {"a": -1, "s": 1}, dt=0.1, steps=1500)).best
    assert best.model.drift == "a3*sin(2*x)" and best.model.wrap == truth.wrap


def test_noise_is_added_if_allowed_and_else_reported_with_its_size(monkeypatch):
    data = kc.simulate("ou", {"kappa": 1, "mu": 0, "sigma": 1}, 0.05, 3000, noise=0.25)
    discovery = search(data, ["1", "x"], ["noise", "blur", "memory"])
    assert discovery.best.model.additions == ("noise",) and discovery.passes
    assert discovery.best.params["noise"] == pytest.approx(0.25, rel=0.1)
    bare = search(data, ["1", "x"], additions=[])
    assert not bare.best.model.additions and not bare.checks["memory"]
    assert "memory, with a correlation of -0." in bare.verdict()
    monkeypatch.setattr(result, "backtest", partial(kc.backtest, origins=4))
    assert "In 4 forecasts of 5 steps ahead" in bare.backtested()


def test_a_season_needs_a_known_period():
    truth = kc.Model("-x + 2*sin(2*pi*t/3)", "s")
    data = kc.simulate(truth, {"s": 1}, 0.25, 600)
    assert not search(data, ["x"], ["season"]).best.model.additions
    assert search(data, ["x"], ["season"], period=3).best.model.extras.period == 3
    with pytest.raises(kc.InputError, match="two cycles"):
        search(data, period=1000)


def test_a_typed_library_is_used_as_typed():
    data = kc.simulate(kc.Model("-k*tanh(3*x)", "s"), {"k": 1, "s": 1}, 0.1, 3000)
    assert search(data, ["1", "x", "tanh(3*x)"], []).best.model.drift == "a2*tanh(3*x)"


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
    discovery = search(kc.simulate("ou", dt=1, steps=9000), additions=[])
    assert (
        discovery.pairs <= 3000
        and discovery.best.pairs == 9000
        and discovery.best.model.name == "ou"
    )


def test_a_search_with_no_time_gives_its_first_model_and_says_so(well, discovery):
    hurried = search(well, seconds=1e-9)
    assert hurried.best.model.has_linear_drift and "met its limit" in hurried.verdict()
    assert discovery.stopped_after is None and "limit" not in discovery.verdict()


def test_errors_of_measurement_do_not_hide_a_variables_own_noise():
    truth = kc.Model({"x": "-x", "y": "x - y"}, {"x": "s", "y": "s"})
    discovery = search(kc.simulate(truth, {"s": 0.7}, 0.02, 2000, noise=0.1), ["x", "y"], ["noise"])
    assert discovery.best.model.additions == ("noise",)
    assert all(all(entry.model.driven) for entry in discovery.candidates)


def test_the_answer_is_the_same_on_a_slower_machine(well, monkeypatch):
    brief = search(well, effort=0.01)
    monkeypatch.setattr(budget.time, "monotonic", count(step=100).__next__)
    assert not brief.complete and search(well, effort=0.01).table().equals(brief.table())


def test_a_stop_keeps_the_best_so_far_and_the_search_can_go_on(well, discovery):
    def stop(*_):
        raise StopIteration

    stopped = pickle.loads(pickle.dumps(search(well, progress=stop)))
    assert stopped.best.model.has_linear_drift and "left to try" in stopped.verdict()
    resumed = stopped.further()
    assert resumed.complete and resumed.table().equals(discovery.table())


def test_a_drift_whose_fit_fails_is_listed_and_tried_with_the_plainest_diffusion(monkeypatch):
    def failing(data, model, *args):
        if "^" in model.drift and "x" in model.diffusion:
            raise np.linalg.LinAlgError
        return rough.rough_fit(data, model, *args)

    monkeypatch.setattr(candidate, "rough_fit", failing)
    entries = search(kc.simulate("cir", steps=4000), additions=[]).candidates
    failed = {entry.model.drift for entry in entries if "broke down" in entry.remark}
    plainest = {entry.model.drift for entry in entries if entry.model.diffusion == "sigma"}
    assert entries[0].model.name == "cir" and failed and failed <= plainest


def test_polynomials_that_never_settle_give_way_to_the_moment_equations(well, monkeypatch):
    blank, data = candidate.Candidate(kc.MODELS["double_well"], 2, 0.0), well.only("x")
    by_polynomials, estimate = candidate.assessed(data, blank, {}), rough.estimate_afresh

    def flattered(*args):
        fit = estimate(*args)
        return replace(fit, unsettled=math.inf, optimum=replace(fit.optimum, value=-9))

    monkeypatch.setattr(rough, "estimate_afresh", flattered)
    by_moments = candidate.assessed(data, blank, {})
    assert 0 < abs(by_moments.log_likelihood - by_polynomials.log_likelihood) < 2


def test_an_executor_gives_the_same_answer_and_the_watcher_sees_it_improve(well, discovery):
    seen = []
    with ThreadPoolExecutor(2) as pool:
        shared = kc.discover(well, executor=pool, watch=seen.append)
    assert shared.table().equals(discovery.table())
    assert seen[0].model.has_linear_drift and seen[-1].model == shared.best.model


def test_the_remedy_is_the_addition_that_gains_most_and_its_gain_is_that_of_a_full_fit():
    data = kc.simulate("ou+jumps", steps=600)
    plain = kc.fit(data, "ou")
    best, *others = try_additions(plain)
    assert best.name == "jumps" and best.helps and best.passes and len(others) >= 5
    settings = best.remedy.settings
    full = kc.fit(data, kc.MODELS["ou"].plus(*settings["additions"]), start=settings["start"])
    assert best.gain == pytest.approx(full.log_likelihood - plain.log_likelihood, abs=1)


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
        ({"effort": 0}, "effort must be a positive"),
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
