import threading
from concurrent.futures import ThreadPoolExecutor

from pages.compute import sources
from pages.compute.scene import Scene
from pages.state.options import Options


def test_one_visitors_slow_data_holds_up_no_other(monkeypatch):
    both_at_work = threading.Barrier(2)
    monkeypatch.setattr(sources, "data", lambda options: both_at_work.wait(timeout=30))
    with ThreadPoolExecutor(2) as visitors:
        assert set(visitors.map(lambda _: Scene(Options()).data, range(2))) == {0, 1}
