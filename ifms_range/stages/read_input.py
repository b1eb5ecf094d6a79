"""M_READ_INPUT_DATA: read a pass's link, valid samples, calibration runs and AGC.

The station's weather files have the same form as its AGC files, and `weather` reads them with the
functions at the end of this module.
"""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import Floats, neighbour_distances, typical_step
from ifms_range.diagnostics import CHECK, THIS_PASS, Diagnostic, Provenance
from ifms_range.errors import InputError
from ifms_range.formats import level1a, level1b, text
from ifms_range.inputs.recordings import (
    AGC_GAP_S,
    BANDS_OF_RATIO,
    HEADER,
    RATIOS,
    IfmsFile,
    Pass,
    Recording,
    uplink_band,
)
from ifms_range.options import remedies
from ifms_range.physics import ranging
from ifms_range.stages.samples import Samples, read_samples

_LEVELS_DBM = (-250.0, 50.0)  # a carrier level outside this range is a fill value

Columns = dict[str, Floats]


@dataclass(frozen=True)
class Link:
    """The bands and the frequencies of a two-way link."""

    bands: str  # uplink/downlink
    uplink_hz: float
    from_header: bool

    @property
    def band(self) -> str:
        return self.bands[-1]

    @property
    def ratio(self) -> str:
        return "{}/{}".format(*RATIOS[self.bands])

    @property
    def downlink_hz(self) -> float:
        numerator, denominator = RATIOS[self.bands]
        return self.uplink_hz * numerator / denominator


@dataclass(frozen=True)
class CalibrationRun:
    """A measurement of the equipment delay, with the signal looped back inside the station."""

    samples: Samples  # without the outliers
    outlier_count: int
    largest_deviation_s: float  # from the median
    ends_with_outliers: bool  # at either end; it is then a step, and they may be the right side

    @property
    def mean_s(self) -> float:
        """Return the mean equipment delay (SPEC-2540)."""
        return float(self.samples.delay_s.mean())

    @property
    def sigma_s(self) -> float:
        """Return the standard deviation of the samples, or NaN if there is only one."""
        return float(self.samples.delay_s.std(ddof=1)) if len(self.samples.time_s) > 1 else math.nan

    @property
    def time_s(self) -> float:
        """Return the median time, which a row with a wrong date does not move."""
        return float(np.median(self.samples.time_s))

    @property
    def unevenness_s(self) -> float:
        return ranging.unevenness_s(self.samples.delay_s)


@dataclass(frozen=True)
class Measurement:
    """All that the station recorded for one band of a pass."""

    ranging_pass: Pass
    link: Link
    samples: Samples
    calibration: CalibrationRun | None
    drift_run: CalibrationRun | None
    provenance: Provenance  # each band has its own
    left_out: tuple[Diagnostic, ...] = ()  # about the rows that M_PREDICT could not use

    def with_own_provenance(self) -> "Measurement":
        """Return a copy whose later notes do not reach this one's provenance."""
        provenance = Provenance()
        provenance.extend(self.provenance)
        return replace(self, provenance=provenance)

    @property
    def known_delays_ns(self) -> dict[str, float | None]:
        """Return the delays from the run and the catalogue, by the option that overrides each."""
        run_ns = self.calibration.mean_s * 1e9 if self.calibration else None
        return {"equipment_delay_ns": run_ns, **self.ranging_pass.catalogued_delays_ns}


def read_input(ranging_pass: Pass) -> Measurement:
    """Read a pass's ranging files, its calibration runs and its AGC."""
    provenance = Provenance()
    link = _link(ranging_pass, provenance)
    valid = _without_excluded(
        _read_recording(ranging_pass.ranging, provenance, ranging_pass.name), ranging_pass
    )
    for recording in (ranging_pass.ranging, ranging_pass.calibration, ranging_pass.drift_run):
        note_wrong_start_times(recording.files if recording else (), provenance)
    run = drift_run = None
    if ranging_pass.calibration:
        run = _calibration_run(
            _read_recording(ranging_pass.calibration, provenance, ranging_pass.name)
        )
    if ranging_pass.drift_run:
        try:
            drift_run = _calibration_run(
                _read_recording(ranging_pass.drift_run, Provenance(), ranging_pass.name)
            )
        except InputError as error:
            provenance.passed_over(
                "drift run unreadable",
                error,
                "A calibration run cannot be used for the drift",
                is_error=True,
            )
    valid = replace(valid, carrier_dbm=agc_dbm(ranging_pass.gain, valid.time_s, provenance))
    return Measurement(ranging_pass, link, valid, run, drift_run, provenance)


