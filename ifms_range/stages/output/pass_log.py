"""Compose the sections of a pass's log. `formats.log` has the layout of the file."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

import numpy as np

from ifms_range import timescale
from ifms_range.arrays import segments
from ifms_range.diagnostics import Diagnostic, ns_and_m
from ifms_range.formats import log
from ifms_range.formats.log import Listed
from ifms_range.inputs.recordings import SOURCES
from ifms_range.options.models import Options
from ifms_range.physics import constants, light_time
from ifms_range.quality import geometry
from ifms_range.quality.assessment import Assessment
from ifms_range.spice.coverage import TimeWindow
from ifms_range.stages.iono_cal import Solution
from ifms_range.stages.output import descriptions
from ifms_range.stages.output.result import Result
from ifms_range.version import SOFTWARE, VERSION

_ROW_RANGES_PER_LINE = 8


def render(
    result: Result,
    inputs: Sequence[Listed],
    products: Sequence[Listed],
    created: datetime,
) -> bytes:
    """Return the log of a pass, which lists these input files and products."""
    solution, assessment, choices = result.solution, result.assessment, result.choices
    spacecraft, options = solution.ranging_pass.spacecraft, solution.ranging_pass.options
    bands = (solution, *solution.others) if solution.other_band else (solution,)
    used = [constant for band in bands for constant in band.provenance.constants]
    warnings = [diagnostic for diagnostic in assessment.diagnostics if diagnostic.warning]
    love_numbers = (
        "TIDE h2, l2",
        f"{light_time.LOVE_H2}, {light_time.SHIDA_L2}",
        "IERS Conventions 2010, section 7.1.1",
    )
    sections = {
        log.FLAGS: [
            f"{'T' if on else 'F'} {name}" for name, on in _flags(solution, inputs, options).items()
        ],
        log.ASSESSMENT: _assessment(solution, assessment),
        log.COUNTS: _counts(solution, inputs),
        log.USED: [each.path for each in inputs],
        log.CREATED: sorted((each.path for each in products), reverse=True),
        log.CONFIGURATION: _configuration(solution),
        log.PROCESSING: _processing(solution, created),
        log.SAMPLES: _samples(solution, assessment, result.plan.inputs.window),
        log.RESIDUALS: _residuals(solution, assessment),
        log.CHOICES: choices.lines,
        log.DIAGNOSTICS: list(_diagnostics(choices.diagnostics)) or ["None"],
        log.KERNELS: solution.provenance.kernels,
        log.CONSTANTS: [
            f"{name}: {value} ({source})"
            for name, value, source in (*dict.fromkeys(used), *constants.ORIGINS, love_numbers)
        ],
        log.OPTIONS: log.option_lines(solution.ranging_pass.settings),
        log.INPUT_SUMS: [each.line() for each in inputs],
        log.PRODUCT_SUMS: [each.line() for each in products],
        log.POINTS: result.points.lines(),
        log.WARNINGS: _warnings(d for d in warnings if not d.is_error) or [log.NO_WARNINGS],
        log.ERRORS: _warnings(d for d in warnings if d.is_error) or [log.NO_ERRORS],
    }
    return log.render(spacecraft.short_name, options.observation_type, sections)


def _flags(solution: Solution, inputs: Sequence[Listed], options: Options) -> dict[str, bool]:
    """Return the log's processing flags, which say which inputs and corrections were used."""
    source = solution.plasma.source
    has_weather = any(each.detail in ("weather", "rinex_met") for each in inputs)
    return {
        log.DIFFERENTIAL: solution.plasma.has_differential,
        log.PREDICT: options.predict.table is not None,
        log.AGC: bool(np.isfinite(solution.measurement.samples.carrier_dbm).any()),
        log.CGIM: bool(
            np.isin(source, [SOURCES.index("klobuchar"), SOURCES.index("fitted")]).any()
        ),
        log.RCL: solution.measurement.calibration is not None,
        log.MET: has_weather,
        log.FREQUENCY_FILE: False,
        log.ONE_WAY: False,
        log.ACTIVE_TABLE: solution.measurement.link.from_header,
    }


def _counts(solution: Solution, inputs: Sequence[Listed]) -> list[str]:
    """Return the lines that count the input files of each kind."""
    ranging_pass = solution.ranging_pass
    counts: Counter[str] = Counter()
    for each in (ranging_pass, *ranging_pass.partners):
        counts[f"RG{each.ranging.bands[-1]}"] += len(each.ranging.files)
    counts[f"AG{ranging_pass.ranging.bands[-1]}"] = len(ranging_pass.gain)
    counts["MET"] = sum(each.detail in ("weather", "rinex_met") for each in inputs)
    return [
        f"{counts[kind]:02d} Number of {kind} files" for kind in ("RGX", "RGS", "AGX", "AGS", "MET")
    ]


