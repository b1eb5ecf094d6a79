"""The one type for a problem, from a bad row to a failed pass.

Verdicts, flags, warnings and withheld rows all follow from diagnostics.
"""

import math
from dataclasses import dataclass, field, replace
from enum import IntEnum, IntFlag

from ifms_range import timescale
from ifms_range.arrays import Floats, Mask, runs
from ifms_range.errors import InputError
from ifms_range.physics.constants import RANGE_M_PER_S


class Verdict(IntEnum):
    """The quality of a pass, which is the highest severity among its diagnostics."""

    GOOD = 0  # fully calibrated, and no check has found a problem
    CHECK = 1  # usable, but a calibration is missing or an error may exceed the noise
    SUSPECT = 2  # there is evidence that the ranges, or their orbit, are wrong

    @property
    def word(self) -> str:
        return self.name.lower()


GOOD, CHECK, SUSPECT = Verdict

# Stands for the name of the pass in a remedy, where one file is used for several passes.
THIS_PASS = "{name}"


class Flag(IntFlag):
    """The quality flags of a row. Products store these values, so they must not change."""

    OUTLIER = 1
    SPURIOUS_CARRIER = 2
    SPURIOUS_TONE = 4
    LOW_ELEVATION = 8
    OCCULTED = 16
    NEAR_SUN = 32
    FALLBACK_MODEL = 64
    NO_PLASMA_CORRECTION = 128
    STANDARD_ATMOSPHERE = 256
    DOUBTFUL_AMBIGUITY = 512
    DOUBTFUL_STEP = 1024
    LARGE_RESIDUAL = 2048
    DOUBTFUL_HEADER = 4096
    BANDS_DISAGREE = 8192
    DOUBTFUL_CALIBRATION = 16384
    FORECAST_IONOSPHERE = 32768
    SCINTILLATION = 65536
    UNCHECKED_GAP = 131072

    @property
    def words(self) -> str:
        """Return the flag's name as the log and the report print it."""
        return str(self.name).lower().replace("_", " ").replace("sun", "the Sun")


@dataclass(frozen=True)
class Diagnostic:
    """A problem of a pass, with what follows from it and what the user can do."""

    severity: Verdict  # the best verdict that a pass with this problem can get
    name: str  # a few words, with no path and no figure; `quality.accept` takes it
    cause: str = ""
    remedy: str = ""
    size_ns: float | None = None
    flag: Flag | None = None
    rows: Mask | None = field(default=None, compare=False)  # None for all
    is_error: bool = False  # the log lists it under errors, and not under warnings
    is_accepted: bool = False  # by `quality.accept`; it then only sets its flag
    withholds: bool = False  # it is evidence that its rows' measurement or calibration is wrong
    path: str = ""  # the ranging file whose rows it concerns, while `rows` cannot yet be given

    @classmethod
    def of(cls, error: InputError) -> "Diagnostic":
        """Return an error that fails a pass as a diagnostic."""
        cause = f"{error.place}{error.cause}."
        return cls(SUSPECT, "failed", cause, error.remedy, is_error=True, withholds=True)

    def survived(self, name: str, consequence: str, is_error: bool = False) -> "Diagnostic":
        """Return this failure as a warning, for a pass that can do without what has failed."""
        cause = f"{consequence}: {self.cause}"
        return replace(
            self, severity=GOOD, name=name, cause=cause, is_error=is_error, withholds=False
        )

    @property
    def warning(self) -> str:
        """Return the cause and the remedy, or "" if the user has nothing to do."""
        return f"{self.cause} {self.remedy}" if self.remedy and not self.is_accepted else ""


def ns_and_m(seconds: float, sign: str = "") -> str:
    """Format a round-trip time in nanoseconds, and as one-way range in metres."""
    if math.isnan(seconds):
        return "not available"
    return f"{seconds * 1e9:{sign}.2f} ns ({seconds * RANGE_M_PER_S:{sign}.3f} m)"


def intervals(time_s: Floats, rows: Mask) -> list[tuple[str, str]]:
    """Return the first and the last time of each run of selected rows, as ISO text."""
    return [(timescale.iso(time_s[a]), timescale.iso(time_s[b - 1])) for a, b in runs(rows)]


def some_rows(time_s: Floats, rows: Mask) -> str:
    """Describe the selected rows by their number and their time span."""
    return f"{rows.sum()} of {len(rows)} samples, from {timescale.iso_span(time_s[rows])}"


@dataclass
class Provenance:
    """The diagnostics, notes, kernels and constants that the stages record for one pass."""

    diagnostics: list[Diagnostic] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    kernels: list[str] = field(default_factory=list)
    constants: list[tuple[str, str, str]] = field(default_factory=list)  # name, value, origin

    def note(self, message: str) -> None:
        """Add a line for the log, unless it is already there."""
        if message not in self.notes:
            self.notes.append(message)

    def extend(self, other: "Provenance") -> None:
        """Add all that another provenance has recorded."""
        self.diagnostics += other.diagnostics
        self.kernels += other.kernels
        self.constants += other.constants
        for message in other.notes:
            self.note(message)

    def found(self, name: str, cause: str, remedy: str, severity: Verdict = GOOD) -> None:
        """Add a diagnostic. By default it is a warning, which does not change the verdict."""
        self.diagnostics.append(Diagnostic(severity, name, cause, remedy))

    def passed_over(
        self, name: str, error: InputError, consequence: str, is_error: bool = False
    ) -> None:
        """Record the error of an input that the pass can do without, as a warning."""
        self.diagnostics.append(Diagnostic.of(error).survived(name, consequence, is_error))
