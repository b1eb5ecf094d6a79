"""Each limit on the delays, the calibration runs and the headers, from both sides."""

import numpy as np
import pytest

from ifms_range.diagnostics import Flag, Provenance
from ifms_range.quality import equipment, other_receivers
from tests.altering import altered, topics, with_options


@pytest.fixture
def band(solved):
    return solved["X"].solution


def said(band):
    return " ".join(each.warning for each in equipment.diagnostics(band.measurement))


def judged(band):
    return topics(equipment.diagnostics(band.measurement))


def with_a_run(band, delays_ns):
    def delay_s(old):
        return np.resize(np.array(delays_ns) * 1e-9, len(old))

    return altered(band, measurement__calibration__samples__delay_s=delay_s)


@pytest.mark.parametrize(
    ("mean_ns", "is_plausible"),
    [(99.5, False), (100.5, True), (99_999.5, True), (100_000.5, False)],
)
def test_a_runs_mean_lies_between_a_tenth_and_a_hundred_microseconds(band, mean_ns, is_plausible):
    band = with_a_run(band, [mean_ns])
    assert judged(band).get("implausible calibration") == (None if is_plausible else "suspect")


def test_an_implausible_run_is_named_with_its_mean(band):
    assert "gives 250000 ns, which is not a plausible" in said(with_a_run(band, [250_000]))


@pytest.mark.parametrize(("step_ns", "is_level"), [(9.5, True), (10.5, False)])
def test_a_runs_parts_may_be_10_ns_apart(band, step_ns, is_level):
    count = len(band.measurement.calibration.samples.time_s)
    band = with_a_run(band, 4487 + step_ns * (np.arange(count) > count / 2))
    assert judged(band) == ({} if is_level else {"step in the calibration": "check"})


@pytest.mark.parametrize(("wild", "verdict"), [(4, "good"), (5, "good"), (6, "check")])
def test_a_tenth_of_a_run_may_be_outlying(band, wild, verdict):
    """It has 45 other samples."""
    band = altered(band, measurement__calibration__outlier_count=wild)
    assert judged(band) == {"wild calibration samples": verdict}


@pytest.mark.parametrize(("gap_s", "is_old"), [(35_995, False), (36_005, True)])
def test_a_run_is_old_ten_hours_after_its_end(band, gap_s, is_old):
    band = altered(
        band, measurement__ranging_pass__calibration__last_s=band.ranging_pass.first_s - gap_s
    )
    assert ("is 10.0 h before the pass" in said(band)) is is_old


@pytest.mark.parametrize(("apart_hz", "is_other"), [(99_999.5, False), (100_000.5, True)])
def test_a_run_is_on_another_uplink_beyond_100_khz(band, apart_hz, is_other):
    moved = {
        "measurement__ranging_pass__calibration__files__0__uplink_hz": lambda hz: hz - apart_hz
    }
    assert ("another uplink, -0.100 MHz" in said(altered(band, **moved))) is is_other


@pytest.mark.parametrize(
    ("option", "given_ns", "expected"),
    [
        ("transponder_delay_ns", 0.0, {}),
        ("transponder_delay_ns", 0.5, {"delay too short": "check"}),
        ("transponder_delay_ns", 99.5, {"delay too short": "check"}),
        ("transponder_delay_ns", 100.5, {"delay overridden": "check"}),
        ("transponder_delay_ns", 1951.0, {}),
        ("transponder_delay_ns", 4030.0, {"delay overridden": "check"}),
        ("z_correction_ns", 50.0, {}),
    ],
)
def test_a_delay_in_the_options(band, option, given_ns, expected):
    assert judged(with_options(band, "calibration", **{option: {"X": given_ns}})) == expected


def test_a_lacking_z_correction_is_asked_for_under_the_station(band):
    band = altered(band, measurement__ranging_pass__station__z_correction_ns={})
    assert "`catalogue.stations.NN.z_correction_ns: {X/X: " in said(band)