def _configuration(solution: Solution) -> list[str]:
    """Return the lines about the link, the station and the target."""
    link, samples = solution.measurement.link, solution.measurement.samples
    band = f"{link.band}-BAND"
    lines = [
        f"UPLINK-FREQUENCY {link.bands[0]}-BAND: {link.uplink_hz:.6f}",
        f"DOWNLINK-FREQUENCY {band}: {link.downlink_hz:.6f}",
        f"SAMPLE-INTERVAL {band}: {samples.period_s:.3f}",
        f"TRANSPONDER-RATIO {band}: {link.ratio}",
        f"TONE-FREQUENCY {band}: {', '.join(f'{hz:.6f}' for hz in np.unique(samples.tone_hz))}",
        f"STATION: {solution.ranging_pass.station.name},"
        f" {solution.ranging_pass.ranging.files[0].station_id}",
        f"TARGET: {solution.prediction.target.label_name}",
        f"NAIF BODIES: {', '.join(map(str, solution.prediction.window.bodies))}",
    ]
    if partners := solution.ranging_pass.partners:
        lines.append(f"SOLVED WITH: {' '.join(each.name for each in partners)}")
    if other := solution.other_band:
        lines.insert(2, f"DOWNLINK-FREQUENCY {other.band}-BAND: {other.downlink_hz:.6f}")
    uplinks_hz = {file.sequence: file.uplink_hz for file in solution.ranging_pass.ranging.files}
    if link.from_header and len(set(uplinks_hz.values())) > 1:
        lines += [f"UPLINK IN SEQUENCE FILE {n}: {hz:.6f}" for n, hz in uplinks_hz.items() if hz]
    return lines


def _assessment(solution: Solution, assessment: Assessment) -> list[str]:
    """Return the lines with the verdict, its reasons and the withheld rows."""
    lines = [
        f"VERDICT: {assessment.verdict.name}",
        *(
            f"  {diagnostic.severity.name}, {diagnostic.name}: {diagnostic.cause}"
            for diagnostic in assessment.reasons
        ),
        *(
            f"  ACCEPTED, {diagnostic.name}: {diagnostic.cause}"
            for diagnostic in assessment.accepted
        ),
        f"WITHHELD: {assessment.withheld.sum()} OF {len(solution.time_s)} ROWS",
    ]
    for topic, rows in descriptions.withheld_rows(assessment).items():
        lines += [f"  FOR {topic}", *_row_lines(rows)]
    return lines


def _warnings(diagnostics: Iterable[Diagnostic]) -> list[str]:
    """Return two lines for each warning: the fact, and the remedy indented below it."""
    return [line for each in diagnostics for line in (each.cause.lstrip(), f"  {each.remedy}")]


def _diagnostics(diagnostics: Sequence[Diagnostic]) -> Iterator[str]:
    for each in diagnostics:
        yield f"{each.severity.name}{' ERROR' if each.is_error else ''}, {each.name}: {each.cause}"
        if each.remedy:
            yield f"  REMEDY: {each.remedy}"
        if each.size_ns is not None:
            yield f"  SIZE: {each.size_ns} ns"


