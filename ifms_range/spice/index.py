"""Index the kernels of a run by what they cover. None is loaded, so there may be thousands."""

import os
import re
from collections.abc import Callable, Collection, Container
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ifms_range.diagnostics import CHECK, GOOD, Diagnostic
from ifms_range.errors import CoverageError, InputError
from ifms_range.excerpts import some_of
from ifms_range.files import absolute, as_on_disk, is_a_harmless_link, match_case, sha256
from ifms_range.formats import spice_kernel, text
from ifms_range.options import remedies
from ifms_range.options.listing import Listing
from ifms_range.spice.coverage import PACKAGED, KernelSummaries

KERNEL_LEFT_OUT = "kernel left out"
_KERNEL_ROOT = remedies.line("inputs.kernel_root", remedies.SUPPLY)


@dataclass(frozen=True)
class Members:
    """Lists the kernels of a meta-kernel that ranging needs, each with its line number."""

    found: list[tuple[int, str]]
    absent_texts: list[tuple[int, str]]
    absent_binaries: list[tuple[int, str]]
    sought: list[str]  # every path whose arrival or change would matter


@dataclass(frozen=True)
class KernelFile:
    """Describes one kernel, and where the options list it."""

    path: str
    kind: str  # spk, earth or text
    position: tuple[int, int]  # in the options, and in a meta-kernel that they name
    is_former: bool = False  # it lies under former_versions
    is_only_hinted: bool = False  # only a meta-kernel that the options do not name has brought it

    @cached_property
    def fingerprint(self) -> bytes:
        return spice_kernel.fingerprint(self.path, whole=self.kind == "text")

    @cached_property
    def last_datum_s(self) -> float | None:
        return spice_kernel.last_datum_s(self.path) if self.kind == "earth" else None


