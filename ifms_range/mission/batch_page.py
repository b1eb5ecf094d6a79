"""The batch's `index.html`: the mission's page, straight from the records."""

import os
from contextlib import suppress
from pathlib import Path

from ifms_range import storage
from ifms_range.errors import InputError
from ifms_range.mission import entries, page
from ifms_range.mission.analysis import analyse
from ifms_range.products import logs, ownership
from ifms_range.products.index import Index
from ifms_range.products.layout import PAGE


def write(directory: str, index: Index, force: bool) -> None:
    """The caller holds the page's lock, so that the last shard to finish shows them all."""
    found = []
    for product in index.listed:
        with suppress(InputError):  # another run is replacing it, and will renew the page
            record = logs.read(path := os.path.join(directory, product.key))
            found.append(entries.of(product, record, logs.points_of(record, path)))
    content = page.render(analyse(found, index), "")
    with suppress(OSError):
        if Path(directory, PAGE).read_bytes() == content:
            return
    storage.publish(directory, PAGE, {PAGE: content}, lambda p: force or ownership.is_signed(p))
