"""The readings of the station's sensors, and the receiver's gain at the times of the samples."""

import os
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, neighbour_distances, typical_step
from ifms_range.diagnostics import THIS_PASS, Journal
from ifms_range.errors import InputError
from ifms_range.formats import level1a, level1b, text
from ifms_range.options import remedies
from ifms_range.records.files import GAIN_GAP_S, IfmsFile

_LEVELS_DBM = (-250.0, 50.0)

Columns = dict[str, Floats]


def read(files: Sequence[IfmsFile], journal: Journal) -> dict[str, Columns]:
    """By path. No fault in them may cost a range."""
    tables = {}
    note_wrong_start_times(files, journal)
    for file in files:
        try:
            tables[file.path], flaws = read_one(file)
        except InputError as error:
            journal.passed_over(f"damaged {file.kind} file", error, "A file is passed over")
            continue
        for flaw in flaws:
            journal.found(f"damaged {file.kind} file", f"{file.path}: {flaw}.", text.FETCH_AGAIN)
    compare_deliveries(tables, {file.path: _delivery(file) for file in files}, journal)
    return tables


def note_wrong_start_times(files: Sequence[IfmsFile], journal: Journal) -> None:
    """Name each file whose rows contradict its ref_time_tag."""
    for file in files:
        if file.wrong_reference_s is not None:
            journal.found(
                "wrong ref_time_tag",
                f"{file.path}: ref_time_tag is {timescale.iso(file.wrong_reference_s)}, but the"
                f" rows begin at {timescale.iso(file.first_s)}. The rows decide, so its recording"
                f" is taken to start at {timescale.iso(file.reference_s)}.",
                "No action is needed if the times of the rows are right.",
            )


def compare_deliveries(
    tables: Mapping[str, Columns], identities: Mapping[str, object], journal: Journal
) -> None:
    for one, other in combinations(tables, 2):
        if identities[one] == identities[other] and _disagree(tables[one], tables[other]):
            words = f"{one} and {other} are two deliveries of one file, and disagree."
            journal.found("two deliveries", words, remedies.choose_a_delivery(THIS_PASS, other))


def _delivery(file: IfmsFile) -> object:
    if file.level == "1b":
        return os.path.basename(file.path).lower()
    return file.station_id, file.reference_s, file.sequence


def _disagree(one: Columns, other: Columns) -> bool:
    """Return whether two tables differ at a common time, or interleave without one."""
    our_s, their_s = one["SampleTime"], other["SampleTime"]
    _, ours, theirs = np.intersect1d(our_s, their_s, return_indices=True)
    if not len(ours) and len(our_s) and len(their_s):
        return bool(max(our_s.min(), their_s.min()) < min(our_s.max(), their_s.max()))
    return not all(np.array_equal(one[name][ours], other[name][theirs], True) for name in one)


def read_one(file: IfmsFile) -> tuple[Columns, tuple[object, ...]]:
    """Its sound rows, and its flaws."""
    if file.level == "1b":
        return level1b.read(text.read(file.path), file.kind, strict=False)
    content = level1a.read(text.read(file.path), strict=False)
    return content.columns, tuple(filter(None, (*content.flaws, content.malformed)))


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
        return np.full(len(time_s), np.nan)
    back_s, ahead_s = neighbour_distances(time_s, known_s)
    step_s = min(typical_step(known_s), 10 * GAIN_GAP_S)
    near = (back_s + ahead_s <= max(GAIN_GAP_S, 3 * step_s)) | (
        np.minimum(back_s, ahead_s) <= step_s
    )
    return np.where(near, np.interp(time_s, known_s, levels), np.nan)
