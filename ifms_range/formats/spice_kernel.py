"""Identify and validate SPICE kernel files, and read their assignments and segments.

A text kernel holds assignments. A binary one, an SPK or a binary PCK, is a DAF (NAIF's Double
precision Array File), made of records of 1024 bytes. The file record comes first, then any
comments, and then a linked list of summary records. Each summary gives one segment's body, time
span and addresses. An address counts 8-byte words from 1. See NAIF's DAF Required Reading.
"""

import hashlib
import math
import os
import re
import struct
import sys
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ifms_range import limits, timescale
from ifms_range.arrays import Floats
from ifms_range.errors import InputError, TruncatedError
from ifms_range.excerpts import plain, quoted
from ifms_range.files import open_binary
from ifms_range.formats import text
from ifms_range.formats.text import Text

_LONGEST_LINE = 132  # SPICE drops the rest of a text kernel's line

# The groups are a quoted string, = or +=, a bracket or comma, a bare word, and an unpaired quote.
_TOKEN = re.compile(r"'((?:[^']|'')*)'|(\+?=)|([(),])|((?:(?!\+?=)[^\s(),'])+)|(')")

_RECORD_BYTES = 1024
_WORD_BYTES = 8
_TRAILER_WORDS = 12  # at the end of the last segment; they cannot all be zero
_ZERO_FILLED = "the kernel is damaged: it has zeros in place of its data"
_NATIVE = "<" if sys.byteorder == "little" else ">"
# Each summary record is followed by a record of names, of which only 1000 bytes are written. With
# 25, 50 or 75 segments that short record ends the file. A comment record holds as many bytes.
_NAME_RECORD_BYTES = 1000
# Line ends and high bytes that a transfer in ASCII mode changes (NAIF's DAF Required Reading).
_TRANSFER_TEST = b"FTPSTR:\r:\n:\r\n:\r\x00:\x81:\x10\xce:ENDFTP"
_BY_SUFFIX = {
    ".bsp": "spk", ".bpc": "earth", ".tm": "meta", ".mk": "meta",
    ".tls": "text", ".tf": "text", ".tpc": "text", ".xsp": "spk",
    **dict.fromkeys((".bc", ".ti", ".tsc", ".bds", ".bes", ".bdb", ".bep", ".xc"), "unneeded"),
}  # fmt: skip
# What copying adds to a name, as in "copy of a.bsp", "a (1).bsp" and "a.bsp.1".
_BEFORE_THE_NAME = re.compile(r"^copy (\(\d+\) )?of ")
_BEFORE_THE_SUFFIX = re.compile(r"( ?\([^()]*\)| - \w+|[ _-]copy| \d+|-\d)+$")
_AFTER_THE_SUFFIX = re.compile(r"(\.\d{1,3}|\.bak|\.orig|\.old|\.?~(\d+~)?| ?\(\d+\))+$")
_LAST_DATUM = re.compile(
    rb"last\s+datum[:\s]+(?:(\d{4})[- ]+([a-z]{3})[- ]+(\d\d?)|(\d\d?)[- ]([a-z]{3})[- ](\d{4}))",
    re.I,
)
_MONTHS = b"JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()
_WHOLE_BYTES, _SAMPLES = 64 * 1024, 16  # `fingerprint` samples a larger file, in 16 steps
_PIECEWISE_TYPE = 19  # of SPK: one segment holds many mini-segments, each like one of type 18
_DIRECTORY_STEP = 100  # its directory repeats every hundredth boundary

# A summary has two times and six integers, whose meaning depends on the kind of kernel:
#               body   second   third   rest
#   SPK         body   centre   frame   type, first address, last address
#   binary PCK  body   frame    type    first address, last address, padding
SUMMARY = np.dtype(
    [("start_s", "f8"), ("end_s", "f8"), *((name, "i4") for name in ("body", "second", "third")),
     ("rest", "i4", 3)]
)  # fmt: skip


