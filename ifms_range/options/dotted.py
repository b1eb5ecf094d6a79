"""Keys with dots, which stand for levels: `output.layout: daily`.

Such a key joins the sections above it, so a line can be appended to any file. A list of files,
times or doubts grows by it. A value that only states the default gives way to it. Two other values
for one option are an error, so no decision is ever overruled in silence.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from typing import Any

from ifms_range.errors import OptionsError
from ifms_range.formats.yaml_file import Document, Place, Repeated
from ifms_range.options.models import Inputs, Options, PassEntry

_GROWING = {"exclude", "ignore", "accept", "extras", *Inputs.model_fields} - {"kernel_root"}


def nested(document: Document) -> Document:
    """The same options without a dot in any key."""
    return replace(document, content=_nested(document.content, (), document))


def _nested(content: Any, place: Place, document: Document) -> Any:
    if not isinstance(content, dict):
        return content
    branches = []
    for key, given in content.items():
        steps = _steps(str(key), place)
        for value in given if isinstance(given, Repeated) else [given]:
            value = _nested(value, (*place, *steps), document)
            for step in reversed(steps):
                value = {step: value}
            branches.append(value)
    return _merged(branches, place, document)


def _steps(key: str, place: Place) -> list[str]:
    """The name of a pass or of an entry of the catalogue may have dots of its own."""
    above, steps = [str(step).lower() for step in place], key.split(".")
    is_a_pass = (
        above == ["passes"] and len(steps) > 1 and steps[1].lower() not in PassEntry.model_fields
    )
    is_an_entry = above[:1] == ["catalogue"] and len(above) == 2
    return [key] if is_a_pass or is_an_entry or not all(steps) else steps


def _merged(mappings: Iterable[dict[str, Any]], place: Place, document: Document) -> dict[str, Any]:
    """Merge mappings in one sweep. A key keeps its first spelling."""
    by_key: dict[str, tuple[str, list[Any]]] = {}
    for mapping in mappings:
        for key, value in mapping.items():
            by_key.setdefault(key.lower(), (key, []))[1].append(value)
    merged: dict[str, Any] = {}
    for name, values in by_key.values():
        inner = (*place, name)
        for are_mappings, run in groupby(values, lambda value: isinstance(value, dict)):
            for value in [_merged(run, inner, document)] if are_mappings else run:
                merged[name] = _join(merged.get(name), value, inner, document)
    return merged


def _join(earlier: Any, later: Any, place: Place, document: Document) -> Any:
    if earlier in (None, [], later):
        return later
    if _grows(place):
        return [*_items(earlier, place), *_items(later, place)]
    if _is_the_default(earlier, place):
        return later
    name, lines = ".".join(map(str, place)), document.lines_of(place)
    cause = f"{name} is given twice" + (f"; it is first on line {lines[0]}" if lines else "")
    raise OptionsError(
        cause, "Keep one of the two.", document.path or None, document.line_of(place)
    )


def _grows(place: Place) -> bool:
    *above, last = (str(step).lower() for step in place)
    return last in _GROWING and above[-1:] != ["calibration"]  # which has an `ionosphere` too


def _items(value: Any, place: Place) -> list[Any]:
    """One item may stand for a list, and an interval of `exclude` is itself a pair."""
    if not isinstance(value, list | tuple):
        return [value]
    is_an_interval = str(place[-1]).lower() == "exclude" and any(isinstance(v, str) for v in value)
    return [value] if is_an_interval else list(value)


def _is_the_default(value: Any, place: Place) -> bool:
    if len(place) != 2 or not (section := Options.model_fields.get(str(place[0]).lower())):
        return False
    field = getattr(section.annotation, "model_fields", {}).get(str(place[1]).lower())
    return field is not None and (value == field.default or str(value).lower() == field.default)
