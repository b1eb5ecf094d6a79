"""The forecast of the ionosphere, on real maps and series, and then in the pipeline."""

import datetime

import numpy as np
import pytest
from scipy.special import sph_harm_y

from ifms_range.diagnostics import Flag
from ifms_range.inputs import daily_files
from ifms_range.physics import forecast
from ifms_range.stages import tec_sources
from tests import gnss_files, rtklib
from tests.support import IN_FULL, cli, read_csv

JPL = "tec_series/jpl_2000-11-21_to_2001-01-14"


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_harmonics_agree_with_scipy():
    ours = forecast.basis(np.array([35.0]), np.array([70.0]), 15)[0]
    pairs = [(n, m) for m in range(16) for n in range(m, 16)]
    theirs = []
    for n, m in pairs:
        value = (
            (-1) ** m * np.sqrt(4 * np.pi * (1 + (m > 0))) * sph_harm_y(n, m, *np.radians([55, 70]))
        )
        theirs += [value.real, value.imag][: 1 + (m > 0)]
    assert ours == pytest.approx(theirs, abs=1e-12)


def test_a_day_ahead_beats_repeating_and_knows_its_error(reference):
    files = map(daily_files.identify, map(str, (reference / JPL).iterdir()))
    history = sorted((file.days[0], tec_sources.read_maps(file.path)) for file in files)
    ours, repeated, stated = [], [], []
    for i, (day, truth) in list(enumerate(history))[-25 :: 1 if IN_FULL else 4]:
        maps, _ = forecast.forecast(history[i - 1 :: -1], day)
        ours.append(rms(maps.tecu - truth.tecu))
        repeated.append(rms(history[i - 1][1].tecu - truth.tecu))
        stated.append(rms(maps.rms_tecu))
    print(f"forecast {rms(ours):.2f}, repeating {rms(repeated):.2f}, stated {rms(stated):.2f} TECU")
    assert rms(ours) < 0.92 * rms(repeated) and rms(stated) == pytest.approx(rms(ours), rel=0.3)


@pytest.mark.parametrize(("ahead", "share"), [(1, 1.0), (2, 1.0), (7, 0.9)])
def test_fourteen_years_of_the_global_mean(reference, ahead, share):
    rows = read_csv(reference / "tec_series/global_mean_tec_2011_2024.csv")
    days = np.array([datetime.date.fromisoformat(row["date"]).toordinal() for row in rows])
    tecu = np.array([float(row["mean_tecu"]) for row in rows])
    ours, repeated = [], []
    for last in range(forecast.MOST_DAYS, len(days) - ahead, 2 if IN_FULL else 12):
        known = slice(last + 1 - forecast.MOST_DAYS, last + 1)
        found = forecast.predict(days[known], tecu[known, None, None], days[last + ahead])
        ours.append(found.values.item() - tecu[last + ahead])
        repeated.append(tecu[last] - tecu[last + ahead])
    print(f"global mean, {ahead} days ahead: {rms(ours):.2f} against {rms(repeated):.2f} TECU")
    assert rms(ours) <= share * rms(repeated)


def test_the_command_fills_a_gap_without_looking_at_that_day(reference, tmp_path):
    cli("forecast-tec", reference / JPL, "--day", "2001-01-01", "--output", tmp_path)
    (path,) = tmp_path.iterdir()
    ours, truth = (
        tec_sources.read_maps(str(p)) for p in (path, reference / JPL / "jplg0010.01i.Z")
    )
    assert (
        daily_files.identify(str(path)).grade == "predicted"
        and (ours.epochs_s == truth.epochs_s).all()
    )
    assert 2 < rms(ours.tecu - truth.tecu) < 5.84  # the day's own maps would give under 1
    theirs_m = rtklib.delay_m(rtklib.maps(path), "2001-01-01T03:00:00", (-30, 115), (0, 90))
    assert theirs_m * 1575.42e6**2 / 40.3e16 == pytest.approx(ours.tecu[1, 0, 47, 59], abs=1e-6)
    assert (
        "forecast is 30"
        in cli("forecast-tec", reference / JPL, "--day", "2001-03-01", expect=1).err
    )


def add_maps(work, days_before, tecu=20):
    for before in days_before:
        date = datetime.date(2004, 10, 26) - datetime.timedelta(before)
        maps = gnss_files.ionex(
            gnss_files.constant(tecu + before % 2), date.timetuple()[:3], range(1, 24, 2)
        )
        (work.iono / f"jplg{date:%j}0.04i").write_text(maps)


def test_a_short_history_is_refused(work):
    add_maps(work, range(1, 6))
    assert "too short: 5 days" in cli("forecast-tec", work.iono, "--day", "2004-300", expect=1).err


def test_the_pipeline_forecasts_until_the_real_maps_arrive(short):
    for path in short.iono.iterdir():
        path.unlink()
    add_maps(short, range(1, 6))
    assert "cannot be forecast" in short.process(calibration={"forecast_days": 2}).err
    add_maps(short, range(6, 20))
    assert "No ionosphere file" in short.process(calibration={"forecast_days": 1}).err

    run, options = short.detailed(calibration={"forecast_days": 2}), short.root / "options.yaml"
    table = run.corrections()
    assert set(table["plasma_source_down"]) == {"forecast"} and "is a forecast" in run.err
    assert (table["quality"] & Flag.FORECAST_IONOSPHERE).all() and cli("batch", options).out == ""
    cli("reprocess", run.path(".LOG"))
    assert (run.corrections()["calibrated"] == table["calibrated"]).all()

    add_maps(short, (0, -1))
    assert "new ionosphere file" in cli("batch", options).out and cli("batch", options).out == ""
    real = run.corrections()
    assert not (real["quality"] & Flag.FORECAST_IONOSPHERE).any()
    assert np.allclose(
        table["plasma_down"], real["plasma_down"], rtol=0.06, atol=0
    )  # 20 or 21 TECU


@pytest.mark.parametrize("hours", [range(13, 24, 2), range(0, 25, 3)])
def test_an_odd_nearest_day_does_not_set_the_times(work, hours):
    add_maps(work, range(2, 18))
    (work.iono / "jplg2990.04i").write_text(
        gnss_files.ionex(gnss_files.constant(20), (2004, 10, 25), hours)
    )
    cli("forecast-tec", work.iono, "--day", "2004-300", "--output", work.root / "made")
    assert len(tec_sources.read_maps(str(work.root / "made")).epochs_s) == 12
