"""The batch's `index.html`: the mission's page, straight from the logs."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from ifms_range import locks, storage
from ifms_range.mission import page, products
from ifms_range.mission.analysis import analyse
from ifms_range.options.models import Options
from ifms_range.products import ownership
from ifms_range.products.status import Status

NAME = "index.html"


def write(options: Options, troubles: Mapping[str, Status], force: bool) -> None:
    """The logs are read under the page's lock, so the last shard to finish shows them all."""
    directory = options.output.directory
    with locks.lock(directory, NAME):
        logs, statuses = products.survey(options)
        entries = []
        for log_path in logs:
            with products.reading(log_path, statuses):
                entries.append(products.read(log_path, directory)[1])
        content = page.render(analyse(entries, statuses | dict(troubles)), "")
        with suppress(OSError):
            if Path(directory, NAME).read_bytes() == content:
                return
        storage.publish(directory, NAME, {NAME: content}, lambda p: force or ownership.is_signed(p))
