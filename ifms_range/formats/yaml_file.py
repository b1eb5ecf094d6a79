"""Read YAML without its implicit type conversions, and keep the line of each key.

YAML 1.1 reads `0300` as 192, `23:51:05` as 85865 and `no` as false, and lets a repeated key win.
Here a value stays text unless it is a number that prints back the same, and the model that receives
it decides what it means.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from ifms_range import limits
from ifms_range.errors import InputError, OptionsError
from ifms_range.formats import text

Place = tuple[str | int, ...]

_UNQUOTED = "!unquoted"
_TAGS = {_UNQUOTED, *(f"tag:yaml.org,2002:{kind}" for kind in ("str", "seq", "map"))}
_TOO_DEEP = f"nesting is over {limits.YAML_DEPTH} deep"


@dataclass(frozen=True)
class Document:
    """The content of a YAML file, with the line numbers of its keys."""

    path: str
    content: Any
    lines: dict[Place, list[int]]  # on which each key stands, with a dot taken as a level

    def lines_of(self, key_path: Place) -> list[int]:
        """Return the lines of a value, or of its nearest parent key in the file."""
        lower = tuple(str(step).lower() for step in key_path)
        nearest = (lower[:count] for count in range(len(lower), 0, -1))
        return next((self.lines[each] for each in nearest if each in self.lines), [])

    def line_of(self, key_path: Place) -> int | None:
        return max(self.lines_of(key_path), default=None)


class Repeated(list[Any]):
    """The values of a key with dots that stands more than once."""


class _Loader(yaml.BaseLoader):
    def resolve(self, kind: type[yaml.Node], value: str, implicit: Any) -> Any:
        """Tag a scalar without quotes as such, in place of guessing its type."""
        if kind is yaml.ScalarNode and implicit[0]:
            return _UNQUOTED
        return super().resolve(kind, value, implicit)  # type: ignore[no-untyped-call]


def read(path: str | Path) -> Document:
    """Read a file of one YAML document, and note the line of each key."""
    converter, content = _Converter(str(path)), None
    for node in _compose(path):
        if (value := converter.value(node, ())) is None:
            continue
        if content is not None:
            raise converter.error(
                node, "a second document begins", "Keep one YAML document in each file."
            )
        content = value
    return Document(str(path), content, converter.lines)


def _compose(path: str | Path) -> list[yaml.Node]:
    """Return PyYAML's tree of each document in the file."""
    try:
        data = text.read_bytes(path, limits.OPTIONS_BYTES)
    except InputError as error:
        raise OptionsError(error.cause, error.remedy, path, error.line) from error
    try:
        return list(yaml.compose_all(data, _Loader))
    except yaml.MarkedYAMLError as error:
        remedy = "Check the indentation (spaces, and no tabs), the colons and the quotes."
        if "escape" in str(error.problem) or "hexadecimal" in str(error.problem):
            remedy = "Put a path with backslashes in single quotes, or use no quotes."
        elif "alias" in str(error.problem):
            remedy = "Put a glob that begins with * in quotes."
        line = error.problem_mark.line + 1 if error.problem_mark else None
        raise OptionsError(f"is not valid YAML: {error.problem}", remedy, path, line) from error
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        line = data.count(b"\n", 0, getattr(error, "position", 0)) + 1
        cause = "holds a character that is not UTF-8, or that YAML does not allow"
        raise OptionsError(cause, text.SAVE_AS_UTF8, path, line) from error
    except RecursionError:
        raise OptionsError(_TOO_DEEP, "Flatten it.", path) from None


class _Converter:
    """Turns nodes into values. An alias is expanded, and so counts towards the limits."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.lines: dict[Place, list[int]] = {}
        self.count = 0

    def error(self, node: yaml.Node, cause: str, remedy: str) -> OptionsError:
        return OptionsError(cause, remedy, self.path, node.start_mark.line + 1)

    def value(self, node: yaml.Node, key_path: Place) -> Any:
        self.count += 1
        if self.count > limits.YAML_VALUES:
            cause = f"has over {limits.YAML_VALUES} values once its aliases are expanded"
            raise self.error(node, cause, "Name folders in place of their files.")
        if len(key_path) > limits.YAML_DEPTH:
            raise self.error(node, _TOO_DEEP, "Flatten it.")
        if node.tag not in _TAGS:
            raise self.error(node, f"the tag {node.tag} is not supported", "Leave it out.")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key_path)
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, (*key_path, str(i))) for i, item in enumerate(node.value)]
        return _scalar(node.value) if node.tag == _UNQUOTED else node.value

    def _mapping(self, node: yaml.MappingNode, key_path: Place) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        first_lines: dict[str, int] = {}
        for key, child in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self.error(key, "a key is not a plain word", "Check the colons.")
            name, line = key.value.lower(), key.start_mark.line + 1
            if name in first_lines and "." not in name:
                cause = f"the key {key.value} is repeated; it is first on line {first_lines[name]}"
                raise self.error(key, cause, "Keep one of the two.")
            first_lines[name], steps = line, name.split(".")
            for count in range(1, min(len(steps), limits.YAML_DEPTH) + 1):
                self.lines.setdefault((*key_path, *steps[:count]), []).append(line)
            value = self.value(child, (*key_path, *steps))
            if key.value not in mapping:
                mapping[key.value] = value
            elif isinstance(earlier := mapping[key.value], Repeated):
                earlier.append(value)
            else:
                mapping[key.value] = Repeated([earlier, value])
        return mapping


class Tilde(str):
    """A lone `~`: nothing to YAML, and the home folder to a shell."""


def _scalar(literal: str) -> Any:
    """Convert an unquoted scalar to None or a number, where that loses nothing."""
    if literal in ("", "null", "Null", "NULL"):
        return None
    if literal == "~":
        return Tilde(literal)
    if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", literal):
        return int(literal)
    if re.fullmatch(r"-?[0-9]+\.[0-9]+", literal) and repr(float(literal)) == literal:
        return float(literal)
    return literal