def data_lines(kernel: Text) -> list[tuple[int, str]]:
    """Return the index and text of each line in a text kernel's data blocks."""
    lines, in_data = [], False
    for index, line in enumerate(kernel.lines):
        if (marker := line.strip()) in ("\\begindata", "\\begintext"):
            in_data = marker == "\\begindata"
        elif in_data and marker:
            lines.append((index, line.strip()))
    return lines


def assignments(kernel: Text) -> list[str]:
    """Return the data lines of a text kernel, wrapped to the length that SPICE reads."""
    lines = []
    for index, line in data_lines(kernel):
        line = line if line.isascii() else plain(line)
        lines += [line] if len(line) <= _LONGEST_LINE else _folded(kernel, index, line)
    return lines


def _folded(kernel: Text, index: int, line: str) -> list[str]:
    """Wrap an assignment, one value to a line. Only a list in brackets may span lines."""
    if bare := re.fullmatch(r"([^'=]+=)\s*([^\s(].*)", line):
        line = f"{bare[1]} ( {bare[2]} )"
    start = re.match(r"([^'=]+=\s*\()?", line)
    assert start
    parts = [" ".join(start[0].split()), *re.findall(r"(?:'[^']*'?|[^\s,'])+", line[start.end() :])]
    if max(map(len, parts)) > _LONGEST_LINE:
        cause = f"a value is longer than the {_LONGEST_LINE} characters that SPICE reads of a line"
        raise kernel.error(index, cause, "Shorten it, or leave the kernel out.")
    return [part for part in parts if part]


@dataclass(frozen=True)
class MetaKernel:
    """The path symbols of a meta-kernel, and the kernels that it lists."""

    symbols: dict[str, str]
    entries: list[tuple[int, str]]  # the index of the line, and the path as written


def read_meta(kernel: Text) -> MetaKernel:
    """Parse a meta-kernel.

    SPICE is not used, since it cuts a path at 80 characters and starts from the working folder.
    """
    variables: dict[str, list[tuple[int, str]]] = {}
    values: list[tuple[int, str]] | None = None
    name, continued, is_open = "", False, False
    for index, line in data_lines(kernel):
        for match in _TOKEN.finditer(line):
            string, operator, mark, word, stray_quote = match.groups()
            if stray_quote or (values is None and string is not None):
                raise kernel.error(
                    index, f"cannot read {quoted(line)}", "Check its quotes and its =."
                )
            if word:
                name = word
            elif operator:
                values = variables[name] = variables.get(name, []) if operator == "+=" else []
                continued = False
            elif mark:
                is_open = {"(": True, ")": False}.get(mark, is_open)
            elif values is not None:  # a string; one that ends in + continues in the next
                start, before = values.pop() if continued else (index, "")
                continued = string.rstrip().endswith("+")
                values.append(
                    (start, before + string.rstrip().removesuffix("+").replace("''", "'"))
                )
    if is_open:
        raise kernel.truncated("a list is not closed")
    symbols, roots = variables.get("PATH_SYMBOLS", []), variables.get("PATH_VALUES", [])
    if len(symbols) != len(roots):
        index = (symbols or roots)[0][0]
        raise kernel.error(
            index,
            "PATH_SYMBOLS and PATH_VALUES differ in length",
            "Give one value for each symbol.",
        )
    pairs = {symbol: root for (_, symbol), (_, root) in zip(symbols, roots, strict=True)}
    return MetaKernel(pairs, variables.get("KERNELS_TO_LOAD", []))


@dataclass(frozen=True)
class Segment:
    """A segment of an SPK, or of a binary PCK if `centre` is None. Times are TDB from J2000."""

    body: int
    centre: int | None
    frame: int
    start_s: float
    end_s: float
    path: str
    type_19_words: tuple[int, int] | None = None  # its first and last address, if of that type

    @cached_property
    def boundaries_s(self) -> Floats:
        """Return the times at which its mini-segments begin and end; only type 19 has any.

        The orbit may jump at each. Some may lie outside the time that the segment covers.
        """
        if self.type_19_words is None:
            return np.empty(0)
        with open_binary(self.path) as file:
            order, *_ = _layout(self.path, file.read(_RECORD_BYTES))
            return _mini_segment_boundaries_s(self, file.fileno(), order)


