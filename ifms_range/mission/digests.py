"""What each log gives a summary. That is remembered, so a summary after one new pass reads one log.

Normal points are not kept twice: the state says where they lie in the last summary's table.
"""

import math
import mmap
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from ifms_range import state
from ifms_range.errors import InputError
from ifms_range.formats import ecsv
from ifms_range.mission import entries, tables
from ifms_range.mission.entries import Entry
from ifms_range.options.models import Options
from ifms_range.paths import Signature, open_binary, signature
from ifms_range.products import logs
from ifms_range.products.index import Index, Product
from ifms_range.products.layout import SUMMARY
from ifms_range.products.record import NOT_JUDGED, Ends

POINTS = f"{SUMMARY}/normal_points.ecsv"
_STATE = "mission"


class Digest(NamedTuple):
    entry: Entry
    seen: Signature  # of its log
    rows: bytes | memoryview = b""  # of the table of normal points
    ending: bytes = b""  # of each of those rows: the columns that the last fit gave


def gather(index: Index, options: Options, with_points: bool) -> tuple[list[Digest], Index]:
    """In order of time. A log that cannot be read costs only its own pass, and adds a warning."""
    directory, warnings = options.output.directory, list(index.warnings)
    remembered = {each.entry.log: each for each in _remembered(directory)}
    reader, found = logs.PointsReader(options), []
    for product in index.listed:
        path = os.path.join(directory, product.key)
        known, seen = remembered.get(product.key), signature(path)
        if known and _still_holds(known, product, seen):
            found.append(known)
            continue
        try:
            record = logs.read(path)
            points = reader.read(record, path)
        except InputError as error:
            warnings.append(f"{product.name} is left out: {error}")
            continue
        entry = entries.of(product, record, points)
        rows = ecsv.rows(tables.normal_points(entry, points)) if with_points else b""
        found.append(Digest(entry, seen, rows))
    found.sort(key=lambda each: (each.entry.time_s, each.entry.product))
    return found, replace(index, warnings=warnings)


def _still_holds(known: Digest, product: Product, seen: Signature) -> bool:
    # Where the light time to the target is computed now, it may only have lacked its kernels.
    is_whole = known.entry.verdict != NOT_JUDGED or not math.isnan(known.entry.to_target_s)
    return is_whole and (known.seen, known.entry.state) == (seen, product.state)


class PointsTable:
    """The table of normal points, in parts, since it can be hundreds of megabytes."""

    def __init__(self, header: bytes, digests: Sequence[Digest], endings: Sequence[bytes]) -> None:
        self._header, self._passes = header, list(zip(digests, endings, strict=True))
        self._sizes: list[int] = []

    def __iter__(self) -> Iterator[bytes]:
        self._sizes = []
        yield self._header
        for digest, ending in self._passes:
            rows = bytes(digest.rows).replace(digest.ending + b"\n", ending + b"\n")
            self._sizes.append(len(rows))
            yield rows

    def remember(self, directory: str) -> None:
        """Once it has been written."""
        passes = [
            [digest.seen, size, ending.decode(), vars(digest.entry)]
            for (digest, ending), size in zip(self._passes, self._sizes, strict=True)
        ]
        written = signature(os.path.join(directory, POINTS))
        state.save(
            directory, _STATE, {"written": written, "header": len(self._header), "passes": passes}
        )


def _remembered(directory: str) -> Iterator[Digest]:
    stored: dict[str, Any] = state.load(directory, _STATE)
    path = os.path.join(directory, POINTS)
    with suppress(InputError, LookupError, TypeError, ValueError):
        if tuple(stored["written"]) != signature(path):
            return
        with open_binary(path) as file:
            content = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        start = stored["header"]
        for seen, size, ending, values in stored["passes"]:
            entry = Entry(**values | {"ends": Ends(*values["ends"])})
            yield Digest(entry, tuple(seen), content[start : start + size], ending.encode())
            start += size
