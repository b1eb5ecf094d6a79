"""From single files to passes, each with its calibration, its gain and its other band."""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ifms_range import timescale
from ifms_range.errors import InputError
from ifms_range.formats import names
from ifms_range.formats.text import quoted
from ifms_range.options.catalogue import Catalogue, Spacecraft, Station
from ifms_range.options.models import Calibration
from ifms_range.records.files import IfmsFile, Pass, Recording
from ifms_range.selection import calibrations
from ifms_range.selection.timeline import Timeline
from ifms_range.stages.read_input.link import bands_of
from ifms_range.stages.read_input.sensors import GAIN_GAP_S


def station_number(file: IfmsFile, catalogue: Catalogue) -> int | None:
    key = catalogue.station_key(file.station_id)
    return catalogue.stations[key].number if key else file.station_number


def group(
    files: Sequence[IfmsFile], catalogue: Catalogue, options: Calibration
) -> tuple[list[Pass], list[InputError]]:
    """The passes in order of time, and an error for each recording that cannot be named."""
    runs_of: dict[str, list[Recording]] = defaultdict(list)
    for recording in _recordings((f for f in files if f.kind == "calibration"), options):
        runs_of[recording.files[0].station_id].append(recording)
    gains: dict[tuple[int | None, str], list[IfmsFile]] = defaultdict(list)
    for file in files:
        if file.kind == "gain":
            gains[station_number(file, catalogue), file.unit].append(file)
    calibration_lines = defaultdict(
        lambda: Timeline([]), {k: Timeline(v) for k, v in runs_of.items()}
    )
    gain_lines = defaultdict(lambda: Timeline([]), {k: Timeline(v) for k, v in gains.items()})

    passes, problems = [], []
    for recording in _recordings((f for f in files if f.kind == "ranging"), options):
        first = recording.files[0]
        try:
            spacecraft, station = _look_up(recording, catalogue)
        except InputError as error:
            problems.append(error)
            continue
        near = calibration_lines[first.station_id].overlapping(
            recording.first_s - calibrations.REACH_S, recording.last_s + calibrations.REACH_S
        )
        runs = calibrations.choose(recording, near, options.equipment_drift)
        gain = _gain(recording, gain_lines[station.number, first.unit])
        unnamed = Pass("", spacecraft, station, recording, *runs, gain)
        passes.append(replace(unnamed, name=unnamed.name_of(recording)))
    for name, count in Counter(each.name for each in passes).items():
        if count > 1:
            path = next(each.ranging.paths[0] for each in passes if each.name == name)
            remedy = "Give their spacecraft different letters, or their stations different numbers."
            problems.append(InputError(f"{count} passes would all be named {name}", remedy, path))
            passes = [each for each in passes if each.name != name]
    if options.differential_range != "false":
        timeline = Timeline(passes)
        passes = [replace(each, partners=_partners(each, timeline)) for each in passes]
    return passes, problems


def blocked_by(errors: Iterable[InputError], passes: Sequence[Pass]) -> dict[str, InputError]:
    """By name, the passes that an unreadable file seems to belong to, going by its own name:
    as a sequence file, or as a calibration no older than the one that the pass has."""
    by_sequence, runs = {}, []
    for error in errors:
        if sequence := names.sequence(error.path or ""):
            by_sequence[sequence[0]] = error
        if (recorded := names.recorded(error.path or "")) and recorded.is_calibration:
            runs.append((recorded, error))
    blocked = {}
    for each in passes if by_sequence else ():
        first = each.ranging.files[0]
        oldest_s = each.first_s - (
            calibrations.NEAR_S if each.calibration else calibrations.REACH_S
        )
        if each.calibration and each.calibration.first_s <= each.first_s:
            oldest_s = each.calibration.files[0].reference_s - 60
        for recorded, error in runs:
            is_ours = (
                recorded.station in (first.station_id, each.station.number)
                and recorded.unit == first.unit
            )
            if is_ours and oldest_s < recorded.time_s <= each.first_s:
                blocked[each.name] = error
        for sequence in filter(None, map(names.sequence, each.ranging.paths)):
            if sequence[0] in by_sequence:
                blocked[each.name] = by_sequence[sequence[0]]
    return blocked


