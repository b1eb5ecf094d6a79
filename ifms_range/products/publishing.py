"""Putting a pass's files into the output folder, with the manifest and the log that list them."""

import hashlib
import os
import posixpath
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ifms_range import storage, timescale
from ifms_range.errors import OutputError
from ifms_range.formats.log import Listed
from ifms_range.options import extras
from ifms_range.products import layout, manifest, ownership, replaced, troubles, views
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
    page = pass_log.render(
        result,
        [Listed(each.sha256, each.role, each.path) for each in record.inputs],
        [Listed(each.sha256, str(each.size), each.path) for each in record.products],
        created,
    )
    record = replace(record, log_sha256=hashlib.sha256(page).hexdigest())
    # The manifest arrives first, so that it lists whatever a kill leaves. The log arrives last.
    contents = {manifest.path_of(log): manifest.render(record)}
    contents |= {product.path: made[product.path] for product in record.products} | {log: page}
    for relative in (manifest.path_of(log), log):
        staging.add(relative, contents[relative])
    previous = ownership.PreviousFiles(directory, log)
    shared = {Path(each.path).stem for each in record.products if each.is_shared}

    def may_replace(path: str) -> bool:
        relative = os.path.relpath(path, directory)
        return force or previous.may_replace(
            relative, contents.get(relative, b""), Path(path).stem in shared
        )

    def outdated() -> Iterator[str]:
        """Yield our extras from an earlier run, which would no longer agree with the table."""
        stem = posixpath.join(folders_of(origin).ranging, origin.name)
        possible = [stem + ending for ending in extras.ENDINGS]
        possible += [p.removesuffix(".TAB") + ".xml" for p in contents if p.endswith(".TAB")]
        for relative in dict.fromkeys(possible):
            path = os.path.join(directory, relative)
            is_ours = relative in previous.checksums or ownership.is_signed(path)
            if relative not in contents and is_ours and os.path.isfile(path):
                if not may_replace(path):
                    cause = "is no longer asked for, and it has been altered since it was written"
                    raise OutputError(cause, "Move it away, or use --force.", path)
                yield path

    views.mark_out_of_date(directory)
    replaced.save(directory, log, record, inventory.holds)
    staging.publish(contents, may_replace, outdated)
    troubles.clear(directory, [origin.name])
    return sorted((os.path.join(directory, each) for each in (*made, log)), reverse=True)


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
