"""A search's candidates, for people and for programs."""

import json
from typing import Any

import pandas as pd

from koopcore.notation import listing
from koopcore.selection.discovery.candidate import Candidate
from koopcore.selection.discovery.result import Discovery


def candidate_table(discovery: Discovery) -> pd.DataFrame:
    def formulas(given: Any) -> str:
        return given if isinstance(given, str) else "; ".join(f"{x}: {f}" for x, f in given.items())

    def remark(entry: Candidate) -> str:
        name = entry.model.without()
        parts = (
            f"{name.title}." * (name.name != "custom"),
            "Ties with the best." * discovery.tied(entry),
        )
        return " ".join(filter(None, (*parts, entry.remark)))

    top = discovery.candidates[0].score
    return pd.DataFrame(
        {
            "Row": str(row),
            "Drift": formulas(entry.model.drift),
            "Diffusion": formulas(entry.model.diffusion),
            "Additions": ", ".join(entry.model.additions) or "none",
            "Score": f"{entry.score - top:z,.1f}" if entry.fitted else "–",
            "Checks": _checks(entry) if entry.fitted else "–",
            "Remark": remark(entry),
        }
        for row, entry in enumerate(discovery.candidates, 1)
    )


def _checks(entry: Candidate) -> str:
    if entry.deterministic:
        return "no noise"
    failed = [name for name, passed in entry.checks.items() if not passed]
    return f"fails {listing(failed)}" if failed else "passes all"


def discovery_record(discovery: Discovery) -> dict[str, Any]:
    """Plain JSON types only: the best fit's own record, with the search's beside it."""
    rows = json.loads(discovery.table().to_json(orient="records"))
    search = {"checks": discovery.checks, "verdict": discovery.verdict(), "candidates": rows}
    search |= {"complete": discovery.complete, "deterministic": discovery.deterministic}
    return discovery.best.to_dict() | search
