"""Write and read the processing log: section 4 of the specification, with further sections.

A log has a line for the spacecraft, one for the observation type, and then titled sections. The
same code reads our logs and those of the original program, which the specification describes.
docs/products.md gives the layout, and stages/output/pass_log.py fills the sections.
"""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import yaml

from ifms_range.errors import InputError
from ifms_range.excerpts import one_line, quoted
from ifms_range.formats.text import Text
from ifms_range.version import SOFTWARE

FORMAT = 2  # the LOG FORMAT that this release writes; it reads the earlier ones too

# The titles of the sections.
FLAGS = "FLAGS FROM PROCESS_OPTIONS FILE"
ASSESSMENT = "ASSESSMENT"
COUNTS = "NUMBER OF INPUT FILES"
USED = "FILES USED FOR PROCESSING"
CREATED = "FILES CREATED DURING PROCESSING"
CONFIGURATION = "CONFIGURATION INFO"
PROCESSING = "PROCESSING INFO"
SAMPLES = "SAMPLES"
RESIDUALS = "RESIDUALS"
CHOICES = "CHOICE OF INPUTS"
DIAGNOSTICS = "DIAGNOSTICS OF THAT CHOICE"
KERNELS = "KERNELS"
CONSTANTS = "CONSTANTS"
OPTIONS = "EFFECTIVE OPTIONS"
INPUT_SUMS = "INPUT CHECKSUMS (SHA-256)"
PRODUCT_SUMS = "PRODUCT CHECKSUMS (SHA-256)"
POINTS = "NORMAL POINTS"
WARNINGS = "WARNINGS"
ERRORS = "ERRORS"
ORDER = (
    FLAGS, ASSESSMENT, WARNINGS, COUNTS, USED, CREATED, CONFIGURATION, PROCESSING, SAMPLES,
    RESIDUALS, CHOICES, DIAGNOSTICS, KERNELS, CONSTANTS, OPTIONS, INPUT_SUMS, PRODUCT_SUMS, POINTS,
    ERRORS,
)  # fmt: skip

NO_WARNINGS, NO_ERRORS = "No Warnings", "No Errors during processing"

# The names of the T or F lines in the section FLAGS. They are switches, not quality flags.
DIFFERENTIAL = "Differential Range ON"
PREDICT = "Processing with UniBW Predict"
AGC = "Processing with AGC"
CGIM = "Processing with CGIM"
RCL = "Processing with RCL"
MET = "Processing with MET"
FREQUENCY_FILE = "Additional file for frequency correction"
ONE_WAY = "One-Way Mode"
ACTIVE_TABLE = "Active table is containing the correct frequency data"


@dataclass(frozen=True)
class Listed:
    """A file with its checksum. `detail` is an input's role, or a product's size in bytes."""

    sha256: str
    detail: str
    path: str

    def line(self) -> str:
        """Return the file's line in the log. An unusual path is quoted as a JSON string."""
        is_plain = (
            self.path.isascii() and self.path.isprintable() and self.path.strip('" ') == self.path
        )
        return (
            f"{self.sha256}  {self.detail:<11}  {self.path if is_plain else json.dumps(self.path)}"
        )


@dataclass(frozen=True)
class Log:
    """A log, split into its sections."""

    text: Text
    spacecraft: str
    observation_type: str
    sections: dict[str, list[tuple[int, str]]]  # by title; each line with its index in the file

    def lines(self, section: str) -> list[str]:
        return [line for _, line in self.sections.get(section, [])]

    def messages(self, section: str) -> list[str]:
        """Return a section's messages, each joined with the indented remedy below it."""
        found: list[str] = []
        for index, line in self.sections.get(section, []):
            if found and self.text.lines[index].startswith(" "):
                found[-1] += f" {line}"
            else:
                found.append(line)
        return found

    def value(self, section: str, key: str) -> str | None:
        """Return the value of a section's `KEY: value` line, or None."""
        pairs = (line.partition(":") for line in self.lines(section))
        return next(
            (value.strip() for name, _, value in pairs if name.strip().upper() == key), None
        )

    @property
    def is_ours(self) -> bool:
        """Return whether ifms-range wrote this log."""
        return (self.value(PROCESSING, "SOFTWARE") or "").startswith(SOFTWARE)

    def flags(self) -> dict[str, bool]:
        """Return the T or F flags by name."""
        flags = {}
        for index, line in self.sections[FLAGS]:
            if not (match := re.fullmatch(r"([TF])\s+(.+)", line, re.I)):
                raise self._error(index, "T or F and a flag")
            flags[" ".join(match[2].split())] = match[1].upper() == "T"
        return flags

    def listed(self, section: str) -> list[Listed]:
        """Return the files in a section of checksums."""
        files = []
        for index, line in self.sections.get(section, []):
            if not (match := re.fullmatch(r"([0-9a-f]{64})\s+(\w+)\s+(.+)", line)):
                raise self._error(index, "a checksum and a file")
            path = self._json(index, match[3]) if match[3][0] == '"' else match[3]
            files.append(Listed(match[1], match[2], path))
        return files

    def options(self) -> dict[str, Any]:
        """Return the options in effect, which are written as in an options file."""
        options = {}
        for index, line in self.sections.get(OPTIONS, []):
            try:
                # An alias or a tag is never written, and could make a short line very costly.
                if any(isinstance(t, yaml.AliasToken | yaml.TagToken) for t in yaml.scan(line)):
                    raise ValueError(line)
                # The trip through JSON refuses values that are never written, such as dates.
                options.update(json.loads(json.dumps(yaml.safe_load(line))))
            except (yaml.YAMLError, ValueError, TypeError, RecursionError):
                raise self._error(index, "an option and its value") from None
        return options

    def _json(self, index: int, literal: str) -> Any:
        try:
            return json.loads(literal)
        except (ValueError, RecursionError):
            raise self._error(index, "a path in quotes") from None

    def _error(self, index: int, expected: str) -> InputError:
        cause = f"expected {expected}, found {quoted(self.text.lines[index])}"
        return self.text.error(index, cause, "Restore the log as it was written.")


