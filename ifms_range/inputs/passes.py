"""Group IFMS files into passes, each with its calibration run, AGC files and other band.

Start at `group`. Sequence files are joined into recordings, and each ranging recording becomes a
pass. Its `rule` is the options as they apply to it, after the entries of the option `passes`. Its
companions recorded the same signal: partners in the other band, and twins on another IFMS unit.
`bands` is a pair such as "X/S", so `bands[0]` is the uplink and `bands[-1]` the downlink.
"""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from ifms_range import timescale
from ifms_range.diagnostics import Diagnostic
from ifms_range.errors import InputError
from ifms_range.excerpts import quoted
from ifms_range.inputs import calibrations, choices
from ifms_range.inputs.recordings import (
    AGC_GAP_S,
    IfmsFile,
    Pass,
    Recording,
    Timeline,
    Tracking,
    bands_of,
)
from ifms_range.options import remedies, rules
from ifms_range.options.catalogue import Catalogue, Spacecraft, Station
from ifms_range.options.models import Calibration, Options
from ifms_range.options.rules import Ignored, Rule

# For each option, the station or spacecraft to which its value belongs. See `wide_overrides`.
_OWNERS: dict[str, Callable[[Pass], str]] = {
    "equipment_delay_ns": lambda each: each.station.name,
    "z_correction_ns": lambda each: each.station.name,
    "transponder_delay_ns": lambda each: each.spacecraft.name,
    "uplink_frequency_hz": lambda each: each.spacecraft.name,
}

_ROW_MARGIN_S = 3600.0  # how far a row may lie outside the first and last rows of its recording


def station_number(file: IfmsFile, catalogue: Catalogue) -> int | None:
    """Return the number of a file's station, from the catalogue or else from the file."""
    key = catalogue.station_key(file.station_id)
    return catalogue.stations[key].number if key else file.station_number


def group(
    files: Sequence[IfmsFile], catalogue: Catalogue, options: Options
) -> tuple[list[Pass], list[InputError]]:
    """Return the passes in order of time, and an error for each that cannot be named."""
    runs, agc = defaultdict(list), defaultdict(list)
    for run in _recordings((f for f in files if f.kind == "calibration"), options.calibration):
        runs[run.files[0].station_id].append(run)
    for file in (file for file in files if file.kind == "gain"):
        agc[station_number(file, catalogue), file.unit].append(file)
    runs_of = defaultdict(lambda: Timeline([]), {key: Timeline(runs[key]) for key in runs})
    agc_of = defaultdict(lambda: Timeline([]), {key: Timeline(agc[key]) for key in agc})

    passes: list[Pass] = []
    problems, general_rule = [], Rule(options)
    for recording in _recordings((f for f in files if f.kind == "ranging"), options.calibration):
        try:
            passes.append(_named_pass(recording, catalogue, general_rule))
        except InputError as error:
            problems.append(error)
    for name, count in Counter(each.name for each in passes).items():
        if count > 1:
            path = next(each.ranging.paths[0] for each in passes if each.name == name)
            remedy = "Give their spacecraft different letters, or their stations different numbers."
            problems.append(InputError(f"{count} passes would all be named {name}", remedy, path))
            passes = [each for each in passes if each.name != name]
    # The uplink is corrected first, since the choice of a calibration run depends on it.
    timeline = Timeline(each for each in passes if not each.rule.skip)
    passes = [
        _with_its_files(
            _with_its_uplink(each, timeline),
            runs_of[each.ranging.files[0].station_id],
            agc_of[each.station.number, each.ranging.files[0].unit],
        )
        for each in passes
    ]
    # The timeline is built again, so that a pass's companions have their own files too.
    timeline = Timeline(each for each in passes if not each.rule.skip)
    return [_with_its_companions(each, timeline) for each in passes], problems


def widest_span(first_s: float, last_s: float) -> tuple[str, str]:
    """Return the UTC interval within which an entry of `passes` can exclude a recording's rows."""
    return timescale.iso(first_s - _ROW_MARGIN_S), timescale.iso(last_s + _ROW_MARGIN_S)


def trackings(passes: Sequence[Pass]) -> list[Tracking]:
    """Group the passes so that each is with all those that recorded the same signal."""
    groups = {each.name: {each.name} for each in passes}
    for each in passes:
        for other in each.companions:
            joined = groups[each.name] | groups[other.name]
            groups.update(dict.fromkeys(joined, joined))
    members = defaultdict(list)
    for each in passes:
        members[min(groups[each.name])].append(each)
    return [Tracking(tuple(bands)) for bands in members.values()]


