"""Putting a pass's files into the output folder, with the log that vouches for them."""

import hashlib
import os
import posixpath
from dataclasses import replace

from ifms_range import storage, timescale
from ifms_range.formats.log import Listed
from ifms_range.options import extras
from ifms_range.products import layout, ownership, replaced, troubles, views
from ifms_range.products.layout import Folders
from ifms_range.products.record import InputFile, PassRecord, ProductFile
from ifms_range.products.recording import record_of
from ifms_range.records.files import Pass
from ifms_range.selection.inventory import Inventory
from ifms_range.stages.output import pass_log
from ifms_range.stages.output.files import PassOutput


def folders_of(ranging_pass: Pass) -> Folders:
    day, instrument_id = timescale.date_of(ranging_pass.day), ranging_pass.spacecraft.instrument_id
    return layout.folders(ranging_pass.options.output.layout, day, instrument_id)


def log_place(ranging_pass: Pass) -> str:
    """Where today's options put its log, within the output folder."""
    return posixpath.join(folders_of(ranging_pass).log, f"{ranging_pass.name}.LOG")


def publish(result: PassOutput, inventory: Inventory, force: bool) -> list[str]:
    """Returns the paths written. The caller holds the lock on the pass's name."""
    origin, created = result.solution.origin, result.created
    directory, log = origin.options.output.directory, log_place(origin)
    staging = storage.Staging(directory, origin.name)
    record, made = _render_and_stage(result, inventory, staging)
    contents = {product.path: made[product.path] for product in record.products}
    contents[log] = pass_log.render(
        result,
        [Listed(each.sha256, each.role, each.path) for each in record.inputs],
        [Listed(each.sha256, str(each.size), each.path) for each in record.products],
        record.as_logged(),
        created,
    )
    staging.add(log, contents[log])
    by_path = {os.path.join(directory, place): content for place, content in contents.items()}
    log_path = os.path.join(directory, log)

    def may_replace(path: str) -> bool:
        return force or ownership.is_ours(path, by_path[path], [log_path])

    def outdated() -> list[str]:
        """Our extras from an earlier run would no longer agree with the table."""
        stem = os.path.join(directory, folders_of(origin).ranging, origin.name)
        possible = [stem + ending for ending in extras.ENDINGS]
        possible += [p.removesuffix(".TAB") + ".xml" for p in by_path if p.endswith(".TAB")]
        return [path for path in possible if path not in by_path and ownership.is_signed(path)]

    views.mark_out_of_date(directory)
    replaced.save(directory, log, record, inventory.holds)
    staging.publish(contents, may_replace, outdated)
    troubles.clear(directory, [origin.name])
    return sorted(by_path, reverse=True)


def _render_and_stage(
    result: PassOutput, inventory: Inventory, staging: storage.Staging
) -> tuple[PassRecord, dict[str, bytes]]:
    """The pass's record, and the content of each product by its place. The log is yet to come."""
    folders = folders_of(result.solution.origin)
    inputs = [InputFile(inventory.checksums.verified(p), role, p) for role, p in result.inputs]
    products: list[ProductFile] = []
    contents: dict[str, bytes] = {}
    for file in result.files:
        folder = folders.calibration if file.is_calibration else folders.ranging
        place, sha256 = posixpath.join(folder, file.name), hashlib.sha256(file.content).hexdigest()
        staging.add(place, file.content)
        products.append(ProductFile(sha256, len(file.content), place, file.is_calibration))
        contents[place] = file.content
    # Labels arrive before their tables, so that a kill never leaves a table that none vouches for.
    products.sort(key=lambda product: product.path.endswith(".TAB"))
    return replace(record_of(result), inputs=inputs, products=products), contents