def original_name(path: str) -> str:
    """Return the lower-case name without what a browser or a file manager adds to a copy."""
    name = _AFTER_THE_SUFFIX.sub("", os.path.basename(path).lower())
    stem, suffix = os.path.splitext(_BEFORE_THE_NAME.sub("", name))
    return _BEFORE_THE_SUFFIX.sub("", stem) + suffix


def kind_by_name(path: str) -> str | None:
    """Return the kind of kernel that the name indicates, or None."""
    name = re.sub(r"\.(gz|z)$", "", original_name(path))
    if re.search(r"_struct.*\.bsp$", name):  # where instruments sit on the spacecraft
        return "unneeded"
    return _BY_SUFFIX.get(os.path.splitext(name)[1])


def kind(path: str) -> str | None:
    """Return spk, earth (a binary PCK), text, meta, unneeded (such as attitude) or None."""
    with open_binary(path) as file:
        start = file.read(_RECORD_BYTES)
    if start.startswith(b"DAF/"):
        _layout(path, start)  # refuses a damaged one
        return {b"DAF/SPK": "spk", b"DAF/PCK": "earth"}.get(start[:7], "unneeded")
    named = kind_by_name(path)
    if start.startswith(b"NAIF/DAF"):  # the old form, which does not say what it holds
        return "earth" if _layout(path, start)[1] == 5 else named or "spk"
    if start.startswith((b"DAS/", b"NAIF/DAS")) or named == "unneeded":
        return "unneeded"

    head = text.head(path)
    first = head.first_line().strip()
    cause = remedy = None
    if first.startswith(("DAFETF", "DASETF")):
        cause, remedy = "is a kernel in transfer format", "Convert it with NAIF's tobin."
    elif first.startswith(("DAF/", "NAIF/DAF")):
        cause, remedy = "is a compressed binary kernel", "Decompress it; SPICE reads it in place."
    elif named and re.match(r"<(!doctype|html|\?xml|head|body)", first, re.I):
        cause, remedy = (
            "is an HTML page, not a kernel: a download failed",
            "Fetch the kernel again.",
        )
    elif named and first.startswith("version https://git-lfs"):
        cause, remedy = "is a Git LFS pointer, not a kernel", "Fetch it with `git lfs pull`."
    if cause and remedy:
        raise InputError(cause, remedy, path)

    if first.upper().startswith(("KPL/IK", "KPL/SCLK")):
        return "unneeded"
    if first.upper().startswith("KPL/") or named in ("text", "meta") or data_lines(head):
        assigned = data_lines(text.read(path))
        if any("KERNELS_TO_LOAD" in line for _, line in assigned):
            return "meta"
        if assigned:
            return "text"
    if named or first.upper().startswith("KPL/"):
        error = InputError if len(start) >= 8 else TruncatedError
        raise error("is not a SPICE kernel, or holds no data", text.FETCH_AGAIN, path)
    return None


def _layout(path: str, start: bytes) -> tuple[str, int, int]:
    """Return a DAF's byte order, its integers per summary, and its first summary record.

    A summary has six integers in an SPK, and five in a binary PCK.
    """
    if len(start) < _RECORD_BYTES:
        raise TruncatedError("the kernel is cut short", text.FETCH_AGAIN, path)
    if b"FTPSTR" in start and _TRANSFER_TEST not in start:
        raise InputError(
            "was damaged by a transfer in ASCII mode", "Fetch it in binary mode.", path
        )
    for order in "<>":  # the byte order is the one that gives a known size of summary
        doubles, integers, first = struct.unpack_from(f"{order}2i60xi", start, 8)
        if doubles == 2 and integers in (5, 6):
            return order, integers, first
    raise InputError("is not a known kind of binary kernel", text.FETCH_AGAIN, path)


