"""Read text inputs: decompress and decode them within size limits, and parse their columns."""

import contextlib
import gzip
import io
import os
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Literal

import ncompress
import numpy as np
from numpy.typing import NDArray

from ifms_range import limits, timescale
from ifms_range.arrays import equal_runs
from ifms_range.errors import InputError, TruncatedError
from ifms_range.excerpts import quoted
from ifms_range.files import unreadable

FETCH_AGAIN = "Fetch the file again, or move it out of the inputs."
SAVE_AS_UTF8 = "Save it as UTF-8."

_HEAD_BYTES = 32 * 1024
_TAIL_BYTES = 4 * 1024
_QUOTED = re.compile(r'\s*"(?:[^"]|"")*+"\s*')
_GZIP, _COMPRESS = b"\x1f\x8b", b"\x1f\x9d"
# UTF-16 and UTF-32 begin with a byte-order mark, or have zeros beside each letter.
_WIDE_TEXT = re.compile(rb"\xff\xfe|(?:\0\0)?\xfe\xff|\0{0,3}(?:[\t-~](?:\0\0\0|\0)){16}")
_UNDECODED = "\N{REPLACEMENT CHARACTER}"
# What editors put for a space or a minus, and what they leave unseen.
_LOOKALIKES = {"\xa0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\u200b": ""}

# A "reading" is a number that a sensor may give as NaN; a "number" must be finite.
Kind = Literal["time", "number", "reading", "flag"]

_BAD_ROW_REMEDY = "Fetch the file again, or use a copy without that line."
_NUMBER = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|nan|inf)", re.I | re.A)
_STORAGE = {"time": "S32", "number": "f8", "reading": "f8", "flag": "S8"}
_EXPECTED = {
    "time": "a UTC time from 1972 to 2099",
    "number": "a number",
    "reading": "a number",
    "flag": "Yes or No",
}


@dataclass(frozen=True)
class Text:
    """The lines of a file, without their ends. The last is empty if the file ends in one."""

    path: str
    lines: list[str]

    def error(self, index: int, cause: str, remedy: str = FETCH_AGAIN) -> InputError:
        """Return an error for the line at `index`, which counts from 0."""
        if any(_UNDECODED in line for line in self.lines[index : index + 1]):
            remedy = f"The line is not UTF-8 or ASCII: save it as UTF-8. {remedy}"
        return InputError(cause, remedy, self.path, index + 1)

    def truncated(self, cause: str, remedy: str = FETCH_AGAIN) -> TruncatedError:
        """Return the error for a file that ends too early."""
        last = len(self.lines) - (not self.lines[-1])
        return TruncatedError(f"the file is cut short: {cause}", remedy, self.path, last)

    def first_line(self) -> str:
        return next((line for line in self.lines if line.strip()), "")


def read(path: str | Path, limit: int = limits.TEXT_BYTES, verbatim: bool = False) -> Text:
    """Read a whole file, which may be compressed, as UTF-8 with any line end.

    `verbatim` keeps tabs and look-alikes of a space, for a reader to which they mean something.
    """
    content = _decode(path, read_bytes(path, limit), verbatim)
    if len(content) > limits.LINES and content.count("\n") > limits.LINES:
        raise _too_large(path, f"has more than {limits.LINES} lines")
    lines = content.split("\n")
    if "\t" in content and not verbatim and not _has_a_long_line(content):
        lines = _expand_tabs(path, lines, limit)
        content = "\n".join(lines)
    if _has_a_long_line(content):
        line = next(i for i, text in enumerate(lines, 1) if len(text) > limits.LINE_CHARACTERS)
        raise _too_large(path, f"has a line over {limits.LINE_CHARACTERS} characters", line)
    return Text(str(path), _unquoted(lines))


def read_bytes(path: str | Path, limit: int) -> bytes:
    """Return the content of a file, decompressed. More than `limit` bytes are refused."""
    data = _load(path, limit + 1, whole=True)
    if len(data) > limit:
        raise _too_large(path, f"holds more than {limit // 2**20} MB of text")
    return data


def head(path: str | Path) -> Text:
    """Read enough of a file to identify it. The last line may be incomplete."""
    data = _load(path, _HEAD_BYTES, whole=False)[:_HEAD_BYTES]
    if _WIDE_TEXT.match(data):  # an input must still be recognised, for `read` to refuse it by name
        data = data.translate(None, b"\0\xfe\xff")
    content = _decode(path, data)
    lines = _unquoted(content.split("\n"))
    if "\t" in content or _has_a_long_line(content):
        lines = [line.expandtabs()[: limits.LINE_CHARACTERS] for line in lines]
    return Text(str(path), lines)


def tail(path: str | Path) -> list[str]:
    """Return the last lines of a file, without reading the rest where that is possible."""
    try:
        with open(path, "rb") as file:
            start = file.read(64)
            size = file.seek(0, os.SEEK_END)
            if start.isascii() and b"\0" not in start and size > _TAIL_BYTES:
                file.seek(size - _TAIL_BYTES)
                lines = _unquoted(_decode(path, file.read()).expandtabs().split("\n")[1:])
                if sum(bool(line.strip()) for line in lines) > 3:
                    return lines
    except OSError as error:
        raise unreadable(path, error) from error
    return [line for line in read(path).lines if line.strip()][-32:]


