"""Rank the binary kernels for a pass, and give the reason why one has priority over another."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations, groupby
from typing import NamedTuple

from ifms_range import timescale
from ifms_range.formats import spice_kernel
from ifms_range.formats.spice_kernel import Segment
from ifms_range.options.catalogue import OrbitFamily
from ifms_range.spice import coverage
from ifms_range.spice.coverage import ITRF93, PACKAGED, Coverage, Kernels, Key, TimeWindow
from ifms_range.spice.index import KernelFile, KernelIndex

_PRIORITIES = ("obsolete", "planning", "unknown", "analysis")
_LOW_PRIORITY_REASONS = {"planning": "it is a planning orbit", "obsolete": "its kind is obsolete"}
_FORMER, _OLDER = "it is in former_versions", "its version is lower"
# ESA's five digits, or _v04. A date before the version may hold T19, which sorts out of order.
_ESA_VERSION = re.compile(r"([a-z]{4})_.*_(\d{5})")
_PLAIN_VERSION = re.compile(r"(.*_v)(\d+)")

_END_MARGIN_S = 3600.0  # the other band, or rows out of order, may end after the last row


class Lineage(NamedTuple):
    """Holds what an orbit file's name says about its priority and version."""

    priority: str
    family: str  # the start of the name, such as ormm
    version: int
    title: str  # all of the name that a later version of this very file would keep

    @classmethod
    def of(cls, path: str, families: Mapping[str, OrbitFamily]) -> "Lineage":
        """Parse a file's name, given the catalogue's families of orbit files."""
        name = spice_kernel.original_name(path)
        stem = os.path.splitext(name)[0]
        title = re.sub(r"_v?\d+$|t19|_", "", stem)
        if known := [key for key in families if stem.startswith(f"{key.lower()}_")]:
            key, digits = max(known, key=len), re.search(r"_v?(\d{1,5})$", stem)
            return cls(families[key].merit, key.lower(), int(digits[1]) if digits else 0, title)
        if match := _ESA_VERSION.fullmatch(stem) or _PLAIN_VERSION.fullmatch(stem):
            return cls("unknown", match[1], int(match[2]), title)
        return cls("unknown", name, 0, title)


def kind_is_lower_priority(lineage: Lineage, other: Lineage) -> str | None:
    """Return why one kind of orbit has a lower priority than another; None if it has not."""
    is_lower = _PRIORITIES.index(lineage.priority) < _PRIORITIES.index(other.priority)
    return _LOW_PRIORITY_REASONS.get(lineage.priority) if is_lower else None


class Rank(NamedTuple):
    """Orders kernels, the highest last. The first field that differs gives the reason."""

    measured_until_s: float  # infinite unless it is an Earth orientation that ends in a prediction
    position: tuple[int, int]
    is_current: bool
    priority: int
    last_datum_s: float
    family_is_hinted: bool
    family: str
    version: int
    is_hinted: bool
    name: str


