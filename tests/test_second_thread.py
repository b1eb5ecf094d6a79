"""Work that is handed to a second thread."""

import multiprocessing
import threading
from functools import partial

import pytest

from ifms_range.second_thread import second_thread
from tests.support import contents


def test_a_job_runs_beside_the_block_and_all_are_done_in_order_at_its_end():
    may_end, done = threading.Event(), []
    with second_thread() as hand_over:
        hand_over(lambda: done.append(may_end.wait(10)))
        for number in range(50):
            hand_over(partial(done.append, number))
        may_end.set()
    assert done == [True, *range(50)]


def test_the_first_error_reaches_the_caller_and_ends_the_jobs():
    done = []
    with pytest.raises(ZeroDivisionError), second_thread() as hand_over:
        for job in (partial(done.append, 1), partial(divmod, 1, 0), partial(done.append, 2)):
            hand_over(job)
    assert done == [1]


def test_no_thread_is_left_when_the_block_fails():
    before = threading.active_count()
    with pytest.raises(KeyError), second_thread() as hand_over:
        hand_over(list)
        raise KeyError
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
        with second_thread() as hand_over:
            hand_over(lambda: found.append(threading.current_thread()))
        return found

    assert threads() != [threading.current_thread()]
    monkeypatch.setattr(multiprocessing, "parent_process", lambda: "the batch")
    assert threads() == [threading.current_thread()]