def _processing(solution: Solution, created: datetime) -> list[str]:
    """Return the lines that say which corrections were applied, and how."""
    options, plasma = solution.ranging_pass.options, solution.plasma
    chosen, rate_m_s = options.calibration, geometry.rate_mismatch_m_s(solution)[0]
    lines = [f"PRODUCER ID: {options.producer_id}"]
    if plasma.has_differential:
        lines += ["DIFFERENTIAL RANGE ON", descriptions.differential_bias(chosen)]
        if chosen.differential_smoothing_s:
            lines.append(f"DIFFERENTIAL RANGE SMOOTHED OVER {chosen.differential_smoothing_s:g} s")
    else:
        lines.append("NO DIFFERENTIAL RANGE")
    for source, rows in descriptions.plasma_rows(solution):
        is_none = source == descriptions.PLASMA_SOURCES["none"]
        lines.append(
            "NO PLASMA-CORRECTION" if is_none else f"PLASMA-CORRECTION DONE WITH {source.upper()}"
        )
        lines += _row_lines(rows)
    if np.isfinite(plasma.sigma_s).any():
        lines.append(
            "PLASMA-CORRECTION UNCERTAINTY FROM THE RMS MAPS:"
            f" {np.nanmean(plasma.sigma_s) * 1e9:.3f} ns"
        )
    if plasma.corona_s.any():
        lines.append(f"SOLAR CORONA MODEL: UP TO {plasma.corona_s.max() * 1e9:.3f} ns")
    return [
        *lines,
        *descriptions.simulation_notes(solution.simulated),
        f"TROPOSPHERE: {descriptions.troposphere(solution, chosen)}",
        f"Z-CORRECTION: {descriptions.z_correction(chosen)}",
        f"SOLAR PLASMA LEFT UNCORRECTED: {descriptions.plasma_left(solution)}",
        f"PLASMA SIGMA: {descriptions.plasma_sigma(solution)}",
        *(
            f"EXCLUDED BY THE OPTIONS: {start} to {end}"
            for start, end in solution.ranging_pass.rule.exclude
        ),
        *solution.provenance.notes,
        "RANGE RATE NOT CHECKED: THE FILES GIVE NO KD-1"
        if math.isnan(rate_m_s)
        else f"RANGE RATE AGAINST KD-1: MEDIAN DIFFERENCE {rate_m_s:.4f} m/s",
        f"SOFTWARE: {SOFTWARE} {VERSION}",
        f"LOG FORMAT: {log.FORMAT}",
        f"CREATED: {created:%Y-%m-%dT%H:%M:%S}",
    ]


def _row_lines(ranges: list[str]) -> list[str]:
    starts = range(0, len(ranges), _ROW_RANGES_PER_LINE)
    return [f"  IN ROWS {', '.join(ranges[i : i + _ROW_RANGES_PER_LINE])}" for i in starts]


def _samples(solution: Solution, assessment: Assessment, window: TimeWindow) -> list[str]:
    """Return the lines about the number, the time span and the geometry of the samples."""
    samples, down = solution.measurement.samples, solution.prediction.down
    count = solution.observed.count
    return [
        f"READ: {samples.rows_read}",
        f"VALID: {len(samples.time_s)}",
        *(f"REJECTED, {reason}: {number}" for reason, number in samples.rejected.items()),
        *(
            f"FLAGGED, {flag.words}: {mask.sum()}"
            for flag, mask in assessment.flagged.items()
            if mask.any()
        ),
        f"TIME SPAN: {timescale.iso_span(solution.time_s)}",
        f"TIME WINDOW OF THE SIGNAL: {timescale.iso(window.start_s)} to"
        f" {timescale.iso(window.end_s)}",
        f"GAPS: {len(segments(samples.time_s, 1.5 * samples.period_s)) - 1}",
        f"WHOLE AMBIGUITIES (n): {count[0]:.0f} in the first row, {count[-1]:.0f} in the last",
        f"ELEVATION: {down.sight.elevation_deg.min():.2f} to"
        f" {down.sight.elevation_deg.max():.2f} deg",
        f"SUN-EARTH-SPACECRAFT ANGLE: {down.sun_angle_deg.min():.2f} to"
        f" {down.sun_angle_deg.max():.2f} deg",
    ]


def _residuals(solution: Solution, assessment: Assessment) -> list[str]:
    """Return the lines with the statistics of the residuals."""
    line, residual_s = assessment.line, solution.residual_s[assessment.segments.usual]
    shape = [
        f"DRIFT: {ns_and_m(line.slope * 3600, '+')} an hour",
        f"SCATTER ABOUT A LINE: {ns_and_m(line.scatter)}",
        f"NOISE OF THIS BAND: {ns_and_m(assessment.segments.noise_s)}",
        f"FROM {len(residual_s)} SAMPLES, WITHOUT OUTLIERS OR THE SUSPECT SIDE OF A STEP",
        *(f"GAP: {description}" for description in descriptions.gaps(solution, assessment)),
    ]
    if not solution.delays.complete:
        return ["MEAN: invalid, because a delay is unknown", *shape]
    return [
        f"MEAN: {ns_and_m(line.mean, '+')}",
        f"RMS: {ns_and_m(float(np.sqrt(np.mean(residual_s**2))))}",
        f"LOWEST: {ns_and_m(residual_s.min(), '+')}",
        f"HIGHEST: {ns_and_m(residual_s.max(), '+')}",
        *shape,
    ]
