"""Doubts about the choice of inputs, which the selection reports as it meets them."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ifms_range import timescale
from ifms_range.errors import InputError
from ifms_range.excerpts import some_of
from ifms_range.formats import log
from ifms_range.formats.log import Log
from ifms_range.paths import told_apart
from ifms_range.physics.constants import RANGE_M_PER_S
from ifms_range.quality.doubt import CHECK, GOOD, Doubt, Verdict

HOW_TO_CHOOSE = "Move the wrong one out of the inputs, or list it as ignore under passes."
RIVALS_APART_S = 1e-9  # under half the noise, and the last digit of a table

# A prediction of the Earth's orientation was 3.5 ns off after 51 days, and 138 ns after five years.
_STALE_PREDICTION_DAYS = 14


@dataclass(frozen=True)
class Choices:
    """What was chosen for one pass, why, and what was passed over."""

    lines: Sequence[str]
    doubts: Sequence[Doubt]
    tied: Sequence[str]  # the names of the orbits that lost by a guess
    disagreeing: Sequence[str]  # those of them that differ by enough to matter

    def record(self) -> dict[str, Any]:
        doubts = [
            [d.verdict.word, d.topic, d.cause, d.remedy, d.size_ns, d.is_error] for d in self.doubts
        ]
        return {"choice_doubts": doubts, "tied": self.tied, "disagreeing": self.disagreeing}

    @classmethod
    def of(cls, content: Log) -> "Choices | None":
        """As a log has them; None if it is older than they are."""
        record = content.values(log.RECORD)
        try:
            doubts = [
                Doubt(
                    Verdict[word.upper()],
                    str(topic),
                    str(cause),
                    str(remedy),
                    size_ns,
                    is_error=bool(is_error),
                )
                for word, topic, cause, remedy, size_ns, is_error in record["choice_doubts"]
            ]
            tied, disagreeing = (list(map(str, record[key])) for key in ("tied", "disagreeing"))
        except (LookupError, TypeError, ValueError, AttributeError):
            return None
        return cls(content.lines(log.CHOICES), doubts, tied, disagreeing)


def rival_orbit(chosen: str, rival: str, body: str, apart_s: float) -> Doubt:
    first, second = told_apart(chosen, rival), told_apart(rival, chosen)
    return Doubt(
        CHECK,
        "rival orbits",
        f"{first} and {second} both hold {body} for this pass, and are up to"
        f" {apart_s * RANGE_M_PER_S:.2f} m apart along the line of sight. Nothing says which is"
        f" better; {first} is used.",
        "List the better file after its folder in inputs.kernels, where later entries win.",
        apart_s * 1e9,
    )


def predicted_earth(path: str, last_datum_s: float, time_s: float) -> Doubt:
    days = (time_s - last_datum_s) / timescale.DAY_S
    return Doubt(
        CHECK if days > _STALE_PREDICTION_DAYS else GOOD,
        "predicted Earth orientation",
        f"Only a prediction of the Earth's orientation covers this pass: {os.path.basename(path)},"
        f" {days:.0f} days after its last measurement. Such a prediction was 3.5 ns off after 51"
        " days, and 138 ns after five years.",
        "Add a newer copy of NAIF's earth_latest_high_prec.bpc to inputs.kernels.",
    )


def absent_kernels(meta_kernel: str, names: list[str]) -> Doubt:
    return Doubt(
        GOOD,
        "absent text kernels",
        f"{meta_kernel} lists text kernels that are absent, and ranging does without:"
        f" {', '.join(names)}.",
        "Fetch them, or take them off its list.",
    )


def empty_meta_kernel(path: str) -> Doubt:
    return Doubt(
        GOOD,
        "meta-kernel passed over",
        f"{path}: none of the kernels that it lists is here, so it is passed over.",
        "If it should serve, set inputs.kernel_root to the folder that holds spk/.",
    )


def unreadable(error: InputError, what: str) -> Doubt:
    """Whatever then lacks a calibration has its own doubt."""
    cause = f"{error.place}{error.cause}, so this {what} file is passed over."
    return Doubt(GOOD, f"unreadable {what} file", cause, error.remedy)


def two_deliveries(used: str, other: str) -> Doubt:
    cause = f"{used} and {other} are two deliveries of one file, and disagree. The first is used."
    return Doubt(GOOD, "two deliveries", cause, HOW_TO_CHOOSE)


def wide_override(option: str, owners: Sequence[str], narrower: str) -> Doubt:
    return Doubt(
        CHECK,
        "one value for several",
        f"{option} gives one value to {some_of(owners, 4, ' and ')}, which each have their own.",
        f"Give it as {narrower}.",
    )


def kernel_left_out(error: InputError) -> Doubt:
    cause = f"A kernel was left out: {error.place}{error.cause}."
    return Doubt(CHECK, "kernel left out", cause, error.remedy, is_error=True)


def from_an_old_log(remark: str) -> Doubt:
    return Doubt(GOOD, "old log", remark, "docs/perl-flow.md says what each flag does.")
