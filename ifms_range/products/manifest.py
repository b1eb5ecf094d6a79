"""The file `NAME.json` beside a pass's log, which holds the pass's record as one JSON object."""

import json
import math
import os
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from ifms_range.errors import InputError
from ifms_range.paths import unreadable
from ifms_range.products.record import PassRecord
from ifms_range.version import SIGNATURE, SOFTWARE

FORMAT = 1
SUFFIX = ".json"
# What content of the wrong shape can raise.
MALFORMED = (
    LookupError, TypeError, ValueError, AttributeError, StopIteration, OverflowError,
    RecursionError,
)  # fmt: skip


def path_of(log: str) -> str:
    """Return the path of the manifest that belongs to a log."""
    return os.path.splitext(log)[0] + SUFFIX


def render(record: PassRecord) -> bytes:
    """Return a manifest's content, with one field a line."""
    values = {"format": FORMAT, "software": SIGNATURE}
    values |= {field.name: getattr(record, field.name) for field in fields(record)}
    lines = (f'"{name}": {json.dumps(value)}' for name, value in values.items())
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def read(log: str) -> PassRecord | None:
    """Return the record in a log's manifest, or None if the manifest is absent or damaged."""
    path = path_of(log)
    try:
        values = json.loads(Path(path).read_bytes())
        if values["format"] > FORMAT:
            cause = f"has format {values['format']}, and this release reads {FORMAT}"
            raise InputError(cause, f"Upgrade {SOFTWARE}.", path)
        return validated(values)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, *MALFORMED):
        return None
    except OSError as error:
        raise unreadable(path, error) from error


def validated(values: dict[str, Any]) -> PassRecord:
    """Return the record with these fields. Raises one of `MALFORMED` if they make no sense."""
    record = _validator().validate_python(values)
    # What is kept as text is parsed now, so that no later use of it can fail.
    _ = record.table, record.z_sign, record.layout, record.choices
    _ = record.signal_reach, record.ionosphere_days, record.points["source"]
    if any(os.path.isabs(f.path) or ".." in f.path.split("/") for f in record.products):
        raise ValueError("a product lies outside the output folder")
    if not record.span_s[0] <= record.span_s[1] or not record.bodies:
        raise ValueError("it has no samples or no spacecraft")
    if any(map(math.isnan, record.target_jumps_s)):
        raise ValueError("a jump has no time")
    return record


@cache
def _validator() -> TypeAdapter[PassRecord]:
    return TypeAdapter(PassRecord)