def summaries(path: str) -> NDArray[Any]:
    """Return the segment summaries in file order, in which later ones have priority.

    SPICE would load a truncated file, and abort the whole process on reading the lost part. So the
    summaries are read here, and compared with the file's size.
    """
    with open_binary(path) as file:
        order, integers, record = _layout(path, file.read(_RECORD_BYTES))
        size = file.seek(0, os.SEEK_END)
        if size % _RECORD_BYTES not in (0, _NAME_RECORD_BYTES):
            cause = "the kernel is cut short or damaged: it is not a whole number of records"
            raise TruncatedError(cause, text.FETCH_AGAIN, path)
        blocks: dict[int, bytes] = {}
        while record > 0 and record not in blocks:
            if record * _RECORD_BYTES + _NAME_RECORD_BYTES > size:
                raise TruncatedError("the kernel is cut short", text.FETCH_AGAIN, path)
            file.seek((record - 1) * _RECORD_BYTES)
            block = file.read(_RECORD_BYTES)
            # Three doubles precede the summaries, of which a record holds at most 25.
            following, previous, count = struct.unpack_from(f"{order}3d", block)
            if not (count or previous):
                raise TruncatedError(_ZERO_FILLED, text.FETCH_AGAIN, path)
            if not (0 <= count <= 25 and 0 <= following < 2**31):
                raise InputError("the kernel's directory is damaged", text.FETCH_AGAIN, path)
            blocks[record], record = block[24 : 24 + SUMMARY.itemsize * int(count)], int(following)
        found = np.frombuffer(b"".join(blocks.values()), SUMMARY)
        if order != _NATIVE:
            found = found.byteswap()
        _require_complete(path, file.fileno(), size, found, integers)
        if integers == 6:  # an SPK
            for segment in segments(path, "spk", found[found["rest"][:, 0] == _PIECEWISE_TYPE]):
                _mini_segment_boundaries_s(segment, file.fileno(), order)  # refuses a damaged one
    return found


def _require_complete(path: str, file: int, size: int, found: NDArray[Any], integers: int) -> None:
    """Refuse a kernel whose download broke off, leaving it short or filled with zeros."""
    # A segment's last address is the last integer of its summary.
    last_word = max(found["rest"][:, integers - 4].tolist(), default=0)
    if not 0 < last_word * _WORD_BYTES <= size - size % _RECORD_BYTES:
        raise TruncatedError("the kernel is cut short", text.FETCH_AGAIN, path)
    # A segment ends in the count of its records, or in its two-body orbit's elements.
    start = max(last_word - _TRAILER_WORDS, 0) * _WORD_BYTES
    if not any(os.pread(file, last_word * _WORD_BYTES - start, start)):
        raise TruncatedError(_ZERO_FILLED, text.FETCH_AGAIN, path)


