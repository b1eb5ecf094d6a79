"""What has changed since a pass was made: the reasons to make it again, and not to yet."""

import math
from dataclasses import dataclass
from itertools import pairwise

from ifms_range import previews
from ifms_range.diagnostics import GOOD
from ifms_range.ephemeris.coverage import Reach
from ifms_range.errors import InputError
from ifms_range.options import rules
from ifms_range.products import earlier_logs, losses
from ifms_range.products.earth import EarthChanges
from ifms_range.products.record import InputFile, PassRecord
from ifms_range.records.files import FileSeries, Pass
from ifms_range.selection import ionosphere, rival_orbits
from ifms_range.selection.choices import KERNEL_LEFT_OUT, LESSER_ORBIT, RIVAL_ORBITS, Choices
from ifms_range.selection.inventory import Inventory
from ifms_range.selection.pass_inputs import PassInputs


@dataclass(frozen=True, slots=True)
class Changes:
    reasons: tuple[str, ...] = ()  # why the pass is due; none if it is up to date
    loss: str | None = None  # why redoing it now would give a worse product than the one it has


def since(
    record: PassRecord, ranging_pass: Pass, inventory: Inventory, earth: EarthChanges
) -> Changes:
    """Between a record and what the pass would be made from now."""
    now = rules.given(ranging_pass.settings, inventory.options)
    changed = rules.changed(record.settings, now)
    reasons = [f"options changed: {', '.join(changed)}"] if changed else []
    inputs = PassInputs(ranging_pass, inventory, record.bodies)
    try:
        found = _of_the_files(record, inputs, earth)
        if not found.reasons:
            found = _of_the_choices(record, inputs)
    except InputError as error:
        found = Changes((f"input unreadable: {error.path}",))
    reasons += found.reasons
    if not reasons and _calibration_renamed(record, ranging_pass):
        reasons.append("its calibration table has another name now")
    return Changes(tuple(reasons), found.loss)


def _of_the_files(record: PassRecord, inputs: PassInputs, earth: EarthChanges) -> Changes:
    """By content, so moving or touching a file changes nothing."""
    inventory = inputs.inventory
    before, now = earlier_logs.comparable_inputs(
        record, _listed_now(record, inputs), inventory.holds, inventory.calibration_names
    )
    new, gone = _lacking_in(before, now), _lacking_in(now, before)
    is_earth_alone = new and all(each.name.lower().endswith(".bpc") for each in (*new, *gone))
    if is_earth_alone and not earth.moves(inputs, record, (each.sha256 for each in now)):
        return Changes()

    new_names, gone_names = {each.name for each in new}, {each.name for each in gone}
    dropped = [each for each in gone if each.name not in new_names]
    reasons = [
        f"{'changed' if each.name in gone_names else 'new'} {_kind(each)}: {each.name}"
        for each in new
    ]
    reasons += [f"{_kind(each)} no longer used: {each.name}" for each in dropped]
    loss = losses.of_broken_files(gone, new, record)
    return Changes(tuple(reasons), loss or losses.of_dropped_files(dropped, new, record, inputs))


def _listed_now(record: PassRecord, inputs: PassInputs) -> list[InputFile]:
    """What a new log would list, judged from how far the old one's pass reached."""
    sha256, reach = inputs.inventory.checksums.of, record.signal_reach
    listed = inputs.listed(reach, _consulted_now(record, inputs))
    return [InputFile(sha256(path), role, path) for role, path in listed]


def _consulted_now(record: PassRecord, inputs: PassInputs) -> list[FileSeries]:
    sha256, files = inputs.inventory.checksums.of, inputs.ionosphere(record.signal_reach)
    logged = {each.sha256 for each in record.inputs_of("ionosphere")}
    return ionosphere.depended_on(files, record.ionosphere_days, lambda p: sha256(p) in logged)


def _lacking_in(files: list[InputFile], others: list[InputFile]) -> list[InputFile]:
    """Those of `others` whose content `files` do not have in that role."""
    held = {(each.role, each.sha256) for each in files}
    lacking = {(each.role, each.sha256): each for each in others}
    return [each for key, each in lacking.items() if key not in held]


def _of_the_choices(record: PassRecord, inputs: PassInputs) -> Changes:
    """A verdict also depends on files that did not serve, and on entries for other passes."""
    before, reach = record.choices, record.signal_reach
    if _kernels_reordered(record, inputs):
        return Changes(("the kernels are in another order",))
    if before is None:
        return Changes()
    reasons, loss = [], None
    if _rivals_changed(before, inputs, reach):
        reasons.append("an orbit that disagrees has come or gone")

    had = {d.name for d in before.doubts if d.severity > GOOD and d.name != RIVAL_ORBITS}
    doubts = {d.name: d for d in inputs.doubts_beyond_its_files(reach) if d.severity > GOOD}
    ties = ionosphere.ties(inputs.ionosphere(reach), _consulted_now(record, inputs), record.product)
    has = {*doubts, *(tie.name for tie in ties)}
    if inputs.lesser_orbits(reach) and earlier_logs.knows_lesser_orbits(record):
        has.add(LESSER_ORBIT)
    reasons += [f"a doubt has gone: {topic}" for topic in sorted(had - has)]
    reasons += [f"a doubt has come: {topic}" for topic in sorted(has - had)]
    if KERNEL_LEFT_OUT in has - had:
        loss = f"a kernel that might serve it cannot be used. {doubts[KERNEL_LEFT_OUT].warning}"

    if before.blocked_bands is not None and before.blocked_bands != inputs.blocked_bands:
        reasons.append("a file of the other band or unit has become readable or unreadable")
        for band in set(inputs.blocked_bands) - set(before.blocked_bands):
            loss = f"its other band or unit, {band}, cannot be read now"

    unreadable = inputs.ionosphere(reach).unreadable
    for day, is_covered in record.ionosphere_days.items():
        if not is_covered:
            reasons += [f"input unreadable: {error.path}" for error in unreadable.get(day, ())]
    return Changes(tuple(reasons), loss)


def _kernels_reordered(record: PassRecord, inputs: PassInputs) -> bool:
    """Order matters among text kernels, and between binary ones that hold one body at one time."""
    place = {each.sha256: i for i, each in enumerate(record.inputs_of("kernel"))}
    choice, reach = inputs.kernel_choice, record.signal_reach
    pairs = list(pairwise(inputs.inventory.kernels.texts))
    if len(serving := choice.serving(reach)) > 1:
        contests = (c for c in choice.contests(reach) if c.loser in serving and c.winner in serving)
        pairs += [(contest.loser, contest.winner) for contest in contests]
    sha256 = inputs.inventory.checksums.of
    # New Earth orientation that moves nothing is not in the log.
    return any(
        place.get(sha256(one), -1) > place.get(sha256(other), math.inf) for one, other in pairs
    )


def _rivals_changed(before: Choices, inputs: PassInputs, reach: Reach) -> bool:
    """The choice stands, but the doubt about it may not. Orbits are compared only if need be."""
    if inputs.tied_sha256(reach) == before.tied_sha256:
        return False
    if not (before.disagreeing or inputs.tied_orbits(reach)):
        return False
    return rival_orbits.names(previews.disagreements(inputs, reach)) != before.disagreeing


def _calibration_renamed(record: PassRecord, ranging_pass: Pass) -> bool:
    """Another run of the same minute has come or gone, and the old name may now be its."""
    run = ranging_pass.calibration
    return run is not None and run.count != record.calibration_count


def _kind(file: InputFile) -> str:
    return f"{file.role.replace('_', ' ')} file"
