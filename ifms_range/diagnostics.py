"""The record of one doubt. Verdicts, flags and warnings all follow from these."""

import math
from dataclasses import dataclass, field
from enum import IntEnum, IntFlag

from ifms_range import timescale
from ifms_range.arrays import Floats, Mask, runs
from ifms_range.errors import InputError
from ifms_range.physics.constants import RANGE_M_PER_S


class Verdict(IntEnum):
    GOOD = 0  # fully calibrated, and nothing casts doubt on the ranges
    CHECK = 1  # usable, but a calibration is missing or a doubt may exceed the noise
    SUSPECT = 2  # there is evidence that the ranges, or their orbit, are wrong

    @property
    def word(self) -> str:
        return self.name.lower()


GOOD, CHECK, SUSPECT = Verdict


class Flag(IntFlag):
    """The values are stored in products and do not change."""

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
        return str(self.name).lower().replace("_", " ").replace("sun", "the Sun")


@dataclass(frozen=True)
class Doubt:
    verdict: Verdict  # the best that a pass with this doubt can get
    topic: str  # a few words, with no path and no figure
    cause: str = ""
    remedy: str = ""
    size_ns: float | None = None
    flag: Flag | None = None
    rows: Mask | None = field(default=None, compare=False)  # None for all
    is_error: bool = False  # the log lists it among the faults that the pass was processed despite
    is_accepted: bool = False  # the user has weighed it, so it keeps only its flag
    withholds: bool = False  # it is evidence that its rows' measurement or calibration is wrong

    @property
    def warning(self) -> str:
        """Empty where there is nothing for the user to do."""
        return f"{self.cause} {self.remedy}" if self.remedy and not self.is_accepted else ""


def ns_and_m(seconds: float, sign: str = "") -> str:
    """Metres are of one-way range."""
    if math.isnan(seconds):
        return "not available"
    return f"{seconds * 1e9:{sign}.2f} ns ({seconds * RANGE_M_PER_S:{sign}.3f} m)"


def intervals(time_s: Floats, rows: Mask) -> list[tuple[str, str]]:
    """The first and the last time of each run of rows."""
    return [(timescale.iso(time_s[a]), timescale.iso(time_s[b - 1])) for a, b in runs(rows)]


def some_rows(time_s: Floats, rows: Mask) -> str:
    return f"{rows.sum()} of {len(rows)} samples, from {timescale.iso_span(time_s[rows])}"


@dataclass(frozen=True)
class Finding:
    """Something that a stage met in a file. `quality.findings` knows what each kind weighs."""

    kind: str
    words: str
    path: str = ""  # of the ranging file whose rows it concerns
    remedy: str = ""  # where an error has brought its own
    rival: str = ""  # the second of two files that disagree


@dataclass
class Journal:
    findings: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    kernels: list[str] = field(default_factory=list)
    constants: list[tuple[str, str, str]] = field(default_factory=list)  # name, value, origin

    def note(self, words: str) -> None:
        if words not in self.notes:
            self.notes.append(words)

    def extend(self, other: "Journal") -> None:
        self.findings += other.findings
        self.kernels += other.kernels
        self.constants += other.constants
        for words in other.notes:
            self.note(words)

    def found(self, kind: str, words: str, path: str = "", rival: str = "") -> None:
        self.findings.append(Finding(kind, words, path, rival=rival))

    def passed_over(self, kind: str, error: InputError, consequence: str) -> None:
        words = f"{consequence}: {error.place}{error.cause}."
        self.findings.append(Finding(kind, words, remedy=error.remedy))
