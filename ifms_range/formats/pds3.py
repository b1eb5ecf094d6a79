"""PDS3 labels: a writer for our tables, and a reader for the keywords and columns of any."""

import os
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from ifms_range.excerpts import plain, quoted
from ifms_range.formats import table
from ifms_range.formats.table import Column
from ifms_range.formats.text import Text


class Symbol(str):
    """A value of our own that is written without quotes, such as a time or FIXED_LENGTH."""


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


def render(keywords: Keywords, name: str, about: Keywords, columns: Sequence[Keywords]) -> bytes:
    """A detached label: the keywords, then one table object with its own, and its columns'."""
    lines = [*_statements(keywords, 0), "", *_statement("OBJECT", Symbol(name), 0)]
    lines += _statements({"INTERCHANGE_FORMAT": Symbol("ASCII"), **about}, 2)
    for column in columns:
        lines += ["", *_statement("OBJECT", Symbol("COLUMN"), 2), *_statements(column, 4)]
        lines += _statement("END_OBJECT", Symbol("COLUMN"), 2)
    lines += [*_statement("END_OBJECT", Symbol(name), 0), "END"]
    return "".join(f"{line:<{_WIDTH}}\r\n" for line in lines).encode("ascii")


def of_columns(columns: Sequence[Column]) -> list[Keywords]:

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
    if isinstance(value, Symbol) or not isinstance(value, str):
        return str(value)
    # Readers look for these marks even between quotes.
    inert = plain(value).replace('"', "'").replace("\\", "/")
    return '"' + inert.replace("/*", "/ *").replace("*/", "* /") + '"'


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
        found = self.table()
        columns = [block for block in found.objects if block.name == "COLUMN"] if found else []
        return sorted(
            columns, key=lambda c: c.integer("START_BYTE") or c.integer("COLUMN_NUMBER") or 0
        )


def is_label(text: Text) -> bool:
    return text.first_line().lstrip().upper().startswith("PDS_VERSION_ID")


def label_beside(path: str) -> str | None:
    stem = re.sub(r"(\.tab)?(\.(gz|z))?$", "", path, flags=re.I)
    names = (stem + ending + packed for ending in (".LBL", ".lbl") for packed in ("", ".gz", ".Z"))
    return next((name for name in names if os.path.isfile(name)), None)


def read(text: Text) -> Block:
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
