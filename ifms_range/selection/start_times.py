"""When each Level 1a recording began: at its ref_time_tag, unless its rows contradict that.

The start joins the sequence files of a recording, and gives its products their name and folder.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from ifms_range import timescale
from ifms_range.records.files import IfmsFile
from ifms_range.selection.timeline import Timeline

_LONGEST_RUN_S = 72_000.0  # of the receiver at one sample a second; a wrong date is more
_PAUSE_S = 3600.0  # between two files of one recording
_SAME_S = 1e-4  # under the millisecond of a ref_time_tag

_Recordings = dict[float, list[IfmsFile]]  # by their start


def reconciled(files: Iterable[IfmsFile]) -> list[IfmsFile]:
    """Return the files in their order, each with a start that its rows allow."""
    by_path = {file.path: file for file in files}
    series = defaultdict(list)
    for file in by_path.values():
        if file.level == "1a":
            signal = file.spacecraft_id, file.ratio, file.named_band, file.channel
            series[file.kind, file.station_id, signal].append(file)
    for (kind, *_), members in series.items():
        members.sort(key=lambda file: (file.sequence, file.first_s, file.reference_s))
        dated = list(_dated(members))
        if kind == "ranging":  # no other file's rows could be published twice
            dated = _with_deliveries_joined(dated)
        by_path |= {file.path: file for file in dated}
    return list(by_path.values())


def _dated(files: Sequence[IfmsFile]) -> Iterator[IfmsFile]:
    """Yield the files of one receiver and signal, with the contradicted tags replaced."""
    recordings: _Recordings = defaultdict(list)
    contradicted = []
    for file in files:
        if _can_start_at(file.reference_s, file, recordings[file.reference_s]):
            recordings[file.reference_s].append(file)
            yield file
        else:
            contradicted.append(file)
    trusted = Timeline(file for members in recordings.values() for file in members)
    replaced: dict[float, list[float]] = defaultdict(list)  # the starts that stand for each tag
    for file in contradicted:
        near = trusted.overlapping(file.first_s - _LONGEST_RUN_S, file.last_s + _LONGEST_RUN_S)
        starts_s = {*(each.reference_s for each in near), *replaced[file.reference_s]}
        fitting_s = [s for s in starts_s if _is_part_of(recordings[s], s, file)]
        if not fitting_s and _fills_a_gap(recordings[file.reference_s], file):
            yield file  # the other files confirm its header, so its rows are the stray ones
            continue
        start_s = max(fitting_s) if fitting_s else _start_from_rows_s(file)
        dated = replace(file, reference_s=start_s, wrong_reference_s=file.reference_s)
        recordings[start_s].append(dated)
        if not fitting_s:
            replaced[file.reference_s].append(start_s)
        yield dated


def _run_before_s(file: IfmsFile, others: Sequence[IfmsFile] = ()) -> float:
    """Return how long the recording had run before a file, by its sample or sequence number."""
    length_s = max(each.last_s - each.first_s for each in (file, *others[-1:]))
    return max(file.elapsed_s, file.sequence * length_s)


def _can_start_at(start_s: float, file: IfmsFile, others: Sequence[IfmsFile]) -> bool:
    """Return whether a file's rows allow this start, given other files that have it."""
    if start_s > file.last_s + _PAUSE_S:
        return False
    return file.first_s - start_s <= _LONGEST_RUN_S + _run_before_s(file, others) or any(
        each.sequence < file.sequence and file.first_s - each.last_s <= _PAUSE_S
        for each in reversed(others)
    )


def _is_part_of(members: Sequence[IfmsFile], start_s: float, file: IfmsFile) -> bool:
    """Return whether a file's rows lie where its sequence number puts it in a recording."""
    if start_s > file.last_s or not _can_start_at(start_s, file, members):
        return False
    if deliveries := [each for each in members if each.sequence == file.sequence]:
        return any(_gap_s(each, file) <= 0 for each in deliveries)
    if any((each.sequence < file.sequence) != (each.first_s < file.first_s) for each in members):
        return False
    nearest = min(members, key=lambda each: _gap_s(each, file))
    length_s = max(each.last_s - each.first_s for each in (file, nearest))
    missing = abs(nearest.sequence - file.sequence) - 1
    has_its_clock = abs(_clock_s(start_s) - _clock_s(file.reference_s)) < _SAME_S
    return has_its_clock or _gap_s(nearest, file) <= _PAUSE_S + missing * length_s


def _fills_a_gap(members: Sequence[IfmsFile], file: IfmsFile) -> bool:
    return bool(members) and all(each.sequence != file.sequence for each in members)


def _gap_s(one: IfmsFile, other: IfmsFile) -> float:
    return max(one.first_s - other.last_s, other.first_s - one.last_s)


def _clock_s(time_s: float) -> float:
    return float(timescale.split(time_s)[1])


def _start_from_rows_s(file: IfmsFile) -> float:
    """Return the tag's time of day on the rows' date if that fits them, or else the first row."""
    day = int(timescale.split(file.first_s)[0])
    for start_s in (timescale.midnight_s([day, day - 1]) + _clock_s(file.reference_s)).tolist():
        if -_SAME_S < file.first_s - start_s <= 2 * _PAUSE_S + _run_before_s(file):
            return float(start_s)
    return file.first_s


def _with_deliveries_joined(files: Sequence[IfmsFile]) -> list[IfmsFile]:
    """Give one start to two deliveries between which the clock has moved, in header and rows."""
    earlier_s: dict[float, float] = {}
    for one, other in pairwise(sorted(files, key=lambda file: (file.sequence, file.first_s))):
        moved_s = other.reference_s - one.reference_s
        ends_moved_s = other.first_s - one.first_s, other.last_s - one.last_s
        is_retimed = moved_s > 0 and all(abs(s - moved_s) < _SAME_S for s in ends_moved_s)
        if is_retimed and one.sequence == other.sequence and _gap_s(one, other) < 0:
            earlier_s[other.reference_s] = earlier_s.get(one.reference_s, one.reference_s)
    return [
        replace(file, reference_s=earlier_s[file.reference_s])
        if file.reference_s in earlier_s
        else file
        for file in files
    ]
