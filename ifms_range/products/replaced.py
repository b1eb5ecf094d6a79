"""Saving a product that nothing could remake, before another recording or a part of its own takes
its name."""

import io
import os
import zipfile
from collections.abc import Callable
from contextlib import suppress

from ifms_range import storage
from ifms_range.errors import InputError
from ifms_range.locks import lock
from ifms_range.products import logs, manifest
from ifms_range.products.footprint import Footprint
from ifms_range.products.layout import REPLACED
from ifms_range.products.record import PassRecord


def place_of(record: PassRecord) -> str:
    """Within the output folder. The name ends in the time of day of the first sample."""
    return f"{REPLACED}/{record.product}_{record.span[0][11:19].replace(':', '')}.zip"


def save(directory: str, log: str, new: PassRecord, is_an_input: Callable[[str], bool]) -> None:
    """Pack the product of the log at this place, if that is called for. The caller holds the lock
    on its name. `is_an_input` tells whether today's inputs have a file of some name."""
    try:
        old = logs.read(os.path.join(directory, log))
    except InputError:  # as when there is none
        return
    footprint = Footprint.of(old)
    can_be_remade = all(is_an_input(file.name) for file in footprint.files)
    is_renewed = footprint.is_of_one_recording_with(Footprint.of(new)) and new.rows >= old.rows
    if can_be_remade or is_renewed:
        return
    if os.path.exists(os.path.join(directory, place_of(old))):  # from a run that was then killed
        return
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for place in (*(file.path for file in old.products), manifest.path_of(log), log):
            with suppress(FileNotFoundError):
                archive.write(os.path.join(directory, place), place)
    name = f"{new.product}.zip"  # the new product is staged under its own
    with lock(directory, name):
        storage.publish(directory, name, {place_of(old): packed.getvalue()}, lambda _: False)
