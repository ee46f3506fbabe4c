"""Scores, centres, delays and sets on the pages, and in what is taken away."""

import json

import koopcore as kc
from koopcore.export.tables import with_interval
from pages.compute import scene
from pages.controls import saving
from pages.layout import show

WELL = {"model": "double_well", "steps": 3000}


def test_typed_centres_move_the_score_and_travel_in_links_results_and_scripts(
    open_page, monkeypatch, capsys
):
    app, data = open_page("basis", **WELL), kc.simulate("double_well", steps=3000)
    assert app.metric[0].value.startswith(f"{kc.score_basis(data).test:.2f}")
    app.toggle("place").set_value(True).run().text_input("centres").set_value("-1, 0, 0.3, 1").run()
    centres = [-1, 0, 0.3, 1]
    assert app.metric[0].value.startswith(f"{kc.score_basis(data, centres=centres).test:.2f}")
    assert app.slider("n").value == 4
    assert "could not be read" in app.text_input("centres").set_value("1; x").run().info[0].value

    files = {}
    monkeypatch.setattr(saving, "downloads", lambda scene: files.update(saving.files(scene)))
    link = {name: getattr(app.session_state["options"], name) for name in ("centres", *WELL)}
    app = open_page(**link, sets=2)
    saved, report, script = (
        files[title][1]()
        for title in ("Result and settings (JSON)", "Report (HTML)", "Script (Python)")
    )
    result = kc.fit(data, "double_well", "frobenius", centres=centres)
    assert json.loads(saved)["options"]["centres"] == centres
    assert str(kc.score_basis(data, centres=centres)) in report and "Share of time" in report
    exec(script, {})
    assert (
        str(result) in (printed := capsys.readouterr().out)
        and str(kc.metastable(result)) in printed
    )
    assert not app.slider("n").set_value(6).run().session_state["options"].centres


def test_spectrum_offers_the_j_before_the_noise(open_page):
    app = open_page("spectrum", **WELL, n=20)
    data = kc.simulate("double_well", steps=3000)
    j = kc.spectrum(kc.fit(data, "double_well", "frobenius", n=20)).suggested_j
    next(button for button in app.button if "before the noise" in button.label).click().run()
    assert 2 < app.slider("j").value == j < 20


def test_delays_appear_with_memory_and_are_the_markov_tests_remedy(open_page):
    assert "delays" not in [slider.key for slider in open_page(steps=800).slider]
    app = open_page("spectrum", steps=800, noise=0.02, spectrum_view="markov")
    assert "Not Markov" in app.warning[0].value and app.slider("delays").value == 0
    next(button for button in app.button if button.label == "Add a delay").click().run()
    assert app.slider("delays").value == 1 and app.get("plotly_chart") and not app.error


def test_the_plain_fit_is_drawn_before_any_that_needs_a_kernel(open_page, monkeypatch):
    events, table = [], show.table

    def recorded(*arguments, **options):
        events.append(options["method"] if options.get("delays") != 0 else "plain")
        return kc.fit(*arguments, **options)

    monkeypatch.setattr(scene, "fit", recorded)
    monkeypatch.setattr(show, "table", lambda *a: (events.append("drawn"), table(*a)))
    app = open_page(steps=700, additions='["blur"]', simulated_with='["blur"]')
    assert events[:3] == ["plain", "drawn", "quasi"]
    result = kc.fit(kc.simulate("ou+blur", steps=700), "ou+blur", "frobenius", basis="hermite")
    assert app.table[0].value["Operator fit"].iloc[0] == show.plain(with_interval(result, "kappa"))


def test_one_well_has_no_sets_and_a_model_with_a_clock_keeps_its_pages(open_page):
    assert "no gap" in open_page("spectrum", steps=800, spectrum_view="sets").info[0].value
    timed = {"model": "custom", "drift": "k*(sin(t) - x)", "steps": 400}
    for route, view in (("basis", {"basis_view": "map"}), ("spectrum", {})):
        app = open_page(route, **timed, **view)
        assert app.get("plotly_chart") and not (app.error or app.exception)
