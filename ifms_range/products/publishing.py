"""Putting a pass's files into the output folder, with the log that vouches for them."""

import hashlib
import os
import posixpath
from collections.abc import Iterator
from datetime import datetime
from functools import partial

from ifms_range import storage, timescale
from ifms_range.formats.log import Listed
from ifms_range.options import extras
from ifms_range.products import layout, ownership, replaced, troubles, views
from ifms_range.products.layout import Folders
from ifms_range.products.record import InputFile, ProductFile
from ifms_range.products.recording import record_of
from ifms_range.records.files import Pass
from ifms_range.second_thread import Job, run_alongside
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
    staging = storage.Staging(directory, origin.name)
    inputs, made = _render_and_stage(result, inventory, created, staging)
    # Labels arrive before their tables, so that a kill never leaves a table that none vouches for.
    products = sorted(made, key=lambda product: product.path.endswith(".TAB"))
    contents = {product.path: made[product] for product in products}
    record = record_of(result, inputs, products)
    contents[log_place(origin)] = pass_log.render(
        result,
        [Listed(each.sha256, each.role, each.path) for each in inputs],
        [Listed(each.sha256, str(each.size), each.path) for each in products],
        record.as_logged(),
        created,
    )
    staging.add(log_place(origin), contents[log_place(origin)])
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
    staging.publish(contents, may_replace, outdated)
    troubles.clear(directory, [origin.name])
    return sorted(by_path, reverse=True)


def _render_and_stage(
    result: Result, inventory: Inventory, created: datetime, staging: storage.Staging
) -> tuple[list[InputFile], dict[ProductFile, bytes]]:
    """The inputs and the products as the log lists them, and each product's content.

    A second thread checksums and writes while the first renders. That saves 6 % of an 8-hour pass.
    """
    folders = folders_of(result.solution.origin)
    inputs: list[InputFile] = []
    products: dict[ProductFile, bytes] = {}

    def list_inputs() -> None:
        for role, path in result.inputs:
            inputs.append(InputFile(inventory.checksums.verified(path), role, path))

    def stage(file: files.File) -> None:
        folder = folders.calibration if file.is_calibration else folders.ranging
        place, sha256 = posixpath.join(folder, file.name), hashlib.sha256(file.content).hexdigest()
        staging.add(place, file.content)
        products[ProductFile(sha256, len(file.content), place, file.is_calibration)] = file.content

    def jobs() -> Iterator[Job]:
        yield list_inputs
        for file in files.render(result, created):
            yield partial(stage, file)

    run_alongside(jobs())
    return inputs, products
