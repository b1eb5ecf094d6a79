"""Look through a folder, write options for it, and say what a full calibration still needs."""

import json
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ifms_range import storage
from ifms_range.commands import needs
from ifms_range.errors import IfmsRangeError, InputError, OutputError
from ifms_range.excerpts import some_of
from ifms_range.files import absolute, walk
from ifms_range.formats import rinex, spice_kernel
from ifms_range.formats.daily import CORRECTING, FORMATS
from ifms_range.inputs import daily_files, station_files
from ifms_range.inputs.inventory import Inventory
from ifms_range.inputs.passes import narrowest
from ifms_range.inputs.plan import log_lines, plan_pass, require_orbit
from ifms_range.inputs.recordings import Pass
from ifms_range.options import loading
from ifms_range.options.listing import list_inputs

_TEMPLATE = """\
# Options for `ifms-range process` and `ifms-range batch`. Paths are relative to this file.
{notes}
# producer_id: UNK  # your institute, for the labels
# observation_type: GLOBAL GRAVITY
inputs:  # "." is this folder and all below it, with whatever arrives later
  ifms: ["."]  # ranging, calibration, weather and gain
  kernels: ["."]  # later entries win; a folder's files are ranked by what they are
  # kernel_root: spice  # the folder that holds spk/, if a meta-kernel's own path is wrong
  ionosphere: ["."]  # {ionosphere_formats}
  weather: ["."]  # RINEX meteorological files
predict:
  station_position: auto  # auto | kernels | catalogue
  # table: {{path: predict.txt, time_column: 2, twlt_column: 9, includes_shapiro: false}}
calibration:
  transponder: 1
  # These three override the files and the catalogue in every pass: a number, or {{X: ..., S: ...}}.
  # equipment_delay_ns:
  # transponder_delay_ns:
  # z_correction_ns:
  z_correction_sign: subtract  # subtract | add
  troposphere: hopfield  # hopfield | saastamoinen | none
  ionosphere: auto  # auto | {ionosphere_kinds} | none
  differential_range: auto  # auto | true | false
quality:
  residual_limit_m: 2000  # one-way; a larger residual makes a pass suspect
# passes:  # by product name or glob
#   M32ICL1L02_RGX_101550830_00: {{skip: never locked}}
output:
  directory: out
  layout: flat  # flat | daily | archive
  extras: []  # any of: corrections, normal_points, tdm, pds4, report and more
"""
OVERLAPS, MISSING = "Kernels that overlap:", "Missing for a full calibration:"

_ROLES = ("ifms", "kernels", "ionosphere", "weather")


@dataclass(frozen=True)
class InitResult:
    """The path of the new options file, and the messages about the folder's contents."""

    path: str
    found: list[str]
    overlaps: list[str]
    missing: list[str]


def init(folder: str, force: bool) -> InitResult:
    """Write options.yaml for the inputs in a folder, and report what is found or missing."""
    folder = absolute(folder)
    folders = _input_folders(folder)
    path = os.path.join(folder, loading.FILE_NAME)
    options = loading.validate(loading.of_a_folder(path))
    inventory = Inventory(options, list_inputs(options))
    counts = Counter(file.kind for file in inventory.files)
    found = [f"{kind} files: {count}" for kind, count in counts.items()]
    found += [f"{role} in {', '.join(folders[role])}" for role in _ROLES[1:] if folders[role]]
    if inventory.passes:
        found.append(f"passes: {some_of([each.name for each in inventory.passes], 4)}")
    with inventory.spice():
        missing, overlaps = _missing(inventory), _for_passes(inventory, _overlaps)

    content = _TEMPLATE.format(
        notes=_comment(OVERLAPS, overlaps) + _comment(MISSING, missing),
        ionosphere_formats=", ".join(f.name for kind, f in FORMATS.items() if kind != "weather"),
        ionosphere_kinds=" | ".join(CORRECTING),
    )
    if os.path.lexists(path) and not force:
        raise OutputError("exists already", "Move it away, or use --force.", path)
    storage.publish_one(path, content.encode(errors="replace"), lambda _: force)
    return InitResult(path, found, overlaps, missing)


def _comment(title: str, lines: list[str]) -> str:
    listed = "".join(f"#   {json.dumps(line)[1:-1][:2000]}\n" for line in lines)
    return f"# {title}\n{listed}" if lines else ""


def _input_folders(folder: str) -> dict[str, list[str]]:
    """Return, for each kind of input, the folders directly under `folder` that contain it."""
    folders: dict[str, set[str]] = defaultdict(set)
    for path in walk(folder, skip=os.path.join(folder, "out")):
        top, *below = Path(path).relative_to(folder).parts
        if role := _role(path):
            folders[role].add((top if top.strip() else f"./{top}") if below else ".")
    return {role: ["."] if "." in folders[role] else sorted(folders[role]) for role in _ROLES}


def _role(path: str) -> str | None:
    """Return the key under `inputs` to which a file belongs, or None if it is not an input."""
    kind = rinex.named(path)[1]
    try:
        if not kind and (spice_kernel.kind_by_name(path) or spice_kernel.kind(path)):
            return "kernels"
        if not kind and station_files.describe(path):
            return "ifms"
        kind = kind or (daily.kind if (daily := daily_files.identify(path)) else None)
    except InputError:
        return "ifms"  # the inventory reports it, if it is meant to be one of those
    return {"weather": "weather", None: None}.get(kind, "ionosphere")


def _missing(inventory: Inventory) -> list[str]:
    lines = [str(problem) for problem in (*inventory.problems, *inventory.kernel_problems)]
    if not inventory.passes:
        return [*lines, "Ranging files: there is no Level 1a pass in this folder."]
    return lines + _for_passes(inventory, _missing_for_pass)


def _for_passes(
    inventory: Inventory, find: Callable[[Pass, Inventory], Iterator[str]]
) -> list[str]:
    """Return each message of `find` once, with the passes to which it applies."""
    passes = defaultdict(list)
    for each in inventory.passes:
        for message in find(each, inventory):
            passes[message].append(each.name)
    return [f"{message} For {some_of(listed, 1)}." for message, listed in passes.items()]


def _overlaps(each: Pass, inventory: Inventory) -> Iterator[str]:
    with suppress(IfmsRangeError):  # `_missing_for_pass` reports it
        require_orbit(each, inventory)
        plan = plan_pass(each, inventory)
        yield from (f"{line}." for line in log_lines(plan.inputs.contests))
        yield from (diagnostic.warning for diagnostic in plan.disagreeing.values())


def _missing_for_pass(each: Pass, inventory: Inventory) -> Iterator[str]:
    try:
        for what, need in {need.what: need for need in needs.pass_needs(each, inventory)}.items():
            remedy = "fetch` downloads it" if need.can_be_fetched else "needs` lists the days"
            yield f"{what[0].upper()}{what[1:]}; `ifms-range {remedy}."
    except IfmsRangeError as error:
        yield str(error)
    if "equipment_delay_ns" in each.lacking_delays:
        yield (
            "The equipment delay: add a calibration (CL) file, or give"
            f" {narrowest('equipment_delay_ns', each)}."
        )
    if "transponder_delay_ns" in each.lacking_delays:
        yield (
            f"The transponder delay of {each.spacecraft.name}: give"
            f" {narrowest('transponder_delay_ns', each)}."
        )
    if "z_correction_ns" in each.lacking_delays:
        yield f"The Z-correction of {each.station.name}: give {narrowest('z_correction_ns', each)}."
    if not each.gain:
        yield "Gain (G1, G2, AG1 or AG2), for column 13, the carrier's level."
