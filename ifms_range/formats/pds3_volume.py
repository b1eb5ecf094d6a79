"""The two tables of a PDS3 volume, each with its label: the index, and the checksums."""

import re
from collections.abc import Mapping, Sequence

from ifms_range.excerpts import quoted
from ifms_range.formats import pds3
from ifms_range.formats.pds3 import Keywords, Symbol
from ifms_range.formats.text import Text

INDEX, CHECKSUMS = "INDEX/INDEX", "INDEX/CHECKSUM"  # each with .TAB and .LBL
PATH = "FILE_SPECIFICATION_NAME"
INDEXED = {
    PATH: "The path of the product's label within the volume.",
    "PRODUCT_ID": "The name of the table.",
    "VOLUME_ID": "The volume's identifier.",
    "DATA_SET_ID": "The data set's identifier.",
    "PRODUCT_CREATION_TIME": "UTC at which the product was written.",
    "START_TIME": "UTC of its first row.",
    "STOP_TIME": "UTC of its last row.",
    "DSN_STATION_NUMBER": "The ground station.",
}
_CHECKSUMMED = {"CHECKSUM": "The file's MD5 checksum.", PATH: "Its path within the volume."}


def index(rows: Sequence[Mapping[str, str]], keywords: Keywords, note: str) -> dict[str, bytes]:
    """Fields are quoted and separated by commas, as the INDEX_TABLE object requires."""
    about: Keywords = {
        "INDEX_TYPE": Symbol("SINGLE"),
        "INDEXED_FILE_NAME": "*.LBL",
        "DESCRIPTION": f"A row for each table on this volume. {note}",
    }
    return _table(INDEX, rows, INDEXED, ('"', ","), keywords, about)


def checksums(sums: Mapping[str, str], keywords: Keywords, note: str) -> dict[str, bytes]:
    rows = [{"CHECKSUM": md5, PATH: path} for path, md5 in sorted(sums.items())]
    about = {
        "DESCRIPTION": f"A row for each file on this volume but this table and its label. {note}"
    }
    return _table(CHECKSUMS, rows, _CHECKSUMMED, ("", "  "), keywords, about)


def _table(
    stem: str,
    rows: Sequence[Mapping[str, str]],
    described: Mapping[str, str],
    marks: tuple[str, str],
    keywords: Keywords,
    about: Keywords,
) -> dict[str, bytes]:
    (quote, between), start, columns = marks, 1, []
    widths = {name: max(1, *(len(row[name]) for row in rows)) for name in described}
    for number, (name, width) in enumerate(widths.items(), 1):
        column: Keywords = {
            "NAME": name,
            "COLUMN_NUMBER": number,
            "DATA_TYPE": Symbol("CHARACTER"),
            "START_BYTE": start + len(quote),
            "BYTES": width,
            "DESCRIPTION": described[name],
        }
        columns.append(column)
        start += width + 2 * len(quote) + len(between)
    lines = [between.join(f"{quote}{row[n]:{w}}{quote}" for n, w in widths.items()) for row in rows]
    size, name = len(lines[0]) + 2, stem.rpartition("/")[2]
    start_of_label: Keywords = {
        "PDS_VERSION_ID": Symbol("PDS3"),
        "RECORD_TYPE": Symbol("FIXED_LENGTH"),
        "RECORD_BYTES": size,
        "FILE_RECORDS": len(rows),
        f"^{name}_TABLE": f"{name}.TAB",
        **keywords,
    }
    shape: Keywords = {"ROWS": len(rows), "COLUMNS": len(columns), "ROW_BYTES": size, **about}
    return {
        f"{stem}.LBL": pds3.render(start_of_label, f"{name}_TABLE", shape, columns),
        f"{stem}.TAB": "".join(f"{line}\r\n" for line in lines).encode("ascii"),
    }


def read_checksums(text: Text) -> dict[str, str]:
    sums = {}
    for number, line in enumerate(text.lines):
        if match := re.fullmatch(r"([0-9a-fA-F]{32}) +(\S.*?) *", line):
            sums[match[2]] = match[1].lower()
        elif line.strip():
            raise text.error(number, f"expected a checksum and a path, found {quoted(line)}")
    return sums


def indexed_paths(text: Text) -> list[str]:
    return [line.split(",")[0].strip('" ') for line in text.lines if line.strip()]
