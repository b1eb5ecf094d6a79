"""Word changes to the options so that a user can append them to the options file.

Each stands between backticks. Three dots mark a value that only the user can supply.
"""

import json
from collections.abc import Iterable

SUPPLY = "..."
# Follows a line that is outside `passes`, since every product records those options.
REDOES_ALL = "After that change, a batch redoes all passes."


def line(key: str, value: object) -> str:
    """Return one line of options, between backticks."""
    return f"`{key}: {value}`"


def for_pass(name: str, key: str, value: object) -> str:
    """Return the line that sets an option for one pass."""
    return line(f"passes.{name}.{key}", value)


def skip(name: str, reason: str) -> str:
    return for_pass(name, "skip", reason)


def accept(name: str, topic: str) -> str:
    return for_pass(name, "quality.accept", f"[{topic}]")


def ignore(name: str, paths: Iterable[str]) -> str:
    return for_pass(name, "ignore", _listed(paths))


def exclude(name: str, intervals: Iterable[tuple[str, str]]) -> str:
    listed = ", ".join(f"[{start}, {end}]" for start, end in intervals)
    return for_pass(name, "exclude", f"[{listed}]")


def kernel_last(path: str) -> str:
    """Return the line that appends a kernel to the list, giving it the highest priority."""
    return line("inputs.kernels", _listed([path]))


def choose_a_delivery(name: str, last_path: str) -> str:
    """Return the remedy for two deliveries of one file that differ."""
    return (
        "Move the wrong one out of the inputs. If it is the file named last, you may instead add"
        f" {ignore(name, [last_path])}."
    )


def _listed(paths: Iterable[str]) -> str:
    return json.dumps(list(paths), ensure_ascii=False)
