"""ranges.ecsv through the command line, on a simulated mission with twin units and two bands."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

from ifms_range.arrays import rows_of
from ifms_range.mission import entries
from ifms_range.residuals.normal_points import Points
from ifms_range.simulate import demo
from ifms_range.simulate.demo import write_orbit
from ifms_range.store import logs
from ifms_range.store.states import Product, State
from tests.faults import TONE_PERIOD_S
from tests.mission.builder import residuals_s
from tests.stages.test_predict_table import sections, write_table
from tests.support import ROOT, cli, like_short

TRACKINGS = 48


def table(work, name):
    return Table.read(work.out / "summary" / f"{name}.ecsv")


def with_a_second_unit(scenario):
    return replace(scenario, units={"X": "2"}, bands=("X/X",), seed=scenario.seed + 1000)


def test_the_header_and_spice_are_enough_to_use_the_ranges(work):
    orbit = work.spice / "orbit.bsp"
    write_orbit(orbit, *demo.mission_span_s(TRACKINGS))
    scenarios = demo.mission_scenarios(TRACKINGS, orbit)
    twins = [with_a_second_unit(each) for each in scenarios[1::4]]
    scenarios[::6] = [replace(each, bands=("X/X", "X/S")) for each in scenarios[::6]]
    work.simulate(*scenarios, *twins)
    no_z = {"stations": {"CB": {"z_correction_ns": {"X/X": 0}}}}
    options = work.options(catalogue=no_z)
    cli("batch", options)
    cli("summary", options)

    passes, ranges = table(work, "passes"), table(work, "ranges")
    assert (~passes["same_as"].mask).sum() == len(passes) - TRACKINGS == 20
    assert len(ranges) == TRACKINGS - 3  # less a slip, a whole period and an error in the code
    held = ranges.meta["held_to"]["MEX"]
    true_bias_s = demo.BIASES_NS["NN1" if held == "bias 32 X" else "CB1"] * 1e-9
    ratio = np.sqrt(np.mean(((residuals_s(ranges) - true_bias_s) / ranges["sigma"]) ** 2))
    print(f"ranges.ecsv: {ratio:.2f} times sigma")
    assert 0.7 < ratio < 1.4  # 45 ranges give it to 11 %


def test_a_pass_from_a_predict_table_gives_no_range_to_the_target(short):
    write_table(short)
    run = short.process(**sections(includes_shapiro=True))
    for _ in range(2):
        cli("summary", short.root / "options.yaml")
        assert not len(table(short, "ranges")) and abs(table(short, "passes")["residual"]) < 1e-9
        for name in ("passes", "normal_points"):
            assert table(short, name)["target_twlt"].mask.all()
        # And as the logs of 0.2.0 have it:
        log = run.path(".json")
        log.write_text(
            log.read_text().replace(
                '"to_target_s": [null, null]', '"to_target_s": [2600.0, 2600.0]'
            )
        )
        assert "2600.0" in log.read_text()


def test_the_summary_of_0_2_0_keeps_its_columns_and_names(work):
    shutil.copytree(ROOT / "tests/stored/0.2.0", work.root, dirs_exist_ok=True)
    names = ("passes", "normal_points", "fit", "steps")
    before = {name: table(work, name) for name in names}
    cli("summary", work.root / "options.yaml")
    for name, old in before.items():
        new = table(work, name)
        assert new.colnames[: len(old.colnames)] == old.colnames and len(new) == len(old)
        assert set(old.meta) <= set(new.meta)
    assert list(table(work, "fit")["name"]) == list(before["fit"]["name"])
    assert table(work, "passes")["target_twlt"] == before["passes"]["target_twlt"]
    cli("batch", work.root / "options.yaml")
    cli("summary", work.root / "options.yaml")
    header = table(work, "ranges").meta
    assert header["targets"] == {4: "MARS"}
    assert header["stations"][32] == {
        "name": "NEW NORCIA",
        "itrf_m": [-2414066.593, 4907869.333, -3270605.780],
        "velocity_mm_per_year": [-47.5, 9.4, 49.8],
        "epoch": 1993.0,
    }


def test_a_longer_measured_range_is_a_longer_range_to_the_target(short):
    found = []
    for z_ns in (100, 0):
        short.process(calibration={"z_correction_ns": z_ns})
        cli("summary", short.root / "options.yaml")
        found.append([table(short, name)["target_twlt"] for name in ("passes", "normal_points")])
    for before, after in zip(*found, strict=True):
        assert np.abs(after - before - 100e-9).max() < 0.01e-9  # the logs round to a picosecond


def test_a_pass_with_only_its_ends_has_the_residual_of_its_own_time(work):
    scenario = like_short(samples=360, period_s=20.0, per_file=360, acquisition=0)

    def drift_s(time_s):
        return 26e-9 * (time_s - scenario.time_s[0]) / 3600

    work.simulate(replace(scenario, error_s=drift_s))
    record = logs.read(str(work.process().path(".LOG")))
    ends = rows_of(Points.of(record.points), np.array([0, 1, 2, -2, -1]))
    entry = entries.make_entry(Product("name", State.CURRENT), record, ends)
    assert abs(ends.residual_s.mean() - drift_s(entry.time_s)) > 10e-9
    # The simulated weather is interpolated, which leaves some hundredths of a nanosecond.
    assert entry.residual_s == pytest.approx(drift_s(entry.time_s), abs=0.1e-9)


def test_an_entry_has_its_orbit_and_its_tone_and_two_bands_leave_it_no_wind(dual):
    record = logs.read(str(dual.process().path(".LOG")))
    entry = entries.make_entry(Product("name", State.CURRENT), record, Points.of(record.points))
    assert (entry.orbit, entry.plasma_source, entry.solar_wind_s) == (
        "orbit.bsp",
        "differential",
        0,
    )
    assert entry.period_s == pytest.approx(TONE_PERIOD_S, rel=1e-6)  # the log rounds the tone
