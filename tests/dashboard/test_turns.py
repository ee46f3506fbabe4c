import threading
import time
from concurrent.futures import ThreadPoolExecutor

from pages.compute import turns


def test_pages_are_drawn_one_at_a_time_in_order(monkeypatch):
    monkeypatch.setattr(turns, "LONGEST_SECONDS", 60)
    events = []

    def page(k):
        with turns.turn():
            events.append(k)
            time.sleep(0.002)
            events.append(k)

    with ThreadPoolExecutor(5) as threads, turns.turn():
        for k in range(5):
            threads.submit(page, k)
            while len(turns._queue) < k + 2:
                time.sleep(0.001)
        assert turns.is_drawing() and not events
    assert events == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4] and not turns.is_drawing()


def test_a_slow_page_loses_its_turn():
    drawn = threading.Event()
    with turns.turn():
        threading.Thread(target=turns.turn()(drawn.set)).start()
        assert drawn.wait(60)
