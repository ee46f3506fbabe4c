"""A search's candidates, for people and for programs."""

import json
from typing import Any

import pandas as pd

from koopcore.notation import listing
from koopcore.selection.discovery.candidate import Candidate
from koopcore.selection.discovery.result import Discovery


def candidate_table(found: Discovery) -> pd.DataFrame:
    def formulas(given: Any) -> str:
        return given if isinstance(given, str) else "; ".join(f"{x}: {f}" for x, f in given.items())

    def remark(entry: Candidate) -> str:
        name = entry.model.without()
        parts = (
            f"{name.title}." * (name.name != "custom"),
            "Ties with the best." * found.tied(entry),
        )
        return " ".join(filter(None, (*parts, entry.remark)))

    top = found.candidates[0].score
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
        for row, entry in enumerate(found.candidates, 1)
    )


def _checks(entry: Candidate) -> str:
    failed = [name for name, passed in entry.checks.items() if not passed]
    return f"fails {listing(failed)}" if failed else "passes all"


def discovery_record(found: Discovery) -> dict[str, Any]:
    """Plain JSON types only: the best fit's own record, with the search's beside it."""
    rows = json.loads(found.table().to_json(orient="records"))
    search = {"checks": found.checks, "verdict": found.verdict(), "candidates": rows}
    return found.best.to_dict() | search
