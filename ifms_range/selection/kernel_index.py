"""All the kernels of a run, and what each covers. None is loaded, so there may be thousands."""

import os
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ifms_range.errors import InputError
from ifms_range.formats import spice_kernel
from ifms_range.formats.spice_kernel import Segment
from ifms_range.quality import choices
from ifms_range.quality.doubt import Doubt
from ifms_range.records.files import PACKAGED, Key
from ifms_range.selection import meta_kernels
from ifms_range.selection.listing import Listing


@dataclass(frozen=True)
class KernelFile:
    path: str
    kind: str  # spk, earth or text
    place: tuple[int, int]  # in the options, and in a meta-kernel that they name
    is_former: bool = False  # it lies under former_versions

    @cached_property
    def fingerprint(self) -> bytes:
        return spice_kernel.fingerprint(self.path, whole=self.kind == "text")

    @cached_property
    def last_datum_s(self) -> float | None:
        return spice_kernel.last_datum_s(self.path) if self.kind == "earth" else None


class KernelIndex:
    """The user's kernels over the packaged ones. A file that is unfit becomes a problem.

    The files of one folder or glob share one place, and `kernel_ranking` puts them in order.
    """

    def __init__(self, listing: Listing, root: str | None) -> None:
        self.problems: list[InputError] = []
        self.doubts: list[Doubt] = []
        self.sought: list[str] = []  # all that meta-kernels name, found or not
        self.meta_orders: list[list[str]] = []  # of the meta-kernels found in folders
        self._kinds: dict[str | bytes, str | None] = {}
        self._files = {
            path: KernelFile(path, kind, (-1, 0))
            for path, kind in zip(PACKAGED, ("spk", "earth"), strict=True)
        }
        for number, entry in enumerate(listing.entries):
            kinds = {path: self._kind(path, path in listing.named) for path in entry}
            # A folder that the user names within former_versions is not held against its files.
            above = os.path.commonpath([min(entry), max(entry)]) if entry else ""
            for path, kind in sorted(kinds.items(), key=lambda item: item[1] == "meta"):
                if kind == "meta" and not _is_former(path, above):
                    self._add_members(path, root, number, path in listing.named)
                elif kind and kind != "meta":
                    self._add(KernelFile(path, kind, (number, 0), _is_former(path, above)))
        self._read_summaries()

    @cached_property
    def texts(self) -> list[str]:
        """In the order of loading. Of identical copies, only the last."""
        files = [file for file in self._files.values() if file.kind == "text"]
        files.sort(key=lambda file: (file.place, not file.is_former))
        distinct = {file.fingerprint: file.path for file in files}
        return [file.path for file in files if distinct[file.fingerprint] == file.path]

    def near(self, start_et_s: float, end_et_s: float) -> dict[KernelFile, NDArray[Any]]:
        """The binary kernels that reach into an interval, with the summaries that do."""
        inside = (self._summaries["start_s"] < end_et_s) & (self._summaries["end_s"] > start_et_s)
        found = self._summaries[inside]
        owners, starts = np.unique(self._owners[inside], return_index=True)
        ends = [*starts[1:].tolist(), len(found)]
        return {
            self._binaries[owner]: found[start:end]
            for owner, start, end in zip(owners.tolist(), starts.tolist(), ends, strict=False)
        }

    @cached_property
    def segments(self) -> dict[Key, list[Segment]]:
        """Of all times, without those of copies."""
        distinct = {
            (found.tobytes(), file.kind): (file, found)
            for file, found in self.near(-np.inf, np.inf).items()
        }
        segments = defaultdict(list)
        for file, found in distinct.values():
            for segment in spice_kernel.segments(file.path, file.kind, found):
                segments[file.kind, segment.body].append(segment)
        return segments

    def _add(self, file: KernelFile) -> None:
        self._files.pop(file.path, None)  # a file given twice takes its later place
        self._files[file.path] = file

    def _kind(self, path: str, required: bool) -> str | None:
        named = spice_kernel.kind_by_name(path)
        try:
            # A text kernel must be read through to be known, so its copies are not.
            key = spice_kernel.fingerprint(path, whole=True) if named == "text" else path
            if key not in self._kinds:
                self._kinds[key] = spice_kernel.kind(path)
            if self._kinds[key] is None and required:
                raise InputError("is not a SPICE kernel", "Take it out of the kernels.", path)
        except InputError as error:
            if required or named or os.path.isdir(path):
                self.problems.append(error)
            return None
        return None if self._kinds[key] == "unneeded" else self._kinds[key]

    def _add_members(self, path: str, root: str | None, number: int, is_named: bool) -> None:
        try:
            members = meta_kernels.members_of(path, root)
        except InputError as error:
            self.problems.append(error)
            return
        self.sought += members.sought
        order = []
        for line, member in members.found:
            if (kind := self._kind(member, required=True)) == "meta":
                cause = "a meta-kernel may not list another"
                self.problems.append(InputError(cause, "List both in the options.", path, line))
            elif kind:
                order.append(member)
                self._add(KernelFile(member, kind, (number, len(order) * is_named)))
        if not is_named:
            self.meta_orders.append(order)
        if (members.absent_texts or members.absent_binaries) and not (order or is_named):
            self.doubts.append(choices.empty_meta_kernel(path))
            return
        if members.absent_binaries:
            self.problems.append(meta_kernels.absence(path, members))
        if members.absent_texts:
            names = [os.path.basename(absent) for _, absent in members.absent_texts]
            self.doubts.append(choices.absent_kernels(path, names))

    def _read_summaries(self) -> None:
        self._binaries: list[KernelFile] = []
        parts = []
        for file in (file for file in self._files.values() if file.kind != "text"):
            try:
                parts.append(spice_kernel.summaries(file.path))
                self._binaries.append(file)
            except InputError as error:
                self.problems.append(error)
        joined = b"".join(part.tobytes() for part in parts)
        self._summaries = np.frombuffer(joined, spice_kernel.SUMMARY)
        self._owners = np.repeat(np.arange(len(parts)), [len(part) for part in parts])


def _is_former(path: str, above: str) -> bool:
    return "/former_versions/" in path[len(above) :].lower()