class Ranking:
    """Ranks kernels for one pass, since an Earth orientation is measured only up to a date.

    `hints` are the file lists of the meta-kernels found in folders. They only break ties.
    """

    def __init__(
        self,
        files: Collection[KernelFile],
        time_s: float,
        families: Mapping[str, OrbitFamily],
        hints: Sequence[Sequence[str]],
    ) -> None:
        by_path = {file.path: file for file in files}
        orders = [[by_path[path] for path in hint if path in by_path] for hint in hints]
        hinted = {file for order in orders for file in order}
        self.lineages = {file: Lineage.of(file.path, families) for file in files}
        hinted_families = {self.lineages[file].family for file in hinted}
        self._ranks = {}
        for file, lineage in self.lineages.items():
            datum_s = -math.inf if file.last_datum_s is None else file.last_datum_s
            self._ranks[file] = Rank(
                measured_until_s=datum_s if -math.inf < datum_s < time_s else math.inf,
                position=file.position,
                is_current=not file.is_former,
                priority=_PRIORITIES.index(lineage.priority),
                last_datum_s=datum_s,
                family_is_hinted=lineage.family in hinted_families,
                family=lineage.family,
                version=lineage.version,
                is_hinted=file in hinted,
                name=os.path.basename(file.path).lower(),
            )
        # A mirror has many copies of each kernel and meta-kernel, so a hint goes by the names.
        names = ([self._ranks[file].name for file in order] for order in orders)
        pairs = {
            pair: None
            for each in dict.fromkeys(map(tuple, names))
            for pair in combinations(each, 2)
        }
        self._hinted_pairs = [pair for pair in pairs if pair[::-1] not in pairs]

    def in_order(self, identity: Callable[[KernelFile], bytes]) -> list[KernelFile]:
        """Return the files with the best last. Equal names are ordered by content, not folder."""
        order: list[KernelFile] = []
        for _, alike in groupby(sorted(self._ranks, key=self._ranks.__getitem__), self._ranks.get):
            files = list(alike)
            order += sorted(files, key=identity) if len(files) > 1 else files
        return order

    def with_the_hints(
        self, files: Sequence[KernelFile], share_a_body: Callable[[KernelFile, KernelFile], bool]
    ) -> list[KernelFile]:
        """Reorder tied files where all the meta-kernels agree on their order."""
        order, by_name = list(files), {self._ranks[file].name: file for file in files}
        for names in self._hinted_pairs:
            earlier, later = map(by_name.get, names)
            if not (earlier and later and share_a_body(earlier, later)):
                continue
            if order.index(later) < order.index(earlier) and self._is_a_tie(earlier, later):
                order.remove(later)
                order.insert(order.index(earlier) + 1, later)
        return order

    def is_predicted(self, file: KernelFile) -> bool:
        """Return whether an Earth orientation's measurements end before the pass."""
        return self._ranks[file].measured_until_s < math.inf

    def reason(self, used: KernelFile, unused: KernelFile, is_spacecraft: bool) -> str | None:
        """Return why a file is not used; None if only an arbitrary tie-break decides."""
        used_rank, unused_rank = self._ranks[used], self._ranks[unused]
        if used.position == unused.position and used.is_only_hinted > unused.is_only_hinted:
            return None
        if reason := self._priority_reason(used, unused):
            return reason
        if (unused_rank.name, used_rank.name) in self._hinted_pairs:
            return "a meta-kernel lists it earlier"
        # That a meta-kernel lacks a spacecraft's orbit may only mean that it is the older file.
        is_tie = self._is_a_tie(used, unused)
        if is_tie and used_rank.is_hinted > unused_rank.is_hinted and not is_spacecraft:
            return "no meta-kernel lists it"
        return None

    def is_lower_priority(self, file: KernelFile, other: KernelFile) -> str | None:
        """Return why a file is worse than another of the same entry in the options, or None.

        One month's file is no worse than the next month's for its lower version.
        """
        own, others = self.lineages[file], self.lineages[other]
        if file.position != other.position:
            return None
        if file.is_former != other.is_former:
            return _FORMER if file.is_former else None
        if own.title == others.title and own.version < others.version:
            return _OLDER
        return kind_is_lower_priority(own, others)

    def _priority_reason(self, used: KernelFile, unused: KernelFile) -> str | None:
        used_rank, unused_rank = self._ranks[used], self._ranks[unused]
        if used_rank.measured_until_s != unused_rank.measured_until_s:
            return "it is a prediction" if not self.is_predicted(used) else "an older prediction"
        if used_rank.position != unused_rank.position:
            return (
                "it is the default that comes with the program"
                if unused.path in PACKAGED
                else "it is listed earlier"
            )
        if used_rank.is_current != unused_rank.is_current:
            return _FORMER
        if used_rank.priority != unused_rank.priority:
            return _LOW_PRIORITY_REASONS.get(_PRIORITIES[unused_rank.priority])
        if used_rank.last_datum_s != unused_rank.last_datum_s:
            return "its measurements end earlier"
        if used_rank.family == unused_rank.family and used_rank.version != unused_rank.version:
            return _OLDER
        return None

    def _is_a_tie(self, one: KernelFile, other: KernelFile) -> bool:
        has_same_priority = self._ranks[one].priority == self._ranks[other].priority
        return has_same_priority and not self._priority_reason(one, other)


@dataclass(frozen=True)
class Overlap:
    """Records that two files cover one body at the same time, and which is used."""

    key: Key
    winner: str  # the file that is used
    loser: str  # the file of lower priority
    reason: str | None  # None if only an arbitrary tie-break, such as the name, decides


@dataclass(frozen=True)
class Usage:
    """Records an interval in which one file is used for one body, in time at that body."""

    key: Key
    path: str
    start_s: float
    end_s: float


