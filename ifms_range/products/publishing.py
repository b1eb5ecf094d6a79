"""Putting a pass's files into the output folder, with the log that vouches for them."""

import os
import posixpath
from collections.abc import Sequence

from ifms_range import storage
from ifms_range.formats.log import Listed
from ifms_range.products import layout, ownership, status
from ifms_range.stages.output import files as output
from ifms_range.stages.output import pass_log
from ifms_range.stages.output.result import Result


def publish(result: Result, inputs: Sequence[Listed], force: bool) -> list[str]:
    """Returns the paths written. The caller holds the lock on the pass's name."""
    origin, options = result.solution.origin, result.solution.origin.options
    directory, created = options.output.directory, storage.creation_time()
    made = output.render(result, created)
    ranging_folder, calibration_folder, _ = layout.folders(origin, options.output.layout)
    places = dict.fromkeys(made.ranging, ranging_folder)
    places |= dict.fromkeys(made.calibration, calibration_folder)
    # Labels arrive before their tables, so that a kill never leaves a table that none vouches for.
    order = sorted(
        places, key=lambda n: (n.endswith(".TAB"), n[-4:] not in (".LBL", ".xml", ".TAB"))
    )
    files = {posixpath.join(places[n], n): (made.ranging | made.calibration)[n] for n in order}
    possible = [path[:-4] + ".xml" for path in files if path.endswith(".TAB")]
    possible += [posixpath.join(ranging_folder, origin.name + e) for e in output.EXTRA_ENDINGS]
    log_path = layout.log_path(origin, options.output.layout)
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
