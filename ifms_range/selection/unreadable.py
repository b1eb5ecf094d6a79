"""Which pass a file that cannot be read belongs to, going by its name."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from ifms_range import timescale
from ifms_range.errors import InputError
from ifms_range.formats import names
from ifms_range.records.files import Pass
from ifms_range.selection import calibrations

_LONGEST_RECORDING_S = timescale.DAY_S / 2


def is_of_a_sensor(error: InputError) -> bool:
    recorded = names.recorded(error.path or "")
    return recorded is not None and recorded.kind in ("gain", "weather")


def sensors_of(ranging_pass: Pass, errors: Iterable[InputError]) -> list[InputError]:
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
    """By name, the passes that cannot do without an unreadable file: a sequence file, or a
    calibration no older than the one that the pass has."""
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
            calibrations.NEAR_S if each.calibration else calibrations.REACH_S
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
