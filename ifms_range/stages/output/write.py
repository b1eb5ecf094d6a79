"""M_OUTPUT: make a pass's files in memory, then publish them together."""

import os
import posixpath
from collections.abc import Callable, Sequence
from datetime import datetime

from ifms_range import storage
from ifms_range.formats.log import Listed
from ifms_range.formats.tdm import as_text, as_xml
from ifms_range.stages.output import (
    corrections,
    layout,
    normal_points,
    ownership,
    pass_log,
    status,
    tables,
    tdm,
)
from ifms_range.stages.output.result import Result


def _report(result: Result, created: datetime) -> bytes:
    from ifms_range.stages.output import report  # matplotlib loads slower than a pass is processed

    return report.render(result, created)


# Each with the ending of its file. PDS4 labels come with their tables.
_EXTRAS: dict[str, tuple[str, Callable[[Result, datetime], bytes]]] = {
    "corrections": (".ECSV", corrections.render),
    "normal_points": ("_NP.ECSV", normal_points.render),
    "tdm": (".TDM", lambda *given: as_text(tdm.of_samples(*given))),
    "tdm_xml": ("_TDM.XML", lambda *given: as_xml(tdm.of_samples(*given))),
    "normal_points_tdm": ("_NP.TDM", lambda *given: as_text(tdm.of_points(*given))),
    "normal_points_tdm_xml": ("_NP_TDM.XML", lambda *given: as_xml(tdm.of_points(*given))),
    "report": (".HTML", _report),
}


def write(
    result: Result,
    inputs: Sequence[Listed],
    force: bool,
) -> list[str]:
    """Returns the paths written. The caller holds the lock on the pass's name."""
    origin, options = result.solution.origin, result.solution.origin.options
    directory = options.output.directory
    created = storage.creation_time()
    files, possible = _products(result, created)
    log_path = layout.log_path(origin, options.output.layout)
    # Labels arrive before their tables, so that a kill never leaves a table that none vouches for.
    files = dict(sorted(files.items(), key=lambda item: item[0].endswith(".TAB")))
    files[log_path] = pass_log.render(result, inputs, files, created)
    by_path = {os.path.join(directory, relative): content for relative, content in files.items()}

    def may_replace(path: str) -> bool:
        return force or ownership.is_ours(path, by_path[path], [os.path.join(directory, log_path)])

    def outdated() -> list[str]:
        """Our extras from an earlier run would no longer agree with the table."""
        paths = (
            os.path.join(directory, relative) for relative in possible if relative not in files
        )
        return [path for path in paths if ownership.is_signed(path)]

    storage.publish(directory, origin.name, files, may_replace, outdated)
    status.clear(directory, [origin.name])
    return sorted(by_path, reverse=True)


def _products(result: Result, created: datetime) -> tuple[dict[str, bytes], list[str]]:
    """The files that the options ask for, and the names of all extras that there could be."""
    solution, options = result.solution, result.solution.origin.options
    ranging_folder, calibration_folder, _ = layout.folders(solution.origin, options.output.layout)
    files, possible = {}, []
    for folder, table in (
        (ranging_folder, tables.ranging_table(solution, result.assessment)),
        (calibration_folder, tables.calibration_table(solution, options)),
    ):
        if table:
            stem = posixpath.join(folder, table.name)
            possible.append(f"{stem}.xml")
            for ending, content in tables.render(table, solution, options, created).items():
                files[stem + ending] = content
    for extra, (ending, render) in _EXTRAS.items():
        possible.append(posixpath.join(ranging_folder, solution.origin.name + ending))
        if extra in options.output.extras:
            files[possible[-1]] = render(result, created)
    return files, possible
