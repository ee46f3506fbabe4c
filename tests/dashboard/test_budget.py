"""The memory and the seats that visitors share."""

import gc
import gzip
import os
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest

import koopcore as kc
from koopcore.io import interpret, load_table
from pages.compute import internals, room
from pages.state import budget
from pages.state.budget import MEGABYTE, Account, Budget, NoRoom
from pages.state.weight import blocks_of


def record(rows, seed=0):
    values = kc.simulate("ou", steps=rows, seed=seed).values.tolist()
    return "".join(f"{t},{x:.6f}\n" for t, x in enumerate(values)).encode()


SMALL, LARGE = record(500), record(60_000)


@pytest.fixture
def shared(monkeypatch):
    """Room to read one large file, and then not another."""
    made = Budget(15 * MEGABYTE, 3)
    monkeypatch.setattr(room, "shared", lambda: made)
    return made


def upload(app, content):
    app.button_group("source").set_value("upload").run()
    return app.sidebar.file_uploader[0].set_value(("a.csv", content, "text/csv")).run()


def refused(app):
    assert not (app.error or app.exception)
    return any("MB of memory" in each.value for each in app.info)


def rows_in_use(app):
    return len(app.session_state["held"]["data"][1]) - 1


def test_an_upload_past_the_budget_is_refused_until_another_is_replaced(open_page, shared):
    first, second = upload(open_page(), LARGE), upload(open_page(), SMALL)
    assert not refused(first) and rows_in_use(first) == 60_000
    before = second.table[0].value
    assert refused(upload(second, LARGE)) and second.table[0].value.equals(before)
    assert second.session_state["files"]["upload"].content == SMALL
    assert not refused(first.slider("n").set_value(7).run())
    assert not refused(upload(first, SMALL))
    assert not refused(upload(second, LARGE)) and rows_in_use(second) == 60_000


def test_a_visitor_who_leaves_gives_back_seat_and_memory(open_page, shared):
    shared.seats = 1
    first, second = upload(open_page(), LARGE), open_page(n=7)
    assert "full" in second.warning[0].value and not second.table
    assert shared.held() > len(LARGE) + 8 * 60_000
    del first
    gc.collect()
    assert shared.held() == 0
    assert second.button[0].click().run().slider("n").value == 7


def test_packed_files_pastes_and_simulations_pay_too(open_page, shared):
    shared.memory = 8 * MEGABYTE
    packed = gzip.compress(b"1.5\n2.5\n0.5\n" * 50_000)
    app = upload(upload(open_page(), SMALL), packed)
    assert len(packed) < 2000 and refused(app) and rows_in_use(app) == 500
    app.button_group("source").set_value("paste").run()
    assert refused(app.text_area("pasted").set_value(LARGE.decode()).run())
    assert app.text_area("pasted").value == LARGE.decode() and rows_in_use(app) == 500
    assert "MB of memory" in open_page(steps=1_000_001).error[0].value


@pytest.mark.parametrize("renamed", ["module", "function", "attribute"])
def test_pages_do_without_the_budget_if_streamlit_renames_its_internals(
    open_page, shared, monkeypatch, caplog, renamed
):
    def find(name):
        if renamed == "module":
            raise ModuleNotFoundError(name)
        context = SimpleNamespace(session_id="one", session_state=object())
        parts = {"get_script_run_ctx": lambda: context} if renamed == "attribute" else {}
        return SimpleNamespace(**parts)

    monkeypatch.setattr(internals, "missing", threading.Event())
    monkeypatch.setattr(internals, "import_module", find)
    app = upload(open_page(steps=100), SMALL)
    shared.seats = 0
    assert app.run().table and not refused(app) and rows_in_use(app) == 500
    assert caplog.text.count("seats and memory are not limited") == 1


def test_simultaneous_readers_take_turns_and_never_overshoot():
    shared, start = Budget(100 * MEGABYTE, 20), threading.Barrier(12)
    accounts, using, peaks = [Account() for _ in range(12)], {}, []

    def read(account):
        shared.admit(account)
        start.wait()
        try:
            shared.reserve(account, account, 40 * MEGABYTE)
        except NoRoom:
            return False
        using[account] = 40
        time.sleep(0.01)
        peaks.append(sum(using.copy().values()))
        using[account], account.blocks = 10, {id(account): 10 * MEGABYTE}
        shared.release(account)
        return True

    with ThreadPoolExecutor(12) as threads:
        assert sum(threads.map(read, accounts)) == 7  # 6 × 10 + 40 is the last that fits.
    assert max(peaks) <= 100


def test_a_full_server_still_allows_small_owed_and_lighter_work():
    shared = Budget(100 * MEGABYTE, 3, patience=0.01)
    heavy, heavier, new = Account({1: 40 * MEGABYTE}), Account({2: 60 * MEGABYTE}), Account()
    assert all(map(shared.admit, (heavy, heavier, new))) and not shared.admit(Account())
    with pytest.raises(NoRoom, match="0 MB to spare"):
        shared.reserve(new, "large", 6 * MEGABYTE)
    shared.reserve(heavy, "lighter", 30 * MEGABYTE)
    shared.reserve(new, "small", MEGABYTE)
    with pytest.raises(NoRoom, match="busy"):
        shared.reserve(heavier, "again", 90 * MEGABYTE, owed=True)
    shared.release("lighter")
    shared.reserve(heavier, "again", 90 * MEGABYTE, owed=True)


def test_the_weight_is_what_the_allocators_say_and_shared_data_counts_once():
    def held(content):
        table = load_table(content)
        data = interpret(table).data
        data.memo.get("fits", lambda: [kc.fit(data, "ou", "frobenius", n=n) for n in (5, 9)])
        return content, table, data

    held(LARGE)
    gc.collect()
    arrow = pa.total_allocated_bytes()
    tracemalloc.start()
    kept = held(LARGE + b"\n")
    gc.collect()
    allocated = tracemalloc.get_traced_memory()[0] + pa.total_allocated_bytes() - arrow
    tracemalloc.stop()
    assert sum(blocks_of(kept, 0).values()) == pytest.approx(allocated, rel=0.15)

    shared, common = Budget(MEGABYTE, 2), np.zeros(10**6)
    accounts = [Account(blocks_of([common[k:]], k)) for k in range(2)]
    assert all(map(shared.admit, accounts))
    assert shared.held() == pytest.approx(common.nbytes, rel=0.01)


@pytest.mark.skipif(not hasattr(os, "sysconf"), reason="Windows has none of these")
@pytest.mark.parametrize(
    "files",
    [
        {"proc/self/cgroup": "0::/a/b", "sys/fs/cgroup/a/b/memory.max": "max",
         "sys/fs/cgroup/a/memory.max": "300000000"},
        {"proc/self/cgroup": "5:cpu:/\n4:memory:/outside",
         "sys/fs/cgroup/memory/memory.limit_in_bytes": "300000000"},
        {"proc/self/statm": "0 0", "proc/self/limits": "Max address space 300000000 unlimited"},
    ],
)  # fmt: skip
def test_the_default_follows_the_tightest_limit(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert budget.usable_memory(tmp_path) == 300_000_000


def test_the_environment_sets_the_budget(monkeypatch):
    monkeypatch.setenv("KOOPCORE_MEMORY_MB", "700")
    monkeypatch.setenv("KOOPCORE_VISITORS", "30")
    assert ((made := budget.from_environment()).memory, made.seats) == (700 * 2**20, 30)
    monkeypatch.setenv("KOOPCORE_MEMORY_MB", "2 GB")
    with pytest.raises(kc.InputError, match="KOOPCORE_MEMORY_MB"):
        budget.from_environment()
