"""The Tracking Data Messages, read by another's parser and used as CCSDS 503.0-B-2 says."""

from collections import defaultdict

import ccsds_ndm
import numpy as np
import pytest

from ifms_range import timescale
from tests.support import like_short

EXTRAS = ["corrections", "normal_points", "tdm", "tdm_xml", "normal_points_tdm"]
LIGHT_M_S = 299_792_458.0


def read(path):
    """Return the metadata of the ranges, and the times and the values of each keyword."""
    segments, records = ccsds_ndm.from_file(str(path)).body.segments, defaultdict(list)
    for each in (record for segment in segments for record in segment.data.observations):
        records[each.keyword].append((timescale.parse([each.epoch])[0], each.value))
    return segments[0].metadata, {key: np.array(rows).T for key, rows in records.items()}


def without_the_plasma_s(metadata, records):
    (time_s, range_s), (stec_s, tecu) = records["RANGE"], records["STEC"]
    uplink_hz = records["TRANSMIT_FREQ_1"][1][0]
    downlink_hz = uplink_hz * metadata.turnaround_numerator / metadata.turnaround_denominator
    assert (stec_s == time_s).all() and (tecu > 0).all()
    return range_s - 40.3e16 * tecu * (uplink_hz**-2 + downlink_hz**-2) / LIGHT_M_S


@pytest.mark.parametrize("bands", [("X/X",), ("X/S",), ("X/X", "X/S"), ("S/X", "S/S")])
def test_a_recipient_who_takes_off_stec_gets_column_7(work, bands):
    work.simulate(like_short(bands=bands, noise_ns=2.5, electrons_cm3=8))
    run, kind = work.process(output={"extras": EXTRAS}), f"RG{bands[-1][-1]}"
    table = run.corrections(kind)
    for ending in (".TDM", "_TDM.XML"):
        metadata, records = read(run.path(ending, kind))
        assert np.abs(without_the_plasma_s(metadata, records) - table["calibrated"]).max() < 0.6e-9
        observed_s = records["RANGE"][1] - metadata.correction_range
        assert np.abs(observed_s - table["observed"]).max() < 0.6e-9
    metadata, records = read(run.path("_NP.TDM", kind))
    left_s = without_the_plasma_s(metadata, records) - run.points(kind)["calibrated"]
    assert np.abs(left_s).max() < 0.01e-9 and metadata.integration_interval == 300


def test_the_zenith_delays_give_the_troposphere_of_both_legs(short):
    run = short.process(output={"extras": EXTRAS})
    table, (_, records) = run.corrections(), read(run.path(".TDM"))
    received_s, range_s = records["RANGE"]
    for leg, time_s in (("down", received_s), ("up", received_s - range_s)):
        elevation_deg, delay_m = np.array(table[f"elevation_{leg}"]), 0
        for keyword, offset in (("TROPO_DRY", 6.25), ("TROPO_WET", 2.25)):
            zenith_m = np.interp(time_s.clip(min=records[keyword][0][0]), *records[keyword])
            assert records[keyword][0][0] < time_s[0] + 1e-3
            delay_m += zenith_m / np.sin(np.radians(np.sqrt(elevation_deg**2 + offset)))
        assert np.abs(delay_m / LIGHT_M_S - table[f"troposphere_{leg}"]).max() < 0.01e-9


def test_a_medium_that_nothing_gives_is_absent_and_not_zero(short):
    calibration = {"troposphere": "none", "ionosphere": "none"}
    run = short.process(output={"extras": "tdm"}, calibration=calibration)
    metadata, records = read(run.path(".TDM"))
    assert set(records) == {"RANGE"} and metadata.data_quality == "DEGRADED"


def test_a_good_pass_is_validated(short):
    assert read(short.process(output={"extras": "tdm"}).path(".TDM"))[0].data_quality == "VALIDATED"


def test_known_delays_are_applied_and_stated_when_another_is_unknown(short):
    unknown = {"spacecraft": {"MEX1": {"transponder_delay_ns": {}}}}
    run = short.process(output={"extras": "tdm"}, catalogue=unknown)
    metadata, records = read(run.path(".TDM"))
    assert metadata.corrections_applied == "YES"
    assert metadata.correction_range == pytest.approx(-(4487 + 59.87) * 1e-9, abs=1e-11)
    assert np.abs(records["RANGE"][1] - metadata.correction_range - run.column(6)).max() < 1.1e-9
    assert "unknown: transponder delay" in " ".join(metadata.comment)


def test_gmats_dialect_has_the_same_ranges_and_nothing_else(short):
    def data(run):
        lines = run.path(".TDM").read_text().splitlines()
        return lines[lines.index("DATA_START") + 1 :]

    standard = data(short.process(output={"extras": "tdm"}))
    for_gmat = data(short.process(output={"extras": "tdm", "tdm_dialect": "gmat"}))
    assert for_gmat == standard[: standard.index("DATA_STOP") + 1]
