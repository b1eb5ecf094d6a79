"""The readings of the station's sensors, and the receiver's gain at the times of the samples."""

from collections.abc import Sequence

import numpy as np

from ifms_range.arrays import Floats, neighbour_distances, typical_step
from ifms_range.formats import level1a, level1b, text
from ifms_range.quality.journal import Journal
from ifms_range.records.files import IfmsFile

GAIN_GAP_S = 60.0
_LEVELS_DBM = (-250.0, 50.0)

Columns = dict[str, Floats]


def read(file: IfmsFile, journal: Journal) -> Columns:
    if file.level == "1b":
        columns, flaws = level1b.read(text.read(file.path), file.kind)
    else:
        content = level1a.read(text.read(file.path))
        columns, flaws = content.columns, content.flaws
    for flaw in flaws:
        journal.warn(f"{file.path}: {flaw}.")
    return columns


def series(tables: Sequence[Columns], name: str) -> tuple[Floats, Floats]:
    """One quantity from several files, in order of time and without its missing values."""
    time_s = np.concatenate([np.empty(0), *(table["SampleTime"] for table in tables)])
    values = np.concatenate([np.empty(0), *(table[name] for table in tables)])
    present = ~np.isnan(values)
    time_s, first = np.unique(time_s[present], return_index=True)
    return time_s, values[present][first]


def gain_dbm(files: Sequence[IfmsFile], time_s: Floats, journal: Journal) -> Floats:
    """The carrier level; NaN where no reading is near."""
    known_s, levels = series([read(file, journal) for file in files], "CarrierLevel")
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
