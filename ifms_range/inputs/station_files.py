"""Identify IFMS files from their headers and their first and last rows.

A Level 1a recording starts at its ref_time_tag, unless its rows contradict that. The start joins
the sequence files of a recording, and gives its products their name and folder. A file that cannot
be read is assigned to a pass by its name.
"""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ifms_range import timescale
from ifms_range.arrays import Floats, Mask, segments, typical_step
from ifms_range.errors import InputError, TruncatedError
from ifms_range.excerpts import quoted
from ifms_range.formats import level1a, level1b, names, pds3, rinex, text
from ifms_range.formats.level1a import Header
from ifms_range.formats.text import Text
from ifms_range.inputs import calibrations
from ifms_range.inputs.recordings import IfmsFile, Pass, Timeline
from ifms_range.options.listing import Listing
from ifms_range.physics import ranging

MALFORMED, UNLOCKED = "malformed row", "receiver not locked (RecF)"
_LOWEST_CODE, _HIGHEST_CODE = 14, 24  # SPEC-2350; the archive's label

_LONGEST_RUN_S = 72_000.0  # of the receiver at one sample a second; a wrong date is more
_PAUSE_S = 3600.0  # between two files of one recording
_TIME_TOLERANCE_S = 1e-4  # under the millisecond of a ref_time_tag

_Recordings = dict[float, list[IfmsFile]]  # by their start

_OUTLIER_STAMP_S = 2 * timescale.DAY_S
_HOUR_S = 3600.0
_LONG_FILE_S = 4 * _HOUR_S  # few ranging files last so long, so one that seems to is read whole

Describe = Callable[[str], IfmsFile | None]

_LONGEST_RECORDING_S = timescale.DAY_S / 2


def describe_all(listing: Listing, describe: Describe) -> tuple[list[IfmsFile], list[InputError]]:
    """Return the usable IFMS files, and an error for each that is needed but unusable."""
    files, errors = [], []
    for path in listing.files:
        try:
            if file := describe(path):
                files.append(file)
            elif path in listing.named and not _is_related(path):
                raise InputError(
                    "is not an IFMS file", "Check it, or remove it from inputs.ifms.", path, 1
                )
        except InputError as error:
            errors.append(error)
    return files, errors


def split_weather(listing: Listing, describe: Describe) -> tuple[list[IfmsFile], Listing]:
    """Split inputs.weather into the station's own weather files and the rest."""
    own = {}
    for path in (path for path in listing.files if rinex.named(path)[0] is None):
        with suppress(InputError):
            if (file := describe(path)) and file.kind == "weather":
                own[path] = file
    # One folder may hold everything, and years of raw files need not be opened as RINEX.
    rest = {
        path: seen
        for path, seen in listing.files.items()
        if path not in own and (path in listing.named or not _is_ranging_or_gain(path))
    }
    return list(own.values()), replace(listing, files=rest)


def _is_ranging_or_gain(path: str) -> bool:
    return names.station_content(path) in ("RG", "G1", "G2")


def _is_related(path: str) -> bool:
    """Return whether a file belongs to an IFMS delivery, even if ranging does not need it."""
    head = text.head(path)
    return bool(names.archive_name(path)) or level1a.is_level1a(head) or pds3.is_label(head)


def describe(path: str) -> IfmsFile | None:
    """Return what an IFMS file holds; None for a label, Doppler data or an unrelated file."""
    if names.is_configuration(path):
        return None
    is_named_as_input = names.promises_input(path)
    try:
        head = text.head(path)
    except InputError:
        if is_named_as_input or not os.access(path, os.R_OK):
            raise
        return None
    if level1a.is_level1a(head):
        return _describe_level1a(head)
    if found := _describe_level1b(head):
        return found
    if not is_named_as_input or pds3.is_label(head):
        return None
    first = head.first_line().strip()
    if "<header>".startswith(first.lower()) or (len(head.lines) == 1 and first[0].isdigit()):
        raise TruncatedError("the file is empty or cut short", text.FETCH_AGAIN, path, 1)
    raise head.error(0, f"is not the IFMS file that its name says: it begins {quoted(first)}")


