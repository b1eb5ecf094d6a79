"""SPICE kernels as files: what each is, what a binary one covers, what a text one assigns."""

import os
import re
import struct
from dataclasses import dataclass

from ifms_range.errors import InputError, TruncatedError
from ifms_range.formats import text
from ifms_range.formats.text import Text, quoted
from ifms_range.paths import unreadable

_RECORD = 1024
_WORD = 8
# A record of names follows each of summaries. It ends the file after 25, 50 or 75 segments.
_NAMES = 1000
_LONGEST_LINE = 132  # SPICE drops the rest of a text kernel's line
# Line ends and high bytes that a transfer in ASCII mode changes (NAIF's DAF Required Reading).
_TRANSFER_TEST = b"FTPSTR:\r:\n:\r\n:\r\x00:\x81:\x10\xce:ENDFTP"
_BY_ENDING = {
    ".bsp": "spk", ".bpc": "earth", ".tm": "meta", ".mk": "meta",
    ".tls": "text", ".tf": "text", ".tpc": "text", ".xsp": "spk",
    **dict.fromkeys((".bc", ".ti", ".tsc", ".bds", ".bes", ".bdb", ".bep", ".xc"), "unneeded"),
}  # fmt: skip
_TOKEN = re.compile(r"'((?:[^']|'')*)'|(\+?=)|([(),])|((?:(?!\+?=)[^\s(),'])+)|(')")


@dataclass(frozen=True)
class Segment:
    """Of an orbit, or with `centre` None of a body's orientation. Times are TDB from J2000."""

    body: int
    centre: int | None
    frame: int
    start_s: float
    end_s: float
    path: str


def kind_by_name(path: str) -> str | None:
    name = re.sub(r"\.(gz|z)$", "", os.path.basename(path).lower())
    if re.search(r"_struct.*\.bsp$", name):  # where instruments sit on the spacecraft
        return "unneeded"
    return _BY_ENDING.get(os.path.splitext(name)[1])


def kind(path: str) -> str | None:
    """spk, earth (a binary PCK), text, meta, unneeded (attitude, instruments...) or None."""
    start = _start(path)
    named = kind_by_name(path)
    if start.startswith((b"DAF/", b"NAIF/DAF")):
        by_integers = {5: "earth"}.get(_layout(path, start)[1], named or "spk")
        by_word = {b"DAF/SPK": "spk", b"DAF/PCK": "earth", b"NAIF/DA": by_integers}
        return by_word.get(start[:7], "unneeded")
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
    if first.upper().startswith("KPL/") or named in ("text", "meta") or _data_lines(head):
        assigned = _data_lines(text.read(path))
        if any("KERNELS_TO_LOAD" in line for _, line in assigned):
            return "meta"
        if assigned:
            return "text"
    if named or first.upper().startswith("KPL/"):
        error = InputError if len(start) >= 8 else TruncatedError
        raise error("is not a SPICE kernel, or holds no data", text.FETCH_AGAIN, path)
    return None


def _start(path: str) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(_RECORD)
    except OSError as error:
        raise unreadable(path, error) from error


def _layout(path: str, start: bytes) -> tuple[str, int, int]:
    """The byte order, the integers in a summary, and the first record of summaries."""
    if len(start) < _RECORD:
        raise TruncatedError("the kernel is cut short", text.FETCH_AGAIN, path)
    if b"FTPSTR" in start and _TRANSFER_TEST not in start:
        raise InputError(
            "was damaged by a transfer in ASCII mode", "Fetch it in binary mode.", path
        )
    for order in "<>":
        doubles, integers, first = struct.unpack_from(f"{order}2i60xi", start, 8)
        if doubles == 2 and integers in (5, 6):
            return order, integers, first
    raise InputError("is not a kind of binary kernel that is known", text.FETCH_AGAIN, path)


def segments(path: str) -> list[Segment]:
    """In the order of the file, so the last wins.

    SPICE would load a file that is cut short, and abort the whole process on reading the lost
    part. So the summaries are read here, and held against the file's size.
    """
    order, integers, record = _layout(path, _start(path))
    size = os.path.getsize(path)
    cut_short = TruncatedError("the kernel is cut short", text.FETCH_AGAIN, path)
    if size % _RECORD not in (0, _NAMES):
        cause = "the kernel is cut short or damaged: it is not a whole number of records"
        raise TruncatedError(cause, text.FETCH_AGAIN, path)
    found, visited = [], set()
    with open(path, "rb") as file:
        while record > 0 and record not in visited:
            visited.add(record)
            if record * _RECORD + _NAMES > size:
                raise cut_short
            file.seek((record - 1) * _RECORD)
            block = file.read(_RECORD)
            following, _, count = struct.unpack_from(f"{order}3d", block)
            if not (0 <= count <= 25 and 0 <= following < 2**31):
                raise InputError("the kernel's directory is damaged", text.FETCH_AGAIN, path)
            for i in range(int(count)):
                start_s, end_s, *numbers = struct.unpack_from(
                    f"{order}2d{integers}i", block, 24 + 40 * i
                )
                if numbers[-1] * _WORD > size - size % _RECORD:
                    raise cut_short
                centre = numbers[1] if integers == 6 else None
                found.append(Segment(numbers[0], centre, numbers[-4], start_s, end_s, path))
            record = int(following)
    return found


def _data_lines(kernel: Text) -> list[tuple[int, str]]:
    lines, in_data = [], False
    for index, line in enumerate(kernel.lines):
        if (marker := line.strip().lower()) in ("\\begindata", "\\begintext"):
            in_data = marker == "\\begindata"
        elif in_data and marker:
            lines.append((index, line.strip()))
    return lines


def assignments(kernel: Text) -> list[str]:
    """The lines of a text kernel that SPICE is to read, folded to the length that it takes."""
    lines = []
    for index, line in _data_lines(kernel):
        line = line if line.isascii() else text.plain(line)
        lines += [line] if len(line) <= _LONGEST_LINE else _folded(kernel, index, line)
    return lines


def _folded(kernel: Text, index: int, line: str) -> list[str]:
    """A value to a line. Only a list in brackets may run on."""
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
    symbols: dict[str, str]
    entries: list[tuple[int, str]]  # the index of the line, and the path as written


def read_meta(kernel: Text) -> MetaKernel:
    """Read here because SPICE cuts a path at 80 characters and starts from the working folder."""
    variables: dict[str, list[tuple[int, str]]] = {}
    values: list[tuple[int, str]] | None = None
    name, continued, is_open = "", False, False
    for index, line in _data_lines(kernel):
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
            elif values is not None:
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
        raise kernel.error(index, "PATH_SYMBOLS and PATH_VALUES differ in length", "Pair them up.")
    pairs = {symbol: root for (_, symbol), (_, root) in zip(symbols, roots, strict=True)}
    return MetaKernel(pairs, variables.get("KERNELS_TO_LOAD", []))
