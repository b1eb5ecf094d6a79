"""Where the kernels that a meta-kernel lists lie on this machine."""

import os
import re
from dataclasses import dataclass

from ifms_range.errors import CoverageError
from ifms_range.excerpts import some_of
from ifms_range.formats import spice_kernel, text, text_kernel
from ifms_range.paths import absolute, as_on_disk, match_case
from ifms_range.selection.choices import KERNEL_ROOT


@dataclass(frozen=True)
class Members:
    """Each with the number of its line. Kernels that ranging has no use for are left out."""

    found: list[tuple[int, str]]
    absent_texts: list[tuple[int, str]]
    absent_binaries: list[tuple[int, str]]
    sought: list[str]  # every path whose arrival or change would matter


def members_of(path: str, root: str | None) -> Members:
    meta = text_kernel.read_meta(text.read(path))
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


def absence(path: str, members: Members) -> CoverageError:
    """Another orbit or planet might serve in an absent one's place."""
    (line, first), *others = members.absent_binaries
    cause = f"lists {first}, which does not exist"
    if others:
        cause += f" (nor do {some_of([os.path.basename(name) for _, name in others], 8)})"
    remedy = f"Fetch it, remove its line, or name the folder that holds spk/: {KERNEL_ROOT}."
    return CoverageError(cause, remedy, path, line)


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
    return [absolute(as_on_disk(path)) for path in paths]
