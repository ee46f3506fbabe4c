import json
import shlex
import subprocess
import sys

import pandas as pd
import pytest

import koopcore as kc
from koopcore.cli import main
from koopcore.studies import paper

TREASURY = str(kc.example_path("treasury"))


def test_json_is_the_librarys_result(capsys):
    flags = "--drift -k*x --diffusion s --method constrained --basis hermite --n 4 --j 3 --lag 2"
    flags += " --column Rate --dt 1/250 --from 1990 --log --fixed k=0.1 --json"
    assert main(["fit", TREASURY, *flags.split()]) == 0
    data = kc.prepare(kc.read(TREASURY, column="Rate", dt="1/250"), window=("1990", None), log=True)
    options = {"basis": "hermite", "n": 4, "j": 3, "lag": 2, "fixed": {"k": 0.1}}
    expected = kc.fit(data, kc.Model("-k*x", "s"), "constrained", **options)
    assert json.loads(capsys.readouterr().out) == expected.to_dict()


def test_the_table_has_units_notes_and_warnings(capsys):
    assert main(["fit", TREASURY, "--model", "ckls"]) == 0
    printed = capsys.readouterr().out
    for part in ("95% interval", "1/year", "Note: ", "Warning: There is no evidence"):
        assert part in printed


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("fit missing.csv --model ou", "missing.csv"),
        ("fit FILE", "--model"),
        ("fit FILE --model vasicek", "Choose from"),
        ("fit FILE --model bounded", "outside that domain"),
        ("fit FILE --model ou --column Price", "Price"),
        ("fit FILE --model ou --dt soon", "soon"),
        ("fit FILE --model ou --n many", "many"),
        ("fit FILE --model ou --fixed mu", "finite number"),
        ("fit FILE --drift a*t --diffusion s", "autonomous"),
        ("reproduce table9", "Choose from"),
        ("dance", "dance"),
    ],
)
def test_bad_input_exits_2_with_one_line(capsys, arguments, cause):
    assert main([TREASURY if word == "FILE" else word for word in shlex.split(arguments)]) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert cause in printed.err


def test_reproduce_prints_and_writes_every_experiment(capsys, tmp_path, monkeypatch):
    monkeypatch.setitem(paper.SIZES, "quick", paper.Size(10, 5, 1, 10, 4))
    assert main(["reproduce", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr()
    assert "paper_rmse" in printed.out and "100%" in printed.err
    pages = {path.stem for path in tmp_path.glob("*.html")}
    assert pages == {"table1", "convergence", "maps", "basis"}
    table = pd.read_csv(tmp_path / "table1.csv")
    assert (len(table), table.paper_rmse[0]) == (15, 0.1748)
    assert len(pd.read_csv(tmp_path / "maps.csv")) == 9
    centres = pd.read_csv(tmp_path / "basis_centres.csv")
    assert list(centres.share_of_range) == list(centres.paper_share)


def test_the_library_loads_neither_streamlit_nor_plotly():
    code = "import sys, koopcore.cli; print({'streamlit', 'plotly'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
