"""The readings of the station's sensors, and the receiver's gain at the times of the samples."""

import os
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from ifms_range.arrays import Floats, neighbour_distances, typical_step
from ifms_range.formats import level1a, level1b, text
from ifms_range.quality import choices
from ifms_range.quality.journal import Journal
from ifms_range.records.files import IfmsFile

GAIN_GAP_S = 60.0
_LEVELS_DBM = (-250.0, 50.0)

Columns = dict[str, Floats]


def read(files: Sequence[IfmsFile], journal: Journal) -> dict[str, Columns]:
    """By path. Two deliveries of one file that disagree are reported, and `series` takes one."""
    tables = {file.path: _read(file, journal) for file in files}
    for one, other in combinations(files, 2):
        if _delivery(one) == _delivery(other) and _disagree(tables[one.path], tables[other.path]):
            journal.warn(
                f"{one.path} and {other.path} are two deliveries of one file, and disagree."
                f" {choices.HOW_TO_CHOOSE}"
            )
    return tables


def _delivery(file: IfmsFile) -> object:
    if file.level == "1b":
        return os.path.basename(file.path).lower()
    return file.station_id, file.reference_s, file.sequence


def _disagree(one: Columns, other: Columns) -> bool:
    _, ours, theirs = np.intersect1d(one["SampleTime"], other["SampleTime"], return_indices=True)
    return not all(np.array_equal(one[name][ours], other[name][theirs], True) for name in one)


def _read(file: IfmsFile, journal: Journal) -> Columns:
    if file.level == "1b":
        columns, flaws = level1b.read(text.read(file.path), file.kind)
    else:
        content = level1a.read(text.read(file.path))
        columns, flaws = content.columns, content.flaws
    for flaw in flaws:
        journal.warn(f"{file.path}: {flaw}.")
    return columns


def series(tables: Mapping[str, Columns], name: str) -> tuple[Floats, Floats]:
    """One quantity from several files, in order of time and without its missing values.

    Of two readings at one time, the file that began first wins. Its folder never decides.
    """

    def place(path: str) -> tuple[list[float], str, bytes]:
        table = tables[path]
        return (
            table["SampleTime"][:1].tolist(),
            os.path.basename(path).lower(),
            table[name].tobytes(),
        )

    ordered = [tables[path] for path in sorted(tables, key=place)]
    time_s = np.concatenate([np.empty(0), *(table["SampleTime"] for table in ordered)])
    values = np.concatenate([np.empty(0), *(table[name] for table in ordered)])
    present = ~np.isnan(values)
    time_s, first = np.unique(time_s[present], return_index=True)
    return time_s, values[present][first]


def gain_dbm(files: Sequence[IfmsFile], time_s: Floats, journal: Journal) -> Floats:
    """The carrier level; NaN where no reading is near."""
    known_s, levels = series(read(files, journal), "CarrierLevel")
    possible = (levels > _LEVELS_DBM[0]) & (levels < _LEVELS_DBM[1])
    known_s, levels = known_s[possible], levels[possible]
    if not len(known_s):
        journal.warn("There is no gain for this pass, so column 13 is invalid.")
        return np.full(len(time_s), np.nan)
    back_s, ahead_s = neighbour_distances(time_s, known_s)
    step_s = min(typical_step(known_s), 10 * GAIN_GAP_S)
    near = (back_s + ahead_s <= max(GAIN_GAP_S, 3 * step_s)) | (
        np.minimum(back_s, ahead_s) <= step_s
    )
    if not near.all():
        journal.warn(
            f"The gain has a gap or ends early: column 13 is invalid in {(~near).sum()} rows."
        )
    return np.where(near, np.interp(time_s, known_s, levels), np.nan)