def _named_pass(recording: Recording, catalogue: Catalogue, general_rule: Rule) -> Pass:
    """Return a recording as a pass, with its name and its entries of `passes`.

    An entry may give the band, but is found by a name that includes the band, so each is tried.
    The first whose options agree with it is taken. `general_rule` is the rule without any entry.
    """
    spacecraft, station = _look_up(recording, catalogue)
    first, rule = recording.files[0], general_rule
    # The recording's own downlink band comes first, unless it is unknown ("?").
    for band in dict.fromkeys(recording.bands[-1].strip("?") + "XS"):
        trial = replace(recording, bands=recording.bands[:-1] + band)
        name = Pass("", spacecraft, station, trial, (), None, None, (), general_rule).name_of(trial)
        if general_rule.general.passes:
            span = widest_span(recording.first_s, recording.last_s)
            rule = rules.rule_for(name, *span, general_rule)
        bands = bands_of(first, rule.options.calibration)
        if bands[-1] == band:
            kept = _without(replace(recording, bands=bands), rule.ignored)
            if kept is None:
                rule = replace(rule, skip=rule.skip or "the options ignore all its files")
            return Pass(name, spacecraft, station, kept or trial, (), None, None, (), rule)
    cause = f"the turnaround ratio is {first.ratio or 'missing'} and the name gives no band"
    band = remedies.line("calibration.downlink_band", remedies.SUPPLY)
    raise InputError(cause, f"Give X or S as {band}.", first.path)


def _without(recording: Recording, ignored: Ignored) -> Recording | None:
    """Return a recording without its ignored files; None if no file is left."""
    files = tuple(file for file in recording.files if file.path not in ignored)
    if len(files) in (0, len(recording.files)):
        return recording if files else None
    first_s, last_s = min(f.first_s for f in files), max(f.last_s for f in files)
    return replace(recording, files=files, first_s=first_s, last_s=last_s)


def _with_its_uplink(one: Pass, timeline: Timeline[Pass]) -> Pass:
    """Correct a pass's uplink from its options, or from those of a pass with the same signal."""
    for each in (one, *_with_its_companions(one, timeline).companions):
        if given_hz := each.options.calibration.uplink_frequency_hz:
            source = each.rule.name_of("uplink_frequency_hz")
            ranging = replace(one.ranging, corrected_uplink_hz=given_hz, uplink_source=source)
            return replace(one, ranging=ranging)
    return one


def _with_its_files(one: Pass, runs: Timeline[Recording], agc: Timeline[IfmsFile]) -> Pass:
    """Return a pass with its calibration runs and AGC files."""
    ranging, ignored = one.ranging, one.rule.ignored
    near = runs.overlapping(
        ranging.first_s - calibrations.WINDOW_S, ranging.last_s + calibrations.WINDOW_S
    )
    candidates = (
        replace(run, bands=bands_of(run.files[0], one.options.calibration))
        for run in filter(None, (_without(run, ignored) for run in near))
    )
    ranked, best, drift_run = calibrations.choose(ranging, candidates)
    return replace(
        one,
        runs=ranked,
        calibration=best,
        drift_run=drift_run,
        gain=_agc_files(ranging, agc, ignored),
    )


