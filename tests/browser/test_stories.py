"""What people do with the dashboard, in a real browser."""

import json
import subprocess
import sys

import numpy as np
from playwright.sync_api import expect

import koopcore as kc
from benchmarks.browser import go_to, press, select, serve, settle, slider, upload, wording
from koopcore.export.tables import with_interval
from pages.layout.navigation import ROUTES, path_of


def shows(page, result):
    return all(with_interval(result, name) in wording(page) for name in result.params)


def nudge(page, setting, key):
    before = page.url
    slider(page, setting).press(key)
    page.wait_for_url(lambda url: url != before)
    settle(page)


def click_at(page, chart, x, y):
    """Click a chart at a point given in its own coordinates."""
    plot = page.locator(f".st-key-{chart} .js-plotly-plot")
    across, down = plot.evaluate(
        """(plot, [x, y]) => {
          const {xaxis, yaxis} = plot._fullLayout, box = plot.getBoundingClientRect();
          return [box.x + xaxis._offset + xaxis.l2p(x), box.y + yaxis._offset + yaxis.l2p(y)];
        }""",
        [x, y],
    )
    page.mouse.move(across, down)
    plot.locator(".hovertext").wait_for()
    page.mouse.click(across, down)
    settle(page)


def download(page, title, folder):
    with page.expect_download() as started:
        press(page, title)
    started.value.save_as(path := folder / started.value.suggested_filename)
    return path


def assert_whole(page, route):
    assert page.title() == f"{route.title()} · koopcore"
    assert page.get_by_test_id("stPlotlyChart").count() > 0
    assert page.get_by_test_id("stSidebarLogo").is_visible()
    assert page.get_by_test_id("stAlertContentError").count() == 0
    assert route == "learn" or slider(page, "n").input_value() == "4"


def test_a_deep_link_to_a_cold_server_opens_the_whole_page_and_then_all_others(visit):
    """A cold server skips app.py. It is slow to start, and every page meets that in one way."""
    with serve() as cold:
        assert_whole(page := visit(f"{cold.url}/learn?model=cir&n=4&draws=3"), "learn")
        for route in ROUTES:
            assert " = shell.current_scene()" in path_of(route).read_text("utf-8")
            go_to(page, route.title())
            assert_whole(page, route)
        assert "Traceback" not in cold.log.read_text()


def test_upload_choose_ckls_slide_and_switch_pages(visit, rates, tmp_path):
    page, data = visit(), kc.read(rates)
    upload(page, rates)
    select(page, "model", "CKLS")
    assert shows(page, kc.fit(data, "ckls"))
    first = kc.fit(data, "ckls", "frobenius", basis="auto")
    assert shows(page, first) and "no evidence" in wording(page)

    basis, n, j = first.options["basis"], first.n + 1, first.options["j"]
    nudge(page, "n", "ArrowRight")
    assert shows(page, kc.fit(data, "ckls", "frobenius", basis=basis, n=n, j=j))
    assert not shows(page, first) and "no evidence" not in wording(page)
    nudge(page, "j", "ArrowLeft")
    assert shows(page, last := kc.fit(data, "ckls", "frobenius", basis=basis, n=n, j=(j or n) - 1))

    go_to(page, "Data")
    assert f"{len(data):,} values" in wording(page) and "1/252 years" in wording(page)
    go_to(page, "Spectrum")
    assert shows(page, last)

    (prose := tmp_path / "letter.txt").write_text("Dear reader,\nthere are no numbers here.\n")
    upload(page, prose)
    assert "letter.txt was not read" in wording(page) and shows(page, last)

    page.set_viewport_size({"width": 1366, "height": 500})
    page.get_by_test_id("stSidebarContent").evaluate("sidebar => sidebar.scrollTo(0, 0)")
    for setting in ("n", "j"):
        expect(page.locator(f".st-key-{setting}")).to_be_in_viewport(ratio=0.9)


def test_pasted_values_without_times_are_asked_for_their_step(visit):
    values = kc.simulate("ou", steps=300).values.round(5)
    page = visit()
    press(page, "Paste")
    page.locator(".st-key-pasted textarea").fill("\n".join(map(str, values)))
    page.keyboard.press("Control+Enter")
    page.locator(".st-key-asked_step input").fill("1/12")
    page.keyboard.press("Enter")
    assert shows(settle(page), kc.fit(kc.Dataset(values, 1 / 12), "ou"))
    assert "no times" not in wording(page)


def test_two_visitors_data_stay_apart(visit, rates, tmp_path):
    other = tmp_path / "other" / rates.name
    other.parent.mkdir()
    np.savetxt(other, np.column_stack([np.arange(1001), kc.simulate("ou").values]))
    one, two = visit("/basis"), visit("/basis")
    upload(one, rates)
    upload(two, other)
    for page, own in ((one, rates), (two, other)):
        assert shows(page, kc.fit(kc.read(own), "ou", "frobenius", basis="auto"))
    borrowed = visit(one.url)
    assert "does not carry" in wording(borrowed)
    assert borrowed.get_by_test_id("stPlotlyChart").count() == 0