def _recordings(files: Iterable[IfmsFile], options: Calibration) -> list[Recording]:
    sets: dict[tuple[float, str, str, str], list[IfmsFile]] = defaultdict(list)
    for file in files:
        sets[file.reference_s, file.station_id, file.spacecraft_id, bands_of(file, options)].append(
            file
        )
    recordings = []
    taken: Counter[tuple[object, ...]] = Counter()
    for (reference_s, station_id, spacecraft_id, bands), members in sorted(sets.items()):
        members.sort(key=_place_in_recording)
        day, second = timescale.split(reference_s)
        # A calibration's table takes the letter of the pass that uses it.
        owner = spacecraft_id if members[0].kind == "ranging" else ""
        name = (int(day), min(int(second) // 60, 1439), station_id, owner, bands[-1])
        first_s, last_s = min(f.first_s for f in members), max(f.last_s for f in members)
        recordings.append(Recording(tuple(members), bands, first_s, last_s, taken[name]))
        taken[name] += 1
    return recordings


def _place_in_recording(file: IfmsFile) -> tuple[int, float, float, str, str]:
    """The first file gives the uplink, so its folder must not decide which is first."""
    name = os.path.basename(file.path).lower()
    return file.sequence, file.first_s, file.uplink_hz or math.inf, name, file.path


def _look_up(recording: Recording, catalogue: Catalogue) -> tuple[Spacecraft, Station]:
    file = recording.files[0]
    key = catalogue.station_key(file.station_id)
    for known, what, given, section in (
        (key, "station", file.station_id, catalogue.stations),
        (
            file.spacecraft_id in catalogue.spacecraft,
            "spacecraft",
            file.spacecraft_id,
            catalogue.spacecraft,
        ),
    ):
        if not known:
            cause = (
                f"the {what} {quoted(given)} is not in the catalogue, which has"
                f" {', '.join(section)}"
            )
            raise InputError(cause, "Add it under catalogue: in the options.", file.path)
    if recording.bands[-1] == "?":
        cause = f"the turnaround ratio is {file.ratio or 'missing'} and the name gives no band"
        raise InputError(cause, "Give the band as calibration.downlink_band.", file.path)
    assert key
    return catalogue.spacecraft[file.spacecraft_id], catalogue.stations[key]


def _gain(ranging: Recording, timeline: Timeline[IfmsFile]) -> tuple[IfmsFile, ...]:
    """The files of one channel: that of the ranging demodulator, RGD, if it is there."""
    channels: dict[str, list[IfmsFile]] = defaultdict(list)
    for file in timeline.overlapping(ranging.first_s - GAIN_GAP_S, ranging.last_s + GAIN_GAP_S):
        channels[file.channel].append(file)

    def is_rgd(channel: str) -> bool:
        return any(
            (ranging.files[0].sources | f.sources).get(channel) == "RGD" for f in channels[channel]
        )

    spanning = (
        c
        for c in sorted(channels)
        if Timeline(channels[c]).overlapping(ranging.first_s, ranging.last_s)
    )
    chosen = Timeline(channels[max(spanning, key=is_rgd, default="")])
    return tuple(chosen.covering(ranging.first_s, ranging.last_s, GAIN_GAP_S))


def _partners(one: Pass, timeline: Timeline[Pass]) -> tuple[Pass, ...]:
    return tuple(
        other
        for other in timeline.overlapping(one.first_s, one.last_s)
        if other.station is one.station
        and other.spacecraft is one.spacecraft
        and other.ranging.bands[0] == one.ranging.bands[0]
        and other.ranging.bands != one.ranging.bands
    )
