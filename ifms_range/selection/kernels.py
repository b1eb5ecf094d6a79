"""The kernels that serve one pass, those that they beat, and why."""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from ifms_range import timescale
from ifms_range.ephemeris import coverage
from ifms_range.ephemeris.coverage import ITRF93, Coverage
from ifms_range.formats import spice_kernel
from ifms_range.formats.spice_kernel import Segment
from ifms_range.options.catalogue import OrbitFamily
from ifms_range.records.files import PACKAGED, Kernels, Key
from ifms_range.records.prediction import Reach
from ifms_range.selection.kernel_index import KernelFile, KernelIndex
from ifms_range.selection.kernel_ranking import Ranking

_OVERHANG_S = 3600.0  # the other band, or rows out of order, may end after the last row


@dataclass(frozen=True)
class Contest:
    """Two files that hold one body at one time."""

    key: Key
    winner: str
    loser: str
    reason: str | None  # None if only a guess, such as the alphabet, decides


class KernelChoice:
    def __init__(
        self,
        index: KernelIndex,
        families: Mapping[str, OrbitFamily],
        time_s: Sequence[float],
        bodies: tuple[int, ...],
        ignored: Container[str],
    ) -> None:
        """`time_s` are the times of reception, of which the first and the last count."""
        self._index = index
        self._contests: dict[Reach, list[Contest]] = {}
        self._reach = coverage.widest_reach(time_s[0], time_s[-1] + _OVERHANG_S, bodies)
        start_s, end_s = (t + timescale.TT_MINUS_TIME_S for t in coverage.span_of(self._reach))
        near = {
            f: found for f, found in index.near(start_s, end_s).items() if f.path not in ignored
        }
        held = {
            file: {(file.kind, b) for b in found["body"].tolist()} for file, found in near.items()
        }
        self._ranking = Ranking(near, time_s[-1], families, index.meta_orders)
        order = self._ranking.in_order(lambda one, other: bool(held[one] & held[other]))

        copies = defaultdict(list)
        for file in order:
            copies[near[file].tobytes()].append(file)
        best = {
            file
            for alike in copies.values()
            for file in ({f.fingerprint: f for f in alike}.values() if alike[1:] else alike)
        }
        self._files = {file.path: file for file in order if file in best}
        self._segments = {
            path: spice_kernel.segments(path, file.kind, near[file])
            for path, file in self._files.items()
        }

    @cached_property
    def kernels(self) -> Kernels:
        return self._in_order(list(self._files))

    def preferring(self, path: str) -> Kernels:
        return self._in_order([*(other for other in self._files if other != path), path])

    def serving(self, reach: Reach) -> list[str]:
        """The user's files that a pass depends on, in the order of loading."""
        paths = Coverage(self.kernels, *coverage.span_of(reach)).paths(coverage.keys_of(reach))
        return [path for path in self._files if path in paths and path not in PACKAGED]

    def contests(self, reach: Reach) -> list[Contest]:
        """The spacecraft's first, and for each body the nearest rival first."""
        if reach not in self._contests:
            self._contests[reach] = self._find_contests(reach)
        return self._contests[reach]

    def _find_contests(self, reach: Reach) -> list[Contest]:
        during = Coverage(self.kernels, reach.start_s, reach.end_s)
        found: dict[tuple[str, str], Contest] = {}
        for key in during.chain(coverage.keys_of(reach)):
            for winner, loser in self._overlaps(during, key):
                if (winner, loser) not in found:
                    reason = self._ranking.reason(self._files[winner], self._files[loser])
                    found[winner, loser] = Contest(key, winner, loser, reason)
        return list(found.values())

    def predicted_earth(self, reach: Reach) -> KernelFile | None:
        """The file whose predicted part serves, if one does."""
        pieces = Coverage(self.kernels, reach.start_s, reach.end_s).pieces(ITRF93)
        last = self._files[pieces[-1].segment.path] if pieces else None
        return last if last and self._ranking.is_predicted(last) else None

    def _overlaps(self, during: Coverage, key: Key) -> Iterator[tuple[str, str]]:
        for piece in during.pieces(key):
            for other in reversed(self.kernels.segments.get(key, ())):
                meets = other.start_s < piece.end_s and other.end_s > piece.start_s
                if meets and other.path != piece.segment.path:
                    yield piece.segment.path, other.path

    def _in_order(self, paths: list[str]) -> Kernels:
        segments: dict[Key, list[Segment]] = defaultdict(list)
        for path in paths:
            for segment in self._segments[path]:
                segments[self._files[path].kind, segment.body].append(segment)
        # An orbit may be given in the frame of another body, whose orientation must then be there.
        keys = [*coverage.keys_of(self._reach), *(key for key in segments if key[0] == "earth")]
        offered = Kernels((), segments, lambda: self._index.segments)
        serving = Coverage(offered, *coverage.span_of(self._reach)).paths(keys)
        return Kernels(
            tuple(path for path in paths if path in serving), segments, offered.everything
        )
