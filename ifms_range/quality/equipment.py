"""Check the calibration runs, the equipment and transponder delays, and the files' headers."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ifms_range import timescale
from ifms_range.diagnostics import CHECK, GOOD, SUSPECT, THIS_PASS, Diagnostic, Flag
from ifms_range.excerpts import some_of
from ifms_range.inputs.calibrations import (
    LONGEST_DELAY_NS,
    NOISY_RUN_NS,
    SHORTEST_DELAY_NS,
    UNEVEN_RUN_NS,
    is_of_another_spacecraft,
    is_on_another_uplink,
    is_short,
)
from ifms_range.inputs.passes import narrowest, station_entry
from ifms_range.inputs.recordings import Recording
from ifms_range.options import remedies
from ifms_range.stages.calibration import DELAY_TITLES, gives_a_drift, half_a_period_ns
from ifms_range.stages.iono_cal import Solution
from ifms_range.stages.read_input import CalibrationRun, Measurement

_OLD_S = 10 * 3600  # New Norcia's delay is required to stay within 4 ns for this long
# New Norcia's delay is 4.5 to 4.7 us, and over the years has varied by 30 ns at X and 60 at S.
_APART_NS = 60.0
_MANY_OUTLIERS = 0.1

_STATION_TEMPLATE = "{name: ..., number: ..., position_m: [..., ..., ...]}"
_SAME_UPLINK_HZ = 1.0  # the synthesiser's step is 0.016 Hz


def diagnostics(measurement: Measurement) -> Iterator[Diagnostic]:
    """Yield the diagnostics about the delays and the calibration runs.

    One delay is used for all rows, so all are flagged.
    """
    options = measurement.ranging_pass.options.calibration
    found = list(_check_delays(measurement))
    if measurement.link.band not in options.equipment_delay_ns:
        found += _check_runs(measurement)
    for diagnostic in found:
        yield (
            replace(diagnostic, flag=Flag.DOUBTFUL_CALIBRATION)
            if diagnostic.severity
            else diagnostic
        )


def _check_delays(measurement: Measurement) -> Iterator[Diagnostic]:
    """Yield a diagnostic for delays that are missing, too short, or far from their known values."""
    ranging_pass, link, missing = measurement.ranging_pass, measurement.link, []
    for option, known_ns in measurement.known_delays_ns.items():
        given_ns = getattr(ranging_pass.options.calibration, option).get(link.band)
        value_ns, title = known_ns if given_ns is None else given_ns, DELAY_TITLES[option]
        if value_ns is None:
            missing.append(option)
        elif option != "z_correction_ns" and 0 < value_ns < SHORTEST_DELAY_NS:
            cause = (
                f"The {title} is only {value_ns:g} ns, but such delays are usually microseconds."
            )
            yield Diagnostic(CHECK, "delay too short", cause, "Check its unit.")
        elif given_ns and known_ns is not None and abs(given_ns - known_ns) > _APART_NS:
            cause = (
                f"{ranging_pass.rule.name_of(option)} is {given_ns:g} ns, but the known value for"
                f" {link.bands} is {known_ns:.0f} ns."
            )
            yield Diagnostic(
                CHECK,
                "delay overridden",
                cause,
                "Check that it is meant for this pass.",
                abs(given_ns - known_ns),
            )
    if missing:
        titles = ", no ".join(DELAY_TITLES[option] for option in missing)
        cause = f"There is no {titles} for this pass, so columns 7 and 12 are invalid."
        run = "Add a calibration run, or supply" if "equipment_delay_ns" in missing else "Supply"
        settings = "; ".join(narrowest(option, ranging_pass) for option in missing)
        if "transponder_delay_ns" in missing:  # it changes with the transponder's temperature
            alone = remedies.for_pass(
                ranging_pass.name, "calibration.transponder_delay_ns", remedies.SUPPLY
            )
            settings += f". For this pass alone, use {alone}"
        remedy = f"{run} {settings}."
        if missing != ["equipment_delay_ns"]:
            remedy += " After a change to the catalogue, a batch redoes all passes."
        yield Diagnostic(CHECK, "not calibrated", cause, remedy)


def check_both_bands(solution: Solution) -> Iterator[Diagnostic]:
    """Yield the diagnostics about delays that prevent or bias the differential range."""
    options = solution.ranging_pass.options.calibration
    for other in solution.others:
        if solution.delays.complete and not other.delays.complete:
            cause = (
                f"There is no differential range with {other.ranging_pass.name}: it needs the"
                " equipment delay, the transponder delay and the Z-correction of both bands."
            )
            yield Diagnostic(
                GOOD,
                "other band not calibrated",
                cause,
                "Supply the missing delay, as the warning of that pass describes.",
            )
    if not solution.other_band:
        return
    for option in ("equipment_delay_ns", "transponder_delay_ns"):
        theirs = getattr(solution.others[0].ranging_pass.options.calibration, option)
        ours_ns = getattr(options, option).get(solution.measurement.link.band)
        if ours_ns and ours_ns == theirs.get(solution.others[0].measurement.link.band):
            cause = (
                f"{solution.ranging_pass.rule.name_of(option)} has one value for both bands, so any"
                " real difference between them is treated as plasma delay."
            )
            remedy = "Give each band its own measured delay, as {X: ..., S: ...}."
            yield Diagnostic(CHECK, "one delay for both bands", cause, remedy)


def _check_runs(measurement: Measurement) -> Iterator[Diagnostic]:
    run, other = measurement.calibration, measurement.drift_run
    ranging_pass = measurement.ranging_pass
    if run and ranging_pass.calibration:
        yield from _check_run(run, ranging_pass.calibration, measurement)
        if other:
            yield from _compare_runs(run, other, measurement)


def _from_the_known_ns(run: CalibrationRun, measurement: Measurement) -> float:
    """Return how far a run lies outside the station's known delays; NaN if none is known."""
    known = measurement.ranging_pass.station.known_equipment_delay_ns
    if not (known_ns := known.get(measurement.link.band)):
        return math.nan
    return max(min(known_ns) - run.mean_s * 1e9, run.mean_s * 1e9 - max(known_ns), 0.0)


