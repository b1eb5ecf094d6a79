"""The real Rosetta pass and the archived Doppler table: figures that others made."""

import numpy as np
import pytest

from ifms_range import timescale
from ifms_range.formats import level1b, text
from ifms_range.physics import klobuchar, troposphere
from ifms_range.physics.constants import GPS_L1_HZ, SPEED_OF_LIGHT_M_S
from tests.predicting import predict
from tests.support import INVALID, NO_DELAYS, kernels_of, rosetta_inputs


def test_rosetta_pass_gives_the_published_figures(work, reference):
    run = work.process(inputs=rosetta_inputs(reference), calibration=NO_DELAYS)
    rows = run.rows()
    assert run.path(".TAB").name == "R32ICL1L02_RGX_143240137_00.TAB"
    assert len(rows) == 3403
    assert (rows[0][1], rows[0][5]) == ("2014-11-20T02:39:52.000", "3441.316100292")
    assert rows[-1][5] == "3441.492201246"
    assert "222997 in the first row" in run.log and "FLAGGED, outlier" not in run.log
    assert "verdict   check (no weather, no ionosphere)" in run.out

    hours = (run.column(4) - run.column(4).mean()) * 24
    drift, mean = np.polyfit(hours, run.residual_ns(), 1)
    assert np.std(run.residual_ns() - mean - drift * hours) < 2.65  # the noise is 2.50 ns
    assert mean == pytest.approx(8150, abs=20)  # published as "about 8.15 microseconds"
    assert abs(drift) == pytest.approx(26, abs=1)  # published to 1 ns an hour
    rate_m_s = float(run.log.split("KD-1: MEDIAN DIFFERENCE")[1].split()[0])
    print(f"rosetta: mean {mean:.0f} ns, drift {drift:.1f} ns/h, KD-1 {rate_m_s} m/s\n{run.out}")
    assert "KD-1" not in run.err and rate_m_s < 0.01  # the drift alone is 0.001 m/s
    assert "UPLINK-FREQUENCY X-BAND: 7168280588.002" in run.log  # FreqUlmCarFrOffs is 588


def test_rosetta_pass_without_the_delays_says_which_options_supply_them(work, reference):
    run = work.process(inputs=rosetta_inputs(reference))
    assert (run.column(7) == INVALID).all() and (run.column(12) == INVALID).all()
    assert (run.column(11) > 3441).all()
    assert ".calibration.equipment_delay_ns: " in run.err
    assert "`catalogue.spacecraft.ROSE.transponder_delay_ns" in run.err
    assert run.verdict() == "check"
    assert "standard atmosphere" in run.err and "No ionosphere file" in run.err


def test_a_spacecraft_orbit_and_its_centre_are_enough(work, reference):
    """DE440 and the catalogue stand in, and the log says so."""
    inputs = rosetta_inputs(reference)
    run = work.process(inputs=inputs | {"kernels": inputs["kernels"][-2:]}, calibration=NO_DELAYS)
    assert "EARTH (399): de440.bsp (packaged)" in run.log
    assert abs(run.residual_ns().mean() - 8150) < 2600  # DE405 and DE440 differ by up to 2.5 us


def atmosphere_column(reference, name, ionosphere=1.0):
    """Ours over the archive's, with the ionosphere's part multiplied by a factor."""
    rows = [line.split() for line in (reference / f"ifms/{name}.TAB").open()][1:-1]
    time_s = timescale.parse([row[1] for row in rows])
    uplink_hz, downlink_hz, archived_hz = (
        np.array([float(r[i]) for r in rows]) for i in (6, 9, 10)
    )
    prediction = predict(kernels_of(reference, "planets"), time_s, naif_id=4)
    assert (
        np.abs(prediction.up.sight.time_s - timescale.parse([row[5] for row in rows])).max() < 0.1
    )

    met, _ = level1b.read(text.read(reference / "ifms/M32ICL2L1B_MET_133621727_00.TAB"), "weather")
    air = troposphere.air(*(met[name][-1:] for name in ("Pressure", "Temperature", "Humidity")))
    path_m = 0
    for leg, frequency_hz in ((prediction.up, uplink_hz), (prediction.down, downlink_hz)):
        sight, site = leg.sight, prediction.site
        night_s = klobuchar.l1_delay_s(
            np.zeros(8),
            site.latitude_deg,
            site.longitude_deg,
            sight.azimuth_deg,
            sight.elevation_deg,
            sight.time_s,
        )
        path_m += troposphere.hopfield_m(air, sight.elevation_deg)
        path_m -= (
            ionosphere * night_s * SPEED_OF_LIGHT_M_S * (GPS_L1_HZ / frequency_hz) ** 2
        )  # a phase advance
    ours_hz = -downlink_hz / SPEED_OF_LIGHT_M_S * np.gradient(path_m, time_s)
    return ours_hz / archived_hz


def test_media_models_reproduce_the_archived_atmosphere_column(reference):
    worst = np.abs(atmosphere_column(reference, "M32ICL1L02_D2X_133621819_00") - 1).max()
    print(f"archive: {worst:.4%}")
    assert worst < 0.006  # the archive's own weather and direction are not at hand


def test_the_archived_s_band_column_has_more_ionosphere_than_ours(reference):
    """This is no agreement. It holds docs/accuracy.md to what was found."""
    plain, scaled = (
        atmosphere_column(reference, "M32ICL3L02_D2S_133621904_00", k) for k in (1, 3.4)
    )
    assert (plain.min(), plain.max()) == pytest.approx((1.19, 1.32), abs=0.005)
    assert np.abs(scaled - 1).max() < 0.015


def test_unknown_delays_are_not_taken_for_a_shift_in_time(work, reference):
    """On this long-term plan, the delays and the orbit's error together look like 0.5 s."""
    kernels = [str(next((reference / "kernels").glob(f"{kind}_*"))) for kind in ("CORB", "RORL")]
    run = work.process(inputs=rosetta_inputs(reference) | {"kernels": kernels})
    assert run.verdict() == "suspect" and "No shift in time" in run.err
