"""`summary/`: the tables and the page, from the products that exist. It changes no product.

What each log gave is remembered, with the place of its rows in the table of normal points, so a
summary after one new pass reads one log.
"""

import math
import mmap
import os
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from ifms_range import locks, state, storage
from ifms_range.errors import InputError
from ifms_range.formats import ecsv
from ifms_range.mission import page, products, tables
from ifms_range.mission.analysis import Mission, analyse
from ifms_range.mission.entries import NOT_JUDGED, Entry
from ifms_range.options.models import Options
from ifms_range.paths import Signature, open_binary, signature
from ifms_range.products import ownership
from ifms_range.products.status import Status
from ifms_range.stages.output import descriptions

FOLDER = "summary"
TABLES = {name: f"{FOLDER}/{name}.ecsv" for name in ("passes", "normal_points", "fit", "steps")}
POINTS = TABLES["normal_points"]

_Known = tuple[Entry, bytes | memoryview]  # with its rows of normal points


def summarise(options: Options, force: bool) -> Mission:
    directory = options.output.directory
    logs, statuses = products.survey(options)
    if not (logs or statuses):
        raise InputError("holds no processed pass", "Run `ifms-range batch` first.", directory)
    with locks.lock(directory, FOLDER):
        known = dict(_remembered(directory, logs))
        known |= _read([path for path in logs if path not in known], options, statuses)
        order = sorted(known, key=lambda path: (known[path][0].time_s, path))
        mission = analyse((known[path][0] for path in order), statuses)
        meta = {
            "software": descriptions.SIGNATURE,
            "simulated": any(e.simulated for e in mission.entries),
        }
        header = ecsv.header(tables.no_points(), meta)
        files: dict[str, storage.Content] = {
            POINTS: [header, *(known[path][1] for path in order)],
            TABLES["passes"]: ecsv.render(tables.passes(mission), meta),
            TABLES["fit"]: ecsv.render(
                tables.fit(mission), meta | {"corona": mission.fit.corona_lines()}
            ),
            TABLES["steps"]: ecsv.render(tables.steps(mission), meta),
            f"{FOLDER}/index.html": page.render(mission, "../"),
        }
        storage.publish(directory, FOLDER, files, lambda path: force or ownership.is_signed(path))
        rows = [
            [path, logs[path], len(known[path][1]), [*vars(known[path][0]).values()]]
            for path in order
        ]
        written = signature(os.path.join(directory, POINTS))
        state.save(directory, "mission", {"written": written, "header": len(header), "rows": rows})
    return mission


def _remembered(directory: str, logs: dict[str, Signature]) -> Iterator[tuple[str, _Known]]:
    stored: dict[str, Any] = state.load(directory, "mission")
    path = os.path.join(directory, POINTS)
    with suppress(InputError, LookupError, TypeError, ValueError):
        if tuple(stored["written"]) == signature(path):
            with open_binary(path) as file:
                content = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
            start = stored["header"]
            for log_path, seen, size, values in stored["rows"]:
                entry, rows, start = Entry(*values), content[start : start + size], start + size
                # An older product's light time to the target may only have lacked its kernels.
                is_whole = entry.verdict != NOT_JUDGED or not math.isnan(entry.to_target_s)
                if logs.get(log_path) == tuple(seen) and is_whole:
                    yield log_path, (entry, rows)


def _read(paths: list[str], options: Options, problems: dict[str, Status]) -> dict[str, _Known]:
    found: dict[str, _Known] = {}
    older = None
    for path in paths:
        with products.reading(path, problems):
            content, entry, points = products.read(path, options.output.directory)
            if points is None:
                from ifms_range.mission.older_products import OlderProducts  # it needs SPICE

                older = older or OlderProducts(options)
                points = older.points(content, entry)
                entry = entry.with_points(points)
            found[path] = entry, ecsv.rows(tables.normal_points(entry, points))
    return found
