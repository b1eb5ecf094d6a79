"""The corrections, the normal points, the TDM, the report and the Python API."""

import re
import subprocess
import sys

import astropy.units as u
import ccsds_ndm
import numpy as np
import pytest
from astropy.table import QTable, Table, vstack
from astropy.time import Time

import ifms_range
from ifms_range.diagnostics import Flag
from tests.support import cli, edit_rows, like_short, rosetta_inputs, set_field

HALF_NS = 0.5e-9 + 2e-12  # the table's rounding, and a float's at an hour


@pytest.mark.parametrize("kind", ["RGX", "RGS"])
def test_the_terms_add_up_to_columns_7_and_11(demo_products, kind):
    table = demo_products.corrections(kind)
    calibrated = table["observed"] - sum(
        table[name] for name in table.meta["calibrated_is_observed_minus"]
    )
    predicted = sum(table[name] for name in reversed(table.meta["predicted_is_sum_of"]))
    assert np.abs(calibrated - demo_products.column(7, kind)).max() < HALF_NS
    assert np.abs(predicted - demo_products.column(11, kind)).max() < HALF_NS
    assert (
        table["shapiro_sun"].unit == u.s
        and table["sun_angle"].unit == u.deg
        and table.meta["simulated"]
    )
    assert list(table["time"].isot) == [row[1] for row in demo_products.rows(kind)]


def test_flags_mark_rows_and_remove_none(short):
    def spoil(rows):
        set_field(rows, 2, lambda delay: repr(float(delay) + 1e-6), slice(100, 110))
        return set_field(set_field(rows, 5, "Yes", slice(50, 52)), 6, "Yes", slice(60, 63))

    edit_rows(short.files("OP_RG")[0], spoil)
    run = short.process(output={"extras": ["corrections", "normal_points", "report"]})
    quality = run.corrections()["quality"]
    assert len(run.rows()) == 570 and np.flatnonzero(quality & Flag.OUTLIER).tolist() == list(
        range(70, 80)
    )
    assert [(quality & flag > 0).sum() for flag in (Flag.SPURIOUS_CARRIER, Flag.SPURIOUS_TONE)] == [
        2,
        3,
    ]
    points = Table.read(run.path("_NP.ECSV"), format="ascii.ecsv")
    assert points["samples"].tolist() == [260, 300] and np.abs(points["residual"]).max() < 0.05e-9
    assert "1.8% outliers" in run.path(".HTML").read_text()


def test_low_elevation_is_flagged(work):
    work.simulate(like_short(start="2004-10-26T22:10:00", period_s=6))
    table = work.detailed().corrections()
    low = table["quality"] & Flag.LOW_ELEVATION > 0
    assert 0 < low.sum() < len(low) and (low == (table["elevation_up"] < 10)).all()


def test_normal_points_of_a_simulated_pass(work):
    work.simulate(like_short(samples=21_600, per_file=3600, noise_ns=2.5, calibration_samples=3000))
    run = work.process(output={"extras": "normal_points"})
    points = Table.read(run.path("_NP.ECSV"), format="ascii.ecsv")
    ratio = np.mean(points["sigma"]) / np.std(points["residual"])
    print(f"normal points of a pass: {ratio:.3f}")
    assert len(points) == 72 and ratio == pytest.approx(1, abs=0.3)
    assert np.mean(points["sigma"]) > 3 * 2.5e-9 / np.sqrt(300)
    by_time = dict(zip((row[1] for row in run.rows()), run.column(11), strict=True))
    assert (
        np.abs(
            points["calibrated"] - points["residual"] - [by_time[t] for t in points["time"].isot]
        ).max()
        < HALF_NS
    )


def read_tdm(path):
    segment = ccsds_ndm.from_file(str(path)).body.segments[0]
    return segment.metadata, segment.data.observations


def test_tdm_holds_our_times_and_says_what_is_applied(demo_products):
    metadata, observations = read_tdm(demo_products.path(".TDM", "RGS"))
    assert [each.epoch for each in observations] == [row[1] for row in demo_products.rows("RGS")]
    assert (metadata.range_units, metadata.corrections_applied, metadata.receive_band) == (
        "s",
        "YES",
        "S",
    )
    assert metadata.correction_range == pytest.approx(-(4712 + 2018 + 59.58) * 1e-9, abs=0.3e-9)
    comments = " ".join(metadata.comment)
    assert "round-trip" in comments and "NOT APPLIED: troposphere" in comments
    assert "_DELAY_" not in demo_products.path(".TDM").read_text()


def test_extras_of_the_real_pass_without_its_delays(work, reference):
    extras = ["corrections", "normal_points", "tdm", "pds4", "report"]
    run = work.process(inputs=rosetta_inputs(reference), output={"extras": extras})
    metadata, observations = read_tdm(run.path(".TDM"))
    assert metadata.correction_range == -59.87e-9
    assert observations[0].value == pytest.approx(3441.316100292 - 59.87e-9, abs=1e-9, rel=0)
    points = Table.read(run.path("_NP.ECSV"), format="ascii.ecsv")
    print("real normal points:", np.median(points["sigma"]), np.median(points["scatter"]))
    assert points["calibrated"].mask.all() and run.corrections()["calibrated"].mask.all()
    assert np.median(points["sigma"]) > 3 * 2.5e-9 / np.sqrt(300)
    assert "Not calibrated" in run.path(".HTML").read_text()
    for ending in (".ECSV", "_NP.ECSV", ".TDM", ".LOG", ".TAB"):
        assert not re.search(r"\b(nan|inf)\b", run.path(ending).read_text(), re.I)
    cli("verify", work.out)


