"""Compare what a pass would be made from today with the record of its product.

The files are chosen for the time window that the record has stored, which needs no SPICE. Light
times are solved only for new Earth orientation, or if an equally ranked orbit has come or gone.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

from ifms_range.diagnostics import GOOD
from ifms_range.errors import InputError
from ifms_range.options import rules
from ifms_range.products import losses
from ifms_range.products.earth import EarthChanges
from ifms_range.products.record import InputFile, PassRecord
from ifms_range.records.files import FileSeries, Pass
from ifms_range.selection import ionosphere, rival_orbits
from ifms_range.selection.choices import KERNEL_LEFT_OUT, LESSER_ORBIT, RIVAL_ORBITS, Choices
from ifms_range.selection.inventory import Inventory
from ifms_range.selection.pass_inputs import PassInputs, choose_files, choose_kernels
from ifms_range.selection.plan import plan_pass


@dataclass(frozen=True, slots=True)
class Changes:
    reasons: tuple[str, ...] = ()  # why the pass is due; none if it is up to date
    loss: str | None = None  # why redoing it now would give a worse product than the one it has


def since(
    record: PassRecord, ranging_pass: Pass, inventory: Inventory, earth: EarthChanges
) -> Changes:
    """Return why a pass is due, and why it should wait all the same."""
    now = rules.given(ranging_pass.settings, inventory.options)
    changed = rules.changed(record.settings, now)
    reasons = [f"options changed: {', '.join(changed)}"] if changed else []
    try:
        kernels = choose_kernels(ranging_pass, inventory, record.bodies)
        inputs = choose_files(ranging_pass, inventory, kernels, record.signal_reach)
        consulted = _consulted_now(record, inputs, inventory)
        found = _of_the_files(record, inputs, consulted, inventory, earth)
        if not found.reasons:
            found = _of_the_choices(record, inputs, consulted, inventory)
    except InputError as error:
        found = Changes((f"input unreadable: {error.path}",))
    reasons += found.reasons
    if not reasons and _calibration_renamed(record, ranging_pass):
        reasons.append("its calibration table has another name now")
    return Changes(tuple(reasons), found.loss)


def _of_the_files(
    record: PassRecord,
    inputs: PassInputs,
    consulted: list[FileSeries],
    inventory: Inventory,
    earth: EarthChanges,
) -> Changes:
    """Compare the files by content, so that moving or touching one changes nothing."""
    sha256 = inventory.checksums.of
    listed = [InputFile(sha256(path), role, path) for role, path in inputs.listed(consulted)]
    before, now = record.inputs, listed
    new, gone = _lacking_in(before, now), _lacking_in(now, before)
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
    loss = losses.of_broken_files(gone, new, record)
    return Changes(
        tuple(reasons), loss or losses.of_dropped_files(dropped, new, record, inputs, inventory)
    )


def _consulted_now(
    record: PassRecord, inputs: PassInputs, inventory: Inventory
) -> list[FileSeries]:
    """Return the ionosphere files that would be read, judged from how many the record needed."""
    sha256, files = inventory.checksums.of, inputs.ionosphere
    logged = {each.sha256 for each in record.inputs_of("ionosphere")}
    return ionosphere.depended_on(files, record.ionosphere_days, lambda p: sha256(p) in logged)


def _lacking_in(files: list[InputFile], others: list[InputFile]) -> list[InputFile]:
    """Those of `others` whose content `files` do not have in that role."""
    held = {(each.role, each.sha256) for each in files}
    lacking = {(each.role, each.sha256): each for each in others}
    return [each for key, each in lacking.items() if key not in held]


def _of_the_choices(
    record: PassRecord, inputs: PassInputs, consulted: list[FileSeries], inventory: Inventory
) -> Changes:
    """A verdict also depends on files that did not serve, and on entries for other passes."""
    before = record.choices
    if _kernels_reordered(record, inputs, inventory):
        return Changes(("the kernels are in another order",))
    if before is None:
        return Changes()
    reasons, loss = [], None
    if _rivals_changed(before, inputs, inventory):
        reasons.append("an orbit that disagrees has come or gone")

    had = {d.name for d in before.doubts if d.severity > GOOD and d.name != RIVAL_ORBITS}
    doubts = {d.name: d for d in inputs.diagnostics if d.severity > GOOD}
    ties = ionosphere.ties(inputs.ionosphere, consulted, record.product)
    has = {*doubts, *(tie.name for tie in ties)}
    if inputs.lesser_orbits:
        has.add(LESSER_ORBIT)
    reasons += [f"a doubt has gone: {topic}" for topic in sorted(had - has)]
    reasons += [f"a doubt has come: {topic}" for topic in sorted(has - had)]
    if KERNEL_LEFT_OUT in has - had:
        loss = f"a kernel that might serve it cannot be used. {doubts[KERNEL_LEFT_OUT].warning}"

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
    """Order matters among text kernels, and between binary ones that hold one body at one time."""
    place = {each.sha256: i for i, each in enumerate(record.inputs_of("kernel"))}
    used, sha256 = inputs.binary_kernels, inventory.checksums.of
    pairs = list(pairwise(inputs.text_kernels))
    pairs += [(c.loser, c.winner) for c in inputs.contests if c.loser in used and c.winner in used]
    # New Earth orientation that moves nothing is not in the log.
    return any(
        place.get(sha256(one), -1) > place.get(sha256(other), math.inf) for one, other in pairs
    )


def _rivals_changed(before: Choices, inputs: PassInputs, inventory: Inventory) -> bool:
    """The choice stands, but the doubt about it may not. Orbits are compared only if need be."""
    if inputs.tied_sha256 == before.tied_sha256:
        return False
    if not (before.disagreeing or inputs.tied):
        return False
    return rival_orbits.names(plan_pass(inputs.origin, inventory).disagreeing) != before.disagreeing


def _calibration_renamed(record: PassRecord, ranging_pass: Pass) -> bool:
    """Another run of the same minute has come or gone, and the old name may now be its."""
    run = ranging_pass.calibration
    return run is not None and run.count != record.calibration_count


def _kind(file: InputFile) -> str:
    return f"{file.role.replace('_', ' ')} file"
