"""Finding, among years of files or passes, those near an interval."""

from bisect import bisect_right
from collections.abc import Iterable
from itertools import accumulate
from typing import Generic, Protocol, TypeVar


class _Spanned(Protocol):
    @property
    def first_s(self) -> float: ...
    @property
    def last_s(self) -> float: ...


T = TypeVar("T", bound=_Spanned)


class Timeline(Generic[T]):
    def __init__(self, items: Iterable[T]) -> None:
        self.items = sorted(items, key=lambda item: item.first_s)
        self._firsts_s = [item.first_s for item in self.items]
        self._reaches_s = list(accumulate((item.last_s for item in self.items), max))

    def overlapping(self, start_s: float, end_s: float) -> list[T]:
        low = bisect_right(self._reaches_s, start_s - 1e-4)
        high = bisect_right(self._firsts_s, end_s)
        return [item for item in self.items[low:high] if item.last_s >= start_s]

    def covering(self, start_s: float, end_s: float, reach_s: float) -> list[T]:
        """Those that overlap, and at an end that they leave bare the nearest within reach."""
        near = self.overlapping(start_s - reach_s, end_s + reach_s)
        found = [item for item in near if item.first_s <= end_s and item.last_s >= start_s]
        earlier = [item for item in near if item.last_s < start_s]
        later = [item for item in near if item.first_s > end_s]
        if earlier and all(item.first_s > start_s for item in found):
            found.insert(0, max(earlier, key=lambda item: item.last_s))
        if later and all(item.last_s < end_s for item in found):
            found.append(later[0])
        return found
