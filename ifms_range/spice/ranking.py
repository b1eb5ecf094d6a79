"""The one ranking of binary kernels, and the reason why one file beats another.

The kernels that serve one pass, those that they beat, and why.
"""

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

_MERITS = ("obsolete", "planning", "unknown", "analysis")
_LOW_MERITS = {"planning": "it is for planning", "obsolete": "its kind is obsolete"}
_FORMER, _OLDER = "it is in former_versions", "its version is lower"
# ESA's five digits, or _v04. A date before the version may hold T19, which sorts out of order.
_ESA_VERSION = re.compile(r"([a-z]{4})_.*_(\d{5})")
_PLAIN_VERSION = re.compile(r"(.*_v)(\d+)")


class Lineage(NamedTuple):
    """What a file's name says of it."""

    merit: str
    family: str  # the start of the name, such as ormm
    version: int
    title: str  # all of the name that a later version of this very file would keep

    @classmethod
    def of(cls, path: str, families: Mapping[str, OrbitFamily]) -> "Lineage":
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
    """Why a kind of orbit is worse than another; None if it is not known to be."""
    is_lower = _MERITS.index(lineage.merit) < _MERITS.index(other.merit)
    return _LOW_MERITS.get(lineage.merit) if is_lower else None


class Rank(NamedTuple):
    """The higher wins. The first field that differs decides, and gives the reason."""

    measured_until_s: float  # infinite unless it is an Earth orientation that ends in a prediction
    place: tuple[int, int]
    is_current: bool
    merit: int
    last_datum_s: float
    family_is_hinted: bool
    family: str
    version: int
    is_hinted: bool
    name: str


class Ranking:
    """For one pass, since an Earth orientation is measured for some and predicted for others.

    `hints` are the orders of the meta-kernels that lie in folders. They only settle a tie.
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
                place=file.place,
                is_current=not file.is_former,
                merit=_MERITS.index(lineage.merit),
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
        """The best last. Files of one name go by their content, and never by their folders."""
        order: list[KernelFile] = []
        for _, alike in groupby(sorted(self._ranks, key=self._ranks.__getitem__), self._ranks.get):
            files = list(alike)
            order += sorted(files, key=identity) if len(files) > 1 else files
        return order

    def with_the_hints(
        self, files: Sequence[KernelFile], compete: Callable[[KernelFile, KernelFile], bool]
    ) -> list[KernelFile]:
        """Files that are in order, with ties put as the meta-kernels agree to have them."""
        order, by_name = list(files), {self._ranks[file].name: file for file in files}
        for names in self._hinted_pairs:
            earlier, later = map(by_name.get, names)
            if not (earlier and later and compete(earlier, later)):
                continue
            if order.index(later) < order.index(earlier) and self._is_a_tie(earlier, later):
                order.remove(later)
                order.insert(order.index(earlier) + 1, later)
        return order

    def is_predicted(self, file: KernelFile) -> bool:
        return self._ranks[file].measured_until_s < math.inf

    def reason(self, winner: KernelFile, loser: KernelFile, is_spacecraft: bool) -> str | None:
        """Why the loser is passed over; None if nothing better than a guess decides."""
        won, lost = self._ranks[winner], self._ranks[loser]
        if winner.place == loser.place and winner.is_uninvited > loser.is_uninvited:
            return None
        if on_merit := self._on_merit(winner, loser):
            return on_merit
        if (lost.name, won.name) in self._hinted_pairs:
            return "a meta-kernel lists it earlier"
        # That a meta-kernel lacks a spacecraft's orbit may only mean that it is the older file.
        is_tie = self._is_a_tie(winner, loser)
        if is_tie and won.is_hinted > lost.is_hinted and not is_spacecraft:
            return "no meta-kernel lists it"
        return None

    def is_lower_priority(self, file: KernelFile, other: KernelFile) -> str | None:
        """Why a file is worse than another that the options do not rank above it; or None.

        One month's file is no worse than the next month's for its lower version.
        """
        own, others = self.lineages[file], self.lineages[other]
        if file.place != other.place:
            return None
        if file.is_former != other.is_former:
            return _FORMER if file.is_former else None
        if own.title == others.title and own.version < others.version:
            return _OLDER
        return kind_is_lower_priority(own, others)

    def _on_merit(self, winner: KernelFile, loser: KernelFile) -> str | None:
        won, lost = self._ranks[winner], self._ranks[loser]
        if won.measured_until_s != lost.measured_until_s:
            return "it is a prediction" if not self.is_predicted(winner) else "an older prediction"
        if won.place != lost.place:
            return "it is packaged" if loser.path in PACKAGED else "it is listed earlier"
        if won.is_current != lost.is_current:
            return _FORMER
        if won.merit != lost.merit:
            return _LOW_MERITS.get(_MERITS[lost.merit])
        if won.last_datum_s != lost.last_datum_s:
            return "its measurements end earlier"
        if won.family == lost.family and won.version != lost.version:
            return _OLDER
        return None

    def _is_a_tie(self, one: KernelFile, other: KernelFile) -> bool:
        is_of_one_merit = self._ranks[one].merit == self._ranks[other].merit
        return is_of_one_merit and not self._on_merit(one, other)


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
        self._window = coverage.widest_window(time_s[0], time_s[-1] + _OVERHANG_S, bodies)
        start_s, end_s = (t + timescale.TT_MINUS_TIME_S for t in coverage.span_of(self._window))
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

    def serving(self, window: TimeWindow) -> list[str]:
        """The user's files that a pass depends on, in the order of loading."""
        paths = Coverage(self.kernels, *coverage.span_of(window)).paths(coverage.keys_of(window))
        return [path for path in self._files if path in paths and path not in PACKAGED]

    def contests(self, window: TimeWindow) -> list[Contest]:
        """The spacecraft's first, and for each body the nearest rival first."""
        during = Coverage(self.kernels, window.start_s, window.end_s)
        found: dict[tuple[str, str], Contest] = {}
        for key in during.chain(coverage.keys_of(window)):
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

    def lower_priority(self, shifts: Sequence[Shift]) -> Iterator[tuple[Shift, Contest]]:
        """The shifts of files that serve only for want of a better one, which is the loser.

        That is one which serves the rest of the pass, or one of a better kind for any other time.
        """
        for shift in shifts:
            file = self._files[shift.path]
            others = (self._files[each.path] for each in shifts if each.key == shift.key)
            reasons = ((other, self._ranking.is_lower_priority(file, other)) for other in others)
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
            is_a_alternative = other.place == file.place and other.is_former <= file.is_former
            if is_a_alternative and other.path not in self._ignored:
                yield other, kind_is_lower_priority(own, Lineage.of(other.path, self._families))

    def predicted_earth(self, window: TimeWindow) -> KernelFile | None:
        """The file whose predicted part serves, if one does."""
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
        offered = Kernels((), segments, self.index.archive)
        serving = Coverage(offered, *coverage.span_of(self._window)).paths(keys)
        return Kernels(tuple(path for path in paths if path in serving), segments, offered.archive)
