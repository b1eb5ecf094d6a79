"""Reading a pass's record from the path of its log, whichever release wrote it."""

from collections.abc import Iterator
from contextlib import contextmanager

from ifms_range.checksums import sha256
from ifms_range.errors import InputError
from ifms_range.formats import log, text
from ifms_range.formats.log import Log
from ifms_range.products import log_fields, manifest, migrate
from ifms_range.products.record import PassRecord
from ifms_range.records.points import Points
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