class KernelIndex:
    """Indexes the user's kernels and the packaged ones, which have the lowest priority.

    An unusable kernel that the options give is a problem, which stops `process`. A meta-kernel that
    is only found in a folder is a hint, and its faults are diagnostics. The files of one folder or
    glob share one position, and `ranking` puts them in order.
    """

    def __init__(
        self,
        listing: Listing,
        root: str | None,
        checksum: Callable[[str], str] = sha256,
        without: Collection[str] = (),
    ) -> None:
        """Index the listed kernels, leaving out the meta-kernels in `without`."""
        self._listing, self._root, self.checksum = listing, root, checksum
        self.problems: list[InputError] = []
        self.diagnostics: list[Diagnostic] = []
        self.sought: list[str] = []  # all that meta-kernels name, found or not
        self.hints: list[list[str]] = []  # the members of each meta-kernel found in a folder
        self._meta_kernels: list[str] = []
        self._given = set(listing.files)  # and the members of meta-kernels that the options name
        self._variants: dict[frozenset[str], KernelIndex] = {}
        self._kinds: dict[str | bytes, str | None] = {}
        self._files = {
            path: KernelFile(path, kind, (priority, 0))
            for path, (kind, priority) in PACKAGED.items()
        }
        for number, entry in enumerate(listing.entries):
            self._add_entry([path for path in entry if path not in without], number)
        self._read_summaries()
        self.problems = list({str(error): error for error in self.problems}.values())

    def ignoring(self, ignored: Container[str]) -> "KernelIndex":
        """Return the index as it would be without the ignored meta-kernels."""
        without = frozenset(path for path in self._meta_kernels if path in ignored)
        if without and without not in self._variants:
            self._variants[without] = KernelIndex(self._listing, self._root, self.checksum, without)
        return self._variants.get(without, self)

    @cached_property
    def texts(self) -> list[str]:
        """Return the text kernels in the order of loading; of identical copies, the last."""
        files = [file for file in self._files.values() if file.kind == "text"]
        files.sort(key=lambda file: (file.position, not file.is_former))
        distinct = {file.fingerprint: file.path for file in files}
        return [file.path for file in files if distinct[file.fingerprint] == file.path]

    def near(self, start_et_s: float, end_et_s: float) -> dict[KernelFile, NDArray[Any]]:
        """Return the binary kernels that overlap an interval, with the summaries that do."""
        inside = (self._summaries["start_s"] < end_et_s) & (self._summaries["end_s"] > start_et_s)
        found = self._summaries[inside]
        owners, starts = np.unique(self._owners[inside], return_index=True)
        ends = [*starts[1:].tolist(), len(found)]
        return {
            self._binaries[owner]: found[start:end]
            for owner, start, end in zip(owners.tolist(), starts.tolist(), ends, strict=False)
        }

    def holding(self, body: int) -> list[KernelFile]:
        """Return the files that have an orbit of a body, at any time."""
        owners = np.unique(self._owners[self._summaries["body"] == body]).tolist()
        return [self._binaries[owner] for owner in owners]

    def _add_entry(self, paths: list[str], number: int) -> None:
        """Add the files of one entry of inputs.kernels."""
        kinds = {path: self._kind(path, path in self._listing.named) for path in paths}
        # A folder that the user names within former_versions does not lower its files' priority.
        common_folder = os.path.commonpath([min(paths), max(paths)]) if paths else ""
        for path, kind in kinds.items():
            if kind and kind != "meta":
                self._add(KernelFile(path, kind, (number, 0), _is_former(path, common_folder)))
        for path in (path for path, kind in kinds.items() if kind == "meta"):
            self._meta_kernels.append(path)
            if path in self._listing.named:
                for line, (member, kind) in enumerate(self._members(path).items(), 1):
                    self._add(KernelFile(member, kind, (number, line)))
            elif not _is_former(path, common_folder):
                self._add_hint(path, number, common_folder)

    def _add_hint(self, path: str, number: int, common_folder: str) -> None:
        """Add the kernels of a meta-kernel that was found in a folder."""
        members = self._members(path)
        self.hints.append(list(members))
        for member, kind in members.items():
            # A hint adds a file. It does not change the position that the options give it.
            if member not in self._files or self._files[member].position == (number, 0):
                self._add(
                    KernelFile(
                        member,
                        kind,
                        (number, 0),
                        _is_former(member, common_folder),
                        member not in self._given,
                    )
                )

    def _add(self, file: KernelFile) -> None:
        self._files.pop(file.path, None)  # a file given twice takes its later position
        self._files[file.path] = file

    def _kind(self, path: str, required: bool) -> str | None:
        """Return a kernel's kind; None if it is not needed, or has a fault, which is recorded."""
        named = spice_kernel.kind_by_name(path)
        try:
            # A text kernel must be read through to be known, so its copies are not.
            key = spice_kernel.fingerprint(path, whole=True) if named == "text" else path
            if key not in self._kinds:
                self._kinds[key] = spice_kernel.kind(path)
            if self._kinds[key] is None and required:
                raise InputError("is not a SPICE kernel", "Remove it from the kernels.", path)
        except InputError as error:
            if named == "meta" and not required:
                self.diagnostics.append(_meta_kernel_fault(error))
            elif required or named not in (None, "unneeded") or os.path.isdir(path):
                self._leave_out(error)
            elif not (named or os.path.exists(path)):
                self.diagnostics.append(_dead_link(error, not is_a_harmless_link(path)))
            return None
        return None if self._kinds[key] == "unneeded" else self._kinds[key]

    def _leave_out(self, error: InputError) -> None:
        if error.path in self._given:
            self.problems.append(error)
        else:
            self.diagnostics.append(kernel_left_out(error))

    def _members(self, path: str) -> dict[str, str]:
        """Return the kind of each existing kernel that a meta-kernel lists, in its order."""
        is_named, faults, kinds = path in self._listing.named, [], dict[str, str]()
        try:
            members = _locate_members(path, self._root)
        except InputError as error:
            members, faults = Members([], [], [], []), [error]
        self.sought += members.sought
        if is_named:
            self._given |= {member for _, member in members.found}
        for line, member in members.found:
            if (kind := self._kind(member, required=True)) == "meta":
                cause = "a meta-kernel may not list another"
                faults.append(InputError(cause, "List both in the options.", path, line))
            elif kind:
                kinds.pop(member, None)
                kinds[member] = kind
        if (members.absent_texts or members.absent_binaries) and not (kinds or is_named):
            self.diagnostics.append(_empty_meta_kernel(path))
            return {}
        if members.absent_binaries:
            faults.append(_missing_kernel_error(path, members))
        if members.absent_texts:
            names = [os.path.basename(absent) for _, absent in members.absent_texts]
            self.diagnostics.append(_absent_kernels(path, names))
        if is_named:
            self.problems += faults
        else:
            self.diagnostics += map(_meta_kernel_fault, faults)
        return kinds

    def _read_summaries(self) -> None:
        self._binaries: list[KernelFile] = []
        parts = []
        for file in (file for file in self._files.values() if file.kind != "text"):
            try:
                parts.append(spice_kernel.summaries(file.path))
                self._binaries.append(file)
            except InputError as error:
                self._leave_out(error)
        self.archive = KernelSummaries(
            [(file.path, file.kind, part) for file, part in zip(self._binaries, parts, strict=True)]
        )
        joined = b"".join(part.tobytes() for part in parts)
        self._summaries = np.frombuffer(joined, spice_kernel.SUMMARY)
        self._owners = np.repeat(np.arange(len(parts)), [len(part) for part in parts])