class KernelChoice:
    """Chooses the binary kernels for a pass, and their order of loading."""

    def __init__(
        self,
        index: KernelIndex,
        families: Mapping[str, OrbitFamily],
        time_s: Sequence[float],
        bodies: tuple[int, ...],
        ignored: Container[str],
    ) -> None:
        """Rank the kernels. Only the first and last times of reception in `time_s` matter."""
        self.index, self._families = index.ignoring(ignored), families
        self._ignored = ignored
        self._window = coverage.widest_window(time_s[0], time_s[-1] + _END_MARGIN_S, bodies)
        start_s, end_s = (t + timescale.TT_MINUS_TIME_S for t in coverage.span_of(self._window))
        near = self.index.near(start_s, end_s)
        self._near = {file: found for file, found in near.items() if file.path not in ignored}
        self._ranking = Ranking(self._near, time_s[-1], families, self.index.hints)

        # Copies are first recognised by fingerprint. Those to be used are then compared in full.
        groups = self._drop_copies(lambda file: file.fingerprint)
        used_paths = self._in_order(list(self._files)).paths
        to_compare = {
            file for alike in groups if alike[-1].path in used_paths for file in alike[:-1]
        }
        if to_compare:
            to_compare |= {alike[-1] for alike in groups if alike[0] in to_compare}
            full = {file: self.index.checksum(file.path).encode() for file in to_compare}
            self._drop_copies(lambda file: file.fingerprint + full.get(file, b""))

    def _drop_copies(self, identity: Callable[[KernelFile], bytes]) -> list[list[KernelFile]]:
        """Keep the best of each group of identical files, and return the groups."""
        order, by_summaries = self._ranking.in_order(identity), defaultdict(list)
        for file in order:
            by_summaries[self._near[file].tobytes()].append(file)
        groups = defaultdict(list)
        for summaries, alike in by_summaries.items():
            for file in alike:
                groups[summaries, identity(file) if len(alike) > 1 else b""].append(file)
        best = {copies[-1] for copies in groups.values()}
        files = self._ranking.with_the_hints([f for f in order if f in best], self._share_a_body)
        self._files = {file.path: file for file in files}
        self._segments = {
            file.path: spice_kernel.segments(file.path, file.kind, self._near[file])
            for file in files
        }
        return list(groups.values())

    def _share_a_body(self, one: KernelFile, other: KernelFile) -> bool:
        bodies = (set(self._near[file]["body"].tolist()) for file in (one, other))
        return one.kind == other.kind and bool(set.intersection(*bodies))

    @cached_property
    def kernels(self) -> Kernels:
        """Return the chosen kernels in the order of loading."""
        return self._in_order(list(self._files))

    def preferring(self, path: str) -> Kernels:
        """Return the kernels with one file given the highest priority."""
        return self._in_order([*(other for other in self._files if other != path), path])

    def used_paths(self, window: TimeWindow) -> list[str]:
        """Return the user's files that a pass depends on, in the order of loading."""
        paths = Coverage(self.kernels, *coverage.span_of(window)).paths(coverage.keys_of(window))
        return [path for path in self._files if path in paths and path not in PACKAGED]

    def contests(self, window: TimeWindow) -> list[Overlap]:
        """Return the overlaps: the spacecraft's first, and the best alternative first."""
        during = Coverage(self.kernels, window.start_s, window.end_s)
        found: dict[tuple[str, str], Overlap] = {}
        for key in during.chain(coverage.keys_of(window)):
            for used, unused in self._overlaps(during, key):
                if (used, unused) not in found:
                    reason = self._ranking.reason(
                        self._files[used], self._files[unused], is_spacecraft=key[1] < 0
                    )
                    found[used, unused] = Overlap(key, used, unused, reason)
        return list(found.values())

    def usages(self, start_s: float, end_s: float, bodies: Sequence[int]) -> list[Usage]:
        """Return which file is used when, for these bodies and their centres."""
        during, found = Coverage(self.kernels, start_s, end_s), []
        for key in during.chain(("spk", body) for body in bodies):
            for path, pieces in groupby(during.pieces(key), lambda piece: piece.segment.path):
                edges_s = [edge for piece in pieces for edge in (piece.start_s, piece.end_s)]
                first_s, last_s = (edges_s[i] - timescale.TT_MINUS_TIME_S for i in (0, -1))
                if path and path not in PACKAGED:
                    found.append(Usage(key, path, first_s, last_s))
        return found

    def lower_priority(self, usages: Sequence[Usage]) -> Iterator[tuple[Usage, Overlap]]:
        """Yield the intervals in which an orbit is used because a better one has no coverage.

        The better one covers the rest of the pass, or is of a better kind and covers any other
        time.
        """
        for usage in usages:
            file = self._files[usage.path]
            others = (self._files[each.path] for each in usages if each.key == usage.key)
            reasons = ((other, self._ranking.is_lower_priority(file, other)) for other in others)
            for other, reason in chain(reasons, self._of_a_better_kind(file, usage.key)):
                if reason:
                    yield usage, Overlap(usage.key, file.path, other.path, reason)
                    break

    def _of_a_better_kind(
        self, file: KernelFile, key: Key
    ) -> Iterator[tuple[KernelFile, str | None]]:
        """Yield a body's other orbits, those near the pass first, with why each is better."""
        own = self._ranking.lineages[file]
        if own.priority in ("analysis", "unknown"):
            return
        others = self.index.holding(key[1])
        for other in sorted(
            others, key=lambda f: (f.path not in self._files, os.path.basename(f.path))
        ):
            is_alternative = other.position == file.position and other.is_former <= file.is_former
            if is_alternative and other.path not in self._ignored:
                yield other, kind_is_lower_priority(own, Lineage.of(other.path, self._families))

    def predicted_earth(self, window: TimeWindow) -> KernelFile | None:
        """Return the Earth orientation file if its predicted part is used, or else None."""
        pieces = Coverage(self.kernels, window.start_s, window.end_s).pieces(ITRF93)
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
        keys = [*coverage.keys_of(self._window), *(key for key in segments if key[0] == "earth")]
        candidates = Kernels((), segments, self.index.archive)
        used_paths = Coverage(candidates, *coverage.span_of(self._window)).paths(keys)
        return Kernels(
            tuple(path for path in paths if path in used_paths), segments, candidates.archive
        )
