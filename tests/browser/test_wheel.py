"""koopcore as a user installs it: outside the checkout, where it cannot write."""

import json
import os
import subprocess
import sys

import pytest

import koopcore as kc
from benchmarks.browser import ROOT, opened, press, serve, wording

PIP = [sys.executable, "-m", "pip"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation", "--quiet"]


def install(source, site):
    subprocess.run(
        [*PIP, "install", *OFFLINE, "--no-compile", "--target", site, source], check=True
    )
    return {path.relative_to(site) for path in (site / "koopcore").rglob("*") if path.is_file()}


def test_an_installed_wheel_filters_a_file_and_opens_the_dashboard(window, tmp_path, monkeypatch):
    subprocess.run([*PIP, "wheel", *OFFLINE, "-w", tmp_path, ROOT], check=True)
    site, (wheel,) = tmp_path / "site", tmp_path.glob("*.whl")
    install(wheel, site)
    # Permissions would not stop root. A file where each cache's folder would go stops anyone.
    for folder in [site / "koopcore", *(site / "koopcore").rglob("*/")]:
        (folder / "__pycache__").touch()
    monkeypatch.setenv("PYTHONPATH", os.fspath(site))
    monkeypatch.setenv("XDG_CACHE_HOME", os.fspath(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)

    where = "import koopcore; print(koopcore.example_path('treasury'), end='')"
    example = subprocess.check_output([sys.executable, "-c", where], text=True)
    assert example.startswith(os.fspath(site))
    command = site / "bin" / "koopcore"
    printed = subprocess.check_output([command, "fit", example, "--model", "ou+memory", "--json"])
    expected = kc.fit(kc.read(example), "ou+memory").params
    assert json.loads(printed)["params"] == pytest.approx(expected)
    assert sys.platform != "linux" or any((tmp_path / "cache").rglob("*.nbi"))

    with serve([command], tmp_path) as server:
        page = opened(window.new_page(), server.url)
        press(page, "Example")
        assert "1/year" in wording(page)
        (listening,) = [c for c in server.process.net_connections() if c.status == "LISTEN"]
        assert listening.laddr.ip in ("127.0.0.1", "::1")


@pytest.mark.skipif(not (ROOT / ".git").is_dir(), reason="This is no clone.")
def test_a_git_url_installs_every_file_of_the_core_and_the_dashboard(tmp_path):
    installed = {path.as_posix() for path in install(f"git+{ROOT.as_uri()}", tmp_path)}
    listing = ["git", "ls-tree", "-r", "--name-only", "HEAD"]
    for name in subprocess.check_output(listing, cwd=ROOT, text=True).splitlines():
        if name.startswith(("pages/", "assets/", ".streamlit/", "app.py")):
            assert f"koopcore/_dashboard/{name}" in installed
        elif name.startswith("koopcore/"):
            assert name in installed