def _check_run(
    run: CalibrationRun, recording: Recording, measurement: Measurement
) -> Iterator[Diagnostic]:
    """Yield the diagnostics about one calibration run: steps, outliers, noise and its mean."""
    ranging_pass, from_known_ns = measurement.ranging_pass, _from_the_known_ns(run, measurement)
    given = narrowest("equipment_delay_ns", ranging_pass)
    remedy = f"Add a better run to inputs.ifms, or give the delay as {given}."
    name = f"The calibration run of {timescale.iso(run.samples.time_s[0])}"

    def report_step(cause: str, size_ns: float) -> Diagnostic:
        """Report a step within the run. A known delay can confirm or contradict its mean."""
        is_a_slip = size_ns > half_a_period_ns(measurement)
        if is_a_slip if math.isnan(from_known_ns) else min(from_known_ns, size_ns) > _APART_NS:
            cause += " No known delay of the station confirms its mean, so all rows are withheld."
            return Diagnostic(
                SUSPECT, "step in the calibration", cause, remedy, size_ns, withholds=True
            )
        return Diagnostic(CHECK, "step in the calibration", cause, remedy, size_ns)

    for topic, cause in _mismatches(recording, ranging_pass.ranging):
        yield Diagnostic(CHECK, topic, f"{name} {cause}.", remedy)
    deviation_ns = run.largest_deviation_s * 1e9
    if run.ends_with_outliers:
        cause = f"{name} steps by {deviation_ns:.0f} ns. The mean is taken from its longer part."
        yield report_step(cause, deviation_ns)
    elif run.outlier_count:
        count = run.outlier_count + len(run.samples.time_s)
        noun = "sample" if run.outlier_count == 1 else "samples"
        yield Diagnostic(
            CHECK if run.outlier_count > _MANY_OUTLIERS * count else GOOD,
            "wild calibration samples",
            f"{name} has {run.outlier_count} outlying {noun} among {count}, up to"
            f" {deviation_ns:.0f} ns off. They are left out of its mean and of its table.",
            "Look at the other samples in the report. No action is needed if they are constant.",
        )
    if (uneven_ns := run.unevenness_s * 1e9) > UNEVEN_RUN_NS:
        cause = f"{name} is not constant: its parts are up to {uneven_ns:.0f} ns apart."
        yield report_step(cause, uneven_ns)
    elif (sigma_ns := run.sigma_s * 1e9) > NOISY_RUN_NS:
        cause = f"{name} scatters by {sigma_ns:.0f} ns, so its mean may be wrong."
        yield Diagnostic(CHECK, "noisy calibration", cause, remedy, sigma_ns)
    if not SHORTEST_DELAY_NS < run.mean_s * 1e9 < LONGEST_DELAY_NS:
        cause = (
            f"{name} gives {run.mean_s * 1e9:.0f} ns, which is not a plausible equipment delay. All"
            " rows are withheld."
        )
        yield Diagnostic(SUSPECT, "implausible calibration", cause, remedy, withholds=True)
    elif from_known_ns > half_a_period_ns(measurement):
        band = measurement.link.band
        low_ns, high_ns = sorted(ranging_pass.station.known_equipment_delay_ns[band])
        cause = (
            f"{name} gives {run.mean_s * 1e9:.0f} ns, but the known delay of"
            f" {ranging_pass.station.name} is {low_ns:g} to {high_ns:g} ns in {band} band. Either"
            " the run is wrong, and so is every range, or the equipment has changed. This alone"
            " withholds no row."
        )
        known = remedies.line(
            f"{station_entry(ranging_pass)}.known_equipment_delay_ns", f"{{{band}: [..., ...]}}"
        )
        remedy += f" If the runs of other days agree with it, add {known}. {remedies.REDOES_ALL}"
        yield Diagnostic(CHECK, "unusual equipment delay", cause, remedy, from_known_ns)


