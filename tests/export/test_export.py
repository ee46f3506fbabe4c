import csv
import io
import os
import runpy
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest

import koopcore as kc
from koopcore.export.report import report
from koopcore.export.script import Recipe, script
from koopcore.export.tables import estimates_csv

ODD_NAME = "=1+1 </script><img src=x> '''\"\\ $x$"
TYPED = kc.Model("λ*(m − x)", "s", bounds={"λ": (0, 9)})


@pytest.fixture(scope="module")
def text():
    sink = io.StringIO()
    rows = [(k / 10, value) for k, value in enumerate(kc.simulate("ou", steps=400).values)]
    csv.writer(sink).writerows([("time", ODD_NAME), *rows])
    return sink.getvalue()


def fits(data, model):
    return {
        "Operator fit": kc.fit(data, model, "constrained", n=4, j=3, width=1.5, lag=2),
        "Reference: quasi": kc.fit(data, model),
    }


@pytest.mark.parametrize("kind", ["simulate", "example", "upload", "paste"])
def test_the_script_gives_the_same_numbers(kind, text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (upload := tmp_path / "it's mine.csv").write_text(text)
    origin, arguments = {
        "simulate": (kc.MODELS["cir"], {"dt": 0.1, "steps": 900, "seed": 4, "noise": 1e-4}),
        "example": ("el_nino", {}),
        "upload": (upload.name, {"column": ODD_NAME}),
        "paste": (text, {"dt": "1/12"}),
    }[kind]
    if kind == "simulate":
        data = kc.simulate(origin, **arguments)
    else:
        data = kc.read(kc.example_path(origin) if kind == "example" else upload, **arguments)
    results = fits(kc.prepare(data, scale=100, thin=2), TYPED)

    recipe = Recipe(kind, origin, arguments, {"scale": 100, "thin": 2})
    (tmp_path / "again.py").write_text(script(recipe, results), "utf-8")
    made = runpy.run_path("again.py")
    for name, result in zip(("operator", "reference"), results.values(), strict=True):
        np.testing.assert_equal(
            (made[name].params, made[name].stderr), (result.params, result.stderr)
        )


PENDULUM = kc.Model(
    {"a": "w", "w": "-k*sin(a) - g*w"},
    {"a": "r", "w": "s"},
    correlation={("a", "w"): 0.2},
    wrap={"a": (-np.pi, np.pi)},
    example={"r": 0.3},
)


@pytest.mark.parametrize(
    ("model", "seen", "said"),
    [
        (PENDULUM, (), "a is an angle, from -3.142 to 3.142."),
        (kc.SYSTEMS["oscillator"].plus("noise"), ("x",), "v, hidden"),
        (kc.MODELS["ou"].plus("blur", "season", exposure=0.5, period=2), (), "exposure = 0.5"),
    ],
    ids=["typed", "hidden", "additions"],
)
def test_systems_and_additions_are_exported_whole(model, seen, said, tmp_path):
    data = kc.simulate(model, steps=300)
    results = {} if seen else {"Operator fit": kc.fit(data, model, "constrained", n=6)}
    results["Reference"] = reference = kc.fit(data.only(*seen) if seen else data, model)
    recipe = Recipe("simulate", model, {"params": data.truth, "steps": 300}, seen=seen)
    (file := tmp_path / "again.py").write_text(script(recipe, results), "utf-8")
    assert runpy.run_path(file)["reference"].params == reference.params
    assert said in report(results, data.truth)
    rows = list(csv.DictReader(io.StringIO(estimates_csv(results, data.truth))))
    assert [row["parameter"] for row in rows if row["fit"] == "Reference"] == list(reference.params)


def test_the_report_keeps_text_as_text_and_needs_no_network(text):
    class Page(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.append(tag)
            assert not {"src", "href"} & dict(attributes).keys()

        def handle_data(self, data):
            words.append(data)

    tags, words = [], []
    Page().feed(report(fits(kc.read(io.StringIO(text)), "ou")))
    assert "table" in tags and "img" not in tags
    assert f"Ornstein–Uhlenbeck fitted to {ODD_NAME}" in words


def test_the_estimates_keep_every_digit_and_start_no_spreadsheet_formula():
    data = kc.Dataset(kc.simulate("ou").values, 0.1, unit="=cmd", time_unit="years")
    results = fits(data, "ou")
    rows = list(csv.DictReader(io.StringIO(estimates_csv(results))))
    assert [float(row["estimate"]) for row in rows[3:]] == list(results["Reference: quasi"].theta)
    assert rows[1]["unit"] == "'=cmd"


def test_the_script_prints_where_the_output_is_in_a_windows_code_page(tmp_path):
    recipe = Recipe("example", "treasury", {})
    result = kc.fit(kc.read(kc.example_path("treasury")), "ou")
    (tmp_path / "fit.py").write_text(script(recipe, {"Reference": result}), "utf-8")
    windows = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([sys.executable, tmp_path / "fit.py"], capture_output=True, env=windows)
    assert "√year" in done.stdout.decode("utf-8"), done.stderr
