"""The kernels of a run: find them, index them, and load them for as long as they are needed."""

import os
import re
from collections.abc import Iterator

from ifms_range.errors import CoverageError, InputError
from ifms_range.formats import spice_kernel, text
from ifms_range.paths import match_case
from ifms_range.records.files import PACKAGED, Kernels
from ifms_range.selection.listing import Listing


def gather(listing: Listing, root: str | None) -> Kernels:
    """The user's kernels over the packaged ones. A file that is unfit becomes a problem."""
    kernels = Kernels()
    kinds = dict(zip(PACKAGED, ("spk", "earth"), strict=True))
    for path, kind in _in_order(listing, kernels):
        found = {path: kind}
        if kind == "meta":
            found = _follow(path, root, kernels, is_named=path in listing.named)
        for member, member_kind in found.items():
            kinds.pop(member, None)
            kinds[member] = member_kind
    for path, kind in kinds.items():
        try:
            for segment in spice_kernel.segments(path) if kind != "text" else ():
                kernels.segments[kind, segment.body].append(segment)
            kernels.files[path] = kind
        except InputError as error:
            kernels.problems.append(error)
    return kernels


def _in_order(listing: Listing, kernels: Kernels) -> Iterator[tuple[str, str]]:
    """Within one folder or glob the meta-kernels go last, so that their order wins."""
    for entry in listing.entries:
        kinds = {path: _kind(path, kernels, required=path in listing.named) for path in entry}
        for path, kind in sorted(kinds.items(), key=lambda item: item[1] == "meta"):
            if kind:
                yield path, kind


def _kind(path: str, kernels: Kernels, required: bool) -> str | None:
    try:
        kind = spice_kernel.kind(path)
        if kind is None and required:
            raise InputError("is not a SPICE kernel", "Take it out of the kernels.", path)
    except InputError as error:
        if required or spice_kernel.kind_by_name(path) or os.path.isdir(path):
            kernels.problems.append(error)
        return None
    return None if kind == "unneeded" else kind


def _follow(path: str, root: str | None, kernels: Kernels, is_named: bool) -> dict[str, str]:
    try:
        meta = spice_kernel.read_meta(text.read(path))
    except InputError as error:
        kernels.problems.append(error)
        return {}
    found, absent_texts, absent_binaries = {}, [], []
    for index, written in meta.entries:
        by_name = spice_kernel.kind_by_name(written)
        if by_name == "unneeded":
            continue
        candidates = _candidates(written, meta.symbols, os.path.dirname(path), root)
        member = next((match for c in candidates if (match := match_case(c))), None)
        kernels.sought += [member] if member else candidates
        if member is None and by_name == "text":
            absent_texts.append(os.path.basename(candidates[0]))
        elif member is None:
            absent_binaries.append((index, candidates[0]))
        elif (kind := _kind(member, kernels, required=True)) == "meta":
            cause = "a meta-kernel may not list another"
            kernels.problems.append(InputError(cause, "List both in the options.", path, index + 1))
        elif kind:
            found[member] = kind

    if (absent_texts or absent_binaries) and not (found or is_named):
        kernels.warnings.append(
            f"{path}: none of the kernels that it lists is here, so it is passed over."
        )
        return {}
    if absent_binaries:  # another orbit or planet might silently serve in its place
        (index, first), *others = absent_binaries
        cause = f"lists {first}, which does not exist"
        if others:
            cause += f" (nor do {text.some_of([os.path.basename(name) for _, name in others], 8)})"
        remedy = (
            "Set inputs.kernel_root to the folder that holds spk/, fetch the kernel, or"
            " remove its line."
        )
        kernels.problems.append(CoverageError(cause, remedy, path, index + 1))
    if absent_texts:
        listed = ", ".join(absent_texts)
        kernels.warnings.append(
            f"{path} lists text kernels that are absent, and ranging does without: {listed}."
        )
    return found


def _candidates(written: str, symbols: dict[str, str], folder: str, root: str | None) -> list[str]:
    """Where a listed kernel may be: under the user's root, then as the meta-kernel says."""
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
    return [os.path.normpath(path) for path in paths]