def test_a_shared_address_reproduces_a_typed_model_in_a_new_browser(visit):
    page = visit("/basis")
    select(page, "model", "Type your own…")
    page.locator(".st-key-drift input").fill("kappa*(mu − x) + c*x^2 - x^3")
    page.keyboard.press("Enter")
    press(settle(page), "Redraw")
    nudge(page, "n", "ArrowLeft")
    go_to(page, "Landscape")
    press(page, "One parameter")
    assert "c = " in wording(page)
    assert wording(visit(page.url)) == wording(page)

    go_to(page, "Fit")
    page.set_viewport_size({"width": 390, "height": 800})
    spare = "all => all.map(each => each.clientWidth - each.scrollWidth)"
    assert settle(page).locator(".katex-display").evaluate_all(spare) == [0, 0]


def test_a_click_on_the_map_sets_the_sliders(visit):
    page = visit("/basis?basis_view=map&basis=legendre&model=bounded&steps=4000")
    for n, j in ((9, 4), (15, 12)):
        click_at(page, "map", n, j)
        for name, value in (("n", n), ("j", j)):
            expect(slider(page, name)).to_have_value(str(value), timeout=30_000)


def test_a_click_on_the_landscape_shows_the_matrices_there(visit):
    page, data = visit("/landscape"), kc.simulate("ou", steps=8000)
    found = kc.landscape(kc.fit(data, "ou", "frobenius"), "kappa", "mu", points=15)
    assert "At the estimate" in wording(page)
    for place in ((2, 11), (12, 5)):
        kappa, mu, _ = found.thetas[place]
        click_at(page, "contours", kappa, mu)
        where = f"At κ = {kappa:.4g}, μ = {mu:.4g}, the objective is {found.values[place]:.4g}"
        assert where in wording(page)
    press(page, "Clear the picked point")
    assert "At the estimate" in wording(page)


def test_downloads_restore_and_reproduce_the_fit(visit, tmp_path):
    page = visit("/?model=ckls&source=example&basis=hermite&n=4&first=1990&fixed=mu:4")
    before = wording(page)
    press(page, "Download")
    saved, script, report = (
        download(page, title, tmp_path)
        for title in ("Result and settings (JSON)", "Script (Python)", "Report (HTML)")
    )
    printed = subprocess.check_output([sys.executable, script], text=True, encoding="utf-8")
    assert f"{json.loads(saved.read_text())['params']['gamma']:.2f}" in printed

    fresh = visit()
    press(fresh, "Open")
    fresh.get_by_test_id("stPopoverBody").locator("input[type=file]").set_input_files(saved)
    fresh.get_by_text("Restored the settings").wait_for()
    assert before in wording(settle(fresh))

    requested = []
    fresh.on("request", lambda request: requested.append(request.url))
    fresh.goto(report.as_uri())
    assert fresh.locator(".js-plotly-plot:has(.main-svg)").count() == 12
    assert requested == [report.as_uri()]


def test_a_moved_control_interrupts_a_long_study(visit):
    page = visit("/compare?model=double_well&draws=0&draw_steps=8000")
    page.get_by_role("button", name="Draw a hundred").click()
    page.get_by_text("Drawing data sets…").wait_for()
    press(page, "Clear")
    assert "Draw a data set to begin" in wording(page)


def test_a_reload_ends_the_job_that_the_tab_had_begun(visit, tmp_path):
    (script := tmp_path / "endless.py").write_text(
        f"""
import pathlib, time
import streamlit as st
from pages.compute import jobs

def endless(report):
    try:
        while True:
            report(0, 1)
            time.sleep(0.01)
    finally:
        pathlib.Path({str(ended := tmp_path / "ended")!r}).touch()

jobs.start("Fitting", "key", endless, lasting=True)
st.write("Begun")
"""
    )
    with serve([sys.executable, "-m", "streamlit", "run", str(script)]) as running:
        page = visit(running.url)
        assert "Begun" in wording(page) and not ended.exists()
        page.reload()
        assert any(ended.exists() or page.wait_for_timeout(50) for _ in range(1200))


def test_an_emptied_box_does_not_become_zero(visit):
    page = visit("/data?x0=0.1&scale=2&steps=100")
    for setting, left in (("x0", ""), ("truth-kappa", "0.2"), ("scale", "2")):
        box = page.locator(f".st-key-{setting} input")
        box.fill("")
        box.press("Enter")
        settle(page)
        expect(box).to_have_value(left)
    assert page.url.endswith("?v=1&steps=100&scale=2.0")


def test_a_corrected_typo_on_the_data_page_brings_the_data_back(visit):
    page = visit("/data?source=example")
    for step, expected in (("1 day", "1 day"), ("1/260", "step 1/260 years")):
        page.locator(".st-key-step input").fill(step)
        page.keyboard.press("Enter")
        assert expected in wording(settle(page))
    select(page, "time_unit", "months")
    assert "step 1/260 months" in wording(page)


def test_j_follows_n_however_fast_n_moves_and_back_undoes_a_reset(visit):
    page = visit("/basis")
    for pause in [150, 250, 300, 350, 400, 450] * 2:
        slider(page, "n").press("ArrowRight")
        page.wait_for_timeout(pause)
    assert slider(settle(page), "j").input_value() == slider(page, "n").input_value() != "5"

    before = wording(page)
    press(page, "Reset")
    page.wait_for_timeout(2000)  # Until then, another address is taken to be lagging.
    page.go_back()
    assert wording(settle(page)) == before
