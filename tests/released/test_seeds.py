"""A seed that gave a data set in a release still gives it, since shared links rest on that."""

import json
from pathlib import Path

import numpy as np
import pytest

import koopcore as kc

CASES = [
    case
    for path in Path(__file__).parent.glob("seeds/*.json")
    for case in json.loads(path.read_text("utf-8"))
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["model"])
def test_a_seeded_path_ends_where_it_did(case):
    data = kc.simulate(case["model"], steps=60, seed=7, **case["options"])
    np.testing.assert_allclose(np.ravel(data.values[-1]), case["last"], rtol=1e-7)
