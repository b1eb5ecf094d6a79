"""Process passes again from their logs, written by ifms-range or by the old Fortran program."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import takewhile
from typing import Any

from ifms_range.commands import perl_log
from ifms_range.errors import IfmsRangeError, InputError, OptionsError
from ifms_range.files import absolute, sha256, walk
from ifms_range.formats import log, names, text
from ifms_range.formats.log import Log
from ifms_range.formats.yaml_file import Document
from ifms_range.inputs.inventory import Inventory
from ifms_range.inputs.plan import TEC_ROLES, FromLog
from ifms_range.inputs.recordings import Pass, Tracking
from ifms_range.options import loading
from ifms_range.options.listing import list_inputs
from ifms_range.options.models import Options
from ifms_range.store import layout, logs, migrate, processing
from ifms_range.store.manifest import InputFile, PassRecord

_OPTION_OF_ROLE = {"kernel": "kernels", "ionosphere": "ionosphere", "rinex_met": "weather"}
_OPTION_OF_ROLE |= dict.fromkeys(
    ("forecast", "gps_orbits", "scintillation", *TEC_ROLES), "ionosphere"
)
_PLACEHOLDER = "(from the log)"


@dataclass(frozen=True)
class ReprocessRequest:
    """The command-line arguments of `reprocess`."""

    search: Sequence[str] = ()
    options: str | None = None
    output: str | None = None
    force: bool = False
    accept_changed: bool = False


@dataclass
class Rerun:
    """The results of running one log again."""

    log_path: str
    remarks: list[str] = field(default_factory=list)
    results: list[processing.Processed | IfmsRangeError] = field(default_factory=list)


class FileFinder:
    """Finds files by name under some folders, in any letter case, compressed or not."""

    def __init__(self, folders: Sequence[str]) -> None:
        self.folders = folders

    @cached_property
    def _by_name(self) -> dict[str, list[str]]:
        by_name = defaultdict(list)
        for folder in self.folders:
            for path in sorted(walk(absolute(folder))):
                by_name[_path_parts(path)[-1]].append(path)
        return by_name

    def candidates(self, written: str) -> list[str]:
        """Return every file that has the name of a path written in a log."""
        found = self._by_name.get(_path_parts(written)[-1], [])
        return [absolute(written), *found] if os.path.isfile(written) else found

    def best(self, written: str) -> str | None:
        """Return the file of this name whose folders best match the written path, or None."""
        if os.path.isabs(written) and os.path.isfile(written):
            return written

        def common_parts(path: str) -> int:
            pairs = zip(reversed(_path_parts(path)), reversed(_path_parts(written)), strict=False)
            return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))

        candidates = self._by_name.get(_path_parts(written)[-1], [])
        nearest = [
            path for path in candidates if common_parts(path) == max(map(common_parts, candidates))
        ]
        if len(nearest) > 1 and len(set(map(sha256, nearest))) > 1:
            cause = f"{written} could be this file or {nearest[1]}, and they differ"
            raise InputError(cause, "Narrow --search.", nearest[0])
        return next(iter(nearest), None)


def _path_parts(path: str) -> list[str]:
    """Split a Windows or POSIX path, in lower case and without .raw, .gz or .Z."""
    return re.split(r"[\\/]", re.sub(r"(\.raw)?(\.gz|\.z)?$", "", path.strip('"').lower()))


def logs_in(paths: Iterable[str]) -> list[str]:
    """Return the logs named by these paths: logs, folders of logs, or lists of logs."""
    found_logs = []
    for path in paths:
        if os.path.isdir(path):
            found = [each for each in sorted(walk(path)) if each.upper().endswith(".LOG")]
            if not found:
                raise InputError("holds no .LOG file", "Check the folder.", path)
            found_logs += found
            continue
        lines = (line.strip(' "') for line in text.read(path).lines)
        listed = [line for line in lines if line and not line.startswith("#")]
        if listed and all(line.upper().endswith(".LOG") for line in listed):
            found_logs += [
                line if "\\" in line else os.path.join(os.path.dirname(path), line)
                for line in listed
            ]
        else:
            found_logs.append(path)
    return found_logs


def reprocess(paths: Iterable[str], request: ReprocessRequest) -> Iterator[Rerun]:
    """Run each log again and yield its results. One that fails does not stop the others."""
    supplied = _supplied_options(request.options) if request.options else {}
    finder = FileFinder(request.search)
    for path in logs_in(paths):
        rerun = Rerun(path)
        try:
            path = path if os.path.isfile(path) else finder.best(path) or path
            content = log.read(text.read(path))
            beside = finder if request.search else FileFinder([os.path.dirname(path) or "."])
            if content.is_ours:
                _rerun_own_log(content, request, beside, rerun)
            else:
                _rerun_fortran_log(content, supplied, request, beside, rerun)
        except IfmsRangeError as error:
            rerun.results.append(error)
        yield rerun


def _supplied_options(path: str) -> dict[str, Any]:
    """Return the validated options that a file sets. It may omit what the logs provide."""
    document = loading.nested(loading.read(path))
    content = document.content
    if isinstance(content, dict):
        content = {str(key).lower(): value for key, value in content.items()}
        inputs = content.get("inputs") or {}
        if isinstance(inputs, dict):
            content["inputs"] = {"kernels": _PLACEHOLDER} | inputs | {"ifms": _PLACEHOLDER}
        predict = content.get("predict")
        if isinstance(predict, dict) and isinstance(predict.get("table"), dict):
            predict["table"].setdefault("path", _PLACEHOLDER)
    options = loading.validate_for_products(replace(document, content=content))
    given = options.model_dump(exclude_unset=True)
    given["inputs"]["kernels"] = [
        each for each in given["inputs"].get("kernels", []) if not each.endswith(_PLACEHOLDER)
    ]
    given["downloads"] = {"directory": options.downloads.directory}
    if os.path.isdir(options.downloads.directory):  # it may be where the orbit is
        given["inputs"]["kernels"].insert(0, options.downloads.directory)
    if (table := given.get("predict", {}).get("table")) and table["path"].endswith(_PLACEHOLDER):
        del table["path"]
    return given


def _validate(content: Log, options: dict[str, Any], output: str | None) -> Options:
    try:
        return loading.validate(Document(content.text.path, options, {})).writing_to(output)
    except OptionsError as error:  # it is this log that fails, and not the command
        raise InputError(error.cause, "Check the log, and --options.", content.text.path) from error


def _rerun_fortran_log(
    content: Log,
    supplied: dict[str, Any],
    request: ReprocessRequest,
    finder: FileFinder,
    rerun: Rerun,
) -> None:
    """Process the passes of a Fortran log, and add the results to `rerun`."""
    remarks: list[str] = []
    given = perl_log.options_from(content, supplied, finder.best, remarks.append)
    options = _validate(content, given, request.output)
    inventory = Inventory(options, list_inputs(options))
    rerun.remarks += [f"{each.name} is skipped: {each.rule.skip}." for each in inventory.skipped]
    results = processing.process_all(inventory, request.force, from_log=FromLog(remarks=remarks))
    rerun.results += [result for _, result in results]


def _rerun_own_log(
    content: Log, request: ReprocessRequest, finder: FileFinder, rerun: Rerun
) -> None:
    """Process a pass with the inputs and options of its log, and add the results to `rerun`."""
    if request.options:
        rerun.remarks.append("This log holds all its options, so --options is not used for it.")
    record = logs.record_in(content)
    given: dict[str, Any] = {"inputs": defaultdict(list)}
    settings, remarks = migrate.updated_settings(_as_given(dict(record.settings)), record)
    rerun.remarks += remarks
    for name, value in settings.items():
        section, dot, key = name.partition(".")
        if not dot:
            given[name] = value
        elif isinstance(given.setdefault(section, {}), dict):
            given[section][key] = value
    ranging = []
    for each in record.inputs:
        try:
            path = _locate(each, content, request, finder, rerun)
        except InputError:
            if each.role not in TEC_ROLES:
                raise
            rerun.remarks.append(
                f"{each.name} is missing or has changed, and is left out. It gave only"
                " ionosphere_tec in a summary, and no range."
            )
            continue
        if each.role == "ranging":
            ranging.append(path)
        if each.role == "predict" and isinstance(
            table := given.get("predict", {}).get("table"), dict
        ):
            table["path"] = path
        elif each.role != "label":
            given["inputs"][_OPTION_OF_ROLE.get(each.role, "ifms")].append(path)
    options = _validate(content, given, request.output)
    if request.output is None:  # in place, if the log still lies where it was written
        root = layout.root_of(absolute(content.text.path), options.output.layout)
        options = options.writing_to(root)

    inventory = Inventory(options, list_inputs(options, downloads=False))  # only the log's files
    before = {each.name: each.sha256 for each in record.products}
    own = next((each for each in inventory.passes if each.ranging.paths[0] in ranging), None)
    wanted = set()
    if own:
        renamed, bands = _with_logged_names(own, record), inventory.tracking_of(own).passes
        inventory.trackings = [Tracking(tuple(renamed if b is own else b for b in bands))]
        wanted = {renamed.name}
    results = processing.process_all(inventory, request.force, wanted, FromLog(record.choices))
    rerun.results += [result for _, result in results]
    for result in (each for each in rerun.results if isinstance(each, processing.Processed)):
        for path in result.paths:
            if path.endswith(".TAB") and sha256(path) != before.get(os.path.basename(path)):
                rerun.remarks.append(
                    f"{os.path.basename(path)} differs from the table that the log describes. An"
                    " input, a packaged kernel or this software has changed since; the new log's"
                    f" {log.CHOICES} says which inputs were used."
                )


def _as_given(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the options as the user gave them, from those that were in effect for the pass."""
    overridden, entries = (settings.pop(key, None) for key in ("overridden", "passes"))
    if isinstance(entries, dict):  # the count that ends a name is settled only later
        settings["passes"] = {names.with_any_count(name): entry for name, entry in entries.items()}
    return settings | overridden if isinstance(overridden, dict) else settings


