"""The files that the options point at. Nothing is opened, and nothing heavy is imported."""

import glob
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ifms_range.errors import OptionsError
from ifms_range.options.models import Options
from ifms_range.paths import Signature, match_case, signature, walk


@dataclass(frozen=True)
class Listing:
    """The files behind one option, in order."""

    files: dict[str, Signature]
    named: frozenset[str]  # given one by one
    entries: tuple[tuple[str, ...], ...]  # the files of each path in the option


@dataclass(frozen=True)
class Listings:
    ifms: Listing
    kernels: Listing
    ionosphere: Listing
    weather: Listing
    table: dict[str, Signature]

    def signatures(self) -> dict[str, Signature]:
        listings = (self.ifms, self.kernels, self.ionosphere, self.weather)
        return {
            path: seen for listing in listings for path, seen in listing.files.items()
        } | self.table


_NOTHING = Listing({}, frozenset(), ())
NO_INPUTS = Listings(_NOTHING, _NOTHING, _NOTHING, _NOTHING, {})


def list_inputs(options: Options, may_be_empty: bool = False) -> Listings:
    """`may_be_empty` lets a glob match nothing, as it may before the first delivery."""
    inputs, table = options.inputs, options.predict.table
    if table and not os.path.isfile(table.path):
        raise OptionsError("predict.table.path: no such file", "Correct the path.", table.path)
    if inputs.kernel_root and not os.path.isdir(inputs.kernel_root):
        raise OptionsError(
            "inputs.kernel_root: no such folder", "Correct the path.", inputs.kernel_root
        )
    ifms, kernels, ionosphere, weather = (
        list_files(getattr(inputs, name), f"inputs.{name}", options.output.directory, may_be_empty)
        for name in ("ifms", "kernels", "ionosphere", "weather")
    )
    return Listings(
        ifms, kernels, ionosphere, weather, {table.path: signature(table.path)} if table else {}
    )


def list_files(
    patterns: Iterable[str], option: str, skip: str = "", may_be_empty: bool = False
) -> Listing:
    """Expand absolute files, folders and globs. The files of one entry are in order of name."""
    files: dict[str, Signature] = {}
    named, entries = set(), []
    for pattern in patterns:
        is_glob = not os.path.exists(pattern) and any(mark in pattern for mark in "*?[")
        matches = _glob(pattern) if is_glob else [match_case(pattern) or pattern]
        if not (all(map(os.path.exists, matches)) and (matches or may_be_empty)):
            cause = "nothing matches it" if is_glob else "no such file or folder"
            remedy = "Correct the path; it is taken relative to the options file."
            raise OptionsError(f"{option}: {cause}", remedy, pattern)
        found: list[str] = []
        for match in matches:
            found.extend(walk(match, skip) if os.path.isdir(match) else [match])
        if not is_glob and found == matches:
            named.add(matches[0])
        found.sort(key=lambda path: (path.rpartition(os.sep)[2].lower(), path))
        entries.append(tuple(found))
        for path in found:
            files.pop(path, None)  # a file given twice takes its later place
            files[path] = signature(path)
    return Listing(files, frozenset(named), tuple(entries))


def _glob(pattern: str) -> list[str]:
    # The part that exists is taken literally: a folder may have brackets in its name.
    root = next(parent for parent in Path(pattern).parents if parent.exists())
    matches = glob.glob(str(Path(pattern).relative_to(root)), root_dir=root, recursive=True)
    return [str(root / match) for match in matches if (root / match).exists()]
