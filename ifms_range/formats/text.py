"""The one way in for every text input: decompress, decode, tidy and bound it."""

import codecs
import contextlib
import gzip
import io
import os
import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from ifms_range import limits
from ifms_range.errors import InputError, TruncatedError
from ifms_range.paths import unreadable

FETCH_AGAIN = "Fetch the file again, or move it out of the inputs."

_HEAD_BYTES = 32 * 1024
_TAIL_BYTES = 4 * 1024
_QUOTED = re.compile(r'\s*"(?:[^"]|"")*+"\s*')
_GZIP, _COMPRESS = b"\x1f\x8b", b"\x1f\x9d"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What editors put for a space or a minus, and what they leave unseen.
_LOOKALIKES = {"\xa0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\u200b": ""}


@dataclass(frozen=True)
class Text:
    """The lines of a file, without their ends. The last is empty if the file ends in one."""

    path: str
    lines: list[str]
    code_page: bool = False  # it is not Unicode, so Windows' Western code page is a guess

    def error(self, index: int, cause: str, remedy: str = FETCH_AGAIN) -> InputError:
        return InputError(cause, remedy, self.path, index + 1)

    def truncated(self, cause: str, remedy: str = FETCH_AGAIN) -> TruncatedError:
        last = len(self.lines) - (not self.lines[-1])
        return TruncatedError(f"the file is cut short: {cause}", remedy, self.path, last)

    def first_line(self) -> str:
        return next((line for line in self.lines if line.strip()), "")


def read(path: str | Path, limit: int = limits.TEXT_BYTES, verbatim: bool = False) -> Text:
    """Read a whole file, which may be compressed, in any usual encoding and with any line end.

    `verbatim` keeps tabs and look-alikes of a space, for a reader to which they mean something.
    """
    data = _load(path, limit + 1, whole=True)
    if len(data) > limit:
        raise _too_large(path, f"holds more than {limit // 2**20} MB of text")
    content, code_page = _decode(data, verbatim)
    if len(content) > limits.LINES and content.count("\n") > limits.LINES:
        raise _too_large(path, f"has more than {limits.LINES} lines")
    lines = content.split("\n")
    if "\t" in content and not verbatim and not _has_a_long_line(content):
        lines = _expand_tabs(path, lines, limit)
        content = "\n".join(lines)
    if _has_a_long_line(content):
        line = next(i for i, text in enumerate(lines, 1) if len(text) > limits.LINE_CHARACTERS)
        raise _too_large(path, f"has a line over {limits.LINE_CHARACTERS} characters", line)
    return Text(str(path), _unquoted(lines), code_page)


def head(path: str | Path) -> Text:
    """The start of a file, enough to tell what it is. Its last line may be a part of one."""
    content, _ = _decode(_load(path, _HEAD_BYTES, whole=False)[:_HEAD_BYTES])
    lines = _unquoted(content.split("\n"))
    if "\t" in content or _has_a_long_line(content):
        lines = [line.expandtabs()[: limits.LINE_CHARACTERS] for line in lines]
    return Text(str(path), lines)


def tail(path: str | Path) -> list[str]:
    """The last lines of a file, without reading the rest where that is possible."""
    try:
        with open(path, "rb") as file:
            start = file.read(64)
            size = file.seek(0, os.SEEK_END)
            if start.isascii() and b"\0" not in start and size > _TAIL_BYTES:
                file.seek(size - _TAIL_BYTES)
                lines = _unquoted(_decode(file.read())[0].expandtabs().split("\n")[1:])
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
    while len(content) - start > limits.LINE_CHARACTERS:  # on to the last line that starts in reach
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
    """A spreadsheet that held each line in one cell saves each line in quotes."""
    whole = (line for line in lines[:-1] if line.strip())  # the last line may be cut
    if not (_QUOTED.fullmatch(next(whole, "")) and all(map(_QUOTED.fullmatch, whole))):
        return lines
    return [line.strip().removeprefix('"').removesuffix('"').replace('""', '"') for line in lines]


class _Full(Exception):
    """Stops a decompressor that has given enough."""


class _Bounded(io.BytesIO):
    def __init__(self, enough: int) -> None:
        super().__init__()
        self.enough = enough

    def write(self, data: bytes) -> int:  # type: ignore[override]
        if self.tell() >= self.enough:
            raise _Full
        return super().write(data)


def _load(path: str | Path, enough: int, whole: bool) -> bytes:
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
    out = _Bounded(enough)
    try:
        with contextlib.suppress(_Full):
            if magic == _GZIP:
                with gzip.open(file) as packed:
                    while out.tell() < enough and (chunk := packed.read1(2**16)):
                        out.write(chunk)
            else:
                import ncompress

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


def _decode(data: bytes, verbatim: bool = False) -> tuple[str, bool]:
    """The text, and whether its code page had to be guessed."""
    code_page = False
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    start = data[:64]
    if encoding is None and 0 in start:  # UTF-16 without a mark has a zero in every other byte
        if start[::2].strip(b"\0") and not start[1::2].strip(b"\0"):
            encoding = "utf-16-le"
        elif start[1::2].strip(b"\0") and not start[::2].strip(b"\0"):
            encoding = "utf-16-be"
    if encoding:
        content = data.decode(encoding, "replace")
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        try:
            content = data.decode()
        except UnicodeDecodeError:
            content = data.decode("cp1252", "replace")  # Latin-1, with the quotes of Windows
            code_page = True
    if "\r" in content:  # an ASCII transfer done twice leaves two CRs
        content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not verbatim:
        content = without_lookalikes(content)
    return content.rstrip("\0\x1a"), code_page  # block padding, and DOS's end-of-file mark