def _locate_members(path: str, root: str | None) -> Members:
    """Find on disk the kernels that a meta-kernel lists."""
    meta = spice_kernel.read_meta(text.read(path))
    members = Members([], [], [], [])
    for index, written in meta.entries:
        by_name = spice_kernel.kind_by_name(written)
        if by_name == "unneeded":
            continue
        candidates = _candidates(written, meta.symbols, os.path.dirname(path), root)
        member = next(filter(None, map(match_case, candidates)), None)
        members.sought.extend([member] if member else candidates)
        absent = members.absent_texts if by_name == "text" else members.absent_binaries
        (members.found if member else absent).append((index + 1, member or candidates[0]))
    return members


def _missing_kernel_error(path: str, members: Members) -> CoverageError:
    """Return the error for missing binary kernels, which others might silently replace."""
    (line, first), *others = members.absent_binaries
    cause = f"lists {first}, which does not exist"
    if others:
        cause += f" (nor do {some_of([os.path.basename(name) for _, name in others], 8)})"
    remedy = f"Fetch it, remove its line, or name the folder that holds spk/: {_KERNEL_ROOT}."
    return CoverageError(cause, remedy, path, line)


def _candidates(written: str, symbols: dict[str, str], folder: str, root: str | None) -> list[str]:
    """Return a listed kernel's possible paths: under `root`, then as the meta-kernel says."""
    paths, expanded = [], written
    for symbol in sorted(symbols, key=len, reverse=True):
        expanded = expanded.replace(f"${symbol}", symbols[symbol])
    expanded = expanded.replace("\\", "/").replace("\0", "")
    if root:
        steps = re.split("/+", expanded)
        below = [
            re.sub(r"^\$\w+", "", written).replace("\\", "/").replace("\0", ""),
            "/".join(steps[-2:]),
            steps[-1],
        ]
        paths = [os.path.join(root, part.lstrip("/")) for part in below]
    paths.append(os.path.join(folder, os.path.expanduser(expanded)))
    return [absolute(as_on_disk(path)) for path in paths]


def _is_former(path: str, common_folder: str) -> bool:
    return "/former_versions/" in path[len(common_folder) :].lower()


def _absent_kernels(meta_kernel: str, names: list[str]) -> Diagnostic:
    return Diagnostic(
        GOOD,
        "absent text kernels",
        f"{meta_kernel} lists text kernels that are absent, and that ranging does not need:"
        f" {', '.join(names)}.",
        "Fetch them, or remove them from its list.",
    )


def _empty_meta_kernel(path: str) -> Diagnostic:
    return Diagnostic(
        GOOD,
        "meta-kernel passed over",
        f"{path}: none of the kernels that it lists is found, so it is not used.",
        f"To use it, name the folder that holds spk/: {_KERNEL_ROOT}.",
    )


def _meta_kernel_fault(error: InputError) -> Diagnostic:
    cause = (
        f"{error.place}{error.cause}. The options do not name this file, so processing continues"
        " without it."
    )
    return Diagnostic(GOOD, "faulty meta-kernel", cause, error.remedy)


def _dead_link(error: InputError, may_hide_a_folder: bool) -> Diagnostic:
    if not may_hide_a_folder:
        return Diagnostic(GOOD, "dead link", f"{error.place}{error.cause}.", error.remedy)
    cause = f"{error.place}{error.cause}. If it links to a folder, the kernels there are not used."
    return Diagnostic(CHECK, KERNEL_LEFT_OUT, cause, error.remedy)


def kernel_left_out(error: InputError) -> Diagnostic:
    """Report a kernel that cannot be used."""
    cause = f"A kernel was left out: {error.place}{error.cause}."
    return Diagnostic(CHECK, KERNEL_LEFT_OUT, cause, error.remedy, is_error=True)
