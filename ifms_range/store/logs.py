"""Read a pass's record from the path of its log, and find the other files of its product.

This works for any release and needs no options, wherever the files have been copied.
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

_INCOMPLETE = f"is not a complete log of {SOFTWARE}"
_REMEDY = "Restore it; or move it away, and `ifms-range batch` processes the pass again."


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
    with _reported_as_damaged(path):
        return earlier.mended(Points.of(record.points), record)


def _from_manifest(path: str) -> PassRecord | None:
    """Return the manifest's record, if it was written with this very log."""
    record = manifest.read(path)
    return record if record and record.log_sha256 == sha256(path) else None


def _from_sections(content: Log) -> PassRecord:
    with _reported_as_damaged(content.text.path):
        return manifest.validated(
            migrate.fields_of(content) or log_fields.without_manifest(content)
        )


@contextmanager
def _reported_as_damaged(path: str) -> Iterator[None]:
    """Turn an error from malformed content into an InputError that names the log."""
    try:
        yield
    except manifest.MALFORMED:
        raise InputError(_INCOMPLETE, _REMEDY, path) from None


def log_of(stem: str) -> str | None:
    """Return the path of a ranging table's log, or None. `stem` is its path without the suffix."""
    candidates = [f"{stem}.LOG", f"{stem}.log"]
    if root := layout.archive_root(stem):
        name = os.path.basename(stem)
        candidates += [os.path.join(folder, f"{name}.LOG") for folder in log_folders(root)]
    return next(filter(os.path.isfile, candidates), None)


def log_folders(root: str) -> list[str]:
    """Return the folders of logs under the root of an archive layout."""
    return sorted(map(str, Path(root).glob(layout.logs_folder("*"))))


def path_of(file: ProductFile, log_path: str) -> str:
    """Return the path of a file that a log lists; if it is missing, its expected path."""
    folder = os.path.dirname(log_path)
    candidates = [os.path.join(folder, n) for n in (file.name, layout.name_in_a_volume(file.name))]
    if root := layout.archive_root(log_path):
        in_volume = layout.places_in_a_volume(file.name, file.is_shared)
        in_layout = f"{layout.CALIBRATION if file.is_shared else layout.RANGING}/{file.name}"
        candidates = [
            *(os.path.join(root, relative) for relative in (*in_volume, in_layout)),
            *candidates,
        ]
    candidates += [
        os.path.join(os.path.dirname(p), os.path.basename(p).lower()) for p in candidates
    ]
    return next(filter(os.path.isfile, candidates), candidates[0])
