"""CCSDS Tracking Data Message 2.0 (503.0-B-2), in keyword = value notation or in XML."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape

from ifms_range import timescale
from ifms_range.arrays import Floats
from ifms_range.excerpts import plain

_COMMENT_WIDTH = 100
_VALUE_WIDTH = 200  # a line may have 254 characters
_SCHEMA = "https://sanaregistry.org/r/ndmxml_unqualified/ndmxml-2.0.0-master-2.0.xsd"


@dataclass(frozen=True)
class Section:
    """The comments and keywords of the header, or of a segment's metadata."""

    comments: Iterable[str]
    values: Mapping[str, str]  # in the order of the standard

    def items(self) -> Iterator[tuple[str, str]]:
        for comment in self.comments:
            yield from (("COMMENT", line) for line in textwrap.wrap(plain(comment), _COMMENT_WIDTH))
        safe = str.maketrans("[]=", "():")  # square brackets would be read as a unit
        for key, value in self.values.items():
            yield key, plain(value).translate(safe)[:_VALUE_WIDTH] or "UNKNOWN"


@dataclass(frozen=True)
class Records:
    """The values of one data keyword, in order of time."""

    keyword: str
    time_s: Floats
    values: Floats
    decimals: int

    def lines(self, form: str) -> list[str]:
        """Format each record with `form`, which has the fields `keyword`, `epoch` and `value`."""
        form = form.format(keyword=self.keyword, epoch="%s", value=f"%.{self.decimals}f")
        stamps = timescale.iso_strings(self.time_s).tolist()
        return [form % each for each in zip(stamps, self.values.tolist(), strict=True)]


@dataclass(frozen=True)
class DataSegment:
    metadata: Section
    data: Sequence[Records]

    def lines(self, form: str) -> list[str]:
        return [line for records in self.data for line in records.lines(form)]


@dataclass(frozen=True)
class Message:
    header: Section
    segments: Sequence[DataSegment]


def for_gmat(message: Message) -> Message:
    """Return the segment with the ranges in the form that GMAT's tdm_to_gmd.py accepts.

    That needs the unit in capitals, and no blank in a name.
    """
    ranges = message.segments[0]
    values = {
        key: "_".join(plain(value).split()) if key.startswith("PARTICIPANT") else value
        for key, value in ranges.metadata.values.items()
    }
    metadata = replace(ranges.metadata, values=values | {"RANGE_UNITS": "S"})
    return replace(message, segments=[replace(ranges, metadata=metadata)])


def as_text(message: Message) -> bytes:
    """Return the message in keyword = value notation (KVN)."""

    def assigned(block: Section) -> Iterator[str]:
        for key, value in block.items():
            yield f"{key} {value}" if key == "COMMENT" else f"{key} = {value}"

    lines = ["CCSDS_TDM_VERS = 2.0", *assigned(message.header)]
    for segment in message.segments:
        lines += ["META_START", *assigned(segment.metadata), "META_STOP"]
        lines += ["DATA_START", *segment.lines("{keyword} = {epoch} {value}"), "DATA_STOP"]
    return "\n".join([*lines, ""]).encode("ascii")


def as_xml(message: Message) -> bytes:
    def tagged(name: str, block: Section) -> list[str]:
        inner = (f"  <{key}>{escape(value, quote=False)}</{key}>" for key, value in block.items())
        return [f"<{name}>", *inner, f"</{name}>"]

    record = "  <observation><EPOCH>{epoch}</EPOCH><{keyword}>{value}</{keyword}></observation>"
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<tdm xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"',
        f'     xsi:noNamespaceSchemaLocation="{_SCHEMA}"',
        '     id="CCSDS_TDM_VERS" version="2.0">',
        *tagged("header", message.header),
        "<body>",
    ]
    for segment in message.segments:
        lines += ["<segment>", *tagged("metadata", segment.metadata)]
        lines += ["<data>", *segment.lines(record), "</data>", "</segment>"]
    return "\n".join([*lines, "</body>", "</tdm>", ""]).encode("ascii")
