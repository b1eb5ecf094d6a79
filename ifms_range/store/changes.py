"""Compare a product's manifest with the inputs and options that its pass would use today.

The comparison gives the reasons to process the pass again. It also finds a loss: an input that is
unreadable, or gone without an equal replacement. That usually means a failed download or an
unmounted disk, so the existing product is kept.

Files are chosen for the time window in the manifest, which needs no SPICE. Light times are solved
only for new Earth orientation, or if an orbit of equal priority has come or gone.
"""

import hashlib
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np

from ifms_range import timescale
from ifms_range.diagnostics import GOOD
from ifms_range.errors import InputError
from ifms_range.files import sha256
from ifms_range.formats import level1a, names, text
from ifms_range.formats.daily import FORMATS
from ifms_range.inputs import calibrations, daily_files, ionosphere, plan, station_files
from ifms_range.inputs.choices import (
    ALTERNATIVE_ORBITS,
    LOWER_PRIORITY_ORBIT,
    Choices,
)
from ifms_range.inputs.inventory import Inventory
from ifms_range.inputs.plan import PassInputs, choose_files, choose_kernels, plan_pass, route_of
from ifms_range.inputs.recordings import FileSeries, IfmsFile, Pass, Timeline
from ifms_range.options import rules
from ifms_range.spice import prediction
from ifms_range.spice.index import KERNEL_LEFT_OUT
from ifms_range.spice.ranking import Lineage, kind_is_lower_priority
from ifms_range.stages import read_input
from ifms_range.store.manifest import InputFile, PassRecord

_LIGHT_TIME_TOLERANCE_S = 0.1e-9
_DAILY_ROLES = ("ionosphere", "rinex_met", "gps_orbits", "scintillation")
_TIME_MARGIN_S = 120.0  # a name gives only the minute, and a corrected delivery may lack some rows


@dataclass(frozen=True, slots=True)
class Changes:
    """The differences between a product's manifest and today's inputs and options."""

    reasons: tuple[str, ...] = ()  # why the pass is due; none if it is up to date
    loss: str | None = None  # why redoing it now would give a worse product than the one it has


class EarthOrientationCheck:
    """Tests whether a new Earth orientation kernel changes the light times of a pass.

    NAIF rewrites earth_latest_high_prec.bpc twice a week, and nearly all of it stays the same. The
    old file is gone by then, so the manifest keeps a few light times to compare with.
    """

    def __init__(self, unmoved: dict[str, str]) -> None:
        """Take the file cache's table of unaffected passes, which `moves` adds to."""
        self._unmoved = unmoved

    def moves(
        self, inputs: PassInputs, inventory: Inventory, record: PassRecord, checksums: Iterable[str]
    ) -> bool:
        """Return whether the light times change. `checksums` are those of today's inputs."""
        if not (logged := record.light_times):
            return True
        name = inputs.ranging_pass.name
        key = hashlib.sha256(repr((logged, sorted(checksums))).encode()).hexdigest()[:32]
        if key != self._unmoved.get(name):
            time_s, before_s = np.array(logged).T
            with inventory.spice():
                route = route_of(inputs.ranging_pass, inventory)
                now_s = prediction.light_times_s(route, time_s, inputs.kernels)
            if not (np.abs(now_s - before_s) <= _LIGHT_TIME_TOLERANCE_S).all():
                return True
            self._unmoved[name] = key
        return False


def since(
    record: PassRecord, ranging_pass: Pass, inventory: Inventory, earth: EarthOrientationCheck
) -> Changes:
    """Return why a pass is due, and what its product would lose if it were processed now."""
    now = rules.given(ranging_pass.settings, inventory.options)
    changed = rules.changed(record.settings, now)
    reasons = [f"options changed: {', '.join(changed)}"] if changed else []
    try:
        kernels = choose_kernels(ranging_pass, inventory, record.bodies)
        inputs = choose_files(ranging_pass, inventory, kernels, record.signal_window)
        consulted = _consulted_now(record, inputs, inventory)
        found = _file_changes(record, inputs, consulted, inventory, earth)
        if not found.reasons:
            found = _choice_changes(record, inputs, consulted, inventory)
    except InputError as error:
        found = Changes((f"input unreadable: {error.path}",))
    reasons += found.reasons
    if not reasons and _calibration_renamed(record, ranging_pass):
        reasons.append("its calibration table has another name now")
    return Changes(tuple(reasons), found.loss)