def _with_logged_names(ranging_pass: Pass, record: PassRecord) -> Pass:
    """Return the pass under its logged name, whose count depends on recordings outside the log."""
    run = ranging_pass.calibration
    return replace(
        ranging_pass,
        name=record.product,
        ranging=replace(ranging_pass.ranging, count=record.count),
        calibration=replace(run, count=record.calibration_count) if run else None,
    )


def _locate(
    listed: InputFile, content: Log, request: ReprocessRequest, finder: FileFinder, rerun: Rerun
) -> str:
    """Return the present path of a logged input, identified by its checksum."""
    if os.path.isfile(listed.path) and sha256(listed.path) == listed.sha256:
        return absolute(listed.path)  # a log in a volume has only the file's name
    candidates = finder.candidates(listed.path)
    if same := next((path for path in candidates if sha256(path) == listed.sha256), None):
        return same
    if not candidates:
        cause = f"its input {listed.path} is not found"
        raise InputError(cause, "Give a folder that holds it as --search.", content.text.path)
    cause = (
        f"has changed since {os.path.basename(content.text.path)} was written: its checksum differs"
    )
    if not request.accept_changed:
        raise InputError(cause, "Restore it, or use --accept-changed.", candidates[0])
    rerun.remarks.append(f"{candidates[0]} {cause}.")
    return candidates[0]
