"""Results and links that a release wrote for systems and additions. Never regenerate them."""

import json
from pathlib import Path
from urllib.parse import parse_qsl

import pytest
from streamlit.testing.v1 import AppTest

STORED = Path(__file__).parents[1] / "dashboard" / "format_1"


def reopened(content):
    import json

    import streamlit as st

    from pages.compute import progress_bar
    from pages.compute.scene import Scene
    from pages.controls import saving
    from pages.state import session

    progress_bar.reserve()
    if content:
        saving.restore(content)
    else:
        session.read_link("fit")
    save = saving.files(Scene(session.options()))["Result and settings (JSON)"][1]
    st.session_state["saved again"] = json.loads(save())


@pytest.mark.parametrize("name", ["system", "plane", "additions"])
@pytest.mark.parametrize("by_link", [False, True])
def test_it_opens_with_every_setting_and_the_same_estimates(name, by_link, monkeypatch):
    import sys

    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])
    content = (STORED / f"{name}_result.json").read_bytes()
    app = AppTest.from_function(reopened, default_timeout=120, args=[b"" if by_link else content])
    if by_link:
        app.query_params.update(parse_qsl((STORED / f"{name}_link.txt").read_text("utf-8").strip()))
    stored, again = json.loads(content), app.run().session_state["saved again"]
    assert again["settings"].items() >= stored["settings"].items()
    for old, new in ((stored, again), (stored["reference"], again["reference"])):
        assert new["model"] == old["model"]
        for parameter, value in old["params"].items():
            assert new["params"][parameter] == pytest.approx(
                value, abs=old["stderr"][parameter] / 2
            )