def _file_changes(
    record: PassRecord,
    inputs: PassInputs,
    consulted: list[FileSeries],
    inventory: Inventory,
    earth: EarthOrientationCheck,
) -> Changes:
    """Compare the files by content, so that moving or touching one changes nothing."""
    sha256 = inventory.checksums.of
    logged = {each.sha256 for each in record.inputs_of(plan.TEC_MODEL)}
    for_tec = ionosphere.depended_on(
        inputs.ionosphere, record.tec_model_days, lambda path: sha256(path) in logged
    )
    listed = inputs.listed(consulted, for_tec)
    before, now = record.inputs, [InputFile(sha256(path), role, path) for role, path in listed]
    new, gone = _missing_from(before, now), _missing_from(now, before)
    is_earth_alone = new and all(each.name.lower().endswith(".bpc") for each in (*new, *gone))
    if is_earth_alone and not earth.moves(inputs, inventory, record, (each.sha256 for each in now)):
        return Changes()

    new_names, gone_names = {each.name for each in new}, {each.name for each in gone}
    dropped = [each for each in gone if each.name not in new_names]
    reasons = [
        f"{'changed' if each.name in gone_names else 'new'} {_kind(each)}: {each.name}"
        for each in new
    ]
    reasons += [f"{_kind(each)} no longer used: {each.name}" for each in dropped]
    loss = _loss_from_unreadable(gone, new, record)
    return Changes(
        tuple(reasons), loss or _loss_from_dropped(dropped, new, record, inputs, inventory)
    )


def _consulted_now(
    record: PassRecord, inputs: PassInputs, inventory: Inventory
) -> list[FileSeries]:
    """Return the ionosphere files that would be read, judged from how many the record needed."""
    sha256, files = inventory.checksums.of, inputs.ionosphere
    logged = {each.sha256 for each in record.inputs_of("ionosphere")}
    return ionosphere.depended_on(files, record.ionosphere_days, lambda p: sha256(p) in logged)


def _missing_from(files: list[InputFile], others: list[InputFile]) -> list[InputFile]:
    """Return those of `others` whose content is not among `files` in the same role."""
    held = {(each.role, each.sha256) for each in files}
    lacking = {(each.role, each.sha256): each for each in others}
    return [each for key, each in lacking.items() if key not in held]


def _choice_changes(
    record: PassRecord, inputs: PassInputs, consulted: list[FileSeries], inventory: Inventory
) -> Changes:
    """Compare what else a verdict depends on: unused files, and options for other passes."""
    before = record.choices
    if _kernels_reordered(record, inputs, inventory):
        return Changes(("the kernels are in another order",))
    if before is None:
        return Changes()
    reasons, loss = [], None
    if _alternatives_changed(before, inputs, inventory):
        reasons.append("an orbit file that disagrees with the one used was added or removed")

    had = {d.name for d in before.diagnostics if d.severity > GOOD and d.name != ALTERNATIVE_ORBITS}
    diagnostics = {d.name: d for d in inputs.diagnostics if d.severity > GOOD}
    ties = ionosphere.ties(inputs.ionosphere, consulted, record.product)
    has = {*diagnostics, *(tie.name for tie in ties)}
    if inputs.lower_priority_orbits:
        has.add(LOWER_PRIORITY_ORBIT)
    reasons += [f"a warning no longer applies: {name}" for name in sorted(had - has)]
    reasons += [f"a new warning applies: {name}" for name in sorted(has - had)]
    if KERNEL_LEFT_OUT in has - had:
        loss = f"a kernel that it may need cannot be used. {diagnostics[KERNEL_LEFT_OUT].warning}"

    if before.blocked_bands is not None and before.blocked_bands != inputs.blocked_bands:
        reasons.append("a file of the other band or unit has become readable or unreadable")
        for band in set(inputs.blocked_bands) - set(before.blocked_bands):
            loss = f"its other band or unit, {band}, cannot be read now"

    unreadable = inputs.ionosphere.unreadable
    for day, is_covered in record.ionosphere_days.items():
        if not is_covered:
            reasons += [f"input unreadable: {error.path}" for error in unreadable.get(day, ())]
    return Changes(tuple(reasons), loss)


def _kernels_reordered(record: PassRecord, inputs: PassInputs, inventory: Inventory) -> bool:
    """Return whether the load order has changed among text kernels or overlapping binary ones."""
    position = {each.sha256: i for i, each in enumerate(record.inputs_of("kernel"))}
    used, sha256 = inputs.binary_kernels, inventory.checksums.of
    pairs = list(pairwise(inputs.text_kernels))
    pairs += [(c.loser, c.winner) for c in inputs.contests if c.loser in used and c.winner in used]
    # New Earth orientation that moves nothing is not in the log.
    return any(
        position.get(sha256(one), -1) > position.get(sha256(other), math.inf)
        for one, other in pairs
    )


def _alternatives_changed(before: Choices, inputs: PassInputs, inventory: Inventory) -> bool:
    """Return whether the set of equal-priority orbits that disagree with the chosen one changed."""
    if inputs.tied_sha256 == before.tied_sha256:
        return False
    if not (before.disagreeing or inputs.tied):
        return False
    return plan.names(plan_pass(inputs.ranging_pass, inventory).disagreeing) != before.disagreeing


def _calibration_renamed(record: PassRecord, ranging_pass: Pass) -> bool:
    """Return whether the count that ends the calibration's name has changed.

    That happens when another run of the same minute comes or goes.
    """
    run = ranging_pass.calibration
    return run is not None and run.count != record.calibration_count


def _kind(file: InputFile) -> str:
    return f"{file.role.replace('_', ' ')} file"


