"""Whether a pass would be the worse for being redone without an input that it once had.

An input that is broken, or has vanished with nothing in its place, is more likely a download, a
purge or a share that is not mounted than a wish for a product without it.
"""

import os
from collections.abc import Iterable
from itertools import compress

from ifms_range import timescale
from ifms_range.errors import InputError
from ifms_range.formats import level1a, names, text
from ifms_range.formats.daily import FORMATS
from ifms_range.products.record import InputFile, PassRecord
from ifms_range.records.files import IfmsFile, Pass
from ifms_range.selection import calibrations, daily_files, ifms_files, ionosphere
from ifms_range.selection.inventory import Inventory
from ifms_range.selection.kernel_ranking import Lineage, kind_is_lesser
from ifms_range.selection.pass_inputs import PassInputs
from ifms_range.selection.timeline import Timeline
from ifms_range.stages import sensors

_DAILY_ROLES = ("ionosphere", "rinex_met", "gps_orbits", "scintillation")
_SLACK_S = 120.0  # a name gives only the minute, and a corrected delivery may lack some rows


def of_broken_files(gone: list[InputFile], new: list[InputFile], record: PassRecord) -> str | None:
    """`gone` and `new` go by content, so a file that has changed is in both."""
    needed = [each for each in gone if each.role != "other_band"]  # that band may be skipped now
    if _times_with_two_bands(record):
        needed += [each for each in new if each.role == "other_band"]
    broken = next(filter(_is_broken, needed), None)
    return f"its input {broken.name} cannot be read now" if broken else None


def of_dropped_files(
    dropped: list[InputFile],
    new: list[InputFile],
    record: PassRecord,
    inputs: PassInputs,
    inventory: Inventory,
) -> str | None:
    renewed = {each.role for each in new}
    for each in dropped:
        if each.role == "kernel" and inventory.kernel_problems:
            return f"its kernel {each.name} is not in use, and the kernels have a fault"
        if each.name in inventory.problems_by_name:
            return f"its input {each.name} cannot be read now"
        if os.path.exists(each.path) or inventory.holds(each.name):
            continue
        is_renewed = each.role in renewed or (each.role == "forecast" and "ionosphere" in renewed)
        if each.role == "kernel":
            is_renewed &= not any(_is_lower_priority(file, each, record, inventory) for file in new)
        if not (is_renewed and _serve_as_well(each.role, record, inputs)):
            return f"its input {each.name} is gone; restore it, or delete the log to do without"
    return None


def _serve_as_well(role: str, record: PassRecord, inputs: PassInputs) -> bool:
    """Whether today's files of a role do all that the record's did. A late or a corrected file
    must not stand for others that have gone to tape."""
    now, times = inputs.origin, [*record.span, *record.points["utc"]]
    match role:
        case "ranging" if now.name == record.product:  # under another name, the product is kept
            return _reach(now.ranging.files, times)
        case "other_band":
            calibrated = (each for each in now.partners if not each.lacking_delays)
            files = (file for each in calibrated for file in each.ranging.files)
            return _reach(files, _times_with_two_bands(record))
        case "gain":
            return _reach(now.gain, times)
        case "weather":
            return _reach(inputs.weather.own, times)
        case "calibration":
            return _has_as_good_a_run(record, now)
        case "ionosphere":
            return _has_as_good_an_ionosphere(record, inputs)
    return True


def _is_lower_priority(
    new: InputFile, gone: InputFile, record: PassRecord, inventory: Inventory
) -> bool:
    """Return whether a kernel is known to rank below one that has vanished.

    Either their names say so, or it was passed over before, and for more than a guess.
    """
    if new.role != "kernel" or any(each.name == new.name for each in record.inputs):
        return False
    families = inventory.catalogue.orbits
    own, other = Lineage.of(new.path, families), Lineage.of(gone.path, families)
    if kind_is_lesser(own, other) or (own.title == other.title and own.version < other.version):
        return True
    losers = (
        line.partition("passed over:")[2] for line in record.choice_lines if gone.name in line
    )
    return new.name not in record.tied and any(f" {new.name} (" in each for each in losers)


def _has_as_good_an_ionosphere(record: PassRecord, inputs: PassInputs) -> bool:
    """Return whether each day that was covered has a file of at least the priority that it had."""
    offered = inputs.ionosphere.series
    for day in (day for day, was_covered in record.ionosphere_days.items() if was_covered):
        series = [each for each in offered if each.day == day]
        if before := record.ionosphere_products.get(str(timescale.date_of(day))):
            measured = (each for each in series if each.source != "forecast")
            series = [s for s in measured if not ionosphere.is_lower_priority(s.files[0], *before)]
        if not series:
            return False
    return True


def _reach(files: Iterable[IfmsFile], times: list[str]) -> bool:
    timeline, times_s = Timeline(files), timescale.parse(times).tolist()
    return all(timeline.overlapping(each - _SLACK_S, each + _SLACK_S) for each in times_s)


def _times_with_two_bands(record: PassRecord) -> list[str]:
    has_both = (source == "differential" for source in record.points["source"])
    return list(compress(record.points["utc"], has_both))


def _has_as_good_a_run(record: PassRecord, now: Pass) -> bool:
    """The same run again; or a full one that is no further off. Its table's name has its time."""
    table = next((each for each in record.products if each.is_shared), None)
    before = names.recorded(table.name) if table else None
    if not (before and now.calibration):
        return True
    old_s, new_s = before.time_s, now.calibration.files[0].reference_s
    if abs(new_s - old_s) < _SLACK_S:
        return True
    is_as_near = abs(new_s - now.first_s) <= abs(old_s - now.first_s)
    return is_as_near and not calibrations.falls_short(now.calibration, now.ranging)


def _is_broken(file: InputFile) -> bool:
    """A pass can do without these files, and so would be redone the worse for it."""
    if not os.path.exists(file.path):
        return False
    try:
        if file.role in _DAILY_ROLES and (daily := daily_files.identify(file.path)):
            FORMATS[daily.kind].read(text.read(daily.path))
        if file.role in ("gain", "weather") and (sensor := ifms_files.describe(file.path)):
            sensors.read_one(sensor)
        if file.role == "other_band":
            level1a.read(text.read(file.path), strict=False)
    except InputError:
        return True
    return False
