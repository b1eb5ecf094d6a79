"""The one ranking of binary kernels, and the reason why one file beats another."""

import math
import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import combinations, groupby
from typing import NamedTuple

from ifms_range.options.catalogue import OrbitFamily
from ifms_range.records.files import PACKAGED
from ifms_range.selection.kernel_index import KernelFile

_MERITS = ("obsolete", "planning", "unknown", "analysis")
# ESA's five digits, or _v04. A date before the version may hold T19, which sorts out of order.
_ESA_VERSION = re.compile(r"([a-z]{4})_.*_(\d{5})")
_PLAIN_VERSION = re.compile(r"(.*_v)(\d+)")


class Rank(NamedTuple):
    """The higher wins. The first field that differs decides, and gives the reason."""

    measured_until_s: float  # infinite unless it is an Earth orientation that ends in a prediction
    place: tuple[int, int]
    is_current: bool
    merit: int
    last_datum_s: float
    family_is_listed: bool
    family: str
    version: int
    is_listed: bool
    name: str


class Ranking:
    """For one pass, since an Earth orientation is measured for some and predicted for others."""

    def __init__(
        self,
        files: Collection[KernelFile],
        time_s: float,
        families: Mapping[str, OrbitFamily],
        meta_orders: Sequence[Sequence[str]],
    ) -> None:
        by_path = {file.path: file for file in files}
        self._orders = [[by_path[p] for p in order if p in by_path] for order in meta_orders]
        listed = {file for order in self._orders for file in order}
        lineages = {file: _lineage(file.path, families) for file in files}
        listed_families = {lineages[file][1] for file in listed}
        self._ranks = {}
        for file, (merit, family, version) in lineages.items():
            datum_s = -math.inf if file.last_datum_s is None else file.last_datum_s
            self._ranks[file] = Rank(
                measured_until_s=datum_s if -math.inf < datum_s < time_s else math.inf,
                place=file.place,
                is_current=not file.is_former,
                merit=_MERITS.index(merit),
                last_datum_s=datum_s,
                family_is_listed=family in listed_families,
                family=family,
                version=version,
                is_listed=file in listed,
                name=os.path.basename(file.path).lower(),
            )

    def in_order(self, compete: Callable[[KernelFile, KernelFile], bool]) -> list[KernelFile]:
        """The best last. Files of one name go by their content, and never by their folders."""
        order: list[KernelFile] = []
        for _, alike in groupby(sorted(self._ranks, key=self._ranks.__getitem__), self._ranks.get):
            files = list(alike)
            order += sorted(files, key=lambda file: file.fingerprint) if files[1:] else files
        for earlier, later in self._stated_pairs():
            if order.index(later) < order.index(earlier) and compete(earlier, later):
                order.remove(later)
                order.insert(order.index(earlier) + 1, later)
        return order

    def is_predicted(self, file: KernelFile) -> bool:
        return self._ranks[file].measured_until_s < math.inf

    def reason(self, winner: KernelFile, loser: KernelFile) -> str | None:
        """Why the loser is passed over; None if nothing better than a guess decides."""
        won, lost = self._ranks[winner], self._ranks[loser]
        if won.measured_until_s != lost.measured_until_s:
            return "it is a prediction" if not self.is_predicted(winner) else "an older prediction"
        if won.place != lost.place:
            return "it is packaged" if loser.path in PACKAGED else "it is listed earlier"
        if (loser, winner) in self._stated_pairs():
            return "a meta-kernel lists it earlier"
        if won.is_current != lost.is_current:
            return "it is in former_versions"
        if won.merit != lost.merit:
            reasons = {"planning": "it is for planning", "obsolete": "its kind is obsolete"}
            return reasons.get(_MERITS[lost.merit])
        if won.last_datum_s != lost.last_datum_s:
            return "its measurements end earlier"
        if won.family == lost.family and won.version != lost.version:
            return "its version is lower"
        return "no meta-kernel lists it" if won.is_listed > lost.is_listed else None

    def _stated_pairs(self) -> list[tuple[KernelFile, KernelFile]]:
        """The earlier and the later of two files on whose order the folder's meta-kernels agree."""
        pairs = dict.fromkeys(pair for order in self._orders for pair in combinations(order, 2))
        return [
            (one, other)
            for one, other in pairs
            if (other, one) not in pairs and self._ranks[one][:2] == self._ranks[other][:2]
        ]


def _lineage(path: str, families: Mapping[str, OrbitFamily]) -> tuple[str, str, int]:
    """A file's merit, the name that its versions share, and its version."""
    name = os.path.basename(path).lower()
    stem = os.path.splitext(name)[0]
    known = [key for key in families if stem.startswith(f"{key.lower()}_")]
    if known:
        key, digits = max(known, key=len), re.search(r"_v?(\d{1,5})$", stem)
        return families[key].merit, key.lower(), int(digits[1]) if digits else 0
    match = _ESA_VERSION.fullmatch(stem) or _PLAIN_VERSION.fullmatch(stem)
    return ("unknown", match[1], int(match[2])) if match else ("unknown", name, 0)
