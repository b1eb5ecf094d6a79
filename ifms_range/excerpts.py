"""Prepare text from files and users for a message, a label or a log."""

import html
import json
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import PurePosixPath

import markupsafe

WRAP = "\0"  # stands for a line break that may have replaced a space, or split a word

# An absolute path starts a word. A folder's name may be a few words; but a word with an extension,
# or with punctuation after it, is the file's name and ends the path.
_PATH_START = r"""(?<![^\s"'`(\[>;\0])"""
_FOLDER = r"""(?:[^\s/"<>\0.]*[^\s/"<>\0.:,;][ \0]){0,3}[^\s/"<>\0]+\0?/"""


def plain(value: object) -> str:
    """Return one line of printable ASCII, for a format that allows nothing else."""
    text = str(value)
    if not text.isascii():
        text = "".join(
            c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
        )
    return re.sub(r"[^ -~]", "?", " ".join(text.split()))


def one_line(value: object) -> str:
    """Return the text with line breaks and control characters written as escapes."""
    text = str(value)
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def some_of(items: Sequence[str], most: int, separator: str = ", ") -> str:
    """Return the first `most` items as text, with a count of the rest."""
    shown = separator.join(items[:most])
    return f"{shown} and {len(items) - most} more" if len(items) > most else shown


def quoted(value: str) -> str:
    """Return at most 60 characters of an input, in quotes, for a message."""
    value = value.strip()
    return repr(value if len(value) <= 60 else value[:57] + "...")


def spellings(name: str) -> list[str]:
    """Return the forms that a name can take in a log, a TDM or a report, the longest first."""
    forms = {name, one_line(name), plain(name)}
    for _ in range(2):  # a remedy quotes a path as JSON, and a log may so quote the remedy
        forms |= {json.dumps(f, ensure_ascii=a)[1:-1] for f in forms for a in (True, False)}
    escapes = (html.escape, partial(html.escape, quote=False), markupsafe.escape)
    forms |= {str(escape(form)) for form in forms for escape in escapes}
    return sorted(forms, key=lambda form: (-len(form), form))


def without_folders(text: str, known_paths: Iterable[str]) -> str:
    """Return the text with each absolute path cut down to the name of its file.

    Prose does not show where a path ends. So the folders of `known_paths` are matched exactly,
    whatever their names hold, and any others by their shape.
    """
    paths = [PurePosixPath(path) for path in known_paths if path.startswith("/")]
    folders = {str(each) for path in paths for each in (path, *path.parents)} - {"/"}
    unbroken = re.sub(r"[ \0]", "", text)
    forms = {form for folder in folders for form in spellings(folder)}
    known = [
        "\\0?".join("[ \\0]" if c == " " else re.escape(c) for c in f"{form}/")
        for form in sorted(forms, key=len, reverse=True)
        if f"{form}/".replace(" ", "") in unbroken
    ]
    first = "|".join([*known, f"/{_FOLDER}"])
    return re.sub(rf"(?=/){_PATH_START}(?:{first})(?:\0?{_FOLDER})*", "", text)
