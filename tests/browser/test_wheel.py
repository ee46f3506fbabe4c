import json
import os
import subprocess
import sys

import koopcore as kc
from benchmarks.browser import ROOT, press, serve, visit, wording


def test_an_installed_wheel_fits_a_file_and_opens_the_dashboard(chromium, tmp_path, monkeypatch):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    site, (wheel,) = tmp_path / "site", tmp_path.glob("*.whl")
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", site]
    subprocess.run([*install, wheel], check=True)
    monkeypatch.setenv("PYTHONPATH", os.fspath(site))
    monkeypatch.chdir(tmp_path)

    where = "import koopcore; print(koopcore.example_path('treasury'), end='')"
    example = subprocess.check_output([sys.executable, "-c", where], text=True)
    assert example.startswith(os.fspath(site))
    command = site / "bin" / "koopcore"
    printed = subprocess.check_output([command, "fit", example, "--model", "ou", "--json"])
    assert json.loads(printed)["params"] == kc.fit(kc.read(example), "ou").params

    with serve([command], tmp_path) as server:
        page = visit(chromium, server.url)
        press(page, "Example")
        assert "1/year" in wording(page)
        (listening,) = [c for c in server.process.net_connections() if c.status == "LISTEN"]
        assert listening.laddr.ip in ("127.0.0.1", "::1")
