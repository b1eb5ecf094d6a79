"""Simulated passes through the whole chain."""

import numpy as np
import pytest
import spiceypy

from ifms_range import timescale
from ifms_range.simulate.demo import write_orbit
from ifms_range.simulate.passes import KLOBUCHAR, write_cgim
from tests.support import (
    INVALID,
    ROOT,
    ROUNDING_NS,
    SHORT,
    cli,
    contents,
    edit,
    edit_rows,
    like_short,
    seconds,
    set_field,
)


def test_a_noiseless_pass_has_no_residual(short):
    run = short.process()
    assert run.err == ""
    assert sorted(contents(short.out)) == [
        *(f"M32ICL1L02_RCX_043002310_00.{ending}" for ending in ("LBL", "TAB")),
        *(f"M32ICL1L02_RGX_043002355_00.{ending}" for ending in ("LBL", "LOG", "TAB", "json")),
    ]
    assert sorted(path.name for path in short.out.iterdir()) == sorted(contents(short.out))
    assert len(run.rows()) == 570 and np.abs(run.residual_ns()).max() < ROUNDING_NS
    assert np.abs(run.column(13) + 121).max() < 1 and (run.column(9) == INVALID).all()
    assert " ns (" in run.out and " m)" in run.out and "simulated" in run.out


def test_the_sample_and_the_demo(tmp_path):
    assert (
        sum(p.stat().st_size for p in (ROOT / "sample_data").rglob("*") if "out" not in p.parts)
        < 1.5e6
    )
    sample = cli(
        "process",
        ROOT / "sample_data/options.yaml",
        "--output",
        tmp_path / "s",
        folder=tmp_path / "s",
    )
    cli("demo", tmp_path / "d")
    demo = cli("demo", tmp_path / "d", folder=tmp_path / "d/out")  # over its own files
    for run in (sample, demo):
        assert run.err == "" and "SIMULATED" in run.label and "SIMULATED DATA" in run.log
        for kind in ("RGX", "RGS"):  # the noise is 2.5 ns in each band
            assert abs(run.residual_ns(kind).mean()) < 1 and 2 < run.residual_ns(kind).std() < 3.5
    (tmp_path / "d/options.yaml").write_text("# SIMULATED, and edited")
    assert "--force" in cli("demo", tmp_path / "d", expect=1).err


def test_the_tone_is_read_per_file_and_the_code_per_sample(short):
    clean = short.process()
    observed_s = dict(zip((row[1] for row in clean.rows()), clean.column(6), strict=True))
    tone_hz = 260_000_000 * 17.5e6 / 2**32

    def recode(rows):
        for i, row in enumerate(rows):
            code, twlt_s = 14 + i % 5, observed_s[timescale.iso(seconds(row[1]))]
            row[2], row[3] = f"{twlt_s % (2**code / tone_hz):.13g}", str(code)
        return rows

    before_s = clean.column(6)
    edit(short.files("OP_RG")[1], "260565407", "260000000")
    edit_rows(short.files("OP_RG")[1], recode)
    assert (short.process().column(6) == before_s).all()


@pytest.mark.parametrize(("share", "warns"), [(0.24, False), (0.26, True), (-0.4, True)])
def test_a_prediction_far_off_is_not_trusted(short, share, warns):
    ambiguity_s = 2**14 / 1061683.19995
    for path in short.files("OP_RG"):
        edit_rows(
            path,
            lambda rows: set_field(
                rows, 2, lambda d: repr((float(d) + share * ambiguity_s) % ambiguity_s)
            ),
        )
    run = short.detailed()
    assert ("quarter of the ambiguity" in run.err) == warns
    assert run.corrections()["residual"].mean() == pytest.approx(share * ambiguity_s, rel=1e-6)


def test_a_wrong_range_rate_is_reported(short):
    for path in short.files("OP_RG"):
        edit_rows(path, lambda rows: set_field(rows, 8, lambda kd1: repr(float(kd1) + 20 / 3e8)))
    assert "differs from the measured one (KD-1)" in short.process().err


def test_each_side_of_midnight_takes_its_own_days_coefficients(short):
    before = short.detailed().corrections()
    write_cgim(
        short.iono, int(timescale.split(SHORT.time_s[-1])[0]), KLOBUCHAR * np.repeat([2, 1], 4)
    )
    after = short.detailed().corrections()
    next_day = np.char.startswith(after["time"].isot, "2004-10-27")
    assert ((after["plasma_down"] != before["plasma_down"]) == next_day).all()
    assert (after["plasma_up"] == before["plasma_up"]).all()  # all were sent before midnight