def _mismatches(run: Recording, ranging: Recording) -> Iterator[tuple[str, str]]:
    """Yield the name and the cause of each way in which a run does not match the pass."""
    if (gap_s := run.gap_s(ranging)) > _OLD_S:
        side = "before" if run.first_s < ranging.first_s else "after"
        yield (
            "old calibration",
            f"is {gap_s / 3600:.1f} h {side} the pass, and the delay is only required to stay"
            " within 4 ns for 10 h",
        )
    if is_short(run):
        yield "short calibration", f"is short: it has only {run.valid_samples} valid samples"
    if is_of_another_spacecraft(run, ranging):
        yield (
            "calibration of another spacecraft",
            f"was made for another spacecraft, {run.files[0].spacecraft_id}",
        )
    if is_on_another_uplink(run, ranging):
        apart_hz = (run.uplink_hz or 0) - (ranging.uplink_hz or 0)
        yield (
            "calibration on another uplink",
            f"was made on another uplink, {apart_hz / 1e6:+.3f} MHz from the pass's, and the delay"
            " depends on the frequency",
        )


def _compare_runs(
    run: CalibrationRun, other: CalibrationRun, measurement: Measurement
) -> Iterator[Diagnostic]:
    """Yield a diagnostic if the runs before and after the pass disagree."""
    ranging_pass, pass_s = measurement.ranging_pass, float(measurement.samples.time_s.mean())
    apart_ns = abs(other.mean_s - run.mean_s) * 1e9
    left_in_ns = apart_ns * abs(pass_s - run.time_s) / max(abs(other.time_s - run.time_s), 1.0)
    is_switched_off = ranging_pass.options.calibration.equipment_drift == "none"
    is_applied = gives_a_drift(measurement) and not is_switched_off
    if apart_ns <= _APART_NS and (is_applied or left_in_ns <= UNEVEN_RUN_NS):
        return
    first, last = sorted((run, other), key=lambda each: each.time_s)
    cause = (
        f"The calibration runs before and after the pass give {first.mean_s * 1e9:.0f} and"
        f" {last.mean_s * 1e9:.0f} ns, which is {apart_ns:.0f} ns apart."
    )
    contradict = apart_ns > half_a_period_ns(measurement)
    if contradict:
        cause += " One of them is wrong, so all rows are withheld."
    assert ranging_pass.calibration and ranging_pass.drift_run
    runs = sorted((ranging_pass.calibration, ranging_pass.drift_run), key=lambda each: each.first_s)
    earlier, later = (remedies.ignore(ranging_pass.name, each.paths) for each in runs)
    remedy = (
        f"Compare them with other days' runs. If the earlier is wrong, add {earlier}; if the"
        f" later is, {later}."
    )
    if is_switched_off and apart_ns <= _APART_NS:
        linear = remedies.for_pass(ranging_pass.name, "calibration.equipment_drift", "linear")
        remedy += f" If both are right, add {linear}."
    verdict = SUSPECT if contradict else CHECK
    yield Diagnostic(
        verdict, "calibrations disagree", cause, remedy, apart_ns, withholds=contradict
    )


