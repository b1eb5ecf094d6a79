"""Passes in parallel processes. SPICE is not thread-safe, and a pass may kill its process."""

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
    """Each task with its result, as they finish; None if the task kills its worker.

    Workers are forked, so `work` may hold anything. A pool breaks as a whole when one worker
    dies, so the tasks then under way are run again one by one, to find which is to blame.
    Once `is_stopped`, no task is begun, and none is blamed for its worker's end.
    """
    pending = deque(tasks)
    if pending and not _has_semaphores():
        while pending and not is_stopped():
            task = pending.popleft()
            yield task, work(task)
    while pending and not is_stopped():
        suspects: list[int] = []
        yield from _drain(work, pending, min(jobs, len(pending)), suspects, is_stopped)
        for task in suspects:
            killers: list[int] = []
            yield from _drain(work, deque([task]), 1, killers, is_stopped)
            if killers and not is_stopped():
                yield task, None


@cache
def _has_semaphores() -> bool:
    """A pool needs them, and a container without /dev/shm has none."""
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


def _drain(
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
    with ProcessPoolExecutor(jobs, context, initializer=_start, initargs=(work,)) as pool:
        running: dict[Future[T], int] = {}
        while running or has_more():
            while has_more() and len(running) <= jobs:  # one in hand, so none idles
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


def _start(work: Callable[[int], Any]) -> None:
    global _work
    _work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C the parent lets a pass finish
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # the parent's handler is for the parent
    threading.Thread(target=_follow_parent, daemon=True).start()


def _follow_parent() -> None:
    """The pool would leave a worker waiting for ever after `kill -9` of the batch."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _call(task: int) -> Any:
    return _work(task)
