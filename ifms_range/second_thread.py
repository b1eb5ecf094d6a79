"""A second thread, for work in which Python waits: checksums, and writing to disk.

`concurrent.futures` would refuse a caller's thread that outlives the main one.
"""

import multiprocessing
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from queue import SimpleQueue
from threading import Thread

Job = Callable[[], None]


@contextmanager
def second_thread() -> Iterator[Callable[[Job], None]]:
    """Gives a function to hand it jobs, which it does in order. All are done when the block ends.

    The first error ends the jobs, and is raised here.
    """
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
        yield lambda job: job()
        return
    try:
        yield waiting.put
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
