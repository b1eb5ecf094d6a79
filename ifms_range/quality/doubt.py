"""The record of one doubt. Verdicts, flags and warnings all follow from these."""

from dataclasses import dataclass
from enum import IntEnum


class Verdict(IntEnum):
    GOOD = 0  # fully calibrated, and nothing casts doubt on the ranges
    CHECK = 1  # usable, but a calibration is missing or a doubt may exceed the noise
    SUSPECT = 2  # there is evidence that the ranges, or their orbit, are wrong

    @property
    def word(self) -> str:
        return self.name.lower()


GOOD, CHECK, SUSPECT = Verdict


@dataclass(frozen=True)
class Doubt:
    verdict: Verdict  # the best that a pass with this doubt can get
    topic: str  # a few words, with no path and no figure
    cause: str = ""
    remedy: str = ""
    size_ns: float | None = None

    @property
    def warning(self) -> str:
        """Empty where there is nothing for the user to do."""
        return f"{self.cause} {self.remedy}" if self.remedy else ""
