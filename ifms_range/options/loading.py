"""From an options file to validated options, with a message for each mistake."""

import difflib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from ifms_range.errors import OptionsError
from ifms_range.excerpts import quoted
from ifms_range.formats import yaml_file
from ifms_range.formats.yaml_file import Document, Place
from ifms_range.options import catalogue, dotted, wording
from ifms_range.options.models import Options, PassEntry
from ifms_range.options.schema import Model
from ifms_range.paths import absolute

_SEE_DOCS = "docs/options.md lists the options."


def load(path: str | Path) -> Options:
    return validate(yaml_file.read(path))


def load_for_products(path: str | Path) -> Options:
    return validate_for_products(yaml_file.read(path))


def validate_for_products(document: Document) -> Options:
    """Validate options from which products are to be written, and refuse text that those would
    change. Logs and the commands that only read products take any text."""
    options = validate(document)
    for place, words, fault in wording.faults(options):
        cause = f"{'.'.join(place)}: {fault} (found {quoted(words)})"
        remedy = "Reword it: it would not reach the products as it is typed."
        raise OptionsError(cause, remedy, document.path or None, document.line_of(place))
    return options


def validate(document: Document) -> Options:
    """Paths are taken relative to the document's folder."""
    if not isinstance(document.content, dict):
        cause = "holds no options: it should have lines such as 'inputs:'"
        raise OptionsError(
            cause, "`ifms-range init DIR` writes a file to start from.", document.path
        )
    document = dotted.nested(document)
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
    """The option that a wrong key most resembles, in its own section or else in another."""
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
