"""A pass's log as the record of what was done, and from it the reasons to do the pass again."""

import math
import os
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import Any

from ifms_range import previews, timescale
from ifms_range.errors import InputError
from ifms_range.formats import log, text
from ifms_range.formats.log import Listed
from ifms_range.options import rules
from ifms_range.options.models import Options
from ifms_range.products import layout
from ifms_range.products.earth import EarthChanges
from ifms_range.quality.choices import Choices
from ifms_range.records.files import Pass
from ifms_range.records.prediction import Reach
from ifms_range.selection import daily_files, ifms_files, ionosphere, rival_orbits
from ifms_range.selection.inventory import Inventory
from ifms_range.selection.pass_inputs import PassInputs
from ifms_range.stages.read_input import sensors

_DAILY_ROLES = ("ionosphere", "rinex_met", "gps_orbits", "scintillation")
_Input = tuple[str, str]  # a role and a checksum


@dataclass(frozen=True)
class Provenance:
    settings: dict[str, Any]
    inputs: list[Listed]
    products: list[Listed]
    record: dict[str, Any]
    reach: Reach
    ionosphere_days: dict[int, bool]  # those that needed a model, and whether it covered them
    choices: Choices | None  # None in a log of release 0.1.0


def log_path(ranging_pass: Pass, options: Options) -> str:
    return os.path.join(
        options.output.directory, layout.log_path(ranging_pass, options.output.layout)
    )


def read(path: str) -> Provenance | None:
    """None unless the file is a whole log of ours."""
    try:
        content = log.read(text.read(path))
        record = content.values(log.RECORD)
        start_s, end_s = map(int, timescale.parse(list(record["reach"])))
        return Provenance(
            content.values(log.OPTIONS),
            content.listed(log.INPUT_SUMS),
            content.listed(log.PRODUCT_SUMS),
            record,
            Reach(start_s, end_s, tuple(map(int, record["bodies"]))),
            _ionosphere_days(record, timescale.days_between(start_s, end_s)),
            Choices.of(content),
        )
    except (InputError, LookupError, TypeError, ValueError, AttributeError):
        return None


def _ionosphere_days(record: dict[str, Any], reached: range) -> dict[int, bool]:
    if (covered := record.get("ionosphere_covered")) is None:  # release 0.1.0
        return dict.fromkeys(reached if record["ionosphere_tried"] else (), True)
    return {timescale.day_of(date.fromisoformat(day)): bool(covered[day]) for day in covered}


@dataclass(frozen=True)
class Changes:
    reasons: list[str]  # why the pass is due; none if it is up to date
    loss: str | None = None  # why redoing it now would give a worse product than the one it has


def compare(
    ranging_pass: Pass, provenance: Provenance | None, inventory: Inventory, earth: EarthChanges
) -> Changes:
    options = inventory.options
    if provenance is None:
        exists = os.path.exists(log_path(ranging_pass, options))
        return Changes(["its log is not one that can be read" if exists else "new"])

    changed = rules.changed(provenance.settings, ranging_pass.settings)
    reasons = [f"options changed: {', '.join(changed)}"] if changed else []
    try:
        of_inputs = _compare_inputs(
            PassInputs(ranging_pass, inventory, provenance.reach.bodies), provenance, earth
        )
    except InputError as error:
        of_inputs = Changes([f"input unreadable: {error.path}"])
    reasons += of_inputs.reasons
    for product in provenance.products:
        path = os.path.join(options.output.directory, product.path)
        if not os.path.isfile(path):
            reasons.append(f"product missing: {os.path.basename(path)}")
        elif str(os.path.getsize(path)) != product.detail:
            reasons.append(f"product altered: {os.path.basename(path)}")
    return Changes(reasons, of_inputs.loss)