def with_a_later_run(band, longer_ns, after_s):
    """The pass's middle is about 3,000 s after the first run's."""
    later = altered(
        band.measurement.calibration,
        samples__delay_s=lambda delay_s: delay_s + longer_ns * 1e-9,
        samples__time_s=lambda time_s: time_s + after_s,
    )
    recording = altered(band.ranging_pass.calibration, first_s=lambda first_s: first_s + after_s)
    return altered(
        band, measurement__drift_run=later, measurement__ranging_pass__drift_run=recording
    )


@pytest.mark.parametrize(
    ("longer_ns", "after_s", "drift", "words"),
    [
        (19, 6000, "none", None),
        (21, 6000, "none", "If both are right, add"),
        (59, 30_000, "none", None),
        (59, 6000, "linear", None),
        (61, 30_000, "linear", "61 ns apart"),
    ],
)
def test_two_runs_may_differ_by_60_ns_if_the_drift_left_in_is_under_10(
    band, longer_ns, after_s, drift, words
):
    band = with_a_later_run(band, longer_ns, after_s)
    warning = said(with_options(band, "calibration", equipment_drift=drift))
    assert words in warning if words else not warning
    assert ("If both are right" in warning) is (longer_ns == 21)


def test_one_run_alone_is_no_diagnostic(band):
    assert not judged(with_options(band, "calibration", equipment_drift="linear"))


@pytest.mark.parametrize(("ours", "theirs"), [(1.0, np.nan), (np.nan, np.nan), (1.0, 1.0)])
def test_only_a_calibrated_band_is_told_that_the_other_is_not(band, ours, theirs):
    band = altered(band, delays__z_s=ours, others__0__delays__z_s=theirs)
    is_told = "other band not calibrated" in topics(equipment.check_both_bands(band))
    assert is_told is bool(np.isfinite(ours) and np.isnan(theirs))


def test_the_other_bands_diagnostics_enter_only_with_its_correction(band, solved):
    fits = {each.solution.ranging_pass.name: each.assessment.segments for each in solved.values()}

    def entering(wild, is_applied=True):
        spoiled = altered(band, others__0__measurement__calibration__outlier_count=wild)
        return topics(
            other_receivers.inherit_from_other_band(
                spoiled, np.full(len(band.time_s), is_applied), fits
            )
        )

    assert entering(wild=20) == {"wild calibration samples in the other band": "check"}
    assert not entering(wild=1)
    assert not entering(wild=20, is_applied=False)


def check_files(band, lacks_ionosphere=False):
    return list(equipment.check_files(band.measurement, lacks_ionosphere))


def test_why_a_file_gave_no_ionosphere_is_said_only_if_none_did(band):
    journal = Provenance()
    journal.found("no ionosphere value", "It is of another day.", "")
    journal.found("repeated samples", "Some are repeated.", "")
    band = altered(band, measurement__provenance=journal)
    assert list(topics(check_files(band))) == ["repeated samples"]
    assert len(check_files(band, lacks_ionosphere=True)) == 2


def test_a_second_antenna_is_doubted_until_it_has_its_own_entry(band):
    band = altered(band, measurement__ranging_pass__ranging__files__0__station_id="NN21")
    (diagnostic,) = check_files(band)
    assert "station NN, whose position and Z-correction" in diagnostic.cause
    assert "`catalogue.stations.NN2: {" in diagnostic.remedy
    assert not check_files(with_options(band, "catalogue", stations={"NN2": {}}))
    assert not check_files(
        altered(band, measurement__ranging_pass__ranging__files__0__station_id="NN1")
    )


@pytest.mark.parametrize("change_hz", [0.5, 1.5, -2000.0])
def test_rows_whose_uplink_has_changed_by_over_a_hertz_are_flagged(band, change_hz):
    moved = {"measurement__ranging_pass__ranging__files__1__uplink_hz": lambda hz: hz + change_hz}
    diagnostics = check_files(altered(band, **moved))
    assert len(diagnostics) == (abs(change_hz) > 1)
    for diagnostic in diagnostics:
        assert f"by {change_hz:+.0f} Hz in sequence file 1" in diagnostic.cause
        assert diagnostic.flag is Flag.DOUBTFUL_HEADER
        assert np.array_equal(diagnostic.rows, band.measurement.samples.file == 1)
