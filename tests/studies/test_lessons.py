import pytest

import koopcore as kc
from benchmarks.lessons import CLAIMS
from koopcore.studies import lessons


def test_without_the_cause_the_illusions_go():
    clean, euler = lessons.memory(0.0), lessons.quintic_fits(0.02)["euler"]
    assert clean.ignoring[0] == pytest.approx(1, abs=0.15)
    assert abs(euler.params["c"]) < 3 * euler.stderr["c"] < 0.2


def test_more_noise_shortens_the_cycles_memory_and_leaves_its_period():
    calm, rough = (lessons.clock(kc.spectrum(lessons.cycle_fit(s), 3)) for s in (0.2, 0.9))
    assert calm[1] > 10 * rough[1] and rough[0] == pytest.approx(calm[0], rel=0.1)


@pytest.mark.parametrize("claim", CLAIMS)
def test_the_claim_holds_as_the_lesson_opens(claim):
    assert claim(0)
