"""`summary/`: the tables and the page, from the products that exist. It changes no product.

What each log gave is remembered, with the place of its rows in the table of normal points, so a
summary after one new pass reads one log.
"""

import math
import mmap
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from ifms_range import locks, state, storage
from ifms_range.errors import InputError
from ifms_range.formats import ecsv
from ifms_range.mission import entries, page, tables
from ifms_range.mission.analysis import Mission, analyse
from ifms_range.mission.entries import Entry
from ifms_range.options.models import Options
from ifms_range.paths import Signature, open_binary, signature
from ifms_range.products import layout, logs, ownership, snapshot, views
from ifms_range.products.index import Index, Product, State
from ifms_range.products.layout import SUMMARY
from ifms_range.products.record import NOT_JUDGED
from ifms_range.version import SIGNATURE

TABLES = {name: f"{SUMMARY}/{name}.ecsv" for name in ("passes", "normal_points", "fit", "steps")}
POINTS = TABLES["normal_points"]


class _Summed(NamedTuple):
    entry: Entry
    rows: bytes | memoryview  # of the table of normal points
    seen: Signature  # of its log


def summarise(options: Options, force: bool) -> Mission:
    directory = options.output.directory
    before, index = layout.scan(directory), snapshot.index(options)
    if all(each.state is State.DUE and not each.log for each in index.products):
        raise InputError("holds no processed pass", "Run `ifms-range batch` first.", directory)
    with locks.lock(directory, SUMMARY):
        summed, index = _sum_up(index, options)
        mission = analyse((each.entry for each in summed), index)
        meta = {"software": SIGNATURE, "simulated": any(e.simulated for e in mission.entries)}
        header = ecsv.header(tables.no_points(), meta)
        files: dict[str, storage.Content] = {
            POINTS: [header, *(each.rows for each in summed)],
            TABLES["passes"]: ecsv.render(tables.passes(mission), meta),
            TABLES["fit"]: ecsv.render(
                tables.fit(mission), meta | {"corona": mission.fit.corona_lines()}
            ),
            TABLES["steps"]: ecsv.render(tables.steps(mission), meta),
            f"{SUMMARY}/{layout.PAGE}": page.render(mission, "../"),
        }
        storage.publish(directory, SUMMARY, files, lambda path: force or ownership.is_signed(path))
        views.renewed_summary(directory, index.shown)
        rows = [[each.seen, len(each.rows), [*vars(each.entry).values()]] for each in summed]
        written = signature(os.path.join(directory, POINTS))
        state.save(directory, "mission", {"written": written, "header": len(header), "rows": rows})
    if layout.scan(directory) != before:  # a batch is at work
        views.mark_summary(directory)
    return mission


def _sum_up(index: Index, options: Options) -> tuple[list[_Summed], Index]:
    """In order of time. A log that cannot be read costs only its own pass, and adds a warning."""
    directory, warnings = options.output.directory, list(index.warnings)
    remembered = {each.entry.log: each for each in _remembered(directory)}
    reader, summed = logs.PointsReader(options), []
    for product in index.listed:
        path = os.path.join(directory, product.key)
        known, seen = remembered.get(product.key), signature(path)
        if known and _still_holds(known, product, seen):
            summed.append(known)
            continue
        try:
            record = logs.read(path)
            points = reader.read(record, path)
        except InputError as error:
            warnings.append(f"{product.name} is left out: {error}")
            continue
        entry = entries.of(product, record, points)
        summed.append(_Summed(entry, ecsv.rows(tables.normal_points(entry, points)), seen))
    summed.sort(key=lambda each: (each.entry.time_s, each.entry.log))
    return summed, replace(index, warnings=warnings)


def _still_holds(known: _Summed, product: Product, seen: Signature) -> bool:
    # Where the light time to the target is computed now, it may only have lacked its kernels.
    is_whole = known.entry.verdict != NOT_JUDGED or not math.isnan(known.entry.to_target_s)
    return is_whole and (known.seen, known.entry.state) == (seen, product.state)


def _remembered(directory: str) -> Iterator[_Summed]:
    stored: dict[str, Any] = state.load(directory, "mission")
    path = os.path.join(directory, POINTS)
    with suppress(InputError, LookupError, TypeError, ValueError):
        if tuple(stored["written"]) == signature(path):
            with open_binary(path) as file:
                content = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
            start = stored["header"]
            for seen, size, values in stored["rows"]:
                yield _Summed(Entry(*values), content[start : start + size], tuple(seen))
                start += size
