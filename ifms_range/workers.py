"""Run tasks in parallel processes. SPICE is not thread-safe, and a pass may kill its process."""

import logging
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")

_work: Callable[[int], Any]  # set in each worker


def run(
    work: Callable[[int], T],
    tasks: Iterable[int],
    jobs: int,
    is_stopped: Callable[[], bool] = lambda: False,
) -> Iterator[tuple[int, T | None]]:
    """Yield each task with its result as it finishes, or with None if it kills its worker.

    Workers are forked, so `work` need not be picklable. A pool breaks as a whole when one worker
    dies, so the interrupted tasks are run again one by one to find the cause. Once `is_stopped`
    returns true, no task is started and none is reported as having killed its worker.
    """
    pending = deque(tasks)
    if pending and not _has_semaphores():
        while pending and not is_stopped():
            task = pending.popleft()
            yield task, work(task)
    while pending and not is_stopped():
        interrupted: list[int] = []
        yield from _run_pool(work, pending, min(jobs, len(pending)), interrupted, is_stopped)
        for task in interrupted:
            crashed: list[int] = []
            yield from _run_pool(work, deque([task]), 1, crashed, is_stopped)
            if crashed and not is_stopped():
                yield task, None


@cache
def _has_semaphores() -> bool:
    """Return whether a process pool can be made. It cannot in a container without /dev/shm."""
    try:
        multiprocessing.get_context("fork").Lock()
    except (OSError, ImportError) as error:
        logging.getLogger("ifms_range").warning(
            "warning: this system has no semaphores (%s), so the passes are done in one process."
            " To use more cores, mount /dev/shm, or start several batches with --shard.",
            getattr(error, "strerror", None) or error,
        )
        return False
    return True


def _run_pool(
    work: Callable[[int], T],
    pending: deque[int],
    jobs: int,
    lost: list[int],
    is_stopped: Callable[[], bool],
) -> Iterator[tuple[int, T]]:
    """Run tasks until none is left or the pool breaks. Those that it held then go to `lost`."""

    def has_more() -> bool:
        return bool(pending) and not lost and not is_stopped()

    context = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(jobs, context, initializer=_start_worker, initargs=(work,)) as pool:
        running: dict[Future[T], int] = {}
        while running or has_more():
            while has_more() and len(running) <= jobs:  # one queued, so none idles
                task = pending.popleft()
                try:
                    running[pool.submit(_call, task)] = task
                except BrokenProcessPool:
                    lost.append(task)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task = running.pop(future)
                if isinstance(future.exception(), BrokenProcessPool):
                    lost.append(task)
                else:
                    yield task, future.result()


def _start_worker(work: Callable[[int], Any]) -> None:
    global _work
    _work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the parent lets a pass finish
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # the parent's handler is for the parent
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """End this worker when its parent dies. After `kill -9` it would otherwise wait for ever."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _call(task: int) -> Any:
    return _work(task)
