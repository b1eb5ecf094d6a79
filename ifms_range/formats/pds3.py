"""Read and write PDS3 labels, and the index and checksum tables of a PDS3 volume."""

import os
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from ifms_range.excerpts import plain, quoted
from ifms_range.formats import table
from ifms_range.formats.table import Column
from ifms_range.formats.text import Text

Scalar = str | int | float
Value = Scalar | Sequence[Scalar]  # a tuple is written as a sequence, and a list as a set

_WIDTH = 78  # and CRLF make 80 bytes
_KEY_WIDTH = 26
_UNITS = {"s": "SECOND", "day": "DAY", "km": "KILOMETER", "dBm": "DBM"}
_DATA_TYPES = {"count": "ASCII_INTEGER", "time": "TIME", "real": "ASCII_REAL"}
_STATEMENT = re.compile(
    r"""\s*(?:/\*.*?\*/|(?P<key>\^?[\w:]+)(?:[ ]*=\s*(?P<value>
        "[^"]*" | [{(](?:"[^"]*"|[^"})])*+[})]+ | (?:(?!/\*)[^\n"])+ ))?)""",
    re.S | re.X,
)

Keywords = Mapping[str, Value | None]  # None is left out

# In the PDS3 data dictionary, the last word of a keyword shows whether it holds text, with
# these exceptions.
_TEXT_SUFFIXES = """
    AFFILIATION ALIAS APPROACH APR APRCH APRH CLASS COLUMN CONDITION CRITICALITY DELIMITER DESC
    DESCRIPTION DIRECTION FILTER FLAG FLG FORMAT HOUR ID IDENTIFICATION KEY KEYVALUE LINK LIST
    MEDIUM METHOD NAME NM NOTE PATTERN PLATFORM POINT PURPOSE RANKING ROLE SCLK SEQUENCE SET SPEC
    STATE STATUS STRUCTURE SUMMARY TEMPLATE TEXT TITLE TYPE UNCERTAINTY UNIT
"""
_EXCEPTIONS = """
    ALTERNATE_TELEPHONE_NUMBER APPLICATION_PACKET_ID APPLICATION_PROCESS_ID
    APPLICATION_PROCESS_SUBTYPE_ID ARTICULATION_DEVICE_MODE BILLING_ADDRESS_LINE CAMERA_LOCATION_ID
    COLUMN_VALUE COMMENT_ID COMPRESSOR_ID ERROR_MASK FAX_NUMBER FILTER_NUMBER FTS_NUMBER HELP_ID
    HOUSEKEEPING_CLOCK_COUNT IMAGE_NUMBER INSTRUMENT_SERIAL_NUMBER KEYWORD_DEFAULT_VALUE LAMP_STATE
    LOCAL_MEAN_SOLAR_TIME LOCAL_TRUE_SOLAR_TIME MAILING_ADDRESS_LINE MAP_NUMBER MD5_CHECKSUM
    MOSAIC_PRODUCTION_PARAMETER NAIF_INSTRUMENT_ID NATIVE_START_TIME NATIVE_STOP_TIME
    PIXEL_DOWNSAMPLE_OPTION PREFERENCE_ID PRESSURE REFERENCE_POINT REQUIRED_STORAGE_BYTES
    RETICLE_POINT_NUMBER SCLK_START_VALUE SCLK_STOP_VALUE SFDU_LABEL_AND_LENGTH
    SPACECRAFT_CLOCK_START_COUNT SPACECRAFT_CLOCK_STOP_COUNT SPACECRAFT_POINTING_MODE
    START_ERROR_STATE START_PAGE_NUMBER START_PRIMARY_KEY START_SEQUENCE_NUMBER STOP_ERROR_STATE
    STOP_PRIMARY_KEY STOP_SEQUENCE_NUMBER SUN_VIEW_DIRECTION SUPPORT_RESOLUTION SYSTEM_BULLETIN_ID
    SYSTEM_EXPERTISE_LEVEL TARGET_PARAMETER_VALUE TELEPHONE_NUMBER TELESCOPE_SERIAL_NUMBER
    TEMPLATE_USE_INDICATOR TLM_INST_DATA_HEADER_ID VECTOR_COMPONENT_ID_1 VECTOR_COMPONENT_ID_2
    VECTOR_COMPONENT_ID_3 WIND_SENSOR_POWER_TYPE
"""
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(E[-+]?\d+)?( ?<[\w/*.^()-]{1,20}>)?", re.I | re.A)
_TIME = re.compile(
    r"\d{4}-((0\d|1[0-2])-[0-3]\d|[0-3]\d\d)([T ][0-2]\d:[0-5]\d(:\d\d(\.\d{1,9})?)?Z?)?", re.A
)
_LONGEST_UNQUOTED = 40  # a bare value cannot be wrapped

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


class Symbol(str):
    """A value of our own that is written without quotes, such as a time or FIXED_LENGTH."""


def render(keywords: Keywords, name: str, about: Keywords, columns: Sequence[Keywords]) -> bytes:
    """Return a detached label with these keywords and one table object, which has `about`."""
    lines = [*_statements(keywords, 0), "", *_statement("OBJECT", Symbol(name), 0)]
    lines += _statements({"INTERCHANGE_FORMAT": Symbol("ASCII"), **about}, 2)
    for column in columns:
        lines += ["", *_statement("OBJECT", Symbol("COLUMN"), 2), *_statements(column, 4)]
        lines += _statement("END_OBJECT", Symbol("COLUMN"), 2)
    lines += [*_statement("END_OBJECT", Symbol(name), 0), "END"]
    return "".join(f"{line:<{_WIDTH}}\r\n" for line in lines).encode("ascii")


def with_note_changed(label: str, old: str, new: str) -> str:
    """Return a label that `render` wrote, with the first `old` in its NOTE replaced by `new`."""

    def statement(match: re.Match[str]) -> str:
        note = " ".join(match[1].split()).replace(old, new, 1)
        return "".join(f"{line:<{_WIDTH}}\r\n" for line in _statement("NOTE", note, 0))

    return re.sub(r'(?m)^NOTE +=\s+"([^"]*)" *\r\n', statement, label, count=1)


def of_columns(columns: Sequence[Column]) -> list[Keywords]:
    """Return the keywords of the COLUMN object for each column."""
    return [_column_keywords(n, *placed) for n, placed in enumerate(table.placed(columns), 1)]


def _statements(keywords: Keywords, indent: int) -> list[str]:
    given = ((key, value) for key, value in keywords.items() if value is not None)
    return [line for key, value in given for line in _statement(key, value, indent)]


def _column_keywords(number: int, offset: int, column: Column) -> dict[str, Value]:

    forms = {"count": "I{}", "time": "A{}", "real": "F{}.{}"}
    keywords: dict[str, Value] = {
        "NAME": column.name,
        "COLUMN_NUMBER": number,
        "DATA_TYPE": Symbol(_DATA_TYPES[column.kind]),
        "START_BYTE": offset + 1,
        "BYTES": column.width,
        "FORMAT": forms[column.kind].format(column.width, column.decimals),
        "UNIT": _UNITS.get(column.unit, "N/A"),
    }
    if column.may_be_invalid:
        keywords["INVALID_CONSTANT"] = Symbol(table.INVALID)
    return keywords | {"DESCRIPTION": column.description}


def _statement(key: str, value: Value, indent: int) -> list[str]:
    start = f"{' ' * indent + key:<{_KEY_WIDTH}} = "
    if isinstance(value, str | int | float):
        return _wrap(start, _literal(value))
    lines, (opening, closing) = [], "()" if isinstance(value, tuple) else "{}"
    for i, item in enumerate(value):
        end = closing if i == len(value) - 1 else ","
        lines += _wrap(" " * (len(start) + 1) if i else start + opening, _literal(item) + end)
    return lines


def keeps(key: str, value: Value) -> bool:
    """Return whether a label holds this value as it is, but for the white space between words."""
    items = [value] if isinstance(value, str | int | float) else value
    written = " ".join(" ".join(_statement(key, value, 0)).replace('"', ' " ').split())
    texts = (each for each in items if isinstance(each, str) and not isinstance(each, Symbol))
    return all('"' not in each and " ".join(['"', *each.split(), '"']) in written for each in texts)


def _literal(value: Scalar) -> str:
    """Return a value as it is written in a label."""
    if isinstance(value, Symbol) or not isinstance(value, str):
        return str(value)
    # Readers look for these marks even between quotes.
    safe = plain(value).replace('"', "'").replace("\\", "/")
    return '"' + safe.replace("/*", "/ *").replace("*/", "* /") + '"'


def _wrap(start: str, literal: str) -> list[str]:
    if len(start + literal) <= _WIDTH:
        return [start + literal]
    if " " not in literal and len(literal) <= _WIDTH - 2:  # a name stays in one piece
        return [start, "  " + literal] if start.strip() else ["  " + literal]
    # Some readers take any line with an equals sign for a statement, and a lone END for the end.
    literal = re.sub(r"\bEND(?=\b|_)", "End", literal.replace("=", ":"))
    return textwrap.wrap(
        literal, _WIDTH, initial_indent=start, subsequent_indent=" " * 6, break_on_hyphens=False
    )


@dataclass(frozen=True)
class Block:
    """A label, or an object in one."""

    name: str
    keywords: dict[str, str] = field(default_factory=dict)
    objects: list["Block"] = field(default_factory=list)

    def get(self, key: str) -> str:
        return self.keywords.get(key, "")

    def integer(self, key: str) -> int | None:
        match = re.fullmatch(r"([0-9]{1,18})\s*(<.*>)?", self.get(key))
        return int(match[1]) if match else None

    def table(self) -> "Block | None":
        """Return the object that describes the data, wherever a configuration table stands.

        That is the one in a .TAB file; failing that, one with a time column; or else the first.
        """

        def priority(found: tuple[Block, str]) -> tuple[bool, bool]:
            kinds = (column.get("DATA_TYPE").upper() for column in found[0].objects)
            return ".TAB" in found[1].upper(), "TIME" in kinds

        return max(self._tables(), key=priority, default=(None, ""))[0]

    def _tables(self) -> Iterator[tuple["Block", str]]:
        """Yield each object that has columns, with the pointer to its file."""
        for block in self.objects:
            if any(inner.name == "COLUMN" for inner in block.objects):
                yield block, self.get(f"^{block.name}") or self.get("FILE_NAME")
            else:
                yield from block._tables()

    def columns(self) -> list["Block"]:
        """Return the COLUMN objects of the data table, from left to right."""
        found = self.table()
        columns = [block for block in found.objects if block.name == "COLUMN"] if found else []
        return sorted(
            columns, key=lambda c: c.integer("START_BYTE") or c.integer("COLUMN_NUMBER") or 0
        )


def is_label(text: Text) -> bool:
    return text.first_line().lstrip().upper().startswith("PDS_VERSION_ID")


def label_beside(path: str) -> str | None:
    """Return the path of a table's detached label, or None if it has none."""
    stem = re.sub(r"(\.tab)?(\.(gz|z))?$", "", path, flags=re.I)
    names = (stem + suffix + packed for suffix in (".LBL", ".lbl") for packed in ("", ".gz", ".Z"))
    return next((name for name in names if os.path.isfile(name)), None)


def read(text: Text) -> Block:
    """Parse a label into its keywords and nested objects."""
    source = "\n".join(text.lines)
    open_blocks = [Block("LABEL")]
    position = 0
    while match := _STATEMENT.match(source, position):
        key = (match["key"] or "").upper()
        value = " ".join((match["value"] or "").split()).strip('"')
        if key == "END":
            return open_blocks[0]
        if key in ("OBJECT", "GROUP") and len(open_blocks) < 32:
            open_blocks[-1].objects.append(Block(value.upper()))
            open_blocks.append(open_blocks[-1].objects[-1])
        elif key in ("END_OBJECT", "END_GROUP") and len(open_blocks) > 1:
            open_blocks.pop()
        elif key and match["value"] is None:
            break
        elif key:
            open_blocks[-1].keywords[key] = value
        position = match.end()
    rest = source[position:].lstrip()
    if not rest:
        raise text.truncated("it has no END")
    index = source.count("\n", 0, len(source) - len(rest))
    raise text.error(index, f"expected KEYWORD = value, found {quoted(text.lines[index])}")


def holds_text(keyword: str) -> bool:
    """Return whether the PDS3 data dictionary gives this keyword a text type."""
    return (keyword.rpartition("_")[2] in _TEXT_SUFFIXES.split()) != (
        keyword in _EXCEPTIONS.split()
    )


def typed(keyword: str, value: Value) -> Value:
    """Return a user's value in the type of its keyword.

    Numbers and times are unquoted, unless the keyword holds text. A list of them is a sequence.
    """
    if isinstance(value, str | int | float):
        return _scalar(keyword, value)
    items = [_scalar(keyword, item) for item in value]
    return tuple(items) if any(isinstance(item, Symbol) for item in items) else items


def _scalar(keyword: str, value: Scalar) -> Scalar:
    text = str(value)
    if holds_text(keyword) or len(text) > _LONGEST_UNQUOTED:
        return text
    if _TIME.fullmatch(text):
        return Symbol(text.replace(" ", "T"))
    return Symbol(text) if _NUMBER.fullmatch(text) else text


def index(rows: Sequence[Mapping[str, str]], keywords: Keywords, note: str) -> dict[str, bytes]:
    """Return the index table and its label by path. INDEX_TABLE requires quotes and commas."""
    about: Keywords = {
        "INDEX_TYPE": Symbol("SINGLE"),
        "INDEXED_FILE_NAME": "*.LBL",
        "DESCRIPTION": f"A row for each table on this volume. {note}",
    }
    return _table_with_label(INDEX, rows, INDEXED, ('"', ","), keywords, about)


def checksums(sums: Mapping[str, str], keywords: Keywords, note: str) -> dict[str, bytes]:
    """Return the table of MD5 checksums and its label, by path."""
    rows = [{"CHECKSUM": md5, PATH: path} for path, md5 in sorted(sums.items())]
    about = {
        "DESCRIPTION": f"A row for each file on this volume but this table and its label. {note}"
    }
    return _table_with_label(CHECKSUMS, rows, _CHECKSUMMED, ("", "  "), keywords, about)


def _table_with_label(
    stem: str,
    rows: Sequence[Mapping[str, str]],
    described: Mapping[str, str],
    marks: tuple[str, str],
    keywords: Keywords,
    about: Keywords,
) -> dict[str, bytes]:
    """Return a table of text columns and its label. `marks` are the quote and the separator."""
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
        f"{stem}.LBL": render(start_of_label, f"{name}_TABLE", shape, columns),
        f"{stem}.TAB": "".join(f"{line}\r\n" for line in lines).encode("ascii"),
    }


def read_checksums(text: Text) -> dict[str, str]:
    """Return the MD5 checksums in a volume's checksum table, by path."""
    sums = {}
    for number, line in enumerate(text.lines):
        if match := re.fullmatch(r"([0-9a-fA-F]{32}) +(\S.*?) *", line):
            sums[match[2]] = match[1].lower()
        elif line.strip():
            raise text.error(number, f"expected a checksum and a path, found {quoted(line)}")
    return sums


def indexed_paths(text: Text) -> list[str]:
    """Return the paths of the labels that an index table lists."""
    return [line.split(",")[0].strip('" ') for line in text.lines if line.strip()]
