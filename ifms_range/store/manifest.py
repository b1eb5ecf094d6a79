"""Read and write a pass's manifest: the file `NAME.json` beside its log.

It holds the pass's record, which is all that later commands need to know. A field's name and
meaning never change. A new field gets a default, so that older manifests can still be read.
"""

import json
import math
import os
from dataclasses import dataclass, field, fields
from datetime import date
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from ifms_range import timescale
from ifms_range.diagnostics import Diagnostic, Verdict
from ifms_range.errors import InputError
from ifms_range.files import unreadable
from ifms_range.inputs.choices import Choices
from ifms_range.residuals.normal_points import PointColumns
from ifms_range.residuals.orbit_fit import NODES, OrbitFit
from ifms_range.spice.coverage import TimeWindow
from ifms_range.version import SIGNATURE, SOFTWARE

NOT_JUDGED = "not judged"  # the verdict of a pass that was made before there were verdicts


def _by_day(by_date: dict[str, bool]) -> dict[int, bool]:
    return {timescale.day_of(date.fromisoformat(day)): by_date[day] for day in by_date}


FORMAT = 1
SUFFIX = ".json"
# What content of the wrong shape can raise.
MALFORMED = (
    LookupError, TypeError, ValueError, AttributeError, StopIteration, OverflowError,
    RecursionError,
)  # fmt: skip


class InputFile(NamedTuple):
    """A file that a pass was made from."""

    sha256: str
    role: str  # ranging, calibration, other_band, kernel and so on: see `PassInputs.listed`
    path: str

    @property
    def name(self) -> str:
        return os.path.basename(self.path)


class ProductFile(NamedTuple):
    """A file that a pass wrote."""

    sha256: str
    size: int  # in bytes
    path: str  # within the output folder
    is_shared: bool  # it belongs to the calibration, which other passes may use and rewrite

    @property
    def name(self) -> str:
        return os.path.basename(self.path)


# A `Diagnostic` that holds for all rows: severity, name, cause, remedy, size_ns and is_error.
DiagnosticFields = tuple[str, str, str, str, float | None, bool]


class Ends(NamedTuple):
    """The two ends of a range: the target, and the station with its linear plate motion."""

    target: str  # as labels name it
    target_id: int  # NAIF's
    itrf_m: tuple[float, float, float]
    velocity_mm_per_year: tuple[float, float, float]
    epoch_year: float


