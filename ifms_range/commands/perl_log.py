"""Translate a log of the Fortran program into options. docs/perl-flow.md gives the rules."""

import copy
import os
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from ifms_range.errors import InputError
from ifms_range.formats import daily, log, spice_kernel, text
from ifms_range.formats.log import Log
from ifms_range.inputs import station_files

_KNOWN_FLAGS = (
    log.DIFFERENTIAL, log.PREDICT, log.AGC, log.CGIM, log.RCL, log.MET, log.FREQUENCY_FILE,
    log.ONE_WAY, log.ACTIVE_TABLE,
)  # fmt: skip
_FLAG_OF_KIND = {
    "gain": log.AGC,
    "weather": log.MET,
    "calibration": log.RCL,
    "ionosphere": log.CGIM,
}


def options_from(
    content: Log,
    supplied: dict[str, Any],
    find: Callable[[str], str | None],
    warn: Callable[[str], None],
) -> dict[str, Any]:
    """Return the options for a log. The log has priority, and `supplied` fills in the rest."""
    flags = _flags(content, warn)
    files = _files(content, find, warn)
    options = copy.deepcopy(supplied)
    inputs, predict, calibration = (
        options.setdefault(name, {}) for name in ("inputs", "predict", "calibration")
    )
    options["observation_type"] = content.observation_type or None
    options["producer_id"] = content.value(log.PROCESSING, "PRODUCER ID") or options.get(
        "producer_id"
    )

    for kind, flag in _FLAG_OF_KIND.items():
        if not flags.get(flag, True) and files.pop(kind, []):
            warn(f"The flag '{flag}' is F, so the log's {kind} files are not used.")
        if (
            flags.get(flag)
            and not files.get(kind)
            and not (kind == "ionosphere" and inputs.get(kind))
        ):
            warn(
                f"The flag '{flag}' is T, but the log lists no {kind} file, so it cannot be"
                " applied."
            )
    if not files["ranging"]:
        raise InputError("the log lists no ranging file", "Check the log.", content.text.path)
    inputs["ifms"] = [
        path for kind in ("ranging", "calibration", "gain", "weather") for path in files[kind]
    ]
    inputs["ionosphere"] = files["ionosphere"] or inputs.get("ionosphere")
    inputs["kernels"] = [*inputs.get("kernels", []), *files["kernel"]]
    if flags.get(log.MET) is False:
        inputs["weather"] = []
    if log.CGIM in flags:
        calibration["ionosphere"] = "klobuchar" if flags[log.CGIM] else "none"
    if log.DIFFERENTIAL in flags:
        calibration["differential_range"] = flags[log.DIFFERENTIAL]
    _set_orbit(content, flags, files["other"], inputs, predict, warn)
    _set_uplink_frequency(content, flags, calibration, warn)
    return options


def _flags(content: Log, warn: Callable[[str], None]) -> dict[str, bool]:
    """Return the log's flags. Raises InputError if one that is set cannot be honoured."""
    spelling = {name.lower(): name for name in _KNOWN_FLAGS}
    flags = {spelling.get(name.lower(), name): on for name, on in content.flags().items()}
    for name, on in flags.items():
        if on and (name == log.ONE_WAY or name not in _KNOWN_FLAGS):
            why = (
                "only two-way ranging is processed"
                if name == log.ONE_WAY
                else "its meaning is not known"
            )
            index = next(
                i
                for i, line in content.sections[log.FLAGS]
                if name.lower() in " ".join(line.lower().split())
            )
            cause = f"the flag '{name}' is T and cannot be applied: {why}"
            raise content.text.error(
                index, cause, "Set it to F in a copy of the log to run without it."
            )
        if name not in _KNOWN_FLAGS:
            warn(f"The flag '{name}' is not known. It is F, so it is ignored.")
    return flags


def _files(
    content: Log, find: Callable[[str], str | None], warn: Callable[[str], None]
) -> dict[str, list[str]]:
    """Return the present paths of the files that the log lists, by kind."""
    files = defaultdict(list)
    for index, written in content.sections[log.USED]:
        name = written.replace("\\", "/").rpartition("/")[2]
        path = find(written)
        if path is None and "predict" in name.lower():
            warn(f"The predict file {name} is not found.")
        elif path is None:
            cause = f"{name} is not found"
            raise content.text.error(index, cause, "Give a folder that holds it as --search.")
        elif file := station_files.describe(path):
            files[file.kind].append(path)
        elif daily.kind_of(text.head(path)):
            files["ionosphere"].append(path)
        else:
            files["kernel" if spice_kernel.kind(path) else "other"].append(path)
    return files


def _set_orbit(
    content: Log, flags: dict[str, bool], others: list[str], inputs: dict[str, Any],
    predict: dict[str, Any], warn: Callable[[str], None],
) -> None:  # fmt: skip
    """Set the source of the orbit: the kernels, or a predict table.

    The layout of the UniBW predict file is not published, so the user must name its columns.
    """
    wanted, table = flags.get(log.PREDICT), predict.get("table")
    others = sorted(others, key=lambda path: "predict" not in os.path.basename(path).lower())
    if wanted and isinstance(table, dict):
        table["path"] = others.pop(0) if others else table.get("path")
    elif wanted is False and table and inputs["kernels"]:
        del predict["table"]
    elif not inputs["kernels"] and not table:
        cause = "an old log does not say where the orbit is"
        remedy = "Give --options with inputs.kernels, or with the columns of predict.table."
        raise InputError(cause, remedy, content.text.path)
    elif wanted:
        warn(
            f"The flag '{log.PREDICT}' cannot be applied without the file's columns in"
            " predict.table. The prediction comes from the kernels."
        )
    elif table and wanted is False:
        warn(
            f"The flag '{log.PREDICT}' is F, but the options give only a predict table,"
            " which is used."
        )
    for path in others:
        warn(f"{path} is listed in the log and is not used.")


def _set_uplink_frequency(
    content: Log, flags: dict[str, bool], calibration: dict[str, Any], warn: Callable[[str], None]
) -> None:
    """Set the uplink frequency from the log, if the old run did not take it from the header."""
    reasons = []
    if flags.get(log.FREQUENCY_FILE):
        reasons.append(f"'{log.FREQUENCY_FILE}' is T, and that file cannot be read")
    if flags.get(log.ACTIVE_TABLE) is False:
        reasons.append(f"'{log.ACTIVE_TABLE}' is F")
    if not reasons:
        return
    logged = next(
        filter(
            None, (content.value(log.CONFIGURATION, f"UPLINK-FREQUENCY {b}-BAND") for b in "XS")
        ),
        None,
    )
    if calibration.get("uplink_frequency_hz"):
        used = "that of the options"
    elif logged:
        calibration["uplink_frequency_hz"], used = logged, f"the log's, {logged} Hz"
    else:
        used = "still that of the header, since the log gives none"
    warn(f"The flag {' and the flag '.join(reasons)}. The uplink frequency used is {used}.")
