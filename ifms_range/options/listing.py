"""List the files that the options point to, without opening any or importing much."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from ifms_range.errors import OptionsError
from ifms_range.files import (
    Found,
    Signature,
    is_within,
    match_case,
    search,
    signature,
    walk,
    why_not_there,
)
from ifms_range.formats import names
from ifms_range.options.models import Options, is_glob


@dataclass(frozen=True)
class Listing:
    """Holds the files of one option, in order."""

    files: dict[str, Signature]
    named: frozenset[str]  # given one by one
    entries: tuple[tuple[str, ...], ...]  # the files of each path in the option


@dataclass(frozen=True)
class Listings:
    """Holds the files of all the input options."""

    ifms: Listing
    kernels: Listing
    ionosphere: Listing
    weather: Listing
    table: dict[str, Signature]

    def signatures(self) -> dict[str, Signature]:
        """Return the size and times of every listed file, by path."""
        listings = (self.ifms, self.kernels, self.ionosphere, self.weather)
        return {
            path: seen for listing in listings for path, seen in listing.files.items()
        } | self.table


_NOTHING = Listing({}, frozenset(), ())
NO_INPUTS = Listings(_NOTHING, _NOTHING, _NOTHING, _NOTHING, {})


def list_inputs(options: Options, may_be_empty: bool = False, downloads: bool = True) -> Listings:
    """List all input files. With `may_be_empty` a glob may match nothing, as before a delivery."""
    inputs, table = options.inputs, options.predict.table
    if table and not os.path.isfile(table.path):
        raise OptionsError("predict.table.path: no such file", "Correct the path.", table.path)
    if inputs.kernel_root and not os.path.isdir(inputs.kernel_root):
        raise OptionsError(
            "inputs.kernel_root: no such folder", "Correct the path.", inputs.kernel_root
        )
    ifms, kernels, ionosphere, weather = (
        list_option(options, name, may_be_empty, downloads)
        for name in ("ifms", "kernels", "ionosphere", "weather")
    )
    return Listings(
        ifms, kernels, ionosphere, weather, {table.path: signature(table.path)} if table else {}
    )


def list_option(
    options: Options, name: str, may_be_empty: bool = False, downloads: bool = True
) -> Listing:
    """List the files of one option of `inputs`.

    The downloads come first, so the user's own kernels have priority over them.
    """
    patterns, folder = getattr(options.inputs, name), options.downloads.directory
    reserved = options.reserved_folders
    if name == "ifms":  # `fetch` brings none of these
        reserved = tuple(each for each in reserved if each != folder)
    elif downloads and os.path.isdir(folder):
        patterns = (folder, *patterns)

    def is_wanted(path: str, pattern: str) -> bool:
        if any(is_within(path, each) and not is_within(pattern, each) for each in reserved):
            return False
        # One folder may hold everything, and years of raw files need not be opened as kernels.
        return name in ("ifms", "weather") or path == pattern or not names.promises_input(path)

    return list_files(patterns, f"inputs.{name}", options.output.directory, may_be_empty, is_wanted)


def list_files(
    patterns: Iterable[str],
    option: str,
    skip: str = "",
    may_be_empty: bool = False,
    is_wanted: Callable[[str, str], bool] = lambda path, pattern: True,
) -> Listing:
    """Expand absolute files, folders and globs. The files of one entry are in order of name."""
    files: dict[str, Signature] = {}
    named, entries = set(), []
    for pattern in patterns:
        cause: str | None
        if not os.path.lexists(pattern) and is_glob(pattern):
            matches = _glob(pattern, skip)
            cause = None if matches or may_be_empty else "nothing matches it"
            found = [each.path for each in matches if not each.is_folder]
        elif os.path.isdir(path := match_case(pattern) or pattern):
            cause, found = None, list(walk(path, skip))
        else:
            cause, found = why_not_there(path), [path]
            named.add(path)
        if cause:
            remedy = "Correct the path; it is taken relative to the options file."
            raise OptionsError(f"{option}: {cause}", remedy, pattern)
        found = [path for path in found if is_wanted(path, pattern)]
        found.sort(key=lambda path: (path.rpartition(os.sep)[2].lower(), path))
        entries.append(tuple(found))
        for path in found:
            files.pop(path, None)  # a file given twice takes its later position
            files[path] = signature(path)
    return Listing(files, frozenset(named), tuple(entries))


def _glob(pattern: str, skip: str) -> list[Found]:
    # The part that exists is taken literally: a folder may have brackets in its name.
    root = next(parent for parent in Path(pattern).parents if os.path.exists(parent))
    return list(search(str(root), Path(pattern).relative_to(root).parts, skip))