def _too_large(path: str | Path, cause: str, line: int | None = None) -> InputError:
    remedy = "No real input is so large: check that it is the file you meant, or split it."
    return InputError(cause, remedy, path, line)


def _has_a_long_line(content: str) -> bool:
    start = 0
    while len(content) - start > limits.LINE_CHARACTERS:  # jump to the last line within the limit
        start = content.rfind("\n", start, start + limits.LINE_CHARACTERS + 1) + 1
        if not start:
            return True
    return False


def _expand_tabs(path: str | Path, lines: list[str], limit: int) -> list[str]:
    # Stops every 8 columns restore a fixed-width file that an editor saved with tabs.
    for i, line in enumerate(lines):
        lines[i] = line.expandtabs()
        limit -= len(lines[i])
        if limit < 0:
            raise _too_large(path, "is too large once its tabs are expanded", i + 1)
    return lines


def _unquoted(lines: list[str]) -> list[str]:
    """Remove the quotes that a spreadsheet puts round each line that it held in one cell."""
    whole = (line for line in lines[:-1] if line.strip())  # the last line may be cut
    if not (_QUOTED.fullmatch(next(whole, "")) and all(map(_QUOTED.fullmatch, whole))):
        return lines
    return [line.strip().removeprefix('"').removesuffix('"').replace('""', '"') for line in lines]


class _LimitReached(Exception):
    """Stops a decompressor that has given enough."""


class _BoundedBuffer(io.BytesIO):
    def __init__(self, enough: int) -> None:
        super().__init__()
        self.enough = enough

    def write(self, data: bytes) -> int:  # type: ignore[override]
        if self.tell() >= self.enough:
            raise _LimitReached
        return super().write(data)


def _load(path: str | Path, enough: int, whole: bool) -> bytes:
    """Return about `enough` decompressed bytes at most. With `whole`, any damage is an error."""
    try:
        if not os.path.isfile(path) and os.path.exists(path):
            if os.path.isdir(path):
                os.listdir(path)  # for the cause, if it may not be entered
            raise InputError(
                "is not a file that can be read", "Check it and its permissions.", path
            )
        if whole and os.path.getsize(path) >= enough:
            raise _too_large(path, f"is larger than {enough // 2**20} MB")
        with open(path, "rb") as file:
            data = _unpack(path, file, enough, whole)
    except OSError as error:
        raise unreadable(path, error) from error
    if data[:2] in (_GZIP, _COMPRESS):  # mirrors gzip files that were compressed already
        data = _unpack(path, io.BytesIO(data), enough, whole)
    return data


def _unpack(path: str | Path, file: BinaryIO, enough: int, whole: bool) -> bytes:
    magic = file.read(2)
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    if magic not in (_GZIP, _COMPRESS):
        return file.read(min(enough, size))
    out = _BoundedBuffer(enough)
    try:
        with contextlib.suppress(_LimitReached):
            if magic == _GZIP:
                with gzip.open(file) as packed:
                    while out.tell() < enough and (chunk := packed.read1(2**16)):
                        out.write(chunk)
            else:
                ncompress.decompress(file, out)
    except (EOFError, gzip.BadGzipFile, zlib.error, ValueError) as error:
        if whole or not out.tell():
            line = out.getvalue().count(b"\n") + 1
            if isinstance(error, EOFError):
                cause = "the compressed file is cut short"
                raise TruncatedError(cause, FETCH_AGAIN, path, line) from error
            raise InputError("the compressed file is damaged", FETCH_AGAIN, path, line) from error
    return out.getvalue()


def without_lookalikes(content: str) -> str:
    """Return the text with a plain space or minus for each character that looks like one."""
    if not content.isascii():
        for lookalike, meant in _LOOKALIKES.items():
            content = content.replace(lookalike, meant)
    return content


def _decode(path: str | Path, data: bytes, verbatim: bool = False) -> str:
    """Decode UTF-8. Any other byte becomes U+FFFD, which harms no comment and is no number."""
    if _WIDE_TEXT.match(data):
        raise InputError("is not UTF-8 or ASCII text", SAVE_AS_UTF8, path)
    data = data.replace(b"\r\r\n", b"\n")  # left by an ASCII transfer that was done twice
    content = io.TextIOWrapper(io.BytesIO(data), "utf-8-sig", errors="replace").read()
    if not verbatim:
        content = without_lookalikes(content)
    return content.rstrip("\0\x1a")  # block padding, and DOS's end-of-file mark