def _describe_level1a(head: Text) -> IfmsFile | None:
    path = head.path
    try:
        header = level1a.read_header(head)
    except TruncatedError:  # padding can push the header past the head
        head = text.read(path)
        header = level1a.read_header(head)
    archived = names.archive_name(path)
    content = archived.content if archived else ""
    by_name = "CL" if content.startswith("RC") or "_CL_" in os.path.basename(path).upper() else "OP"
    dset_kind = (header.get("dset_kind") or "").upper()
    if dset_kind not in level1a.USUAL_KINDS:  # the mission is free to choose any other
        dset_kind = by_name
    kind = "calibration" if (header.content, dset_kind) == ("ranging", "CL") else header.content
    if kind in ("Doppler", "other"):
        return None

    station_id = _identifier(header, "station_id", "StationId")
    if not (len(station_id) >= 3 and station_id[-1] in "0123456789"):
        raise header.error(
            "station_id",
            f"station_id {quoted(station_id)} does not end in the number of an IFMS unit",
        )
    last_lines = text.tail(path)
    first_lines = head.lines[header.body_index :][:-1][:12]
    stamps = level1a.stamps(first_lines + last_lines[-12:])
    tag = header.get("ref_time_tag") or header.get("first_sample_time") or "".join(stamps[:1])
    times_s = timescale.parse([tag, *stamps])
    if np.isnan(times_s[0]):
        raise header.error("ref_time_tag", f"ref_time_tag {quoted(tag)} is not a UTC time")
    first_s, last_s = _span_s(times_s[1:], float(times_s[0]))
    is_ranging = header.content == "ranging"
    if is_ranging and last_s - first_s > _LONG_FILE_S:
        first_s, last_s = _span_s(_without_wrong_dates(path, kind, times_s[1:]), first_s)
    sequence = header.number("sequence_id")
    delay_s = _valid_delays_s(path) if kind == "calibration" else None
    return IfmsFile(
        path,
        kind,
        first_s,
        last_s,
        station_id=station_id,
        unit=station_id[-1],
        spacecraft_id=_identifier(header, "spacecraft_id", "SpacecraftId", kind == "ranging"),
        reference_s=float(times_s[0]),
        elapsed_s=_elapsed_s(level1a.first_number(first_lines), times_s[1:]),
        sequence=int(sequence if sequence is not None else (names.sequence(path) or ("", 0))[1]),
        closed=level1a.is_closed(last_lines),
        ratio=_ratio(header) if is_ranging else None,
        named_band=content[2] if content in ("RGX", "RGS", "RCX", "RCS") else None,
        uplink_hz=_uplink_hz(header) if is_ranging else None,
        channel=(header.get("dap_type") or "").upper() if kind == "gain" else "",
        sources={c: s.upper() for c in ("G1", "G2") if (s := header.get(f"{c}Source"))},
        valid_samples=None if delay_s is None else len(delay_s),
        is_steady=delay_s is None or not len(delay_s) or calibrations.is_steady(delay_s),
    )


def _identifier(header: Header, tag: str, setting: str, required: bool = True) -> str:
    found = header.get(tag) or header.get(setting) or ""
    if required and not found:
        raise header.error(tag, f"the header has no {tag}")
    return found.upper()


def _elapsed_s(first_number: int, times_s: Floats) -> float:
    """Return how long a recording had run before a row. Samples are numbered from its start."""
    return max(first_number - 1, 0) * typical_step(np.unique(times_s[np.isfinite(times_s)]))


