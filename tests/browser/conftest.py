import os

import numpy as np
import pandas as pd
import pytest

import koopcore as kc
from benchmarks import browser as driver


@pytest.fixture(scope="module")
def chromium():
    if not driver.chromium_path():
        reason = "No browser: install Chromium, or set KOOPCORE_BROWSER to its path."
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    with driver.chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def window(chromium):
    """Each of its tabs is a visitor. They share the browser's cache, which halves a visit."""
    return chromium.new_context(viewport=driver.PROJECTOR)


@pytest.fixture(scope="session")
def server():
    with driver.serve() as running:
        yield running


@pytest.fixture
def visit(chromium, window, server):
    """Opens an address on the server, or a whole one, as a new visitor."""

    def open_tab(address="/", **context):
        url = address if "://" in address else server.url + address
        if context:
            return driver.visit(chromium, url, **context)
        return driver.opened(window.new_page(), url)

    logged = len(server.log.read_text())
    yield open_tab
    for context in chromium.contexts:
        for each in context.pages if context is window else [context]:
            each.close()
    assert "Traceback" not in server.log.read_text()[logged:]


@pytest.fixture
def rates(tmp_path):
    """A daily rate as a central bank exports it, with holidays as empty cells."""
    values = np.array(kc.simulate("ckls", dt=1 / 252, steps=9999).values).round(3)
    values[5::29] = np.nan
    path = tmp_path / "daily_rates.csv"
    dates = pd.bdate_range("1980-01-01", periods=len(values))
    pd.DataFrame({"DATE": dates, "YIELD": values}).to_csv(path, index=False)
    return path
