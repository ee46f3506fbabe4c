import sys
from pathlib import Path

import pytest
from streamlit.testing.v1 import AppTest

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def own_main(monkeypatch):
    """Streamlit leaves the app as __main__, which a later test's new processes would run."""
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])


@pytest.fixture
def open_page():
    """Runs a page without a browser, at the address that the keywords spell."""

    def run(route="fit", unfolded=(), **query):
        app = AppTest.from_file(ROOT / "app.py", default_timeout=120)
        app.query_params.update({name: str(value) for name, value in query.items()})
        for key in unfolded:
            app.session_state[key] = True
        return app.switch_page(f"pages/{route}.py").run()

    return run