def _link(ranging_pass: Pass, provenance: Provenance) -> Link:
    """Return a pass's link, after checking its uplink frequency against the turnaround ratio."""
    file, bands = ranging_pass.ranging.files[0], ranging_pass.ranging.bands
    given = remedies.for_pass(ranging_pass.name, "calibration.uplink_frequency_hz", remedies.SUPPLY)
    remedy = f"Give the true frequency as {given}."
    if bands[0] == "?":
        raise InputError("the header gives neither uplink band nor frequency", remedy, file.path)
    if file.ratio not in BANDS_OF_RATIO:
        either_band = re.sub("_RG[XS]_", "_RG?_", ranging_pass.name)  # the band is in the name
        band_option = remedies.for_pass(either_band, "calibration.downlink_band", remedies.SUPPLY)
        provenance.found(
            "bands not in the header",
            f"{file.path}: the header's turnaround ratio is {file.ratio or 'missing'}, so the bands"
            f" ({bands}, uplink/downlink) come from the frequency, the name and the options.",
            f"If they are wrong, add {band_option}.",
            CHECK,
        )
    uplink_hz, source = ranging_pass.ranging.uplink_hz, ranging_pass.ranging.uplink_source
    if uplink_hz is None:
        uplink_hz, source = (
            ranging_pass.spacecraft.nominal_uplink_hz.get(bands[0]),
            "the catalogue",
        )
        if uplink_hz is None:
            raise InputError("the header does not give the uplink frequency", remedy, file.path)
        provenance.found(
            "nominal uplink",
            "The header does not give the uplink frequency; the nominal one is used.",
            f"If you know the frequency, add {given}.",
        )
    if uplink_band(uplink_hz) != bands[0]:
        cause = (
            f"{source} gives an uplink of {uplink_hz / 1e6:.3f} MHz, but the turnaround ratio"
            f" {file.ratio} is for an uplink in {bands[0]} band"
        )
        raise InputError(cause, remedy, file.path)
    provenance.constants.append(("UPLINK FREQUENCY", f"{uplink_hz:.6f} Hz", source))
    return Link(bands, uplink_hz, source == HEADER)


def _read_recording(recording: Recording, provenance: Provenance, pass_name: str) -> Samples:
    """Return a recording's valid samples, with a warning if a sequence file is missing."""
    numbers = {file.sequence for file in recording.files}
    missing = max(numbers) + 1 - len(numbers)
    if missing > 0:
        first = next(n for n in range(len(numbers) + 1) if n not in numbers)
        more = f" and {missing - 1} more" if missing > 1 else ""
        provenance.found(
            "missing sequence file",
            f"{recording.paths[0]}: sequence file {first}{more} of this recording is missing.",
            "Add it to inputs.ifms if it exists.",
        )
    return read_samples(
        recording.paths, provenance, pass_name, recording.files[0].kind == "calibration"
    )


def _without_excluded(valid: Samples, ranging_pass: Pass) -> Samples:
    """Return the samples outside the time intervals that the options exclude."""
    kept = np.ones(len(valid.time_s), dtype=np.bool_)
    for interval in ranging_pass.rule.exclude:
        start_s, end_s = timescale.parse(list(interval))
        kept &= (valid.time_s < start_s - 1e-4) | (valid.time_s > end_s + 1e-4)
    if not kept.any():
        remedy = f"If you mean that, add {remedies.skip(ranging_pass.name, 'all is excluded')}."
        raise InputError("the options exclude every valid sample", remedy)
    return valid.keeping(kept, "excluded by the options")


def _calibration_run(valid: Samples) -> CalibrationRun:
    """Return a calibration run with its outliers removed."""
    is_outlier = ranging.outliers(valid.delay_s)
    return CalibrationRun(
        valid.keeping(~is_outlier, "outlier"),
        int(is_outlier.sum()),
        float(np.abs(valid.delay_s - np.median(valid.delay_s)).max()),
        ranging.are_at_an_end(is_outlier),
    )


