"""Find the text in the options that a product could not hold as it is typed."""

import re
from collections.abc import Iterator

from ifms_range.formats import pds3, pds3_values
from ifms_range.options.models import Options

Fault = tuple[tuple[str, ...], str, str]  # the option, its text, and the cause

_LONGEST_NAME = 200  # a line of a TDM may have 254 characters
_SOURCES = ("transponder_source", "z_source")  # a label's NOTE quotes them
_BEFORE_A_NOTE = "The note of the program comes first, and fills more than one line of the label. "


def faults(options: Options) -> Iterator[Fault]:
    """Yield each fault."""
    writes_a_tdm = any("tdm" in extra for extra in options.output.extras)
    for place, words in _names(options):
        if fault := fault_of_name(words):
            yield place, words, fault
        elif writes_a_tdm and (mark := re.search(r"[=\[\]]", words)):
            yield (
                place,
                words,
                f"a name cannot hold {mark[0]}, which a Tracking Data Message reserves",
            )
    for place, words in _catalogue_texts(options):
        if place[-1] in _SOURCES and (fault := _fault_in_a_label("NOTE", words)):
            yield place, words, fault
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
    for place, words in _catalogue_texts(options):
        if place[-1].endswith("name") or place[-1] in ("target", "type"):
            yield place, words


def _catalogue_texts(options: Options) -> Iterator[tuple[tuple[str, ...], str]]:
    for section, entries in options.catalogue:
        for key, entry in entries.items():
            for field, value in entry.items():
                if isinstance(value, str):
                    yield ("catalogue", section, key, field.lower()), value


def _fault_in_a_label(key: str, value: str | float | list[str | int | float]) -> str | None:
    for words in map(str, value if isinstance(value, list) else [value]):
        if odd := re.search(r"[^ -~\t\r\n]", words):
            return f"a PDS3 label holds only printable ASCII, and so not {odd[0]!r}"
        if mark := re.search(r'["\\]|/\*|\*/', words):
            return f"text in a PDS3 label cannot hold {mark[0]}"
    if key == "NOTE":
        if isinstance(value, list):
            return "a NOTE is one text, and not a list"
        value = f"{_BEFORE_A_NOTE}{value}"
    if pds3.keeps(key, pds3_values.typed(key, value)):
        return None
    if mark := re.search(r"=|\bEND(?=\b|_)", str(value)):
        return f"readers of PDS3 labels misread {mark[0]} in a value that takes several lines"
    return "it has a word that is too long for a line of a PDS3 label"
