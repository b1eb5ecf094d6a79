"""Work that is handed to a second thread."""

import multiprocessing
import threading
from functools import partial

import pytest

from ifms_range.second_thread import run_alongside
from tests.support import contents


def test_a_job_runs_while_the_next_is_made_and_all_are_done_in_order():
    has_run, done = threading.Event(), []

    def jobs():
        yield has_run.set
        assert has_run.wait(10)
        yield from (partial(done.append, number) for number in range(50))

    run_alongside(jobs())
    assert done == list(range(50))


def test_the_first_error_reaches_the_caller_and_ends_the_jobs():
    done = []
    with pytest.raises(ZeroDivisionError):
        run_alongside([partial(done.append, 1), partial(divmod, 1, 0), partial(done.append, 2)])
    assert done == [1]


def test_no_thread_is_left_when_making_a_job_fails():
    def jobs():
        yield list
        raise KeyError

    before = threading.active_count()
    with pytest.raises(KeyError):
        run_alongside(jobs())
    assert threading.active_count() == before


def test_a_system_that_allows_no_more_threads_gives_the_same_products(short, monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    short.process()
    expected = contents(short.out)
    for path in short.out.rglob("*.TAB"):
        path.unlink()
    monkeypatch.setattr(threading.Thread, "start", refuse)
    short.process()
    assert contents(short.out) == expected


def test_a_worker_of_a_batch_keeps_to_one_thread(monkeypatch):
    def threads():
        found = []
        run_alongside([lambda: found.append(threading.current_thread())])
        return found

    assert threads() != [threading.current_thread()]
    monkeypatch.setattr(multiprocessing, "parent_process", lambda: "the batch")
    assert threads() == [threading.current_thread()]
