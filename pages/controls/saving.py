"""Downloads, and opening a saved result."""

import json
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import streamlit as st

from koopcore.analysis.placing import centres_text
from koopcore.data.remarks import counted
from koopcore.errors import InputError
from koopcore.estimation.objectives import OBJECTIVES
from koopcore.export.derived import derived_record
from koopcore.export.latex import latex_table
from koopcore.export.report import report
from koopcore.export.script import script
from koopcore.export.tables import estimates_csv
from koopcore.fitting.result import FORMAT_VERSION
from koopcore.io import for_spreadsheets, to_csv
from koopcore.notation import number, symbol
from pages.compute import auto_basis, changes, room, sources
from pages.compute.questions import question_of
from pages.compute.scene import Scene
from pages.controls import derived
from pages.state import caps, meaning, models, session
from pages.state.options import encode

_NOT_A_RESULT = "That is not a result saved by koopcore. Choose the JSON file from Download."
_CONTENTS = {
    "koopcore_result.json": "Both fits and every setting. Open, in the sidebar, restores it.",
    "koopcore_estimates.csv": "One row to a fit and parameter, with every digit.",
    "koopcore_estimates.tex": "A table for a paper, with intervals, AIC and BIC.",
    "koopcore_data.csv": "The series as it was fitted, after preparation.",
    "koopcore_report.html": "Estimates, warnings, checks, slow modes and a forecast, in one file.",
    "koopcore_fit.py": "The few lines that give the same numbers with the library.",
}


def files(scene: Scene) -> dict[str, tuple[str, Callable[[], str]]]:
    """Title -> (file name, contents). Each is made only when asked for, outside any page's run."""
    results, truth, data = scene.results, scene.truth, scene.data
    recipe, settings = sources.recipe(scene.options), encode(scene.options, defaults=True)
    file = str(recipe.origin) if recipe.kind == "upload" else ""
    chosen, asked = auto_basis.account(scene.options), None
    with suppress(InputError):  # Forecast says what is wrong with a scenario.
        asked = question_of(scene.options, scene.reference)
    quantities = derived.asked(scene.options, reference := scene.reference)

    # The script prints the sets for whoever has been looking at them.
    on_basis, sets = scene.on_basis[1], meaning.sets_asked(scene.options)
    scripted = sets if scene.options.sets or scene.options.spectrum_view == "sets" else None

    changed = changes.asked(scene)
    hides_variables = len(data.columns) < len(scene.model.variables)

    def saved() -> str:
        records = [result.to_dict() for result in results.values()]
        more: dict[str, Any] = {"reference": records[-1], "file": file, "settings": settings}
        if quantities:
            more["derived"] = {k: derived_record(reference.derive(text)) for k, text in quantities}
        if hides_variables and len(records) > 1:  # The format has the reference first for these.
            more["operator"] = records.pop(0)
        return json.dumps(records[0] | more, indent=2)

    return {
        "Result and settings (JSON)": ("koopcore_result.json", saved),
        "Estimates (CSV)": (
            "koopcore_estimates.csv",
            lambda: for_spreadsheets(estimates_csv(results, truth, quantities)),
        ),
        "Estimates (LaTeX)": ("koopcore_estimates.tex", lambda: latex_table(results)),
        "Data (CSV)": ("koopcore_data.csv", lambda: for_spreadsheets(to_csv(data))),
        "Report (HTML)": (
            "koopcore_report.html",
            lambda: report(
                results, truth, file, chosen, asked, on_basis, sets, quantities, changed
            ),
        ),
        "Script (Python)": (
            "koopcore_fit.py",
            lambda: script(recipe, results, asked, scripted, quantities, changed),
        ),
    }


def downloads(scene: Scene) -> None:
    with st.popover("Download", icon=":material/download:", help="Take the result away."):
        for title, (name, make) in files(scene).items():
            meant = _CONTENTS[name]
            st.download_button(title, make, name, help=meant, on_click="ignore", width="stretch")
        if scene.options.source in ("simulate", "example"):
            st.caption("To share this view, copy the page's address.")


def loader() -> None:
    key = f"saved-{st.session_state.setdefault('loads', 0)}"

    def load() -> None:
        if file := st.session_state.get(key):
            st.session_state["loads"] += 1
            try:
                restore(room.take(file))
            except InputError as error:
                session.notify(str(error))

    st.file_uploader(
        "A saved result",
        "json",
        key=key,
        on_change=load,
        max_upload_size=caps.SAVED_MEGABYTES,
        help="The JSON file from Download, or from `koopcore fit --json`. Data goes under Upload.",
    )


def restore(content: bytes) -> None:
    try:
        record = json.loads(content)
        if record["format_version"] > FORMAT_VERSION:
            raise InputError("That result was saved by a newer koopcore. Upgrade to open it.")
        settings = dict(record.get("settings") or _settings_of(record))
        if record["method"] in OBJECTIVES and settings.get("additions") not in (None, "[]", [], ()):
            settings.setdefault("delays", 0)  # It was saved before there were delays.
        values = ", ".join(f"{symbol(p)} = {number(v)}" for p, v in record["params"].items())
        doubts = counted(len(record["warnings"]), "warning")
        file = f" for {record['file'][:60]}" if record.get("file") else ""
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError, OverflowError):
        raise InputError(_NOT_A_RESULT) from None
    session.adopt(settings, "saved result")
    session.notify(f"Restored the settings that gave {values[:200]}{file}, with {doubts}.")


def _settings_of(record: dict[str, Any]) -> dict[str, Any]:
    """A result from the library or the command line holds the model and the fit's options."""
    model, used = record["model"], record["options"]
    settings = {name: used[name] for name in ("lag", "fixed", "start")} | {"source": "upload"}
    settings["debias"] = used.get("debias", False)
    if used["method"] in OBJECTIVES:
        names = ("method", "basis", "n", "j", "truncation", "placement")
        settings |= {name: used[name] for name in names} | {"width": float(used["width"])}
        points = [c if isinstance(c, list) else [c] for c in used.get("centres", [])]
        settings |= {"delays": used.get("delays"), "centres": centres_text(points)}
    else:
        settings["reference"] = used["method"]
    data, readable = record["data"], model.get("observe") or model["drift"]
    if isinstance(readable, dict):
        settings["columns"] = data.get("variables", {})
        seen = settings["columns"] or list(readable)[:1]
        settings["hidden"] = [name for name in readable if name not in seen]
    if "inputs" in data:  # Such a file has several columns that could hold the values.
        settings["input_columns"] = data["inputs"]
        settings["column"] = [] if "variables" in data else [data["name"]]
    settings["derived"] = "; ".join(
        label if label == each["formula"] else f"{label} = {each['formula']}"
        for label, each in record.get("derived", {}).items()
    )
    return settings | models.settings_of(model)