@lru_cache(maxsize=256)
def _as_yaml(as_json: str) -> str:
    """Return a value in YAML on one line. PyYAML is slow, and most passes have the same values."""
    listed = yaml.safe_dump(
        [json.loads(as_json)], default_flow_style=True, sort_keys=False, width=2**30
    )
    return listed.strip()[1:-1]


def option_lines(values: Mapping[str, Any]) -> list[str]:
    """Return a line for each option.

    A long one is split, with a plus sign on both sides of each break. `read` joins it again.
    """
    lines = []
    for name, value in values.items():
        line = f"{name}: {_as_yaml(json.dumps(value))}"
        lines += [line[:4000], *(f"+{line[i : i + 4000]}" for i in range(4000, len(line), 4000))]
    return [
        f"{line}+" if after.startswith("+") else line
        for line, after in zip(lines, [*lines[1:], ""], strict=True)
    ]


def render(spacecraft: str, observation_type: str, sections: Mapping[str, Sequence[str]]) -> bytes:
    """Return a log with these sections in the standard order."""
    lines = [spacecraft, observation_type]
    for title in ORDER:
        lines += ["", f"{title}:", "-" * (len(title) + 1), *sections[title]]
    return "".join(f"{one_line(line)[:9000]}\n" for line in lines).encode()


def _title(line: str) -> str:
    """Return a line as a title would be spelt: in capitals, singly spaced, without its colon."""
    return " ".join(line.upper().split()).removesuffix(":").strip()


def is_log(text: Text) -> bool:
    """Return whether a log's first section begins near the top of the text."""
    return any(_title(line) == FLAGS for line in text.lines[:40])


def read(text: Text, further_titles: Sequence[str] = ()) -> Log:
    """Split a log into its sections, which may also have the `further_titles`."""
    # Blank lines and the underlines of titles are dropped.
    lines = [(i, line.strip()) for i, line in enumerate(text.lines) if line.strip(" -=")]
    starts = [position for position, (_, line) in enumerate(lines[:40]) if _title(line) == FLAGS]
    if not starts:
        raise text.error(0, f"is not a ranging log: it has no '{FLAGS}'", "Give a .LOG file.")
    start = starts[-1]  # the two lines above it are free text, and may say anything
    heading = [line for _, line in lines[:start]] + ["", ""]
    sections: dict[str, list[tuple[int, str]]] = {}
    current: list[tuple[int, str]] = []
    for index, line in lines[start:]:
        if len(line) < 60 and _title(line) in (*ORDER, *further_titles):
            current = sections.setdefault(_title(line), [])
        elif line.startswith("+") and current and current[-1][1].endswith("+"):
            current[-1] = (current[-1][0], current[-1][1][:-1] + line[1:])
        else:
            current.append((index, line))
    log = Log(text, heading[0], heading[1], sections)
    if USED not in sections or (log.is_ours and ERRORS not in sections):
        raise text.truncated("its last sections are missing", "Restore it, or move it away.")
    log_format = log.value(PROCESSING, "LOG FORMAT")
    if log.is_ours and log_format not in [str(each + 1) for each in range(FORMAT)]:
        cause = f"has log format {log_format}, and this release reads format {FORMAT}"
        raise InputError(cause, f"Upgrade {SOFTWARE}.", text.path)
    return log
