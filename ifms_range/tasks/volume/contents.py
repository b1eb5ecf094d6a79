"""What a volume takes from an output folder, and what its engineer must still supply."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from ifms_range.checksums import sha256
from ifms_range.errors import InputError
from ifms_range.excerpts import some_of
from ifms_range.formats import log, pds3, pds3_volume, pds4, pds4_collection, text
from ifms_range.mission import products
from ifms_range.options import rules
from ifms_range.options.models import Options
from ifms_range.options.rules import Rule
from ifms_range.paths import open_binary, walk
from ifms_range.products import layout

_AGAIN = "Run `ifms-range batch` or `process` to write the pass again, or skip it under passes."


@dataclass
class Contents:
    sources: dict[str, str] = field(default_factory=dict)  # by place in the volume
    rows: dict[str, dict[str, str]] = field(default_factory=dict)  # of the index, by label
    members: dict[str, pds4_collection.Member] = field(default_factory=dict)
    passes: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)  # with the reason
    simulated: bool = False
    not_judged: int = 0
    outdated: int = 0  # made with other options


def gather(options: Options, with_suspect: bool) -> Contents:
    """Each file is held to its log's checksum first. A calibration comes only with its pass."""
    directory, found = options.output.directory, Contents()
    logs, statuses = products.survey(options)
    of_any_log = cache(lambda: _logged_sums(walk(directory)))
    for path in logs:
        name = Path(path).stem
        content = log.read(text.read(path))
        record = content.values(log.RECORD)
        if not (listed := content.listed(log.PRODUCT_SUMS)) or "product" not in record:
            raise InputError("is not a whole log of ifms-range", _AGAIN, path)
        if record.get("verdict") == "suspect" and not with_suspect:
            found.left_out[name] = f"suspect ({', '.join(record['reasons'])})"
            continue
        for each in listed:
            _require(os.path.join(directory, each.path), each.sha256, name, of_any_log)
        labels = [_add(found, os.path.join(directory, each.path)) for each in listed]
        found.outdated += _is_outdated(name, record["reach"], content.values(log.OPTIONS), options)
        team = next((label.get("INSTRUMENT_ID") for label in labels if label), "")
        found.sources[f"{layout.logs_folder(team if team.isalnum() else None)}/{name}.LOG"] = path
        found.passes.append(name)
        found.simulated |= bool(record["simulated"])
        found.not_judged += "verdict" not in record
    found.left_out |= {n: s.state for n, s in statuses.items() if n not in found.passes}
    tables = (
        Path(path).stem
        for path in walk(directory)
        if re.search(r"L02_RG[XS]_\d{9}_\d\d\.TAB$", path)
    )
    found.left_out |= dict.fromkeys(set(tables) - {*found.passes, *found.left_out}, "it has no log")
    if not found.passes:
        remedy = "Use --include-suspect." if logs else "Run `ifms-range batch` first."
        raise InputError("holds no pass to deliver", remedy, directory)
    if len(collections := sorted({each.collection for each in found.members.values()})) > 1:
        cause = f"its PDS4 labels are of several collections: {some_of(collections, 3)}"
        raise InputError(
            cause, "Run `ifms-range batch` with one output.pds4_collection.", directory
        )
    return found


def _require(
    path: str, checksum: str, ranging_pass: str, of_any_log: Callable[[], set[str]]
) -> None:
    """Another pass may have rewritten the labels of a calibration that both use."""
    name, actual = os.path.basename(path), os.path.isfile(path) and sha256(path)
    is_shared = not name.startswith(ranging_pass) and not name.endswith(".TAB")
    if actual != checksum and not (is_shared and actual in of_any_log()):
        raise InputError(f"is missing, or not what the log of {ranging_pass} lists", _AGAIN, path)


def _logged_sums(paths: Iterable[str]) -> set[str]:
    sums = set()
    for path in (path for path in paths if path.endswith(".LOG")):
        with suppress(InputError):
            sums |= {each.sha256 for each in log.read(text.read(path)).listed(log.PRODUCT_SUMS)}
    return sums


def _is_outdated(name: str, reach: list[str], logged: dict[str, Any], options: Options) -> bool:
    """Without the inputs the other band is not known, so of `passes` only its own times count."""
    now = rules.settings({name: rules.rule_for(name, reach[0], reach[1], Rule(options))})
    excluded = [each.get("passes", {}).get(name, {}).get("exclude") for each in (logged, now)]
    return excluded[0] != excluded[1] or bool(set(rules.changed(logged, now)) - {"passes"})


def _add(found: Contents, path: str) -> pds3.Block | None:
    place = layout.in_a_volume(os.path.basename(path))
    found.sources[place] = path
    if place.endswith(".xml"):
        with open_binary(path) as file:
            found.members[place] = pds4_collection.member(file.read())
    if not place.endswith(".LBL"):
        return None
    label = pds3.read(text.read(path))
    values = {key: re.sub('[{}()"]', "", label.get(key)) or "UNK" for key in pds3_volume.INDEXED}
    found.rows[place] = values | {pds3_volume.PATH: place}
    return label


def still_to_supply(found: Contents, folder: str) -> Iterator[str]:
    """Nothing of this is made up."""
    if found.outdated:
        yield f"current products: {found.outdated} passes were made with other options; run batch"
    for name, what in (
        ("AAREADME.TXT", "what the volume holds"),
        ("VOLDESC.CAT", "its catalogue entry"),
        ("CATALOG", "the mission, host, instrument, data set, personnel and reference files"),
        (
            "INDEX/INDXINFO.TXT",
            "what that folder holds; CALIB and EXTRAS each need such a file too",
        ),
    ):
        if not os.path.exists(os.path.join(folder, name)):
            yield f"{name}: {what}"
    for key in ("DATA_SET_ID", "VOLUME_ID"):
        if any(row[key] == "UNK" for row in found.rows.values()):
            yield f"a real {key}: set it under output.label, and run batch"
    if any(each.collection == pds4.UNREGISTERED for each in found.members.values()):
        yield "a registered PDS4 collection: set output.pds4_collection, and run batch"
    if found.members:
        yield "the PDS4 bundle"
    if found.members and (lacking := len(found.rows) - len(found.members)):
        yield f"PDS4 labels for {lacking} tables: run batch with pds4 in output.extras"
    if found.not_judged:
        yield (
            f"new labels for {found.not_judged} passes of release 0.1.0, which have no"
            " verdict and fail NASA's validator: run process"
        )
    if found.simulated:
        yield "real data: some or all of these passes are SIMULATED"