def check_files(measurement: Measurement, lacks_ionosphere: bool) -> Iterator[Diagnostic]:
    """Yield the diagnostics met in reading the files, with their rows, then those of the headers.

    Why one ionosphere file gave no value matters only if no other gave one.
    """
    name, paths = measurement.ranging_pass.name, measurement.ranging_pass.ranging.paths
    for each in measurement.provenance.diagnostics:
        if each.name != "no ionosphere value" or lacks_ionosphere:
            rows = (
                measurement.samples.file == paths.index(each.path) if each.path in paths else None
            )
            yield replace(each, remedy=each.remedy.replace(THIS_PASS, name), rows=rows)
    yield from _check_headers(measurement)


def _check_headers(measurement: Measurement) -> Iterator[Diagnostic]:
    """Yield a diagnostic if the headers show another antenna, or a change of uplink frequency."""
    ranging_pass = measurement.ranging_pass
    station_id = ranging_pass.ranging.files[0].station_id
    if (
        station_id[2:-1] not in ("", "1")
        and station_id[:-1] not in ranging_pass.options.catalogue.stations
    ):
        entry = remedies.line(f"catalogue.stations.{station_id[:-1]}", _STATION_TEMPLATE)
        yield Diagnostic(
            CHECK,
            "another antenna",
            f"{station_id} may not be the same antenna as station {station_id[:2]}, whose position"
            " and Z-correction are used.",
            f"Give it an entry of its own: {entry}. {remedies.REDOES_ALL}",
        )
    uplinks_hz = [(f.sequence, f.uplink_hz) for f in ranging_pass.ranging.files if f.uplink_hz]
    changes = [
        f"{after_hz - before_hz:+.0f} Hz in sequence file {sequence}"
        for (_, before_hz), (sequence, after_hz) in pairwise(uplinks_hz)
        if abs(after_hz - before_hz) > _SAME_UPLINK_HZ
    ]
    if changes and measurement.link.from_header:
        uplink = remedies.for_pass(
            ranging_pass.name, "calibration.uplink_frequency_hz", remedies.SUPPLY
        )
        off_hz = [
            (f.uplink_hz or np.nan) - measurement.link.uplink_hz for f in ranging_pass.ranging.files
        ]
        yield Diagnostic(
            CHECK,
            "uplink changes",
            f"The uplink frequency changes within the pass, by {some_of(changes, 4)}. The first is"
            " used throughout, and the calibration may not be valid for the others.",
            f"If a header is wrong, add {uplink}.",
            flag=Flag.DOUBTFUL_HEADER,
            rows=(np.abs(off_hz) > _SAME_UPLINK_HZ)[measurement.samples.file],
        )
