"""SPICE's text kernels and meta-kernels: what they assign."""

import re
from dataclasses import dataclass

from ifms_range.excerpts import plain, quoted
from ifms_range.formats.text import Text

_LONGEST_LINE = 132  # SPICE drops the rest of a text kernel's line


_TOKEN = re.compile(r"'((?:[^']|'')*)'|(\+?=)|([(),])|((?:(?!\+?=)[^\s(),'])+)|(')")


def data_lines(kernel: Text) -> list[tuple[int, str]]:
    lines, in_data = [], False
    for index, line in enumerate(kernel.lines):
        if (marker := line.strip()) in ("\\begindata", "\\begintext"):
            in_data = marker == "\\begindata"
        elif in_data and marker:
            lines.append((index, line.strip()))
    return lines


def assignments(kernel: Text) -> list[str]:
    """The lines of a text kernel that SPICE is to read, folded to the length that it takes."""
    lines = []
    for index, line in data_lines(kernel):
        line = line if line.isascii() else plain(line)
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
