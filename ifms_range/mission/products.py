"""The passes that an output folder holds, going by their logs."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ifms_range.errors import InputError
from ifms_range.formats import log, text
from ifms_range.formats.log import Log
from ifms_range.mission import entries
from ifms_range.mission.entries import Entry
from ifms_range.options import rules
from ifms_range.options.models import Options
from ifms_range.options.rules import Rule
from ifms_range.paths import Signature, signature, walk
from ifms_range.products import status
from ifms_range.products.status import Status
from ifms_range.records.points import Points

_LOG = re.compile(r"[A-Z]\d\dICL\dL02_RG[XS]_\d{9}_\d\d\.LOG")


def survey(options: Options) -> tuple[dict[str, Signature], dict[str, Status]]:
    """The logs that count, by path, and the passes that have failed, wait or are skipped.

    A pass that has a log in two layouts counts once, by the newer.
    """
    directory, plain = options.output.directory, Rule(options)
    logs = {
        path: signature(path) for path in walk(directory) if _LOG.fullmatch(os.path.basename(path))
    }
    by_name = {Path(path).stem: path for path in sorted(logs, key=lambda path: logs[path][1])}
    known = status.read(directory)
    statuses = {name: each for name, each in known.items() if each.state != "skipped"}
    named = (pattern for pattern in options.passes if _LOG.fullmatch(f"{pattern}.LOG"))
    for name in {*by_name, *known, *named} if options.passes else ():
        if reason := rules.rule_for(name, "", "", plain).skip:
            statuses[name] = Status("skipped", reason)
            by_name.pop(name, None)
    return {by_name[name]: logs[by_name[name]] for name in sorted(by_name)}, statuses


@contextmanager
def reading(path: str, problems: dict[str, Status]) -> Iterator[None]:
    """A log that cannot be read costs only its own pass."""
    name = Path(path).stem
    try:
        yield
    except InputError as error:
        problems[name] = Status("unreadable", str(error))
    except (LookupError, TypeError, ValueError, AttributeError, StopIteration):
        problems[name] = Status(
            "unreadable", f"{path}: is not a whole log of ifms-range. Process the pass again."
        )


def read(path: str, directory: str) -> tuple[Log, Entry, Points | None]:
    """The points are None for a product of release 0.1.0."""
    content = log.read(text.read(path))
    entry = entries.read(content, os.path.relpath(path, directory))
    if lines := content.lines(log.POINTS):
        points = Points.of(lines)
        return content, entry.with_points(points), points
    return content, entry, None