def test_times_across_new_year_and_a_leap_second(work):
    work.simulate(like_short(start="2016-12-31T23:58:00", antenna="MG1", samples=240, per_file=121))
    run = work.process(calibration={"z_correction_ns": 0})
    rows = run.rows()
    leap = [row[1] for row in rows].index("2016-12-31T23:59:60.000")
    assert [row[1:4] for row in (rows[leap - 1], rows[leap + 1])] == [
        ["2016-12-31T23:59:59.000", "366.9999884259", "6209.9999884259"],
        ["2017-01-01T00:00:00.000", "1.0000000000", "6210.0000000000"],
    ]
    assert (np.diff(run.column(4)) > 0).all()
    assert np.abs(np.diff(run.column(11), 2)).max() < 50e-9  # a second's slip would be 90000 ns
    assert run.path(".TAB").name.startswith("M84ICL1L02_RGX_163662358")
    cli("verify", work.out)


def test_ephemeris_seconds_are_those_of_the_archive(short, reference):
    rows = [line.split() for line in (reference / "ifms/M32ICL1L02_D2X_133621819_00.TAB").open()]
    rows = [row for row in rows if row[1].endswith(".500")]  # in six it is cut down to .499
    time_s = timescale.parse([row[1] for row in rows])
    # Each is held to its last digit; the archive truncates the days, and does not round them.
    for ours, place, last_digit in (
        (timescale.ephemeris_seconds, 3, 1e-6),
        (timescale.day_of_year, 2, 1.5e-10),
    ):
        assert np.abs(ours(time_s) - [float(row[place]) for row in rows]).max() < last_digit
    assert (
        short.process(output={"time_column": "ephemeris_seconds"})
        .rows()[0][3]
        .startswith("152106994.18")
    )


def test_the_options_extend_the_catalogue(short):
    for path in short.raw.iterdir():
        path.write_text(path.read_text().replace("MEX1", "NEW1").replace("NN1", "ZZ1"))
    assert "catalogue" in short.refusal()
    spacecraft = {
        "name": "Newcomer",
        "letter": "n",
        "naif_id": -41,
        "target": "mars",
        "transponder_delay_ns": {1: {"x/x": 2010}},
    }
    station = {
        "name": "Somewhere",
        "number": 7,
        "position_m": [-2414067.155, 4907869.444, -3270605.191],
        "z_correction_ns": {"X/X": 59.87},
    }
    run = short.process(catalogue={"spacecraft": {"new1": spacecraft}, "stations": {"ZZ": station}})
    assert (
        run.path(".TAB").name.startswith("N07ICL1")
        and np.abs(run.residual_ns()).max() < ROUNDING_NS
    )


@pytest.mark.parametrize(
    ("spacecraft_id", "naif_id", "name"), [("VEX1", -248, "V62ICL1"), ("ROSE", -226, "R62ICL1")]
)
def test_other_spacecraft_from_cebreros_get_no_invented_delay(work, spacecraft_id, naif_id, name):
    scenario = like_short(
        start="2004-10-26T11:00:00", antenna="CB1", spacecraft_id=spacecraft_id, samples=60
    )
    write_orbit(work.spice / "orbit.bsp", scenario.time_s[0] - 9000, scenario.time_s[-1], naif_id)
    work.simulate(scenario)
    run = work.process()
    assert run.path(".TAB").name.startswith(name) and (run.column(7) == INVALID).all()
    assert f"catalogue.spacecraft.{spacecraft_id}.transponder_delay_ns: {{1: {{X/X" in run.err
    assert "catalogue.stations.CB.z_correction_ns: {X/X" in run.err
    assert (
        (run.column(5) == INVALID).all()
        == ("lack the target" in run.err)
        == (spacecraft_id == "ROSE")
    )


def test_two_passes_of_one_minute_get_two_names(work):
    work.simulate(*(like_short(start=f"2004-10-26T23:55:{s}", samples=20) for s in ("00", "30")))
    work.process()
    before = contents(work.out)
    for path in work.out.glob("*.LOG"):
        assert "differs" not in cli("reprocess", path).err and contents(work.out) == before
    assert sorted(path.stem[-12:] for path in work.out.glob("*RGX*.TAB")) == [
        "043002355_00",
        "043002355_01",
    ]


def test_kernels_are_unloaded_and_the_callers_stay(short):
    theirs = short.root / "theirs.tf"
    theirs.write_text("\\begindata\nTHEIRS = 7\n")
    spiceypy.furnsh(str(theirs))
    try:
        short.process()
        assert spiceypy.ktotal("ALL") == 1 and spiceypy.gipool("THEIRS", 0, 1)[0] == 7
        assert not spiceypy.expool("DELTET/K")
    finally:
        spiceypy.kclear()


def test_a_failure_leaves_a_record_until_the_pass_succeeds(short):
    short.process()
    before, path = contents(short.out), short.files("OP_RG")[0]
    sound = path.read_bytes()
    edit_rows(path, lambda rows: set_field(rows, 2, "x"))
    edit_rows(short.files("OP_RG")[1], lambda rows: set_field(rows, 2, "x", slice(0, 9)))
    short.process(expect=1)
    after = contents(short.out)
    record = after.pop("failures/M32ICL1L02_RGX_043002355_00.txt")
    assert after == before and path.name.encode() in record
    path.write_bytes(sound)
    short.process()
    assert not (short.out / "failures").exists()