def read_columns(
    text: Text, indices: Sequence[int], width: int, wanted: Mapping[str, tuple[int, Kind]]
) -> dict[str, NDArray[Any]]:
    """Read the lines at `indices`, each of `width` fields. `wanted` has each column's index."""
    lines = [text.lines[i] for i in indices]
    storage = ["S1"] * width
    for position, kind in wanted.values():
        storage[position] = _STORAGE[kind]
    dtype = np.dtype([(str(position), form) for position, form in enumerate(storage)])
    try:
        table = np.loadtxt(lines, dtype, comments=None, ndmin=1) if lines else np.empty(0, dtype)
    except ValueError:
        raise _first_bad_row(text, indices, dtype, wanted) from None

    columns = {}
    for name, (position, kind) in wanted.items():
        columns[name], malformed = _convert(np.ascontiguousarray(table[str(position)]), kind)
        if malformed.any():
            raise _wrong_field(text, indices[int(malformed.argmax())], name, position, kind)
    return columns


def _convert(raw: NDArray[Any], kind: Kind) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """Return a column's values, and a mask of the malformed ones."""
    if kind == "time":
        time_s = timescale.parse(raw)
        return time_s, np.isnan(time_s)
    if kind == "flag":
        return _flags(raw)
    finite = np.isfinite(raw)
    return np.where(finite, raw, np.nan), ~finite & (kind == "number")


def _flags(raw: NDArray[Any]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Return a mask of the Yes values, and a mask of those that are neither Yes nor No."""
    starts, lengths = equal_runs(raw)
    lowered = np.char.lower(raw[starts])
    is_on, is_off = (
        (lowered == a) | (lowered == b) for a, b in ((b"yes", b"true"), (b"no", b"false"))
    )
    return is_on.repeat(lengths), (~is_on & ~is_off).repeat(lengths)


def _wrong_field(text: Text, index: int, name: str, position: int, kind: Kind) -> Exception:
    found = " ".join(text.lines[index].split()[position : position + 1])
    return text.error(
        index, f"{name} is {quoted(found)}, which is not {_EXPECTED[kind]}", _BAD_ROW_REMEDY
    )


def _first_bad_row(
    text: Text, indices: Sequence[int], dtype: np.dtype[Any], wanted: Mapping[str, tuple[int, Kind]]
) -> Exception:
    """Bisect for the first line that does not parse, and say what is wrong with it."""
    while len(indices) > 1:
        half = len(indices) // 2
        try:
            np.loadtxt([text.lines[i] for i in indices[:half]], dtype, comments=None)
            indices = indices[half:]
        except ValueError:
            indices = indices[:half]
    index = indices[0]
    fields = text.lines[index].split()
    width = len(dtype.names or ())
    if len(fields) != width:
        return text.error(index, f"the row has {len(fields)} fields, not {width}", _BAD_ROW_REMEDY)
    for name, (position, kind) in wanted.items():
        try:
            np.loadtxt([fields[position]], _STORAGE[kind], comments=None)
        except ValueError:
            return _wrong_field(text, index, name, position, kind)
    return text.error(
        index, "the row holds characters that are not valid in any field", _BAD_ROW_REMEDY
    )


def is_cut(text: Text, indices: Sequence[int], width: int) -> bool:
    """Return whether the last row lacks fields, or may end in the middle of one."""
    if not indices:
        return False
    last = text.lines[indices[-1]]
    if len(last.split()) < width:
        return True
    if indices[-1] < len(text.lines) - 1 or last.endswith(" "):
        return False
    return len(indices) == 1 or len(last) < len(text.lines[indices[-2]].rstrip())


@dataclass(frozen=True)
class Malformed:
    """The number of malformed rows in a file, and the error for the first."""

    count: int
    first: InputError

    def __str__(self) -> str:
        more = f", and so are {self.count - 1} more rows" if self.count > 1 else ""
        return f"line {self.first.line} is malformed and left out{more}: {self.first.cause}"


def read_valid_rows(
    text: Text, indices: Sequence[int], width: int, wanted: Mapping[str, tuple[int, Kind]]
) -> tuple[dict[str, NDArray[Any]], Malformed | None]:
    """Read like `read_columns`, but leave out malformed rows and report them."""
    try:
        return read_columns(text, indices, width, wanted), None
    except InputError as error:
        first = error
    table = [fields for i in indices if len(fields := text.lines[i].split()) == width]
    columns, valid = {}, np.ones(len(table), dtype=np.bool_)
    for name, (position, kind) in wanted.items():
        fields = [row[position] for row in table]
        if _STORAGE[kind] == "f8":
            valid &= np.array([bool(_NUMBER.fullmatch(field)) for field in fields], dtype=np.bool_)
            fields = [
                field if is_valid else "0" for field, is_valid in zip(fields, valid, strict=True)
            ]
        raw = np.array([field.encode("ascii", "replace") for field in fields], dtype="S")
        with np.errstate(over="ignore"):
            columns[name], malformed = _convert(raw.astype(_STORAGE[kind]), kind)
        valid &= ~malformed
    count = len(indices) - int(valid.sum())
    kept = {name: column[valid] for name, column in columns.items()}
    return kept, Malformed(count, first) if count else None
