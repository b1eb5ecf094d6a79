"""Putting a pass's files into the output folder, with the log that vouches for them."""

import hashlib
import os
import posixpath

from ifms_range import storage, timescale
from ifms_range.formats.log import Listed
from ifms_range.options import extras
from ifms_range.products import layout, ownership, replaced, troubles, views
from ifms_range.products.layout import Folders
from ifms_range.products.record import InputFile, ProductFile
from ifms_range.products.recording import record_of
from ifms_range.records.files import Pass
from ifms_range.selection.inventory import Inventory
from ifms_range.stages.output import files, pass_log
from ifms_range.stages.output.result import Result


def folders_of(ranging_pass: Pass) -> Folders:
    day, instrument_id = timescale.date_of(ranging_pass.day), ranging_pass.spacecraft.instrument_id
    return layout.folders(ranging_pass.options.output.layout, day, instrument_id)


def log_place(ranging_pass: Pass) -> str:
    """Where today's options put its log, within the output folder."""
    return posixpath.join(folders_of(ranging_pass).log, f"{ranging_pass.name}.LOG")


def publish(result: Result, inventory: Inventory, force: bool) -> list[str]:
    """Returns the paths written. The caller holds the lock on the pass's name."""
    origin, created = result.solution.origin, storage.creation_time()
    directory, folders = origin.options.output.directory, folders_of(origin)
    verified = inventory.checksums.verified
    inputs = [InputFile(verified(path), role, path) for role, path in result.inputs]
    made = files.render(result, created)
    own = {posixpath.join(folders.ranging, name): c for name, c in made.ranging.items()}
    shared = {posixpath.join(folders.calibration, name): c for name, c in made.calibration.items()}
    # Labels arrive before their tables, so that a kill never leaves a table that none vouches for.
    contents = dict(sorted((own | shared).items(), key=lambda item: item[0].endswith(".TAB")))
    products = [
        ProductFile(hashlib.sha256(content).hexdigest(), len(content), place, place in shared)
        for place, content in contents.items()
    ]
    record = record_of(result, inputs, products)
    contents[log_place(origin)] = pass_log.render(
        result,
        [Listed(each.sha256, each.role, each.path) for each in inputs],
        [Listed(each.sha256, str(each.size), each.path) for each in products],
        record.as_logged(),
        created,
    )
    by_path = {os.path.join(directory, place): content for place, content in contents.items()}
    log_path = os.path.join(directory, log_place(origin))

    def may_replace(path: str) -> bool:
        return force or ownership.is_ours(path, by_path[path], [log_path])

    def outdated() -> list[str]:
        """Our extras from an earlier run would no longer agree with the table."""
        stem = os.path.join(directory, folders.ranging, origin.name)
        possible = [stem + ending for ending in extras.ENDINGS]
        possible += [p.removesuffix(".TAB") + ".xml" for p in by_path if p.endswith(".TAB")]
        return [path for path in possible if path not in by_path and ownership.is_signed(path)]

    views.mark_out_of_date(directory)
    replaced.save(directory, log_place(origin), record, inventory.holds)
    storage.publish(directory, origin.name, contents, may_replace, outdated)
    troubles.clear(directory, [origin.name])
    return sorted(by_path, reverse=True)