def test_the_report_is_self_contained(demo_products):
    page = demo_products.path(".HTML").read_text()
    assert page.index("Good: fully calibrated") < page.index("Key figures") < page.index("<img")
    assert re.findall(r'src="(.{10})', page) == ["data:image"] * 8 and "SIMULATED DATA" in page


def test_a_pass_of_one_sample_gets_every_extra(short):
    short.remove("OP_RG*0001")
    for path in (*short.files("OP_RG"), *short.files("_CL_")):
        edit_rows(path, lambda rows: rows[-1:])
    run = short.process(
        output={"extras": ["corrections", "normal_points", "tdm", "pds4", "report"]}
    )
    assert len(run.rows()) == 1 and "nan" not in run.log + run.out


def test_a_plain_run_imports_neither_astropy_nor_matplotlib(short):
    script = (
        "import sys; from ifms_range.cli import main\n"
        "try: main(['process', sys.argv[1]])\n"
        "finally: print('loaded:', {'astropy', 'matplotlib'} & set(sys.modules))"
    )
    assert "loaded: set()" in subprocess.check_output(
        [sys.executable, "-c", script, short.options()], text=True
    )


def test_api_processes_and_reads_back(short, monkeypatch):
    monkeypatch.chdir(short.root)
    (result,) = ifms_range.process(
        {"inputs": {"ifms": short.raw, "kernels": ["spice"]}}, output="elsewhere"
    )
    assert isinstance(result["time"], Time) and abs(result["residual"]).max() < 3 * u.ns
    assert any("ionosphere" in warning for warning in result.meta["warnings"])
    for path in (
        path for path in result.meta["files"] if "RGX" in path and not path.endswith("LOG")
    ):
        product = ifms_range.read_level2(path)
        assert (product["UTC_TIME"] == result["time"]).all() and product[
            "DIFFERENTIAL_TWLT"
        ].mask.all()
        assert abs(product["CALIBRATED_TWLT"] - result["calibrated"]).max() < HALF_NS * u.s
        assert product.meta["label"]["TARGET_NAME"] == "MARS"
        assert product["CARRIER_LEVEL"][0].physical.unit == u.mW
    with pytest.raises(ifms_range.OptionsError, match="Did you mean"):
        ifms_range.process({"input": {}})
    short.remove("OP_RG")
    with pytest.raises(ifms_range.InputError, match="no ranging pass"):
        ifms_range.process(short.options())


def test_api_reads_level_1a(reference, short):
    table = ifms_range.read_level1a(reference / "ifms/R32ICL1L1A_RGX_143240137_00.RAW")
    assert (
        len(table.colnames) == 16 and table["Valid"].sum() == (~table["Delay"].mask).sum() == 3403
    )
    assert table["Delay"][-1] == 0.01071960447525 * u.s and table["Number"][0] == 3539
    assert (
        table["SampleTime"][0].isot == "2014-11-20T02:36:35.000"
        and table.meta["header"]["freqtr1"] == "880"
    )
    assert ifms_range.read_level1a(short.files("_ME_")[0])["Pressure"].unit == u.hPa


@pytest.mark.parametrize("calibrated", [True, False])
def test_both_forms_of_each_tdm_have_the_same_values(short, calibrated):
    short.remove("nothing" if calibrated else "_CL_")
    extras = ["tdm", "tdm_xml", "normal_points", "normal_points_tdm", "normal_points_tdm_xml"]
    run = short.process(producer_id="a <b> & c", output={"extras": extras})
    for text, xml in ((".TDM", "_TDM.XML"), ("_NP.TDM", "_NP_TDM.XML")):
        (about, one), (again, other) = read_tdm(run.path(text)), read_tdm(run.path(xml))
        assert [(each.epoch, each.value) for each in one] == [
            (each.epoch, each.value) for each in other
        ]
        observed_s = run.column(6) if text == ".TDM" else run.points()["observed"]
        off_s = np.array([each.value for each in one]) - about.correction_range - observed_s
        assert np.abs(off_s).max() < (1.001e-9 if text == ".TDM" else 2e-12)  # two roundings
        assert (about.comment, about.correction_range) == (again.comment, again.correction_range)
    assert cli("verify", run.path("_NP_TDM.XML")).out.startswith("ok")


@pytest.mark.filterwarnings("error")
def test_tables_of_passes_with_and_without_agc_stack(short):
    kinds = []
    for missing in ("nothing", "_G2_"):
        short.remove(missing)
        (returned,) = ifms_range.process(
            short.options(output={"extras": "corrections"}), force=True
        )
        path, table = (next(short.out.glob(f"*RGX*.{ending}")) for ending in ("ECSV", "TAB"))
        read = [each.read(path, format="ascii.ecsv") for each in (Table, QTable)]
        kinds.append([returned, *read, ifms_range.read_level2(table)])
    for pair in zip(*kinds, strict=True):
        stacked = vstack(pair, metadata_conflicts="silent")
        level = stacked["carrier_level" if "time" in stacked.colnames else "CARRIER_LEVEL"]
        assert level.mask.tolist() == [False] * 570 + [True] * 570 and level.unit == u.dB(u.mW)


def test_the_tdm_for_gmat_differs_only_in_the_unit_and_the_names(short):
    def messages(dialect):
        extras = ["tdm", "normal_points_tdm", "tdm_xml"]
        run = short.process(output={"extras": extras, "tdm_dialect": dialect})
        return [set(run.path(e).read_text().splitlines()) for e in (".TDM", "_NP.TDM", "_TDM.XML")]

    spelled = {"RANGE_UNITS = S", "PARTICIPANT_1 = NEW_NORCIA", "PARTICIPANT_2 = MARS_EXPRESS"}
    changes = [
        gmat - usual for usual, gmat in zip(messages("standard"), messages("gmat"), strict=True)
    ]
    assert changes == [spelled, spelled, set()]
