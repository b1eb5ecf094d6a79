"""Read and validate an options file, with a message for each mistake.

Dots in a key stand for levels, as in `output.layout: daily`. Such a key is merged into its section,
so a line can be appended to any file. It extends a list of files, times or diagnostics, and
replaces a value that only states the default. Any other two values for one option are an error.
"""

import difflib
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from ifms_range.errors import OptionsError
from ifms_range.excerpts import quoted
from ifms_range.files import absolute
from ifms_range.formats import pds3, yaml_file
from ifms_range.formats.yaml_file import Document, Place, Repeated
from ifms_range.options import catalogue
from ifms_range.options.models import Inputs, Options, PassEntry
from ifms_range.options.schema import Model

_LIST_OPTIONS = {"exclude", "ignore", "accept", "extras", *Inputs.model_fields} - {"kernel_root"}

Fault = tuple[tuple[str, ...], str, str]  # the option, its text, and the cause

_LONGEST_NAME = 200  # a line of a TDM may have 254 characters
_SOURCES = ("transponder_source", "z_source")  # a label's NOTE quotes them
_BEFORE_A_NOTE = "The note of the program comes first, and fills more than one line of the label. "

_SEE_DOCS = "docs/options.md lists the options."


FILE_NAME = "options.yaml"
INPUT_KINDS = ("ifms", "kernels", "ionosphere", "weather")


def read(path: str | Path) -> Document:
    """Read an options file or a folder's. A folder without one supplies all inputs itself."""
    if not os.path.isdir(path):
        return yaml_file.read(path)
    path = os.path.join(path, FILE_NAME)
    return yaml_file.read(path) if os.path.lexists(path) else of_a_folder(path)


def of_a_folder(path: str) -> Document:
    """Return the options that take all inputs from the folder in which `path` would lie."""
    return Document(path, {"inputs": dict.fromkeys(INPUT_KINDS, ".")}, {})


def load(path: str | Path) -> Options:
    """Return the validated options of a file."""
    return validate(read(path))


def load_for_products(path: str | Path) -> Options:
    """Return the validated options of a file, refusing text that products cannot hold."""
    return validate_for_products(read(path))


def validate_for_products(document: Document) -> Options:
    """Validate options, and refuse text that a product could not hold as it is typed.

    Logs, and the commands that only read products, accept any text.
    """
    options = validate(document)
    for key_path, text, fault in faults(options):
        cause = f"{'.'.join(key_path)}: {fault} (found {quoted(text)})"
        remedy = "Change the text: it cannot be written to the products as it is."
        raise OptionsError(cause, remedy, document.path or None, document.line_of(key_path))
    return options


def validate(document: Document) -> Options:
    """Return a document's validated options, with paths taken relative to its folder."""
    if not isinstance(document.content, dict):
        cause = "holds no options: it should have lines such as 'inputs:'"
        raise OptionsError(
            cause, "`ifms-range init DIR` writes a file to start from.", document.path
        )
    document = nested(document)
    base = os.path.dirname(absolute(document.path)) if document.path else absolute(os.curdir)
    try:
        options = Options.model_validate(document.content, context={"base": base})
    except ValidationError as error:
        raise _explain(error, document, Options, ()) from None
    for section, entries in options.catalogue:
        for key, additions in entries.items():
            try:
                catalogue.entry(section, key, additions)
            except ValidationError as error:
                model = catalogue.MODELS[section]
                raise _explain(error, document, model, ("catalogue", section, key)) from None
    return options


def _explain(
    error: ValidationError, document: Document, model: type[Model], above: Place
) -> OptionsError:
    """Turn pydantic's error into one with the option's name, its line and a remedy."""
    # A misspelt key also makes the right one missing, and is the better thing to report.
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    steps = tuple(step for step in problem["loc"] if isinstance(step, str))
    if problem["type"] != "extra_forbidden":  # pydantic marks a key, or a type tried, in brackets
        steps = tuple(step for step in steps if "[" not in step)
    if steps[:2] == ("output", "label"):
        steps = steps[:3]  # what follows is pydantic's name for the type that it tried
    elif steps[-1:] in (("S",), ("X",)) and document.line_of(steps) == document.line_of(steps[:-1]):
        steps = steps[:-1]
    name = ".".join(map(str, (*above, *steps)))
    remedy = _SEE_DOCS
    if problem["type"] == "extra_forbidden":
        cause = f"{name} is not an option"
        if meant := _closest(steps, model):
            remedy = f"Did you mean {'.'.join(map(str, (*above, *meant)))}?"
    elif problem["type"] == "missing":
        cause = f"{'inputs.ifms' if name == 'inputs' else name} is required"
    else:
        complaint = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
        if problem["type"] in ("model_type", "dict_type"):
            complaint = "should hold keys and values"
        given = problem["input"]
        if isinstance(given, str | int | float):
            complaint += f" (found {quoted(str(given))})"
        cause = f"{name}: {complaint}" if name else complaint
    return OptionsError(cause, remedy, document.path or None, document.line_of((*above, *steps)))


