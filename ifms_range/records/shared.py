"""What the pass of one band has worked out, for the other band's pass, which often comes next."""

from collections.abc import Callable, Set
from typing import Any, TypeVar

import numpy as np

from ifms_range.records.journal import Journal

T = TypeVar("T")
Key = tuple[object, ...]  # a name for the work, and everything that its result depends on


class SharedWork:
    """A result is handed out twice, so nobody may alter it. An error is not kept."""

    def __init__(self) -> None:
        self._bands: Set[str] = set()
        self._results: list[tuple[Key, Any]] = []

    def begin(self, bands: Set[str]) -> None:
        """For a pass and its partners, by name. What was kept for any others is dropped."""
        if not bands <= self._bands:
            self._bands, self._results = bands, []

    def once(self, key: Key, work: Callable[[], T]) -> T:
        result: T
        for earlier, result in self._results:
            if len(earlier) == len(key) and all(map(_same, earlier, key)):
                return result
        result = work()
        if len(self._bands) > 1:
            self._results.append((key, result))
        return result

    def once_noting(self, key: Key, work: Callable[[Journal], T], journal: Journal) -> T:
        """For work that writes in a journal: each band's gets the entries."""
        result, entries = self.once(key, lambda: (work(entries := Journal()), entries))
        journal.extend(entries)
        return result


def _same(one: Any, other: Any) -> bool:
    return np.array_equal(one, other) if isinstance(one, np.ndarray) else bool(one == other)