def note_wrong_start_times(files: Sequence[IfmsFile], provenance: Provenance) -> None:
    """Record a diagnostic for each file whose rows contradict its ref_time_tag."""
    for file in files:
        if file.wrong_reference_s is not None:
            provenance.found(
                "wrong ref_time_tag",
                f"{file.path}: ref_time_tag is {timescale.iso(file.wrong_reference_s)}, but the"
                f" rows begin at {timescale.iso(file.first_s)}. The times of the rows are used, so"
                f" its recording is taken to start at {timescale.iso(file.reference_s)}.",
                "No action is needed if the times of the rows are right.",
            )


def agc_dbm(files: Sequence[IfmsFile], time_s: Floats, provenance: Provenance) -> Floats:
    """Interpolate the AGC's carrier level to these times; NaN where no reading is near."""
    known_s, levels = series(read_sensors(files, provenance), "CarrierLevel")
    possible = (levels > _LEVELS_DBM[0]) & (levels < _LEVELS_DBM[1])
    known_s, levels = known_s[possible], levels[possible]
    if not len(known_s):
        return np.full(len(time_s), np.nan)
    back_s, ahead_s = neighbour_distances(time_s, known_s)
    step_s = min(typical_step(known_s), 10 * AGC_GAP_S)
    near = (back_s + ahead_s <= max(AGC_GAP_S, 3 * step_s)) | (
        np.minimum(back_s, ahead_s) <= step_s
    )
    return np.where(near, np.interp(time_s, known_s, levels), np.nan)


def read_sensors(files: Sequence[IfmsFile], provenance: Provenance) -> dict[str, Columns]:
    """Return the tables of AGC or weather files by path. A damaged file only gives a warning."""
    tables = {}
    note_wrong_start_times(files, provenance)
    for file in files:
        try:
            tables[file.path], problems = read_one(file)
        except InputError as error:
            provenance.passed_over(f"damaged {file.kind} file", error, "A file is not used")
            continue
        for problem in problems:
            provenance.found(
                f"damaged {file.kind} file", f"{file.path}: {problem}.", text.FETCH_AGAIN
            )
    compare_deliveries(tables, {file.path: _identity(file) for file in files}, provenance)
    return tables


def read_one(file: IfmsFile) -> tuple[Columns, tuple[object, ...]]:
    """Return the valid rows of one AGC or weather file, and the problems found in it."""
    if file.level == "1b":
        return level1b.read(text.read(file.path), file.kind, strict=False)
    content = level1a.read(text.read(file.path), strict=False)
    return content.columns, tuple(filter(None, (*content.problems, content.malformed)))


def series(tables: Mapping[str, Columns], name: str) -> tuple[Floats, Floats]:
    """Return the times and values of one quantity from several files, without missing values.

    Of two readings at one time, that of the file that began first is used, whatever its folder.
    """

    def priority(path: str) -> tuple[list[float], str, bytes]:
        table = tables[path]
        return (
            table["SampleTime"][:1].tolist(),
            os.path.basename(path).lower(),
            table[name].tobytes(),
        )

    ordered = [tables[path] for path in sorted(tables, key=priority)]
    time_s = np.concatenate([np.empty(0), *(table["SampleTime"] for table in ordered)])
    values = np.concatenate([np.empty(0), *(table[name] for table in ordered)])
    present = ~np.isnan(values)
    time_s, first = np.unique(time_s[present], return_index=True)
    return time_s, values[present][first]


def compare_deliveries(
    tables: Mapping[str, Columns], identities: Mapping[str, object], provenance: Provenance
) -> None:
    """Record a diagnostic for each two files that have the same identity and different readings."""
    for one, other in combinations(tables, 2):
        if identities[one] == identities[other] and _disagree(tables[one], tables[other]):
            message = f"{one} and {other} are two deliveries of one file, and disagree."
            provenance.found(
                "two deliveries", message, remedies.choose_a_delivery(THIS_PASS, other)
            )


def _identity(file: IfmsFile) -> object:
    """Return what two deliveries of the same file have in common."""
    if file.level == "1b":
        return os.path.basename(file.path).lower()
    return file.station_id, file.reference_s, file.sequence


def _disagree(one: Columns, other: Columns) -> bool:
    """Return whether two tables differ at a common time, or interleave without one."""
    our_s, their_s = one["SampleTime"], other["SampleTime"]
    _, ours, theirs = np.intersect1d(our_s, their_s, return_indices=True)
    if not len(ours) and len(our_s) and len(their_s):
        return bool(max(our_s.min(), their_s.min()) < min(our_s.max(), their_s.max()))
    return not all(np.array_equal(one[name][ours], other[name][theirs], True) for name in one)
