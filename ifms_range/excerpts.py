"""Words from files and users, made fit for a message, a label or a log."""

import re
import unicodedata
from collections.abc import Sequence


def plain(words: object) -> str:
    """One line of printable ASCII, for a format that allows no more."""
    text = str(words)
    if not text.isascii():
        text = "".join(
            c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
        )
    return re.sub(r"[^ -~]", "?", " ".join(text.split()))


def one_line(words: object) -> str:
    """The words with every line break and control character made visible."""
    text = str(words)
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def some_of(items: Sequence[str], most: int, separator: str = ", ") -> str:
    """The first few, and a count of the rest."""
    shown = separator.join(items[:most])
    return f"{shown} and {len(items) - most} more" if len(items) > most else shown


def quoted(words: str) -> str:
    """A short excerpt of a file for a message."""
    words = words.strip()
    return repr(words if len(words) <= 60 else words[:57] + "...")