def _compare_inputs(inputs: PassInputs, provenance: Provenance, earth: EarthChanges) -> Changes:
    """By content, so moving or touching a file changes nothing."""
    inventory = inputs.inventory
    logged = {each.sha256 for each in provenance.inputs if each.detail == "ionosphere"}
    consulted = ionosphere.depended_on(
        inputs.ionosphere(provenance.reach),
        provenance.ionosphere_days,
        lambda path: inventory.checksums.of(path) in logged,
    )
    listed = inputs.listed(provenance.reach, consulted)
    now = {(role, inventory.checksums.of(path)): os.path.basename(path) for role, path in listed}
    before = {(each.detail, each.sha256): each for each in provenance.inputs}
    if provenance.choices is None:
        now, before = _comparable(now, before, inputs)
    differing = [
        *(now[key] for key in now.keys() - before),
        *(before[key].path for key in before.keys() - now),
    ]
    only_earth = now.keys() - before and all(name.lower().endswith(".bpc") for name in differing)
    if only_earth and not earth.moves(inputs, provenance.record, (sha256 for _, sha256 in now)):
        now = {key: os.path.basename(each.path) for key, each in before.items()}
    gone = {os.path.basename(each.path): each for key, each in before.items() if key not in now}
    reasons, renewed, broken = [], set(), [name for name, each in gone.items() if _is_broken(each)]
    for (role, checksum), name in now.items():
        if (role, checksum) not in before:
            renewed.add(role)
            reasons.append(
                f"{'changed' if gone.pop(name, None) else 'new'} {_words(role)} file: {name}"
            )
    reasons += [f"{_words(each.detail)} file no longer used: {name}" for name, each in gone.items()]
    if not reasons and _kernels_reordered(inputs, provenance):
        reasons.append("the kernels are in another order")
    if not reasons and _rivals_changed(inputs, provenance):
        reasons.append("an orbit that disagrees has come or gone")
    loss = (
        f"its input {broken[0]} cannot be read now" if broken else _loss(gone, renewed, inventory)
    )
    return Changes(reasons, loss)


def _comparable(
    now: dict[_Input, str], before: dict[_Input, Listed], inputs: PassInputs
) -> tuple[dict[_Input, str], dict[_Input, Listed]]:
    """For a log of release 0.1.0, which also lists files that shaped nothing: calibrations after
    the one that served, and the next day's maps. They must not make the pass due."""
    inventory = inputs.inventory
    if inputs.origin.options.calibration.equipment_drift == "none":
        now = {key: name for key, name in now.items() if key[0] != "drift"}
    kept, served = {}, set()
    for key, each in before.items():
        name, is_run = os.path.basename(each.path), key[0] in ("calibration", "other_band")
        is_spare = key[0] == "ionosphere" or (is_run and key[0] in served)
        if key in now or not (is_spare and inventory.holds(name)):
            kept[key] = each
        if key in now and is_run and now[key] in inventory.calibration_names:
            served.add(key[0])
    return now, kept


def _kernels_reordered(inputs: PassInputs, provenance: Provenance) -> bool:
    """Order matters among text kernels, and between binary ones that hold one body at one time."""
    place = {each.sha256: i for i, each in enumerate(provenance.inputs) if each.detail == "kernel"}
    choice, inventory = inputs.kernel_choice, inputs.inventory
    serving = choice.serving(provenance.reach)
    pairs = [
        *pairwise(inventory.kernels.texts),
        *(
            (contest.loser, contest.winner)
            for contest in (choice.contests(provenance.reach) if serving[1:] else ())
            if contest.loser in serving and contest.winner in serving
        ),
    ]
    sha256 = inventory.checksums.of
    # New Earth orientation that moves nothing is not in the log.
    return any(
        place.get(sha256(one), -1) > place.get(sha256(other), math.inf) for one, other in pairs
    )


def _rivals_changed(inputs: PassInputs, provenance: Provenance) -> bool:
    """The choice stands, but the warning about it may not. Only then are orbits compared."""
    before, reach = provenance.choices, provenance.reach
    if before is None or inputs.tied_orbits(reach) == before.tied:
        return False
    return rival_orbits.names(previews.disagreements(inputs, reach)) != before.disagreeing


def _loss(gone: dict[str, Listed], renewed: set[str], inventory: Inventory) -> str | None:
    """An input that is broken, or has vanished with nothing in its place, is more likely a
    download, a purge or a share that is not mounted than a wish for a product without it."""
    for name, each in gone.items():
        if each.detail == "kernel" and inventory.kernels.problems:
            return f"its kernel {name} is not in use, and the kernels have a fault"
        if any(name == os.path.basename(problem.path or "") for problem in inventory.problems):
            return f"its input {name} cannot be read now"
        is_renewed = each.detail in renewed or (
            each.detail == "forecast" and "ionosphere" in renewed
        )
        if not (is_renewed or os.path.exists(each.path) or inventory.holds(name)):
            return f"its input {name} is gone; restore it, or delete the log to do without"
    return None


def _is_broken(listed: Listed) -> bool:
    """A pass can do without these files, and so would be redone the worse for it."""
    try:
        is_daily = listed.detail in _DAILY_ROLES and os.path.exists(listed.path)
        if is_daily and (file := daily_files.identify(listed.path)):
            daily_files.READERS[file.kind](text.read(file.path))
        is_sensor = listed.detail in ("gain", "weather") and os.path.exists(listed.path)
        if is_sensor and (sensor := ifms_files.describe(listed.path)):
            sensors.read_one(sensor)
    except InputError:
        return True
    return False


def _words(role: str) -> str:
    return role.replace("_", " ")