def _closest(steps: tuple[str, ...], model: type[Model]) -> tuple[str, ...] | None:
    """Return the option that a wrong key most resembles, preferably in its own section."""
    known = list(_keys(model))
    if steps[0] == "passes" and steps[2:]:  # each entry has the pass's name above its options
        known = [(*steps[:2], *key) for key in _keys(PassEntry)]
    for candidates in (
        [key for key in known if key[-1] == steps[-1]],
        [key for key in known if key[:-1] == steps[:-1]],
        known,
    ):
        by_name = {key[-1]: key for key in sorted(candidates, key=len, reverse=True)}
        if close := difflib.get_close_matches(steps[-1], by_name, n=1):
            return by_name[close[0]]
    return None


def _keys(model: type[Model]) -> Iterator[tuple[str, ...]]:
    for name, field in model.model_fields.items():
        yield (name,)
        inner: Any
        for inner in (field.annotation, *get_args(field.annotation)):
            if isinstance(inner, type) and issubclass(inner, Model):
                yield from ((name, *key) for key in _keys(inner))


def nested(document: Document) -> Document:
    """Return the same options with each dotted key expanded into nested sections."""
    return replace(document, content=_nested(document.content, (), document))


def _nested(content: Any, key_path: Place, document: Document) -> Any:
    if not isinstance(content, dict):
        return content
    branches = []
    for key, given in content.items():
        steps = _split_key(str(key), key_path)
        for value in given if isinstance(given, Repeated) else [given]:
            value = _nested(value, (*key_path, *steps), document)
            for step in reversed(steps):
                value = {step: value}
            branches.append(value)
    return _merged(branches, key_path, document)


def _split_key(key: str, key_path: Place) -> list[str]:
    """Split a key at its dots, unless it is the name of a pass or of a catalogue entry."""
    above, steps = [str(step).lower() for step in key_path], key.split(".")
    is_a_pass = (
        above == ["passes"] and len(steps) > 1 and steps[1].lower() not in PassEntry.model_fields
    )
    is_an_entry = above[:1] == ["catalogue"] and len(above) == 2
    return [key] if is_a_pass or is_an_entry or not all(steps) else steps


def _merged(
    mappings: Iterable[dict[str, Any]], key_path: Place, document: Document
) -> dict[str, Any]:
    """Merge mappings in one sweep. A key keeps its first spelling."""
    by_key: dict[str, tuple[str, list[Any]]] = {}
    for mapping in mappings:
        for key, value in mapping.items():
            by_key.setdefault(key.lower(), (key, []))[1].append(value)
    merged: dict[str, Any] = {}
    for name, values in by_key.values():
        inner = (*key_path, name)
        for are_mappings, run in groupby(values, lambda value: isinstance(value, dict)):
            for value in [_merged(run, inner, document)] if are_mappings else run:
                merged[name] = _join(merged.get(name), value, inner, document)
    return merged


def _join(earlier: Any, later: Any, key_path: Place, document: Document) -> Any:
    """Combine two values of one option, or raise an OptionsError if they conflict."""
    if earlier in (None, [], later):
        return later
    if _is_a_list_option(key_path):
        return [*_items(earlier, key_path), *_items(later, key_path)]
    if _is_the_default(earlier, key_path):
        return later
    name, lines = ".".join(map(str, key_path)), document.lines_of(key_path)
    cause = f"{name} is given twice" + (f"; it is first on line {lines[0]}" if lines else "")
    raise OptionsError(
        cause, "Keep one of the two.", document.path or None, document.line_of(key_path)
    )