def _recordings(files: Iterable[IfmsFile], options: Calibration) -> list[Recording]:
    """Join sequence files into recordings, in order of their start."""
    sets: dict[tuple[float, str, str, str], list[IfmsFile]] = defaultdict(list)
    for file in files:
        key = file.reference_s, file.station_id, file.spacecraft_id, bands_of(file, options)
        sets[key].append(file)
    recordings = []
    # Recordings of one minute could share a product name, so each counts those before it.
    taken: Counter[tuple[object, ...]] = Counter()
    for (reference_s, station_id, spacecraft_id, bands), members in sorted(sets.items()):
        members.sort(key=_sequence_key)
        day, second = timescale.split(reference_s)
        # A calibration's table takes the spacecraft's letter from the pass that uses it.
        owner = spacecraft_id if members[0].kind == "ranging" else ""
        name_parts = (int(day), min(int(second) // 60, 1439), station_id, owner, bands[-1])
        first_s, last_s = min(f.first_s for f in members), max(f.last_s for f in members)
        recordings.append(Recording(tuple(members), bands, first_s, last_s, taken[name_parts]))
        taken[name_parts] += 1
    return recordings


def _sequence_key(file: IfmsFile) -> tuple[int, float, float, str, str]:
    """Return the key that orders a recording's files.

    The first file gives the uplink, which should not depend on where a copy lies. So the folder
    only breaks the last tie.
    """
    name = os.path.basename(file.path).lower()
    return file.sequence, file.first_s, file.uplink_hz or math.inf, name, file.path


def _look_up(recording: Recording, catalogue: Catalogue) -> tuple[Spacecraft, Station]:
    """Return the catalogue's entries for a recording's spacecraft and station."""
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
    assert key
    return catalogue.spacecraft[file.spacecraft_id], catalogue.stations[key]


def _agc_files(
    ranging: Recording, timeline: Timeline[IfmsFile], ignored: Ignored
) -> tuple[IfmsFile, ...]:
    """Return the AGC files of one channel, preferably that of the ranging demodulator (RGD)."""
    channels: dict[str, list[IfmsFile]] = defaultdict(list)
    for file in timeline.overlapping(ranging.first_s - AGC_GAP_S, ranging.last_s + AGC_GAP_S):
        if file.path not in ignored:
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
    return tuple(chosen.covering(ranging.first_s, ranging.last_s, AGC_GAP_S))


def _with_its_companions(one: Pass, timeline: Timeline[Pass]) -> Pass:
    """Return a pass with the other recordings of its signal."""
    bands, unit = one.ranging.bands, one.ranging.files[0].unit

    def during(each: Pass) -> list[Pass]:
        return [
            other
            for other in timeline.overlapping(each.first_s, each.last_s)
            if other.station is one.station
            and other.spacecraft is one.spacecraft
            and other.ranging.bands[0] == bands[0]
            and _without(other.ranging, one.rule.ignored)
        ]

    of_one_signal = during(one)
    partners = tuple(other for other in of_one_signal if other.ranging.bands != bands)
    if one.options.calibration.differential_range == "false":
        partners = ()
    same_band = (other for other in of_one_signal if other.ranging.bands == bands)
    simultaneous = {one.name, *(other.name for other in of_one_signal)}
    restarts = {
        other.name: other
        for partner in partners
        for other in during(partner)
        if other.ranging.bands == bands and other.name not in simultaneous
    }
    return replace(
        one,
        partners=partners,
        twins=tuple(other for other in same_band if other.ranging.files[0].unit != unit),
        restarts=tuple(restarts.values()),
    )


def wide_overrides(passes: Sequence[Pass]) -> dict[str, list[Diagnostic]]:
    """Return, by pass, a diagnostic for each value given to several stations or spacecraft.

    Zero is exempt, since it switches a delay off.
    """
    affected = defaultdict(list)
    for each in passes:
        for option in _OWNERS:
            given = getattr(each.options.calibration, option)
            if value := given.get(each.ranging.bands[-1]) if isinstance(given, dict) else given:
                affected[option, each.rule.name_of(option), value].append(each)
    diagnostics = defaultdict(list)
    for (option, name, _), members in affected.items():
        owners = sorted(set(map(_OWNERS[option], members)))
        if len(owners) == 1:
            continue
        for each in members:
            narrower = narrowest(option, each)
            diagnostics[each.name].append(choices.wide_override(name, owners, narrower))
    return diagnostics


def station_entry(ranging_pass: Pass) -> str:
    """Return the dotted key of a pass's station in the options."""
    antenna = ranging_pass.ranging.files[0].station_id[:-1]
    key = antenna if antenna in ranging_pass.options.catalogue.stations else antenna[:2]
    return f"catalogue.stations.{key}"


def narrowest(option: str, ranging_pass: Pass) -> str:
    """Return the line of options that sets a delay only for the passes that share it."""
    for_its_bands = f"{{{ranging_pass.ranging.bands}: {remedies.SUPPLY}}}"
    if option == "z_correction_ns":
        return remedies.line(f"{station_entry(ranging_pass)}.{option}", for_its_bands)
    if option == "transponder_delay_ns":
        key = f"catalogue.spacecraft.{ranging_pass.ranging.files[0].spacecraft_id}.{option}"
        return remedies.line(
            key, f"{{{ranging_pass.options.calibration.transponder}: {for_its_bands}}}"
        )
    return remedies.for_pass(ranging_pass.name, f"calibration.{option}", remedies.SUPPLY)
