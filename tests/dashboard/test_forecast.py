import io
import runpy

import pandas as pd
import pytest

import koopcore as kc
from koopcore.analysis.question import Question
from koopcore.cli import main
from koopcore.export.report import report
from koopcore.export.script import Recipe, script

EL_NINO = kc.example_path("el_nino")
LINK = {"source": "example", "example": "el_nino", "season": 1, "horizon": 2, "level": 27}


@pytest.fixture(scope="module")
def result():
    return kc.fit(kc.prepare(kc.read(EL_NINO), season=1), "ou")


def said(app):
    texts = (each.value for each in (*app.main.markdown, *app.main.caption, *app.main.error))
    return " ".join(texts).replace("\\", "").replace("\u2060", "").replace("\u00a0", " ")


def test_a_link_gives_the_librarys_answers(open_page, result):
    app = open_page("forecast", **LINK, forecast_start=25, noise_only=1)
    assert kc.forecast(result, 2, 25, False).summary() in said(app)
    app = open_page("forecast", **LINK, forecast_view="passage")
    assert kc.first_passage(result, 27).summary() in said(app)


def test_a_bad_horizon_leaves_the_controls_to_mend_it(open_page):
    app = open_page("forecast", horizon=-1)
    assert "Give a positive number" in said(app)
    assert not app.number_input("horizon").set_value(1.0).run().error


def test_the_controls_name_the_columns_and_their_unit(open_page):
    app = open_page("forecast", source="example", example="us_economy", model="rotation")
    labels = [*app.segmented_control("variable").options, app.number_input("level").label]
    expected = ["x: Unemployment (%)", "y: Growth (%)", "Level (%)"]
    assert [label.replace("\\", "") for label in labels] == expected


def test_fit_quotes_the_half_life(open_page):
    assert "Half-life" in said(open_page())


def test_the_script_and_the_report_carry_the_forecast(result, tmp_path):
    asked, results = Question(2.0, 27.0, 25.0, False), {"Reference": result}
    recipe = Recipe("example", "el_nino", {}, {"season": 1})
    (file := tmp_path / "again.py").write_text(script(recipe, results, asked), "utf-8")
    made, ahead = runpy.run_path(file), kc.forecast(result, 2, 25, False)
    assert made["ahead"].table().equals(ahead.table())
    assert made["passage"].median == kc.first_passage(result, 27, 25, False).median
    assert ahead.summary() in report(results, question=asked)


def test_the_command_prints_the_librarys_table(result, capsys):
    flags = ["forecast", str(EL_NINO), "--model", "ou", "--season", "1", "--horizon"]
    assert main([*flags, "2", "--level", "27", "--start", "25", "--csv"]) == 0
    table, ahead = pd.read_csv(io.StringIO(capsys.readouterr().out)), kc.forecast(result, 2, 25)
    assert table["5%"].to_numpy() == pytest.approx(ahead.quantile(0.05))
    assert table["chance above 27"].to_numpy() == pytest.approx(ahead.probability(above=27))
    assert main([*flags, "-1"]) == 2
    assert "positive number" in capsys.readouterr().err
