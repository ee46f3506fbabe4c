import io
import json
import math
import shlex
import subprocess
import sys

import pandas as pd
import pytest

import koopcore as kc
from koopcore.cli import main
from koopcore.io import to_csv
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


def printed_json(capsys, file, flags):
    assert main(["fit", str(file), *flags.split(), "--json"]) == 0
    printed = capsys.readouterr()
    assert not printed.err
    return json.loads(printed.out)


def test_a_system_is_typed_or_named_and_its_columns_matched(capsys, tmp_path):
    (file := tmp_path / "pair.csv").write_text(to_csv(kc.simulate("rotation", steps=400)))
    flags = "--drift p=-a*p-w*q --drift q=w*p-a*q --diffusion p=s --diffusion q=s --bounds a=0,inf"
    flags += " --correlation p,q=rho --domain p=-inf,inf --variable q=y --variable p=x"
    model = kc.Model(
        {"p": "-a*p-w*q", "q": "w*p-a*q"},
        {"p": "s", "q": "s"},
        bounds={"a": (0, None)},
        correlation={("p", "q"): "rho"},
    )
    expected = kc.fit(kc.read(file, variables={"q": "y", "p": "x"}), model)
    assert printed_json(capsys, file, flags) == expected.to_dict()
    expected = kc.fit(kc.read(file, variables=["x", "y"]), "rotation")
    assert printed_json(capsys, file, "--model rotation") == expected.to_dict()


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        (
            "--model ou+blur --exposure 1/2 --plus season --period 2",
            kc.MODELS["ou"].plus("blur", "season", exposure=0.5, period=2),
        ),
        ("--drift m --diffusion s --wrap -pi,pi", kc.Model("m", "s", wrap=(-math.pi, math.pi))),
    ],
)
def test_additions_and_angles_have_flags(capsys, tmp_path, flags, model):
    (file := tmp_path / "one.csv").write_text(to_csv(kc.simulate(model, steps=300)))
    assert printed_json(capsys, file, flags) == kc.fit(kc.read(file), model).to_dict()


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
        ("fit FILE --drift a*t --diffusion s --method frobenius", "depends on t"),
        ("fit FILE --model ou+wobble", "Choose from"),
        ("fit FILE --model hopf --plus leaps", "no addition"),
        ("fit FILE --model ou --period 2", "belongs to season"),
        ("fit FILE --model ou --domain 0,1", "model that you type"),
        ("fit FILE --model ou --wrap 360", "two numbers"),
        ("fit FILE --model hopf --wrap 0,360", "NAME=0,360"),
        ("fit FILE --drift x=v --drift v=-x --diffusion v=s", "x has no diffusion"),
        ("fit FILE --drift x=v --drift x=-x --diffusion x=s", "twice"),
        ("fit FILE --drift noise*x --diffusion s --plus noise", "Rename"),
        ("fit FILE --model hopf --variable x=Rate --variable y=Price", "Price"),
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
    assert (tmp_path / "table1.csv").read_text("utf-8").startswith("\ufeff")
    table = pd.read_csv(tmp_path / "table1.csv")
    assert (len(table), table.paper_rmse[0]) == (15, 0.1748)
    assert len(pd.read_csv(tmp_path / "maps.csv")) == 9
    centres = pd.read_csv(tmp_path / "basis_centres.csv")
    assert list(centres.share_of_range) == list(centres.paper_share)


def test_redirected_output_keeps_its_symbols(monkeypatch):
    file = io.TextIOWrapper(io.BytesIO(), "cp1252")  # As Windows opens it.
    monkeypatch.setattr(sys, "stdout", file)
    assert main(["fit", TREASURY, "--model", "ou"]) == 0
    file.flush()
    assert "/√year" in file.buffer.getvalue().decode("utf-8")


def test_the_library_loads_neither_streamlit_nor_plotly():
    code = "import sys, koopcore.cli; print({'streamlit', 'plotly'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_discover_names_the_model_and_lists_the_runners_up(tmp_path, capsys):
    path = tmp_path / "series.csv"
    path.write_text("x\n" + "\n".join(map(str, kc.simulate("ou", dt=1, steps=2000).values)))
    command = ["discover", str(path), "--dt", "1", "--terms", "1, x, x^2", "--additions", "none"]
    assert main(command) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("Ornstein") and "optimistic" in printed and "passes all" in printed
    assert main([*command, "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["model"]["name"] == record["candidates"][0]["model"] == "ou"
    assert main(["discover", str(path), "--terms", "x, x"]) == 2


def test_spectrum_prints_the_librarys_score_and_sets(tmp_path, capsys):
    (file := tmp_path / "well.csv").write_text(to_csv(kc.simulate("double_well", steps=3000)))
    flags = "--model double_well --centres -1,-0.4,0,0.4,1 --delays 0 --sets 2 --between 2 1"
    assert main(["spectrum", str(file), *flags.split()]) == 0
    data, centres = kc.read(file), [-1, -0.4, 0, 0.4, 1]
    result, printed = (
        kc.fit(data, "double_well", "constrained", centres=centres),
        capsys.readouterr().out,
    )
    assert str(kc.score_basis(data, centres=centres)) in printed
    assert kc.check_markov(result).verdict in printed
    assert f"{kc.metastable(result).data.shares[0]:.3g}" in printed