def _loss_from_unreadable(
    gone: list[InputFile], new: list[InputFile], record: PassRecord
) -> str | None:
    """Return a message if a needed input is unreadable now. A changed file is in both lists."""
    needed = [each for each in gone if each.role != "other_band"]  # that band may be skipped now
    if _times_with_two_bands(record):
        needed += [each for each in new if each.role == "other_band"]
    for each in needed:
        if error := _read_error(each):
            return f"its input {each.name} cannot be read now: {error}"
    return None


def _loss_from_dropped(
    dropped: list[InputFile],
    new: list[InputFile],
    record: PassRecord,
    inputs: PassInputs,
    inventory: Inventory,
) -> str | None:
    """Return a message if an input is no longer used and has no equal replacement."""
    new_roles = {each.role for each in new}
    for each in (each for each in dropped if each.role not in plan.TEC_ROLES):  # no range needs it
        if each.role == "kernel" and inventory.kernel_problems:
            return f"its kernel {each.name} is not in use, and the kernels have a fault"
        if error := inventory.problems_by_name.get(each.name):
            return f"its input {each.name} cannot be read now: {error}"
        if os.path.exists(each.path) or inventory.holds(each.name):
            continue
        is_replaced = each.role in new_roles or (
            each.role == "forecast" and "ionosphere" in new_roles
        )
        if each.role == "kernel":
            is_replaced &= not any(
                _is_lower_priority(file, each, record, inventory) for file in new
            )
        if not (is_replaced and _is_fully_replaced(each.role, record, inputs)):
            return (
                f"its input {each.name} is gone; restore it, or delete the log to process the pass"
                " without it"
            )
    return None


def _is_fully_replaced(role: str, record: PassRecord, inputs: PassInputs) -> bool:
    """Return whether today's files of a role cover all that the manifest's files covered.

    One late or corrected file must not replace several that have been moved to tape.
    """
    now, times = inputs.ranging_pass, [*record.span, *record.points["utc"]]
    match role:
        case "ranging" if now.name == record.product:  # under another name, the product is kept
            return _cover(now.ranging.files, times)
        case "other_band":
            calibrated = (each for each in now.partners if not each.lacking_delays)
            files = (file for each in calibrated for file in each.ranging.files)
            return _cover(files, _times_with_two_bands(record))
        case "gain":
            return _cover(now.gain, times)
        case "weather":
            return _cover(inputs.weather.own, times)
        case "calibration":
            return _has_equivalent_calibration(record, now)
        case "ionosphere":
            return _has_equivalent_ionosphere(record, inputs)
    return True


def _is_lower_priority(
    new: InputFile, gone: InputFile, record: PassRecord, inventory: Inventory
) -> bool:
    """Return whether a kernel is known to rank below one that has vanished.

    Either their names say so, or the manifest records that the vanished one outranked it.
    """
    if new.role != "kernel" or any(each.name == new.name for each in record.inputs):
        return False
    families = inventory.catalogue.orbits
    own, other = Lineage.of(new.path, families), Lineage.of(gone.path, families)
    if kind_is_lower_priority(own, other) or (
        own.title == other.title and own.version < other.version
    ):
        return True
    return new.name in record.outranked.get(gone.name, ())


def _has_equivalent_ionosphere(record: PassRecord, inputs: PassInputs) -> bool:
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


def _cover(files: Iterable[IfmsFile], times: list[str]) -> bool:
    """Return whether the files cover all these UTC times."""
    timeline, times_s = Timeline(files), timescale.parse(times).tolist()
    return all(
        timeline.overlapping(each - _TIME_MARGIN_S, each + _TIME_MARGIN_S) for each in times_s
    )


def _times_with_two_bands(record: PassRecord) -> list[str]:
    """Return the times of the normal points that have a dual-frequency plasma correction."""
    has_both = (source == "differential" for source in record.points["source"])
    return list(compress(record.points["utc"], has_both))


def _has_equivalent_calibration(record: PassRecord, now: Pass) -> bool:
    """Return whether today's calibration is the same run, or a complete one that is as near."""
    table = next((each for each in record.products if each.is_shared), None)
    before = names.recorded(table.name) if table else None
    if not (before and now.calibration):
        return True
    old_s, new_s = before.time_s, now.calibration.files[0].reference_s
    if abs(new_s - old_s) < _TIME_MARGIN_S:
        return True
    is_as_near = abs(new_s - now.first_s) <= abs(old_s - now.first_s)
    return is_as_near and not calibrations.falls_short(now.calibration, now.ranging)


def _read_error(file: InputFile) -> InputError | None:
    """Return why an optional input cannot be read. Without it the product would be worse."""
    if not os.path.exists(file.path):
        return None
    try:
        if file.role in _DAILY_ROLES and (daily := daily_files.identify(file.path)):
            if sha256(file.path) == file.sha256:  # any damage was there when the product was made
                return None
            FORMATS[daily.kind].read(text.read(daily.path))
        if file.role in ("gain", "weather") and (sensor := station_files.describe(file.path)):
            read_input.read_one(sensor)
        if file.role == "other_band":
            level1a.read(text.read(file.path), strict=False)
    except InputError as error:
        return error
    return None
