"""The kernels that serve one pass, those that they beat, and why."""

import os
from collections import defaultdict
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, groupby

from ifms_range import timescale
from ifms_range.ephemeris import coverage
from ifms_range.ephemeris.coverage import ITRF93, PACKAGED, Coverage, Kernels, Key, Reach
from ifms_range.formats import spice_kernel
from ifms_range.formats.spice_kernel import Segment
from ifms_range.options.catalogue import OrbitFamily
from ifms_range.selection.kernel_index import KernelFile, KernelIndex
from ifms_range.selection.kernel_ranking import Lineage, Ranking, kind_is_lesser

_OVERHANG_S = 3600.0  # the other band, or rows out of order, may end after the last row


@dataclass(frozen=True)
class Contest:
    """Two files that hold one body at one time."""

    key: Key
    winner: str
    loser: str
    reason: str | None  # None if only a guess, such as the alphabet, decides


@dataclass(frozen=True)
class Shift:
    """A time during which one file serves one body. The times are the body's own."""

    key: Key
    path: str
    start_s: float
    end_s: float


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
        self.index, self._families = index.ignoring(ignored), families
        self._ignored = ignored
        self._reach = coverage.widest_reach(time_s[0], time_s[-1] + _OVERHANG_S, bodies)
        start_s, end_s = (t + timescale.TT_MINUS_TIME_S for t in coverage.span_of(self._reach))
        near = self.index.near(start_s, end_s)
        self._near = {file: found for file, found in near.items() if file.path not in ignored}
        self._ranking = Ranking(self._near, time_s[-1], families, self.index.hints)

        # Copies are first told by samples. Those that would serve are then compared in full.
        groups = self._take_one_of_each(lambda file: file.fingerprint)
        serving = self._in_order(list(self._files)).paths
        doubted = {file for alike in groups if alike[-1].path in serving for file in alike[:-1]}
        if doubted:
            doubted |= {alike[-1] for alike in groups if alike[0] in doubted}
            full = {file: self.index.checksum(file.path).encode() for file in doubted}
            self._take_one_of_each(lambda file: file.fingerprint + full.get(file, b""))

    def _take_one_of_each(self, identity: Callable[[KernelFile], bytes]) -> list[list[KernelFile]]:
        """Keep the best of each group of copies, in the order of loading. Returns the groups."""
        order, by_summaries = self._ranking.in_order(identity), defaultdict(list)
        for file in order:
            by_summaries[self._near[file].tobytes()].append(file)
        groups = defaultdict(list)
        for summaries, alike in by_summaries.items():
            for file in alike:
                groups[summaries, identity(file) if len(alike) > 1 else b""].append(file)
        best = {copies[-1] for copies in groups.values()}
        files = self._ranking.with_the_hints([f for f in order if f in best], self._compete)
        self._files = {file.path: file for file in files}
        self._segments = {
            file.path: spice_kernel.segments(file.path, file.kind, self._near[file])
            for file in files
        }
        return list(groups.values())

    def _compete(self, one: KernelFile, other: KernelFile) -> bool:
        bodies = (set(self._near[file]["body"].tolist()) for file in (one, other))
        return one.kind == other.kind and bool(set.intersection(*bodies))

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
        during = Coverage(self.kernels, reach.start_s, reach.end_s)
        found: dict[tuple[str, str], Contest] = {}
        for key in during.chain(coverage.keys_of(reach)):
            for winner, loser in self._overlaps(during, key):
                if (winner, loser) not in found:
                    reason = self._ranking.reason(
                        self._files[winner], self._files[loser], is_spacecraft=key[1] < 0
                    )
                    found[winner, loser] = Contest(key, winner, loser, reason)
        return list(found.values())

    def shifts(self, start_s: float, end_s: float, bodies: Sequence[int]) -> list[Shift]:
        """Which file serves these bodies, and their centres, when; in order of time for each."""
        during, found = Coverage(self.kernels, start_s, end_s), []
        for key in during.chain(("spk", body) for body in bodies):
            for path, pieces in groupby(during.pieces(key), lambda piece: piece.segment.path):
                edges_s = [edge for piece in pieces for edge in (piece.start_s, piece.end_s)]
                first_s, last_s = (edges_s[i] - timescale.TT_MINUS_TIME_S for i in (0, -1))
                if path and path not in PACKAGED:
                    found.append(Shift(key, path, first_s, last_s))
        return found

    def lesser(self, shifts: Sequence[Shift]) -> Iterator[tuple[Shift, Contest]]:
        """The shifts of files that serve only for want of a better one, which is the loser.

        That is one which serves the rest of the pass, or one of a better kind for any other time.
        """
        for shift in shifts:
            file = self._files[shift.path]
            others = (self._files[each.path] for each in shifts if each.key == shift.key)
            reasons = ((other, self._ranking.is_lesser(file, other)) for other in others)
            for other, reason in chain(reasons, self._of_a_better_kind(file, shift.key)):
                if reason:
                    yield shift, Contest(shift.key, file.path, other.path, reason)
                    break

    def _of_a_better_kind(
        self, file: KernelFile, key: Key
    ) -> Iterator[tuple[KernelFile, str | None]]:
        """The files near the pass come first."""
        own = self._ranking.lineages[file]
        if own.merit in ("analysis", "unknown"):
            return
        others = self.index.holding(key[1])
        for other in sorted(
            others, key=lambda f: (f.path not in self._files, os.path.basename(f.path))
        ):
            is_a_rival = other.place == file.place and other.is_former <= file.is_former
            if is_a_rival and other.path not in self._ignored:
                yield other, kind_is_lesser(own, Lineage.of(other.path, self._families))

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
        offered = Kernels((), segments, self.index.archive)
        serving = Coverage(offered, *coverage.span_of(self._reach)).paths(keys)
        return Kernels(tuple(path for path in paths if path in serving), segments, offered.archive)
