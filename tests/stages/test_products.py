"""Tables, labels and logs, read by other people's programs."""

import hashlib

import pdr
import pds4_tools
import pdsparser
import pytest

from ifms_range.version import VERSION
from tests.support import contents

KINDS = ["RGX", "RGS", "RCX", "RCS"]


@pytest.mark.parametrize("kind", KINDS)
def test_pdr_and_pds4_tools_return_the_values_written(demo_products, kind):
    rows = demo_products.rows(kind)
    from_pds3 = pdr.read(str(demo_products.path(".LBL", kind)))["RANGING_TABLE"]
    from_pds4 = pds4_tools.read(str(demo_products.path(".xml", kind)), quiet=True)[0]
    assert from_pds3.shape == (len(rows), 13 if kind.startswith("RG") else 7)
    for place, name in enumerate(from_pds3.columns):
        written = [row[place] if name == "UTC_TIME" else float(row[place]) for row in rows]
        assert list(from_pds4[name]) == written
        # pandas's fast conversion can be off in a float's last bit.
        assert list(from_pds3[name]) == (
            written if name == "UTC_TIME" else pytest.approx(written, rel=3e-16, abs=0)
        )


@pytest.mark.parametrize("kind", KINDS)
def test_pdsparser_reads_the_label(demo_products, kind):
    path, table = demo_products.path(".LBL", kind), demo_products.path(".TAB", kind).read_bytes()
    label = pdsparser.Pds3Label(path, method="strict").dict
    assert {len(line) for line in path.read_bytes().split(b"\r\n")[:-1]} == {78}
    assert label["FILE_RECORDS"] * label["RECORD_BYTES"] == len(table)
    assert label["MD5_CHECKSUM"] == hashlib.md5(table).hexdigest()
    assert (label["PROCESSING_LEVEL_ID"], label["PRODUCT_TYPE"], label["INSTRUMENT_ID"]) == (
        "3",
        "RDR",
        "MRS",
    )
    assert label["START_TIME"].isoformat(timespec="milliseconds") == demo_products.rows(kind)[0][1]


def test_invalid_values_are_the_specifications_constant(short):
    short.remove("_CL_")
    short.remove("_G2_")
    run = short.process()
    assert {run.rows()[0][place] for place in (6, 8, 9, 11, 12)} == {"-999999.999999999"}
    assert set(pdr.read(str(run.path(".LBL")))["RANGING_TABLE"]["CARRIER_LEVEL"]) == {
        -999999.999999999
    }


def test_the_log_has_the_specifications_layout_and_our_additions(short):
    log = short.process(producer_id="fels", observation_type="GLOBAL GRAVITY").log
    lines = [line for line in log.splitlines() if line.strip("-")]
    assert lines[:24] == [
        "MEX", "GLOBAL GRAVITY", "FLAGS FROM PROCESS_OPTIONS FILE:", "F Differential Range ON",
        "F Processing with UniBW Predict", "T Processing with AGC", "T Processing with CGIM",
        "T Processing with RCL", "T Processing with MET",
        "F Additional file for frequency correction", "F One-Way Mode",
        "T Active table is containing the correct frequency data", "ASSESSMENT:", "VERDICT: GOOD",
        "WITHHELD: 0 OF 570 ROWS", "WARNINGS:", "No Warnings", "NUMBER OF INPUT FILES:",
        "02 Number of RGX files", "00 Number of RGS files", "03 Number of AGX files",
        "00 Number of AGS files", "02 Number of MET files", "FILES USED FOR PROCESSING:",
    ]  # fmt: skip
    assert lines[-2:] == ["ERRORS:", "No Errors during processing"]
    for expected in (
        "TRANSPONDER-RATIO X-BAND: 880/749", "SAMPLE-INTERVAL X-BAND: 1.000", "PRODUCER ID: fels",
        "NO DIFFERENTIAL RANGE", "PLASMA-CORRECTION DONE WITH KLOBUCHAR-MODEL",
        f"SOFTWARE: ifms-range {VERSION}", "REJECTED, code below 14: 28",
        "MARS EXPRESS (-41): orbit.bsp", "calibration.transponder: 1",
        "TRANSPONDER DELAY X/X: 2010.000 ns (MEX-MRS-IGM-DS-3036 DEF-1040, transponder 1)",
    ):  # fmt: skip
        assert expected in lines
    assert "the Mars barycentre is used" in log
    for path in (*short.raw.iterdir(), *short.iono.iterdir(), *short.spice.iterdir()):
        assert hashlib.sha256(path.read_bytes()).hexdigest() in log


def test_the_same_inputs_give_the_same_bytes(short):
    extras = {"extras": ["corrections", "normal_points", "tdm", "pds4", "report"]}
    for name in ("a", "b/c"):
        short.process("--output", short.root / name, output=extras)
    assert contents(short.root / "a") == contents(short.root / "b/c")


@pytest.mark.parametrize(
    ("layout", "folders"),
    [
        ("daily", {"2004/300"}),
        (
            "archive",
            {
                "DATA/LEVEL02/CLOSED_LOOP/IFMS/RNG",
                "CALIB/CLOSED_LOOP/IFMS/RCL",
                "EXTRAS/ANCILLARY/MRS/LOGFILES",
            },
        ),
    ],
)
def test_layouts(short, layout, folders):
    short.process(output={"layout": layout})
    assert {name.rpartition("/")[0] for name in contents(short.out)} == folders


def test_further_label_keywords(short):
    added = {
        "DATA_SET_ID": "MEX-M-MRS-1/2/3-EXT1-0001-V1.0",
        "orbit_number": 990,
        "LIST": ["a", "b"],
        "NOTE": "Mine.",
    }
    label = pdsparser.Pds3Label(short.process(output={"label": added}).path(".LBL")).dict
    assert (label["DATA_SET_ID"], label["ORBIT_NUMBER"], label["LIST"]) == (
        added["DATA_SET_ID"],
        990,
        {"a", "b"},
    )
    assert "Z-correction" in label["NOTE"] and label["NOTE"].endswith("Mine.")