def _span_s(times_s: Floats, otherwise_s: float) -> tuple[float, float]:
    """Return the first and last of some times, without outliers days from their median."""
    known_s = sorted(time_s for time_s in times_s.tolist() if not math.isnan(time_s)) or [
        otherwise_s
    ]
    near_s = [t for t in known_s if abs(t - known_s[len(known_s) // 2]) < _OUTLIER_STAMP_S]
    return near_s[0], near_s[-1]


def _without_wrong_dates(path: str, kind: str, stamps_s: Floats) -> Floats:
    """Return the ends of a file's longest segment, and the time stamps near that segment.

    The span chooses the calibration and gives its age, so a misdated row must not widen it. A pass
    keeps its valid rows unless they are a day from the rest. Other rows never pause for an hour.
    """
    try:
        columns = level1a.read(text.read(path), strict=False).columns
    except InputError:
        return stamps_s  # the pass that needs it is refused with the reason
    time_s, valid = columns["SampleTime"], judge(columns)[0]
    if kind == "ranging" and valid.any():
        time_s, pause_s = np.sort(time_s[valid]), float(timescale.DAY_S)
    else:
        time_s, pause_s = np.sort(time_s), _HOUR_S
    counted_s = max((time_s[part] for part in segments(time_s, pause_s)), key=len)
    if not len(counted_s):
        return stamps_s
    is_near = (stamps_s > counted_s[0] - _HOUR_S) & (stamps_s < counted_s[-1] + _HOUR_S)
    return np.concatenate([counted_s[[0, -1]], stamps_s[is_near]])


def _ratio(header: Header) -> str | None:
    """Return the transponder's turnaround ratio, such as 880/749, if the header gives it."""
    top, bottom = (header.number(header.key_ending(suffix)) for suffix in ("TR1", "TR2"))
    return f"{top:g}/{bottom:g}" if top and bottom else None


def _uplink_hz(header: Header) -> float | None:
    converter_hz = header.number(header.key_ending("UplkConv"))
    indicator = header.number("actual_carrier_indic")
    at_230_mhz = header.flag("uplink_carrier_230")
    if converter_hz is None or indicator is None:
        return None
    return ranging.uplink_hz(converter_hz, at_230_mhz is not False, indicator)


def _valid_delays_s(path: str) -> Floats | None:
    """Return the valid delays of a calibration file; None if it is unreadable or damaged."""
    try:
        file = level1a.read(text.read(path), strict=False)
    except InputError:
        return None  # so the pass that needs it is refused with the reason, not quietly altered
    delay_s: Floats = file.columns["Delay"][judge(file.columns)[0]]
    is_damaged = file.malformed and is_most(file.malformed.count, len(delay_s))
    return None if is_damaged else delay_s


def _describe_level1b(head: Text) -> IfmsFile | None:
    path = head.path
    if not level1b.stamps([head.first_line()]) and not names.promises_input(path):
        return None
    archived = names.archive_name(path)
    content = archived.content if archived and archived.level == "L1B" else ""
    if content not in ("MET", "AG1", "AG2") and (archived or not level1b.looks_like_weather(head)):
        return None
    stamps = level1b.stamps(head.lines[:12] + text.tail(path)[-12:])
    if not stamps:
        return None
    first_s, last_s = _span_s(timescale.parse(stamps), 0.0)
    label_path = pds3.label_beside(path)
    label = pds3.read(text.read(label_path)) if label_path else pds3.Block("LABEL")
    is_agc = content.startswith("AG")
    # Only a station's name tells the channel. The labels seen give an archive name instead.
    channel = names.station_content(label.get("SOURCE_PRODUCT_ID")) or f"G{content[2:]}"
    return IfmsFile(
        path,
        "gain" if is_agc else "weather",
        first_s,
        last_s,
        level="1b",
        station_number=archived.station_number if archived else label.integer("DSN_STATION_NUMBER"),
        unit=archived.unit if archived else "",
        channel=channel if is_agc else "",
    )


def judge(columns: Mapping[str, NDArray[Any]]) -> tuple[Mask, Counter[str]]:
    """Return which ranging rows are valid, and count the others by their first defect."""
    code = columns["Code"]
    valid = np.ones(len(code), dtype=np.bool_)
    rejected: Counter[str] = Counter()
    for reason, wrong in (
        (f"code below {_LOWEST_CODE}", code < _LOWEST_CODE),
        ("ambiguity not resolved (AmbF)", ~columns["AmbF"]),
        (UNLOCKED, ~columns.get("RecF", np.ones_like(valid))),
        ("impossible code", (code > _HIGHEST_CODE) | (code != np.rint(code))),
    ):
        rejected[reason] = int((valid & wrong).sum())
        valid &= ~wrong
    return valid, +rejected


def is_most(lost: int, kept: int) -> bool:
    """Return whether at least half of the samples are lost.

    The cause is then a wrong station, orbit or file, and the rest cannot be trusted either.
    """
    return lost >= kept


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
        dated = list(_with_valid_starts(members))
        if kind == "ranging":  # no other file's rows could be published twice
            dated = _with_deliveries_joined(dated)
        by_path |= {file.path: file for file in dated}
    return list(by_path.values())


def _with_valid_starts(files: Sequence[IfmsFile]) -> Iterator[IfmsFile]:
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
            yield file  # the other files confirm its header, so its rows have the wrong times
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
    has_same_time_of_day = (
        abs(_time_of_day_s(start_s) - _time_of_day_s(file.reference_s)) < _TIME_TOLERANCE_S
    )
    return has_same_time_of_day or _gap_s(nearest, file) <= _PAUSE_S + missing * length_s


def _fills_a_gap(members: Sequence[IfmsFile], file: IfmsFile) -> bool:
    return bool(members) and all(each.sequence != file.sequence for each in members)


def _gap_s(one: IfmsFile, other: IfmsFile) -> float:
    return max(one.first_s - other.last_s, other.first_s - one.last_s)


def _time_of_day_s(time_s: float) -> float:
    return float(timescale.split(time_s)[1])


def _start_from_rows_s(file: IfmsFile) -> float:
    """Return the tag's time of day on the rows' date if that fits them, or else the first row."""
    day = int(timescale.split(file.first_s)[0])
    for start_s in (
        timescale.midnight_s([day, day - 1]) + _time_of_day_s(file.reference_s)
    ).tolist():
        if -_TIME_TOLERANCE_S < file.first_s - start_s <= 2 * _PAUSE_S + _run_before_s(file):
            return float(start_s)
    return file.first_s


def _with_deliveries_joined(files: Sequence[IfmsFile]) -> list[IfmsFile]:
    """Give one start to two deliveries between which the clock has moved, in header and rows."""
    earlier_s: dict[float, float] = {}
    for one, other in pairwise(sorted(files, key=lambda file: (file.sequence, file.first_s))):
        moved_s = other.reference_s - one.reference_s
        ends_moved_s = other.first_s - one.first_s, other.last_s - one.last_s
        is_retimed = moved_s > 0 and all(abs(s - moved_s) < _TIME_TOLERANCE_S for s in ends_moved_s)
        if is_retimed and one.sequence == other.sequence and _gap_s(one, other) < 0:
            earlier_s[other.reference_s] = earlier_s.get(one.reference_s, one.reference_s)
    return [
        replace(file, reference_s=earlier_s[file.reference_s])
        if file.reference_s in earlier_s
        else file
        for file in files
    ]


def is_of_a_sensor(error: InputError) -> bool:
    """Return whether an error is about an AGC or weather file, going by its name."""
    recorded = names.recorded(error.path or "")
    return recorded is not None and recorded.kind in ("gain", "weather")


def sensors_of(ranging_pass: Pass, errors: Iterable[InputError]) -> list[InputError]:
    """Return the errors of the AGC and weather files that belong to a pass by their names."""
    first, found = ranging_pass.ranging.files[0], []
    for error in errors:
        recorded = names.recorded(error.path or "")
        assert recorded
        is_here = (
            recorded.station == ranging_pass.station.number
            or str(recorded.station)[:-1] == first.station_id[:-1]
        )
        is_then = (
            ranging_pass.first_s - _LONGEST_RECORDING_S < recorded.time_s <= ranging_pass.last_s
        )
        is_ours = recorded.kind == "weather" or recorded.unit == first.unit
        if is_here and is_then and is_ours and error.path not in ranging_pass.rule.ignored:
            found.append(error)
    return found


def blocked_by(errors: Iterable[InputError], passes: Sequence[Pass]) -> dict[str, InputError]:
    """Return, by pass name, the error of an unreadable file that the pass needs.

    That is one of its sequence files, or a calibration no older than the one that it has.
    """
    by_sequence, runs = defaultdict(list), []
    for error in errors:
        if sequence := names.sequence(error.path or ""):
            by_sequence[sequence[0]].append(error)
        if (recorded := names.recorded(error.path or "")) and recorded.kind == "calibration":
            runs.append((recorded, error))
    if not by_sequence:
        return {}
    blocked = {}
    for each in passes:
        first = each.ranging.files[0]
        oldest_s = each.first_s - (
            calibrations.NEAR_S if each.calibration else calibrations.WINDOW_S
        )
        if each.calibration and each.calibration.first_s <= each.first_s:
            oldest_s = each.calibration.files[0].reference_s - 60
        needed = [
            error
            for recorded, error in runs
            if recorded.station in (first.station_id, each.station.number)
            and recorded.unit == first.unit
            and oldest_s < recorded.time_s <= each.first_s
        ]
        for sequence in filter(None, map(names.sequence, each.ranging.paths)):
            needed += by_sequence.get(sequence[0], [])
        if needed := [error for error in needed if error.path not in each.rule.ignored]:
            blocked[each.name] = needed[-1]
    return blocked
