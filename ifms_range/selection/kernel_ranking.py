"""The one ranking of binary kernels, and the reason why one file beats another."""

import math
import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import combinations, groupby
from typing import NamedTuple

from ifms_range.ephemeris.coverage import PACKAGED
from ifms_range.formats import spice_kernel
from ifms_range.options.catalogue import OrbitFamily
from ifms_range.selection.kernel_index import KernelFile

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


def kind_is_lesser(lineage: Lineage, other: Lineage) -> str | None:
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

    def is_lesser(self, file: KernelFile, other: KernelFile) -> str | None:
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
        return kind_is_lesser(own, others)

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
