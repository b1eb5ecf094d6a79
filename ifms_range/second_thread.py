"""A second thread, for work in which Python waits: checksums, and writing to disk.

`concurrent.futures` would refuse a caller's thread that outlives the main one.
"""

import multiprocessing
from collections.abc import Callable, Iterable
from queue import SimpleQueue
from threading import Thread

Job = Callable[[], None]


def run_alongside(jobs: Iterable[Job]) -> None:
    """Do the jobs in order, each while `jobs` makes the next. The first error ends them."""
    waiting: SimpleQueue[Job | None] = SimpleQueue()
    errors: list[BaseException] = []

    def work() -> None:
        try:
            while job := waiting.get():
                job()
        except BaseException as error:
            errors.append(error)

    thread = Thread(target=work)
    if not _has_started(thread):
        for job in jobs:
            job()
        return
    try:
        for job in jobs:
            waiting.put(job)
    finally:
        waiting.put(None)
        thread.join()
    if errors:
        raise errors[0]


def _has_started(thread: Thread) -> bool:
    if multiprocessing.parent_process():  # a batch's worker keeps to the one core that it is given
        return False
    try:
        thread.start()
    except RuntimeError:  # the system allows no more threads
        return False
    return True
