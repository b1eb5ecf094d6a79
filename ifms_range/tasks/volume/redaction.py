"""Remove what is local from a product's files as they are delivered: folders and login names.

Today only a log holds folders. Up to release 0.3.0, so could a report or a TDM, and the producer
was by default the login name. Tables and ECSV files hold neither, and are never changed.
"""

import re
from dataclasses import dataclass, field
from pathlib import PurePath

from ifms_range.excerpts import WRAP, spellings, without_folders
from ifms_range.options.models import UNKNOWN_PRODUCER

# What stands before and after the producer in a log, a TDM and a report.
_AROUND_THE_PRODUCER = (
    ("PRODUCER ID: ", "\n"),
    ("producer_id: ", "\n"),
    ("producer_id: '", "'"),
    ('producer_id: "', '"'),
    ('"producer_id": "', '"'),
    ("ORIGINATOR = ", "\n"),
    ("<ORIGINATOR>", "<"),
    ("Produced by ", " on "),
)
_NEXT_COMMENT = re.compile(r"\nCOMMENT |</COMMENT>\s*<COMMENT>")
_LOG_WIDTH = 4000  # a longer value continues on the next line, with a plus sign on each


@dataclass(frozen=True)
class Redaction:
    """What to change in the files of one pass."""

    paths: tuple[str, ...]  # of its inputs
    login: str | None  # its producer, unless the options name that one
    # The SHA-256 and the size of each file that has been changed, by its SHA-256 before.
    changed: dict[str, tuple[str, int]] = field(default_factory=dict)

    def apply(self, name: str, content: bytes) -> bytes:
        """Return the content that a file has in the volume."""
        redact = {
            ".LOG": self._log,
            ".LBL": self._label,
            ".TDM": self._tdm,
            ".XML": self._tdm,
            ".HTM": self._text,
        }.get(PurePath(name).suffix[:4])
        if redact is None:
            return content
        return redact(content.decode(errors="surrogateescape")).encode(errors="surrogateescape")

    def _text(self, text: str) -> str:
        for login in spellings(self.login) if self.login else ():
            for before, after in _AROUND_THE_PRODUCER:
                text = text.replace(before + login + after, before + UNKNOWN_PRODUCER + after)
        return without_folders(text, self.paths)

    def _label(self, text: str) -> str:
        """Replace the producer, and keep the width of its record."""
        if not self.login:
            return text
        login = "|".join(map(re.escape, spellings(self.login)))
        return re.sub(
            rf'(?m)^(PRODUCER_ID += )"(?:{login})" *',
            lambda match: f'{match[1]}"{UNKNOWN_PRODUCER}"'.ljust(len(match[0])),
            text,
        )

    def _tdm(self, text: str) -> str:
        """Redact a message, in whose comments a path may be wrapped over several lines."""

        def comments(match: re.Match[str]) -> str:
            if not (separator := _NEXT_COMMENT.search(match[0])):
                return match[0]
            joined = _NEXT_COMMENT.sub(WRAP, match[0])
            return without_folders(joined, self.paths).replace(WRAP, separator[0])

        return self._text(re.sub(r"(?m)(?:^(?:COMMENT | *<COMMENT>).*\n)+", comments, text))

    def _log(self, text: str) -> str:
        """Redact a log, and list the checksums that the other files have in the volume."""
        text = self._text(text.replace("+\n+", ""))
        for before, (sha256, size) in self.changed.items():
            text = re.sub(rf'{before}([ ",]+)\d+', rf"{sha256}\g<1>{size}", text)
        return "\n".join(
            "+\n+".join(line[i : i + _LOG_WIDTH] for i in range(0, len(line), _LOG_WIDTH))
            for line in text.split("\n")
        )