def _is_a_list_option(key_path: Place) -> bool:
    *above, last = (str(step).lower() for step in key_path)
    return last in _LIST_OPTIONS and above[-1:] != ["calibration"]  # which has an `ionosphere` too


def _items(value: Any, key_path: Place) -> list[Any]:
    """Return a value as a list of items. An interval of `exclude` is one item."""
    if not isinstance(value, list | tuple):
        return [value]
    is_an_interval = str(key_path[-1]).lower() == "exclude" and any(
        isinstance(v, str) for v in value
    )
    return [value] if is_an_interval else list(value)


def _is_the_default(value: Any, key_path: Place) -> bool:
    if len(key_path) != 2 or not (section := Options.model_fields.get(str(key_path[0]).lower())):
        return False
    field = getattr(section.annotation, "model_fields", {}).get(str(key_path[1]).lower())
    return field is not None and (value == field.default or str(value).lower() == field.default)


def faults(options: Options) -> Iterator[Fault]:
    """Yield each text in the options that a product could not hold as it is typed."""
    writes_a_tdm = any("tdm" in extra for extra in options.output.extras)
    for key_path, text in _names(options):
        if fault := fault_of_name(text):
            yield key_path, text, fault
        elif writes_a_tdm and (mark := re.search(r"[=\[\]]", text)):
            yield (
                key_path,
                text,
                f"a name cannot hold {mark[0]}, which a Tracking Data Message reserves",
            )
    for key_path, text in _catalogue_texts(options):
        if key_path[-1] in _SOURCES and (fault := _fault_in_a_label("NOTE", text)):
            yield key_path, text, fault
    for key, value in options.output.label.items():
        if fault := _fault_in_a_label(key, value):
            yield ("output", "label", key), str(value), fault


def fault_of_name(name: str) -> str | None:
    """Return why a name cannot stand as it is in labels, logs, TDMs and tables, if it cannot."""
    if re.match(r"\s*[=+@-]", name) and not re.fullmatch(r"-[0-9]+|-+", name):
        return f"a spreadsheet takes a name that begins with {name.lstrip()[0]} for a formula"
    if fault := _fault_in_a_label("NAME", name):
        return fault
    if name != " ".join(name.split()):
        return "a name is one line, with single spaces between its words and none around them"
    if len(name) > _LONGEST_NAME:
        return f"a name has up to {_LONGEST_NAME} characters"
    return None


def _names(options: Options) -> Iterator[tuple[tuple[str, ...], str]]:
    for key in ("producer_id", "observation_type"):
        yield (key,), getattr(options, key)
    if options.predict.target:
        yield ("predict", "target"), options.predict.target
    for section in ("spacecraft", "stations", "targets"):
        yield from ((("catalogue", section, k), k) for k in getattr(options.catalogue, section))
    for key_path, text in _catalogue_texts(options):
        if key_path[-1].endswith("name") or key_path[-1] in ("target", "type"):
            yield key_path, text


def _catalogue_texts(options: Options) -> Iterator[tuple[tuple[str, ...], str]]:
    for section, entries in options.catalogue:
        for key, entry in entries.items():
            for field, value in entry.items():
                if isinstance(value, str):
                    yield ("catalogue", section, key, field.lower()), value


def _fault_in_a_label(key: str, value: str | float | list[str | int | float]) -> str | None:
    """Return why a PDS3 label cannot hold a value, or None if it can."""
    for text in map(str, value if isinstance(value, list) else [value]):
        if unprintable := re.search(r"[^ -~\t\r\n]", text):
            return f"a PDS3 label holds only printable ASCII, and so not {unprintable[0]!r}"
        if mark := re.search(r'["\\]|/\*|\*/', text):
            return f"text in a PDS3 label cannot hold {mark[0]}"
    if key == "NOTE":
        if isinstance(value, list):
            return "a NOTE is one text, and not a list"
        value = f"{_BEFORE_A_NOTE}{value}"
    if pds3.keeps(key, pds3.typed(key, value)):
        return None
    if mark := re.search(r"=|\bEND(?=\b|_)", str(value)):
        return f"readers of PDS3 labels misread {mark[0]} in a value that takes several lines"
    return "it has a word that is too long for a line of a PDS3 label"
