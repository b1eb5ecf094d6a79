"""YAML without its traps.

YAML 1.1 reads `0300` as 192, `23:51:05` as 85865 and `no` as false, and lets a repeated key
win. Here a value stays text unless it is a number that prints back the same, and the model
that receives it decides what it means.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from ifms_range import limits
from ifms_range.errors import InputError, OptionsError
from ifms_range.excerpts import quoted
from ifms_range.formats import text

Place = tuple[str | int, ...]

# What another code page looks like when read as the Western one: a sign in place of a letter, or
# two accented letters in a row that no Western language joins.
_ACCENTED = "[À-ÖØ-öø-ÿŠšŽžŒœ]"
_WESTERN_PAIR = "(?i:ç[ãõ]|[öü]ß|é[éç]|ää|öö|ñ[íó]|íñ)"
_GARBLED = re.compile(
    rf"(?!{_ACCENTED})[^ -~\s\u2018\u2019“”«»\u2013—°µ]|(?!{_WESTERN_PAIR}){_ACCENTED}{{2}}"
)


@dataclass(frozen=True)
class Document:
    path: str
    content: Any
    lines: dict[Place, list[int]]  # on which each key stands, with a dot taken as a level

    def lines_of(self, place: Place) -> list[int]:
        """The lines of a value, or of the nearest key above it that the file has."""
        lower = tuple(str(step).lower() for step in place)
        nearest = (lower[:count] for count in range(len(lower), 0, -1))
        return next((self.lines[each] for each in nearest if each in self.lines), [])

    def line_of(self, place: Place) -> int | None:
        return max(self.lines_of(place), default=None)


class Repeated(list[Any]):
    """The values of a key with dots that stands more than once."""


def read(path: str | Path, is_ours: bool = False) -> Document:
    """libyaml is the quicker parser, and serves the package's own files. PyYAML's own words its
    errors better, and is the same on every machine."""
    loader = yaml.CBaseLoader if is_ours and yaml.__with_libyaml__ else yaml.BaseLoader
    try:
        file = text.read(path, limits.OPTIONS_BYTES)
    except InputError as error:
        raise OptionsError(error.cause, error.remedy, path, error.line) from error
    source = "\n".join(file.lines)
    try:
        builder = _Builder(file, yaml.parse(source, Loader=loader))
        return Document(str(path), builder.document(), builder.lines)
    except yaml.MarkedYAMLError as error:
        remedy = "Check the indentation (a tab counts as 8 spaces), the colons and the quotes."
        if "escape" in str(error.problem) or "hexadecimal" in str(error.problem):
            remedy = "Put a path with backslashes in single quotes, or in none."
        line = error.problem_mark.line + 1 if error.problem_mark else None
        raise OptionsError(f"is not valid YAML: {error.problem}", remedy, path, line) from error
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        line = source.count("\n", 0, getattr(error, "position", 0)) + 1
        cause = "holds a character that YAML does not allow"
        raise OptionsError(cause, "Save it as plain text.", path, line) from error


class _Builder:
    def __init__(self, file: text.Text, events: Iterator[Any]) -> None:
        self.path, self.code_page = file.path, file.code_page
        self.events = events
        self.lines: dict[Place, list[int]] = {}
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # value, count of values, levels
        self.count = 0
        self.deepest = 0  # within the value that is being read

    def document(self) -> Any:
        documents = []
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                content = self._value(next(self.events), ())
                documents += [] if content is None else [content]
                if len(documents) > 1:
                    raise self._error(event, "a second document begins", "Keep one in a file.")
        return documents[0] if documents else None

    def _error(self, event: Any, cause: str, remedy: str) -> OptionsError:
        return OptionsError(cause, remedy, self.path, event.start_mark.line + 1)

    def _value(self, event: Any, place: Place) -> Any:
        if len(place) > limits.YAML_DEPTH:
            raise self._error(event, f"nesting is over {limits.YAML_DEPTH} deep", "Flatten it.")
        before, deepest_before, self.deepest = self.count, self.deepest, len(place)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                cause = f"*{event.anchor} is an alias without an anchor"
                raise self._error(event, cause, "Put a glob that begins with * in quotes.")
            value, size, levels = self.anchors[event.anchor]
            self.count += size
            self.deepest += levels
            if self.deepest > limits.YAML_DEPTH:
                cause = f"nesting is over {limits.YAML_DEPTH} deep once the aliases are expanded"
                raise self._error(event, cause, "Flatten it.")
        elif event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise self._error(event, f"the tag {event.tag} is not supported", "Leave it out.")
        elif isinstance(event, yaml.ScalarEvent):
            if self.code_page and _GARBLED.search(event.value):
                cause = (
                    f"{quoted(event.value)} is garbled: the file is in a Windows code page,"
                    " and does not say which"
                )
                raise self._error(event, cause, "Save it as UTF-8.")
            value = _scalar(event.value) if event.implicit[0] else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
                value.append(self._value(item, (*place, str(len(value)))))
        else:
            value = self._mapping(place)
        self.count += 1
        if self.count > limits.YAML_VALUES:
            cause = f"has over {limits.YAML_VALUES} values once its aliases are expanded"
            raise self._error(event, cause, "Name folders in place of their files.")
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self.anchors[event.anchor] = (value, self.count - before, self.deepest - len(place))
        self.deepest = max(self.deepest, deepest_before)
        return value

    def _mapping(self, place: Place) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        first_lines: dict[str, int] = {}
        while not isinstance(key := next(self.events), yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent):
                raise self._error(key, "a key is not a plain word", "Check the colons.")
            name, line = key.value.lower(), key.start_mark.line + 1 if key.start_mark else 1
            if name in first_lines and "." not in name:
                cause = f"the key {key.value} is repeated; it is first on line {first_lines[name]}"
                raise self._error(key, cause, "Keep one of the two.")
            first_lines[name], steps = line, name.split(".")
            for count in range(1, len(steps) + 1):
                self.lines.setdefault((*place, *steps[:count]), []).append(line)
            value = self._value(next(self.events), (*place, *steps))
            if key.value not in mapping:
                mapping[key.value] = value
            elif isinstance(earlier := mapping[key.value], Repeated):
                earlier.append(value)
            else:
                mapping[key.value] = Repeated([earlier, value])
        return mapping


class Tilde(str):
    """A lone `~`: nothing to YAML, and the home folder to a shell."""


def _scalar(words: str) -> Any:
    if words in ("", "null", "Null", "NULL"):
        return None
    if words == "~":
        return Tilde(words)
    if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", words):
        return int(words)
    if re.fullmatch(r"-?[0-9]+\.[0-9]+", words) and repr(float(words)) == words:
        return float(words)
    return words
