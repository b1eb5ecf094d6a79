"""CCSDS Tracking Data Message 2.0 (503.0-B-2), in keyword = value notation."""

import textwrap
from collections.abc import Iterable, Mapping
from datetime import datetime

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.formats.text import plain

_COMMENT_WIDTH = 100
_VALUE_WIDTH = 200  # a line may have 254 characters


def render(
    header_comments: Iterable[str],
    created: datetime,
    originator: str,
    message_id: str,
    comments: Iterable[str],
    metadata: Mapping[str, str],
    time_s: Floats,
    range_s: Floats,
) -> bytes:
    """One segment of RANGE records. `metadata` must be in the order of the standard."""
    header = {
        "CREATION_DATE": f"{created:%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR": originator,
        "MESSAGE_ID": message_id,
    }
    records = zip(timescale.iso_strings(time_s).tolist(), range_s.tolist(), strict=True)
    lines = [
        "CCSDS_TDM_VERS = 2.0",
        *_comments(header_comments),
        *_assignments(header),
        "META_START",
        *_comments(comments),
        *_assignments(metadata),
        "META_STOP",
        "DATA_START",
        *(f"RANGE = {stamp} {value:.9f}" for stamp, value in records),
        "DATA_STOP",
    ]
    return "".join(f"{line}\n" for line in lines).encode("ascii")


def _comments(paragraphs: Iterable[str]) -> list[str]:
    wrapped = (textwrap.wrap(plain(words), _COMMENT_WIDTH) for words in paragraphs)
    return [f"COMMENT {line}" for lines in wrapped for line in lines]


def _assignments(values: Mapping[str, str]) -> list[str]:
    # Square brackets would be read as a unit.
    inert = str.maketrans("[]=", "():")
    return [
        f"{key} = {plain(value).translate(inert)[:_VALUE_WIDTH] or 'UNKNOWN'}"
        for key, value in values.items()
    ]