@dataclass(frozen=True, kw_only=True)
class PassRecord:
    """The content of a manifest. Times are UTC in ISO 8601, and None means unknown."""

    release: str  # of ifms-range
    results_revision: int = 0  # that release's `version.RESULTS_REVISION`
    log_sha256: str | None = None  # of the log that it belongs to; None if it was read from that
    is_complete: bool = True  # false if it comes from the plain sections of a log
    is_superseded: bool = False  # another product took its place while the raw files were there

    # What was measured
    product: str
    count: int  # the number that ends the name, among the recordings of one minute
    calibration_count: int  # the same for its calibration table
    simulated: bool
    spacecraft: str  # as the archive abbreviates it
    station: int
    station_name: str
    station_id: str  # as in the header, with the unit
    unit: int
    uplink_band: str
    band: str
    tone_hz: float
    span: tuple[str, str]  # the first row and the last
    rows: int
    unlocked_rows: int  # left out because the receiver was not locked
    other_bands: list[str]  # the passes that it was solved with

    # What it was made from
    settings: dict[str, Any]  # the options in effect, by their dotted names
    inputs: list[InputFile]
    ends: Ends
    window: tuple[str, str]  # from before the first transmission to after the last reception
    bodies: tuple[int, ...]  # NAIF's numbers, the far end first
    served: dict[int, list[str]]  # the names of the kernels used for each body
    light_times: list[tuple[float, float]]  # a few times, each with its light time
    ionosphere_tried: list[str]
    ionosphere_covered: dict[str, bool]  # by the days that needed a model
    # By day, the kind and the grade of the best ionosphere file that was read.
    ionosphere_products: dict[str, tuple[str, str]] = field(default_factory=dict)

    # Why those inputs were chosen. The fields are those of `Choices`.
    choice_lines: list[str]
    choice_diagnostics: list[DiagnosticFields] | None
    tied: list[str]
    tied_sha256: list[str] | None
    disagreeing: list[str]
    blocked_bands: list[str] | None
    outranked: dict[str, list[str]] = field(default_factory=dict)

    # The results
    verdict: str
    reasons: list[str]
    warnings: int
    warning_texts: list[str]
    residual_mean_ns: float | None
    residual_scatter_ns: float | None
    equipment_delay_ns: float | None
    transponder_delay_ns: float | None
    z_correction_ns: float | None  # without its sign, which is among the settings
    products: list[ProductFile]
    points: PointColumns
    accepted: tuple[str, ...] = ()  # the diagnostics that quality.accept has accepted
    # When the target's ephemeris jumps, at the target: last before the pass, and within it.
    target_jumps: tuple[str, ...] = ()
    withheld_rows: int = 0
    # As `ionosphere_covered`, for the model of the rows that two bands correct.
    tec_model_covered: dict[str, bool] = field(default_factory=dict)
    orbit_fit: OrbitFit | None = None  # None without an orbit about the target

    @property
    def table(self) -> ProductFile:
        """Return the ranging table."""
        return next(f for f in self.products if f.path.endswith(".TAB") and not f.is_shared)

    @property
    def z_sign(self) -> str:
        return str(self.settings["calibration.z_correction_sign"])

    @property
    def is_from_a_table(self) -> bool:
        """Return whether a predict table was used instead of the spacecraft's orbit."""
        return bool(self.inputs_of("predict"))

    @property
    def layout(self) -> str:
        return str(self.settings["output.layout"])

    @cached_property
    def span_s(self) -> tuple[float, float]:
        first_s, last_s = timescale.parse(list(self.span)).tolist()
        return first_s, last_s

    @cached_property
    def signal_window(self) -> TimeWindow:
        start_s, end_s = map(int, timescale.parse(list(self.window)))
        return TimeWindow(start_s, end_s, self.bodies)

    @property
    def target_jumps_s(self) -> list[float]:
        return timescale.parse(list(self.target_jumps)).tolist() if self.target_jumps else []

    @property
    def ionosphere_days(self) -> dict[int, bool]:
        """Return whether an ionosphere file covered each day that needed one."""
        return _by_day(self.ionosphere_covered)

    @property
    def tec_model_days(self) -> dict[int, bool]:
        return _by_day(self.tec_model_covered)

    @property
    def choices(self) -> Choices | None:
        """Return why the inputs were chosen, or None if the record does not say."""
        if self.choice_diagnostics is None:
            return None
        diagnostics = [
            Diagnostic(Verdict[severity.upper()], name, cause, remedy, size_ns, is_error=is_error)
            for severity, name, cause, remedy, size_ns, is_error in self.choice_diagnostics
        ]
        return Choices(
            self.choice_lines,
            diagnostics,
            self.tied,
            self.tied_sha256,
            self.disagreeing,
            self.blocked_bands,
            self.outranked,
        )

    def inputs_of(self, role: str) -> list[InputFile]:
        return [each for each in self.inputs if each.role == role]


def path_of(log: str) -> str:
    """Return the path of the manifest that belongs to a log."""
    return os.path.splitext(log)[0] + SUFFIX


def render(record: PassRecord) -> bytes:
    """Return a manifest's content, with one field a line."""
    values = {"format": FORMAT, "software": SIGNATURE}
    values |= {field.name: getattr(record, field.name) for field in fields(record)}
    lines = (f'"{name}": {json.dumps(value)}' for name, value in values.items())
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def read(log: str) -> PassRecord | None:
    """Return the record in a log's manifest, or None if the manifest is absent or damaged."""
    path = path_of(log)
    try:
        values = json.loads(Path(path).read_bytes())
        if values["format"] > FORMAT:
            cause = f"has format {values['format']}, and this release reads {FORMAT}"
            raise InputError(cause, f"Upgrade {SOFTWARE}.", path)
        return validated(values)
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, *MALFORMED):
        return None
    except OSError as error:
        raise unreadable(path, error) from error


def validated(values: dict[str, Any]) -> PassRecord:
    """Return the record with these fields. Raises one of `MALFORMED` if they make no sense."""
    record = _validator().validate_python(values)
    # What is kept as text is parsed now, so that no later use of it can fail.
    _ = record.table, record.z_sign, record.layout, record.choices
    _ = record.signal_window, record.ionosphere_days, record.tec_model_days, record.points["source"]
    if any(os.path.isabs(f.path) or ".." in f.path.split("/") for f in record.products):
        raise ValueError("a product lies outside the output folder")
    if not record.span_s[0] <= record.span_s[1] or not record.bodies:
        raise ValueError("it has no samples or no spacecraft")
    if any(map(math.isnan, record.target_jumps_s)):
        raise ValueError("a jump has no time")
    for by_node in record.orbit_fit or ():
        if len(by_node) != NODES or not math.isfinite(sum(by_node)):
            raise ValueError("the orbit's fit lacks a value")
    return record


@cache
def _validator() -> TypeAdapter[PassRecord]:
    return TypeAdapter(PassRecord)