def _mini_segment_boundaries_s(segment: Segment, file: int, order: str) -> Floats:
    """Read the boundary times of a type 19 segment, and refuse an index that contradicts itself.

    After its N mini-segments come N + 1 boundaries, a directory of N // 100 of them, N + 1
    pointers, a flag that says which side owns a boundary, and N (NAIF's SPK Required Reading).
    """
    first, last = segment.type_19_words or (0, 0)

    def require(is_valid: bool | np.bool_, fault: str) -> None:
        if not is_valid:
            cause = f"the kernel is damaged: a type 19 segment of body {segment.body} has {fault}"
            raise InputError(cause, text.FETCH_AGAIN, segment.path)

    def last_words(count: int) -> Floats:
        content = os.pread(file, count * _WORD_BYTES, (last - count) * _WORD_BYTES)
        require(len(content) == count * _WORD_BYTES, "a missing end")
        return np.frombuffer(content, f"{order}f8").astype(np.float64)

    require(0 < first < last, "impossible addresses")
    flag, stated = last_words(2).tolist()
    is_a_count = stated.is_integer() and 0 < stated < last - first
    count = int(stated) if is_a_count else 0
    index_words = 2 * (count + 1) + count // _DIRECTORY_STEP + 2
    data_words = last - first + 1 - index_words
    require(is_a_count and data_words > 0, "an impossible count of mini-segments")
    require(flag in (-1, 0, 1), "an impossible boundary flag")  # SPKW19 writes false as -1

    boundaries_s, directory_s, pointers = np.split(
        last_words(index_words)[:-2], [count + 1, -count - 1]
    )
    fills_the_segment = pointers[0] == 1 and pointers[-1] == data_words + 1
    is_ordered = (pointers[1:] > pointers[:-1]).all() and (pointers == pointers.round()).all()
    require(is_ordered and fills_the_segment, "pointers that do not match its mini-segments")
    is_ordered = np.isfinite(boundaries_s).all() and (boundaries_s[1:] > boundaries_s[:-1]).all()
    require(is_ordered, "boundary times that are out of order")
    covers = boundaries_s[0] <= segment.start_s and segment.end_s <= boundaries_s[-1]
    require(covers, "mini-segments that cover less than it claims")
    repeated_s = boundaries_s[_DIRECTORY_STEP - 1 : count : _DIRECTORY_STEP]
    require(np.array_equal(directory_s, repeated_s), "a directory that does not match its times")
    return boundaries_s


def segments(path: str, kind: str, found: NDArray[Any]) -> list[Segment]:
    """Return the segments that some of a file's summaries describe."""
    if kind != "spk":
        return [
            Segment(body, None, frame, start_s, end_s, path)
            for start_s, end_s, body, frame, *_ in found.tolist()
        ]
    addresses = [
        (a, b) if spk_type == _PIECEWISE_TYPE else None for spk_type, a, b in found["rest"].tolist()
    ]
    return [
        Segment(body, centre, frame, start_s, end_s, path, each)
        for (start_s, end_s, body, centre, frame, _), each in zip(
            found.tolist(), addresses, strict=True
        )
    ]


def last_datum_s(path: str) -> float | None:
    """Return when Earth orientation changes from measured to predicted, if the comments say."""
    with open_binary(path) as file:
        *_, first_summaries = _layout(path, file.read(_RECORD_BYTES))
        records = (
            file.read(_RECORD_BYTES)[:_NAME_RECORD_BYTES]
            for _ in range(2, min(first_summaries, 200))
        )
        comments = b"".join(records).replace(b"\0", b" ")
    stamps = []
    for match in _LAST_DATUM.finditer(comments.upper()):
        year, month, day = match.group(1, 2, 3) if match[1] else match.group(6, 5, 4)
        if month in _MONTHS:
            stamps.append(f"{int(year)}-{_MONTHS.index(month) + 1:02d}-{int(day):02d}T00:00:00")
    times_s = timescale.parse(stamps).tolist() if stamps else []
    return max((time_s for time_s in times_s if not math.isnan(time_s)), default=None)


def fingerprint(path: str, whole: bool = False) -> bytes:
    """Return a hash that is the same for copies of a file.

    A mirror holds gigabytes, so a large file is only sampled. Files with one hash may differ.
    With `whole`, a file is read in full up to the size limit of a text file.
    """
    with open_binary(path) as file:
        size = os.fstat(file.fileno()).st_size
        if size <= (limits.TEXT_BYTES if whole else _WHOLE_BYTES):
            return hashlib.sha256(file.read()).digest()
        starts = (i * (size - _RECORD_BYTES) // _SAMPLES for i in range(_SAMPLES + 1))
        samples = b"".join(os.pread(file.fileno(), _RECORD_BYTES, start) for start in starts)
        return hashlib.sha256(b"%d%b" % (size, samples)).digest()
