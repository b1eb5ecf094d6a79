"""Doubts about the calibration run, and about the delays of the equipment and the spacecraft."""

from collections.abc import Iterator

from ifms_range import timescale
from ifms_range.quality.doubt import CHECK, GOOD, SUSPECT, Doubt
from ifms_range.records.files import Recording
from ifms_range.records.measurement import CalibrationRun, Measurement

FULL_RUN = 30  # valid samples; with fewer, the receiver's loops have hardly settled
SAME_UPLINK_HZ = 100e3  # channels are at least 340 kHz apart

_OLD_S = 10 * 3600  # New Norcia's delay is required to stay within 4 ns for this long
# New Norcia's delay is 4.5 to 4.7 us, and over the years has varied by 30 ns at X and 60 at S.
_NOISY_NS, _APART_NS = 20.0, 60.0
_SHORTEST_NS, _LONGEST_NS = 100.0, 100_000.0
_MANY_WILD = 0.1


def is_short(run: Recording) -> bool:
    return run.valid_samples is not None and run.valid_samples < FULL_RUN


def is_of_another_spacecraft(run: Recording, ranging: Recording) -> bool:
    return run.files[0].spacecraft_id not in ("", ranging.files[0].spacecraft_id)


def is_on_another_uplink(run: Recording, ranging: Recording) -> bool:
    theirs_hz, ours_hz = run.files[0].uplink_hz, ranging.files[0].uplink_hz
    return bool(theirs_hz and ours_hz and abs(theirs_hz - ours_hz) > SAME_UPLINK_HZ)


def about_the_run(measurement: Measurement, drift: str) -> Iterator[Doubt]:
    """For a pass whose equipment delay comes from its calibration run."""
    run, origin = measurement.calibration, measurement.origin
    if run is None or origin.calibration is None:
        return
    remedy = (
        "Add a better run to inputs.ifms, or give the delay as"
        f" passes.{origin.name}.calibration.equipment_delay_ns."
    )
    name = f"The calibration run of {timescale.iso(run.samples.time_s[0])}"
    for topic, cause in _shortcomings(origin.calibration, origin.ranging):
        yield Doubt(CHECK, topic, f"{name} {cause}.", remedy)
    if run.wild:
        count = run.wild + len(run.samples.time_s)
        yield Doubt(
            CHECK if run.wild > _MANY_WILD * count else GOOD,
            "wild calibration samples",
            f"{name} has {run.wild} wild samples among {count}, up to {run.wildest_s * 1e9:.0f} ns"
            " off. They are left out of its mean and of its table.",
            "The report plots the others; no action is needed if they are level.",
        )
    if (sigma_ns := run.sigma_s * 1e9) > _NOISY_NS:
        cause = f"{name} scatters by {sigma_ns:.0f} ns, so its mean may be wrong."
        yield Doubt(CHECK, "noisy calibration", cause, remedy, sigma_ns)
    if not _SHORTEST_NS < run.mean_s * 1e9 < _LONGEST_NS:
        cause = f"{name} gives {run.mean_s * 1e9:.0f} ns, which is no plausible equipment delay."
        yield Doubt(SUSPECT, "implausible calibration", cause, remedy)
    yield from _about_the_drift(run, measurement.drift_run, drift)


def _shortcomings(run: Recording, ranging: Recording) -> Iterator[tuple[str, str]]:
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
        apart_hz = (run.files[0].uplink_hz or 0) - (ranging.files[0].uplink_hz or 0)
        yield (
            "calibration on another uplink",
            f"was made on another uplink, {apart_hz / 1e6:+.3f} MHz from the pass's, and the delay"
            " depends on the frequency",
        )


def _about_the_drift(
    run: CalibrationRun, other: CalibrationRun | None, drift: str
) -> Iterator[Doubt]:
    if other is None and drift == "linear":
        yield Doubt(
            GOOD,
            "no drift applied",
            "calibration.equipment_drift is linear, but there is no run of equal standing on the"
            " other side of the pass, so the delay is constant.",
            "Add that run to inputs.ifms if there is one.",
        )
    if other and (apart_ns := abs(other.mean_s - run.mean_s) * 1e9) > _APART_NS:
        cause = (
            f"The calibrations before and after the pass are {apart_ns:.0f} ns apart, so one of"
            " them may be wrong."
        )
        remedy = "Compare them with other days' runs, and move the wrong one out of the inputs."
        yield Doubt(CHECK, "calibrations disagree", cause, remedy, apart_ns)
