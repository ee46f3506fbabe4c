import re
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from pages.compute import sources
from pages.compute.scene import Scene
from pages.layout.navigation import ROUTES
from pages.state.options import Options


def test_one_visitors_slow_data_holds_up_no_other(monkeypatch):
    both_at_work = threading.Barrier(2)
    monkeypatch.setattr(sources, "data", lambda options: both_at_work.wait(timeout=30))
    with ThreadPoolExecutor(2) as visitors:
        assert set(visitors.map(lambda _: Scene(Options()).data, range(2))) == {0, 1}


@pytest.mark.parametrize("script", ["app", *(f"pages/{route}" for route in ROUTES)])
def test_a_page_imports_its_package_first_so_that_a_cold_start_cannot_deadlock(script):
    source = (Path(__file__).parents[2] / f"{script}.py").read_text("utf-8")
    assert "\nimport pages " in re.split(r"^from (?:koopcore|pages)\b", source, flags=re.M)[0]
