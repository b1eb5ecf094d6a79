"""Reading a pass's record from the path of its log, whichever release wrote it.

From one file of a product to its others, without the options: in an output folder, in a
volume, or wherever a user has copied them.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ifms_range.errors import InputError
from ifms_range.files import sha256
from ifms_range.formats import log, text
from ifms_range.formats.log import Log
from ifms_range.residuals.normal_points import Points
from ifms_range.store import layout, log_fields, manifest, migrate
from ifms_range.store.manifest import PassRecord, ProductFile
from ifms_range.version import SOFTWARE

_NOT_WHOLE = f"is not a whole log of {SOFTWARE}"
_REMEDY = "Restore it; or move it away, and `ifms-range batch` makes the pass again."


def read(path: str) -> PassRecord:
    """Return the record in the log's manifest, or else what the log itself states.

    Raises InputError unless the file is a whole log of ours.
    """
    return _from_manifest(path) or _from_sections(log.read(text.read(path)))


def read_if_ours(path: str) -> PassRecord | None:
    """Return the same as `read`, but None for a log of the old program."""
    content = log.read(text.read(path))
    return record_in(content) if content.is_ours else None


def record_in(content: Log) -> PassRecord:
    """Return the same as `read`, for a log that has been parsed already."""
    return _from_manifest(content.text.path) or _from_sections(content)


def points_of(record: PassRecord, path: str, earlier: migrate.EarlierPoints) -> Points:
    """Return a pass's normal points. `path` is that of its log."""
    with _as_damage(path):
        return earlier.mended(Points.of(record.points), record)


def _from_manifest(path: str) -> PassRecord | None:
    """Return the manifest's record, if it was written with this very log."""
    record = manifest.read(path)
    return record if record and record.log_sha256 == sha256(path) else None


def _from_sections(content: Log) -> PassRecord:
    with _as_damage(content.text.path):
        return manifest.validated(
            migrate.fields_of(content) or log_fields.without_manifest(content)
        )


@contextmanager
def _as_damage(path: str) -> Iterator[None]:
    try:
        yield
    except manifest.MALFORMED:
        raise InputError(_NOT_WHOLE, _REMEDY, path) from None


def log_of(stem: str) -> str | None:
    """The log of a ranging table, given by its path without its ending."""
    places = [f"{stem}.LOG", f"{stem}.log"]
    if root := layout.archive_root(stem):
        name = os.path.basename(stem)
        places += [os.path.join(folder, f"{name}.LOG") for folder in log_folders(root)]
    return next(filter(os.path.isfile, places), None)


def log_folders(root: str) -> list[str]:
    return sorted(map(str, Path(root).glob(layout.logs_folder("*"))))


def path_of(file: ProductFile, log_path: str) -> str:
    """Where a file that a log lists is; or, if it is missing, where it should be."""
    folder = os.path.dirname(log_path)
    places = [os.path.join(folder, n) for n in (file.name, layout.name_in_a_volume(file.name))]
    if root := layout.archive_root(log_path):
        in_volume = layout.places_in_a_volume(file.name, file.is_shared)
        in_layout = f"{layout.CALIBRATION if file.is_shared else layout.RANGING}/{file.name}"
        places = [*(os.path.join(root, place) for place in (*in_volume, in_layout)), *places]
    places += [os.path.join(os.path.dirname(p), os.path.basename(p).lower()) for p in places]
    return next(filter(os.path.isfile, places), places[0])
